"""How much cash counts as meeting the remit, where the split is free or sizes are nominal."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from debtplan.dsl.expressions import Expression
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.auctions.practice_rules import steady_sizes
from debtplan.models.namespace import problem_of
from debtplan.problem.problem import PAR, Problem

CashBounds = tuple[xr.DataArray, xr.DataArray]
_MAX_RELAXATION = 0.02  # of an amount


def measure_bucket_cash(m: Issuance) -> Iterator[Expression]:
    """The buckets' cash, in each way that must meet the amounts.

    Nominal sizes raise what prices allow, so it is their expected cash. It is also each scenario's
    sizes at expected prices, or a plan would choose to raise less wherever borrowing is dear.
    """
    if not problem_of(m).nominal_sizes:
        yield m.bucket_cash
        return
    yield (m.bucket_cash * m.probability).sum("scenario")
    if ((m.node != m.node.isel(scenario=0)) & ~m.past).any():
        yield (value_at_expected_prices(m).sum("bond") * m.in_bucket).sum("auction")


def value_at_expected_prices(m: Issuance) -> Expression:
    """Cash, or for nominal sizes what they raise at expected prices."""
    if not problem_of(m).nominal_sizes:
        return m.cash
    return m.cash * (_expected_price(m) / problem_of(m).cash_price)


def _expected_price(m: Issuance) -> xr.DataArray:
    return (problem_of(m).cash_price * m.probability).sum("scenario")


def has_amount_range(m: Issuance) -> xr.DataArray:
    """On (bucket): whether the plan decides its amount."""
    return problem_of(m).amount_max > m.amount


def compute_min_cash(m: Issuance, amount: xr.DataArray, within: xr.DataArray) -> xr.DataArray:
    """The amount for the auctions `within`, with what is still to raise rounded up."""
    step, over = _compute_common_increment(m, within), ~(within & ~m.past).any("auction")
    if problem_of(m).nominal_sizes:
        return amount - step * over
    sold = (m.sold_cash.sum("bond") * within).sum("auction")
    left = np.ceil((amount - sold) / step - 1e-9) * step
    # Once its auctions are over, it is judged by its amount to within one increment.
    return xr.where(over & (left > 0), amount, sold + left)


def compute_rounding_step(problem: Problem) -> float:
    """A rise in an amount that `least_cash` passes on in full, or zero if it passes on any."""
    if problem.nominal_sizes:
        return 0.0
    millionths = (1e6 * problem.increment.values).round().astype(np.int64)
    return float(np.lcm.reduce(millionths)) / 1e6


def _compute_rounding_allowance(m: Issuance, within: xr.DataArray) -> xr.DataArray | float:
    """With nominal sizes, one increment; or its cash, where every bond is above par."""
    if not problem_of(m).nominal_sizes:
        return 0.0
    price = _expected_price(m).where(m.eligible & ~m.past).min("bond")
    lowest = price.where(within).min("auction").fillna(PAR).clip(min=PAR)
    return (m.increment * within).max("auction") * lowest / PAR


def compute_bucket_bounds(m: Issuance) -> CashBounds:
    """On (bucket): the least and the most cash."""
    amount = m.amount if problem_of(m).nominal_sizes else m.target
    most = amount + _compute_rounding_allowance(m, m.in_bucket) + m.overshoot
    most = most.where(~has_amount_range(m), problem_of(m).amount_max)
    return (
        _relax_towards_attainable(m.target, most, _compute_attainable_cash(m))
        if _may_have_drifted(m)
        else (m.target, most)
    )


def compute_total_bounds(m: Issuance, overshoot: xr.DataArray | float) -> CashBounds:
    """The least and the most cash from all bonds. Any bills leave a range between them."""
    problem, every = problem_of(m), xr.ones_like(m.past)
    amount = problem.total_amount - problem.bills_max
    least = compute_min_cash(m, amount, every)
    most = (
        (amount if problem.nominal_sizes else least)
        + _compute_rounding_allowance(m, every)
        + overshoot
    )
    most = most.clip(min=problem.total_amount - problem.bills_min)
    if not _may_have_drifted(m):
        return least, most
    # A bucket can come only to within a step of its own limit.
    low, high = _compute_attainable_cash(m)
    floor, ceiling = compute_bucket_bounds(m)
    step = _compute_rounding_allowance(m, m.in_bucket)
    lowest = xr.where(low < floor, floor + step, low)
    highest = xr.where(high > ceiling, ceiling - step, high)
    return _relax_towards_attainable(
        least, most, (lowest.clip(max=high).sum(), highest.clip(min=low).sum())
    )


def _may_have_drifted(m: Issuance) -> bool:
    """Whether prices may have moved the cash since an earlier review met the amounts."""
    return problem_of(m).nominal_sizes and bool(m.past.any() and not m.past.all())


def _relax_towards_attainable(
    least: xr.DataArray, most: xr.DataArray, reach: CashBounds
) -> CashBounds:
    """Limits that have drifted out of reach give way, a little. The short rate makes it up."""
    return (
        least.clip(max=reach[1].clip(min=least * (1 - _MAX_RELAXATION))),
        most.clip(min=reach[0].clip(max=most * (1 + _MAX_RELAXATION))),
    )


def _compute_attainable_cash(m: Issuance) -> CashBounds:
    """On (bucket): the year's expected cash, if every auction left is at its least or its most."""
    problem = problem_of(m)
    step = m.increment.values
    sold = problem.sold_size.sum("bond").values
    low = np.ceil(m.auction_min.values / step).clip(1) * step
    high = m.auction_max.values // step * step
    last: dict[str, tuple[float, float]] = {}
    for auction, bucket in enumerate(m.bucket.values):
        if m.past.values[auction]:
            low[auction] = high[auction] = sold[auction]
        elif steady_sizes.in_force(m) and bucket in last:
            change, own = problem.max_change.values[auction], step[auction]
            ends = np.ceil((last[bucket][0] - change) / own), (last[bucket][1] + change) // own
            low[auction], high[auction] = np.clip(np.array(ends) * own, low[auction], high[auction])
        if high[auction] and m.scheduled.values[auction]:
            last[bucket] = low[auction], high[auction]
    price = _expected_price(m).where(m.eligible & ~m.past) / PAR
    cheap, dear = (
        (cash.fillna(0) + m.sold_cash.sum("bond")) * m.in_bucket
        for cash in (price.min("bond") * low, price.max("bond") * high)
    )
    return cheap.sum("auction"), dear.sum("auction")


def _compute_common_increment(m: Issuance, within: xr.DataArray) -> xr.DataArray:
    """The largest step of which every increment still in play is a multiple."""
    ahead = within & ~m.past
    counted = xr.where(ahead.any("auction"), ahead, within)
    millionths = (1e6 * m.increment * counted).round().astype(np.int64)
    step = millionths.reduce(np.gcd.reduce, "auction") / 1e6
    return step.where(step > 0, 1)

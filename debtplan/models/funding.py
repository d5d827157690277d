"""How much cash counts as meeting the remit, where the split is free or sizes are nominal."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from debtplan.dsl.expressions import Expression
from debtplan.models.issuance import Issuance
from debtplan.scenarios.optional import cash_price, has_bills, has_free_split, in_nominal
from debtplan.scenarios.pricing import PAR
from debtplan.scenarios.sales import sold_size

Limits = tuple[xr.DataArray, xr.DataArray]
_DRIFT = 0.02  # of an amount


def as_judged(m: Issuance) -> Iterator[Expression]:
    """The buckets' cash, in each way that must meet the amounts.

    Nominal sizes raise what prices allow, so it is their expected cash. It is also each scenario's
    sizes at expected prices, or a plan would choose to raise less wherever borrowing is dear.
    """
    if not in_nominal(m._data):
        yield m.bucket_cash
        return
    yield (m.bucket_cash * m.probability).sum("scenario")
    if ((m.node != m.node.isel(scenario=0)) & ~m.past).any():
        yield (planned_cash(m).sum("bond") * m.in_bucket).sum("auction")


def planned_cash(m: Issuance) -> Expression:
    """Cash, or for nominal sizes what they raise at expected prices."""
    if not in_nominal(m._data):
        return m.cash
    return m.cash * (_expected_price(m) / cash_price(m._data))


def _expected_price(m: Issuance) -> xr.DataArray:
    return (cash_price(m._data) * m.probability).sum("scenario")


def is_ranged(m: Issuance) -> xr.DataArray:
    """On (bucket): whether the plan decides its amount."""
    return (m.amount_max if has_free_split(m._data) else m.amount) > m.amount


def least_cash(m: Issuance, amount: xr.DataArray, within: xr.DataArray) -> xr.DataArray:
    """The amount for the auctions `within`, with what is still to raise rounded up."""
    step, over = _step(m, within), ~(within & ~m.past).any("auction")
    if in_nominal(m._data):
        return amount - step * over
    sold = (m.sold_cash.sum("bond") * within).sum("auction")
    left = np.ceil((amount - sold) / step - 1e-9) * step
    # Once its auctions are over, it is judged by its amount to within one increment.
    return xr.where(over & (left > 0), amount, sold + left)


def _leeway(m: Issuance, within: xr.DataArray) -> xr.DataArray | float:
    """With nominal sizes, one increment; or its cash, where every bond is above par."""
    if not in_nominal(m._data):
        return 0.0
    price = _expected_price(m).where(m.eligible & ~m.past).min("bond")
    lowest = price.where(within).min("auction").fillna(PAR).clip(min=PAR)
    return (m.increment * within).max("auction") * lowest / PAR


def bucket_limits(m: Issuance) -> Limits:
    """On (bucket): the least and the most cash."""
    most = (m.amount if in_nominal(m._data) else m.target) + _leeway(m, m.in_bucket) + m.overshoot
    if has_free_split(m._data):
        most = most.where(~is_ranged(m), m.amount_max)
    return _within_reach(m.target, most, _reach(m)) if _has_drifted(m) else (m.target, most)


def total_limits(m: Issuance) -> Limits:
    """The least and the most cash from all bonds. Bills leave a range."""
    every, bills = xr.ones_like(m.past), has_bills(m._data)
    amount = m.total_amount - m.bills_max if bills else m.total_amount
    least = least_cash(m, amount, every)
    most = (amount if in_nominal(m._data) else least) + _leeway(m, every)
    most = most.clip(min=m.total_amount - m.bills_min) if bills else most + m.overshoot.max()
    if not _has_drifted(m):
        return least, most
    # A bucket can come only to within a step of its own limit.
    (low, high), (floor, ceiling), step = _reach(m), bucket_limits(m), _leeway(m, m.in_bucket)
    lowest, highest = (
        xr.where(low < floor, floor + step, low),
        xr.where(high > ceiling, ceiling - step, high),
    )
    return _within_reach(least, most, (lowest.clip(max=high).sum(), highest.clip(min=low).sum()))


def _has_drifted(m: Issuance) -> bool:
    """Whether prices may have moved the cash since an earlier review met the amounts."""
    return in_nominal(m._data) and bool(m.past.any() and not m.past.all())


def _within_reach(least: xr.DataArray, most: xr.DataArray, reach: Limits) -> Limits:
    """Limits that have drifted out of reach give way, a little. The short rate makes it up."""
    return (
        least.clip(max=reach[1].clip(min=least * (1 - _DRIFT))),
        most.clip(min=reach[0].clip(max=most * (1 + _DRIFT))),
    )


def _reach(m: Issuance) -> Limits:
    """On (bucket): the year's expected cash, if every auction left is at its least or its most."""
    steady = any(rule.function.__name__ == "steady_sizes" and rule.built_in for rule in m._rules)
    step, sold = m.increment.values, sold_size(m._data).sum("bond").values
    low, high = (
        np.ceil(m.auction_min.values / step).clip(1) * step,
        m.auction_max.values // step * step,
    )
    last: dict[str, tuple[float, float]] = {}
    for auction, bucket in enumerate(m.bucket.values):
        if m.past.values[auction]:
            low[auction] = high[auction] = sold[auction]
        elif steady and bucket in last:
            change, own = m.max_change.values[auction], step[auction]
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


def _step(m: Issuance, within: xr.DataArray) -> xr.DataArray:
    """The largest step of which every increment still in play is a multiple."""
    ahead = within & ~m.past
    counted = xr.where(ahead.any("auction"), ahead, within)
    millionths = (1e6 * m.increment * counted).round().astype(np.int64)
    step = millionths.reduce(np.gcd.reduce, "auction") / 1e6
    return step.where(step > 0, 1)

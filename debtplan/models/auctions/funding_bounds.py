"""The bounds on cash that the rules `funding` and `bills` enforce.

In the paper, each bucket simply raises its amount. Three things make that less simple:

- Sales are whole multiples of an increment, so what is still to raise is rounded up to one.
- In a free split, a bucket's amount is a range, and the buckets together must raise a total.
- With sizes in nominal, the cash depends on prices, so no plan can raise an exact amount. Cash is
  then bounded at expected prices, and may exceed the amount by about one increment. If prices have
  moved an amount out of reach in mid-year, its bound is relaxed a little.

A *bucket* is a group of auctions, such as the long ones, and its `overshoot` is how far it may
exceed its amount. A *review* is a day on which the rest of the year is planned again. Functions
take `m`, the argument of the rule that calls them, which holds the model's variables and data.
`problem_of(m)` reads the same data, with a neutral value for any that the case does not set.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from debtplan.dsl.expressions import Expression
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.auctions.practice_rules import steady_sizes
from debtplan.models.namespace import problem_of
from debtplan.problem.problem import PAR, Problem

# The largest share of a bound by which it is relaxed, once prices have moved it out of reach.
_MAX_RELAXATION = 0.02
# This share of an increment stops rounding error from moving an exact multiple to the next one.
ROUNDING_TOLERANCE = 1e-9
# Increments need not be whole numbers, so their common factors and multiples are found in
# millionths.
_MILLIONTHS = 1e6


class CashBounds(NamedTuple):
    """A lower and an upper bound on cash, in millions: on (bucket), or for all buckets together."""

    lower: xr.DataArray
    upper: xr.DataArray


def measure_bucket_cash(m: Issuance) -> Iterator[Expression]:
    """Yield each measure of the buckets' cash that must lie within the funding bounds.

    With sizes in cash there is one: the cash itself, on (scenario, bucket).

    With sizes in nominal, the first is the expected cash, on (bucket). If future decisions can
    differ between scenarios, the second is each scenario's sales valued at expected prices, on
    (scenario, bucket). Without it, a plan would raise less wherever borrowing is expensive.
    """
    if not problem_of(m).nominal_sizes:
        yield m.bucket_cash
        return
    yield (m.bucket_cash * m.probability).sum("scenario")
    # Scenarios share an auction's decision if they are at the same `node` of the tree.
    has_branched = m.node != m.node.isel(scenario=0)
    if (has_branched & ~m.past).any():
        yield (value_at_expected_prices(m).sum("bond") * m.in_bucket).sum("auction")


def value_at_expected_prices(m: Issuance) -> Expression:
    """Return on (auction, scenario, bond) the cash that each sale would raise at its mean price.

    This depends on the decisions alone, and not on the scenario's prices. With sizes in cash, it is
    simply the cash.
    """
    if not problem_of(m).nominal_sizes:
        return m.cash
    return m.cash * (_expected_price(m) / problem_of(m).cash_price)


def _expected_price(m: Issuance) -> xr.DataArray:
    """Return on (auction, bond) the expected cash that 100 of nominal raises."""
    return (problem_of(m).cash_price * m.probability).sum("scenario")


def has_amount_range(m: Issuance) -> xr.DataArray:
    """Return on (bucket) whether the bucket's amount is a range, within which the plan chooses."""
    return problem_of(m).amount_max > m.amount


def compute_min_cash(m: Issuance, amount: xr.DataArray, in_group: xr.DataArray) -> xr.DataArray:
    """Return the lower bound on the cash from a group of auctions that is asked to raise `amount`.

    With sizes in cash, it is the cash already raised, plus the remainder rounded up to a multiple
    of the group's increment. A group whose auctions are over, and fell short, keeps its amount as
    stated. With sizes in nominal, it is the amount itself, less one increment once the group's
    auctions are all over, since prices may have left them a little short.

    Parameters
    ----------
    m
        The rule's argument.
    amount
        The cash that the remit asks for: on (bucket), or one total.
    in_group
        A mask of the auctions that count: on (auction, bucket), or on (auction) for a total.
    """
    increment = _compute_common_increment(m, in_group)  # the greatest common divisor
    is_finished = ~(in_group & ~m.past).any("auction")
    if problem_of(m).nominal_sizes:
        return amount - increment * is_finished
    raised = (m.sold_cash.sum("bond") * in_group).sum("auction")
    remainder = np.ceil((amount - raised) / increment - ROUNDING_TOLERANCE) * increment
    # A finished group that fell short is compared with its amount as stated. One that passed it by
    # less than an increment has a remainder of zero, and so meets its bound exactly.
    return xr.where(is_finished & (remainder > 0), amount, raised + remainder)


def compute_rounding_step(problem: Problem) -> float:
    """Return a step by which an amount can be moved, such that its rounded bound moves equally.

    An amount's shadow price is found by moving it. `compute_min_cash` rounds amounts up to an
    increment, so a smaller move might vanish, and give a shadow price of zero. The step is the
    least common multiple of all the increments, in millions. It is zero with sizes in nominal,
    where amounts are not rounded and any step will do.
    """
    if problem.nominal_sizes:
        return 0.0
    millionths = (_MILLIONTHS * problem.increment.values).round().astype(np.int64)
    return float(np.lcm.reduce(millionths)) / _MILLIONTHS


def _compute_rounding_allowance(m: Issuance, in_group: xr.DataArray) -> xr.DataArray | float:
    """Return how far a group's cash may exceed its amount, because nominal sizes come in steps.

    Whole increments of nominal cannot raise an exact amount of cash, so the bounds must be about a
    step apart. The allowance is the group's largest increment. If every bond that the group may
    still sell is expected to be above par, it is that increment's cash at the lowest such price.
    With sizes in cash it is zero, since the amount itself is rounded.

    `in_group` masks the auctions: on (auction, bucket), or on (auction) for the total.
    """
    if not problem_of(m).nominal_sizes:
        return 0.0
    lowest_at_auction = _expected_price(m).where(m.eligible & ~m.past).min("bond")
    lowest_in_group = lowest_at_auction.where(in_group).min("auction")
    price = lowest_in_group.fillna(PAR).clip(min=PAR)
    largest_increment = (m.increment * in_group).max("auction")
    return largest_increment * price / PAR


def compute_bucket_bounds(m: Issuance) -> CashBounds:
    """Return on (bucket) the lower and upper bounds on the cash that each bucket raises.

    The lower bound is `m.target`: the amount, rounded by `compute_min_cash`. The upper bound is the
    top of the bucket's range if it has one. Otherwise it is the amount, with room for rounding and
    for the bucket's `overshoot`. Both may be relaxed in mid-year if sizes are in nominal.
    """
    problem = problem_of(m)
    amount = m.amount if problem.nominal_sizes else m.target
    upper_without_range = amount + _compute_rounding_allowance(m, m.in_bucket) + m.overshoot
    upper = upper_without_range.where(~has_amount_range(m), problem.amount_max)
    bounds = CashBounds(m.target, upper)
    if not _may_have_drifted(m):
        return bounds
    return _relax_towards_attainable(bounds, _compute_attainable_cash(m))


def compute_total_bounds(m: Issuance, overshoot: xr.DataArray | float) -> CashBounds:
    """Return the lower and upper bounds on the cash that all the bonds together raise.

    The bonds must raise the remit's total less the change in bills. So the lower bound is the total
    less `bills_max`, rounded by `compute_min_cash`, and the upper bound is the total less
    `bills_min`. Both limits on bills are zero in a case without them. The upper bound is raised if
    necessary, to leave room above the lower one for rounding and for `overshoot`, in millions.
    Both may be relaxed in mid-year if sizes are in nominal.
    """
    problem = problem_of(m)
    all_auctions = xr.ones_like(m.past)
    amount = problem.total_amount - problem.bills_max
    lower = compute_min_cash(m, amount, all_auctions)
    rounded_amount = amount if problem.nominal_sizes else lower
    upper = rounded_amount + _compute_rounding_allowance(m, all_auctions) + overshoot
    upper = upper.clip(min=problem.total_amount - problem.bills_min)
    bounds = CashBounds(lower, upper)
    if not _may_have_drifted(m):
        return bounds
    return _relax_towards_attainable(bounds, _compute_attainable_total(m))


def _may_have_drifted(m: Issuance) -> bool:
    """Return whether price moves may have put an amount out of reach since an earlier review.

    That can happen only with sizes in nominal, and in mid-year: with some auctions past and some
    still to come.
    """
    return problem_of(m).nominal_sizes and bool(m.past.any() and not m.past.all())


def _relax_towards_attainable(bounds: CashBounds, attainable: CashBounds) -> CashBounds:
    """Relax any bound that the remaining auctions cannot meet, by at most `_MAX_RELAXATION` of it.

    `attainable` is the range of cash that the auctions can raise. A lower bound above that range
    falls to its top, and an upper bound below it rises to its bottom. The plan then comes as near
    as it can, and the difference is borrowed at the short rate. A larger miss stays infeasible.
    """
    relaxed_lower = attainable.upper.clip(min=bounds.lower * (1 - _MAX_RELAXATION))
    relaxed_upper = attainable.lower.clip(max=bounds.upper * (1 + _MAX_RELAXATION))
    return CashBounds(bounds.lower.clip(max=relaxed_lower), bounds.upper.clip(min=relaxed_upper))


def _compute_attainable_total(m: Issuance) -> CashBounds:
    """Return the range of expected cash that all buckets can raise, each within its own bounds.

    The bounds on the year's total are relaxed towards this range if they lie outside it. A bucket
    is limited both by the sizes of its auctions and by its funding bounds. Where a funding bound is
    the tighter, whole increments are only sure to come within one `step` of it, which is about the
    cash from one increment.
    """
    attainable = _compute_attainable_cash(m)
    bounds = compute_bucket_bounds(m)
    step = _compute_rounding_allowance(m, m.in_bucket)
    lowest = xr.where(attainable.lower < bounds.lower, bounds.lower + step, attainable.lower)
    highest = xr.where(attainable.upper > bounds.upper, bounds.upper - step, attainable.upper)
    # Neither end may pass the opposite end of what the bucket's auctions can raise.
    return CashBounds(
        lowest.clip(max=attainable.upper).sum(), highest.clip(min=attainable.lower).sum()
    )


def _compute_attainable_cash(m: Issuance) -> CashBounds:
    """Return on (bucket) the range of expected cash that the year's auctions can raise.

    Sizes are in nominal. At the lower end, each remaining auction sells its smallest size of the
    eligible bond with the lowest expected price. At the upper end, it sells its largest size of the
    bond with the highest. Both ends include the cash that past auctions raised.
    """
    smallest, largest = _compute_size_ranges(m)
    unit_price = _expected_price(m).where(m.eligible & ~m.past) / PAR  # NaN at past auctions

    def sum_by_bucket(future_cash: xr.DataArray) -> xr.DataArray:
        cash = future_cash.fillna(0) + m.sold_cash.sum("bond")
        return (cash * m.in_bucket).sum("auction")

    return CashBounds(
        sum_by_bucket(unit_price.min("bond") * smallest),
        sum_by_bucket(unit_price.max("bond") * largest),
    )


def _compute_size_ranges(m: Issuance) -> tuple[np.ndarray, np.ndarray]:
    """Return the smallest and the largest size that each auction can have, both on (auction).

    A past auction has the size that it sold. A future one has a whole number of increments within
    its own limits. If the rule `steady_sizes` is in force, it must also be within `max_change` of
    the bucket's previous auction, so the ranges are propagated forwards through the calendar. They
    bound the cash that a bucket can still raise.
    """
    problem = problem_of(m)
    increments = m.increment.values
    sold = problem.sold_size.sum("bond").values
    smallest = np.ceil(m.auction_min.values / increments).clip(min=1) * increments
    largest = m.auction_max.values // increments * increments

    previous_range: dict[str, tuple[float, float]] = {}  # by bucket
    for auction, bucket in enumerate(m.bucket.values):
        if m.past.values[auction]:
            smallest[auction] = largest[auction] = sold[auction]
        elif steady_sizes.in_force(m) and bucket in previous_range:
            previous_smallest, previous_largest = previous_range[bucket]
            max_change = problem.max_change.values[auction]
            increment = increments[auction]
            fewest_lots = np.ceil((previous_smallest - max_change) / increment)
            most_lots = (previous_largest + max_change) // increment
            steady_range = np.array([fewest_lots, most_lots]) * increment
            smallest[auction], largest[auction] = np.clip(
                steady_range, smallest[auction], largest[auction]
            )
        # An auction that sold nothing, or a sale outside the calendar, sets no size to follow.
        if largest[auction] and m.scheduled.values[auction]:
            previous_range[bucket] = smallest[auction], largest[auction]
    return smallest, largest


def _compute_common_increment(m: Issuance, in_group: xr.DataArray) -> xr.DataArray:
    """Return the greatest common divisor of the increments of a group's remaining auctions.

    Whatever those auctions sell is a multiple of it. If none remains, all the group's auctions are
    used. For a group with no auction at all, the result is 1. `in_group` masks the auctions: on
    (auction, bucket) for a result on (bucket), or on (auction) for a single number.
    """
    remaining = in_group & ~m.past
    counted = xr.where(remaining.any("auction"), remaining, in_group)
    # An auction that is not counted becomes a zero, which does not affect a common divisor.
    millionths = (_MILLIONTHS * m.increment * counted).round().astype(np.int64)
    divisor = millionths.reduce(np.gcd.reduce, "auction") / _MILLIONTHS
    return divisor.where(divisor > 0, 1)

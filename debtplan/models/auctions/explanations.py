"""The sentences in which the built-in rules of a year's plan are reported.

Each rule names its own in `@declare`. There are three kinds:

- `explain_<rule>` describes one breach in the remit's terms. A `Breach` is one violated row of the
  model: its `value` is the row's activity, its `limit` is the bound that it passed, and its `part`
  says which of the rule's comparisons it belongs to. The caller puts the auction, bond or bucket in
  front, as in "5% Gilt 2018: sold 4 times against a limit of 2".
- `hint_at_<cause>` returns lines to add when the rule is one of a conflicting set.
- `remark_on_<subject>` returns notes on a solved plan.

The *remit* gives each bucket of auctions an amount of cash to raise, or a range. In a *free split*
it states one total, which the plan divides among the buckets. A problem's dimension `remit` lists
the buckets. A breach's `labels` locate its row, and its `size` is |value − limit|.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from debtplan.dsl.violations import Breach
from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.bills import classify_residual
from debtplan.phrases import format_figure
from debtplan.problem.problem import Problem

# Expected cash may pass a single amount by this many increments before it is remarked on. Nominal
# sizes are allowed one increment, whose cash is more than that when bonds are above par.
_ROUNDING_INCREMENTS = 1.5
# In millions. Expected cash that misses an amount by less than this is not remarked on.
_CASH_TOLERANCE = 1e-6


def explain_funding(problem: Problem, breach: Breach) -> str:
    """Compare the cash that a bucket, or the whole year, raises with its amount or its range."""
    bucket = breach.labels.get("bucket")
    lower, upper = _get_amount_range(problem, bucket)
    remit = format_figure(lower)
    if format_figure(upper) != remit:
        remit += f" to {format_figure(upper)}"
    phrase = f"raises {format_figure(breach.value)} against a remit of {remit}"
    return f"the year {phrase}" if bucket is None else phrase


def explain_auction_size(problem: Problem, breach: Breach) -> str:
    """Compare the size of a sale with the auction's minimum or maximum."""
    limit_name = "auction_min" if breach.part == "least" else "auction_max"
    limit = _get_value_at(problem[limit_name], breach)
    size = limit + breach.value  # the row is size − limit × selected
    verb = "sells" if problem.nominal_sizes else "raises"
    return f"{verb} {format_figure(size)} against an {limit_name} of {format_figure(limit)}"


def explain_one_bond(problem: Problem, breach: Breach) -> str:
    """Say how many bonds an auction sells."""
    return f"sells {format_figure(breach.value)} bonds, not one"


def explain_max_uses(problem: Problem, breach: Breach) -> str:
    """Compare the number of times that a bond is sold with its limit."""
    times_sold = format_figure(breach.value)
    return f"sold {times_sold} times against a limit of {format_figure(breach.limit)}"


def explain_stock_cap(problem: Problem, breach: Breach) -> str:
    """Compare the nominal of a bond sold in the year with the room that its cap left."""
    sold = format_figure(breach.value)
    room = format_figure(breach.limit)
    return f"{sold} of nominal sold, with room under its cap for {room}"


def explain_cvar(problem: Problem, breach: Breach) -> str:
    """Compare the CVaR of the year's cost, or of a bucket's, with its limit."""
    return f"CVaR is {format_figure(breach.value)} against a limit of {format_figure(breach.limit)}"


def explain_maturity_bounds(problem: Problem, breach: Breach) -> str:
    """Say by how many years the average maturity misses its bound.

    The row is in years times cash, so its violation is divided by the amount to be raised. Where
    that is a range, its midpoint is used, and the answer is only approximate.
    """
    lower, upper = _get_amount_range(problem, breach.labels.get("bucket"))
    midpoint = (lower + upper) / 2
    about = "about " if lower < upper else ""
    return f"the average maturity misses its bound by {about}{breach.size / midpoint:.2f} years"


def explain_current_bonds(problem: Problem, breach: Breach) -> str:
    """Compare a bond's age on the day of its auction with `max_age`."""
    age = _get_value_at(years_between(problem.first_issue, problem.date), breach)
    max_age = _get_value_at(problem.max_age, breach)
    return f"is {age:.2f} years old against a max_age of {max_age:g}"


def explain_rest(problem: Problem, breach: Breach) -> str:
    """Say that a bond is sold again before its `rest_days` have passed."""
    return f"is sold again in under {_get_value_at(problem.rest_days, breach):g} days"


def explain_steady_sizes(problem: Problem, breach: Breach) -> str:
    """Compare the rise or fall in size since the bucket's previous auction with `max_change`."""
    max_change = _get_value_at(problem.max_change, breach)
    change = max_change + breach.size  # the limit, plus the amount by which it is passed
    verb = f"{breach.part}s"  # the rule's parts are "rise" and "fall"
    return f"{verb} by {format_figure(change)} against a max_change of {format_figure(max_change)}"


def explain_supply(problem: Problem, breach: Breach) -> str:
    """Compare the cash raised in a band of maturity with the band's `least` or `most`."""
    raised = format_figure(breach.value)
    # The rule's parts are named after those two keys of [[supply]].
    return f"raises {raised} against a {breach.part} of {format_figure(breach.limit)}"


def hint_at_named_bonds(problem: Problem) -> list[str]:
    """Return a reminder that auctions can be tied to one bond, if this calendar ties any.

    That restriction is part of `eligible`, so it never appears among the rules that conflict.
    """
    if "auction_bond" not in problem:
        return []
    return ["An auction that names its `bond` can sell no other."]


def hint_at_last_size(problem: Problem) -> list[str]:
    """Return a reminder that `last_size` limits a bucket's first auction, if the case sets it."""
    if problem.last_size.isnull().all():
        return []
    return ["A bucket's first auction is measured against its last_size."]


def remark_on_price_drift(plan: Problem) -> list[str]:
    """Return a note for each amount that the plan's expected cash misses, because prices moved.

    This concerns only sizes in nominal, after some auctions have passed. The funding bounds may
    then have been relaxed to what the remaining auctions can raise (see `funding_bounds.py`), and
    the user should be told that the remit is not quite met.
    """
    if not (plan.nominal_sizes and plan.past.any()):
        return []
    rounding = _ROUNDING_INCREMENTS * float(plan.increment.max())
    allowed_excess = rounding + float(plan.overshoot.max())
    remarks = []
    for bucket, expected_cash in _compute_expected_cash(plan).items():
        lower, upper = _get_amount_range(plan, bucket)
        # A single amount may be exceeded by rounding and by the case's `overshoot`, but the top of
        # a range may not.
        highest_allowed = upper + allowed_excess if lower == upper else upper
        if lower - _CASH_TOLERANCE <= expected_cash <= highest_allowed + _CASH_TOLERANCE:
            continue
        subject = "The year" if bucket is None else f"The {bucket} bucket"
        nearest_amount = np.clip(expected_cash, lower, upper)
        remarks.append(
            f"{subject} now expects {format_figure(expected_cash)}, against "
            f"{format_figure(nearest_amount)}: the sizes allowed can come no nearer."
        )
    return remarks


def _compute_expected_cash(plan: Problem) -> dict[Hashable | None, float]:
    """Return the expected cash of each bucket, by name, to compare with the remit's amounts.

    If the bonds alone must raise a stated total, the whole year's cash comes first, under None.
    """
    weighted_cash = plan.cash.variable * plan.probability.variable
    cash_by_auction = weighted_cash.sum(["scenario", "bond"]).values
    expected_cash: dict[Hashable | None, float] = {}
    if plan.free_split and not classify_residual(plan).is_decision:  # bills cannot help to raise it
        expected_cash[None] = cash_by_auction.sum()
    for bucket in plan.remit.values:
        expected_cash[bucket] = cash_by_auction[plan.bucket.values == bucket].sum()
    return expected_cash


def _get_amount_range(problem: Problem, bucket: Hashable | None) -> tuple[float, float]:
    """Return the minimum and maximum cash that the remit asks of a bucket, or of the year for None.

    The two are equal unless the bucket's amount is a range.
    """
    if bucket is None:
        return float(problem.total_amount), float(problem.total_amount)
    return float(problem.amount.sel(remit=bucket)), float(problem.amount_max.sel(remit=bucket))


def _get_value_at(array: xr.DataArray, breach: Breach) -> float:
    """Return the element of `array` at the labels of a breach, such as its auction and bond."""
    labels = {dim: label for dim, label in breach.labels.items() if dim in array.dims}
    return float(array.sel(labels))

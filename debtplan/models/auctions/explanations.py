"""Each built-in rule's violations in the remit's own words. The rules declare which is theirs."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from debtplan.dsl.violations import Breach
from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.bills import classify_residual
from debtplan.phrases import format_figure
from debtplan.problem.problem import Problem


def explain_funding(problem: Problem, breach: Breach) -> str:
    bucket = breach.labels.get("bucket")
    remit = " to ".join(dict.fromkeys(map(format_figure, _get_amount_range(problem, bucket))))
    phrase = f"raises {format_figure(breach.value)} against a remit of {remit}"
    return f"the year {phrase}" if bucket is None else phrase


def explain_auction_size(problem: Problem, breach: Breach) -> str:
    name = "auction_min" if breach.part == "least" else "auction_max"
    limit = _get_value_at(problem[name], breach)
    verb = "sells" if problem.nominal_sizes else "raises"
    return (
        f"{verb} {format_figure(limit + breach.value)} against an {name} of {format_figure(limit)}"
    )


def explain_one_bond(problem: Problem, breach: Breach) -> str:
    return f"sells {format_figure(breach.value)} bonds, not one"


def explain_max_uses(problem: Problem, breach: Breach) -> str:
    return (
        f"sold {format_figure(breach.value)} times against a limit of {format_figure(breach.limit)}"
    )


def explain_stock_cap(problem: Problem, breach: Breach) -> str:
    sold, room = format_figure(breach.value), format_figure(breach.limit)
    return f"{sold} of nominal sold, with room under its cap for {room}"


def explain_cvar(problem: Problem, breach: Breach) -> str:
    return f"CVaR is {format_figure(breach.value)} against a limit of {format_figure(breach.limit)}"


def explain_maturity_bounds(problem: Problem, breach: Breach) -> str:
    """The row is in years times cash, so it is divided by the amount."""
    least, most = _get_amount_range(problem, breach.labels.get("bucket"))
    about = "about " if least < most else ""
    years = 2 * breach.size / (least + most)
    return f"the average maturity misses its bound by {about}{years:.2f} years"


def explain_current_bonds(problem: Problem, breach: Breach) -> str:
    age = _get_value_at(years_between(problem.first_issue, problem.date), breach)
    return f"is {age:.2f} years old against a max_age of {_get_value_at(problem.max_age, breach):g}"


def explain_rest(problem: Problem, breach: Breach) -> str:
    return f"is sold again in under {_get_value_at(problem.rest_days, breach):g} days"


def explain_steady_sizes(problem: Problem, breach: Breach) -> str:
    most = _get_value_at(problem.max_change, breach)
    return f"{breach.part}s by {format_figure(most + breach.size)} against a max_change of {format_figure(most)}"


def explain_supply(problem: Problem, breach: Breach) -> str:
    return f"raises {format_figure(breach.value)} against a {breach.part} of {format_figure(breach.limit)}"


def hint_at_named_bonds(problem: Problem) -> list[str]:
    if "auction_bond" not in problem:
        return []
    return ["An auction that names its `bond` can sell no other."]


def hint_at_last_size(problem: Problem) -> list[str]:
    if problem.last_size.isnull().all():
        return []
    return ["A bucket's first auction is measured against its last_size."]


def remark_on_price_drift(plan: Problem) -> list[str]:
    """Name the amounts that nominal sizes can no longer meet, now that prices have moved."""
    if not (plan.nominal_sizes and plan.past.any()):
        return []
    by_auction = (plan.cash.variable * plan.probability.variable).sum(["scenario", "bond"]).values
    raised_by: dict[Hashable | None, float] = {}
    if plan.free_split and not classify_residual(plan).is_decision:
        raised_by[None] = by_auction.sum()
    for bucket in plan.remit.values:
        raised_by[bucket] = by_auction[plan.bucket.values == bucket].sum()

    rounding = 1.5 * float(plan.increment.max()) + float(plan.overshoot.max())
    remarks = []
    for bucket, raised in raised_by.items():
        least, most = _get_amount_range(plan, bucket)
        allowed = most + rounding if least == most else most
        if not least - 1e-6 <= raised <= allowed + 1e-6:
            whose = "The year" if bucket is None else f"The {bucket} bucket"
            remarks.append(
                f"{whose} now expects {format_figure(raised)}, against "
                f"{format_figure(np.clip(raised, least, most))}: the sizes allowed can come no nearer."
            )
    return remarks


def _get_amount_range(problem: Problem, bucket: Hashable | None) -> tuple[float, float]:
    """Return the least and the most that the remit asks of a bucket, or of the whole year."""
    if bucket is None:
        return float(problem.total_amount), float(problem.total_amount)
    return float(problem.amount.sel(remit=bucket)), float(problem.amount_max.sel(remit=bucket))


def _get_value_at(array: xr.DataArray, breach: Breach) -> float:
    labels = {dim: label for dim, label in breach.labels.items() if dim in array.dims}
    return float(array.sel(labels))

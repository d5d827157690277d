"""Read what a debt manager looks for in a plan: its pattern of issuance, and what its rules cost.

The cheapest plan may be hard to announce. It may leave a *hole*, which is a stretch of maturities
at which it sells nothing, or have a *swing*, which is a large change in size from one auction of a
bucket to its next. Each has a key of market practice that prevents it.
"""

import numpy as np
import pandas as pd

from debtplan.instruments.registry import mask_bonds_by_instrument
from debtplan.phrases import format_figure
from debtplan.planning.calendar import list_sales
from debtplan.problem.problem import Problem

ALL_PRACTICE = "all of market practice"  # the row of `worth_of` that drops those rules together
# A stretch of maturities is a hole if its long end is at least this multiple of its short end,
_HOLE_MATURITY_RATIO = 1.5
# and if it is at least this many years wide.
_HOLE_MIN_YEARS = 2
_SWING_SHARE = 0.6  # a change in size is a swing if it is over this share of the larger size


def list_sales_with_maturity(plan: Problem) -> pd.DataFrame:
    """Return the plan's calendar with two more columns: each sale's `years` to run, and `size`.

    The size is the cash or the nominal, whichever the remit states its sizes in.
    """
    sales = list_sales(plan)
    auctions = sales.index
    bonds = plan.data.indexes["bond"].get_indexer(sales.bond)
    years = plan.years.transpose("auction", "bond").values[auctions, bonds]
    return sales.assign(years=years, size=sales[plan.meta.size_unit])


def diagnose_issuance_pattern(plan: Problem) -> list[str]:
    """Return one paragraph on the calendar's holes and its largest swing, if it has either.

    Neither is mentioned if the case already has the key that limits it.
    """
    if "years" not in plan:
        return []
    sales = list_sales_with_maturity(plan)
    sentences = []

    if "supply_least" not in plan and (holes := _describe_holes(plan, sales)):
        sentences.append(
            f"This plan raises nothing {', or '.join(holes)} years to maturity. To fill such a "
            "hole, add a [[supply]] band to case.toml."
        )
    if "max_change" not in plan and (swing := _describe_largest_swing(sales)):
        sentences.append(
            f"This plan swings {swing}. To keep sizes steady from one auction to the next, set "
            "max_change in case.toml."
        )
    return [" ".join(sentences)] if sentences else []


def _describe_holes(plan: Problem, sales: pd.DataFrame) -> list[str]:
    """Return a phrase for each hole, such as `between 3 and 7` or `beyond 30`, in whole years.

    A hole runs from one maturity that is sold to the next, or from the longest one upwards. It
    counts only if an auction still to come could sell a bond within it. Only the instruments that
    serve as benchmarks for the curve are considered.
    """
    is_benchmark = mask_bonds_by_instrument(plan, lambda instrument: instrument.is_benchmark)
    can_be_sold = (plan.eligible & ~plan.past).transpose("auction", "bond").values & is_benchmark
    years_on_offer = plan.years.transpose("auction", "bond").values[can_be_sold]
    benchmark_sales = sales[sales.bond.isin(plan.bond.values[is_benchmark])]
    years_sold = np.sort(benchmark_sales.years.to_numpy())

    short_ends = np.ceil(years_sold)
    long_ends = np.floor(np.append(years_sold[1:], np.inf))
    holes = []
    for short_end, long_end in zip(short_ends, long_ends, strict=False):  # none if nothing is sold
        unsold = years_on_offer[(short_end < years_on_offer) & (years_on_offer <= long_end)]
        if not len(unsold):
            continue
        if long_end < np.inf:
            longest = long_end
            phrase = f"between {short_end:g} and {long_end:g}"
        else:
            longest = unsold.max()
            phrase = f"beyond {short_end:g}"
        if longest >= _HOLE_MATURITY_RATIO * short_end and longest - short_end >= _HOLE_MIN_YEARS:
            holes.append(phrase)
    return holes


def _describe_largest_swing(sales: pd.DataFrame) -> str | None:
    """Return a phrase for the largest swing into a sale that is still to come, or None if none."""
    sizes = sales["size"]
    previous_sizes = sales.groupby("bucket")["size"].shift()  # NaN for a bucket's first sale
    changes = abs(sizes - previous_sizes) / np.maximum(sizes, previous_sizes)
    future_changes = changes.where(sales.state != "sold").to_numpy()
    if not (future_changes > _SWING_SHARE).any():
        return None
    row = int(np.nanargmax(future_changes))
    return (
        f"the size of {sales.bucket.iloc[row]} auctions from "
        f"{format_figure(previous_sizes.iloc[row])} to {format_figure(sizes.iloc[row])}"
    )


def tabulate_rule_costs(plan: Problem) -> pd.DataFrame:
    """Return the bounds on each rule's cost that `worth --of rules` stored in a plan.

    The table is indexed by rule. `least` and `most` are the bounds, in the objective's units.
    `bp_least`, `bp_most` and their midpoint `bp` are the rise in every yield at issue, in basis
    points, that would cost the same.
    """
    lower = plan.worth_least.values
    upper = plan.worth_most.values
    basis_point_cost = float(plan.basis_point)
    columns = {
        "least": lower,
        "most": upper,
        "bp": (lower + upper) / 2 / basis_point_cost,
        "bp_least": lower / basis_point_cost,
        "bp_most": upper / basis_point_cost,
    }
    return pd.DataFrame(columns, index=pd.Index(plan.worth_of.values, name="rule"))

"""What a reader looks for in a plan: holes in the curve, swings in size, and the rules' costs."""

import numpy as np
import pandas as pd

from debtplan.instruments.registry import mask_bonds_by_instrument
from debtplan.phrases import format_figure
from debtplan.planning.calendar import list_sales
from debtplan.problem.problem import Problem

ALL_PRACTICE = "all of market practice"  # the row of `worth_of` that drops those rules together
_HOLE_MATURITY_RATIO = (
    1.5  # the ratio of two maturities that leaves a part of the curve between them unserved
)
_SWING_SHARE = 0.6  # of the larger size


def list_sales_with_maturity(plan: Problem) -> pd.DataFrame:
    sales = list_sales(plan)
    bonds = plan.data.indexes["bond"].get_indexer(sales.bond)
    years = plan.years.transpose("auction", "bond").values[sales.index, bonds]
    return sales.assign(years=years, size=sales[plan.meta.size_unit])


def diagnose_issuance_pattern(plan: Problem) -> list[str]:
    """One line on the holes and swings that a key of market practice would close, if any."""
    if "years" not in plan:
        return []
    sales, found = list_sales_with_maturity(plan), []
    if "supply_least" not in plan and (holes := _describe_holes(plan, sales)):
        found.append(f"raises nothing {' or '.join(holes)} years, which [[supply]] would mend")
    before = sales.groupby("bucket")["size"].shift()
    swing = abs(sales["size"] - before) / np.maximum(sales["size"], before)
    swing = swing.where(sales.state != "sold").to_numpy()
    if "max_change" not in plan and (swing > _SWING_SHARE).any():
        row = int(np.nanargmax(swing))
        found.append(
            f"swings {sales.bucket.iloc[row]} auctions from {format_figure(before.iloc[row])} to "
            f"{format_figure(sales['size'].iloc[row])}, which max_change would steady"
        )
    return [f"This plan {', and '.join(found)}."] if found else []


def _describe_holes(plan: Problem, sales: pd.DataFrame) -> list[str]:
    on_curve = mask_bonds_by_instrument(plan, lambda instrument: instrument.is_benchmark)
    open_ = (plan.eligible & ~plan.past).transpose("auction", "bond").values & on_curve
    offered = plan.years.transpose("auction", "bond").values[open_]
    sales = sales[sales.bond.isin(plan.bond.values[on_curve])]
    sold, holes = np.sort(sales.years.to_numpy()), []
    for low, high in zip(np.ceil(sold), np.floor(np.r_[sold[1:], np.inf]), strict=False):
        inside = offered[(low < offered) & (offered <= high)]
        top = high if high < np.inf else inside.max(initial=0)
        if len(inside) and top >= _HOLE_MATURITY_RATIO * low and top - low >= 2:
            holes.append(f"between {low:g} and {high:g}" if high < np.inf else f"beyond {low:g}")
    return holes


def tabulate_rule_costs(plan: Problem) -> pd.DataFrame:
    """By rule: the `least` and the `most` that it costs, and the same in basis points."""
    least, most = plan.worth_least.values, plan.worth_most.values
    point = float(plan.basis_point)
    points = {"bp": (least + most) / 2 / point, "bp_least": least / point, "bp_most": most / point}
    return pd.DataFrame(
        {"least": least, "most": most} | points, pd.Index(plan.worth_of.values, name="rule")
    )

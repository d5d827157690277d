"""Reproducing Tables 3 to 6 of the paper, beside the figures that it printed.

The paper is P. Date, A. Canepa and M. Abdel-Jawad, "A mixed integer linear programming model for
optimal sovereign debt issuance", European Journal of Operational Research 214(3), 2011. Its Tables
3 to 5 give the cost and risk of the short, medium and long bucket on lattices of one to four steps.
Its Table 6 compares the model's cost with that of the actual sales. All amounts are in GBP million.
docs/paper.md explains where the figures differ, and why.
"""

from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from debtplan import interrupts
from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.options import Options
from debtplan.models.auctions.measures import lifetime
from debtplan.planning.model import STOCHASTIC
from debtplan.planning.preparation import build_scenarios
from debtplan.progress import Progress, ignore_progress
from debtplan.studies.realised_sales import build_hindsight, cost_sales
from debtplan.studies.receding_horizon import run_receding_horizon

# The rows of Tables 3 to 5 by (bucket, steps), each with its figures by column.
Rows = dict[tuple[str, int], dict[str, float]]


class _PrintedRow(NamedTuple):
    """One row of Tables 3 to 5. The fields have the names of a plan's attributes."""

    sd: float
    car: float
    cvar: float
    expected_cost: float


_MAX_STEPS = 4  # Table 6 reports the model on this, its largest, lattice
# Tables 3 to 5, by bucket and then by the number of steps.
PRINTED = {
    "short": {
        1: _PrintedRow(241.883, 12299.8, 5050.31, 11762.0),
        2: _PrintedRow(182.563, 12175.5, 4800.77, 11751.5),
        3: _PrintedRow(151.424, 12115.4, 4691.21, 11748.0),
        4: _PrintedRow(132.354, 12079.5, 4630.85, 11746.2),
    },
    "medium": {
        1: _PrintedRow(1260.63, 20067.9, 27259.8, 17903.1),
        2: _PrintedRow(999.506, 19532.9, 26881.8, 17865.8),
        3: _PrintedRow(838.865, 19228.1, 26481.3, 17851.2),
        4: _PrintedRow(722.165, 19024.0, 26316.6, 17845.3),
    },
    "long": {
        1: _PrintedRow(5165.57, 71691.9, 11446.9, 59941.4),
        2: _PrintedRow(4002.66, 69387.5, 11194.3, 59763.9),
        3: _PrintedRow(3311.09, 68119.1, 11034.6, 59713.0),
        4: _PrintedRow(2890.57, 67372.1, 10973.4, 59692.4),
    },
}
# The cost of the actual sales in Table 6.
PRINTED_ACTUAL = {"short": 15193.75, "medium": 20750.0, "long": 87207.5}


def reproduce_paper_tables(
    case: Case, progress: Progress = ignore_progress, **options: Unpack[PlanOptions]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Compute the paper's tables, with its rate model, equal weights and lifetime cost.

    `options` override those three choices as well as the case's own. If the run is interrupted, the
    `KeyboardInterrupt` carries the rows of Tables 3 to 5 that were finished, and an empty Table 6.

    Returns
    -------
    by_steps
        Tables 3 to 5, indexed by (bucket, steps). Each figure has a column, and the paper's value
        is in `printed_<figure>`. `seconds` is the time that the solve took.
    costs
        Table 6, with a row for each bucket and one for the total.
    """
    if set(case.buckets) != set(PRINTED) or case.actual is None:
        raise InputError(
            f"{case.name}: the paper's tables need a case with the buckets {', '.join(PRINTED)}, "
            "and with an `actual` file of sales."
        )
    settings = case.options.but(rates="vasicek", weights="equal", cost="lifetime").but(**options)
    solver_log = settings.solver_log  # the one option that a scenario set does not hold
    rows: Rows = {}
    try:
        for steps in range(1, _MAX_STEPS + 1):
            scenarios = build_scenarios(case, **settings.but(steps=steps).model_dump())
            for bucket in PRINTED:
                progress(f"The {bucket} bucket, {steps} steps")
                attrs = STOCHASTIC.solve(scenarios, bucket=bucket, solver_log=solver_log).attrs
                printed = PRINTED[bucket][steps]._asdict()
                row = {name: attrs[name] for name in (*printed, "seconds")}
                row |= {f"printed_{name}": value for name, value in printed.items()}
                rows[bucket, steps] = row
        by_steps = _tabulate_by_steps(rows)
        return by_steps, _build_table_6(case, case.actual, settings, by_steps, progress)
    except KeyboardInterrupt:
        finished = (_tabulate_by_steps(rows), pd.DataFrame()) if rows else None
        raise interrupts.make_interrupt_with_result(finished) from None


def _tabulate_by_steps(rows: Rows) -> pd.DataFrame:
    """Return the rows so far as a table, grouped by bucket in the paper's order."""
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["bucket", "steps"])
    buckets_begun = [bucket for bucket in PRINTED if (bucket, 1) in rows]
    return table.loc[buckets_begun]


def _build_table_6(
    case: Case, actual: pd.DataFrame, settings: Options, by_steps: pd.DataFrame, progress: Progress
) -> pd.DataFrame:
    """Return the lifetime cost of the `actual` sales and of the model, by bucket and in total.

    The model's cost is given twice: as expected at the start of the year on the largest lattice
    (`model`), and as carried out with a receding horizon (`backtest`).
    """
    actual_costs = _cost_by_bucket(case, settings, actual)
    run = run_receding_horizon(case, STOCHASTIC, settings, lifetime, progress=progress)
    backtest_costs = _cost_by_bucket(case, settings, run.sales)
    on_largest_lattice = by_steps.xs(_MAX_STEPS, level="steps")
    costs = pd.DataFrame(
        {
            "actual": actual_costs.cost,
            "actual_coupons_twice": actual_costs.coupons_twice,
            "printed_actual": PRINTED_ACTUAL,
            "model": on_largest_lattice.expected_cost,
            "backtest": backtest_costs.cost,
            "printed_model": on_largest_lattice.printed_expected_cost,
        }
    ).loc[list(PRINTED)]
    costs.loc["total"] = costs.sum()
    return costs.rename_axis("bucket")


def _cost_by_bucket(case: Case, settings: Options, sales: pd.DataFrame) -> pd.DataFrame:
    """Return the lifetime `cost` of sales in each bucket, and the cost with `coupons_twice`.

    The second counts a whole year's coupon on every half-yearly coupon date, which is evidently how
    Table 6 counts the cost of the actual sales.
    """
    year = build_hindsight(case, settings, lifetime, sales)
    table, plan = cost_sales(year, sales, lifetime)
    coupon_dates_left = np.ceil(plan.periods)
    payments = plan.nominal * (1 + plan.coupon * coupon_dates_left)
    coupons_twice = payments.sum(["scenario", "bond"]).groupby("bucket").sum().to_series()
    return table.groupby("bucket")[["cost"]].sum().assign(coupons_twice=coupons_twice)

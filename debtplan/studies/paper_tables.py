"""Tables 3 to 6 of Date, Canepa and Abdel-Jawad (2011), worked again beside the printed ones."""

from typing import Unpack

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

Rows = dict[tuple[str, int], dict[str, float]]

FIGURES = ("sd", "car", "cvar", "expected_cost")
PRINTED = {
    "short": (
        (241.883, 12299.8, 5050.31, 11762.0),
        (182.563, 12175.5, 4800.77, 11751.5),
        (151.424, 12115.4, 4691.21, 11748.0),
        (132.354, 12079.5, 4630.85, 11746.2),
    ),
    "medium": (
        (1260.63, 20067.9, 27259.8, 17903.1),
        (999.506, 19532.9, 26881.8, 17865.8),
        (838.865, 19228.1, 26481.3, 17851.2),
        (722.165, 19024.0, 26316.6, 17845.3),
    ),
    "long": (
        (5165.57, 71691.9, 11446.9, 59941.4),
        (4002.66, 69387.5, 11194.3, 59763.9),
        (3311.09, 68119.1, 11034.6, 59713.0),
        (2890.57, 67372.1, 10973.4, 59692.4),
    ),
}
PRINTED_ACTUAL = {"short": 15193.75, "medium": 20750.0, "long": 87207.5}


def reproduce_paper_tables(
    case: Case, progress: Progress = ignore_progress, **options: Unpack[PlanOptions]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tables 3–5 by (bucket, steps) and Table 6 by bucket, on the paper's rates and weights."""
    if set(case.buckets) != set(PRINTED) or case.actual is None:
        raise InputError(
            f"{case.name}: the paper needs buckets {', '.join(PRINTED)}, and `actual`."
        )
    settings = case.options.but(rates="vasicek", weights="equal", cost="lifetime").but(**options)
    log = settings.solver_log  # which a scenario set does not hold
    rows: Rows = {}
    try:
        for steps in range(1, 5):
            scenarios = build_scenarios(case, **settings.but(steps=steps).model_dump())
            for bucket, printed in PRINTED.items():
                progress(f"The {bucket} bucket, {steps} steps")
                found = STOCHASTIC.solve(scenarios, bucket=bucket, solver_log=log).attrs
                rows[bucket, steps] = {name: found[name] for name in (*FIGURES, "seconds")} | {
                    f"printed_{name}": value
                    for name, value in zip(FIGURES, printed[steps - 1], strict=True)
                }
        by_steps = _tabulate_by_steps(rows)
        return by_steps, _build_table_6(case, case.actual, settings, by_steps, progress)
    except KeyboardInterrupt:
        raise interrupts.make_interrupt_with_result(
            (_tabulate_by_steps(rows), pd.DataFrame()) if rows else None
        ) from None


def _tabulate_by_steps(rows: Rows) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["bucket", "steps"])
    return table.loc[[bucket for bucket in PRINTED if (bucket, 1) in rows]]


def _build_table_6(
    case: Case, actual: pd.DataFrame, settings: Options, by_steps: pd.DataFrame, progress: Progress
) -> pd.DataFrame:
    def totals(sales: pd.DataFrame) -> pd.DataFrame:
        table, year = cost_sales(build_hindsight(case, settings, lifetime, sales), sales, lifetime)
        # A whole year's coupon on every half-yearly date, which is how Table 6 evidently counts.
        twice = (year.nominal * (1 + year.coupon * np.ceil(year.periods))).sum(["scenario", "bond"])
        by_bucket = twice.groupby("bucket").sum().to_series()
        return table.groupby("bucket")[["cost"]].sum().assign(twice=by_bucket)

    real = totals(actual)
    carried_out = totals(
        run_receding_horizon(case, STOCHASTIC, settings, lifetime, progress=progress)[0]
    )
    costs = pd.DataFrame(
        {
            "actual": real.cost,
            "actual_coupons_twice": real.twice,
            "printed_actual": PRINTED_ACTUAL,
            "model": by_steps.expected_cost.xs(4, level=1),
            "backtest": carried_out.cost,
            "printed_model": by_steps.printed_expected_cost.xs(4, level=1),
        }
    ).loc[list(PRINTED)]
    costs.loc["total"] = costs.sum()
    return costs.rename_axis("bucket")

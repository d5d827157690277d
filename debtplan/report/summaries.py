"""Results as plain data, for --json."""

import json
import math

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.differences import Diff
from debtplan.instruments.registry import marked_in
from debtplan.models.auctions.indicators import compute_indicators, has_indicators
from debtplan.models.auctions.valuation import programme_figures
from debtplan.models.stored_figures import (
    POINT_FIGURES,
    as_plan,
    mark_dominated,
    read_result,
    reading,
    reconciled,
)
from debtplan.planning.calendar import list_sales
from debtplan.planning.out_of_sample import diagnose_overfitting, stored_or_drawn
from debtplan.planning.shape import ALL_PRACTICE, hard_to_announce, rule_costs
from debtplan.problem.codec import decode, encode
from debtplan.report.assumptions import all_notes
from debtplan.studies.comparison import TOTAL, bills_of, cash_raised_by, comparison, sales_of

_SALE = ["date", "bucket", "bond", "name", "cash", "nominal", "price", "index_ratio"]


def as_json(value: object) -> str:
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: object) -> object:
    """JSON has no NaN and no infinity: both become null."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, dict | pd.Series):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(inner) for inner in value]
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value).date())
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def about(dataset: xr.Dataset) -> dict[str, object]:
    attrs, problem = dataset.attrs, decode(dataset)
    has_inflation = any(each.denomination.is_indexed for each in marked_in(problem))
    return {
        "case": attrs.get("case"),
        "date": attrs.get("review_date"),
        "currency": attrs.get("currency"),
        "simulated": bool(attrs.get("simulated")),
        "cost_measure": attrs.get("cost"),
        "term_premium_bp": attrs.get("term_premium_bp"),
        **({"inflation_premium_bp": attrs.get("inflation_premium_bp", 0)} if has_inflation else {}),
        "solver": attrs.get("solver"),
        **({"method": "direct"} if problem.options.method == "direct" else {}),
        "notes": all_notes(problem),
    }


def breaches_of(dataset: xr.Dataset) -> list[dict[str, str]]:
    return [{"rule": rule, "breach": how} for rule, how in decode(dataset).meta.breaches]


def plan_summary(plan: xr.Dataset) -> dict[str, object]:
    with reading(plan) as checked:
        return _plan_summary(checked)


def _plan_summary(plan: xr.Dataset) -> dict[str, object]:
    solved, attrs = as_plan(plan), plan.attrs
    sales, fresh = list_sales(solved), stored_or_drawn(plan)
    summary = {
        "status": attrs["status"],
        "gap": attrs["proven_gap"],
        "gap_amount": attrs["objective"] - attrs["bound"],
        "objective": attrs["objective"],
        "bound": attrs["bound"],
        "expected_cost": attrs["expected_cost"],
        "risk": {
            key: attrs[key] for key in ("sd", "var", "cvar", "car", "total_cvar", "confidence")
        },
        "out_of_sample": fresh or None,
        "calendar": sales[sales.state != "sold"],
        "sold": sales[sales.state == "sold"].filter(_SALE),
        "rules": plan.rule_state.to_series()[lambda states: states != ""],
        "breaches": breaches_of(plan),
    }
    summary |= {key: attrs[key] for key in ("changed", "keeping_costs") if key in attrs}
    summary |= {key: value.item() for key, value in programme_figures(solved, solved.cash).items()}
    if "shortfall" in solved:
        short = solved.shortfall.values
        expected = plan.probability.values @ short
        summary["shortfall"] = {"expected": expected, "least": short.min(), "most": short.max()}
    if has_indicators(plan):
        summary["indicators"] = compute_indicators(solved).indicators.to_pandas().to_dict("index")
    advice = [*hard_to_announce(solved), *diagnose_overfitting(plan, fresh)]
    return summary | about(plan) | {"advice": advice}


def rule_costs_summary(plan: xr.Dataset) -> dict[str, object]:
    solved = decode(plan)
    table = rule_costs(solved)
    return {
        "rules": table.drop(ALL_PRACTICE, errors="ignore").reset_index(),
        "practice": table.loc[ALL_PRACTICE] if ALL_PRACTICE in table.index else None,
        "basis_point": float(solved.basis_point),
        "expected_cost": plan.attrs["expected_cost"],
        "gap": plan.attrs["proven_gap"],
    } | about(plan)


def backtest_summary(backtest: xr.Dataset) -> dict[str, object]:
    backtest = reconciled(backtest)
    year, table = decode(backtest), comparison(backtest)
    total = table.loc[TOTAL]

    def side(name: str) -> dict[str, float] | None:
        keys = {
            "cost": "cost",
            "cash": "cash",
            "average_maturity": "maturity",
            "lifetime_cost": "lifetime_cost",
        }
        figures = {key: total[f"{name}_{column}"] for key, column in keys.items()}
        for each in marked_in(year):
            figures[f"{each.name}_cash"] = cash_raised_by(each, year, name.replace("_", " "))
        return None if np.isnan(figures["cost"]) else figures

    return {
        "plan": side("plan"),
        "actual": side("actual"),
        "equal_maturity": side("equal_maturity"),
        "comparison": table.to_dict("index"),
        **bills_of(year),
        "gap": float(backtest.review_gap.max()),
        "reviews": backtest.review.values,
        "sales": sales_of(backtest, "plan").filter(_SALE),
        "breaches": breaches_of(backtest),
        **{key: value for key, value in backtest.attrs.items() if key == "changed"},
    } | about(backtest)


def frontier_summary(frontier: xr.Dataset) -> dict[str, object]:
    found = mark_dominated(read_result(frontier))
    points = found.data[list(POINT_FIGURES)].assign(programme_figures(found, found["point_cash"]))
    points["dominated"] = found["dominated"]
    return {"points": points.to_dataframe().rename(columns={"proven_gap": "gap"})} | about(
        encode(found)
    )


def sweep_summary(sweep: xr.Dataset) -> dict[str, object]:
    totals = sweep.sel(bucket=TOTAL, drop=True).drop_vars("run_fingerprint").to_dataframe()
    return {"runs": totals.rename(columns=lambda name: name.removeprefix("run_")).reset_index()}


def diff_summary(diff: Diff) -> dict[str, object]:
    return {
        "different": bool(diff),
        "settings": diff.settings.to_dict("index"),
        "labels": diff.labels,
        "arrays": diff.arrays.to_dict("index"),
        "rules": diff.rules,
        "parameters": diff.parameters.to_dict("index"),
        "curve_bp": diff.curve,
        "prices": diff.prices.reset_index(),
        "auctions": diff.auctions.rename_axis("auction").reset_index(),
        "figures": diff.figures.to_dict("index"),
        "cost_change": diff.cost_change,
    }

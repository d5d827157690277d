"""Results as plain data, for --json."""

import json
import math

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.differences import Diff
from debtplan.models.financing import programme_figures
from debtplan.models.indicators import has_indicators, indicators
from debtplan.models.stored_figures import reading, reconciled, with_dominated
from debtplan.planning.calendar import calendar
from debtplan.planning.fresh_paths import fresh_doubts, stored_or_fresh
from debtplan.planning.shape import hard_to_announce, rule_costs
from debtplan.scenarios.arrays import notes_of
from debtplan.scenarios.optional import ALL_PRACTICE, has, ours
from debtplan.studies.comparison import TOTAL, bills_of, comparison, linked_cash, sales_of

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
    attrs = dataset.attrs
    return {
        "case": attrs.get("case"),
        "date": attrs.get("review_date"),
        "currency": attrs.get("currency"),
        "simulated": bool(attrs.get("simulated")),
        "cost_measure": attrs.get("cost"),
        "term_premium_bp": attrs.get("term_premium_bp"),
        **(
            {"inflation_premium_bp": attrs.get("inflation_premium_bp", 0)}
            if has(dataset, "linked")
            else {}
        ),
        "solver": attrs.get("solver"),
        "notes": [*notes_of(dataset), *attrs.get("plan_notes", "").splitlines()],
    }


def breaches_of(dataset: xr.Dataset) -> list[dict[str, str]]:
    lines = dataset.attrs["breaches"].splitlines()
    return [dict(zip(("rule", "breach"), line.split(": ", 1), strict=True)) for line in lines]


def plan_summary(plan: xr.Dataset) -> dict[str, object]:
    with reading(plan) as checked:
        return _plan_summary(checked)


def _plan_summary(plan: xr.Dataset) -> dict[str, object]:
    sales, attrs, fresh = calendar(plan), plan.attrs, stored_or_fresh(plan)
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
    summary |= {name: value.item() for name, value in programme_figures(plan, plan.cash).items()}
    if has(plan, "shortfall"):
        short = ours(plan, "shortfall").values
        expected = plan.probability.values @ short
        summary["shortfall"] = {"expected": expected, "least": short.min(), "most": short.max()}
    if has_indicators(plan):
        summary["indicators"] = indicators(plan).indicators.to_pandas().to_dict("index")
    return summary | about(plan) | {"advice": [*hard_to_announce(plan), *fresh_doubts(plan, fresh)]}


def rule_costs_summary(plan: xr.Dataset) -> dict[str, object]:
    table = rule_costs(plan)
    return {
        "rules": table.drop(ALL_PRACTICE, errors="ignore").reset_index(),
        "practice": table.loc[ALL_PRACTICE] if ALL_PRACTICE in table.index else None,
        "basis_point": float(ours(plan, "basis_point")),
        "expected_cost": plan.attrs["expected_cost"],
        "gap": plan.attrs["proven_gap"],
    } | about(plan)


def backtest_summary(backtest: xr.Dataset) -> dict[str, object]:
    backtest = reconciled(backtest)
    table = comparison(backtest)
    total = table.loc[TOTAL]

    def side(name: str) -> dict[str, float] | None:
        keys = {
            "cost": "cost",
            "cash": "cash",
            "average_maturity": "maturity",
            "lifetime_cost": "lifetime_cost",
        }
        figures = {key: total[f"{name}_{column}"] for key, column in keys.items()}
        if has(backtest, "linked"):
            figures["linked_cash"] = linked_cash(backtest, name.replace("_", " "))
        return None if np.isnan(figures["cost"]) else figures

    return {
        "plan": side("plan"),
        "actual": side("actual"),
        "equal_maturity": side("equal_maturity"),
        "comparison": table.to_dict("index"),
        **bills_of(backtest),
        "gap": float(backtest.review_gap.max()),
        "reviews": backtest.review.values,
        "sales": sales_of(backtest, "plan").filter(_SALE),
        "breaches": breaches_of(backtest),
        **{key: value for key, value in backtest.attrs.items() if key == "changed"},
    } | about(backtest)


def frontier_summary(frontier: xr.Dataset) -> dict[str, object]:
    frontier = reconciled(frontier)
    points = frontier[["expected_cost", "cvar", "sd", "average_maturity", "proven_gap"]]
    points = points.assign(programme_figures(frontier, frontier.point_cash))
    points["dominated"] = ours(with_dominated(frontier), "dominated")
    return {"points": points.to_dataframe().rename(columns={"proven_gap": "gap"})} | about(frontier)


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

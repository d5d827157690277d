"""Results as plain data, for --json."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.diff import Diff
from debtplan.models.indicators import has_indicators, indicators
from debtplan.planning.calendar import calendar
from debtplan.scenarios.arrays import notes_of
from debtplan.studies.comparison import TOTAL, comparison, sales_of

_SALE = ["date", "bucket", "bond", "name", "cash", "nominal", "price"]


def as_json(value: Any) -> str:
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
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


def about(dataset: xr.Dataset) -> dict[str, Any]:
    attrs = dataset.attrs
    return {
        "case": attrs.get("case"),
        "date": attrs.get("review_date"),
        "currency": attrs.get("currency"),
        "simulated": bool(attrs.get("simulated")),
        "cost_measure": attrs.get("cost"),
        "term_premium_bp": attrs.get("term_premium_bp"),
        "solver": attrs.get("solver"),
        "notes": [*notes_of(dataset), *attrs.get("plan_notes", "").splitlines()],
    }


def _breaches(dataset: xr.Dataset) -> list[dict[str, str]]:
    lines = dataset.attrs["breaches"].splitlines()
    return [dict(zip(("rule", "breach"), line.split(": ", 1), strict=True)) for line in lines]


def plan_summary(plan: xr.Dataset) -> dict[str, Any]:
    sales, attrs = calendar(plan), plan.attrs
    summary = {
        "status": attrs["status"],
        "gap": attrs["proven_gap"],
        "objective": attrs["objective"],
        "bound": attrs["bound"],
        "expected_cost": attrs["expected_cost"],
        "risk": {
            key: attrs[key] for key in ("sd", "var", "cvar", "car", "total_cvar", "confidence")
        },
        "calendar": sales[sales.state != "sold"],
        "sold": sales.loc[sales.state == "sold", _SALE],
        "rules": plan.rule_state.to_series()[lambda states: states != ""],
        "breaches": _breaches(plan),
    }
    if has_indicators(plan):
        summary["indicators"] = indicators(plan).indicators.to_pandas().to_dict("index")
    return summary | about(plan)


def backtest_summary(backtest: xr.Dataset) -> dict[str, Any]:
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
        return None if np.isnan(figures["cost"]) else figures

    return {
        "plan": side("plan"),
        "actual": side("actual"),
        "equal_maturity": side("equal_maturity"),
        "comparison": table.to_dict("index"),
        "gap": float(backtest.review_gap.max()),
        "reviews": backtest.review.values,
        "sales": sales_of(backtest, "plan")[_SALE],
        "breaches": _breaches(backtest),
    } | about(backtest)


def frontier_summary(frontier: xr.Dataset) -> dict[str, Any]:
    points = frontier[["expected_cost", "cvar", "sd", "average_maturity", "proven_gap"]]
    return {"points": points.to_dataframe().rename(columns={"proven_gap": "gap"})} | about(frontier)


def sweep_summary(sweep: xr.Dataset) -> dict[str, Any]:
    totals = sweep.sel(bucket=TOTAL, drop=True).drop_vars("run_fingerprint").to_dataframe()
    return {"runs": totals.rename(columns=lambda name: name.removeprefix("run_")).reset_index()}


def diff_summary(diff: Diff) -> dict[str, Any]:
    return {
        "different": bool(diff),
        "settings": diff.settings.to_dict("index"),
        "labels": diff.labels,
        "arrays": diff.arrays.to_dict("index"),
        "parameters": diff.parameters.to_dict("index"),
        "curve_bp": diff.curve,
        "prices": diff.prices.reset_index(),
        "auctions": diff.auctions.rename_axis("auction").reset_index(),
        "figures": diff.figures.to_dict("index"),
        "cost_change": diff.cost_change,
    }

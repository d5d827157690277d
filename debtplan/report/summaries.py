"""Results as plain data, for --json."""

import json
import math

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.differences import Diff
from debtplan.instruments.registry import list_non_default_instruments
from debtplan.models.auctions.indicators import compute_indicators, has_indicators
from debtplan.models.auctions.valuation import compute_programme_figures
from debtplan.models.reconciliation import (
    POINT_FIGURES,
    mark_dominated,
    read_plan_result,
    read_result,
    reconcile_dataset,
    reconcile_once,
)
from debtplan.planning.calendar import list_sales
from debtplan.planning.issuance_pattern import (
    ALL_PRACTICE,
    diagnose_issuance_pattern,
    tabulate_rule_costs,
)
from debtplan.planning.out_of_sample import diagnose_overfitting, read_or_compute_out_of_sample
from debtplan.problem.codec import decode, encode
from debtplan.report.assumptions import list_notes
from debtplan.studies.comparison import (
    TOTAL,
    cash_raised_by,
    comparison,
    summarise_backtest_bills,
    tabulate_side_sales,
)

_SALE_COLUMNS = ["date", "bucket", "bond", "name", "cash", "nominal", "price", "index_ratio"]


def render_json(value: object) -> str:
    return json.dumps(_to_plain_data(value), indent=2, allow_nan=False)


def _to_plain_data(value: object) -> object:
    """JSON has no NaN and no infinity: both become null."""
    if isinstance(value, pd.DataFrame):
        return _to_plain_data(value.to_dict("records"))
    if isinstance(value, dict | pd.Series):
        return {str(key): _to_plain_data(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_to_plain_data(inner) for inner in value]
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value).date())
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summarise_context(dataset: xr.Dataset) -> dict[str, object]:
    attrs, problem = dataset.attrs, decode(dataset)
    has_inflation = any(
        each.denomination.is_indexed for each in list_non_default_instruments(problem)
    )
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
        "notes": list_notes(problem),
    }


def summarise_breaches(dataset: xr.Dataset) -> list[dict[str, str]]:
    return [{"rule": rule, "breach": how} for rule, how in decode(dataset).meta.breaches]


def summarise_plan(plan: xr.Dataset) -> dict[str, object]:
    with reconcile_once(plan) as checked:
        return _summarise_plan(checked)


def _summarise_plan(plan: xr.Dataset) -> dict[str, object]:
    solved, attrs = read_plan_result(plan), plan.attrs
    sales, fresh = list_sales(solved), read_or_compute_out_of_sample(plan)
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
        "sold": sales[sales.state == "sold"].filter(_SALE_COLUMNS),
        "rules": plan.rule_state.to_series()[lambda states: states != ""],
        "breaches": summarise_breaches(plan),
    }
    summary |= {key: attrs[key] for key in ("changed", "keeping_costs") if key in attrs}
    summary |= {
        key: value.item() for key, value in compute_programme_figures(solved, solved.cash).items()
    }
    if "shortfall" in solved:
        short = solved.shortfall.values
        expected = plan.probability.values @ short
        summary["shortfall"] = {"expected": expected, "least": short.min(), "most": short.max()}
    if has_indicators(plan):
        summary["indicators"] = compute_indicators(solved).indicators.to_pandas().to_dict("index")
    advice = [*diagnose_issuance_pattern(solved), *diagnose_overfitting(plan, fresh)]
    return summary | summarise_context(plan) | {"advice": advice}


def summarise_rule_costs(plan: xr.Dataset) -> dict[str, object]:
    solved = decode(plan)
    table = tabulate_rule_costs(solved)
    return {
        "rules": table.drop(ALL_PRACTICE, errors="ignore").reset_index(),
        "practice": table.loc[ALL_PRACTICE] if ALL_PRACTICE in table.index else None,
        "basis_point": float(solved.basis_point),
        "expected_cost": plan.attrs["expected_cost"],
        "gap": plan.attrs["proven_gap"],
    } | summarise_context(plan)


def summarise_backtest(backtest: xr.Dataset) -> dict[str, object]:
    backtest = reconcile_dataset(backtest)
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
        for each in list_non_default_instruments(year):
            figures[f"{each.name}_cash"] = cash_raised_by(each, year, name.replace("_", " "))
        return None if np.isnan(figures["cost"]) else figures

    return {
        "plan": side("plan"),
        "actual": side("actual"),
        "equal_maturity": side("equal_maturity"),
        "comparison": table.to_dict("index"),
        **summarise_backtest_bills(year),
        "gap": float(backtest.review_gap.max()),
        "reviews": backtest.review.values,
        "sales": tabulate_side_sales(backtest, "plan").filter(_SALE_COLUMNS),
        "breaches": summarise_breaches(backtest),
        **{key: value for key, value in backtest.attrs.items() if key == "changed"},
    } | summarise_context(backtest)


def summarise_frontier(frontier: xr.Dataset) -> dict[str, object]:
    found = mark_dominated(read_result(frontier))
    points = found.data[list(POINT_FIGURES)].assign(
        compute_programme_figures(found, found["point_cash"])
    )
    points["dominated"] = found["dominated"]
    return {
        "points": points.to_dataframe().rename(columns={"proven_gap": "gap"})
    } | summarise_context(encode(found))


def summarise_sweep(sweep: xr.Dataset) -> dict[str, object]:
    totals = sweep.sel(bucket=TOTAL, drop=True).drop_vars("run_fingerprint").to_dataframe()
    return {"runs": totals.rename(columns=lambda name: name.removeprefix("run_")).reset_index()}


def summarise_diff(diff: Diff) -> dict[str, object]:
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

"""Summarise results as plain data, for `--json`.

Each `summarise_*` function returns a dictionary whose keys are part of the public interface. Its
values may still be pandas or numpy objects, which `render_json` converts.
"""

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
from debtplan.problem.problem import Problem
from debtplan.report.assumptions import list_notes
from debtplan.studies.comparison import (
    TOTAL,
    cash_raised_by,
    comparison,
    summarise_backtest_bills,
    tabulate_side_sales,
)

_SALE_COLUMNS = ["date", "bucket", "bond", "name", "cash", "nominal", "price", "index_ratio"]
_RISK_ATTRS = ("sd", "var", "cvar", "car", "total_cvar", "confidence")


def render_json(value: object) -> str:
    """Return a summary as strict JSON, in which NaN and infinity are null."""
    return json.dumps(_to_plain_data(value), indent=2, allow_nan=False)


def _to_plain_data(value: object) -> object:
    """Convert pandas and numpy objects, at any depth, to the types that JSON has.

    A table becomes a list of records, and a date becomes ISO text. NaN and infinity become None.

    Examples
    --------
    >>> _to_plain_data({"day": np.datetime64("2030-04-01"), "gaps": np.array([0.5, np.inf])})
    {'day': '2030-04-01', 'gaps': [0.5, None]}
    """
    if isinstance(value, pd.DataFrame):
        return _to_plain_data(value.to_dict("records"))
    if isinstance(value, dict | pd.Series):
        return {str(key): _to_plain_data(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_to_plain_data(inner) for inner in value]
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value).date())
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def summarise_context(dataset: xr.Dataset) -> dict[str, object]:
    """Return the keys that close most summaries: the case, the assumptions, solver and notes."""
    attrs = dataset.attrs
    problem = decode(dataset)
    context: dict[str, object] = {
        "case": attrs.get("case"),
        "date": attrs.get("review_date"),
        "currency": attrs.get("currency"),
        "simulated": bool(attrs.get("simulated")),
        "cost_measure": attrs.get("cost"),
        "term_premium_bp": attrs.get("term_premium_bp"),
    }
    instruments = list_non_default_instruments(problem)
    if any(instrument.denomination.is_indexed for instrument in instruments):
        context["inflation_premium_bp"] = attrs.get("inflation_premium_bp", 0)
    context["solver"] = attrs.get("solver")
    if problem.options.method == "direct":
        context["method"] = "direct"
    context["notes"] = list_notes(problem)
    return context


def summarise_risk(result: xr.Dataset) -> dict[str, float]:
    """Return the risk figures of a plan or a strategy, and the confidence level that they use."""
    return {key: result.attrs[key] for key in _RISK_ATTRS}


def summarise_rules(result: xr.Dataset) -> pd.Series:
    """Return each rule's state by name, leaving out any that has none, such as an objective."""
    states = result.rule_state.to_series()
    return states[states != ""]


def summarise_breaches(dataset: xr.Dataset) -> list[dict[str, str]]:
    """Return each breach that a result stores: the name of the rule, and a description."""
    breaches = decode(dataset).meta.breaches
    return [{"rule": rule, "breach": description} for rule, description in breaches]


def summarise_plan(plan: xr.Dataset) -> dict[str, object]:
    """Return a plan's status, cost, risk, calendar, rules, indicators and advice."""
    with reconcile_once(plan) as reconciled:
        return _summarise_plan(reconciled)


def _summarise_plan(plan: xr.Dataset) -> dict[str, object]:
    """Summarise a plan whose stored figures are already reconciled with its arrays."""
    attrs = plan.attrs
    problem = read_plan_result(plan)
    sales = list_sales(problem)
    out_of_sample = read_or_compute_out_of_sample(plan)
    summary = {
        "status": attrs["status"],
        "gap": attrs["proven_gap"],
        "gap_amount": attrs["objective"] - attrs["bound"],
        "objective": attrs["objective"],
        "bound": attrs["bound"],
        "expected_cost": attrs["expected_cost"],
        "risk": summarise_risk(plan),
        "out_of_sample": out_of_sample or None,
        "calendar": sales[sales.state != "sold"],
        "sold": sales[sales.state == "sold"].filter(_SALE_COLUMNS),
        "rules": summarise_rules(plan),
        "breaches": summarise_breaches(plan),
    }
    for key in ("changed", "keeping_costs"):  # recorded by --keep
        if key in attrs:
            summary[key] = attrs[key]
    for key, value in compute_programme_figures(problem, problem.cash).items():
        summary[key] = value.item()
    if "shortfall" in problem:
        shortfall = problem.shortfall.values
        summary["shortfall"] = {
            "expected": plan.probability.values @ shortfall,
            "least": shortfall.min(),
            "most": shortfall.max(),
        }
    if has_indicators(plan):
        summary["indicators"] = compute_indicators(problem).indicators.to_pandas().to_dict("index")
    advice = [*diagnose_issuance_pattern(problem), *diagnose_overfitting(plan, out_of_sample)]
    return summary | summarise_context(plan) | {"advice": advice}


def summarise_rule_costs(plan: xr.Dataset) -> dict[str, object]:
    """Return what each rule costs, and market practice as a whole, from `worth --of rules`."""
    problem = decode(plan)
    costs = tabulate_rule_costs(problem)
    summary = {
        "rules": costs.drop(ALL_PRACTICE, errors="ignore").reset_index(),
        "practice": costs.loc[ALL_PRACTICE] if ALL_PRACTICE in costs.index else None,
        "basis_point": float(problem.basis_point),
        "expected_cost": plan.attrs["expected_cost"],
        "gap": plan.attrs["proven_gap"],
    }
    return summary | summarise_context(plan)


def summarise_backtest(backtest: xr.Dataset) -> dict[str, object]:
    """Return the totals of each side of a back-test, their comparison, and the plan's sales."""
    backtest = reconcile_dataset(backtest)
    problem = decode(backtest)
    table = comparison(backtest)
    totals = table.loc[TOTAL]
    summary = {
        "plan": _summarise_side(problem, totals, "plan"),
        "actual": _summarise_side(problem, totals, "actual"),
        "equal_maturity": _summarise_side(problem, totals, "equal_maturity"),
        "comparison": table.to_dict("index"),
        **summarise_backtest_bills(problem),
        "gap": float(backtest.review_gap.max()),
        "reviews": backtest.review.values,
        "sales": tabulate_side_sales(backtest, "plan").filter(_SALE_COLUMNS),
        "breaches": summarise_breaches(backtest),
    }
    if "changed" in backtest.attrs:  # recorded by --keep
        summary["changed"] = backtest.attrs["changed"]
    return summary | summarise_context(backtest)


def _summarise_side(backtest: Problem, totals: pd.Series, side: str) -> dict[str, float] | None:
    """Return the year's totals for one side of a back-test, or None if it lacks that side.

    `totals` is the last row of `comparison`, and `side` is the prefix of that side's columns.
    """
    figures = {
        "cost": totals[f"{side}_cost"],
        "cash": totals[f"{side}_cash"],
        "average_maturity": totals[f"{side}_maturity"],
        "lifetime_cost": totals[f"{side}_lifetime_cost"],
    }
    stored_label = side.replace("_", " ")
    for instrument in list_non_default_instruments(backtest):
        figures[f"{instrument.name}_cash"] = cash_raised_by(instrument, backtest, stored_label)
    return None if np.isnan(figures["cost"]) else figures


def summarise_frontier(frontier: xr.Dataset) -> dict[str, object]:
    """Return the cost, risk, maturity and gap of each point of a frontier."""
    problem = mark_dominated(read_result(frontier))
    programme_figures = compute_programme_figures(problem, problem["point_cash"])
    points = problem.data[list(POINT_FIGURES)].assign(programme_figures)
    points["dominated"] = problem["dominated"]
    table = points.to_dataframe().rename(columns={"proven_gap": "gap"})
    return {"points": table} | summarise_context(encode(problem))


def summarise_sweep(sweep: xr.Dataset) -> dict[str, object]:
    """Return a record for each run of a sweep, with its figures for all buckets together."""
    totals = sweep.sel(bucket=TOTAL, drop=True).drop_vars("run_fingerprint").to_dataframe()
    totals = totals.rename(columns=lambda name: name.removeprefix("run_"))
    return {"runs": totals.reset_index()}


def summarise_diff(diff: Diff) -> dict[str, object]:
    """Return whether two archives differ, and each table of their differences."""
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

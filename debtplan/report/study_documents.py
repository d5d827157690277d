"""Documents for answers that are not archives: a fit, a check, worth, and the paper."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.tables.dates import format_date
from debtplan.phrases import format_money_unit
from debtplan.report.assumptions import build_assumptions_section
from debtplan.report.document import PERCENT, TENTHS, TEXT, WHOLE, Document, Section, Table
from debtplan.report.plan_documents import build_rule_costs_section

if TYPE_CHECKING:
    from debtplan.planning.checking import Check
    from debtplan.rates.calibration import Calibration

_BREACHES_SHOWN_PER_RULE = 8


def build_calibration_document(
    fitted: "Calibration", coverage: xr.Dataset | None, notes: list[str], simulated: bool
) -> Document:
    dates, values = fitted.window.date.values, fitted.parameters
    table = Table.from_columns(
        "parameters", {"Parameter": (values, TEXT), "Value": (values.values(), ".5f")}
    )
    fit = (
        f"{fitted.days} rows and {fitted.window.sizes['tenor']} tenors, {format_date(dates[0])} to "
        f"{format_date(dates[-1])}. Log-likelihood {fitted.log_likelihood:,.2f}, of the yields' "
        f"{fitted.model.fitted_to}."
    )
    sections = [Section("Fit", [table, fit])]
    if coverage is not None:
        columns = {
            "Tenor or slope": (coverage.tenor.values, TEXT),
            "Inside": (coverage.coverage.values, PERCENT),
            "Quarters": (coverage.quarters.values, WHOLE),
        }
        sections.append(
            Section(
                "Three-month outcomes inside the 90% band",
                [Table.from_columns("coverage", columns)],
            )
        )
    sections.append(Section("Data and assumptions", [*notes, *fitted.notes]))
    return Document(f"{fitted.rates} at {fitted.date}", sections, simulated=simulated)


def build_check_document(check: "Check", simulated: bool) -> Document:
    lines = []
    for rule, rows in check.breaches.groupby("rule", sort=False):
        lines += [f"{rule}: {breach}" for breach in rows.breach[:_BREACHES_SHOWN_PER_RULE]]
        if len(rows) > _BREACHES_SHOWN_PER_RULE:
            lines.append(
                f"{rule}: and {len(rows) - _BREACHES_SHOWN_PER_RULE} more, which --json lists"
            )
    states = Table.from_columns(
        "rules", {"Rule": (check.states, TEXT), "State": (check.states.values(), TEXT)}
    )
    count = len(check.breaches)
    return Document(
        "Every rule is kept" if check.passed else f"{count} breach{'' if count == 1 else 'es'}",
        [
            Section("Breaches", [*lines]),
            Section("Rules", [states]),
            Section("Notes", [*check.notes]),
        ],
        simulated=simulated,
    )


def compute_worth_differences(worth: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """What foresight would save, and what adapting saves, each as an interval."""

    def between(dearer: str, cheaper: str) -> tuple[float, float]:
        least = float(worth.least[dearer]) - float(worth.most[cheaper])
        most = float(worth.most[dearer]) - float(worth.least[cheaper])
        return float(np.maximum(least, 0)), most

    return {
        "foresight": between("multi-stage", "perfect-foresight"),
        "adapting": between("fixed-calendar", "multi-stage"),
    }


def _describe_interval(least: float, most: float) -> str:
    if np.isfinite(most):
        return f"between {least:,.1f} and {most:,.1f}"
    return f"at least {least:,.1f}" if 0 < least < np.inf else "an unproven amount"


def build_worth_document(worth: pd.DataFrame, scenarios: xr.Dataset) -> Document:
    def in_words(values: pd.Series, missing: str) -> pd.Series:
        known = values.astype(object).where(np.isfinite(values), missing)
        return known.where(worth.least < np.inf, "no plan")

    columns = {
        "Decisions": (worth.index, TEXT),
        "At least": (in_words(worth.least, "not proven"), TENTHS),
        "At most": (in_words(worth.most, "none found"), TENTHS),
    }
    found = compute_worth_differences(worth)
    lines = [
        f"Knowing the future would save {_describe_interval(*found['foresight'])}.",
        f"Adapting at reviews saves {_describe_interval(*found['adapting'])} on a fixed calendar."
        if worth.least["fixed-calendar"] < np.inf
        else "No fixed calendar keeps the rules: only a plan that adapts at reviews can.",
        "A smaller --gap narrows these. The mean-price plan ignores risk, and may break a cap.",
    ]
    return Document(
        "What uncertainty is worth",
        [
            Section(
                f"Best expected cost ({format_money_unit(scenarios.attrs)})",
                [Table.from_columns("worth", columns), *lines],
            ),
            build_assumptions_section(scenarios),
        ],
        simulated=bool(scenarios.attrs.get("simulated")),
    )


def build_rule_costs_document(plan: xr.Dataset) -> Document:
    sections = [
        build_rule_costs_section(plan),
        build_assumptions_section(plan, plan.attrs["proven_gap"]),
    ]
    return Document("What each rule costs", sections, simulated=bool(plan.attrs.get("simulated")))


def build_paper_document(by_steps: pd.DataFrame, costs: pd.DataFrame, simulated: bool) -> Document:
    sections = []
    for number, (bucket, rows) in enumerate(by_steps.groupby("bucket", sort=False), 3):
        columns = {"Q": (rows.index.get_level_values("steps"), WHOLE)}
        for key, name in (
            ("expected_cost", "E[I]"),
            ("sd", "sd"),
            ("car", "CaR"),
            ("cvar", "CVaR"),
        ):
            columns |= {name: (rows[key], WHOLE), f"{name} paper": (rows[f"printed_{key}"], WHOLE)}
        columns["Secs"] = rows.seconds, ".2f"
        sections.append(Section(f"Table {number}: {bucket}", [Table.from_columns(bucket, columns)]))
    labels = {
        "actual": "Real sales",
        "actual_coupons_twice": "Real sales, coupons counted twice",
        "printed_actual": "Real sales, paper",
        "model": "Model, expected at Q = 4",
        "backtest": "Model, carried out",
        "printed_model": "Model, paper",
    }
    if not costs.empty:  # as it is after Ctrl-C
        rows = {label: (costs[key], TENTHS) for key, label in labels.items()}
        caution = (
            "Lifetime cost rewards borrowing shorter. `debtplan backtest` gives the fair saving."
        )
        table = Table.from_rows("table 6", ["Cost", *costs.index], rows)
        sections.append(Section("Table 6", [table, caution]))
    return Document(
        "Date, Canepa and Abdel-Jawad (2011), worked again", sections, simulated=simulated
    )

"""Build the documents of `calibrate`, `check`, `worth` and `paper`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.tables.dates import format_date
from debtplan.phrases import format_count, format_money_unit
from debtplan.report.assumptions import build_assumptions_section
from debtplan.report.document import PERCENT, TENTHS, TEXT, WHOLE, Column, Document, Section, Table
from debtplan.report.plan_documents import build_rule_costs_section

if TYPE_CHECKING:
    from debtplan.planning.checking import Check
    from debtplan.rates.calibration import Calibration

_BREACHES_SHOWN_PER_RULE = 8  # a rule's further breaches are only counted

# The paper's Tables 3, 4 and 5 are one for each bucket, and have these figures.
_FIRST_BUCKET_TABLE = 3
_BUCKET_TABLE_HEADINGS = {"expected_cost": "E[I]", "sd": "sd", "car": "CaR", "cvar": "CVaR"}
_TABLE_6_LABELS = {
    "actual": "Real sales",
    "actual_coupons_twice": "Real sales, coupons counted twice",
    "printed_actual": "Real sales, paper",
    "model": "Model, expected at Q = 4",
    "backtest": "Model, carried out",
    "printed_model": "Model, paper",
}


def build_calibration_document(
    fitted: "Calibration", coverage: xr.Dataset | None, notes: list[str], simulated: bool
) -> Document:
    """Return the document of a fitted rate model.

    Parameters
    ----------
    fitted
        The fit.
    coverage
        How often past yields fell inside the model's 90% band, if `--coverage` was asked for.
    notes
        Notes on how the yields were read, which precede the fit's own.
    simulated
        Whether the yields are simulated.
    """
    parameters = fitted.parameters
    columns: dict[str, Column] = {
        "Parameter": (parameters.keys(), TEXT),
        "Value": (parameters.values(), ".5f"),
    }
    dates = fitted.window.date.values
    tenors = format_count(fitted.window.sizes["tenor"], "tenor")
    description = (
        f"The model was fitted to {tenors} on {fitted.days} dates, "
        f"from {format_date(dates[0])} to {format_date(dates[-1])}. The log-likelihood of the "
        f"yields' {fitted.model.fitted_to} is {fitted.log_likelihood:,.2f}."
    )
    sections = [Section("Fit", [Table.from_columns("parameters", columns), description])]

    if coverage is not None:
        columns = {
            "Tenor or slope": (coverage.tenor.values, TEXT),
            "Inside": (coverage.coverage.values, PERCENT),
            "Quarters": (coverage.quarters.values, WHOLE),
        }
        table = Table.from_columns("coverage", columns)
        sections.append(Section("Three-month outcomes inside the 90% band", [table]))
    sections.append(Section("Data and assumptions", [*notes, *fitted.notes]))
    return Document(f"{fitted.rates} at {fitted.date}", sections, simulated=simulated)


def build_check_document(check: "Check", simulated: bool) -> Document:
    """Return the document of a check: its breaches, the state of each rule, and its notes."""
    lines = []
    for rule, rows in check.breaches.groupby("rule", sort=False):
        shown = rows.breach[:_BREACHES_SHOWN_PER_RULE]
        lines += [f"{rule}: {breach}" for breach in shown]
        if len(rows) > len(shown):
            lines.append(f"{rule}: and {len(rows) - len(shown)} more, which --json lists")
    columns: dict[str, Column] = {
        "Rule": (check.states.keys(), TEXT),
        "State": (check.states.values(), TEXT),
    }
    sections = [
        Section("Breaches", lines),
        Section("Rules", [Table.from_columns("rules", columns)]),
        Section("Notes", check.notes),
    ]

    count = len(check.breaches)
    if check.passed:
        title = "Every rule is kept"
    elif count == 1:
        title = "1 breach"
    else:
        title = f"{count} breaches"
    return Document(title, sections, simulated=simulated)


def compute_worth_differences(worth: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Return a lower and an upper bound on each of two savings in expected cost.

    `worth` has a row for each way of deciding, whose optimal cost lies between `least` (the dual
    bound) and `most` (the incumbent). `foresight` is what knowing the future would save: the
    expected value of perfect information. `adapting` is what deciding in stages saves, compared
    with one fixed calendar.
    """
    return {
        "foresight": _bound_saving(worth, restricted="multi-stage", relaxed="perfect-foresight"),
        "adapting": _bound_saving(worth, restricted="fixed-calendar", relaxed="multi-stage"),
    }


def _bound_saving(worth: pd.DataFrame, restricted: str, relaxed: str) -> tuple[float, float]:
    """Return bounds on the optimal cost of the row `restricted`, less that of the row `relaxed`.

    A relaxation never costs more, so the lower bound is not below zero. Either bound is NaN where
    it would be the difference of two infinities.
    """
    lower = float(worth.least[restricted]) - float(worth.most[relaxed])
    upper = float(worth.most[restricted]) - float(worth.least[relaxed])
    return float(np.maximum(lower, 0)), upper


def _describe_interval(lower: float, upper: float) -> str:
    """Put the bounds on a saving in words.

    Examples
    --------
    >>> _describe_interval(3, 5), _describe_interval(3, np.inf), _describe_interval(0, np.inf)
    ('between 3.0 and 5.0', 'at least 3.0', 'an unproven amount')
    """
    if np.isfinite(upper):
        return f"between {lower:,.1f} and {upper:,.1f}"
    if 0 < lower < np.inf:
        return f"at least {lower:,.1f}"
    return "an unproven amount"


def build_worth_document(worth: pd.DataFrame, scenarios: xr.Dataset) -> Document:
    """Return the document of `worth`: the optimal cost under each way of deciding, as an interval.

    `worth` has the columns `least` (the dual bound) and `most` (the incumbent), and `scenarios`
    is the set on which they were found.
    """
    is_feasible = worth.least < np.inf  # or at least, not proven to be infeasible

    def fill_in_words(bounds: pd.Series, if_unknown: str) -> pd.Series:
        """Replace each bound that is not finite with the reason for that."""
        cells = bounds.astype(object).where(np.isfinite(bounds), if_unknown)
        return cells.where(is_feasible, "no plan")

    columns = {
        "Decisions": (worth.index, TEXT),
        "At least": (fill_in_words(worth.least, "not proven"), TENTHS),
        "At most": (fill_in_words(worth.most, "none found"), TENTHS),
    }
    savings = compute_worth_differences(worth)
    lines = [f"Knowing the future would save {_describe_interval(*savings['foresight'])}."]
    if is_feasible["fixed-calendar"]:
        saving = _describe_interval(*savings["adapting"])
        lines.append(f"Adapting the plan at each review saves {saving} on a fixed calendar's cost.")
    else:
        lines.append("No fixed calendar keeps the rules: only a plan that adapts at reviews can.")
    lines.append(
        "A smaller --gap narrows these ranges. The mean-price plan is made for average prices "
        "alone, so it ignores risk, and may break a cap at other prices."
    )

    title = f"Best expected cost ({format_money_unit(scenarios.attrs)})"
    sections = [
        Section(title, [Table.from_columns("worth", columns), *lines]),
        build_assumptions_section(scenarios),
    ]
    simulated = bool(scenarios.attrs.get("simulated"))
    return Document("What uncertainty is worth", sections, simulated=simulated)


def build_rule_costs_document(plan: xr.Dataset) -> Document:
    """Return the document of `worth --of rules`, from the plan that holds its results."""
    sections = [
        build_rule_costs_section(plan),
        build_assumptions_section(plan, plan.attrs["proven_gap"]),
    ]
    return Document("What each rule costs", sections, simulated=bool(plan.attrs.get("simulated")))


def build_paper_document(by_steps: pd.DataFrame, costs: pd.DataFrame, simulated: bool) -> Document:
    """Return the document that sets debtplan's figures beside the paper's Tables 3 to 6.

    Parameters
    ----------
    by_steps
        Tables 3 to 5: cost and risk for each bucket and number of steps, which the paper calls Q.
        A column whose name begins with `printed_` holds the paper's own figure.
    costs
        Table 6: each bucket's lifetime cost. It is empty if the run was interrupted before then.
    simulated
        Whether the case is simulated.
    """
    sections = []
    buckets = by_steps.groupby("bucket", sort=False)
    for number, (bucket, results) in enumerate(buckets, start=_FIRST_BUCKET_TABLE):
        columns = {"Q": (results.index.get_level_values("steps"), WHOLE)}
        for key, heading in _BUCKET_TABLE_HEADINGS.items():
            columns[heading] = (results[key], WHOLE)
            columns[f"{heading} paper"] = (results[f"printed_{key}"], WHOLE)
        columns["Secs"] = (results.seconds, ".2f")
        sections.append(Section(f"Table {number}: {bucket}", [Table.from_columns(bucket, columns)]))

    if not costs.empty:
        rows = {label: (costs[key], TENTHS) for key, label in _TABLE_6_LABELS.items()}
        table = Table.from_rows("table 6", ["Cost", *costs.index], rows)
        caution = (
            "Lifetime cost ignores refinancing, so it rewards borrowing for a shorter time. For a "
            "fair comparison, `debtplan backtest` also gives the saving at equal maturity."
        )
        sections.append(Section("Table 6", [table, caution]))
    title = "Date, Canepa and Abdel-Jawad (2011), worked again"
    return Document(title, sections, simulated=simulated)

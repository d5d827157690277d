"""What every result states: its data, assumptions, solver and gap."""

import numpy as np
import xarray as xr

from debtplan.inputs.tables.dates import format_date
from debtplan.instruments.registry import list_non_default_instruments
from debtplan.models.auctions.measures import find_built_in_measure
from debtplan.models.risk import RISK_RULE
from debtplan.problem.codec import decode
from debtplan.problem.problem import Problem
from debtplan.report.document import Section


def describe_cost_measure(problem: Problem) -> str:
    if measure := find_built_in_measure(problem):
        return measure.describe(problem.options)
    return f"the user's own measure, {problem.options.cost!r}."


def list_notes(result: Problem) -> list[str]:
    """Return what was said of its inputs, and then of its solve."""
    return [*(note.text for note in result.meta.diagnostics), *result.meta.plan_notes]


def build_assumptions_section(dataset: xr.Dataset, gap: float | None = None) -> Section:
    problem = decode(dataset)
    attrs, options = problem.attrs, problem.options
    lines = [f"Cost is {describe_cost_measure(problem)}"]
    lines += [
        each.describe_assumption(options)
        for each in list_non_default_instruments(problem)
        if each.describe_assumption
    ]
    if "yields" in dataset:
        values = ", ".join(f"{k} {v:.4g}" for k, v in dataset.parameters.to_series().items())
        tree = f"{options.steps} steps a year, {options.weights} weights"
        tree = tree if "lattice_rate" in dataset else f"sampled with seed {options.seed}"
        days, count = dataset.yield_date.values, dataset.sizes["scenario"]
        lines.append(
            f"Rates: {options.rates} ({values}), fitted to {len(days)} rows from {format_date(days[0])} to "
            f"{format_date(days[-1])}; {count:,} scenario{'s' * (count > 1)}, {tree}."
        )
    elif "review" in dataset.dims:
        lines.append(
            f"Rates: {options.rates}, {options.steps} steps a year, fitted again at each of "
            f"{dataset.sizes['review']} reviews to the yields dated before it."
        )
    if gap is not None:
        proof = f"proven gap {gap:.3%}" if gap < float("inf") else "no gap proven"
        if (amount := attrs.get("objective", np.nan) - attrs.get("bound", np.nan)) < np.inf:
            proof += f", or {amount:,.1f}"
        method = " The method was direct." if options.method == "direct" else ""
        lines.append(
            f"Solver: {options.solver} ({attrs.get('solver_version', 'version unknown')}), {proof} "
            f"({options.gap:.3%} asked); decisions are {options.decisions}.{method}"
        )
    limited = options.cvar_limit is not None and (
        "rule" not in dataset or RISK_RULE in dataset.rule
    )
    limit = f"CVaR limit: {options.cvar_limit:,g}, on {options.cvar_of} cost." if limited else None
    return Section("Data and assumptions", [*lines, *list_rules_and_notes(dataset, limit)])


def list_rules_and_notes(dataset: xr.Dataset, limit: str | None) -> list[str]:
    """The user's rules, those that were dropped, any `limit`, and every note."""
    lines, result = [], decode(dataset)
    if "rule" in dataset.coords:
        if own := dataset.rule.values[dataset.rule_built_in.values == 0].tolist():
            lines.append(f"Your rules: {', '.join(own)}.")
        if dropped := result.options.drop:
            lines.append(f"Dropped: {', '.join(dropped)}.")
    return [*lines, *filter(None, [limit]), *list_notes(result)]


def list_breach_lines(dataset: xr.Dataset, most: int = 4) -> list[str]:
    """Stored breaches, with a long run under one rule cut short."""
    by_rule: dict[str, list[str]] = {}
    for rule, description in decode(dataset).meta.breaches:
        by_rule.setdefault(rule, []).append(description)
    lines = []
    for rule, descriptions in by_rule.items():
        lines += [f"{rule}: {description}" for description in descriptions[:most]]
        if len(descriptions) > most:
            lines.append(f"{rule}: and {len(descriptions) - most} more")
    return lines

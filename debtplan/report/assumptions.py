"""Write the section that closes a report: its data, assumptions, solver, gap and notes."""

import numpy as np
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import format_date
from debtplan.instruments.registry import list_non_default_instruments
from debtplan.models.auctions.measures import find_built_in_measure
from debtplan.models.risk import RISK_RULE
from debtplan.phrases import format_count
from debtplan.problem.codec import decode
from debtplan.problem.problem import Problem
from debtplan.report.document import Section

_BREACHES_SHOWN_PER_RULE = 4  # a rule's further breaches are only counted


def build_assumptions_section(dataset: xr.Dataset, gap: float | None = None) -> Section:
    """Return the section "Data and assumptions" of a scenario set, plan, frontier or back-test.

    `gap` is the proven relative gap to report. With None, the solver is not mentioned, which
    suits a dataset that has not been solved.
    """
    problem = decode(dataset)
    options = problem.options
    lines = [_describe_cost_measure(problem)]
    for instrument in list_non_default_instruments(problem):
        if instrument.describe_assumption:
            lines.append(instrument.describe_assumption(options))

    if "yields" in dataset:
        lines.append(_describe_rate_model(dataset, options))
    elif "review" in dataset.dims:  # a back-test, which has a fit for each review
        lines.append(_describe_refitted_model(dataset, options))
    if gap is not None:
        lines.append(_describe_solve(problem, gap))
    lines += list_rules_and_notes(dataset, _describe_cvar_limit(dataset, options))
    return Section("Data and assumptions", lines)


def describe_parameters(dataset: xr.Dataset) -> str:
    """Return the fitted parameters of the rate model, as in `a = 0.01295, sigma = 0.006288`."""
    parameters = dataset.parameters.to_series()
    return ", ".join(f"{name} = {value:.4g}" for name, value in parameters.items())


def list_notes(result: Problem) -> list[str]:
    """Return the diagnostics of a result's inputs, followed by the notes on its solve."""
    diagnostics = [diagnostic.text for diagnostic in result.meta.diagnostics]
    return [*diagnostics, *result.meta.plan_notes]


def list_rules_and_notes(dataset: xr.Dataset, cvar_limit_line: str | None = None) -> list[str]:
    """Return the last lines of the assumptions: user-defined rules, dropped rules and notes.

    Any `cvar_limit_line` stands between the rules and the notes.
    """
    result = decode(dataset)
    lines = []
    if "rule" in dataset.coords:
        user_rules = dataset.rule.values[dataset.rule_built_in.values == 0].tolist()
        if user_rules:
            lines.append(f"Your rules: {', '.join(user_rules)}.")
        if result.options.drop:
            lines.append(f"Dropped rules: {', '.join(result.options.drop)}.")
    if cvar_limit_line:
        lines.append(cvar_limit_line)
    return [*lines, *list_notes(result)]


def list_breach_lines(dataset: xr.Dataset) -> list[str]:
    """Return a line for each breach that a result stores, grouped by rule.

    Only the first few breaches of a rule are listed, and a last line counts the others.
    """
    by_rule: dict[str, list[str]] = {}
    for rule, description in decode(dataset).meta.breaches:
        by_rule.setdefault(rule, []).append(description)

    lines = []
    for rule, descriptions in by_rule.items():
        shown = descriptions[:_BREACHES_SHOWN_PER_RULE]
        lines += [f"{rule}: {description}" for description in shown]
        if len(descriptions) > len(shown):
            lines.append(f"{rule}: and {len(descriptions) - len(shown)} more")
    return lines


def _describe_cost_measure(problem: Problem) -> str:
    """Say which cost measure is in use and, if it is built in, what it counts."""
    if measure := find_built_in_measure(problem):
        return f"The cost measure is {measure.describe(problem.options)}"
    return f"The cost measure is the user's own, {problem.options.cost!r}."


def _describe_refitted_model(backtest: xr.Dataset, options: Options) -> str:
    """Say which rate model a back-test used, and how often it was fitted."""
    count = backtest.sizes["review"]
    when = "at the one review" if count == 1 else f"again at each of {count} reviews"
    return (
        f"Rates: the {options.rates} model, with {format_count(options.steps, 'step')} a year. "
        f"It was fitted {when}, to the yields dated before that review."
    )


def _describe_rate_model(dataset: xr.Dataset, options: Options) -> str:
    """Say which rate model was fitted, to which yields, and how it gave the scenarios."""
    dates = dataset.yield_date.values
    count = dataset.sizes["scenario"]
    scenarios = "1 scenario" if count == 1 else f"{count:,} scenarios"
    if "lattice_rate" in dataset:
        steps = format_count(options.steps, "step")
        origin = f"on a lattice of {steps} a year, with {options.weights} weights"
    else:
        origin = f"sampled with seed {options.seed}"
    return (
        f"Rates: the {options.rates} model ({describe_parameters(dataset)}), fitted to the yields "
        f"of {len(dates)} dates from {format_date(dates[0])} to {format_date(dates[-1])}. "
        f"It gives {scenarios}, {origin}."
    )


def _describe_solve(problem: Problem, gap: float) -> str:
    """Say which solver ran, and what it proved. `gap` is infinite or NaN if it proved nothing."""
    attrs = problem.attrs
    options = problem.options
    proof = f"a proven gap of {gap:.3%}" if gap < np.inf else "no gap proven"
    # Only a single plan stores its objective and its bound.
    absolute_gap = attrs.get("objective", np.nan) - attrs.get("bound", np.nan)
    if absolute_gap < np.inf:
        proof += f": no plan can be better by more than {absolute_gap:,.1f}"

    version = attrs.get("solver_version", "version unknown")
    line = (
        f"Solver: {options.solver} ({version}), with {proof}. The gap asked for was "
        f"{options.gap:.3%}. Decisions are {options.decisions}."
    )
    if options.method == "direct":
        line += " The method was direct."
    return line


def _describe_cvar_limit(dataset: xr.Dataset, options: Options) -> str | None:
    """State the limit on CVaR. Return None if there is none, or if its rule was dropped."""
    is_rule_dropped = "rule" in dataset and RISK_RULE not in dataset.rule
    if options.cvar_limit is None or is_rule_dropped:
        return None
    limited = "total cost" if options.cvar_of == "total" else "cost above the mean"
    return f"CVaR limit: {options.cvar_limit:,g}, on {limited}."

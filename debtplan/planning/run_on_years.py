"""Warn of a user-defined rule that speaks of a strategy's run-on years, probably by mistake.

A strategy is solved for twice as many years as it shows, so that its last years shown have
consequences too. `m.year` includes those run-on years. A rule on `.isel(year=-1)` therefore limits
a year that no report shows, and not the last one that the user had in mind.
"""

import numpy as np

from debtplan.dsl.expressions import Linear
from debtplan.dsl.milp import last_stage
from debtplan.dsl.ratios import Ratio
from debtplan.dsl.rules import Rule
from debtplan.dsl.trace import Trace
from debtplan.problem.problem import Problem


def diagnose_run_on_years(strategy: Problem, trace: Trace) -> None:
    """Add a warning to the trace for each user-defined rule whose every row reaches a run-on year.

    A rule with a row for each year is not warned of, since its earlier rows stay within the years
    shown.
    """
    years = strategy["year"].values
    shown_count = strategy.attrs["years"]
    for rule in trace.rules.of_kind("constraint", "objective"):
        if rule.built_in or not _is_written_by_year(trace, rule):
            continue
        last_years = _find_last_years(trace, rule)
        if len(last_years) and last_years.min() >= shown_count:
            trace.add_warning(
                rule,
                f"it reaches past {years[shown_count - 1]}, which is the last year shown, since "
                f"m.year runs on to {years[-1]}. For that year write "
                ".sel(year=m.years_shown[-1]), and for all those shown .sel(year=m.years_shown).",
            )


def _is_written_by_year(trace: Trace, rule: Rule) -> bool:
    """Return whether every built-in expression that a rule reads is on the dimension `year`.

    One that is not, such as `m.cost`, covers the run-on years by design.
    """
    names_read = trace.read_by(rule)
    for expression in trace.rules.of_kind("expression"):
        if expression.built_in and expression.name in names_read:
            value = trace.expression(expression.name)
            if isinstance(value, Ratio):
                value = value.part
            if isinstance(value, Linear) and "year" not in value.coord_dims:
                return False
    return True


def _find_last_years(trace: Trace, rule: Rule) -> np.ndarray:
    """Return, for each row of a rule, the position of the last year whose decisions are in it.

    An objective counts as one row. A row that holds no year's decision gives −1.
    """
    milp = trace.full_milp
    if rule.kind == "objective":
        years_in_objective = trace.stage[milp.cost != 0]
        return np.array([years_in_objective.max(initial=-1)])
    is_row_of_rule = np.isin(trace.block_of_row, trace.blocks_of(rule.name))
    return last_stage(milp.matrix[is_row_of_rule], trace.stage)

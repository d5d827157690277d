"""Users' rules that speak of a strategy's run-on years, which no report shows."""

import numpy as np

from debtplan.dsl.expressions import Linear
from debtplan.dsl.milp import last_stage
from debtplan.dsl.ratios import Ratio
from debtplan.dsl.rules import Rule
from debtplan.dsl.trace import Trace
from debtplan.problem.problem import Problem


def diagnose_run_on_years(strategy: Problem, trace: Trace) -> None:
    """Warn of a rule that ends in the run-on years alone, as one on `.isel(year=-1)` does."""
    years, shown = strategy["year"].values, strategy.attrs["years"]
    for rule in trace.rules.of_kind("constraint", "objective"):
        if rule.built_in or not _is_written_by_year(trace, rule):
            continue
        ends = _find_last_years(trace, rule)
        if len(ends) and ends.min() >= shown:
            trace.add_warning(
                rule,
                f"it reaches past {years[shown - 1]}, which is the last year shown, since m.year "
                f"runs on to {years[-1]}. For that year write .sel(year=m.years_shown[-1]), and "
                "for all those shown .sel(year=m.years_shown).",
            )


def _is_written_by_year(trace: Trace, rule: Rule) -> bool:
    """Not if it reads a built-in figure of all the years, such as the cost."""
    read = trace.read_by(rule)
    for each in trace.rules.of_kind("expression"):
        if each.built_in and each.name in read:
            value = trace.expression(each.name)
            value = value.part if isinstance(value, Ratio) else value
            if isinstance(value, Linear) and "year" not in value.coord_dims:
                return False
    return True


def _find_last_years(trace: Trace, rule: Rule) -> np.ndarray:
    """Return, for each of the rule's rows, the position of the last year whose cash is in it."""
    if rule.kind == "objective":
        return np.array([trace.stage[trace.full_milp.cost != 0].max(initial=-1)])
    rows = np.isin(trace.block_of_row, trace.blocks_of(rule.name))
    return last_stage(trace.full_milp.matrix[rows], trace.stage)

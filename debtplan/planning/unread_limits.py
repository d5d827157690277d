"""Arrays that look like limits, but that no rule enforces."""

from collections.abc import Collection

import numpy as np

from debtplan.instruments.bills import classify_residual
from debtplan.phrases import format_figure
from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.clashes import map_user_names
from debtplan.problem.problem import Problem
from debtplan.problem.schema import collect_schema

_SCHEMA = collect_schema(ScenarioArrays)


def diagnose_unread_limits(problem: Problem, read_by_user: Collection[str]) -> list[str]:
    """Return a warning for each array that is named like a limit, but limits nothing."""
    accounted_for = {*problem.meta.own_columns, *read_by_user}
    warnings = _diagnose_unused_total(problem)
    for name in map_user_names(problem.data).values():
        declared = _SCHEMA.get(name)
        if declared and declared.role == "remit" and name not in accounted_for:
            remedy = f"use with_limits(scenarios, {name}=...)"
            warnings.append(
                f"The array {name} is taken to be your own, and no rule reads it, so it limits "
                f"nothing. For the built-in one, {remedy if declared.addable else 'edit the case'}."
            )
    return warnings


def _diagnose_unused_total(problem: Problem) -> list[str]:
    """Where nothing is left to split, each bucket raises its own amount, whatever the total."""
    is_open = (problem.amount_max > problem.amount).any() or classify_residual(problem).is_decision
    total, parts = float(problem.total_amount), float(problem.amount.sum())
    if is_open or np.isclose(total, parts):
        return []
    return [
        f"total_amount is {format_figure(total)}, but the buckets' amounts are fixed and add up to "
        f"{format_figure(parts)}, which is what they raise. Edit both, or give a bucket an amount_max."
    ]

"""Arrays that look like limits, but that no rule enforces."""

from collections.abc import Collection

import numpy as np

from debtplan.instruments.bills import residual_of
from debtplan.phrases import figure
from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.clashes import own_names
from debtplan.problem.problem import Problem
from debtplan.problem.schema import schema_of

_SCHEMA = schema_of(ScenarioArrays)


def warn_of_unread_limits(problem: Problem, read_by_user: Collection[str]) -> list[str]:
    """Return a warning for each array that is named like a limit, but limits nothing."""
    accounted_for = {*problem.meta.own_columns, *read_by_user}
    warnings = _warn_of_idle_total(problem)
    for name in own_names(problem.data).values():
        declared = _SCHEMA.get(name)
        if declared and declared.role == "remit" and name not in accounted_for:
            remedy = f"use with_limits(scenarios, {name}=...)"
            warnings.append(
                f"The array {name} is taken to be your own, and no rule reads it, so it limits "
                f"nothing. For the built-in one, {remedy if declared.addable else 'edit the case'}."
            )
    return warnings


def _warn_of_idle_total(problem: Problem) -> list[str]:
    """Where nothing is left to split, each bucket raises its own amount, whatever the total."""
    is_open = (problem.amount_max > problem.amount).any() or residual_of(problem).is_decision
    total, parts = float(problem.total_amount), float(problem.amount.sum())
    if is_open or np.isclose(total, parts):
        return []
    return [
        f"total_amount is {figure(total)}, but the buckets' amounts are fixed and add up to "
        f"{figure(parts)}, which is what they raise. Edit both, or give a bucket an amount_max."
    ]

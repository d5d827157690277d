"""Warn of arrays in a scenario set that look like limits, but that no rule enforces.

A user who edits a set in xarray may believe that a limit is in force when it is not. The solve
would succeed, so nothing else would reveal the mistake.
"""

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
    """Return a warning for each array that is named like a limit of the remit, but limits nothing.

    An array that a user merely assigns is the user's own, whatever its name. It is not warned of
    if it came from a column of the case, or if it is among the members of `m` that user-defined
    rules have read, which are `read_by_user`.
    """
    warnings = _diagnose_unused_total(problem)
    deliberate = {*problem.meta.own_columns, *read_by_user}
    for name in map_user_names(problem.data).values():
        declared = _SCHEMA.get(name)
        if declared is None or declared.role != "remit" or name in deliberate:
            continue
        remedy = f"use with_limits(scenarios, {name}=...)" if declared.addable else "edit the case"
        warnings.append(
            f"The array {name} is taken to be your own, and no rule reads it, so it limits "
            f"nothing. For the built-in one, {remedy}."
        )
    return warnings


def _diagnose_unused_total(problem: Problem) -> list[str]:
    """Return a warning if the total differs from the buckets' amounts, and so has no effect.

    The total matters only if something can take up the difference: a bucket with a range, or bills.
    Otherwise each bucket raises its own amount.
    """
    has_range = (problem.amount_max > problem.amount).any()
    total_matters = has_range or classify_residual(problem).is_decision
    total = float(problem.total_amount)
    sum_of_amounts = float(problem.amount.sum())
    if total_matters or np.isclose(total, sum_of_amounts):
        return []
    return [
        f"total_amount is {format_figure(total)}, but the buckets' amounts are fixed and add up to "
        f"{format_figure(sum_of_amounts)}, which is what they raise. Edit both, or give a bucket "
        "an amount_max."
    ]

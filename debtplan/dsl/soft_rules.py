"""Soft rules. Each row gets a slack variable, whose expected value is priced in the objective:

excess_j ≤ s_j,   s_j ≥ 0,   objective + penalty × Σ_j p_j s_j.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.context import Context
from debtplan.dsl.derived import Origin, add_derived_variable
from debtplan.dsl.excess import split_into_inequalities
from debtplan.dsl.expressions import Comparison
from debtplan.dsl.rules import Rule, RuleSet
from debtplan.dsl.sides import Sides
from debtplan.phrases import format_figure

Rules = TypeVar("Rules", bound=RuleSet)
_RATIO_CANNOT_BE_SOFT = (
    "a soft limit on a ratio has no linear breach, since the denominator can vary. Clear the "
    "fraction, as in part <= limit * whole. The penalty is then for each unit of the part."
)
_NEGLIGIBLE_BREACH = 1e-7


@dataclass(frozen=True)
class Slack:
    """The slack columns of one soft comparison, and the weight of each in its expected breach."""

    rule: Rule
    columns: np.ndarray
    weights: np.ndarray


def soften(
    context: Context, rule: Rule, comparison: linopy.ConstraintBase
) -> Iterator[tuple[Comparison, Slack]]:
    """Yield each side of a comparison with a slack variable in it."""
    registry = context.registry
    sides: Sides | None = getattr(comparison, "sides", None)
    if sides and isinstance(sides.divisor, linopy.LinearExpression):
        raise rule.mistake(_RATIO_CANNOT_BE_SOFT)
    scenario = registry.tree.scenario
    probability = xr.DataArray(registry.tree.probability, {scenario: registry.indexes[scenario]})

    for inequality in split_into_inequalities(comparison):
        origin = Origin(rule, None, "slack")
        derived = add_derived_variable(registry, inequality.excess, inequality.joint_dims, origin)
        context.derived.append(derived)
        slack = derived.variable.fillna(0)
        give = slack if inequality.sign == ">=" else -slack
        softened = (inequality.difference + give).to_constraint(inequality.sign, 0.0)
        softened.sides = sides

        weighted = slack * probability if scenario in slack.coord_dims else slack
        labels, weights = weighted.linear_terms()
        yield softened, Slack(rule, registry.column_of[labels], weights)


def describe_penalties(slacks: list[Slack], x: np.ndarray) -> list[str]:
    """Say of each soft rule that x breaks by how much, and what that adds to the objective."""
    notes = []
    for rule in dict.fromkeys(slack.rule for slack in slacks):
        breach = sum(each.weights @ x[each.columns] for each in slacks if each.rule is rule)
        if rule.penalty and breach > _NEGLIGIBLE_BREACH:
            notes.append(
                f"The soft rule {rule.name} has an expected breach of {_format_number(breach)}. At "
                f"{_format_number(rule.penalty)} a unit, that adds {_format_number(rule.penalty * breach)} to "
                "the objective, but not to the expected cost."
            )
    return notes


def _format_number(value: float) -> str:
    return format_figure(value) if value >= 100 else f"{value:.4g}"


def waive_penalties(model: Rules) -> Rules:
    """Return the model with the same columns and rows, in which a breach costs nothing."""
    return model.replace(*(replace(rule, penalty=0.0) for rule in model if rule.penalty))

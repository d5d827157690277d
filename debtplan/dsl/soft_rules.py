"""Soft rules, which may be violated at a price.

Each row of a soft rule gets a slack variable s, which takes up the row's violation, or excess. The
expected slack, over scenarios j of probability p_j, is priced in the objective:

    excess_j ≤ s_j,   s_j ≥ 0,   objective + penalty × Σ_j p_j s_j.

A row that is not on the scenarios, such as a limit on an expected value, has a weight of one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import linopy
import numpy as np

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
_NEGLIGIBLE_BREACH = 1e-7  # a smaller expected breach is only rounding, and gets no note
_SMALL_NUMBER = 100  # a smaller number is shown to four significant digits


@dataclass(frozen=True)
class Slack:
    """The slack variable of one soft inequality. Its expected breach is `weights @ x[columns]`.

    Attributes
    ----------
    rule
        The soft rule, which has the penalty.
    columns
        For each cell of the inequality that has a slack, the number of its column. Identical
        cells, such as those of scenarios at one leaf, share a column, so a number may be repeated.
    weights
        For each of those cells, its scenario's probability, or 1 if it is not on the scenarios.
    """

    rule: Rule
    columns: np.ndarray
    weights: np.ndarray


def soften(
    context: Context, rule: Rule, comparison: linopy.ConstraintBase
) -> Iterator[tuple[Comparison, Slack]]:
    """Give each side of a comparison a slack variable, and yield the softened side with its slack.

    An inequality has one side, and an equation has two. The caller adds the rows and the price.
    """
    registry = context.registry
    sides: Sides | None = getattr(comparison, "sides", None)  # a plain linopy constraint has none
    if sides and isinstance(sides.divisor, linopy.LinearExpression):
        raise rule.mistake(_RATIO_CANNOT_BE_SOFT)

    for inequality in split_into_inequalities(comparison):
        origin = Origin(rule, line=None, kind="slack")
        derived = add_derived_variable(registry, inequality.excess, inequality.joint_dims, origin)
        context.derived.append(derived)
        slack = derived.variable.fillna(0)

        allowance = slack if inequality.sign == ">=" else -slack
        softened = (inequality.difference + allowance).to_constraint(inequality.sign, 0.0)
        softened.sides = sides  # a breach quotes the comparison as written, without the slack

        is_by_scenario = registry.tree.scenario in slack.coord_dims
        weighted_slack = slack * registry.probability if is_by_scenario else slack
        labels, weights = weighted_slack.linear_terms()
        yield softened, Slack(rule, registry.column_of[labels], weights)


def describe_penalties(slacks: list[Slack], x: np.ndarray) -> list[str]:
    """Return a note on each soft rule that x violates: its expected breach, and what that costs."""
    notes = []
    for rule in dict.fromkeys(slack.rule for slack in slacks):
        breach = sum(slack.weights @ x[slack.columns] for slack in slacks if slack.rule is rule)
        if rule.penalty and breach > _NEGLIGIBLE_BREACH:
            notes.append(
                f"The soft rule {rule.name} has an expected breach of {_format_number(breach)}. At "
                f"{_format_number(rule.penalty)} a unit, that adds "
                f"{_format_number(rule.penalty * breach)} to the objective, but not to the "
                "expected cost."
            )
    return notes


def _format_number(value: float) -> str:
    """Format a number as reports do, but keep the significant digits of a small one."""
    return format_figure(value) if value >= _SMALL_NUMBER else f"{value:.4g}"


def waive_penalties(model: Rules) -> Rules:
    """Return the model with every penalty at zero, so that its soft rules cost nothing to violate.

    Unlike dropping those rules, this keeps the same rows and columns.
    """
    waived = [replace(rule, penalty=0.0) for rule in model if rule.penalty]
    return model.replace(*waived)

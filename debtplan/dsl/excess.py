"""The excess of a comparison: the amount by which it is violated, as an expression.

Chance constraints put an indicator on the excess, and soft rules put a price on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import linopy
import numpy as np

from debtplan.dsl.coefficients import build_term_data, grid_of, sizes_of, terms_of
from debtplan.dsl.expressions import Expression
from debtplan.dsl.leaves import expand_to_scenarios


@dataclass(frozen=True)
class Inequality:
    """One side of a comparison, as `difference ≤ 0` or `difference ≥ 0`.

    Attributes
    ----------
    difference
        The left side less the right. It is masked wherever the inequality does not apply.
    sign
        "<=" or ">=".
    joint_dims
        The dimensions along which the rows make up one limit, as in `Comparison.joint_dims`.
    """

    difference: Expression
    sign: str
    joint_dims: list[str]

    @property
    def excess(self) -> Expression:
        """The difference, with the sign that makes it positive where the inequality is violated."""
        return self.difference if self.sign == "<=" else -self.difference


def split_into_inequalities(comparison: linopy.ConstraintBase) -> Iterator[Inequality]:
    """Yield a comparison as inequalities against zero. An equation gives one of each sign.

    They are on every scenario, even if the comparison was on the leaves.
    """
    grid = grid_of(comparison)
    signs = comparison.sign.variable.set_dims(sizes_of(grid)).values
    limits = comparison.rhs.variable.set_dims(sizes_of(grid)).values
    joint_dims = list(getattr(comparison, "joint_dims", ()))  # a plain linopy constraint has none
    is_empty = signs.size == 0

    for sign in ("<=", ">="):
        applies = (signs == sign) | (signs == "=")
        # A comparison with no cells still gives one inequality, so that callers always get one.
        if applies.any() or (is_empty and sign == "<="):
            labels, coefficients = terms_of(comparison, list(grid))
            constant = np.where(applies, -limits, np.nan)
            data = build_term_data(labels, coefficients, grid, const=constant)
            difference = expand_to_scenarios(Expression(data, comparison.model))
            yield Inequality(difference, sign, joint_dims)

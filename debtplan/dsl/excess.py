"""By how much a comparison is broken, as an expression. Chance and soft rules both build on it."""

from collections.abc import Iterator
from dataclasses import dataclass

import linopy
import numpy as np

from debtplan.dsl.coefficients import build_term_data, grid_of, shape_of, terms_of
from debtplan.dsl.expressions import Expression
from debtplan.dsl.leaves import expand_to_scenarios


@dataclass(frozen=True)
class Inequality:
    """`difference ≤ 0` or `difference ≥ 0`. It holds only if it does all along `joint_dims`."""

    difference: Expression
    sign: str
    joint_dims: list[str]

    @property
    def excess(self) -> Expression:
        """Positive where it is broken, and masked where it does not apply."""
        return self.difference if self.sign == "<=" else -self.difference


def split_into_inequalities(comparison: linopy.ConstraintBase) -> Iterator[Inequality]:
    """Yield the comparison with its limit moved to the left. An equation gives two."""
    grid = grid_of(comparison)
    sizes = dict(zip(grid, shape_of(grid), strict=True))
    signs = comparison.sign.variable.set_dims(sizes).values
    limits = comparison.rhs.variable.set_dims(sizes).values
    joint_dims = list(getattr(comparison, "joint_dims", ()))
    for sign in ("<=", ">="):
        applies = (signs == sign) | (signs == "=")
        if applies.any() or (sign == "<=" and not signs.size):
            constant = np.where(applies, -limits, np.nan)
            data = build_term_data(*terms_of(comparison, list(grid)), grid, const=constant)
            difference = expand_to_scenarios(Expression(data, comparison.model))
            yield Inequality(difference, sign, joint_dims)

"""The rows that define derived variables, once it is known which way each one is pushed.

A variable that nothing gains from raising needs only its epigraph, `variable ≥ member`. A positive
part that something does gain from raising is made exact with a binary and big-M rows. For any other
kind that would not be convex, and is an error.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from debtplan.dsl import advice
from debtplan.dsl.coefficients import NO_VARIABLE, build_variable_data, shape_of
from debtplan.dsl.context import Context
from debtplan.dsl.derived import Derived, scatter_by_member
from debtplan.dsl.matrices import read_milp, read_rows
from debtplan.dsl.milp import row_of_entry
from debtplan.dsl.rows import Rows, add_rows
from debtplan.dsl.rules import Rule

_CONVEX_USES = "limited from above or minimised"
_WRONG_SIDE_WORDS = {
    "maximum": {"what": "max, abs, any or clip(min=)", "can": _CONVEX_USES},
    "minimum": {"what": "min, all or clip(max=)", "can": "limited from below or maximised"},
}


@dataclass(frozen=True)
class _Incentive:
    """The columns from whose rising a rule gains."""

    rule: Rule
    columns: np.ndarray
    is_equation: bool = False


class EpigraphBuilder:
    """Knows which columns any row or cost holds, and which rules gain if they rise."""

    def __init__(self, context: Context, blocks: list[Rows], goal: Rule, cost: np.ndarray) -> None:
        self._context = context
        self._registry = context.registry
        self.is_used = cost != 0
        self.sign_indicators: list[Derived] = []  # the binaries that make positive parts exact
        self._incentives = [_Incentive(goal, np.flatnonzero(cost < 0))]
        for block in blocks if context.derived else ():
            self._record_incentives(block)

    def add_defining_rows(self) -> Iterator[Rows]:
        """Add the rows from the outermost variable in, since its rows push those inside it."""
        for derived in reversed(self._context.derived):
            if derived.origin.kind in ("statistic", "slack"):
                continue
            needs_upper_side = self._check_convexity(derived)
            blocks = [self._add_epigraph_rows(derived)]
            if needs_upper_side.any():
                blocks += self._add_big_m_rows(derived, needs_upper_side)
            for block in blocks:
                self._record_incentives(block)
                yield block

    def _record_incentives(self, block: Rows) -> None:
        if block.name is None:
            return
        matrix, lower, upper = read_rows(self._registry, block.name)
        row = row_of_entry(matrix)
        known = matrix.indices < len(self.is_used)
        gains = np.isfinite(np.where(matrix.data > 0, lower[row], upper[row]))
        self.is_used[matrix.indices[known]] = True
        is_equation = bool((lower == upper).all())
        self._incentives.append(_Incentive(block.rule, matrix.indices[gains & known], is_equation))

    def _check_convexity(self, derived: Derived) -> np.ndarray:
        """Return the columns of a positive part that need an upper side. Other kinds have none."""
        origin = derived.origin
        pushed = np.zeros(len(derived.columns), dtype=bool)
        for gain in self._incentives:
            mine = np.isin(derived.columns, gain.columns)
            if not mine.any():
                continue
            rule = gain.rule
            line = origin.line if rule is origin.rule else None
            if origin.kind == "positive part":
                pushed |= mine
            elif origin.kind == "indicator":
                raise rule.mistake(advice.CHANCE_FROM_BELOW, line)
            elif origin.kind != "risk":
                raise rule.mistake(advice.WRONG_SIDE.format(**_WRONG_SIDE_WORDS[origin.kind]), line)
            elif gain.is_equation:
                slip = "what it sets equal to CVaR is only at or above it, unless pressed down."
                self._context.warnings[rule].setdefault(slip, None)
            else:
                raise rule.mistake(
                    f"CVaR can be {_CONVEX_USES}, but not the other way. Turn it round."
                )
        return pushed

    def _add_epigraph_rows(self, derived: Derived) -> Rows:
        """Add `member ≤ variable`, or for an indicator `member ≤ M × variable`."""
        varies = np.diff(derived.matrix.indptr).reshape(derived.const.shape) > 0
        needed = varies & np.isfinite(derived.const) & self.is_used[derived.columns, None]
        ceiling = derived.variable
        if derived.origin.kind == "indicator" and needed.any():
            big_m = np.where(needed, self._member_bounds(derived)[1].clip(min=0), 0)
            if not np.isfinite(big_m).all():
                raise derived.origin.rule.mistake(advice.CHANCE_NEEDS_BOUNDS, derived.origin.line)
            ceiling = ceiling * scatter_by_member(derived, big_m)
        return self._add_definition(
            derived, derived.members <= ceiling, scatter_by_member(derived, needed)
        )

    def _add_big_m_rows(self, derived: Derived, which: np.ndarray) -> list[Rows]:
        """Add `variable ≤ above × z` and `variable ≤ value + below × (1 − z)`, for a binary z."""
        origin = derived.origin
        least, most = self._member_bounds(derived)
        above = np.where(which[:, None], most.clip(min=0), 0)
        below = np.where(which[:, None], (-least).clip(min=0), 0)
        if not np.isfinite(above + below).all():
            if origin.bound == np.inf:
                raise origin.rule.mistake(
                    "positive_part needs the range of its value here. Give a bound, or bound the "
                    "variables in it.",
                    origin.line,
                )
            above = np.where(np.isfinite(above), above, origin.bound)
            below = np.where(np.isfinite(below), below, origin.bound)
            slip = f"positive_part also holds its value within ±{origin.bound:,g}."
            self._context.warnings[origin.rule].setdefault(slip, origin.line)

        switch = self._add_sign_indicators(derived, which)
        part, value = derived.variable, derived.members
        mask = scatter_by_member(derived, which[:, None])
        return [
            self._add_definition(derived, part <= switch * scatter_by_member(derived, above), mask),
            self._add_definition(
                derived, part <= value + (1 - switch) * scatter_by_member(derived, below), mask
            ),
        ]

    def _add_sign_indicators(self, derived: Derived, which: np.ndarray) -> linopy.LinearExpression:
        """Add a binary for each of these positive parts, which is 1 where its value is positive."""
        registry, position = self._registry, derived.position[which]
        parts = registry.columns()[derived.columns[which]]
        twin = np.unique(parts.tie_key, return_inverse=True)[1]
        labels = np.full(int(np.prod(shape_of(derived.indexes))), NO_VARIABLE, dtype=np.int32)
        labels[position] = registry.add_auxiliary(
            derived.origin.rule.name, derived.indexes, position, (0, 1), twin, parts.span, True
        )
        switch = type(derived.variable)(
            build_variable_data(labels, derived.indexes), registry.model
        )
        switches = replace(
            derived,
            origin=replace(derived.origin, kind="statistic", reduce=_is_positive),
            columns=registry.column_of[labels[position]],
            matrix=derived.matrix[np.flatnonzero(which)],
            const=derived.const[which],
            position=position,
            variable=switch,
        )
        self.sign_indicators.append(switches)
        return switch

    def _add_definition(
        self, derived: Derived, comparison: linopy.ConstraintBase, mask: xr.DataArray
    ) -> Rows:
        return add_rows(
            self._registry, derived.origin.rule, comparison, is_definition=True, mask=mask
        )

    def _member_bounds(self, derived: Derived) -> list[np.ndarray]:
        return _member_activity_bounds(derived, *self._column_bounds)

    @cached_property
    def _column_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """What the rules allow each column. Rows that speak of the past may yet be lifted."""
        milp = read_milp(self._registry)
        lower, upper = milp.select_rows(abs(milp.matrix) @ milp.columns.past == 0).implied_bounds()
        for derived in self._context.derived:
            if derived.origin.kind != "statistic":
                least, most = _member_activity_bounds(derived, lower, upper)
                lower[derived.columns] = derived.origin.reduce_members(least)
                upper[derived.columns] = derived.origin.reduce_members(most)
        return lower, upper


def _is_positive(members: np.ndarray) -> np.ndarray:
    return members[:, 0] > 0


def _member_activity_bounds(
    derived: Derived, lower: np.ndarray, upper: np.ndarray
) -> list[np.ndarray]:
    """On (column, member): the least and the most that it can be, within the columns' bounds."""
    matrix: sparse.csr_array = derived.matrix
    rising, row = matrix.data > 0, row_of_entry(matrix)
    ends = []
    for if_rising, if_falling in ((lower, upper), (upper, lower)):
        bound = np.where(rising, if_rising[matrix.indices], if_falling[matrix.indices])
        activity = np.bincount(row, matrix.data * bound, matrix.shape[0])
        activity = np.where(np.isfinite(derived.const).ravel(), activity, 0)
        ends.append(derived.const + activity.reshape(derived.const.shape))
    return ends

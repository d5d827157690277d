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
from debtplan.dsl.coefficients import NO_VARIABLE, shape_of, with_variables
from debtplan.dsl.context import Context
from debtplan.dsl.derived import Derived, by_member
from debtplan.dsl.matrices import read_milp, read_rows
from debtplan.dsl.milp import row_of_entry
from debtplan.dsl.rows import Rows, add_rows
from debtplan.dsl.rules import Rule

_ABOVE = "limited from above or minimised"
_WORDS = {
    "maximum": {"what": "max, abs, any or clip(min=)", "can": _ABOVE},
    "minimum": {"what": "min, all or clip(max=)", "can": "limited from below or maximised"},
}


@dataclass(frozen=True)
class _Gain:
    """The columns from whose rising a rule gains."""

    rule: Rule
    columns: np.ndarray
    is_equation: bool = False


class Definitions:
    """Knows which columns any row or cost holds, and which rules gain if they rise."""

    def __init__(self, context: Context, blocks: list[Rows], goal: Rule, cost: np.ndarray) -> None:
        self._context = context
        self._registry = context.registry
        self.used = cost != 0
        self.switches: list[Derived] = []  # the binaries that make positive parts exact
        self._gains = [_Gain(goal, np.flatnonzero(cost < 0))]
        for block in blocks if context.derived else ():
            self._note(block)

    def add(self) -> Iterator[Rows]:
        """Add the rows from the outermost variable in, since its rows push those inside it."""
        for derived in reversed(self._context.derived):
            if derived.origin.kind in ("statistic", "slack"):
                continue
            needs_upper_side = self._find_pushed_up(derived)
            blocks = [self._bound_below(derived)]
            if needs_upper_side.any():
                blocks += self._bound_above(derived, needs_upper_side)
            for block in blocks:
                self._note(block)
                yield block

    def _note(self, block: Rows) -> None:
        if block.name is None:
            return
        matrix, lower, upper = read_rows(self._registry, block.name)
        row = row_of_entry(matrix)
        known = matrix.indices < len(self.used)
        gains = np.isfinite(np.where(matrix.data > 0, lower[row], upper[row]))
        self.used[matrix.indices[known]] = True
        is_equation = bool((lower == upper).all())
        self._gains.append(_Gain(block.rule, matrix.indices[gains & known], is_equation))

    def _find_pushed_up(self, derived: Derived) -> np.ndarray:
        """Return the columns of a positive part that need an upper side. Other kinds have none."""
        origin = derived.origin
        pushed = np.zeros(len(derived.columns), dtype=bool)
        for gain in self._gains:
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
                raise rule.mistake(advice.WRONG_SIDE.format(**_WORDS[origin.kind]), line)
            elif gain.is_equation:
                slip = "what it sets equal to CVaR is only at or above it, unless pressed down."
                self._context.doubts[rule].setdefault(slip, None)
            else:
                raise rule.mistake(f"CVaR can be {_ABOVE}, but not the other way. Turn it round.")
        return pushed

    def _bound_below(self, derived: Derived) -> Rows:
        """Add `member ≤ variable`, or for an indicator `member ≤ M × variable`."""
        varies = np.diff(derived.matrix.indptr).reshape(derived.const.shape) > 0
        needed = varies & np.isfinite(derived.const) & self.used[derived.columns, None]
        ceiling = derived.variable
        if derived.origin.kind == "indicator" and needed.any():
            big_m = np.where(needed, self._member_ranges(derived)[1].clip(min=0), 0)
            if not np.isfinite(big_m).all():
                raise derived.origin.rule.mistake(advice.CHANCE_NEEDS_BOUNDS, derived.origin.line)
            ceiling = ceiling * by_member(derived, big_m)
        return self._define(derived, derived.members <= ceiling, by_member(derived, needed))

    def _bound_above(self, derived: Derived, which: np.ndarray) -> list[Rows]:
        """Add `variable ≤ above × z` and `variable ≤ value + below × (1 − z)`, for a binary z."""
        origin = derived.origin
        least, most = self._member_ranges(derived)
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
            self._context.doubts[origin.rule].setdefault(slip, origin.line)

        switch = self._add_switches(derived, which)
        part, value = derived.variable, derived.members
        mask = by_member(derived, which[:, None])
        return [
            self._define(derived, part <= switch * by_member(derived, above), mask),
            self._define(derived, part <= value + (1 - switch) * by_member(derived, below), mask),
        ]

    def _add_switches(self, derived: Derived, which: np.ndarray) -> linopy.LinearExpression:
        """Add a binary for each of these positive parts, which is 1 where its value is positive."""
        registry, position = self._registry, derived.position[which]
        parts = registry.columns()[derived.columns[which]]
        twin = np.unique(parts.twin, return_inverse=True)[1]
        labels = np.full(int(np.prod(shape_of(derived.indexes))), NO_VARIABLE, dtype=np.int32)
        labels[position] = registry.add_auxiliary(
            derived.origin.rule.name, derived.indexes, position, (0, 1), twin, parts.span, True
        )
        switch = type(derived.variable)(with_variables(labels, derived.indexes), registry.model)
        switches = replace(
            derived,
            origin=replace(derived.origin, kind="statistic", reduce=_is_positive),
            columns=registry.column_of[labels[position]],
            matrix=derived.matrix[np.flatnonzero(which)],
            const=derived.const[which],
            position=position,
            variable=switch,
        )
        self.switches.append(switches)
        return switch

    def _define(
        self, derived: Derived, comparison: linopy.ConstraintBase, mask: xr.DataArray
    ) -> Rows:
        return add_rows(self._registry, derived.origin.rule, comparison, definition=True, mask=mask)

    def _member_ranges(self, derived: Derived) -> list[np.ndarray]:
        return _activity_bounds(derived, *self._bounds)

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """What the rules allow each column. Rows that speak of the past may yet be lifted."""
        milp = read_milp(self._registry)
        lower, upper = milp.rows(abs(milp.matrix) @ milp.columns.past == 0).implied_bounds()
        for derived in self._context.derived:
            if derived.origin.kind != "statistic":
                least, most = _activity_bounds(derived, lower, upper)
                lower[derived.columns] = derived.origin.value_of(least)
                upper[derived.columns] = derived.origin.value_of(most)
        return lower, upper


def _is_positive(members: np.ndarray) -> np.ndarray:
    return members[:, 0] > 0


def _activity_bounds(derived: Derived, lower: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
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

"""The rows that hold derived helpers, once it is known which way each one is pushed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from debtplan.dsl.advice import WRONG_SIDE
from debtplan.dsl.context import Context
from debtplan.dsl.derived import Derived, largest
from debtplan.dsl.milp import Milp, row_of_entry, widened
from debtplan.dsl.rows import Rows, stacked
from debtplan.dsl.rules import Rule

_ABOVE = "limited from above or minimised"
_WORDS = {
    "maximum": {"what": "max, abs, any or clip(min=)", "can": _ABOVE},
    "minimum": {"what": "min, all or clip(max=)", "can": "limited from below or maximised"},
}


class Pressures:
    """For each column, whether any row or cost holds it, and which rules gain if it rises."""

    def __init__(self, context: Context, blocks: list[Rows], goal: Rule, cost: np.ndarray) -> None:
        self._context, self._given = context, list(blocks)
        self.used = cost != 0
        self.switches: list[Derived] = []  # the binaries that make positive parts exact
        self._lifts: list[tuple[Rule, np.ndarray, bool]] = [(goal, np.flatnonzero(cost < 0), False)]
        for block in blocks if context.derived else ():
            self._note(block)

    def _note(self, block: Rows) -> None:
        matrix = block.matrix
        row, known = row_of_entry(matrix), matrix.indices < len(self.used)
        gains = np.isfinite(np.where(matrix.data > 0, block.lower[row], block.upper[row]))
        self.used[matrix.indices[known]] = True
        equation = bool((block.lower == block.upper).all())
        self._lifts.append((block.rule, matrix.indices[gains & known], equation))

    def rows(self) -> Iterator[Rows]:
        """From the outermost helper in, since its rows push those inside it."""
        for derived in reversed(self._context.derived):
            if derived.origin.kind != "statistic":
                lifted = self._lifted(derived)
                exact = self._from_above(derived, np.flatnonzero(lifted)) if lifted.any() else []
                for block in [self._from_below(derived), *exact]:
                    self._note(block)
                    yield block

    def _lifted(self, derived: Derived) -> np.ndarray:
        """The helpers of a positive part that need an upper side too. Other kinds have none."""
        origin, lifted = derived.origin, np.zeros(len(derived.columns), dtype=bool)
        for rule, columns, equation in self._lifts:
            if not (mine := np.isin(derived.columns, columns)).any():
                continue
            if origin.kind == "positive part":
                lifted |= mine
            elif origin.kind != "risk":
                line = origin.line if rule is origin.rule else None
                raise rule.mistake(WRONG_SIDE.format(**_WORDS[origin.kind]), line)
            elif equation:
                slip = "what it sets equal to CVaR is only at or above it, unless pressed down."
                self._context.doubts[rule].setdefault(slip, None)
            else:
                raise rule.mistake(f"CVaR can be {_ABOVE}, but not the other way. Turn it round.")
        return lifted

    def _from_below(self, derived: Derived) -> Rows:
        """helper ≥ each member"""
        width, const = derived.const.shape[1], derived.const.ravel()
        needed = (np.diff(derived.matrix.indptr) > 0) & np.isfinite(const)
        rows = np.flatnonzero(needed & self.used[derived.columns].repeat(width))
        helpers = self._picking(derived.columns[rows // width])
        matrix = widened(derived.matrix[rows], helpers.shape[1]) - helpers
        return _definition(derived, rows // width, matrix, -const[rows])

    def _from_above(self, derived: Derived, which: np.ndarray) -> list[Rows]:
        """helper ≤ above × z, and helper ≤ value + below × (1 − z), for a binary z"""
        origin, ledger = derived.origin, self._context.ledger
        value, const = derived.matrix[2 * which], derived.const[which, 0]
        least, most = _reach(value, *self._bounds)
        above, below = np.maximum(const + most, 0), np.maximum(-const - least, 0)
        if not np.isfinite(above + below).all():
            if origin.bound == np.inf:
                raise origin.rule.mistake(
                    "positive_part needs the range of its value here. Give a bound, or bound the "
                    "variables in it.",
                    origin.line,
                )
            above, below = (np.where(np.isfinite(m), m, origin.bound) for m in (above, below))
            slip = f"positive_part also holds its value within ±{origin.bound:,g}."
            self._context.doubts[origin.rule].setdefault(slip, origin.line)
        twins = np.unique(ledger.columns().twin[derived.columns[which]], return_inverse=True)[1]
        nought, position = np.zeros(len(which)), derived.position[which]
        span = ledger.columns().span[derived.columns[which]]
        switches = ledger.helpers(
            origin.rule.name, derived.indexes, position, nought, twins, span, True
        )
        signs = replace(origin, kind="statistic", reduce=lambda members: members[:, 0] > 0)
        self.switches.append(
            Derived(signs, switches, value, const[:, None], derived.indexes, position)
        )
        helper, switch = self._picking(derived.columns[which]), self._picking(switches)
        value = widened(value, helper.shape[1])
        return [
            _definition(derived, which, helper - switch * above[:, None], nought),
            _definition(derived, which, helper - value + switch * below[:, None], const + below),
        ]

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """What the rules allow each column. Rows that speak of the past may yet be lifted."""
        columns = self._context.ledger.columns()
        milp = Milp(columns, np.zeros(len(columns)), *stacked(self._given, len(columns)))
        lower, upper = milp.rows(abs(milp.matrix) @ columns.past == 0).implied_bounds()
        for derived in self._context.derived:
            if derived.origin.kind != "statistic":
                lower[derived.columns], upper[derived.columns] = (
                    largest(derived.const + side.reshape(derived.const.shape))
                    for side in _reach(derived.matrix, lower, upper)
                )
        return lower, upper

    def _picking(self, columns: np.ndarray) -> sparse.csr_array:
        shape = (len(columns), self._context.ledger.count)
        return sparse.csr_array((np.ones(len(columns)), columns, np.arange(shape[0] + 1)), shape)


def _reach(matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
    rising, row = matrix.data > 0, row_of_entry(matrix)
    return [
        np.bincount(
            row,
            matrix.data * np.where(rising, a[matrix.indices], b[matrix.indices]),
            matrix.shape[0],
        )
        for a, b in ((lower, upper), (upper, lower))
    ]


def _definition(
    derived: Derived, which: np.ndarray, matrix: sparse.csr_array, upper: np.ndarray
) -> Rows:
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    return Rows(
        rule=derived.origin.rule,
        part="",
        definition=True,
        matrix=matrix,
        lower=np.full(len(upper), -np.inf),
        upper=upper,
        position=derived.position[which],
        indexes=derived.indexes,
        hollow=np.zeros(len(upper), dtype=bool),
    )

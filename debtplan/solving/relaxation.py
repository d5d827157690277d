"""The linear relaxation, solved with only the rows that it turns out to need."""

import time
from dataclasses import dataclass, field, replace

import highspy
import numpy as np
from scipy import sparse

from debtplan import interrupts
from debtplan.dsl.milp import Milp, reduce_by_row
from debtplan.solving.backends import highs
from debtplan.solving.cuts import find_indicators
from debtplan.solving.outcome import Outcome

_STATUS = highspy.HighsModelStatus
_DENSE_ROW_ENTRIES, _DENSE_ROWS_PER_ROUND = 150, 40


@dataclass(frozen=True)
class Relaxation(Outcome):
    """`rises` is the least that the value gains if a column leaves its lower bound."""

    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))
    reduced_costs: np.ndarray = field(default_factory=lambda: np.zeros(0))


class RowGenerationLp:
    """Starts with the equations, and takes in other rows as they are broken. It stays warm."""

    def __init__(self, milp: Milp, deadline: float, first: np.ndarray | None = None) -> None:
        self.milp, self._deadline = milp, deadline
        self.loaded_rows = np.flatnonzero(
            (milp.lower == milp.upper) | (False if first is None else first)
        )
        self.highs = highs.load_lp(milp.select_rows(self.loaded_rows))
        matrix = milp.matrix
        self._size = np.sqrt(reduce_by_row(matrix, matrix.data**2, np.add, 1))
        self._long = np.diff(matrix.indptr) > _DENSE_ROW_ENTRIES
        probe = np.random.default_rng(0).random(matrix.shape[1])
        self._pattern = reduce_by_row(matrix, probe[matrix.indices], np.add, 0)

    def set_column_bounds(self, column: int, lower: float, upper: float) -> None:
        self.highs.changeColBounds(column, lower, upper)

    def solve(self) -> Outcome:
        """At the deadline, the rows taken so far still give a bound."""
        bound = -np.inf
        while (left := self._deadline - time.monotonic()) > 0 and not interrupts.is_pending():
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + left)
            self.highs.run()
            status = self.highs.getModelStatus()
            if status == _STATUS.kOptimal:
                x, bound = (
                    np.array(self.highs.getSolution().col_value),
                    self.highs.getObjectiveValue(),
                )
                if not len(rows := self._select_violated_rows(x)):
                    return Outcome(x, bound)
            elif status == _STATUS.kInfeasible:
                return Outcome(bound=np.inf)
            elif not len(rows := self._select_rows_against_unboundedness()):
                return Outcome(bound=bound, unbounded=status == _STATUS.kUnbounded)
            more = self.milp.select_rows(rows)
            starts, columns = (
                each.astype(np.int32) for each in (more.matrix.indptr, more.matrix.indices)
            )
            self.highs.addRows(
                len(rows), more.lower, more.upper, len(columns), starts, columns, more.matrix.data
            )
            self.loaded_rows = np.r_[self.loaded_rows, rows]
        return Outcome(bound=bound)

    def _select_rows_against_unboundedness(self) -> np.ndarray:
        """Rows that may end a fall without limit: an even spread of the long ones, or else all."""
        waiting = np.setdiff1d(np.arange(len(self._size)), self.loaded_rows)
        long = waiting[self._long[waiting]]
        return long[:: len(long) // _DENSE_ROWS_PER_ROUND + 1] if len(long) else waiting

    def _select_violated_rows(self, x: np.ndarray) -> np.ndarray:
        """Of rows on the same columns the worst, and of long rows only a few."""
        activity = self.milp.matrix @ x
        excess = np.maximum(self.milp.lower - activity, activity - self.milp.upper)
        excess[self.loaded_rows] = 0
        rows = np.flatnonzero(excess > 1e-6)
        rows = rows[np.argsort(-excess[rows] / self._size[rows], kind="stable")]
        rows = rows[np.sort(np.unique(self._pattern[rows], return_index=True)[1])]
        return np.r_[rows[~self._long[rows]], rows[self._long[rows]][:_DENSE_ROWS_PER_ROUND]]


def solve_lp_relaxation(milp: Milp, time_limit: float) -> Relaxation:
    """A size and its switch become the shares of its least and of its most, which need no rows."""
    switch, least, most = find_indicators(milp)
    sized = np.flatnonzero((switch >= 0) & np.isfinite(most) & (least <= most))
    sized = sized[np.unique(switch[sized], return_index=True)[1]]
    on, count = switch[sized], len(milp.columns)
    rest = np.setdiff1d(np.arange(count), np.r_[sized, on])
    factors = np.r_[np.ones(len(rest) + 2 * len(on)), least[sized], most[sized]]
    back = sparse.csr_array(
        (factors, (np.r_[rest, on, on, sized, sized], np.r_[rest, on, sized, on, sized])),
        (count, count),
    )
    upper = milp.columns.upper.copy()
    upper[sized] = 1
    shares = replace(milp, cost=milp.cost @ back, matrix=milp.matrix @ back).with_bounds(
        milp.columns.lower, upper
    )
    reach = shares.activity_bounds()
    needed = np.flatnonzero((reach[0] < shares.lower - 1e-9) | (reach[1] > shares.upper + 1e-9))
    shares = shares.select_rows(needed).with_rows(
        back[on], np.full(len(on), -np.inf), np.ones(len(on))
    )
    program, results = RowGenerationLp(shares, time.monotonic() + time_limit), list[Outcome]()
    # Steepest edge: dearer steps, but far fewer where a limit on risk leaves many ties.
    program.highs.setOptionValue("simplex_dual_edge_weight_strategy", 2)
    highs.run_interruptibly(program.highs, lambda: results.append(program.solve()))
    if not results or (found := results[0]).x is None:
        return Relaxation(None, results[0].bound, results[0].unbounded) if results else Relaxation()
    solution, duals = program.highs.getSolution(), np.zeros(len(milp.lower))
    own = program.loaded_rows < len(needed)
    duals[needed[program.loaded_rows[own]]] = np.array(solution.row_dual)[own]
    rises = np.array(solution.col_dual)
    rises[sized] = rises[on] = np.minimum(rises[sized], rises[on])
    return Relaxation(back @ found.x, found.bound, duals=duals, reduced_costs=rises)

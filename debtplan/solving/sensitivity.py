"""Sensitivity analysis of a linear program: how its optimal value changes as its rows' bounds move.

A degenerate LP has many optimal duals, and the one that a solver returns may price a fall in a
bound, a rise, or neither. The one-sided derivative along a shift s of the bounds is the largest
y · s over all optimal duals y. By duality that is the value of an LP in the first-order move d:

    minimise c · d, subject to the rows and columns that are active at the optimum alone,
    with each active bound of a row replaced by its shift, and each of a column by zero.

That LP has the same matrix and costs as the first, so the dual simplex method solves it in a few
steps from the optimal basis. No step size has to be chosen.
"""

from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from debtplan.dsl.milp import Milp, reduce_by_row
from debtplan.errors import NoPlanError
from debtplan.solving.backends import highs

_STATUS = highspy.HighsModelStatus
# HiGHS's tolerances are absolute, so rows are scaled to a largest coefficient of 1, and costs to
# this. A strategy's costs are otherwise so small that a vertex short of the best passes for it.
_LARGEST_COST = 1e4
_ACTIVE_TOLERANCE = (
    1e-7  # the most slack that an active bound has, once scaled: HiGHS's primal tolerance
)
_NEGLIGIBLE_DERIVATIVE = 1e-8  # a scaled derivative that is only rounding


@dataclass(frozen=True)
class Direction:
    """The rates at which the bounds of some rows rise, and the objective's constant."""

    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: float = 0.0

    def __neg__(self) -> "Direction":
        return Direction(self.rows, -self.lower, -self.upper, -self.offset)

    def select(self, kept: np.ndarray) -> "Direction":
        """Return the direction in which only some of these rows move, given a mask of them."""
        return Direction(self.rows[kept], self.lower[kept], self.upper[kept], self.offset)


class Sensitivity:
    """The optimum of a MILP with some columns fixed and the others continuous, and its derivatives.

    Parameters
    ----------
    milp
        The problem. Rows and columns keep its numbers.
    fixed
        A mask of the columns that stay at their values in `incumbent`.
    incumbent
        A feasible point.
    time_limit
        The seconds allowed for each LP.

    Attributes
    ----------
    x, value
        The LP's optimal point, with the fixed columns put back, and its objective.
    at_lower, at_upper
        Masks of the rows that are active at each bound. A row with no free column never is.
    """

    def __init__(
        self, milp: Milp, fixed: np.ndarray, incumbent: np.ndarray, time_limit: float
    ) -> None:
        self._time_limit = time_limit
        lp = milp.fix_columns(fixed, incumbent)
        self._row_scale = reduce_by_row(lp.matrix, abs(lp.matrix.data), np.maximum, 0)
        self._cost_scale = (abs(lp.cost).max(initial=0) or 1) / _LARGEST_COST
        is_live = (self._row_scale > 0) & (np.isfinite(lp.lower) | np.isfinite(lp.upper))
        live = np.flatnonzero(is_live)
        scaled = _scale(lp.select_rows(live), self._row_scale[live], self._cost_scale)

        merged, merged_row = _merge_parallel_rows(scaled)
        self._merged_row = np.full(len(is_live), -1)
        self._merged_row[live] = merged_row
        self._highs = highs.load_lp(merged)
        free_values = self._solve()
        self.x = incumbent.copy()
        self.x[~fixed] = free_values
        self.value = milp.objective_value(self.x)

        activity = scaled.matrix @ free_values
        self.at_lower = np.zeros(len(is_live), dtype=bool)
        self.at_upper = np.zeros(len(is_live), dtype=bool)
        self.at_lower[live] = activity - scaled.lower <= _ACTIVE_TOLERANCE
        self.at_upper[live] = scaled.upper - activity <= _ACTIVE_TOLERANCE
        self._keep_active_column_bounds(lp, free_values)

    @property
    def active(self) -> np.ndarray:
        """A mask of the rows that are active at either bound."""
        return self.at_lower | self.at_upper

    def drop_inactive_bounds(self, direction: Direction) -> Direction:
        """Return a direction without its moves of inactive bounds, which have no effect."""
        lower = np.where(self.at_lower[direction.rows], direction.lower, 0.0)
        upper = np.where(self.at_upper[direction.rows], direction.upper, 0.0)
        return replace(direction, lower=lower, upper=upper).select((lower != 0) | (upper != 0))

    def derivative(self, direction: Direction) -> float:
        """Return the rate of change of the optimal value, or infinity if none is feasible."""
        direction = self.drop_inactive_bounds(direction)
        if not len(direction.rows):
            return direction.offset
        shifts = np.array([direction.lower, direction.upper]) / self._row_scale[direction.rows]
        size = abs(shifts).max()  # the derivative is proportional to it
        self._shift_active_rows(direction.rows, *(shifts / size))

        self._renew_time_limit()
        self._highs.run()
        # The optimal duals are still feasible, so this LP cannot be unbounded.
        if self._highs.getModelStatus() in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            return np.inf
        self._require_optimal()
        rate = self._highs.getObjectiveValue()
        if abs(rate) < _NEGLIGIBLE_DERIVATIVE:
            return direction.offset
        return direction.offset + float(rate * size * self._cost_scale)

    def _solve(self) -> np.ndarray:
        """Return the optimal values of the free columns."""
        if not self._highs.getNumCol():
            return np.zeros(0)
        self._renew_time_limit()
        highs.run_interruptibly(self._highs, self._highs.run)
        self._require_optimal()
        return np.array(self._highs.getSolution().col_value)

    def _renew_time_limit(self) -> None:
        """HiGHS's clock runs on from one solve to the next."""
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._time_limit)

    def _require_optimal(self) -> None:
        status = self._highs.getModelStatus()
        if status == _STATUS.kOptimal:
            return
        remedy = "Raise --time-limit." if status == _STATUS.kTimeLimit else "Please report this."
        raise NoPlanError(
            "There are no shadow prices, since HiGHS did not solve their linear programme: "
            f"{self._highs.modelStatusToString(status).lower()}. {remedy}"
        )

    def _keep_active_column_bounds(self, lp: Milp, values: np.ndarray) -> None:
        """Let each column move in any direction, except through a bound at which it lies."""
        lower = np.where(values - lp.columns.lower <= _ACTIVE_TOLERANCE, 0.0, -np.inf)
        upper = np.where(lp.columns.upper - values <= _ACTIVE_TOLERANCE, 0.0, np.inf)
        columns = np.arange(len(values), dtype=np.int32)
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def _shift_active_rows(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Set the active bounds of these rows to their shifts, and all other active ones to 0."""
        shifts = np.zeros((2, len(self._merged_row)))
        shifts[:, rows] = lower, upper
        count = self._highs.getNumRow()
        least = np.full(count, -np.inf)
        most = np.full(count, np.inf)
        np.maximum.at(least, self._merged_row[self.at_lower], shifts[0, self.at_lower])
        np.minimum.at(most, self._merged_row[self.at_upper], shifts[1, self.at_upper])
        self._highs.changeRowsBounds(count, np.arange(count, dtype=np.int32), least, most)


def _scale(lp: Milp, row_scale: np.ndarray, cost_scale: float) -> Milp:
    """Divide each row and the costs by their scales, and leave out the objective's constant."""
    matrix = sparse.csr_array(sparse.diags_array(1 / row_scale) @ lp.matrix)
    return Milp(
        lp.columns, lp.cost / cost_scale, matrix, lp.lower / row_scale, lp.upper / row_scale
    )


def _merge_parallel_rows(lp: Milp) -> tuple[Milp, np.ndarray]:
    """Merge the rows that have the same coefficients, and return each row's place in the result.

    Scenarios that share their decisions repeat most rows. Equal rows are known by their products
    with random vectors.
    """
    probes = np.random.default_rng(0).random((lp.matrix.shape[1], 2))
    _, first, place = np.unique(lp.matrix @ probes, axis=0, return_index=True, return_inverse=True)
    place = place.ravel()
    lower = np.full(len(first), -np.inf)
    upper = np.full(len(first), np.inf)
    np.maximum.at(lower, place, lp.lower)
    np.minimum.at(upper, place, lp.upper)
    return replace(lp.select_rows(first), lower=lower, upper=upper), place

"""Sensitivity analysis of a linear program: how its optimal value changes as its rows' bounds move.

A degenerate LP has many optimal duals, and the one that a solver returns may price a fall in a
bound, a rise, or neither. The one-sided derivative along a shift s of the bounds is the largest
y · s over all optimal duals y. By duality that is the value of an LP in the first-order move d:

    minimise c · d, subject to the rows and columns that are active at the optimum alone,
    with each active bound of a row replaced by its shift, and each of a column by zero.

This *directional LP* has the same matrix and costs as the first, so the dual simplex method solves
it in a few steps from the optimal basis. Unlike a finite difference, it needs no step size.

A `Direction` is such a shift: some `rows`, the rates at which their `lower` and `upper` bounds
rise, and the rate `offset` at which the objective's constant does.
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
# this. A strategy's costs are otherwise so small that a suboptimal vertex passes for optimal.
_LARGEST_COST = 1e4
# A bound is active if its slack, once scaled, is at most this, which is HiGHS's primal tolerance.
_ACTIVE_TOLERANCE = 1e-7
# A scaled derivative that is smaller than this is rounding error, and counts as zero.
_NEGLIGIBLE_DERIVATIVE = 1e-8


@dataclass(frozen=True)
class Direction:
    """How a problem changes for each unit by which some parameter rises, such as a rule's limit.

    Attributes
    ----------
    rows
        The numbers of the rows whose bounds move.
    lower, upper
        The rate at which each of those rows' lower and upper bound rises.
    offset
        The rate at which the objective's constant rises.
    """

    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: float = 0.0

    def __neg__(self) -> "Direction":
        """Return the opposite direction, in which the parameter falls."""
        return Direction(self.rows, -self.lower, -self.upper, -self.offset)

    def select(self, kept: np.ndarray) -> "Direction":
        """Return the direction in which only some of these rows move, given a mask of them."""
        return Direction(self.rows[kept], self.lower[kept], self.upper[kept], self.offset)


class Sensitivity:
    """The optimum of a MILP with some columns fixed and the others continuous, and its derivatives.

    The LP is solved once, on construction. HiGHS then holds the directional LP, and each call of
    `derivative` changes its row bounds and solves it from the last basis.

    Parameters
    ----------
    milp
        The problem. The numbers of rows and columns below are those of this MILP.
    fixed
        A mask of the columns that stay at their values in `incumbent`.
    incumbent
        A feasible point.
    time_limit
        The seconds allowed for each LP.

    Attributes
    ----------
    x, value
        The LP's optimal point, with the fixed columns put back, and its objective value.
    at_lower, at_upper
        Masks of the rows that are active at each bound. A row with no free column never is.

    Raises
    ------
    NoPlanError
        If HiGHS does not solve the LP to optimality.
    """

    def __init__(
        self, milp: Milp, fixed: np.ndarray, incumbent: np.ndarray, time_limit: float
    ) -> None:
        """Scale and solve the LP, record which rows are active, and set up the directional LP."""
        self._time_limit = time_limit
        lp = milp.fix_columns(fixed, incumbent)
        row_count = len(lp.lower)

        # Scale each row by its largest coefficient, and the costs by theirs.
        self._row_scale = reduce_by_row(lp.matrix, abs(lp.matrix.data), np.maximum, 0)
        largest_cost = abs(lp.cost).max() if lp.cost.any() else 1
        self._cost_scale = largest_cost / _LARGEST_COST
        # Only a row that has a free column and a finite bound can limit the LP.
        has_finite_bound = np.isfinite(lp.lower) | np.isfinite(lp.upper)
        kept_rows = np.flatnonzero((self._row_scale > 0) & has_finite_bound)
        scaled = _scale(lp.select_rows(kept_rows), self._row_scale[kept_rows], self._cost_scale)

        # HiGHS gets one row for each set of rows that have the same coefficients.
        merged, merged_row = _merge_parallel_rows(scaled)
        self._highs_row = np.full(row_count, -1)  # each row's number in HiGHS, or −1 if not there
        self._highs_row[kept_rows] = merged_row
        self._highs = highs.load_lp(merged)

        free_values = self._solve()
        self.x = incumbent.copy()
        self.x[~fixed] = free_values
        self.value = milp.objective_value(self.x)

        activity = scaled.matrix @ free_values
        self.at_lower = np.zeros(row_count, dtype=bool)
        self.at_upper = np.zeros(row_count, dtype=bool)
        self.at_lower[kept_rows] = activity - scaled.lower <= _ACTIVE_TOLERANCE
        self.at_upper[kept_rows] = scaled.upper - activity <= _ACTIVE_TOLERANCE
        self._set_directional_column_bounds(lp, free_values)

    @property
    def active(self) -> np.ndarray:
        """A mask of the rows that are active at either bound."""
        return self.at_lower | self.at_upper

    def drop_inactive_bounds(self, direction: Direction) -> Direction:
        """Return a direction without its moves of inactive bounds.

        Those have no first-order effect. A row that is left with no move is dropped.
        """
        lower = np.where(self.at_lower[direction.rows], direction.lower, 0.0)
        upper = np.where(self.at_upper[direction.rows], direction.upper, 0.0)
        still_moves = (lower != 0) | (upper != 0)
        return replace(direction, lower=lower, upper=upper).select(still_moves)

    def derivative(self, direction: Direction) -> float:
        """Return the one-sided derivative of the optimal value along a direction: a shadow price.

        It is the optimal value of the directional LP, plus the direction's own `offset`. It is +∞
        if any move in that direction, however small, makes the LP infeasible.
        """
        direction = self.drop_inactive_bounds(direction)
        if not len(direction.rows):
            return direction.offset

        # The derivative is proportional to the shifts, so they are normalised to suit HiGHS.
        shifts = np.array([direction.lower, direction.upper]) / self._row_scale[direction.rows]
        shift_scale = abs(shifts).max()
        lower_shift, upper_shift = shifts / shift_scale
        self._set_directional_row_bounds(direction.rows, lower_shift, upper_shift)

        self._renew_time_limit()
        self._highs.run()
        # The optimal duals are still feasible, so this LP cannot be unbounded.
        if self._highs.getModelStatus() in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            return np.inf
        self._require_optimal()

        scaled_derivative = self._highs.getObjectiveValue()
        if abs(scaled_derivative) < _NEGLIGIBLE_DERIVATIVE:
            return direction.offset
        return direction.offset + float(scaled_derivative * shift_scale * self._cost_scale)

    def _solve(self) -> np.ndarray:
        """Solve the original LP, and return the optimal values of the free columns."""
        if not self._highs.getNumCol():
            return np.zeros(0)
        self._renew_time_limit()
        highs.run_interruptibly(self._highs, self._highs.run)
        self._require_optimal()
        return np.array(self._highs.getSolution().col_value)

    def _renew_time_limit(self) -> None:
        """Give the next solve the full time limit. HiGHS's clock runs on from the last solve."""
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._time_limit)

    def _require_optimal(self) -> None:
        """Raise a NoPlanError that gives HiGHS's status, unless the last solve ended optimal."""
        status = self._highs.getModelStatus()
        if status == _STATUS.kOptimal:
            return
        remedy = "Raise --time-limit." if status == _STATUS.kTimeLimit else "Please report this."
        raise NoPlanError(
            "There are no shadow prices, since HiGHS did not solve their linear programme: "
            f"{self._highs.modelStatusToString(status).lower()}. {remedy}"
        )

    def _set_directional_column_bounds(self, lp: Milp, values: np.ndarray) -> None:
        """Give the columns in HiGHS the bounds of the directional LP, at the optimum `values`.

        `lp` is the problem without its fixed columns, and supplies the original bounds. From here
        on a column stands for its move d. That is free, except that it may not pass through a bound
        at which the column lies.
        """
        lower = np.where(values - lp.columns.lower <= _ACTIVE_TOLERANCE, 0.0, -np.inf)
        upper = np.where(lp.columns.upper - values <= _ACTIVE_TOLERANCE, 0.0, np.inf)
        columns = np.arange(len(values), dtype=np.int32)
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def _set_directional_row_bounds(
        self, rows: np.ndarray, lower_shift: np.ndarray, upper_shift: np.ndarray
    ) -> None:
        """Give the rows in HiGHS the bounds of the directional LP, for shifts of the given `rows`.

        An active bound becomes its shift, which is zero in any other row, and an inactive bound
        becomes infinite. The two shifts have one element for each of `rows`, and are already
        scaled. `_highs_row` maps a row of the MILP to its row in HiGHS, where rows with the same
        coefficients are merged into one, and the tightest of their bounds holds.
        """
        lower_by_row = np.zeros(len(self._highs_row))
        upper_by_row = np.zeros(len(self._highs_row))
        lower_by_row[rows] = lower_shift
        upper_by_row[rows] = upper_shift

        count = self._highs.getNumRow()
        lower = np.full(count, -np.inf)
        upper = np.full(count, np.inf)
        np.maximum.at(lower, self._highs_row[self.at_lower], lower_by_row[self.at_lower])
        np.minimum.at(upper, self._highs_row[self.at_upper], upper_by_row[self.at_upper])
        self._highs.changeRowsBounds(count, np.arange(count, dtype=np.int32), lower, upper)


def _scale(lp: Milp, row_scale: np.ndarray, cost_scale: float) -> Milp:
    """Return the LP with each row and the costs divided by their scales, and with no constant."""
    return Milp(
        columns=lp.columns,
        cost=lp.cost / cost_scale,
        matrix=sparse.csr_array(sparse.diags_array(1 / row_scale) @ lp.matrix),
        lower=lp.lower / row_scale,
        upper=lp.upper / row_scale,
    )


def _merge_parallel_rows(lp: Milp) -> tuple[Milp, np.ndarray]:
    """Merge the rows that have the same coefficients, keeping the tightest of their bounds.

    Scenarios that share their decisions repeat most rows. Equal rows are recognised by their
    products with two random vectors. Returns the smaller LP, and each old row's number in it.
    """
    probes = np.random.default_rng(0).random((lp.matrix.shape[1], 2))
    fingerprints = lp.matrix @ probes  # (rows, 2)
    _, first_rows, merged_row = np.unique(
        fingerprints, axis=0, return_index=True, return_inverse=True
    )
    merged_row = merged_row.ravel()  # numpy 2.0.0 gives it two dimensions
    lower = np.full(len(first_rows), -np.inf)
    upper = np.full(len(first_rows), np.inf)
    np.maximum.at(lower, merged_row, lp.lower)
    np.minimum.at(upper, merged_row, lp.upper)
    return replace(lp.select_rows(first_rows), lower=lower, upper=upper), merged_row

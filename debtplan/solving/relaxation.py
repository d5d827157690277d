"""The LP relaxation of a MILP, solved by row generation. HiGHS solves it, whatever the MIP solver.

Few of a stochastic program's inequalities bind: a CVaR has a row for each scenario, and only those
of the tail matter. So the LP starts with the equations alone, and each round adds rows that the
last solution violates (lazy constraints). Leaving rows out relaxes the LP, so the optimal value of
every round is a valid dual bound, and a solution that violates no row is optimal for the whole LP.
"""

import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from debtplan import interrupts
from debtplan.dsl.milp import Milp, reduce_by_row
from debtplan.solving.backends import highs
from debtplan.solving.cuts import find_indicators
from debtplan.solving.outcome import Outcome

_STATUS = highspy.HighsModelStatus
# A row with more entries than this is dense. Dense rows slow the simplex method, so a round adds
# only a limited number of them.
_DENSE_ROW_ENTRIES = 150
_DENSE_ROWS_PER_ROUND = 40
# A row is added to the LP if the solution violates it by more than this.
_VIOLATION_TOLERANCE = 1e-6
# A row is redundant if its activity bounds lie within its own bounds, give or take this.
_REDUNDANCY_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Relaxation(Outcome):
    """The result of an LP relaxation: `x` is its optimal point, and `bound` its optimal value.

    If the LP was not solved to optimality, `x` is None and the two arrays below are empty.

    Attributes
    ----------
    duals
        The dual of each row, of shape (rows,). It is positive where the row's lower bound binds,
        and negative where its upper bound does. A row that the LP did not need has zero.
    reduced_costs
        The reduced cost of each column, of shape (columns,). Where an integer column's is
        positive, any solution that lifts that column off its lower bound has an objective value
        of at least `bound` plus the reduced cost.
    """

    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))
    reduced_costs: np.ndarray = field(default_factory=lambda: np.zeros(0))


class RowGenerationLp:
    """The LP relaxation of a MILP, which loads an inequality only once a solution violates it.

    The LP stays in HiGHS between solves, so after a change of bounds the next solve is warm
    started from the last basis, with all the rows generated so far.

    Parameters
    ----------
    milp
        The problem, whose integrality is ignored.
    deadline
        When to stop solving, on the clock of `time.monotonic`.
    initial_rows
        A mask of inequalities to load at the start, beside the equations.

    Attributes
    ----------
    highs
        The HiGHS instance that holds the LP.
    loaded_rows
        For each row in HiGHS, its number in `milp`.
    """

    def __init__(self, milp: Milp, deadline: float, initial_rows: np.ndarray | None = None) -> None:
        """Load the equations and `initial_rows`, and prepare what ranks the other rows later."""
        self.milp = milp
        self._deadline = deadline

        is_loaded = milp.lower == milp.upper
        if initial_rows is not None:
            is_loaded |= initial_rows
        self.loaded_rows = np.flatnonzero(is_loaded)
        self.highs = highs.load_lp(milp.select_rows(self.loaded_rows))

        matrix = milp.matrix
        # `_select_violated_rows` ranks rows by their norms, and takes one for each set of columns.
        self._row_norm = np.sqrt(reduce_by_row(matrix, matrix.data**2, np.add, 1))
        self._is_dense = np.diff(matrix.indptr) > _DENSE_ROW_ENTRIES
        # Summing a random number for each column hashes the set of columns that a row has.
        column_hash = np.random.default_rng(0).random(matrix.shape[1])
        self._sparsity_hash = reduce_by_row(matrix, column_hash[matrix.indices], np.add, 0)

    def set_column_bounds(self, column: int, lower: float, upper: float) -> None:
        """Change one column's bounds in the LP. `milp` keeps the original ones."""
        self.highs.changeColBounds(column, lower, upper)

    def solve(self) -> Outcome:
        """Solve the LP, adding violated rows and solving again until there are none.

        The outcome has the optimal point and, as its bound, the optimal value, which is +∞ if the
        LP is infeasible. If the deadline or a Ctrl-C comes first, it has no point. Its bound is
        then the optimal value of the last round that finished, which is still valid.
        """
        bound = -np.inf
        while True:
            seconds_left = self._deadline - time.monotonic()
            if seconds_left <= 0 or interrupts.is_pending():
                return Outcome(bound=bound)
            # HiGHS's clock runs on from one solve to the next.
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + seconds_left)
            self.highs.run()

            status = self.highs.getModelStatus()
            if status == _STATUS.kInfeasible:
                return Outcome(bound=np.inf)
            if status == _STATUS.kOptimal:
                x = np.array(self.highs.getSolution().col_value)
                bound = self.highs.getObjectiveValue()
                new_rows = self._select_violated_rows(x)
                if not len(new_rows):
                    return Outcome(x, bound)
            else:
                new_rows = self._select_rows_against_unboundedness()
                if not len(new_rows):
                    return Outcome(bound=bound, unbounded=status == _STATUS.kUnbounded)
            self._load_rows(new_rows)

    def _load_rows(self, rows: np.ndarray) -> None:
        """Add the rows of `milp` with these numbers to the LP."""
        added = self.milp.select_rows(rows)
        starts = added.matrix.indptr.astype(np.int32)
        columns = added.matrix.indices.astype(np.int32)
        self.highs.addRows(
            len(rows), added.lower, added.upper, len(columns), starts, columns, added.matrix.data
        )
        self.loaded_rows = np.r_[self.loaded_rows, rows]

    def _select_violated_rows(self, x: np.ndarray) -> np.ndarray:
        """Return the numbers of the rows to add next, from those that the LP solution x violates.

        Rows are ranked by efficacy, which is the violation over the row's Euclidean norm. Of rows
        that have the same columns, as one rule's do in scenarios that share their decisions, only
        the best is chosen, since it often implies the rest. Of the dense rows, only the best
        `_DENSE_ROWS_PER_ROUND` are chosen.
        """
        activity = self.milp.matrix @ x
        violation = np.maximum(self.milp.lower - activity, activity - self.milp.upper)
        violation[self.loaded_rows] = 0
        rows = np.flatnonzero(violation > _VIOLATION_TOLERANCE)

        efficacy = violation[rows] / self._row_norm[rows]
        rows = rows[np.argsort(-efficacy, kind="stable")]
        _, first_of_pattern = np.unique(self._sparsity_hash[rows], return_index=True)
        rows = rows[np.sort(first_of_pattern)]

        is_dense = self._is_dense[rows]
        return np.r_[rows[~is_dense], rows[is_dense][:_DENSE_ROWS_PER_ROUND]]

    def _select_rows_against_unboundedness(self) -> np.ndarray:
        """Return the numbers of the rows to add when the LP has no optimum to test rows against.

        The LP may be unbounded only for want of rows, as a CVaR's threshold is until some of its
        scenarios' rows are loaded. So this returns an evenly spaced sample of the dense rows that
        are not yet loaded or, if no dense row is left, all the remaining rows.
        """
        unloaded = np.setdiff1d(np.arange(len(self._row_norm)), self.loaded_rows)
        dense = unloaded[self._is_dense[unloaded]]
        if not len(dense):
            return unloaded
        stride = len(dense) // _DENSE_ROWS_PER_ROUND + 1
        return dense[::stride]


class _Reformulation(NamedTuple):
    """A MILP's relaxation, with each semi-continuous pair of columns replaced by two weights."""

    lp: Milp  # its rows are the `kept_rows`, and then λ + μ ≤ 1 for each pair
    to_original: sparse.csr_array  # (columns, columns): maps a point of `lp` to one of the MILP
    kept_rows: np.ndarray  # the numbers of the MILP's rows that `lp` still needs
    size_columns: np.ndarray  # (pairs,): the column of each size n, which in `lp` holds μ
    indicator_columns: np.ndarray  # (pairs,): the column of its indicator z, which holds λ


def solve_lp_relaxation(milp: Milp, time_limit: float) -> Relaxation:
    """Solve the LP relaxation, and return its point, bound, duals and reduced costs.

    A sale is semi-continuous: its size is zero, or between two limits when its indicator is one.
    Writing the size as a combination of those limits, with weights λ and μ, removes both linking
    rows, which leaves the bound as strong and the LP much smaller. The results are in terms of
    `milp`'s own rows and columns. `time_limit` is in seconds.
    """
    reformulation = _reformulate_semi_continuous(milp)
    lp = RowGenerationLp(reformulation.lp, deadline=time.monotonic() + time_limit)
    # Steepest-edge pricing makes each iteration slower, but needs far fewer of them where a limit
    # on risk makes the LP degenerate.
    lp.highs.setOptionValue("simplex_dual_edge_weight_strategy", highs.STEEPEST_EDGE_PRICING)

    results: list[Outcome] = []  # filled by the solver's thread, unless Ctrl-C abandons it
    highs.run_interruptibly(lp.highs, lambda: results.append(lp.solve()))
    if not results:
        return Relaxation()
    outcome = results[0]
    if outcome.x is None:
        return Relaxation(bound=outcome.bound, unbounded=outcome.unbounded)

    # Map the duals back. The reformulated LP's rows are the MILP's `kept_rows` and then some new
    # ones, and HiGHS holds only the `loaded_rows` among them. Every other row's dual is zero.
    solution = lp.highs.getSolution()
    kept_rows = reformulation.kept_rows
    is_original_row = lp.loaded_rows < len(kept_rows)
    duals = np.zeros(len(milp.lower))
    duals[kept_rows[lp.loaded_rows[is_original_row]]] = np.array(solution.row_dual)[is_original_row]

    # In the LP, the columns of a size and its indicator hold the two weights. Making the sale at
    # all means λ + μ = 1, which costs at least the smaller of their reduced costs.
    sizes = reformulation.size_columns
    indicators = reformulation.indicator_columns
    reduced_costs = np.array(solution.col_dual)
    pair_reduced_costs = np.minimum(reduced_costs[sizes], reduced_costs[indicators])
    reduced_costs[sizes] = pair_reduced_costs
    reduced_costs[indicators] = pair_reduced_costs

    x = reformulation.to_original @ outcome.x
    return Relaxation(x, outcome.bound, duals=duals, reduced_costs=reduced_costs)


def _reformulate_semi_continuous(milp: Milp) -> _Reformulation:
    """Replace each size n and its indicator z, where L z ≤ n ≤ U z, by two weights λ and μ.

    Relaxed, the pair (n, z) lies in the triangle with corners (0, 0), (L, 1) and (U, 1). So

        n = L λ + U μ,    z = λ + μ,    with λ ≥ 0, μ ≥ 0 and λ + μ ≤ 1.

    The two linking rows then hold for any weights, and are dropped as redundant. The row λ + μ ≤ 1
    is added, which row generation loads only if it is violated. λ takes the column of z and μ that
    of n, so every other column keeps its number. The result has that smaller LP, and what is needed
    to map its solution back to `milp`.
    """
    # For each column n: the column of its z, or −1 if it has none, and its L and U.
    indicator, min_size, max_size = find_indicators(milp)
    sizes = np.flatnonzero((indicator >= 0) & np.isfinite(max_size) & (min_size <= max_size))
    # An indicator that several sizes share can be paired with only one of them.
    _, first_of_indicator = np.unique(indicator[sizes], return_index=True)
    sizes = sizes[first_of_indicator]
    indicators = indicator[sizes]

    # Build the substitution x = to_original · (the new columns).
    column_count = len(milp.columns)
    others = np.setdiff1d(np.arange(column_count), np.r_[sizes, indicators])
    ones = np.ones(len(sizes))
    entries = [  # original column, new column, coefficient
        (others, others, np.ones(len(others))),
        (indicators, indicators, ones),  # z = λ
        (indicators, sizes, ones),  # + μ
        (sizes, indicators, min_size[sizes]),  # n = L λ
        (sizes, sizes, max_size[sizes]),  # + U μ
    ]
    original, new, coefficient = (np.concatenate(part) for part in zip(*entries, strict=True))
    to_original = sparse.csr_array(
        (coefficient, (original, new)), shape=(column_count, column_count)
    )

    upper = milp.columns.upper.copy()
    upper[sizes] = 1
    lp = replace(milp, cost=milp.cost @ to_original, matrix=milp.matrix @ to_original)
    lp = lp.with_bounds(milp.columns.lower, upper)

    # Keep only the rows that can still be violated, and add λ + μ ≤ 1.
    min_activity, max_activity = lp.activity_bounds()
    can_fall_short = min_activity < lp.lower - _REDUNDANCY_TOLERANCE
    can_exceed = max_activity > lp.upper + _REDUNDANCY_TOLERANCE
    kept_rows = np.flatnonzero(can_fall_short | can_exceed)
    sum_of_weights = to_original[indicators]
    lp = lp.select_rows(kept_rows).with_rows(sum_of_weights, np.full(len(sizes), -np.inf), ones)
    return _Reformulation(lp, to_original, kept_rows, sizes, indicators)

"""A primal heuristic that rounds the LP relaxation down the scenario tree, by diving.

`TreeRounding` is relax-and-fix, with one step for each node of the tree, from the root down. A step
makes that node's integer columns integral. Its descendants' columns, which are its recourse, stay
continuous and are re-optimised, and the rest of the tree is fixed. So each step is a small problem.
`dive` solves it, by fractional diving with a little backtracking.

A *coupling row* joins different branches of the tree, as a limit on CVaR does. One that binds makes
rounding harder: the nodes that are rounded first can use up the limit, and leave none for the last.
So such rows start out tightened by a reserve, which is released as the leaves are rounded. A node
that still cannot satisfy them is rounded with those rows dualised (Lagrangian relaxation), and a
last pass over the leaves repairs the violation.

With the leaves laid along [0, 1] by probability, the *span* of a node, and of its columns, is the
interval that its leaves cover. So its length is the node's probability.

Nothing here gives a bound, and a point that it returns must still be checked for feasibility.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from debtplan.dsl.milp import Milp, row_spans
from debtplan.solving.backends import highs
from debtplan.solving.relaxation import Relaxation, RowGenerationLp
from debtplan.solving.scenario_decomposition import is_coupling_row

# A value within this of an integer counts as integral.
INTEGRALITY_TOLERANCE = 1e-6
# A dive gives up after reaching this many LPs that have no solution.
_MAX_DEAD_ENDS = 12
# A dive with fewer columns than this loads all its rows of two entries at the start.
_SMALL_DIVE_COLUMNS = 400

# The reserve on the coupling rows is worth this share of the target gap, at their duals.
_RESERVE_GAP_SHARE = 1 / 4
# A row's reserve takes at most this share of its range, from each side.
_MAX_RESERVE_RANGE_SHARE = 1 / 4
# A row's reserve is at most the size of its bound, divided by this.
_RESERVE_BOUND_DIVISOR = 400
# A descendant's integer column is cheap enough to serve as recourse if its reduced cost, per unit
# of its node's probability, is at most the target gap divided by this.
_CHEAP_RECOURSE_GAP_DIVISOR = 40
# While a coupling row stays violated, its multiplier grows by this factor after each node, up to
# this multiple of its dual.
_PENALTY_GROWTH = 1.1
_MAX_PENALTY_FACTOR = 4

# Solves a small MILP by branch and bound, and returns a feasible point or None.
SubMipSolver = Callable[[Milp], np.ndarray | None]


class TreeRounding:
    """The relax-and-fix heuristic on one MILP. It holds the point that is being rounded.

    A node of the scenario tree is given as its span: an array of the start and the end of the
    interval of [0, 1] that its leaves cover.

    A column is a *candidate* if it is continuous, or if the LP lifts the same decision off its
    lower bound at any node of its stage. It is *cheap* if it is continuous or has a low reduced
    cost. The coupling rows, here, are only those that are inequalities and bind in the LP.

    Parameters
    ----------
    milp
        The problem, in node form.
    relaxation
        Its LP relaxation, solved to optimality.
    target_gap
        How far above the LP bound a solution may be and still be good enough. It also scales the
        reserve on the coupling rows, and decides which columns are cheap enough to use.
    deadline
        When the dives must stop, on the clock of `time.monotonic`.
    solve_sub_mip
        The fallback for a node at which diving fails.
    """

    def __init__(
        self,
        milp: Milp,
        relaxation: Relaxation,
        target_gap: float,
        deadline: float,
        solve_sub_mip: SubMipSolver,
    ) -> None:
        """Start from the LP solution, and pick out the candidate columns and the coupling rows."""
        assert relaxation.x is not None
        self._milp = milp
        self._matrix_by_column = milp.matrix.tocsc()
        self._deadline = deadline
        self._solve_sub_mip = solve_sub_mip
        self._x = relaxation.x.copy()
        self._duals = relaxation.duals
        self._reserve_value = target_gap * _RESERVE_GAP_SHARE
        self._good_enough_value = relaxation.bound + target_gap

        # The copies of one decision at the different nodes of a stage share a `tie_key`.
        columns = milp.columns
        decisions_in_use = columns.tie_key[milp.is_in_use(relaxation.x)]
        self._is_candidate = np.isin(columns.tie_key, decisions_in_use)
        node_probability = columns.span[:, 1] - columns.span[:, 0]
        max_reduced_cost = target_gap / _CHEAP_RECOURSE_GAP_DIVISOR * node_probability
        self._is_cheap = ~columns.integer | (relaxation.reduced_costs <= max_reduced_cost)

        # Only the coupling rows that are inequalities, and that bind in the LP, get special care.
        is_binding_inequality = (self._duals != 0) & (milp.lower < milp.upper)
        is_coupling = is_coupling_row(row_spans(milp.matrix, columns.span))
        self._is_coupling = is_coupling & is_binding_inequality
        self._coupling_rows = milp.select_rows(self._is_coupling)
        # Σ yᵢ aᵢ over those rows aᵢ and their duals yᵢ, of shape (columns,).
        self._coupling_price = (self._duals * self._is_coupling) @ milp.matrix

        self._nodes, self._is_leaf = _list_nodes_from_root(columns.span)

    def round_tree(self) -> np.ndarray | None:
        """Round every node in turn, and return the integral point, or None if some node fails.

        The point may still violate a coupling row, if the pass over the leaves cannot repair it.
        """
        penalty_factor = 1.0  # the multiple of their duals at which coupling rows are dualised
        # After each node, the share of the leaves that remains to be rounded.
        remaining_shares = 1 - self._is_leaf.cumsum() / self._is_leaf.sum()
        for node, remaining_share in zip(self._nodes, remaining_shares, strict=True):
            reserve_value = self._reserve_value * remaining_share
            if not self._round_node_with_fallbacks(node, reserve_value, penalty_factor):
                return None
            if self._violates_coupling_rows():
                penalty_factor = min(_PENALTY_GROWTH * penalty_factor, _MAX_PENALTY_FACTOR)
            else:
                penalty_factor = 1.0

        if self._is_coupling.any():
            return self.polish_leaves(self._x)
        return self._x

    def polish_leaves(self, x: np.ndarray) -> np.ndarray:
        """Return the integral point x with its leaves rounded again, with no reserve held back.

        While x violates a coupling row, each leaf tries to repair that. Otherwise each leaf may
        spend the rows' slack to lower the objective, and keeps its old values if it does worse.
        The leaves go in the reverse of the order of rounding: the deepest first, and within a depth
        the likeliest. The pass ends early once the point satisfies those rows and is within the
        target gap.
        """
        self._x = x.copy()
        milp = _widen_rows_to_admit(self._milp, x)
        for leaf in self._nodes[self._is_leaf][::-1]:
            if self._violates_coupling_rows():
                self._round_node(leaf, milp, use_sub_mip=True)
                continue
            previous = self._x.copy()
            previous_value = self._milp.objective_value(previous)
            if previous_value < self._good_enough_value:
                break
            self._round_node(leaf, milp)
            if self._milp.objective_value(self._x) > previous_value:
                self._x = previous
        return self._x

    def _violates_coupling_rows(self) -> bool:
        return bool(self._coupling_rows.is_violated(self._x).any())

    def _round_node_with_fallbacks(
        self, node: np.ndarray, reserve_value: float, penalty_factor: float
    ) -> bool:
        """Round one node under ever looser coupling rows, and return whether that succeeded.

        The first attempt holds back a reserve worth `reserve_value` in the objective. The root, on
        which every leaf depends, then tries the rows as they are. The last attempt replaces them by
        a penalty, at `penalty_factor` times their duals, and may call the MIP solver.
        """
        if self._round_node(node, self._tighten_coupling_rows(reserve_value)):
            return True
        start, end = node
        is_root = end - start == 1
        if is_root and self._is_coupling.any() and self._round_node(node, self._milp):
            return True
        return self._round_node(node, self._dualise_coupling_rows(penalty_factor), use_sub_mip=True)

    def _tighten_coupling_rows(self, reserve_value: float) -> Milp:
        """Return the MILP with the binding coupling rows tightened, to keep a reserve for later.

        `reserve_value` is in units of the objective, and the rows share it equally. So each row is
        tightened by its share divided by its dual, but by no more than a small part of its range
        or of its bound.
        """
        milp = self._milp
        rows = self._is_coupling
        lower = milp.lower[rows]
        upper = milp.upper[rows]
        margin_by_value = reserve_value / (rows.sum() * abs(self._duals[rows]))
        margin_by_range = (upper - lower) * _MAX_RESERVE_RANGE_SHARE
        margin_by_bound = np.minimum(abs(lower), abs(upper)) / _RESERVE_BOUND_DIVISOR

        margin = np.zeros(len(rows))
        margin[rows] = np.minimum.reduce([margin_by_value, margin_by_range, margin_by_bound])
        return replace(milp, lower=milp.lower + margin, upper=milp.upper - margin)

    def _dualise_coupling_rows(self, penalty_factor: float) -> Milp:
        """Return the Lagrangian relaxation of the binding coupling rows, up to a constant.

        Those rows lose their bounds, and the cost becomes c − penalty_factor · Σ yᵢ aᵢ, where aᵢ
        is such a row and yᵢ is its dual in the LP relaxation.
        """
        milp = self._milp
        return replace(
            milp,
            cost=milp.cost - penalty_factor * self._coupling_price,
            lower=np.where(self._is_coupling, -np.inf, milp.lower),
            upper=np.where(self._is_coupling, np.inf, milp.upper),
        )

    def _round_node(self, node: np.ndarray, milp: Milp, *, use_sub_mip: bool = False) -> bool:
        """Make one node's integer columns integral in the current point, and return whether it did.

        Only a few columns of the node's subtree may move: the node's own candidates, its
        descendants' cheap candidates, and any column that is already off its lower bound. On
        failure the point is left as it was.

        Parameters
        ----------
        node
            The node's span.
        milp
            The problem to round under: the original, or one with its coupling rows changed.
        use_sub_mip
            Whether to fall back on the MIP solver if the dive fails, first with the same columns
            free, and then with the whole subtree free.
        """
        x = self._x
        columns = milp.columns
        start, end = node
        in_subtree = (start <= columns.span[:, 0]) & (columns.span[:, 1] <= end)
        must_be_integral = (columns.span == node).all(axis=1) & columns.integer

        # The subproblem has the rows that touch the subtree, and only this node's integrality.
        row_of_subtree_entry = self._matrix_by_column[:, in_subtree].indices
        rows = np.flatnonzero(np.bincount(row_of_subtree_entry, minlength=len(milp.lower)))
        subproblem = replace(
            milp.select_rows(rows), columns=replace(columns, integer=must_be_integral)
        )
        is_promising = self._is_candidate & (must_be_integral | self._is_cheap)
        is_free = in_subtree & (is_promising | (x != columns.lower))

        values = None  # of the free columns, once some attempt has succeeded
        # `use_sub_mip` with no coupling rows means that this very dive has just failed, so skip it.
        if self._is_coupling.any() or not use_sub_mip:
            binds_in_lp = self._duals[rows] != 0
            values = dive(subproblem.fix_columns(~is_free, x), self._deadline, binds_in_lp)
        if values is None and use_sub_mip:
            values = self._solve_sub_mip(subproblem.fix_columns(~is_free, x))
        if values is None and use_sub_mip:
            is_free = in_subtree
            values = self._solve_sub_mip(subproblem.fix_columns(~is_free, x))

        if values is None:
            return False
        x[is_free] = values
        return True


def _list_nodes_from_root(span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the tree's nodes in the order in which they are rounded, and a mask of the leaves.

    `span` has shape (columns, 2). Each distinct span is a node, and the nodes are returned as their
    spans, of shape (nodes, 2). They are ordered by depth, and within a depth the likeliest is last.
    """
    nodes = np.unique(span, axis=0)
    start, end = nodes.T
    # contains[i, j] is whether node j is node i or one of its descendants.
    contains = (start[:, None] <= start) & (end <= end[:, None])
    depth = contains.sum(axis=0)
    is_leaf = contains.sum(axis=1) == 1
    probability = end - start
    order = np.lexsort([probability, depth])  # the last key is the primary one
    return nodes[order], is_leaf[order]


def _widen_rows_to_admit(milp: Milp, x: np.ndarray) -> Milp:
    """Return the MILP with each row that x satisfies within tolerance widened to hold exactly.

    debtplan's feasibility tolerance is looser than HiGHS's, which could otherwise find a point
    infeasible that debtplan has accepted. Rows that x truly violates keep their bounds.
    """
    activity = np.where(milp.is_violated(x), np.nan, milp.matrix @ x)  # fmin and fmax skip NaN
    return replace(milp, lower=np.fmin(milp.lower, activity), upper=np.fmax(milp.upper, activity))


def dive(milp: Milp, deadline: float, initial_rows: np.ndarray) -> np.ndarray | None:
    """Find an integer point by fractional diving: round one column, solve the LP, and repeat.

    Parameters
    ----------
    milp
        The problem.
    deadline
        When to give up, on the clock of `time.monotonic`.
    initial_rows
        A mask of the rows that are expected to bind, which the LP loads at the start. It generates
        the other inequalities as they are violated.

    Returns
    -------
    numpy.ndarray or None
        A feasible point, or None if the dive failed, which does not prove that there is none.
    """
    if len(milp.columns) < _SMALL_DIVE_COLUMNS:
        # The rows that link a size to its indicator have two entries, and would soon be generated.
        initial_rows = initial_rows | (np.diff(milp.matrix.indptr) == 2)
    lp = RowGenerationLp(milp, deadline, initial_rows)

    results: list[np.ndarray | None] = []  # filled by the solver's thread, unless it is abandoned
    highs.run_interruptibly(lp.highs, lambda: results.append(_dive_depth_first(lp)))
    return results[0] if results else None


class _Bounds(NamedTuple):
    """The bounds of one column."""

    lower: float
    upper: float


@dataclass
class _Branch:
    """One branching on the dive's current path, with what is needed to backtrack over it."""

    column: int
    parent_bounds: _Bounds  # the column's bounds before it was branched on
    untried_bounds: _Bounds | None  # those of the other child, or None once it has been entered


def _dive_depth_first(lp: RowGenerationLp) -> np.ndarray | None:
    """Branch depth first until the LP's solution is integral, and return that solution.

    At a dead end, where the LP has no solution, the search backtracks to the latest branching that
    has an untried child. It returns None if there is no such child, or after too many dead ends.
    `lp` is the relaxation of `lp.milp`, kept in HiGHS so that each solve is warm started.
    """
    columns = lp.milp.columns
    lower = columns.lower.copy()
    upper = columns.upper.copy()
    path: list[_Branch] = []

    def set_bounds(column: int, bounds: _Bounds) -> None:
        """Change a column's bounds in the LP, and in the dive's own record of them."""
        lower[column] = bounds.lower
        upper[column] = bounds.upper
        lp.set_column_bounds(column, bounds.lower, bounds.upper)

    for _ in range(_MAX_DEAD_ENDS):
        while (x := lp.solve().x) is not None:
            # Without this, a column that HiGHS leaves just past its bound is branched on for ever.
            x = x.clip(lower, upper)
            choice = _choose_branching(lp.milp, x)
            if choice is None:
                return np.where(columns.integer, np.round(x), x)

            column, rounds_up = choice
            parent = _Bounds(lower[column], upper[column])
            down = _Bounds(parent.lower, np.floor(x[column]))
            up = _Bounds(np.ceil(x[column]), parent.upper)
            path.append(_Branch(column, parent, untried_bounds=down if rounds_up else up))
            set_bounds(column, up if rounds_up else down)

        # Undo the branchings whose children have both failed, and enter the next untried child.
        while path and path[-1].untried_bounds is None:
            exhausted = path.pop()
            set_bounds(exhausted.column, exhausted.parent_bounds)
        if not path:
            return None
        branch = path[-1]
        assert branch.untried_bounds is not None
        set_bounds(branch.column, branch.untried_bounds)
        branch.untried_bounds = None
    return None


def _choose_branching(milp: Milp, x: np.ndarray) -> tuple[int, bool] | None:
    """Return the column to branch on and whether to round it up first, or None if x is integral.

    Binaries come first: the fractional one with the largest value in the LP solution x is rounded
    up. After them, the general integer that is nearest to integral goes to its nearest integer.
    """
    fraction = x % 1
    fractionality = np.minimum(fraction, 1 - fraction)
    candidates = np.flatnonzero(milp.columns.integer & (fractionality > INTEGRALITY_TOLERANCE))
    if not len(candidates):
        return None

    binaries = candidates[milp.columns.upper[candidates] <= 1]
    if len(binaries):
        return int(binaries[fraction[binaries].argmax()]), True
    column = int(candidates[fractionality[candidates].argmin()])
    return column, bool(fraction[column] > 0.5)

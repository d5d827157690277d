"""One block of a decomposed MILP: its incumbent, its dual bound, and the solves that improve them.

`search.py` splits a MILP into blocks that can be solved apart. A block keeps two invariants, so
that the search can stop at any moment with a true gap.

- Its incumbent is feasible for the block, since `update_incumbent` checks every candidate.
- Its dual bound is valid. That comes only from the LP relaxation, from scenario decomposition, or
  from branch and bound on the whole block. A sub-MIP is a restriction, so its bound is never used.

The primal heuristics are in `heuristics.py`. Every step takes a `target_gap`: the absolute gap, in
units of the objective, that this block may leave. Tolerances are set as shares of it.

The MILP is a stochastic program on a scenario tree. A column is a *decision*, or else *auxiliary*,
as a CVaR's threshold is. Its *span* is the part of [0, 1] that its node's leaves cover, when all
the leaves are laid along that interval by probability. A *coupling row* has columns that lie on no
single leaf's path, as a limit on CVaR has. A *quick* request accepts the heuristics' incumbent on a
large block, whatever gap that leaves. `Milp.fix_columns` removes the columns that it fixes.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from debtplan import interrupts
from debtplan.dsl.milp import Milp, row_spans, rows_involving
from debtplan.solving import solvers
from debtplan.solving.outcome import Outcome, Request
from debtplan.solving.relaxation import Relaxation, solve_lp_relaxation
from debtplan.solving.scenario_decomposition import count_leaves, decompose_by_leaf, is_coupling_row

# A MILP with at most this many columns is small enough for branch and bound to be quick.
SMALL_MILP_COLUMNS = 1000
# A limit on risk is very tight if its dual, the cost of a unit less of risk, is at least this. A
# limit on CVaR above the mean, with dual y, makes the Lagrangian (1 − y) · mean + y · CVaR. So as y
# nears one, the expected cost all but drops out of it.
HIGH_RISK_DUAL = 0.8

# Limits on branch-and-bound nodes.
_SUB_MIP_NODE_LIMIT = 30  # for a heuristic's sub-MIP
_LEAF_NODE_LIMIT = 200  # for one leaf of the scenario decomposition
_QUICK_NODE_LIMIT = 1000  # for a whole block that has an incumbent, if the request is quick

# The share of the remaining time that one solve of each kind may take.
_RELAXATION_TIME_SHARE = 1 / 2
_SUB_MIP_TIME_SHARE = 1 / 4
_LEAF_TIME_SHARE = 1 / 4
_BRIEF_SOLVE_TIME_SHARE = 1 / 8

# A sub-MIP is solved to the target gap divided by this, since the restriction itself loses some.
_SUB_MIP_GAP_DIVISOR = 3
# The leaves' gaps, weighted by probability, add up to the target gap divided by this.
_LEAF_GAP_DIVISOR = 4
# A solver is asked for this share of a gap, so that rounding does not leave it just outside.
_GAP_SAFETY_FACTOR = 0.99
# No target gap is turned into a looser relative gap than this.
_MAX_RELATIVE_GAP = 0.5

# With more leaves than this, each adds too little to the Lagrangian bound to be worth a solve.
_MAX_LEAVES = 100
# How far outside a column's bounds an incumbent may lie.
_COLUMN_BOUND_TOLERANCE = 1e-9
# Reduced-cost fixing allows for an error in the LP of this share of the objective value.
_FIXING_TOLERANCE = 1e-6


@dataclass(eq=False)
class Block:
    """The subproblem on some of a MILP's columns, and the best that is known about it so far.

    Attributes
    ----------
    members
        A mask of the block's columns among those of the whole MILP.
    milp
        The subproblem, with its cuts. Every point below has one value for each of its columns.
    request
        The solver and the options of the whole search.
    deadline
        When the whole search must stop, on the clock of `time.monotonic`.
    incumbent
        The best feasible point found, or None.
    bound
        The best dual bound proven. It is +∞ if the block is infeasible.
    unbounded
        Whether the solver has found the subproblem to be unbounded.
    steps_tried
        The heuristics and bounding steps that have had their one turn on this block.
    relaxation
        The result of the LP relaxation.
    on_change
        Called with the objective value and the dual bound as they improve, to report progress.
    risk_dual
        The largest absolute dual of a limit on risk in the LP relaxation, or zero if none binds.
    integrality_gap_estimate
        How far the best static policy found (one that decides alike in every scenario) lies above
        its own LP bound. It estimates how much of the block's gap is due to integrality, which no
        better incumbent could close.
    """

    members: np.ndarray
    milp: Milp
    request: Request
    deadline: float
    incumbent: np.ndarray | None = None
    bound: float = -np.inf
    unbounded: bool = False
    steps_tried: set[object] = field(default_factory=set)
    relaxation: Relaxation = field(default_factory=Relaxation)
    on_change: Callable[[float, float], None] = lambda value, bound: None
    risk_dual: float = 0.0
    integrality_gap_estimate: float = 0.0

    @property
    def value(self) -> float:
        """The incumbent's objective value, or +∞ if there is no incumbent."""
        return np.inf if self.incumbent is None else self.milp.objective_value(self.incumbent)

    @property
    def gap(self) -> float:
        """The absolute gap between the incumbent and the dual bound, or +∞ with no incumbent."""
        return np.inf if self.incumbent is None else max(self.value - self.bound, 0.0)

    @property
    def time_left(self) -> float:
        """The seconds until the deadline, or zero once Ctrl-C has been pressed."""
        return 0.0 if interrupts.is_pending() else self.deadline - time.monotonic()

    @property
    def has_weak_bound(self) -> bool:
        """Whether most of the gap seems due to a weak dual bound, and not to a poor incumbent."""
        return self.integrality_gap_estimate > self.gap / 2

    @property
    def is_small(self) -> bool:
        """Whether the block has so few columns that branch and bound on all of it is quick."""
        return len(self.milp.columns) <= SMALL_MILP_COLUMNS

    @property
    def is_large_and_risk_coupled(self) -> bool:
        """Whether the block is not small, and a measure of risk couples its leaves.

        Most sub-MIPs of such a block are as slow as the whole, so rounding the LP pays better.
        """
        return self._is_risk_active and not self.is_small

    @property
    def is_quick_with_incumbent(self) -> bool:
        """Whether the request is quick and there is an incumbent, so slow steps may be skipped."""
        return self.request.quick and self.incumbent is not None

    @property
    def needs_full_solve(self) -> bool:
        """Whether branch and bound should run on the block, if the heuristics leave too much gap.

        A quick request settles for the heuristics' incumbent, unless the block is small.
        """
        return self.gap > 0 and (self.is_small or not self.is_quick_with_incumbent)

    @property
    def _is_risk_active(self) -> bool:
        """Whether a measure of risk couples the leaves: as a binding limit, or in the objective.

        A CVaR in the objective is recognised by a cost on its threshold, which is an auxiliary
        column that all the leaves share and that has no lower bound.
        """
        columns = self.milp.columns
        is_at_root = (columns.span == [0, 1]).all(axis=1)
        is_threshold = ~columns.decision & is_at_root & (columns.lower == -np.inf)
        return self.risk_dual > 0 or bool(self.milp.cost[is_threshold].any())

    def update_incumbent(self, x: np.ndarray | None) -> None:
        """Make the integral point x the incumbent, if it is feasible and strictly better.

        x may be None, which is what a heuristic that has failed returns.
        """
        if x is None:
            return
        if self.milp.objective_value(x) < self.value and _is_feasible(self.milp, x):
            self.incumbent = x
            self.on_change(self.value, self.bound)

    def load_warm_start(self, x: np.ndarray) -> None:
        """Take a solution of a related problem as the first incumbent, repairing it if need be.

        Its decisions may be feasible here although its auxiliary columns do not fit. So if x is
        infeasible, the decisions are fixed, and a sub-MIP finds new values for the other columns.
        """
        self.update_incumbent(x)
        is_decision = self.milp.columns.decision
        if self.incumbent is None and not is_decision.all():
            repaired = self.solve_sub_mip(self.milp, fixed=is_decision, values=x, target_gap=0.0)
            self.update_incumbent(repaired)

    def solve_relaxation(self) -> None:
        """Solve the LP relaxation, for a first dual bound and for the duals that guide the rest."""
        if self.time_left <= 0:
            return
        self.relaxation = solve_lp_relaxation(self.milp, self.time_left * _RELAXATION_TIME_SHARE)
        self.bound = max(self.bound, self.relaxation.bound)
        if self.relaxation.x is not None:
            self.risk_dual = _find_largest_risk_dual(self.milp, self.relaxation.duals)

    def try_lagrangian_bound(self, target_gap: float) -> None:
        """Raise the dual bound by scenario decomposition, where the LP bound is too weak.

        The bound is a constant plus Σ pₛ zₛ, where pₛ is the probability of leaf s and zₛ is any
        dual bound of its subproblem (see `scenario_decomposition.py`). Every zₛ starts as the
        leaf's LP bound. The leaves are then solved as MIPs, likeliest first, and each raises its
        own term. So the sum is valid after every leaf, and the work stops once the block's gap is
        within `target_gap`.

        Nothing is done without an incumbent and LP duals, if the tree has one leaf or very many,
        or if a measure of risk couples the leaves.
        """
        incumbent = self.incumbent
        if self.relaxation.x is None or incumbent is None:
            return
        if not 1 < count_leaves(self.milp) <= _MAX_LEAVES or self._is_risk_active:
            return

        constant, unsorted_leaves = decompose_by_leaf(self.milp, self.relaxation.duals)
        leaves = sorted(unsorted_leaves, key=lambda leaf: -leaf.probability)
        lp_bounds = [solve_lp_relaxation(leaf.milp, self.time_left).bound for leaf in leaves]
        lagrangian_bound = constant + sum(
            leaf.probability * lp_bound for leaf, lp_bound in zip(leaves, lp_bounds, strict=True)
        )

        # An unlikely leaf may be solved loosely: its gap is proportional to 1 / √pₛ. Dividing by
        # Σ √pₛ makes the gaps, weighted by probability, add up to their share of the target.
        gap_divisor = _LEAF_GAP_DIVISOR * sum(np.sqrt(leaf.probability) for leaf in leaves)
        for leaf, lp_bound in zip(leaves, lp_bounds, strict=True):
            if self.gap <= target_gap or not np.isfinite(lagrangian_bound):
                return
            leaf_gap = target_gap / (gap_divisor * np.sqrt(leaf.probability))
            mip_bound = self._bound_leaf(leaf.milp, incumbent[leaf.is_on_path], leaf_gap)
            lagrangian_bound += leaf.probability * max(mip_bound - lp_bound, 0)
            self._raise_bound(lagrangian_bound)
            self.on_change(self.value, self.bound)

    def _bound_leaf(self, leaf: Milp, start: np.ndarray, target_gap: float) -> float:
        """Return a dual bound of one leaf's subproblem, from a short branch and bound.

        `start` is the incumbent on the leaf's path. It is feasible for the leaf, so it is a warm
        start, and its cost is a ceiling on any bound that the solver reports. The solver may stop
        at the absolute gap `target_gap`.
        """
        request = self._make_request(target_gap, _LEAF_TIME_SHARE)
        request = replace(request, node_limit=_LEAF_NODE_LIMIT, bound_only=True)
        outcome = solvers.solve(leaf, request, start)
        return min(outcome.bound, leaf.objective_value(start))

    def try_brief_solve(self, target_gap: float) -> None:
        """Run branch and bound on the whole block, for a small share of the remaining time."""
        self.solve(target_gap, _BRIEF_SOLVE_TIME_SHARE)

    def solve(self, target_gap: float, time_share: float) -> None:
        """Run the solver's branch and bound on the block, and update the incumbent and the bound.

        The solver is warm started from the incumbent, and does not see the columns that
        reduced-cost fixing rules out. Its bound still holds for the whole block once it is capped
        at the incumbent's value, because every solution that was ruled out is worse than that.

        Parameters
        ----------
        target_gap
            The absolute gap at which the solver may stop.
        time_share
            The share of the remaining time that it may take.
        """
        fixed = self._fix_by_reduced_cost()
        lower = self.milp.columns.lower

        def report_incumbent(found: Outcome) -> None:
            """Report progress when the solver finds a point, before its run has ended."""
            x = _restore_fixed_columns(fixed, lower, found.x)
            if x is not None:
                value = min(self.milp.objective_value(x), self.value)
                self.on_change(value, max(found.bound, self.bound))

        request = self._make_request(target_gap, time_share)
        request = replace(request, on_incumbent=report_incumbent if request.on_progress else None)
        if self.is_quick_with_incumbent:
            request = replace(request, node_limit=_QUICK_NODE_LIMIT)
        start = None if self.incumbent is None else self.incumbent[~fixed]

        outcome = solvers.solve(self.milp.fix_columns(fixed, lower), request, start)
        self.update_incumbent(_restore_fixed_columns(fixed, lower, outcome.x))
        self.unbounded = outcome.unbounded
        # The incumbent is a feasible point, so "infeasible" is then only the solver's tolerances.
        is_contradicted = outcome.infeasible and self.incumbent is not None
        if not is_contradicted:
            self._raise_bound(outcome.bound)

    def _fix_by_reduced_cost(self) -> np.ndarray:
        """Return a mask of the integer columns that reduced-cost fixing puts at their lower bounds.

        Lifting such a column by one raises the objective above the LP bound by at least its reduced
        cost. If that passes the incumbent's value, no better solution uses the column. Only columns
        that the incumbent has at their lower bounds are fixed, so that it remains a warm start.
        """
        columns = self.milp.columns
        if self.incumbent is None or self.relaxation.x is None:
            return np.zeros(len(columns), dtype=bool)
        threshold = self.value - self.relaxation.bound + _FIXING_TOLERANCE * abs(self.value)
        is_too_expensive = self.relaxation.reduced_costs > threshold
        return is_too_expensive & columns.integer & (self.incumbent == columns.lower)

    def _raise_bound(self, bound: float) -> None:
        """Adopt a dual bound if it is better, but never let it pass the incumbent's value."""
        self.bound = max(self.bound, min(bound, self.value))

    def solve_sub_mip(
        self,
        milp: Milp,
        fixed: np.ndarray,
        values: np.ndarray,
        target_gap: float,
        start: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """Fix some columns, and run a short branch and bound on the rest to find a feasible point.

        This does not change the block. The sub-MIP's bound is discarded, since it holds only for
        the restriction.

        Parameters
        ----------
        milp
            The block's own MILP, or one derived from it. The three arrays are on its columns.
        fixed
            A mask of the columns to fix.
        values
            The values at which they are fixed. Those of the free columns are ignored.
        target_gap
            The absolute gap that the block may leave. The sub-MIP is solved to a part of it.
        start
            A warm start, if there is one.

        Returns
        -------
        numpy.ndarray or None
            A point of `milp`, with the fixed columns included, or None if none was found.
        """
        request = self._make_request(target_gap / _SUB_MIP_GAP_DIVISOR, _SUB_MIP_TIME_SHARE)
        request = replace(request, node_limit=_SUB_MIP_NODE_LIMIT)
        free_start = None if start is None else start[~fixed]
        outcome = solvers.solve(milp.fix_columns(fixed, values), request, free_start)
        return _restore_fixed_columns(fixed, values, outcome.x)

    def _make_request(self, target_gap: float, time_share: float) -> Request:
        """Return a request to solve to an absolute `target_gap`, in a share of the remaining time.

        Not every solver takes an absolute gap, so it is also stated as a relative one. That needs
        the size of the objective: the incumbent's value or, failing that, the dual bound. If
        neither is known, or the target is infinite, the search's own relative gap is used.
        """
        magnitude = abs(self.bound if self.incumbent is None else self.value)
        if np.isfinite(target_gap) and 0 < magnitude < np.inf:
            absolute_gap = _GAP_SAFETY_FACTOR * target_gap
            relative_gap = min(absolute_gap / (magnitude + target_gap), _MAX_RELATIVE_GAP)
        else:
            absolute_gap = 0.0
            relative_gap = _GAP_SAFETY_FACTOR * self.request.relative_gap
        return replace(
            self.request,
            relative_gap=relative_gap,
            absolute_gap=absolute_gap,
            time_limit=self.time_left * time_share,
        )


def _is_feasible(milp: Milp, x: np.ndarray) -> bool:
    """Return whether x satisfies every column bound and every row. Integrality is not checked."""
    if milp.is_out_of_bounds(x, _COLUMN_BOUND_TOLERANCE).any():
        return False
    return not milp.is_violated(x).any()


def _find_largest_risk_dual(milp: Milp, duals: np.ndarray) -> float:
    """Return the largest absolute dual among the limits on risk, or zero if none binds.

    A limit on risk is recognised by its shape: it is a coupling row that has an auxiliary column,
    as a limit on CVaR has the excess of each scenario. `duals` are those of the LP relaxation, of
    shape (rows,). The result says how tight the limit is, which decides the heuristics to use.
    """
    is_binding = duals != 0
    binding_rows = milp.matrix[is_binding]
    is_coupling = is_coupling_row(row_spans(binding_rows, milp.columns.span))
    has_auxiliary = rows_involving(binding_rows, ~milp.columns.decision)
    risk_duals = duals[is_binding][is_coupling & has_auxiliary]
    return float(abs(risk_duals).max(initial=0))


def _restore_fixed_columns(
    fixed: np.ndarray, values: np.ndarray, free_values: np.ndarray | None
) -> np.ndarray | None:
    """Return the full point: `values` in the `fixed` columns, and `free_values` in the others.

    `free_values` is the solution of the problem without the fixed columns. If that is None,
    because the solver found none, so is the result.
    """
    if free_values is None:
        return None
    x = values.copy()
    x[~fixed] = free_values
    return x

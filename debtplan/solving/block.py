"""One part of a MILP: its bound, the restrictions that give it plans, and its full solve."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from debtplan import interrupts
from debtplan.dsl.milp import Milp, row_spans
from debtplan.solving import solvers
from debtplan.solving.cuts import add_cuts
from debtplan.solving.diving import TreeRounding
from debtplan.solving.outcome import Outcome, Request
from debtplan.solving.relaxation import Relaxation, solve_lp_relaxation
from debtplan.solving.scenario_decomposition import decompose_by_leaf

_SUB_MIP_NODE_LIMIT = 30
_LEAF_NODE_LIMIT = 200
_MAX_LEAVES = 100  # beyond which each adds too little for the cost of a solve
_QUICK_NODE_LIMIT = 1000
SMALL_MILP_COLUMNS = 1000  # columns
HIGH_RISK_DUAL = 0.8  # cost for each unit of a limit on risk


@dataclass(eq=False)
class Block:
    """Some of the columns, with the best that is known about them."""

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
    risk_dual: float = 0.0  # the dearest dual of a row of helpers that spans the tree's leaves
    integrality_gap_estimate: float = (
        0.0  # what whole numbers added to the relaxation, with one fixed decision
    )

    @property
    def value(self) -> float:
        return np.inf if self.incumbent is None else self.milp.objective_value(self.incumbent)

    @property
    def gap(self) -> float:
        return np.inf if self.incumbent is None else max(self.value - self.bound, 0.0)

    @property
    def time_left(self) -> float:
        return 0.0 if interrupts.is_pending() else self.deadline - time.monotonic()

    @property
    def has_weak_bound(self) -> bool:
        """Whether the gap seems to lie in the bound, and not in the plan."""
        return self.integrality_gap_estimate > self.gap / 2

    @property
    def is_small(self) -> bool:
        return len(self.milp.columns) <= SMALL_MILP_COLUMNS

    @property
    def needs_full_solve(self) -> bool:
        content = self.request.quick and self.incumbent is not None
        return self.gap > 0 and (self.is_small or not content)

    def update_incumbent(self, x: np.ndarray | None) -> None:
        if x is not None and self.milp.objective_value(x) < self.value:
            columns = self.milp.columns
            within = ((columns.lower - 1e-9 <= x) & (x <= columns.upper + 1e-9)).all()
            if within and not self.milp.is_violated(x).any():
                self.incumbent = x
                self.on_change(self.value, self.bound)

    def load_warm_start(self, x: np.ndarray) -> None:
        """Take a point from another problem, whose helpers may need setting afresh for this one."""
        self.update_incumbent(x)
        held = self.milp.columns.decision
        if self.incumbent is None and not held.all():
            self.update_incumbent(self._solve_sub_mip(self.milp, held, x, 0.0))

    def solve_relaxation(self) -> None:
        if self.time_left > 0:
            self.relaxation = solve_lp_relaxation(self.milp, self.time_left / 2)
            self.bound = max(self.bound, self.relaxation.bound)
            if self.relaxation.x is not None:
                self.risk_dual = _largest_risk_dual(self.milp, self.relaxation.duals)

    def try_static_policy(self, slack: float) -> None:
        """One decision for all scenarios."""
        tied, place = self.milp.tie_nodes()
        tied = add_cuts(tied.merge_to_worst_case())
        loose, lowest = solve_lp_relaxation(tied, self.time_left), tied.columns.lower
        if loose.x is None or (
            self.is_large_and_risk_coupled and loose.bound > self.bound + slack / 2
        ):
            return
        used = tied.is_in_use(loose.x) | (np.bincount(place, self._relaxation_support()) > 0)
        found = None
        near = used | (loose.reduced_costs < slack / 4)
        for free in [used, near] if (near != used).any() else [used]:
            if found is None or tied.objective_value(found) > loose.bound + slack / 2:
                wider = self._solve_sub_mip(tied, ~free, lowest, slack, found)
                found = found if wider is None else wider
        if found is None and not self.is_large_and_risk_coupled:
            found = self._solve_sub_mip(tied, np.zeros_like(used), lowest, slack)
        if found is not None:
            self.integrality_gap_estimate = tied.objective_value(found) - loose.bound
            self.update_incumbent(found[place])

    def try_rounding_relaxation(self, slack: float) -> None:
        """Round the relaxation node by node, or all at once where that suits it better."""
        if (x := self.relaxation.x) is None or self.has_weak_bound:
            return
        if self.risk_dual < HIGH_RISK_DUAL:
            self.update_incumbent(self._make_tree_rounding(slack).round_tree())
        else:
            # The limit has all but cancelled the cost, which then cannot guide a node.
            whole = self._is_binary & (abs(x - np.round(x)) < 1e-6)
            self.update_incumbent(self._solve_sub_mip(self.milp, whole, np.round(x), slack))

    def try_polishing_leaves(self, slack: float) -> None:
        """Let each leaf of the plan spend what is left of a limit on risk."""
        if self.incumbent is not None and self.relaxation.x is not None:
            self.update_incumbent(self._make_tree_rounding(slack).polish_leaves(self.incumbent))

    def _make_tree_rounding(self, slack: float) -> TreeRounding:
        def solve(part: Milp) -> np.ndarray | None:
            columns = part.columns
            return self._solve_sub_mip(
                part, np.zeros(len(columns), bool), columns.lower, slack / 10
            )

        deadline = time.monotonic() + self.time_left / 2
        return TreeRounding(self.milp, self.relaxation, slack, deadline, solve)

    def try_lagrangian_bound(self, slack: float) -> None:
        """A better bound, where whole numbers cost more than the relaxation can see."""
        branches = 1 < len(np.unique(self.milp.columns.span)) - 1 <= _MAX_LEAVES
        if (
            self.relaxation.x is None
            or self.incumbent is None
            or not branches
            or self._is_risk_active
        ):
            return
        total, each = decompose_by_leaf(self.milp, self.relaxation.duals)
        parts = sorted(each, key=lambda part: -part[0])
        loose = [solve_lp_relaxation(leaf, self.time_left).bound for _, leaf, _ in parts]
        total += sum(chance * bound for (chance, _, _), bound in zip(parts, loose, strict=True))
        spread = sum(np.sqrt(chance) for chance, _, _ in parts)
        for (chance, leaf, own), before in zip(parts, loose, strict=True):
            if self.gap <= slack or not np.isfinite(total):
                return
            # An unlikely leaf may be solved loosely.
            asked = self._make_request(slack / (4 * spread * np.sqrt(chance)), 1 / 4)
            found = solvers.solve(
                leaf,
                replace(asked, node_limit=_LEAF_NODE_LIMIT, bound_only=True),
                self.incumbent[own],
            )
            total += chance * max(
                min(found.bound, leaf.objective_value(self.incumbent[own])) - before, 0
            )
            self.bound = max(self.bound, min(total, self.value))
            self.on_change(self.value, self.bound)

    @property
    def _is_risk_active(self) -> bool:
        """Whether helpers tie all the leaves together, by a limit or in the objective."""
        columns = self.milp.columns
        shared = (
            ~columns.decision & (columns.span == [0, 1]).all(axis=1) & (columns.lower == -np.inf)
        )
        return self.risk_dual > 0 or bool(self.milp.cost[shared].any())

    @property
    def is_large_and_risk_coupled(self) -> bool:
        """Then rounding pays, and most restrictions are as slow as the whole."""
        return self._is_risk_active and not self.is_small

    def try_fixing_binaries(self, slack: float) -> None:
        """Keep the plan's yes-or-no choices, and let each node set its own amounts."""
        if self.incumbent is not None and not self.is_large_and_risk_coupled:
            self.update_incumbent(
                self._solve_sub_mip(
                    self.milp, self._is_binary, self.incumbent, slack, self.incumbent
                )
            )

    def try_support_neighbourhood(self, slack: float) -> None:
        """The whole tree, but only the choices that the plan or the relaxation makes."""
        content = (
            self.request.quick and self.incumbent is not None and self.is_large_and_risk_coupled
        )
        if self.relaxation.x is not None and not content:
            used = self._relaxation_support() | (
                False if self.incumbent is None else self.milp.is_in_use(self.incumbent)
            )
            self.update_incumbent(
                self._solve_sub_mip(
                    self.milp, ~used, self.milp.columns.lower, slack, self.incumbent
                )
            )

    def try_brief_solve(self, slack: float) -> None:
        self.solve(slack, 1 / 8)

    def solve(self, slack: float, share: float) -> None:
        """The solver's own search, without the columns that would cost more than the plan."""
        milp, columns = self.milp, self.milp.columns
        fixed = np.zeros(len(columns), dtype=bool)
        if self.incumbent is not None and self.relaxation.x is not None:
            dear = self.relaxation.reduced_costs > self.value - self.relaxation.bound + 1e-6 * abs(
                self.value
            )
            fixed = dear & columns.integer & (self.incumbent == columns.lower)
        request = self._make_request(slack, share)
        if request.quick and self.incumbent is not None:
            request = replace(request, node_limit=_QUICK_NODE_LIMIT)
        start = None if self.incumbent is None else self.incumbent[~fixed]

        def heard(found: Outcome) -> None:
            if (x := _restore_fixed_columns(fixed, columns.lower, found.x)) is not None:
                self.on_change(
                    min(milp.objective_value(x), self.value), max(found.bound, self.bound)
                )

        request = replace(request, on_incumbent=heard if request.on_progress else None)
        outcome = solvers.solve(milp.fix_columns(fixed, columns.lower), request, start)
        self.update_incumbent(_restore_fixed_columns(fixed, columns.lower, outcome.x))
        self.unbounded = outcome.unbounded
        if not (outcome.infeasible and self.incumbent is not None):
            self.bound = max(self.bound, min(outcome.bound, self.value))

    @property
    def _is_binary(self) -> np.ndarray:
        return self.milp.columns.integer & (self.milp.columns.upper <= 1)

    def _relaxation_support(self) -> np.ndarray:
        x = self.relaxation.x
        return self.milp.is_in_use(self.milp.columns.lower if x is None else x)

    def _make_request(self, slack: float, share: float) -> Request:
        """The block's share of the gap, both ways, since not every solver takes an absolute one."""
        size = abs(self.value) if self.incumbent is not None else abs(self.bound)
        known = np.isfinite(slack) and 0 < size < np.inf
        gap = min(0.99 * slack / (size + slack), 0.5) if known else 0.99 * self.request.relative_gap
        slack = 0.99 * slack if known else 0.0
        return replace(
            self.request, relative_gap=gap, absolute_gap=slack, time_limit=self.time_left * share
        )

    def _solve_sub_mip(
        self,
        milp: Milp,
        fixed: np.ndarray,
        values: np.ndarray,
        slack: float,
        start: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """A restriction can give a plan, but never a bound."""
        request = replace(self._make_request(slack / 3, 1 / 4), node_limit=_SUB_MIP_NODE_LIMIT)
        start = None if start is None else start[~fixed]
        return _restore_fixed_columns(
            fixed, values, solvers.solve(milp.fix_columns(fixed, values), request, start).x
        )


def _largest_risk_dual(milp: Milp, duals: np.ndarray) -> float:
    rows = milp.matrix[duals != 0]
    span = row_spans(rows, milp.columns.span)
    across = (span[:, 0] >= span[:, 1]) & (abs(rows) @ ~milp.columns.decision > 0)
    return float(abs(duals[duals != 0][across]).max(initial=0))


def _restore_fixed_columns(
    fixed: np.ndarray, values: np.ndarray, rest: np.ndarray | None
) -> np.ndarray | None:
    if rest is None:
        return None
    x = values.copy()
    x[~fixed] = rest
    return x

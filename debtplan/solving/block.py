"""One part of a MILP: its bound, the restrictions that give it plans, and its full solve."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from debtplan import interrupts
from debtplan.dsl.milp import Milp, row_spans
from debtplan.solving import solvers
from debtplan.solving.cuts import tightened
from debtplan.solving.diving import Rounding
from debtplan.solving.leaves import leaves
from debtplan.solving.outcome import Outcome, Request
from debtplan.solving.relaxation import Relaxed, relaxed

_TRIAL_NODES = 30
_LEAF_NODES = 200
_MOST_LEAVES = 100  # beyond which each adds too little for the cost of a solve
_QUICK_NODES = 1000
SMALL = 1000  # columns
STEEP = 0.8  # cost for each unit of a limit on risk


@dataclass(eq=False)
class Block:
    """Some of the columns, with the best that is known about them."""

    members: np.ndarray
    milp: Milp
    request: Request
    deadline: float
    x: np.ndarray | None = None
    bound: float = -np.inf
    unbounded: bool = False
    tried: set[object] = field(default_factory=set)
    relaxed: Relaxed = field(default_factory=Relaxed)
    on_change: Callable[[float, float], None] = lambda value, bound: None
    steepest: float = 0.0  # the dearest dual of a row of helpers that spans the tree's leaves
    weakness: float = 0.0  # what whole numbers added to the relaxation, with one fixed decision

    @property
    def value(self) -> float:
        return np.inf if self.x is None else self.milp.value(self.x)

    @property
    def gap(self) -> float:
        return np.inf if self.x is None else max(self.value - self.bound, 0.0)

    @property
    def time_left(self) -> float:
        return 0.0 if interrupts.pending() else self.deadline - time.monotonic()

    @property
    def is_weak(self) -> bool:
        """Whether the gap seems to lie in the bound, and not in the plan."""
        return self.weakness > self.gap / 2

    @property
    def is_small(self) -> bool:
        return len(self.milp.columns) <= SMALL

    @property
    def worth_solving(self) -> bool:
        content = self.request.quick and self.x is not None
        return self.gap > 0 and (self.is_small or not content)

    def offer(self, x: np.ndarray | None) -> None:
        if x is not None and self.milp.value(x) < self.value:
            columns = self.milp.columns
            within = ((columns.lower - 1e-9 <= x) & (x <= columns.upper + 1e-9)).all()
            if within and not self.milp.broken(x).any():
                self.x = x
                self.on_change(self.value, self.bound)

    def start_from(self, x: np.ndarray) -> None:
        """Take a point from another problem, whose helpers may need setting afresh for this one."""
        self.offer(x)
        held = self.milp.columns.decision
        if self.x is None and not held.all():
            self.offer(self._trial(self.milp, held, x, 0.0))

    def relax(self) -> None:
        if self.time_left > 0:
            self.relaxed = relaxed(self.milp, self.time_left / 2)
            self.bound = max(self.bound, self.relaxed.bound)
            if self.relaxed.x is not None:
                self.steepest = _steepest(self.milp, self.relaxed.duals)

    def try_fixed_decisions(self, slack: float) -> None:
        """One decision for all scenarios."""
        tied, place = self.milp.tied()
        tied = tightened(tied.at_worst())
        loose, lowest = relaxed(tied, self.time_left), tied.columns.lower
        if loose.x is None or (self.is_tied_by_risk and loose.bound > self.bound + slack / 2):
            return
        used = tied.in_use(loose.x) | (np.bincount(place, self._used()) > 0)
        found = None
        near = used | (loose.rises < slack / 4)
        for free in [used, near] if (near != used).any() else [used]:
            if found is None or tied.value(found) > loose.bound + slack / 2:
                wider = self._trial(tied, ~free, lowest, slack, found)
                found = found if wider is None else wider
        if found is None and not self.is_tied_by_risk:
            found = self._trial(tied, np.zeros_like(used), lowest, slack)
        if found is not None:
            self.weakness = tied.value(found) - loose.bound
            self.offer(found[place])

    def try_rounding(self, slack: float) -> None:
        """Round the relaxation node by node, or all at once where that suits it better."""
        if (x := self.relaxed.x) is None or self.is_weak:
            return
        if self.steepest < STEEP:
            self.offer(self._rounding(slack).plan())
        else:
            # The limit has all but cancelled the cost, which then cannot guide a node.
            whole = self._binary & (abs(x - np.round(x)) < 1e-6)
            self.offer(self._trial(self.milp, whole, np.round(x), slack))

    def try_polishing(self, slack: float) -> None:
        """Let each leaf of the plan spend what is left of a limit on risk."""
        if self.x is not None and self.relaxed.x is not None:
            self.offer(self._rounding(slack).polished(self.x))

    def _rounding(self, slack: float) -> Rounding:
        def solve(part: Milp) -> np.ndarray | None:
            columns = part.columns
            return self._trial(part, np.zeros(len(columns), bool), columns.lower, slack / 10)

        deadline = time.monotonic() + self.time_left / 2
        return Rounding(self.milp, self.relaxed, slack, deadline, solve)

    def try_leaves(self, slack: float) -> None:
        """A better bound, where whole numbers cost more than the relaxation can see."""
        branches = 1 < len(np.unique(self.milp.columns.span)) - 1 <= _MOST_LEAVES
        if self.relaxed.x is None or self.x is None or not branches or self._risk_binds:
            return
        total, each = leaves(self.milp, self.relaxed.duals)
        parts = sorted(each, key=lambda part: -part[0])
        loose = [relaxed(leaf, self.time_left).bound for _, leaf, _ in parts]
        total += sum(chance * bound for (chance, _, _), bound in zip(parts, loose, strict=True))
        spread = sum(np.sqrt(chance) for chance, _, _ in parts)
        for (chance, leaf, own), before in zip(parts, loose, strict=True):
            if self.gap <= slack or not np.isfinite(total):
                return
            # An unlikely leaf may be solved loosely.
            asked = self._asking(slack / (4 * spread * np.sqrt(chance)), 1 / 4)
            found = solvers.solve(
                leaf, replace(asked, nodes=_LEAF_NODES, proving=True), self.x[own]
            )
            total += chance * max(min(found.bound, leaf.value(self.x[own])) - before, 0)
            self.bound = max(self.bound, min(total, self.value))
            self.on_change(self.value, self.bound)

    @property
    def _risk_binds(self) -> bool:
        """Whether helpers tie all the leaves together, by a limit or in the objective."""
        columns = self.milp.columns
        shared = (
            ~columns.decision & (columns.span == [0, 1]).all(axis=1) & (columns.lower == -np.inf)
        )
        return self.steepest > 0 or bool(self.milp.cost[shared].any())

    @property
    def is_tied_by_risk(self) -> bool:
        """Then rounding pays, and most restrictions are as slow as the whole."""
        return self._risk_binds and not self.is_small

    def try_sizes(self, slack: float) -> None:
        """Keep the plan's yes-or-no choices, and let each node set its own amounts."""
        if self.x is not None and not self.is_tied_by_risk:
            self.offer(self._trial(self.milp, self._binary, self.x, slack, self.x))

    def try_neighbours(self, slack: float) -> None:
        """The whole tree, but only the choices that the plan or the relaxation makes."""
        content = self.request.quick and self.x is not None and self.is_tied_by_risk
        if self.relaxed.x is not None and not content:
            used = self._used() | (False if self.x is None else self.milp.in_use(self.x))
            self.offer(self._trial(self.milp, ~used, self.milp.columns.lower, slack, self.x))

    def try_solving(self, slack: float) -> None:
        self.solve(slack, 1 / 8)

    def solve(self, slack: float, share: float) -> None:
        """The solver's own search, without the columns that would cost more than the plan."""
        milp, columns = self.milp, self.milp.columns
        fixed = np.zeros(len(columns), dtype=bool)
        if self.x is not None and self.relaxed.x is not None:
            dear = self.relaxed.rises > self.value - self.relaxed.bound + 1e-6 * abs(self.value)
            fixed = dear & columns.integer & (self.x == columns.lower)
        request = self._asking(slack, share)
        if request.quick and self.x is not None:
            request = replace(request, nodes=_QUICK_NODES)
        start = None if self.x is None else self.x[~fixed]

        def heard(found: Outcome) -> None:
            if (x := _filled(fixed, columns.lower, found.x)) is not None:
                self.on_change(min(milp.value(x), self.value), max(found.bound, self.bound))

        request = replace(request, listen=heard if request.watch else None)
        outcome = solvers.solve(milp.fixing(fixed, columns.lower), request, start)
        self.offer(_filled(fixed, columns.lower, outcome.x))
        self.unbounded = outcome.unbounded
        if not (outcome.infeasible and self.x is not None):
            self.bound = max(self.bound, min(outcome.bound, self.value))

    @property
    def _binary(self) -> np.ndarray:
        return self.milp.columns.integer & (self.milp.columns.upper <= 1)

    def _used(self) -> np.ndarray:
        x = self.relaxed.x
        return self.milp.in_use(self.milp.columns.lower if x is None else x)

    def _asking(self, slack: float, share: float) -> Request:
        """The block's share of the gap, both ways, since not every solver takes an absolute one."""
        size = abs(self.value) if self.x is not None else abs(self.bound)
        known = np.isfinite(slack) and 0 < size < np.inf
        gap = min(0.99 * slack / (size + slack), 0.5) if known else 0.99 * self.request.gap
        slack = 0.99 * slack if known else 0.0
        return replace(self.request, gap=gap, slack=slack, time_limit=self.time_left * share)

    def _trial(
        self,
        milp: Milp,
        fixed: np.ndarray,
        values: np.ndarray,
        slack: float,
        start: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """A restriction can give a plan, but never a bound."""
        request = replace(self._asking(slack / 3, 1 / 4), nodes=_TRIAL_NODES)
        start = None if start is None else start[~fixed]
        return _filled(fixed, values, solvers.solve(milp.fixing(fixed, values), request, start).x)


def _steepest(milp: Milp, duals: np.ndarray) -> float:
    rows = milp.matrix[duals != 0]
    span = row_spans(rows, milp.columns.span)
    across = (span[:, 0] >= span[:, 1]) & (abs(rows) @ ~milp.columns.decision > 0)
    return float(abs(duals[duals != 0][across]).max(initial=0))


def _filled(fixed: np.ndarray, values: np.ndarray, rest: np.ndarray | None) -> np.ndarray | None:
    if rest is None:
        return None
    x = values.copy()
    x[~fixed] = rest
    return x

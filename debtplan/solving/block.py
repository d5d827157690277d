"""One part of a program: its bound, the restrictions that give it plans, and its full solve."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from debtplan.dsl.milp import Program
from debtplan.solving import highs, solvers
from debtplan.solving.cuts import tightened
from debtplan.solving.outcome import Outcome, Request

_TRIAL_NODES = 30
_QUICK_NODES = 1000
_SMALL_BLOCK = 1000  # columns


@dataclass(eq=False)
class Block:
    """Some of the columns, with the best that is known about them."""

    members: np.ndarray
    program: Program
    request: Request
    deadline: float
    x: np.ndarray | None = None
    bound: float = -np.inf
    unbounded: bool = False
    tried: set[object] = field(default_factory=set)
    relaxed: Outcome = field(default_factory=Outcome)
    reduced_costs: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def value(self) -> float:
        return np.inf if self.x is None else self.program.value(self.x)

    @property
    def gap(self) -> float:
        return np.inf if self.x is None else max(self.value - self.bound, 0.0)

    @property
    def time_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def worth_solving(self) -> bool:
        content = self.request.quick and self.x is not None
        return self.gap > 0 and not (content and len(self.program.columns) > _SMALL_BLOCK)

    def offer(self, x: np.ndarray | None) -> None:
        if x is not None and self.program.value(x) < self.value:
            columns = self.program.columns
            within = ((columns.lower - 1e-9 <= x) & (x <= columns.upper + 1e-9)).all()
            if within and not self.program.broken(x).any():
                self.x = x

    def relax(self) -> None:
        if self.time_left > 0:
            self.relaxed, self.reduced_costs = highs.relax(self.program, self.time_left / 2)
            self.bound = max(self.bound, self.relaxed.bound)

    def try_fixed_decisions(self, slack: float) -> None:
        """One decision for all scenarios, first among those that the relaxations make use of."""
        tied, place = self.program.tied()
        tied = tightened(tied.at_worst())
        relaxed = highs.relax(tied, self.time_left)[0].x
        if relaxed is not None:
            used = _in_use(tied, relaxed) | (np.bincount(place, self._used()) > 0)
            found = self._trial(tied, ~used, tied.columns.lower, slack)
            if found is None:
                found = self._trial(tied, np.zeros_like(used), tied.columns.lower, slack)
            self.offer(None if found is None else found[place])

    def try_sizes(self, slack: float) -> None:
        """Keep the plan's yes-or-no choices, and let each node set its own amounts."""
        if self.x is not None:
            self.offer(self._trial(self.program, self._binary, self.x, slack, self.x))

    def try_rounding(self, slack: float) -> None:
        """Keep the yes-or-no choices that the relaxation makes outright, and solve for the rest."""
        if (relaxed := self.relaxed.x) is not None:
            settled = self._binary & (np.abs(relaxed - np.round(relaxed)) < 1e-6)
            self.offer(self._trial(self.program, settled, np.round(relaxed), slack))

    def try_neighbours(self, slack: float) -> None:
        """The whole tree, but only the choices that the plan or the relaxation makes."""
        if self.relaxed.x is not None:
            used = self._used() | (False if self.x is None else _in_use(self.program, self.x))
            self.offer(self._trial(self.program, ~used, self.program.columns.lower, slack, self.x))

    def solve(self, slack: float, share: float) -> None:
        """The solver's own search, without the columns that would cost more than the plan."""
        program, columns = self.program, self.program.columns
        fixed = np.zeros(len(columns), dtype=bool)
        if self.x is not None and self.relaxed.x is not None:
            dear = self.reduced_costs > self.value - self.relaxed.bound + 1e-6 * abs(self.value)
            fixed = dear & columns.integer & (self.x == columns.lower)
        request = self._asking(slack, share)
        if request.quick and self.x is not None:
            request = replace(request, nodes=_QUICK_NODES)
        start = None if self.x is None else self.x[~fixed]
        outcome = solvers.solve(program.fixing(fixed, columns.lower), request, start)
        self.offer(_filled(fixed, columns.lower, outcome.x))
        self.unbounded = outcome.unbounded
        if not (outcome.infeasible and self.x is not None):
            self.bound = max(self.bound, min(outcome.bound, self.value))

    @property
    def _binary(self) -> np.ndarray:
        return self.program.columns.integer & (self.program.columns.upper <= 1)

    def _used(self) -> np.ndarray:
        return _in_use(
            self.program, self.program.columns.lower if self.relaxed.x is None else self.relaxed.x
        )

    def _asking(self, slack: float, share: float) -> Request:
        """The block's share of the gap, both ways, since not every solver takes an absolute one."""
        size = abs(self.value) if self.x is not None else abs(self.bound)
        known = np.isfinite(slack) and 0 < size < np.inf
        gap = min(0.99 * slack / (size + slack), 0.5) if known else 0.99 * self.request.gap
        slack = 0.99 * slack if known else 0.0
        return replace(self.request, gap=gap, slack=slack, time_limit=self.time_left * share)

    def _trial(
        self,
        program: Program,
        fixed: np.ndarray,
        values: np.ndarray,
        slack: float,
        start: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """A restriction can give a plan, but never a bound."""
        request = replace(self._asking(slack / 3, 1 / 4), nodes=_TRIAL_NODES)
        start = None if start is None else start[~fixed]
        return _filled(
            fixed, values, solvers.solve(program.fixing(fixed, values), request, start).x
        )


def _in_use(program: Program, x: np.ndarray) -> np.ndarray:
    return ~program.columns.integer | (x > program.columns.lower + 1e-6)


def _filled(fixed: np.ndarray, values: np.ndarray, rest: np.ndarray | None) -> np.ndarray | None:
    if rest is None:
        return None
    x = values.copy()
    x[~fixed] = rest
    return x

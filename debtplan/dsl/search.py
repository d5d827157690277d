"""Solving a program quickly, with a bound that holds for the whole of it.

1. Groups that share only a few rows are solved apart, which is a relaxation. Those whose plans
   then clash are joined and solved again.
2. Each block's relaxation, tightened by cuts, gives a bound.
3. Small restrictions of the block give plans, often near enough to the bound to be a proof.
4. Only a block that still holds too much of the gap goes to the solver whole.
"""

import time
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from debtplan.dsl import highs, solvers
from debtplan.dsl.cuts import tightened
from debtplan.dsl.outcome import INFEASIBLE, Outcome, Request
from debtplan.dsl.program import Program, per_row

_TRIAL_NODES = 30
_QUICK_NODES = 1000
_SMALL_BLOCK = 1000  # columns
_TRIVIAL_BLOCK = 12


@dataclass
class _Block:
    """Some of the columns, with the best that is known about them."""

    members: np.ndarray
    program: Program
    request: Request
    deadline: float
    x: np.ndarray | None = None
    bound: float = -np.inf
    unbounded: bool = False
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
            self.relaxed, self.reduced_costs = highs.relax(self.program, self.time_left)
            self.bound = max(self.bound, self.relaxed.bound)

    def try_fixed_decisions(self, slack: float) -> None:
        """One decision for all scenarios, first among those that the relaxations make use of."""
        if self.relaxed.x is None:
            return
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
            binary = self.program.columns.integer & (self.program.columns.upper <= 1)
            self.offer(self._trial(self.program, binary, self.x, slack, self.x))

    def try_rounding(self, slack: float) -> None:
        """Keep the yes-or-no choices that the relaxation makes outright, and solve for the rest."""
        if (relaxed := self.relaxed.x) is not None:
            binary = self.program.columns.integer & (self.program.columns.upper <= 1)
            settled = binary & (np.abs(relaxed - np.round(relaxed)) < 1e-6)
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

    def _used(self) -> np.ndarray:
        assert self.relaxed.x is not None
        return _in_use(self.program, self.relaxed.x)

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


def search(program: Program, request: Request, start: np.ndarray | None = None) -> Outcome:
    """The best point found within the time limit, and a bound for `program` as given."""
    deadline = time.monotonic() + request.time_limit
    empty = np.diff(program.matrix.indptr) == 0
    if program.rows(empty).broken(np.zeros(len(program.columns))).any():
        return INFEASIBLE
    program = program.rows(~empty)
    if not len(program.columns):
        return Outcome(np.zeros(0), program.offset)

    def new_block(members: np.ndarray, bound: float = -np.inf) -> _Block:
        block = _Block(members, tightened(program.part(members)), request, deadline, bound=bound)
        block.offer(None if start is None else start[members])
        block.relax()
        return block

    labels = _apart(program)
    blocks = [new_block(labels == label) for label in np.unique(labels)]
    while True:
        _close_gap(blocks, request, program.offset)
        if any(block.bound == np.inf for block in blocks):
            return INFEASIBLE
        if unbounded := [block for block in blocks if block.unbounded]:
            if len(blocks) == 1:
                return Outcome(unbounded=bool(unbounded))
            blocks = [new_block(np.ones(len(labels), dtype=bool))]
            continue
        bound = program.offset + sum(block.bound for block in blocks)
        if any(block.x is None for block in blocks):
            return Outcome(bound=bound)
        x = np.zeros(len(labels))
        for block in blocks:
            x[block.members] = block.x
        clash = np.zeros(len(labels), dtype=bool)
        clash[program.matrix[program.broken(x)].indices] = True
        clashing = [block for block in blocks if (block.members & clash).any()]
        if len(clashing) < 2:
            return Outcome(None if clashing else x, bound)
        members = np.logical_or.reduce([block.members for block in clashing])
        joined = new_block(members, sum(block.bound for block in clashing))
        blocks = [block for block in blocks if not (block.members & clash).any()] + [joined]


def _apart(program: Program) -> np.ndarray:
    """A label for each column: its group, joined with any that a helper variable ties it to."""
    matrix, columns = program.matrix, program.columns
    group = columns.group[matrix.indices]
    helped = per_row(matrix, ~columns.decision[matrix.indices], np.maximum, 0) > 0
    helped |= per_row(matrix, group, np.minimum, 0) < 0
    count = len(columns)
    vertex = np.where(columns.group >= 0, count + columns.group, np.arange(count))
    rows = matrix[helped]
    first = np.repeat(rows.indices[rows.indptr[:-1]], np.diff(rows.indptr))
    size = int(vertex.max()) + 1
    edges = (np.ones(rows.nnz), (vertex[first], vertex[rows.indices]))
    labels = connected_components(sparse.coo_array(edges, shape=(size, size)), directed=False)[1]
    labels = labels[vertex]
    # Columns that touch no group are too few to be worth blocks of their own.
    return np.where(np.isin(labels, labels[columns.group >= 0]), labels, -1)


def _close_gap(blocks: list[_Block], request: Request, offset: float) -> None:
    """Work on the blocks, cheapest effort first, until their gaps together are small enough."""

    def allowed() -> float:
        size = offset + sum(block.bound if block.x is None else block.value for block in blocks)
        return request.gap * abs(size) + 1e-7 if np.isfinite(size) else np.inf

    def done() -> bool:
        if any(block.bound == np.inf or block.unbounded for block in blocks):
            return True
        return sum(block.gap for block in blocks) <= allowed() < np.inf

    def matters(block: _Block) -> bool:
        return block.x is None or block.gap > allowed() / (4 * len(blocks))

    def slack_for(block: _Block, waiting: list[_Block]) -> float:
        """What the finished blocks have left of the gap, shared among the rest by their needs."""
        spare = allowed() - sum(b.gap for b in blocks if not any(b is w for w in waiting))
        needs = sum(each.gap for each in waiting)
        share = block.gap / needs if 0 < needs < np.inf else 1 / len(waiting)
        return max(spare * share, allowed() / (4 * len(blocks)))

    for trial in (
        _Block.try_fixed_decisions,
        _Block.try_sizes,
        _Block.try_rounding,
        _Block.try_neighbours,
    ):
        for block in sorted(blocks, key=lambda block: -block.gap):
            if not done() and matters(block) and len(block.program.columns) > _TRIVIAL_BLOCK:
                trial(block, allowed() / len(blocks))
    # A second round lets a block that ran out of its share of the time have the others'.
    for _ in range(1 if request.quick else 2):
        waiting = sorted(
            (b for b in blocks if b.worth_solving), key=lambda b: len(b.program.columns)
        )
        while waiting and not done():
            block = waiting[0]
            slack = slack_for(block, waiting)
            if len(waiting) == 1 or matters(block):
                block.solve(slack, 1 / len(waiting))
            waiting.pop(0)

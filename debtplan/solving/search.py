"""Solving a MILP quickly, with a bound that holds for the whole of it.

1. Groups that share only a few rows are solved apart, which is a relaxation. Those whose plans
   then clash are joined and solved again.
2. Each block's relaxation, tightened by cuts, gives a bound.
3. Small restrictions, and rounding the relaxation, give plans: often near enough to be a proof.
4. Where the bound is at fault, the tree's leaves are solved apart for a better one.
5. Only a block that still holds too much of the gap goes to the solver whole.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from debtplan import interrupts
from debtplan.dsl.milp import Milp, per_row
from debtplan.solving import solvers
from debtplan.solving.block import Block
from debtplan.solving.cuts import tightened
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request
from debtplan.solving.presolve import with_implied_bounds

_TRIVIAL_BLOCK = 12  # columns, below which trials cost more than solving


def search(milp: Milp, request: Request, start: np.ndarray | None = None) -> Outcome:
    """The best point found within the time limit, and a bound for `MILP` as given."""
    deadline = time.monotonic() + request.time_limit
    columns = with_implied_bounds(milp).columns
    if (columns.lower > columns.upper).any():
        return INFEASIBLE
    fixed, x = columns.lower == columns.upper, columns.lower.copy()
    rest = replace(milp, columns=columns).fixing(fixed, x)
    outcome = _search(rest, request, deadline, None if start is None else start[~fixed])
    if outcome.x is not None:
        x[~fixed] = outcome.x
    return outcome if outcome.x is None else replace(outcome, x=x)


def _search(milp: Milp, request: Request, deadline: float, start: np.ndarray | None) -> Outcome:
    empty = np.diff(milp.matrix.indptr) == 0
    if milp.rows(empty).broken(np.zeros(len(milp.columns))).any():
        return INFEASIBLE
    milp = milp.rows(~empty)
    if not len(milp.columns):
        return Outcome(np.zeros(0), milp.offset)

    if not milp.columns.integer.any():
        return _linear(milp, replace(request, time_limit=deadline - time.monotonic()))

    def new_block(members: np.ndarray, bound: float = -np.inf) -> Block:
        if start is None:  # so there is no plan to keep
            interrupts.raise_if_pending()
        block = Block(members, tightened(milp.part(members)), request, deadline, bound=bound)
        if start is not None:
            block.start_from(start[members])
        block.relax()
        return block

    labels = _apart(milp)
    blocks = [new_block(labels == label) for label in np.unique(labels)]
    # Clashes are settled after each level of effort, so that a time limit finds a plan in hand.
    for effort in (_Gap.narrow_cheaply, _Gap.narrow_by_trials, _Gap.narrow_by_solving):
        while True:
            gap = _Gap(blocks, request.gap, milp.offset)
            for block in blocks:
                block.on_change = partial(gap.tell, block)
            effort(gap)
            if any(block.bound == np.inf for block in blocks):
                return INFEASIBLE
            if len(blocks) == 1 and blocks[0].unbounded:
                return Outcome(unbounded=True)
            x, clashing = _assembled(milp, blocks)
            start = start if x is None else x
            if len(clashing) < 2:
                break
            members = np.logical_or.reduce([block.members for block in clashing])
            blocks = [block for block in blocks if block not in clashing]
            blocks.append(new_block(members, sum(block.bound for block in clashing)))
    bound = milp.offset + sum(block.bound for block in blocks)
    return Outcome(x, bound, steepest=max(block.steepest for block in blocks))


def _linear(milp: Milp, request: Request) -> Outcome:
    """With no whole numbers there is nothing to search. Scaling suits solvers' tolerances."""
    size, unit = (
        per_row(milp.matrix, abs(milp.matrix.data), np.maximum, 1),
        abs(milp.cost).max() or 1,
    )
    matrix = sparse.csr_array(milp.matrix * (1 / size)[:, None])
    scaled = Milp(milp.columns, milp.cost / unit, matrix, milp.lower / size, milp.upper / size)
    found = solvers.solve(scaled, replace(request, gap=0.0))
    return replace(found, bound=milp.offset + unit * found.bound)


def _assembled(milp: Milp, blocks: list[Block]) -> tuple[np.ndarray | None, list[Block]]:
    """The blocks' plans as one, if they agree; and the blocks that must be solved together."""
    if any(block.unbounded for block in blocks):
        return None, blocks
    if any(block.x is None for block in blocks):
        return None, []
    x = np.zeros(len(milp.columns))
    for block in blocks:
        x[block.members] = block.x
    clash = milp.matrix[milp.broken(x)].indices
    return None if len(clash) else x, [block for block in blocks if block.members[clash].any()]


def _apart(milp: Milp) -> np.ndarray:
    """A label for each column: its group, joined with any that a helper variable ties it to."""
    matrix, columns = milp.matrix, milp.columns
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


@dataclass(frozen=True)
class _Gap:
    """The gap that the blocks may leave between them, and the work of getting within it."""

    blocks: list[Block]
    relative: float
    offset: float

    @property
    def allowed(self) -> float:
        size = self.offset + sum(b.bound if b.x is None else b.value for b in self.blocks)
        return self.relative * abs(size) + 1e-7 if np.isfinite(size) else np.inf

    @property
    def settled(self) -> bool:
        if interrupts.pending() or any(b.bound == np.inf or b.unbounded for b in self.blocks):
            return True
        return sum(block.gap for block in self.blocks) <= self.allowed < np.inf

    @property
    def negligible(self) -> float:
        return self.allowed / (4 * len(self.blocks))

    def matters(self, block: Block) -> bool:
        return block.x is None or block.gap > self.negligible

    def tell(self, block: Block, value: float, bound: float) -> None:
        """Pass on one block's progress as the whole's."""
        others = [each for each in self.blocks if each is not block]
        if watch := block.request.watch:
            value += self.offset + sum(each.value for each in others)
            watch(value, bound + self.offset + sum(each.bound for each in others))

    def narrow_cheaply(self) -> None:
        tied = [block for block in self.blocks if block.is_tied_by_risk]
        self._try(Block.try_polishing, Block.try_rounding, blocks=tied)
        self._try(Block.try_fixed_decisions, Block.try_sizes)
        wanting = [block for block in self.blocks if block.x is None or not block.is_small]
        self._try(Block.try_rounding, blocks=wanting)

    def narrow_by_trials(self) -> None:
        self.narrow_cheaply()
        self._try(Block.try_solving, blocks=[block for block in self.blocks if block.is_small])
        self._try(Block.try_rounding)
        self._try(Block.try_leaves, blocks=[block for block in self.blocks if block.is_weak])
        self._try(Block.try_neighbours, Block.try_leaves)

    def _try(
        self, *trials: Callable[[Block, float], None], blocks: list[Block] | None = None
    ) -> None:
        """No block gets one kind of trial twice. Each may leave what the others have spared."""
        for trial in trials:
            for block in sorted(self.blocks if blocks is None else blocks, key=lambda b: -b.gap):
                wanted = self.matters(block) and len(block.milp.columns) > _TRIVIAL_BLOCK
                if wanted and not self.settled and trial not in block.tried:
                    block.tried.add(trial)
                    spared = self.allowed - sum(b.gap for b in self.blocks if b is not block)
                    trial(block, max(self.allowed / len(self.blocks), np.nan_to_num(spared)))

    def narrow_by_solving(self) -> None:
        """Smallest first. A second round lets a block that ran out of time have the others'."""
        self.narrow_by_trials()
        for _ in range(1 if self.blocks[0].request.quick else 2):
            waiting = [block for block in self.blocks if block.worth_solving]
            waiting.sort(key=lambda block: len(block.milp.columns))
            while waiting and not self.settled:
                if len(waiting) == 1 or self.matters(waiting[0]):
                    waiting[0].solve(self._slack_for_first(waiting), 1 / len(waiting))
                waiting.pop(0)

    def _slack_for_first(self, waiting: list[Block]) -> float:
        """What the other blocks have left of the gap, shared among the waiting by their needs."""
        spare = self.allowed - sum(block.gap for block in self.blocks if block not in waiting)
        needs = sum(block.gap for block in waiting)
        share = waiting[0].gap / needs if 0 < needs < np.inf else 1 / len(waiting)
        return max(spare * share, self.negligible)

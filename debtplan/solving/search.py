"""Solving a program quickly, with a bound that holds for the whole of it.

1. Groups that share only a few rows are solved apart, which is a relaxation. Those whose plans
   then clash are joined and solved again.
2. Each block's relaxation, tightened by cuts, gives a bound.
3. Small restrictions of the block give plans, often near enough to the bound to be a proof.
4. Only a block that still holds too much of the gap goes to the solver whole.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from debtplan.dsl.milp import Program, per_row
from debtplan.solving.block import Block
from debtplan.solving.cuts import tightened
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request

_TRIVIAL_BLOCK = 12  # columns, below which trials cost more than solving


def search(program: Program, request: Request, start: np.ndarray | None = None) -> Outcome:
    """The best point found within the time limit, and a bound for `program` as given."""
    deadline = time.monotonic() + request.time_limit
    empty = np.diff(program.matrix.indptr) == 0
    if program.rows(empty).broken(np.zeros(len(program.columns))).any():
        return INFEASIBLE
    program = program.rows(~empty)
    if not len(program.columns):
        return Outcome(np.zeros(0), program.offset)

    def new_block(members: np.ndarray, bound: float = -np.inf) -> Block:
        block = Block(members, tightened(program.part(members)), request, deadline, bound=bound)
        block.offer(None if start is None else start[members])
        block.relax()
        return block

    labels = _apart(program)
    blocks = [new_block(labels == label) for label in np.unique(labels)]
    # Clashes are settled after each level of effort, so that a time limit finds a plan in hand.
    for effort in (_Gap.narrow_cheaply, _Gap.narrow_by_trials, _Gap.narrow_by_solving):
        while True:
            effort(_Gap(blocks, request.gap, program.offset))
            if any(block.bound == np.inf for block in blocks):
                return INFEASIBLE
            if len(blocks) == 1 and blocks[0].unbounded:
                return Outcome(unbounded=True)
            x, clashing = _assembled(program, blocks)
            start = start if x is None else x
            if len(clashing) < 2:
                break
            members = np.logical_or.reduce([block.members for block in clashing])
            blocks = [block for block in blocks if block not in clashing]
            blocks.append(new_block(members, sum(block.bound for block in clashing)))
    return Outcome(x, program.offset + sum(block.bound for block in blocks))


def _assembled(program: Program, blocks: list[Block]) -> tuple[np.ndarray | None, list[Block]]:
    """The blocks' plans as one, if they agree; and the blocks that must be solved together."""
    if any(block.unbounded for block in blocks):
        return None, blocks
    if any(block.x is None for block in blocks):
        return None, []
    x = np.zeros(len(program.columns))
    for block in blocks:
        x[block.members] = block.x
    clash = program.matrix[program.broken(x)].indices
    return None if len(clash) else x, [block for block in blocks if block.members[clash].any()]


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
        if any(block.bound == np.inf or block.unbounded for block in self.blocks):
            return True
        return sum(block.gap for block in self.blocks) <= self.allowed < np.inf

    @property
    def negligible(self) -> float:
        return self.allowed / (4 * len(self.blocks))

    def matters(self, block: Block) -> bool:
        return block.x is None or block.gap > self.negligible

    def narrow_cheaply(self) -> None:
        self._try(Block.try_fixed_decisions, Block.try_sizes)

    def narrow_by_trials(self) -> None:
        self.narrow_cheaply()
        self._try(Block.try_rounding, Block.try_neighbours)

    def _try(self, *trials: Callable[[Block, float], None]) -> None:
        """No block gets one kind of trial twice."""
        for trial in trials:
            for block in sorted(self.blocks, key=lambda block: -block.gap):
                wanted = self.matters(block) and len(block.program.columns) > _TRIVIAL_BLOCK
                if wanted and not self.settled and trial not in block.tried:
                    block.tried.add(trial)
                    trial(block, self.allowed / len(self.blocks))

    def narrow_by_solving(self) -> None:
        """Smallest first. A second round lets a block that ran out of time have the others'."""
        self.narrow_by_trials()
        for _ in range(1 if self.blocks[0].request.quick else 2):
            waiting = [block for block in self.blocks if block.worth_solving]
            waiting.sort(key=lambda block: len(block.program.columns))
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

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
from debtplan.dsl.milp import Milp, reduce_by_row
from debtplan.solving import solvers
from debtplan.solving.block import Block
from debtplan.solving.cuts import add_cuts
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request
from debtplan.solving.presolve import propagate_integer_bounds

_TRIVIAL_BLOCK_COLUMNS = 12  # columns, below which trials cost more than solving


def search(milp: Milp, request: Request, start: np.ndarray | None = None) -> Outcome:
    """The best point found within the time limit, and a bound for `MILP` as given."""
    deadline = time.monotonic() + request.time_limit
    columns = propagate_integer_bounds(milp).columns
    if (columns.lower > columns.upper).any():
        return INFEASIBLE
    fixed, x = columns.lower == columns.upper, columns.lower.copy()
    rest = replace(milp, columns=columns).fix_columns(fixed, x)
    outcome = _search_presolved(rest, request, deadline, None if start is None else start[~fixed])
    if outcome.x is not None:
        x[~fixed] = outcome.x
    return outcome if outcome.x is None else replace(outcome, x=x)


def _search_presolved(
    milp: Milp, request: Request, deadline: float, start: np.ndarray | None
) -> Outcome:
    empty = np.diff(milp.matrix.indptr) == 0
    if milp.select_rows(empty).is_violated(np.zeros(len(milp.columns))).any():
        return INFEASIBLE
    milp = milp.select_rows(~empty)
    if not len(milp.columns):
        return Outcome(np.zeros(0), milp.offset)

    if not milp.columns.integer.any():
        return _solve_scaled_lp(milp, replace(request, time_limit=deadline - time.monotonic()))

    def new_block(members: np.ndarray, bound: float = -np.inf) -> Block:
        if start is None:  # so there is no plan to keep
            interrupts.raise_if_pending()
        block = Block(
            members, add_cuts(milp.relax_to_columns(members)), request, deadline, bound=bound
        )
        if start is not None:
            block.load_warm_start(start[members])
        block.solve_relaxation()
        return block

    labels = _label_blocks(milp)
    blocks = [new_block(labels == label) for label in np.unique(labels)]
    # Clashes are settled after each level of effort, so that a time limit finds a plan in hand.
    for effort in (
        _GapBudget.run_cheap_heuristics,
        _GapBudget.run_all_heuristics,
        _GapBudget.run_full_solves,
    ):
        while True:
            gap = _GapBudget(blocks, request.relative_gap, milp.offset)
            for block in blocks:
                block.on_change = partial(gap.report_progress, block)
            effort(gap)
            if any(block.bound == np.inf for block in blocks):
                return INFEASIBLE
            if len(blocks) == 1 and blocks[0].unbounded:
                return Outcome(unbounded=True)
            x, clashing = _combine_incumbents(milp, blocks)
            start = start if x is None else x
            if len(clashing) < 2:
                break
            members = np.logical_or.reduce([block.members for block in clashing])
            blocks = [block for block in blocks if block not in clashing]
            blocks.append(new_block(members, sum(block.bound for block in clashing)))
    bound = milp.offset + sum(block.bound for block in blocks)
    return Outcome(x, bound, risk_dual=max(block.risk_dual for block in blocks))


def _solve_scaled_lp(milp: Milp, request: Request) -> Outcome:
    """With no whole numbers there is nothing to search. Scaling suits solvers' tolerances."""
    size, unit = (
        reduce_by_row(milp.matrix, abs(milp.matrix.data), np.maximum, 1),
        abs(milp.cost).max() or 1,
    )
    matrix = sparse.csr_array(milp.matrix * (1 / size)[:, None])
    scaled = Milp(milp.columns, milp.cost / unit, matrix, milp.lower / size, milp.upper / size)
    found = solvers.solve(scaled, replace(request, relative_gap=0.0))
    return replace(found, bound=milp.offset + unit * found.bound)


def _combine_incumbents(milp: Milp, blocks: list[Block]) -> tuple[np.ndarray | None, list[Block]]:
    """The blocks' plans as one, if they agree; and the blocks that must be solved together."""
    if any(block.unbounded for block in blocks):
        return None, blocks
    if any(block.incumbent is None for block in blocks):
        return None, []
    x = np.zeros(len(milp.columns))
    for block in blocks:
        x[block.members] = block.incumbent
    clash = milp.matrix[milp.is_violated(x)].indices
    return None if len(clash) else x, [block for block in blocks if block.members[clash].any()]


def _label_blocks(milp: Milp) -> np.ndarray:
    """A label for each column: its group, joined with any that a helper variable ties it to."""
    matrix, columns = milp.matrix, milp.columns
    group = columns.group[matrix.indices]
    helped = reduce_by_row(matrix, ~columns.decision[matrix.indices], np.maximum, 0) > 0
    helped |= reduce_by_row(matrix, group, np.minimum, 0) < 0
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
class _GapBudget:
    """The gap that the blocks may leave between them, and the work of getting within it."""

    blocks: list[Block]
    relative_gap: float
    offset: float

    @property
    def allowed_gap(self) -> float:
        size = self.offset + sum(b.bound if b.incumbent is None else b.value for b in self.blocks)
        return self.relative_gap * abs(size) + 1e-7 if np.isfinite(size) else np.inf

    @property
    def is_finished(self) -> bool:
        if interrupts.is_pending() or any(b.bound == np.inf or b.unbounded for b in self.blocks):
            return True
        return sum(block.gap for block in self.blocks) <= self.allowed_gap < np.inf

    @property
    def negligible_gap(self) -> float:
        return self.allowed_gap / (4 * len(self.blocks))

    def _needs_work(self, block: Block) -> bool:
        return block.incumbent is None or block.gap > self.negligible_gap

    def report_progress(self, block: Block, value: float, bound: float) -> None:
        """Pass on one block's progress as the whole's."""
        others = [each for each in self.blocks if each is not block]
        if watch := block.request.on_progress:
            value += self.offset + sum(each.value for each in others)
            watch(value, bound + self.offset + sum(each.bound for each in others))

    def run_cheap_heuristics(self) -> None:
        tied = [block for block in self.blocks if block.is_large_and_risk_coupled]
        self._run_step(Block.try_polishing_leaves, Block.try_rounding_relaxation, blocks=tied)
        self._run_step(Block.try_static_policy, Block.try_fixing_binaries)
        wanting = [block for block in self.blocks if block.incumbent is None or not block.is_small]
        self._run_step(Block.try_rounding_relaxation, blocks=wanting)

    def run_all_heuristics(self) -> None:
        self.run_cheap_heuristics()
        self._run_step(
            Block.try_brief_solve, blocks=[block for block in self.blocks if block.is_small]
        )
        self._run_step(Block.try_rounding_relaxation)
        self._run_step(
            Block.try_lagrangian_bound,
            blocks=[block for block in self.blocks if block.has_weak_bound],
        )
        self._run_step(Block.try_support_neighbourhood, Block.try_lagrangian_bound)

    def _run_step(
        self, *trials: Callable[[Block, float], None], blocks: list[Block] | None = None
    ) -> None:
        """No block gets one kind of trial twice. Each may leave what the others have spared."""
        for trial in trials:
            for block in sorted(self.blocks if blocks is None else blocks, key=lambda b: -b.gap):
                wanted = (
                    self._needs_work(block) and len(block.milp.columns) > _TRIVIAL_BLOCK_COLUMNS
                )
                if wanted and not self.is_finished and trial not in block.steps_tried:
                    block.steps_tried.add(trial)
                    spared = self.allowed_gap - sum(b.gap for b in self.blocks if b is not block)
                    trial(block, max(self.allowed_gap / len(self.blocks), np.nan_to_num(spared)))

    def run_full_solves(self) -> None:
        """Smallest first. A second round lets a block that ran out of time have the others'."""
        self.run_all_heuristics()
        for _ in range(1 if self.blocks[0].request.quick else 2):
            waiting = [block for block in self.blocks if block.needs_full_solve]
            waiting.sort(key=lambda block: len(block.milp.columns))
            while waiting and not self.is_finished:
                if len(waiting) == 1 or self._needs_work(waiting[0]):
                    waiting[0].solve(self._gap_for_first(waiting), 1 / len(waiting))
                waiting.pop(0)

    def _gap_for_first(self, waiting: list[Block]) -> float:
        """What the other blocks have left of the gap, shared among the waiting by their needs."""
        spare = self.allowed_gap - sum(block.gap for block in self.blocks if block not in waiting)
        needs = sum(block.gap for block in waiting)
        share = waiting[0].gap / needs if 0 < needs < np.inf else 1 / len(waiting)
        return max(spare * share, self.negligible_gap)

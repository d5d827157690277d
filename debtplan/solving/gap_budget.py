"""The schedule of the search: which step runs on which block, and how much gap each may leave.

A `Block` is a part of the MILP that is solved apart. Its `gap` is the objective `value` of its
incumbent less its dual `bound`, and is infinite while it has no incumbent. The blocks' values add
up, and so do their bounds. So the whole problem is solved to a relative gap g once

    Σ (value − bound)  ≤  g · |offset + Σ value|,    summed over the blocks.

The right-hand side is a budget of absolute gap that the blocks share. A block that is easy to solve
leaves more of it for the hard ones, and all work stops as soon as the total is within it.
A block's gap is *negligible* if it is a small fraction of an equal share of the budget.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from debtplan import interrupts
from debtplan.solving import heuristics
from debtplan.solving.block import Block

# On a block with at most this many columns, heuristics take longer than solving it outright.
_TRIVIAL_BLOCK_COLUMNS = 12
# Added to the budget, so that a relative gap of zero can be met in spite of rounding error.
_GAP_TOLERANCE = 1e-7
# A block's gap is negligible if it is within this fraction of an equal share of the budget.
_NEGLIGIBLE_GAP_SHARE = 1 / 4

# A heuristic or a bounding step. It takes a block, and the absolute gap that the block may leave.
_Step = Callable[[Block, float], None]


@dataclass(frozen=True)
class GapBudget:
    """The absolute gap that some blocks may leave between them, and the work of getting within it.

    The three `run_` methods are rising levels of effort. Each includes the one before, for the
    sake of any block that has been formed since by merging others.

    Attributes
    ----------
    blocks
        The blocks, which together have every column of the problem.
    relative_gap
        The gap that was requested for the whole problem.
    offset
        The constant in the whole problem's objective, which no block has.
    """

    blocks: list[Block]
    relative_gap: float
    offset: float

    @property
    def allowed_gap(self) -> float:
        """The budget: the absolute gap that the blocks may leave in total.

        A block with no incumbent counts at its dual bound. The budget is infinite if such a block
        has no finite bound either, since the size of the objective is then unknown.
        """
        objective = self.offset + sum(
            block.bound if block.incumbent is None else block.value for block in self.blocks
        )
        if not np.isfinite(objective):
            return np.inf
        return self.relative_gap * abs(objective) + _GAP_TOLERANCE

    @property
    def negligible_gap(self) -> float:
        """The gap at or below which one block is not worth more work."""
        return self.allowed_gap * _NEGLIGIBLE_GAP_SHARE / len(self.blocks)

    @property
    def is_finished(self) -> bool:
        """Whether to stop: the gap is met, a block is infeasible or unbounded, or Ctrl-C came."""
        if interrupts.is_pending():
            return True
        if any(block.bound == np.inf or block.unbounded for block in self.blocks):
            return True
        return sum(block.gap for block in self.blocks) <= self.allowed_gap < np.inf

    def report_progress(self, block: Block, value: float, bound: float) -> None:
        """Report the whole problem's objective value and dual bound, given one block's new ones."""
        on_progress = block.request.on_progress
        if on_progress is None:
            return
        others = [other for other in self.blocks if other is not block]
        total_value = value + (self.offset + sum(other.value for other in others))
        total_bound = bound + self.offset + sum(other.bound for other in others)
        on_progress(total_value, total_bound)

    def run_cheap_heuristics(self) -> None:
        """Run the heuristics that give a first incumbent quickly, which often meets the gap."""
        # Where risk couples the leaves of a large block, sub-MIPs are slow, so rounding goes first.
        risk_coupled = [block for block in self.blocks if block.is_large_and_risk_coupled]
        self._run_step(heuristics.try_polishing_leaves, risk_coupled)
        self._run_step(heuristics.try_rounding_relaxation, risk_coupled)

        # Find a plan that is the same in every scenario, and then let its sizes vary by node.
        self._run_step(heuristics.try_static_policy, self.blocks)
        self._run_step(heuristics.try_fixing_binaries, self.blocks)

        # A small block that has an incumbent is left for `run_all_heuristics` to solve briefly.
        to_round = [block for block in self.blocks if block.incumbent is None or not block.is_small]
        self._run_step(heuristics.try_rounding_relaxation, to_round)

    def run_all_heuristics(self) -> None:
        """Run every heuristic and the Lagrangian bound, and a brief solve of each small block.

        This is the middle level of effort. A step that is named again runs only on the blocks that
        have not had it, and none runs once the gap is met.
        """
        self.run_cheap_heuristics()
        self._run_step(Block.try_brief_solve, [block for block in self.blocks if block.is_small])
        self._run_step(heuristics.try_rounding_relaxation, self.blocks)

        # Where most of the gap seems due to the dual bound, that is raised before a sub-MIP looks
        # for a better incumbent. Elsewhere it is raised afterwards.
        weakly_bounded = [block for block in self.blocks if block.has_weak_bound]
        self._run_step(Block.try_lagrangian_bound, weakly_bounded)
        self._run_step(heuristics.try_support_neighbourhood, self.blocks)
        self._run_step(Block.try_lagrangian_bound, self.blocks)

    def run_full_solves(self) -> None:
        """Run all the heuristics, and then branch and bound on each block that still has a gap.

        The smallest block goes first, and each gets an equal share of the time that remains. Unless
        the request is `quick`, which puts speed before the gap, a second round gives a block that
        ran out of time whatever time the others did not use.
        """
        self.run_all_heuristics()
        round_count = 1 if self.blocks[0].request.quick else 2
        for _ in range(round_count):
            queue = [block for block in self.blocks if block.needs_full_solve]
            queue.sort(key=lambda block: len(block.milp.columns))
            while queue and not self.is_finished:
                block = queue[0]
                # The last block is solved however small its gap, since the budget is still unmet.
                if len(queue) == 1 or self._needs_work(block):
                    block.solve(self._allot_gap_to_first(queue), time_share=1 / len(queue))
                queue.pop(0)

    def _run_step(self, step: _Step, blocks: list[Block]) -> None:
        """Run one step on each of these blocks that needs it, largest gap first.

        A step is a heuristic or a bounding method, and is told the gap that the block may leave. No
        block gets the same step twice, and a trivial block gets none.
        """
        for block in sorted(blocks, key=lambda block: -block.gap):
            is_trivial = len(block.milp.columns) <= _TRIVIAL_BLOCK_COLUMNS
            if is_trivial or step in block.steps_tried:
                continue
            if self._needs_work(block) and not self.is_finished:
                block.steps_tried.add(step)
                step(block, self._allot_gap_for_step(block))

    def _needs_work(self, block: Block) -> bool:
        """Return whether a block has no incumbent, or a gap that is more than negligible."""
        return block.incumbent is None or block.gap > self.negligible_gap

    def _allot_gap_for_step(self, block: Block) -> float:
        """Return the absolute gap that one heuristic or bounding step may leave on a block.

        That is an equal share of the budget, or all that the other blocks leave of it if that is
        more.
        """
        equal_share = self.allowed_gap / len(self.blocks)
        others_gap = sum(other.gap for other in self.blocks if other is not block)
        unspent = np.nan_to_num(self.allowed_gap - others_gap)  # both may be infinite
        return max(equal_share, unspent)

    def _allot_gap_to_first(self, queue: list[Block]) -> float:
        """Return the absolute gap that branch and bound may leave on the first block in `queue`.

        The waiting blocks share what the others leave of the budget, in proportion to their present
        gaps, or equally if some gap is infinite. The target is never below the negligible gap.
        """
        others_gap = sum(block.gap for block in self.blocks if block not in queue)
        unspent = self.allowed_gap - others_gap
        queued_gap = sum(block.gap for block in queue)
        share = queue[0].gap / queued_gap if 0 < queued_gap < np.inf else 1 / len(queue)
        return max(unspent * share, self.negligible_gap)

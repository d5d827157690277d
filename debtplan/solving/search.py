"""The default method: solve a MILP by decomposition and heuristics, with a true dual bound.

A stochastic program is often too large for a solver's own branch and bound, but has structure that
the solver does not see. Every step below depends only on the shape of the rows, so it holds under
any rules and with any solver.

1. Presolve fixes the columns that the rows leave no choice (`presolve.py`).
2. The columns are split into *blocks*, usually one for each bucket, which are solved apart.
3. Each block's LP relaxation, tightened by cuts, gives a dual bound (`cuts.py`, `relaxation.py`).
4. Sub-MIPs and diving give incumbents, which often meet the gap already (`heuristics.py`).
5. Where the LP bound is weak, scenario decomposition gives a Lagrangian bound.
6. Only a block that still has too much gap goes to branch and bound, after reduced-cost fixing.

A *linking row* has columns in several blocks. Each block keeps its own part of such a row, with the
bounds widened by whatever the other blocks could contribute. That is a relaxation, so the sum of
the blocks' dual bounds is a dual bound of the whole. If the blocks' incumbents together satisfy the
linking rows, they are an incumbent of the whole. If not, the blocks in the violated rows are merged
and solved again as one.

A `Request` gives the solver and its limits, and an `Outcome` is the incumbent `x`, if any, and the
dual bound. A `deadline` is on the clock of `time.monotonic`, and a `start` is a warm start or None.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from debtplan import interrupts
from debtplan.dsl.milp import Milp, reduce_by_row
from debtplan.solving import solvers
from debtplan.solving.block import Block
from debtplan.solving.cuts import add_cuts
from debtplan.solving.gap_budget import GapBudget
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request
from debtplan.solving.presolve import propagate_integer_bounds


def search(milp: Milp, request: Request, start: np.ndarray | None = None) -> Outcome:
    """Solve a MILP to the requested relative gap, or as nearly as the time limit allows.

    Parameters
    ----------
    milp
        The problem.
    request
        The solver for the integer subproblems, the gap and the time limit.
    start
        A warm start, of shape (columns,). It need not be feasible.

    Returns
    -------
    Outcome
        The best feasible point found, if any, and a dual bound that holds for `milp` as given.
    """
    deadline = time.monotonic() + request.time_limit
    columns = propagate_integer_bounds(milp).columns
    if (columns.lower > columns.upper).any():
        return INFEASIBLE

    fixed = columns.lower == columns.upper
    x = columns.lower.copy()
    presolved = replace(milp, columns=columns).fix_columns(fixed, x)
    presolved_start = None if start is None else start[~fixed]
    outcome = _search_presolved(presolved, request, deadline, presolved_start)
    if outcome.x is None:
        return outcome
    x[~fixed] = outcome.x
    return replace(outcome, x=x)


def _search_presolved(
    milp: Milp, request: Request, deadline: float, start: np.ndarray | None
) -> Outcome:
    """Solve a MILP that has no fixed columns: outright if it is empty or an LP, else by blocks."""
    is_empty_row = np.diff(milp.matrix.indptr) == 0
    if milp.select_rows(is_empty_row).is_violated(np.zeros(len(milp.columns))).any():
        return INFEASIBLE
    milp = milp.select_rows(~is_empty_row)

    if not len(milp.columns):
        return Outcome(np.zeros(0), milp.offset)
    if not milp.columns.integer.any():
        return _solve_scaled_lp(milp, replace(request, time_limit=deadline - time.monotonic()))
    return _solve_by_blocks(milp, request, deadline, start)


def _solve_by_blocks(
    milp: Milp, request: Request, deadline: float, start: np.ndarray | None
) -> Outcome:
    """Solve the blocks apart with rising effort, and merge those whose incumbents conflict.

    At each level of effort the blocks are worked on, and their incumbents are combined. If that
    violates linking rows, the blocks in those rows become one, and the level is run again. Every
    merger leaves fewer blocks, so this ends. The outcome has the combined incumbent, the dual bound
    that the blocks' bounds add up to, and the largest LP dual of any limit on risk.
    """
    labels = _label_blocks(milp)
    blocks = [
        _create_block(milp, labels == label, request, deadline, start)
        for label in np.unique(labels)
    ]

    # Violated linking rows are dealt with after each of these, and not only after the last, so that
    # there is an incumbent of the whole problem early, in case time runs out.
    effort_levels = (
        GapBudget.run_cheap_heuristics,
        GapBudget.run_all_heuristics,
        GapBudget.run_full_solves,
    )
    for effort_level in effort_levels:
        while True:
            _work_on_blocks(effort_level, GapBudget(blocks, request.relative_gap, milp.offset))
            if any(block.bound == np.inf for block in blocks):
                return INFEASIBLE  # each block is a relaxation
            if len(blocks) == 1 and blocks[0].unbounded:
                return Outcome(unbounded=True)

            incumbent, to_merge = _combine_incumbents(milp, blocks)
            if incumbent is not None:
                start = incumbent  # so that any block merged later has a feasible warm start
            if len(to_merge) < 2:
                break

            members = np.logical_or.reduce([block.members for block in to_merge])
            # Merging only restores rows, so the sum of the old bounds remains valid.
            known_bound = sum(block.bound for block in to_merge)
            blocks = [block for block in blocks if block not in to_merge]
            blocks.append(_create_block(milp, members, request, deadline, start, known_bound))

    bound = milp.offset + sum(block.bound for block in blocks)
    return Outcome(incumbent, bound, risk_dual=max(block.risk_dual for block in blocks))


def _work_on_blocks(effort_level: Callable[[GapBudget], None], budget: GapBudget) -> None:
    """Run one level of effort, with each block's progress reported as that of the whole problem.

    `budget` holds the blocks and the gap that they may leave between them. `effort_level` is one of
    its three `run_` methods, which improves the blocks' incumbents and bounds in place.
    """
    for block in budget.blocks:
        block.on_change = partial(budget.report_progress, block)
    effort_level(budget)


def _create_block(
    milp: Milp,
    members: np.ndarray,
    request: Request,
    deadline: float,
    start: np.ndarray | None,
    known_bound: float = -np.inf,
) -> Block:
    """Return the block on some columns, with its cuts added and its LP relaxation solved.

    `members` is a mask of those columns. `start` is a warm start for the whole of `milp`, and
    `known_bound` is a dual bound that has already been proven for the block. The LP is left
    unsolved if time is up.
    """
    if start is None:  # there is no solution to hand back, so Ctrl-C need not wait
        interrupts.raise_if_pending()
    subproblem = add_cuts(milp.relax_to_columns(members))
    block = Block(members, subproblem, request, deadline, bound=known_bound)
    if start is not None:
        block.load_warm_start(start[members])
    block.solve_relaxation()
    return block


def _combine_incumbents(milp: Milp, blocks: list[Block]) -> tuple[np.ndarray | None, list[Block]]:
    """Join the blocks' incumbents into a point of the whole MILP, and check its linking rows.

    Returns
    -------
    incumbent
        The point, or None if it violates a row or if some block has no incumbent.
    to_merge
        The blocks that must be solved as one: those with a column in a violated row. If a block is
        unbounded it is all of them, since a linking row may be what bounds it.
    """
    if any(block.unbounded for block in blocks):
        return None, blocks
    if any(block.incumbent is None for block in blocks):
        return None, []

    x = np.zeros(len(milp.columns))
    for block in blocks:
        x[block.members] = block.incumbent
    columns_in_violated_rows = milp.matrix[milp.is_violated(x)].indices
    if not len(columns_in_violated_rows):
        return x, []
    return None, [block for block in blocks if block.members[columns_in_violated_rows].any()]


def _label_blocks(milp: Milp) -> np.ndarray:
    """Return a label for each column. Columns with the same label start in the same block.

    A column's `group` is a part of the model that is usually independent of the rest, such as one
    maturity bucket's auctions, or is −1 for none. Each group starts as a block of its own. A row
    that holds only groups' decisions may be split between blocks, in the hope that it will not
    bind. But a row is never split if it has a column of no group, or an auxiliary one, which only
    serves a reformulation: a CVaR over all the buckets would mean nothing in parts.

    So the blocks are the connected components of a graph whose vertices are the groups and the
    columns of no group, and whose edges come from the rows that are not split.
    """
    matrix = milp.matrix
    columns = milp.columns
    has_auxiliary = reduce_by_row(matrix, ~columns.decision[matrix.indices], np.maximum, 0) > 0
    has_ungrouped = reduce_by_row(matrix, columns.group[matrix.indices], np.minimum, 0) < 0
    unsplit_rows = matrix[has_auxiliary | has_ungrouped]

    # A column of no group is the vertex with its own number. The groups' vertices come after those.
    is_grouped = columns.group >= 0
    vertex = np.where(is_grouped, len(columns) + columns.group, np.arange(len(columns)))
    vertex_count = int(vertex.max()) + 1

    # An edge joins each column of a row to that row's first column.
    first_column = unsplit_rows.indices[unsplit_rows.indptr[:-1]]
    edge_start = vertex[np.repeat(first_column, np.diff(unsplit_rows.indptr))]
    edge_end = vertex[unsplit_rows.indices]
    graph = sparse.coo_array(
        (np.ones(unsplit_rows.nnz), (edge_start, edge_end)), shape=(vertex_count, vertex_count)
    )
    _, component_of_vertex = connected_components(graph, directed=False)
    labels = component_of_vertex[vertex]

    # Columns that are connected to no group are too few for blocks of their own, so they share one.
    is_connected_to_group = np.isin(labels, labels[is_grouped])
    return np.where(is_connected_to_group, labels, -1)


def _solve_scaled_lp(lp: Milp, request: Request) -> Outcome:
    """Solve a problem that has no integer columns to optimality, in a single run of the solver.

    Solvers' tolerances are absolute, so the objective and each row are first scaled to a largest
    coefficient of one. The columns are not scaled, so only the bound has to be converted back.
    """
    row_scale = reduce_by_row(lp.matrix, abs(lp.matrix.data), np.maximum, 1)
    cost_scale = abs(lp.cost).max() if lp.cost.any() else 1
    scaled = Milp(
        columns=lp.columns,
        cost=lp.cost / cost_scale,
        matrix=sparse.csr_array(lp.matrix * (1 / row_scale)[:, None]),
        lower=lp.lower / row_scale,
        upper=lp.upper / row_scale,
    )
    outcome = solvers.solve(scaled, replace(request, relative_gap=0.0))
    return replace(outcome, bound=lp.offset + cost_scale * outcome.bound)

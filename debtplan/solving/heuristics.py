"""Primal heuristics: quick ways to find a good incumbent for one block of the search.

Most are large-neighbourhood searches, which fix many columns and solve the sub-MIP that remains. A
heuristic hands its point to `Block.update_incumbent`, which keeps it only if it is feasible and
better. None changes the dual bound, and each does nothing where it does not apply.

Each takes the block and a `target_gap`, which is the absolute gap that the block may leave. The
*support* of a point is the integer columns that it lifts off their lower bounds, with all the
continuous columns. Most sales are zero in any plan, so a support is a small part of the problem.
`Milp.is_in_use` returns it as a mask.

A `Block` is a part of a stochastic MILP that is solved apart, with its incumbent, dual bound and LP
relaxation. It is *coupled by risk* if a measure such as CVaR, as a binding limit or in the
objective, joins the leaves of its scenario tree. `Block.solve_sub_mip` fixes the columns in the
mask `fixed` at `values`, and returns a whole point from a short branch and bound, or None.
"""

import time

import numpy as np

from debtplan.dsl.milp import Milp
from debtplan.solving.block import HIGH_RISK_DUAL, Block
from debtplan.solving.cuts import add_cuts
from debtplan.solving.diving import INTEGRALITY_TOLERANCE, TreeRounding
from debtplan.solving.relaxation import Relaxation, solve_lp_relaxation

# A static policy is close to a bound if it is within this share of the target gap of it.
_STATIC_POLICY_GAP_SHARE = 1 / 2
# Its wider neighbourhood adds the columns whose reduced cost is below this share of the target gap.
_LOW_REDUCED_COST_GAP_SHARE = 1 / 4
# The dives of one tree rounding may together take this share of the remaining time.
_TREE_ROUNDING_TIME_SHARE = 1 / 2
# A sub-MIP for a single node of the tree gets the target gap divided by this.
_NODE_GAP_DIVISOR = 10


def try_static_policy(block: Block, target_gap: float) -> None:
    """Look for an incumbent that has no recourse: one decision at each stage, for all scenarios.

    Making every node of a stage decide alike shrinks the tree to a single path. Capacity rows that
    then differ only in their coefficients are merged into their worst case. Both are restrictions,
    so a solution is feasible for the block, and it is often within the gap already.

    How far that solution lies above the restriction's own LP bound is recorded as the block's
    `integrality_gap_estimate`, by which later steps tell a weak bound from a poor incumbent.
    """
    # `static_column` maps each of the block's columns to the one that replaces it in `tied`.
    tied, static_column = block.milp.tie_nodes()
    static = add_cuts(tied.merge_to_worst_case())
    relaxation = solve_lp_relaxation(static, block.time_left)
    if relaxation.x is None:
        return
    # A large block's sub-MIPs are slow under a measure of risk, so they run only if promising.
    is_far_from_bound = relaxation.bound > block.bound + target_gap * _STATIC_POLICY_GAP_SHARE
    if block.is_large_and_risk_coupled and is_far_from_bound:
        return

    # Free first the columns that the static LP uses, or that the block's LP uses at some node.
    is_used_at_some_node = np.bincount(static_column, weights=_find_lp_support(block)) > 0
    support = static.is_in_use(relaxation.x) | is_used_at_some_node
    policy = _solve_static_policy(block, static, relaxation, support, target_gap)
    if policy is not None:
        block.integrality_gap_estimate = static.objective_value(policy) - relaxation.bound
        block.update_incumbent(policy[static_column])


def _solve_static_policy(
    block: Block, static: Milp, relaxation: Relaxation, support: np.ndarray, target_gap: float
) -> np.ndarray | None:
    """Return a solution of the `static` restriction, from up to three ever larger sub-MIPs.

    `static` is the block's MILP with every node of a stage deciding alike, and `relaxation` is its
    LP. Columns outside a sub-MIP are fixed at their lower bounds. The first frees only the mask
    `support`. Unless its solution is close to the LP bound, the second also frees the columns of
    low reduced cost. If neither finds a solution, the third frees every column, except in a large
    block that is coupled by risk. The result is None if none finds one.
    """
    lower = static.columns.lower
    policy = block.solve_sub_mip(static, fixed=~support, values=lower, target_gap=target_gap)

    close_value = relaxation.bound + target_gap * _STATIC_POLICY_GAP_SHARE
    has_low_reduced_cost = relaxation.reduced_costs < target_gap * _LOW_REDUCED_COST_GAP_SHARE
    widened = support | has_low_reduced_cost
    wants_better = policy is None or static.objective_value(policy) > close_value
    if wants_better and (widened != support).any():
        improved = block.solve_sub_mip(
            static, fixed=~widened, values=lower, target_gap=target_gap, start=policy
        )
        if improved is not None:
            policy = improved

    if policy is None and not block.is_large_and_risk_coupled:
        no_column = np.zeros_like(support)
        policy = block.solve_sub_mip(static, fixed=no_column, values=lower, target_gap=target_gap)
    return policy


def try_fixing_binaries(block: Block, target_gap: float) -> None:
    """Improve the incumbent by fixing its binaries, and re-optimising every other column.

    This is fix-and-optimise. From an incumbent that decides alike in every scenario, it keeps which
    bond is sold at each auction, and lets each node of the tree choose its own sizes. It is skipped
    on a large block that is coupled by risk, where it is too slow.
    """
    incumbent = block.incumbent
    if incumbent is None or block.is_large_and_risk_coupled:
        return
    improved = block.solve_sub_mip(
        block.milp,
        fixed=_is_binary(block.milp),
        values=incumbent,
        target_gap=target_gap,
        start=incumbent,
    )
    block.update_incumbent(improved)


def try_rounding_relaxation(block: Block, target_gap: float) -> None:
    """Look for an incumbent by rounding the solution of the LP relaxation.

    Usually that is done node by node, by the relax-and-fix of `diving.py`. But a very tight limit
    on risk all but cancels the expected cost, which then cannot guide a single node. The whole tree
    is then rounded at once, by RENS (relaxation enforced neighbourhood search) on the binaries:
    those that are integral in the LP are fixed, and a sub-MIP sets the other columns.

    Nothing is done if the gap seems due to the bound, since a better incumbent would not close it.
    """
    lp_point = block.relaxation.x
    if lp_point is None or block.has_weak_bound:
        return
    if block.risk_dual < HIGH_RISK_DUAL:  # no limit on risk is very tight, to judge by its LP dual
        block.update_incumbent(_make_tree_rounding(block, target_gap).round_tree())
        return

    rounded = np.round(lp_point)
    is_integral_binary = _is_binary(block.milp) & (abs(lp_point - rounded) < INTEGRALITY_TOLERANCE)
    found = block.solve_sub_mip(
        block.milp, fixed=is_integral_binary, values=rounded, target_gap=target_gap
    )
    block.update_incumbent(found)


def try_polishing_leaves(block: Block, target_gap: float) -> None:
    """Improve the incumbent by letting each leaf in turn use up the slack in a limit on risk.

    This suits a warm start that was solved under a tighter limit, as along an efficient frontier.
    """
    if block.incumbent is None or block.relaxation.x is None:
        return
    rounding = _make_tree_rounding(block, target_gap)
    block.update_incumbent(rounding.polish_leaves(block.incumbent))


def try_support_neighbourhood(block: Block, target_gap: float) -> None:
    """Solve the sub-MIP on the columns that the LP relaxation or the incumbent uses.

    This is a variant of RINS (relaxation induced neighbourhood search), which fixes the integer
    columns on which those two points agree. Here a column is fixed only if both have it at its
    lower bound. With no incumbent, the LP's support alone is free.

    The sub-MIP covers the whole tree, so it is slow on a large block that is coupled by risk. It is
    skipped there if there is an incumbent, and the caller has asked for a quick search.
    """
    if block.relaxation.x is None:
        return
    if block.is_quick_with_incumbent and block.is_large_and_risk_coupled:
        return

    support = _find_lp_support(block)
    if block.incumbent is not None:
        support = support | block.milp.is_in_use(block.incumbent)
    found = block.solve_sub_mip(
        block.milp,
        fixed=~support,
        values=block.milp.columns.lower,
        target_gap=target_gap,
        start=block.incumbent,
    )
    block.update_incumbent(found)


def _make_tree_rounding(block: Block, target_gap: float) -> TreeRounding:
    """Set up relax-and-fix on a block whose LP relaxation has been solved.

    It gets a share of the block's remaining time, and the block's solver for the nodes at which
    diving fails. The object that is returned rounds the LP solution one node of the tree at a time.
    """

    def solve_node(subproblem: Milp) -> np.ndarray | None:
        """Return a point of one node's subproblem from a short branch and bound, or None."""
        no_column = np.zeros(len(subproblem.columns), dtype=bool)
        return block.solve_sub_mip(
            subproblem,
            fixed=no_column,
            values=subproblem.columns.lower,
            target_gap=target_gap / _NODE_GAP_DIVISOR,
        )

    deadline = time.monotonic() + block.time_left * _TREE_ROUNDING_TIME_SHARE
    return TreeRounding(block.milp, block.relaxation, target_gap, deadline, solve_node)


def _find_lp_support(block: Block) -> np.ndarray:
    """Return a mask of the LP solution's support, or of the continuous columns if there is none."""
    lp_point = block.relaxation.x
    if lp_point is None:
        return ~block.milp.columns.integer
    return block.milp.is_in_use(lp_point)


def _is_binary(milp: Milp) -> np.ndarray:
    """Return a mask of the integer columns whose upper bound is at most one."""
    return milp.columns.integer & (milp.columns.upper <= 1)

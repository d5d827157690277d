"""A Lagrangian bound by scenario decomposition, with one integer subproblem for each leaf.

Each leaf of the tree gets its own copy of the decisions on its path, which relaxes
non-anticipativity, and the coupling rows are moved into the objective. This is dual decomposition
with a single evaluation: the multipliers come from the LP relaxation's duals, and are not iterated.

With the leaves laid along [0, 1] by probability, a column's *span* is the interval covered by the
leaves that share it. A row's span is the intersection of its columns' spans.

Let leaf s have probability pₛ. Let Pⱼ be the probability of the leaves that share column j, and Qᵢ
that of the leaves that share all the columns of row i. A coupling row has no such leaf. With y the
row duals and d = c − Aᵀy, leaf s keeps the rows on its path, and gives column j the cost

    cₛⱼ = dⱼ / Pⱼ + Σ_{rows i of leaf s} yᵢ aᵢⱼ / Qᵢ.

Let zₛ be that leaf's minimum over its integer points. Let bᵢ be row i's lower bound if yᵢ > 0, and
otherwise its upper bound. Then every feasible x has

    c · x  ≥  Σₛ pₛ zₛ + Σ_{coupling rows i} yᵢ bᵢ.

The bound is valid for any y. Weighted by pₛ, the leaves' costs add up to c less the coupling rows'
yᵢ aᵢ, so c · x = Σₛ pₛ (cₛ · x) + Σ_{coupling i} yᵢ (aᵢ · x). A feasible x is feasible in every
leaf, so cₛ · x ≥ zₛ, and it satisfies the coupling rows, so yᵢ (aᵢ · x) ≥ yᵢ bᵢ.

The differences between the leaves' costs for a shared column are the multipliers of its
non-anticipativity constraints. With optimal LP duals they cancel all that a leaf's LP would gain
from knowing its future, so the leaves' LPs reproduce the LP bound, and integrality adds to it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from debtplan.dsl.milp import Milp, row_spans


class Leaf(NamedTuple):
    """The subproblem of one leaf of the scenario tree."""

    probability: float
    milp: Milp  # the rows and columns on the leaf's path, with the costs cₛ and no constant
    is_on_path: np.ndarray  # a mask of those columns among all the columns


def is_coupling_row(row_span: np.ndarray) -> np.ndarray:
    """Return a mask of the rows whose columns have no leaf in common.

    `row_span` comes from `row_spans`, and has shape (rows, 2): where the interval of leaves that
    a row's columns share starts and ends. A coupling row's interval is empty.

    >>> is_coupling_row(np.array([[0.0, 0.5], [0.5, 0.5]])).tolist()
    [False, True]
    """
    return row_span[:, 0] >= row_span[:, 1]


def count_leaves(milp: Milp) -> int:
    """Return the number of leaves in the scenario tree that the columns' spans describe."""
    leaf_edges = np.unique(milp.columns.span)
    return len(leaf_edges) - 1


def decompose_by_leaf(milp: Milp, duals: np.ndarray) -> tuple[float, Iterator[Leaf]]:
    """Split a MILP into one subproblem for each leaf, with the costs that the module describes.

    The constant, plus each leaf's probability times any dual bound of that leaf, is a dual bound
    of `milp`.

    Parameters
    ----------
    milp
        The problem, in node form.
    duals
        The multipliers y, of shape (rows,). The LP relaxation's duals make the bound strong.

    Returns
    -------
    constant
        The objective's own constant, plus Σ yᵢ bᵢ over the coupling rows.
    leaves
        The subproblems, each built when it is reached.
    """
    column_start, column_end = milp.columns.span.T
    row_span = row_spans(milp.matrix, milp.columns.span)
    row_start, row_end = row_span.T

    priced_bound = np.where(duals > 0, milp.lower, milp.upper)  # bᵢ
    # A dual whose sign points to an infinite bound is rounding error, and would give a bound of −∞.
    duals = np.where(np.isfinite(priced_bound), duals, 0.0)
    is_dualised = is_coupling_row(row_span) & (duals != 0)
    constant = milp.offset + float(duals[is_dualised] @ priced_bound[is_dualised])
    # dⱼ / Pⱼ, the part of a column's cost that is the same in every leaf.
    conditional_reduced_cost = (milp.cost - duals @ milp.matrix) / (column_end - column_start)

    def build_leaf(start: float, end: float) -> Leaf:
        """Return the subproblem of the leaf that covers this interval of [0, 1]."""
        has_row = (row_start <= start) & (end <= row_end)
        leaf_rows = milp.select_rows(has_row)
        conditional_duals = duals[has_row] / (row_end[has_row] - row_start[has_row])  # yᵢ / Qᵢ
        cost = conditional_reduced_cost + conditional_duals @ leaf_rows.matrix

        # The columns of other paths are in none of these rows, so fixing them only removes them.
        is_off_path = (start < column_start) | (column_end < end)
        subproblem = replace(leaf_rows, cost=cost, offset=0.0)
        subproblem = subproblem.fix_columns(is_off_path, np.zeros(len(milp.columns)))
        return Leaf(probability=end - start, milp=subproblem, is_on_path=~is_off_path)

    leaf_edges = np.unique(milp.columns.span)
    return constant, (build_leaf(start, end) for start, end in pairwise(leaf_edges))

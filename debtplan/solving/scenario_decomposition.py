"""A bound from the tree's leaves, each solved alone in whole numbers.

Every leaf gets its own copy of the decisions on its path, and a share of their cost. The shares
add up to the whole, so the leaves' least values add up to a bound. The relaxation's duals move
cost between leaves so that none gains from knowing its future, and price the rows that span leaves.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from debtplan.dsl.milp import Milp, row_spans


def decompose_by_leaf(
    milp: Milp, duals: np.ndarray
) -> tuple[float, Iterator[tuple[float, Milp, np.ndarray]]]:
    """A constant, and each leaf's probability, problem and columns."""
    span = milp.columns.span
    rows = row_spans(milp.matrix, span)
    spanning = (rows[:, 0] >= rows[:, 1]) & (duals != 0)
    limits = np.where(duals > 0, milp.lower, milp.upper)
    duals = np.where(np.isfinite(limits), duals, 0.0)
    constant = milp.offset + float(duals[spanning & (duals != 0)] @ limits[spanning & (duals != 0)])
    rest = (milp.cost - duals @ milp.matrix) / (span[:, 1] - span[:, 0])

    def each() -> Iterator[tuple[float, Milp, np.ndarray]]:
        edges = np.unique(span)
        for since, until in pairwise(edges):
            own = (rows[:, 0] <= since) & (until <= rows[:, 1])
            leaf = milp.select_rows(own)
            cost = rest + (duals[own] / (rows[own, 1] - rows[own, 0])) @ leaf.matrix
            outside = (since < span[:, 0]) | (span[:, 1] < until)
            leaf = replace(leaf, cost=cost, offset=0.0).fix_columns(outside, np.zeros(len(span)))
            yield until - since, leaf, ~outside

    return constant, each()

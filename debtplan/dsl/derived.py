"""Helpers whose values follow from other columns: a maximum, or a statistic such as a quantile.

A maximum's helper is only held at or above each member. That is exact for as long as no row and no
cost gains from its being larger, which `convexity` checks once every rule has been traced.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from debtplan.dsl.milp import row_spans, widened
from debtplan.dsl.rules import Rule
from debtplan.dsl.terms import ZERO, Terms, as_sparse
from debtplan.dsl.variables import Ledger
from debtplan.errors import InputError

Kind = Literal["maximum", "minimum", "positive part", "risk", "statistic"]
Reduce = Callable[[np.ndarray], np.ndarray]  # from (helper, member) to (helper,)


def largest(members: np.ndarray) -> np.ndarray:
    return members.max(axis=1, initial=-np.inf)


@dataclass(frozen=True)
class Origin:
    """Where a helper was asked for, and as what. `bound` is the user's word for its range."""

    rule: Rule
    line: int | None
    kind: Kind
    reduce: Reduce = largest
    bound: float = np.inf


@dataclass(frozen=True)
class Derived:
    origin: Origin
    columns: np.ndarray
    matrix: sparse.csr_array  # one row for each member of each helper
    const: np.ndarray  # (helper, member), and −inf for one that is masked
    indexes: dict[str, pd.Index]
    position: np.ndarray  # of each helper's first cell in the flattened grid of `indexes`

    def values(self, x: np.ndarray) -> np.ndarray:
        activity = self.matrix @ x[: self.matrix.shape[1]]
        return self.origin.reduce(self.const + activity.reshape(self.const.shape))


def derive(ledger: Ledger, members: Terms, origin: Origin) -> tuple[Terms, Derived]:
    """A helper for the members on the last dimension.

    Cells share one exactly when their members are the same, so it knows no more and no less of a
    scenario than they do.
    """
    *dims, last = members.indexes
    indexes, width = {dim: members.indexes[dim] for dim in dims}, len(members.indexes[last])
    grid, twins = members.const.shape[:-1], ledger.columns().twin
    matrix = widened(as_sparse(*members.flat()), len(twins))
    if not np.isfinite(matrix.data).all():
        raise InputError("it multiplies a decision by infinity or NaN. Is there a division by 0?")
    const = np.where(np.isnan(members.const), -np.inf, members.const)
    const = const.reshape(int(np.prod(grid)), width)
    varies = (np.diff(matrix.indptr) > 0).reshape(const.shape) & np.isfinite(const)
    cells = np.flatnonzero(varies.any(axis=1))

    def alike(cells: np.ndarray, identity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Equal members have equal products with a random vector."""
        probe = np.random.default_rng(0).uniform(1, 2, len(identity))[identity]
        keys = (const + (matrix @ probe).reshape(const.shape))[cells]
        return np.unique(keys, return_index=True, return_inverse=True, axis=0)[1:]

    first, helper = alike(cells, np.arange(len(twins)))
    position = cells[first]
    floor = largest(np.where(varies, -np.inf, const)[position])
    lower = np.full(len(position), -np.inf) if origin.kind == "statistic" else floor
    rows = (width * position[:, None] + np.arange(width)).ravel()
    ends = row_spans(matrix[rows], ledger.columns().span).reshape(len(position), width, 2)
    span = np.column_stack(
        [ends[..., 0].max(axis=1, initial=0), ends[..., 1].min(axis=1, initial=1)]
    )
    span[span[:, 0] >= span[:, 1]] = 0, 1
    twin = alike(position, twins)[1]
    columns = ledger.helpers(origin.rule.name, indexes, position, lower, twin, span)

    labels = np.full(len(const), ZERO, dtype=np.int32)
    labels[cells] = columns[helper]
    fixed = np.where(labels == ZERO, origin.reduce(const), 0.0)
    fixed[fixed == -np.inf] = np.nan
    value = Terms(indexes, labels.reshape(*grid, 1), np.ones((*grid, 1)), fixed.reshape(grid))
    return value, Derived(origin, columns, matrix[rows], const[position], indexes, position)

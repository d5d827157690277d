"""A mixed-integer linear program as arrays, and exact ways to make it smaller."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from debtplan.dsl.variables import Columns


@dataclass(frozen=True)
class Program:
    """Minimise offset + cost · x, with lower ≤ matrix · x ≤ upper and x within its columns."""

    columns: Columns
    cost: np.ndarray
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    offset: float = 0.0

    def value(self, x: np.ndarray) -> float:
        return self.offset + float(self.cost @ x)

    def broken(self, x: np.ndarray) -> np.ndarray:
        """The rows that x breaks, beyond the rounding that solvers allow themselves."""
        activity = self.matrix @ x
        excess = np.maximum(self.lower - activity, activity - self.upper)
        return excess > 1e-5 + 1e-8 * (abs(self.matrix) @ abs(x))

    def rows(self, kept: np.ndarray) -> "Program":
        return replace(
            self, matrix=self.matrix[kept], lower=self.lower[kept], upper=self.upper[kept]
        )

    def with_rows(
        self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray
    ) -> "Program":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            lower=np.r_[self.lower, lower],
            upper=np.r_[self.upper, upper],
        )

    def bounded(self, lower: np.ndarray, upper: np.ndarray) -> "Program":
        return replace(self, columns=replace(self.columns, lower=lower, upper=upper))

    def fixing(self, fixed: np.ndarray, x: np.ndarray) -> "Program":
        """The program in the other columns, once the `fixed` ones take their values from x."""
        constants = np.where(fixed, x, 0.0)
        used, free = self.matrix @ constants, np.flatnonzero(~fixed)
        return Program(
            self.columns[free],
            self.cost[free],
            self.matrix[:, free],
            self.lower - used,
            self.upper - used,
            self.value(constants),
        )

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each row can come to within the columns' bounds."""
        up, down = self.matrix.copy(), self.matrix.copy()
        up.data, down.data = np.maximum(up.data, 0), np.minimum(down.data, 0)
        up.eliminate_zeros()
        down.eliminate_zeros()
        low, high = self.columns.lower, self.columns.upper
        return up @ low + down @ high, up @ high + down @ low

    def part(self, kept: np.ndarray) -> "Program":
        """A relaxation in the `kept` columns: each row allows for whatever the others might do."""
        inside, outside = np.flatnonzero(kept), np.flatnonzero(~kept)
        others = replace(self, columns=self.columns[outside], matrix=self.matrix[:, outside])
        least, most = others.reach()
        matrix = self.matrix[:, inside]
        whole = Program(
            self.columns[inside], self.cost[inside], matrix, self.lower - most, self.upper - least
        )
        return whole.rows(np.diff(matrix.indptr) > 0).pruned()

    def tied(self) -> tuple["Program", np.ndarray]:
        """The restriction in which twins are equal, and each column's place in it."""
        _, first, place = np.unique(self.columns.twin, return_index=True, return_inverse=True)
        count = len(place)
        merge = sparse.csr_array((np.ones(count), place, np.arange(count + 1)), (count, len(first)))
        lower, upper = np.full(len(first), -np.inf), np.full(len(first), np.inf)
        np.maximum.at(lower, place, self.columns.lower)
        np.minimum.at(upper, place, self.columns.upper)
        columns = replace(self.columns[first], lower=lower, upper=upper)
        matrix = self.matrix @ merge
        matrix.sort_indices()
        return replace(self, columns=columns, cost=self.cost @ merge, matrix=matrix).pruned(), place

    def at_worst(self) -> "Program":
        """A restriction: upper limits on the same columns become one, with the largest factors."""
        matrix = self.matrix
        row, count = row_of_entry(matrix), matrix.shape[0]
        rising = (matrix.data > 0) & (self.columns.lower[matrix.indices] >= 0)
        alike = (per_row(matrix, rising, np.minimum, 0) > 0) & (self.lower == -np.inf)
        probe = np.random.default_rng(0).random(matrix.shape[1])
        pattern = np.where(
            alike, per_row(matrix, probe[matrix.indices], np.add, 0), -1 - np.arange(count)
        )
        _, first, kind = np.unique(pattern + 1j * np.where(alike, self.upper, 0), True, True)
        merged = self.rows(first)
        slot = merged.matrix.indptr[kind[row]] + np.arange(matrix.nnz) - matrix.indptr[row]
        np.maximum.at(merged.matrix.data, slot, matrix.data)
        return merged

    def pruned(self) -> "Program":
        """Without the rows that repeat another, or that no values could break."""
        least, most = self.reach()
        needed = (least < self.lower - 1e-9) | (most > self.upper + 1e-9)
        return self.rows(np.intersect1d(np.flatnonzero(needed), self.distinct_rows()))

    def distinct_rows(self) -> np.ndarray:
        """The first of each set of equal rows, told apart by their products with random vectors."""
        probes = np.random.default_rng(0).random((self.matrix.shape[1], 2))
        keys = np.column_stack([self.matrix @ probes, self.lower, self.upper])
        order = np.lexsort(keys.T)
        new = np.r_[True, (keys[order][1:] != keys[order][:-1]).any(axis=1)][: len(order)]
        return np.sort(order[new])


def row_of_entry(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def per_row(
    matrix: sparse.csr_array, entries: np.ndarray, reduce: np.ufunc, empty: float
) -> np.ndarray:
    """Reduce one value an entry to one value a row."""
    filled = np.diff(matrix.indptr) > 0
    result = np.full(matrix.shape[0], empty, dtype=float)
    result[filled] = reduce.reduceat(entries, matrix.indptr[:-1][filled])
    return result

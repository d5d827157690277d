"""A mixed-integer linear program as arrays, and exact ways to make it smaller."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True)
class Columns:
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    past: np.ndarray  # fixed, because it has happened
    decision: np.ndarray  # false for a helper, which only keeps account of decisions
    tie_key: np.ndarray  # equal for one decision's copies at the nodes of a stage
    group: np.ndarray  # -1 if the column belongs to no stage
    # With the tree's leaves laid along [0, 1] by probability, where the column's own begin and end.
    span: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))

    def __post_init__(self) -> None:
        if len(self.span) != len(self.lower):
            object.__setattr__(self, "span", np.tile([0.0, 1.0], (len(self.lower), 1)))

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, kept: np.ndarray) -> "Columns":
        return Columns(*(getattr(self, each.name)[kept] for each in fields(self)))

    @classmethod
    def concatenate(cls, parts: list["Columns"]) -> "Columns":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class Milp:
    """Minimise offset + cost · x, with lower ≤ matrix · x ≤ upper and x within its columns."""

    columns: Columns
    cost: np.ndarray
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    offset: float = 0.0

    def objective_value(self, x: np.ndarray) -> float:
        return self.offset + float(self.cost @ x)

    def is_violated(self, x: np.ndarray) -> np.ndarray:
        """The rows that x breaks, beyond the rounding that solvers allow themselves."""
        activity = self.matrix @ x
        excess = np.maximum(self.lower - activity, activity - self.upper)
        return excess > feasibility_tolerance(self.matrix, x)

    def is_in_use(self, x: np.ndarray) -> np.ndarray:
        """The whole-number columns that x lifts off their lower bounds, and all the others."""
        return ~self.columns.integer | (x > self.columns.lower + 1e-6)

    def select_rows(self, kept: np.ndarray) -> "Milp":
        return replace(
            self, matrix=self.matrix[kept], lower=self.lower[kept], upper=self.upper[kept]
        )

    def with_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> "Milp":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            lower=np.r_[self.lower, lower],
            upper=np.r_[self.upper, upper],
        )

    def with_bounds(self, lower: np.ndarray, upper: np.ndarray) -> "Milp":
        return replace(self, columns=replace(self.columns, lower=lower, upper=upper))

    def fix_columns(self, fixed: np.ndarray, x: np.ndarray) -> "Milp":
        """The MILP in the other columns, once the `fixed` ones take their values from x."""
        constants = np.where(fixed, x, 0.0)
        used, free = self.matrix @ constants, np.flatnonzero(~fixed)
        return Milp(
            self.columns[free],
            self.cost[free],
            self.matrix[:, free],
            self.lower - used,
            self.upper - used,
            self.objective_value(constants),
        )

    def activity_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each row can come to within the columns' bounds."""
        matrix, ends = self.matrix, np.r_[self.columns.lower, self.columns.upper, 0.0]
        count = len(self.columns)
        # A negative factor takes the column's other end, and a zero takes neither.
        place = np.where(matrix.data == 0, 2 * count, matrix.indices + count * (matrix.data < 0))
        by_end = sparse.csr_array((matrix.data, place, matrix.indptr), (len(self.lower), len(ends)))
        return by_end @ ends, by_end @ np.r_[self.columns.upper, self.columns.lower, 0.0]

    def implied_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns' bounds, with each infinite one replaced where a row implies another."""
        matrix = sparse.vstack([self.matrix, -self.matrix], format="csr")
        limit = np.r_[self.upper, -self.lower]
        matrix, limit = matrix[np.isfinite(limit)], limit[np.isfinite(limit)]
        row, column, rising = row_of_entry(matrix), matrix.indices, matrix.data > 0
        lower, upper = self.columns.lower.copy(), self.columns.upper.copy()
        for _ in range(3):
            bound, usable = bounds_implied_by_entries(row, column, matrix.data, limit, lower, upper)
            caps = usable & rising & np.isinf(self.columns.upper[column])
            floors = usable & ~rising & np.isinf(self.columns.lower[column])
            np.minimum.at(upper, column[caps], bound[caps])
            np.maximum.at(lower, column[floors], bound[floors])
        return lower, upper

    def relax_to_columns(self, kept: np.ndarray) -> "Milp":
        """A relaxation in the `kept` columns: each row allows for whatever the others might do."""
        inside, outside = np.flatnonzero(kept), np.flatnonzero(~kept)
        others = replace(self, columns=self.columns[outside], matrix=self.matrix[:, outside])
        least, most = others.activity_bounds()
        matrix = self.matrix[:, inside]
        whole = Milp(
            self.columns[inside], self.cost[inside], matrix, self.lower - most, self.upper - least
        )
        return whole.select_rows(np.diff(matrix.indptr) > 0).drop_redundant_rows()

    def tie_nodes(self) -> tuple["Milp", np.ndarray]:
        """The restriction in which twins are equal, and each column's place in it."""
        _, first, place = np.unique(self.columns.tie_key, return_index=True, return_inverse=True)
        count = len(place)
        merge = sparse.csr_array((np.ones(count), place, np.arange(count + 1)), (count, len(first)))
        lower, upper = np.full(len(first), -np.inf), np.full(len(first), np.inf)
        np.maximum.at(lower, place, self.columns.lower)
        np.minimum.at(upper, place, self.columns.upper)
        columns = replace(self.columns[first], lower=lower, upper=upper, span=np.zeros((0, 2)))
        matrix = self.matrix @ merge
        matrix.sort_indices()
        return replace(
            self, columns=columns, cost=self.cost @ merge, matrix=matrix
        ).drop_redundant_rows(), place

    def merge_to_worst_case(self) -> "Milp":
        """A restriction: upper limits on the same columns become one, with the largest factors."""
        matrix = self.matrix
        row, count = row_of_entry(matrix), matrix.shape[0]
        rising = (matrix.data > 0) & (self.columns.lower[matrix.indices] >= 0)
        alike = (reduce_by_row(matrix, rising, np.minimum, 0) > 0) & (self.lower == -np.inf)
        probe = np.random.default_rng(0).random(matrix.shape[1])
        pattern = np.where(
            alike, reduce_by_row(matrix, probe[matrix.indices], np.add, 0), -1 - np.arange(count)
        )
        _, first, kind = np.unique(pattern + 1j * np.where(alike, self.upper, 0), True, True)
        merged = self.select_rows(first)
        slot = merged.matrix.indptr[kind[row]] + np.arange(matrix.nnz) - matrix.indptr[row]
        np.maximum.at(merged.matrix.data, slot, matrix.data)
        return merged

    def drop_redundant_rows(self) -> "Milp":
        """Without the rows that repeat another, or that no values could break."""
        least, most = self.activity_bounds()
        needed = (least < self.lower - 1e-9) | (most > self.upper + 1e-9)
        distinct = self.find_distinct_rows()
        return self.select_rows(distinct[needed[distinct]])

    def find_distinct_rows(self) -> np.ndarray:
        """Without repeats of earlier rows, which are known by products with random vectors."""
        probes = np.random.default_rng(0).random((self.matrix.shape[1], 2))
        keys = [*(self.matrix @ probes).T, self.lower, self.upper]
        mixed = keys[0] + np.e * np.arctan(self.lower) + np.pi * np.arctan(self.upper)
        kind = pd.factorize(mixed, use_na_sentinel=False)[0]
        row = np.arange(len(kind))
        first = np.full(len(kind), len(kind))
        np.minimum.at(first, kind, row)
        # The mixture only proposes a twin: each key must agree.
        twin = first[kind]
        return row[(twin == row) | np.logical_or.reduce([key != key[twin] for key in keys])]


def feasibility_tolerance(matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    """How far each row may be broken at x through a solver's rounding alone."""
    return 1e-5 + 1e-8 * (abs(matrix) @ abs(x))


def bounds_implied_by_entries(
    row: np.ndarray,
    column: np.ndarray,
    factor: np.ndarray,
    limit: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each entry of rows ≤ limit: the bound that its row puts on its column, and if it does."""
    least = factor * np.where(factor > 0, lower[column], upper[column])
    endless = np.isinf(least)
    least[endless] = 0
    others = np.bincount(row, least, len(limit))[row] - least
    return (limit[row] - others) / factor, np.bincount(row, endless, len(limit))[row] == endless


def row_of_entry(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def reduce_by_row(
    matrix: sparse.csr_array, entries: np.ndarray, reduce: np.ufunc, empty: float
) -> np.ndarray:
    """Reduce one value an entry to one value a row."""
    filled = np.diff(matrix.indptr) > 0
    result = np.full(matrix.shape[0], empty, dtype=float)
    result[filled] = reduce.reduceat(entries, matrix.indptr[:-1][filled])
    return result


def last_stage(matrix: sparse.csr_array, stage: np.ndarray) -> np.ndarray:
    """The latest stage among each row's columns, or −1 if none of them has one."""
    return reduce_by_row(matrix, stage[matrix.indices], np.maximum, -1).astype(int)


def row_spans(matrix: sparse.csr_array, span: np.ndarray) -> np.ndarray:
    """The leaves that all of a row's columns share. It ends before it begins if they share none."""
    ends = span[matrix.indices]
    return np.column_stack(
        [
            reduce_by_row(matrix, ends[:, 0], np.maximum, 0),
            reduce_by_row(matrix, ends[:, 1], np.minimum, 1),
        ]
    )


def make_elastic(
    milp: Milp,
    soft: np.ndarray,
    price: float | np.ndarray,
    most: float | np.ndarray = np.inf,
    keep: bool = False,
) -> Milp:
    """The MILP in which `soft` rows may give way, by at `most`, and pay `price` for it."""
    sides = [np.flatnonzero(soft & np.isfinite(limit)) for limit in (milp.lower, milp.upper)]
    rows = np.concatenate(sides)
    count, signs = len(rows), np.repeat([1.0, -1.0], [len(side) for side in sides])
    give = sparse.csr_array((signs, (rows, np.arange(count))), shape=(len(soft), count))
    no, twins = np.zeros(count, dtype=bool), milp.columns.tie_key.max(initial=0) + 1
    upper = np.broadcast_to(most, soft.shape)[rows]
    extra = Columns(
        np.zeros(count), upper, no, no, no, twins + np.arange(count), np.full(count, -1)
    )
    return Milp(
        Columns.concatenate([milp.columns, extra]),
        np.r_[milp.cost * keep, np.broadcast_to(price, soft.shape)[rows]],
        sparse.hstack([milp.matrix, give], format="csr"),
        milp.lower,
        milp.upper,
    )


def pad_columns(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    return sparse.csr_array(
        (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns)
    )

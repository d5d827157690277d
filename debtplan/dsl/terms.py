"""A linear expression as plain arrays, and the arithmetic that most of a trace consists of.

Through xarray each step costs some ten milliseconds, however small the arrays.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

ABSENT = -1  # the label of a term that is masked out
ZERO = 0  # the column, fixed at nought, that stands wherever a variable does not exist
Grid: TypeAlias = dict[str, pd.Index]


class Numbers(NamedTuple):
    values: np.ndarray
    indexes: Grid


@dataclass(frozen=True)
class Terms:
    """const + Σ factors × x[labels] on the grid of `indexes`. A masked cell's const is NaN."""

    indexes: Grid
    labels: np.ndarray  # the grid, and then an axis of terms
    factors: np.ndarray
    const: np.ndarray

    def at(self, x: np.ndarray) -> xr.DataArray:
        terms = np.where(self.labels == ABSENT, 0.0, self.factors * x[self.labels])
        return xr.DataArray(self.const + terms.sum(axis=-1), self.indexes, list(self.indexes))

    def ordered(self, dims: list[str]) -> "Terms":
        return self.spread({dim: self.indexes[dim] for dim in dims})

    def spread(self, grid: Grid) -> "Terms":
        """On a grid that has all its dimensions, without copying."""
        dims = list(self.indexes)
        labels, factors = (_spread(each, dims, grid) for each in (self.labels, self.factors))
        return Terms(grid, labels, factors, _spread(self.const, dims, grid))

    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """Labels and factors, with one row a cell."""
        shape = (self.const.size, self.labels.shape[-1])
        return self.labels.reshape(shape), self.factors.reshape(shape)

    def times(self, data: object) -> "Terms | None":
        """None, here and in `plus`, unless the labels match as they stand and there is no NaN."""
        if not (met := self._meeting(data)):
            return None
        mine, numbers = met
        with np.errstate(invalid="ignore"):
            factors = _product(mine.factors, numbers[..., None])
            return Terms(mine.indexes, mine.labels, factors, _product(mine.const, numbers))

    def plus(self, other: object) -> "Terms | None":
        if not isinstance(other, Terms):
            if not (met := self._meeting(other)):
                return None
            mine, numbers = met
            with np.errstate(invalid="ignore"):
                return Terms(mine.indexes, mine.labels, mine.factors, mine.const + numbers)
        if (grid := self._joint(other.indexes)) is None:
            return None
        both = self.spread(grid), other.spread(grid)
        labels = np.concatenate([each.labels for each in both], axis=-1)
        factors = np.concatenate([each.factors for each in both], axis=-1)
        with np.errstate(invalid="ignore"):
            const = np.asarray(both[0].const + both[1].const)
        if (masked := np.isnan(const)).any():
            labels[masked], factors[masked] = ABSENT, np.nan
        return Terms(grid, labels, factors, const)

    def summed(self, dims: list[str], alike: str | None = None) -> "Terms":
        """Terms that hold no column are dropped, as far as they can be all along `alike`."""
        grid = {dim: index for dim, index in self.indexes.items() if dim not in dims}
        mine = self.ordered([*grid, *dims])
        shape = mine.const.shape[: len(grid)]
        const = np.nansum(mine.const, axis=tuple(range(len(grid), mine.const.ndim)))
        count = int(np.prod(mine.labels.shape[len(grid) :]))
        labels, factors = (each.reshape(*shape, count) for each in (mine.labels, mine.factors))
        if labels.size:
            rank = ((labels <= ZERO) | (factors == 0)).astype(np.int8) + (labels == ABSENT)
            rank = rank.min(list(grid).index(alike), keepdims=True) if alike else rank
            width = max(int((rank == 0).sum(axis=-1).max()), 1)
            if width < 0.7 * count:
                kept = np.argsort(rank, axis=-1, kind="stable")[..., :width]
                labels, factors = (np.take_along_axis(each, kept, -1) for each in (labels, factors))
        return Terms(grid, labels, factors, np.asarray(const))

    def taken(self, dim: str, positions: np.ndarray) -> "Terms":
        axis, count = list(self.indexes).index(dim), len(positions)

        def take(values: np.ndarray) -> np.ndarray:
            shape = (*values.shape[:axis], count, *values.shape[axis + 1 :])
            core = _core(values)
            return np.broadcast_to(
                core.take(positions, axis) if core.shape[axis] > 1 else core, shape
            )

        grid = self.indexes | {dim: self.indexes[dim][positions]}
        return Terms(grid, take(self.labels), take(self.factors), take(self.const))

    def scaled(self, dim: str, weights: np.ndarray) -> "Terms":
        return self.times(Numbers(weights, {dim: self.indexes[dim]})) or self

    def moved(self, dim: str, sources: np.ndarray) -> "Terms":
        """Each entry on `dim` takes the one at its source, or nought where that is negative."""
        moved = replace(self.taken(dim, sources.clip(min=0)), indexes=self.indexes)
        there = _spread(sources >= 0, [dim], self.indexes)
        labels = np.where(there[..., None], moved.labels, ZERO)
        return Terms(
            self.indexes,
            labels,
            np.where(there[..., None], moved.factors, 0.0),
            np.where(there, moved.const, 0.0),
        )

    def _joint(self, other: Grid) -> Grid | None:
        shared = (dim for dim in other if dim in self.indexes)
        if all(self.indexes[dim].equals(other[dim]) for dim in shared):
            return self.indexes | other
        return None

    def _meeting(self, data: object) -> tuple["Terms", np.ndarray] | None:
        if isinstance(data, int | float | np.integer | np.floating):
            values, theirs = np.asarray(data, dtype=float), Grid()
        elif isinstance(data, Numbers):
            values, theirs = data.values.astype(float, copy=False), data.indexes
        elif isinstance(data, xr.DataArray) and data.dtype.kind in "biuf" and is_plain(data):
            values, theirs = (
                data.values.astype(float, copy=False),
                {str(d): data.get_index(d) for d in data.dims},
            )
        else:
            return None
        if (grid := self._joint(theirs)) is None or np.isnan(values).any():
            return None
        return self.spread(grid), _spread(values, list(theirs), grid)


def is_plain(data: xr.DataArray | xr.Dataset) -> bool:
    """Whether it has no coordinates along a dimension but that dimension's own labels."""
    return all(name in data.dims or not each.ndim for name, each in data.coords.variables.items())


def _spread(values: np.ndarray, dims: list[str], grid: Grid) -> np.ndarray:
    """Axes after those of `dims` stay last."""
    order = [dims.index(dim) for dim in grid if dim in dims]
    moved = np.transpose(values, [*order, *range(len(dims), values.ndim)])
    moved = moved[(*(slice(None) if dim in dims else None for dim in grid), ...)]
    return np.broadcast_to(moved, (*map(len, grid.values()), *values.shape[len(dims) :]))


def _product(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Worked out once along any axis on which both only repeat themselves."""
    return np.broadcast_to(_core(one) * _core(other), np.broadcast_shapes(one.shape, other.shape))


def _core(values: np.ndarray) -> np.ndarray:
    return values[(*(slice(None if step else 1) for step in values.strides), ...)]


def as_sparse(labels: np.ndarray, factors: np.ndarray) -> sparse.csr_array:
    row, slot = np.nonzero((labels > ZERO) & (factors != 0))
    starts, columns = np.r_[0, np.bincount(row, minlength=len(labels)).cumsum()], labels[row, slot]
    shape = (len(labels), int(columns.max(initial=0)) + 1)
    matrix = sparse.csr_array((factors[row, slot], columns, starts.astype(np.int32)), shape=shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix

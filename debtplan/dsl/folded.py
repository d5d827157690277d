"""Terms that hold each set of like scenarios once.

Scenarios that share every decision give the same rows, until they meet data in which they differ.
Most rules never do, so they are traced once a leaf of the tree, however many paths it has.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.terms import Grid, Numbers, Terms, is_plain


@dataclass(frozen=True)
class Folded:
    """`terms` has one entry on `dim` for each class, and `which` gives each label's class."""

    terms: Terms
    dim: str
    index: pd.Index
    which: np.ndarray

    @classmethod
    def of(cls, terms: Terms, dim: str, index: pd.Index, which: np.ndarray) -> "Folded":
        classes = pd.RangeIndex(which.max() + 1)
        return cls(replace(terms, indexes=terms.indexes | {dim: classes}), dim, index, which)

    @property
    def indexes(self) -> Grid:
        return self.terms.indexes | {self.dim: self.index}

    def like(self, terms: Terms) -> "Folded":
        """Other terms, folded on the same dimension as far as is known: wholly, or not at all."""
        if self.dim in terms.indexes:
            index = terms.indexes[self.dim]
            return Folded.of(terms, self.dim, index, np.arange(len(index)))
        one = terms.spread(terms.indexes | {self.dim: pd.RangeIndex(1)})
        return Folded.of(one, self.dim, self.index, np.zeros(len(self.index), dtype=int))

    def unfolded(self) -> Terms:
        return replace(self.terms.taken(self.dim, self.which), indexes=self.indexes)

    def at(self, x: np.ndarray) -> xr.DataArray:
        values = self.terms.at(x).values.take(self.which, list(self.indexes).index(self.dim))
        return xr.DataArray(values, self.indexes, list(self.indexes))

    def positions(self, cells: np.ndarray) -> np.ndarray:
        """Cells of `terms`, as those of each class's first label on the whole grid."""
        place = list(np.unravel_index(cells, self.terms.const.shape))
        axis = list(self.indexes).index(self.dim)
        place[axis] = _firsts(self.which)[place[axis]]
        return np.ravel_multi_index(place, [len(index) for index in self.indexes.values()])

    def times(self, data: object) -> "Folded | None":
        return self._met(data, "times")

    def plus(self, other: object) -> "Folded | None":
        return self._met(other, "plus")

    def summed(self, dims: list[str]) -> "Folded | Terms":
        if self.dim not in dims:
            return replace(self, terms=self.terms.summed(dims, self.dim))
        counts = self.terms.scaled(self.dim, np.bincount(self.which))
        return counts.summed(dims)

    def moved(self, dim: str, sources: np.ndarray) -> "Folded | Terms":
        if dim == self.dim:
            return self.unfolded().moved(dim, sources)
        return replace(self, terms=self.terms.moved(dim, sources))

    def _met(self, other: object, step: str) -> "Folded | None":
        mine = self
        if isinstance(other, Terms) and self.dim in other.indexes:
            other = self.like(other)
        if isinstance(other, Folded):
            if not other.index.equals(self.index):
                return None
            mine = self._parted_by(other.which)
            other = other._on(mine.which).terms
        elif isinstance(other, xr.DataArray) and self.dim in other.dims:
            usable = other.dtype.kind in "biuf" and is_plain(other)
            if not (usable and other.get_index(self.dim).equals(self.index)):
                return None
            mine = self._parted_by(_classes(other.values, other.dims.index(self.dim)))
            values = other.variable.isel({self.dim: _firsts(mine.which)})
            labels = {d: other.get_index(d) for d in other.dims} | {
                self.dim: mine.terms.indexes[self.dim]
            }
            other = Numbers(values.values, {str(dim): index for dim, index in labels.items()})
        result = getattr(mine.terms, step)(other)
        return None if result is None else replace(mine, terms=result)

    def _parted_by(self, classes: np.ndarray) -> "Folded":
        return self._on(pd.factorize(self.which * len(classes) + classes)[0])

    def _on(self, finer: np.ndarray) -> "Folded":
        if np.array_equal(finer, self.which):
            return self
        return Folded.of(
            self.terms.taken(self.dim, self.which[_firsts(finer)]), self.dim, self.index, finer
        )


def _firsts(which: np.ndarray) -> np.ndarray:
    return np.unique(which, return_index=True)[1]


def _classes(values: np.ndarray, axis: int) -> np.ndarray:
    """Equal slices have equal products with a random array."""
    rows = np.moveaxis(values, axis, 0)
    probe = np.random.default_rng(0).uniform(1, 2, rows.shape[1:])
    with np.errstate(invalid="ignore"):
        keys = np.einsum(rows, range(rows.ndim), probe, range(1, rows.ndim), [0])
    found = pd.factorize(keys)[0]
    # A product may lose a small difference beside a large number, so equality is checked.
    alike = (found >= 0).all() and (
        found.max() + 1 == len(found) or (rows == rows[_firsts(found)[found]]).all()
    )
    return found if alike else np.arange(len(keys))

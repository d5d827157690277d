"""Which entries go together in a group or a window, and gathering them on one more dimension."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.terms import ABSENT, Terms
from debtplan.errors import InputError

MEMBER = "_member"


@dataclass(frozen=True)
class Grouping:
    """`members` has positions in the flattened grid of `dims`, padded with −1."""

    dims: list[str]
    indexes: dict[str, pd.Index]  # of the groups
    members: np.ndarray  # the groups' grid, and then an axis of members

    @property
    def sizes(self) -> xr.DataArray:
        return xr.DataArray((self.members >= 0).sum(axis=-1), self.indexes, list(self.indexes))

    def gathered(self, terms: Terms) -> Terms:
        """The groups stand where their first dimension stood, and the members come last."""
        others = [dim for dim in terms.indexes if dim not in self.dims]
        for dim in set(others) & set(self.indexes):
            raise InputError(f"the groups would be a second {dim!r}. Give the key a .rename(...).")
        source = terms.ordered([*self.dims, *others])

        def taken(values: np.ndarray, padding: float) -> np.ndarray:
            rest = values.shape[len(self.dims) :]
            flat = values.reshape(int(np.prod(values.shape[: len(self.dims)])), *rest)
            return np.concatenate([flat, np.full((1, *rest), padding, flat.dtype)])[self.members]

        indexes = self.indexes | {MEMBER: pd.RangeIndex(self.members.shape[-1])}
        result = Terms(
            indexes | {dim: terms.indexes[dim] for dim in others},
            taken(source.labels, ABSENT),
            taken(source.factors, np.nan),
            taken(source.const, np.nan),
        )
        first = min(map(list(terms.indexes).index, self.dims), default=0)
        return result.ordered([*others[:first], *self.indexes, *others[first:], MEMBER])


def as_one(sizes: dict[str, int]) -> Grouping:
    return Grouping(list(sizes), {}, np.arange(int(np.prod(list(sizes.values())))))


def by_keys(keys: list[xr.DataArray], labels: pd.Index | None = None) -> Grouping:
    """One dimension a key, sorted, or on `labels`. An entry with a blank key is in no group."""
    keys = list(xr.broadcast(*keys))
    values = [key.values.ravel() for key in keys]
    indexes = (
        [pd.Index(pd.factorize(each, sort=True)[1]) for each in values]
        if labels is None
        else [labels]
    )
    codes = np.array([index.get_indexer(each) for index, each in zip(indexes, values, strict=True)])
    entries, shape = np.flatnonzero((codes >= 0).all(axis=0)), [len(index) for index in indexes]
    group = np.ravel_multi_index(tuple(codes[:, entries]), shape)
    slot = pd.Series(group).groupby(group).cumcount().to_numpy()
    members = np.full((int(np.prod(shape)), slot.max(initial=0) + 1), -1)
    members[group, slot] = entries
    return Grouping(
        [str(dim) for dim in keys[0].dims],
        {str(key.name or "group"): index for key, index in zip(keys, indexes, strict=True)},
        members.reshape(*shape, members.shape[1]),
    )


def by_period(dates: xr.DataArray, frequency: str, settings: dict[str, object]) -> Grouping:
    """The periods are pandas's, and those with no entry are there too."""
    order = (
        pd.Series(np.arange(dates.size), dates.values).loc[lambda s: s.index.notna()].sort_index()
    )
    counts = order.resample(frequency, **settings).count()
    periods = np.full(dates.size, np.datetime64("NaT"), counts.index.dtype)
    periods[order.to_numpy()] = counts.index.repeat(counts)
    return by_keys([dates.copy(data=periods)], counts.index)


def by_window(dim: str, index: pd.Index, width: int, centred: bool = False) -> Grouping:
    behind = width // 2 if centred else width - 1
    members = np.arange(len(index))[:, None] + np.arange(width) - behind
    return Grouping(
        [dim], {dim: index}, np.where((members >= 0) & (members < len(index)), members, -1)
    )

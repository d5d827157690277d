"""Which entries go together in a group or a window, and gathering them on one more dimension."""

from dataclasses import dataclass
from typing import TypeVar

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError

MEMBER = "_member"
AnyExpression = TypeVar("AnyExpression", bound=linopy.LinearExpression)


@dataclass(frozen=True)
class Grouping:
    """`members` has positions in the flattened grid of `dims`, padded with −1."""

    dims: list[str]
    indexes: dict[str, pd.Index]  # of the groups
    members: np.ndarray  # the groups' grid, and then an axis of members

    @property
    def sizes(self) -> xr.DataArray:
        return xr.DataArray((self.members >= 0).sum(axis=-1), self.indexes, list(self.indexes))

    def gather(self, value: AnyExpression) -> AnyExpression:
        """Return each group's entries. Groups stand where their first dimension stood."""
        dims = [str(dim) for dim in value.coord_dims]
        others = [dim for dim in dims if dim not in self.dims]
        repeated = [dim for dim in others if dim in self.indexes]
        if repeated:
            raise InputError(
                f"the groups would be a second {repeated[0]!r}. Give the key a .rename(...)."
            )

        # The groups may take the name of a dimension that they replace.
        sources = {dim: f"{dim} of a member" for dim in self.dims}
        source = value.data.reset_coords(drop=True).drop_vars(self.dims).rename_dims(sources)
        layout = (*self.indexes, MEMBER)
        shape = [value.sizes[dim] for dim in self.dims]
        places = np.unravel_index(self.members.clip(min=0), shape)
        indexers = {
            name: xr.Variable(layout, place)
            for name, place in zip(sources.values(), places, strict=True)
        }
        first = min(map(dims.index, self.dims))
        order = [*others[:first], *self.indexes, *others[first:], MEMBER]
        labels = {dim: index.rename(dim) for dim, index in self.indexes.items()}
        members = source.isel(indexers).transpose(*order, ...).assign_coords(labels)
        is_member = xr.DataArray(self.members >= 0, dims=layout)
        return linopy.LinearExpression.where(type(value)(members, value.model), is_member)


def group_by_keys(keys: list[xr.DataArray], labels: pd.Index | None = None) -> Grouping:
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


def group_by_period(dates: xr.DataArray, frequency: str, settings: dict[str, object]) -> Grouping:
    """The periods are pandas's, and those with no entry are there too."""
    order = (
        pd.Series(np.arange(dates.size), dates.values).loc[lambda s: s.index.notna()].sort_index()
    )
    counts = order.resample(frequency, **settings).count()
    periods = np.full(dates.size, np.datetime64("NaT"), counts.index.dtype)
    periods[order.to_numpy()] = counts.index.repeat(counts)
    return group_by_keys([dates.copy(data=periods)], counts.index)


def group_by_window(dim: str, index: pd.Index, width: int, centred: bool = False) -> Grouping:
    behind = width // 2 if centred else width - 1
    members = np.arange(len(index))[:, None] + np.arange(width) - behind
    return Grouping(
        [dim], {dim: index}, np.where((members >= 0) & (members < len(index)), members, -1)
    )

"""Groups of an expression's cells: by a key, by a calendar period, or in a rolling window.

`groupby`, `resample`, `rolling` and `cumsum` all work in the same way. A `Grouping` lists the cells
in each group, which are its *members*. It gathers them along one new dimension, `MEMBER`, and a
sum, mean or maximum over that dimension then gives one value for each group.
"""

from dataclasses import dataclass
from typing import TypeVar

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError

MEMBER = "_member"  # the dimension along which the members of a group, or of a maximum, are laid
NO_MEMBER = -1  # pads a group that has fewer members than the largest
AnyExpression = TypeVar("AnyExpression", bound=linopy.LinearExpression)


@dataclass(frozen=True)
class Grouping:
    """Which cells are in each group. A cell may be in several, as in a rolling window, or in none.

    Attributes
    ----------
    dims
        The dimensions whose cells are grouped.
    indexes
        The dimensions of the groups, which replace those, with their labels.
    members
        On (*indexes, member): each member's position in the flattened grid of `dims`, padded with
        `NO_MEMBER`.
    """

    dims: list[str]
    indexes: dict[str, pd.Index]
    members: np.ndarray

    @property
    def sizes(self) -> xr.DataArray:
        """The number of members in each group."""
        counts = (self.members != NO_MEMBER).sum(axis=-1)
        return xr.DataArray(counts, coords=self.indexes, dims=list(self.indexes))

    def gather(self, expression: AnyExpression) -> AnyExpression:
        """Return the expression's cells by group, with each group's members along `MEMBER`.

        The groups' dimensions stand where the first grouped dimension stood, and `MEMBER` comes
        last. The padding of a small group is masked.
        """
        dims = [str(dim) for dim in expression.coord_dims]
        other_dims = [dim for dim in dims if dim not in self.dims]
        clashing = [dim for dim in other_dims if dim in self.indexes]
        if clashing:
            raise InputError(
                f"the groups would make a second dimension called {clashing[0]!r}. Give the key "
                "another name with .rename(...)."
            )

        # The groups may have the name of a dimension that they replace, as rolling windows do, so
        # the grouped dimensions get temporary names.
        temporary_names = {dim: f"{dim} of a member" for dim in self.dims}
        source = expression.data.reset_coords(drop=True).drop_vars(self.dims)
        source = source.rename_dims(temporary_names)

        # Pick out each member by its place along every grouped dimension. Padding picks the first
        # cell for now, and is masked at the end.
        member_dims = (*self.indexes, MEMBER)
        grouped_shape = [expression.sizes[dim] for dim in self.dims]
        places = np.unravel_index(self.members.clip(min=0), grouped_shape)
        indexers = {
            name: xr.Variable(member_dims, place)
            for name, place in zip(temporary_names.values(), places, strict=True)
        }
        first_grouped = min(dims.index(dim) for dim in self.dims)
        order = [*other_dims[:first_grouped], *self.indexes, *other_dims[first_grouped:], MEMBER]
        group_labels = {dim: index.rename(dim) for dim, index in self.indexes.items()}
        data = source.isel(indexers).transpose(*order, ...).assign_coords(group_labels)

        is_member = xr.DataArray(self.members != NO_MEMBER, dims=member_dims)
        return linopy.LinearExpression.where(type(expression)(data, expression.model), is_member)


def group_by_keys(keys: list[xr.DataArray], labels: pd.Index | None = None) -> Grouping:
    """Group together the cells that have equal values of every key.

    Each key gives the groups one dimension, which has the key's name. A cell with a blank key is
    in no group.

    Parameters
    ----------
    keys
        Arrays that label the cells, such as each auction's bucket.
    labels
        The groups' labels, for a single key. They may include groups that are empty. By default
        they are each key's distinct values, sorted.

    Examples
    --------
    >>> bucket = xr.DataArray(["short", "long", "short"], dims="auction", name="bucket")
    >>> grouping = group_by_keys([bucket])
    >>> grouping.indexes["bucket"].tolist(), grouping.members.tolist()
    (['long', 'short'], [[1, -1], [0, 2]])
    """
    keys = list(xr.broadcast(*keys))
    key_values = [key.values.ravel() for key in keys]
    if labels is None:
        indexes = [pd.Index(pd.factorize(values, sort=True)[1]) for values in key_values]
    else:
        indexes = [labels]
    shape = [len(index) for index in indexes]

    # On (key, cell): the place of the cell's value among that key's labels, or −1 if it has none.
    places = np.array(
        [index.get_indexer(values) for index, values in zip(indexes, key_values, strict=True)]
    )
    cells = np.flatnonzero((places >= 0).all(axis=0))
    group = np.ravel_multi_index(tuple(places[:, cells]), shape)
    rank_in_group = pd.Series(group).groupby(group).cumcount().to_numpy()

    largest_group = rank_in_group.max(initial=0) + 1
    members = np.full((int(np.prod(shape)), largest_group), NO_MEMBER)
    members[group, rank_in_group] = cells
    return Grouping(
        dims=[str(dim) for dim in keys[0].dims],
        indexes={str(key.name or "group"): index for key, index in zip(keys, indexes, strict=True)},
        members=members.reshape(*shape, largest_group),
    )


def group_by_period(dates: xr.DataArray, frequency: str, settings: dict[str, object]) -> Grouping:
    """Group cells by the calendar periods that pandas's `resample` gives their dates.

    Periods with no cell are kept, as empty groups. `frequency` is a code such as "QS", and
    `settings` are further arguments for pandas, such as `closed`.
    """
    cell_by_date = pd.Series(np.arange(dates.size), index=dates.values)
    cell_by_date = cell_by_date.loc[cell_by_date.index.notna()].sort_index()
    count_by_period = cell_by_date.resample(frequency, **settings).count()
    periods = count_by_period.index

    # The cells are in order of date, so the first few belong to the first period, and so on.
    period_of_cell = np.full(dates.size, np.datetime64("NaT"), periods.dtype)
    period_of_cell[cell_by_date.to_numpy()] = periods.repeat(count_by_period)
    return group_by_keys([dates.copy(data=period_of_cell)], labels=periods)


def group_by_window(dim: str, index: pd.Index, width: int, centred: bool = False) -> Grouping:
    """Give each label of a dimension a window of `width` cells, which ends or is centred there.

    A window is cut short at either end of the dimension.

    Examples
    --------
    >>> group_by_window("auction", pd.RangeIndex(3), width=2).members.tolist()
    [[-1, 0], [0, 1], [1, 2]]
    """
    cells_behind = width // 2 if centred else width - 1
    members = np.arange(len(index))[:, None] + np.arange(width) - cells_behind
    is_inside = (members >= 0) & (members < len(index))
    return Grouping([dim], {dim: index}, np.where(is_inside, members, NO_MEMBER))

"""Resolving the dimensions that a variable is declared on.

A rule names a dimension of the data, such as "auction", or makes one of its own by giving labels,
such as `pd.Index(["spring", "autumn"], name="season")`.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.coefficients import Grid
from debtplan.dsl.variables import NODE
from debtplan.errors import InputError

Dimension: TypeAlias = str | pd.Index | xr.DataArray
_EXAMPLE = "pd.Index(['spring', 'autumn'], name='season')"


def resolve_dimensions(
    wanted: Iterable[Dimension | Sequence[Dimension]], known: Grid, taken: Collection[str]
) -> Grid:
    """Return the grid of a variable that is declared on the `wanted` dimensions.

    Parameters
    ----------
    wanted
        Each is a dimension's name, or labels that have a name, or a list of those.
    known
        The dimensions so far, with their labels. Any new dimension is added to it in place, so
        that later variables can use that one by name.
    taken
        The names of the members of `m`, which a new dimension may not have.
    """
    grid = {}
    for dim in _flatten(wanted):
        if isinstance(dim, str):
            if dim not in known:
                raise InputError(
                    f"there is no dimension {dim!r}. Use {', '.join(known)}; or for one of your "
                    f"own, give its labels, as in {_EXAMPLE}."
                )
            grid[str(dim)] = known[dim]  # str() makes a plain string of one of numpy's
            continue

        index = _as_index(dim)
        name = str(index.name)
        if name in known and not index.equals(known[name]):
            raise InputError(
                f"the dimension {name!r} already has other labels. Give yours another name, or "
                "keep to a part of that one with where=."
            )
        if name not in known and (name in taken or name == NODE):
            raise InputError(f"{name!r} is already a name in m. Give your dimension another.")
        grid[name] = known.setdefault(name, index)
    return grid


def _flatten(wanted: Iterable[object]) -> Iterator[object]:
    """Yield each dimension, so that `m.binary(["a", "b"])` is the same as `m.binary("a", "b")`."""
    for item in wanted:
        if isinstance(item, list | tuple | np.ndarray):
            yield from item
        else:
            yield item


def _as_index(labels: object) -> pd.Index:
    """Return a user's labels as a named index, and refuse any that an archive could not store.

    Dates become a `DatetimeIndex` with no time zone. They must be in order, because they say when
    each entry of the variable is decided.
    """
    if isinstance(labels, xr.DataArray) and labels.ndim == 1:
        labels = pd.Index(labels.values, name=labels.dims[0])
    name = getattr(labels, "name", None)
    if not (isinstance(labels, pd.Index) and isinstance(name, str)):
        raise InputError(f"a dimension is a name, or labels that have one, as in {_EXAMPLE}.")
    if not name.isidentifier() or name.startswith("_"):
        raise InputError(f"a dimension's name is one word, which {name!r} is not. Rename it.")

    index: pd.Index = labels
    if index.inferred_type in ("date", "datetime", "datetime64"):
        index = pd.DatetimeIndex(index).tz_localize(None).as_unit("ns")
        if not index.is_monotonic_increasing:
            raise InputError(f"the dates of {name} are out of order. Sort them.")

    is_numbers_or_dates = index.dtype.kind in "iufM"
    is_text = index.inferred_type == "string"
    if not (is_numbers_or_dates or is_text) or not index.is_unique or index.hasnans:
        raise InputError(
            f"the labels of {name} must be all text, all numbers or all dates, with none blank or "
            "repeated."
        )
    return index

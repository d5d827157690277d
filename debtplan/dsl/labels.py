"""Finding entries by name, label or date, in data and in decisions alike."""

import datetime as dt
import re
from collections.abc import Hashable, Mapping
from difflib import get_close_matches
from typing import TypeAlias, TypeVar

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.context import current_context, warn_if_unexpectedly_empty, warn_of_mistake
from debtplan.errors import InputError, suggest_alternatives

Labelled: TypeAlias = xr.DataArray | linopy.LinearExpression
AnyLabelled = TypeVar("AnyLabelled", bound=Labelled)
_ISO_PERIOD = re.compile(r"\d{4}(-\d\d(-\d\d)?|-?Q[1-4])?")


def look_up_key(name: str, like: Labelled) -> xr.DataArray:
    """What labels `like` under a name such as `bucket` or `date.month`."""
    base, _, part = name.partition(".")
    array = like.coords[base] if base in like.coords else current_context().look_up(base)
    if not isinstance(array, xr.DataArray):
        raise InputError(f"{base} is not data, so it cannot label anything. Use a column of data.")
    return align_key(getattr(array.dt, part) if part else array, like).rename(part or base)


def align_key(key: xr.DataArray, like: Labelled) -> xr.DataArray:
    for dim in set(key.dims) - set(like.dims):
        raise InputError(
            f"{key.name or 'the key'} is on {dim}, which this array has lost. Select or group "
            f"before you sum over {dim}."
        )
    return xr.align(narrow_to(key, like), _labels_of(like), join="exact")[0]


def _labels_of(like: Labelled) -> xr.Dataset:
    return xr.Dataset(coords=dict(like.indexes))


def narrow_to(array: AnyLabelled, like: Labelled) -> AnyLabelled:
    """`array` on the labels of `like`, wherever it has them all."""
    theirs, positions = like.indexes, dict[Hashable, np.ndarray]()
    for dim, index in array.indexes.items():
        if dim in theirs and index.is_unique and not index.equals(theirs[dim]):
            found = index.get_indexer(theirs[dim])
            positions |= {dim: found} if (found >= 0).all() else {}
    return array.isel(positions) if positions else array  # type: ignore[return-value]


def drop_clashing_coords(array: AnyLabelled, other: Labelled) -> AnyLabelled:
    """Coordinates that two arrays disagree on, such as a scalar selection's, are dropped."""
    mine, theirs = array.coords.variables, other.coords.variables
    clashing = [
        n for n in mine if n in theirs and n not in array.dims and not mine[n].equals(theirs[n])
    ]
    return array.drop_vars(clashing) if clashing else array  # type: ignore[return-value]


def period_bounds(label: object) -> tuple[np.datetime64, np.datetime64]:
    """The start of a day, month, quarter or year, and the start of the next."""
    if isinstance(label, dt.date | np.datetime64):
        label = pd.Timestamp(label).date().isoformat()
    if not (isinstance(label, str) and _ISO_PERIOD.fullmatch(label)):
        raise InputError(f"{label!r} is not a clear date. Write 2030-12-02, 2030-12 or 2030Q4.")
    period = pd.Period(label)
    return period.start_time.to_datetime64(), (period + 1).start_time.to_datetime64()


def match_label(key: xr.DataArray, label: object) -> np.ndarray:
    values = key.values
    if isinstance(label, slice):
        first, last = label.start, label.stop
        if values.dtype.kind == "M":
            return (values >= period_bounds(first or "1700")[0]) & (
                values < period_bounds(last or "2250")[1]
            )
        return (
            (first is None or values >= first) & (last is None or values <= last) & pd.notna(values)
        )
    if values.dtype.kind == "M":
        start, end = period_bounds(label)
        return (values >= start) & (values < end)
    return np.asarray(values == label)


def list_labels(labels: object) -> list[object]:
    if isinstance(labels, set | frozenset | range):
        return list(labels)
    return list(np.ravel(np.asarray(labels, dtype=None if hasattr(labels, "dtype") else object)))


def describe_missing_label(key: xr.DataArray, label: object) -> str:
    known = pd.unique(key.values[pd.notna(key.values)])
    if key.dtype.kind == "M" and len(known):
        nearest = known[abs(known - period_bounds(label)[0]).argmin()]
        return f"no {key.name} is {label}. The nearest is {pd.Timestamp(nearest).date()}."
    return f"no {key.name} is {str(label)!r}. {suggest_alternatives(_find_close_label(label, known) or str(label), known)}"


def _find_close_label(label: object, known: np.ndarray) -> str | None:
    spelling = {str(each).casefold(): str(each) for each in known}
    nearest = get_close_matches(str(label).casefold(), spelling, n=1, cutoff=0.8)
    return spelling[nearest[0]] if nearest else None


def warn_of_unmatched_labels(key: xr.DataArray, labels: object) -> None:
    for label in list_labels(labels):
        if key.size > 1 and not match_label(key, label).any():
            slip = key.dtype.kind != "M" and _find_close_label(label, key.values.ravel())
            (warn_of_mistake if slip else warn_if_unexpectedly_empty)(
                describe_missing_label(key, label)
            )


def select_by_keys(
    array: AnyLabelled, labels: Mapping[Hashable, object]
) -> tuple[AnyLabelled, dict[Hashable, object]]:
    """`array` selected by the names that are not its dimensions, and the labels left to select."""
    for name, label in labels.items():
        if name not in array.dims:
            key = look_up_key(str(name), array)
            if key.ndim != 1:
                raise InputError(f"{name} is on several dimensions. Write .where(m.{name} == ...).")
            array = array.isel({key.dims[0]: _find_positions(key, label)})  # type: ignore[assignment]
    return array, {name: label for name, label in labels.items() if name in array.dims}


def _find_positions(key: xr.DataArray, label: object) -> np.ndarray | int:
    """A label that names one entry, as a day or a bond's name does, drops the dimension."""
    if isinstance(label, slice):
        return np.flatnonzero(match_label(key, label))
    require_labels(key, label)
    found = np.concatenate([np.flatnonzero(match_label(key, each)) for each in list_labels(label)])
    if np.ndim(label) or len(found) > 1:  # type: ignore[arg-type]
        return pd.unique(found)
    if key.dtype.kind == "M":
        single = np.diff(period_bounds(label))[0] == np.timedelta64(1, "D")
    else:
        single = key.size > 1 and pd.Index(key.values).is_unique
    return int(found[0]) if single else found


def require_labels(key: xr.DataArray, labels: object) -> None:
    for label in () if isinstance(labels, slice) else list_labels(labels):
        if not isinstance(label, bool | np.bool_) and not match_label(key, label).any():
            dated = (
                isinstance(label, str) and _ISO_PERIOD.fullmatch(label) and key.dtype.kind == "i"
            )
            hint = f" For a day, write .sel(date={label!r})." if dated else ""
            raise InputError(
                f"it asks for a label that is not there: {describe_missing_label(key, label)}{hint}"
            )


def require_mask(mask: xr.DataArray | np.ndarray | bool) -> xr.DataArray | np.ndarray | bool:
    """xarray would take a blank, or any word at all, for true."""
    values = np.asarray(mask)
    if values.dtype.kind in "OUT" and any(isinstance(each, str) for each in values.flat):
        raise InputError("it uses text as a mask. Compare it first: `m.kind == 'green'`.")
    if values.dtype != bool and pd.isna(values).any():
        raise InputError(
            "its mask has blanks (NaN), which would count as true. Say what they mean: "
            "`m.green == 1`, `mask.fillna(0)`, or `mask.shift(auction=1, fill_value=False)`."
        )
    return mask


def warn_if_mask_is_empty(mask: object) -> None:
    if isinstance(mask, xr.DataArray | np.ndarray) and mask.ndim and not np.asarray(mask).any():
        warn_if_unexpectedly_empty("its mask matches nothing.")

"""Finding and aligning cells by their labels, in data and in expressions alike.

This adds two things to xarray's own selection.

- Any array of `m` can be a *key*, which labels the cells of another array. `m.bucket` gives each
  auction's bucket, so `x.sel(bucket="long")` selects the long auctions.
- A date that is written as text stands for its whole day, month, quarter or year.

A label that matches nothing is an error or a warning, which names the nearest label that exists.
"""

import datetime as dt
import re
from collections.abc import Hashable, Mapping
from difflib import get_close_matches
from typing import TypeAlias, TypeVar

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.advice import SIMILAR_SPELLING
from debtplan.dsl.context import current_context, warn_if_unexpectedly_empty, warn_of_mistake
from debtplan.errors import InputError, suggest_alternatives

Labelled: TypeAlias = xr.DataArray | linopy.LinearExpression
AnyLabelled = TypeVar("AnyLabelled", bound=Labelled)

_ISO_PERIOD = re.compile(r"\d{4}(-\d\d(-\d\d)?|-?Q[1-4])?")  # 2030, 2030-12, 2030-12-02 or 2030Q4
# The ends of a slice of dates that is left open. Both are within the range of nanosecond dates.
_EARLIEST_YEAR = "1700"
_LATEST_YEAR = "2250"
# The keywords of xarray's `sel` that are settings, and not names to select by.
_SEL_SETTINGS = ("method", "tolerance", "drop")


def holds_dates(array: xr.DataArray) -> bool:
    return array.dtype.kind == "M"


# Keys and alignment


def look_up_key(name: str, like: Labelled) -> xr.DataArray:
    """Return the key of that name, aligned with the array `like` whose cells it is to label.

    The name is that of a coordinate of `like`, or else of an array of `m`. It may end with a part
    of a date, as "date.month" does, and the key is then named after that part.
    """
    array_name, _, date_part = name.partition(".")
    if array_name in like.coords:
        array: object = like.coords[array_name]
    else:
        array = current_context().look_up(array_name)
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"{array_name} is not data, so it cannot label anything. Use a column of data."
        )
    if date_part:
        return align_key(getattr(array.dt, date_part), like).rename(date_part)
    return align_key(array, like).rename(array_name)


def align_key(key: xr.DataArray, like: Labelled) -> xr.DataArray:
    """Return a key on exactly the labels of `like`, which must have all the key's dimensions."""
    missing_dims = set(key.dims) - set(like.dims)
    if missing_dims:
        dim = next(iter(missing_dims))
        raise InputError(
            f"{key.name or 'the key'} is on {dim}, which this array has lost. Select or group "
            f"before you sum over {dim}."
        )
    labels_of_like = xr.Dataset(coords=dict(like.indexes))
    aligned_key, _ = xr.align(narrow_to(key, like), labels_of_like, join="exact")
    return aligned_key


def narrow_to(array: AnyLabelled, like: Labelled) -> AnyLabelled:
    """Return `array` cut down to the labels of `like`, on each dimension where it has them all.

    This is what lets a selection of decisions meet data on every label, as in
    `m.cash.sel(bucket="long") * m.years`. Any other mismatch is left for the arithmetic to refuse.
    """
    target_indexes = like.indexes
    positions: dict[Hashable, np.ndarray] = {}
    for dim, index in array.indexes.items():
        if dim in target_indexes and index.is_unique and not index.equals(target_indexes[dim]):
            found = index.get_indexer(target_indexes[dim])  # −1 for a label that it lacks
            if (found >= 0).all():
                positions[dim] = found
    return array.isel(positions) if positions else array  # type: ignore[return-value]


def drop_clashing_coords(array: AnyLabelled, other: Labelled) -> AnyLabelled:
    """Return `array` without those coordinates, other than its dimensions, that `other` disputes.

    In `x.isel(auction=0) - x.isel(auction=1)`, each side keeps a different scalar `auction`. xarray
    drops such a coordinate from the result, and this does so for linopy.
    """
    coords = array.coords.variables
    other_coords = other.coords.variables
    shared = [name for name in coords if name in other_coords and name not in array.dims]
    clashing = [name for name in shared if not coords[name].equals(other_coords[name])]
    return array.drop_vars(clashing) if clashing else array  # type: ignore[return-value]


# Matching labels


def period_bounds(label: object) -> tuple[np.datetime64, np.datetime64]:
    """Return the start of the day, month, quarter or year that a label names, and that of the next.

    Text must be in ISO form, since 1/2/2031 could be in January or February.

    Examples
    --------
    >>> [str(bound.astype("datetime64[D]")) for bound in period_bounds("2030Q4")]
    ['2030-10-01', '2031-01-01']
    """
    if isinstance(label, dt.date | np.datetime64):
        label = pd.Timestamp(label).date().isoformat()
    if not (isinstance(label, str) and _ISO_PERIOD.fullmatch(label)):
        raise InputError(f"{label!r} is not a clear date. Write 2030-12-02, 2030-12 or 2030Q4.")
    period = pd.Period(label)
    return period.start_time.to_datetime64(), (period + 1).start_time.to_datetime64()


def match_label(key: xr.DataArray, label: object) -> np.ndarray:
    """Return a mask of the cells whose key equals a label, or is within a slice of labels.

    A slice includes both its ends, and a date matches throughout its period.
    """
    values = key.values
    if holds_dates(key):
        if isinstance(label, slice):
            start, _ = period_bounds(label.start or _EARLIEST_YEAR)
            _, end = period_bounds(label.stop or _LATEST_YEAR)
        else:
            start, end = period_bounds(label)
        return (values >= start) & (values < end)
    if isinstance(label, slice):
        is_from_start = True if label.start is None else values >= label.start
        is_up_to_stop = True if label.stop is None else values <= label.stop
        return is_from_start & is_up_to_stop & pd.notna(values)
    return np.asarray(values == label)


def list_labels(labels: object) -> list[object]:
    """Return one label, or any collection of labels, as a flat list.

    Examples
    --------
    >>> list_labels("long"), list_labels(("long", 2030))
    (['long'], ['long', 2030])
    """
    if isinstance(labels, set | frozenset | range):
        return list(labels)
    # An array keeps its type. Anything else is held as objects, or numpy would convert the labels.
    dtype = None if hasattr(labels, "dtype") else object
    return list(np.ravel(np.asarray(labels, dtype=dtype)))


def describe_missing_label(key: xr.DataArray, label: object) -> str:
    """Return a sentence that says no cell has this label, and one that offers the nearest."""
    existing = pd.unique(key.values[pd.notna(key.values)])
    if holds_dates(key) and len(existing):
        start, _ = period_bounds(label)
        nearest = existing[abs(existing - start).argmin()]
        return f"no {key.name} is {label}. The nearest is {pd.Timestamp(nearest).date()}."
    suggestion = suggest_alternatives(_find_close_label(label, existing) or str(label), existing)
    return f"no {key.name} is {str(label)!r}. {suggestion}"


def _find_close_label(label: object, existing: np.ndarray) -> str | None:
    """Return the existing label of which this is probably a misspelling, ignoring case, or None."""
    by_lower_case = {str(each).casefold(): str(each) for each in existing}
    nearest = get_close_matches(str(label).casefold(), by_lower_case, n=1, cutoff=SIMILAR_SPELLING)
    return by_lower_case[nearest[0]] if nearest else None


def warn_of_unmatched_labels(key: xr.DataArray, labels: object) -> None:
    """Warn of each label that a key is compared with but never equals, as `m.bucket == "Long"`.

    A likely misspelling always gets a warning. Any other label may be rightly absent, as a bucket
    is when another is planned alone, so it gets one only if that is not expected.
    """
    for label in list_labels(labels):
        if key.size <= 1 or match_label(key, label).any():
            continue
        is_misspelt = not holds_dates(key) and _find_close_label(label, key.values.ravel())
        if is_misspelt:
            warn_of_mistake(describe_missing_label(key, label))
        else:
            warn_if_unexpectedly_empty(describe_missing_label(key, label))


# Selecting


def split_sel_arguments(
    indexers: Mapping[Hashable, object] | None, keywords: Mapping[str, object]
) -> tuple[dict[Hashable, object], dict[str, object]]:
    """Split the arguments of a call to `sel` into the labels by name, and xarray's settings."""
    labels = dict(indexers or {})
    settings = {}
    for name, value in keywords.items():
        if name in _SEL_SETTINGS:
            settings[name] = value
        else:
            labels[name] = value
    return labels, settings


def select_by_keys(
    array: AnyLabelled, labels: Mapping[Hashable, object]
) -> tuple[AnyLabelled, dict[Hashable, object]]:
    """Do the part of a selection that xarray cannot: by keys that are not the array's dimensions.

    Returns
    -------
    tuple
        The array with those selections made, and the labels on its dimensions, which are left for
        xarray or linopy to select.
    """
    for name, label in labels.items():
        if name not in array.dims:
            key = look_up_key(str(name), array)
            if key.ndim != 1:
                raise InputError(f"{name} is on several dimensions. Write .where(m.{name} == ...).")
            positions = _find_positions(key, label)
            array = array.isel({key.dims[0]: positions})  # type: ignore[assignment]
    remaining = {name: label for name, label in labels.items() if name in array.dims}
    return array, remaining


def _find_positions(key: xr.DataArray, label: object) -> np.ndarray | int:
    """Return the positions at which a one-dimensional key matches a label, a list or a slice.

    One label that matches one cell gives a single integer, which drops the dimension as in xarray,
    if it identifies that cell: if it is a day, or if the key has several values and repeats none,
    as with bonds' names. Any other label, such as a month, gives an array even if only one cell
    happens to match, so that the dimension stays.
    """
    if isinstance(label, slice):
        return np.flatnonzero(match_label(key, label))
    require_labels(key, label)
    matches = [np.flatnonzero(match_label(key, each)) for each in list_labels(label)]
    positions = np.concatenate(matches)
    if np.ndim(label) or len(positions) > 1:  # type: ignore[arg-type]
        return pd.unique(positions)

    if holds_dates(key):
        start, end = period_bounds(label)
        identifies_one_cell = end - start == np.timedelta64(1, "D")
    else:
        identifies_one_cell = key.size > 1 and pd.Index(key.values).is_unique
    return int(positions[0]) if identifies_one_cell else positions


def require_labels(key: xr.DataArray, labels: object) -> None:
    """Raise `InputError` if a label matches no cell. Slices and boolean masks need not match."""
    if isinstance(labels, slice):
        return
    for label in list_labels(labels):
        if not isinstance(label, bool | np.bool_) and not match_label(key, label).any():
            raise _missing_label_error(key, label)


def _missing_label_error(key: xr.DataArray, label: object) -> InputError:
    """Return the error for selecting a label that no cell has."""
    message = f"it asks for a label that is not there: {describe_missing_label(key, label)}"
    # Auctions are labelled by number, so `.sel(auction="2030-12-02")` is a natural mistake.
    is_date = isinstance(label, str) and _ISO_PERIOD.fullmatch(label)
    if is_date and key.dtype.kind == "i":
        message += f" For a day, write .sel(date={label!r})."
    return InputError(message)


# Masks


def require_mask(mask: xr.DataArray | np.ndarray | bool) -> xr.DataArray | np.ndarray | bool:
    """Return a mask unchanged, but refuse one with text or NaN, which xarray would take as true."""
    values = np.asarray(mask)
    may_hold_text = values.dtype.kind in "OUT"  # objects, or either of numpy's types of string
    if may_hold_text and any(isinstance(value, str) for value in values.flat):
        raise InputError("it uses text as a mask. Compare it first: `m.kind == 'green'`.")
    if values.dtype != bool and pd.isna(values).any():
        raise InputError(
            "its mask has blanks (NaN), which would count as true. Say what they mean: "
            "`m.green == 1`, `mask.fillna(0)`, or `mask.shift(auction=1, fill_value=False)`."
        )
    return mask


def warn_if_mask_is_empty(mask: object) -> None:
    """Warn if this is an array, and not a scalar, whose cells are all false or zero."""
    is_array = isinstance(mask, xr.DataArray | np.ndarray) and mask.ndim > 0
    if is_array and not np.asarray(mask).any():
        warn_if_unexpectedly_empty("its mask matches nothing.")

"""Comparing the arrays of two archives: their labels, their values, the curve and the prices.

Each function here makes one table of a `Diff`. Both archives must already have been relabelled by
`alignment.label_by_identity`.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.alignment import have_same_scenarios, scenario_mean
from debtplan.problem.kinds import SCHEMAS
from debtplan.units import BASIS_POINTS_PER_UNIT

# Arrays that are never a difference: those that the schema marks so, and a sweep's bookkeeping.
_NOT_COMPARED = (
    *(name for name, array in SCHEMAS["frontier"].items() if not array.compared),
    "run_seconds",
    "run_fingerprint",
)
# The labels of these dimensions, such as "2030-06-03 long", are clear without the dimension's name.
_SELF_DESCRIBING_DIMS = ("auction", "bond", "remit", "rule")


@dataclass(frozen=True)
class Tolerance:
    """How far two numbers may be apart and still be equal: |new − old| ≤ atol + rtol × |old|."""

    rtol: float
    atol: float

    def is_exceeded(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Return a mask of the entries that differ. NaN is equal to NaN."""
        return ~np.isclose(new, old, rtol=self.rtol, atol=self.atol, equal_nan=True)

    def select_changed_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of a table in which the columns `old` and `new` differ."""
        return table[self.is_exceeded(table.old.to_numpy(float), table.new.to_numpy(float))]


class _ArrayChange(NamedTuple):
    """How one array differs: in how many entries, and where and how its largest change is."""

    entries: int
    place: str
    old: str
    new: str


def compare_labels(old: xr.Dataset, new: xr.Dataset) -> pd.DataFrame:
    """Return the arrays, and the labels of each dimension, that only one of the archives has.

    The columns are `dimension` (which is "array" for a whole array), `label`, and `change` (which
    is "gone" or "added"). Scenarios are left out, since their labels are only numbers.
    """
    rows = []
    for change, holder, other in (("gone", old, new), ("added", new, old)):
        for name in holder.variables:
            if name not in other.variables and name not in _NOT_COMPARED:
                rows.append(("array", str(name), change))
        for dim in holder.indexes:
            if dim in other.indexes and dim != "scenario":
                unshared = holder.indexes[dim].difference(other.indexes[dim])
                rows += [(str(dim), _format_value(label), change) for label in unshared]
    return pd.DataFrame(rows, columns=["dimension", "label", "change"])


def compare_arrays(
    old: xr.Dataset, new: xr.Dataset, tolerance: Tolerance, bond_names: dict[str, str]
) -> pd.DataFrame:
    """Return a row for each array that both archives have and whose values differ.

    If the archives have different scenarios, arrays on `scenario` are compared by their means.

    Parameters
    ----------
    old, new
        The archives, cut down to their shared labels.
    tolerance
        When two numbers count as equal.
    bond_names
        The name of each bond, by id, for describing where a change is.

    Returns
    -------
    pandas.DataFrame
        By array, the `count` of entries that differ, and as text the `place`, `old` value and `new`
        value of the largest change.
    """
    changes = {}
    for name in old.data_vars:
        if name not in new or name in _NOT_COMPARED:
            continue
        old_array = old[name]
        new_array = new[name]
        has_scenarios = "scenario" in old_array.dims or "scenario" in new_array.dims
        if has_scenarios and not have_same_scenarios(old, new):
            # The mean of text, or of the arrays that define the tree, would say nothing.
            if name in ("probability", "node") or not _is_numeric(old_array):
                continue
            old_array = scenario_mean(old, old_array)
            new_array = scenario_mean(new, new_array)
        change = _find_change(name, old_array, new_array, tolerance, bond_names)
        if change is not None:
            changes[name] = change
    return pd.DataFrame(
        list(changes.values()), index=list(changes), columns=["count", "place", "old", "new"]
    )


def _find_change(
    name: Hashable,
    old: xr.DataArray,
    new: xr.DataArray,
    tolerance: Tolerance,
    bond_names: dict[str, str],
) -> _ArrayChange | None:
    """Describe how two versions of the array `name` differ, or return None if they do not."""
    if dict(old.sizes) != dict(new.sizes):
        return _ArrayChange(new.size, "shape", str(dict(old.sizes)), str(dict(new.sizes)))

    old_values = old.values
    new_values = new.transpose(*old.dims).values
    if name == "node":
        scenario_axis = old.get_axis_num("scenario")
        old_values = _renumber_nodes(old_values, scenario_axis)
        new_values = _renumber_nodes(new_values, scenario_axis)

    is_changed, magnitude = _measure_changes(old_values, new_values, tolerance)
    if not np.any(is_changed):
        return None
    largest = np.unravel_index(np.argmax(magnitude), old_values.shape)
    labels = [
        _describe_label(old, dim, position, bond_names)
        for dim, position in zip(old.dims, largest, strict=True)
    ]
    return _ArrayChange(
        entries=int(np.sum(is_changed)),
        place=", ".join(labels),
        old=_format_value(old_values[largest]),
        new=_format_value(new_values[largest]),
    )


def _renumber_nodes(nodes: np.ndarray, scenario_axis: int) -> np.ndarray:
    """Renumber each auction's nodes from 0, in order of first appearance along the scenarios.

    Only which scenarios share a node matters for non-anticipativity. After renumbering, two trees
    that group their scenarios alike are equal, whatever numbers they used.
    """
    return np.apply_along_axis(lambda row: pd.factorize(row)[0], scenario_axis, nodes)


def _measure_changes(
    old: np.ndarray, new: np.ndarray, tolerance: Tolerance
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the entries that differ, and a magnitude by which to rank them.

    A change to or from NaN ranks highest. Changes of text or dates all rank alike.
    """
    if not (_is_numeric(old) and _is_numeric(new)):
        are_both_missing = pd.isna(old) & pd.isna(new)
        is_changed = (old != new) & ~are_both_missing
        return is_changed, is_changed

    is_changed = tolerance.is_exceeded(old.astype(float), new.astype(float))
    with np.errstate(invalid="ignore"):  # an infinite limit, less itself
        distance = abs(new * 1.0 - old)  # as floats, since booleans cannot be subtracted
    return is_changed, np.where(is_changed, np.nan_to_num(distance, nan=np.inf), 0)


def _is_numeric(array: np.ndarray | xr.DataArray) -> bool:
    """Return whether an array holds booleans, integers or floats."""
    return array.dtype.kind in "biuf"


def _describe_label(
    array: xr.DataArray, dim: Hashable, position: np.intp, bond_names: dict[str, str]
) -> str:
    """Name one position along a dimension, as in "scenario 4" or "Simulated 2055 (SIM2055)"."""
    label = array.get_index(dim)[position]
    if dim == "bond" and bond_names.get(label, label) != label:
        return f"{bond_names[label]} ({label})"
    if dim in _SELF_DESCRIBING_DIMS:
        return _format_value(label)
    return f"{dim} {_format_value(label)}"


def _format_value(value: object) -> str:
    """Write a label or an entry as text: a time as its day, and a float to six figures."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value).date())
    if isinstance(value, float | np.floating):
        return f"{value:,.6g}"
    return str(value)


def compare_parameters(old: xr.Dataset, new: xr.Dataset, tolerance: Tolerance) -> pd.DataFrame:
    """Return the `old` and `new` value of each parameter of the rate model that differs.

    The table is empty unless each archive holds exactly one fit. A back-test holds one for each
    review, and those are compared like any other array.
    """
    if all("parameters" in archive and archive.parameters.ndim == 1 for archive in (old, new)):
        table = pd.DataFrame({"old": old.parameters.to_series(), "new": new.parameters.to_series()})
    else:
        table = pd.DataFrame(columns=["old", "new"])
    return tolerance.select_changed_rows(table)


def compare_curves(old: xr.Dataset, new: xr.Dataset, tolerance: Tolerance) -> pd.Series:
    """Return the shift from the old archive's latest yield curve to the new one's.

    The shift is in basis points, at every tenor that both curves quote. It is empty if no yield
    differs, or if either archive has no yields.
    """
    if "yields" not in old or "yields" not in new:
        return pd.Series(dtype=float)
    old_curve = _select_latest_curve(old)
    new_curve = _select_latest_curve(new)
    shift = (new_curve - old_curve).dropna()
    if not tolerance.is_exceeded(old_curve[shift.index], new_curve[shift.index]).any():
        return shift[:0]
    return BASIS_POINTS_PER_UNIT * shift


def _select_latest_curve(archive: xr.Dataset) -> pd.Series:
    return archive.yields.sel(yield_date=archive.yield_date.max()).to_series()


def compare_prices(old: xr.Dataset, new: xr.Dataset, tolerance: Tolerance) -> pd.DataFrame:
    """Return the `old` and `new` expected prices that differ, with the largest change first.

    Rows are indexed by (auction, bond). Only prices that could affect a decision count: the bond
    is eligible in both archives, and the auction is still to come in the new one. The archives
    must have been cut down to their shared labels.
    """
    if "price" not in old or "price" not in new:
        return tolerance.select_changed_rows(pd.DataFrame(columns=["old", "new"]))
    is_past = new.get("past", xr.DataArray(False)).astype(bool)
    can_be_sold = old.eligible & new.eligible & ~is_past

    def list_expected_prices(archive: xr.Dataset) -> pd.Series:
        prices = scenario_mean(archive, archive.price).where(can_be_sold)
        return prices.transpose("auction", "bond").to_series()

    table = pd.DataFrame({"old": list_expected_prices(old), "new": list_expected_prices(new)})
    table = table.dropna()
    distance = (table.new - table.old).abs().to_numpy()
    largest_first = np.argsort(-distance, kind="stable")
    return tolerance.select_changed_rows(table.iloc[largest_first])

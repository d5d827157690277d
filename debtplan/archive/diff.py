"""Comparing two archives: every value is compared, and what a person wants comes first."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.alignment import common, expected, keyed, same_scenarios
from debtplan.archive.attribution import changed_auctions, cost_change
from debtplan.archive.netcdf import VOLATILE, kind_of
from debtplan.errors import InputError

_FIGURES = ("expected_cost", "sd", "var", "cvar", "car")
# Attributes that follow from the arrays, or only describe the run.
_NOT_SETTINGS = (
    *VOLATILE, *_FIGURES, "total_cvar", "objective", "bound", "proven_gap", "log_likelihood",
    "notes", "plan_notes", "breaches", "own_arrays", "dropped", "solver_version",
)  # fmt: skip
_NOT_COMPARED = ("costed_price", "run_seconds", "run_fingerprint")
REMIT = (
    "amount", "overshoot", "increment", "auction_min", "auction_max", "max_uses", "stock_cap",
    "shortest", "longest", "bucket_cvar_limit", "bucket_maturity_min", "bucket_maturity_max",
    "maturity_min", "maturity_max", "impact_size", "impact_step", "rule_source",
)  # fmt: skip


@dataclass(frozen=True, repr=False)
class Diff:
    """How B differs from A. It is true if they differ at all; printing it tells the story."""

    settings: pd.DataFrame  # by setting: old, new
    labels: pd.DataFrame  # dimension, label, change (added or gone)
    arrays: pd.DataFrame  # by array: count, and the place, old and new value of its largest change
    parameters: pd.DataFrame  # by parameter: old, new
    curve: pd.Series  # by tenor: the shift in basis points
    prices: pd.DataFrame  # by auction and bond: old and new expected price, largest change first
    auctions: pd.DataFrame  # by auction: old and new bond and cash, and what a switch is worth
    figures: pd.DataFrame  # cost and risk: old, new
    cost_change: pd.Series  # parts that add up to the change in expected cost
    names: dict[str, str]  # of bonds, by id
    about: dict[str, Any]  # B's attributes

    def __bool__(self) -> bool:
        return not (self.settings.empty and self.labels.empty and self.arrays.empty)

    def __repr__(self) -> str:
        from debtplan.archive.differences import story

        return "\n".join(textwrap.fill(line, 80, subsequent_indent="    ") for line in story(self))


def diff(a: xr.Dataset, b: xr.Dataset, rtol: float = 1e-9, atol: float = 1e-9) -> Diff:
    """Compare two archives. Numbers are the same if |a − b| ≤ atol + rtol × |a|."""
    if not (isinstance(a, xr.Dataset) and isinstance(b, xr.Dataset)):
        raise InputError("diff takes two datasets. Open each file with load(path).")
    if not (rtol >= 0 and atol >= 0):
        raise InputError("A tolerance must be zero or more.")
    a, b = keyed(a), keyed(b)
    shared_a, shared_b = common(a, b)
    names = {**_names(a), **_names(b)}
    plans = kind_of(a) == kind_of(b) == "plan"
    comparable = plans and a.attrs.get("cost") == b.attrs.get("cost")

    def differs(old: Any, new: Any) -> Any:
        return ~np.isclose(new, old, rtol, atol, equal_nan=True)

    def moved(table: pd.DataFrame) -> pd.DataFrame:
        return table[differs(table.old.to_numpy(float), table.new.to_numpy(float))]

    return Diff(
        settings=_settings(a, b),
        labels=_labels(a, b),
        arrays=_arrays(shared_a, shared_b, differs, names),
        parameters=moved(_parameters(shared_a, shared_b)),
        curve=_curve_shift(a, b, differs),
        prices=moved(_prices(shared_a, shared_b)),
        auctions=changed_auctions(a, b, max(atol, 0.5)) if plans else pd.DataFrame(),
        figures=pd.DataFrame({"old": _figures(a), "new": _figures(b)}, dtype=float).dropna(),
        cost_change=cost_change(a, b) if comparable else pd.Series(dtype=float),
        names=names,
        about=dict(b.attrs),
    )


def _names(dataset: xr.Dataset) -> dict[str, str]:
    return dataset["name"].to_series().to_dict() if "name" in dataset else {}


def _figures(dataset: xr.Dataset) -> dict[str, float]:
    if kind_of(dataset) == "backtest":
        return {"plan's cost": float(dataset.sale_cost[dataset.sale_side == "plan"].sum())}
    return {name: dataset.attrs[name] for name in _FIGURES if name in dataset.attrs}


def _settings(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    changed = {
        key: (a.attrs.get(key), b.attrs.get(key))
        for key in {**a.attrs, **b.attrs}
        if key not in _NOT_SETTINGS and not np.array_equal(a.attrs.get(key), b.attrs.get(key))  # type: ignore[arg-type]
    }
    if "scenario" in a.dims and "scenario" in b.dims and a.sizes["scenario"] != b.sizes["scenario"]:
        changed["scenarios"] = a.sizes["scenario"], b.sizes["scenario"]
    return pd.DataFrame(list(changed.values()), list(changed), ["old", "new"], dtype=object)


def _labels(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    rows = []
    for change, one, other in (("gone", a, b), ("added", b, a)):
        arrays = [name for name in one.variables if name not in (*other.variables, *_NOT_COMPARED)]
        rows += [("array", str(name), change) for name in arrays]
        for dim in one.indexes:
            if dim in other.indexes and dim != "scenario":
                only = one.indexes[dim].difference(other.indexes[dim])
                rows += [(str(dim), _text(label), change) for label in only]
    return pd.DataFrame(rows, columns=["dimension", "label", "change"])


def _text(value: Any) -> str:
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value).date())
    return f"{value:,.6g}" if isinstance(value, float | np.floating) else str(value)


def _arrays(a: xr.Dataset, b: xr.Dataset, differs: Any, names: dict[str, str]) -> pd.DataFrame:
    rows = {}
    for name in [name for name in a.data_vars if name in b and name not in _NOT_COMPARED]:
        old, new = a[name], b[name]
        if "scenario" in (*old.dims, *new.dims) and not same_scenarios(a, b):
            if name in ("probability", "node") or old.dtype.kind not in "biuf":
                continue
            old, new = expected(a, old), expected(b, new)
        if dict(old.sizes) != dict(new.sizes):
            rows[name] = (new.size, "shape", str(dict(old.sizes)), str(dict(new.sizes)))
            continue
        before, after = old.values, new.transpose(*old.dims).values
        if name == "node":  # only who shares with whom matters, not the numbers
            before, after = (
                np.apply_along_axis(
                    lambda row: pd.factorize(row)[0], old.get_axis_num("scenario"), x
                )
                for x in (before, after)
            )
        if before.dtype.kind in "biuf" and after.dtype.kind in "biuf":
            changed = differs(before.astype(float), after.astype(float))
            with np.errstate(invalid="ignore"):
                size = np.where(changed, np.nan_to_num(abs(after * 1.0 - before), nan=np.inf), 0)
        else:
            size = changed = (before != after) & ~(pd.isna(before) & pd.isna(after))
        if np.any(changed):
            index = np.unravel_index(np.argmax(size), before.shape)
            place = [_place(old, dim, i, names) for dim, i in zip(old.dims, index, strict=True)]
            values = _text(before[index]), _text(after[index])
            rows[name] = (int(np.sum(changed)), ", ".join(place), *values)
    return pd.DataFrame(list(rows.values()), list(rows), ["count", "place", "old", "new"])


def _place(array: xr.DataArray, dim: Any, index: Any, names: dict[str, str]) -> str:
    label = array.get_index(dim)[index]
    if dim == "bond" and names.get(label, label) != label:
        return f"{names[label]} ({label})"
    return _text(label) if dim in ("auction", "bond", "remit", "rule") else f"{dim} {_text(label)}"


def _parameters(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    if not all("parameters" in each and each.parameters.ndim == 1 for each in (a, b)):
        return pd.DataFrame(columns=["old", "new"])
    return pd.DataFrame({"old": a.parameters.to_series(), "new": b.parameters.to_series()})


def _curve_shift(a: xr.Dataset, b: xr.Dataset, differs: Any) -> pd.Series:
    if "yields" not in a or "yields" not in b:
        return pd.Series(dtype=float)
    old, new = (each.yields.sel(yield_date=each.yield_date.max()).to_series() for each in (a, b))
    shift = (new - old).dropna()
    return 1e4 * shift if differs(old[shift.index], new[shift.index]).any() else shift[:0]


def _prices(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    if "price" not in a or "price" not in b:
        return pd.DataFrame(columns=["old", "new"])
    open_to_both = a.eligible & b.eligible & ~b.get("past", xr.DataArray(False)).astype(bool)
    old, new = (
        expected(each, each.price).where(open_to_both).transpose("auction", "bond").to_series()
        for each in (a, b)
    )
    table = pd.DataFrame({"old": old, "new": new}).dropna()
    return table.iloc[np.argsort(-(table.new - table.old).abs().to_numpy(), kind="stable")]

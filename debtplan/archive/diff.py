"""Comparing two archives: every value is compared, and what a person wants comes first."""

import json
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.alignment import (
    have_same_scenarios,
    label_by_identity,
    scenario_mean,
    select_shared_labels,
)
from debtplan.archive.attribution import attribute_cost_change, find_changed_auctions
from debtplan.archive.causes import find_consequences, find_hand_edits
from debtplan.archive.differences import Diff
from debtplan.errors import InputError
from debtplan.models.auctions.valuation import compute_programme_figures
from debtplan.models.reconciliation import EDITED, correct_stored_figures, reconcile
from debtplan.phrases import format_figure
from debtplan.problem.attributes import BOOKKEEPING_ATTRS
from debtplan.problem.codec import decode, encode
from debtplan.problem.kinds import SCHEMAS, infer_kind
from debtplan.problem.problem import Problem
from debtplan.problem.shapes import standardise

DiffersTest = Callable[[np.ndarray, np.ndarray], np.ndarray]
_FIGURES = ("expected_cost", "sd", "var", "cvar", "car")
_NOT_COMPARED = (
    *(name for name, array in SCHEMAS["frontier"].items() if not array.compared),
    "run_seconds",
    "run_fingerprint",
)


def diff(a: xr.Dataset, b: xr.Dataset, rtol: float = 1e-9, atol: float = 1e-9) -> Diff:
    """Compare two archives. Numbers are the same if |a − b| ≤ atol + rtol × |a|."""
    if not (isinstance(a, xr.Dataset) and isinstance(b, xr.Dataset)):
        raise InputError("diff takes two datasets. Open each file with load(path).")
    if not (rtol >= 0 and atol >= 0):
        raise InputError("A tolerance must be zero or more.")
    a, b = (
        correct_stored_figures(each) if infer_kind(each) == "frontier" else each for each in (a, b)
    )
    old, new = standardise(decode(a)), standardise(decode(b))
    if (old.kind == "strategy") != (new.kind == "strategy"):
        raise InputError("Only one of these is a strategy. Compare two, or two other archives.")
    # Other arrays are compared as they stand, and costs as those arrays give them.
    true_a, true_b = _reconcile_and_label(old), _reconcile_and_label(new)
    a, b = encode(old), encode(new)
    rules = _compare_rule_reads(a, b)
    a, b = (
        label_by_identity(_drop_incomparable_rule_text(a)),
        label_by_identity(_drop_incomparable_rule_text(b)),
    )
    shared_a, shared_b = select_shared_labels(a, b)
    names = {**_bond_names(a), **_bond_names(b)}
    plans = true_a.kind == true_b.kind == "plan"
    comparable = plans and a.attrs.get("cost") == b.attrs.get("cost")

    def differs(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return ~np.isclose(new, old, rtol, atol, equal_nan=True)

    def moved(table: pd.DataFrame) -> pd.DataFrame:
        return table[differs(table.old.to_numpy(float), table.new.to_numpy(float))]

    settings, labels = _compare_settings(a, b), _compare_labels(a, b)
    arrays, curve = _compare_arrays(shared_a, shared_b, differs, names), _curve_shift(a, b, differs)
    causes = [*settings.index, *labels.dimension, *rules.rule, *["yields"] * len(curve)]
    by_hand = (
        (find_hand_edits(old), find_hand_edits(new)) if causes or len(arrays) else (set(), set())
    )
    own = (*old.meta.own_arrays, *new.meta.own_arrays)
    follow = find_consequences(list(arrays.index), causes, b, own)
    return Diff(
        settings=settings,
        labels=labels,
        arrays=arrays,
        rules=rules,
        consequences=[name for name in follow if name not in by_hand[0] | by_hand[1]],
        edited=sorted(by_hand[0] ^ by_hand[1]),
        parameters=moved(_tabulate_parameters(shared_a, shared_b)),
        curve=curve,
        prices=moved(_tabulate_prices(shared_a, shared_b)),
        auctions=find_changed_auctions(true_a, true_b, max(atol, 0.5)) if plans else pd.DataFrame(),
        figures=pd.DataFrame(
            {"old": _headline_figures(true_a), "new": _headline_figures(true_b)}, dtype=float
        ).dropna(),
        cost_change=attribute_cost_change(true_a, true_b) if comparable else pd.Series(dtype=float),
        names=names,
        about=dict(b.attrs),
    )


def _reconcile_and_label(problem: Problem) -> Problem:
    """Empty where the arrays give no cost, as when the probabilities do not add up."""
    try:
        true = reconcile(problem)
    except InputError:
        return Problem(xr.Dataset())
    return true.with_data(label_by_identity(true.data))


def _parse_rule_reads(archive: xr.Dataset) -> dict[str, dict[str, str]]:
    if "rule_reads" not in archive or archive.rule_reads.dims != ("rule",):
        return {}
    return {rule: json.loads(text or "{}") for rule, text in archive.rule_reads.to_series().items()}


def _compare_rule_reads(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    """What a rule of both archives reads, where both have a record of it."""
    old, new = _parse_rule_reads(a), _parse_rule_reads(b)
    rows = [
        (rule, name, old[rule].get(name, "none"), new[rule].get(name, "none"))
        for rule in old
        if rule in new
        for name in old[rule] | new[rule]
        if old[rule].get(name) != new[rule].get(name)
    ]
    return pd.DataFrame(rows, columns=["rule", "name", "old", "new"])


def _drop_incomparable_rule_text(dataset: xr.Dataset) -> xr.Dataset:
    """The text of a built-in rule goes with the version, and a version is never a difference."""
    if _parse_rule_reads(dataset):
        dataset = dataset.drop_vars("rule_reads")
    if "rule_source" not in dataset or "rule_built_in" not in dataset:
        return dataset
    return dataset.assign(rule_source=dataset.rule_source.where(dataset.rule_built_in == 0, ""))


def _bond_names(dataset: xr.Dataset) -> dict[str, str]:
    return dataset["name"].to_series().to_dict() if "name" in dataset else {}


def _headline_figures(result: Problem) -> dict[str, float]:
    if result.kind == "backtest":
        return {"plan's cost": float(result["sale_cost"][result["sale_side"] == "plan"].sum())}
    figures = {name: result.attrs[name] for name in _FIGURES if name in result.attrs}
    if result.kind == "strategy" and "cash" in result:
        cash = result.cash[: result.attrs["years"]].sum("year").to_series()
        figures |= {f"{name} share": share for name, share in (cash / cash.sum()).items()}
    elif result.kind == "plan":
        mix = compute_programme_figures(result, result.cash)
        figures |= {name: value.item() for name, value in mix.items()}
    return figures


def _compare_settings(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    changed = {
        key: (a.attrs.get(key), b.attrs.get(key))
        for key in {**a.attrs, **b.attrs}
        if key not in BOOKKEEPING_ATTRS and not np.array_equal(a.attrs.get(key), b.attrs.get(key))  # type: ignore[arg-type]
    }
    if "carried" in changed:
        old, new = changed["carried"]
        changed["carried"] = _summarise_carried(old), _summarise_carried(new)
    if any(each.attrs.get("status") == EDITED for each in (a, b)):  # the arrays say how
        changed.pop("status", None)
    # An archive may be older than this attribute, and a new review says as much already.
    if "review_date" in changed or None in changed.get("next_review", ()):
        changed.pop("next_review", None)
    if "scenario" in a.dims and "scenario" in b.dims and a.sizes["scenario"] != b.sizes["scenario"]:
        changed["scenarios"] = a.sizes["scenario"], b.sizes["scenario"]
    return pd.DataFrame(list(changed.values()), list(changed), ["old", "new"], dtype=object)


def _summarise_carried(record: str | None) -> str | None:
    """The record of a user's earlier decisions is too long to show, so each is given as its sum."""
    if record is None:
        return None
    totals = {name: sum(each["values"]) for name, each in json.loads(record)["values"].items()}
    return ", ".join(f"{name} of {format_figure(total)} in all" for name, total in totals.items())


def _compare_labels(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    rows = []
    for change, one, other in (("gone", a, b), ("added", b, a)):
        arrays = [name for name in one.variables if name not in (*other.variables, *_NOT_COMPARED)]
        rows += [("array", str(name), change) for name in arrays]
        for dim in one.indexes:
            if dim in other.indexes and dim != "scenario":
                only = one.indexes[dim].difference(other.indexes[dim])
                rows += [(str(dim), _format_value(label), change) for label in only]
    return pd.DataFrame(rows, columns=["dimension", "label", "change"])


def _format_value(value: object) -> str:
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value).date())
    return f"{value:,.6g}" if isinstance(value, float | np.floating) else str(value)


def _compare_arrays(
    a: xr.Dataset, b: xr.Dataset, differs: DiffersTest, names: dict[str, str]
) -> pd.DataFrame:
    rows = {}
    for name in [name for name in a.data_vars if name in b and name not in _NOT_COMPARED]:
        old, new = a[name], b[name]
        if "scenario" in (*old.dims, *new.dims) and not have_same_scenarios(a, b):
            if name in ("probability", "node") or old.dtype.kind not in "biuf":
                continue
            old, new = scenario_mean(a, old), scenario_mean(b, new)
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
            place = [
                _describe_label(old, dim, i, names) for dim, i in zip(old.dims, index, strict=True)
            ]
            values = _format_value(before[index]), _format_value(after[index])
            rows[name] = (int(np.sum(changed)), ", ".join(place), *values)
    return pd.DataFrame(list(rows.values()), list(rows), ["count", "place", "old", "new"])


def _describe_label(
    array: xr.DataArray, dim: Hashable, index: np.intp, names: dict[str, str]
) -> str:
    label = array.get_index(dim)[index]
    if dim == "bond" and names.get(label, label) != label:
        return f"{names[label]} ({label})"
    return (
        _format_value(label)
        if dim in ("auction", "bond", "remit", "rule")
        else f"{dim} {_format_value(label)}"
    )


def _tabulate_parameters(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    if not all("parameters" in each and each.parameters.ndim == 1 for each in (a, b)):
        return pd.DataFrame(columns=["old", "new"])
    return pd.DataFrame({"old": a.parameters.to_series(), "new": b.parameters.to_series()})


def _curve_shift(a: xr.Dataset, b: xr.Dataset, differs: DiffersTest) -> pd.Series:
    if "yields" not in a or "yields" not in b:
        return pd.Series(dtype=float)
    old, new = (each.yields.sel(yield_date=each.yield_date.max()).to_series() for each in (a, b))
    shift = (new - old).dropna()
    return 1e4 * shift if differs(old[shift.index], new[shift.index]).any() else shift[:0]


def _tabulate_prices(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    if "price" not in a or "price" not in b:
        return pd.DataFrame(columns=["old", "new"])
    open_to_both = a.eligible & b.eligible & ~b.get("past", xr.DataArray(False)).astype(bool)
    old, new = (
        scenario_mean(each, each.price).where(open_to_both).transpose("auction", "bond").to_series()
        for each in (a, b)
    )
    table = pd.DataFrame({"old": old, "new": new}).dropna()
    return table.iloc[np.argsort(-(table.new - table.old).abs().to_numpy(), kind="stable")]

"""Comparing two archives: every value is compared, and what a person wants comes first."""

import json
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.alignment import common, expected, keyed, same_scenarios
from debtplan.archive.attribution import changed_auctions, cost_change
from debtplan.archive.causes import find_consequences, set_by_hand
from debtplan.archive.differences import Diff
from debtplan.errors import InputError
from debtplan.models.auctions.valuation import programme_figures
from debtplan.models.stored_figures import EDITED, correct_claims, reconcile
from debtplan.phrases import figure
from debtplan.problem.attributes import BOOKKEEPING
from debtplan.problem.codec import decode, encode
from debtplan.problem.kinds import SCHEMAS, kind_of
from debtplan.problem.problem import Problem
from debtplan.problem.shapes import standardise

Differs = Callable[[np.ndarray, np.ndarray], np.ndarray]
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
    a, b = (correct_claims(each) if kind_of(each) == "frontier" else each for each in (a, b))
    old, new = standardise(decode(a)), standardise(decode(b))
    if (old.kind == "strategy") != (new.kind == "strategy"):
        raise InputError("Only one of these is a strategy. Compare two, or two other archives.")
    # Other arrays are compared as they stand, and costs as those arrays give them.
    true_a, true_b = _costed(old), _costed(new)
    a, b = encode(old), encode(new)
    rules = _rules(a, b)
    a, b = keyed(_comparable(a)), keyed(_comparable(b))
    shared_a, shared_b = common(a, b)
    names = {**_names(a), **_names(b)}
    plans = true_a.kind == true_b.kind == "plan"
    comparable = plans and a.attrs.get("cost") == b.attrs.get("cost")

    def differs(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return ~np.isclose(new, old, rtol, atol, equal_nan=True)

    def moved(table: pd.DataFrame) -> pd.DataFrame:
        return table[differs(table.old.to_numpy(float), table.new.to_numpy(float))]

    settings, labels = _settings(a, b), _labels(a, b)
    arrays, curve = _arrays(shared_a, shared_b, differs, names), _curve_shift(a, b, differs)
    causes = [*settings.index, *labels.dimension, *rules.rule, *["yields"] * len(curve)]
    by_hand = (set_by_hand(old), set_by_hand(new)) if causes or len(arrays) else (set(), set())
    own = (*old.meta.own_arrays, *new.meta.own_arrays)
    follow = find_consequences(list(arrays.index), causes, b, own)
    return Diff(
        settings=settings,
        labels=labels,
        arrays=arrays,
        rules=rules,
        consequences=[name for name in follow if name not in by_hand[0] | by_hand[1]],
        edited=sorted(by_hand[0] ^ by_hand[1]),
        parameters=moved(_parameters(shared_a, shared_b)),
        curve=curve,
        prices=moved(_prices(shared_a, shared_b)),
        auctions=changed_auctions(true_a, true_b, max(atol, 0.5)) if plans else pd.DataFrame(),
        figures=pd.DataFrame(
            {"old": _figures(true_a), "new": _figures(true_b)}, dtype=float
        ).dropna(),
        cost_change=cost_change(true_a, true_b) if comparable else pd.Series(dtype=float),
        names=names,
        about=dict(b.attrs),
    )


def _costed(problem: Problem) -> Problem:
    """Empty where the arrays give no cost, as when the probabilities do not add up."""
    try:
        true = reconcile(problem)
    except InputError:
        return Problem(xr.Dataset())
    return true.with_data(keyed(true.data))


def _reads(archive: xr.Dataset) -> dict[str, dict[str, str]]:
    if "rule_reads" not in archive or archive.rule_reads.dims != ("rule",):
        return {}
    return {rule: json.loads(text or "{}") for rule, text in archive.rule_reads.to_series().items()}


def _rules(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    """What a rule of both archives reads, where both have a record of it."""
    old, new = _reads(a), _reads(b)
    rows = [
        (rule, name, old[rule].get(name, "none"), new[rule].get(name, "none"))
        for rule in old
        if rule in new
        for name in old[rule] | new[rule]
        if old[rule].get(name) != new[rule].get(name)
    ]
    return pd.DataFrame(rows, columns=["rule", "name", "old", "new"])


def _comparable(dataset: xr.Dataset) -> xr.Dataset:
    """The text of a built-in rule goes with the version, and a version is never a difference."""
    if _reads(dataset):
        dataset = dataset.drop_vars("rule_reads")
    if "rule_source" not in dataset or "rule_built_in" not in dataset:
        return dataset
    return dataset.assign(rule_source=dataset.rule_source.where(dataset.rule_built_in == 0, ""))


def _names(dataset: xr.Dataset) -> dict[str, str]:
    return dataset["name"].to_series().to_dict() if "name" in dataset else {}


def _figures(result: Problem) -> dict[str, float]:
    if result.kind == "backtest":
        return {"plan's cost": float(result["sale_cost"][result["sale_side"] == "plan"].sum())}
    figures = {name: result.attrs[name] for name in _FIGURES if name in result.attrs}
    if result.kind == "strategy" and "cash" in result:
        cash = result.cash[: result.attrs["years"]].sum("year").to_series()
        figures |= {f"{name} share": share for name, share in (cash / cash.sum()).items()}
    elif result.kind == "plan":
        mix = programme_figures(result, result.cash)
        figures |= {name: value.item() for name, value in mix.items()}
    return figures


def _settings(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    changed = {
        key: (a.attrs.get(key), b.attrs.get(key))
        for key in {**a.attrs, **b.attrs}
        if key not in BOOKKEEPING and not np.array_equal(a.attrs.get(key), b.attrs.get(key))  # type: ignore[arg-type]
    }
    if "carried" in changed:
        old, new = changed["carried"]
        changed["carried"] = _carried_totals(old), _carried_totals(new)
    if any(each.attrs.get("status") == EDITED for each in (a, b)):  # the arrays say how
        changed.pop("status", None)
    # An archive may be older than this attribute, and a new review says as much already.
    if "review_date" in changed or None in changed.get("next_review", ()):
        changed.pop("next_review", None)
    if "scenario" in a.dims and "scenario" in b.dims and a.sizes["scenario"] != b.sizes["scenario"]:
        changed["scenarios"] = a.sizes["scenario"], b.sizes["scenario"]
    return pd.DataFrame(list(changed.values()), list(changed), ["old", "new"], dtype=object)


def _carried_totals(record: str | None) -> str | None:
    """The record of a user's earlier decisions is too long to show, so each is given as its sum."""
    if record is None:
        return None
    totals = {name: sum(each["values"]) for name, each in json.loads(record)["values"].items()}
    return ", ".join(f"{name} of {figure(total)} in all" for name, total in totals.items())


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


def _text(value: object) -> str:
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value).date())
    return f"{value:,.6g}" if isinstance(value, float | np.floating) else str(value)


def _arrays(a: xr.Dataset, b: xr.Dataset, differs: Differs, names: dict[str, str]) -> pd.DataFrame:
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


def _place(array: xr.DataArray, dim: Hashable, index: np.intp, names: dict[str, str]) -> str:
    label = array.get_index(dim)[index]
    if dim == "bond" and names.get(label, label) != label:
        return f"{names[label]} ({label})"
    return _text(label) if dim in ("auction", "bond", "remit", "rule") else f"{dim} {_text(label)}"


def _parameters(a: xr.Dataset, b: xr.Dataset) -> pd.DataFrame:
    if not all("parameters" in each and each.parameters.ndim == 1 for each in (a, b)):
        return pd.DataFrame(columns=["old", "new"])
    return pd.DataFrame({"old": a.parameters.to_series(), "new": b.parameters.to_series()})


def _curve_shift(a: xr.Dataset, b: xr.Dataset, differs: Differs) -> pd.Series:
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

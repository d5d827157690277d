"""Comparing two archives.

Every array is compared, apart from bookkeeping such as timings. The differences that a debt manager
asks about first also get tables of their own: settings, rules, the curve, prices, the auctions that
change, and an attribution of the change in cost.

This module compares attributes, rules and headline figures, and assembles the `Diff`. Arrays are
compared in `array_changes`.
"""

import json

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.alignment import label_by_identity, select_shared_labels
from debtplan.archive.array_changes import (
    Tolerance,
    compare_arrays,
    compare_curves,
    compare_labels,
    compare_parameters,
    compare_prices,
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
from debtplan.problem.kinds import infer_kind
from debtplan.problem.problem import Problem
from debtplan.problem.shapes import standardise

# The attributes that hold a result's cost and risk. `describe_diff` takes the first to be the cost.
_FIGURES = ("expected_cost", "sd", "var", "cvar", "car")
# In millions. Sizes are printed as whole numbers, so a smaller change of size is not listed.
_MIN_SIZE_CHANGE = 0.5


def diff(a: xr.Dataset, b: xr.Dataset, rtol: float = 1e-9, atol: float = 1e-9) -> Diff:
    """Compare two archives, and say how the second differs from the first.

    Auctions are matched by date and bucket, and bonds by id, so their order does not matter. If
    the archives have different scenario trees, arrays are compared by their probability-weighted
    means. Timings and versions are never a difference. For two plans on the same cost measure, the
    change in expected cost is attributed to its causes.

    Parameters
    ----------
    a
        The old archive: a scenario set, plan, frontier, back-test, sweep or strategy.
    b
        The new archive. A strategy can be compared only with another strategy.
    rtol, atol
        The relative and absolute tolerance. Two numbers are the same if
        |a − b| ≤ atol + rtol × |a|.

    Returns
    -------
    Diff
        The differences, as tables. It is false if there are none, and prints as sentences.

    Raises
    ------
    InputError
        If an argument is not a dataset, a tolerance is negative, or only one is a strategy.

    Examples
    --------
    >>> import debtplan as dp
    >>> old = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> dp.diff(old, old)
    No differences.
    >>> new = old.copy(deep=True)
    >>> new.amount.loc["short"] = 12_000
    >>> dp.diff(old, new)
    Remit: amount 10,000 → 12,000 at short.
    """
    if not (isinstance(a, xr.Dataset) and isinstance(b, xr.Dataset)):
        raise InputError("diff takes two datasets. Open each file with load(path).")
    if not (rtol >= 0 and atol >= 0):
        raise InputError("A tolerance must be zero or more.")
    tolerance = Tolerance(rtol, atol)
    old_problem = _decode_for_comparison(a)
    new_problem = _decode_for_comparison(b)
    if (old_problem.kind == "strategy") != (new_problem.kind == "strategy"):
        raise InputError(
            "Only one of these archives is a strategy, and a strategy can be compared only with "
            "another strategy."
        )

    # Cost and risk are compared as the arrays give them, which after an edit is not as stored.
    old_result = _reconcile_and_label(old_problem)
    new_result = _reconcile_and_label(new_problem)

    # Everything else is compared just as it is stored.
    old = encode(old_problem)
    new = encode(new_problem)
    rules = _compare_rule_reads(old, new)
    old = label_by_identity(_drop_incomparable_rule_text(old))
    new = label_by_identity(_drop_incomparable_rule_text(new))
    old_shared, new_shared = select_shared_labels(old, new)
    bond_names = _bond_names(old) | _bond_names(new)
    settings = _compare_settings(old, new)
    labels = compare_labels(old, new)
    arrays = compare_arrays(old_shared, new_shared, tolerance, bond_names)
    curve = compare_curves(old, new, tolerance)

    other_changes = [*settings.index, *labels.dimension, *rules.rule]
    if len(curve):
        other_changes.append("yields")
    consequences, edited = _explain_changed_arrays(
        list(arrays.index), other_changes, old_problem, new_problem, new
    )

    auctions = pd.DataFrame()
    cost_change = pd.Series(dtype=float)
    if old_result.kind == new_result.kind == "plan":
        auctions = find_changed_auctions(old_result, new_result, max(atol, _MIN_SIZE_CHANGE))
        if old.attrs.get("cost") == new.attrs.get("cost"):
            cost_change = attribute_cost_change(old_result, new_result)

    return Diff(
        settings=settings,
        labels=labels,
        arrays=arrays,
        rules=rules,
        consequences=consequences,
        edited=edited,
        parameters=compare_parameters(old_shared, new_shared, tolerance),
        curve=curve,
        prices=compare_prices(old_shared, new_shared, tolerance),
        auctions=auctions,
        figures=_compare_figures(old_result, new_result),
        cost_change=cost_change,
        names=bond_names,
        about=dict(new.attrs),
    )


def _decode_for_comparison(archive: xr.Dataset) -> Problem:
    """Decode an archive, and give its arrays their standard shapes.

    A plan's cost and risk are attributes, but a frontier's are arrays, which are compared as they
    stand. A frontier's are therefore corrected first, in case an edit has left them out of date.
    """
    if infer_kind(archive) == "frontier":
        archive = correct_stored_figures(archive)
    return standardise(decode(archive))


def _reconcile_and_label(problem: Problem) -> Problem:
    """Return the problem with figures that agree with its arrays, and labelled for comparison.

    If the arrays give no cost, as when the probabilities do not add up to 1, the problem returned
    is empty. It then has no figures and no auctions, and the rest of the comparison goes on.
    """
    try:
        reconciled = reconcile(problem)
    except InputError:
        return Problem(xr.Dataset())
    return reconciled.with_data(label_by_identity(reconciled.data))


def _explain_changed_arrays(
    changed_arrays: list[str],
    other_changes: list[str],
    old: Problem,
    new: Problem,
    new_archive: xr.Dataset,
) -> tuple[list[str], list[str]]:
    """Return the arrays that another change accounts for, and those edited in only one archive.

    `other_changes` names the settings, dimensions and rules that differ, and `new_archive` is `new`
    as a dataset, under the stored names that `changed_arrays` uses.
    """
    if not changed_arrays and not other_changes:
        return [], []  # which spares identical archives the search for edits
    old_edits = find_hand_edits(old)
    new_edits = find_hand_edits(new)
    user_arrays = (*old.meta.own_arrays, *new.meta.own_arrays)
    explained = find_consequences(changed_arrays, other_changes, new_archive, user_arrays)
    consequences = [name for name in explained if name not in old_edits | new_edits]
    return consequences, sorted(old_edits ^ new_edits)


def _bond_names(archive: xr.Dataset) -> dict[str, str]:
    """Return the name of each bond by its id, or nothing if the archive has no names."""
    return archive["name"].to_series().to_dict() if "name" in archive else {}


# Rules


def _parse_rule_reads(archive: xr.Dataset) -> dict[str, dict[str, str]]:
    """Return, for each rule, the constants and helper functions that it reads, as text by name.

    The result is empty if the archive has no such record, as an older one does not.
    """
    if "rule_reads" not in archive or archive.rule_reads.dims != ("rule",):
        return {}
    records = archive.rule_reads.to_series()
    return {rule: json.loads(text or "{}") for rule, text in records.items()}


def _compare_rule_reads(old: xr.Dataset, new: xr.Dataset) -> pd.DataFrame:
    """Return a row for each constant or helper function that differs in a rule of both archives.

    A rule's source can be the same while a constant that it reads has changed. The columns are
    `rule`, the constant's or function's `name`, and its `old` and `new` text.
    """
    new_reads_by_rule = _parse_rule_reads(new)
    rows = []
    for rule, old_reads in _parse_rule_reads(old).items():
        if rule not in new_reads_by_rule:
            continue
        new_reads = new_reads_by_rule[rule]
        for name in old_reads | new_reads:
            if old_reads.get(name) != new_reads.get(name):
                rows.append((rule, name, old_reads.get(name, "none"), new_reads.get(name, "none")))
    return pd.DataFrame(rows, columns=["rule", "name", "old", "new"])


def _drop_incomparable_rule_text(archive: xr.Dataset) -> xr.Dataset:
    """Remove the text about rules that must not be compared as an ordinary array.

    `rule_reads` has its own comparison. The source of a built-in rule is blanked, because it
    changes with the version of debtplan, and a version is never a difference.
    """
    if _parse_rule_reads(archive):
        archive = archive.drop_vars("rule_reads")
    if "rule_source" not in archive or "rule_built_in" not in archive:
        return archive
    is_user_rule = archive.rule_built_in == 0
    return archive.assign(rule_source=archive.rule_source.where(is_user_rule, ""))


# Settings


def _compare_settings(old: xr.Dataset, new: xr.Dataset) -> pd.DataFrame:
    """Return the `old` and `new` value of each attribute that differs, apart from bookkeeping.

    An attribute that one archive lacks is None there. The number of scenarios counts as a setting.
    """
    changed = {}
    for key in old.attrs | new.attrs:
        old_value = old.attrs.get(key)
        new_value = new.attrs.get(key)
        if key in BOOKKEEPING_ATTRS:
            continue
        if not np.array_equal(old_value, new_value):  # type: ignore[arg-type]
            changed[key] = (old_value, new_value)

    if "carried" in changed:
        old_record, new_record = changed["carried"]
        changed["carried"] = (_summarise_carried(old_record), _summarise_carried(new_record))
    # That a result was edited is better told by the arrays that differ.
    if any(archive.attrs.get("status") == EDITED for archive in (old, new)):
        changed.pop("status", None)
    # A new review date implies a new next review, and older archives do not record the next one.
    if "review_date" in changed or None in changed.get("next_review", ()):
        changed.pop("next_review", None)

    both_have_scenarios = "scenario" in old.dims and "scenario" in new.dims
    if both_have_scenarios and old.sizes["scenario"] != new.sizes["scenario"]:
        changed["scenarios"] = (old.sizes["scenario"], new.sizes["scenario"])
    return pd.DataFrame(
        list(changed.values()), index=list(changed), columns=["old", "new"], dtype=object
    )


def _summarise_carried(record: str | None) -> str | None:
    """Shorten the attribute `carried` to the total of each decision in it.

    The attribute is JSON that holds every value that an earlier plan chose for a user's own
    decisions, which is too long to show.
    """
    if record is None:
        return None
    decisions = json.loads(record)["values"]
    totals = {name: sum(decision["values"]) for name, decision in decisions.items()}
    return ", ".join(f"{name} of {format_figure(total)} in all" for name, total in totals.items())


# Figures


def _compare_figures(old: Problem, new: Problem) -> pd.DataFrame:
    """Return the `old` and `new` value of each headline figure that both have, equal or not."""
    columns = {"old": _headline_figures(old), "new": _headline_figures(new)}
    return pd.DataFrame(columns, dtype=float).dropna()


def _headline_figures(result: Problem) -> dict[str, float]:
    """Return the figures that sum up a result, by name.

    A back-test has only the cost of the plan's sales. Other results have their cost and risk. A
    strategy adds each bucket's share of the bonds sold in the years shown, and a plan adds the
    shares of its instruments and any change in bills.
    """
    if result.kind == "backtest":
        plan_costs = result["sale_cost"][result["sale_side"] == "plan"]
        return {"plan's cost": float(plan_costs.sum())}

    figures = {name: result.attrs[name] for name in _FIGURES if name in result.attrs}
    if result.kind == "strategy" and "cash" in result:
        years_shown = result.attrs["years"]
        cash_by_bucket = result.cash[:years_shown].sum("year").to_series()
        shares = cash_by_bucket / cash_by_bucket.sum()
        figures |= {f"{bucket} share": share for bucket, share in shares.items()}
    elif result.kind == "plan":
        programme_figures = compute_programme_figures(result, result.cash)
        figures |= {name: value.item() for name, value in programme_figures.items()}
    return figures

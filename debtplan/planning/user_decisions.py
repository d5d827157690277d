"""Carry the values of user-defined decision variables from one plan to the next.

At a later review, past sales are known from a file of sales. A user's own decisions, such as
buy-backs, have no such file, so their past values are taken from the plan of the review before.

The later scenario set keeps those values as plain data in its metadata, under `carried`, and not
as arrays. They are few, they have no scenario, and they may lie on dimensions that the set lacks.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.carried_decisions import Carried
from debtplan.dsl.rules import RuleSet
from debtplan.errors import InputError
from debtplan.planning.calendar import build_auction_keys, find_central_scenario
from debtplan.problem.problem import Problem
from debtplan.problem.views import user_array_key

# The values of user-defined decision variables, by name. An array on auctions has their `date`
# and `bucket` as coordinates, by which they are matched with the auctions of another plan.
Decisions: TypeAlias = dict[str, xr.DataArray]
_EQUALITY_TOLERANCE = 1e-6  # within which a decision is the same in two scenarios


def read_user_decisions(plan: Problem) -> Decisions:
    """Return the user-defined decisions that a plan stores, in every scenario."""
    names = [name for name in plan.meta.own_decisions if user_array_key(name) in plan]
    data = plan.data.set_coords(["date", "bucket"])
    return {name: data[user_array_key(name)] for name in names}


def read_central_decisions(plan: Problem) -> Decisions:
    """Return the user-defined decisions in the central scenario, which is that of the calendar."""
    central = find_central_scenario(plan)
    return {
        name: values.isel(scenario=central, drop=True, missing_dims="ignore")
        for name, values in read_user_decisions(plan).items()
    }


def store_decisions(result: Problem, decisions: Decisions) -> Problem:
    """Add user-defined decisions to a result that has no scenarios, such as a back-test.

    Such a result may have built-in arrays that a plan lacks. Those keep their names, so a decision
    that is named like one of them is left out.
    """
    names = tuple(name for name in decisions if user_array_key(name) not in result)
    result = result.assign({user_array_key(name): decisions[name] for name in names})
    return result.with_meta(own_arrays=names, own_decisions=names)


def select_decisions_to_check(plan: Problem, model: RuleSet) -> Decisions:
    """Return the user-defined decisions of a plan that a check under `model` should fix.

    A stored value is used only if the variable's source text is just as it was when the plan was
    solved. Otherwise the name may now stand for something else.
    """
    if "rule_source" not in plan:
        return {}
    stored_sources = dict(zip(plan.rule.values, plan.rule_source.values, strict=True))
    unchanged = [
        rule.name
        for rule in model.of_kind("variable")
        if stored_sources.get(rule.name) == rule.source
    ]
    return {
        name: _relabel_for_rules(values)
        for name, values in read_user_decisions(plan).items()
        if name in unchanged
    }


def find_decision_dates(values: xr.DataArray) -> xr.DataArray | None:
    """Return the dates on which a decision is made, or None if it has none.

    They are those of its auctions, or else the labels of its first dimension that holds dates.
    """
    if "auction" in values.dims:
        return values["date"]
    for dim in values.dims:
        if isinstance(values.get_index(dim), pd.DatetimeIndex):
            return values[dim]
    return None


def select_decisions_before(decisions: Decisions, day: np.datetime64) -> Decisions:
    """Return the part of each decision that is made before `day`. Undated ones are left out."""
    made = {}
    for name, values in decisions.items():
        dates = find_decision_dates(values)
        if dates is not None:
            made[name] = values.isel({dates.dims[0]: dates.values < day})
    return made


def carry_from_plan(earlier: Problem, problem: Problem) -> Problem:
    """Return `problem` with its past user-defined decisions as the `earlier` plan made them.

    Where the earlier plan let such a decision vary by scenario, what was really done is not known.
    The central scenario's value is then carried, with a warning.
    """
    if not build_auction_keys(earlier.data).isin(build_auction_keys(problem.data)).any():
        raise InputError("The earlier plan has no auction in common with this one. Name another.")
    if earlier.meta.review_date is not None and earlier.today > problem.today:
        raise InputError(
            f"The earlier plan was made on {earlier.today}, which is after this review of "
            f"{problem.today}. Name one that came before it."
        )

    past_decisions = select_decisions_before(read_user_decisions(earlier), problem.today)
    if not past_decisions:
        return problem.with_warnings(
            "The earlier plan holds no dated decision of your own, so nothing is carried from it. "
            "A decision is dated if it is on 'auction', or on a pandas.DatetimeIndex."
        )
    for name, values in past_decisions.items():
        if _varies_by_scenario(values):
            problem = problem.with_warnings(
                f"The earlier plan had left {name} open before {problem.today}, so its central "
                "scenario is carried. If something else was decided, state that with past=."
            )
    central_decisions = select_decisions_before(read_central_decisions(earlier), problem.today)
    return carry_decisions(central_decisions, problem)


def carry_decisions(
    decisions: Decisions, problem: Problem, is_what_happened: bool = False
) -> Problem:
    """Record past decisions in a scenario set's metadata, matched to its own auctions and bonds.

    `is_what_happened` says that they were really carried out, as in a back-test. They then hold
    even where a variable states other past values with `past=`.
    """
    if not decisions:
        return problem
    encoded = {name: _encode_array(_align(values, problem)) for name, values in decisions.items()}
    return problem.with_meta(carried={"values": encoded, "is_what_happened": is_what_happened})


def read_carried(problem: Problem) -> Carried:
    """Return the past decisions that `carry_decisions` recorded, which may be none."""
    record = problem.meta.carried
    if record is None:
        return Carried()
    try:
        values = {name: _decode_array(encoded) for name, encoded in record["values"].items()}
        return Carried(values, bool(record["is_what_happened"]))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "The dataset's attribute 'carried' cannot be read. Make the scenario set again, from "
            "the case and the earlier plan."
        ) from None


def diagnose_undeclared_decisions(problem: Problem, model: RuleSet) -> list[str]:
    """Return a warning for each carried decision that the model has no variable for."""
    declared = [rule.name for rule in model.of_kind("variable") if not rule.built_in]
    return [
        f"The earlier plan decided {name}, but no rule declares it now, so it counts for nothing. "
        "Pass that plan's rules with --rules."
        for name in read_carried(problem).values
        if name not in declared
    ]


def _varies_by_scenario(values: xr.DataArray) -> bool:
    """Return whether any element of a decision differs between two scenarios."""
    if "scenario" not in values.dims:
        return False
    return bool((values - values.min("scenario") > _EQUALITY_TOLERANCE).any())


def _align(values: xr.DataArray, problem: Problem) -> xr.DataArray:
    """Label an earlier plan's decision with the auctions and bonds of `problem`.

    Auctions that `problem` lacks are dropped. The value is zero where the earlier plan could have
    decided nothing: at a sale outside the calendar, and for a bond that it did not list.
    """
    if "auction" in values.dims:
        # For each auction of the decision: its position in `problem`, or −1 if it is not there.
        position = build_auction_keys(problem.data).get_indexer(build_auction_keys(values))
        is_shared = position >= 0
        labels = problem.auction.values[position[is_shared]]
        values = values.isel(auction=is_shared).reset_coords(drop=True)
        values = values.assign_coords(auction=labels)
        unscheduled = problem.auction.values[~problem.scheduled.values.astype(bool)]
        values = values.reindex(auction=np.union1d(labels, unscheduled), fill_value=0.0)
    if "bond" in values.dims:
        bonds = values.indexes["bond"].union(problem.data.indexes["bond"], sort=False)
        values = values.reindex(bond=bonds, fill_value=0.0)
    return _relabel_for_rules(values)


def _relabel_for_rules(values: xr.DataArray) -> xr.DataArray:
    """Return a stored array as rules see it: with only its indexes, and `bucket` for `remit`."""
    values = values.reset_coords(drop=True)
    return values.rename(remit="bucket") if "remit" in values.dims else values


def _encode_array(values: xr.DataArray) -> dict[str, object]:
    """Return an array as data that JSON can hold: its labelled dimensions, and its flat values.

    Examples
    --------
    >>> _encode_array(xr.DataArray([1.0, 0.0], coords={"bond": ["A", "B"]}))
    {'dims': [{'name': 'bond', 'labels': ['A', 'B']}], 'values': [1.0, 0.0]}
    """
    dims = []
    for dim in values.dims:
        index = values.get_index(dim)
        if isinstance(index, pd.DatetimeIndex):
            dims.append({"name": dim, "dates": index.astype(str).tolist()})
        else:
            dims.append({"name": dim, "labels": index.tolist()})
    return {"dims": dims, "values": values.values.ravel().tolist()}


def _decode_array(encoded: Mapping[str, Any]) -> xr.DataArray:
    """Return the array that `_encode_array` encoded, with its values as floats."""
    coords = {}
    for dim in encoded["dims"]:
        if "dates" in dim:
            coords[dim["name"]] = pd.to_datetime(dim["dates"])
        else:
            coords[dim["name"]] = pd.Index(dim["labels"])
    shape = [len(labels) for labels in coords.values()]
    values = np.array(encoded["values"], dtype=float).reshape(shape)
    return xr.DataArray(values, coords=coords, dims=list(coords))

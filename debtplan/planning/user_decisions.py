"""Carrying a user's own decisions from one plan to the next.

A later scenario set keeps them in its metadata, as `carried`. They are few, they have no scenario,
and they may lie on dimensions that the set itself lacks.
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

# By name. An array on auctions has their `date` and `bucket`.
Decisions: TypeAlias = dict[str, xr.DataArray]
_EQUALITY_TOLERANCE = 1e-6


def read_user_decisions(plan: Problem) -> Decisions:
    """Return the user's decisions in a plan, in every scenario."""
    held = [name for name in plan.meta.own_decisions if user_array_key(name) in plan]
    data = plan.data.set_coords(["date", "bucket"])
    return {name: data[user_array_key(name)] for name in held}


def read_central_decisions(plan: Problem) -> Decisions:
    """Return the user's decisions in the central scenario, which is that of the calendar."""
    central = {"scenario": find_central_scenario(plan)}
    return {
        name: values.isel(central, drop=True, missing_dims="ignore")
        for name, values in read_user_decisions(plan).items()
    }


def store_decisions(result: Problem, decisions: Decisions) -> Problem:
    """Add decisions to a result that has no scenarios, such as a back-test."""
    # It may have arrays of its own that a plan lacks, and those keep their names.
    kept = {
        name: values for name, values in decisions.items() if user_array_key(name) not in result
    }
    stored = result.assign({user_array_key(name): values for name, values in kept.items()})
    return stored.with_meta(own_arrays=tuple(kept), own_decisions=tuple(kept))


def select_decisions_to_check(plan: Problem, model: RuleSet) -> Decisions:
    """Return a plan's decisions as rules see them, for each variable that is declared as it was."""
    if "rule_source" not in plan:
        return {}
    sources = dict(zip(plan.rule.values, plan.rule_source.values, strict=True))
    unchanged = [r.name for r in model.of_kind("variable") if sources.get(r.name) == r.source]
    stored = read_user_decisions(plan)
    return {name: _relabel_for_rules(stored[name]) for name in stored if name in unchanged}


def find_decision_dates(values: xr.DataArray) -> xr.DataArray | None:
    """Return the dates on which a decision is made, or None if it has none."""
    if "auction" in values.dims:
        return values["date"]
    dated = [dim for dim in values.dims if isinstance(values.get_index(dim), pd.DatetimeIndex)]
    return values[dated[0]] if dated else None


def select_decisions_before(decisions: Decisions, day: np.datetime64) -> Decisions:
    """Return the part of each decision that is made before this day, if it has dates at all."""
    made = {}
    for name, values in decisions.items():
        if (dates := find_decision_dates(values)) is not None:
            made[name] = values.isel({dates.dims[0]: dates.values < day})
    return made


def carry_from_plan(earlier: Problem, problem: Problem) -> Problem:
    """Return a scenario set in which the user's decisions stay as the earlier plan made them."""
    if not build_auction_keys(earlier.data).isin(build_auction_keys(problem.data)).any():
        raise InputError("The earlier plan has no auction in common with this one. Name another.")
    if earlier.meta.review_date is not None and earlier.today > problem.today:
        raise InputError(
            f"The earlier plan was made on {earlier.today}, which is after this review of "
            f"{problem.today}. Name one that came before it."
        )
    made = select_decisions_before(read_user_decisions(earlier), problem.today)
    if not made:
        return problem.with_warnings(
            "The earlier plan holds no dated decision of your own, so nothing is carried from it. "
            "A decision is dated if it is on 'auction', or on a pandas.DatetimeIndex."
        )
    for name, values in made.items():
        varies = (
            "scenario" in values.dims
            and (values - values.min("scenario") > _EQUALITY_TOLERANCE).any()
        )
        if varies:
            problem = problem.with_warnings(
                f"The earlier plan had left {name} open before {problem.today}, so its central "
                "scenario is carried. If something else was decided, state that with past=."
            )
    return carry_decisions(
        select_decisions_before(read_central_decisions(earlier), problem.today), problem
    )


def carry_decisions(
    decisions: Decisions, problem: Problem, is_what_happened: bool = False
) -> Problem:
    """Record these decisions in a scenario set, on its own auctions and bonds."""
    if not decisions:
        return problem
    values = {name: _encode_array(_align(each, problem)) for name, each in decisions.items()}
    return problem.with_meta(carried={"values": values, "is_what_happened": is_what_happened})


def read_carried(problem: Problem) -> Carried:
    """Return what `carry` recorded."""
    record = problem.meta.carried
    if record is None:
        return Carried()
    try:
        values = {name: _decode_array(each) for name, each in record["values"].items()}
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


def _align(values: xr.DataArray, problem: Problem) -> xr.DataArray:
    """No decision was made at a sale outside the calendar, or on a bond that was not yet listed."""
    if "auction" in values.dims:
        position = build_auction_keys(problem.data).get_indexer(build_auction_keys(values))
        found = position >= 0
        labels = problem.auction.values[position[found]]
        values = values.isel(auction=found).reset_coords(drop=True).assign_coords(auction=labels)
        outside = problem.auction.values[~problem.scheduled.values.astype(bool)]
        values = values.reindex(auction=np.union1d(labels, outside), fill_value=0.0)
    if "bond" in values.dims:
        bonds = values.indexes["bond"].union(problem.data.indexes["bond"], sort=False)
        values = values.reindex(bond=bonds, fill_value=0.0)
    return _relabel_for_rules(values)


def _relabel_for_rules(values: xr.DataArray) -> xr.DataArray:
    values = values.reset_coords(drop=True)
    return values.rename(remit="bucket") if "remit" in values.dims else values


def _encode_array(values: xr.DataArray) -> dict[str, object]:
    dims = []
    for dim in values.dims:
        index = values.get_index(dim)
        key = "dates" if isinstance(index, pd.DatetimeIndex) else "labels"
        labels = index.astype(str) if key == "dates" else index
        dims.append({"name": dim, key: labels.tolist()})
    return {"dims": dims, "values": values.values.ravel().tolist()}


def _decode_array(record: Mapping[str, Any]) -> xr.DataArray:
    coords = {
        dim["name"]: pd.to_datetime(dim["dates"]) if "dates" in dim else pd.Index(dim["labels"])
        for dim in record["dims"]
    }
    shape = [len(labels) for labels in coords.values()]
    return xr.DataArray(np.array(record["values"], float).reshape(shape), coords, list(coords))

"""Validate a scenario set that a user may have built or edited, and fill in what it may omit.

A user's set needs only the arrays that the schema marks as required, and each may leave out the
dimensions along which it is constant. After `validate_problem`, the models can rely on a complete
set. Most of the checks are driven by the declarations in `arrays`.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import limits
from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.tables.dates import drop_time_zones, format_date, years_between
from debtplan.phrases import format_list
from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.problem import PAR, Problem
from debtplan.problem.schema import GRID_DIMS, Array, collect_schema
from debtplan.problem.shapes import require_labels, standardise

_SCHEMA = collect_schema(ScenarioArrays)
_REQUIRED = [name for name, array in _SCHEMA.items() if array.required]
# Every plan holds these arrays, at their neutral values if its scenario set left them out.
_DEFAULTED = [
    name for name, array in _SCHEMA.items() if array.neutral is not None and not array.optional
]
# For each value of `Array.holds`, the NumPy dtype kinds that are accepted: boolean (b), integer (i,
# u), float (f), datetime (M), object (O) and string (U, T).
_DTYPE_KINDS = {
    "numbers": "biuf",
    "flags": "biuf",
    "dates": "M",
    "text": "OUT",
    "labels": "iufOUT",
}
# How far from 1 the sum of the scenarios' probabilities may be.
_PROBABILITY_TOLERANCE = 1e-6


def validate_problem(problem: Problem) -> Problem:
    """Check a scenario set, and return it complete and in its standard layout.

    Omitted arrays get their neutral values, and omitted dimensions are broadcast. A bond that has
    nothing left to pay is made ineligible. Invalid prices and costs are replaced where no plan
    could use them.

    Raises
    ------
    InputError
        For the first fault that is found, with its position and a remedy.
    """
    absent = [name for name in _REQUIRED if name not in problem]
    if absent:
        raise InputError(
            f"The scenario set lacks {', '.join(absent)}. It needs {', '.join(_REQUIRED)}: "
            "start from one that `debtplan scenarios` wrote."
        )
    problem = problem.with_data(_ensure_labels(drop_time_zones(problem.data)))
    require_modest_size(problem, problem.sizes["scenario"])
    problem = standardise(_complete_arrays(problem))

    if "next_flow" in problem and "payments" in problem:
        pays_something = problem.payments.variable != 0
        problem = problem.assign(eligible=problem.eligible.variable & pays_something)

    _check_calendar(problem)
    require_probabilities(problem)
    _check_tree(problem)
    _check_domains(problem)
    return _fill_unused_entries(problem)


def require_modest_size(problem: Problem, scenario_count: int) -> None:
    """Refuse a number of scenarios at which the arrays on (auction, scenario, bond) are too large.

    The count is a separate argument so that it can be tested before those arrays are made.
    """
    limits.refuse_above(
        limits.MAX_MODEL_CELLS,
        problem.sizes["auction"] * scenario_count * problem.sizes["bond"],
        "Auctions × scenarios × bonds",
        "Use fewer --steps or --paths, or list fewer bonds.",
    )


def refuse_where(problem: Problem, wrong: xr.DataArray | xr.Variable, complaint: str) -> None:
    """Raise an error if the mask `wrong` is true anywhere, naming the first such position.

    `complaint` is a clause, with no full stop, that says what is required there.
    """
    if not wrong.values.any():
        return
    first_indices = np.argwhere(wrong.values)[0]
    position = dict(zip(map(str, wrong.dims), first_indices, strict=True))
    location = f", at {describe_position(problem, position)}" if position else ""
    raise InputError(f"The scenario set{location}: {complaint}.")


def describe_position(problem: Problem, position: Mapping[str, int | np.integer]) -> str:
    """Return a position, given as an integer index for each dimension, in the user's words.

    An example is `the long auction of 2007-04-03, 5% Gilt 2018`.
    """
    phrases = []
    for dim, index in position.items():
        if dim == "auction":
            day = format_date(problem.date.values[index])
            phrases.append(f"the {problem.bucket.values[index]} auction of {day}")
        elif dim == "bond":
            phrases.append(str(problem.name.values[index]))
        else:
            noun = "bucket" if dim == "remit" else dim
            phrases.append(f"{noun} {problem.data[dim].values[index]}")
    return ", ".join(phrases)


def require_probabilities(problem: Problem, subject: str = "The scenario set") -> None:
    """Require the scenarios' probabilities to be zero or more, and to add up to 1.

    `subject` names the dataset at the start of the error about their sum.
    """
    is_valid = problem.probability >= 0  # false for NaN
    refuse_where(problem, ~is_valid, "probability must be zero or more")
    total = float(problem.probability.sum())
    if abs(total - 1) > _PROBABILITY_TOLERANCE:
        raise InputError(
            f"{subject}'s probabilities add up to {total:.6g}. Divide them by their sum."
        )


def list_zero_weight_warnings(problem: Problem) -> list[str]:
    """Return one warning that names the scenarios of probability zero, or none if there are none.

    Such a scenario adds nothing to cost or risk, but it still constrains the plan.
    """
    labels = problem.scenario.values[problem.probability.values == 0]
    if not len(labels):
        return []
    scenarios = format_list([str(label) for label in labels])
    return [
        f"Every rule must hold in scenario {scenarios} too, though its probability is 0. "
        "To leave it out: isel(scenario=scenarios.probability > 0)."
    ]


def _ensure_labels(data: xr.Dataset) -> xr.Dataset:
    """Require the four main dimensions, and number from 0 any of them that has no labels."""
    for dim in (*GRID_DIMS, "remit"):
        require_labels(data, dim, "The scenario set")
        if dim not in data.indexes:
            data = data.assign_coords({dim: np.arange(data.sizes[dim])})
    return data


def _complete_arrays(problem: Problem) -> Problem:
    """Add the arrays that a set may omit, and broadcast those that omit a dimension."""
    # A neutral array is a read-only view of a single value, so it is copied to make it writable.
    arrays = {
        name: problem[name].variable.to_base_variable().copy()
        for name in _DEFAULTED
        if name not in problem
    }
    for name in (*_REQUIRED, *_DEFAULTED, "unit_cost"):
        if name in problem:
            given = problem.data.variables[name]
            conformed = conform_to_declaration(problem, given, _SCHEMA[name])
            if conformed is not given:
                arrays[name] = conformed

    data = problem.assign(arrays).data.set_coords(["date", "bucket"])
    if "years" not in data and "maturity" in data:
        data["years"] = years_between(data.date, data.maturity)
    return problem.with_data(data)


def conform_to_declaration(problem: Problem, variable: xr.Variable, declared: Array) -> xr.Variable:
    """Return the values broadcast to the declared dimensions, with flags converted to booleans.

    If they already conform, the result is the same object.

    Raises
    ------
    InputError
        If they have a dimension that is not declared, or are of the wrong type.
    """
    name = declared.name
    dims = declared.dims
    extra_dims = set(variable.dims) - set(dims)
    if extra_dims:
        raise InputError(
            f"The scenario set's {name} must be on ({', '.join(dims)}), but also has "
            f"{', '.join(map(str, extra_dims))}. Select or average over that."
        )
    if variable.dtype.kind not in _DTYPE_KINDS[declared.holds]:
        raise InputError(f"The scenario set's {name} cannot be {variable.dtype}. Convert it.")

    if variable.dims != dims:
        variable = variable.set_dims({dim: problem.sizes[dim] for dim in dims})
    if declared.holds == "flags" and variable.dtype != bool:
        refuse_where(problem, (variable != 0) & (variable != 1), f"{name} must be true or false")
        return variable.astype(bool)
    return variable


def _check_calendar(problem: Problem) -> None:
    """Require auctions in date order, in known buckets, with one increment for each bucket."""
    dates = problem.date.values
    if np.isnat(dates).any() or (np.diff(dates) < np.timedelta64(0, "D")).any():
        raise InputError("The scenario set's auctions need dates, in order. Use sortby('date').")

    buckets = problem.bucket.values
    unknown = sorted(set(buckets) - set(problem.remit.values))
    if unknown:
        raise InputError(
            f"The scenario set has auctions in the bucket {unknown[0]!r}, which its remit lacks. "
            + suggest_alternatives(str(unknown[0]), problem.remit.values)
        )

    distinct_increments = problem.increment.to_series().groupby(buckets).nunique()
    uneven_buckets = distinct_increments.index[distinct_increments > 1]
    if len(uneven_buckets):
        raise InputError(
            f"The scenario set's {uneven_buckets[0]} auctions differ in increment. Give them all "
            "the same one."
        )


def _check_tree(problem: Problem) -> None:
    """Require `node` to describe a tree, as non-anticipativity needs.

    Scenarios that share a node at one auction must also have shared one at the auction before. In
    other words each node has one parent, so there are as many distinct (node, parent) pairs as
    there are nodes. The nodes of an auction that is over are not tested as parents.
    """
    refuse_where(problem, problem.node.isnull(), "node is missing")
    # On (auction, scenario): the nodes of each auction, numbered from 0.
    nodes = np.array([pd.factorize(labels)[0] for labels in problem.node.values])
    auction_count, scenario_count = nodes.shape
    is_past = problem.past.values

    for auction in range(1, auction_count):
        children = nodes[auction]
        parents = nodes[auction - 1]
        # A node's number is below `scenario_count`, so each pair gets an integer of its own.
        pair_count = len(np.unique(children * scenario_count + parents))
        node_count = children.max() + 1
        if pair_count > node_count and not is_past[auction - 1]:
            location = describe_position(problem, {"auction": auction})
            raise InputError(
                f"The scenario set's node is not a tree: at {location}, "
                "scenarios that had parted share a decision again. Give them different nodes."
            )


def _check_domains(problem: Problem) -> None:
    """Require each array's values to be in its domain, and each group of arrays to be whole."""
    groups_in_use = {array.group for name, array in _SCHEMA.items() if name in problem} - {None}
    for name, array in _SCHEMA.items():
        if name not in problem and array.group in groups_in_use:
            raise InputError(
                f"The scenario set lacks {name}, which its other arrays need. Restore it."
            )
        if name in problem and array.domain:
            is_outside = ~array.domain.contains(problem.data.variables[name])
            refuse_where(problem, is_outside, f"{name} must be {array.domain.description}")


def _fill_unused_entries(problem: Problem) -> Problem:
    """Replace the invalid prices and unit costs that no plan can use, and refuse any others.

    An entry is used if the bond may still be sold at the auction, or has been sold there. Elsewhere
    a user may leave NaN. It becomes a price of par or a cost of zero, so that sums stay finite.
    """
    may_be_sold = problem.eligible & ~problem.past
    is_used = (may_be_sold | (problem.sold_count > 0)).variable  # on (auction, bond)

    price = problem.price.variable
    is_invalid = ~((price > 0) & (price < np.inf))
    if is_invalid.any():
        refuse_where(problem, is_invalid & is_used, "price must be a clean price above zero")
        problem = problem.assign(price=price.where(~is_invalid, PAR))

    if "unit_cost" in problem:
        unit_cost = problem.unit_cost.variable
        is_invalid = ~(abs(unit_cost) < np.inf)  # true for NaN too
        if is_invalid.any():
            refuse_where(problem, is_invalid & is_used, "unit_cost must be a finite number")
            problem = problem.assign(unit_cost=unit_cost.where(~is_invalid, 0))
    return problem

"""Checking a scenario set that a user has built or edited, and filling in what it may omit."""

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
# Every plan holds these, at their neutral values if its scenario set left them out.
_DEFAULTED = [
    name for name, array in _SCHEMA.items() if array.neutral is not None and not array.optional
]
_DTYPE_KINDS = {
    "numbers": "biuf",
    "flags": "biuf",
    "dates": "M",
    "text": "OUT",
    "labels": "iufOUT",
}


def validate_problem(problem: Problem) -> Problem:
    """Return the scenario set with every array on its usual dimensions, or say what is wrong."""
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
    _check_tree(problem)
    _check_domains(problem)
    return _fill_unused_entries(problem)


def require_modest_size(problem: Problem, scenario_count: int) -> None:
    """Refuse a grid that would not fit in memory, before it is made."""
    limits.refuse_above(
        limits.MAX_MODEL_CELLS,
        problem.sizes["auction"] * scenario_count * problem.sizes["bond"],
        "Auctions × scenarios × bonds",
        "Use fewer --steps or --paths, or list fewer bonds.",
    )


def refuse_where(problem: Problem, wrong: xr.DataArray | xr.Variable, complaint: str) -> None:
    """Raise an error that names the first place at which `wrong` is true, if there is one."""
    if wrong.values.any():
        position = dict(zip(map(str, wrong.dims), np.argwhere(wrong.values)[0], strict=True))
        place = f", at {describe_position(problem, position)}" if position else ""
        raise InputError(f"The scenario set{place}: {complaint}.")


def describe_position(problem: Problem, position: Mapping[str, int | np.integer]) -> str:
    """Put a position in the user's words: `the long auction of 2007-04-03, 5% Gilt 2018`."""
    words = []
    for dim, index in position.items():
        if dim == "auction":
            day = format_date(problem.date.values[index])
            words.append(f"the {problem.bucket.values[index]} auction of {day}")
        elif dim == "bond":
            words.append(str(problem.name.values[index]))
        else:
            words.append(f"{'bucket' if dim == 'remit' else dim} {problem.data[dim].values[index]}")
    return ", ".join(words)


def require_probabilities(problem: Problem, subject: str = "The scenario set") -> None:
    refuse_where(problem, ~(problem.probability >= 0), "probability must be zero or more")
    total = float(problem.probability.sum())
    if abs(total - 1) > 1e-6:
        raise InputError(
            f"{subject}'s probabilities add up to {total:.6g}. Divide them by their sum."
        )


def list_zero_weight_warnings(problem: Problem) -> list[str]:
    """Return a warning if a scenario has no probability, since it still constrains the plan."""
    labels = problem.scenario.values[problem.probability.values == 0]
    if not len(labels):
        return []
    return [
        f"Every rule must hold in scenario {format_list(list(map(str, labels)))} too, though its "
        "probability is 0. To leave it out: isel(scenario=scenarios.probability > 0)."
    ]


def _ensure_labels(data: xr.Dataset) -> xr.Dataset:
    for dim in (*GRID_DIMS, "remit"):
        require_labels(data, dim, "The scenario set")
        if dim not in data.indexes:
            data = data.assign_coords({dim: np.arange(data.sizes[dim])})
    return data


def _complete_arrays(problem: Problem) -> Problem:
    """Add the arrays that may be left out, and broadcast those that leave out a dimension."""
    arrays = {
        name: problem[name].variable.to_base_variable().copy()
        for name in _DEFAULTED
        if name not in problem
    }
    for name in (*_REQUIRED, *_DEFAULTED, "unit_cost"):
        if name in problem:
            conformed = conform_to_declaration(problem, problem.data.variables[name], _SCHEMA[name])
            if conformed is not problem.data.variables[name]:
                arrays[name] = conformed
    data = problem.assign(arrays).data.set_coords(["date", "bucket"])
    if "years" not in data and "maturity" in data:
        data["years"] = years_between(data.date, data.maturity)
    return problem.with_data(data)


def conform_to_declaration(problem: Problem, variable: xr.Variable, declared: Array) -> xr.Variable:
    """Return the values on the declared dimensions and of the declared type, or refuse them."""
    name, dims = declared.name, declared.dims
    extra = set(variable.dims) - set(dims)
    if extra:
        raise InputError(
            f"The scenario set's {name} must be on ({', '.join(dims)}), but also has "
            f"{', '.join(map(str, extra))}. Select or average over that."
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
    increments = problem.increment.to_series().groupby(buckets).nunique()
    uneven = increments.index[increments > 1]
    if len(uneven):
        raise InputError(
            f"The scenario set's {uneven[0]} auctions differ in increment. Give them one."
        )


def _check_tree(problem: Problem) -> None:
    """Non-anticipativity needs a tree: each node has one parent."""
    require_probabilities(problem)
    refuse_where(problem, problem.node.isnull(), "node is missing")
    nodes = np.array([pd.factorize(row)[0] for row in problem.node.values])
    past = problem.past.values
    for auction in range(1, len(nodes)):
        edges = np.unique(nodes[auction] * nodes.shape[1] + nodes[auction - 1])
        node_count = nodes[auction].max() + 1
        if len(edges) > node_count and not past[auction - 1]:
            place = describe_position(problem, {"auction": auction})
            raise InputError(
                f"The scenario set's node is not a tree: at {place}, "
                "scenarios that had parted share a decision again. Give them different nodes."
            )


def _check_domains(problem: Problem) -> None:
    groups = {array.group for name, array in _SCHEMA.items() if name in problem} - {None}
    for name, array in _SCHEMA.items():
        if name not in problem and array.group in groups:
            raise InputError(f"The scenario set lacks {name}, which others need. Restore it.")
        if name in problem and array.domain:
            outside = ~array.domain.contains(problem.data.variables[name])
            refuse_where(problem, outside, f"{name} must be {array.domain.description}")


def _fill_unused_entries(problem: Problem) -> Problem:
    """A price or cost that no plan can use may be left as NaN."""
    used = ((problem.eligible & ~problem.past) | (problem.sold_count > 0)).variable

    def fill(name: str, unusable: xr.Variable, requirement: str, filler: float) -> Problem:
        if not unusable.any():
            return problem
        refuse_where(problem, unusable & used, f"{name} must be {requirement}")
        return problem.assign({name: problem[name].variable.where(~unusable, filler)})

    price = problem.price.variable
    problem = fill("price", ~((price > 0) & (price < np.inf)), "a clean price above zero", PAR)
    if "unit_cost" in problem:
        problem = fill(
            "unit_cost", ~(abs(problem.unit_cost.variable) < np.inf), "a finite number", 0
        )
    return problem

"""Restore the standard layout of a dataset that has been through a user's xarray operations.

Transposing and down-casting are harmless, and are undone. Stacking several results, or selecting a
dimension away, leaves something that is no longer one dataset of its kind, and is refused.
"""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import drop_time_zones
from debtplan.problem.kinds import SCHEMAS, Kind
from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS

# The dimensions that each kind of result must still have. `validation` checks a scenario set's.
_NEEDED_DIMS: dict[Kind, tuple[str, ...]] = {
    "scenarios": (),
    "plan": GRID_DIMS,
    "frontier": ("point", *GRID_DIMS),
    "backtest": ("sale", "side", "review", "remit", "bond"),
    "sweep": ("run", "bucket"),
    "strategy": ("year", "scenario", "bucket", "bond"),
}
# The arrays of a result's decisions, which are built in whatever dimensions they are found on.
_DECISION_ARRAYS = ("cash", "point_cash")


def standardise(problem: Problem) -> Problem:
    """Put dimensions in their declared order and numbers in double precision, and drop time zones.

    Raises
    ------
    InputError
        If a built-in array has an extra dimension, or if a dimension that this kind of dataset
        needs is absent, is empty or repeats a label.
    """
    declared_dims = _get_declared_dims(problem)
    _refuse_extra_dims(problem, declared_dims)
    for dim in _NEEDED_DIMS[problem.kind]:
        require_labels(problem.data, dim, f"This {problem.noun}")

    data = drop_time_zones(problem.data)
    changed: dict[str, object] = {}
    for key, given in data.variables.items():
        name = str(key)
        standard = _standardise_variable(name, given, declared_dims.get(name, ()))
        if standard is not given:
            changed[name] = standard
    return problem.with_data(data).assign(changed)


def require_labels(data: xr.Dataset, dim: str, subject: str) -> None:
    """Refuse a dimension that is absent or empty, or that repeats a label.

    `subject` names the dataset at the start of the error, as in `This plan`.
    """
    if not data.sizes.get(dim):
        raise InputError(
            f"{subject} has no {dim} dimension, or an empty one. To keep a single {dim}, select "
            f"it in a list: isel({dim}=[0])."
        )
    labels = data.get_index(dim)
    repeated = labels[labels.duplicated()]
    if len(repeated):
        raise InputError(
            f"{subject} has {dim} {repeated.tolist()[0]!r} twice. Relabel or remove one."
        )


def _get_declared_dims(problem: Problem) -> dict[str, tuple[str, ...]]:
    """Return the dimensions that each of the problem's built-in arrays should have, in order."""
    if problem.kind != "sweep":
        return {name: array.dims for name, array in problem.schema.items() if name in problem}

    # A sweep has no schema. Its records and settings are by run, and its figures also by bucket.
    return {
        name: ("run",) if name.startswith(("run_", "set_")) else ("run", "bucket")
        for name in map(str, problem.data.data_vars)
    }


def _refuse_extra_dims(problem: Problem, declared_dims: dict[str, tuple[str, ...]]) -> None:
    """Refuse a built-in array that has gained a dimension, as it does when datasets are stacked."""
    for name, dims in declared_dims.items():
        actual_dims = set(map(str, problem.data.variables[name].dims))
        extra_dims = sorted(actual_dims - set(dims))
        # In a set that was built from nothing, an array with a built-in name but without the
        # declared dimensions is the user's own, and may have any.
        is_built_in = name in _DECISION_ARRAYS or actual_dims >= set(dims)
        if extra_dims and is_built_in:
            raise InputError(
                f"This {problem.noun} has an extra dimension, {extra_dims[0]!r}, on {name}. "
                + _advise_on_extra_dim(extra_dims[0])
            )


def _advise_on_extra_dim(dim: str) -> str:
    """Return the remedy for an extra dimension, which depends on how it is likely to have come."""
    if dim in SCHEMAS["plan"]:  # a built-in dimension, over which the array has been broadcast
        return (
            "Keep a part with sel or isel, since where and concat broadcast every array over "
            "their dimension."
        )
    return f"Unstack it, or select one: isel({dim}=0)."


def _standardise_variable(name: str, array: xr.Variable, dims: tuple[str, ...]) -> xr.Variable:
    """Return an array in its standard dtype, and in the order `dims` if it has just those.

    If nothing needs to change, the result is the same object.
    """
    if set(array.dims) == set(dims) and array.dims != dims:
        array = array.transpose(*dims)
    # `next_flow` holds positions. An outer join pads them with NaN, which makes them floats.
    if name == "next_flow" and array.dtype.kind == "f":
        return array.fillna(0).astype(int)
    if array.dtype in (np.float16, np.float32):
        return array.astype(float)
    return array

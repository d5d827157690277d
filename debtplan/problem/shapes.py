"""An archive as it comes back from xarray: transposed, down-cast, stacked or selected from."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import drop_time_zones
from debtplan.problem.kinds import SCHEMAS, Kind
from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS

_NEEDED_DIMS: dict[Kind, tuple[str, ...]] = {
    "scenarios": (),
    "plan": GRID_DIMS,
    "frontier": ("point", *GRID_DIMS),
    "backtest": ("sale", "side", "review", "remit", "bond"),
    "sweep": ("run", "bucket"),
    "strategy": ("year", "scenario", "bucket", "bond"),
}


def standardise(problem: Problem) -> Problem:
    """Put dimensions in their usual order and numbers in double precision, and drop time zones.

    It is an error if the problem is no longer one archive of its kind.
    """
    usual = _get_declared_dims(problem)
    _refuse_extra_dims(problem, usual)
    for dim in _NEEDED_DIMS[problem.kind]:
        require_labels(problem.data, dim, f"This {problem.noun}")

    data = drop_time_zones(problem.data)
    changed: dict[str, object] = {}
    for name, given in data.variables.items():
        array = _standardise_variable(str(name), given, usual.get(str(name), ()))
        if array is not given:
            changed[str(name)] = array
    return problem.with_data(data).assign(changed)


def require_labels(data: xr.Dataset, dim: str, subject: str) -> None:
    """Refuse a dimension that is absent or empty, or that repeats a label."""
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
    if problem.kind == "sweep":
        return {
            name: ("run",) if name.startswith(("run_", "set_")) else ("run", "bucket")
            for name in map(str, problem.data.data_vars)
        }
    return {name: array.dims for name, array in problem.schema.items() if name in problem}


def _refuse_extra_dims(problem: Problem, usual: dict[str, tuple[str, ...]]) -> None:
    for name, dims in usual.items():
        held = set(map(str, problem.data.variables[name].dims))
        extra = sorted(held - set(dims))
        # On other dimensions altogether, in a set built from nothing, it is the user's own array.
        is_built_in = name in ("cash", "point_cash") or held >= set(dims)
        if extra and is_built_in:
            if extra[0] in SCHEMAS["plan"]:
                remedy = "Keep a part with sel or isel: where and concat spread every array."
            else:
                remedy = f"Unstack it, or select one: isel({extra[0]}=0)."
            raise InputError(
                f"This {problem.noun} has an extra dimension, {extra[0]!r}, on {name}. {remedy}"
            )


def _standardise_variable(name: str, array: xr.Variable, dims: tuple[str, ...]) -> xr.Variable:
    if set(array.dims) == set(dims) and array.dims != dims:
        array = array.transpose(*dims)
    if name == "next_flow" and array.dtype.kind == "f":  # a join has made the positions floats
        return array.fillna(0).astype(int)
    if array.dtype in (np.float16, np.float32):
        return array.astype(float)
    return array

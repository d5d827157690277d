"""Limits that are added to a scenario set after it has been built."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from debtplan.errors import InputError, suggest
from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.clashes import own_names
from debtplan.problem.codec import decode, encode
from debtplan.problem.problem import OWN_PREFIX, Problem
from debtplan.problem.schema import Array, schema_of
from debtplan.problem.validation import conform, refuse_where, validate
from debtplan.problem.views import strip_results

Limit: TypeAlias = float | Sequence[float] | np.ndarray | Mapping[str, float] | xr.DataArray
_SCHEMA = schema_of(ScenarioArrays)
_ADDABLE = {name: array for name, array in _SCHEMA.items() if array.addable}
_BANDS = "supply_band"


def with_limits(scenarios: xr.Dataset, **limits: Limit) -> xr.Dataset:
    """Return a scenario set with built-in limits added or replaced.

    An array that you merely assign under a name such as `rest_days` is taken to be your own, for
    your own rules to read. This function makes it the one that the built-in rule reads.

    Parameters
    ----------
    scenarios
        A scenario set. Of a plan, the decisions are left out.
    **limits
        Each is named as its array is. It is one number, a `DataArray`, a list with a value for
        each label, or a dict by bond or bucket. Labels that are left out keep their limit.

    Returns
    -------
    xarray.Dataset
        A new scenario set. The one given is not changed.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> rested = dp.with_limits(scenarios, rest_days=60, max_change={"long": 250})
    >>> "rest" in dp.STOCHASTIC.solve(rested).rule
    True
    """
    problem = validate(strip_results(decode(scenarios)))
    unknown = [name for name in limits if name not in _ADDABLE]
    if unknown and unknown[0] in _SCHEMA:
        raise InputError(
            f"with_limits cannot set {unknown[0]}. Set it in the case, or if the scenario set "
            "already has that array, edit it with assign."
        )
    if unknown:
        raise InputError(f"There is no limit {unknown[0]!r}. {suggest(unknown[0], _ADDABLE)}")

    problem = _with_bands(problem, limits)
    for name, given in limits.items():
        problem = problem.assign({name: _limit_array(problem, _ADDABLE[name], given)})
        if name not in problem.meta.own_columns:  # a stray array of that name was meant as this
            problem = problem.drop(OWN_PREFIX + name)
    for name, needed in (("amount_max", "total_amount"), ("last_size", "max_change")):
        if name in limits and needed not in problem:
            raise InputError(f"{name} limits nothing without {needed}. Give that too.")
    return encode(_with_companions(problem))


def warn_of_unread_limits(problem: Problem, read_by_user: Collection[str]) -> list[str]:
    """Return a warning for each user's array that is named like a limit, but limits nothing."""
    accounted_for = {*problem.meta.own_columns, *read_by_user}
    warnings = []
    for name in own_names(problem.data).values():
        declared = _SCHEMA.get(name)
        if declared and declared.role == "remit" and name not in accounted_for:
            remedy = f"use with_limits(scenarios, {name}=...)"
            warnings.append(
                f"The array {name} is taken to be your own, and no rule reads it, so it limits "
                f"nothing. For the built-in one, {remedy if declared.addable else 'edit the case'}."
            )
    return warnings


def _with_bands(problem: Problem, limits: Mapping[str, Limit]) -> Problem:
    """Make room for bands of supply, if these limits are the first to speak of them."""
    given = [value for name, value in limits.items() if _ADDABLE[name].dims == (_BANDS,)]
    if not given or _BANDS in problem.sizes:
        return problem
    count = max(np.size(value) for value in given)  # type: ignore[arg-type]
    return problem.assign(supply_least=(_BANDS, np.zeros(count)))


def _with_companions(problem: Problem) -> Problem:
    """Store the neutral values of the arrays that a case would have beside these limits."""
    names = []
    if problem.free_split:
        names.append("amount_max")
    if "max_change" in problem:
        names.append("last_size")
    if _BANDS in problem.sizes:
        names += [name for name, array in _ADDABLE.items() if array.dims == (_BANDS,)]
    return problem.assign({name: problem[name].variable.copy() for name in names})


def _limit_array(problem: Problem, declared: Array, given: Limit) -> xr.Variable:
    name = declared.name
    try:
        values = _align(problem, declared, given)
    except InputError:
        raise
    except (TypeError, ValueError):
        labels = " and ".join(f"one for each {dim}" for dim in declared.dims) or "only one"
        raise InputError(f"{name} takes numbers: one, or {labels}.") from None
    variable = conform(problem, values, declared).astype(float)
    may_be_blank = name == "last_size"
    wrong = variable < 0 if may_be_blank else ~(variable >= 0)
    refuse_where(problem, wrong, f"{name} must be from 0 up")
    return variable.copy()


def _align(problem: Problem, declared: Array, given: Limit) -> xr.Variable:
    """Put the given values in the problem's order, with the present limit where none is given."""
    if isinstance(given, Mapping):
        [dim] = declared.dims
        by = "bond" if dim == "bond" else "remit"
        given = xr.DataArray(np.array([*given.values()], dtype=float), {by: [*given]})
    if not isinstance(given, xr.DataArray):
        values = np.asarray(given, dtype=float)
        shape = problem[declared.name].shape
        return xr.Variable(declared.dims, np.broadcast_to(values, shape))

    if "bucket" in given.dims:
        given = given.rename(bucket="remit")
    dim = str(given.dims[0]) if given.ndim == 1 else ""
    if dim not in given.indexes or dim not in problem:
        return given.variable
    known = problem[dim].values
    unknown = [label for label in given[dim].values.tolist() if label not in known]
    if unknown:
        noun = "bucket" if dim == "remit" else dim
        raise InputError(
            f"{declared.name}: there is no {noun} {unknown[0]!r}. {suggest(str(unknown[0]), known)}"
        )
    by_bucket = dim == "remit" and declared.dims == ("auction",)
    if not by_bucket and declared.dims != (dim,):
        return given.variable
    wanted = problem.bucket.values if by_bucket else known
    series = given.to_series()
    values = np.where(np.isin(wanted, series.index), series.reindex(wanted), problem[declared.name])
    return xr.Variable(declared.dims, values)

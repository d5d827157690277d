"""A limit as a user gives it, turned into the array that a scenario set holds."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError, suggest_alternatives
from debtplan.problem.problem import Problem
from debtplan.problem.schema import Array
from debtplan.problem.validation import conform_to_declaration, refuse_where

Limit: TypeAlias = (
    float | Sequence[float] | np.ndarray | Mapping[str, float] | pd.Series | xr.DataArray
)
SUPPLY_BAND = "supply_band"
_BAND_ENDS = ["supply_shortest", "supply_longest"]
_BAND_LIMITS = ["supply_least", "supply_most"]


def build_limit_array(problem: Problem, declared: Array, given: Limit) -> xr.Variable:
    """Return the limit on its own dimensions, with the present one wherever none is given."""
    try:
        variable = conform_to_declaration(
            problem, _align(problem, declared, given), declared
        ).astype(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        if not declared.dims:
            raise InputError(f"{declared.name} takes one number.") from None
        noun = _name_dimension(declared.dims[0])
        raise InputError(f"{declared.name} takes numbers: one, or one for each {noun}.") from None
    _require_in_range(problem, declared, variable)
    return variable.copy()


def set_supply_bands(problem: Problem, limits: Mapping[str, Limit]) -> Problem:
    """Add the bands of supply that these limits name, or change those that the set has."""
    given = _tabulate_bands(limits)
    columns = [*_BAND_ENDS, *_BAND_LIMITS]
    bands = pd.DataFrame({name: problem[name].values for name in columns}).set_index(_BAND_ENDS)
    new_bands = given.index.difference(bands.index, sort=False)
    unlimited = pd.DataFrame({"supply_least": 0.0, "supply_most": np.inf}, index=new_bands)
    bands = pd.concat([bands, unlimited])
    bands.update(given)

    table = bands.reset_index()
    problem = problem.drop(*columns, SUPPLY_BAND)
    problem = problem.assign({name: (SUPPLY_BAND, table[name].to_numpy(float)) for name in columns})
    for name in columns:
        _require_in_range(problem, problem.schema[name], problem[name].variable)
    is_reversed = problem.supply_shortest >= problem.supply_longest
    refuse_where(problem, is_reversed, "supply_shortest must be below supply_longest")
    is_crossed = problem.supply_least > problem.supply_most
    refuse_where(problem, is_crossed, "supply_least must not be above supply_most")
    return problem


def _tabulate_bands(limits: Mapping[str, Limit]) -> pd.DataFrame:
    """Return the given limits of each band, indexed by its two ends."""
    usage = InputError(
        "A band of supply takes supply_shortest, supply_longest, and supply_least or supply_most. "
        "Give each as a list of numbers, with one for each band that you add or change."
    )
    if not (set(_BAND_ENDS) <= set(limits) and set(_BAND_LIMITS) & set(limits)):
        raise usage
    try:
        table = pd.DataFrame(
            {name: np.atleast_1d(_as_numbers(each)) for name, each in limits.items()}
        )
    except (TypeError, ValueError):
        raise usage from None
    if table.empty or table.isna().any(axis=None) or table.duplicated(_BAND_ENDS).any():
        raise usage
    return table.set_index(_BAND_ENDS)


def _require_in_range(problem: Problem, declared: Array, values: xr.Variable) -> None:
    name = declared.name
    may_be_blank = isinstance(declared.neutral, float) and np.isnan(declared.neutral)
    refuse_where(
        problem, values < 0 if may_be_blank else ~(values >= 0), f"{name} must be from 0 up"
    )
    if declared.neutral != np.inf:  # where infinity is no limit, it is an impossible one
        refuse_where(problem, values == np.inf, f"{name} must be finite")
    if declared.units == "1":  # a count
        refuse_where(problem, values != values.round(), f"{name} must be a whole number")


def _as_numbers(given: object) -> np.ndarray:
    """Refuse durations and text, which numpy would turn into numbers of another meaning."""
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise TypeError
    return values.astype(float)


def _align(problem: Problem, declared: Array, given: Limit) -> xr.Variable:
    """Put the given values in the problem's order."""
    if isinstance(given, Mapping | pd.Series):
        [dim] = declared.dims
        labels, values = zip(*given.items(), strict=True)
        return _align_by_label(
            problem, declared, "bond" if dim == "bond" else "remit", labels, values
        )
    if not isinstance(given, xr.DataArray):
        numbers = _as_numbers(given)
        dims = declared.dims if numbers.ndim else ()
        return _align_by_position(problem, declared, xr.Variable(dims, numbers))

    if "bucket" in given.dims:
        given = given.rename(bucket="remit")
    dim = str(given.dims[0]) if given.ndim == 1 else ""
    is_by_bucket = dim == "remit" and declared.dims == ("auction",)
    if dim in given.indexes and (is_by_bucket or declared.dims == (dim,)):
        return _align_by_label(problem, declared, dim, given[dim].values.tolist(), given.values)
    return _align_by_position(problem, declared, given.variable)


def _align_by_position(problem: Problem, declared: Array, values: xr.Variable) -> xr.Variable:
    shared = [dim for dim in declared.dims if dim in values.dims]
    if any(values.sizes[dim] != problem.sizes[dim] for dim in shared):
        raise ValueError
    return values


def _align_by_label(
    problem: Problem, declared: Array, dim: str, labels: Sequence[object], values: object
) -> xr.Variable:
    """Return the limit with these values at these labels, and as it stands at the others."""
    known = problem[dim].values.tolist()
    unknown = [label for label in labels if label not in known]
    if unknown:
        raise InputError(
            f"{declared.name}: there is no {_name_dimension(dim)} {unknown[0]!r}. "
            + suggest_alternatives(str(unknown[0]), known)
        )
    # A bucket's limit on an array of auctions goes to each of its auctions.
    wanted = known if declared.dims == (dim,) else problem.bucket.values.tolist()
    given = pd.Series(_as_numbers(values), index=list(labels))
    is_given = pd.Index(wanted).isin(given.index)
    merged = np.where(is_given, given.reindex(wanted), problem[declared.name])
    return xr.Variable(declared.dims, merged)


def _name_dimension(dim: str) -> str:
    return "bucket" if dim == "remit" else dim

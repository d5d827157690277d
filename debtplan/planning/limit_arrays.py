"""Turn a limit, as a user gives it to `with_limits`, into the array that a scenario set holds.

A scenario set's dimension of buckets is called `remit`, since `bucket` is the array that gives
each auction's bucket. A user may write either.

A value of the wrong type or shape raises a bare `TypeError` or `ValueError` inside this module.
`build_limit_array` and `_tabulate_bands` turn that into a message on what the limit takes.
"""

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
SUPPLY_BAND = "supply_band"  # the dimension of the bands of maturity whose cash is limited
_BAND_ENDS = ["supply_shortest", "supply_longest"]  # in years; together they identify a band
_BAND_LIMITS = ["supply_least", "supply_most"]  # in cash


def build_limit_array(problem: Problem, declared: Array, given: Limit) -> xr.Variable:
    """Return the `given` limit on the dimensions that the schema has `declared` for it.

    Any label for which no value is given keeps the limit that it has in `problem`.
    """
    try:
        aligned = _align(problem, declared, given)
        variable = conform_to_declaration(problem, aligned, declared).astype(float)
    except InputError:  # a ValueError too, but one that already says what is wrong
        raise
    except (TypeError, ValueError):
        if not declared.dims:
            raise InputError(f"{declared.name} takes one number.") from None
        noun = _name_dimension(declared.dims[0])
        raise InputError(f"{declared.name} takes numbers: one, or one for each {noun}.") from None
    _require_in_range(problem, declared, variable)
    return variable.copy()


def set_supply_bands(problem: Problem, limits: Mapping[str, Limit]) -> Problem:
    """Add the bands of supply that these limits name, or change those that the set already has.

    `limits` holds both ends of each band, and its minimum or maximum cash or both. A limit that is
    not given stays as it is, and a new band starts with none.
    """
    given = _tabulate_bands(limits)
    names = [*_BAND_ENDS, *_BAND_LIMITS]
    bands = pd.DataFrame({name: problem[name].values for name in names}).set_index(_BAND_ENDS)
    new_bands = given.index.difference(bands.index, sort=False)
    unlimited = pd.DataFrame({"supply_least": 0.0, "supply_most": np.inf}, index=new_bands)
    bands = pd.concat([bands, unlimited])
    bands.update(given)

    # The dimension may have grown, so all of its arrays are replaced at once.
    table = bands.reset_index()
    problem = problem.drop(*names, SUPPLY_BAND)
    problem = problem.assign({name: (SUPPLY_BAND, table[name].to_numpy(float)) for name in names})

    for name in names:
        _require_in_range(problem, problem.schema[name], problem[name].variable)
    is_reversed = problem.supply_shortest >= problem.supply_longest
    refuse_where(problem, is_reversed, "supply_shortest must be below supply_longest")
    is_crossed = problem.supply_least > problem.supply_most
    refuse_where(problem, is_crossed, "supply_least must not be above supply_most")
    return problem


def _tabulate_bands(limits: Mapping[str, Limit]) -> pd.DataFrame:
    """Return the given limits with a row for each band, indexed by the band's two ends."""
    usage_error = InputError(
        "A band of supply takes supply_shortest, supply_longest, and supply_least or supply_most. "
        "Give each as a list of numbers, with one for each band that you add or change."
    )
    has_both_ends = all(name in limits for name in _BAND_ENDS)
    has_a_limit = any(name in limits for name in _BAND_LIMITS)
    if not (has_both_ends and has_a_limit):
        raise usage_error
    try:
        columns = {name: np.atleast_1d(_as_numbers(values)) for name, values in limits.items()}
        table = pd.DataFrame(columns)
    except (TypeError, ValueError):
        raise usage_error from None
    if table.empty or table.isna().any(axis=None) or table.duplicated(_BAND_ENDS).any():
        raise usage_error
    return table.set_index(_BAND_ENDS)


def _require_in_range(problem: Problem, declared: Array, values: xr.Variable) -> None:
    """Refuse a limit that is negative, or that is infinite, NaN or fractional where it may not be.

    NaN and infinity are each allowed only in a limit for which that value means "no limit".
    """
    name = declared.name
    may_be_nan = isinstance(declared.neutral, float) and np.isnan(declared.neutral)
    # Every comparison with NaN is false, so only the second form catches it.
    is_out_of_range = values < 0 if may_be_nan else ~(values >= 0)
    refuse_where(problem, is_out_of_range, f"{name} must be from 0 up")
    if declared.neutral != np.inf:
        refuse_where(problem, values == np.inf, f"{name} must be finite")
    is_count = declared.units == "1"
    if is_count:
        refuse_where(problem, values != values.round(), f"{name} must be a whole number")


def _as_numbers(given: object) -> np.ndarray:
    """Return values as an array of floats, or raise `TypeError` if they are not plain numbers.

    numpy would turn durations and text into numbers of another meaning, such as nanoseconds.
    """
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":  # signed integers, unsigned integers, floats
        raise TypeError
    return values.astype(float)


def _align(problem: Problem, declared: Array, given: Limit) -> xr.Variable:
    """Put the given values in the problem's order: by label if they have labels, or as they are."""
    if isinstance(given, Mapping | pd.Series):
        [declared_dim] = declared.dims
        labels, values = zip(*given.items(), strict=True)
        # The keys are buckets, even for a limit on auctions, unless the limit is on bonds.
        key_dim = "bond" if declared_dim == "bond" else "remit"
        return _align_by_label(problem, declared, key_dim, labels, values)

    if not isinstance(given, xr.DataArray):
        numbers = _as_numbers(given)
        dims = declared.dims if numbers.ndim else ()
        return _align_by_position(problem, declared, xr.Variable(dims, numbers))

    if "bucket" in given.dims:
        given = given.rename(bucket="remit")
    if given.ndim == 1:
        dim = str(given.dims[0])
        is_by_bucket = dim == "remit" and declared.dims == ("auction",)
        if dim in given.indexes and (is_by_bucket or declared.dims == (dim,)):
            return _align_by_label(problem, declared, dim, given[dim].values.tolist(), given.values)
    return _align_by_position(problem, declared, given.variable)


def _align_by_position(problem: Problem, declared: Array, values: xr.Variable) -> xr.Variable:
    """Return unlabelled values as they are, or raise `ValueError` if their length is wrong."""
    shared_dims = [dim for dim in declared.dims if dim in values.dims]
    if any(values.sizes[dim] != problem.sizes[dim] for dim in shared_dims):
        raise ValueError
    return values


def _align_by_label(
    problem: Problem, declared: Array, dim: str, labels: Sequence[object], values: object
) -> xr.Variable:
    """Return the limit with these `values` at these `labels` of `dim`, and unchanged elsewhere.

    If the limit is on auctions and the labels are buckets, each auction takes its bucket's value.
    """
    known_labels = problem[dim].values.tolist()
    unknown = [label for label in labels if label not in known_labels]
    if unknown:
        raise InputError(
            f"{declared.name}: there is no {_name_dimension(dim)} {unknown[0]!r}. "
            + suggest_alternatives(str(unknown[0]), known_labels)
        )

    # The label that each element of the limit's array looks up.
    keys = known_labels if declared.dims == (dim,) else problem.bucket.values.tolist()
    given = pd.Series(_as_numbers(values), index=list(labels))
    is_given = pd.Index(keys).isin(given.index)
    merged = np.where(is_given, given.reindex(keys), problem[declared.name])
    return xr.Variable(declared.dims, merged)


def _name_dimension(dim: str) -> str:
    """Return the word that a message uses for one label of a dimension."""
    return "bucket" if dim == "remit" else dim

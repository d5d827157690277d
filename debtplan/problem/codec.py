"""From a dataset to a typed problem, and back.

This is the only way across. Its parts are `attributes` (metadata as strings), `clashes` (names
that users have taken), `backup` (attributes that a merge has lost) and `legacy` (older archives).
"""

import xarray as xr

from debtplan.errors import InputError
from debtplan.phrases import format_money_unit
from debtplan.problem import legacy
from debtplan.problem.attributes import parse_attributes, write_attributes
from debtplan.problem.backup import back_up_attributes, restore_attributes
from debtplan.problem.clashes import decode_names, encode_names, map_built_in_names
from debtplan.problem.kinds import OPTIONAL_ARRAYS, SCHEMAS, infer_kind
from debtplan.problem.problem import Problem
from debtplan.problem.schema import MONEY, Schema

FORMAT_VERSION = max(array.since_format for array in OPTIONAL_ARRAYS.values())


def decode(dataset: xr.Dataset) -> Problem:
    """Return the problem that a dataset stands for. No array is copied."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Expected a dataset, not a {type(dataset).__name__}. Use load(path).")
    dataset = restore_attributes(dataset)
    data, shadowed = decode_names(dataset)
    data.attrs = {}
    problem = Problem(data, parse_attributes(dataset.attrs)).with_meta(shadowed=shadowed)
    return legacy.upgrade(problem) if legacy.is_legacy(problem) else problem


def encode(problem: Problem) -> xr.Dataset:
    """Return the dataset that users see and archives hold, with every known array described."""
    dataset, listing = encode_names(_describe(problem), problem.meta.shadowed)
    attrs = write_attributes(problem.meta, is_result=problem.kind != "scenarios")
    dataset.attrs = {**attrs, **listing, "kind": problem.kind}
    return back_up_attributes(dataset)


def _describe(problem: Problem) -> xr.Dataset:
    """Give each array its `long_name` and `units`. Dates get their units when they are written."""
    data = problem.data.copy()
    for name, declared in problem.schema.items():
        if name in data.variables:
            attrs = {"long_name": declared.meaning}
            if declared.units:
                attrs["units"] = (
                    format_money_unit(problem.attrs) if declared.units == MONEY else declared.units
                )
            data.variables[name].attrs = attrs
    return data


def find_stored_schema(dataset: xr.Dataset) -> Schema:
    """Return the declarations of a dataset's own arrays, by the names that they have there."""
    schema = SCHEMAS[infer_kind(dataset)]
    found = {name: array for name, array in schema.items() if not array.optional}
    for name, stored in map_built_in_names(dataset).items():
        if name in schema:
            found[stored] = schema[name]
    return {name: array for name, array in found.items() if name in dataset.variables}


def minimum_format_version(dataset: xr.Dataset) -> int:
    """Return the oldest format whose readers would understand every array of this dataset."""
    return max((array.since_format for array in find_stored_schema(dataset).values()), default=1)

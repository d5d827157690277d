"""Convert between the dataset that users see and the typed `Problem` that the package works on.

`decode` and `encode` are the only way from one to the other. They delegate to four modules:
`attributes` stores metadata as text and numbers, `clashes` resolves names that users have taken,
`backup` restores attributes that a merge has lost, and `legacy` upgrades older archives.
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

# The newest archive format that this version can read and write.
FORMAT_VERSION = max(array.since_format for array in OPTIONAL_ARRAYS.values())


def decode(dataset: xr.Dataset) -> Problem:
    """Return the problem that a dataset stands for, with schema names and typed metadata.

    The arrays' values are shared with the dataset, and are not validated here.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> problem = decode(scenarios)
    >>> problem.kind, problem.options.steps
    ('scenarios', 1)
    >>> encode(problem).identical(scenarios)
    True
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Expected a dataset, not a {type(dataset).__name__}. Use load(path).")
    dataset = restore_attributes(dataset)
    data, shadowed = decode_names(dataset)
    data.attrs = {}
    problem = Problem(data, parse_attributes(dataset.attrs)).with_meta(shadowed=shadowed)
    if legacy.is_legacy(problem):
        return legacy.upgrade(problem)
    return problem


def encode(problem: Problem) -> xr.Dataset:
    """Return the dataset that users see and archives hold. This reverses `decode`.

    Each built-in array is given the description and the units that the schema declares for it.
    """
    dataset, naming_attrs = encode_names(_describe_arrays(problem), problem.meta.shadowed)
    attrs = write_attributes(problem.meta, is_result=problem.kind != "scenarios")
    dataset.attrs = {**attrs, **naming_attrs, "kind": problem.kind}
    return back_up_attributes(dataset)


def _describe_arrays(problem: Problem) -> xr.Dataset:
    """Return the problem's arrays, with a `long_name` and `units` on each that is built in.

    Dates are declared with no units, since xarray gives them theirs when it writes a file.
    """
    data = problem.data.copy()
    for name, declared in problem.schema.items():
        if name not in data.variables:
            continue
        attrs = {"long_name": declared.meaning}
        if declared.units == MONEY:
            attrs["units"] = format_money_unit(problem.attrs)
        elif declared.units:
            attrs["units"] = declared.units
        data.variables[name].attrs = attrs
    return data


def find_stored_schema(dataset: xr.Dataset) -> Schema:
    """Return the declaration of each built-in array in a dataset, by the name that it has there.

    A user's array is left out, even if it has the name of an optional built-in one.
    """
    schema = SCHEMAS[infer_kind(dataset)]
    declarations = {name: array for name, array in schema.items() if not array.optional}
    for name, stored_name in map_built_in_names(dataset).items():
        if name in schema:
            declarations[stored_name] = schema[name]
    return {name: array for name, array in declarations.items() if name in dataset.variables}


def minimum_format_version(dataset: xr.Dataset) -> int:
    """Return the oldest archive format whose readers would understand every array of a dataset."""
    return max((array.since_format for array in find_stored_schema(dataset).values()), default=1)

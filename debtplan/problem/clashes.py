"""Resolve clashes between users' names and those of built-in arrays. Part of the codec.

A user's column or parameter may have the name of an optional built-in array, such as `rest_days`.
Wherever the user can see the name, the user keeps it, and the built-in array is shadowed. Inside
the package it is the other way about, so that code can always rely on the schema's names:

                        in a dataset, and in `m`     in a `Problem`
    the user's array    rest_days                    own/rest_days
    the built-in array  built_in_rest_days           rest_days

A name alone therefore does not tell whose an array is. A year's dataset lists its built-in optional
arrays in the attribute `built_in_arrays`. A strategy's dataset has no need to, since it stores each
of the user's parameters with `own_` before its name.
"""

from collections.abc import Collection

import xarray as xr

from debtplan.names import SHADOWED_PREFIX
from debtplan.problem.attributes import BUILT_IN_ARRAYS
from debtplan.problem.kinds import OPTIONAL_ARRAYS, infer_kind
from debtplan.problem.problem import USER_PREFIX

# What a strategy's dataset puts before the name of a user's parameter.
_STRATEGY_PREFIX = "own_"


def map_built_in_names(dataset: xr.Dataset) -> dict[str, str]:
    """Map the schema name of each built-in optional array in a dataset to its name there."""
    listed = str(dataset.attrs.get(BUILT_IN_ARRAYS, "")).split()
    present = [name for name in listed if name in dataset.variables]
    return {name.removeprefix(SHADOWED_PREFIX): name for name in present}


def map_user_names(data: xr.Dataset) -> dict[str, str]:
    """Map each key in a problem's `data` that begins with `USER_PREFIX` to the user's name."""
    keys = [key for key in map(str, data.variables) if key.startswith(USER_PREFIX)]
    return {key: key.removeprefix(USER_PREFIX) for key in keys}


def decode_names(dataset: xr.Dataset) -> tuple[xr.Dataset, tuple[str, ...]]:
    """Rename a dataset's arrays to the names that they have in a problem.

    Returns
    -------
    data
        A shallow copy with the new names.
    shadowed
        The schema names of the built-in arrays that were shadowed in the dataset.
    """
    names = [name for name in dataset.variables if isinstance(name, str)]
    if infer_kind(dataset) == "strategy":
        parameter_renames = {
            name: USER_PREFIX + name.removeprefix(_STRATEGY_PREFIX)
            for name in names
            if name.startswith(_STRATEGY_PREFIX)
        }
        return _rename(dataset, parameter_renames), ()

    stored_names = map_built_in_names(dataset)
    user_renames = {
        name: USER_PREFIX + name
        for name in names
        if name in OPTIONAL_ARRAYS and name not in stored_names.values()
    }
    shadowed_renames = {stored: name for name, stored in stored_names.items() if stored != name}
    data = _rename(dataset, user_renames | shadowed_renames)
    return data, tuple(shadowed_renames.values())


def encode_names(data: xr.Dataset, shadowed: Collection[str]) -> tuple[xr.Dataset, dict[str, str]]:
    """Rename a problem's arrays to the names that they are stored under.

    This reverses `decode_names`. `shadowed` is as in `apply_user_names`.

    Returns
    -------
    dataset
        A shallow copy with the new names.
    attrs
        The attribute that lists the built-in optional arrays, or nothing if none is needed.
    """
    if infer_kind(data) == "strategy":
        renames = {key: _STRATEGY_PREFIX + name for key, name in map_user_names(data).items()}
        return _rename(data, renames), {}

    dataset, aliases = apply_user_names(data, shadowed)
    built_in = sorted(aliases.get(name, name) for name in OPTIONAL_ARRAYS if name in data.variables)
    if not built_in:
        return dataset, {}
    return dataset, {BUILT_IN_ARRAYS: " ".join(built_in)}


def apply_user_names(
    data: xr.Dataset, shadowed: Collection[str], members: Collection[str] = ()
) -> tuple[xr.Dataset, dict[str, str]]:
    """Give the user's arrays their own names, and rename the built-in arrays that this shadows.

    Parameters
    ----------
    data
        A problem's arrays.
    shadowed
        Further names that the user's rules have taken, whose built-in arrays are renamed too.
    members
        The members of `m` that are not arrays of `data`. A strategy's parameter cannot take the
        name of one of these, or of a dimension, so it keeps `own_` before its name.

    Returns
    -------
    dataset
        A shallow copy with the new names.
    aliases
        The new name of each built-in array that is shadowed, by its schema name.
    """
    user_renames = {}
    for key, name in map_user_names(data).items():
        is_unavailable = name in data.dims or name in members
        user_renames[key] = _STRATEGY_PREFIX + name if is_unavailable else name

    taken = {*user_renames.values(), *shadowed}
    aliases = {name: SHADOWED_PREFIX + name for name in taken if name in data.data_vars}
    return _rename(data, user_renames | aliases), aliases


def _rename(dataset: xr.Dataset, renames: dict[str, str]) -> xr.Dataset:
    """Return a shallow copy with arrays renamed, which the caller may change even if none is."""
    return dataset.rename_vars(renames) if renames else dataset.copy()

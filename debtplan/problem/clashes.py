"""Users' names that are also debtplan's. Part of the codec.

The user always keeps the name. In a dataset and in `m`, debtplan's array is then shadowed, and is
called `built_in_` and the name. In a `Problem` it is the other way about: debtplan's array has its
schema name, and the user's has `OWN_PREFIX` before it.

A year's dataset lists which optional arrays are debtplan's in the attribute `built_in_arrays`. A
strategy stores each of the user's parameters as `own_` and its name.
"""

from collections.abc import Collection

import xarray as xr

from debtplan.names import SHADOWED_PREFIX
from debtplan.problem.attributes import BUILT_IN_ARRAYS
from debtplan.problem.kinds import OPTIONAL_ARRAYS, infer_kind
from debtplan.problem.problem import USER_PREFIX

_STRATEGY_PREFIX = "own_"


def map_built_in_names(dataset: xr.Dataset) -> dict[str, str]:
    """Map the schema name of each of debtplan's optional arrays to its name in this dataset."""
    listed = str(dataset.attrs.get(BUILT_IN_ARRAYS, "")).split()
    present = [name for name in listed if name in dataset.variables]
    return {name.removeprefix(SHADOWED_PREFIX): name for name in present}


def decode_names(dataset: xr.Dataset) -> tuple[xr.Dataset, tuple[str, ...]]:
    """Give arrays the names that they have in a problem. Also return those that were shadowed."""
    names = [name for name in dataset.variables if isinstance(name, str)]
    if infer_kind(dataset) == "strategy":
        stored = [name for name in names if name.startswith(_STRATEGY_PREFIX)]
        own = {name: USER_PREFIX + name.removeprefix(_STRATEGY_PREFIX) for name in stored}
        return _rename(dataset, own), ()

    built_in = map_built_in_names(dataset)
    own = {
        name: USER_PREFIX + name
        for name in names
        if name in OPTIONAL_ARRAYS and name not in built_in.values()
    }
    shadowed = {stored: name for name, stored in built_in.items() if stored != name}
    return _rename(dataset, own | shadowed), tuple(shadowed.values())


def encode_names(data: xr.Dataset, shadowed: Collection[str]) -> tuple[xr.Dataset, dict[str, str]]:
    """Give arrays the names that they are stored under. Also return the attribute that tells."""
    if infer_kind(data) == "strategy":
        stored = {key: _STRATEGY_PREFIX + name for key, name in map_user_names(data).items()}
        return _rename(data, stored), {}

    dataset, aliases = apply_user_names(data, shadowed)
    listed = sorted(aliases.get(name, name) for name in OPTIONAL_ARRAYS if name in data.variables)
    return dataset, {BUILT_IN_ARRAYS: " ".join(listed)} if listed else {}


def apply_user_names(
    data: xr.Dataset, shadowed: Collection[str], members: Collection[str] = ()
) -> tuple[xr.Dataset, dict[str, str]]:
    """Give users' arrays their own names, and return the new name of each array that is shadowed.

    `shadowed` are names that the user's rules have taken. A strategy's parameter that is named
    like a dimension, or like one of the other `members` of `m`, stays as it is stored.
    """
    own = {
        key: _STRATEGY_PREFIX + name if name in data.dims or name in members else name
        for key, name in map_user_names(data).items()
    }
    taken = {*own.values(), *shadowed}
    aliases = {name: SHADOWED_PREFIX + name for name in taken if name in data.data_vars}
    return _rename(data, own | aliases), aliases


def map_user_names(data: xr.Dataset) -> dict[str, str]:
    """Map the key of each user's array that has been set apart to the user's name for it."""
    keys = [key for key in map(str, data.variables) if key.startswith(USER_PREFIX)]
    return {key: key.removeprefix(USER_PREFIX) for key in keys}


def _rename(dataset: xr.Dataset, names: dict[str, str]) -> xr.Dataset:
    return dataset.rename_vars(names) if names else dataset.copy()

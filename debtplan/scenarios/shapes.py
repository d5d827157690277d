"""An archive as it comes back from xarray: transposed, down-cast, stacked or selected from."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import without_zones
from debtplan.scenarios.arrays import ARRAYS, BACKTEST_ARRAYS, GRID, kind_of, optional_arrays
from debtplan.scenarios.strategy_arrays import STRATEGY_ARRAYS

POINT_FIGURES = ("expected_cost", "cvar", "sd", "average_maturity", "proven_gap")
_NEEDED = {
    "scenarios": (),
    "plan": GRID.split(),
    "frontier": ("point", *GRID.split()),
    "backtest": ("sale", "side", "review", "remit", "bond"),
    "sweep": ("run", "bucket"),
    "strategy": ("year", "scenario", "bucket", "bond"),
}


def in_shape(archive: xr.Dataset) -> xr.Dataset:
    """With dimensions in their usual order, in double precision, and with no time zones.

    It is an error if the dataset is no longer one archive of its kind.
    """
    if not isinstance(archive, xr.Dataset):
        raise InputError(f"Expected a dataset, not a {type(archive).__name__}. Use load(path).")
    kind = kind_of(archive)
    this = f"This {'scenario set' if kind == 'scenarios' else kind}"
    usual = _usual_dims(archive, kind)
    for name, dims in usual.items():
        held = set(archive.variables[name].dims)
        # Anything else under the same name, in a set built from nothing, is the user's own.
        if name in ("cash", "point_cash") or held > set(dims):
            for extra in sorted(map(str, held - set(dims))):
                raise InputError(
                    f"{this} has an extra dimension, {extra!r}, on {name}. "
                    + (
                        "Keep a part with sel or isel: where and concat spread every array."
                        if extra in ARRAYS
                        else f"Unstack it, or select one: isel({extra}=0)."
                    )
                )
    for dim in _NEEDED[kind]:
        if not archive.sizes.get(dim):
            raise InputError(
                f"{this} has no {dim} dimension, or an empty one. To keep a single {dim}, select "
                f"it in a list: isel({dim}=[0])."
            )
        labels = archive.get_index(dim)
        for twice in labels[labels.duplicated()]:
            raise InputError(f"{this} has {dim} {twice!r} twice. Relabel or remove one.")
    return _plain(without_zones(archive), usual)


def _plain(archive: xr.Dataset, usual: dict[str, list[str]]) -> xr.Dataset:
    changed = {}
    for name, given in archive.variables.items():
        array, dims = given, usual.get(str(name), [])
        if set(array.dims) == set(dims) and list(array.dims) != dims:
            array = array.transpose(*dims)
        if name == "next_flow" and array.dtype.kind == "f":
            array = array.fillna(0).astype(int)
        elif array.dtype in (np.float16, np.float32):
            array = array.astype(float)
        if array is not given:
            changed[name] = array
    return archive.assign(changed) if changed else archive.copy()


def _usual_dims(archive: xr.Dataset, kind: str) -> dict[str, list[str]]:
    if kind == "sweep":
        return {
            str(name): ["run"] if str(name).startswith(("run_", "set_")) else ["run", "bucket"]
            for name in archive.data_vars
        }
    known = {"backtest": BACKTEST_ARRAYS, "strategy": STRATEGY_ARRAYS}.get(kind, ARRAYS)
    usual = {name: array.dims for name, array in known.items()}
    usual |= {name: array.dims for name, array in optional_arrays(archive).items()}
    if kind == "frontier":
        usual |= dict.fromkeys(POINT_FIGURES, "point") | {"point_cash": f"point {GRID}"}
    return {name: dims.split() for name, dims in usual.items() if name in archive.variables}

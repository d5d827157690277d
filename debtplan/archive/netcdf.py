"""Archives: NetCDF-4 files of one flat group, written atomically and read whole."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from debtplan import limits
from debtplan.errors import InputError
from debtplan.files import PathLike, replacing

FORMAT_VERSION = 1
VOLATILE = ("seconds", "fingerprint", "debtplan_version", "format_version")


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a scenario set, plan, frontier, back-test or sweep. Failure leaves any old file."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Only an xarray.Dataset can be saved, not a {type(dataset).__name__}.")
    # An encoding kept from an earlier file would cut longer labels to the old width.
    stored = dataset.drop_encoding().copy()
    stored.attrs = _storable(dataset.attrs) | {"format_version": FORMAT_VERSION}
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in stored.variables.items():
        dated = variable.dtype.kind in "Mm"
        defaults = {"long_name": str(name)} | ({} if dated else {"units": "1"})
        variable.attrs = defaults | _storable(variable.attrs)
        if variable.dtype.kind in "biufM" and variable.ndim and variable.size:
            encoding[name] = {"zlib": True, "complevel": 1, "fletcher32": True}
        if variable.dtype.kind == "M":
            days = {"units": "days since 1970-01-01", "dtype": "float64"}
            encoding[name] = encoding.get(name, {}) | days
    with replacing(path) as draft:
        try:
            stored.to_netcdf(draft, engine="netcdf4", encoding=encoding)
        except (TypeError, ValueError) as error:
            raise InputError(f"{path}: NetCDF cannot hold this dataset: {error}") from error


def _storable(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """NetCDF attributes can be neither None nor true and false."""
    return {
        key: int(value) if isinstance(value, bool | np.bool_) else value
        for key, value in attrs.items()
        if value is not None
    }


def load(path: PathLike) -> xr.Dataset:
    """Read an archive into memory, and close it. Nothing in it is ever run."""
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        with xr.open_dataset(file.resolve(), engine="netcdf4", decode_timedelta=False) as lazy:
            _require_readable(lazy, path)
            dataset = lazy.load()
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: is cut off, damaged or not NetCDF ({reason}). Restore it from a copy, or "
            "write it again."
        ) from None
    text = [name for name, variable in dataset.variables.items() if variable.dtype.kind in "UT"]
    dataset = dataset.drop_encoding().assign(
        {name: dataset[name].astype(object).variable for name in text}
    )
    dataset.attrs = {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in dataset.attrs.items()
    }
    return dataset


def _require_readable(dataset: xr.Dataset, path: PathLike) -> None:
    version = dataset.attrs.get("format_version")
    # A scenario set that a user wrote with xarray has no version, and is checked when solved.
    if version is None and not {"auction", "bond"} & set(dataset.dims):
        raise InputError(f"{path}: is NetCDF, but not a debtplan archive. Check the path.")
    if version is not None and not (isinstance(version, int | np.integer) and version > 0):
        raise InputError(f"{path}: is not a debtplan archive: its format_version is {version!r}.")
    if version is not None and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {version}, which is newer than this debtplan reads "
            f"({FORMAT_VERSION}). Upgrade debtplan."
        )
    what = f"{path}: bytes unpacked"
    limits.refuse_above(limits.ARCHIVE_BYTES, dataset.nbytes, what, "Make it with fewer scenarios.")


def kind_of(dataset: xr.Dataset) -> str:
    """scenarios, plan, frontier, backtest or sweep: by what it holds, not by its attributes."""
    marks = {"run": "sweep", "sale": "backtest", "point": "frontier"}
    kind = next((kind for dim, kind in marks.items() if dim in dataset.dims), None)
    return kind or ("plan" if "cash" in dataset else "scenarios")


def fingerprint(*inputs: Any) -> str:
    """A digest of text, bytes and arrays: equal only if the inputs are."""
    digest = hashlib.sha256()
    for each in inputs:
        digest.update(each.tobytes() if isinstance(each, np.ndarray) else repr(each).encode())
    return digest.hexdigest()[:32]

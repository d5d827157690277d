"""Archives: NetCDF-4 files of one flat group, written atomically and read whole."""

import hashlib
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from debtplan import limits
from debtplan.archive.migration import migrate
from debtplan.errors import InputError
from debtplan.files import PathLike, replace_atomically, use_ascii_path
from debtplan.inputs.tables.dates import drop_time_zones
from debtplan.models.reconciliation import correct_stored_figures
from debtplan.problem.backup import restore_attributes
from debtplan.problem.codec import FORMAT_VERSION, minimum_format_version

# Only what was saved as a duration comes back as one: units of `days` do not make it so.
_DURATIONS = xr.coders.CFTimedeltaCoder(decode_via_units=False)


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a scenario set, plan, frontier, back-test or sweep. Failure leaves any old file."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Only an xarray.Dataset can be saved, not a {type(dataset).__name__}.")
    with suppress(InputError):  # a file keeps even what cannot be used
        dataset = restore_attributes(dataset)
    dataset = correct_stored_figures(drop_time_zones(dataset))
    # An encoding kept from an earlier file would cut longer labels to the old width.
    stored = dataset.drop_encoding().copy()
    stored.attrs = _make_storable(dataset.attrs) | {
        "format_version": minimum_format_version(dataset)
    }
    encoding: dict[Hashable, dict[str, object]] = {}
    for name, variable in stored.variables.items():
        dated = variable.dtype.kind in "Mm"
        defaults = {"long_name": str(name)} | ({} if dated else {"units": "1"})
        variable.attrs = defaults | _make_storable(variable.attrs)
        if variable.dtype.kind in "biufM" and variable.ndim and variable.size:
            encoding[name] = {"zlib": True, "complevel": 1, "fletcher32": True}
        if variable.dtype.kind == "M":
            days = {"units": "days since 1970-01-01", "dtype": "float64"}
            encoding[name] = encoding.get(name, {}) | days
    with replace_atomically(path) as draft, use_ascii_path(draft, writing=True) as plain:
        try:
            stored.to_netcdf(plain, engine="netcdf4", encoding=encoding)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"{path}: NetCDF cannot hold this dataset: {error}") from error


def _make_storable(attrs: dict[Hashable, object]) -> dict[Hashable, object]:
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
        with (
            use_ascii_path(file.resolve()) as plain,
            xr.open_dataset(plain, engine="netcdf4", decode_timedelta=_DURATIONS) as lazy,
        ):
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
    return correct_stored_figures(migrate(dataset))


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
    limits.refuse_above(
        limits.MAX_ARCHIVE_BYTES, dataset.nbytes, what, "Make it with fewer scenarios."
    )


def compute_fingerprint(*inputs: object) -> str:
    """A digest of text, bytes and arrays: equal only if the inputs are."""
    digest = hashlib.sha256()
    for each in inputs:
        digest.update(each.tobytes() if isinstance(each, np.ndarray) else repr(each).encode())
    return digest.hexdigest()[:32]

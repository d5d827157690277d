"""Saving and loading archives.

An archive is a compressed NetCDF-4 file with one flat group. It is written atomically, so that a
failed write leaves any earlier file intact, and it is read whole, so that no file stays open.
Saving and loading both correct any stored figures that no longer agree with the arrays.
"""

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

# Only an array that was saved as a duration is read back as one. Without this, xarray would turn
# any number whose units are "days" into a duration.
_DURATION_CODER = xr.coders.CFTimedeltaCoder(decode_via_units=False)
# The fastest level of compression, and a checksum by which a damaged file is detected when read.
_COMPRESSION = {"zlib": True, "complevel": 1, "fletcher32": True}
_DATE_ENCODING = {"units": "days since 1970-01-01", "dtype": "float64"}
_FINGERPRINT_DIGITS = 32  # hexadecimal, so 128 bits


def save(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a scenario set, plan, frontier, back-test, sweep or strategy to a NetCDF file.

    The file is written beside its destination and then moved into place, so a failure leaves any
    earlier file as it was. If a result's arrays were edited after the solve, the file gets the
    status `edited`, and its figures of cost and risk are recomputed, or are NaN where they cannot
    be. The dataset itself is not changed.

    Parameters
    ----------
    dataset
        What to save.
    path
        The file to write, usually ending in `.nc`. Missing folders are created.

    Raises
    ------
    InputError
        If NetCDF cannot hold the dataset, or the file cannot be written.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> dp.save(scenarios, "scenarios.nc")
    >>> dp.diff(scenarios, dp.load("scenarios.nc"))
    No differences.
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Only an xarray.Dataset can be saved, not a {type(dataset).__name__}.")
    with suppress(InputError):  # a dataset whose attributes are beyond repair is still saved
        dataset = restore_attributes(dataset)
    dataset = correct_stored_figures(drop_time_zones(dataset))

    stored = _copy_for_storage(dataset)
    encoding = _choose_encodings(stored)
    with replace_atomically(path) as draft, use_ascii_path(draft, writing=True) as ascii_path:
        try:
            stored.to_netcdf(ascii_path, engine="netcdf4", encoding=encoding)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"{path}: NetCDF cannot hold this dataset: {error}") from error


def _copy_for_storage(dataset: xr.Dataset) -> xr.Dataset:
    """Return a shallow copy with a format version, and with attributes that NetCDF can hold.

    Every array gets a `long_name` and `units` if it has none. Dates and durations get their units
    from their encoding instead.
    """
    # An encoding kept from an earlier file would cut longer labels to the old width.
    stored = dataset.drop_encoding().copy()
    stored.attrs = _make_storable(dataset.attrs)
    stored.attrs["format_version"] = minimum_format_version(dataset)
    for name, variable in stored.variables.items():
        defaults: dict[Hashable, object] = {"long_name": str(name)}
        is_date_or_duration = variable.dtype.kind in "Mm"
        if not is_date_or_duration:
            defaults["units"] = "1"
        variable.attrs = defaults | _make_storable(variable.attrs)
    return stored


def _make_storable(attrs: dict[Hashable, object]) -> dict[Hashable, object]:
    """Leave out attributes that are None, and turn booleans into 0 and 1, as NetCDF requires."""
    return {
        key: int(value) if isinstance(value, bool | np.bool_) else value
        for key, value in attrs.items()
        if value is not None
    }


def _choose_encodings(dataset: xr.Dataset) -> dict[Hashable, dict[str, object]]:
    """Return the `encoding` argument of `to_netcdf`: what to compress, and how to store dates."""
    encodings = {}
    for name, variable in dataset.variables.items():
        is_date = variable.dtype.kind == "M"
        is_numeric = variable.dtype.kind in "biuf"
        is_scalar_or_empty = variable.ndim == 0 or variable.size == 0
        encoding: dict[str, object] = {}
        if (is_numeric or is_date) and not is_scalar_or_empty:
            encoding |= _COMPRESSION
        if is_date:
            encoding |= _DATE_ENCODING
        if encoding:
            encodings[name] = encoding
    return encodings


def load(path: PathLike) -> xr.Dataset:
    """Read an archive into memory, and close its file.

    Nothing in an archive is ever run: the source of the rules that it holds is only text. An
    archive from an earlier release is brought up to date. Stored figures that no longer agree with
    the arrays are recomputed, or become NaN where they cannot be.

    Parameters
    ----------
    path
        A file that `save` or a command wrote, or a scenario set that you wrote with xarray.

    Returns
    -------
    xarray.Dataset
        The scenario set, plan, frontier, back-test, sweep or strategy.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large, not an archive, or in a newer format.

    Examples
    --------
    >>> import debtplan as dp
    >>> dp.save(dp.build_scenarios(dp.load_case("example"), steps=1), "scenarios.nc")
    >>> scenarios = dp.load("scenarios.nc")
    >>> scenarios.attrs["steps"], scenarios.sizes["scenario"]
    (1, 3)
    """
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        with (
            use_ascii_path(file.resolve()) as ascii_path,
            xr.open_dataset(ascii_path, engine="netcdf4", decode_timedelta=_DURATION_CODER) as lazy,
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
    return correct_stored_figures(migrate(_restore_python_types(dataset)))


def _require_readable(dataset: xr.Dataset, path: PathLike) -> None:
    """Refuse a file that is not an archive, has a newer format, or is too large to load.

    The dataset is still lazy, so this is decided before its arrays are read.
    """
    version = dataset.attrs.get("format_version")
    if version is None:
        # A scenario set that a user wrote with xarray has no version, and is checked when solved.
        if "auction" not in dataset.dims and "bond" not in dataset.dims:
            raise InputError(f"{path}: is NetCDF, but not a debtplan archive. Check the path.")
    elif not isinstance(version, int | np.integer) or version <= 0:
        raise InputError(f"{path}: is not a debtplan archive: its format_version is {version!r}.")
    elif version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {version}, which is newer than this debtplan reads "
            f"({FORMAT_VERSION}). Upgrade debtplan."
        )
    quantity = f"{path}: bytes unpacked"
    remedy = "Make it with fewer scenarios."
    limits.refuse_above(limits.MAX_ARCHIVE_BYTES, dataset.nbytes, quantity, remedy)


def _restore_python_types(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset just read from a file, with the types that one built in memory has.

    Text becomes arrays of Python strings, which have no fixed width, and attributes that are numpy
    scalars become Python numbers. The file's encodings are dropped.
    """
    text_arrays = {
        name: dataset[name].astype(object).variable
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "UT"
    }
    dataset = dataset.drop_encoding().assign(text_arrays)
    dataset.attrs = {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in dataset.attrs.items()
    }
    return dataset


def compute_fingerprint(*inputs: object) -> str:
    """Return a digest by which a saved run can be matched with the inputs that made it.

    A numpy array is hashed by its bytes, and anything else by its `repr`.
    """
    digest = hashlib.sha256()
    for item in inputs:
        digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
    return digest.hexdigest()[:_FINGERPRINT_DIGITS]

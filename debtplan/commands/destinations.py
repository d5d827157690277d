"""Check a command's output paths before any work is done, so that a long solve is never wasted.

A path is refused if it is one of the command's inputs, if its suffix belongs to another format, or
if it cannot be written.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from debtplan.archive.folder import BACKTEST_FILE
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.case_file import read_case_file
from debtplan.inputs.case.loading import find_case_file
from debtplan.inputs.tables.reading import ReadOptions
from debtplan.inputs.tables.sheets import split_sheet_name

# The suffixes that belong to each kind of output. An output may not have those of another kind, but
# it may have an unlisted suffix, or none.
_SUFFIXES = {
    "archive": ".nc .nc4 .netcdf",
    "page": ".html .htm",
    "table": ".csv .tsv .xlsx .xlsm .xlsb .xls .ods",
    "model": ".lp .mps",
    "other": ".json .txt .md .xml .toml .py .pdf .doc .docx .pptx .png .svg .jpg .zip .parquet",
}
# What to tell the user when each kind of output is given a misleading suffix.
_REMEDIES = {
    "archive": "-o writes a NetCDF archive here. End it in .nc: from that, `debtplan export` makes "
    ".xlsx or .csv, and `debtplan report` makes .html.",
    "folder": "-o writes a folder here. Leave the ending off: from a back-test, `debtplan export` "
    "makes .xlsx or .csv, and `debtplan report` makes .html.",
    "page": "a report is a web page. End it in .html, or use `debtplan export` for .xlsx or .csv.",
    "table": "tables export as CSV or xlsx. End it in .csv or .xlsx.",
    "model": "a model is written as LP or MPS. End it in .lp or .mps.",
}


def require_output_file(out: str | None, kind: str, inputs: Iterable[PathLike | None]) -> None:
    """Raise an `InputError` unless a file of this `kind` can safely be written at `out`.

    `kind` is "archive", "page", "table" or "model", and `inputs` holds the files that the command
    reads. If `out` is None, nothing will be written, so nothing is checked.
    """
    if out is None:
        return
    if any(is_same_file(out, file) for file in filter(None, inputs)):
        raise InputError(f"{out}: is also this command's input. Name another file to write.")
    _refuse_misleading_suffix(out, kind, _REMEDIES[kind])
    _require_writable(out, is_folder=False)


def require_output_folder(out: str | None) -> None:
    """Raise an `InputError` unless `out` is None, or is a folder that can be made or written in."""
    if out is None:
        return
    _require_writable(out, is_folder=True)
    if not Path(out).is_dir():  # a new folder's name may end as an archive's does, but no other's
        _refuse_misleading_suffix(out, "archive", _REMEDIES["folder"])


def require_separate_log(log: PathLike | None, files: Iterable[PathLike | None]) -> None:
    """Raise an `InputError` if the solver's `log` is among the `files` read or written."""
    if log is None:
        return
    for file in filter(None, files):
        # An output may not exist yet, and so is also compared by its path.
        if is_same_file(log, file) or os.path.realpath(log) == os.path.realpath(file):
            raise InputError(
                f"--solver-log {log}: is also this command's input or output. Name another file."
            )


def is_same_file(one: PathLike, other: PathLike) -> bool:
    """Return whether both paths lead to one existing file, even through links."""
    try:
        return Path(one).resolve().samefile(other)
    except OSError:
        return False


def find_source_files(source: str, read: ReadOptions) -> Iterator[Path]:
    """Yield every file that may be read for `source`: a case, a table, an archive or a back-test.

    The kind of source is not known yet, so some of the paths may not exist. `read` holds the
    settings with which a case's own file is read.
    """
    source_file, _ = split_sheet_name(Path(source))
    yield source_file
    yield Path(source, BACKTEST_FILE)

    case_toml = find_case_file(source)
    if not case_toml:
        return
    yield case_toml
    with suppress(InputError):  # a faulty case is reported later, when it is loaded
        data_files = read_case_file(case_toml, read, []).files
        for name in data_files.names:
            file, _ = split_sheet_name(case_toml.parent / name.replace("\\", "/"))
            if "*" in file.name:
                yield from file.parent.glob(file.name)
            else:
                yield file


def _refuse_misleading_suffix(out: str, kind: str, remedy: str) -> None:
    """Raise an `InputError` with `remedy` if `out` has the suffix of another kind of output."""
    suffix = Path(out).suffix.lower()
    for other_kind, suffixes in _SUFFIXES.items():
        if other_kind != kind and suffix in suffixes.split():
            raise InputError(f"{out}: {remedy}")


def _require_writable(out: str, is_folder: bool) -> None:
    """Raise an `InputError` unless a file, or a folder if `is_folder`, can be written at `out`.

    Missing folders will be created later. So the test is to make a temporary file in the nearest
    folder that exists already.
    """
    try:
        path = Path(out).resolve()
        if path.exists() and is_folder and not path.is_dir():
            raise InputError(f"{out}: is a file, and this command writes a folder. Name a folder.")
        if path.exists() and not is_folder and not path.is_file():
            raise InputError(f"{out}: is a folder or a device. Name a file.")
        folders = [path, *path.parents] if is_folder else path.parents
        nearest_existing = next(folder for folder in folders if folder.exists())
        if not nearest_existing.is_dir():
            raise InputError(
                f"{out}: cannot be written, as {nearest_existing} is a file. Name another place."
            )
        tempfile.TemporaryFile(dir=nearest_existing).close()
    except OSError as error:
        raise InputError(
            f"{out}: cannot be written ({error.strerror}). Check the folder's permissions, or "
            "name another place."
        ) from error

"""Whether a command may write where it is told to, settled before any work is done."""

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

# Any other ending, or none, is the user's own business.
_SUFFIXES = {
    "archive": ".nc .nc4 .netcdf",
    "page": ".html .htm",
    "table": ".csv .tsv .xlsx .xlsm .xlsb .xls .ods",
    "model": ".lp .mps",
    "other": ".json .txt .md .xml .toml .py .pdf .doc .docx .pptx .png .svg .jpg .zip .parquet",
}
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
    """`kind` is archive, page, table or model."""
    if out is None:
        return
    if any(each and is_same_file(out, each) for each in inputs):
        raise InputError(f"{out}: is also this command's input. Name another file to write.")
    _refuse_misleading_suffix(out, kind, _REMEDIES[kind])
    _require_writable(out, folder=False)


def require_separate_log(log: PathLike | None, files: Iterable[PathLike | None]) -> None:
    """Refuse a solver log that is one of the files which a command reads or writes."""
    if log is None:
        return
    for file in filter(None, files):
        # An output may not exist yet, and so is also compared by its path.
        if is_same_file(log, file) or os.path.realpath(log) == os.path.realpath(file):
            raise InputError(
                f"--solver-log {log}: is also this command's input or output. Name another file."
            )


def require_output_folder(out: str | None) -> None:
    if out is not None:
        _require_writable(out, folder=True)
        if not Path(out).is_dir():
            _refuse_misleading_suffix(out, "archive", _REMEDIES["folder"])


def is_same_file(one: PathLike, other: PathLike) -> bool:
    try:
        return Path(one).resolve().samefile(other)
    except OSError:
        return False


def find_source_files(source: str, read: ReadOptions) -> Iterator[Path]:
    """The files that are read for a case, an archive or a back-test's folder."""
    yield from (split_sheet_name(Path(source))[0], Path(source, BACKTEST_FILE))
    if toml := find_case_file(source):
        yield toml
        with suppress(InputError):  # loading the case will say why
            files = read_case_file(toml, read, []).files
            for name in files.names:
                file = split_sheet_name(toml.parent / name.replace("\\", "/"))[0]
                yield from file.parent.glob(file.name) if "*" in file.name else [file]


def _refuse_misleading_suffix(out: str, kind: str, remedy: str) -> None:
    others = " ".join(endings for name, endings in _SUFFIXES.items() if name != kind)
    if Path(out).suffix.lower() in others.split():
        raise InputError(f"{out}: {remedy}")


def _require_writable(out: str, folder: bool) -> None:
    try:
        path = Path(out).resolve()
        if path.exists() and folder and not path.is_dir():
            raise InputError(f"{out}: is a file, and this command writes a folder. Name a folder.")
        if path.exists() and not folder and not path.is_file():
            raise InputError(f"{out}: is a folder or a device. Name a file.")
        places = [path, *path.parents] if folder else path.parents
        nearest = next(place for place in places if place.exists())
        if not nearest.is_dir():
            raise InputError(
                f"{out}: cannot be written, as {nearest} is a file. Name another place."
            )
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"{out}: cannot be written ({error.strerror}). Check the folder's permissions, or "
            "name another place."
        ) from error

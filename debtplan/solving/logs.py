"""The solver log: one file, to which each run of a solver appends its own log under a heading."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from debtplan.errors import InputError
from debtplan.files import PathLike, make_scratch_folder

_POLL_SECONDS = 0.2  # seconds between two looks at the log of a run that is under way
# A file with one of these endings is an input or a result, and a log appended to it would spoil it.
_DATA_ENDINGS = (
    ".nc", ".nc4", ".netcdf", ".toml", ".py", ".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls",
    ".ods", ".xml", ".json", ".zip", ".parquet", ".html", ".htm", ".lp", ".mps",
)  # fmt: skip

# Held here, and not in each request, because the search runs HiGHS from many places.
_destination: ContextVar[Path | None] = ContextVar("solver log", default=None)


@contextmanager
def write_to(path: PathLike | None) -> Iterator[None]:
    """Log every run of a solver in this block to `path`, or none if that is None."""
    if path is not None:
        require_writable(path)
    token = _destination.set(None if path is None else Path(path))
    try:
        yield
    finally:
        _destination.reset(token)


def require_writable(path: PathLike) -> None:
    """Create the log if it is missing, or raise an InputError that says why it cannot be kept."""
    if Path(path).suffix.lower() in _DATA_ENDINGS:
        raise InputError(
            f"{path}: has the ending of an input or a result, which a solver log would spoil. "
            "End it in .log."
        )
    append(path, b"")


def append(path: PathLike, text: bytes) -> None:
    """Add to the end of a log."""
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with Path(path).open("ab") as log:
            log.write(text)
    except OSError as error:
        raise InputError(
            f"{path}: the solver log cannot be written there ({error.strerror}). Name a file in "
            "a folder that you can write to, and check the free space."
        ) from error


def format_heading(title: str) -> bytes:
    """Return the line that begins one part of a log."""
    return f"\n==== {title} ====\n".encode()


@contextmanager
def record_run(solver: str, shape: tuple[int, int]) -> Iterator[Path | None]:
    """Yield a file for one run's log, which is copied as it grows, or None if no log is kept.

    A run has a file to itself because some solvers overwrite theirs, and some logs are read back.
    `shape` is the rows and columns that the solver is given.
    """
    destination = _destination.get()
    if destination is None:
        yield None
        return
    rows, columns = shape
    append(destination, format_heading(f"{solver}: {rows:,} rows, {columns:,} columns"))
    with make_scratch_folder() as folder:
        own = Path(folder, "run.log")
        own.touch()
        with _follow_log(own, destination):
            yield own


@contextmanager
def _follow_log(source: Path, destination: Path) -> Iterator[None]:
    """Copy what is added to `source`, both during the block and at its end."""
    has_ended = threading.Event()
    copied = 0  # bytes

    def copy_news() -> None:
        nonlocal copied
        # It is opened afresh each time, as GLPK removes its log and then makes another.
        with suppress(FileNotFoundError), source.open("rb") as log:
            log.seek(copied)
            news = log.read()
            append(destination, news)
            copied += len(news)

    def follow() -> None:
        with suppress(InputError):  # the last copy meets the same fault, and reports it
            while not has_ended.wait(_POLL_SECONDS):
                copy_news()

    follower = threading.Thread(target=follow, name="debtplan solver log", daemon=True)
    follower.start()
    try:
        yield
    finally:
        has_ended.set()
        follower.join()
        copy_news()

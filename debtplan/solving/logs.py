"""The solver log: one file, to which each run of a solver appends its own log under a heading.

`write_to` chooses the file for a block of work, and each run inside it is wrapped in `record_run`.
A run's log is copied while it grows, so that the user can watch a long solve.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from debtplan.errors import InputError
from debtplan.files import PathLike, make_scratch_folder

# How often the log of a run that is under way is checked for new text.
_POLL_SECONDS = 0.2
# A file with one of these endings is an input or a result, and a log appended to it would spoil it.
_DATA_ENDINGS = (
    ".nc", ".nc4", ".netcdf", ".toml", ".py", ".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls",
    ".ods", ".xml", ".json", ".zip", ".parquet", ".html", ".htm", ".lp", ".mps",
)  # fmt: skip

# The solver log in force. It is kept here and not in each request, because the search runs HiGHS
# from many places that have no request.
_destination: ContextVar[Path | None] = ContextVar("solver log", default=None)


@contextmanager
def write_to(path: PathLike | None) -> Iterator[None]:
    """Append the log of every solver run in this block to `path`, or keep no log if it is None."""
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
    """Add text to the end of a log, creating the file and its folder if they are missing."""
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
    """Return the line that begins one part of a log, after a blank line.

    >>> print(format_heading("highs: 3 rows, 2 columns").decode().strip())
    ==== highs: 3 rows, 2 columns ====
    """
    return f"\n==== {title} ====\n".encode()


@contextmanager
def record_run(solver: str, shape: tuple[int, int]) -> Iterator[Path | None]:
    """Yield the file to which one run of a solver should write its log, or None if none is kept.

    The file is temporary, and is copied into the solver log as it grows. A run has a file to itself
    because some solvers overwrite theirs, and some logs are read back for the run's result.
    `solver` and `shape`, which is the problem's numbers of rows and columns, go in the heading.
    """
    destination = _destination.get()
    if destination is None:
        yield None
        return
    rows, columns = shape
    append(destination, format_heading(f"{solver}: {rows:,} rows, {columns:,} columns"))
    with make_scratch_folder() as folder:
        run_log = Path(folder, "run.log")
        run_log.touch()
        with _follow_log(run_log, destination):
            yield run_log


@contextmanager
def _follow_log(source: Path, destination: Path) -> Iterator[None]:
    """Append to `destination` whatever is written to `source` in this block, as `tail -f` would.

    A background thread polls the source, and a last copy is made when the block ends.
    """
    has_ended = threading.Event()
    bytes_copied = 0

    def copy_new_text() -> None:
        """Append to the destination whatever the source has gained since the last copy."""
        nonlocal bytes_copied
        # The source is opened anew each time, because GLPK removes its log and then makes another.
        with suppress(FileNotFoundError), source.open("rb") as log:
            log.seek(bytes_copied)
            new_text = log.read()
            append(destination, new_text)
            bytes_copied += len(new_text)

    def follow() -> None:
        """Copy new text at intervals, until the block ends."""
        # If the log cannot be written, the last copy fails too, and raises in the caller's thread.
        with suppress(InputError):
            while not has_ended.wait(_POLL_SECONDS):
                copy_new_text()

    follower = threading.Thread(target=follow, name="debtplan solver log", daemon=True)
    follower.start()
    try:
        yield
    finally:
        has_ended.set()
        follower.join()
        copy_new_text()

"""Write files atomically, so that a failure or a Ctrl-C never damages an earlier file.

This module also finds ASCII paths for the C libraries, which on Windows can open no other kind.
"""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from debtplan import interrupts
from debtplan.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def replace_atomically(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to, and move that file onto `path` when the block ends.

    The temporary file is in the same folder, so the move is atomic, and it is flushed to disk
    first. If the block fails, the temporary file is deleted and `path` is left as it was. Missing
    folders are created, and a failure to write is raised as an `InputError`.
    """
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # Ctrl-C is deferred because xarray, if stopped in a write, can deadlock on its own lock.
        with interrupts.defer():
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(target)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be written ({reason}). Any earlier file is unchanged. Check the "
            "free space and the folder's permissions, and close programs that hold the file."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    """Write a text file atomically, keeping its line endings the same on every platform."""
    with replace_atomically(path) as draft:
        draft.write_bytes(text.encode(encoding))


def write_folder(folder: PathLike, contents: dict[str, str]) -> Path:
    """Write text files into `folder`, and return its path.

    `contents` maps each file's name to its text. If any of the files exists already, an
    `InputError` is raised and nothing is written.
    """
    root = Path(folder)
    existing = [name for name in contents if (root / name).exists()]
    if existing:
        raise InputError(
            f"{root}: already holds {', '.join(existing)}. Name a new or empty folder."
        )
    for name, text in contents.items():
        write_text(root / name, text)
    return root


def make_scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Create a temporary folder, with an ASCII path if one can be had.

    On Windows the usual temporary folder has the user's name in its path, which may not be ASCII.
    The shared folder %PUBLIC% is then used instead.
    """
    candidates = [tempfile.gettempdir(), os.environ.get("PUBLIC", "")]
    usable = (folder for folder in candidates if folder.isascii() and os.access(folder, os.W_OK))
    return tempfile.TemporaryDirectory(dir=next(usable, None), ignore_cleanup_errors=True)


@contextmanager
def use_ascii_path(path: Path, writing: bool = False) -> Iterator[Path]:
    """Yield an ASCII path through which a C library can read or write the file `path`.

    That is `path` itself if it is ASCII. Otherwise it is a scratch file, which is copied from
    `path` before the block or, if `writing`, copied to `path` after it.
    """
    if str(path).isascii():
        yield path
        return
    with make_scratch_folder() as folder:
        scratch_file = Path(folder, "file")
        if not writing:
            shutil.copyfile(path, scratch_file)
        yield scratch_file
        if writing:
            shutil.copyfile(scratch_file, path)

"""Writing files so that nothing is lost."""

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
    """Yield a draft beside `path`, which takes its place only once it is whole and on disk."""
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with interrupts.defer():  # xarray, stopped in a write, can wait for ever on its own lock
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
    with replace_atomically(path) as draft:
        draft.write_bytes(text.encode(encoding))


def write_folder(folder: PathLike, contents: dict[str, str]) -> Path:
    """Write text files into a folder, unless that would overwrite any."""
    root = Path(folder)
    if taken := [name for name in contents if (root / name).exists()]:
        raise InputError(f"{root}: already holds {', '.join(taken)}. Name a new or empty folder.")
    for name, text in contents.items():
        write_text(root / name, text)
    return root


def make_scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """One with an ASCII path if possible, since on Windows C libraries can open no other."""
    places = [tempfile.gettempdir(), os.environ.get("PUBLIC", "")]
    usable = (place for place in places if place.isascii() and os.access(place, os.W_OK))
    return tempfile.TemporaryDirectory(dir=next(usable, None), ignore_cleanup_errors=True)


@contextmanager
def use_ascii_path(path: Path, writing: bool = False) -> Iterator[Path]:
    """A name by which a C library can read or write `path`."""
    if str(path).isascii():
        yield path
        return
    with make_scratch_folder() as folder:
        plain = Path(folder, "file")
        if not writing:
            shutil.copyfile(path, plain)
        yield plain
        if writing:
            shutil.copyfile(plain, path)

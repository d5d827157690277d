"""Writing files so that nothing is lost."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from debtplan.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft beside `path`, which takes its place only once it is whole and on disk."""
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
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
    with replacing(path) as draft:
        draft.write_bytes(text.encode(encoding))


def write_folder(folder: PathLike, contents: dict[str, str]) -> Path:
    """Write text files into a folder, unless that would overwrite any."""
    root = Path(folder)
    if taken := [name for name in contents if (root / name).exists()]:
        raise InputError(f"{root}: already holds {', '.join(taken)}. Name a new or empty folder.")
    for name, text in contents.items():
        write_text(root / name, text)
    return root

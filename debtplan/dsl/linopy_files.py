"""Writing LP and MPS files in which rows and columns carry their names and labels.

linopy writes the file with numbered names such as `x12` and `c7`, which are then replaced by names
such as `lots(3,0,SIM2048)`. Its own `explicit_coordinate_names` is sixty times slower, and lets
through characters that some solvers' readers refuse.
"""

import errno
import re
import unicodedata
from collections import Counter
from pathlib import Path

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.coefficients import NO_VARIABLE

_NUMBERED = re.compile(r"([xc][0-9]+)")  # no keyword or number in either format holds such a name
_END_MARKERS = ("end", "ENDATA")  # the last line of an LP file, and of an MPS file
_CHUNK = 1 << 22  # about how many characters are renamed at a time, to bound the memory used
_LONGEST_LABEL = 40
_LONGEST_NAME = 88  # leaves room for a number within CBC's limit of 100 characters
# Readers of LP files take a name that starts like this for a number.
_LIKE_A_NUMBER = re.compile(r"[\d.]|inf|nan|e(\d|e|$)", re.IGNORECASE)


def write_with_names(model: linopy.Model, scratch: Path, target: Path) -> None:
    """Write a model to a file, with readable names for its variables and rows.

    Parameters
    ----------
    scratch
        A temporary file for linopy to write first. Its suffix says whether the format is LP or MPS.
    target
        The file to write.

    Raises
    ------
    OSError
        If the temporary file was cut short.
    """
    model.to_file(scratch, progress=False)
    readable_name = _name_all(model.variables, "x") | _name_all(model.constraints, "c")
    last_line = ""
    with (
        scratch.open(encoding="ascii") as numbered_file,
        target.open("w", encoding="ascii", newline="\n") as named_file,
    ):
        while lines := numbered_file.readlines(_CHUNK):
            pieces = _NUMBERED.split("".join(lines))  # every second piece is a numbered name
            pieces[1::2] = [readable_name[piece] for piece in pieces[1::2]]
            named_file.write("".join(pieces))
            last_line = lines[-1]
    # HiGHS, which writes the MPS format for linopy, stops in silence if the disk is full.
    if last_line.strip() not in _END_MARKERS:
        raise OSError(errno.ENOSPC, "the temporary folder is full")


def _name_all(blocks: linopy.Variables | linopy.Constraints, prefix: str) -> dict[str, str]:
    """Return a unique readable name for each variable or row, by its numbered name.

    A numbered name is `prefix` followed by linopy's label. Readable names that have come out the
    same, through being shortened or sanitised, get the label as a suffix.
    """
    name_of_label: dict[int, str] = {}
    for name, block in blocks.items():
        name_of_label |= _name_block(name, block.labels)
    uses = Counter(name_of_label.values())
    return {
        f"{prefix}{label}": name if uses[name] == 1 else f"{name}#{label}"
        for label, name in name_of_label.items()
    }


def _name_block(name: str, labels: xr.DataArray) -> dict[int, str]:
    """Return names such as `lots(3,0,SIM2048)` for one variable or constraint, by linopy's label.

    A scalar has empty brackets, so that no name is a keyword of the format, such as `max`.
    """
    stem = _sanitise_label(name)
    if _LIKE_A_NUMBER.match(stem):
        stem = f"_{stem}"
    words_by_dim = [list(map(_sanitise_label, labels.get_index(dim))) for dim in labels.dims]

    exists = labels.values != NO_VARIABLE
    places = np.argwhere(exists).tolist()  # for each cell, its place along each dimension
    names = {}
    for label, place in zip(labels.values[exists].tolist(), places, strict=True):
        words = [dim_words[index] for dim_words, index in zip(words_by_dim, place, strict=True)]
        names[label] = f"{stem}({','.join(words)})"[:_LONGEST_NAME]
    return names


def _sanitise_label(label: object) -> str:
    """Return a label in ASCII letters, digits, dots and underscores, which every reader accepts.

    Examples
    --------
    >>> _sanitise_label("4.25% Trésor 2048"), _sanitise_label(pd.Timestamp("2030-04-09"))
    ('4.25_Tresor_2048', '2030_04_09')
    """
    if isinstance(label, pd.Timestamp) and label == label.normalize():  # at midnight
        label = label.date()
    decomposed = unicodedata.normalize("NFKD", str(label))
    unaccented = "".join(char for char in decomposed if not unicodedata.combining(char))
    # A letter of another script goes by its code point, so that such labels stay apart.
    in_ascii = "".join(
        f"u{ord(char):04x}" if char.isalpha() and not char.isascii() else char
        for char in unaccented
    )
    return re.sub(r"[^A-Za-z0-9._]+", "_", in_ascii)[:_LONGEST_LABEL]

"""LP and MPS files in which rows and columns carry their names and labels.

linopy writes the file with names such as `x12` and `c7`, which are then replaced. Its own
`explicit_coordinate_names` is sixty times slower, and lets through characters that readers refuse.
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

_NUMBERED = re.compile(r"([xc][0-9]+)")  # no keyword or number in either format holds one
_END_MARKERS = ("end", "ENDATA")  # of an LP file, and of an MPS file
_CHUNK = 1 << 22  # characters to rename at a time
_LONGEST_LABEL = 40
_LONGEST_NAME = 88  # leaves room for a number within CBC's limit of 100 characters
# Readers of LP files take a name that starts like this for a number.
_LIKE_A_NUMBER = re.compile(r"[\d.]|inf|nan|e(\d|e|$)", re.IGNORECASE)


def write_with_names(model: linopy.Model, scratch: Path, target: Path) -> None:
    """Write a model to `target`, by way of `scratch`, whose ending says if it is LP or MPS."""
    model.to_file(scratch, progress=False)
    names = _name_all(model.variables, "x") | _name_all(model.constraints, "c")
    last_line = ""
    with (
        scratch.open(encoding="ascii") as numbered,
        target.open("w", encoding="ascii", newline="\n") as named,
    ):
        while lines := numbered.readlines(_CHUNK):
            pieces = _NUMBERED.split("".join(lines))  # every second piece is a numbered name
            pieces[1::2] = [names[piece] for piece in pieces[1::2]]
            named.write("".join(pieces))
            last_line = lines[-1]
    if last_line.strip() not in _END_MARKERS:  # HiGHS, which writes MPS, ignores a full disk
        raise OSError(errno.ENOSPC, "the temporary folder is full")


def _name_all(blocks: linopy.Variables | linopy.Constraints, prefix: str) -> dict[str, str]:
    """Return a unique name for each variable or row, by the name that linopy gives it."""
    names: dict[int, str] = {}
    for name, block in blocks.items():
        names |= _name_block(name, block.labels)
    uses = Counter(names.values())
    return {
        f"{prefix}{label}": name if uses[name] == 1 else f"{name}#{label}"
        for label, name in names.items()
    }


def _name_block(name: str, labels: xr.DataArray) -> dict[int, str]:
    """Return names such as `lots(3,0,SIM2048)`, by linopy's label.

    A scalar has empty brackets, so that no name is a keyword of the format, such as `max`.
    """
    stem = _sanitise_label(name)
    if _LIKE_A_NUMBER.match(stem):
        stem = f"_{stem}"
    exists = labels.values != NO_VARIABLE
    spellings = [[_sanitise_label(label) for label in labels.get_index(dim)] for dim in labels.dims]
    names = {}
    positions = np.argwhere(exists).tolist()  # for each entry, its place along each dimension
    for label, position in zip(labels.values[exists].tolist(), positions, strict=True):
        place = ",".join([words[index] for words, index in zip(spellings, position, strict=True)])
        names[label] = f"{stem}({place})"[:_LONGEST_NAME]
    return names


def _sanitise_label(label: object) -> str:
    """Return a label in letters, digits, dots and underscores, which every reader accepts."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        label = label.date()
    decomposed = unicodedata.normalize("NFKD", str(label))
    unaccented = "".join(char for char in decomposed if not unicodedata.combining(char))
    # A letter of another script goes by its code point, so that such labels stay apart.
    in_ascii = "".join(
        f"u{ord(char):04x}" if char.isalpha() and not char.isascii() else char
        for char in unaccented
    )
    return re.sub(r"[^A-Za-z0-9._]+", "_", in_ascii)[:_LONGEST_LABEL]

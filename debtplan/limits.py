"""Sizes past which debtplan refuses, before the memory is spent. All are far above real use."""

import gc

from debtplan.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
MAX_MODEL_CELLS = 30_000_000  # auctions × scenarios × bonds
MAX_ARCHIVE_BYTES = 4_000_000_000  # an archive's arrays, once in memory


def refuse_above(limit: int, size: int, what: str, remedy: str) -> None:
    if size > limit:
        raise InputError(f"{what}: {size:,}, and the limit is {limit:,}. {remedy}")


def release_memory(cells: int) -> None:
    """A traced model refers to itself, so it lingers. One of many cells is worth a search."""
    if cells > 1_000_000:
        gc.collect()

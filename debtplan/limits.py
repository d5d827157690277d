"""Keep memory in bounds: refuse an oversized input early, and free a large model promptly.

The limits are all far above the sizes that occur in practice. They turn a mistaken file or option
into a message, before the memory has been spent.
"""

import gc

from debtplan.errors import InputError

MAX_FILE_BYTES = 100_000_000  # one input file, or one member of a zip
MAX_UNPACKED_BYTES = 500_000_000  # all the members of a zip or a workbook, once unpacked
MAX_ROWS = 2_000_000  # the lines of a delimited text file
MAX_CELLS = 20_000_000  # rows × columns of a table
MAX_MODEL_CELLS = 30_000_000  # auctions × scenarios × bonds
MAX_ARCHIVE_BYTES = 4_000_000_000  # an archive's arrays, once in memory

# A model with more cells than this holds enough memory to be worth a full garbage collection.
_COLLECT_ABOVE_CELLS = 1_000_000


def refuse_above(limit: int, size: int, what: str, remedy: str) -> None:
    """Raise an `InputError` if `size` exceeds `limit`.

    The message begins with `what`, which names the thing counted, and ends with `remedy`.
    """
    if size > limit:
        raise InputError(f"{what}: {size:,}, and the limit is {limit:,}. {remedy}")


def release_memory(cells: int) -> None:
    """Run the garbage collector if a model that has just been discarded was large.

    A traced model has reference cycles, so its memory is not freed until the collector next runs.
    `cells` measures the model's size, as the number of elements in one of its largest arrays.
    """
    if cells > _COLLECT_ABOVE_CELLS:
        gc.collect()

"""Keeping solvers off standard output, where they would spoil `--json`."""

import ctypes
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

_STANDARD_OUTPUT = 1


@contextmanager
def silence_solver_output(into: Path | None = None) -> Iterator[None]:
    """Discard all that is printed, or append it to the file `into`, and mute linopy's logger.

    Solvers print even when told not to: some to file descriptor 1, and some to `sys.stdout`.
    """
    logger = logging.getLogger("linopy")
    level = logger.level
    sys.stdout.flush()
    with Path(into or os.devnull).open("a", encoding="utf-8", buffering=1) as sink:
        saved = os.dup(_STANDARD_OUTPUT)
        os.dup2(sink.fileno(), _STANDARD_OUTPUT)
        logger.setLevel(logging.CRITICAL)
        try:
            with redirect_stdout(sink):
                yield
        finally:
            with suppress(OSError, TypeError):  # C's own buffer; Windows has no such library
                ctypes.CDLL(None).fflush(None)
            os.dup2(saved, _STANDARD_OUTPUT)
            os.close(saved)
            logger.setLevel(level)

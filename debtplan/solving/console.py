"""Keep solvers from printing to standard output, where their words would corrupt `--json`."""

import ctypes
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

_STDOUT_DESCRIPTOR = 1


@contextmanager
def silence_solver_output(into: Path | None = None) -> Iterator[None]:
    """Discard all that is printed in this block, or append it to the file `into`.

    Solvers print even when they are told not to. Some write to file descriptor 1 from C, and some
    to `sys.stdout` from Python, so both are redirected, for the whole process. linopy's logger is
    muted too.
    """
    logger = logging.getLogger("linopy")
    original_level = logger.level
    sys.stdout.flush()
    with Path(into or os.devnull).open("a", encoding="utf-8", buffering=1) as sink:
        original_descriptor = os.dup(_STDOUT_DESCRIPTOR)
        os.dup2(sink.fileno(), _STDOUT_DESCRIPTOR)
        logger.setLevel(logging.CRITICAL)
        try:
            with redirect_stdout(sink):
                yield
        finally:
            _flush_c_streams()
            os.dup2(original_descriptor, _STDOUT_DESCRIPTOR)
            os.close(original_descriptor)
            logger.setLevel(original_level)


def _flush_c_streams() -> None:
    """Flush the C library's buffers, so that a solver's last words do not appear afterwards."""
    with suppress(OSError, TypeError):  # Windows cannot load the C library this way
        ctypes.CDLL(None).fflush(None)

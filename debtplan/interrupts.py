"""Handle Ctrl-C so that finished work is kept and a running solver is told to stop.

Python raises `KeyboardInterrupt` wherever the program happens to be, and cannot raise it at all
while a solver's C code is running. This module has three remedies:

- `defer` records a Ctrl-C, and raises it only when a block of code ends. Code inside the block
  polls `is_pending`, so that it can finish early with what it has.
- `run_interruptibly` runs a solver in a second thread, so that the main thread can receive the
  signal and ask the solver to stop.
- `make_interrupt_with_result` and `get_partial_result` carry the work done so far up the stack,
  on the `KeyboardInterrupt` itself.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from types import FrameType
from typing import TypeVar

T = TypeVar("T")

# The wait between checks on a running solver starts at the first of these, and doubles up to the
# second.
_FIRST_POLL_SECONDS = 0.001
_POLL_SECONDS = 0.1
# How long a solver is given to stop after Ctrl-C, before it is left running in the background.
_GRACE_SECONDS = 0.7
# A second signal within this time is taken for the same Ctrl-C, forwarded by a wrapper process.
_ECHO_SECONDS = 1.0
_THREAD_NAME = "debtplan solver"


class _DeferredInterrupt(threading.local):
    """The time of a deferred Ctrl-C, if there is one. Only the main thread ever sees it set."""

    pressed_at: float | None = None


_deferred = _DeferredInterrupt()


def is_pending() -> bool:
    """Return whether Ctrl-C has been pressed inside a `defer` block that has not yet ended."""
    return _deferred.pressed_at is not None


def raise_if_pending() -> None:
    """Raise a deferred Ctrl-C at once, at a point where the caller knows it is safe to stop."""
    if is_pending():
        raise KeyboardInterrupt


def _record_interrupt(*_: object) -> None:
    """Handle SIGINT by recording the first Ctrl-C, and by raising a deliberate second one."""
    if _deferred.pressed_at is None:
        _deferred.pressed_at = time.monotonic()
    elif time.monotonic() - _deferred.pressed_at > _ECHO_SECONDS:
        raise KeyboardInterrupt


def _get_sigint_handler() -> Callable[[int, FrameType | None], object] | int | None:
    """Return Python's SIGINT handler, or None outside the main thread, which alone may set it."""
    if threading.current_thread() is not threading.main_thread():
        return None
    return signal.getsignal(signal.SIGINT)


@contextmanager
def defer() -> Iterator[None]:
    """Put off a Ctrl-C until the block ends, unless it is pressed a second time.

    Blocks may be nested, and the interrupt is raised when the outermost one ends. Nothing is
    deferred outside the main thread, or if the program has installed its own SIGINT handler.
    """
    if _get_sigint_handler() is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _record_interrupt)
    try:
        yield
    except Exception:
        raise_if_pending()  # the Ctrl-C may be what caused the failure, so it takes precedence
        raise
    else:
        raise_if_pending()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _deferred.pressed_at = None


def make_interrupt_with_result(result: object) -> KeyboardInterrupt:
    """Return a `KeyboardInterrupt` that carries the work done so far in its attribute `kept`.

    It is a plain `KeyboardInterrupt` because an uncaught subclass would end a script with status
    1, and not with the status of a Ctrl-C.
    """
    interrupt = KeyboardInterrupt()
    vars(interrupt)["kept"] = result
    return interrupt


def get_partial_result(interrupt: KeyboardInterrupt, kind: type[T]) -> T | None:
    """Return the result that `interrupt` carries, or None if it has none of the type `kind`."""
    result = getattr(interrupt, "kept", None)
    return result if isinstance(result, kind) else None


def _reinstall_sigint_handler() -> None:
    """Register Python's SIGINT handler with the operating system again.

    Some solvers replace it as they start: CPLEX takes the signal for itself, and Xpress lets it
    kill the process.
    """
    handler = _get_sigint_handler()
    if handler is not None:
        signal.signal(signal.SIGINT, handler)


def run_interruptibly(work: Callable[[], object], stop: Callable[[], object]) -> bool:
    """Run a solver in a second thread, and ask it to stop if Ctrl-C is pressed.

    Python handles no signal while it is inside a solver's C code, so the main thread waits here
    instead. The Ctrl-C itself is deferred, and is raised when the outermost `defer` block ends. A
    caller that wants the solver's incumbent must therefore be inside such a block.

    Parameters
    ----------
    work
        The call that solves. Its result is discarded, and any exception is raised again here.
    stop
        The call that asks the solver to stop. It may be made several times.

    Returns
    -------
    bool
        Whether `work` has returned. If it has not, the solver is still running in the background,
        and the caller must not touch the solver's objects.
    """
    outcome: Future[object] = Future()

    def run_work() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    with defer():
        threading.Thread(target=run_work, name=_THREAD_NAME).start()
        try:
            _wait_until_done_or_interrupted(outcome)
        finally:
            _stop_within_grace_period(outcome, stop)
    has_finished = outcome.done()
    if has_finished:
        outcome.result()  # raises whatever `work` raised
    return has_finished


def _wait_until_done_or_interrupted(outcome: Future[object]) -> None:
    """Poll until the solver returns or Ctrl-C is pressed.

    Ctrl-C is heeded only once the polling interval has grown to its full length, so that a quick
    solve is left to finish.
    """
    interval = _FIRST_POLL_SECONDS
    while not outcome.done():
        if is_pending() and interval == _POLL_SECONDS:
            return
        _reinstall_sigint_handler()
        wait([outcome], timeout=interval)
        interval = min(2 * interval, _POLL_SECONDS)


def _stop_within_grace_period(outcome: Future[object], stop: Callable[[], object]) -> None:
    """Ask a solver that is still running to stop, until it does or the grace period is over."""
    deadline = time.monotonic() + _GRACE_SECONDS
    while not outcome.done() and time.monotonic() < deadline:
        stop()  # repeated, because a solver that is only just starting forgets the request
        wait([outcome], timeout=_POLL_SECONDS)


def is_solver_running() -> bool:
    """Return whether a thread that `run_interruptibly` started is still alive."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())

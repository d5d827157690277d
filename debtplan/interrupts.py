"""Ctrl-C: putting it off until the work can be kept, and passing it on to a solver."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from types import FrameType
from typing import TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.1  # seconds
_GRACE_SECONDS = 0.7  # seconds that a solver gets to stop
_ECHO_SECONDS = (
    1.0  # seconds within which a second signal is the same Ctrl-C, passed on by a wrapper
)
_THREAD_NAME = "debtplan solver"


class _DeferredInterrupt(threading.local):
    pressed_at: float | None = None


_deferred = _DeferredInterrupt()


def is_pending() -> bool:
    """Whether a Ctrl-C is being held."""
    return _deferred.pressed_at is not None


def raise_if_pending() -> None:
    if is_pending():
        raise KeyboardInterrupt


def _record_interrupt(*_: object) -> None:
    if _deferred.pressed_at is None:
        _deferred.pressed_at = time.monotonic()
    elif time.monotonic() - _deferred.pressed_at > _ECHO_SECONDS:
        raise KeyboardInterrupt


def _get_sigint_handler() -> Callable[[int, FrameType | None], object] | int | None:
    """Python's handler of SIGINT, if this is the one thread that may change it."""
    in_main = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if in_main else None


@contextmanager
def defer() -> Iterator[None]:
    """Raise a Ctrl-C only when the outermost such block ends, or at once if it is pressed again."""
    if _get_sigint_handler() is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _record_interrupt)
    try:
        yield
    except Exception:
        raise_if_pending()  # the failure may be the Ctrl-C's own doing
        raise
    else:
        raise_if_pending()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _deferred.pressed_at = None


def make_interrupt_with_result(result: object) -> KeyboardInterrupt:
    """A Ctrl-C that carries the work so far. A subclass would end a script with status 1."""
    interrupt = KeyboardInterrupt()
    vars(interrupt)["kept"] = result
    return interrupt


def get_partial_result(interrupt: KeyboardInterrupt, kind: type[T]) -> T | None:
    result = getattr(interrupt, "kept", None)
    return result if isinstance(result, kind) else None


def _reinstall_sigint_handler() -> None:
    """As they start, CPLEX takes SIGINT for itself, and Xpress lets it kill the process."""
    if (handler := _get_sigint_handler()) is not None:
        signal.signal(signal.SIGINT, handler)


def run_interruptibly(work: Callable[[], object], stop: Callable[[], object]) -> bool:
    """Do `work` in a thread, since Python hears no signal inside a solver, and `stop` it at Ctrl-C.

    False means that it has not stopped yet, and that its solver must be left alone.
    """
    result: Future[object] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    with defer():
        threading.Thread(target=run, name=_THREAD_NAME).start()
        try:
            pause = 0.001  # a quick solve is left to finish, even after Ctrl-C
            while not result.done() and not (is_pending() and pause == _POLL_SECONDS):
                _reinstall_sigint_handler()
                wait([result], pause)
                pause = min(2 * pause, _POLL_SECONDS)
        finally:
            deadline = time.monotonic() + _GRACE_SECONDS
            while not result.done() and time.monotonic() < deadline:
                stop()  # repeated, because a solver that is just starting forgets it
                wait([result], _POLL_SECONDS)
    if done := result.done():
        result.result()
    return done


def is_solver_running() -> bool:
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())

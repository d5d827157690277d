"""The trace that is under way, which arrays consult for names and tell of likely slips."""

import inspect
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import linopy
import xarray as xr

from debtplan.dsl.derived import Derived
from debtplan.dsl.registry import Registry
from debtplan.dsl.rules import Rule
from debtplan.errors import InputError

NEUTRAL_ARRAY = "a neutral array"  # among the names that a rule has read
_CURRENT: ContextVar["Context"] = ContextVar("trace")
_TRACE_LOCK = threading.RLock()  # linopy's switch is the whole process's


@dataclass
class Context:
    registry: Registry
    look_up: Callable[[str], object]  # a member of `m`, by name
    may_be_empty: Callable[[set[str]], bool]  # given what a rule has read of `m`
    running: list[Rule] = field(default_factory=list)
    names_read: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    derived: list[Derived] = field(default_factory=list)
    warnings: dict[Rule, dict[str, int | None]] = field(default_factory=lambda: defaultdict(dict))

    @contextmanager
    def activate(self) -> Iterator[None]:
        """With linopy's v1 convention, whatever the process has chosen: NaN is an error."""
        with _TRACE_LOCK, linopy.options as options, xr.set_options(arithmetic_join="exact"):
            options(semantics="v1")
            token = _CURRENT.set(self)
            try:
                yield
            finally:
                _CURRENT.reset(token)

    @property
    def line(self) -> int | None:
        """The line that the running rule has reached."""
        frame, filename = inspect.currentframe(), self.running[-1].function.__code__.co_filename
        while frame and frame.f_code.co_filename != filename:
            frame = frame.f_back
        return frame.f_lineno if frame else None

    @property
    def read_so_far(self) -> set[str]:
        return self.names_read[self.running[-1].name]


def current_context() -> Context:
    if context := _CURRENT.get(None):
        return context
    raise InputError("This works on `m`'s arrays only while a rule runs. Move it into the rule.")


def is_in_user_rule() -> bool:
    context = _CURRENT.get(None)
    return bool(context and context.running and not context.running[-1].built_in)


def warn_of_mistake(slip: str) -> None:
    if is_in_user_rule():
        current_context().warnings[current_context().running[-1]].setdefault(
            slip, current_context().line
        )


def warn_if_unexpectedly_empty(emptiness: str) -> None:
    """One slip a line is enough, and a label's is the more telling."""
    if is_in_user_rule():
        context = current_context()
        told = context.line in context.warnings.get(context.running[-1], {}).values()
        if not (told or context.may_be_empty(context.read_so_far)):
            warn_of_mistake(emptiness)


def allow_empty_masks() -> None:
    """Let the running rule's masks match nothing, as they will where it reads a neutral array."""
    if is_in_user_rule():
        current_context().read_so_far.add(NEUTRAL_ARRAY)

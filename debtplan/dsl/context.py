"""The state of the trace that is under way, and the warnings about rules that it collects.

A rule calls methods such as `x.max()` or `x.sel(bucket="long")`, which take no argument for the
model. They reach the registry, the running rule and the other members of `m` through
`current_context()`.

A warning is about something that is legal but is likely to be a mistake, such as a mask that
matches nothing. Warnings are collected by rule, and are given together when the trace is finished.
"""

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

# Recorded among the names that a rule has read, if it reads an array that the case does not set.
NEUTRAL_ARRAY = "a neutral array"
_CURRENT: ContextVar["Context"] = ContextVar("trace")
# linopy's options are global to the process, so only one thread may trace at a time.
_TRACE_LOCK = threading.RLock()


@dataclass
class Context:
    """What the arrays in a rule need to know about the trace that they are part of.

    Attributes
    ----------
    registry
        The linopy model and its variables.
    look_up
        Returns a member of `m`, given its name.
    may_be_empty
        Tells whether a mask that matches nothing is to be expected, given the names that a rule
        has read.
    running
        The stack of rules that are running, innermost last. Reading `m.cost` inside a rule runs
        the rule `cost`, if that has not run yet.
    names_read
        For each rule's name, the members of `m` that it has read, directly or through the user's
        other variables and expressions.
    derived
        The derived variables, in the order in which they were added.
    warnings
        For each rule, its warnings, each with the line that caused it if that is known.
    """

    registry: Registry
    look_up: Callable[[str], object]
    may_be_empty: Callable[[set[str]], bool]
    running: list[Rule] = field(default_factory=list)
    names_read: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    derived: list[Derived] = field(default_factory=list)
    warnings: dict[Rule, dict[str, int | None]] = field(default_factory=lambda: defaultdict(dict))

    @contextmanager
    def activate(self) -> Iterator[None]:
        """Make this the current context, with strict arithmetic, for the length of a `with` block.

        By default, linopy turns NaN and mismatched labels into zeros and xarray drops mismatched
        labels, either of which would change a rule in silence. Under linopy's "v1" semantics and
        xarray's exact join they are errors. The process's own settings are restored afterwards.
        """
        with _TRACE_LOCK, linopy.options as options, xr.set_options(arithmetic_join="exact"):
            options(semantics="v1")
            token = _CURRENT.set(self)
            try:
                yield
            finally:
                _CURRENT.reset(token)

    @property
    def running_rule(self) -> Rule:
        """The innermost rule that is running."""
        return self.running[-1]

    @property
    def line(self) -> int | None:
        """The line that execution has reached in the running rule's file, from the call stack."""
        filename = self.running_rule.function.__code__.co_filename
        frame = inspect.currentframe()
        while frame and frame.f_code.co_filename != filename:
            frame = frame.f_back
        return frame.f_lineno if frame else None

    @property
    def read_so_far(self) -> set[str]:
        """The members of `m` that the running rule has read. Adding to this set records more."""
        return self.names_read[self.running_rule.name]

    def add_warning(self, rule: Rule, message: str, line: int | None = None) -> None:
        """Record a warning about a rule. If it is repeated, the first line is kept."""
        self.warnings[rule].setdefault(message, line)


def current_context() -> Context:
    """Return the context of the trace that is under way, or raise `InputError` if there is none."""
    context = _CURRENT.get(None)
    if context is None:
        raise InputError(
            "This works on `m`'s arrays only while a rule runs. Move it into the rule."
        )
    return context


def is_in_user_rule() -> bool:
    """Tell whether the innermost running rule is a user's, since only those get warnings."""
    context = _CURRENT.get(None)
    return bool(context and context.running and not context.running_rule.built_in)


def warn_of_mistake(message: str) -> None:
    """Record a likely mistake at the current line, if a user's rule is running."""
    if is_in_user_rule():
        context = current_context()
        context.add_warning(context.running_rule, message, context.line)


def warn_if_unexpectedly_empty(message: str) -> None:
    """Warn that a mask, selection or label matches nothing, unless that is to be expected.

    Nothing is added for a line that already has a warning. A misspelt label also makes its mask
    empty, and the warning about the label, which comes first, is the more useful.
    """
    if not is_in_user_rule():
        return
    context = current_context()
    lines_with_warnings = context.warnings.get(context.running_rule, {}).values()
    if context.line not in lines_with_warnings and not context.may_be_empty(context.read_so_far):
        warn_of_mistake(message)


def allow_empty_masks() -> None:
    """Stop warning of empty masks in the running rule, because it reads an array that is not set.

    Such an array has its neutral value everywhere, so a mask made from it is often all false.
    """
    if is_in_user_rule():
        current_context().read_so_far.add(NEUTRAL_ARRAY)

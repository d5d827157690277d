"""What a user's rule reads that its text does not show: constants, closure values and helpers."""

import dataclasses
import dis
import enum
import functools
import hashlib
import inspect
import pickle
import sys
import sysconfig
import textwrap
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PACKAGES_WITH_STABLE_REPR = (
    "builtins",
    "datetime",
    "decimal",
    "fractions",
    "pandas",
    "pathlib",
    "re",
)
_LONGEST_TEXT = 200


def describe_dependencies(rule: Rule) -> dict[str, str]:
    """By name, each value as text that is the same in any process, and changes when it does."""
    reader = _DependencyReader(str(rule.function.__module__).partition(".")[0])
    assert isinstance(rule.function, FunctionType)
    if not rule.source:
        reader.found[rule.name] = _describe_function(rule.function)
    reader.follow_function(rule.function, "")
    if rule.penalty is not None:  # it may be a name in the decorator, which the code never reads
        reader.found["its penalty"] = repr(rule.penalty)
    return reader.found


class _DependencyReader:
    def __init__(self, package: str) -> None:
        self.package = package
        self.found: dict[str, str] = {}
        self.seen: dict[int, object] = {}  # holding each object keeps its id its own

    def is_user_defined(self, thing: object) -> bool:
        module = thing.__name__ if isinstance(thing, ModuleType) else str(thing.__module__)
        package = module.partition(".")[0]
        if package in ("debtplan", *sys.stdlib_module_names) and package != self.package:
            return False
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        return package == self.package or not file.startswith(_LIBRARY_FOLDERS)

    def follow_function(self, function: FunctionType, prefix: str) -> None:
        """A function's own values go under its name, since two helpers may each have a `limit`."""
        if id(function) in self.seen:
            return
        self.seen[id(function)] = function
        code, codes = function.__code__, list(_walk_code(function.__code__))
        attributes = {name for each in codes for name in each.co_names}
        for step in (step for each in codes for step in dis.get_instructions(each)):
            if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                self.record(step.argval, function.__globals__[step.argval], attributes)
        arguments = code.co_varnames[: code.co_argcount]
        own = dict(zip(arguments[::-1], (function.__defaults__ or ())[::-1], strict=False))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                own[name] = cell.cell_contents
            except ValueError:  # not yet assigned
                continue
        for name, value in (own | (function.__kwdefaults__ or {})).items():
            self.record(prefix + name, value, attributes)

    def record(self, name: str, value: object, attributes: set[str]) -> None:
        text = self.describe(name, value, attributes)
        if len(text) > _LONGEST_TEXT and not callable(value):
            text = f"<{type(value).__name__} {_digest(ascii(text).encode())}>"
        while self.found.get(name, text) != text:  # another module's constant of the same name
            name += "'"
        if text:
            self.found[name] = text

    def describe(
        self, name: str, value: object, attributes: set[str], within: tuple[int, ...] = ()
    ) -> str:
        def inner(place: object, each: object) -> str:
            return self.describe(f"{name}[{place!r}]", each, attributes, (*within, id(value)))

        if id(value) in within:
            return "..."
        value = value.function if isinstance(value, Rule) else value
        if isinstance(value, FunctionType) and self.is_user_defined(value):
            self.follow_function(value, f"{name}.")
            return _describe_function(value)
        if isinstance(value, xr.DataArray | xr.Dataset):
            named = value if isinstance(value, xr.Dataset) else value.to_dataset(name="")
            return "; ".join(
                f"{k} {_describe_array(v.values)}".strip() for k, v in named.variables.items()
            )
        if isinstance(value, pd.DataFrame | pd.Series):
            return repr(pd.DataFrame(value).to_csv())
        if isinstance(value, np.ndarray | np.generic | pd.Index):
            return _describe_array(np.asarray(value))
        if isinstance(value, set | frozenset):
            return "{" + ", ".join(sorted(inner("", each) for each in value)) + "}"
        if isinstance(value, list | tuple):
            return "[" + ", ".join(inner(*pair) for pair in enumerate(value)) + "]"
        if isinstance(value, dict):
            return "{" + ", ".join(f"{k!r}: {inner(k, v)}" for k, v in value.items()) + "}"
        if isinstance(value, functools.partial):
            return inner("", [value.func, *value.args, value.keywords])
        if isinstance(value, enum.Enum):
            return str(value)
        if isinstance(value, ModuleType | type):
            return (
                self.record_members(name, value, attributes)
                if self.is_user_defined(value)
                else _library_name(value)
            )
        if inspect.isroutine(value) and not isinstance(
            owner := getattr(value, "__self__", None), ModuleType | None
        ):
            return self.describe(name, owner, attributes | {value.__name__}) + f".{value.__name__}"
        if callable(value) and hasattr(value, "__wrapped__"):
            return self.describe(name, value.__wrapped__, attributes)
        if self.is_user_defined(type(value)) or isinstance(value, SimpleNamespace):
            return self.record_members(
                name, value, attributes | set(getattr(value, "__dict__", ()))
            )
        if dataclasses.is_dataclass(value):
            return self.record_members(name, value, attributes)
        return _library_name(value) or _describe_opaque(value)

    def record_members(self, name: str, holder: object, attributes: set[str]) -> str:
        """Of a user's module, class or object, only what the code names. It has no text itself."""
        waiting, wanted = sorted(attributes | {"__call__"}), set(attributes)
        for key in waiting:
            member = inspect.getattr_static(holder, key, None)
            if member is None or (mark := hash((id(holder), key))) in self.seen:
                continue
            self.seen[mark] = holder
            if inspect.ismemberdescriptor(member):
                member = getattr(holder, key, None)
            member = getattr(member, "fget", getattr(member, "__func__", member))
            if isinstance(member, FunctionType):  # a method names more of them
                named = {n for code in _walk_code(member.__code__) for n in code.co_names} - wanted
                wanted |= named
                waiting += sorted(named)
            elif key == "__call__":
                continue
            self.record(f"{name}.{key}", member, wanted)
        return ""


def _library_name(value: object) -> str:
    """Of a library's module, class or function, whose version is never a difference."""
    return str(getattr(value, "__name__", ""))


def _describe_array(values: np.ndarray) -> str:
    if values.size > _LONGEST_TEXT and values.dtype.kind in "biufMm":
        return f"<{values.shape} {_digest(values.tobytes())}>"
    return repr((values.astype(str) if values.dtype.kind in "Mm" else values).tolist())


def _describe_opaque(value: object) -> str:
    """A library's object may hold anything, so only the plainest are written out."""
    if type(value).__module__.partition(".")[
        0
    ] in _PACKAGES_WITH_STABLE_REPR and " at 0x" not in repr(value):
        return repr(value)
    try:
        return f"<{type(value).__name__} {_digest(pickle.dumps(value, protocol=4))}>"
    except Exception:  # pickle lets an object raise what it likes
        return f"<{type(value).__name__}>"


def _walk_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _walk_code(each)


def _describe_function(function: FunctionType) -> str:
    try:
        return textwrap.dedent(inspect.getsource(function.__code__))
    except OSError:  # typed at a prompt
        parts = [
            (code.co_code, code.co_names, [_normalise_constant(each) for each in code.co_consts])
            for code in _walk_code(function.__code__)
        ]
        return f"<function {_digest(ascii(parts).encode())}>"


def _normalise_constant(value: object) -> object:
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return None if isinstance(value, CodeType) else value


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]

"""Describing what a user's rule depends on, beyond its own source text.

Two rules with the same text behave differently if a constant, a closure's value or a function that
they call has changed. So an archive also records everything of the user's that a rule reaches, and
`diff` and a resumed back-test can then tell that the rule is no longer the same.

The rule is not run for this. Its bytecode is searched for the global names that it loads, and the
user's functions, modules, classes and objects among those are searched in turn. A library's code is
only named, so that a new version of the library is not a difference.

Each description must be the same in any process. That rules out memory addresses, and the order of
a set.
"""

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
# A description with more characters than this, or an array with more numbers, becomes a digest.
_LONGEST_TEXT = 200
_DIGEST_LENGTH = 12  # hexadecimal digits
_PICKLE_PROTOCOL = 4  # fixed, so that a digest does not change with Python's default


def describe_dependencies(rule: Rule) -> dict[str, str]:
    """Return, by name, a description of each value that a rule reaches.

    A description changes when its value does. A function's is its source text, a small value's is
    much like its `repr`, and a large value's is a digest.

    Examples
    --------
    >>> import debtplan as dp
    >>> def make_cap(limit):
    ...     return dp.constraint(lambda m: m.cash <= limit)
    >>> describe_dependencies(make_cap(2500))["limit"]
    '2500'
    """
    function = rule.function
    assert isinstance(function, FunctionType)
    reader = _DependencyReader(_package_of(str(function.__module__)))
    if not rule.source:  # it was typed at a prompt, so its bytecode stands in for its text
        reader.found[rule.name] = _describe_function(function)
    reader.follow_function(function, prefix="")
    if rule.penalty is not None:  # it may be a name in the decorator, which the code never reads
        reader.found["its penalty"] = repr(rule.penalty)
    return reader.found


class _DependencyReader:
    """Walks outwards from a rule's function, and records each value that it reaches.

    Several methods take `attributes`, the names that appear in the code that reached a value. Of a
    user's module or class, only the members with those names are recorded, so that a change to any
    other member is not a difference.

    Attributes
    ----------
    package
        The top-level package of the rule, which counts as the user's even if it is installed.
    found
        The descriptions so far, by name.
    seen
        The functions and members that have been visited, which stops the walk from looping. It
        keeps each object alive, so that no other can be given the same `id`.
    """

    def __init__(self, package: str) -> None:
        self.package = package
        self.found: dict[str, str] = {}
        self.seen: dict[int, object] = {}

    def is_user_defined(self, thing: object) -> bool:
        """Tell whether a module, class or function is the user's, and not a library's."""
        module = thing.__name__ if isinstance(thing, ModuleType) else str(thing.__module__)
        package = _package_of(module)
        if package == self.package:
            return True
        if package == "debtplan" or package in sys.stdlib_module_names:
            return False
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        return not file.startswith(_LIBRARY_FOLDERS)

    def follow_function(self, function: FunctionType, prefix: str) -> None:
        """Record the globals that a function loads, and its defaults and closure values.

        The last two get `prefix` before their names, since two functions may each have a `limit`.
        """
        if id(function) in self.seen:
            return
        self.seen[id(function)] = function

        attributes = _names_in(function)
        for code in _walk_code(function.__code__):
            for instruction in dis.get_instructions(code):
                name = instruction.argval
                if instruction.opname == "LOAD_GLOBAL" and name in function.__globals__:
                    self.record(name, function.__globals__[name], attributes)
        for name, value in _bound_values(function).items():
            self.record(prefix + name, value, attributes)

    def record(self, name: str, value: object, attributes: set[str]) -> None:
        """Describe a value, and store the description under its name unless it is empty."""
        text = self.describe(name, value, attributes)
        if len(text) > _LONGEST_TEXT and not callable(value):
            text = f"<{type(value).__name__} {_digest(ascii(text).encode())}>"
        # Another module may have a different constant of the same name.
        while name in self.found and self.found[name] != text:
            name += "'"
        if text:
            self.found[name] = text

    def describe(
        self, name: str, value: object, attributes: set[str], within: tuple[int, ...] = ()
    ) -> str:
        """Return the description of any value, and record whatever else of the user's it reaches.

        A user's module, class or object has an empty description, because its members are recorded
        under names of their own. `within` holds the ids of the containers that the value is inside,
        so that a list that contains itself does not recurse for ever.
        """

        def describe_item(key: object, item: object) -> str:
            return self.describe(f"{name}[{key!r}]", item, attributes, (*within, id(value)))

        if id(value) in within:
            return "..."
        if isinstance(value, Rule):
            value = value.function
        if isinstance(value, FunctionType) and self.is_user_defined(value):
            self.follow_function(value, prefix=f"{name}.")
            return _describe_function(value)

        if isinstance(value, xr.DataArray | xr.Dataset):
            return _describe_xarray(value)
        if isinstance(value, pd.DataFrame | pd.Series):
            return repr(pd.DataFrame(value).to_csv())
        if isinstance(value, np.ndarray | np.generic | pd.Index):
            return _describe_array(np.asarray(value))

        if isinstance(value, set | frozenset):
            items = sorted(describe_item("", item) for item in value)
            return "{" + ", ".join(items) + "}"
        if isinstance(value, list | tuple):
            items = [describe_item(position, item) for position, item in enumerate(value)]
            return "[" + ", ".join(items) + "]"
        if isinstance(value, dict):
            items = [f"{key!r}: {describe_item(key, item)}" for key, item in value.items()]
            return "{" + ", ".join(items) + "}"
        if isinstance(value, functools.partial):
            return describe_item("", [value.func, *value.args, value.keywords])

        return self._describe_object(name, value, attributes)

    def _describe_object(self, name: str, value: object, attributes: set[str]) -> str:
        """Describe a value that is not an array, a container or a function of the user's."""
        if isinstance(value, enum.Enum):
            return str(value)
        if isinstance(value, ModuleType | type):
            if not self.is_user_defined(value):
                return _library_name(value)
            self.record_members(name, value, attributes)
            return ""

        if inspect.isroutine(value):
            # A bound method depends on its object. A built-in function is "bound" to its module.
            owner = getattr(value, "__self__", None)
            if owner is not None and not isinstance(owner, ModuleType):
                method = value.__name__
                return f"{self.describe(name, owner, attributes | {method})}.{method}"
        if callable(value) and hasattr(value, "__wrapped__"):  # such as a cached function
            return self.describe(name, value.__wrapped__, attributes)

        if self.is_user_defined(type(value)) or isinstance(value, SimpleNamespace):
            instance_attributes = set(getattr(value, "__dict__", ()))
            self.record_members(name, value, attributes | instance_attributes)
            return ""
        if dataclasses.is_dataclass(value):
            self.record_members(name, value, attributes)
            return ""
        return _library_name(value) or _describe_opaque(value)

    def record_members(self, name: str, holder: object, attributes: set[str]) -> None:
        """Record those members of a module, class or object that are named in `attributes`.

        A method may use further members, so the names in its code are added to those to look for.
        """
        wanted = set(attributes)
        queue = sorted(attributes | {"__call__"})  # code that calls the holder never names this
        for key in queue:  # which grows as it is read
            member = inspect.getattr_static(holder, key, None)  # without running any property
            visit = hash((id(holder), key))
            if member is None or visit in self.seen:
                continue
            self.seen[visit] = holder

            if inspect.ismemberdescriptor(member):  # a slot, whose value is in the instance
                member = getattr(holder, key, None)
            member = _unwrap_method(member)
            if isinstance(member, FunctionType):
                new_names = _names_in(member) - wanted
                wanted |= new_names
                queue += sorted(new_names)
            elif key == "__call__":
                continue  # it is Python's own, and not the user's
            self.record(f"{name}.{key}", member, wanted)


def _package_of(module: str) -> str:
    """Return the top-level package in a module's dotted name."""
    return module.partition(".")[0]


def _walk_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and those of the functions, lambdas and generators nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _walk_code(constant)


def _names_in(function: FunctionType) -> set[str]:
    """Return every global name and attribute name that appears in a function's code."""
    names: set[str] = set()
    for code in _walk_code(function.__code__):
        names.update(code.co_names)
    return names


def _bound_values(function: FunctionType) -> dict[str, object]:
    """Return, by name, the values that a function carries with it: its defaults and its closure."""
    code = function.__code__
    # Defaults belong to the last of the positional arguments, so pair the two from the end.
    arguments = code.co_varnames[: code.co_argcount]
    defaults = function.__defaults__ or ()
    values = dict(zip(reversed(arguments), reversed(defaults), strict=False))
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # the enclosing function has not assigned it yet
            continue
    return values | (function.__kwdefaults__ or {})


def _unwrap_method(member: object) -> object:
    """Return the function inside a property, static method or class method, or else the member."""
    for attribute in ("fget", "__func__"):
        if hasattr(member, attribute):
            return getattr(member, attribute)
    return member


def _library_name(value: object) -> str:
    """Return the name of a library's module, class or function, or "" for anything with none."""
    return str(getattr(value, "__name__", ""))


def _describe_xarray(value: xr.DataArray | xr.Dataset) -> str:
    """Describe the values and coordinates of a labelled array or dataset."""
    dataset = value if isinstance(value, xr.Dataset) else value.to_dataset(name="")
    parts = [
        f"{name} {_describe_array(variable.values)}".strip()
        for name, variable in dataset.variables.items()
    ]
    return "; ".join(parts)


def _describe_array(values: np.ndarray) -> str:
    """Describe an array as a list, or a large one of numbers or dates by its shape and a digest."""
    is_temporal = values.dtype.kind in "Mm"
    is_numeric = values.dtype.kind in "biuf"
    if values.size > _LONGEST_TEXT and (is_numeric or is_temporal):
        return f"<{values.shape} {_digest(values.tobytes())}>"
    if is_temporal:
        values = values.astype(str)
    return repr(values.tolist())


def _describe_opaque(value: object) -> str:
    """Describe a library's object: by its `repr` if that is stable, or else by a digest.

    Only the plainest types are written out, since any other object may hold anything. One that
    cannot be pickled is described by its type alone.
    """
    has_stable_repr = _package_of(type(value).__module__) in _PACKAGES_WITH_STABLE_REPR
    if has_stable_repr and " at 0x" not in repr(value):  # which would be a memory address
        return repr(value)
    try:
        pickled = pickle.dumps(value, protocol=_PICKLE_PROTOCOL)
    except Exception:  # pickle lets an object raise what it likes
        return f"<{type(value).__name__}>"
    return f"<{type(value).__name__} {_digest(pickled)}>"


def _describe_function(function: FunctionType) -> str:
    """Return a function's source text, or a digest of its bytecode if it has none."""
    try:
        return textwrap.dedent(inspect.getsource(function.__code__))
    except OSError:  # typed at a prompt
        parts = []
        for code in _walk_code(function.__code__):
            constants = [_normalise_constant(constant) for constant in code.co_consts]
            parts.append((code.co_code, code.co_names, constants))
        return f"<function {_digest(ascii(parts).encode())}>"


def _normalise_constant(constant: object) -> object:
    """Return one of a code object's constants in a form whose `repr` is the same in any process."""
    if isinstance(constant, frozenset):
        return sorted(map(repr, constant))
    if isinstance(constant, CodeType):
        return None  # its `repr` has an address, and nested code is described in its own right
    return constant


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]

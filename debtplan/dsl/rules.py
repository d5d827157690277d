"""Rules: named functions of `m`, and immutable sets of them."""

import inspect
import linecache
import re
import sys
import textwrap
import traceback
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from debtplan.errors import InputError, RuleError, suggest

Kind = Literal["constraint", "variable", "expression", "objective", "cost measure"]


@dataclass(frozen=True)
class Rule:
    """A function with a name and a kind. Its docstring describes it; a `$$` block is its maths."""

    name: str
    kind: Kind
    function: Callable[[Any], Any] = field(repr=False)
    source: str = field(repr=False)

    def __call__(self, m: Any) -> Any:
        return self.function(m)

    @property
    def built_in(self) -> bool:
        return self.function.__module__.startswith("debtplan.")

    @property
    def description(self) -> str:
        return " ".join((inspect.getdoc(self.function) or "").split("\n\n")[0].split())

    @property
    def maths(self) -> str:
        found = re.search(r"\$\$(.*?)\$\$", self.function.__doc__ or "", re.DOTALL)
        return " ".join(found[1].split()) if found else ""

    def mistake(self, problem: str, line: int | None = None) -> RuleError:
        """An error that names this rule and its line, by default the last that returns."""
        code = self.function.__code__
        lines = self.source.splitlines()
        returns = [n for n, text in enumerate(lines) if re.match(r"\s+return\b", text)]
        defs = [n for n, text in enumerate(lines) if re.match(r"\s*def\b", text)]
        line = line or code.co_firstlineno + (returns[-1:] or defs or [0])[0]
        text = linecache.getline(code.co_filename, line).strip()
        shown = f"\n    {text}" if text else ""
        return RuleError(f"{code.co_filename}, line {line}, rule {self.name!r}: {problem}{shown}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn any failure of this rule's code into an error that says where."""
        try:
            yield
        except (RuleError, MemoryError):
            raise
        except Exception as error:
            line = _last_line(error, self.function.__code__.co_filename)
            raise self.mistake(_in_plain_words(error), line) from error


def _last_line(error: BaseException, filename: str) -> int | None:
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame.lineno for frame in reversed(frames) if frame.filename == filename), None)


def _in_plain_words(error: Exception) -> str:
    text = str(error).strip()
    if isinstance(error, InputError):
        return text
    if "NaN found" in text:
        return (
            "it uses an array with NaN in it. Fill the gaps with .fillna(value), or leave those "
            "rows out by putting .where(condition) on the side that holds the decisions."
        )
    if re.search("[Cc]oordinate mismatch|cannot align", text):
        return (
            "the labels of two arrays do not match. Select the same ones, in the same order, on "
            f"both: yours.sel(bond=m.bond), say. ({text.partition(' Resolve with')[0]})"
        )
    if re.search("[Qq]uadratic|non-linear|divid.*(expression|variable)|operand.* for /", text):
        return NOT_LINEAR
    if isinstance(error, KeyError):
        return f"it asks for a label that is not there. ({text})"
    return f"{type(error).__name__}: {text}"


NOT_LINEAR = (
    "it multiplies or divides by a decision, which is not linear. Multiply decisions only by "
    "data; for a ratio, move the denominator to the other side."
)


def _decorator(kind: Kind, meaning: str) -> Callable[[Callable[[Any], Any]], Rule]:
    def decorate(function: Callable[[Any], Any]) -> Rule:
        if not inspect.isfunction(function):
            raise InputError(f"Only a function can be a {kind}. Put the decorator above a `def`.")
        try:
            source = textwrap.dedent(inspect.getsource(function))
        except OSError:  # typed at a prompt
            source = ""
        # A closing underscore lets a rule be named by a Python keyword.
        return Rule(function.__name__.removesuffix("_"), kind, function, source)

    decorate.__doc__ = meaning
    decorate.__name__ = kind.replace(" ", "_")
    return decorate


constraint = _decorator(
    "constraint", "Declare a rule: it returns a comparison of arrays, or a list or dict of them."
)
variable = _decorator(
    "variable", "Declare `m.<name>`: it returns `m.binary`, `m.integer` or `m.continuous`."
)
expression = _decorator("expression", "Declare `m.<name>`: an array that other rules can use.")
objective = _decorator("objective", "Declare what to minimise, in place of the expected cost.")
cost_measure = _decorator(
    "cost measure",
    "Declare a cost: it takes a scenario set and returns the cost of a unit of cash.",
)


@dataclass(frozen=True, repr=False)
class RuleSet:
    rules: tuple[Rule, ...]

    def __iter__(self) -> Iterator[Rule]:
        return iter(self.rules)

    def __contains__(self, name: object) -> bool:
        return any(rule.name == name for rule in self.rules)

    def of_kind(self, *kinds: Kind) -> list[Rule]:
        return [rule for rule in self.rules if rule.kind in kinds]

    def add(self, *rules: Rule) -> Self:
        """With these rules too. An objective takes the place of the one before."""
        kept = list(self.rules)
        for rule in rules:
            _require_rule(rule)
            if rule.kind == "objective":
                kept = [each for each in kept if each.kind != "objective"]
            if any(each.name == rule.name for each in kept):
                raise InputError(
                    f"The model already has a rule {rule.name!r}. Rename yours, or use .replace()."
                )
            kept.append(rule)
        return replace(self, rules=tuple(kept))

    def replace(self, *rules: Rule) -> Self:
        """With each of these in place of the rule of the same name."""
        new = {_require_rule(rule).name: rule for rule in rules}
        self._require(*new)
        return replace(self, rules=tuple(new.get(rule.name, rule) for rule in self.rules))

    def drop(self, *names: str) -> Self:
        """Without the rules of these names."""
        self._require(*names)
        return replace(self, rules=tuple(rule for rule in self.rules if rule.name not in names))

    def _require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                known = [rule.name for rule in self.of_kind("constraint")]
                raise InputError(f"The model has no rule {name!r}. {suggest(str(name), known)}")


def _require_rule(rule: Any) -> Rule:
    if not isinstance(rule, Rule):
        name = getattr(rule, "__name__", rule)
        raise InputError(f"{name!r} is not a rule. Put @debtplan.constraint above its definition.")
    return rule


def rules_in(source: str, filename: str) -> list[Rule]:
    """Run a user's file of rules, and return those that it defines or imports."""
    module = types.ModuleType(f"_rules_{abs(hash(filename))}")
    module.__file__ = filename
    sys.modules[module.__name__] = module
    # With no modification time the entry is kept, so errors can quote a file that is elsewhere.
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    try:
        exec(compile(source, filename, "exec"), vars(module))
    except Exception as error:
        line = error.lineno if isinstance(error, SyntaxError) else _last_line(error, filename)
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise RuleError(f"{filename}, line {line}: {type(error).__name__}: {reason}") from error
    found = [each for each in vars(module).values() if isinstance(each, Rule) and not each.built_in]
    if not found:
        raise RuleError(f"{filename}: defines no rule. Put @debtplan.constraint above each one.")
    for rule in found:
        if len(re.findall(rf"(?m)^def {re.escape(rule.function.__name__)}\(", source)) > 1:
            raise rule.mistake("it is defined twice, and the first would be lost. Rename one.")
    return list(dict.fromkeys(found))

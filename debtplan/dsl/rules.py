"""Rules: named functions of `m`, and immutable sets of them."""

import inspect
import linecache
import math
import re
import textwrap
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any, Literal, Self, TypeVar, overload

from debtplan.dsl.advice import explain_error
from debtplan.errors import InputError, RuleError, suggest_alternatives
from debtplan.names import SHADOWED_PREFIX
from debtplan.phrases import format_html_table

Kind = Literal["constraint", "variable", "expression", "objective", "cost measure"]
Function = Callable[..., object]  # of one argument, whose type depends on the model


@dataclass(frozen=True)
class Rule:
    """A function with a name and a kind. Its docstring describes it; a `$$` block is its maths."""

    name: str
    kind: Kind
    function: Function = field(repr=False)
    source: str = field(repr=False)
    shadowable: bool = field(default=False, repr=False)  # a user may take its name
    quoted: bool = field(default=False, repr=False)  # a breach gives its two sides as written
    penalty: float | None = field(default=None, repr=False)  # of a soft rule, for a unit of breach

    def __call__(self, m: object) -> object:
        return self.function(m)

    @property
    def built_in(self) -> bool:
        return str(self.function.__module__).startswith("debtplan.")

    def in_force(self, m: Any) -> bool:  # noqa: ANN401 (the type of `m` depends on the model)
        """Whether this rule is part of the model that `m` belongs to, under whatever name."""
        return m._rules.holds(self)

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

    def remark(self, slips: Mapping[str, int | None]) -> str:
        """Likely slips, each with its line if that is known."""
        said = (slip if line is None else f"at line {line}, {slip}" for slip, line in slips.items())
        return f"Check the rule {self.name}: {' Also, '.join(list(said)[:3])}"

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn any failure of this rule's code into an error that says where."""
        try:
            yield
        except (RuleError, MemoryError):
            raise
        except Exception as error:
            line = find_failing_line(error, self.function.__code__.co_filename)
            raise self.mistake(explain_error(error), line) from error


def find_failing_line(error: BaseException, filename: str) -> int | None:
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame.lineno for frame in reversed(frames) if frame.filename == filename), None)


@overload
def constraint(function: Function, *, penalty: float | None = None) -> Rule: ...
@overload
def constraint(*, penalty: float | None = None) -> Callable[[Function], Rule]: ...
def constraint(
    function: Function | None = None, *, penalty: float | None = None
) -> Rule | Callable[[Function], Rule]:
    """Declare a rule: a function of `m` that returns a comparison, or a list or dict of them.

    Parameters
    ----------
    function
        The function below the decorator.
    penalty
        Makes the rule soft. A plan may then break it, and each unit of expected breach adds this
        much to the objective. Breaches are still reported.

    Returns
    -------
    Rule
        The rule, to `add` to a model.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint(penalty=0.05)
    ... def modest_auctions(m):
    ...     return m.cash.sum("bond") <= 2500
    """
    if penalty is not None:
        is_number = isinstance(penalty, Real) and not isinstance(penalty, bool)
        if not (is_number and 0 <= penalty < math.inf):
            raise InputError(
                f"A penalty is a cost for each unit of breach, from 0 up, not {penalty!r}. For a "
                "rule that must hold, leave it out."
            )
    if function is None:
        return partial(constraint, penalty=penalty)
    rule = _declare_rule("constraint", function)
    return rule if penalty is None else replace(rule, penalty=float(penalty))


def variable(function: Function) -> Rule:
    """Declare `m.<name>`: it returns `m.binary`, `m.integer` or `m.continuous`."""
    return _declare_rule("variable", function)


def expression(function: Function) -> Rule:
    """Declare `m.<name>`: an array that other rules can use."""
    return _declare_rule("expression", function)


def objective(function: Function) -> Rule:
    """Declare what to minimise, in place of the expected cost."""
    return _declare_rule("objective", function)


def cost_measure(function: Function) -> Rule:
    """Declare a cost: it takes a scenario set and returns the cost of a unit of cash."""
    return _declare_rule("cost measure", function)


AnyRule = TypeVar("AnyRule", bound=Rule)


def shadowable(*rules: AnyRule) -> tuple[AnyRule, ...]:
    """Mark built-in rules whose names users were once free to take, and so still are."""
    return tuple(replace(rule, shadowable=True) for rule in rules)


def _declare_rule(kind: Kind, function: Function) -> Rule:
    if not inspect.isfunction(function):
        raise InputError(f"Only a function can be a {kind}. Put the decorator above a `def`.")
    try:
        source = textwrap.dedent(inspect.getsource(function))
    except OSError:  # typed at a prompt
        source = ""
    # A closing underscore lets a rule be named by a Python keyword.
    return Rule(function.__name__.removesuffix("_"), kind, function, source)


@dataclass(frozen=True, repr=False)
class RuleSet:
    rules: tuple[Rule, ...]

    def __iter__(self) -> Iterator[Rule]:
        return iter(self.rules)

    def __contains__(self, name: object) -> bool:
        return any(rule.name == name for rule in self.rules)

    def holds(self, rule: Rule) -> bool:
        """Whether it has this very rule, under whatever name, and not just one named the same."""
        return any(each.function is rule.function for each in self.rules)

    @property
    def names(self) -> list[str]:
        return [rule.name for rule in self]

    def _table(self) -> list[tuple[str, str, str]]:
        shown = [r for r in self if not r.built_in or r.kind in ("objective", "constraint")]
        return [("Rule", "Kind", "Meaning"), *((r.name, r.kind, r.description) for r in shown)]

    def __repr__(self) -> str:
        width = max(len(name) for name, _, _ in self._table())
        return "\n".join(f"{name:{width}}  {kind:12}{text}" for name, kind, text in self._table())

    def _repr_html_(self) -> str:
        return format_html_table(*self._table())

    def of_kind(self, *kinds: Kind) -> list[Rule]:
        return [rule for rule in self.rules if rule.kind in kinds]

    def add(self, *rules: Rule) -> Self:
        """With these rules too. An objective takes the place of the one before."""
        kept = list(self.rules)
        for rule in rules:
            kept = _shadow(kept, set() if _require_rule(rule).built_in else {rule.name})
            if rule.kind == "objective":
                kept = [each for each in kept if each.kind != "objective"]
            if any(each.name == rule.name for each in kept):
                raise InputError(
                    f"The model already has a rule {rule.name!r}. Rename yours, or use .replace()."
                )
            kept.append(rule)
        return replace(self, rules=tuple(kept))

    def shadowed_by(self, names: Collection[str]) -> Self:
        """Rename any built-in variable or expression that would hide data of these names."""
        named = {rule.name for rule in self.of_kind("variable", "expression")}
        return replace(self, rules=tuple(_shadow(self.rules, named & set(names))))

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
                raise InputError(
                    f"The model has no rule {name!r}. {suggest_alternatives(str(name), known)}"
                )


def _shadow(rules: Iterable[Rule], taken: set[str]) -> list[Rule]:
    return [
        replace(rule, name=SHADOWED_PREFIX + rule.name)
        if rule.shadowable and rule.name in taken
        else rule
        for rule in rules
    ]


def _require_rule(rule: object) -> Rule:
    if not isinstance(rule, Rule):
        name = getattr(rule, "__name__", rule)
        raise InputError(f"{name!r} is not a rule. Put @debtplan.constraint above its definition.")
    return rule

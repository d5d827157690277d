"""Rules, the decorators that declare them, and immutable sets of them.

A rule is a named function of one argument. Its kind says what it returns.

| Kind | Takes | Returns |
|---|---|---|
| constraint | `m` | comparisons, which a plan must satisfy |
| variable | `m` | a new variable, which becomes `m.<name>` |
| expression | `m` | an array of decisions or of data, which becomes `m.<name>` |
| objective | `m` | the number to minimise |
| cost measure | a scenario set | the cost of a unit of cash |

Some built-in rules are *shadowable*: a user's rule or column may take the same name. The built-in
rule then stays in the model under a prefixed name, such as `built_in_rest`.
"""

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
_MAX_WARNINGS_SHOWN = 3  # for any one rule


@dataclass(frozen=True)
class Rule:
    """A function with a name and a kind, as `constraint` and the other decorators make it.

    Attributes
    ----------
    name
        The function's name, without any trailing underscore.
    kind
        "constraint", "variable", "expression", "objective" or "cost measure".
    function
        The function itself. Its docstring describes the rule, and may give its maths between `$$`.
    source
        Its source text, which an archive stores. It is empty for a rule typed at a prompt.
    shadowable
        Whether it is a built-in rule whose name a user may take.
    quoted
        Whether a breach of this built-in rule quotes its two sides as they were written. A breach
        of a user's rule always does.
    penalty
        For a soft constraint, the cost of a unit of expected breach. Otherwise it is None.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def modest_auctions(m):
    ...     '''No auction raises more than 2,500.'''
    ...     return m.cash.sum("bond") <= 2500
    >>> modest_auctions
    Rule(name='modest_auctions', kind='constraint')
    >>> modest_auctions.description
    'No auction raises more than 2,500.'
    """

    name: str
    kind: Kind
    function: Function = field(repr=False)
    source: str = field(repr=False)
    shadowable: bool = field(default=False, repr=False)
    quoted: bool = field(default=False, repr=False)
    penalty: float | None = field(default=None, repr=False)

    def __call__(self, m: object) -> object:
        return self.function(m)

    @property
    def built_in(self) -> bool:
        """Whether the rule is defined inside debtplan, and not by a user."""
        return str(self.function.__module__).startswith("debtplan.")

    def in_force(self, m: Any) -> bool:  # noqa: ANN401 (the type of `m` depends on the model)
        """Tell, from inside another rule, whether this rule is in the model that is being built.

        Parameters
        ----------
        m
            The argument of the rule that asks.

        Returns
        -------
        bool
            Whether the model has this very rule, under whatever name.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def cap(m):
        ...     return m.cash.sum("bond") <= 3000
        >>> @dp.constraint
        ... def floor(m):
        ...     print("cap in force:", cap.in_force(m))
        ...     return m.cash.sum("bond") >= 2000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> built = dp.STOCHASTIC.add(floor).build(scenarios)
        cap in force: False
        """
        return m._rules.holds(self)

    @property
    def description(self) -> str:
        """The first paragraph of the function's docstring, on one line."""
        docstring = inspect.getdoc(self.function) or ""
        first_paragraph = docstring.split("\n\n")[0]
        return " ".join(first_paragraph.split())

    @property
    def maths(self) -> str:
        """The LaTeX between `$$` signs in the function's docstring, on one line, or else ""."""
        found = re.search(r"\$\$(.*?)\$\$", self.function.__doc__ or "", re.DOTALL)
        return " ".join(found[1].split()) if found else ""

    def mistake(self, problem: str, line: int | None = None) -> RuleError:
        """Return an error, for the caller to raise, that names this rule and quotes a line of it.

        Parameters
        ----------
        problem
            What is wrong and how to mend it, as a sentence that starts in lower case.
        line
            The line's number in the rule's file. By default it is the rule's last `return`.
        """
        filename = self.function.__code__.co_filename
        line = line or self._find_return_line()
        message = f"{filename}, line {line}, rule {self.name!r}: {problem}"
        quoted_line = linecache.getline(filename, line).strip()
        if quoted_line:
            message += f"\n    {quoted_line}"
        return RuleError(message)

    def _find_return_line(self) -> int:
        """Return the line number of the rule's last `return`, or failing that of its `def`."""
        first_line = self.function.__code__.co_firstlineno
        lines = list(enumerate(self.source.splitlines(), start=first_line))
        for number, text in reversed(lines):
            if re.match(r"\s+return\b", text):
                return number
        for number, text in lines:
            if re.match(r"\s*def\b", text):
                return number
        return first_line

    def remark(self, mistakes: Mapping[str, int | None]) -> str:
        """Return one warning that lists the first few likely mistakes in this rule.

        Parameters
        ----------
        mistakes
            The description of each mistake, with its line if that is known.
        """
        sentences = [
            message if line is None else f"at line {line}, {message}"
            for message, line in mistakes.items()
        ]
        return f"Check the rule {self.name}: {' Also, '.join(sentences[:_MAX_WARNINGS_SHOWN])}"

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn any failure inside a `with` block into a `RuleError` at this rule's line.

        An error that already names a rule passes through, as does running out of memory.
        """
        try:
            yield
        except (RuleError, MemoryError):
            raise
        except Exception as error:
            line = find_failing_line(error, self.function.__code__.co_filename)
            raise self.mistake(explain_error(error), line) from error


def find_failing_line(error: BaseException, filename: str) -> int | None:
    """Return the innermost line of a file in an error's traceback, or None if it is not there."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename == filename:
            return frame.lineno
    return None


@overload
def constraint(function: Function, *, penalty: float | None = None) -> Rule:
    """Declare a constraint, with the bare decorator `@dp.constraint`.

    Parameters
    ----------
    function
        A function of `m` that returns a comparison for a plan to satisfy, or a list or dict of
        them. Its name is the rule's name.
    penalty
        The bare decorator passes none, so the rule must hold. In a direct call, such as
        `dp.constraint(function, penalty=0.05)`, it makes the rule soft.

    Returns
    -------
    Rule
        The rule, to `add` to a model.
    """


@overload
def constraint(*, penalty: float | None = None) -> Callable[[Function], Rule]:
    """Return a decorator that declares a soft constraint, as in `@dp.constraint(penalty=0.05)`.

    A plan may violate a soft rule, at a price. Its breaches are still reported.

    Parameters
    ----------
    penalty
        What each unit of expected breach adds to the objective: a finite number from zero up.
        If it is None, the rule must hold.

    Returns
    -------
    callable
        The decorator, which turns a function of `m` that returns comparisons into a `Rule`.
    """


def constraint(
    function: Function | None = None, *, penalty: float | None = None
) -> Rule | Callable[[Function], Rule]:
    """Declare a constraint: a function of `m` that returns comparisons for a plan to satisfy.

    The function may return one comparison, or a list or dict of them, or may yield several. A
    comparison holds at every label of its dimensions, and so in every scenario. The same function
    builds the rows for the solver, and is used by `check` to test a plan.

    Write `@dp.constraint` for a rule that must hold, and `@dp.constraint(penalty=...)` for a soft
    one.

    Parameters
    ----------
    function
        The function below the decorator. Its name is the rule's name, and the first paragraph of
        its docstring is the rule's description.
    penalty
        Makes the rule soft. A plan may then violate it, and each unit of expected breach adds this
        much to the objective. Breaches are still reported.

    Returns
    -------
    Rule
        The rule, to `add` to a model.

    Raises
    ------
    InputError
        If the penalty is not a finite number from zero up.

    Examples
    --------
    These four auctions must raise 10,000 between them, so a cap of 2,500 leaves no choice of size.

    >>> import debtplan as dp
    >>> @dp.constraint
    ... def modest_auctions(m):
    ...     return m.cash.sum("bond") <= 2500
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> dp.calendar(dp.STOCHASTIC.add(modest_auctions).solve(scenarios)).cash.tolist()
    [2500.0, 2500.0, 2500.0, 2500.0]

    A cap of 1,500 is impossible. As a soft rule it is violated by 4,000 in all, at 0.05 a unit.

    >>> @dp.constraint(penalty=0.05)
    ... def small_auctions(m):
    ...     return m.cash.sum("bond") <= 1500
    >>> plan = dp.STOCHASTIC.add(small_auctions).solve(scenarios)
    >>> round(plan.attrs["objective"] - plan.attrs["expected_cost"])
    200
    """
    if penalty is not None:
        is_number = isinstance(penalty, Real) and not isinstance(penalty, bool)
        if not (is_number and 0 <= penalty < math.inf):
            raise InputError(
                f"A penalty is a cost for each unit of breach, from 0 up, not {penalty!r}. For a "
                "rule that must hold, leave it out."
            )
    if function is None:  # it was written with brackets, so the function is still to come
        return partial(constraint, penalty=penalty)
    rule = _declare_rule("constraint", function)
    return rule if penalty is None else replace(rule, penalty=float(penalty))


def variable(function: Function) -> Rule:
    """Declare a variable of your own, which every rule can then read as `m.<name>`.

    The function returns `m.binary(...)`, `m.integer(...)` or `m.continuous(...)`. Its dimensions
    say what the variable knows. On auctions and scenarios it exists once for each node of the tree,
    so it is non-anticipative. On scenarios alone it knows its whole scenario, and with no scenarios
    it is decided beforehand.

    A plan stores the variable's values under its name. If it is a decision, and not just auxiliary,
    its past values can be carried to a later review.

    Parameters
    ----------
    function
        The function of `m` below the decorator. Its name is the variable's name. It should return
        the variable just as it is declared, with any arithmetic left to an `expression`.

    Returns
    -------
    Rule
        The rule, to `add` to a model along with the rules that use it.

    Examples
    --------
    Make the largest auction as small as it can be.

    >>> import debtplan as dp
    >>> @dp.variable
    ... def largest(m):
    ...     return m.continuous(lower=0)
    >>> @dp.constraint
    ... def above_every_auction(m):
    ...     return m.largest >= m.cash.sum("bond")
    >>> @dp.objective
    ... def even_sizes(m):
    ...     return m.largest
    >>> model = dp.STOCHASTIC.add(largest, above_every_auction, even_sizes)
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> round(model.solve(scenarios).attrs["objective"])
    2500
    """
    return _declare_rule("variable", function)


def expression(function: Function) -> Rule:
    """Declare a named array, which every rule can then read as `m.<name>`.

    The function may return an expression of decisions, or plain data. It runs once, however many
    rules read it. A plan stores its values under its name, if it lies on the plan's dimensions. To
    redefine a built-in expression such as `cost`, give yours that name and use `replace`.

    Parameters
    ----------
    function
        The function of `m` below the decorator. Its name is the array's name.

    Returns
    -------
    Rule
        The rule, to `add` to a model along with the rules that use it.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.expression
    ... def raised(m):
    ...     return m.cash.sum("bond")
    >>> @dp.constraint
    ... def large_auctions(m):
    ...     return m.raised >= 2500
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> dp.calendar(dp.STOCHASTIC.add(raised, large_auctions).solve(scenarios)).cash.tolist()
    [2500.0, 2500.0, 2500.0, 2500.0]
    """
    return _declare_rule("expression", function)


def objective(function: Function) -> Rule:
    """Declare what to minimise, in place of the expected cost.

    The function returns an expression with no dimensions left. Sum over the scenarios with
    `m.probability` as weights to get an expected value, and negate whatever is to be maximised.

    Parameters
    ----------
    function
        The function of `m` below the decorator.

    Returns
    -------
    Rule
        The rule. Adding it to a model replaces the objective that the model had.

    Examples
    --------
    Raise as much as possible at the first auction.

    >>> import debtplan as dp
    >>> @dp.objective
    ... def front_loaded(m):
    ...     first = m.cash.sum("bond").isel(auction=0)
    ...     return -(first * m.probability).sum("scenario")
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> round(dp.STOCHASTIC.add(front_loaded).solve(scenarios).attrs["objective"])
    -4000
    """
    return _declare_rule("objective", function)


def cost_measure(function: Function) -> Rule:
    """Declare a measure of cost: what each unit of cash costs, by auction, scenario and bond.

    The function takes the scenario set, and not `m`. It returns a `DataArray` on any of auction,
    scenario and bond, which becomes the array `unit_cost`. That must be finite for every bond that
    may be sold.

    Parameters
    ----------
    function
        The function below the decorator. Its name is the measure's name.

    Returns
    -------
    Rule
        The measure. Pass it as the option `cost`, or on the command line name it with `--cost`.

    Examples
    --------
    Count only the coupons that fall on the next ten years' budgets.

    >>> import debtplan as dp
    >>> @dp.cost_measure
    ... def first_decade(scenarios):
    ...     return 100 * scenarios.coupon * scenarios.years.clip(0, 10) / scenarios.price
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> plan = dp.STOCHASTIC.solve(scenarios, cost=first_decade)
    >>> round(plan.unit_cost.sel(bond="SIM2037").isel(auction=0, scenario=1).item(), 2)
    0.31
    """
    return _declare_rule("cost measure", function)


AnyRule = TypeVar("AnyRule", bound=Rule)


def shadowable(*rules: AnyRule) -> tuple[AnyRule, ...]:
    """Return these built-in rules, marked so that a user's rule or column may take their names.

    A built-in rule that a release adds must be marked, since users may already have its name.
    """
    return tuple(replace(rule, shadowable=True) for rule in rules)


def _declare_rule(kind: Kind, function: Function) -> Rule:
    """Make a function into a rule of this kind, with its source text if that can be found."""
    if not inspect.isfunction(function):
        raise InputError(f"Only a function can be a {kind}. Put the decorator above a `def`.")
    try:
        source = textwrap.dedent(inspect.getsource(function))
    except OSError:  # typed at a prompt
        source = ""
    # A trailing underscore lets a rule have the name of a Python keyword, as `yield_` does.
    return Rule(function.__name__.removesuffix("_"), kind, function, source)


@dataclass(frozen=True, repr=False)
class RuleSet:
    """An immutable, ordered set of rules, and the base class of every model.

    `add`, `replace` and `drop` return new sets. Looping gives the rules, `name in model` tests for
    one by name, and printing gives a table of the objective, the constraints and the user's rules.

    Attributes
    ----------
    rules
        The rules, in order. The constraints add their rows to the model in this order.

    Examples
    --------
    >>> import debtplan as dp
    >>> "max_uses" in dp.STOCHASTIC
    True
    """

    rules: tuple[Rule, ...]

    def __iter__(self) -> Iterator[Rule]:
        return iter(self.rules)

    def __contains__(self, name: object) -> bool:
        return any(rule.name == name for rule in self.rules)

    def holds(self, rule: Rule) -> bool:
        """Tell whether the set has this very rule, under any name, and not merely a namesake."""
        return any(each.function is rule.function for each in self.rules)

    @property
    def names(self) -> list[str]:
        """The names of all the rules, in order."""
        return [rule.name for rule in self]

    def _table(self) -> list[tuple[str, str, str]]:
        """Return the headings and rows to print, without built-in variables and expressions."""
        table = [("Rule", "Kind", "Meaning")]
        for rule in self:
            if not rule.built_in or rule.kind in ("objective", "constraint"):
                table.append((rule.name, rule.kind, rule.description))
        return table

    def __repr__(self) -> str:
        table = self._table()
        width = max(len(name) for name, _, _ in table)
        return "\n".join(f"{name:{width}}  {kind:12}{meaning}" for name, kind, meaning in table)

    def _repr_html_(self) -> str:
        return format_html_table(*self._table())

    def of_kind(self, *kinds: Kind) -> list[Rule]:
        """Return the rules that are of any of these kinds, in order."""
        return [rule for rule in self.rules if rule.kind in kinds]

    def add(self, *rules: Rule) -> Self:
        """Return a new model that has these rules too.

        An objective takes the place of the one before. If a rule of yours has the name of a
        built-in rule that is not the paper's, such as `rest`, both are kept, and the built-in one
        is renamed `built_in_rest`.

        Parameters
        ----------
        *rules
            Functions that `constraint`, `variable`, `expression`, `objective` or `cost_measure`
            has made into rules.

        Returns
        -------
        Model
            A model of the same type. This one is unchanged.

        Raises
        ------
        InputError
            If an argument is not a rule, or if the model already has a rule of its name. To put
            yours in that one's place, use `replace`.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def modest_auctions(m):
        ...     return m.cash.sum("bond") <= 2500
        >>> model = dp.STOCHASTIC.add(modest_auctions)
        >>> "modest_auctions" in model, "modest_auctions" in dp.STOCHASTIC
        (True, False)
        """
        kept = list(self.rules)
        for rule in rules:
            _require_rule(rule)
            if not rule.built_in:
                kept = _shadow(kept, taken={rule.name})
            if rule.kind == "objective":
                kept = [each for each in kept if each.kind != "objective"]
            if any(each.name == rule.name for each in kept):
                raise InputError(
                    f"The model already has a rule {rule.name!r}. Rename yours, or use .replace()."
                )
            kept.append(rule)
        return replace(self, rules=tuple(kept))

    def shadowed_by(self, names: Collection[str]) -> Self:
        """Return the set with any shadowable variable or expression of these names renamed.

        `names` are those of the data, which such a rule would otherwise hide in `m`.
        """
        member_names = {rule.name for rule in self.of_kind("variable", "expression")}
        return replace(self, rules=tuple(_shadow(self.rules, taken=member_names & set(names))))

    def replace(self, *rules: Rule) -> Self:
        """Return a new model with each of these rules in place of the one of the same name.

        Parameters
        ----------
        *rules
            The new rules. Each keeps the old one's place in the order.

        Returns
        -------
        Model
            A model of the same type. This one is unchanged.

        Raises
        ------
        InputError
            If an argument is not a rule, or if the model has no rule of its name.

        Examples
        --------
        Sell each bond at most once, whatever the case allows.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def max_uses(m):
        ...     return m.selected.sum("auction") <= 1
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.replace(max_uses).solve(scenarios)).bond.is_unique
        True
        """
        replacements = {_require_rule(rule).name: rule for rule in rules}
        self._require(*replacements)
        return replace(self, rules=tuple(replacements.get(rule.name, rule) for rule in self.rules))

    def drop(self, *names: str) -> Self:
        """Return a new model without the rules of these names.

        Parameters
        ----------
        *names
            The names of the rules, as printing the model shows them.

        Returns
        -------
        Model
            A model of the same type. This one is unchanged.

        Raises
        ------
        InputError
            If the model has no rule of one of the names.

        Examples
        --------
        >>> import debtplan as dp
        >>> "max_uses" in dp.STOCHASTIC.drop("max_uses")
        False
        """
        self._require(*names)
        return replace(self, rules=tuple(rule for rule in self.rules if rule.name not in names))

    def _require(self, *names: str) -> None:
        """Raise `InputError`, which suggests a constraint, for any name that no rule has."""
        for name in names:
            if name not in self:
                constraints = [rule.name for rule in self.of_kind("constraint")]
                suggestion = suggest_alternatives(str(name), constraints)
                raise InputError(f"The model has no rule {name!r}. {suggestion}")


def _shadow(rules: Iterable[Rule], taken: set[str]) -> list[Rule]:
    """Return the rules, with a prefix on the name of each shadowable one whose name is taken."""
    renamed = []
    for rule in rules:
        if rule.shadowable and rule.name in taken:
            rule = replace(rule, name=SHADOWED_PREFIX + rule.name)
        renamed.append(rule)
    return renamed


def _require_rule(rule: object) -> Rule:
    """Return a rule as it is, and refuse anything else, such as a function with no decorator."""
    if not isinstance(rule, Rule):
        name = getattr(rule, "__name__", rule)
        raise InputError(f"{name!r} is not a rule. Put @debtplan.constraint above its definition.")
    return rule

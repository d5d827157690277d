"""`m`, the argument of every rule, which holds the data and the decisions by name.

Data are xarray arrays, and decisions are linopy expressions. A variable or expression is made by
running its rule, the first time that anything reads it.

Every name without a leading underscore belongs to the user, so `Namespace` has almost no public
methods. The trace reaches into it through private members and this module's functions.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.advice import QUADRATIC
from debtplan.dsl.carried_decisions import Carried, resolve_past_values
from debtplan.dsl.context import NEUTRAL_ARRAY, Context
from debtplan.dsl.data import RuleDataArray
from debtplan.dsl.dimensions import Dimension, resolve_dimensions
from debtplan.dsl.expressions import Comparison, Expression
from debtplan.dsl.leaves import expand_to_scenarios
from debtplan.dsl.ratios import Ratio
from debtplan.dsl.registry import Registry
from debtplan.dsl.rules import Rule, RuleSet
from debtplan.dsl.variables import Data, Specification, declare_variable
from debtplan.errors import InputError, suggest_alternatives


class UnknownName(InputError, AttributeError):
    """A rule has read a name that `m` lacks. It is an `AttributeError`, so that `hasattr` works."""


@dataclass(frozen=True, eq=False)
class VariableDeclaration:
    """A variable that a user's rule has declared: the expression that it got, and its columns."""

    rule: Rule
    expression: Expression
    columns: np.ndarray


class Namespace:
    """Every array of the data, and every declared variable and expression, by name.

    `m.cash` and `m["cash"]` are the same, and `dir(m)` lists every name. The constructor's
    arguments are those of `Trace`, which creates it.
    """

    def __init__(
        self,
        data: xr.Dataset,
        rules: RuleSet,
        registry: Registry,
        given: Mapping[str, xr.DataArray],
        extras: Mapping[str, object],
        aliases: Mapping[str, str],
        problem: object,
        carried: Carried,
    ) -> None:
        """Index the members by name, and refuse a rule that would hide one. No rule runs yet."""
        self._arrays = data
        self._rules = rules
        self._given = given
        self._problem = problem
        self._carried = carried
        self._context = Context(registry, look_up=self.__getitem__, may_be_empty=self._may_be_empty)
        self._rules_by_name = {rule.name: rule for rule in rules.of_kind("variable", "expression")}

        # A user may have taken the name of a built-in array or expression, which is then shadowed
        # and goes under another name. Built-in rules still ask for it by its first name.
        self._aliases = dict(aliases)
        for name, rule in self._rules_by_name.items():
            if rule.shadowable:
                self._aliases[rule.function.__name__] = name

        # The members that have been read: as they were made, and on every scenario for users.
        self._values = {name: _wrap_data(value) for name, value in extras.items()}
        self._expanded_values: dict[str, object] = {}
        # What the rules have declared and defined, for the trace to collect.
        self._user_declarations: list[VariableDeclaration] = []
        self._definitions: list[tuple[Rule, Comparison]] = []

        for name, rule in self._rules_by_name.items():
            hides_data = name in data and not rule.built_in
            if hides_data or hasattr(Namespace, name) or name in extras:
                raise rule.mistake(f"m.{name} already exists. Give this one another name.")

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401 (users name what they like)
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, name: str) -> Any:  # noqa: ANN401
        """Return a member by name, and record that the running rule has read it.

        A built-in rule gets the built-in member even if a user has shadowed it, and gets it on the
        leaves of the tree if it was made on them. Anyone else gets it on every scenario.
        """
        context = self._context
        is_for_built_in = bool(context.running) and context.running_rule.built_in
        if is_for_built_in:
            name = self._aliases.get(name, name)
        value = resolve_member(self, name)

        if context.running:
            context.read_so_far.add(name)
            # Reading one of the user's expressions counts as reading all that it has read.
            if name in self._rules_by_name and not self._rules_by_name[name].built_in:
                context.read_so_far.update(context.names_read[name])

        if is_for_built_in:
            return value
        if name not in self._expanded_values:
            self._expanded_values[name] = _expand_member(value)
        return self._expanded_values[name]

    def __dir__(self) -> list[str]:
        methods = (name for name in vars(Namespace) if not name.startswith("_"))
        arrays = map(str, self._arrays.variables)
        return sorted({*self._rules_by_name, *self._values, *arrays, *methods})

    def binary(self, *dims: Dimension, where: Data = True, past: Data | None = None) -> Expression:
        """Declare a variable that is 0 or 1.

        A variable on both auctions and scenarios exists once for each node of the tree, so it is
        non-anticipative. Dates of your own can stand in place of the auctions.

        Parameters
        ----------
        *dims
            The names of its dimensions, or for one of your own a `pandas.Index` that has a name.
        where
            A mask, outside which it is zero.
        past
            What it was at the times that are past. By default that is what an earlier plan chose.

        Returns
        -------
        Expression
            The variable, on those dimensions.

        Examples
        --------
        Let only one auction raise more than 2,000, by an indicator and a big-M of 2,000.

        >>> import debtplan as dp
        >>> @dp.variable
        ... def large(m):
        ...     return m.binary("auction", "scenario")
        >>> @dp.constraint
        ... def one_large(m):
        ...     return [m.cash.sum("bond") <= 2000 + 2000 * m.large, m.large.sum("auction") <= 1]
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> plan = dp.STOCHASTIC.add(large, one_large).solve(scenarios)
        >>> sorted(dp.calendar(plan).cash)
        [2000.0, 2000.0, 2000.0, 4000.0]
        """
        return self._declare(dims, integer=True, lower=0, upper=1, where=where, past=past)

    def integer(
        self,
        *dims: Dimension,
        lower: Data = 0,
        upper: Data = np.inf,
        where: Data = True,
        past: Data | None = None,
    ) -> Expression:
        """Declare a variable that is a whole number.

        A variable on both auctions and scenarios exists once for each node of the tree, so it is
        non-anticipative. Dates of your own can stand in place of the auctions.

        Parameters
        ----------
        *dims
            The names of its dimensions, or for one of your own a `pandas.Index` that has a name.
        lower, upper
            Its bounds, as numbers or as arrays on any of its dimensions.
        where
            A mask, outside which it is zero.
        past
            What it was at the times that are past. By default that is what an earlier plan chose.

        Returns
        -------
        Expression
            The variable, on those dimensions.

        Examples
        --------
        Make every auction raise a whole number of thousands.

        >>> import debtplan as dp
        >>> @dp.variable
        ... def thousands(m):
        ...     return m.integer("auction", "scenario", upper=4)
        >>> @dp.constraint
        ... def round_sizes(m):
        ...     return m.cash.sum("bond") == 1000 * m.thousands
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> plan = dp.STOCHASTIC.add(thousands, round_sizes).solve(scenarios)
        >>> (dp.calendar(plan).cash % 1000).tolist()
        [0.0, 0.0, 0.0, 0.0]
        """
        return self._declare(dims, integer=True, lower=lower, upper=upper, where=where, past=past)

    def continuous(
        self,
        *dims: Dimension,
        lower: Data = -np.inf,
        upper: Data = np.inf,
        where: Data = True,
        past: Data | None = None,
    ) -> Expression:
        """Declare a continuous variable, which by default has no bounds.

        A variable on both auctions and scenarios exists once for each node of the tree, so it is
        non-anticipative. Dates of your own can stand in place of the auctions.

        Parameters
        ----------
        *dims
            The names of its dimensions, or for one of your own a `pandas.Index` that has a name.
        lower, upper
            Its bounds, as numbers or as arrays on any of its dimensions.
        where
            A mask, outside which it is zero.
        past
            What it was at the times that are past. By default that is what an earlier plan chose.

        Returns
        -------
        Expression
            The variable, on those dimensions.

        Examples
        --------
        Give every auction one common size, which is decided before any scenario is known.

        >>> import debtplan as dp
        >>> @dp.variable
        ... def common_size(m):
        ...     return m.continuous(lower=0)
        >>> @dp.constraint
        ... def same_size(m):
        ...     return m.cash.sum("bond") == m.common_size
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> plan = dp.STOCHASTIC.add(common_size, same_size).solve(scenarios)
        >>> dp.calendar(plan).cash.tolist()
        [2500.0, 2500.0, 2500.0, 2500.0]
        """
        return self._declare(dims, integer=False, lower=lower, upper=upper, where=where, past=past)

    def define(self, *comparisons: Comparison) -> None:
        """Add rows that tie auxiliary variables to the decisions, from inside an expression.

        They are enforced as a constraint's rows are, but are never reported as a breach.

        Parameters
        ----------
        *comparisons
            The comparisons that define the variables.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.expression
        ... def largest(m):
        ...     ceiling = m.continuous("scenario")
        ...     m.define(ceiling >= m.cash.sum("bond"))
        ...     return ceiling
        >>> @dp.constraint
        ... def modest(m):
        ...     return m.largest <= 2500
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(largest, modest).solve(scenarios)).cash.tolist()
        [2500.0, 2500.0, 2500.0, 2500.0]
        """
        for comparison in comparisons:
            self._definitions.append((self._context.running_rule, comparison))

    def positive_part(
        self, value: Expression, bound: Data = np.inf, where: Data = True
    ) -> Expression:
        """Return max(value, 0), in a form that may be limited from either side.

        `value.clip(min=0)` may only be limited from above or minimised. This is the same when it is
        used in that way. Used the other way, it is kept exact by a binary variable and big-M rows.

        Parameters
        ----------
        value
            An expression of decisions.
        bound
            A bound on the absolute size of `value`, to serve as the big-M. It is used only if the
            rules leave the value unbounded, and then with a warning.
        where
            A mask, outside which the result is zero.

        Returns
        -------
        Expression
            The positive part, on the dimensions of `value` and `where`.

        Examples
        --------
        Ask for at least 1,000 in all above 3,000 an auction, which is not a convex limit.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def some_large(m):
        ...     return m.positive_part(m.cash.sum("bond") - 3000).sum("auction") >= 1000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> cash = dp.calendar(dp.STOCHASTIC.add(some_large).solve(scenarios)).cash
        >>> float((cash - 3000).clip(lower=0).sum())
        1000.0
        """
        masked = value if where is True else value * where
        return masked._derive_variable([], "positive part", bound=float(np.max(bound)))

    def _may_be_empty(self, read: set[str]) -> bool:
        """Tell whether a rule that has read these names may well have a mask that matches nothing.

        A model's own subclass adds the cases that are peculiar to it.
        """
        return NEUTRAL_ARRAY in read

    def _declare(
        self,
        dims: tuple[Dimension, ...],
        *,
        integer: bool,
        lower: Data,
        upper: Data,
        where: Data,
        past: Data | None,
    ) -> Expression:
        """Add a variable for the running rule, fixed wherever its values are given or are past."""
        rule = self._context.running_rule
        registry = self._context.registry
        indexes = resolve_dimensions(dims, known=registry.indexes, taken=dir(self))

        is_given = rule.name in self._given
        if is_given:
            known: Data = self._given[rule.name]
        else:
            known = resolve_past_values(rule.name, indexes, registry.tree, past, self._carried)

        # A variable with a past is a decision. But when a plan is being checked, only what the plan
        # gives is one: any other variable may take whatever value suits the plan.
        is_checking = bool(self._given)
        has_past = past is not None or rule.name in self._carried.values
        specification = Specification(
            indexes=indexes,
            integer=integer,
            lower=lower,
            upper=upper,
            where=where,
            known=known,
            decision=is_given if is_checking else has_past,
            is_stated=past is not None and not rule.built_in and not is_given,
        )

        first_column = registry.column_count
        variable = Expression(declare_variable(registry, rule.name, specification), registry.model)
        if rule.built_in:
            return variable
        variable = expand_to_scenarios(variable)
        columns = np.arange(first_column, registry.column_count)
        self._user_declarations.append(VariableDeclaration(rule, variable, columns))
        return variable

    def _run(self, rule: Rule) -> object:
        """Run a rule on this namespace, and return its result. Any failure names the rule."""
        if rule in self._context.running:
            raise rule.mistake("it is defined in terms of itself. Break the circle.")
        self._context.running.append(rule)
        try:
            with rule.blamed():
                result = rule(self)
                if isinstance(result, Iterator):
                    result = list(result)  # a generator's code runs only as it is read
        finally:
            self._context.running.pop()
        if result is None:
            raise rule.mistake("it returns nothing. End it with `return` and its expression.")
        if isinstance(result, linopy.QuadraticExpression):
            raise rule.mistake(QUADRATIC)
        return result


def resolve_member(m: Namespace, name: str) -> object:
    """Return a member of `m` just as it was made, running its rule if this is the first time.

    Unlike `m[name]`, this follows no alias and records no reading, and a built-in expression may be
    on the leaves of the tree.
    """
    if name not in m._values:
        if name in m._rules_by_name:
            m._values[name] = _wrap_data(m._run(m._rules_by_name[name]))
        elif name in m._arrays.variables:
            m._values[name] = _wrap_data(m._arrays[name])
        else:
            raise UnknownName(f"m has no {name!r}. {suggest_alternatives(name, dir(m))}")
    return m._values[name]


def get_problem(m: Namespace) -> object:
    """Return the problem that `m`'s data came from, just as it was passed to the trace."""
    return m._problem


def _expand_member(value: object) -> object:
    """Return an expression or a ratio on every scenario, and anything else as it is."""
    if isinstance(value, Ratio):
        return value.on_every_scenario()
    if isinstance(value, Expression):
        return expand_to_scenarios(value)
    return value


def _wrap_data(value: object) -> object:
    """Return a DataArray as the subclass that rules see, and anything else as it is."""
    return RuleDataArray(value) if isinstance(value, xr.DataArray) else value

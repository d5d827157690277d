"""`m`: what a rule sees. Data are xarray arrays, and decisions are linopy expressions."""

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
    """Also an AttributeError, so that `hasattr(m, name)` works."""


@dataclass(frozen=True, eq=False)
class VariableDeclaration:
    """A variable that a user's rule has declared."""

    rule: Rule
    expression: Expression
    columns: np.ndarray


class Namespace:
    """Every array of the data, and every declared variable and expression, by name."""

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
        """`aliases` say where built-in rules find the arrays whose names users may have taken."""
        self._problem = problem
        self._carried = carried
        self._user_declarations: list[VariableDeclaration] = []
        self._arrays, self._rules, self._given = data, rules, given
        self._context = Context(registry, self.__getitem__, self._may_be_empty)
        self._rules_by_name = {rule.name: rule for rule in rules.of_kind("variable", "expression")}
        self._aliases = {
            **aliases,
            **{
                r.function.__name__: name for name, r in self._rules_by_name.items() if r.shadowable
            },
        }
        self._values = {name: _wrap_data(value) for name, value in extras.items()}
        self._expanded_values: dict[str, object] = {}
        self._definitions: list[tuple[Rule, Comparison]] = []
        for name, rule in self._rules_by_name.items():
            if (name in data and not rule.built_in) or hasattr(Namespace, name) or name in extras:
                raise rule.mistake(f"m.{name} already exists. Give this one another name.")

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401 (users name what they like)
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, name: str) -> Any:  # noqa: ANN401
        running = self._context.running
        is_for_built_in = bool(running) and running[-1].built_in
        if is_for_built_in:
            name = self._aliases.get(name, name)
        value = resolve_member(self, name)
        if running:
            own = name in self._rules_by_name and not self._rules_by_name[name].built_in
            self._context.read_so_far.update([name], self._context.names_read[name] if own else ())
        if is_for_built_in:
            return value
        if name not in self._expanded_values:
            self._expanded_values[name] = _expand_member(value)
        return self._expanded_values[name]

    def __dir__(self) -> list[str]:
        methods = (name for name in vars(Namespace) if not name.startswith("_"))
        return sorted(
            {*self._rules_by_name, *self._values, *map(str, self._arrays.variables), *methods}
        )

    def binary(self, *dims: Dimension, where: Data = True, past: Data | None = None) -> Expression:
        """Declare a variable that is 0 or 1. It is otherwise like `integer`."""
        return self._declare(dims, True, 0, 1, where, past)

    def integer(
        self,
        *dims: Dimension,
        lower: Data = 0,
        upper: Data = np.inf,
        where: Data = True,
        past: Data | None = None,
    ) -> Expression:
        """Declare a variable that is a whole number.

        A variable on both auctions and scenarios exists once a node, so it cannot see the future.
        Dates of your own can stand in place of the auctions.

        Parameters
        ----------
        *dims
            The names of its dimensions, or for one of your own a `pandas.Index` that has a name.
        lower, upper
            Its bounds.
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
        >>> import debtplan as dp
        >>> @dp.variable
        ... def tap_lots(m):
        ...     return m.integer("auction", "scenario", upper=4, where=m.bucket == "long")
        """
        return self._declare(dims, True, lower, upper, where, past)

    def continuous(
        self,
        *dims: Dimension,
        lower: Data = -np.inf,
        upper: Data = np.inf,
        where: Data = True,
        past: Data | None = None,
    ) -> Expression:
        """Declare a variable that is a real number. It is otherwise like `integer`."""
        return self._declare(dims, False, lower, upper, where, past)

    def define(self, *comparisons: Comparison) -> None:
        """Tie helper variables to the decisions. Unlike a rule, this is never called a breach."""
        self._definitions += [(self._context.running[-1], comparison) for comparison in comparisons]

    def positive_part(
        self, value: Expression, bound: Data = np.inf, where: Data = True
    ) -> Expression:
        """Exactly max(value, 0), on either side of a limit.

        `bound` is used only if the rules leave the value's range open, and then with a warning.
        """
        masked = value if where is True else value * where
        return masked._derive_variable([], "positive part", bound=float(np.max(bound)))

    def _may_be_empty(self, read: set[str]) -> bool:
        """Whether a mask that matches nothing is to be expected of a rule that has read these."""
        return NEUTRAL_ARRAY in read

    def _declare(
        self,
        dims: tuple[Dimension, ...],
        integer: bool,
        lower: Data,
        upper: Data,
        where: Data,
        past: Data | None,
    ) -> Expression:
        rule, registry = self._context.running[-1], self._context.registry
        indexes = resolve_dimensions(dims, registry.indexes, dir(self))
        if is_given := rule.name in self._given:
            known: Data = self._given[rule.name]
        else:
            known = resolve_past_values(rule.name, indexes, registry.tree, past, self._carried)
        # When a plan is checked, whatever it does not give may take the value that suits it.
        has_past = past is not None or rule.name in self._carried.values
        decision = is_given or (has_past and not self._given)
        is_stated = past is not None and not (rule.built_in or is_given)
        wanted = Specification(indexes, integer, lower, upper, where, known, decision, is_stated)

        first = registry.column_count
        variable = Expression(declare_variable(registry, rule.name, wanted), registry.model)
        if rule.built_in:
            return variable
        variable = expand_to_scenarios(variable)
        columns = np.arange(first, registry.column_count)
        self._user_declarations.append(VariableDeclaration(rule, variable, columns))
        return variable

    def _run(self, rule: Rule) -> object:
        if rule in self._context.running:
            raise rule.mistake("it is defined in terms of itself. Break the circle.")
        self._context.running.append(rule)
        try:
            with rule.blamed():
                value = rule(self)
                value = list(value) if isinstance(value, Iterator) else value
        finally:
            self._context.running.pop()
        if value is None:
            raise rule.mistake("it returns nothing. End it with `return` and its expression.")
        if isinstance(value, linopy.QuadraticExpression):
            raise rule.mistake(QUADRATIC)
        return value


def resolve_member(m: Namespace, name: str) -> object:
    """Return a member of `m` as its rule gave it, which for a built-in one may be on leaves."""
    if name not in m._values:
        if name in m._rules_by_name:
            m._values[name] = _wrap_data(m._run(m._rules_by_name[name]))
        elif name in m._arrays.variables:
            m._values[name] = _wrap_data(m._arrays[name])
        else:
            raise UnknownName(f"m has no {name!r}. {suggest_alternatives(name, dir(m))}")
    return m._values[name]


def _expand_member(value: object) -> object:
    if isinstance(value, Ratio):
        return value.on_every_scenario()
    return expand_to_scenarios(value) if isinstance(value, Expression) else value


def get_problem(m: Namespace) -> object:
    """Return whatever the model gave as the source of `m`'s data."""
    return m._problem


def _wrap_data(value: object) -> object:
    return RuleDataArray(value) if isinstance(value, xr.DataArray) else value

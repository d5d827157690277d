"""`m`: what a rule sees. Data are xarray arrays, and decisions are linopy expressions."""

from collections.abc import Iterator, Mapping
from typing import Any

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.advice import NOT_LINEAR
from debtplan.dsl.context import NEUTRAL_ARRAY, Context
from debtplan.dsl.data import Known
from debtplan.dsl.expressions import Comparison, Expression, pair
from debtplan.dsl.groups import MEMBER
from debtplan.dsl.rules import Rule, RuleSet
from debtplan.dsl.variables import Data, Ledger
from debtplan.errors import InputError, suggest


class UnknownName(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(m, name)` works."""


class Namespace:
    """Every array of the data, and every declared variable and expression, by name."""

    def __init__(
        self,
        data: xr.Dataset,
        rules: RuleSet,
        ledger: Ledger,
        given: Mapping[str, xr.DataArray],
        extras: Mapping[str, object],
        aliases: Mapping[str, str],
        problem: object,
    ) -> None:
        """`aliases` say where built-in rules find the arrays whose names users may have taken."""
        self._problem = problem
        self._data, self._rules, self._given = data, rules, given
        self._context = Context(ledger, self.__getitem__, self._may_be_empty)
        self._named = {rule.name: rule for rule in rules.of_kind("variable", "expression")}
        self._aliases = {
            **aliases,
            **{r.function.__name__: name for name, r in self._named.items() if r.shadowable},
        }
        self._values = {name: _known(value) for name, value in extras.items()}
        self._definitions: list[tuple[Rule, Comparison]] = []
        for name, rule in self._named.items():
            if (name in data and not rule.built_in) or hasattr(Namespace, name) or name in extras:
                raise rule.mistake(f"m.{name} already exists. Give this one another name.")

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401 (users name what they like)
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, name: str) -> Any:  # noqa: ANN401
        if self._context.running and self._context.running[-1].built_in:
            name = self._aliases.get(name, name)
        if name not in self._values:
            if name in self._named:
                self._values[name] = _known(self._run(self._named[name]))
            elif name in self._data.variables:
                self._values[name] = _known(self._data[name])
            else:
                raise UnknownName(f"m has no {name!r}. {suggest(name, dir(self))}")
        if self._context.running:
            own = name in self._named and not self._named[name].built_in
            self._context.read_so_far.update([name], self._context.read[name] if own else ())
        return self._values[name]

    def __dir__(self) -> list[str]:
        methods = (name for name in vars(Namespace) if not name.startswith("_"))
        return sorted({*self._named, *self._values, *map(str, self._data.variables), *methods})

    def binary(self, *dims: str, where: Data = True, past: Data | None = None) -> Expression:
        """A variable that is 0 or 1."""
        return self._declare(dims, True, 0, 1, where, past)

    def integer(
        self,
        *dims: str,
        lower: Data = 0,
        upper: Data = np.inf,
        where: Data = True,
        past: Data | None = None,
    ) -> Expression:
        """A whole number. It is zero outside `where`, and `past` gives what has already happened.

        A variable on both auctions and scenarios exists once a node, so it cannot see the future.
        """
        return self._declare(dims, True, lower, upper, where, past)

    def continuous(
        self,
        *dims: str,
        lower: Data = -np.inf,
        upper: Data = np.inf,
        where: Data = True,
        past: Data | None = None,
    ) -> Expression:
        """A real number; otherwise like `integer`."""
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
        return pair(masked, 0.0)._largest(MEMBER, "positive part", bound=float(np.max(bound)))

    def _may_be_empty(self, read: set[str]) -> bool:
        """Whether a mask that matches nothing is to be expected of a rule that has read these."""
        return NEUTRAL_ARRAY in read

    def _declare(
        self,
        dims: tuple[str, ...],
        integer: bool,
        lower: Data,
        upper: Data,
        where: Data,
        past: Data | None,
    ) -> Expression:
        name, ledger = self._context.running[-1].name, self._context.ledger
        dims = tuple(np.hstack([(), *dims]).tolist())  # given one by one, or in a list
        known: Data = np.nan
        if given := name in self._given:
            known = self._given[name]
        elif past is not None:
            known = xr.where(xr.DataArray(ledger.tree.past, dims=ledger.tree.stage), past, np.nan)
        # When a plan is checked, whatever it does not give may take the value that suits it.
        decision = given or (past is not None and not self._given)
        terms = ledger.declare(name, dims, integer, lower, upper, where, known, decision, not given)
        return Expression._holding(ledger.model, terms)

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
            raise rule.mistake(NOT_LINEAR)
        return value


def problem_behind(m: Namespace) -> object:
    """Return whatever the model gave as the source of `m`'s data."""
    return m._problem


def _known(value: object) -> object:
    return Known(value) if isinstance(value, xr.DataArray) else value

"""`m`: what a rule sees. Data are xarray arrays, and decisions are linopy expressions."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.rules import NOT_LINEAR, Rule, RuleSet
from debtplan.dsl.variables import Ledger
from debtplan.errors import InputError, suggest

_ONE_AT_A_TIME = threading.RLock()  # the switch is the whole process's


@contextmanager
def strict_arithmetic() -> Iterator[None]:
    """linopy's v1 convention, whatever the process has chosen: NaN and stray labels are errors."""
    with _ONE_AT_A_TIME, linopy.options as options, xr.set_options(arithmetic_join="exact"):
        options(semantics="v1")
        # Python would read `low <= x <= high` as its second half alone, in silence.
        setattr(linopy.ConstraintBase, "__bool__", _refuse_truth_value)  # noqa: B010
        try:
            yield
        finally:
            with suppress(AttributeError):  # gone already, if one model was built inside another
                delattr(linopy.ConstraintBase, "__bool__")


def _refuse_truth_value(comparison: Any) -> bool:
    raise InputError("two comparisons cannot be chained or joined by `and`. Return them in a list.")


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
        extras: Mapping[str, Any],
    ) -> None:
        self._data, self._ledger, self._given = data, ledger, given
        self._named = {rule.name: rule for rule in rules.of_kind("variable", "expression")}
        self._values = dict(extras)
        self._running: list[Rule] = []
        self._definitions: list[tuple[Rule, Any]] = []
        for name, rule in self._named.items():
            if (name in data and not rule.built_in) or hasattr(Namespace, name) or name in extras:
                raise rule.mistake(f"m.{name} already exists. Give this one another name.")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._values:
            if name in self._named:
                self._values[name] = self._run(self._named[name])
            elif name in self._data.variables:
                self._values[name] = self._data[name]
            else:
                raise UnknownName(f"m has no {name!r}. {suggest(name, dir(self))}")
        return self._values[name]

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __dir__(self) -> list[str]:
        methods = (name for name in vars(Namespace) if not name.startswith("_"))
        return sorted({*self._named, *self._values, *map(str, self._data.variables), *methods})

    def binary(self, *dims: str, where: Any = True, past: Any = None) -> Any:
        """A variable that is 0 or 1."""
        return self._declare(dims, True, 0, 1, where, past)

    def integer(
        self, *dims: str, lower: Any = 0, upper: Any = np.inf, where: Any = True, past: Any = None
    ) -> Any:
        """A whole number. It is zero outside `where`, and `past` gives what has already happened.

        A variable on both auctions and scenarios exists once a node, so it cannot see the future.
        """
        return self._declare(dims, True, lower, upper, where, past)

    def continuous(
        self,
        *dims: str,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        where: Any = True,
        past: Any = None,
    ) -> Any:
        """A real number; otherwise like `integer`."""
        return self._declare(dims, False, lower, upper, where, past)

    def define(self, *comparisons: Any) -> None:
        """Tie helper variables to the decisions. Unlike a rule, this is never called a breach."""
        self._definitions += [(self._running[-1], comparison) for comparison in comparisons]

    def positive_part(self, value: Any, bound: Any, where: Any = True) -> Any:
        """Exactly max(value, 0), for a value that lies within ±bound."""
        dims = value.coord_dims
        part = self.continuous(*dims, lower=0, upper=bound, where=where)
        positive = self.binary(*dims, where=where)
        value = value * where
        self.define(part >= value, part <= positive * bound, part <= value - (positive - 1) * bound)
        return part

    def _declare(
        self, dims: tuple[str, ...], integer: bool, lower: Any, upper: Any, where: Any, past: Any
    ) -> Any:
        name, tree = self._running[-1].name, self._ledger.tree
        known: Any = np.nan
        if name in self._given:
            known = self._given[name]
        elif past is not None:
            known = xr.where(xr.DataArray(tree.past, dims=tree.stage), past, np.nan)
        return self._ledger.declare(
            name, dims, integer, lower, upper, where, known, past is not None
        )

    def _run(self, rule: Rule) -> Any:
        if rule in self._running:
            raise rule.mistake("it is defined in terms of itself. Break the circle.")
        self._running.append(rule)
        try:
            with rule.blamed():
                value = rule(self)
        finally:
            self._running.pop()
        if value is None:
            raise rule.mistake("it returns nothing. End it with `return` and its expression.")
        if isinstance(value, linopy.QuadraticExpression):
            raise rule.mistake(NOT_LINEAR)
        return value

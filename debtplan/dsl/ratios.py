"""One sum of decisions over another, which is linear only when compared with data."""

# mypy: disable-error-code="override, misc"

from dataclasses import dataclass
from typing import NoReturn, cast

import numpy as np
import xarray as xr

from debtplan.dsl.context import current_context, warn_of_mistake
from debtplan.dsl.expressions import Comparison, Expression
from debtplan.dsl.leaves import expand_to_scenarios
from debtplan.dsl.sides import Sides
from debtplan.dsl.variables import Data
from debtplan.errors import InputError

_ADVICE = (
    "a ratio of decisions is not linear, and can only be compared with numbers. Otherwise clear "
    "the fraction: part - limit * whole <= 0."
)
_STAND_IN_BOUND = 1e9  # stands in for the bound of a variable that has none


@dataclass(frozen=True, eq=False)
class Ratio:
    """`whole` is never negative, so a limit can be multiplied by it."""

    part: Expression
    whole: Expression
    advice: str  # what to write for any other use
    __array_priority__ = 10_000

    def __le__(self, limit: Data) -> Comparison:
        return self._compare("<=", limit)

    def __ge__(self, limit: Data) -> Comparison:
        return self._compare(">=", limit)

    def __eq__(self, limit: Data) -> Comparison:
        return self._compare("=", limit)

    def _compare(self, sign: str, limit: Data) -> Comparison:
        comparison = (self.part - self.whole * limit).to_constraint(sign, 0)
        comparison.sides = Sides(self.part, limit, self.whole)
        return comparison

    def on_every_scenario(self) -> "Ratio":
        return Ratio(expand_to_scenarios(self.part), expand_to_scenarios(self.whole), self.advice)

    def sel(self, **labels: object) -> "Ratio":
        return self._select("sel", labels)

    def isel(self, **positions: object) -> "Ratio":
        return self._select("isel", positions)

    def sum(self, dim: str) -> "Ratio":
        if not isinstance(dim, str) or dim in self.whole.coord_dims:
            self._refuse()
        return Ratio(self.part.sum(dim), self.whole, self.advice)

    def _select(self, method: str, wanted: dict[str, object]) -> "Ratio":
        shared = {dim: each for dim, each in wanted.items() if dim in self.whole.coord_dims}
        whole = getattr(self.whole, method)(shared) if shared else self.whole
        return Ratio(getattr(self.part, method)(wanted), whole, self.advice)

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(self.advice)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        self._refuse()

    __add__ = __sub__ = __mul__ = __truediv__ = __neg__ = __abs__ = _refuse
    __radd__ = __rsub__ = __rmul__ = __array__ = _refuse


def ratio(
    part: Expression,
    whole: Expression,
    *,
    whole_equals: xr.DataArray | None = None,
    advice: str = _ADVICE,
) -> Expression:
    """Divide one sum of decisions by another, inside a rule.

    The result can be compared with data, which clears the fraction. It is a linear expression, fit
    for any use, if nothing in `whole` is left to decide or if `whole_equals` is given.

    Parameters
    ----------
    part, whole
        The numerator and the denominator. `whole` must never be negative.
    whole_equals
        The value at which other rules hold `whole`, if they do.
    advice
        The message for a use that would not be linear.

    Returns
    -------
    Expression
        The quotient, on the dimensions of both.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def few_long(m):
    ...     return dp.ratio((m.cash * (m.years > 30)).sum("bond"), m.cash.sum("bond")) <= 0.5
    """
    if not (isinstance(part, Expression) and isinstance(whole, Expression)):
        raise InputError("ratio takes two sums of decisions. To divide by data, use `/`.")
    registry = current_context().registry
    columns = registry.columns()
    fixed = np.where(columns.lower == columns.upper, columns.lower, np.nan)
    known = registry.evaluate(whole, fixed)
    at_most = np.minimum(columns.upper, _STAND_IN_BOUND)
    if (registry.evaluate(whole, at_most) < 0).any():
        warn_of_mistake(
            "the denominator of this ratio can be negative, which would reverse its limit."
        )
    if not known.isnull().any():
        return part / known.where(known > 0, 1)
    if whole_equals is not None:
        return part / whole_equals
    return cast(Expression, Ratio(part, whole, advice))

"""One sum of decisions divided by another.

Such a ratio is not linear. A limit on it is, once the fraction is cleared, provided that the
denominator is never negative:

    part / whole ≤ limit   becomes   part − limit × whole ≤ 0.
"""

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
_STAND_IN_BOUND = 1e9  # replaces an infinite upper bound, when the denominator's sign is tested


@dataclass(frozen=True, eq=False)
class Ratio:
    """A ratio whose denominator can vary, so that it can only be selected, summed and compared.

    Attributes
    ----------
    part, whole
        The numerator and the denominator. `whole` must never be negative.
    advice
        The message of the error that any other use raises.
    """

    part: Expression
    whole: Expression
    advice: str
    # So that numpy leaves `array <= ratio` to this class, and does not go through the array itself.
    __array_priority__ = 10_000

    def __le__(self, limit: Data) -> Comparison:
        return self._compare("<=", limit)

    def __ge__(self, limit: Data) -> Comparison:
        return self._compare(">=", limit)

    def __eq__(self, limit: Data) -> Comparison:
        return self._compare("=", limit)

    def _compare(self, sign: str, limit: Data) -> Comparison:
        """Clear the fraction, but keep the ratio as written for a breach to quote."""
        comparison = (self.part - self.whole * limit).to_constraint(sign, 0)
        comparison.sides = Sides(self.part, limit, divisor=self.whole)
        return comparison

    def on_every_scenario(self) -> "Ratio":
        """Return the ratio with the scenarios in place of any leaves of the tree."""
        return Ratio(expand_to_scenarios(self.part), expand_to_scenarios(self.whole), self.advice)

    def sel(self, **labels: object) -> "Ratio":
        """Select by label, as `Expression.sel` does."""
        return self._select("sel", labels)

    def isel(self, **positions: object) -> "Ratio":
        """Select by position, as `Expression.isel` does."""
        return self._select("isel", positions)

    def sum(self, dim: str) -> "Ratio":
        """Sum over one dimension that the denominator lacks, so that the terms share it."""
        if not isinstance(dim, str) or dim in self.whole.coord_dims:
            self._refuse()
        return Ratio(self.part.sum(dim), self.whole, self.advice)

    def _select(self, method: str, indexers: dict[str, object]) -> "Ratio":
        """Apply "sel" or "isel" to the numerator, and to the denominator on its own dimensions."""
        for_whole = {dim: key for dim, key in indexers.items() if dim in self.whole.coord_dims}
        whole = getattr(self.whole, method)(for_whole) if for_whole else self.whole
        part = getattr(self.part, method)(indexers)
        return Ratio(part, whole, self.advice)

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(self.advice)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # Python and numpy probe for such names, and expect this error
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

    The result can be compared with data, which clears the fraction: `ratio(part, whole) <= limit`
    becomes `part - limit * whole <= 0`. A breach is still reported as the ratio itself.

    If nothing in `whole` is left to decide, or if `whole_equals` is given, the denominator is a
    known number. The result is then an ordinary linear expression, which is fit for any use.

    Parameters
    ----------
    part, whole
        The numerator and the denominator. `whole` must never be negative.
    whole_equals
        The value at which other rules hold `whole`, if they do.
    advice
        The error message for a use that would not be linear.

    Returns
    -------
    Expression
        The quotient, on the dimensions of both.

    Raises
    ------
    InputError
        If `part` or `whole` is data. To divide by data, use `/`.

    Examples
    --------
    Raise 40% of the year's cash in 2031, which has only the last of these four auctions.

    >>> import debtplan as dp
    >>> @dp.constraint
    ... def late_share(m):
    ...     raised = m.cash.sum("bond")
    ...     late = raised.sel(date=slice("2031", None))
    ...     return dp.ratio(late.sum("auction"), raised.sum("auction")) == 0.4
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> cash = dp.calendar(dp.STOCHASTIC.add(late_share).solve(scenarios)).cash.tolist()
    >>> cash[-1], sum(cash)
    (4000.0, 10000.0)
    """
    if not (isinstance(part, Expression) and isinstance(whole, Expression)):
        raise InputError("ratio takes two sums of decisions. To divide by data, use `/`.")
    registry = current_context().registry
    columns = registry.columns()

    # With NaN for every free column, the denominator is a number only if all its columns are fixed.
    fixed_values = np.where(columns.lower == columns.upper, columns.lower, np.nan)
    fixed_whole = registry.evaluate(whole, fixed_values)

    # A quick test of the sign, at one point only: every column at its upper bound.
    upper_bounds = np.minimum(columns.upper, _STAND_IN_BOUND)
    if (registry.evaluate(whole, upper_bounds) < 0).any():
        warn_of_mistake(
            "the denominator of this ratio can be negative, which would reverse its limit."
        )

    if not fixed_whole.isnull().any():
        return part / fixed_whole.where(fixed_whole > 0, 1)  # so as never to divide by zero
    if whole_equals is not None:
        return part / whole_equals
    return cast(Expression, Ratio(part, whole, advice))

"""One sum of decisions over another, which is linear only when compared with data."""

# mypy: disable-error-code="override, misc"

from dataclasses import dataclass
from typing import NoReturn

from debtplan.dsl.expressions import Comparison, Expression
from debtplan.dsl.sides import Sides
from debtplan.dsl.variables import Data
from debtplan.errors import InputError


@dataclass(frozen=True, eq=False)
class Ratio:
    """`whole` is never negative, so a limit can be multiplied by it."""

    part: Expression
    whole: Expression
    instead: str  # what to write for any other use
    __array_priority__ = 10_000

    def __le__(self, limit: Data) -> Comparison:
        return self._compared("<=", limit)

    def __ge__(self, limit: Data) -> Comparison:
        return self._compared(">=", limit)

    def __eq__(self, limit: Data) -> Comparison:
        return self._compared("=", limit)

    def _compared(self, sign: str, limit: Data) -> Comparison:
        comparison = (self.part - self.whole * limit).to_constraint(sign, 0)
        comparison.sides = Sides(self.part, limit, self.whole)
        return comparison

    def sel(self, **labels: object) -> "Ratio":
        return self._picked("sel", labels)

    def isel(self, **positions: object) -> "Ratio":
        return self._picked("isel", positions)

    def sum(self, dim: str) -> "Ratio":
        if not isinstance(dim, str) or dim in self.whole.coord_dims:
            self._refuse()
        return Ratio(self.part.sum(dim), self.whole, self.instead)

    def _picked(self, method: str, wanted: dict[str, object]) -> "Ratio":
        shared = {dim: each for dim, each in wanted.items() if dim in self.whole.coord_dims}
        whole = getattr(self.whole, method)(shared) if shared else self.whole
        return Ratio(getattr(self.part, method)(wanted), whole, self.instead)

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(self.instead)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        self._refuse()

    __add__ = __sub__ = __mul__ = __truediv__ = __neg__ = __abs__ = _refuse
    __radd__ = __rsub__ = __rmul__ = __array__ = _refuse

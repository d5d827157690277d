"""What `groupby`, `resample`, `rolling` and `weighted` give: something to sum or average."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.groups import MEMBER, Grouping
from debtplan.errors import InputError

Linear = linopy.LinearExpression
AnyExpression = TypeVar("AnyExpression", bound=Linear)


def mask_unless(value: AnyExpression, mask: xr.DataArray) -> AnyExpression:
    return value if mask.all() else Linear.where(value, mask)


@dataclass(frozen=True, eq=False)
class Weighted(Generic[AnyExpression]):
    value: AnyExpression
    weights: xr.DataArray

    def sum(self, dim: str | Iterable[str] | None = None) -> AnyExpression:
        weighted = self.value * self.weights if self.weights.ndim else self.value
        return cast(AnyExpression, Linear.sum(weighted, dim)) if weighted.coord_dims else self.value

    def mean(self, dim: str | Iterable[str] | None = None) -> AnyExpression:
        total = (self.value.const.notnull() * self.weights).sum(dim)  # type: ignore[arg-type]
        return mask_unless(self.sum(dim) / total.where(total != 0, 1), total != 0)


@dataclass(frozen=True, eq=False)
class Groups(Generic[AnyExpression]):
    _ungrouped: AnyExpression
    _grouping: Grouping
    _members: AnyExpression
    _has_value: xr.DataArray
    _make_linopy_groups: Callable[[], object] | None = None  # linopy's own groups

    def sum(self, dim: Hashable = None, **_: bool | None) -> AnyExpression:
        if isinstance(dim, str | list) and set(np.ravel(dim)) != set(self._grouping.dims):
            raise InputError(f"groups are summed alone. Write .sum().sum({dim!r}).")
        return mask_unless(self._members.sum(MEMBER), self._has_value)

    def mean(self) -> AnyExpression:
        return self._reduce("mean")

    def max(self) -> AnyExpression:
        return self._reduce("max")

    def min(self) -> AnyExpression:
        return self._reduce("min")

    def _reduce(self, how: str) -> AnyExpression:
        return getattr(mask_unless(self._members, self._has_value), how)(MEMBER)

    def roll(self, **shifts: int) -> Linear:
        return self._linopy_groups().roll(**shifts)

    def map(self, func: Callable[..., xr.Dataset], **settings: object) -> Linear:
        return self._linopy_groups().map(func, **settings)  # type: ignore[arg-type]

    def _linopy_groups(self) -> linopy.expressions.LinearExpressionGroupby:
        if self._make_linopy_groups is None:
            raise InputError("only sum, mean, max and min work here.")
        return cast(linopy.expressions.LinearExpressionGroupby, self._make_linopy_groups())

    def __iter__(self) -> Iterator[tuple[Hashable, AnyExpression]]:
        grouping = self._grouping
        if len(grouping.dims) > 1 or len(grouping.indexes) > 1:
            raise InputError("a loop takes groups by one key, on one dimension.")
        for label, members in zip(*grouping.indexes.values(), grouping.members, strict=True):
            if (members >= 0).any():
                yield label, self._ungrouped.isel({grouping.dims[0]: members[members >= 0]})

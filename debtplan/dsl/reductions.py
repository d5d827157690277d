"""What an expression's `groupby`, `resample`, `rolling` and `weighted` return, ready to reduce."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.groups import MEMBER, NO_MEMBER, Grouping
from debtplan.errors import InputError

Linear = linopy.LinearExpression
AnyExpression = TypeVar("AnyExpression", bound=Linear)


def mask_unless(expression: AnyExpression, is_kept: xr.DataArray) -> AnyExpression:
    """Mask an expression wherever `is_kept` is false. If that is nowhere, it is not even copied."""
    return expression if is_kept.all() else Linear.where(expression, is_kept)


@dataclass(frozen=True, eq=False)
class Weighted(Generic[AnyExpression]):
    """An expression with weights, as `Expression.weighted` returns it."""

    value: AnyExpression
    weights: xr.DataArray

    def sum(self, dim: str | Iterable[str] | None = None) -> AnyExpression:
        """Return the sum of weight × value over these dimensions, or by default over all."""
        # `Expression.mean` gives one weight of 1, and multiplying by that would copy the terms.
        is_unweighted = self.weights.ndim == 0 and self.weights == 1
        weighted = self.value if is_unweighted else self.value * self.weights
        if not weighted.coord_dims:
            return cast(AnyExpression, weighted)
        return cast(AnyExpression, Linear.sum(weighted, dim))

    def mean(self, dim: str | Iterable[str] | None = None) -> AnyExpression:
        """Return the weighted mean over these dimensions, or by default over all.

        Masked cells are left out, with their weights. Where no weight is left, the mean is masked.
        """
        weights_in_use = self.value.const.notnull() * self.weights
        total_weight = weights_in_use.sum(dim)  # type: ignore[arg-type]
        has_weight = total_weight != 0
        return mask_unless(self.sum(dim) / total_weight.where(has_weight, 1), has_weight)


@dataclass(frozen=True, eq=False)
class Groups(Generic[AnyExpression]):
    """An expression in groups, as `groupby`, `groupby_bins`, `resample` and `rolling` return it.

    Reduce each group with `sum`, `mean`, `max` or `min`, or loop over (label, group).
    """

    _ungrouped: AnyExpression
    _grouping: Grouping
    _members: AnyExpression  # its cells by group, along the dimension `MEMBER`
    _has_value: xr.DataArray  # false for a group that is empty, or a window that is not full
    _make_linopy_groups: Callable[[], object] | None = None  # only for `groupby`

    def sum(self, dim: Hashable = None, **_: bool | None) -> AnyExpression:
        """Return the sum of each group.

        `dim` may only name the grouped dimensions. xarray's flags, such as `skipna`, are accepted
        and have no effect.
        """
        if isinstance(dim, str | list) and set(np.ravel(dim)) != set(self._grouping.dims):
            raise InputError(
                f"a sum of groups cannot run over another dimension. Write .sum().sum({dim!r})."
            )
        return mask_unless(self._members.sum(MEMBER), self._has_value)

    def mean(self) -> AnyExpression:
        """Return the mean of each group's unmasked cells."""
        return self._reduce("mean")

    def max(self) -> AnyExpression:
        """Return each group's maximum, which can be limited from above or minimised."""
        return self._reduce("max")

    def min(self) -> AnyExpression:
        """Return each group's minimum, which can be limited from below or maximised."""
        return self._reduce("min")

    def _reduce(self, method: str) -> AnyExpression:
        """Apply the expression's method of that name to the members of each group."""
        members = mask_unless(self._members, self._has_value)
        return getattr(members, method)(MEMBER)

    def roll(self, **shifts: int) -> Linear:
        """Roll the cells within each group, as linopy's own groups do."""
        return self._linopy_groups().roll(**shifts)

    def map(self, func: Callable[..., xr.Dataset], **settings: object) -> Linear:
        """Apply a function to the data of each group, as linopy's own groups do."""
        return self._linopy_groups().map(func, **settings)  # type: ignore[arg-type]

    def _linopy_groups(self) -> linopy.expressions.LinearExpressionGroupby:
        if self._make_linopy_groups is None:
            raise InputError("only sum, mean, max and min work here.")
        return cast(linopy.expressions.LinearExpressionGroupby, self._make_linopy_groups())

    def __iter__(self) -> Iterator[tuple[Hashable, AnyExpression]]:
        """Yield each group that is not empty: its label, and its part of the expression."""
        grouping = self._grouping
        if len(grouping.dims) > 1 or len(grouping.indexes) > 1:
            raise InputError(
                "groups can be looped over only if they have one key, on one dimension."
            )
        (dim,) = grouping.dims
        (labels,) = grouping.indexes.values()
        for label, members in zip(labels, grouping.members, strict=True):
            positions = members[members != NO_MEMBER]
            if len(positions):
                yield label, self._ungrouped.isel({dim: positions})

"""`m`'s data: xarray's own arrays, by subclass, which also take dates as text and names as keys."""

# mypy: disable-error-code="override, arg-type, return-value, call-overload, type-var"

import datetime as dt
from collections.abc import Hashable, Mapping
from typing import Self

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl import labels
from debtplan.dsl.context import is_in_user_rule
from debtplan.dsl.ratios import Ratio


class RuleDataArray(xr.DataArray):
    """As text, a date stands for the whole of its day, month, quarter or year."""

    __slots__ = ()

    def _is_written_date(self, other: object) -> bool:
        return self.dtype.kind == "M" and (isinstance(other, str) or type(other) is dt.date)

    def __ge__(self, other: object) -> Self:
        if self._is_written_date(other):
            return self >= labels.period_bounds(other)[0]
        return NotImplemented if _holds_decisions(other) else super().__ge__(other)

    def __le__(self, other: object) -> Self:
        if self._is_written_date(other):
            return self < labels.period_bounds(other)[1]
        return NotImplemented if _holds_decisions(other) else super().__le__(other)

    def __gt__(self, other: object) -> Self:
        if self._is_written_date(other):
            return self >= labels.period_bounds(other)[1]
        return NotImplemented if _holds_decisions(other) else super().__gt__(other)

    def __lt__(self, other: object) -> Self:
        if self._is_written_date(other):
            return self < labels.period_bounds(other)[0]
        return NotImplemented if _holds_decisions(other) else super().__lt__(other)

    def __eq__(self, other: object) -> Self:
        if isinstance(other, str | dt.date | np.datetime64):
            labels.warn_of_unmatched_labels(self, other)
        if self._is_written_date(other):
            return (self >= other) & (self <= other)
        return super().__eq__(other)

    def __ne__(self, other: object) -> Self:
        return NotImplemented if _holds_decisions(other) else ~(self == other)

    def __matmul__(self, other: object) -> Self:
        return NotImplemented if _holds_decisions(other) else super().__matmul__(other)

    def isin(self, test_elements: object) -> Self:
        if self.dtype.kind not in "MOUT":
            return super().isin(test_elements)
        labels.warn_of_unmatched_labels(self, test_elements)
        found = [labels.match_label(self, each) for each in labels.list_labels(test_elements)]
        return self.copy(data=np.any([np.zeros(self.shape, dtype=bool), *found], axis=0))

    def astype(self, dtype: object, **settings: object) -> Self:
        if np.dtype(dtype).kind == "b":
            labels.require_mask(self)
        return super().astype(dtype, **settings)

    def where(self, cond: object, *other: object, **settings: object) -> Self:
        return super().where(
            cond if callable(cond) else labels.require_mask(cond), *other, **settings
        )

    def sel(self, indexers: Mapping[Hashable, object] | None = None, **wanted: object) -> Self:
        if not is_in_user_rule():
            return super().sel(indexers, **wanted)
        settings = {
            key: wanted.pop(key) for key in ("method", "tolerance", "drop") if key in wanted
        }
        array, rest = labels.select_by_keys(self, {**(indexers or {}), **wanted})  # type: ignore[dict-item]
        return xr.DataArray.sel(array, rest, **settings)

    def groupby(self, group: object = None, **settings: object) -> object:
        if isinstance(group, str) and is_in_user_rule():
            group = labels.look_up_key(group, self)
        return super().groupby(group, **settings)

    def resample(self, indexer: Mapping[str, str] | None = None, **settings: object) -> object:
        names = [name for name in indexer or [*settings][:1] if name not in self.coords]
        dated = self.assign_coords({name: labels.look_up_key(name, self) for name in names})
        return xr.DataArray.resample(dated.sortby(names) if names else dated, indexer, **settings)


def _holds_decisions(other: object) -> bool:
    return isinstance(other, linopy.LinearExpression | Ratio)

"""The arrays of data that a rule reads from `m`.

They are xarray's own arrays, by subclass, with the same additions that expressions have: any array
of `m` can be a key to select or group by, and a date can be written as text.
"""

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
    """An array of data in a rule, which differs from a `DataArray` in four ways.

    - A date as text stands for the whole of its day, month, quarter or year. So
      `m.date == "2030-12"` is true throughout December, and `m.date > "2030-12"` from January on.
    - In a user's rule, `sel`, `groupby` and `resample` take the name of any array of `m`.
    - A comparison with an expression of decisions gives a constraint, even with the data on the
      left. The operator returns `NotImplemented`, so that Python calls the expression's.
    - A label that matches nothing gets a warning, and a mask with text or NaN in it is refused.
    """

    __slots__ = ()

    def _is_period(self, other: object) -> bool:
        """Tell whether this array holds dates, and `other` is text or a day, and not an instant."""
        # A datetime is a subclass of date, hence the exact test of the type.
        return labels.holds_dates(self) and (isinstance(other, str) or type(other) is dt.date)

    def __ge__(self, other: object) -> Self:
        if self._is_period(other):
            start, _ = labels.period_bounds(other)
            return self >= start
        return NotImplemented if _holds_decisions(other) else super().__ge__(other)

    def __le__(self, other: object) -> Self:
        if self._is_period(other):
            _, next_start = labels.period_bounds(other)
            return self < next_start
        return NotImplemented if _holds_decisions(other) else super().__le__(other)

    def __gt__(self, other: object) -> Self:
        if self._is_period(other):
            _, next_start = labels.period_bounds(other)
            return self >= next_start
        return NotImplemented if _holds_decisions(other) else super().__gt__(other)

    def __lt__(self, other: object) -> Self:
        if self._is_period(other):
            start, _ = labels.period_bounds(other)
            return self < start
        return NotImplemented if _holds_decisions(other) else super().__lt__(other)

    def __eq__(self, other: object) -> Self:
        if isinstance(other, str | dt.date | np.datetime64):
            labels.warn_of_unmatched_labels(self, other)
        if self._is_period(other):
            return (self >= other) & (self <= other)
        return super().__eq__(other)

    def __ne__(self, other: object) -> Self:
        return NotImplemented if _holds_decisions(other) else ~(self == other)

    def __matmul__(self, other: object) -> Self:
        return NotImplemented if _holds_decisions(other) else super().__matmul__(other)

    def isin(self, test_elements: object) -> Self:
        """Return a mask of the cells that match any of these labels or periods."""
        holds_dates_or_text = self.dtype.kind in "MOUT"
        if not holds_dates_or_text:
            return super().isin(test_elements)
        labels.warn_of_unmatched_labels(self, test_elements)
        matches = [np.zeros(self.shape, dtype=bool)]  # which is the result if there are no labels
        matches += [labels.match_label(self, label) for label in labels.list_labels(test_elements)]
        return self.copy(data=np.any(matches, axis=0))

    def astype(self, dtype: object, **settings: object) -> Self:
        """Convert as xarray does, but refuse to turn text or NaN into true."""
        if np.dtype(dtype).kind == "b":
            labels.require_mask(self)
        return super().astype(dtype, **settings)

    def where(self, cond: object, *other: object, **settings: object) -> Self:
        """Mask as xarray does, but refuse a condition with text or NaN in it."""
        if not callable(cond):
            labels.require_mask(cond)
        return super().where(cond, *other, **settings)

    def sel(self, indexers: Mapping[Hashable, object] | None = None, **wanted: object) -> Self:
        """Select as xarray does, or by any array of `m`, as in `.sel(bucket="long")`."""
        if not is_in_user_rule():
            return super().sel(indexers, **wanted)
        by_name, settings = labels.split_sel_arguments(indexers, wanted)
        selected, by_dimension = labels.select_by_keys(self, by_name)
        return xr.DataArray.sel(selected, by_dimension, **settings)

    def groupby(self, group: object = None, **settings: object) -> object:
        """Group as xarray does, or by any array of `m`, as in `.groupby("date.month")`."""
        if isinstance(group, str) and is_in_user_rule():
            group = labels.look_up_key(group, self)
        return super().groupby(group, **settings)

    def resample(self, indexer: Mapping[str, str] | None = None, **settings: object) -> object:
        """Resample as xarray does, or by any dates in `m`, as in `.resample(date="QS")`."""
        # Without `indexer`, the first keyword names the dates.
        date_names = list(indexer) if indexer else list(settings)[:1]
        to_attach = [name for name in date_names if name not in self.coords]
        dated = self.assign_coords({name: labels.look_up_key(name, self) for name in to_attach})
        if to_attach:
            dated = dated.sortby(to_attach)  # xarray resamples only dates that are in order
        return xr.DataArray.resample(dated, indexer, **settings)


def _holds_decisions(other: object) -> bool:
    return isinstance(other, linopy.LinearExpression | Ratio)

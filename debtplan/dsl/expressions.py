"""Arrays that hold decisions, and comparisons of them: linopy's own, by subclass.

The arithmetic is linopy's. The subclass adds xarray's spellings and advice on slips: each method
means what it means in xarray, on numbers with NaN wherever an entry is masked.
"""

# linopy types some results as its base class, or as quadratic. Ours are narrower.
# mypy: disable-error-code="override, misc, assignment, arg-type"

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from types import EllipsisType
from typing import TYPE_CHECKING, NoReturn, TypeAlias

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl import advice, diagnostics, groups, labels
from debtplan.dsl.coefficients import NO_VARIABLE
from debtplan.dsl.context import current_context, warn_of_mistake
from debtplan.dsl.derived import Kind, Origin, Reduce, add_derived_variable, largest_member
from debtplan.dsl.groups import MEMBER, Grouping
from debtplan.dsl.leaves import LEAF, expand_to_scenarios, scenario_dim
from debtplan.dsl.reductions import Groups, Weighted, mask_unless
from debtplan.dsl.sides import Operand, Sides, collect_sides, is_aligned
from debtplan.dsl.variables import Data
from debtplan.errors import InputError, suggest_alternatives

Linear = linopy.LinearExpression
Dims: TypeAlias = Hashable | Iterable[Hashable] | EllipsisType | None
Key: TypeAlias = str | xr.DataArray | pd.Series | pd.DataFrame
_MIN_TERMS_TO_DROP_ZEROS = (
    50_000  # in all, below which dropping the zeros of a sum costs more than it saves
)


def _make_refusal(instead: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise InputError(instead)

    return refuse


class Comparison(linopy.Constraint):
    """What `<=`, `>=` or `==` gives when a side holds a decision."""

    sides: Sides | None = None
    # Dimensions that a limit on a maximum was spread over. It holds only if all their rows do.
    joint_dims: tuple[str, ...] = ()
    # Python would read `low <= x <= high` as its second half alone, in silence.
    __bool__ = __array__ = _make_refusal(advice.ONE_COMPARISON)


class Expression(Linear):
    """An array that is linear in the decisions, with xarray's methods."""

    # For a maximum or a minimum: the sign of a limit that can go on its members, and those.
    _extremum_of: tuple[str, "Expression"] | None = None

    # What a later sum should know: see `slips.lost_by_adding`.
    _is_masked_by_where, _dims_with_lost_entries = False, frozenset[str]()

    __bool__ = __iter__ = __float__ = _make_refusal(advice.NO_VALUE)
    if not TYPE_CHECKING:  # or mypy would take `data * decisions` for data
        __array__ = _make_refusal(advice.NO_VALUE)
    __lt__ = __gt__ = __ne__ = _make_refusal(advice.STRICT)
    # linopy has these, but they would act on the columns' numbers and not on their values.
    ffill = bfill = _make_refusal(
        "gaps in decisions cannot be filled forward. Select, then .shift()."
    )

    __pow__ = _make_refusal(advice.QUADRATIC)
    __rpow__ = __rtruediv__ = _make_refusal(advice.NOT_LINEAR)

    # Arithmetic

    def _align_operand(self, other: Operand) -> tuple["Expression", Operand]:
        """Both on the same labels. A selection of decisions narrows whatever it meets."""
        if not isinstance(other, xr.DataArray | Linear):
            return self, other
        mine = self._expand_leaves_for(other.dims)
        if isinstance(other, Expression):
            other = other._expand_leaves_for(mine.dims)
        other = labels.narrow_to(other, mine)
        mine = labels.narrow_to(mine, other) if isinstance(other, Linear) else mine
        return labels.drop_clashing_coords(mine, other), labels.drop_clashing_coords(other, mine)

    def _expand_leaves_for(self, dims: Iterable[Hashable]) -> "Expression":
        """On every scenario if it is to meet them, and otherwise still on any leaves."""
        if LEAF in self.coord_dims and scenario_dim(self.model) in dims:
            return expand_to_scenarios(self)
        return self

    def _align_and_fill_operand(self, other: Operand) -> tuple["Expression", Operand]:
        """Data may be blank wherever the decisions are masked."""
        mine, other = self._align_operand(other)
        if (
            isinstance(other, xr.DataArray)
            and other.dtype.kind == "f"
            and np.isnan(other.values).any()
        ):
            other = xr.where(mine.const.isnull() & other.isnull(), 1.0, other)
        return mine, other

    def _inherit_mask_history(self, *sources: Operand) -> "Expression":
        for source in (each for each in sources if isinstance(each, Expression)):
            self._is_masked_by_where, self._dims_with_lost_entries = (
                self._is_masked_by_where or source._is_masked_by_where,
                self._dims_with_lost_entries | source._dims_with_lost_entries,
            )
        return self

    def __neg__(self) -> "Expression":
        return Linear.__neg__(self)._inherit_mask_history(self)

    def __add__(self, other: Operand) -> "Expression":
        total = _as_expression(Linear.__add__(*self._align_and_fill_operand(other)), self, other)
        if isinstance(other, Linear):
            total._dims_with_lost_entries |= diagnostics.find_dims_lost_by_adding(
                total, [self, other], total._is_masked_by_where
            )
        return total

    def __sub__(self, other: Operand) -> "Expression":
        return self + (-other if isinstance(other, Linear) else _as_array(other) * -1.0)

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __mul__(self, other: Data) -> "Expression":
        if isinstance(other, Linear) and not (self.is_constant or other.is_constant):
            raise InputError(advice.QUADRATIC)
        mine, other = self._align_and_fill_operand(other)
        # linopy would first spread a bare number over the whole grid, which is slower.
        factor = xr.DataArray(other) if isinstance(other, int | float | np.number) else other
        product = Linear.__mul__(mine, factor)
        labels.warn_if_mask_is_empty(other)
        return _as_expression(product, self)

    def __truediv__(self, other: Data) -> "Expression":
        if isinstance(other, int | float | xr.DataArray) and np.all(other):
            return self * (1 / other)
        return _as_expression(Linear.__truediv__(*self._align_and_fill_operand(other)), self)

    def __matmul__(self, other: Data) -> "Expression":
        if isinstance(other, Linear):
            raise InputError(advice.QUADRATIC)
        return _as_expression(Linear.__matmul__(*self._align_operand(other)))

    __radd__, __rmul__, __rmatmul__ = __add__, __mul__, __matmul__

    def dot(self, other: Data, dim: Dims = None) -> "Expression":
        return self @ other if dim is None else (self * other).sum(dim)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Operand) -> object:
        if ufunc in (np.square, np.power):
            raise InputError(advice.QUADRATIC)
        if method != "__call__" or ufunc not in _UFUNCS:
            raise InputError(f"np.{ufunc.__name__} of a decision is not linear. Apply it to data.")
        as_written, reflected = _UFUNCS[ufunc]
        return as_written(*inputs) if inputs[0] is self else reflected(self, inputs[0])

    # Comparisons

    def __le__(self, other: Operand) -> Comparison:
        return self.to_constraint("<=", other)

    def __ge__(self, other: Operand) -> Comparison:
        return self.to_constraint(">=", other)

    def __eq__(self, other: Operand) -> Comparison:
        return self.to_constraint("=", other)

    def to_constraint(self, sign: str, rhs: Operand, join: None = None) -> Comparison:
        left = self
        if (
            self._extremum_of
            and self._extremum_of[0] == sign
            and not isinstance(rhs, list | np.ndarray)
        ):
            members = self._extremum_of[1]  # a limit on the largest is a limit on each
            if not set(getattr(rhs, "dims", ())) & (set(members.coord_dims) - set(self.coord_dims)):
                left = members
        diagnostics.warn_of_crossed_limits(left, rhs)
        sides = (left, rhs)
        if join is not None:
            sides = (left.sub(rhs, join=join), 0.0)
        elif not is_aligned(left, rhs):
            sides = (left - rhs, 0.0)
        data = collect_sides(sides[0], sign.replace("==", "="), sides[1])
        comparison = Comparison(data, self.model, skip_broadcast=True)
        comparison.sides = Sides(left, rhs)
        comparison.joint_dims = tuple(str(d) for d in left.coord_dims if d not in self.coord_dims)
        return comparison

    # Selecting

    def sel(
        self, indexers: Mapping[Hashable, object] | None = None, **wanted: object
    ) -> "Expression":
        settings = {
            key: wanted.pop(key) for key in ("method", "tolerance", "drop") if key in wanted
        }
        chosen, rest = labels.select_by_keys(self, {**(indexers or {}), **wanted})  # type: ignore[dict-item]
        for dim, label in () if settings.get("method") else rest.items():
            labels.require_labels(chosen.coords[dim], label)
        return diagnostics.warn_if_selection_is_empty(Linear.sel(chosen, rest, **settings))

    def isel(self, *indexers: Mapping[Hashable, object], **positions: object) -> "Expression":
        return diagnostics.warn_if_selection_is_empty(super().isel(*indexers, **positions))

    def where(self, cond: Data, other: Operand | None = None, drop: bool = False) -> "Expression":
        if isinstance(cond, Linear | linopy.ConstraintBase):
            raise InputError(advice.ONE_COMPARISON)
        mine, cond = self._align_operand(labels.require_mask(cond))
        labels.warn_if_mask_is_empty(cond)
        if other is None or (isinstance(other, float) and np.isnan(other)):
            masked = Linear.where(
                mine, cond, **{"drop": True} if drop else {}
            )._inherit_mask_history(self)
            masked._is_masked_by_where = True
            return masked
        if isinstance(other, Linear):
            unless = _as_expression(other)._align_operand(np.logical_not(cond))
            return Linear.where(mine, cond, 0) + Linear.where(*unless, 0)
        return Linear.where(mine, cond, mine._align_operand(_as_array(other) * 1.0)[1])

    def shift(
        self, shifts: Mapping[Hashable, int] | None = None, fill_value: float = np.nan, **steps: int
    ) -> "Expression":
        moved = super().shift(shifts or steps)
        return moved._fill_vacated(xr.zeros_like(self.const).shift(shifts or steps), fill_value)

    def reindex(
        self, *indexers: object, fill_value: float = np.nan, **wanted: object
    ) -> "Expression":
        moved = _as_expression(super().reindex(*indexers, **wanted))
        return moved._fill_vacated(
            xr.zeros_like(self.const).reindex(*indexers, **wanted), fill_value
        )

    def _fill_vacated(self, filled: xr.DataArray, value: float) -> "Expression":
        """linopy would write `value` into the columns' numbers too."""
        return self if np.isnan(value) else Linear.where(self, filled.notnull(), float(value))

    def diff(self, dim: str, n: int = 1, *, label: str = "upper") -> "Expression":
        if n > 1:
            warn_of_mistake(
                f"diff(n={n}) differences {n} times, as in xarray. For a lag, use .shift()."
            )
        change, (step, part) = self, (1, slice(1, None)) if label == "upper" else (-1, slice(-1))
        for _ in range(n):
            change = Linear.isel((change - change.shift({dim: step})) * step, {dim: part})
        return change

    def transpose(self, *dims: Hashable) -> "Expression":
        order = self.const.transpose(*dims).dims
        arrays = {name: array.variable.transpose(*order, ...) for name, array in self.data.items()}
        coords = {name: self.coords.variables[name] for name in (*order, *self.coords)}
        return Expression(xr.Dataset(arrays, coords), self.model)

    def astype(self, dtype: object) -> "Expression":
        if np.dtype(dtype).kind != "f":  # type: ignore[call-overload]
            raise InputError("decisions cannot be rounded or made true or false. Use m.selected.")
        return self

    # Reducing

    def _resolve_dims(self, dim: Dims) -> list[str]:
        known = [scenario_dim(self.model) if d == LEAF else str(d) for d in self.coord_dims]
        if dim is None or dim is ...:
            return known
        dims = [str(each) for each in ([dim] if isinstance(dim, str) else dim)]  # type: ignore[union-attr]
        for each in set(dims) - set(known):
            raise InputError(
                f"this array has no dimension {each!r}. {suggest_alternatives(str(each), known)}"
            )
        return dims

    def sum(
        self, dim: Dims = None, drop_zeros: bool = False, *, min_count: int = 0, skipna: bool = True
    ) -> "Expression":
        if not isinstance(drop_zeros, bool):
            raise InputError(f"several dimensions go in a list: .sum([{dim!r}, {drop_zeros!r}]).")
        diagnostics.warn_if_unweighted(self, dims := self._resolve_dims(dim), averaging=False)
        diagnostics.warn_of_lost_entries(self._dims_with_lost_entries & set(dims))
        mine = self._expand_leaves_for(dims)
        total = Linear.sum(mine, dims, drop_zeros=_is_sparse(mine)) if dims else self * 1
        total._dims_with_lost_entries = self._dims_with_lost_entries - set(dims)
        if min_count or skipna is False:
            fewest = min_count or int(np.prod([mine.sizes[each] for each in dims]))
            return mask_unless(total, mine.const.count(dims) >= fewest)
        return total

    def mean(self, dim: Dims = None) -> "Expression":
        diagnostics.warn_if_unweighted(self, dims := self._resolve_dims(dim), averaging=True)
        diagnostics.warn_of_lost_entries(self._dims_with_lost_entries & set(dims))
        return Weighted(self._expand_leaves_for(dims), xr.DataArray(1.0)).mean(dims)

    def weighted(self, weights: xr.DataArray) -> Weighted["Expression"]:
        return Weighted(*self._align_operand(weights))

    def cumsum(self, dim: Dims = None, **_: bool | None) -> "Expression":
        total = self
        for each in self._resolve_dims(dim):
            window = groups.group_by_window(each, self.indexes[each], self.sizes[each])
            total = total._gather_members(window).sum(MEMBER)
        return total

    def max(self, dim: Dims = None) -> "Expression":
        """To limit from above, or minimise."""
        return self._derive_variable(dim, "maximum")._mark_as_extremum("<=", self)

    def min(self, dim: Dims = None) -> "Expression":
        """To limit from below, or maximise."""
        return (-(-self)._derive_variable(dim, "minimum"))._mark_as_extremum(">=", self)

    def any(self, dim: Dims = None) -> "Expression":
        return self._require_binary().max(dim)

    def all(self, dim: Dims = None) -> "Expression":
        return self._require_binary().min(dim)

    def _require_binary(self) -> "Expression":
        registry = current_context().registry
        columns = registry.columns()
        is_whole = columns.integer | columns.past
        is_binary = (is_whole & (columns.lower >= 0) & (columns.upper <= 1)) | (columns.upper == 0)
        held = self.vars.values != NO_VARIABLE
        is_plain = (
            self.nterm == 1
            and is_binary[registry.column_of[self.vars.values[held]]].all()
            and np.isin(self.coeffs.values[held], [0, 1]).all()
            and not self.const.fillna(0).any()
        )
        if not is_plain:
            raise InputError("any() and all() take a 0-or-1 decision itself, such as m.selected.")
        return self

    def __abs__(self) -> "Expression":
        return (self * xr.DataArray([1, -1], dims=MEMBER)).max(MEMBER)

    def clip(self, min: Operand | None = None, max: Operand | None = None) -> "Expression":
        raised = self if min is None else _maximum(self, min)
        return raised if max is None else _minimum(raised, max)

    def _mark_as_extremum(self, sign: str, members: "Expression") -> "Expression":
        self._extremum_of = sign, members
        return self

    def _derive_variable(
        self, dim: Dims, kind: Kind, reduce: Reduce = largest_member, bound: float = np.inf
    ) -> "Expression":
        context, dims = current_context(), self._resolve_dims(dim)
        origin = Origin(context.running[-1], context.line, kind, reduce, bound)
        derived = add_derived_variable(
            context.registry, self._expand_leaves_for(dims), dims, origin
        )
        context.derived.append(derived)
        return _as_expression(derived.variable)

    # Grouping

    def groupby(self, group: Key | list[Key], **settings: object) -> Groups["Expression"]:
        keys = [self._resolve_key(each) for each in _iterate_keys(group)]
        return self._build_groups(
            groups.group_by_keys(keys), lambda: Linear.groupby(self, group, **settings)
        )

    def groupby_bins(self, group: Key, bins: object, **settings: object) -> Groups["Expression"]:
        key = self._resolve_key(group)
        cut = pd.cut(key.values.ravel(), bins, **settings)
        key = key.copy(data=np.asarray(cut, dtype=object).reshape(key.shape))
        return self._build_groups(
            groups.group_by_keys([key.rename(f"{key.name}_bins")], cut.categories)
        )

    def resample(
        self, indexer: Mapping[str, str] | None = None, **settings: object
    ) -> Groups["Expression"]:
        name = next(iter(indexer or settings))
        frequency, dates = indexer[name] if indexer else settings.pop(name), self._resolve_key(name)
        if dates.dtype.kind != "M" or dates.ndim != 1:
            raise InputError(f"{name} holds no dates. Write .resample(date={frequency!r}).")
        return self._build_groups(groups.group_by_period(dates, frequency, settings))

    def rolling(
        self,
        dim: Mapping[str, int] | None = None,
        min_periods: int | None = None,
        center: bool = False,
        **windows: int,
    ) -> Groups["Expression"]:
        (name, width), *more = (dim or windows).items()
        if more or not isinstance(width, int | np.integer) or width < 1:
            raise InputError(
                "a window is a count on one dimension, as in .rolling(auction=3). For one of "
                "days, loop over m.date.values and use .where((m.date >= day) & (m.date < ...))."
            )
        window = groups.group_by_window(
            self._resolve_dims(name)[0], self.indexes[name], width, center
        )
        members = self._gather_members(window)
        filled = members.const.count(MEMBER) >= (min_periods or width)
        if min_periods is None and (~filled & (window.sizes == width)).any():
            warn_of_mistake(
                "a window that holds a masked entry gives no row, as in xarray. To count such "
                "entries as nothing, put .fillna(0) first; to skip them, select with .sel()."
            )
        labels.warn_if_mask_is_empty(filled)
        return Groups(self, window, members, filled)

    def _resolve_key(self, key: Key) -> xr.DataArray:
        return (
            labels.look_up_key(key, self)
            if isinstance(key, str)
            else labels.align_key(xr.DataArray(key), self)
        )

    def _build_groups(
        self, grouping: Grouping, plain: Callable[[], object] | None = None
    ) -> Groups["Expression"]:
        return Groups(self, grouping, self._gather_members(grouping), grouping.sizes > 0, plain)

    def _gather_members(self, grouping: Grouping) -> "Expression":
        diagnostics.warn_of_lost_entries(self._dims_with_lost_entries & set(grouping.dims))
        return grouping.gather(self)


def _as_expression(value: object, *sources: Operand) -> Expression:
    """Return linopy's result as an Expression, which remembers what its sources had lost."""
    if isinstance(value, linopy.QuadraticExpression):
        raise InputError(advice.QUADRATIC)
    if not isinstance(value, Linear):
        return NotImplemented
    ours = value if isinstance(value, Expression) else Expression(value.data, value.model)
    return ours._inherit_mask_history(*sources)


def _is_sparse(value: Expression) -> bool:
    """Whether it has many terms, of which most are zero."""
    return (
        value.size > _MIN_TERMS_TO_DROP_ZEROS
        and int(np.count_nonzero(value.coeffs.values)) < value.size / 2
    )


def _as_array(value: Data) -> Data:
    return np.asarray(value) if isinstance(value, list | tuple) else value


def _iterate_keys(group: Key | list[Key]) -> Iterator[Key]:
    if isinstance(group, pd.DataFrame):
        return (group[name] for name in group)
    return iter(group if isinstance(group, list | tuple) else [group])


def stack_pair(one: Expression, other: Operand) -> Expression:
    """The two as members, side by side."""
    first = xr.DataArray([1.0, 0.0], dims=MEMBER)
    if isinstance(other, Linear):
        return one * first + other * (1 - first)
    return one * first + xr.where(first == 1, 0.0, other)


def _maximum(one: Expression, other: Operand) -> Expression:
    return stack_pair(one, other).max(MEMBER)


def _minimum(one: Expression, other: Operand) -> Expression:
    return stack_pair(one, other).min(MEMBER)


# Each as written, and with the decisions on the right.
_UFUNCS: dict[np.ufunc, tuple[Callable[..., object], Callable[..., object]]] = {
    np.absolute: (abs, abs),
    np.negative: (operator.neg, operator.neg),
    np.maximum: (_maximum, _maximum),
    np.minimum: (_minimum, _minimum),
    np.add: (operator.add, operator.add),
    np.subtract: (operator.sub, Expression.__rsub__),
    np.multiply: (operator.mul, operator.mul),
    np.divide: (operator.truediv, _make_refusal(advice.NOT_LINEAR)),
    np.matmul: (operator.matmul, operator.matmul),
    np.less_equal: (operator.le, operator.ge),
    np.greater_equal: (operator.ge, operator.le),
    np.equal: (operator.eq, operator.eq),
    **dict.fromkeys((np.less, np.greater, np.not_equal), (_make_refusal(advice.STRICT),) * 2),
}

"""Arrays that hold decisions, and comparisons of them.

`Expression` and `Comparison` are subclasses of linopy's own classes, and the arithmetic is
linopy's. The subclasses add three things.

- **xarray's methods.** Each means what it would mean in xarray, applied to the solution's numbers
  with NaN in every cell that is masked.
- **Convex functions**, such as `max` and `abs`. Each returns a derived variable, which `convexity`
  later defines by the epigraph reformulation.
- **Errors and warnings** that say what to write instead, for what is not linear or is probably not
  meant.

The methods call `Linear.sum(x)` and the like to get linopy's behaviour without these additions.
"""

# linopy types some results as its base class, or as quadratic. The results here are narrower.
# mypy: disable-error-code="override, misc, assignment, arg-type"

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from types import EllipsisType
from typing import TYPE_CHECKING, NamedTuple, NoReturn, TypeAlias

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
# With fewer terms than this in all, dropping the zeros from a sum costs more time than it saves.
_MIN_TERMS_TO_DROP_ZEROS = 50_000


def _make_refusal(message: str) -> Callable[..., NoReturn]:
    """Return a method that raises `InputError` with this message, whatever it is called with."""

    def refuse(*_: object, **__: object) -> NoReturn:
        raise InputError(message)

    return refuse


class Comparison(linopy.Constraint):
    """What `<=`, `>=` or `==` gives when either side holds a decision: an array of constraints.

    Return it from a `constraint`, or pass it to `chance` or `m.define`. It is neither true nor
    false, so it cannot be chained, joined with `&` or `|`, or used as a mask. To require several
    comparisons, return them in a list.

    Attributes
    ----------
    sides
        The two sides as they were written, which a breach quotes.
    joint_dims
        A limit on a maximum, such as `x.max("auction") <= 10`, is written as a row for each
        auction. These are the dimensions that it was spread over. The limit holds only if all its
        rows along them do.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def modest_sales(m: dp.Issuance) -> dp.Comparison:
    ...     comparison = m.nominal.sum("bond") <= 3000
    ...     print(type(comparison).__name__, comparison.coord_dims)
    ...     return comparison
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> built = dp.STOCHASTIC.add(modest_sales).build(scenarios)
    Comparison ('auction', 'scenario')
    """

    sides: Sides | None = None
    joint_dims: tuple[str, ...] = ()
    # Otherwise Python would read `low <= x <= high` as its second half alone, in silence.
    __bool__ = __array__ = _make_refusal(advice.ONE_COMPARISON)


class _Extremum(NamedTuple):
    """What a maximum or minimum was taken of, and the sign of a limit that can pass to that.

    `max(x) <= limit` is the same as `x <= limit`, and `min(x) >= limit` as `x >= limit`.
    """

    sign: str
    members: "Expression"


class Expression(Linear):
    """A labelled array that is linear in the decisions, such as `m.cash`.

    It has no values until the model is solved. Add and subtract expressions, multiply and divide
    them by data, and compare them with `<=`, `>=` or `==` to make a `Comparison`. The methods have
    the names and meanings of xarray's. Use them inside a rule, since some work only there.

    `abs(x)`, `np.maximum(x, y)`, `max`, `any` and `clip(min=)` are convex, so they may be limited
    from above or minimised. `np.minimum(x, y)`, `min`, `all` and `clip(max=)` are concave, so they
    may be limited from below or maximised.

    A cell may be *masked*, which is the counterpart of NaN. It is left out of a sum over a
    dimension, it masks whatever it is added to, and it gives no row when it is compared.

    Attributes
    ----------
    coord_dims
        The names of its dimensions.
    coords
        Their labels.
    const
        Each cell's constant term, which is NaN where the cell is masked.

    Examples
    --------
    Keep each auction within 250 of the one before.

    >>> import debtplan as dp
    >>> @dp.constraint
    ... def small_steps(m):
    ...     raised = m.cash.sum("bond")
    ...     return abs(raised.diff("auction")) <= 250
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> cash = dp.calendar(dp.STOCHASTIC.add(small_steps).solve(scenarios)).cash
    >>> bool(cash.diff().abs().max() <= 250)
    True
    """

    # Set only on the direct result of `max` or `min`.
    _extremum_of: _Extremum | None = None

    # The mask history, from which a later sum can warn that an addition has lost some cells. See
    # `diagnostics.find_dims_lost_by_adding`.
    _is_masked_by_where = False
    _dims_with_lost_entries: frozenset[str] = frozenset()

    # What needs a value, or is not linear, is refused with advice.
    __bool__ = __iter__ = __float__ = _make_refusal(advice.NO_VALUE)
    if not TYPE_CHECKING:  # or mypy would take `data * decisions` for data
        __array__ = _make_refusal(advice.NO_VALUE)
    __lt__ = __gt__ = __ne__ = _make_refusal(advice.STRICT)
    __pow__ = _make_refusal(advice.QUADRATIC)
    __rpow__ = __rtruediv__ = _make_refusal(advice.NOT_LINEAR)
    # linopy has these, but they would act on the variables' labels and not on their values.
    ffill = bfill = _make_refusal(
        "gaps in decisions cannot be filled forward. Select, then .shift()."
    )

    # Aligning operands

    def _align_operand(self, other: Operand) -> tuple["Expression", Operand]:
        """Return this expression and another operand, on labels that linopy can combine.

        If either is on the scenarios, any leaves of the other are expanded. A selection of
        decisions narrows the other operand to the same labels. A selection of data narrows nothing,
        since a missing label there is more likely to be a mistake.
        """
        if not isinstance(other, xr.DataArray | Linear):
            return self, other
        left = self._expand_leaves_for(other.dims)
        if isinstance(other, Expression):
            other = other._expand_leaves_for(left.dims)
        other = labels.narrow_to(other, left)
        if isinstance(other, Linear):
            left = labels.narrow_to(left, other)
        return labels.drop_clashing_coords(left, other), labels.drop_clashing_coords(other, left)

    def _expand_leaves_for(self, dims: Iterable[Hashable]) -> "Expression":
        """Return this expression on every scenario if `dims` has them, or else as it is."""
        if LEAF in self.coord_dims and scenario_dim(self.model) in dims:
            return expand_to_scenarios(self)
        return self

    def _align_and_fill_operand(self, other: Operand) -> tuple["Expression", Operand]:
        """Align an operand of arithmetic, and let data have NaN wherever this expression is masked.

        linopy refuses any NaN in data. In a masked cell the number does not matter, so it is set to
        one, which is safe to divide by.
        """
        left, other = self._align_operand(other)
        if isinstance(other, xr.DataArray) and _has_nan(other):
            other = xr.where(left.const.isnull() & other.isnull(), 1.0, other)
        return left, other

    def _inherit_mask_history(self, *sources: Operand) -> "Expression":
        """Take on the mask history of the operands that this was computed from, and return it."""
        for source in sources:
            if isinstance(source, Expression):
                self._is_masked_by_where |= source._is_masked_by_where
                self._dims_with_lost_entries |= source._dims_with_lost_entries
        return self

    # Arithmetic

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
        # Data is multiplied by −1, because a boolean array cannot be negated.
        negated = -other if isinstance(other, Linear) else _as_array(other) * -1.0
        return self + negated

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __mul__(self, other: Data) -> "Expression":
        if isinstance(other, Linear) and not (self.is_constant or other.is_constant):
            raise InputError(advice.QUADRATIC)
        left, other = self._align_and_fill_operand(other)
        # linopy would first spread a bare number over the whole grid, which is slower.
        factor = xr.DataArray(other) if isinstance(other, int | float | np.number) else other
        product = Linear.__mul__(left, factor)
        labels.warn_if_mask_is_empty(other)  # since multiplying is a common way to apply a mask
        return _as_expression(product, self)

    def __truediv__(self, other: Data) -> "Expression":
        if isinstance(other, int | float | xr.DataArray) and np.all(other):  # it has no zeros
            return self * (1 / other)
        return _as_expression(Linear.__truediv__(*self._align_and_fill_operand(other)), self)

    def __matmul__(self, other: Data) -> "Expression":
        if isinstance(other, Linear):
            raise InputError(advice.QUADRATIC)
        return _as_expression(Linear.__matmul__(*self._align_operand(other)))

    # With labelled arrays, the order of the operands does not matter.
    __radd__ = __add__
    __rmul__ = __mul__
    __rmatmul__ = __matmul__

    def dot(self, other: Data, dim: Dims = None) -> "Expression":
        """Multiply by an array of data, and sum the products. `x @ other` is the default case.

        Parameters
        ----------
        other
            The data.
        dim
            The dimensions to sum over. By default they are those that both arrays have.

        Returns
        -------
        Expression
            The sum of the products, on the dimensions that are left.

        Examples
        --------
        Raise 3,000 in 2031, which has only the last of these auctions.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def late_cash(m):
        ...     return m.cash.sum("bond").dot(m.date.dt.year == 2031, "auction") == 3000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(late_cash).solve(scenarios)).cash.tolist()[-1]
        3000.0
        """
        return self @ other if dim is None else (self * other).sum(dim)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Operand) -> object:
        """Apply a numpy function, such as `np.maximum`, or an operator with numpy on its left."""
        if ufunc in (np.square, np.power):
            raise InputError(advice.QUADRATIC)
        if method != "__call__" or ufunc not in _UFUNCS:
            raise InputError(f"np.{ufunc.__name__} of a decision is not linear. Apply it to data.")
        as_written, reflected = _UFUNCS[ufunc]
        if inputs[0] is self:
            return as_written(*inputs)
        return reflected(self, inputs[0])

    # Comparing

    def __le__(self, other: Operand) -> Comparison:
        return self.to_constraint("<=", other)

    def __ge__(self, other: Operand) -> Comparison:
        return self.to_constraint(">=", other)

    def __eq__(self, other: Operand) -> Comparison:
        return self.to_constraint("=", other)

    def to_constraint(self, sign: str, rhs: Operand, join: None = None) -> Comparison:
        """Compare this expression with a limit. The operators `<=`, `>=` and `==` all call this.

        Parameters
        ----------
        sign
            "<=", ">=", or for an equation "=" or "==".
        rhs
            The right-hand side: a number, an array of data or another expression.
        join
            How linopy should align labels that differ, such as "inner". By default a selection of
            decisions narrows the other side, and any other mismatch is an error.

        Returns
        -------
        Comparison
            One constraint for each cell that neither side masks.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def modest_auctions(m):
        ...     return m.cash.sum("bond").to_constraint("<=", 2500)
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(modest_auctions).solve(scenarios)).cash.tolist()
        [2500.0, 2500.0, 2500.0, 2500.0]
        """
        left = self._choose_limited_side(sign, rhs)
        diagnostics.warn_of_crossed_limits(left, rhs)

        # Aligned sides can be put together directly, which is quicker than linopy's subtraction.
        linopy_sign = sign.replace("==", "=")
        if join is not None:
            data = collect_sides(left.sub(rhs, join=join), linopy_sign, 0.0)
        elif is_aligned(left, rhs):
            data = collect_sides(left, linopy_sign, rhs)
        else:
            data = collect_sides(left - rhs, linopy_sign, 0.0)

        comparison = Comparison(data, self.model, skip_broadcast=True)
        comparison.sides = Sides(left, rhs)
        comparison.joint_dims = tuple(
            str(dim) for dim in left.coord_dims if dim not in self.coord_dims
        )
        return comparison

    def _choose_limited_side(self, sign: str, rhs: Operand) -> "Expression":
        """Return what a limit should be put on: this expression, or the members of its maximum.

        An upper limit on a maximum is a limit on each member, which needs no auxiliary variable,
        and lets a breach name the member. The same goes for a lower limit on a minimum. The limit
        must not be on a dimension that was reduced, nor be a bare array with no labels.
        """
        extremum = self._extremum_of
        if extremum is None or extremum.sign != sign or isinstance(rhs, list | np.ndarray):
            return self
        reduced_dims = set(extremum.members.coord_dims) - set(self.coord_dims)
        limit_dims = set(getattr(rhs, "dims", ()))
        return self if limit_dims & reduced_dims else extremum.members

    # Selecting

    def sel(
        self, indexers: Mapping[Hashable, object] | None = None, **wanted: object
    ) -> "Expression":
        """Select cells by label, on a dimension or by any array of `m`.

        `x.sel(bond="SIM2048")` selects on a dimension, as in xarray. `x.sel(bucket="long")` keeps
        the auctions at which `m.bucket` is "long". A date as text stands for its whole day, month,
        quarter or year. Whatever the selection is then combined with is narrowed to match.

        Parameters
        ----------
        indexers
            The selection as a dict, in place of keywords.
        **wanted
            By the name of a dimension or an array: a label, a list of labels or a slice. `method`,
            `tolerance` and `drop` are xarray's settings.

        Returns
        -------
        Expression
            The selected cells. A label that identifies a single cell drops its dimension.

        Raises
        ------
        InputError
            If a label matches nothing.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def may_auction(m):
        ...     return m.cash.sum("bond").sel(date="2030-05") == 3000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(may_auction).solve(scenarios)).cash.tolist()[0]
        3000.0
        """
        by_name, settings = labels.split_sel_arguments(indexers, wanted)
        selected, by_dimension = labels.select_by_keys(self, by_name)
        if not settings.get("method"):  # with a method such as "nearest", a label need not exist
            for dim, label in by_dimension.items():
                labels.require_labels(selected.coords[dim], label)
        selected = Linear.sel(selected, by_dimension, **settings)
        return diagnostics.warn_if_selection_is_empty(selected)

    def isel(self, *indexers: Mapping[Hashable, object], **positions: object) -> "Expression":
        """Select cells by position, as in xarray.

        Parameters
        ----------
        *indexers
            The selection as a dict, in place of keywords.
        **positions
            By the name of a dimension: an integer, a list of integers, a slice or a mask.

        Returns
        -------
        Expression
            The selected cells. A single integer drops its dimension.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def last_auction(m):
        ...     return m.cash.sum("bond").isel(auction=-1) == 2000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(last_auction).solve(scenarios)).cash.tolist()[-1]
        2000.0
        """
        return diagnostics.warn_if_selection_is_empty(super().isel(*indexers, **positions))

    def where(self, cond: Data, other: Operand | None = None, drop: bool = False) -> "Expression":
        """Keep the cells where a condition on data holds, and mask or replace the others.

        After a sum, masking leaves rows out. Before a sum it only leaves terms out, so that a row
        such as 0 ≥ 2000 can remain.

        Parameters
        ----------
        cond
            A boolean array of data. It cannot depend on a decision.
        other
            What the other cells become: a number, data or an expression. By default they are
            masked.
        drop
            Whether to remove the labels at which the condition never holds. It applies only if
            `other` is not given.

        Returns
        -------
        Expression
            The result, on the dimensions of both the expression and the condition.

        Raises
        ------
        InputError
            If the condition holds a decision, text or NaN.

        Examples
        --------
        Keep the auctions small from November on.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def quiet_winter(m):
        ...     return m.cash.sum("bond").where(m.date >= "2030-11") <= 1500
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(quiet_winter).solve(scenarios)).cash.tolist()[2:]
        [1500.0, 1500.0]
        """
        if isinstance(cond, Linear | linopy.ConstraintBase):
            raise InputError(advice.ONE_COMPARISON)
        aligned, cond = self._align_operand(labels.require_mask(cond))
        labels.warn_if_mask_is_empty(cond)

        if other is None or (isinstance(other, float) and np.isnan(other)):
            settings = {"drop": True} if drop else {}
            masked = Linear.where(aligned, cond, **settings)._inherit_mask_history(self)
            masked._is_masked_by_where = True
            return masked
        if isinstance(other, Linear):
            alternative, opposite = _as_expression(other)._align_operand(np.logical_not(cond))
            return Linear.where(aligned, cond, 0) + Linear.where(alternative, opposite, 0)
        _, replacement = aligned._align_operand(_as_array(other) * 1.0)  # as floats
        return Linear.where(aligned, cond, replacement)

    def shift(
        self, shifts: Mapping[Hashable, int] | None = None, fill_value: float = np.nan, **steps: int
    ) -> "Expression":
        """Move the cells along a dimension, to compare each with an earlier or a later one.

        Parameters
        ----------
        shifts
            The steps as a dict, in place of keywords.
        fill_value
            The number for the cells that are vacated. By default they are masked.
        **steps
            By the name of a dimension, how many places to move. With 1, each cell gets the value of
            the one before it.

        Returns
        -------
        Expression
            The shifted cells, on the same labels.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def growing(m):
        ...     raised = m.cash.sum("bond")
        ...     return raised == raised.shift(auction=1) + 500
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(growing).solve(scenarios)).cash.tolist()
        [1750.0, 2250.0, 2750.0, 3250.0]
        """
        steps_by_dim = shifts or steps
        shifted = super().shift(steps_by_dim)
        return shifted._fill_vacated(xr.zeros_like(self.const).shift(steps_by_dim), fill_value)

    def reindex(
        self, *indexers: object, fill_value: float = np.nan, **wanted: object
    ) -> "Expression":
        """Put the expression on other labels, as in xarray.

        Parameters
        ----------
        *indexers
            The new labels as a dict, in place of keywords.
        fill_value
            The number for the cells at labels that are new. By default they are masked.
        **wanted
            By the name of a dimension, its new labels.

        Returns
        -------
        Expression
            The cells on the new labels.

        Examples
        --------
        Cap every auction after the second at 1,500. The first two are compared with their own
        sizes, which leaves them free.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def small_after_two(m):
        ...     raised = m.cash.sum("bond")
        ...     first_two = raised.isel(auction=[0, 1])
        ...     return raised <= first_two.reindex(auction=m.auction.values, fill_value=1500)
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(small_after_two).solve(scenarios)).cash.tolist()[2:]
        [1500.0, 1500.0]
        """
        reindexed = _as_expression(super().reindex(*indexers, **wanted))
        reindexed_zeros = xr.zeros_like(self.const).reindex(*indexers, **wanted)
        return reindexed._fill_vacated(reindexed_zeros, fill_value)

    def _fill_vacated(self, moved_zeros: xr.DataArray, fill_value: float) -> "Expression":
        """Put a constant in the cells that a shift or a reindexing has left empty.

        `moved_zeros` is an array of zeros that was moved in the same way, so it has NaN in exactly
        those cells. linopy's own `fill_value` would be written into the variables' labels too.
        """
        if np.isnan(fill_value):
            return self
        return Linear.where(self, moved_zeros.notnull(), float(fill_value))

    def diff(self, dim: str, n: int = 1, *, label: str = "upper") -> "Expression":
        """Return each cell less the one before it along a dimension.

        Parameters
        ----------
        dim
            The dimension.
        n
            How many times to take differences, as in xarray. It is not a lag: for that, use
            `shift`.
        label
            Which of its two cells labels each difference: "upper" for the later, or "lower".

        Returns
        -------
        Expression
            The differences, with `n` fewer labels on that dimension.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def shrinking(m):
        ...     return m.cash.sum("bond").diff("auction") == -500
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(shrinking).solve(scenarios)).cash.tolist()
        [3250.0, 2750.0, 2250.0, 1750.0]
        """
        if n > 1:
            warn_of_mistake(
                f"diff(n={n}) differences {n} times, as in xarray. For a lag, use .shift()."
            )
        if label == "upper":
            step = 1  # x[t] − x[t − 1], which the first cell lacks
            kept = slice(1, None)
        else:
            step = -1  # −(x[t] − x[t + 1]), which the last cell lacks
            kept = slice(None, -1)
        result = self
        for _ in range(n):
            differences = (result - result.shift({dim: step})) * step
            result = Linear.isel(differences, {dim: kept})
        return result

    def transpose(self, *dims: Hashable) -> "Expression":
        """Reorder the dimensions. Arithmetic goes by name, so this is seldom needed.

        Parameters
        ----------
        *dims
            The new order, in which `...` stands for the rest. By default the order is reversed.

        Returns
        -------
        Expression
            The same cells, with the dimensions in that order.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def modest_sales(m):
        ...     by_bond = m.nominal.transpose("bond", ...)
        ...     print(by_bond.coord_dims)
        ...     return by_bond <= 3000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> built = dp.STOCHASTIC.add(modest_sales).build(scenarios)
        ('bond', 'auction', 'scenario')
        """
        order = self.const.transpose(*dims).dims
        arrays = {name: array.variable.transpose(*order, ...) for name, array in self.data.items()}
        # linopy takes the order of the dimensions from that of the coordinates.
        coords = {name: self.coords.variables[name] for name in (*order, *self.coords)}
        return Expression(xr.Dataset(arrays, coords), self.model)

    def astype(self, dtype: object) -> "Expression":
        """Accept a conversion to floats, which changes nothing, and refuse any other.

        Parameters
        ----------
        dtype
            A floating-point type.

        Returns
        -------
        Expression
            The expression itself.

        Raises
        ------
        InputError
            For any other type, since rounding and testing for truth are not linear.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def sold_once(m):
        ...     return m.selected.astype(float).sum("auction") <= 1
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(sold_once).solve(scenarios)).bond.is_unique
        True
        """
        if np.dtype(dtype).kind != "f":  # type: ignore[call-overload]
            raise InputError("decisions cannot be rounded or made true or false. Use m.selected.")
        return self

    # Linear reductions

    def _resolve_dims(self, dim: Dims) -> list[str]:
        """Return the names of the dimensions to reduce, which for None or `...` is all of them.

        A dimension of leaves goes by the scenarios' name.
        """
        available = [
            scenario_dim(self.model) if name == LEAF else str(name) for name in self.coord_dims
        ]
        if dim is None or dim is ...:
            return available
        requested = [dim] if isinstance(dim, str) else dim
        dims = [str(name) for name in requested]  # type: ignore[union-attr]
        unknown = [name for name in dims if name not in available]
        if unknown:
            suggestion = suggest_alternatives(unknown[0], available)
            raise InputError(f"this array has no dimension {unknown[0]!r}. {suggestion}")
        return dims

    def sum(
        self, dim: Dims = None, drop_zeros: bool = False, *, min_count: int = 0, skipna: bool = True
    ) -> "Expression":
        """Sum over dimensions, leaving out any masked cells.

        A sum over the scenarios that is not weighted by their probabilities gets a warning.

        Parameters
        ----------
        dim
            A dimension, or a list of them. By default it is all of them, the scenarios included.
        drop_zeros
            Accepted because linopy has it, and ignored. Zero terms are dropped when that pays.
        min_count
            Mask any sum that has fewer unmasked cells than this.
        skipna
            If False, mask any sum that has a masked cell.

        Returns
        -------
        Expression
            The sums, on the other dimensions.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def modest_auctions(m):
        ...     return m.cash.sum("bond") <= 2500
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(modest_auctions).solve(scenarios)).cash.tolist()
        [2500.0, 2500.0, 2500.0, 2500.0]
        """
        if not isinstance(drop_zeros, bool):  # as in .sum("auction", "bond")
            raise InputError(f"several dimensions go in a list: .sum([{dim!r}, {drop_zeros!r}]).")
        dims = self._resolve_dims(dim)
        diagnostics.warn_if_unweighted(self, dims, averaging=False)
        diagnostics.warn_of_lost_entries(self._dims_with_lost_entries & set(dims))

        summand = self._expand_leaves_for(dims)
        # A sum over no dimensions is a copy, which multiplying by one makes.
        total = Linear.sum(summand, dims, drop_zeros=_is_sparse(summand)) if dims else self * 1
        total._dims_with_lost_entries = self._dims_with_lost_entries - set(dims)

        if min_count:
            return mask_unless(total, summand.const.count(dims) >= min_count)
        if skipna is False:
            cells_per_sum = int(np.prod([summand.sizes[name] for name in dims]))
            return mask_unless(total, summand.const.count(dims) >= cells_per_sum)
        return total

    def mean(self, dim: Dims = None) -> "Expression":
        """Average over dimensions, with equal weights, leaving out any masked cells.

        For an expected value over the scenarios, use `weighted`.

        Parameters
        ----------
        dim
            A dimension, or a list of them. By default it is all of them.

        Returns
        -------
        Expression
            The means, on the other dimensions. A mean of no cells is masked.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def early_average(m):
        ...     return m.cash.sum("bond").isel(auction=[0, 1]).mean("auction") == 3000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> sum(dp.calendar(dp.STOCHASTIC.add(early_average).solve(scenarios)).cash.tolist()[:2])
        6000.0
        """
        dims = self._resolve_dims(dim)
        diagnostics.warn_if_unweighted(self, dims, averaging=True)
        diagnostics.warn_of_lost_entries(self._dims_with_lost_entries & set(dims))
        equal_weights = xr.DataArray(1.0)
        return Weighted(self._expand_leaves_for(dims), equal_weights).mean(dims)

    def weighted(self, weights: xr.DataArray) -> Weighted["Expression"]:
        """Attach weights, for a weighted `sum` or `mean` such as an expected value.

        Parameters
        ----------
        weights
            An array of data, such as `m.probability`.

        Returns
        -------
        Weighted
            An object whose `sum(dim)` and `mean(dim)` give expressions.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def expected_last_size(m):
        ...     last = m.cash.sum("bond").isel(auction=-1)
        ...     return last.weighted(m.probability).mean("scenario") >= 4000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(expected_last_size).solve(scenarios)).cash.tolist()[-1]
        4000.0
        """
        return Weighted(*self._align_operand(weights))

    def cumsum(self, dim: Dims = None, **_: bool | None) -> "Expression":
        """Return running totals, in which masked cells count as zero.

        xarray's other keywords, such as `skipna`, are accepted and have no effect.

        Parameters
        ----------
        dim
            A dimension, or a list of them. By default it is all of them, one after another.

        Returns
        -------
        Expression
            The running totals, on the same labels.

        Examples
        --------
        Have 7,000 raised by the second auction.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def early_progress(m):
        ...     return m.cash.sum("bond").cumsum("auction").isel(auction=1) == 7000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> cash = dp.calendar(dp.STOCHASTIC.add(early_progress).solve(scenarios)).cash
        >>> cash.cumsum().tolist()[1:]
        [7000.0, 8500.0, 10000.0]
        """
        total = self
        for name in self._resolve_dims(dim):
            # A window as wide as the dimension holds, at each label, all the cells so far.
            so_far = groups.group_by_window(name, self.indexes[name], width=self.sizes[name])
            total = total._gather_members(so_far).sum(MEMBER)
        return total

    # Convex and concave functions

    def max(self, dim: Dims = None) -> "Expression":
        """Return the maximum over dimensions, which may be limited from above or minimised.

        It is an auxiliary variable that is held at or above each cell: the epigraph reformulation.
        Using it the other way is not convex, and is an error when the model is built.

        Parameters
        ----------
        dim
            A dimension, or a list of them. By default it is all of them.

        Returns
        -------
        Expression
            The maxima of the unmasked cells, on the other dimensions.

        Examples
        --------
        Keep the largest auction within 1,000 of the smallest.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def narrow_range(m):
        ...     raised = m.cash.sum("bond")
        ...     return raised.max("auction") - raised.min("auction") <= 1000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> cash = dp.calendar(dp.STOCHASTIC.add(narrow_range).solve(scenarios)).cash
        >>> bool(cash.max() - cash.min() <= 1000)
        True
        """
        return self._derive_variable(dim, "maximum")._mark_as_extremum("<=", self)

    def min(self, dim: Dims = None) -> "Expression":
        """Return the minimum over dimensions, which may be limited from below or maximised.

        It is the negative of the maximum of the negated cells. Using it the other way is not
        convex, and is an error when the model is built.

        Parameters
        ----------
        dim
            A dimension, or a list of them. By default it is all of them.

        Returns
        -------
        Expression
            The minima of the unmasked cells, on the other dimensions.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def no_small_auction(m):
        ...     return m.cash.sum("bond").min("auction") >= 2500
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(no_small_auction).solve(scenarios)).cash.tolist()
        [2500.0, 2500.0, 2500.0, 2500.0]
        """
        minimum = -(-self)._derive_variable(dim, "minimum")
        return minimum._mark_as_extremum(">=", self)

    def any(self, dim: Dims = None) -> "Expression":
        """Return 1 where a binary decision is 1 in any cell along dimensions, and otherwise 0.

        This is its maximum, so it may be limited from above or minimised.

        Parameters
        ----------
        dim
            A dimension, or a list of them. By default it is all of them.

        Returns
        -------
        Expression
            The result, on the other dimensions.

        Raises
        ------
        InputError
            If the expression is not a binary variable itself, or a selection of one.

        Examples
        --------
        >>> import debtplan as dp
        >>> @dp.constraint
        ... def two_bonds(m):
        ...     return m.selected.any("auction").sum("bond") <= 2
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.calendar(dp.STOCHASTIC.add(two_bonds).solve(scenarios)).bond.nunique()
        2
        """
        return self._require_binary().max(dim)

    def all(self, dim: Dims = None) -> "Expression":
        """Return 1 where a binary decision is 1 in every cell along dimensions, and otherwise 0.

        This is its minimum, so it may be limited from below or maximised.

        Parameters
        ----------
        dim
            A dimension, or a list of them. By default it is all of them.

        Returns
        -------
        Expression
            The result, on the other dimensions.

        Raises
        ------
        InputError
            If the expression is not a binary variable itself, or a selection of one.

        Examples
        --------
        Have some bond that is sold at both of the first two auctions.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def reopening(m):
        ...     return m.selected.isel(auction=[0, 1]).all("auction").sum("bond") >= 1
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> bonds = dp.calendar(dp.STOCHASTIC.add(reopening).solve(scenarios)).bond.tolist()
        >>> bonds[0] == bonds[1]
        True
        """
        return self._require_binary().min(dim)

    def _require_binary(self) -> "Expression":
        """Return this expression, but refuse it unless each cell is a binary variable or zero."""
        registry = current_context().registry
        columns = registry.columns()
        is_whole = columns.integer | columns.past  # a past column is not marked as an integer
        is_within_unit_range = (columns.lower >= 0) & (columns.upper <= 1)
        is_binary = (is_whole & is_within_unit_range) | (columns.upper == 0)

        has_variable = self.vars.values != NO_VARIABLE
        is_plain_binary = (
            self.nterm == 1
            and is_binary[registry.column_of[self.vars.values[has_variable]]].all()
            and np.isin(self.coeffs.values[has_variable], [0, 1]).all()
            and not self.const.fillna(0).any()
        )
        if not is_plain_binary:
            raise InputError("any() and all() take a 0-or-1 decision itself, such as m.selected.")
        return self

    def __abs__(self) -> "Expression":
        """Return max(x, −x), which may be limited from above or minimised."""
        both_signs = self * xr.DataArray([1, -1], dims=MEMBER)
        return both_signs.max(MEMBER)

    def clip(self, min: Operand | None = None, max: Operand | None = None) -> "Expression":
        """Raise the cells to a floor, or cut them to a ceiling.

        With `min` alone the result is convex, and may be limited from above or minimised. With
        `max` alone it is concave, and may be limited from below or maximised. With both it is
        neither, and cannot be limited. `m.positive_part(x)` is `x.clip(min=0)` in a form that works
        both ways.

        Parameters
        ----------
        min, max
            The floor and the ceiling. Each is a number, data or an expression.

        Returns
        -------
        Expression
            The clipped cells.

        Examples
        --------
        Allow only 2,000 in the whole year above a size of 2,000 an auction.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def little_excess(m):
        ...     return (m.cash.sum("bond") - 2000).clip(min=0).sum("auction") <= 2000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> cash = dp.calendar(dp.STOCHASTIC.add(little_excess).solve(scenarios)).cash
        >>> float((cash - 2000).clip(lower=0).sum())
        2000.0
        """
        floored = self if min is None else _maximum(self, min)
        return floored if max is None else _minimum(floored, max)

    def _mark_as_extremum(self, sign: str, members: "Expression") -> "Expression":
        """Record that a limit of this sign on the expression is one on `members`, and return it."""
        self._extremum_of = _Extremum(sign, members)
        return self

    def _derive_variable(
        self, dim: Dims, kind: Kind, reduce: Reduce = largest_member, bound: float = np.inf
    ) -> "Expression":
        """Add a derived variable whose members are this expression's cells along `dim`.

        With `dim=[]`, each cell is the single member of its own variable. The other arguments are
        those of `derived.Origin`. The result is the variable, on the remaining dimensions.
        """
        context = current_context()
        dims = self._resolve_dims(dim)
        origin = Origin(context.running_rule, context.line, kind, reduce, bound)
        members = self._expand_leaves_for(dims)
        derived = add_derived_variable(context.registry, members, dims, origin)
        context.derived.append(derived)
        return _as_expression(derived.variable)

    # Grouping

    def groupby(self, group: Key | list[Key], **settings: object) -> Groups["Expression"]:
        """Group the cells that have equal values of a key.

        Parameters
        ----------
        group
            The name of any array of `m`, such as "bucket", or a part of its dates, such as
            "date.month". It may also be an array itself, or a list of several keys. A cell whose
            key is blank is in no group.
        **settings
            Passed to linopy's own `groupby`, which only the groups' `map` and `roll` use.

        Returns
        -------
        Groups
            An object whose `sum()`, `mean()`, `max()` and `min()` give expressions, with one
            dimension for each key. Looping over it gives each label and its group.

        Examples
        --------
        Cap each calendar year. Three of these auctions are in 2030, and the last is in 2031.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def yearly_cap(m):
        ...     return m.cash.sum("bond").groupby("date.year").sum() <= 6000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> sales = dp.calendar(dp.STOCHASTIC.add(yearly_cap).solve(scenarios))
        >>> sales.groupby(sales.date.dt.year).cash.sum().to_dict()
        {2030: 6000.0, 2031: 4000.0}
        """
        keys = [self._resolve_key(key) for key in _iterate_keys(group)]
        return self._build_groups(
            groups.group_by_keys(keys),
            make_linopy_groups=lambda: Linear.groupby(self, group, **settings),
        )

    def groupby_bins(self, group: Key, bins: object, **settings: object) -> Groups["Expression"]:
        """Group the cells by the interval that a numeric key falls in.

        Parameters
        ----------
        group
            The name of any array of `m`, or an array itself. A cell outside every interval is in
            no group.
        bins
            The edges of the intervals, or how many equal intervals to make, as for `pandas.cut`.
        **settings
            Further arguments for `pandas.cut`, such as `right` and `labels`.

        Returns
        -------
        Groups
            The groups, as for `groupby`, on a dimension called `<key>_bins`.

        Examples
        --------
        Raise no more than half in bonds that have 5 to 10 years left, or in those with 10 to 15.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def balanced(m):
        ...     return m.cash.sum("auction").groupby_bins("years_left", [5, 10, 15]).sum() <= 5000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> sales = dp.calendar(dp.STOCHASTIC.add(balanced).solve(scenarios))
        >>> float(sales.cash[sales.bond.isin(["SIM2042", "SIM2044"])].sum())
        5000.0
        """
        key = self._resolve_key(group)
        intervals = pd.cut(key.values.ravel(), bins, **settings)
        interval_of_cell = key.copy(data=np.asarray(intervals, dtype=object).reshape(key.shape))
        interval_of_cell = interval_of_cell.rename(f"{key.name}_bins")
        grouping = groups.group_by_keys([interval_of_cell], labels=intervals.categories)
        return self._build_groups(grouping)

    def resample(
        self, indexer: Mapping[str, str] | None = None, **settings: object
    ) -> Groups["Expression"]:
        """Group the cells by calendar period, as in `.resample(date="QS")` for quarters.

        Parameters
        ----------
        indexer
            The name of the dates and the frequency as a dict, in place of the first keyword.
        **settings
            First the name of an array of dates in `m`, with one of pandas's frequencies. Any others
            are passed to pandas's `resample`, such as `closed`.

        Returns
        -------
        Groups
            The groups, as for `groupby`. A period with no cells is masked when they are reduced.

        Examples
        --------
        Split the year equally between its halves, from May and from November.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def even_halves(m):
        ...     return m.cash.sum("bond").resample(date="6MS").sum() == 5000
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> cash = dp.calendar(dp.STOCHASTIC.add(even_halves).solve(scenarios)).cash.tolist()
        >>> sum(cash[:2]), sum(cash[2:])
        (5000.0, 5000.0)
        """
        if indexer:
            name = next(iter(indexer))
            frequency = indexer[name]
        else:
            name = next(iter(settings))
            frequency = settings.pop(name)
        dates = self._resolve_key(name)
        if not labels.holds_dates(dates) or dates.ndim != 1:
            raise InputError(f"{name} holds no dates. Write .resample(date={frequency!r}).")
        return self._build_groups(groups.group_by_period(dates, frequency, settings))

    def rolling(
        self,
        dim: Mapping[str, int] | None = None,
        min_periods: int | None = None,
        center: bool = False,
        **windows: int,
    ) -> Groups["Expression"]:
        """Group the cells in a moving window, as in `.rolling(auction=3)`.

        Parameters
        ----------
        dim
            The dimension and the window's width as a dict, in place of the keyword.
        min_periods
            How many unmasked cells a window needs. By default it must be full. Any other window is
            masked, and so gives no row.
        center
            Whether each window is centred on its label. By default it ends there.
        **windows
            The name of one dimension, with the window's width as a count of cells.

        Returns
        -------
        Groups
            The windows, as for `groupby`, on the same labels as the expression.

        Examples
        --------
        Sell no bond twice in any three auctions running.

        >>> import debtplan as dp
        >>> @dp.constraint
        ... def rest_between_sales(m):
        ...     return m.selected.rolling(auction=3).sum() <= 1
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> plan = dp.STOCHASTIC.add(rest_between_sales).solve(scenarios)
        >>> bonds = dp.calendar(plan).bond.tolist()
        >>> len(set(bonds[:3])), len(set(bonds[1:]))
        (3, 3)
        """
        (name, width), *other_windows = (dim or windows).items()
        if other_windows or not isinstance(width, int | np.integer) or width < 1:
            raise InputError(
                "a window is a count on one dimension, as in .rolling(auction=3). For a window of "
                "days, loop over m.date.values and use .where((m.date >= day) & (m.date < ...))."
            )
        (window_dim,) = self._resolve_dims(name)
        grouping = groups.group_by_window(window_dim, self.indexes[name], width, centred=center)
        members = self._gather_members(grouping)

        has_enough_cells = members.const.count(MEMBER) >= (min_periods or width)
        # A window that is cut short by the end of the dimension is expected to give no row.
        if min_periods is None and (~has_enough_cells & (grouping.sizes == width)).any():
            warn_of_mistake(
                "a window that holds a masked entry gives no row, as in xarray. To count such "
                "entries as nothing, put .fillna(0) first; to skip them, select with .sel()."
            )
        labels.warn_if_mask_is_empty(has_enough_cells)
        return Groups(self, grouping, members, has_enough_cells)

    def _resolve_key(self, key: Key) -> xr.DataArray:
        """Return a key, given by name or as an array, on this expression's labels."""
        if isinstance(key, str):
            return labels.look_up_key(key, self)
        return labels.align_key(xr.DataArray(key), self)

    def _build_groups(
        self, grouping: Grouping, make_linopy_groups: Callable[[], object] | None = None
    ) -> Groups["Expression"]:
        """Return this expression in groups, of which the empty ones will be masked."""
        members = self._gather_members(grouping)
        return Groups(self, grouping, members, grouping.sizes > 0, make_linopy_groups)

    def _gather_members(self, grouping: Grouping) -> "Expression":
        """Return the cells by group along `MEMBER`, and warn if an addition has lost any."""
        diagnostics.warn_of_lost_entries(self._dims_with_lost_entries & set(grouping.dims))
        return grouping.gather(self)


def _as_expression(result: object, *sources: Operand) -> Expression:
    """Return a result of linopy's as an `Expression`, with the mask history of its `sources`.

    A quadratic result is refused. Anything else that is not linear means that linopy could not do
    the operation, and gives `NotImplemented` so that Python tries the other operand.
    """
    if isinstance(result, linopy.QuadraticExpression):
        raise InputError(advice.QUADRATIC)
    if not isinstance(result, Linear):
        return NotImplemented
    expression = result if isinstance(result, Expression) else Expression(result.data, result.model)
    return expression._inherit_mask_history(*sources)


def _is_sparse(expression: Expression) -> bool:
    """Tell whether an expression has many terms, of which most are zero."""
    if expression.size <= _MIN_TERMS_TO_DROP_ZEROS:
        return False
    return int(np.count_nonzero(expression.coeffs.values)) < expression.size / 2


def _has_nan(array: xr.DataArray) -> bool:
    return array.dtype.kind == "f" and bool(np.isnan(array.values).any())


def _as_array(value: Data) -> Data:
    """Return a list or tuple as a numpy array, which can be scaled, and other data as it is."""
    return np.asarray(value) if isinstance(value, list | tuple) else value


def _iterate_keys(group: Key | list[Key]) -> Iterator[Key]:
    """Yield each key that `groupby` was given: a table's columns, a list's items, or just one."""
    if isinstance(group, pd.DataFrame):
        for name in group:
            yield group[name]
    elif isinstance(group, list | tuple):
        yield from group
    else:
        yield group


def stack_pair(one: Expression, other: Operand) -> Expression:
    """Return two operands side by side along `MEMBER`, ready for their maximum or minimum."""
    is_first = xr.DataArray([1.0, 0.0], dims=MEMBER)
    if isinstance(other, Linear):
        return one * is_first + other * (1 - is_first)
    # Data is placed with `where`, since an infinite number times zero would be NaN.
    return one * is_first + xr.where(is_first == 1, 0.0, other)


def _maximum(one: Expression, other: Operand) -> Expression:
    return stack_pair(one, other).max(MEMBER)


def _minimum(one: Expression, other: Operand) -> Expression:
    return stack_pair(one, other).min(MEMBER)


_refuse_strict = _make_refusal(advice.STRICT)
# For each numpy function that an expression supports, a pair of functions that take the expression
# first. One is for `ufunc(expression, other)`, and the other is for `ufunc(other, expression)`.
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
    np.less: (_refuse_strict, _refuse_strict),
    np.greater: (_refuse_strict, _refuse_strict),
    np.not_equal: (_refuse_strict, _refuse_strict),
}

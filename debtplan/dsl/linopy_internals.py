"""Every use of how linopy stores things. Its version is bounded in pyproject.toml for this file."""

from collections.abc import Hashable
from typing import Self, TypeAlias, TypeVar

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.folded import Folded
from debtplan.dsl.terms import Terms, is_plain

_TERM = "_term"
Held: TypeAlias = Terms | Folded
Linear = TypeVar("Linear", bound=linopy.LinearExpression)


class LazyExpression(linopy.LinearExpression):
    """Holds its terms, and makes linopy's dataset of them only if linopy asks for it."""

    _terms: Held | None = None
    _made: xr.Dataset | None = None

    @classmethod
    def _holding(cls, model: linopy.Model, terms: Held) -> Self:
        new = cls.__new__(cls)
        new._terms, new._model, new._csr, new._data = terms, model, None, None  # type: ignore[assignment]
        return new

    @property
    def _held(self) -> Held | None:
        """The terms, unless linopy has since put another dataset in place of ours."""
        return self._terms if self._data is self._made else None

    @property
    def data(self) -> xr.Dataset:
        if self._data is None:
            self._data = self._made = _stored(terms_of(self)).assign_attrs(name=None)
        return self._data

    @property
    def coord_dims(self) -> tuple[Hashable, ...]:
        return tuple(self._held.indexes) if self._held else super().coord_dims


class LazyConstraint(linopy.Constraint):
    """The same for `terms <sign> 0`."""

    _held: tuple[Held, str] | None = None

    @classmethod
    def _holding(cls, model: linopy.Model, terms: Held, sign: str) -> Self:
        new = cls.__new__(cls)
        new._held, new._model, new._assigned, new._coef_dirty = (terms, sign), model, False, False
        return new

    @property
    def data(self) -> xr.Dataset:
        if self._held:
            (terms, sign), self._held = self._held, None
            self._data = constraint(self._model, _whole(terms), sign).data
        return self._data


def terms_of(value: linopy.LinearExpression) -> Terms:
    return _whole(held_by(value))


def _whole(terms: Held) -> Terms:
    return terms.unfolded() if isinstance(terms, Folded) else terms


def held_by(value: linopy.LinearExpression) -> Held:
    if isinstance(value, LazyExpression) and value._held:
        return value._held
    return _terms(value.data, value.data.variables["const"])


def plain_terms(value: object) -> object:
    """An expression's terms, unless it has further coordinates to keep. Anything else as it is."""
    if not isinstance(value, linopy.LinearExpression):
        return value
    held = isinstance(value, LazyExpression) and value._held
    return held_by(value) if held or is_plain(value.data) else None


def rows_against_zero(comparison: linopy.ConstraintBase) -> tuple[Held, np.ndarray] | None:
    """A comparison's terms and signs, with everything on the left. None if it is quadratic."""
    if isinstance(comparison, LazyConstraint) and comparison._held:
        return comparison._held[0], np.array(comparison._held[1])
    data = comparison.data
    if "_factor" in data.dims:
        return None
    terms = _terms(data, -data.variables["rhs"])
    sizes = {dim: len(index) for dim, index in terms.indexes.items()}
    return terms, data.variables["sign"].set_dims(sizes).values.ravel()


def linear(model: linopy.Model, terms: Terms) -> linopy.LinearExpression:
    return linopy.LinearExpression(_stored(terms), model)


def recast(kind: type[Linear], value: linopy.LinearExpression) -> Linear:
    return value if isinstance(value, kind) else kind(value.data, value.model)


def constraint(model: linopy.Model, terms: Terms, sign: str | xr.DataArray) -> linopy.Constraint:
    data = _stored(terms)
    return linopy.Constraint(data.drop_vars("const").assign(sign=sign, rhs=-data.const), model)


def _terms(data: xr.Dataset, const: xr.Variable) -> Terms:
    sizes = {str(dim): size for dim, size in data.variables["vars"].sizes.items() if dim != _TERM}
    labels, factors = (
        data.variables[n].transpose(*sizes, _TERM).values for n in ("vars", "coeffs")
    )
    indexes = {dim: data.get_index(dim) for dim in sizes}
    return Terms(indexes, labels, factors, const.set_dims(sizes).values)


def _stored(terms: Terms) -> xr.Dataset:
    dims = (*terms.indexes, _TERM)
    arrays = {"coeffs": (dims, terms.factors), "vars": (dims, terms.labels)}
    indexes = {dim: index.rename(dim) for dim, index in terms.indexes.items()}
    return xr.Dataset(arrays | {"const": (dims[:-1], terms.const)}, coords=indexes)

"""Adding a rule's comparisons to the linopy model, and remembering where each row came from."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.advice import NOT_LINEAR
from debtplan.dsl.coefficients import (
    NO_VARIABLE,
    Grid,
    as_matrix,
    build_constraint_data,
    grid_of,
    shape_of,
    terms_of,
)
from debtplan.dsl.leaves import LEAF
from debtplan.dsl.registry import Registry
from debtplan.dsl.rules import Rule
from debtplan.dsl.sides import Sides

_ZERO_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Rows:
    """One constraint of the model, which lacks the rows that are masked out or say nothing."""

    rule: Rule
    part: str
    name: str | None  # in the model. A comparison that leaves no row is not added
    is_definition: bool
    position: np.ndarray  # of each row in the flattened grid of `indexes`
    indexes: Grid
    hollow: np.ndarray  # its terms were masked before a sum, which left the row standing
    masked_out: bool = False
    sides: Sides | None = None  # not kept for all rules, since they are large
    joint_dims: tuple[str, ...] = ()  # those over which one limit on a maximum was spread

    def labels(self, row: int) -> dict[str, Hashable]:
        shape = shape_of(self.indexes)
        where = np.unravel_index(self.position[row], shape) if shape else ()
        return {dim: index[i] for (dim, index), i in zip(self.indexes.items(), where, strict=True)}


def iterate_comparisons(
    rule: Rule, returned: object, part: str = ""
) -> Iterator[tuple[str, linopy.ConstraintBase]]:
    """Yield each comparison that a rule returned, with its key if it was in a dict."""
    if isinstance(returned, Mapping):
        for name, each in returned.items():
            yield from iterate_comparisons(rule, each, str(name))
    elif isinstance(returned, list | tuple | Iterator):
        for each in returned:
            yield from iterate_comparisons(rule, each, part)
    elif not isinstance(returned, linopy.ConstraintBase):
        raise rule.mistake(
            f"it returns a {type(returned).__name__.replace('RuleDataArray', 'DataArray')}, not a "
            "constraint. Compare an expression that holds a decision, such as m.cash, with <=, >= "
            "or ==."
        )
    elif returned.vars.ndim > len(returned.coord_dims) + 1:
        raise rule.mistake(NOT_LINEAR)
    else:
        yield part, returned


def add_rows(
    registry: Registry,
    rule: Rule,
    comparison: linopy.ConstraintBase,
    part: str = "",
    is_definition: bool = False,
    mask: xr.DataArray | None = None,
) -> Rows:
    """Add a comparison to the model, under the name of its rule and part."""
    indexes = grid_of(comparison)
    sizes = dict(zip(indexes, shape_of(indexes), strict=True))
    labels, coefficients = terms_of(comparison, list(indexes))
    sign = comparison.sign.variable.set_dims(sizes).values
    limit = comparison.rhs.variable.set_dims(sizes).values
    applies = ~np.isnan(limit)
    if mask is not None:
        applies &= mask.variable.set_dims(sizes).values

    matrix = as_matrix(comparison, list(indexes), registry.column_of)
    has_terms = (np.diff(matrix.indptr) > 0).reshape(limit.shape)
    lower = np.where(sign == "<=", -np.inf, limit)
    upper = np.where(sign == ">=", np.inf, limit)
    is_limited = (lower > -np.inf) | (upper < np.inf)
    is_impossible = applies & ~has_terms & ((lower > _ZERO_TOLERANCE) | (upper < -_ZERO_TOLERANCE))
    kept = (applies & has_terms & is_limited) | is_impossible
    position = np.flatnonzero(kept)
    if not (np.isfinite(matrix.data).all() or np.isfinite(matrix[position].data).all()):
        raise rule.mistake("it multiplies a decision by infinity or NaN. Is there a division by 0?")
    if np.isinf(limit[kept]).any():
        raise rule.mistake("its limit is infinite, and out of any plan's reach. Mask those rows.")

    hollow = np.zeros(len(position), dtype=bool)
    if is_impossible.any():
        hollow[is_impossible[kept]] = np.isnan(coefficients[is_impossible]).any(axis=-1)
        labels, coefficients = _add_zero_term(registry, labels, coefficients, is_impossible)
    name = None
    if len(position):
        name = find_unused_name(registry.model, f"{rule.name}_{part}" if part else rule.name)
        grid = registry.model_grid(indexes)
        numbers = np.where(kept, 0, -1)  # linopy masks a row at −1, and numbers the rest itself
        data = build_constraint_data(labels, coefficients, grid, sign, limit, labels=numbers)
        # Frozen, a constraint is stored as a sparse matrix, and not padded to its longest row.
        frozen = linopy.Constraint(data, registry.model, skip_broadcast=True).freeze()
        registry.model.add_constraints(frozen, name=name, freeze=True)

    scenario = registry.tree.scenario
    return Rows(
        rule=rule,
        part=part,
        name=name,
        is_definition=is_definition,
        position=position,
        indexes={scenario if dim == LEAF else dim: index for dim, index in indexes.items()},
        hollow=hollow,
        masked_out=not applies.any(),
        sides=getattr(comparison, "sides", None) if rule.quoted or not rule.built_in else None,
        joint_dims=getattr(comparison, "joint_dims", ()),
    )


def _add_zero_term(
    registry: Registry, labels: np.ndarray, coefficients: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give these rows a term that is always zero. linopy drops a row with none, even 0 ≥ 5."""
    zero = np.where(rows, registry.ensure_constant("zero", 0.0), NO_VARIABLE).astype(labels.dtype)
    return (
        np.concatenate([labels, zero[..., None]], axis=-1),
        np.concatenate([coefficients, np.asarray(rows)[..., None]], axis=-1),
    )


def find_unused_name(model: linopy.Model, wanted: str) -> str:
    name, uses = wanted, 1
    while name in model.constraints:
        uses += 1
        name = f"{wanted}_{uses}"
    return name

"""Adding a rule's comparisons to the linopy model, and recording where each row came from.

Each comparison becomes one named linopy constraint, which is called a *block* of rows. The record
lets a breach or a conflict be reported by the rule's name and the row's labels.
"""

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
    rename_dim,
    shape_of,
    sizes_of,
    terms_of,
)
from debtplan.dsl.leaves import LEAF
from debtplan.dsl.registry import Registry
from debtplan.dsl.rules import Rule
from debtplan.dsl.sides import Sides

_ZERO_TOLERANCE = 1e-9  # a row with no variables is satisfied if zero is this near its limit


@dataclass(frozen=True)
class Rows:
    """A block: the rows that one comparison gave.

    A cell of the comparison has no row if it is masked, or if no plan could violate it, as with
    0 ≤ 5 or x ≤ ∞.

    Attributes
    ----------
    rule
        The rule that it came from.
    part
        The comparison's key, if the rule returned a dict, and otherwise "".
    name
        Its name in the linopy model. It is None if the comparison gave no rows.
    is_definition
        Whether it defines an auxiliary variable. A violation of such a row is never a breach.
    position
        For each row, its cell in the flattened grid of `indexes`.
    indexes
        The comparison's dimensions, with their labels. A dimension of leaves has the scenarios'
        name, and each leaf has the label of its first scenario.
    hollow
        For each row, whether it is impossible because its terms were masked before a sum. That
        leaves a row such as 0 ≥ 2000, where the user probably meant to leave the row out.
    masked_out
        Whether every cell of the comparison is masked.
    sides
        The two sides as they were written. They are large, so they are kept only for a user's rule,
        and for a built-in one that is `quoted`.
    joint_dims
        The dimensions along which the rows make up one limit, as in `Comparison.joint_dims`.
    """

    rule: Rule
    part: str
    name: str | None
    is_definition: bool
    position: np.ndarray
    indexes: Grid
    hollow: np.ndarray
    masked_out: bool = False
    sides: Sides | None = None
    joint_dims: tuple[str, ...] = ()

    def labels(self, row: int) -> dict[str, Hashable]:
        """Return a row's label on each dimension. `row` is counted from the start of this block."""
        shape = shape_of(self.indexes)
        if not shape:
            return {}
        places = np.unravel_index(self.position[row], shape)
        return {
            dim: index[place]
            for (dim, index), place in zip(self.indexes.items(), places, strict=True)
        }


def iterate_comparisons(
    rule: Rule, returned: object, part: str = ""
) -> Iterator[tuple[str, linopy.ConstraintBase]]:
    """Yield (part, comparison) for each comparison that a rule returned.

    A rule may return one comparison, or lists, tuples, iterators and dicts of them, to any depth.
    The part is the key in the innermost dict, or "" outside any. Anything else is an error.
    """
    if isinstance(returned, Mapping):
        for key, item in returned.items():
            yield from iterate_comparisons(rule, item, str(key))
    elif isinstance(returned, list | tuple | Iterator):
        for item in returned:
            yield from iterate_comparisons(rule, item, part)
    elif not isinstance(returned, linopy.ConstraintBase):
        # Users know the data of `m` as DataArrays, and not by the name of the subclass.
        type_name = type(returned).__name__.replace("RuleDataArray", "DataArray")
        raise rule.mistake(
            f"it returns a {type_name}, not a constraint. Compare an expression that holds a "
            "decision, such as m.cash, with <=, >= or ==."
        )
    elif _is_quadratic(returned):
        raise rule.mistake(NOT_LINEAR)
    else:
        yield part, returned


def _is_quadratic(comparison: linopy.ConstraintBase) -> bool:
    """Tell whether the terms are products, for which linopy adds an axis beyond that of terms."""
    return comparison.vars.ndim > len(comparison.coord_dims) + 1


def add_rows(
    registry: Registry,
    rule: Rule,
    comparison: linopy.ConstraintBase,
    part: str = "",
    is_definition: bool = False,
    mask: xr.DataArray | None = None,
) -> Rows:
    """Add a comparison to the linopy model, named after its rule and part, and return its block.

    A cell with no variables usually says nothing, and gets no row. If it is impossible, as 0 ≥ 5
    is, it does get one, so that the model is infeasible and the rule can be named as the cause.

    Parameters
    ----------
    part, is_definition
        As in `Rows`.
    mask
        The cells that may have rows. By default that is all that the comparison does not mask.
    """
    indexes = grid_of(comparison)
    sizes = sizes_of(indexes)
    labels, coefficients = terms_of(comparison, list(indexes))
    sign = comparison.sign.variable.set_dims(sizes).values
    limit = comparison.rhs.variable.set_dims(sizes).values
    applies = ~np.isnan(limit)
    if mask is not None:
        applies &= mask.variable.set_dims(sizes).values

    # Choose the cells that get a row.
    matrix = as_matrix(comparison, list(indexes), registry.column_of)
    has_terms = (np.diff(matrix.indptr) > 0).reshape(limit.shape)
    lower = np.where(sign == "<=", -np.inf, limit)
    upper = np.where(sign == ">=", np.inf, limit)
    is_limited = (lower > -np.inf) | (upper < np.inf)
    excludes_zero = (lower > _ZERO_TOLERANCE) | (upper < -_ZERO_TOLERANCE)
    is_impossible = applies & ~has_terms & excludes_zero
    has_row = (applies & has_terms & is_limited) | is_impossible
    position = np.flatnonzero(has_row)

    # Only the cells with rows must be finite. Testing them all first usually spares a copy.
    if not np.isfinite(matrix.data).all() and not np.isfinite(matrix[position].data).all():
        raise rule.mistake("it multiplies a decision by infinity or NaN. Is there a division by 0?")
    if np.isinf(limit[has_row]).any():
        raise rule.mistake("its limit is infinite, and no plan can meet it. Mask those rows.")

    is_hollow = np.zeros(len(position), dtype=bool)
    if is_impossible.any():
        # A term that was masked before a sum is left with NaN as its coefficient.
        is_hollow[is_impossible[has_row]] = np.isnan(coefficients[is_impossible]).any(axis=-1)
        labels, coefficients = _add_zero_term(registry, labels, coefficients, is_impossible)

    name = None
    if len(position):
        name = find_unused_name(registry.model, f"{rule.name}_{part}" if part else rule.name)
        grid = registry.model_grid(indexes)
        row_labels = np.where(has_row, 0, -1)  # linopy masks a row at −1, and numbers the others
        data = build_constraint_data(labels, coefficients, grid, sign, limit, labels=row_labels)
        # A frozen constraint is stored as a sparse matrix, and is not padded to its longest row.
        frozen = linopy.Constraint(data, registry.model, skip_broadcast=True).freeze()
        registry.model.add_constraints(frozen, name=name, freeze=True)

    # A plain linopy constraint has neither `sides` nor `joint_dims`.
    keeps_sides = rule.quoted or not rule.built_in
    return Rows(
        rule=rule,
        part=part,
        name=name,
        is_definition=is_definition,
        position=position,
        indexes=rename_dim(indexes, LEAF, registry.tree.scenario),
        hollow=is_hollow,
        masked_out=not applies.any(),
        sides=getattr(comparison, "sides", None) if keeps_sides else None,
        joint_dims=getattr(comparison, "joint_dims", ()),
    )


def _add_zero_term(
    registry: Registry, labels: np.ndarray, coefficients: np.ndarray, is_chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels and coefficients with one more term, which is always zero.

    linopy drops a row with no variables in silence, even 0 ≥ 5. So each cell in the mask
    `is_chosen` gets a variable that is fixed at zero, with a coefficient of one.
    """
    zero_variable = registry.ensure_constant("zero", 0.0)
    new_labels = np.where(is_chosen, zero_variable, NO_VARIABLE).astype(labels.dtype)
    new_coefficients = np.asarray(is_chosen)
    return (
        np.concatenate([labels, new_labels[..., None]], axis=-1),
        np.concatenate([coefficients, new_coefficients[..., None]], axis=-1),
    )


def find_unused_name(model: linopy.Model, wanted: str) -> str:
    """Return `wanted`, or else the first of `wanted_2`, `wanted_3`, ... that no constraint has."""
    name = wanted
    number = 1
    while name in model.constraints:
        number += 1
        name = f"{wanted}_{number}"
    return name

"""Making linopy models for a solver or a user, and reading their solutions back.

There are two kinds. `copy_to_solve` copies a trace's own model, with the names and labels that the
rules gave it. `milp_to_linopy` makes a flat, anonymous model of any `Milp`, such as a sub-MIP, for
a solver that is reached through linopy.
"""

import hashlib
from typing import TypeAlias

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from debtplan.dsl.coefficients import NO_VARIABLE, Grid, build_term_data, label_on_grid
from debtplan.dsl.milp import Milp, row_of_entry
from debtplan.dsl.registry import scatter
from debtplan.dsl.rows import find_unused_name
from debtplan.dsl.trace import Trace
from debtplan.errors import InputError

LinopyModel: TypeAlias = linopy.Model  # for the annotations of folders that may not import linopy

_ORIGIN = "debtplan_origin"  # the parameter of a copy that says which trace it came from


def copy_to_solve(trace: Trace) -> linopy.Model:
    """Return a copy of the trace's linopy model that is ready to solve, and safe to change.

    It has every variable, but only the rows of the enforced MILP, so rows that repeat another or
    hold no variable are masked. Their limits are those that have been adjusted for the past.
    """
    original = trace.model
    model = linopy.Model()
    model.parameters[_ORIGIN] = _digest(trace)
    for name, variable in original.variables.items():
        model.add_variables(
            variable.lower,
            variable.upper,
            name=name,
            mask=variable.mask,
            integer=bool(variable.attrs["integer"]),
        )
    model.add_objective(linopy.LinearExpression(original.objective.expression.data, model))

    adjusted = trace.adjusted_for_past.milp
    is_enforced = np.zeros(len(adjusted.lower), dtype=bool)
    is_enforced[trace.enforced.origin] = True
    is_enforced &= np.diff(adjusted.matrix.indptr) > 0
    for number, block in enumerate(trace.blocks):
        rows = trace.rows_of(number)
        if block.name is not None and is_enforced[rows].any():
            lower = np.where(is_enforced[rows], adjusted.lower[rows], -np.inf)
            upper = np.where(is_enforced[rows], adjusted.upper[rows], np.inf)
            grid = trace.registry.model_grid(block.indexes)
            _copy_rows(original.constraints[block.name], model, grid, block.position, lower, upper)
    return model


def _copy_rows(
    constraint: linopy.ConstraintBase,
    model: linopy.Model,
    grid: Grid,
    position: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> None:
    """Add a constraint's terms to another model, under the same name but with new limits.

    A linopy row has only one limit, but the past can widen an equation into a range. The lower side
    of such a row then goes into a second constraint, whose name ends in "_least".

    Parameters
    ----------
    grid, position
        The constraint's dimensions with their labels, and each row's cell in the flattened grid.
    lower, upper
        Each row's limits. A row with no finite limit is masked.
    """
    terms = constraint.data[["coeffs", "vars"]]

    def add_side(name: str, signs: np.ndarray, limits: np.ndarray) -> None:
        has_limit = np.isfinite(limits)
        data = terms.assign(
            sign=scatter(signs, grid, position, filler="="),
            rhs=scatter(np.where(has_limit, limits, 0), grid, position),
        )
        mask = scatter(has_limit, grid, position)
        model.add_constraints(linopy.Constraint(data, model), name=name, mask=mask)

    has_upper = np.isfinite(upper)
    signs = np.select([lower == upper, has_upper], ["=", "<="], default=">=")
    add_side(constraint.name, signs, np.where(has_upper, upper, lower))

    is_range = has_upper & np.isfinite(lower) & (lower < upper)
    if is_range.any():
        name = find_unused_name(constraint.model, f"{constraint.name}_least")
        add_side(name, np.full(len(lower), ">="), np.where(is_range, lower, -np.inf))


def _digest(trace: Trace) -> str:
    """Return a hash of the enforced MILP's costs, bounds, limits and coefficients.

    A copy carries it, so that a solution cannot be read back into a trace of another problem.
    """
    milp = trace.enforced.milp
    matrix = milp.matrix.sorted_indices()  # scipy may sort the original's entries at any time
    digest = hashlib.sha256()
    for array in (
        milp.cost,
        milp.columns.lower,
        milp.columns.upper,
        milp.lower,
        milp.upper,
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int64),
        matrix.data,
    ):
        digest.update(array.tobytes())
    return digest.hexdigest()


def labels_of_columns(trace: Trace, model: linopy.Model) -> np.ndarray:
    """Return, for each column of the enforced MILP, its variable's label in a copy of the model.

    A user may have changed the copy, so its variables are matched by name and cell.

    Raises
    ------
    InputError
        If the model is not a copy of this trace's, or has lost one of its variables.
    """
    if _ORIGIN not in model.parameters or model.parameters[_ORIGIN].item() != _digest(trace):
        raise InputError(
            "This linopy model was not built from these scenarios, rules and options. Pass a "
            "model that came from this same built.to_linopy()."
        )
    label_of_column = np.zeros(len(trace.full_milp.columns), dtype=int)
    for declared in trace.registry.declared:
        name = declared.name
        original_labels = trace.model.variables[name].labels
        if (
            name not in model.variables
            or model.variables[name].labels.sizes != original_labels.sizes
        ):
            raise InputError(
                f"This linopy model has lost its variable {name}. Start again from "
                "built.to_linopy(), and remove no variable."
            )
        copied_labels = model.variables[name].labels.transpose(*original_labels.dims)
        label_of_column[declared.columns] = copied_labels.values.ravel()[declared.position]
    return label_of_column[trace.enforced.free]


def values_by_label(model: linopy.Model) -> np.ndarray:
    """Return a model's solution as one array, indexed by label, with NaN where it has no value."""
    variables = [variable for _, variable in model.variables.items()]
    label_count = max(variable.range[1] for variable in variables)
    values = np.full(label_count, np.nan)
    for variable in variables:
        if "solution" in variable.data:
            labels = variable.labels.values
            solution = variable.solution.transpose(*variable.labels.dims).values
            exists = labels != NO_VARIABLE
            values[labels[exists]] = solution[exists]
    return values


def read_solution(trace: Trace, model: linopy.Model) -> np.ndarray:
    """Return the point of the enforced MILP in a solved copy, with NaN for any missing value."""
    labels = labels_of_columns(trace, model)
    return values_by_label(model)[labels]


def milp_to_linopy(milp: Milp) -> tuple[linopy.Model, np.ndarray]:
    """Return a MILP as a flat linopy model, and the label that each of its columns has there."""
    model = linopy.Model()
    label_of_column = _add_flat_variables(model, milp)

    # linopy refuses a constant in the objective, so a variable that is fixed at one carries it.
    label_of_one = int(model.add_variables(lower=1, upper=1, name="one").labels)
    labels = np.r_[label_of_column, label_of_one]
    coefficients = np.r_[milp.cost, milp.offset]
    model.add_objective(linopy.LinearExpression(build_term_data(labels, coefficients, {}), model))

    _add_flat_rows(model, milp, label_of_column)
    return model, label_of_column


def _add_flat_variables(model: linopy.Model, milp: Milp) -> np.ndarray:
    """Add the integer columns as a variable `n` and the others as `x`, and return their labels."""
    columns = milp.columns
    label_of_column = np.zeros(len(columns), dtype=np.int32)
    for name, is_integer in (("n", True), ("x", False)):
        is_chosen = columns.integer == is_integer
        if is_chosen.any():
            grid = {f"{name}_column": pd.RangeIndex(is_chosen.sum())}
            variable = model.add_variables(
                lower=label_on_grid(columns.lower[is_chosen], grid),
                upper=label_on_grid(columns.upper[is_chosen], grid),
                name=name,
                integer=is_integer,
            )
            label_of_column[is_chosen] = variable.labels.values
    return label_of_column


def _add_flat_rows(model: linopy.Model, milp: Milp, label_of_column: np.ndarray) -> None:
    """Add a MILP's rows to the model. A row with two different limits becomes two linopy rows.

    linopy pads all the rows of a constraint to the length of the longest, which wastes memory if a
    few are very long. So there is one constraint for each class of rows, whose lengths are within a
    factor of about four.
    """
    is_equation = milp.lower == milp.upper
    has_sign = {
        "=": is_equation,
        ">=": ~is_equation & np.isfinite(milp.lower),
        "<=": ~is_equation & np.isfinite(milp.upper),
    }
    limit_for_sign = {"=": milp.upper, ">=": milp.lower, "<=": milp.upper}
    row_length = np.diff(milp.matrix.indptr)
    class_of_row = np.log2(row_length + 1).astype(int) // 2

    for length_class in np.unique(class_of_row):
        is_in_class = class_of_row == length_class
        rows_by_sign = {sign: np.flatnonzero(mask & is_in_class) for sign, mask in has_sign.items()}
        rows = np.concatenate(list(rows_by_sign.values()))
        if not len(rows):
            continue
        signs = np.repeat(list(rows_by_sign), [len(part) for part in rows_by_sign.values()])
        limits = np.concatenate([limit_for_sign[sign][part] for sign, part in rows_by_sign.items()])
        labels, coefficients = _pad_rows(milp.matrix[rows], label_of_column)
        grid = {f"row{length_class}": pd.RangeIndex(len(rows))}
        data = build_term_data(labels, coefficients, grid, sign=signs, rhs=limits)
        model.add_constraints(linopy.Constraint(data, model), name=f"rows{length_class}")


def _pad_rows(
    matrix: sparse.csr_array, label_of_column: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a sparse matrix as linopy's labels and coefficients, on (row, term).

    Rows that are shorter than the longest are padded with `NO_VARIABLE`.
    """
    row = row_of_entry(matrix)
    term = np.arange(matrix.nnz) - matrix.indptr[row]  # each entry's place in its row
    shape = (matrix.shape[0], int(term.max(initial=0)) + 1)
    labels = np.full(shape, NO_VARIABLE, dtype=np.int32)
    coefficients = np.zeros(shape)
    labels[row, term] = label_of_column[matrix.indices]
    coefficients[row, term] = matrix.data
    return labels, coefficients

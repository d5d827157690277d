"""Linopy models to hand on: a copy of a trace's own, or a flat one of any part of it."""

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

LinopyModel: TypeAlias = linopy.Model

_ORIGIN = "debtplan_origin"  # the parameter of a copy that says which trace it came from


def copy_to_solve(trace: Trace) -> linopy.Model:
    """Return a copy of the trace's model that is ready to solve, and safe to change.

    Its limits are those that the past has left, and rows that repeat another are masked.
    """
    original, model = trace.model, linopy.Model()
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

    held = trace.binding_on_future[0]
    is_enforced = np.zeros(len(held.lower), dtype=bool)
    is_enforced[trace.enforced.origin] = True
    is_enforced &= np.diff(held.matrix.indptr) > 0
    for number, block in enumerate(trace.blocks):
        rows = trace.rows_of(number)
        if block.name is not None and is_enforced[rows].any():
            lower = np.where(is_enforced[rows], held.lower[rows], -np.inf)
            upper = np.where(is_enforced[rows], held.upper[rows], np.inf)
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
    """The past can widen an equation to a range, whose lower side is then a second constraint."""
    has_upper = np.isfinite(upper)
    is_range = has_upper & np.isfinite(lower) & (lower < upper)
    sign = np.select([lower == upper, has_upper], ["=", "<="], ">=")
    sides = [(constraint.name, sign, np.where(has_upper, upper, lower))]
    if is_range.any():
        other = find_unused_name(constraint.model, f"{constraint.name}_least")
        sides.append((other, np.full(len(lower), ">="), np.where(is_range, lower, -np.inf)))
    terms = constraint.data[["coeffs", "vars"]]
    for name, signs, limits in sides:
        applies = np.isfinite(limits)
        data = terms.assign(
            sign=scatter(signs, grid, position, "="),
            rhs=scatter(np.where(applies, limits, 0), grid, position),
        )
        mask = scatter(applies, grid, position)
        model.add_constraints(linopy.Constraint(data, model), name=name, mask=mask)


def _digest(trace: Trace) -> str:
    """Return a text that two traces share only if they are the same problem."""
    milp = trace.enforced.milp
    matrix = milp.matrix.sorted_indices()  # scipy may sort the original's at any time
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
    """Return the label that each column of the enforced MILP has in a copy of the trace's model."""
    if _ORIGIN not in model.parameters or model.parameters[_ORIGIN].item() != _digest(trace):
        raise InputError(
            "This linopy model was not built from these scenarios, rules and options. Pass a "
            "model that came from this same built.to_linopy()."
        )
    labels = np.zeros(len(trace.full_milp.columns), dtype=int)
    for declared in trace.registry.declared:
        name = declared.name
        own = trace.model.variables[name].labels
        if name not in model.variables or model.variables[name].labels.sizes != own.sizes:
            raise InputError(
                f"This linopy model has lost its variable {name}. Start again from "
                "built.to_linopy(), and remove no variable."
            )
        theirs = model.variables[name].labels.transpose(*own.dims)
        labels[declared.columns] = theirs.values.ravel()[declared.position]
    return labels[trace.enforced.free]


def values_by_label(model: linopy.Model) -> np.ndarray:
    """Return a model's solution as one array, indexed by label, with NaN where it has none."""
    variables = [variable for _, variable in model.variables.items()]
    values = np.full(max(variable.range[1] for variable in variables), np.nan)
    for variable in variables:
        if "solution" in variable.data:
            labels = variable.labels
            exists = labels.values != NO_VARIABLE
            values[labels.values[exists]] = variable.solution.transpose(*labels.dims).values[exists]
    return values


def read_solution(trace: Trace, model: linopy.Model) -> np.ndarray:
    """Return the point of the enforced MILP that a solved copy holds, with NaN for any gap."""
    labels = labels_of_columns(trace, model)
    return values_by_label(model)[labels]


def milp_to_linopy(milp: Milp) -> tuple[linopy.Model, np.ndarray]:
    """Return a MILP as a model with no names of its own, and each column's label in it."""
    model = linopy.Model()
    labels = np.zeros(len(milp.columns), dtype=np.int32)
    for name, integer in (("n", True), ("x", False)):
        kept = milp.columns.integer == integer
        if kept.any():
            grid = {f"{name}_column": pd.RangeIndex(kept.sum())}
            lower, upper = milp.columns.lower[kept], milp.columns.upper[kept]
            variable = model.add_variables(
                label_on_grid(lower, grid), label_on_grid(upper, grid), name=name, integer=integer
            )
            labels[kept] = variable.labels.values
    one = int(model.add_variables(1, 1, name="one").labels)
    goal = build_term_data(np.r_[labels, one], np.r_[milp.cost, milp.offset], {})
    model.add_objective(linopy.LinearExpression(goal, model))

    is_equation = milp.lower == milp.upper
    sides = {
        "=": (is_equation, milp.upper),
        ">=": (~is_equation & np.isfinite(milp.lower), milp.lower),
        "<=": (~is_equation & np.isfinite(milp.upper), milp.upper),
    }
    # linopy pads a block's rows to one length, so rows go with those of a like length.
    length_class = np.log2(np.diff(milp.matrix.indptr) + 1).astype(int) // 2
    for each in np.unique(length_class):
        chosen = {
            sign: np.flatnonzero(has & (length_class == each)) for sign, (has, _) in sides.items()
        }
        rows = np.concatenate(list(chosen.values()))
        if len(rows):
            grid = {f"row{each}": pd.RangeIndex(len(rows))}
            signs = np.repeat(list(chosen), [len(part) for part in chosen.values()])
            limits = np.concatenate([sides[sign][1][part] for sign, part in chosen.items()])
            data = build_term_data(
                *_pad_rows(milp.matrix[rows], labels), grid, sign=signs, rhs=limits
            )
            model.add_constraints(linopy.Constraint(data, model), name=f"rows{each}")
    return model, labels


def _pad_rows(
    matrix: sparse.csr_array, label_of_column: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix's labels and coefficients on (row, term)."""
    row = row_of_entry(matrix)
    term = np.arange(matrix.nnz) - matrix.indptr[row]
    shape = (matrix.shape[0], int(term.max(initial=0)) + 1)
    labels, coefficients = np.full(shape, NO_VARIABLE, dtype=np.int32), np.zeros(shape)
    labels[row, term] = label_of_column[matrix.indices]
    coefficients[row, term] = matrix.data
    return labels, coefficients

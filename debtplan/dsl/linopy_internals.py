"""A program as a linopy model."""

from collections.abc import Iterable
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.milp import Program, row_of_entry


def as_linopy(
    program: Program,
    column_names: Iterable[str] | None = None,
    row_names: Iterable[str] | None = None,
) -> tuple[linopy.Model, np.ndarray]:
    """The model, and each column's label in it. Columns and rows of one name go together."""
    model, columns = linopy.Model(), program.columns
    labels = np.zeros(len(columns), dtype=np.int32)
    names = np.where(columns.integer, "n", "x") if column_names is None else list(column_names)
    for name, kept in _by_name(names):
        block = model.add_variables(
            columns.lower[kept],
            columns.upper[kept],
            [pd.RangeIndex(len(kept), name=f"{name}_column")],
            name,
            integer=bool(columns.integer[kept].all()),
        )
        labels[kept] = block.labels.values
    # linopy refuses a constant in the objective, so a variable fixed at one carries it.
    one = int(model.add_variables(1, 1, name="one").labels)
    model.add_objective(
        _expression(model, (), np.r_[labels, one], np.r_[program.cost, program.offset])
    )
    # linopy pads a block's rows to one length, so unnamed rows go with those of a like length.
    lengths = np.diff(program.matrix.indptr)
    by_length = [f"rows{int(n).bit_length() // 2}" for n in lengths]
    for name, kept in _by_name(by_length if row_names is None else list(row_names)):
        _add_rows(model, name, program.rows(kept), labels)
    return model, labels


def _by_name(names: Any) -> Iterable[tuple[str, np.ndarray]]:
    codes, distinct = pd.factorize(np.asarray(names, dtype=object))
    return ((name, np.flatnonzero(codes == code)) for code, name in enumerate(distinct))


def _expression(model: linopy.Model, dims: tuple[str, ...], labels: Any, factors: Any) -> Any:
    terms = (*dims, "_term")
    data = xr.Dataset({"coeffs": (terms, factors), "vars": (terms, labels)})
    return linopy.LinearExpression(data, model)


def _add_rows(model: linopy.Model, name: str, rows: Program, labels: np.ndarray) -> None:
    equal = rows.lower == rows.upper
    sides = [equal, ~equal & np.isfinite(rows.lower), ~equal & np.isfinite(rows.upper)]
    signs = np.repeat(["=", ">=", "<="], [side.sum() for side in sides])
    rows = rows.rows(np.concatenate([np.flatnonzero(side) for side in sides]))
    if not len(signs):
        return
    matrix, row = rows.matrix, row_of_entry(rows.matrix)
    slot = np.arange(matrix.nnz) - matrix.indptr[row]
    shape = (len(signs), int(slot.max()) + 1)
    variables, factors = np.full(shape, -1, dtype=np.int32), np.zeros(shape)
    variables[row, slot], factors[row, slot] = labels[matrix.indices], matrix.data
    dim = f"{name}_row"
    data = _expression(model, (dim,), variables, factors).data[["coeffs", "vars"]]
    data = data.assign(
        sign=(dim, signs), rhs=(dim, np.where(signs == ">=", rows.lower, rows.upper))
    )
    model.add_constraints(linopy.Constraint(data, model=model), name=name)

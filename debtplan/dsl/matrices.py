"""Reading the linopy model's matrices into the form that the search works on."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from debtplan.dsl.milp import Milp
from debtplan.dsl.registry import Registry

_CONTINUOUS = "C"  # linopy's code for the type of a continuous column


def read_milp(registry: Registry) -> Milp:
    """Return the linopy model, as it stands, as a `Milp`.

    The coefficients, limits, bounds and integrality are linopy's. The registry adds what linopy
    does not hold, such as each column's place in the tree.
    """
    matrices = registry.model.matrices
    columns = registry.columns()
    # A past column is a constant, so it need not be a whole number.
    is_integer = (matrices.vtypes != _CONTINUOUS) & ~columns.past
    columns = replace(columns, lower=matrices.lb, upper=matrices.ub, integer=is_integer)
    matrix = sparse.csr_array((0, len(columns))) if matrices.A is None else matrices.A
    lower, upper = _row_limits(matrices.sense, matrices.b)
    return Milp(columns, matrices.c, matrix, lower, upper)


def read_rows(registry: Registry, name: str) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Return the matrix, the lower limits and the upper limits of one named linopy constraint."""
    model = registry.model
    matrix, _, rhs, sense = model.constraints[name].to_matrix_with_rhs(model.variables.label_index)
    lower, upper = _row_limits(sense, rhs)
    return matrix, lower, upper


def _row_limits(sense: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn each row's sense ("<", ">" or "=") and right-hand side into a lower and upper limit."""
    lower = np.where(sense == "<", -np.inf, rhs)
    upper = np.where(sense == ">", np.inf, rhs)
    return lower, upper

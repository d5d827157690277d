"""The linopy model's matrices, in the form that the search works on."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from debtplan.dsl.milp import Milp
from debtplan.dsl.registry import Registry


def read_milp(registry: Registry) -> Milp:
    """Return the model as it stands. Only each column's place in the tree is not linopy's."""
    matrices = registry.model.matrices
    columns = registry.columns()
    integer = (matrices.vtypes != "C") & ~columns.past  # the past is a constant, whole or not
    columns = replace(columns, lower=matrices.lb, upper=matrices.ub, integer=integer)
    matrix = sparse.csr_array((0, len(columns))) if matrices.A is None else matrices.A
    return Milp(columns, matrices.c, matrix, *_row_limits(matrices.sense, matrices.b))


def read_rows(registry: Registry, name: str) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Return one constraint's matrix, lower limits and upper limits."""
    model = registry.model
    matrix, _, rhs, sense = model.constraints[name].to_matrix_with_rhs(model.variables.label_index)
    return matrix, *_row_limits(sense, rhs)


def _row_limits(sense: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.where(sense == "<", -np.inf, rhs), np.where(sense == ">", np.inf, rhs)

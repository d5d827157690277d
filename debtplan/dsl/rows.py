"""A rule's comparisons as sparse rows, each of which remembers the labels that it came from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from debtplan.dsl.rules import NOT_LINEAR, Rule
from debtplan.dsl.variables import ZERO


@dataclass(frozen=True)
class Rows:
    """lower ≤ matrix · x ≤ upper, without the rows that are masked out or say nothing."""

    rule: Rule
    part: str
    definition: bool
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    position: np.ndarray  # of each row in the flattened grid of `indexes`
    indexes: dict[str, pd.Index]
    hollow: np.ndarray  # every term was masked before a sum, which left the row standing
    masked_out: bool

    def labels(self, row: int) -> dict[str, Any]:
        shape = [len(index) for index in self.indexes.values()]
        where = np.unravel_index(self.position[row], shape) if shape else ()
        return {dim: index[i] for (dim, index), i in zip(self.indexes.items(), where, strict=True)}


def rows_of(rule: Rule, returned: Any, definition: bool = False) -> Iterator[Rows]:
    if isinstance(returned, Mapping):
        parts = [(str(name), each) for name, each in returned.items()]
    elif isinstance(returned, list | tuple | Iterator):
        parts = [("", each) for each in returned]
    else:
        parts = [("", returned)]
    for part, comparison in parts:
        if not isinstance(comparison, linopy.ConstraintBase):
            raise rule.mistake(
                f"it returns a {type(comparison).__name__}, not a constraint. Compare an "
                "expression that holds a decision, such as m.cash, with <=, >= or ==."
            )
        yield _flattened(rule, part, definition, comparison.data)


def _flattened(rule: Rule, part: str, definition: bool, data: Any) -> Rows:
    if "_factor" in data.dims:
        raise rule.mistake(NOT_LINEAR)
    sizes = {str(dim): size for dim, size in data.vars.sizes.items() if dim != "_term"}
    count = int(np.prod(list(sizes.values())))
    limit, sign = (data[name].variable.set_dims(sizes).values.ravel() for name in ("rhs", "sign"))
    labels, factors = (
        data[name].transpose(*sizes, "_term").values.reshape(count, data.sizes["_term"])
        for name in ("vars", "coeffs")
    )
    lower, upper = np.where(sign == "<=", -np.inf, limit), np.where(sign == ">=", np.inf, limit)
    applies = ~np.isnan(limit)
    counted = (labels > ZERO) & (factors != 0)
    says_something = np.where(
        counted.any(axis=1), (lower > -np.inf) | (upper < np.inf), (lower > 1e-9) | (upper < -1e-9)
    )
    position = np.flatnonzero(applies & says_something)
    labels, factors, counted = labels[position], factors[position], counted[position]
    if not np.isfinite(factors[counted]).all():
        raise rule.mistake("it multiplies a decision by infinity or NaN. Is there a division by 0?")
    return Rows(
        rule=rule,
        part=part,
        definition=definition,
        matrix=_sparse(labels, factors, counted),
        lower=lower[position],
        upper=upper[position],
        position=position,
        indexes={dim: data.get_index(dim) for dim in sizes},
        hollow=(labels < 0).all(axis=1),
        masked_out=not applies.any(),
    )


def _sparse(labels: np.ndarray, factors: np.ndarray, counted: np.ndarray) -> sparse.csr_array:
    starts = np.r_[0, counted.sum(axis=1).cumsum()]
    shape = (len(labels), int(labels.max(initial=0)) + 1)
    matrix = sparse.csr_array((factors[counted], labels[counted], starts), shape=shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def widened(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    return sparse.csr_array(
        (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns)
    )

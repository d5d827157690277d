"""A rule's comparisons as sparse rows, each of which remembers the labels that it came from."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from debtplan.dsl.advice import NOT_LINEAR
from debtplan.dsl.folded import Folded
from debtplan.dsl.linopy_internals import rows_against_zero
from debtplan.dsl.milp import widened
from debtplan.dsl.rules import Rule
from debtplan.dsl.sides import Sides
from debtplan.dsl.terms import ABSENT, as_sparse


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
    masked_out: bool = False
    sides: Sides | None = None  # not kept for all rules, since they are large

    def labels(self, row: int) -> dict[str, Hashable]:
        shape = [len(index) for index in self.indexes.values()]
        where = np.unravel_index(self.position[row], shape) if shape else ()
        return {dim: index[i] for (dim, index), i in zip(self.indexes.items(), where, strict=True)}


def rows_of(
    rule: Rule, returned: object, definition: bool = False, part: str = ""
) -> Iterator[Rows]:
    if isinstance(returned, Mapping):
        for name, each in returned.items():
            yield from rows_of(rule, each, definition, str(name))
    elif isinstance(returned, list | tuple | Iterator):
        for each in returned:
            yield from rows_of(rule, each, definition, part)
    elif isinstance(returned, linopy.ConstraintBase):
        yield _flattened(rule, part, definition, returned)
    else:
        raise rule.mistake(
            f"it returns a {type(returned).__name__.replace('Known', 'DataArray')}, not a "
            "constraint. Compare an expression that holds a decision, such as m.cash, with <=, >= "
            "or ==."
        )


def _flattened(rule: Rule, part: str, definition: bool, comparison: linopy.ConstraintBase) -> Rows:
    if not (found := rows_against_zero(comparison)):
        raise rule.mistake(NOT_LINEAR)
    held, sign = found
    terms = held.terms if isinstance(held, Folded) else held
    limit = -terms.const.ravel()
    labels, factors = terms.flat()
    lower, upper = np.where(sign == "<=", -np.inf, limit), np.where(sign == ">=", np.inf, limit)
    applies = ~np.isnan(limit)
    matrix = as_sparse(labels, factors)
    filled = np.diff(matrix.indptr) > 0
    says_something = np.where(
        filled, (lower > -np.inf) | (upper < np.inf), (lower > 1e-9) | (upper < -1e-9)
    )
    position = np.flatnonzero(applies & says_something)
    matrix, hollow = matrix[position], ~filled[position]
    hollow[hollow] = (labels[position[hollow]] == ABSENT).all(axis=1)
    if not np.isfinite(matrix.data).all():
        raise rule.mistake("it multiplies a decision by infinity or NaN. Is there a division by 0?")
    return Rows(
        rule=rule,
        part=part,
        definition=definition,
        matrix=matrix,
        lower=lower[position],
        upper=upper[position],
        position=held.positions(position) if isinstance(held, Folded) else position,
        indexes=held.indexes,
        hollow=hollow,
        masked_out=not applies.any(),
        sides=getattr(comparison, "sides", None) if rule.quoted or not rule.built_in else None,
    )


def stacked(blocks: list[Rows], columns: int) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """The blocks' matrix, lower limits and upper limits, one block after another."""
    matrices = [widened(block.matrix, columns) for block in blocks]
    return (
        sparse.vstack([sparse.csr_array((0, columns)), *matrices], format="csr"),
        np.concatenate([np.zeros(0), *(block.lower for block in blocks)]),
        np.concatenate([np.zeros(0), *(block.upper for block in blocks)]),
    )

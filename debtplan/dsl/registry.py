"""The linopy model's variables, and what the search needs to know of each besides its bounds."""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl import coefficients
from debtplan.dsl.coefficients import NO_VARIABLE, Grid, label_on_grid, shape_of
from debtplan.dsl.leaves import LEAF, record_leaves
from debtplan.dsl.milp import Columns
from debtplan.dsl.tree import Tree

# linopy keeps arrays of these names beside a block's dimensions.
_RESERVED = ("labels", "lower", "upper", "coeffs", "vars", "sign", "rhs", "const", "scaling")


@dataclass(frozen=True)
class DeclaredVariable:
    """One variable of the linopy model, and its columns in the model's matrices."""

    name: str
    owner: str  # the rule that declared it
    columns: np.ndarray
    indexes: Grid
    position: np.ndarray  # of each column in the flattened grid of `indexes`
    stage: np.ndarray | None = None  # of each column, if its decisions follow one another in time
    is_past: np.ndarray | bool = False  # of each column's time, whether or not it is fixed


class Registry:
    """Adds variables to the model, and keeps the column of each of linopy's labels."""

    def __init__(self, tree: Tree, indexes: Grid) -> None:
        self.tree = tree
        self.indexes = indexes
        self.model = linopy.Model()
        self.declared: list[DeclaredVariable] = []
        self.column_of = np.zeros(0, dtype=np.int32)  # −1 for a label that is masked
        self._columns_by_variable: list[Columns] = []
        self._label_of_constant: dict[float, int] = {}
        record_leaves(self.model, tree, indexes[tree.scenario])

    @property
    def column_count(self) -> int:
        return sum(map(len, self._columns_by_variable))

    def columns(self) -> Columns:
        return Columns.concatenate(self._columns_by_variable)

    def evaluate(self, value: linopy.LinearExpression, x: np.ndarray) -> xr.DataArray:
        return coefficients.evaluate(value, x, self.column_of)

    def add(
        self,
        owner: str,
        columns: Columns,
        indexes: Grid,
        position: np.ndarray,
        name: str | None = None,
        stage: np.ndarray | None = None,
        is_past: np.ndarray | bool = False,
    ) -> np.ndarray:
        """Add a variable that exists at these ascending positions, and return their labels."""
        if not len(columns):
            return np.zeros(0, dtype=np.int32)
        name = name or owner
        if name in self.model.variables:
            name = f"{name}_{len(self.declared)}"
        grid = self.model_grid(indexes)
        exists = scatter(np.ones(len(columns), dtype=bool), grid, position)
        lower, upper = np.zeros(exists.shape), np.zeros(exists.shape)
        lower.flat[position] = columns.lower
        upper.flat[position] = columns.upper
        variable = self.model.add_variables(
            lower=exists.copy(deep=False, data=lower),
            upper=exists.copy(deep=False, data=upper),
            mask=exists,
            integer=bool(columns.integer.any()),  # all are, but for those of the past
            name=name,
        )
        numbers = self.column_count + np.arange(len(columns))
        column_of = np.full(variable.labels.size, NO_VARIABLE, dtype=np.int32)
        column_of[position] = numbers
        self.column_of = np.r_[self.column_of, column_of]
        self._columns_by_variable.append(columns)
        self.declared.append(
            DeclaredVariable(name, owner, numbers, indexes, position, stage, is_past)
        )
        return variable.labels.values.ravel()[position]

    def add_auxiliary(
        self,
        owner: str,
        indexes: Grid,
        position: np.ndarray,
        bounds: tuple[np.ndarray | float, np.ndarray | float],
        twin: np.ndarray,
        span: np.ndarray,
        integer: bool = False,
    ) -> np.ndarray:
        """Add a variable that decides nothing and belongs to no stage, and return its labels."""
        count = len(position)
        lower, upper = (np.full(count, bound, dtype=float) for bound in bounds)
        columns = Columns(
            lower=lower,
            upper=upper,
            integer=np.full(count, integer),
            past=np.zeros(count, dtype=bool),
            decision=np.zeros(count, dtype=bool),
            tie_key=self.column_count + twin,
            group=np.full(count, -1),
            span=span,
        )
        return self.add(owner, columns, indexes, position)

    def ensure_constant(self, name: str, value: float) -> int:
        """Return the label of a variable that is fixed at `value`."""
        if value not in self._label_of_constant:
            first = np.zeros(1, dtype=int)
            labels = self.add_auxiliary(name, {}, first, (value, value), first, np.zeros((0, 2)))
            self._label_of_constant[value] = int(labels[0])
        return self._label_of_constant[value]

    def fix_at_zero(self, columns: np.ndarray) -> None:
        for declared, part in zip(self.declared, self._columns_by_variable, strict=True):
            fixed = np.isin(declared.columns, columns)
            if fixed.any():
                part.lower[fixed] = part.upper[fixed] = 0
                grid = self.model_grid(declared.indexes)
                self.model.variables[declared.name].update(
                    lower=scatter(part.lower, grid, declared.position),
                    upper=scatter(part.upper, grid, declared.position),
                )

    def model_grid(self, indexes: Grid) -> Grid:
        """Return a grid as the linopy model has it: a leaf goes by its first scenario."""
        grid = {}
        for dim, index in indexes.items():
            name = self.tree.scenario if dim == LEAF else dim.lstrip("_")
            while name in _RESERVED or name in grid or (name != dim and name in indexes):
                name += "_"
            grid[name] = index.to_flat_index() if isinstance(index, pd.MultiIndex) else index
        return grid


def scatter(
    values: np.ndarray, grid: Grid, position: np.ndarray, filler: object = 0
) -> xr.DataArray:
    """Place values at these positions of a flattened grid."""
    full = np.full(int(np.prod(shape_of(grid))), filler, dtype=values.dtype)
    full[position] = values
    return label_on_grid(full, grid)

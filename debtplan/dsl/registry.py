"""The variable registry, which adds variables to the linopy model and keeps track of their columns.

linopy gives a *label* to every cell of a variable, even a masked one. The model's matrices have a
*column* only for the cells that exist. The registry maps labels to columns, and records what linopy
does not know about each column: whether it is past or a decision, and its place in the tree.
"""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl import coefficients
from debtplan.dsl.coefficients import NO_VARIABLE, Grid, count_cells, label_on_grid
from debtplan.dsl.leaves import LEAF, record_leaves
from debtplan.dsl.milp import NO_GROUP, Columns, root_spans
from debtplan.dsl.tree import Tree

# linopy stores arrays under these names beside a block's dimensions, so no dimension may have one.
_RESERVED = ("labels", "lower", "upper", "coeffs", "vars", "sign", "rhs", "const", "scaling")


@dataclass(frozen=True)
class DeclaredVariable:
    """One variable of the linopy model, and its columns in the model's matrices.

    Attributes
    ----------
    name
        Its name in the linopy model.
    owner
        The name of the rule that declared it.
    columns
        The numbers of its columns.
    indexes
        Its dimensions, with their labels.
    position
        For each column, its cell in the flattened grid of `indexes`.
    stage
        For each column, its stage. It is None if the variable has no timeline.
    is_past
        For each column, whether its time has passed, whether or not the column is fixed.
    """

    name: str
    owner: str
    columns: np.ndarray
    indexes: Grid
    position: np.ndarray
    stage: np.ndarray | None = None
    is_past: np.ndarray | bool = False


class Registry:
    """The linopy model of one trace, with a record of every variable that has been added to it.

    Attributes
    ----------
    tree
        The scenario tree.
    indexes
        Every dimension with its labels: those of the data, and any that a user's variable adds.
    model
        The linopy model.
    declared
        The variables, in the order of their columns.
    column_of
        On (label): the column of each of linopy's variable labels, or −1 for a masked one.
    """

    def __init__(self, tree: Tree, indexes: Grid) -> None:
        self.tree = tree
        self.indexes = indexes
        self.model = linopy.Model()
        self.declared: list[DeclaredVariable] = []
        self.column_of = np.zeros(0, dtype=np.int32)
        self._columns_by_variable: list[Columns] = []  # in the order of `declared`
        self._label_of_constant: dict[float, int] = {}
        record_leaves(self.model, tree, indexes[tree.scenario])

    @property
    def column_count(self) -> int:
        """The number of columns so far, which is also the number that the next one will get."""
        return sum(map(len, self._columns_by_variable))

    @property
    def probability(self) -> xr.DataArray:
        """The scenarios' probabilities, with their labels."""
        scenario = self.tree.scenario
        return xr.DataArray(self.tree.probability, {scenario: self.indexes[scenario]})

    def columns(self) -> Columns:
        """Return a copy of all the columns that have been added so far."""
        return Columns.concatenate(self._columns_by_variable)

    def evaluate(self, value: linopy.LinearExpression, x: np.ndarray) -> xr.DataArray:
        """Return an expression's values at x, which has one value for each column."""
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
        """Add a variable to the linopy model, and return linopy's label for each of its columns.

        Parameters
        ----------
        owner
            The name of the rule that declares it.
        columns
            Its columns. If there are none, nothing is added.
        indexes
            Its dimensions, with their labels.
        position
            Each column's cell in the flattened grid, in ascending order. Other cells are masked.
        name
            Its name in the model, which is the owner's by default. A number is appended to a name
            that is already in use.
        stage, is_past
            As in `DeclaredVariable`.
        """
        if not len(columns):
            return np.zeros(0, dtype=np.int32)
        name = name or owner
        if name in self.model.variables:
            name = f"{name}_{len(self.declared)}"

        grid = self.model_grid(indexes)
        exists = scatter(np.ones(len(columns), dtype=bool), grid, position)
        lower = np.zeros(exists.shape)
        upper = np.zeros(exists.shape)
        lower.flat[position] = columns.lower
        upper.flat[position] = columns.upper
        variable = self.model.add_variables(
            lower=exists.copy(deep=False, data=lower),
            upper=exists.copy(deep=False, data=upper),
            mask=exists,
            # If any column is an integer then all are, apart from the fixed ones of the past.
            integer=bool(columns.integer.any()),
            name=name,
        )

        column_numbers = self.column_count + np.arange(len(columns))
        column_of_new_label = np.full(variable.labels.size, NO_VARIABLE, dtype=np.int32)
        column_of_new_label[position] = column_numbers
        self.column_of = np.r_[self.column_of, column_of_new_label]
        self._columns_by_variable.append(columns)
        self.declared.append(
            DeclaredVariable(name, owner, column_numbers, indexes, position, stage, is_past)
        )
        return variable.labels.values.ravel()[position]

    def add_auxiliary(
        self,
        owner: str,
        indexes: Grid,
        position: np.ndarray,
        bounds: tuple[np.ndarray | float, np.ndarray | float],
        tie_number: np.ndarray,
        span: np.ndarray,
        integer: bool = False,
    ) -> np.ndarray:
        """Add an auxiliary variable, which belongs to no stage, and return its columns' labels.

        Parameters
        ----------
        owner, indexes, position
            As in `add`.
        bounds
            The lower and the upper bound. Each is one number, or one for each column.
        tie_number
            For each column, a number counted from zero within this variable. Columns with equal
            numbers get the same `Columns.tie_key`.
        span
            On (column, 2), as in `Columns.span`.
        integer
            Whether it must be a whole number.
        """
        count = len(position)
        lower, upper = bounds
        columns = Columns(
            lower=np.full(count, lower, dtype=float),
            upper=np.full(count, upper, dtype=float),
            integer=np.full(count, integer),
            past=np.zeros(count, dtype=bool),
            decision=np.zeros(count, dtype=bool),
            tie_key=self.column_count + tie_number,
            group=np.full(count, NO_GROUP),
            span=span,
        )
        return self.add(owner, columns, indexes, position)

    def ensure_constant(self, name: str, value: float) -> int:
        """Return the label of a scalar variable that is fixed at `value`, adding it if need be.

        It stands in for a constant where linopy accepts only a variable.
        """
        if value not in self._label_of_constant:
            labels = self.add_auxiliary(
                owner=name,
                indexes={},
                position=np.zeros(1, dtype=int),
                bounds=(value, value),
                tie_number=np.zeros(1, dtype=int),
                span=root_spans(),
            )
            self._label_of_constant[value] = int(labels[0])
        return self._label_of_constant[value]

    def fix_at_zero(self, column_numbers: np.ndarray) -> None:
        """Set both bounds of these columns to zero, here and in the linopy model."""
        for declared, columns in zip(self.declared, self._columns_by_variable, strict=True):
            is_chosen = np.isin(declared.columns, column_numbers)
            if is_chosen.any():
                columns.lower[is_chosen] = 0
                columns.upper[is_chosen] = 0
                grid = self.model_grid(declared.indexes)
                self.model.variables[declared.name].update(
                    lower=scatter(columns.lower, grid, declared.position),
                    upper=scatter(columns.upper, grid, declared.position),
                )

    def model_grid(self, indexes: Grid) -> Grid:
        """Return a grid with the names of dimensions that the linopy model stores it under.

        The leaves take the scenarios' name, and other internal dimensions lose their leading
        underscore. A name that would clash gets trailing underscores until it is free, and a
        MultiIndex is flattened.
        """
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
    """Return an array on the grid with `values` at these flat positions, and `filler` elsewhere."""
    flat = np.full(count_cells(grid), filler, dtype=values.dtype)
    flat[position] = values
    return label_on_grid(flat, grid)

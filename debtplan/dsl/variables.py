"""Decisions that exist once a node, gathered onto the labelled grid that rules see."""

from dataclasses import dataclass, fields
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError

ZERO = 0  # the column, fixed at nought, that stands wherever a variable does not exist


@dataclass(frozen=True)
class Tree:
    """Who knows what: scenarios with equal `node` at a stage share that stage's decisions."""

    stage: str
    scenario: str
    node: np.ndarray  # (stage, scenario)
    past: np.ndarray  # (stage,)
    group: np.ndarray  # (stage,): stages in different groups are usually independent


@dataclass(frozen=True)
class Columns:
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    past: np.ndarray  # fixed, because it has happened
    decision: np.ndarray  # false for a helper, which only keeps account of decisions
    twin: np.ndarray  # equal for one decision's copies at the nodes of a stage
    group: np.ndarray  # -1 if the column belongs to no stage

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, kept: np.ndarray) -> "Columns":
        return Columns(*(getattr(self, each.name)[kept] for each in fields(self)))

    @classmethod
    def joined(cls, parts: list["Columns"]) -> "Columns":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


class Ledger:
    """The columns declared so far, numbered as linopy numbers them."""

    def __init__(self, tree: Tree, indexes: dict[Any, pd.Index]) -> None:
        self.tree, self.indexes = tree, indexes
        self.model = linopy.Model()
        self.model.add_variables(0, 0, name="zero")
        no, nought = np.zeros(1, dtype=bool), np.zeros(1)
        self.parts = [Columns(nought, nought, no, no, no, np.zeros(1, dtype=int), np.full(1, -1))]
        self.names = ["zero"]
        stages, scenarios = tree.node.shape
        shared = np.where(tree.past[:, None], 0, tree.node) + scenarios * np.arange(stages)[:, None]
        _, first, position = np.unique(shared, return_index=True, return_inverse=True)
        self._node = position.reshape(stages, scenarios)
        self._stage_of_node = first // scenarios

    def declare(
        self,
        name: str,
        dims: tuple[str, ...],
        integer: bool,
        lower: Any,
        upper: Any,
        where: Any,
        known: Any,
        decision: bool,
    ) -> linopy.LinearExpression:
        """A variable on `dims`: zero outside `where`, and `known` wherever that is a number."""
        tree = self.tree
        for dim in set(dims) - set(self.indexes):
            raise InputError(f"there is no dimension {dim!r}. Use {', '.join(self.indexes)}.")
        lead = [dim for dim in (tree.stage, tree.scenario) if dim in dims]
        order = [*lead, *(dim for dim in dims if dim not in lead)]
        low, high = self._cells(lower, order, np.maximum), self._cells(upper, order, np.minimum)
        exists, value = self._cells(where, order, np.minimum), self._cells(known, order, np.fmax)
        if np.isnan(low).any() or np.isnan(high).any() or (low > high).any():
            raise InputError("a variable's bounds must be numbers, the lower not above the upper.")
        fixed = ~np.isnan(value)
        live = np.where(fixed, value != 0, exists > 0)

        staged, on_nodes = tree.stage in dims, len(lead) == 2
        stages = self._stage_of_node if on_nodes else np.arange(len(tree.past))
        stage = np.broadcast_to(stages if staged else 0, live.shape[::-1]).T
        past = fixed & tree.past[stage] & staged
        live |= past  # so that a row knows it speaks of the past, even where nothing was done
        start, count = sum(map(len, self.parts)), int(live.sum())
        flat = np.arange(live.size).reshape(live.shape)
        twin = flat % flat[0].size + stage * flat[0].size if on_nodes else flat
        columns = Columns(
            lower=np.where(fixed, value, low)[live],
            upper=np.where(fixed, value, high)[live],
            integer=np.full(count, integer),
            past=past[live],
            decision=np.full(count, decision),
            twin=start + np.unique(twin[live], return_inverse=True)[1],
            group=np.where(staged, tree.group[stage], -1)[live],
        )
        self._register(name, columns)
        labels = np.full(live.shape, ZERO, dtype=np.int32)
        labels[live] = start + np.arange(count)
        return self._gathered(labels[self._node] if on_nodes else labels, order)

    def _cells(self, value: Any, order: list[str], combine: np.ufunc) -> np.ndarray:
        """`value` on the variable's cells: on nodes, where it has both stages and scenarios."""
        array = value if isinstance(value, xr.DataArray) else xr.DataArray(value)
        for dim in array.dims:
            if dim not in order:
                raise InputError(f"a bound or mask is on {dim!r}, which the variable is not.")
            if dim in array.indexes and not array.indexes[dim].equals(self.indexes[dim]):
                array = array.sel({dim: self.indexes[dim]})
        sizes = {dim: len(self.indexes[dim]) for dim in order}
        full = array.variable.astype(float).set_dims(sizes).values
        if order[:2] != [self.tree.stage, self.tree.scenario]:
            return full
        cells = full[self._stage_of_node, 0]
        if self.tree.scenario in array.dims:
            cells[self._node] = full
            combine.at(cells, self._node, full)
        return cells

    def _register(self, name: str, columns: Columns) -> None:
        if len(columns):
            name = name if name not in self.names else f"{name}_{len(self.names)}"
            index = pd.RangeIndex(len(columns), name=f"{name}_column")
            self.model.add_variables(coords=[index], name=name)
            self.parts.append(columns)
            self.names.append(name)

    def _gathered(self, labels: np.ndarray, order: list[str]) -> linopy.LinearExpression:
        terms = (*order, "_term")
        data = xr.Dataset(
            {
                "coeffs": (terms, np.ones((*labels.shape, 1))),
                "vars": (terms, labels[..., None]),
                "const": (order, np.zeros(labels.shape)),
            },
            coords={dim: self.indexes[dim] for dim in order},
        )
        return linopy.LinearExpression(data, self.model)

"""Decisions that exist once a node, gathered onto the labelled grid that rules see."""

from dataclasses import dataclass
from typing import TypeAlias

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.folded import Folded
from debtplan.dsl.milp import Columns
from debtplan.dsl.terms import ZERO, Terms
from debtplan.errors import InputError

Data: TypeAlias = float | np.ndarray | xr.DataArray
NODE = "node"
# How the scenarios of a node agree on a lower bound, an upper bound, a mask and a known value.
_COMBINE = (np.maximum, np.minimum, np.minimum, np.fmax)


@dataclass(frozen=True)
class Tree:
    """Who knows what: scenarios with equal `node` at a stage share that stage's decisions."""

    stage: str
    scenario: str
    node: np.ndarray  # (stage, scenario)
    probability: np.ndarray  # (scenario,)
    past: np.ndarray  # (stage,)
    group: np.ndarray  # (stage,): stages in different groups are usually independent


@dataclass(frozen=True)
class Declared:
    """Some columns, each with its position in the flattened grid of `indexes`."""

    name: str
    labels: np.ndarray
    indexes: dict[str, pd.Index]
    position: np.ndarray


class Ledger:
    """The columns declared so far, numbered as linopy numbers them."""

    def __init__(self, tree: Tree, indexes: dict[str, pd.Index]) -> None:
        self.tree, self.indexes = tree, indexes
        self.model = linopy.Model()
        no, nought = np.zeros(1, dtype=bool), np.zeros(1)
        self._parts = [Columns(nought, nought, no, no, no, np.zeros(1, dtype=int), np.full(1, -1))]
        self.declared: list[Declared] = []
        stages, scenarios = tree.node.shape
        shared = np.where(tree.past[:, None], 0, tree.node) + scenarios * np.arange(stages)[:, None]
        _, first, position = np.unique(shared, return_index=True, return_inverse=True)
        self._node = position.reshape(stages, scenarios)
        self._stage_of_node = first // scenarios
        in_order = np.unique(self._node, axis=1, return_inverse=True)[1]
        self._leaf = pd.factorize(in_order)[0]
        edges = np.r_[0, np.bincount(in_order, tree.probability + 1e-9).cumsum()]
        edges /= edges[-1]
        self._span = np.tile([1.0, 0.0], (len(first), 1))
        np.minimum.at(self._span[:, 0], self._node, np.tile(edges[in_order], (stages, 1)))
        np.maximum.at(self._span[:, 1], self._node, np.tile(edges[in_order + 1], (stages, 1)))

    @property
    def count(self) -> int:
        return sum(map(len, self._parts))

    def columns(self) -> Columns:
        return Columns.joined(self._parts)

    def name_columns(self) -> None:
        """linopy needs to know them only to print an expression."""
        sizes = {"zero": 1} | {each.name: len(each.labels) for each in self.declared}
        for name in [name for name in sizes if name not in self.model.variables]:
            self.model.add_variables(
                coords=[pd.RangeIndex(sizes[name], name=f"{name}_")], name=name
            )

    def declare(
        self,
        name: str,
        dims: tuple[str, ...],
        integer: bool,
        lower: Data,
        upper: Data,
        where: Data,
        known: Data,
        decision: bool,
        by_node: bool,
    ) -> Terms | Folded:
        """A variable on `dims`: zero outside `where`, and `known` wherever that is a number."""
        tree = self.tree
        for dim in set(dims) - set(self.indexes):
            raise InputError(f"there is no dimension {dim!r}. Use {', '.join(self.indexes)}.")
        lead = [dim for dim in (tree.stage, tree.scenario) if dim in dims]
        order = [*lead, *(dim for dim in dims if dim not in lead)]
        staged, on_nodes = tree.stage in dims, by_node and len(lead) == 2
        low, high, exists, value = (
            self._on_nodes(cells, combine) if on_nodes else cells
            for given, combine in zip((lower, upper, where, known), _COMBINE, strict=True)
            for cells in [self._cells(given, order)]
        )
        if np.isnan(low).any() or np.isnan(high).any() or (low > high).any():
            raise InputError("a variable's bounds must be numbers, the lower not above the upper.")
        fixed = ~np.isnan(value)
        live = np.where(fixed, value != 0, exists > 0)

        stages = self._stage_of_node if on_nodes else np.arange(len(tree.past))
        stage = np.broadcast_to(stages if staged else 0, live.shape[::-1]).T
        past = fixed & tree.past[stage] & staged
        live |= past  # so that a row knows it speaks of the past, even where nothing was done
        start, count = self.count, int(live.sum())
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
            span=self._span[np.nonzero(live)[0]] if on_nodes else np.zeros((0, 2)),
        )
        indexes = {dim: self.indexes[dim] for dim in order}
        grid = self._by_node(indexes, flat) if on_nodes else (indexes, flat)
        labels = np.full(live.shape, ZERO, dtype=np.int32)
        labels[live] = self._register(name, columns, grid[0], grid[1][live])
        leaves = np.unique(self._leaf, return_index=True)[1]
        labels = (labels[self._node[:, leaves]] if on_nodes else labels)[..., None]
        nought = np.broadcast_to(0.0, labels.shape[:-1])
        terms = Terms(indexes, labels, np.broadcast_to(1.0, labels.shape), nought)
        return (
            Folded.of(terms, tree.scenario, indexes[tree.scenario], self._leaf)
            if on_nodes
            else terms
        )

    def helpers(
        self,
        name: str,
        indexes: dict[str, pd.Index],
        position: np.ndarray,
        lower: np.ndarray,
        twin: np.ndarray,
        span: np.ndarray,
        binary: bool = False,
    ) -> np.ndarray:
        """New columns that belong to no stage, and their labels."""
        count = len(position)
        no, upper = np.zeros(count, dtype=bool), np.full(count, 1.0 if binary else np.inf)
        columns = Columns(
            lower, upper, no | binary, no, no, self.count + twin, np.full(count, -1), span
        )
        return self._register(name, columns, indexes, position)

    def _cells(self, value: Data, order: list[str]) -> np.ndarray:
        array = value if isinstance(value, xr.DataArray) else xr.DataArray(value)
        for dim in map(str, array.dims):
            if dim not in order:
                raise InputError(f"a bound or mask is on {dim!r}, which the variable is not.")
            if dim in array.indexes and not array.indexes[dim].equals(self.indexes[dim]):
                array = array.sel({dim: self.indexes[dim]})
        sizes = {dim: len(self.indexes[dim]) for dim in order}
        return array.variable.astype(float).set_dims(sizes).values

    def _on_nodes(self, full: np.ndarray, combine: np.ufunc) -> np.ndarray:
        cells = full[self._stage_of_node, 0]
        if full.strides[1]:  # otherwise it was broadcast, and is the same in every scenario
            cells[self._node] = full
            combine.at(cells, self._node, full)
        return cells

    def _by_node(
        self, indexes: dict[str, pd.Index], flat: np.ndarray
    ) -> tuple[dict[str, pd.Index], np.ndarray]:
        """The grid with each stage's nodes in place of scenarios, and each cell's place on it."""
        stage = self._stage_of_node
        number = np.arange(len(stage)) - np.searchsorted(stage, stage)
        nodes, rest = pd.RangeIndex(number.max() + 1), flat[0].size
        grid = {NODE if d == self.tree.scenario else d: i for d, i in indexes.items()} | {
            NODE: nodes
        }
        return grid, (flat.T % rest + (stage * len(nodes) + number) * rest).T

    def _register(
        self, name: str, columns: Columns, indexes: dict[str, pd.Index], position: np.ndarray
    ) -> np.ndarray:
        labels = self.count + np.arange(len(columns))
        if len(columns):
            taken = name in ("zero", *(each.name for each in self.declared))
            name = f"{name}_{len(self.declared)}" if taken else name
            self._parts.append(columns)
            self.declared.append(Declared(name, labels, indexes, position))
        return labels

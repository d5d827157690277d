"""A set of rules, traced on data: the program that they make, and what a point means for them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from debtplan.dsl.linopy_internals import as_linopy
from debtplan.dsl.milp import Program
from debtplan.dsl.namespace import Namespace, strict_arithmetic
from debtplan.dsl.rows import Rows, rows_of, widened
from debtplan.dsl.rules import Rule, RuleSet
from debtplan.dsl.variables import Columns, Ledger, Tree
from debtplan.errors import InputError


@dataclass(frozen=True)
class Enforced:
    """What is left to decide, and for each of its rows the row of the whole that it came from."""

    program: Program
    free: np.ndarray
    origin: np.ndarray


class Problem:
    def __init__(
        self,
        rules: RuleSet,
        data: xr.Dataset,
        tree: Tree,
        given: Mapping[str, xr.DataArray] | None = None,
        extras: Mapping[str, Any] | None = None,
    ) -> None:
        """`given` fixes variables by name, to check a plan. `extras` are further members of `m`."""
        self.rules = rules
        self._ledger = Ledger(tree, {dim: data.get_index(dim) for dim in data.dims})
        self.m = m = Namespace(data, rules, self._ledger, given or {}, extras or {})
        objectives = rules.of_kind("objective")
        if not objectives:
            raise InputError("The model has no objective. Add one with @debtplan.objective.")
        with strict_arithmetic():
            for rule in rules.of_kind("variable", "expression"):
                if rule.kind == "variable" or not rule.built_in:
                    m[rule.name]
            self.blocks: list[Rows] = []
            for rule in rules.of_kind("constraint"):
                with rule.blamed():  # a generator's body runs only as it is read
                    self.blocks += rows_of(rule, m._run(rule))
            goal = m._run(objectives[0])
            for rule, comparison in m._definitions:
                self.blocks += rows_of(rule, comparison, definition=True)
        columns = Columns.joined(self._ledger.parts)
        count = len(columns)
        matrices = [widened(block.matrix, count) for block in self.blocks]
        cost, offset = _linear(objectives[0], goal, count)
        self.whole = Program(
            columns,
            cost,
            sparse.vstack([sparse.csr_array((0, count)), *matrices], format="csr"),
            np.concatenate([np.zeros(0), *(block.lower for block in self.blocks)]),
            np.concatenate([np.zeros(0), *(block.upper for block in self.blocks)]),
            offset,
        )
        sizes = [len(block.lower) for block in self.blocks]
        self.block_of_row = np.repeat(np.arange(len(sizes)), sizes)
        self._first_row = np.r_[0, np.cumsum(sizes)].astype(int)
        self.definition = np.repeat([block.definition for block in self.blocks], sizes).astype(bool)

    def locate(self, row: int) -> tuple[Rows, int]:
        """The block that holds a row of the whole, and the row's number in it."""
        block = self.block_of_row[row]
        return self.blocks[block], row - self._first_row[block]

    @cached_property
    def binding_on_future(self) -> tuple[Program, np.ndarray]:
        """The whole program as it binds what is still to decide, and the rows that the past rules.

        A row that only the past can affect is lifted. A limit that the past has used up moves to
        where the past left it, which bars further use.
        """
        whole, columns = self.whole, self.whole.columns
        if not columns.past.any():
            return whole, np.zeros(len(whole.lower), dtype=bool)
        spent = whole.matrix @ np.where(columns.past, columns.lower, 0.0)
        future = whole.fixing(columns.past, columns.lower)
        least, most = future.reach()
        speaks_of_past = abs(whole.matrix) @ columns.past > 0
        over = (spent > whole.upper) & (least == 0) & (whole.upper >= 0)
        under = (spent < whole.lower) & (most == 0) & (whole.lower <= 0)
        only_past = speaks_of_past & (np.diff(future.matrix.indptr) == 0)
        lower = np.where(only_past, -np.inf, np.where(under, spent, whole.lower))
        upper = np.where(only_past, np.inf, np.where(over, spent, whole.upper))
        return replace(whole, lower=lower, upper=upper), only_past | over | under

    @cached_property
    def enforced(self) -> Enforced:
        program = self.binding_on_future[0]
        fixed = program.columns.lower == program.columns.upper
        program = program.fixing(fixed, program.columns.lower)
        kept = program.distinct_rows()
        kept = kept[np.isfinite(program.lower[kept]) | np.isfinite(program.upper[kept])]
        return Enforced(program.rows(kept), ~fixed, kept)

    def completed(self, x: np.ndarray) -> np.ndarray:
        """A point of the enforced program, with the fixed columns put back."""
        full = self.whole.columns.lower.copy()
        full[self.enforced.free] = x
        return full

    def value_of(self, name: str, x: np.ndarray) -> xr.DataArray:
        """A named variable or expression at a point of the whole."""
        value = self.m[name]
        if not isinstance(value, linopy.LinearExpression):
            return xr.DataArray(value)
        labels, const = value.vars.values, value.const
        terms = np.where(labels >= 0, value.coeffs.values * x[labels], 0.0)
        return const + xr.DataArray(terms.sum(axis=-1), dims=value.vars.dims[:-1])

    def to_linopy(self) -> linopy.Model:
        """The enforced program, with variables and constraints under their rules' names."""
        enforced, parts = self.enforced, self._ledger.parts
        program = enforced.program
        owners = np.repeat(self._ledger.names, [len(part) for part in parts])[enforced.free]
        names = np.array([f"{b.rule.name}_{b.part}".rstrip("_") for b in self.blocks], dtype=object)
        filled = np.diff(program.matrix.indptr) > 0
        row_names = names[self.block_of_row[enforced.origin[filled]]]
        with strict_arithmetic():
            model = as_linopy(program.rows(filled), owners, row_names)[0]
            if program.rows(~filled).broken(np.zeros(len(program.columns))).any():
                model.add_constraints(model["one"] <= 0, name="impossible")
        return model


def _linear(rule: Rule, goal: Any, columns: int) -> tuple[np.ndarray, float]:
    if not isinstance(goal, linopy.LinearExpression):
        raise rule.mistake("an objective must return an expression that holds a decision.")
    if goal.coord_dims:
        raise rule.mistake(
            f"an objective is one number, but this is on {', '.join(map(str, goal.coord_dims))}. "
            "Sum over those, weighting scenarios by m.probability."
        )
    labels, factors = goal.vars.values, goal.coeffs.values
    cost = np.bincount(labels[labels > 0], factors[labels > 0], minlength=columns).astype(float)
    if not (np.isfinite(cost).all() and np.isfinite(goal.const)):
        raise rule.mistake("the objective has NaN or infinity in it. Fill or mask those terms.")
    return cost, float(goal.const)

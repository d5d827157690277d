"""A set of rules, traced on data: the MILP that they make, and what a point means for them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.convexity import Pressures
from debtplan.dsl.linopy_internals import held_by, terms_of
from debtplan.dsl.milp import Milp
from debtplan.dsl.namespace import Namespace
from debtplan.dsl.past import Solve, on_future
from debtplan.dsl.ratios import Ratio
from debtplan.dsl.rows import Rows, rows_of, stacked
from debtplan.dsl.rules import Rule, RuleSet
from debtplan.dsl.variables import Ledger, Tree
from debtplan.errors import InputError


@dataclass(frozen=True)
class Enforced:
    """What is left to decide, and for each of its rows the row of the whole that it came from."""

    milp: Milp
    free: np.ndarray
    origin: np.ndarray


class Trace:
    def __init__(
        self,
        rules: RuleSet,
        data: xr.Dataset,
        tree: Tree,
        solve: Solve,
        given: Mapping[str, xr.DataArray] | None = None,
        extras: Mapping[str, object] | None = None,
        namespace: type[Namespace] = Namespace,
        aliases: Mapping[str, str] | None = None,
        problem: object = None,
    ) -> None:
        """`given` fixes variables by name, to check a plan. `extras` are further members of `m`."""
        self.rules, self.tree, self._solve, self.given = rules, tree, solve, bool(given)
        self.indexes = data.indexes
        ledger = Ledger(tree, {str(dim): data.get_index(dim) for dim in data.dims})
        m = namespace(data, rules, ledger, given or {}, extras or {}, aliases or {}, problem)
        self.m = m
        objectives, context = rules.of_kind("objective"), m._context
        if not objectives:
            raise InputError("The model has no objective. Add one with @debtplan.objective.")
        with context.entered():
            for rule in rules.of_kind("variable", "expression"):
                if rule.kind == "variable" or not rule.built_in:
                    m[rule.name]
            self.blocks: list[Rows] = []
            for rule in rules.of_kind("constraint"):
                with rule.blamed():
                    self.blocks += (blocks := list(rows_of(rule, m._run(rule))))
                expected = given or context.may_be_empty(context.read[rule.name])
                if not rule.built_in and all(
                    block.masked_out or not (expected or len(block.position)) for block in blocks
                ):
                    context.doubts[rule]["it applies to no row, so it limits nothing."] = None
            goal = m._run(objectives[0])
            for rule, comparison in m._definitions:
                self.blocks += rows_of(rule, comparison, definition=True)
        cost, offset = _linear(objectives[0], goal, ledger.count)
        pressures = Pressures(context, self.blocks, objectives[0], cost)
        self.blocks += list(pressures.rows())
        self.derived, self.declared = [*context.derived, *pressures.switches], ledger.declared
        self.doubts = [rule.remark(slips) for rule, slips in context.doubts.items() if slips]
        columns = ledger.columns()
        # A helper that no row and no cost holds is only there to be reported.
        for derived in context.derived:
            idle = derived.columns[~pressures.used[derived.columns]]
            columns.lower[idle] = columns.upper[idle] = 0
        cost = np.pad(cost, (0, len(columns) - len(cost)))
        self.whole = Milp(columns, cost, *stacked(self.blocks, len(columns)), offset)
        sizes = [len(block.lower) for block in self.blocks]
        self.block_of_row = np.repeat(np.arange(len(sizes)), sizes)
        self._first_row = np.r_[0, np.cumsum(sizes)].astype(int)
        self.definition = np.repeat([block.definition for block in self.blocks], sizes).astype(bool)

    def read_by_user(self) -> set[str]:
        """Return the members of `m` that any of the user's rules has read."""
        read = self.m._context.read
        return {name for rule in self.rules if not rule.built_in for name in read[rule.name]}

    def blocks_of(self, name: str) -> list[int]:
        """The blocks that a constraint itself gave."""
        return [n for n, b in enumerate(self.blocks) if b.rule.name == name and not b.definition]

    def locate(self, row: int) -> tuple[Rows, int]:
        """The block that holds a row of the whole, and the row's number in it."""
        block = self.block_of_row[row]
        return self.blocks[block], row - self._first_row[block]

    @cached_property
    def binding_on_future(self) -> tuple[Milp, np.ndarray]:
        """The whole MILP as it binds what is still to decide, and the rows that the past rules."""
        return on_future(self.whole, self._solve)

    @cached_property
    def enforced(self) -> Enforced:
        milp = self.binding_on_future[0]
        fixed = milp.columns.lower == milp.columns.upper
        milp = milp.fixing(fixed, milp.columns.lower)
        kept = milp.distinct_rows()
        kept = kept[np.isfinite(milp.lower[kept]) | np.isfinite(milp.upper[kept])]
        return Enforced(milp.rows(kept), ~fixed, kept)

    def completed(self, x: np.ndarray) -> np.ndarray:
        """A point of the enforced MILP, with the fixed columns put back."""
        full = self.whole.columns.lower.copy()
        full[self.enforced.free] = x
        return full

    def settled(self, x: np.ndarray) -> np.ndarray:
        """x with each derived helper at its exact value, and not where a solver left it."""
        x = x.copy()
        for derived in self.derived:
            x[derived.columns] = derived.values(x)
        return x

    def following_from(self, known: np.ndarray) -> np.ndarray:
        """The `known` columns, and the derived helpers that depend on no others."""
        known = known.copy()
        for derived in self.derived:
            unknown = abs(derived.matrix) @ ~known[: derived.matrix.shape[1]]
            known[derived.columns] |= ~unknown.reshape(derived.const.shape).any(axis=1)
        return known

    def value_of(self, name: str, x: np.ndarray) -> xr.DataArray:
        """A named variable or expression at a point of the whole."""
        value = self.m[name]
        if isinstance(value, Ratio):
            return terms_of(value.part).at(x) / terms_of(value.whole).at(x)
        if isinstance(value, linopy.LinearExpression):
            return held_by(value).at(x)
        return xr.DataArray(value)


def _linear(rule: Rule, goal: object, columns: int) -> tuple[np.ndarray, float]:
    if isinstance(goal, Ratio):
        raise rule.mistake(goal.instead)
    if not isinstance(goal, linopy.LinearExpression):
        raise rule.mistake("an objective must return an expression that holds a decision.")
    if goal.coord_dims:
        raise rule.mistake(
            f"an objective is one number, but this is on {', '.join(map(str, goal.coord_dims))}. "
            "Sum over those, weighting scenarios by m.probability."
        )
    (labels,), (factors,) = terms_of(goal).flat()
    cost = np.bincount(labels[labels > 0], factors[labels > 0], minlength=columns).astype(float)
    if not (np.isfinite(cost).all() and np.isfinite(goal.const)):
        raise rule.mistake("the objective has NaN or infinity in it. Fill or mask those terms.")
    return cost, float(goal.const)

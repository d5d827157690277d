"""A set of rules, traced on data: the linopy model that they make, and its matrices."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.coefficients import NO_VARIABLE, with_terms
from debtplan.dsl.convexity import Definitions
from debtplan.dsl.matrices import read_milp
from debtplan.dsl.milp import Milp
from debtplan.dsl.namespace import Namespace, as_traced
from debtplan.dsl.past import Solve, on_future
from debtplan.dsl.ratios import Ratio
from debtplan.dsl.registry import Registry
from debtplan.dsl.rows import Rows, add_rows, comparisons_in
from debtplan.dsl.rules import Rule, RuleSet
from debtplan.dsl.tree import Tree
from debtplan.errors import InputError


@dataclass(frozen=True)
class Enforced:
    """What is left to decide, and for each of its rows the row of the whole that it came from."""

    milp: Milp
    free: np.ndarray
    origin: np.ndarray


class Trace:
    """Runs each rule once, and adds what it returns to `model`.

    `whole` is that model's matrices, and `blocks` says which rule and labels each row has. `given`
    fixes variables by name, to check a plan. `extras` are further members of `m`.
    """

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
        objectives = rules.of_kind("objective")
        if not objectives:
            raise InputError("The model has no objective. Add one with @debtplan.objective.")
        self.rules = rules
        self.tree = tree
        self.given = bool(given)
        self._solve = solve
        self.registry = Registry(tree, {str(dim): data.get_index(dim) for dim in data.dims})
        self.m = namespace(
            data, rules, self.registry, given or {}, extras or {}, aliases or {}, problem
        )
        self._context = self.m._context
        self.blocks: list[Rows] = []

        with self._context.entered():
            for rule in rules.of_kind("variable", "expression"):
                if rule.kind == "variable" or not rule.built_in:
                    as_traced(self.m, rule.name)
            for rule in rules.of_kind("constraint"):
                self._add_constraint(rule)
            cost, constant = _as_vector(objectives[0], self.m._run(objectives[0]), self.registry)
            self._add_definitions(objectives[0], cost)
            self._add_objective(cost, constant)

        self.whole = read_milp(self.registry)
        self.doubts = [rule.remark(slips) for rule, slips in self._context.doubts.items() if slips]
        sizes = [len(block.position) for block in self.blocks]
        self.block_of_row = np.repeat(np.arange(len(sizes)), sizes)
        self._first_row = np.r_[0, np.cumsum(sizes)].astype(int)
        self.definition = np.repeat([block.definition for block in self.blocks], sizes).astype(bool)

    @property
    def model(self) -> linopy.Model:
        return self.registry.model

    def _add_constraint(self, rule: Rule) -> None:
        context, blocks = self._context, []
        with rule.blamed():
            for part, comparison in comparisons_in(rule, self.m._run(rule)):
                blocks.append(add_rows(self.registry, rule, comparison, part))
        self.blocks += blocks
        may_be_empty = self.given or context.may_be_empty(context.read[rule.name])
        is_idle = all(b.masked_out or not (may_be_empty or len(b.position)) for b in blocks)
        if is_idle and not rule.built_in:
            context.doubts[rule]["it applies to no row, so it limits nothing."] = None

    def _add_definitions(self, objective: Rule, cost: np.ndarray) -> None:
        """Add the rows of `m.define`, and those that define maxima and the like."""
        for rule, returned in self.m._definitions:
            for _, comparison in comparisons_in(rule, returned):
                self.blocks.append(add_rows(self.registry, rule, comparison, definition=True))
        definitions = Definitions(self._context, self.blocks, objective, cost)
        self.blocks += list(definitions.add())
        self.derived = [*self._context.derived, *definitions.switches]
        # One that no row and no cost holds is only there to be reported.
        for derived in self._context.derived:
            self.registry.fix_at_zero(derived.columns[~definitions.used[derived.columns]])

    def _add_objective(self, cost: np.ndarray, constant: float) -> None:
        """linopy refuses a constant in the objective, so a variable fixed at one carries it."""
        one = self.registry.constant("one", 1.0)
        label_of_column = np.flatnonzero(self.registry.column_of != NO_VARIABLE)
        costed = np.flatnonzero(cost)
        data = with_terms(np.r_[label_of_column[costed], one], np.r_[cost[costed], constant], {})
        self.model.add_objective(linopy.LinearExpression(data, self.model))

    def read_by_user(self) -> set[str]:
        """Return the members of `m` that any of the user's rules has read."""
        return {name for rule in self.rules if not rule.built_in for name in self.read_by(rule)}

    def read_by(self, rule: Rule) -> set[str]:
        return self._context.read[rule.name]

    def blocks_of(self, name: str) -> list[int]:
        """The blocks that a constraint itself gave."""
        return [n for n, b in enumerate(self.blocks) if b.rule.name == name and not b.definition]

    def rows_of(self, block: int) -> slice:
        """The rows of the whole that one block gave."""
        return slice(self._first_row[block], self._first_row[block + 1])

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
        with self._context.entered():
            value = as_traced(self.m, name)
        evaluate = self.registry.evaluate
        if isinstance(value, Ratio):
            return evaluate(value.part, x) / evaluate(value.whole, x)
        if isinstance(value, linopy.LinearExpression):
            return evaluate(value, x)
        return xr.DataArray(value)


def _as_vector(rule: Rule, goal: object, registry: Registry) -> tuple[np.ndarray, float]:
    """Return an objective's cost for each column, and its constant."""
    if isinstance(goal, Ratio):
        raise rule.mistake(goal.instead)
    if not isinstance(goal, linopy.LinearExpression):
        raise rule.mistake("an objective must return an expression that holds a decision.")
    if goal.coord_dims:
        raise rule.mistake(
            f"an objective is one number, but this is on {', '.join(map(str, goal.coord_dims))}. "
            "Sum over those, weighting scenarios by m.probability."
        )
    labels, coefficients = goal.linear_terms()
    cost = np.bincount(registry.column_of[labels], coefficients, registry.count).astype(float)
    if not (np.isfinite(cost).all() and np.isfinite(goal.const)):
        raise rule.mistake("the objective has NaN or infinity in it. Fill or mask those terms.")
    return cost, float(goal.const)

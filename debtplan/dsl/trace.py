"""A set of rules, traced on data: the linopy model that they make, and its matrices."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import linopy
import numpy as np
import xarray as xr

from debtplan.dsl.carried_decisions import FREE_IN_THE_PAST, NOT_CARRIED, Carried
from debtplan.dsl.chance_rows import find_built_in_chance_rows, find_user_chance_rows
from debtplan.dsl.coefficients import NO_VARIABLE, build_term_data
from debtplan.dsl.convexity import EpigraphBuilder
from debtplan.dsl.matrices import read_milp
from debtplan.dsl.milp import Milp, last_stage
from debtplan.dsl.namespace import Namespace, resolve_member
from debtplan.dsl.past import Solve, adjust_for_past
from debtplan.dsl.ratios import Ratio
from debtplan.dsl.registry import Registry
from debtplan.dsl.rows import Rows, add_rows, iterate_comparisons
from debtplan.dsl.rules import Rule, RuleSet
from debtplan.dsl.soft_rules import Slack, soften
from debtplan.dsl.tree import Tree
from debtplan.dsl.user_variables import Role, UserVariable, classify_variables, compute_tight_values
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
    fixes variables by name, to check a plan, and `carried` fixes their past. `extras` are further
    members of `m`.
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
        carried: Carried | None = None,
    ) -> None:
        objectives = rules.of_kind("objective")
        if not objectives:
            raise InputError("The model has no objective. Add one with @debtplan.objective.")
        self.rules = rules
        self.tree = tree
        self.given = bool(given)
        self._solve = solve
        self.registry = Registry(tree, {str(dim): data.get_index(dim) for dim in data.dims})
        carried = carried or Carried()
        self.m = namespace(
            data, rules, self.registry, given or {}, extras or {}, aliases or {}, problem, carried
        )
        self._context = self.m._context
        self.blocks: list[Rows] = []
        self.slacks: list[Slack] = []

        with self._context.activate():
            for rule in rules.of_kind("variable", "expression"):
                if rule.kind == "variable" or not rule.built_in:
                    resolve_member(self.m, rule.name)
            for rule in rules.of_kind("constraint"):
                self._add_constraint(rule)
            cost, constant = _read_objective(
                objectives[0], self.m._run(objectives[0]), self.registry
            )
            for slack in self.slacks:
                np.add.at(cost, slack.columns, slack.weights * (slack.rule.penalty or 0))
            self._add_definitions(objectives[0], cost)
            self._add_objective(cost, constant)

        self.full_milp = read_milp(self.registry)
        self.user_dimensions = [dim for dim in self.registry.indexes if dim not in data.dims]
        sizes = [len(block.position) for block in self.blocks]
        self.block_of_row = np.repeat(np.arange(len(sizes)), sizes)
        self._first_row_of_block = np.r_[0, np.cumsum(sizes)].astype(int)
        self.is_definition = np.repeat(
            [block.is_definition for block in self.blocks], sizes
        ).astype(bool)
        self.user_variables = self._classify_variables({*carried.values, *(given or ())})
        self._warn_of_free_past()

    @property
    def rule_warnings(self) -> list[str]:
        """A remark on each rule that has likely slips."""
        return [rule.remark(slips) for rule, slips in self._context.warnings.items() if slips]

    def add_warning(self, rule: Rule, slip: str) -> None:
        self._context.warnings[rule].setdefault(slip, None)

    @property
    def model(self) -> linopy.Model:
        return self.registry.model

    def _add_constraint(self, rule: Rule) -> None:
        context, blocks = self._context, []
        with rule.blamed():
            for part, comparison in iterate_comparisons(rule, self.m._run(rule)):
                if rule.penalty is None:
                    blocks.append(add_rows(self.registry, rule, comparison, part))
                    continue
                for softened, slack in soften(context, rule, comparison):
                    blocks.append(add_rows(self.registry, rule, softened, part))
                    self.slacks.append(slack)
        self.blocks += blocks
        may_be_empty = self.given or context.may_be_empty(context.names_read[rule.name])
        is_idle = all(b.masked_out or not (may_be_empty or len(b.position)) for b in blocks)
        if is_idle and not rule.built_in:
            context.warnings[rule]["it applies to no row, so it limits nothing."] = None

    def _add_definitions(self, objective: Rule, cost: np.ndarray) -> None:
        """Add the rows of `m.define`, and those that define maxima and the like."""
        for rule, returned in self.m._definitions:
            for _, comparison in iterate_comparisons(rule, returned):
                self.blocks.append(add_rows(self.registry, rule, comparison, is_definition=True))
        definitions = EpigraphBuilder(self._context, self.blocks, objective, cost)
        self.blocks += list(definitions.add_defining_rows())
        self.derived = [*self._context.derived, *definitions.sign_indicators]
        # One that no row and no cost holds is only there to be reported.
        for derived in self._context.derived:
            self.registry.fix_at_zero(derived.columns[~definitions.is_used[derived.columns]])

    def _add_objective(self, cost: np.ndarray, constant: float) -> None:
        """linopy refuses a constant in the objective, so a variable fixed at one carries it."""
        one = self.registry.ensure_constant("one", 1.0)
        label_of_column = np.flatnonzero(self.registry.column_of != NO_VARIABLE)
        costed = np.flatnonzero(cost)
        data = build_term_data(
            np.r_[label_of_column[costed], one], np.r_[cost[costed], constant], {}
        )
        self.model.add_objective(linopy.LinearExpression(data, self.model))

    def _classify_variables(self, decided: set[str]) -> list[UserVariable]:
        """Tell the user's decisions from auxiliary variables. The `decided` were so before."""
        variables = []
        is_used = self.full_milp.cost != 0
        is_used[self.full_milp.matrix.indices] = True
        for each in self.m._user_declarations:
            name = each.rule.name
            is_named = self.m._values.get(name) is each.expression
            if name in decided and not is_named:
                raise each.rule.mistake(
                    "an earlier plan holds its values, so it must return its variable just as it "
                    "is. Put any arithmetic in a @dp.expression."
                )
            if name not in decided and not is_used[each.columns].any():
                continue  # no row and no cost holds it, so its value decides nothing
            probability = self._probability_of(each.expression, each.columns)
            role = Role.DECISION if name in decided else None
            variables.append(UserVariable(each.rule, each.columns, is_named, probability, role))
        return (
            classify_variables(self.full_milp, variables, self.derived, self.stage)
            if variables
            else []
        )

    def _probability_of(
        self, variable: linopy.LinearExpression, columns: np.ndarray
    ) -> np.ndarray | None:
        """Return the probability of the scenarios that share each column, if it is on them."""
        scenario = self.tree.scenario
        if scenario not in variable.coord_dims:
            return None
        labels = variable.vars.transpose(..., scenario).values
        exists = labels != NO_VARIABLE
        weights = np.broadcast_to(self.tree.probability, labels.shape)[exists]
        held = self.registry.column_of[labels[exists]]
        return np.bincount(held, weights, self.registry.column_count)[columns]

    @property
    def user_decisions(self) -> list[UserVariable]:
        return [each for each in self.user_variables if each.role is Role.DECISION]

    def _warn_of_free_past(self) -> None:
        if self.given or self.tree.past.all():  # a check decides nothing
            return
        is_free = self.full_milp.columns.lower < self.full_milp.columns.upper
        for declared in self.registry.declared:
            is_free[declared.columns] &= declared.is_past
        for each in self.user_decisions:
            if is_free[each.columns].any():
                self.add_warning(each.rule, FREE_IN_THE_PAST if each.is_named else NOT_CARRIED)

    @cached_property
    def stage(self) -> np.ndarray:
        """The stage of each column, or −1 for none. A derived one has its members' latest."""
        stage = np.full(len(self.full_milp.columns), -1)
        for declared in self.registry.declared:
            if declared.stage is not None:
                stage[declared.columns] = declared.stage
        for derived in self.derived:
            by_member = last_stage(derived.matrix, stage).reshape(derived.const.shape)
            stage[derived.columns] = by_member.max(axis=1, initial=-1)
        return stage

    @cached_property
    def is_slack(self) -> np.ndarray:
        """Whether each column is the slack of a soft rule."""
        is_slack = np.zeros(len(self.full_milp.columns), dtype=bool)
        for slack in self.slacks:
            is_slack[slack.columns] = True
        return is_slack

    @cached_property
    def is_chance_row(self) -> np.ndarray:
        """Whether each row limits a probability: it sums indicators over the scenarios."""
        is_chance = find_built_in_chance_rows(self.full_milp, self.derived, self.is_slack)
        is_chance |= find_user_chance_rows(self.full_milp, self.user_variables)
        is_summed = np.array([self.tree.scenario not in each.indexes for each in self.blocks], bool)
        return is_chance & is_summed[self.block_of_row] & ~self.is_definition

    def rules_on_risk(self) -> list[str]:
        """Return the names of the constraints that limit a probability or a CVaR."""
        is_threshold = np.zeros(len(self.full_milp.columns), dtype=bool)
        for derived in self.derived:
            is_threshold[derived.columns] = derived.origin.kind == "statistic"
        holds_cvar = (abs(self.full_milp.matrix) @ is_threshold > 0) & ~self.is_definition
        return self.rules_with(self.is_chance_row | holds_cvar)

    def read_by_user(self) -> set[str]:
        """Return the members of `m` that any of the user's rules has read."""
        return {name for rule in self.rules if not rule.built_in for name in self.read_by(rule)}

    def read_by(self, rule: Rule) -> set[str]:
        return self._context.names_read[rule.name]

    def blocks_of(self, name: str) -> list[int]:
        """The blocks that a constraint itself gave."""
        return [n for n, b in enumerate(self.blocks) if b.rule.name == name and not b.is_definition]

    def rules_with(self, rows: np.ndarray) -> list[str]:
        """The names of the rules that gave any of these rows, which are a mask of the whole."""
        blocks = np.unique(self.block_of_row[rows])
        return list(dict.fromkeys(self.blocks[number].rule.name for number in blocks))

    def rows_of(self, block: int) -> slice:
        """The rows of the whole that one block gave."""
        return slice(self._first_row_of_block[block], self._first_row_of_block[block + 1])

    def locate(self, row: int) -> tuple[Rows, int]:
        """The block that holds a row of the whole, and the row's number in it."""
        block = self.block_of_row[row]
        return self.blocks[block], row - self._first_row_of_block[block]

    @cached_property
    def binding_on_future(self) -> tuple[Milp, np.ndarray]:
        """The whole MILP as it binds what is still to decide, and the rows that the past rules."""
        may_miss = self.is_chance_row & (self.tree.is_later_review and not self.given)
        return adjust_for_past(self.full_milp, may_miss, self._solve)

    @cached_property
    def enforced(self) -> Enforced:
        milp = self.binding_on_future[0]
        fixed = milp.columns.lower == milp.columns.upper
        milp = milp.fix_columns(fixed, milp.columns.lower)
        kept = milp.find_distinct_rows()
        kept = kept[np.isfinite(milp.lower[kept]) | np.isfinite(milp.upper[kept])]
        return Enforced(milp.select_rows(kept), ~fixed, kept)

    def tighten_upper_limits(self, block: int, by: float) -> "Trace":
        """Return a trace in which one block's upper limits are lower, with no rule run again.

        Any big-M that followed from the old limits stays valid. `model` keeps those limits.
        """
        upper = self.full_milp.upper.copy()
        upper[self.rows_of(block)] -= by
        trace = copy.copy(self)
        trace.full_milp = replace(self.full_milp, upper=upper)
        for cached in ("binding_on_future", "enforced"):
            vars(trace).pop(cached, None)
        return trace

    def restore_fixed_columns(self, x: np.ndarray) -> np.ndarray:
        """A point of the enforced MILP, with the fixed columns put back."""
        full = self.full_milp.columns.lower.copy()
        full[self.enforced.free] = x
        return full

    def recompute_derived(self, x: np.ndarray) -> np.ndarray:
        """x with each derived helper at its exact value, and not where a solver left it."""
        x = x.copy()
        for derived in self.derived:
            x[derived.columns] = derived.exact_values(x)
        return x

    def recompute_auxiliaries(self, x: np.ndarray) -> np.ndarray:
        """x with every auxiliary variable at its exact value, the user's own included."""
        x = self.recompute_derived(x)
        for variable in self.user_variables:
            x[variable.columns] = compute_tight_values(self.full_milp, variable, x)
            x = self.recompute_derived(x)
        return x

    def expression(self, name: str) -> Any:  # noqa: ANN401 (a user's may return anything)
        """A named variable or expression, as its rule gave it."""
        with self._context.activate():
            return resolve_member(self.m, name)

    def value_of(self, name: str, x: np.ndarray) -> xr.DataArray:
        """A named variable or expression at a point of the whole."""
        value = self.expression(name)
        evaluate = self.registry.evaluate
        if isinstance(value, Ratio):
            return evaluate(value.part, x) / evaluate(value.whole, x)
        if isinstance(value, linopy.LinearExpression):
            return evaluate(value, x)
        return xr.DataArray(value)


def _read_objective(rule: Rule, goal: object, registry: Registry) -> tuple[np.ndarray, float]:
    """Return an objective's cost for each column, and its constant."""
    if isinstance(goal, Ratio):
        raise rule.mistake(goal.advice)
    if not isinstance(goal, linopy.LinearExpression):
        raise rule.mistake("an objective must return an expression that holds a decision.")
    if goal.coord_dims:
        raise rule.mistake(
            f"an objective is one number, but this is on {', '.join(map(str, goal.coord_dims))}. "
            "Sum over those, weighting scenarios by m.probability."
        )
    labels, coefficients = goal.linear_terms()
    cost = np.bincount(registry.column_of[labels], coefficients, registry.column_count).astype(
        float
    )
    if not (np.isfinite(cost).all() and np.isfinite(goal.const)):
        raise rule.mistake("the objective has NaN or infinity in it. Fill or mask those terms.")
    return cost, float(goal.const)

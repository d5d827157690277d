"""Tracing: running a set of rules on data, to build a linopy model and its MILP.

The steps, in order, are to

1. run each variable's rule, and each of the user's expressions;
2. run each constraint, and add its rows, with a slack variable if it is soft;
3. run the objective, and add the penalties of the soft rules;
4. add the rows that define auxiliary variables, now that it is known how each is used;
5. read the matrices, and tell the user's decisions from their auxiliary variables.

A trace then offers the MILP in three forms.

| Form | What it is | What it is for |
|---|---|---|
| full | every row and column, as traced | checking a solution, and reporting |
| adjusted | the same, with limits relaxed for the past | rechecking what a solver returns |
| enforced | that, without fixed columns, repeated rows or rows with no limit | solving |

Unless it says otherwise, a row, a column or a point `x` in this module is one of the full MILP.
"""

import copy
from collections.abc import Mapping
from contextlib import suppress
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
from debtplan.dsl.milp import NO_STAGE, Milp, last_stage, rows_involving
from debtplan.dsl.namespace import Namespace, resolve_member
from debtplan.dsl.past import PastAdjustment, Solve, adjust_for_past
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
    """The MILP that is solved, and how it relates to the full one.

    Attributes
    ----------
    milp
        What is left to decide, with limits that allow for the past.
    free
        A mask of the full MILP's columns: those that `milp` has.
    origin
        For each row of `milp`, its number in the full MILP.
    """

    milp: Milp
    free: np.ndarray
    origin: np.ndarray


class Trace:
    """The model that a set of rules makes on some data. Creating one runs the rules.

    Parameters
    ----------
    rules
        The rules, which must include an objective.
    data
        The arrays that `m` offers.
    tree
        The scenario tree.
    solve
        Solves the small MILPs that are needed to adjust the rows for the past.
    given
        Values by name at which variables are fixed, in order to check a plan.
    extras
        Further members of `m`, by name.
    namespace
        The class of `m`.
    aliases
        For a built-in array whose name a user has taken, the name under which `data` holds it.
    problem
        What `dp.problem_of(m)` returns. Nothing here looks into it.
    carried
        What an earlier plan chose for the past of the user's decisions.

    Attributes
    ----------
    given
        Whether any values were given, so that a plan is being checked and not made.
    m
        The argument that the rules were run with.
    registry
        The linopy model's variables.
    full_milp
        The linopy model's matrices.
    blocks
        The blocks of rows, in the order of the matrix. Each says which rule and labels it has.
    block_of_row
        On (row): the number of its block.
    is_definition
        On (row): whether it only defines an auxiliary variable.
    slacks
        The slack variables of the soft rules.
    derived
        The derived variables, in an order in which each depends only on those before it.
    user_variables
        The user's variables that the model uses, each with its role.
    user_dimensions
        The dimensions that the user's variables have added.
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
        """Carry out all five steps in the module's docstring."""
        objectives = rules.of_kind("objective")
        if not objectives:
            raise InputError("The model has no objective. Add one with @debtplan.objective.")
        given = given or {}
        carried = carried or Carried()

        self.rules = rules
        self.tree = tree
        self.given = bool(given)
        self._solve = solve
        self.registry = Registry(tree, {str(dim): data.get_index(dim) for dim in data.dims})
        self.m = namespace(
            data=data,
            rules=rules,
            registry=self.registry,
            given=given,
            extras=extras or {},
            aliases=aliases or {},
            problem=problem,
            carried=carried,
        )
        self._context = self.m._context
        self.blocks: list[Rows] = []
        self.slacks: list[Slack] = []
        with self._context.activate():
            self._run_rules(objectives[0])

        self.full_milp = read_milp(self.registry)
        self.user_dimensions = [dim for dim in self.registry.indexes if dim not in data.dims]
        block_sizes = [len(block.position) for block in self.blocks]
        self.block_of_row = np.repeat(np.arange(len(block_sizes)), block_sizes)
        self._first_row_of_block = np.r_[0, np.cumsum(block_sizes)].astype(int)
        is_definition_block = np.array([block.is_definition for block in self.blocks], dtype=bool)
        self.is_definition = is_definition_block[self.block_of_row]

        self.user_variables = self._classify_variables(known_decisions={*carried.values, *given})
        self._warn_of_free_past()

    # Building the model

    def _run_rules(self, objective: Rule) -> None:
        """Run every rule, and add what it returns to the linopy model: steps 1 to 4."""
        # A built-in expression runs only when another rule reads it, since many are never used.
        for rule in self.rules.of_kind("variable", "expression"):
            if rule.kind == "variable" or not rule.built_in:
                resolve_member(self.m, rule.name)
        for rule in self.rules.of_kind("constraint"):
            self._add_constraint(rule)

        cost, constant = _read_objective(objective, self.m._run(objective), self.registry)
        for slack in self.slacks:
            np.add.at(cost, slack.columns, slack.weights * (slack.rule.penalty or 0))
        self._add_definitions(objective, cost)
        self._add_objective(cost, constant)

    def _add_constraint(self, rule: Rule) -> None:
        """Run a constraint and add its rows. Warn if a user's rule turns out to limit nothing."""
        blocks = []
        with rule.blamed():
            for part, comparison in iterate_comparisons(rule, self.m._run(rule)):
                if rule.penalty is None:
                    blocks.append(add_rows(self.registry, rule, comparison, part))
                    continue
                for softened, slack in soften(self._context, rule, comparison):
                    blocks.append(add_rows(self.registry, rule, softened, part))
                    self.slacks.append(slack)
        self.blocks += blocks

        # Where having no rows is to be expected, as in a check, only a rule that masks every cell
        # gets the warning.
        names_read = self._context.names_read[rule.name]
        if self.given or self._context.may_be_empty(names_read):
            limits_nothing = all(block.masked_out for block in blocks)
        else:
            limits_nothing = all(len(block.position) == 0 for block in blocks)
        if limits_nothing and not rule.built_in:
            self.add_warning(rule, "it applies to no row, so it limits nothing.")

    def _add_definitions(self, objective: Rule, cost: np.ndarray) -> None:
        """Add the rows of `m.define`, and then those that define the derived variables."""
        for rule, returned in self.m._definitions:
            for _, comparison in iterate_comparisons(rule, returned):
                self.blocks.append(add_rows(self.registry, rule, comparison, is_definition=True))

        builder = EpigraphBuilder(self._context, self.blocks, objective, cost)
        self.blocks += list(builder.add_defining_rows())
        self.derived = [*self._context.derived, *builder.sign_indicators]

        # A derived column that is in no row and has no cost exists only to be reported. Fixing it
        # keeps it from the solver, and its true value is computed from the solution afterwards.
        for derived in self._context.derived:
            is_unused = ~builder.is_used[derived.columns]
            self.registry.fix_at_zero(derived.columns[is_unused])

    def _add_objective(self, cost: np.ndarray, constant: float) -> None:
        """Set the linopy model's objective to `constant + cost · x`.

        linopy refuses a constant in the objective, so a variable that is fixed at one carries it.
        """
        label_of_one = self.registry.ensure_constant("one", 1.0)
        label_of_column = np.flatnonzero(self.registry.column_of != NO_VARIABLE)
        costed_columns = np.flatnonzero(cost)
        labels = np.r_[label_of_column[costed_columns], label_of_one]
        coefficients = np.r_[cost[costed_columns], constant]
        data = build_term_data(labels, coefficients, {})
        self.model.add_objective(linopy.LinearExpression(data, self.model))

    def _classify_variables(self, known_decisions: set[str]) -> list[UserVariable]:
        """Return the user's variables, each marked as a decision or as auxiliary.

        `known_decisions` names those whose values were given or carried, which are decisions
        whatever their rows say.
        """
        is_used = self.full_milp.cost != 0
        is_used[self.full_milp.matrix.indices] = True

        variables = []
        for declaration in self.m._user_declarations:
            rule = declaration.rule
            is_known_decision = rule.name in known_decisions
            is_named = self.m._values.get(rule.name) is declaration.expression
            if is_known_decision and not is_named:
                raise rule.mistake(
                    "an earlier plan holds its values, so it must return its variable just as it "
                    "is. Put any arithmetic in a @dp.expression."
                )
            if not is_known_decision and not is_used[declaration.columns].any():
                continue  # it is in no row and has no cost, so its value decides nothing
            variables.append(
                UserVariable(
                    rule=rule,
                    columns=declaration.columns,
                    is_named=is_named,
                    probability=self._probability_of(declaration.expression, declaration.columns),
                    role=Role.DECISION if is_known_decision else None,
                )
            )
        if not variables:
            return []
        return classify_variables(self.full_milp, variables, self.derived, self.stage)

    def _probability_of(
        self, variable: linopy.LinearExpression, columns: np.ndarray
    ) -> np.ndarray | None:
        """Return, for each of a variable's columns, the probability of the scenarios that share it.

        The result is None if the variable is not on the scenarios.
        """
        scenario = self.tree.scenario
        if scenario not in variable.coord_dims:
            return None
        labels = variable.vars.transpose(..., scenario).values
        exists = labels != NO_VARIABLE
        probability_of_cell = np.broadcast_to(self.tree.probability, labels.shape)[exists]
        column_of_cell = self.registry.column_of[labels[exists]]
        by_column = np.bincount(
            column_of_cell, weights=probability_of_cell, minlength=self.registry.column_count
        )
        return by_column[columns]

    def _warn_of_free_past(self) -> None:
        """Warn of each of the user's decisions that is not fixed at a time that has passed."""
        if self.given or self.tree.past.all():  # a check decides nothing
            return
        columns = self.full_milp.columns
        is_free_in_past = columns.lower < columns.upper
        for declared in self.registry.declared:
            is_free_in_past[declared.columns] &= declared.is_past
        for decision in self.user_decisions:
            if is_free_in_past[decision.columns].any():
                message = FREE_IN_THE_PAST if decision.is_named else NOT_CARRIED
                self.add_warning(decision.rule, message)

    # What was built

    @property
    def model(self) -> linopy.Model:
        """The linopy model, as traced. `linopy_export` makes the copy of it that is solved."""
        return self.registry.model

    @property
    def rule_warnings(self) -> list[str]:
        """One message for each rule that has likely mistakes."""
        warnings = self._context.warnings
        return [rule.remark(messages) for rule, messages in warnings.items() if messages]

    def add_warning(self, rule: Rule, message: str) -> None:
        """Record a likely mistake in a rule that belongs to no particular line."""
        self._context.add_warning(rule, message)

    @property
    def user_decisions(self) -> list[UserVariable]:
        """The user's variables that are decisions, and not auxiliary."""
        return [variable for variable in self.user_variables if variable.role is Role.DECISION]

    @cached_property
    def stage(self) -> np.ndarray:
        """On (column): its stage, or `NO_STAGE`. A derived column has its members' latest."""
        stage = np.full(len(self.full_milp.columns), NO_STAGE)
        for declared in self.registry.declared:
            if declared.stage is not None:
                stage[declared.columns] = declared.stage
        for derived in self.derived:
            stage_of_member = last_stage(derived.matrix, stage).reshape(derived.const.shape)
            stage[derived.columns] = stage_of_member.max(axis=1, initial=NO_STAGE)
        return stage

    @cached_property
    def is_slack(self) -> np.ndarray:
        """On (column): whether it is the slack variable of a soft rule."""
        is_slack = np.zeros(len(self.full_milp.columns), dtype=bool)
        for slack in self.slacks:
            is_slack[slack.columns] = True
        return is_slack

    @cached_property
    def is_chance_row(self) -> np.ndarray:
        """On (row): whether it is a chance constraint, which sums indicators over the scenarios."""
        holds_indicators = find_built_in_chance_rows(self.full_milp, self.derived, self.is_slack)
        holds_indicators |= find_user_chance_rows(self.full_milp, self.user_variables)
        is_block_across_scenarios = np.array(
            [self.tree.scenario not in block.indexes for block in self.blocks], dtype=bool
        )
        return holds_indicators & is_block_across_scenarios[self.block_of_row] & ~self.is_definition

    def rules_on_risk(self) -> list[str]:
        """Return the names of the constraints that limit a probability or a CVaR."""
        # A CVaR is recognised by its threshold ζ. The only other statistics are sign indicators,
        # which appear in definitions alone.
        is_statistic = np.zeros(len(self.full_milp.columns), dtype=bool)
        for derived in self.derived:
            is_statistic[derived.columns] = derived.origin.kind == "statistic"
        is_cvar_row = rows_involving(self.full_milp.matrix, is_statistic) & ~self.is_definition
        return self.rules_with(self.is_chance_row | is_cvar_row)

    def read_by_user(self) -> set[str]:
        """Return the names of the members of `m` that any of the user's rules has read."""
        names: set[str] = set()
        for rule in self.rules:
            if not rule.built_in:
                names |= self.read_by(rule)
        return names

    def read_by(self, rule: Rule) -> set[str]:
        """Return the names of the members of `m` that one rule has read."""
        return self._context.names_read[rule.name]

    # From rules to rows, and back

    def blocks_of(self, name: str) -> list[int]:
        """Return the numbers of the blocks that a constraint gave, without any definitions."""
        return [
            number
            for number, block in enumerate(self.blocks)
            if block.rule.name == name and not block.is_definition
        ]

    def rules_with(self, rows: np.ndarray) -> list[str]:
        """Return the names of the rules that gave any of the rows in this mask, each once."""
        block_numbers = np.unique(self.block_of_row[rows])
        return list(dict.fromkeys(self.blocks[number].rule.name for number in block_numbers))

    def rows_of(self, block: int) -> slice:
        """Return the rows of the block of this number."""
        return slice(self._first_row_of_block[block], self._first_row_of_block[block + 1])

    def locate(self, row: int) -> tuple[Rows, int]:
        """Return the block that holds a row, and the row's number within that block."""
        block_number = self.block_of_row[row]
        return self.blocks[block_number], row - self._first_row_of_block[block_number]

    # The MILP to solve

    @cached_property
    def adjusted_for_past(self) -> PastAdjustment:
        """The adjusted MILP, whose limits allow for the past, and a mask of the rows that moved.

        Chance constraints are relaxed only when a plan is being made at a later review.
        """
        may_miss_chances = self.tree.is_later_review and not self.given
        return adjust_for_past(self.full_milp, self.is_chance_row & may_miss_chances, self._solve)

    @cached_property
    def enforced(self) -> Enforced:
        """The MILP to solve: the adjusted one, without what a solver has no need of."""
        milp = self.adjusted_for_past.milp
        is_fixed = milp.columns.lower == milp.columns.upper
        milp = milp.fix_columns(is_fixed, milp.columns.lower)
        distinct = milp.find_distinct_rows()
        has_limit = np.isfinite(milp.lower[distinct]) | np.isfinite(milp.upper[distinct])
        kept = distinct[has_limit]
        return Enforced(milp.select_rows(kept), free=~is_fixed, origin=kept)

    def tighten_upper_limits(self, block: int, by: float) -> "Trace":
        """Return a copy of the trace in which one block's upper limits are lower by this amount.

        No rule is run again, which makes it cheap to solve one model under many limits. Any big-M
        that followed from the old limits stays valid. The linopy `model` keeps the old limits.
        """
        upper = self.full_milp.upper.copy()
        upper[self.rows_of(block)] -= by
        trace = copy.copy(self)
        trace.full_milp = replace(self.full_milp, upper=upper)
        # Forget the two cached forms that depend on the limits, if they have been computed.
        with suppress(AttributeError):
            del trace.adjusted_for_past
        with suppress(AttributeError):
            del trace.enforced
        return trace

    # Reading a solution

    def restore_fixed_columns(self, x: np.ndarray) -> np.ndarray:
        """Turn a point of the enforced MILP into one of the full MILP, with its fixed columns."""
        full_x = self.full_milp.columns.lower.copy()
        full_x[self.enforced.free] = x
        return full_x

    def recompute_derived(self, x: np.ndarray) -> np.ndarray:
        """Return x with each derived variable at its exact value, wherever a solver left it."""
        x = x.copy()
        for derived in self.derived:
            x[derived.columns] = derived.exact_values(x)
        return x

    def recompute_auxiliaries(self, x: np.ndarray) -> np.ndarray:
        """Return x with every auxiliary variable at its exact value, including the user's."""
        x = self.recompute_derived(x)
        for variable in self.user_variables:
            x[variable.columns] = compute_tight_values(self.full_milp, variable, x)
            x = self.recompute_derived(x)  # since a maximum, say, may be of this variable
        return x

    def expression(self, name: str) -> Any:  # noqa: ANN401 (a user's may return anything)
        """Return a named variable or expression as its rule gave it, which runs if need be."""
        with self._context.activate():
            return resolve_member(self.m, name)

    def value_of(self, name: str, x: np.ndarray) -> xr.DataArray:
        """Return the values of a named variable or expression at the point x."""
        member = self.expression(name)
        if isinstance(member, Ratio):
            return self.registry.evaluate(member.part, x) / self.registry.evaluate(member.whole, x)
        if isinstance(member, linopy.LinearExpression):
            return self.registry.evaluate(member, x)
        return xr.DataArray(member)


def _read_objective(rule: Rule, returned: object, registry: Registry) -> tuple[np.ndarray, float]:
    """Check what an objective's rule returned, and return each column's cost and the constant."""
    if isinstance(returned, Ratio):
        raise rule.mistake(returned.advice)
    if not isinstance(returned, linopy.LinearExpression):
        raise rule.mistake("an objective must return an expression that holds a decision.")
    if returned.coord_dims:
        dims = ", ".join(map(str, returned.coord_dims))
        raise rule.mistake(
            f"an objective is one number, but this is on {dims}. "
            "Sum over those, weighting scenarios by m.probability."
        )
    labels, coefficients = returned.linear_terms()
    columns = registry.column_of[labels]
    cost = np.bincount(columns, weights=coefficients, minlength=registry.column_count).astype(float)
    if not (np.isfinite(cost).all() and np.isfinite(returned.const)):
        raise rule.mistake("the objective has NaN or infinity in it. Fill or mask those terms.")
    return cost, float(returned.const)

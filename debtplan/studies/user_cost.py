"""Costing a back-test's sales by a user's own expression for `cost`.

A user's `cost` is an expression in the model's variables, so it cannot be applied to a table of
sales directly. The rules are therefore traced on the finished year, in which every sale and every
carried decision is a fixed column. That gives the cost as a linear function c·x plus a constant.
Only auxiliary variables are left to be set, and the cost can then be evaluated and shared among the
sales.

This module also writes the notes that say what such a cost does and does not count.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from debtplan.dsl.coefficients import shape_of
from debtplan.dsl.expressions import Expression
from debtplan.dsl.rules import Rule, expression
from debtplan.dsl.trace import Trace
from debtplan.errors import DebtplanWarning
from debtplan.models.auctions import decisions
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.reconciliation import COST_CHAIN
from debtplan.phrases import format_figure, format_list
from debtplan.planning.model import Model, prepare_model, trace_year
from debtplan.planning.user_decisions import Decisions, find_decision_dates
from debtplan.problem.digests import record_digests
from debtplan.problem.problem import Problem
from debtplan.scenarios.sales import match_auctions
from debtplan.solving.auxiliary_values import fit_auxiliary_variables


def replaces_cost(model: Model) -> bool:
    """Return whether a user's rule replaces `cost`, or an expression from which it is computed."""
    return any(rule.name in COST_CHAIN and not rule.built_in for rule in model)


class UserCost:
    """The model's expression `cost`, traced on a year that is over.

    Parameters
    ----------
    model
        The rules, which include the user's.
    changes
        The changes of options under which the rules are in force.
    finished_year
        One scenario in which every auction is past, with a side's sales recorded and the user's
        decisions carried.
    """

    def __init__(self, model: Model, changes: Mapping[str, object], finished_year: Problem) -> None:
        model = replace(model, rules=tuple(_zero_shortfall(rule) for rule in model))
        # The reviews have already given any warnings about these rules.
        with warnings.catch_warnings(action="ignore", category=DebtplanWarning):
            model, self._year = prepare_model(model, record_digests(finished_year), changes)
            self._trace = trace_year(model, self._year)

        # The vector c: the coefficient in `cost` of each column of the traced model.
        labels, coefficients = self._trace.expression("cost").linear_terms()
        self._coefficients = np.bincount(
            self._trace.registry.column_of[labels],
            weights=coefficients,
            minlength=len(self._trace.full_milp.columns),
        )

    def find_costed_decisions(self) -> dict[str, np.ndarray]:
        """Return the values of the user's decisions that appear directly in the cost, by name."""
        values = self._trace.full_milp.columns.lower  # a carried decision is fixed at its bounds
        return {
            decision.rule.name: values[decision.columns]
            for decision in self._trace.user_decisions
            if self._coefficients[decision.columns].any()
        }

    def find_unknown_decisions(self) -> list[str]:
        """Return the names of the user's decisions that are not fixed but may affect the cost.

        A decision can reach the cost through an auxiliary variable. So if the cost holds any column
        that is not fixed, every decision that is not fixed is named.
        """
        columns = self._trace.full_milp.columns
        is_free = columns.lower < columns.upper
        if not (is_free & (self._coefficients != 0)).any():
            return []
        return [
            decision.rule.name
            for decision in self._trace.user_decisions
            if is_free[decision.columns].any()
        ]

    def allocate_to_sales(self, sales: pd.DataFrame) -> np.ndarray:
        """Return a cost for each row of `sales`, such that they add up to the year's cost.

        Each sale bears the terms of c·x in its own variables. The remainder, such as a constant or
        the cost of a user's decision, is shared among the sales in proportion to their cash.
        """
        trace = self._trace
        # Decisions are fixed at their bounds, so only auxiliary variables move from this start.
        start = np.nan_to_num(trace.full_milp.columns.lower, neginf=0.0)
        x = trace.recompute_auxiliaries(fit_auxiliary_variables(trace, start))
        total_cost = trace.value_of("cost", x).item()

        auctions, _ = match_auctions(self._year, sales)
        bonds = self._year.data.indexes["bond"].get_indexer(sales.bond)
        cost_by_auction_and_bond = _sum_by_auction_and_bond(trace, self._coefficients * x)
        # Two sales of a bond at one auction are one sale in the model, and share its cost by cash.
        share_of_pair = sales.cash / sales.cash.groupby([auctions, bonds]).transform("sum")
        direct_cost = cost_by_auction_and_bond[auctions, bonds] * share_of_pair

        remainder = total_cost - direct_cost.sum()
        return (direct_cost + remainder * sales.cash / sales.cash.sum()).to_numpy()


@expression
def shortfall(m: Issuance) -> Expression:
    """Zero, since a back-test compares its sides on equal cash and costs bills separately."""
    return 0 * m.cash.sum(["auction", "bond"])


def _zero_shortfall(rule: Rule) -> Rule:
    """Return the rule as it is, unless it is the built-in `shortfall`, which is made zero."""
    if rule.function is decisions.shortfall.function:
        return replace(rule, function=shortfall.function)
    return rule


def _sum_by_auction_and_bond(trace: Trace, amounts: np.ndarray) -> np.ndarray:
    """Sum an amount for each column of the model into an array on (auction, bond).

    Only the columns of the built-in decisions `selected` and `lots` count, since only they belong
    to one sale.
    """
    indexes = trace.registry.indexes
    totals = np.zeros((len(indexes["auction"]), len(indexes["bond"])))
    for variable in trace.registry.declared:
        if variable.owner in (decisions.selected.name, decisions.lots.name):
            auctions, *_, bonds = np.unravel_index(variable.position, shape_of(variable.indexes))
            np.add.at(totals, (auctions, bonds), amounts[variable.columns])
    return totals


def describe_uncounted_rules(model: Model, user_decisions: Decisions) -> list[str]:
    """Return notes on the parts of a user's model that a back-test's figures cannot reflect.

    These are an objective of the user's own, which is not a cost, and decisions that have no date,
    which cannot be carried from one review to the next.
    """
    notes = []
    for rule in model.of_kind("objective"):
        if not rule.built_in:
            notes.append(
                f"The objective {rule.name} steered the plans, but the figures are of the cost "
                "alone. For a charge to count in them, put it in an expression that replaces cost."
            )
    undated = [
        name for name, values in user_decisions.items() if find_decision_dates(values) is None
    ]
    if undated:
        notes.append(
            f"With no auctions or dates, {format_list(undated)} cannot be carried from one review "
            "to the next. Each review decided afresh, and the last one's choice is counted."
        )
    return notes


def describe_actual_decisions(
    planned: Mapping[str, np.ndarray], actual: Mapping[str, np.ndarray]
) -> list[str]:
    """Return a note for each user decision, saying at what values the actual sales were costed.

    Parameters
    ----------
    planned, actual
        The values of the decisions that entered the cost of the plan's side and of the actual
        side. They differ only where a variable's `past=` states what was actually done.
    """
    notes = []
    for name in dict.fromkeys([*planned, *actual]):
        planned_values = planned.get(name, np.zeros(0))
        actual_values = actual.get(name, np.zeros(0))
        have_same_shape = planned_values.shape == actual_values.shape
        if have_same_shape and np.allclose(planned_values, actual_values):
            notes.append(
                f"The real sales have no record of {name}, so their cost counts the plan's. To "
                "count what was really done, state it with past=."
            )
        else:
            notes.append(
                f"The cost of the real sales counts {name} as past= states it, "
                f"{format_figure(actual_values.sum())} in all against the plan's "
                f"{format_figure(planned_values.sum())}. The saving includes that difference."
            )
    return notes

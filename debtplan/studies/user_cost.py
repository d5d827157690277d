"""A user's own `cost`, worked out on sales that have been made, for a back-test."""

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
    """Whether an expression of the user's lies on the way from cash to cost."""
    return any(rule.name in COST_CHAIN and not rule.built_in for rule in model)


def describe_uncounted_rules(model: Model, decisions: Decisions) -> list[str]:
    """Say what a user's model holds that the figures of a back-test do not show."""
    notes = []
    for rule in model.of_kind("objective"):
        if not rule.built_in:
            notes.append(
                f"The objective {rule.name} steered the plans, but the figures are of the cost "
                "alone. For a charge to count in them, put it in an expression that replaces cost."
            )
    if undated := [
        name for name, values in decisions.items() if find_decision_dates(values) is None
    ]:
        notes.append(
            f"With no auctions or dates, {format_list(undated)} cannot be carried. Each review decided "
            "afresh, and the last one's choice is counted."
        )
    return notes


def describe_actual_decisions(
    planned: Mapping[str, np.ndarray], real: Mapping[str, np.ndarray]
) -> list[str]:
    """Say at what values of the user's decisions the real sales were costed."""
    notes = []
    for name in dict.fromkeys([*planned, *real]):
        ours = planned.get(name, np.zeros(0))
        theirs = real.get(name, np.zeros(0))
        if ours.shape == theirs.shape and np.allclose(ours, theirs):
            notes.append(
                f"The real sales have no record of {name}, so their cost counts the plan's. To "
                "count what was really done, state it with past=."
            )
        else:
            notes.append(
                f"The cost of the real sales counts {name} as past= states it, "
                f"{format_figure(theirs.sum())} in all against the plan's {format_figure(ours.sum())}. The "
                "saving includes that difference."
            )
    return notes


@expression
def shortfall(m: Issuance) -> Expression:
    """Nothing, since a back-test compares its sides on equal cash and costs bills apart."""
    return 0 * m.cash.sum(["auction", "bond"])


class UserCost:
    """The model's `cost` in a year that is over.

    Parameters
    ----------
    model, changes
        The rules, and the options under which they are in force.
    sold
        One scenario, in which every auction is past, with the user's decisions carried.
    """

    def __init__(self, model: Model, changes: Mapping[str, object], sold: Problem) -> None:
        model = replace(model, rules=tuple(map(_zero_shortfall, model)))
        # The reviews have already given any warnings about these rules.
        with warnings.catch_warnings(action="ignore", category=DebtplanWarning):
            model, self._year = prepare_model(model, record_digests(sold), changes)
            self._trace = trace_year(model, self._year)
        labels, factors = self._trace.expression("cost").linear_terms()
        columns = self._trace.registry.column_of[labels]
        self._factors = np.bincount(columns, factors, len(self._trace.full_milp.columns))

    def find_costed_decisions(self) -> dict[str, np.ndarray]:
        """Return the values of the user's decisions that the cost holds directly, by name."""
        held = [each for each in self._trace.user_decisions if self._factors[each.columns].any()]
        return {each.rule.name: self._trace.full_milp.columns.lower[each.columns] for each in held}

    def find_unknown_decisions(self) -> list[str]:
        """Return the user's decisions that the cost may depend on, but that are not known."""
        trace, columns = self._trace, self._trace.full_milp.columns
        is_free = columns.lower < columns.upper
        holds_free = (is_free & (self._factors != 0)).any()
        free = [each for each in trace.user_decisions if is_free[each.columns].any()]
        return [each.rule.name for each in free if holds_free]

    def allocate_to_sales(self, sales: pd.DataFrame) -> np.ndarray:
        """Return the cost of each sale. What belongs to no one sale is shared in step with cash."""
        trace = self._trace
        start = np.nan_to_num(trace.full_milp.columns.lower, neginf=0.0)
        x = trace.recompute_auxiliaries(fit_auxiliary_variables(trace, start))
        total = trace.value_of("cost", x).item()

        auction, _ = match_auctions(self._year, sales)
        bond = self._year.data.indexes["bond"].get_indexer(sales.bond)
        # Two sales of a bond at one auction are one in the model.
        share = sales.cash / sales.cash.groupby([auction, bond]).transform("sum")
        direct = _sum_by_auction_and_bond(trace, self._factors * x)[auction, bond] * share
        return (direct + (total - direct.sum()) * sales.cash / sales.cash.sum()).to_numpy()


def _zero_shortfall(rule: Rule) -> Rule:
    is_shortfall = rule.function is decisions.shortfall.function
    return replace(rule, function=shortfall.function) if is_shortfall else rule


def _sum_by_auction_and_bond(trace: Trace, amounts: np.ndarray) -> np.ndarray:
    """Sum an amount for each column onto (auction, bond), over the built-in decisions."""
    indexes = trace.registry.indexes
    total = np.zeros((len(indexes["auction"]), len(indexes["bond"])))
    for declared in trace.registry.declared:
        if declared.owner in (decisions.selected.name, decisions.lots.name):
            auction, *_, bond = np.unravel_index(declared.position, shape_of(declared.indexes))
            np.add.at(total, (auction, bond), amounts[declared.columns])
    return total

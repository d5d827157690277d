"""Chance constraints, by one indicator a scenario and big-M rows:

    excess_j ≤ M_j z_j,   z_j ∈ {0, 1},   P(the comparison holds) = 1 − Σ_j p_j z_j.

Each M_j is the most that the excess can be within the bounds that the rules imply.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import reduce

import linopy
import pandas as pd
import xarray as xr

from debtplan.dsl.context import current_context
from debtplan.dsl.excess import split_into_inequalities
from debtplan.dsl.expressions import Comparison, Expression, stack_pair
from debtplan.dsl.groups import MEMBER
from debtplan.errors import InputError


def chance(comparison: Comparison | Sequence[Comparison]) -> Expression:
    """Return the probability that a comparison holds, inside a rule.

    It may be limited from below, or maximised. At a later review it is the probability given what
    is known by then. If no plan can reach its limit any more, the plan comes as near as it can, and
    reports the miss.

    Parameters
    ----------
    comparison
        A comparison of decisions on every scenario, or a list of those that must hold together.

    Returns
    -------
    Expression
        The probability, on any other dimensions of the comparison. For one probability that it
        holds at every auction, say, compare `x.max("auction")`.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def within_budget(m):
    ...     return dp.chance(m.cost <= 71000) >= 0.9
    """
    registry = current_context().registry
    scenario = registry.tree.scenario
    scenarios = registry.indexes[scenario]
    comparisons = comparison if isinstance(comparison, Sequence) else [comparison]
    if not comparisons or not all(isinstance(each, linopy.ConstraintBase) for each in comparisons):
        raise InputError(
            "chance takes a comparison of decisions, as in dp.chance(m.cost <= 71000) >= 0.9."
        )

    failures = []
    for inequality in (each for whole in comparisons for each in split_into_inequalities(whole)):
        fails = inequality.excess._derive_variable(inequality.joint_dims, "indicator")
        if not scenarios.equals(fails.indexes.get(scenario)):
            raise InputError(
                "chance takes a comparison that is on every scenario. Leave out any sum, mean or "
                "selection over scenarios."
            )
        failures.append(fails.fillna(0))  # a row that is masked cannot be broken
    any_fails = reduce(
        lambda one, other: stack_pair(one, other).max(MEMBER), _reindex_to_all_labels(failures)
    )
    probability = xr.DataArray(registry.tree.probability, {scenario: scenarios})
    return 1 - any_fails.weighted(probability).sum(scenario)


def _reindex_to_all_labels(failures: list[Expression]) -> Iterator[Expression]:
    """Yield each on the labels of all. A comparison cannot fail at a label that it leaves out."""
    every: dict[Hashable, pd.Index] = {}
    for fails in failures:
        for dim, index in fails.indexes.items():
            every[dim] = every.get(dim, index).union(index, sort=False)
    for fails in failures:
        wider = {
            dim: every[dim] for dim, own in fails.indexes.items() if not own.equals(every[dim])
        }
        yield fails.reindex(wider, fill_value=0.0) if wider else fails

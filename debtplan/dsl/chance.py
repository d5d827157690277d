"""Chance constraints, by one binary indicator for each scenario and big-M rows.

Let excess_j be the amount by which a comparison is violated in scenario j, which has probability
p_j. The indicator z_j must be 1 wherever the excess is positive:

    excess_j ≤ M_j z_j,   z_j ∈ {0, 1},   P(the comparison holds) = 1 − Σ_j p_j z_j.

M_j is the largest that the excess can be within the bounds that the rules imply. `convexity` finds
it and adds the rows. They let z_j be 1 even where the comparison holds, which can only understate
the probability. That is why a probability may be limited from below, but not from above.
"""

from collections.abc import Hashable, Iterator, Sequence

import linopy
import pandas as pd

from debtplan.dsl.context import current_context
from debtplan.dsl.excess import split_into_inequalities
from debtplan.dsl.expressions import Comparison, Expression, stack_pair
from debtplan.dsl.groups import MEMBER
from debtplan.errors import InputError


def chance(comparison: Comparison | Sequence[Comparison]) -> Expression:
    """Return the probability that a comparison holds, inside a rule.

    Limit it from below to make a chance constraint, or maximise it. It cannot be limited from
    above. It adds a binary variable for each scenario, with a big-M that follows from the other
    rules, so with many scenarios a limit on `cvar` is quicker to solve.

    At a later review it is the probability given what is known by then. If no plan can reach its
    limit any more, the plan comes as near as it can, and reports the miss.

    Parameters
    ----------
    comparison
        A comparison of decisions on every scenario, or a list of those that must hold together.

    Returns
    -------
    Expression
        The probability, on any other dimensions of the comparison. For one probability that it
        holds at every auction, say, compare `x.max("auction")`.

    Raises
    ------
    InputError
        If a comparison holds no decision, is not on every scenario, or can be violated by an
        unbounded amount.

    Examples
    --------
    Keep within a budget with a probability of at least 80%. One of the three scenarios, whose
    probability is 1/6, may then go over it.

    >>> import debtplan as dp
    >>> @dp.constraint
    ... def within_budget(m):
    ...     return dp.chance(m.cost <= 13500) >= 0.8
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> plan = dp.STOCHASTIC.add(within_budget).solve(scenarios)
    >>> round(plan.probability.where(plan.cost <= 13500).sum().item(), 3)
    0.833
    """
    registry = current_context().registry
    scenario = registry.tree.scenario
    comparisons = comparison if isinstance(comparison, Sequence) else [comparison]
    if not comparisons or not all(isinstance(each, linopy.ConstraintBase) for each in comparisons):
        raise InputError(
            "chance takes a comparison of decisions, as in dp.chance(m.cost <= 71000) >= 0.9."
        )

    # One indicator for each inequality, which is 1 where it is violated.
    indicators = []
    for each in comparisons:
        for inequality in split_into_inequalities(each):
            indicator = inequality.excess._derive_variable(inequality.joint_dims, "indicator")
            if not registry.indexes[scenario].equals(indicator.indexes.get(scenario)):
                raise InputError(
                    "chance takes a comparison that is on every scenario. Leave out any sum, mean "
                    "or selection over scenarios."
                )
            indicators.append(indicator.fillna(0))  # a row that is masked cannot be violated

    # The event fails where any inequality does, which is the maximum of their indicators.
    aligned = _reindex_to_all_labels(indicators)
    any_violated = next(aligned)
    for indicator in aligned:
        any_violated = stack_pair(any_violated, indicator).max(MEMBER)
    return 1 - any_violated.weighted(registry.probability).sum(scenario)


def _reindex_to_all_labels(indicators: list[Expression]) -> Iterator[Expression]:
    """Yield each indicator on the union of the labels that any of them has.

    A comparison cannot be violated at a label that it leaves out, so its indicator is 0 there.
    """
    all_labels: dict[Hashable, pd.Index] = {}
    for indicator in indicators:
        for dim, index in indicator.indexes.items():
            all_labels[dim] = all_labels.get(dim, index).union(index, sort=False)
    for indicator in indicators:
        to_widen = {
            dim: all_labels[dim]
            for dim, index in indicator.indexes.items()
            if not index.equals(all_labels[dim])
        }
        yield indicator.reindex(to_widen, fill_value=0.0) if to_widen else indicator

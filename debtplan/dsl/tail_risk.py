"""Conditional value at risk, by Rockafellar and Uryasev's formulation:

CVaR(x) = min over ζ of  ζ + E[max(x − ζ, 0)] / (1 − β).
"""

from typing import Any

import xarray as xr

from debtplan.dsl.context import current_context
from debtplan.dsl.expressions import Expression
from debtplan.dsl.leaves import expand_to_scenarios
from debtplan.dsl.statistics import quantile
from debtplan.errors import InputError


def cvar(x: Expression, confidence: float | None = None) -> Expression:
    """Return the mean of the worst outcomes of `x` over the scenarios, inside a rule.

    This is the CVaR of the whole of `x`, and not of its excess over the mean. It is convex, so it
    may be limited from above, or minimised.

    Parameters
    ----------
    x
        An expression on every scenario, and on any other dimensions.
    confidence
        The worst `1 − confidence` of the probability counts. By default it is the option's.

    Returns
    -------
    Expression
        The CVaR, on the other dimensions of `x`.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def steady_interest(m):
    ...     return dp.cvar(m.annual_interest, confidence=0.9) <= 1800
    """
    context = current_context()
    tree = context.registry.tree
    options: Any = context.look_up("options")
    level = options.confidence if confidence is None else confidence
    if not 0 < level < 1:
        raise InputError(f"the confidence of cvar lies between 0 and 1, such as 0.95, not {level}.")
    scenarios = context.registry.indexes[tree.scenario]
    x = expand_to_scenarios(x) if isinstance(x, Expression) else x
    if not isinstance(x, Expression) or not scenarios.equals(x.indexes.get(tree.scenario)):
        raise InputError("cvar takes an expression of decisions that is on every scenario.")

    threshold = x._derive_variable(
        tree.scenario, "statistic", lambda values: quantile(values, tree.probability, level)
    )
    excess = (x - threshold)._derive_variable([], "risk")
    probability = xr.DataArray(tree.probability, {tree.scenario: scenarios})
    return threshold + excess.weighted(probability).sum(tree.scenario) / (1 - level)

"""Conditional value at risk (CVaR), in the Rockafellar-Uryasev form.

The CVaR of a loss x at confidence β is the mean of its worst 1 − β of outcomes. Rockafellar and
Uryasev showed that it is the optimum of a linear program:

    CVaR_β(x) = min over ζ of  ζ + E[max(x − ζ, 0)] / (1 − β).

With scenarios j of probability p_j, and the epigraph reformulation of each max(·, 0), that is

    ζ + Σ_j p_j φ_j / (1 − β),   with   φ_j ≥ x_j − ζ,   φ_j ≥ 0,   ζ free.

The minimum is attained where the threshold ζ is the value at risk, the β-quantile of x. The solver
does the minimising itself whenever the CVaR is limited from above or is minimised.
"""

from typing import Any

import numpy as np

from debtplan.dsl.context import current_context
from debtplan.dsl.expressions import Expression
from debtplan.dsl.leaves import expand_to_scenarios
from debtplan.dsl.statistics import quantile
from debtplan.errors import InputError


def cvar(x: Expression, confidence: float | None = None) -> Expression:
    """Return the conditional value at risk (CVaR) of `x` over the scenarios, inside a rule.

    This is the mean of the worst, that is the largest, outcomes of `x`. It is the CVaR of the whole
    of `x`, and not of its excess over the mean. It is convex, so it may be limited from above, or
    minimised. It is written in the Rockafellar-Uryasev form, which needs no binary variables.

    Parameters
    ----------
    x
        An expression on every scenario, and on any other dimensions.
    confidence
        A level between 0 and 1. The worst `1 − confidence` of the probability is averaged. The
        default is the option `confidence`.

    Returns
    -------
    Expression
        The CVaR, on the other dimensions of `x`.

    Raises
    ------
    InputError
        If `x` holds no decision or is not on every scenario, or if the confidence is out of range.

    Examples
    --------
    Minimise the mean of the worst tenth of costs. The most expensive of these three scenarios has a
    probability of 1/6, so that mean is simply its cost.

    >>> import debtplan as dp
    >>> @dp.objective
    ... def tail_cost(m):
    ...     return dp.cvar(m.cost, confidence=0.9)
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> plan = dp.STOCHASTIC.add(tail_cost).solve(scenarios)
    >>> round(plan.attrs["objective"] / plan.cost.max().item(), 6)
    1.0
    """
    context = current_context()
    registry = context.registry
    scenario = registry.tree.scenario
    options: Any = context.look_up("options")
    level = options.confidence if confidence is None else confidence
    if not 0 < level < 1:
        raise InputError(f"the confidence of cvar lies between 0 and 1, such as 0.95, not {level}.")
    if isinstance(x, Expression):
        x = expand_to_scenarios(x)
    if not (
        isinstance(x, Expression) and registry.indexes[scenario].equals(x.indexes.get(scenario))
    ):
        raise InputError("cvar takes an expression of decisions that is on every scenario.")

    def value_at_risk(outcomes: np.ndarray) -> np.ndarray:
        return quantile(outcomes, registry.tree.probability, level)

    # To the solver, ζ is a free variable. When a plan is reported it is set to the value at risk,
    # so that the CVaR is exact even where no limit pressed it down.
    threshold = x._derive_variable(scenario, "statistic", reduce=value_at_risk)
    excess = (x - threshold)._derive_variable([], "risk")  # φ
    return threshold + excess.weighted(registry.probability).sum(scenario) / (1 - level)

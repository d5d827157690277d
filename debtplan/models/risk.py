"""The risk figures of a result, computed from its cost in each scenario.

With cost I, and the confidence level β:

    sd         = √E[(I − E[I])²]
    var        = the β-quantile of I − E[I]                 value at risk, above the mean
    cvar       = var + E[max(I − E[I] − var, 0)] / (1 − β)  conditional value at risk, likewise
    car        = E[I] + 1.645 sd                            cost at risk
    total_cvar = E[I] + cvar

They are never read from the solver's auxiliary variables, which need not be at their tight values
unless a limit on risk binds.
"""

import numpy as np

from debtplan.dsl.statistics import quantile
from debtplan.problem.problem import Problem

# Cost at risk is this many standard deviations above the mean: a normal variable's 95th percentile.
CAR_STANDARD_DEVIATIONS = 1.645
# The name, in both models, of the constraint that enforces the option `cvar_limit`.
RISK_RULE = "cvar"


def compute_risk_figures(
    costs: np.ndarray, probability: np.ndarray, confidence: float
) -> dict[str, float]:
    """Return `sd`, `var`, `cvar`, `car` and `total_cvar`, as the module's docstring defines them.

    `costs` and `probability` are on (scenario), and `confidence` is β. Note that `var` and `cvar`
    measure cost above its mean, whereas `car` and `total_cvar` include the mean.

    Examples
    --------
    >>> figures = compute_risk_figures(np.array([10.0, 20, 40]), np.array([0.5, 0.25, 0.25]), 0.75)
    >>> figures["var"], figures["cvar"], figures["total_cvar"]
    (0.0, 20.0, 40.0)
    """
    mean = float(probability @ costs)
    excess = costs - mean
    standard_deviation = float(np.sqrt(probability @ excess**2))
    value_at_risk = float(quantile(excess, probability, confidence))
    expected_exceedance = float(probability @ np.maximum(excess - value_at_risk, 0))
    cvar = value_at_risk + expected_exceedance / (1 - confidence)
    return {
        "sd": standard_deviation,
        "var": value_at_risk,
        "cvar": cvar,
        "car": mean + CAR_STANDARD_DEVIATIONS * standard_deviation,
        "total_cvar": mean + cvar,
    }


def measure_risk(problem: Problem, costs: np.ndarray) -> dict[str, float]:
    """Return `expected_cost` and the risk figures of `costs`, which is on (scenario).

    The probabilities and the confidence level are the problem's.
    """
    probability = problem.probability.values
    figures = compute_risk_figures(costs, probability, problem.options.confidence)
    return {"expected_cost": float(probability @ costs), **figures}


def get_limited_risk_name(problem: Problem) -> str:
    """Return the name of the risk figure that `cvar_limit` limits: "cvar" or "total_cvar"."""
    return "total_cvar" if problem.options.cvar_of == "total" else "cvar"

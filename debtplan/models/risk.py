"""Risk figures, computed from scenario costs and never read from a solver's helper variables."""

import numpy as np

from debtplan.dsl.statistics import quantile
from debtplan.problem.problem import Problem

CAR_STANDARD_DEVIATIONS = 1.645
RISK_RULE = "cvar"  # in every model, the constraint that applies the option cvar_limit


def compute_risk_figures(
    costs: np.ndarray, probability: np.ndarray, confidence: float
) -> dict[str, float]:
    """`var` and `cvar` are of cost above its mean; `car` and `total_cvar` are whole costs."""
    mean = float(probability @ costs)
    excess = costs - mean
    sd = float(np.sqrt(probability @ excess**2))
    var = float(quantile(excess, probability, confidence))
    cvar = var + float(probability @ np.maximum(excess - var, 0)) / (1 - confidence)
    return {
        "sd": sd,
        "var": var,
        "cvar": cvar,
        "car": mean + CAR_STANDARD_DEVIATIONS * sd,
        "total_cvar": mean + cvar,
    }


def measure_risk(problem: Problem, costs: np.ndarray) -> dict[str, float]:
    """Return the `expected_cost` and the risk figures of one cost for each scenario."""
    probability = problem.probability.values
    figures = compute_risk_figures(costs, probability, problem.options.confidence)
    return {"expected_cost": float(probability @ costs), **figures}


def get_limited_risk_name(problem: Problem) -> str:
    """Return the name of the risk figure to which `cvar_limit` applies."""
    return "total_cvar" if problem.options.cvar_of == "total" else "cvar"

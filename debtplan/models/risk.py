"""Risk figures, computed from scenario costs and never read from a solver's helper variables."""

import numpy as np

CAR_DEVIATIONS = 1.645


def risk_figures(costs: np.ndarray, probability: np.ndarray, confidence: float) -> dict[str, float]:
    """`var` and `cvar` are of cost above its mean; `car` and `total_cvar` are whole costs."""
    mean = float(probability @ costs)
    excess = costs - mean
    sd = float(np.sqrt(probability @ excess**2))
    order = np.argsort(excess)
    reached = int(np.searchsorted(probability[order].cumsum(), confidence - 1e-12))
    var = float(excess[order[min(reached, len(order) - 1)]])
    cvar = var + float(probability @ np.maximum(excess - var, 0)) / (1 - confidence)
    return {
        "sd": sd,
        "var": var,
        "cvar": cvar,
        "car": mean + CAR_DEVIATIONS * sd,
        "total_cvar": mean + cvar,
    }

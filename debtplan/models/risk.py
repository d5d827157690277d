"""Risk figures, computed from scenario costs and never read from a solver's helper variables."""

import numpy as np

CAR_DEVIATIONS = 1.645


def risk_figures(costs: np.ndarray, probability: np.ndarray, confidence: float) -> dict[str, float]:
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
        "car": mean + CAR_DEVIATIONS * sd,
        "total_cvar": mean + cvar,
    }


def quantile(costs: np.ndarray, probability: np.ndarray, level: float) -> np.ndarray:
    """Along the last axis, the least cost that is not exceeded with probability `level`."""
    order = np.argsort(costs, axis=-1)
    below = (probability[order].cumsum(axis=-1) < level - 1e-12).sum(axis=-1, keepdims=True)
    return np.take_along_axis(np.sort(costs), below.clip(max=len(probability) - 1), -1)[..., 0]

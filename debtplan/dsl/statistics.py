"""Statistics over scenarios, on plain numbers."""

import numpy as np

# So that a cumulative probability that falls short of the level only by rounding still reaches it.
_PROBABILITY_TOLERANCE = 1e-12


def quantile(costs: np.ndarray, probability: np.ndarray, level: float) -> np.ndarray:
    """Return the smallest cost c for which P(cost ≤ c) ≥ `level`: the value at risk.

    There is no interpolation, so the result is always one of the costs.

    Parameters
    ----------
    costs
        On (..., scenario). The result is on the leading axes.
    probability
        On (scenario).
    level
        A probability, such as 0.95.

    Examples
    --------
    >>> float(quantile(np.array([30, 10, 20]), np.array([0.1, 0.5, 0.4]), level=0.9))
    20.0
    """
    order = np.argsort(costs, axis=-1)
    cumulative = probability[order].cumsum(axis=-1)
    count_below_level = (cumulative < level - _PROBABILITY_TOLERANCE).sum(axis=-1, keepdims=True)
    rank = count_below_level.clip(max=len(probability) - 1)
    return np.take_along_axis(np.sort(costs), rank, axis=-1)[..., 0]

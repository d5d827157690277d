"""Statistics over scenarios, on plain numbers."""

import numpy as np


def quantile(costs: np.ndarray, probability: np.ndarray, level: float) -> np.ndarray:
    """Return along the last axis the least cost that is not exceeded with probability `level`."""
    order = np.argsort(costs, axis=-1)
    below = (probability[order].cumsum(axis=-1) < level - 1e-12).sum(axis=-1, keepdims=True)
    return np.take_along_axis(np.sort(costs), below.clip(max=len(probability) - 1), -1)[..., 0]

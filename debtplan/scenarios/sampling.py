"""Sampled paths of Gaussian factors, grouped into a tree in which no decision sees the future."""

from collections.abc import Mapping

import numpy as np

from debtplan.scenarios.rates import Factors


def sampled(
    factors: Factors,
    times: np.ndarray,
    count: int,
    random: np.random.Generator,
    splits: Mapping[float, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The factors on (time, path, factor), and each path's node on (time, path).

    At every time the paths have exactly the true mean and covariance. Each step's shocks average
    zero within each node, so a node tells nothing of what is to come. At each time of `splits`, a
    node splits into thirds by the mix of the factors that is given. The first path has no shocks,
    so that a calendar can be shown at calm prices.
    """
    size = len(factors.speeds)
    states, nodes = np.zeros((len(times), count, size)), np.zeros((len(times), count), dtype=int)
    state, node = states[0].copy(), nodes[0].copy()
    steps = np.diff(times, prepend=0)
    roots = square_root(factors.gained(steps))
    for number, time in enumerate(times):
        shocks = centred(random.standard_normal((count - 1, size)), node[1:])
        known = centred(state[1:], node[1:])
        shocks -= known @ np.linalg.lstsq(known, shocks, rcond=1e-9)[0]
        shocks = shocks @ np.linalg.inv(np.linalg.cholesky(shocks.T @ shocks / count)).T
        state[1:] = state[1:] * np.exp(-factors.speeds * steps[number]) + shocks @ roots[number].T
        if time in splits:
            rank = np.empty(count, dtype=int)
            rank[np.lexsort([state @ splits[time], node])] = np.arange(count)
            members = np.bincount(node)
            node = 3 * node + 3 * (rank - (members.cumsum() - members)[node]) // members[node]
        states[number], nodes[number] = state, node
    return states, nodes


def centred(values: np.ndarray, node: np.ndarray) -> np.ndarray:
    """Each row less the mean of its node's."""
    members = node == np.arange(node.max() + 1)[:, None]
    return values - (members @ values / np.maximum(members.sum(axis=1), 1)[:, None])[node]


def square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric one, which moves little when the covariance does, and allows a singular one."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(min=0))[..., None, :] @ np.swapaxes(vectors, -1, -2)

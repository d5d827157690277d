"""Sampled paths of Gaussian factors, grouped into a tree in which no decision sees the future."""

from collections.abc import Callable, Mapping

import numpy as np

from debtplan.inputs.case.options import Options
from debtplan.rates.gaussian import Factors
from debtplan.rates.tree import Paths, Tree, YearTimeline, choose_evenly, max_branchings


def sample_tree(
    factors: Factors,
    shapes: np.ndarray,
    year: YearTimeline,
    options: Options,
    split: Callable[[np.ndarray, np.ndarray], Paths] = Paths.of_nominal,
) -> Tree:
    """Sample the year's paths. Decisions branch at reviews, by the level and any slope in turn.

    `shapes` has those combinations of the nominal factors as its first rows. `split` takes times
    and the states at them, and parts the nominal factors from any others.
    """
    directions = np.pad(shapes[:2], ((0, 0), (0, len(factors.speeds) - shapes.shape[1])))
    reviews = choose_evenly(year.reviews, min(year.steps - 1, max_branchings(options.paths)))
    branchings = {
        float(time): directions[number % len(directions)] for number, time in enumerate(reviews)
    }
    wanted = np.r_[year.auctions, year.end]
    times = np.unique(np.r_[wanted, year.reviews])
    random = np.random.default_rng(options.seed)
    states, nodes = sample_factors(factors, times, options.paths, random, branchings)
    rows = times.searchsorted(np.asarray(wanted, dtype=float))
    probability = np.full(options.paths, 1 / options.paths)
    return Tree(split(times, states).select_times(rows), nodes[rows[:-1]], probability)


def sample_factors(
    factors: Factors,
    times: np.ndarray,
    count: int,
    random: np.random.Generator,
    splits: Mapping[float, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The factors on (time, path, factor), and each path's node on (time, path).

    By moment matching, the paths have the true mean and covariance. Each step's shocks average
    zero within each node, so a node tells nothing of what is to come. At each time of `splits`, a
    node splits into thirds by the mix of the factors that is given. The first path has no shocks,
    so that a calendar can be shown at calm prices.
    """
    size = len(factors.speeds)
    states, nodes = np.zeros((len(times), count, size)), np.zeros((len(times), count), dtype=int)
    state, node = states[0].copy(), nodes[0].copy()
    steps = np.diff(times, prepend=0)
    roots = symmetric_square_root(factors.covariance_over(steps))
    for number, time in enumerate(times):
        shocks = centre_within_nodes(random.standard_normal((count - 1, size)), node[1:])
        known = centre_within_nodes(state[1:], node[1:])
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


def centre_within_nodes(values: np.ndarray, node: np.ndarray) -> np.ndarray:
    """Subtract from each row the mean of the rows of its node."""
    members = node == np.arange(node.max() + 1)[:, None]
    return values - (members @ values / np.maximum(members.sum(axis=1), 1)[:, None])[node]


def symmetric_square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric one, which moves little when the covariance does, and allows a singular one."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(min=0))[..., None, :] @ np.swapaxes(vectors, -1, -2)

"""Monte Carlo paths of Gaussian factors, moment matched and grouped into a scenario tree.

Each step of Δt years is drawn from the exact transition of the factors in `gaussian.py`:

    xᵢ(t + Δt) = exp(−aᵢ Δt) xᵢ(t) + (V(Δt)^½ z)ᵢ,      z ~ N(0, I),

where aᵢ is factor i's speed of mean reversion and V(Δt) is the covariance of one step.

An optimiser would exploit any sampling error, such as a node whose paths happen to drift down. So
the shocks z are moment matched. In the sample they have a mean of exactly zero within each node, no
correlation with the current state, and exactly the identity as their covariance. The paths then
have the true mean and covariance at every time, and the true conditional mean in every node.

The tree starts as one node. At a branching time each node splits into thirds, by where its paths
then stand. That depends on the past alone, so the tree is non-anticipative.
"""

from collections.abc import Callable, Mapping

import numpy as np

from debtplan.inputs.case.options import Options
from debtplan.rates.gaussian import Factors
from debtplan.rates.tree import Paths, Tree, YearTimeline, choose_evenly, max_branchings

# The tree branches on this many shapes of the curve in turn: the level, and then the slope.
_BRANCHING_SHAPES = 2
# In regressing shocks on the state, singular values below this share of the largest count as zero.
_SINGULAR_VALUE_CUTOFF = 1e-9


def sample_tree(
    factors: Factors,
    shapes: np.ndarray,
    year: YearTimeline,
    options: Options,
    build_paths: Callable[[np.ndarray, np.ndarray], Paths] = Paths.of_nominal,
) -> Tree:
    """Sample the year's scenario tree, of equally likely paths.

    Nodes branch only at reviews, by the curve's level and, if the model has one, its slope in turn.
    They branch at most `year.steps` − 1 times, and no more often than the number of paths allows.

    Parameters
    ----------
    factors
        The dynamics of all the market's factors, the nominal ones first.
    shapes
        On (shape, nominal factor): the level, and then any slope, as combinations of the factors.
    year
        The times of the auctions, the reviews and the year's end.
    options
        They give the number of `paths` and the `seed`.
    build_paths
        It takes the times and the states on (time, path, factor), and returns them as `Paths`.
    """
    # Any other factors, such as inflation's, play no part in the branching.
    other_factor_count = len(factors.speeds) - shapes.shape[1]
    directions = np.pad(shapes[:_BRANCHING_SHAPES], ((0, 0), (0, other_factor_count)))
    branching_count = min(year.steps - 1, max_branchings(options.paths))
    branchings = {
        float(time): directions[turn % len(directions)]
        for turn, time in enumerate(choose_evenly(year.reviews, branching_count))
    }

    stored_times = np.r_[year.auctions, year.end]
    times = np.unique(np.r_[stored_times, year.reviews])
    random = np.random.default_rng(options.seed)
    states, nodes = sample_factors(factors, times, options.paths, random, branchings)

    stored_rows = times.searchsorted(np.asarray(stored_times, dtype=float))
    auction_rows = stored_rows[:-1]
    return Tree(
        paths=build_paths(times, states).select_times(stored_rows),
        node=nodes[auction_rows],
        probability=np.full(options.paths, 1 / options.paths),
    )


def sample_factors(
    factors: Factors,
    times: np.ndarray,
    count: int,
    random: np.random.Generator,
    splits: Mapping[float, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Sample moment-matched paths of the factors, from zero at time zero, and group them in nodes.

    The first path gets no shocks at all. It is the central scenario, at whose prices a calendar of
    sales can be shown.

    Parameters
    ----------
    factors
        The dynamics of the factors.
    times
        The times to sample at, in years and in ascending order.
    count
        The number of paths.
    random
        The source of the shocks.
    splits
        For each of the `times` at which the tree branches, a weight on each factor. Every node then
        splits into thirds by that weighted sum. If there are none, all paths stay in one node.

    Returns
    -------
    states
        The factors, on (time, path, factor).
    nodes
        The node of each path, on (time, path), after any branching at that time.
    """
    states = np.zeros((len(times), count, len(factors.speeds)))
    nodes = np.zeros((len(times), count), dtype=int)
    steps = np.diff(times, prepend=0)
    covariance_roots = symmetric_square_root(factors.covariance_over(steps))

    state = states[0].copy()
    node = nodes[0].copy()
    shocked = slice(1, None)  # every path but the central one
    for row, time in enumerate(times):
        shocks = _draw_matched_shocks(state[shocked], node[shocked], count, random)
        decay = np.exp(-factors.speeds * steps[row])
        state[shocked] = state[shocked] * decay + shocks @ covariance_roots[row].T
        if time in splits:
            node = _split_into_thirds(node, state @ splits[time])
        states[row] = state
        nodes[row] = node
    return states, nodes


def centre_within_nodes(values: np.ndarray, node: np.ndarray) -> np.ndarray:
    """Subtract from each row of `values` the unweighted mean of the rows in its node.

    `values` is on (path, column), and `node` numbers each path's node from zero.

    Examples
    --------
    >>> centre_within_nodes(np.array([[1.0], [3.0], [7.0]]), np.array([0, 0, 1])).tolist()
    [[-1.0], [1.0], [0.0]]
    """
    membership = node == np.arange(node.max() + 1)[:, None]  # (node, path)
    node_sizes = np.maximum(membership.sum(axis=1), 1)  # a number may be unused
    node_means = membership @ values / node_sizes[:, None]
    return values - node_means[node]


def symmetric_square_root(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric square root of each covariance matrix, on (..., factor, factor).

    Unlike the Cholesky factor, it exists for a singular matrix. It also changes little when the
    covariance does, so a small change in the fit makes a small change in the paths.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    scaled_vectors = eigenvectors * np.sqrt(eigenvalues.clip(min=0))[..., None, :]
    return scaled_vectors @ np.swapaxes(eigenvectors, -1, -2)


def _draw_matched_shocks(
    state: np.ndarray, node: np.ndarray, path_count: int, random: np.random.Generator
) -> np.ndarray:
    """Draw one step's standard normal shocks, on (path, factor), with moment matching.

    `state` and `node` are those of the paths to be shocked. `path_count` also counts the central
    path, so that the covariance is right over all the paths although that one's shock is zero.
    """
    # A mean of zero within each node.
    shocks = centre_within_nodes(random.standard_normal(state.shape), node)

    # No correlation with the state: keep only the residuals of a regression on it.
    centred_state = centre_within_nodes(state, node)
    coefficients = np.linalg.lstsq(centred_state, shocks, rcond=_SINGULAR_VALUE_CUTOFF)[0]
    shocks -= centred_state @ coefficients

    # The identity as covariance: whiten by the Cholesky factor of the sample's.
    cholesky_factor = np.linalg.cholesky(shocks.T @ shocks / path_count)
    return shocks @ np.linalg.inv(cholesky_factor).T


def _split_into_thirds(node: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Return each path's child node: 3 × its node, plus the tercile of its `score` in that node."""
    rank = np.empty(len(node), dtype=int)
    rank[np.lexsort([score, node])] = np.arange(len(node))  # by node, and then by score
    node_sizes = np.bincount(node)
    node_starts = node_sizes.cumsum() - node_sizes
    rank_in_node = rank - node_starts[node]
    tercile = 3 * rank_in_node // node_sizes[node]
    return 3 * node + tercile

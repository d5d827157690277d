"""Extending a scenario set's paths by simulation, from the year's end to the horizon.

The horizon cost of a sale includes refinancing it until a distant date, the *horizon*. So it needs
short rates for decades after the plan's year, and the payments of linked and floating-rate bonds
depend on such paths too. A *surprise* is the short rate less its mean. Scenarios that share a
*node* of the tree at an auction share that auction's decision.

The extension must not let a decision see its future. So the new surprises average zero among the
scenarios that share a node at the last auction, which also leaves the expected cost of refinancing
free of sampling error.

A `Problem` is a scenario set, and its `Market` is the fitted model, whose `nominal` part is the
model of nominal rates. The *review* is the day on which the plan is made.
"""

import numpy as np

from debtplan.problem.problem import Problem
from debtplan.problem.validation import require_modest_size
from debtplan.rates.calibration import restore_market
from debtplan.rates.later_rates import draw_later_surprises, later_quarter_times
from debtplan.rates.market import Market
from debtplan.rates.sampling import centre_within_nodes

# The extended set has at least this many scenarios, so that the tail of its cost is well sampled.
_MIN_SCENARIOS = 400
# This stops rounding error from pushing a whole number of pairs up to the next one.
_ROUNDING_TOLERANCE = 1e-9


def extend_to_horizon(problem: Problem) -> Problem:
    """Return the problem with its paths extended to the horizon, which adds `rate_surprise`.

    That array holds the surprises after the year's end, on (scenario, later quarter). Normally each
    path is split into antithetic pairs of scenarios, so their number grows. Monte Carlo paths (as
    opposed to a lattice's) that already number `_MIN_SCENARIOS` or more each get a single extension
    instead. The draws are seeded by the option `seed`.
    """
    market = restore_market(problem)
    times = later_quarter_times(problem)
    random = np.random.default_rng(problem.options.seed)
    if not market.on_lattice and problem.sizes["scenario"] >= _MIN_SCENARIOS:
        surprises = _draw_single_extensions(problem, market, times, random)
    else:
        problem, surprises = _split_into_antithetic_pairs(problem, market, times, random)
    return market.extend_paths(problem, surprises, _number_last_nodes(problem), random)


def _draw_single_extensions(
    problem: Problem, market: Market, times: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return on (scenario, time) one path of later short-rate surprises for each scenario.

    `times` are the quarters' edges, in years from the review. The surprises are shifted to have a
    mean of zero within each node of the last auction.
    """
    probability = problem.probability.values
    # `draw_later_surprises` gives only the upper half of the distribution, for use in antithetic
    # pairs. Negating every second path restores the lower half.
    signs = np.resize([[1], [-1]], (len(probability), 1))
    surprises = signs * draw_later_surprises(market.nominal, times, probability, random)
    return centre_within_nodes(surprises, _number_last_nodes(problem))


def _split_into_antithetic_pairs(
    problem: Problem, market: Market, times: np.ndarray, random: np.random.Generator
) -> tuple[Problem, np.ndarray]:
    """Replace each scenario by pairs of copies of it, whose later surprises are equal and opposite.

    A scenario gets pairs in proportion to its probability, and at least one, so that there are at
    least `_MIN_SCENARIOS` in all. Its copies share its nodes, and divide its probability equally.
    `times` are the quarters' edges, in years from the review.

    Returns
    -------
    tuple
        The problem with the new scenarios, and their short-rate surprises on (scenario, time).
    """
    probability = problem.probability.values
    pairs_wanted = np.ceil(probability * _MIN_SCENARIOS / 2 - _ROUNDING_TOLERANCE)
    pair_counts = np.maximum(pairs_wanted, 1).astype(int)
    require_modest_size(problem, 2 * int(pair_counts.sum()))  # raises if that is too many scenarios
    # For each new scenario, the position of the old one that it copies.
    parent = np.repeat(np.arange(len(pair_counts)), 2 * pair_counts)

    pair_probability = np.repeat(probability / pair_counts, pair_counts)
    first_of_pair = draw_later_surprises(market.nominal, times, pair_probability, random)
    # Each draw is followed directly by its negative.
    surprises = np.stack([first_of_pair, -first_of_pair], axis=1).reshape(len(parent), -1)

    problem = problem.isel(scenario=parent).assign(
        scenario=np.arange(len(parent)),
        probability=("scenario", (probability / (2 * pair_counts))[parent]),
    )
    return problem, surprises


def _number_last_nodes(problem: Problem) -> np.ndarray:
    """Return on (scenario) its node at the last auction, renumbered consecutively from zero."""
    _, numbers = np.unique(problem.node.values[-1], return_inverse=True)
    return numbers

"""Extending a scenario set's paths from the year's end to the horizon."""

import numpy as np

from debtplan.problem.problem import Problem
from debtplan.problem.validation import require_modest_size
from debtplan.rates.calibration import restore_market
from debtplan.rates.later_rates import draw_later_surprises, later_quarter_times
from debtplan.rates.sampling import centre_within_nodes

_MIN_SCENARIOS = 400


def extend_to_horizon(problem: Problem) -> Problem:
    """Extend each path by simulation, in such a way that no decision can learn its future.

    The extensions are antithetic pairs, and likelier paths get more of them. Sampled paths that
    are many already go on singly, and average to no surprise within each node.
    """
    market = restore_market(problem)
    times = later_quarter_times(problem)
    probability = problem.probability.values
    random = np.random.default_rng(problem.options.seed)

    if not market.on_lattice and len(probability) >= _MIN_SCENARIOS:
        signs = np.resize([[1], [-1]], (len(probability), 1))
        moves = signs * draw_later_surprises(market.nominal, times, probability, random)
        moves = centre_within_nodes(moves, _number_last_nodes(problem))
    else:
        pairs = np.maximum(np.ceil(probability * _MIN_SCENARIOS / 2 - 1e-9), 1).astype(int)
        require_modest_size(problem, 2 * int(pairs.sum()))
        parent = np.repeat(np.arange(len(pairs)), 2 * pairs)
        weights = np.repeat(probability / pairs, pairs)
        moves = draw_later_surprises(market.nominal, times, weights, random)
        moves = np.stack([moves, -moves], axis=1).reshape(len(parent), -1)
        problem = problem.isel(scenario=parent).assign(
            scenario=np.arange(len(parent)),
            probability=("scenario", (probability / (2 * pairs))[parent]),
        )
    return market.extend_paths(problem, moves, _number_last_nodes(problem), random)


def _number_last_nodes(problem: Problem) -> np.ndarray:
    """Number each scenario's node at the last auction, from zero."""
    return np.unique(problem.node.values[-1], return_inverse=True)[1]

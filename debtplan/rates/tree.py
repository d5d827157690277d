"""The scenario tree of a plan's year: its dates, the paths of the risk factors, and its nodes.

A scenario is one path. At each auction the scenarios are grouped into nodes, and those of one node
cannot yet be told apart, so they must share that auction's decision. This is non-anticipativity.
`one_factor.py` builds a tree from a trinomial lattice, and `sampling.py` from Monte Carlo paths.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import xarray as xr

# With fewer sampled paths in a node, its decision would overfit their particular futures.
_MIN_PATHS_PER_NODE = 27
# What is left of the year is rounded up to whole steps, unless the odd part is under this share.
_NEGLIGIBLE_STEP = 0.05
# Keeps the logarithm of an exact power of three from being rounded down.
_ROUNDING_TOLERANCE = 1e-9


@dataclass(frozen=True)
class YearTimeline:
    """The times at which a tree is needed, in years from the current review.

    Attributes
    ----------
    auctions
        The time of each auction. One that is over is at time zero.
    reviews
        The times of the reviews still to come.
    end
        The time of the year's end.
    steps
        The number of the tree's steps in what is left of the year, which is at least one.
    """

    auctions: np.ndarray
    reviews: np.ndarray
    end: float
    steps: int

    @classmethod
    def of(cls, auctions: np.ndarray, reviews: np.ndarray, end: float, steps: float) -> Self:
        """Build a timeline in which any auction that is over is at time zero.

        `steps` may be fractional. It is rounded up, unless its fraction is negligible.
        """
        whole_steps = max(1, math.ceil(steps - _NEGLIGIBLE_STEP))
        return cls(np.maximum(auctions, 0), reviews, end, whole_steps)


@dataclass(frozen=True)
class Paths:
    """The risk factors' deviations from their means, each on (time, scenario, factor).

    In a tree, the times are the auctions and then the year's end.

    Attributes
    ----------
    nominal
        The factors of the nominal rate model. Their sum is the deviation of the short rate.
    real
        The real short rate, and then the log of the price index. In a market without inflation,
        its last axis is empty.
    """

    nominal: np.ndarray
    real: np.ndarray

    @classmethod
    def of_nominal(cls, times: np.ndarray, states: np.ndarray) -> Self:
        """Build the paths of a market without inflation, all of whose `states` are nominal.

        `times` is unused, and is there to match the signature of `Market.build_paths`.
        """
        return cls(nominal=states, real=states[..., :0])

    def select_times(self, rows: np.ndarray) -> Self:
        """Return the paths at these positions on the time axis."""
        return type(self)(self.nominal[rows], self.real[rows])


@dataclass(frozen=True)
class Tree:
    """A scenario tree: paths, their probabilities, and which of them share each decision.

    Attributes
    ----------
    paths
        The risk factors at each auction and then at the year's end.
    node
        Labels on (auction, scenario). Scenarios with equal labels share that auction's decision.
    probability
        The probability of each scenario.
    arrays
        Any further arrays for the scenario set to store, such as those that describe a lattice.
    notes
        What the user should be told of how the tree was made.
    """

    paths: Paths
    node: np.ndarray
    probability: np.ndarray
    arrays: dict[str, xr.DataArray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def max_branchings(path_count: int) -> int:
    """Return how many times sampled paths can split into thirds, and leave enough in each node.

    Examples
    --------
    >>> [max_branchings(path_count) for path_count in (27, 80, 81, 729)]
    [0, 0, 1, 3]
    """
    return int(math.log(path_count / _MIN_PATHS_PER_NODE, 3) + _ROUNDING_TOLERANCE)


def choose_evenly(candidates: np.ndarray, max_count: int) -> np.ndarray:
    """Return at most `max_count` of the distinct `candidates`, in order and evenly spaced by rank.

    It picks the reviews at which a tree branches, when there are too few paths to branch at all
    of them.

    Examples
    --------
    >>> monthly_reviews = np.arange(1, 12)
    >>> choose_evenly(monthly_reviews, max_count=3).tolist()
    [3, 6, 9]
    """
    candidates = np.unique(candidates)
    if len(candidates) <= max_count:
        return candidates
    # The candidates cut the year into intervals, which the chosen ones share out evenly.
    interval_count = len(candidates) + 1
    intervals_before = np.arange(1, max_count + 1) * interval_count // (max_count + 1)
    return candidates[intervals_before - 1]

"""A year's paths of the risk factors, and which of them a decision cannot yet tell apart."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import xarray as xr

_MIN_PATHS_PER_NODE = 27  # with fewer sampled futures, a decision would learn them by heart


@dataclass(frozen=True)
class YearTimeline:
    """The auctions, the reviews to come and the year's end, in years from the review."""

    auctions: np.ndarray
    reviews: np.ndarray
    end: float
    steps: int  # of those in a whole year, how many are left

    @classmethod
    def of(cls, auctions: np.ndarray, reviews: np.ndarray, end: float, steps: float) -> Self:
        """An auction that is over stands at the review. A sliver of a step is not worth one."""
        return cls(np.maximum(auctions, 0), reviews, end, max(1, math.ceil(steps - 0.05)))


@dataclass(frozen=True)
class Paths:
    """Deviations from the mean, on (time, scenario, factor).

    In a tree, the times are the auctions and then the year's end. `real` holds the real short rate
    and the log of the price index, or no factor at all in a market without inflation.
    """

    nominal: np.ndarray
    real: np.ndarray

    @classmethod
    def of_nominal(cls, times: np.ndarray, states: np.ndarray) -> Self:
        return cls(states, states[..., :0])

    def select_times(self, rows: np.ndarray) -> Self:
        return type(self)(self.nominal[rows], self.real[rows])


@dataclass(frozen=True)
class Tree:
    """Paths with their probabilities. Scenarios of one `node` share that auction's decision."""

    paths: Paths
    node: np.ndarray  # (auction, scenario)
    probability: np.ndarray
    arrays: dict[str, xr.DataArray] = field(default_factory=dict)  # for the archive
    notes: tuple[str, ...] = ()


def max_branchings(path_count: int) -> int:
    """Return how often sampled paths can split into thirds, and still leave enough in a node."""
    return int(math.log(path_count / _MIN_PATHS_PER_NODE, 3) + 1e-9)


def choose_evenly(steps: np.ndarray, most: int) -> np.ndarray:
    """Choose at most so many of the distinct `steps`, evenly spaced among them."""
    steps = np.unique(steps)
    if len(steps) <= most:
        return steps
    return steps[np.arange(1, most + 1) * (len(steps) + 1) // (most + 1) - 1]

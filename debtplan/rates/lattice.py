"""The Hull–White trinomial lattice for x, and paths through it.

Levels are √(3V) apart, V being one step's variance. From level j the branches go to the level
nearest the conditional mean and to its two neighbours, with probabilities that match the mean and
the variance exactly.
"""

import math
from dataclasses import dataclass

import numpy as np

from debtplan.rates.gaussian import factor_variance
from debtplan.rates.tree import choose_evenly, max_branchings


@dataclass(frozen=True)
class LatticePaths:
    levels: np.ndarray  # (scenario, step + 1)
    probability: np.ndarray  # (scenario,)
    node: np.ndarray  # (scenario, step + 1): equal where a decision cannot tell paths apart


@dataclass(frozen=True)
class TrinomialLattice:
    a: float
    sigma: float
    step_years: float
    steps: int

    @property
    def spacing(self) -> float:
        return math.sqrt(3 * factor_variance(self.a, self.sigma, self.step_years))

    @property
    def levels(self) -> np.ndarray:
        return np.arange(-self.steps, self.steps + 1)

    def branch_from(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The three levels that follow each of `levels`, lowest first, and their probabilities."""
        mean = levels[:, None] * math.exp(-self.a * self.step_years)
        middle = np.rint(mean)
        off = mean - middle
        down, up = 1 / 6 + (off**2 - off) / 2, 1 / 6 + (off**2 + off) / 2
        return middle.astype(int) + np.arange(-1, 2), np.hstack([down, 2 / 3 - off**2, up])

    def level_probabilities(self) -> np.ndarray:
        """The probability of being at each (step, level)."""
        mass = np.zeros((self.steps + 1, len(self.levels)))
        mass[0, self.steps] = 1
        targets, chances = self.branch_from(self.levels[1:-1])
        for step in range(self.steps):
            np.add.at(mass[step + 1], targets + self.steps, mass[step, 1:-1, None] * chances)
        return mass

    def enumerate_paths(self) -> LatticePaths:
        """All 3^steps paths. A decision knows the whole path up to the start of its step."""
        levels, probability = np.zeros((1, 1), dtype=int), np.ones(1)
        for _ in range(self.steps):
            targets, chances = self.branch_from(levels[:, -1])
            levels = np.column_stack([levels.repeat(3, axis=0), targets.ravel()])
            probability = (probability[:, None] * chances).ravel()
        sharing = 3 ** np.arange(self.steps, -1, -1)
        return LatticePaths(levels, probability, np.arange(len(levels))[:, None] // sharing)

    def sample_paths(self, count: int, review_steps: np.ndarray, seed: int) -> LatticePaths:
        """A Latin hypercube of paths.

        Decisions branch only at `review_steps`, into the low, middle and high thirds of the paths
        that have so far shared a node. That depends on the past alone, so none sees the future.
        """
        random = np.random.default_rng(seed)
        strata = random.permuted(np.tile(np.arange(count), (self.steps, 1)), axis=1)
        draws = (strata + random.random(strata.shape)) / count
        splits = choose_evenly(review_steps, max_branchings(count))
        levels = np.zeros((count, self.steps + 1), dtype=int)
        known = np.zeros_like(levels)
        for step, draw in enumerate(draws, 1):
            targets, chances = self.branch_from(levels[:, step - 1])
            branch = (draw[:, None] > chances.cumsum(axis=1)[:, :2]).sum(axis=1)
            levels[:, step] = targets[np.arange(count), branch]
            before = known[:, step - 1]
            known[:, step] = (
                _split_into_terciles(before, levels[:, step]) if step in splits else before
            )
        return LatticePaths(levels, np.full(count, 1 / count), known)


def _split_into_terciles(node: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Split each node by the rank of `level` within it. Equal levels stay together."""
    span = 2 * np.abs(level).max() + 2
    keys = node * span + level + span // 2
    ordered = np.sort(keys)
    first, last = np.searchsorted(ordered, node * span), np.searchsorted(ordered, (node + 1) * span)
    rank = (np.searchsorted(ordered, keys) + np.searchsorted(ordered, keys, side="right")) / 2
    return 3 * node + (3 * (rank - first) / (last - first)).astype(int)

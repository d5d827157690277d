"""Hull and White's trinomial lattice for one mean-reverting factor, and paths through it.

The factor follows dx = −a x dt + σ dW, from x = 0. On the lattice it takes the values x = j Δx, for
whole numbers j that are called levels. From level j, a step of Δt years leads to the level k that
is nearest to the conditional mean, or to one of its two neighbours:

    Δx = √(3V),      k = round(j exp(−a Δt)),      ε = j exp(−a Δt) − k,

    p(k − 1) = 1/6 + (ε² − ε) / 2,      p(k) = 2/3 − ε²,      p(k + 1) = 1/6 + (ε² + ε) / 2.

V is the variance of x over one step. These probabilities match the conditional mean and variance
exactly, and they are all positive because |ε| ≤ 1/2.

The lattice recombines, but a scenario is a whole path through it, since decisions depend on the
history. There are 3^steps paths. They are enumerated if they are few, and sampled otherwise.
"""

import math
from dataclasses import dataclass

import numpy as np

from debtplan.rates.gaussian import factor_variance
from debtplan.rates.tree import choose_evenly, max_branchings


@dataclass(frozen=True)
class LatticePaths:
    """Paths through a lattice. The step axis starts at the root, and so has steps + 1 entries.

    Attributes
    ----------
    levels
        The level j, on (scenario, step).
    probability
        The probability of each path, on (scenario).
    node
        Labels on (scenario, step), which are equal where a decision taken at that step cannot
        tell the paths apart.
    """

    levels: np.ndarray
    probability: np.ndarray
    node: np.ndarray


@dataclass(frozen=True)
class TrinomialLattice:
    """A trinomial lattice of equal time steps.

    Attributes
    ----------
    a, sigma
        The factor's speed of mean reversion, and its volatility.
    step_years
        The length of a step, Δt.
    steps
        The number of steps.
    """

    a: float
    sigma: float
    step_years: float
    steps: int

    @property
    def spacing(self) -> float:
        """The distance Δx between neighbouring levels, as a rate."""
        return math.sqrt(3 * factor_variance(self.a, self.sigma, self.step_years))

    @property
    def levels(self) -> np.ndarray:
        """The levels from −steps to steps, which include all that a path can reach."""
        return np.arange(-self.steps, self.steps + 1)

    def branch_from(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the three successors of each of `levels`, and their transition probabilities.

        Both are on (level, branch), with the branches in the order down, middle, up.

        Examples
        --------
        >>> lattice = TrinomialLattice(a=0.1, sigma=0.01, step_years=0.25, steps=4)
        >>> successors, probabilities = lattice.branch_from(np.array([0, 2]))
        >>> successors.tolist()
        [[-1, 0, 1], [1, 2, 3]]
        >>> probabilities.round(3).tolist()
        [[0.167, 0.667, 0.167], [0.193, 0.664, 0.143]]
        """
        conditional_mean = levels[:, None] * math.exp(-self.a * self.step_years)
        nearest = np.rint(conditional_mean)
        offset = conditional_mean - nearest  # ε
        down = 1 / 6 + (offset**2 - offset) / 2
        middle = 2 / 3 - offset**2
        up = 1 / 6 + (offset**2 + offset) / 2
        successors = nearest.astype(int) + np.arange(-1, 2)
        return successors, np.hstack([down, middle, up])

    def level_probabilities(self) -> np.ndarray:
        """Return the probability of being at each level, on (step, level), by forward induction."""
        root_column = self.steps  # where level zero is
        mass = np.zeros((self.steps + 1, len(self.levels)))
        mass[0, root_column] = 1

        # The two outermost levels cannot be reached before the last step, so nothing leaves them.
        inner = slice(1, -1)
        successors, probabilities = self.branch_from(self.levels[inner])
        for step in range(self.steps):
            outflow = mass[step, inner, None] * probabilities
            np.add.at(mass[step + 1], successors + root_column, outflow)
        return mass

    def enumerate_paths(self) -> LatticePaths:
        """Return all 3^steps paths. A decision at any step knows the whole path up to that step."""
        levels = np.zeros((1, 1), dtype=int)
        probability = np.ones(1)
        for _ in range(self.steps):
            successors, transitions = self.branch_from(levels[:, -1])
            levels = np.column_stack([levels.repeat(3, axis=0), successors.ravel()])
            probability = (probability[:, None] * transitions).ravel()

        # Paths with a common history are consecutive, in runs of 3^(steps still to go).
        paths_per_node = 3 ** np.arange(self.steps, -1, -1)
        node = np.arange(len(levels))[:, None] // paths_per_node
        return LatticePaths(levels, probability, node)

    def sample_paths(self, count: int, review_steps: np.ndarray, seed: int) -> LatticePaths:
        """Draw `count` equally likely paths, by Latin hypercube sampling.

        Sampled paths soon share no history, so a decision that knew its whole path would know its
        future too. Instead, nodes branch only at `review_steps`, or at as many of them as the paths
        allow. There each node splits into its low, middle and high thirds by level. That depends
        on the past alone, so the tree is non-anticipative.
        """
        # At each step, one uniform draw falls in each of `count` equal strata, in a random order.
        random = np.random.default_rng(seed)
        strata = random.permuted(np.tile(np.arange(count), (self.steps, 1)), axis=1)
        uniforms = (strata + random.random(strata.shape)) / count  # (step, path)

        branching_steps = choose_evenly(review_steps, max_branchings(count))
        levels = np.zeros((count, self.steps + 1), dtype=int)
        node = np.zeros_like(levels)
        for step, uniform in enumerate(uniforms, start=1):
            successors, probabilities = self.branch_from(levels[:, step - 1])
            # Inverting the distribution function gives 0 for down, 1 for middle and 2 for up.
            thresholds = probabilities.cumsum(axis=1)[:, :2]
            branch = (uniform[:, None] > thresholds).sum(axis=1)
            levels[:, step] = successors[np.arange(count), branch]

            if step in branching_steps:
                node[:, step] = _split_into_terciles(node[:, step - 1], levels[:, step])
            else:
                node[:, step] = node[:, step - 1]
        return LatticePaths(levels, np.full(count, 1 / count), node)


def _split_into_terciles(node: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return each path's child node: 3 × its node, plus the tercile of its level in that node.

    Both arguments are on (path). Paths of a node that are at one level share their mid-rank, and so
    stay together. The thirds may therefore be unequal.

    Examples
    --------
    >>> _split_into_terciles(np.zeros(6, dtype=int), np.array([2, 0, -1, 0, 0, 1])).tolist()
    [2, 1, 0, 1, 1, 2]
    """
    # Each node has its own range of integer keys, so that they sort by node and then by level.
    keys_per_node = 2 * np.abs(level).max() + 2
    keys = node * keys_per_node + level + keys_per_node // 2
    sorted_keys = np.sort(keys)

    node_start = np.searchsorted(sorted_keys, node * keys_per_node)
    node_end = np.searchsorted(sorted_keys, (node + 1) * keys_per_node)
    tie_start = np.searchsorted(sorted_keys, keys)
    tie_end = np.searchsorted(sorted_keys, keys, side="right")
    mid_rank = (tie_start + tie_end) / 2
    tercile = (3 * (mid_rank - node_start) / (node_end - node_start)).astype(int)
    return 3 * node + tercile

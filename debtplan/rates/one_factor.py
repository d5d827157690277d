"""What the one-factor models share: a scenario tree of paths through a trinomial lattice.

In both Hull–White and Vasicek the short rate is r(t) = m(t) + x(t), with dx = −a x dt + σ dW. They
differ only in the mean m(t) and in bond prices, so the lattice for x (`lattice.py`) serves both.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.market.curves import Floats
from debtplan.inputs.tables.dates import years_between
from debtplan.problem.problem import Problem
from debtplan.rates.gaussian import Factors
from debtplan.rates.lattice import LatticePaths, TrinomialLattice
from debtplan.rates.model import RateModel
from debtplan.rates.tree import Paths, Tree, YearTimeline

# Keeps a time that falls exactly on a step from being rounded down to the step before.
STEP_TOLERANCE = 1e-9


class OneFactor(ABC):
    """The parts of the `RateModel` protocol that are the same for every model of one factor.

    Attributes
    ----------
    a, sigma
        The factor's speed of mean reversion, and its volatility. A subclass supplies them.
    """

    a: float
    sigma: float

    on_lattice: ClassVar[bool] = True
    shapes: ClassVar[np.ndarray] = np.ones((1, 1))
    remedy_for_wide_fan: ClassVar[str] = "--rates three-factor"

    @abstractmethod
    def mean_rate(self, time: Floats) -> np.ndarray:
        """Return m(t), the expected short rate at `time` years from the review."""

    @property
    def factors(self) -> Factors:
        return Factors(np.array([self.a]), np.array([[self.sigma**2]]))

    @property
    def later_factors(self) -> Factors:
        """The dynamics after the plan's year, which for one factor are the same as within it."""
        return self.factors

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        """Build the scenario tree on a trinomial lattice, sampling paths if there are too many.

        An auction between two steps takes the interpolated rate.
        """
        lattice = TrinomialLattice(self.a, self.sigma, year.end / year.steps, year.steps)
        lattice_paths, node = _choose_paths(lattice, year, options)

        at_auctions = _interpolate_levels(lattice_paths.levels, year.auctions / lattice.step_years)
        at_year_end = lattice_paths.levels[:, -1]
        levels = np.vstack([at_auctions, at_year_end])  # (time, scenario)
        states = lattice.spacing * levels[..., None]
        paths = Paths(nominal=states, real=states[..., :0])

        probability = lattice_paths.probability
        if options.weights == "equal":
            probability = np.full(len(probability), 1 / len(probability))
        notes = []
        if not _can_enumerate(lattice, options):
            notes.append(
                f"{options.paths} paths were sampled from the {year.steps}-step lattice "
                f"(seed {options.seed}), and decisions branch only at reviews."
            )
        return Tree(paths, node, probability, build_lattice_arrays(self, lattice), tuple(notes))

    def store_states(self, problem: Problem, states: np.ndarray) -> Problem:
        """Store nothing, since one factor can be recovered from the short rate."""
        return problem

    def restore_states(self, problem: Problem) -> np.ndarray:
        """Return the factor on (time, scenario, factor): the stored short rate less its mean."""
        times = years_between(problem.today, problem.date.values).clip(min=0)
        at_auctions = problem.short_rate.values - self.mean_rate(times)[:, None]
        return np.vstack([at_auctions, problem.final_deviation.values])[..., None]

    @classmethod
    def describe_shift(cls, shift_bp: pd.Series) -> list[str]:
        """Return no sentences, since one factor has no shapes into which to split a shift."""
        return []


def restore_lattice(problem: Problem, model: RateModel) -> TrinomialLattice:
    """Rebuild the lattice from which a scenario set was made, given its one-factor `model`."""
    steps = problem.sizes["lattice_step"] - 1  # the dimension includes the root
    years_left = years_between(problem.today, problem.end + 1)
    return TrinomialLattice(
        a=model.factors.speeds.item(),
        sigma=np.sqrt(model.factors.covariance.item()),
        step_years=years_left / max(steps, 1),
        steps=steps,
    )


def build_lattice_arrays(
    model: OneFactor | RateModel, lattice: TrinomialLattice
) -> dict[str, xr.DataArray]:
    """Return the arrays from which a report draws the lattice.

    They are the time of each step, and the short rate and the probability at each (step, level).
    """
    times = lattice.step_years * np.arange(lattice.steps + 1)
    short_rates = model.mean_rate(times)[:, None] + lattice.spacing * lattice.levels
    dims = ("lattice_step", "lattice_level")
    return {
        "step_time": xr.DataArray(times, dims="lattice_step"),
        "lattice_rate": xr.DataArray(short_rates, dims=dims),
        "lattice_probability": xr.DataArray(lattice.level_probabilities(), dims=dims),
    }


def _can_enumerate(lattice: TrinomialLattice, options: Options) -> bool:
    """Return whether the `paths` option allows a scenario for every path of the lattice."""
    return 3**lattice.steps <= options.paths


def _choose_paths(
    lattice: TrinomialLattice, year: YearTimeline, options: Options
) -> tuple[LatticePaths, np.ndarray]:
    """Return every path or a sample of them, and the node of each decision on (auction, scenario).

    With every path, an auction's decision knows the path up to the start of the auction's step.
    With a sample, it knows only which node the path was in at the last review.
    """

    def find_step(time: np.ndarray) -> np.ndarray:
        """Return the last step at or before each time."""
        return (time / lattice.step_years + STEP_TOLERANCE).astype(int)

    if _can_enumerate(lattice, options):
        paths = lattice.enumerate_paths()
        decision_times = year.auctions
    else:
        paths = lattice.sample_paths(options.paths, find_step(year.reviews), options.seed)
        reviews_so_far = np.searchsorted(year.reviews, year.auctions, side="right")
        # The current review, at time zero, decides the auctions before the next.
        decision_times = np.r_[0, year.reviews][reviews_so_far]
    return paths, paths.node.T[find_step(decision_times)]


def _interpolate_levels(levels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate `levels`, on (scenario, step), linearly at the fractional steps `positions`.

    The result is on (position, scenario).
    """
    step = positions.astype(int)
    fraction = (positions - step)[:, None]
    return (1 - fraction) * levels.T[step] + fraction * levels.T[step + 1]

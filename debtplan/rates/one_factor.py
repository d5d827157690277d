"""What models of one factor share: their scenarios are the paths of a trinomial lattice."""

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


class OneFactor(ABC):
    """A factor that reverts at the speed `a`, with volatility `sigma`."""

    a: float
    sigma: float

    on_lattice: ClassVar[bool] = True
    shapes: ClassVar[np.ndarray] = np.ones((1, 1))
    remedy_for_wide_fan: ClassVar[str] = "--rates three-factor"

    @abstractmethod
    def mean_rate(self, time: Floats) -> np.ndarray: ...

    @property
    def factors(self) -> Factors:
        return Factors(np.array([self.a]), np.array([[self.sigma**2]]))

    @property
    def later_factors(self) -> Factors:
        return self.factors

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        """Grow the scenario tree on a trinomial lattice, sampling paths if there are too many."""
        lattice = TrinomialLattice(self.a, self.sigma, year.end / year.steps, year.steps)
        paths, node = _choose_paths(lattice, year, options)
        at_auctions = _interpolate_levels(paths.levels, year.auctions / lattice.step_years)
        levels = np.vstack([at_auctions, paths.levels[:, -1]])  # (time, scenario)
        states = lattice.spacing * levels[..., None]

        probability = paths.probability
        if options.weights == "equal":
            probability = np.full(len(probability), 1 / len(probability))
        notes = []
        if 3**year.steps > options.paths:
            notes.append(
                f"{options.paths} paths were sampled from the {year.steps}-step lattice "
                f"(seed {options.seed}), and decisions branch only at reviews."
            )
        arrays = build_lattice_arrays(self, lattice)
        return Tree(Paths(states, states[..., :0]), node, probability, arrays, tuple(notes))

    def store_states(self, problem: Problem, states: np.ndarray) -> Problem:
        return problem  # the short rate tells all

    def restore_states(self, problem: Problem) -> np.ndarray:
        times = years_between(problem.today, problem.date.values).clip(min=0)
        at_auctions = problem.short_rate.values - self.mean_rate(times)[:, None]
        return np.vstack([at_auctions, problem.final_deviation.values])[..., None]

    @classmethod
    def describe_shift(cls, shift_bp: pd.Series) -> list[str]:
        return []


def restore_lattice(problem: Problem, model: RateModel) -> TrinomialLattice:
    """Return the lattice on which a scenario set of one factor was grown."""
    steps = problem.sizes["lattice_step"] - 1
    years_left = years_between(problem.today, problem.end + 1)
    a = model.factors.speeds.item()
    sigma = np.sqrt(model.factors.covariance.item())
    return TrinomialLattice(a, sigma, years_left / max(steps, 1), steps)


def build_lattice_arrays(
    model: OneFactor | RateModel, lattice: TrinomialLattice
) -> dict[str, xr.DataArray]:
    """Return the arrays from which the lattice is drawn in a report."""
    times = lattice.step_years * np.arange(lattice.steps + 1)
    rates = model.mean_rate(times)[:, None] + lattice.spacing * lattice.levels
    nodes = ("lattice_step", "lattice_level")
    return {
        "step_time": xr.DataArray(times, dims="lattice_step"),
        "lattice_rate": xr.DataArray(rates, dims=nodes),
        "lattice_probability": xr.DataArray(lattice.level_probabilities(), dims=nodes),
    }


def _choose_paths(
    lattice: TrinomialLattice, year: YearTimeline, options: Options
) -> tuple[LatticePaths, np.ndarray]:
    """Return every path or a sample of them, and each auction's node on (auction, scenario)."""

    def step_of(time: np.ndarray) -> np.ndarray:
        return (time / lattice.step_years + 1e-9).astype(int)

    if 3**lattice.steps <= options.paths:
        paths = lattice.enumerate_paths()
        return paths, paths.node.T[step_of(year.auctions)]
    paths = lattice.sample_paths(options.paths, step_of(year.reviews), options.seed)
    reviews_so_far = np.searchsorted(year.reviews, year.auctions, side="right")
    last_review = np.r_[0, year.reviews][reviews_so_far]
    return paths, paths.node.T[step_of(last_review)]


def _interpolate_levels(levels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return levels given on (scenario, step) at fractional steps, on (position, scenario)."""
    step = positions.astype(int)
    share = (positions - step)[:, None]
    return (1 - share) * levels.T[step] + share * levels.T[step + 1]

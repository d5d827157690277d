"""A market: all the risk factors of a case, simulated together.

The code that builds, extends and stresses scenarios works on a `Market`, and so need not know which
risk factors a case has. The base class has nominal rates alone. Its subclass `Inflation`, in
`inflation.py`, adds real rates and a price index.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import years_between
from debtplan.problem.problem import Problem
from debtplan.rates.gaussian import Factors
from debtplan.rates.later_rates import later_quarter_times
from debtplan.rates.model import RateModel
from debtplan.rates.tree import Paths, Tree, YearTimeline


@dataclass(frozen=True)
class Market:
    """A market whose only risk factors are those of its `nominal` rate model."""

    nominal: RateModel

    @property
    def parameters(self) -> dict[str, float]:
        """The fitted parameters of all the risk factors, under their stored names."""
        return self.nominal.parameters

    @property
    def factors(self) -> Factors:
        """The joint dynamics of all the factors within the plan's year, the nominal ones first."""
        return self.nominal.factors

    @property
    def later_factors(self) -> Factors:
        """The joint dynamics of all the factors over many years, the nominal ones first."""
        return self.nominal.later_factors

    @property
    def on_lattice(self) -> bool:
        """Whether the scenarios are paths through a trinomial lattice, not Monte Carlo paths."""
        return self.nominal.on_lattice

    # The plan's year

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        """Build the scenario tree for what is left of the year."""
        return self.nominal.simulate(year, options)

    def build_paths(self, times: np.ndarray, states: np.ndarray) -> Paths:
        """Turn sampled `states` of `factors`, on (time, scenario, factor), into `Paths`."""
        return Paths.of_nominal(times, states)

    def store_model(self, problem: Problem) -> Problem:
        """Store all that `restore_market` needs, besides the yields that the fit was made on."""
        names = np.array(list(self.parameters), dtype=object)
        values = list(self.parameters.values())
        return problem.assign(parameters=xr.DataArray(values, {"parameter": names}))

    def store_paths(self, problem: Problem, paths: Paths) -> Problem:
        """Store `paths`, whose times are the auctions and then the year's end, in a scenario set.

        Every model stores the short rate at each auction, and its deviation from its mean at the
        year's end. One of several factors also stores its states.
        """
        auction_times = years_between(problem.today, problem.date.values).clip(min=0)
        deviation = paths.nominal.sum(axis=2)  # (time, scenario)
        short_rate = self.nominal.mean_rate(auction_times)[:, None] + deviation[:-1]
        problem = problem.assign(
            short_rate=(("auction", "scenario"), short_rate),
            final_deviation=("scenario", deviation[-1]),
        )
        return self.nominal.store_states(problem, paths.nominal)

    def restore_paths(self, problem: Problem) -> Paths:
        """Return the paths that `store_paths` stored in a scenario set."""
        # Without inflation, these two arrays read as having no factors.
        real = np.concatenate([problem.real_moves.values, problem.final_real_move.values[None]])
        return Paths(self.nominal.restore_states(problem), real)

    # From the year's end to the horizon

    def extend_paths(
        self, problem: Problem, moves: np.ndarray, node: np.ndarray, random: np.random.Generator
    ) -> Problem:
        """Extend each scenario from the year's end to the horizon, and store its `rate_surprise`.

        That is the short rate less its mean, and has two parts. The states at the year's end decay
        at their own speeds, which is just what the scenario's curve then predicts. Shocks after the
        year's end add `moves`.

        Parameters
        ----------
        problem
            A scenario set that has its paths for the year.
        moves
            The surprises from `draw_later_surprises`, on (scenario, later quarter).
        node
            Each scenario's last node, numbered from zero. A subclass that draws more shocks makes
            their effect average zero within each node.
        random
            The source of any such shocks.
        """
        times = later_quarter_times(problem)
        speeds = self.nominal.factors.speeds
        decay = np.exp(-speeds[:, None] * (times - times[0]))  # (factor, later quarter)
        year_end_states = self.nominal.restore_states(problem)[-1]  # (scenario, factor)
        surprise = year_end_states @ decay + moves
        return problem.assign(rate_surprise=(("scenario", "later_quarter"), surprise))

    def extend_without_shocks(self, problem: Problem) -> Problem:
        """Extend each scenario to the horizon with every risk factor at its mean."""
        shape = (problem.sizes["scenario"], len(later_quarter_times(problem)))
        return problem.assign(rate_surprise=(("scenario", "later_quarter"), np.zeros(shape)))

    # Stress tests

    @property
    def stress_shocks(self) -> Mapping[str, float]:
        """The shocks to risk factors other than the nominal curve: their sizes, by name."""
        return {}

    def apply_stress(self, problem: Problem, shocks: np.ndarray) -> Problem:
        """Apply a shock to each scenario: the size of one of `stress_shocks`, or zero for none."""
        return problem

    # The decades of a strategy

    def long_run_log_prices(
        self, states: np.ndarray, times: np.ndarray, years: np.ndarray, real: bool
    ) -> np.ndarray:
        """Return the log prices of zero-coupon bonds at future times, on (time, path, bond).

        Each is today's log forward price less Σ Bᵢ(τ) xᵢ, with no convexity adjustment. Yields
        therefore average today's forward rates.

        Parameters
        ----------
        states
            The states of `later_factors`, on (time, path, factor).
        times
            Their times in years from the review, as a column on (time, 1).
        years
            Each bond's years to run, τ, on (bond).
        real
            Whether to discount at real rates, in a market that has them.
        """
        log_forward = self.nominal.log_price(0, times + years) - self.nominal.log_price(0, times)
        nominal_states = states[..., : len(self.nominal.factors.speeds)]
        return log_forward[:, None] - nominal_states @ self.nominal.factors.loadings(years)

    def long_run_arrays(self, middles: np.ndarray, ends: np.ndarray) -> dict[str, np.ndarray]:
        """Return a strategy's arrays for any other risk factors, by name, each on (year, path).

        `middles` and `ends` are the states of `later_factors` at the middle and at the end of each
        year, on (year, path, factor).
        """
        return {}

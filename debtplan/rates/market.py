"""A market: every risk factor of a case, moving together.

This one has nominal rates alone. `Inflation` adds real rates and a price index to it.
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
    """The risk factors of a case whose only one is its `nominal` rate model."""

    nominal: RateModel

    @property
    def parameters(self) -> dict[str, float]:
        return self.nominal.parameters

    @property
    def factors(self) -> Factors:
        return self.nominal.factors

    @property
    def later_factors(self) -> Factors:
        return self.nominal.later_factors

    @property
    def on_lattice(self) -> bool:
        return self.nominal.on_lattice

    @property
    def stress_shocks(self) -> Mapping[str, float]:
        """The shocks, by name, that a stress test applies beside those to the curve."""
        return {}

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        return self.nominal.simulate(year, options)

    def build_paths(self, times: np.ndarray, states: np.ndarray) -> Paths:
        """Turn states of `factors`, on (time, scenario, factor), into paths."""
        return Paths.of_nominal(times, states)

    def store_model(self, problem: Problem) -> Problem:
        """Store all that restores the market, besides the yields that it was fitted to."""
        names = np.array(list(self.parameters), dtype=object)
        values = list(self.parameters.values())
        return problem.assign(parameters=xr.DataArray(values, {"parameter": names}))

    def store_paths(self, problem: Problem, paths: Paths) -> Problem:
        """Store paths that are given at each auction and then the year's end."""
        times = years_between(problem.today, problem.date.values).clip(min=0)
        deviation = paths.nominal.sum(axis=2)
        short_rate = self.nominal.mean_rate(times)[:, None] + deviation[:-1]
        problem = problem.assign(
            short_rate=(("auction", "scenario"), short_rate),
            final_deviation=("scenario", deviation[-1]),
        )
        return self.nominal.store_states(problem, paths.nominal)

    def restore_paths(self, problem: Problem) -> Paths:
        real = np.concatenate([problem.real_moves.values, problem.final_real_move.values[None]])
        return Paths(self.nominal.restore_states(problem), real)

    def extend_paths(
        self, problem: Problem, moves: np.ndarray, node: np.ndarray, random: np.random.Generator
    ) -> Problem:
        """Extend each path to the horizon, by these `moves` of the short rate on (scenario, time).

        What is left of the year's own deviations is added, since the curve foresees just that.
        `node` is each scenario's last node, within which later surprises must average zero.
        """
        times = later_quarter_times(problem)
        decay = np.exp(-self.nominal.factors.speeds[:, None] * (times - times[0]))
        surprise = self.nominal.restore_states(problem)[-1] @ decay + moves
        return problem.assign(rate_surprise=(("scenario", "later_quarter"), surprise))

    def extend_without_shocks(self, problem: Problem) -> Problem:
        """Extend each path to the horizon with no surprise at all."""
        shape = (problem.sizes["scenario"], len(later_quarter_times(problem)))
        return problem.assign(rate_surprise=(("scenario", "later_quarter"), np.zeros(shape)))

    def apply_stress(self, problem: Problem, shocks: np.ndarray) -> Problem:
        """Give each scenario one of the `stress_shocks`, or zero for none."""
        return problem

    def long_run_log_prices(
        self, states: np.ndarray, times: np.ndarray, years: np.ndarray, real: bool
    ) -> np.ndarray:
        """Return log prices of zero-coupon bonds with `years` to run, on (time, path, bond).

        `states` are of `later_factors`, at the `times` given as a column. `real` asks for the
        prices of index-linked bonds, in a market that has them.
        """
        forward = self.nominal.log_price(0, times + years) - self.nominal.log_price(0, times)
        count = len(self.nominal.factors.speeds)
        return forward[:, None] - states[..., :count] @ self.nominal.factors.loadings(years)

    def long_run_arrays(self, middles: np.ndarray, ends: np.ndarray) -> dict[str, np.ndarray]:
        """Return a strategy's other arrays on (year, path), from states in and after each year."""
        return {}

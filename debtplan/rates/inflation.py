"""Real rates and the price index, beside a nominal model.

The real short rate is one more Gaussian factor, shifted to reprice the real curve. The index grows
at the nominal short rate less the real one, less a premium, and has shocks of its own. Both are
correlated with the nominal ten-year yield.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.market.curves import Curve, Floats
from debtplan.inputs.tables.dates import years_between
from debtplan.problem.problem import Problem
from debtplan.rates.gaussian import Factors, loading
from debtplan.rates.hull_white import HullWhite
from debtplan.rates.later_rates import impulse_response, later_quarter_times
from debtplan.rates.market import Market
from debtplan.rates.model import RateModel
from debtplan.rates.sampling import centre_within_nodes, sample_tree
from debtplan.rates.tree import Paths, Tree, YearTimeline

_REAL_FACTORS = ("real rate", "index")
_LEVEL_TENOR = np.array(10.0)  # years
_BREAK_EVEN_REVERSION = 0.1  # the speed at which a later shock to inflation dies away
_STRESS_SHOCKS = {
    "inflation +100 bp": 0.01,
    "inflation -100 bp": -0.01,
}  # for good, at the same yields


@dataclass(frozen=True)
class Inflation(Market):
    """`rho_real` and `rho_index` are the correlations with the nominal ten-year yield."""

    real: HullWhite
    index_sigma: float
    rho_real: float
    rho_index: float
    premium: float

    @classmethod
    def restore(cls, problem: Problem, nominal: RateModel, values: Mapping[str, float]) -> Self:
        """Rebuild the market from a scenario set, given the `values` of its parameters."""
        curve = Curve(problem.real_tenor.values, problem.real_curve.values)
        return cls(
            nominal,
            HullWhite(values["real_a"], values["real_sigma"], curve),
            values["index_sigma"],
            values["rho_real"],
            values["rho_index"],
            premium=(problem.options.inflation_premium_bp or 0) / 1e4,
        )

    @property
    def parameters(self) -> dict[str, float]:
        return self.nominal.parameters | {
            "real_a": self.real.a,
            "real_sigma": self.real.sigma,
            "index_sigma": self.index_sigma,
            "rho_real": self.rho_real,
            "rho_index": self.rho_index,
        }

    def expected_log_index(self, years: Floats) -> np.ndarray:
        """Return the expected index's growth from the review: break-even, less the premium."""
        # The models discount only forwards in time, so the past is extrapolated from the review.
        ahead = np.maximum(years, 0)
        break_even = self.real.log_price(0, ahead) - self.nominal.log_price(0, ahead)
        break_even_now = self.nominal.mean_rate(0) - self.real.mean_rate(0)
        return break_even + break_even_now * np.minimum(years, 0) - self.premium * years

    @property
    def factors(self) -> Factors:
        """The nominal factors, then the real rate and the index's own shocks."""
        nominal, sigmas = self.nominal.factors, np.array([self.real.sigma, self.index_sigma])
        shared = sigmas * [self.rho_real, self.rho_index]
        with_level = nominal.covariance @ nominal.loadings(_LEVEL_TENOR) / _LEVEL_TENOR
        across = np.outer(with_level / (self._level_sigma or 1), shared)
        corner = np.outer(shared, shared) + np.diag(sigmas**2 - shared**2)
        return Factors(
            np.r_[nominal.speeds, self.real.a, 0],
            np.block([[nominal.covariance, across], [across.T, corner]]),
        )

    @property
    def later_factors(self) -> Factors:
        """For years ahead: the nominal factors, then break-even inflation and the index."""
        count = len(self.nominal.factors.speeds)
        mix = np.eye(count + 2)
        mix[count, :-1] = (
            self.factors.loadings(_LEVEL_TENOR)[:-1] / _LEVEL_TENOR * np.r_[np.ones(count), -1]
        )
        speeds = np.r_[self.nominal.later_factors.speeds, _BREAK_EVEN_REVERSION, 0]
        return Factors(speeds, mix @ self.factors.covariance @ mix.T)

    @property
    def on_lattice(self) -> bool:
        return False

    @property
    def stress_shocks(self) -> Mapping[str, float]:
        return _STRESS_SHOCKS

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        return sample_tree(self.factors, self.nominal.shapes, year, options, self.build_paths)

    def build_paths(self, times: np.ndarray, states: np.ndarray) -> Paths:
        """The index gains the gap between the two short rates, by the trapezium rule."""
        nominal = states[..., :-2]
        real = states[..., -2:].copy()
        inflation = nominal.sum(axis=2) - real[..., 0]
        mean = (inflation + np.r_[0 * inflation[:1], inflation[:-1]]) / 2
        real[..., 1] += (mean * np.diff(times, prepend=0)[:, None]).cumsum(axis=0)
        return Paths(nominal, real)

    def store_model(self, problem: Problem) -> Problem:
        curve = xr.DataArray(self.real.curve.rates, {"real_tenor": self.real.curve.tenors})
        return super().store_model(problem).assign(real_curve=curve)

    def store_paths(self, problem: Problem, paths: Paths) -> Problem:
        problem = super().store_paths(problem, paths)
        return problem.assign(
            real_moves=(("auction", "scenario", "real_factor"), paths.real[:-1]),
            final_real_move=(("scenario", "real_factor"), paths.real[-1]),
            real_factor=np.array(_REAL_FACTORS, dtype=object),
        )

    def extend_paths(
        self, problem: Problem, moves: np.ndarray, node: np.ndarray, random: np.random.Generator
    ) -> Problem:
        """The index goes on too, year by year, until the last linked bond is redeemed."""
        times = later_quarter_times(problem)
        step = times[1] - times[0]
        maturities = problem.maturity.values[problem.linked.values.astype(bool)]
        years = np.arange(np.ceil(years_between(problem.end, maturities).max(initial=1)) + 1)

        shocks = random.standard_normal((3, len(moves), len(times) - 1))
        if moves.any():  # the first are those that moved the short rate
            shocks[0] = moves[:, 1:] @ np.linalg.inv(impulse_response(self.nominal, times)[:, 1:])
        since_shock = years - (times[1:, None] - times[0] - step / 2)
        later = np.exp(
            (shocks @ (self._index_impulse_response(since_shock) * np.sqrt(step))).sum(axis=0)
        )
        # Sampling error must not tell a node anything of its future.
        node_means = later - centre_within_nodes(later, node)
        index = (
            np.exp(self._implied_log_index_move(self.restore_paths(problem), years))
            * later
            / node_means
        )

        surprise = (("scenario", "later_year"), index / index.mean(axis=0) - 1)
        return super().extend_paths(problem, moves, node, random).assign(index_surprise=surprise)

    def extend_without_shocks(self, problem: Problem) -> Problem:
        shape = (problem.sizes["scenario"], problem.sizes.get("later_year", 1))
        surprise = (("scenario", "later_year"), np.zeros(shape))
        return super().extend_without_shocks(problem).assign(index_surprise=surprise)

    def apply_stress(self, problem: Problem, shocks: np.ndarray) -> Problem:
        """Each scenario's index grows so much faster than expected, from the review on."""
        to_settlement = years_between(problem.today, problem.settlement.values).clip(min=0)
        later = years_between(problem.today, problem.end) + np.arange(problem.sizes["later_year"])
        moves = 0 * problem.real_moves
        moves[..., 1] = np.outer(to_settlement, shocks)
        surprise = (("scenario", "later_year"), np.expm1(np.outer(shocks, later)))
        return problem.assign(real_moves=moves, index_surprise=surprise)

    def long_run_log_prices(
        self, states: np.ndarray, times: np.ndarray, years: np.ndarray, real: bool
    ) -> np.ndarray:
        """A real yield moves as the nominal one does, less break-even inflation."""
        if not real:
            return super().long_run_log_prices(states, times, years, real)
        forward = self.real.log_price(0, times + years) - self.real.log_price(0, times)
        nominal_moves = states[..., :-2] @ self.nominal.factors.loadings(years)
        return (
            forward[:, None]
            - nominal_moves
            + states[..., -2, None] * loading(_BREAK_EVEN_REVERSION, years)
        )

    def long_run_arrays(self, middles: np.ndarray, ends: np.ndarray) -> dict[str, np.ndarray]:
        index = np.exp(middles[..., -2].cumsum(axis=0) + ends[..., -1])
        expected = np.exp(self.expected_log_index(np.arange(1.0, len(index) + 1)[:, None]))
        index *= expected / index.mean(axis=1, keepdims=True)
        year_before = np.r_[np.ones_like(index[:1]), index[:-1]]
        return {"inflation": index / year_before - 1}

    def _implied_log_index_move(self, paths: Paths, years: np.ndarray) -> np.ndarray:
        """On (path, year): the move of the log index that the curves imply at the year's end."""
        nominal = paths.nominal[-1] @ self.nominal.factors.loadings(years)
        real_rate, index = paths.real[-1, :, :1], paths.real[-1, :, 1:]
        return index + nominal - real_rate * loading(self.real.a, years)

    def _index_impulse_response(self, since: np.ndarray) -> np.ndarray:
        """The log index, years after a shock to nominal yields, to real ones, or to itself."""
        real = self.real.sigma * loading(self.real.a, _LEVEL_TENOR) / _LEVEL_TENOR
        rho, lasting = self.rho_real, loading(_BREAK_EVEN_REVERSION, since.clip(min=0))
        own = self.index_sigma * (since > 0)
        return np.array(
            [
                (self._level_sigma - rho * real) * lasting + self.rho_index * own,
                np.sqrt(1 - rho**2) * real * lasting,
                np.sqrt(1 - self.rho_index**2) * own,
            ]
        )

    @property
    def _level_sigma(self) -> float:
        level = self.nominal.factors.loadings(_LEVEL_TENOR) / _LEVEL_TENOR
        return float(np.sqrt(max(level @ self.nominal.factors.covariance @ level, 0)))

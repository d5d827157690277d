"""A market with real rates and a price index, beside a nominal rate model.

**The expected index** follows break-even inflation, less a premium that the user states:

    ln Ī(t) = ln P_real(0, t) − ln P(0, t) − π t.

**Within the plan's year,** two Gaussian factors join the nominal factors xᵢ. The real short rate
follows a Hull–White model that reprices the real curve. The index grows at the nominal short rate
less the real one, and has shocks of its own:

    dx_R = −a_R x_R dt + σ_R dW_R,      ln I(t) − ln Ī(t) = ∫ (Σ xᵢ − x_R) dt + σ_I W_I(t).

W_R and W_I have the correlations ρ_R and ρ_I with the *level*, which is the nominal ten-year yield.
Apart from that they are independent, of each other and of the nominal factors.

**After the plan's year,** and in a strategy, the factor is break-even inflation and not the real
rate. Its shocks are those of the nominal ten-year yield less those of the real one, and they fade
at the speed κ. So a unit shock has added B(s) = (1 − exp(−κs)) / κ to the log index s years later.

    I(t), Ī(t)   the price index as a multiple of the review's, and its expected path
    P, P_real    today's nominal and real discount factors
    π            the inflation premium
    x_R          the real short rate less its mean
    a_R, σ_R     its speed of mean reversion, and its volatility
    σ_I          the volatility of the index's own shocks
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
from debtplan.units import BASIS_POINTS_PER_UNIT

# The labels of the `real_factor` dimension, which is also the last axis of `Paths.real`.
_REAL_FACTORS = ("real rate", "index")
REAL_RATE = 0
LOG_INDEX = 1

# In an array of all the factors, these two come after the nominal ones.
_NOMINAL_FACTORS = slice(None, -2)
_ADDED_FACTORS = slice(-2, None)
_BREAK_EVEN_FACTOR = -2  # in `later_factors`. In `factors` it is the real rate.
_INDEX_FACTOR = -1

# The tenor, in years, of the yield that stands for the level of a curve.
_LEVEL_TENOR = np.array(10.0)
# κ, per year: the speed at which a shock to break-even inflation fades after the plan's year.
_BREAK_EVEN_REVERSION = 0.1
# The later index is driven by shocks to nominal yields, to real yields and to itself.
_LATER_SHOCK_SOURCES = 3
# Permanent changes in the rate of inflation, at unchanged yields.
_STRESS_SHOCKS = {"inflation +100 bp": 0.01, "inflation -100 bp": -0.01}


@dataclass(frozen=True)
class Inflation(Market):
    """A market with a nominal rate model, a model of real rates and a price index.

    Attributes
    ----------
    real
        The model of the real short rate, on the real curve.
    index_sigma
        The annual volatility of the index's own shocks, σ_I.
    rho_real, rho_index
        The correlations with the nominal ten-year yield, ρ_R and ρ_I, of the real rate and of the
        index's own shocks.
    premium
        The inflation premium π, as a rate: how far expected inflation is below break-even.
    """

    real: HullWhite
    index_sigma: float
    rho_real: float
    rho_index: float
    premium: float

    @classmethod
    def restore(cls, problem: Problem, nominal: RateModel, values: Mapping[str, float]) -> Self:
        """Rebuild the market from a scenario set, its nominal model and its parameters' values."""
        real_curve = Curve(problem.real_tenor.values, problem.real_curve.values)
        return cls(
            nominal=nominal,
            real=HullWhite(values["real_a"], values["real_sigma"], real_curve),
            index_sigma=values["index_sigma"],
            rho_real=values["rho_real"],
            rho_index=values["rho_index"],
            premium=(problem.options.inflation_premium_bp or 0) / BASIS_POINTS_PER_UNIT,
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
        """Return ln Ī(t), the log of the expected index `years` after the review.

        The curves say nothing of the past, so for a negative time the index is extrapolated back
        at the review's instantaneous break-even rate, less the premium.
        """
        years_ahead = np.maximum(years, 0)
        growth_ahead = self.real.log_price(0, years_ahead) - self.nominal.log_price(0, years_ahead)
        break_even_now = self.nominal.mean_rate(0) - self.real.mean_rate(0)
        growth_behind = break_even_now * np.minimum(years, 0)
        return growth_ahead + growth_behind - self.premium * years

    @property
    def factors(self) -> Factors:
        """The nominal factors, the real rate, and the index's own shocks, which never fade."""
        nominal = self.nominal.factors
        volatilities = np.array([self.real.sigma, self.index_sigma])
        # Each added factor's shock is a multiple of the level's standardised shock, plus its own.
        level_exposures = volatilities * [self.rho_real, self.rho_index]
        own_variances = volatilities**2 - level_exposures**2
        added_covariance = np.outer(level_exposures, level_exposures) + np.diag(own_variances)

        covariance_with_level = nominal.covariance @ nominal.loadings(_LEVEL_TENOR) / _LEVEL_TENOR
        level_sigma = self._level_sigma
        if level_sigma:  # it is zero if nominal yields never move
            covariance_with_level = covariance_with_level / level_sigma
        cross_covariance = np.outer(covariance_with_level, level_exposures)  # (nominal, added)

        covariance = np.block(
            [[nominal.covariance, cross_covariance], [cross_covariance.T, added_covariance]]
        )
        return Factors(np.r_[nominal.speeds, self.real.a, 0], covariance)

    @property
    def later_factors(self) -> Factors:
        """The nominal model's later factors, then break-even inflation, then the index's shocks."""
        in_year = self.factors
        nominal_count = len(self.nominal.factors.speeds)

        # A change of variables, which replaces the real rate with the ten-year break-even rate:
        # the nominal ten-year yield less the real one.
        level_loadings = in_year.loadings(_LEVEL_TENOR)[:_INDEX_FACTOR] / _LEVEL_TENOR
        signs = np.r_[np.ones(nominal_count), -1]
        transform = np.eye(len(in_year.speeds))
        transform[_BREAK_EVEN_FACTOR, :_INDEX_FACTOR] = level_loadings * signs

        speeds = np.r_[self.nominal.later_factors.speeds, _BREAK_EVEN_REVERSION, 0]
        return Factors(speeds, transform @ in_year.covariance @ transform.T)

    @property
    def on_lattice(self) -> bool:
        """False, since the lattice holds one factor and this market has at least three."""
        return False

    # The plan's year

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        """Sample a tree of all the factors, which branches on the nominal curve alone."""
        return sample_tree(self.factors, self.nominal.shapes, year, options, self.build_paths)

    def build_paths(self, times: np.ndarray, states: np.ndarray) -> Paths:
        """Turn sampled `states` of `factors`, on (time, scenario, factor), into `Paths`.

        The states hold only the index's own shocks. This adds the integral of the nominal short
        rate less the real one, by the trapezium rule.
        """
        nominal = states[..., _NOMINAL_FACTORS]
        real = states[..., _ADDED_FACTORS].copy()
        excess_inflation = nominal.sum(axis=2) - real[..., REAL_RATE]  # (time, scenario)
        at_step_start = np.r_[0 * excess_inflation[:1], excess_inflation[:-1]]
        mean_over_step = (excess_inflation + at_step_start) / 2
        steps = np.diff(times, prepend=0)
        real[..., LOG_INDEX] += (mean_over_step * steps[:, None]).cumsum(axis=0)
        return Paths(nominal, real)

    def store_model(self, problem: Problem) -> Problem:
        """Store the parameters, and the real curve."""
        real_curve = xr.DataArray(self.real.curve.rates, {"real_tenor": self.real.curve.tenors})
        return super().store_model(problem).assign(real_curve=real_curve)

    def store_paths(self, problem: Problem, paths: Paths) -> Problem:
        """Store the nominal paths, and those of the real rate and the log index."""
        problem = super().store_paths(problem, paths)
        return problem.assign(
            real_moves=(("auction", "scenario", "real_factor"), paths.real[:-1]),
            final_real_move=(("scenario", "real_factor"), paths.real[-1]),
            real_factor=np.array(_REAL_FACTORS, dtype=object),
        )

    # After the year's end

    def extend_paths(
        self, problem: Problem, moves: np.ndarray, node: np.ndarray, random: np.random.Generator
    ) -> Problem:
        """Extend the short rate to the horizon, and the index until every linked bond is redeemed.

        The index is stored as `index_surprise`: its level over its mean, less one, at the year's
        end and at each anniversary of it. It is what the scenario's curves imply at the year's end,
        times the effect of later shocks. There are no new shocks past the horizon.

        The arguments are those of `Market.extend_paths`.
        """
        maturities = problem.maturity.values[problem.linked.values.astype(bool)]
        longest_life = years_between(problem.end, maturities).max(initial=1)
        later_years = np.arange(np.ceil(longest_life) + 1)

        quarter_times = later_quarter_times(problem)
        shock_effect = self._draw_later_index_shocks(quarter_times, later_years, moves, random)
        # The effect must average one in each node, or sampling error would reveal its future.
        node_means = shock_effect - centre_within_nodes(shock_effect, node)
        implied_move = self._implied_log_index_move(self.restore_paths(problem), later_years)
        index = np.exp(implied_move) * shock_effect / node_means  # (scenario, later year)

        surprise = index / index.mean(axis=0) - 1
        problem = super().extend_paths(problem, moves, node, random)
        return problem.assign(index_surprise=(("scenario", "later_year"), surprise))

    def extend_without_shocks(self, problem: Problem) -> Problem:
        """Extend each scenario with both the short rate and the index at their means."""
        shape = (problem.sizes["scenario"], problem.sizes.get("later_year", 1))
        problem = super().extend_without_shocks(problem)
        return problem.assign(index_surprise=(("scenario", "later_year"), np.zeros(shape)))

    def _implied_log_index_move(self, paths: Paths, years: np.ndarray) -> np.ndarray:
        """Return the log index's deviation, `years` after the year's end, that is implied then.

        It is the deviation so far, plus the break-even inflation that the moves of the two curves
        imply: Σ Bᵢ(τ) xᵢ − B_R(τ) x_R, for τ = `years`. The result is on (scenario, year).
        """
        year_end = paths.real[-1]  # (scenario, real factor)
        nominal_effect = paths.nominal[-1] @ self.nominal.factors.loadings(years)
        real_effect = year_end[:, REAL_RATE, None] * loading(self.real.a, years)
        return year_end[:, LOG_INDEX, None] + nominal_effect - real_effect

    def _draw_later_index_shocks(
        self,
        quarter_times: np.ndarray,
        later_years: np.ndarray,
        rate_surprises: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        """Return the factor by which shocks after the year's end multiply the index.

        Parameters
        ----------
        quarter_times
            The times from `later_quarter_times`. Each quarter's shocks strike at its middle.
        later_years
            The times at which the index is wanted, in years from the year's end.
        rate_surprises
            The effect of later shocks on the short rate, on (scenario, later quarter). The index
            gets the same nominal shocks, so that the two are correlated.
        random
            The source of the other shocks.

        Returns
        -------
        np.ndarray
            The factor, on (scenario, later year).
        """
        quarter_count = len(quarter_times) - 1
        shocks = random.standard_normal((_LATER_SHOCK_SOURCES, len(rate_surprises), quarter_count))
        if rate_surprises.any():
            # Recover the standard normal shocks that gave these paths of the short rate.
            rate_response = impulse_response(self.nominal, quarter_times)[:, 1:]
            shocks[0] = rate_surprises[:, 1:] @ np.linalg.inv(rate_response)

        step = quarter_times[1] - quarter_times[0]
        shock_times = quarter_times[1:, None] - quarter_times[0] - step / 2
        years_since_shock = later_years - shock_times  # (quarter, later year)
        response = self._index_impulse_response(years_since_shock) * np.sqrt(step)
        return np.exp((shocks @ response).sum(axis=0))

    def _index_impulse_response(self, years_since: np.ndarray) -> np.ndarray:
        """Return the log index's response to three independent unit shocks, `years_since` them.

        The result is on (source, *years_since.shape), and is zero before a shock. The sources are:

        0. a rise in the nominal level, with the moves of real yields and of the index that are
           correlated with it;
        1. an independent fall in real yields, which raises break-even inflation;
        2. an independent rise in the index itself, which is permanent.
        """
        real_level_sigma = self.real.sigma * loading(self.real.a, _LEVEL_TENOR) / _LEVEL_TENOR
        accumulated = loading(_BREAK_EVEN_REVERSION, years_since.clip(min=0))  # B(s)
        index_jump = self.index_sigma * (years_since > 0)

        break_even_with_level = self._level_sigma - self.rho_real * real_level_sigma
        to_nominal_level = break_even_with_level * accumulated + self.rho_index * index_jump
        to_real_yields = np.sqrt(1 - self.rho_real**2) * real_level_sigma * accumulated
        to_own_shock = np.sqrt(1 - self.rho_index**2) * index_jump
        return np.array([to_nominal_level, to_real_yields, to_own_shock])

    @property
    def _level_sigma(self) -> float:
        """The annual volatility of the nominal ten-year yield."""
        level_loadings = self.nominal.factors.loadings(_LEVEL_TENOR) / _LEVEL_TENOR
        variance = level_loadings @ self.nominal.factors.covariance @ level_loadings
        return float(np.sqrt(max(variance, 0)))

    # Stress tests

    @property
    def stress_shocks(self) -> Mapping[str, float]:
        """The permanent changes in inflation that a stress test applies, by name."""
        return _STRESS_SHOCKS

    def apply_stress(self, problem: Problem, shocks: np.ndarray) -> Problem:
        """Make each scenario's index grow faster than expected, by its rate in `shocks`.

        The extra growth runs from the review on. It replaces the scenario's own deviations of the
        index, and its real rate at each auction is put at its mean.
        """
        settlement_times = years_between(problem.today, problem.settlement.values).clip(min=0)
        real_moves = 0 * problem.real_moves
        real_moves[..., LOG_INDEX] = np.outer(settlement_times, shocks)

        year_end = years_between(problem.today, problem.end)
        later_times = year_end + np.arange(problem.sizes["later_year"])
        surprise = np.expm1(np.outer(shocks, later_times))
        return problem.assign(
            real_moves=real_moves, index_surprise=(("scenario", "later_year"), surprise)
        )

    # The decades of a strategy

    def long_run_log_prices(
        self, states: np.ndarray, times: np.ndarray, years: np.ndarray, real: bool
    ) -> np.ndarray:
        """Return log prices of zero-coupon bonds, as `Market` does, but real ones if `real` is set.

        A real yield moves as the nominal one does, less the move in break-even inflation.
        """
        if not real:
            return super().long_run_log_prices(states, times, years, real)
        log_forward = self.real.log_price(0, times + years) - self.real.log_price(0, times)
        nominal_effect = states[..., _NOMINAL_FACTORS] @ self.nominal.factors.loadings(years)
        break_even = states[..., _BREAK_EVEN_FACTOR, None]
        break_even_loading = loading(_BREAK_EVEN_REVERSION, years)
        return log_forward[:, None] - nominal_effect + break_even * break_even_loading

    def long_run_arrays(self, middles: np.ndarray, ends: np.ndarray) -> dict[str, np.ndarray]:
        """Return each year's `inflation` on (year, path), from states at mid-year and year end.

        The log index accumulates each year's deviation of break-even inflation, taken at mid-year,
        and its own shocks. The index is then scaled so that its mean is exactly the expected one.
        """
        accumulated_break_even = middles[..., _BREAK_EVEN_FACTOR].cumsum(axis=0)
        index = np.exp(accumulated_break_even + ends[..., _INDEX_FACTOR])
        year_ends = np.arange(1.0, len(index) + 1)[:, None]
        expected_index = np.exp(self.expected_log_index(year_ends))
        index *= expected_index / index.mean(axis=1, keepdims=True)

        index_a_year_before = np.r_[np.ones_like(index[:1]), index[:-1]]
        return {"inflation": index / index_a_year_before - 1}

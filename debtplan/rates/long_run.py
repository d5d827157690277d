"""Simulating rates and inflation for the decades of a strategy, year by year.

The factors follow the market's `later_factors` from the start, around today's forward curve and
with no convexity adjustment. Bonds are sold at par in mid-year, so the yield at issue of a bond
with n coupons, δ years apart, is the par yield

    y = (1 − Pₙ) / (δ Σₖ Pₖ),

where Pₖ is the path's price, at the sale, of a zero-coupon bond that matures with coupon k.

Premia are applied afterwards, so that they can be changed without simulating again. A term premium
π lowers the short rate at time t, and the yield of a T-year bond that is sold then, by

    π (1 − exp(−κt))      and      π (1 − exp(−κt)) B(T) / T,

where κ is the speed at which the premium builds up, and B(T) = (1 − exp(−κT)) / κ.
"""

import numpy as np
import xarray as xr

from debtplan.problem.problem import Problem
from debtplan.rates.gaussian import loading
from debtplan.rates.market import Market
from debtplan.rates.sampling import sample_factors
from debtplan.units import BASIS_POINTS_PER_UNIT

# κ, per year. Expected short rates close 22% of their distance to the full premium each year, and
# a ten-year bond carries 63% of it.
_TERM_PREMIUM_SPEED = 0.25


def simulate_years(problem: Problem, market: Market, random: np.random.Generator) -> Problem:
    """Add simulated rates to a strategy's scenario set, with no premia.

    The new arrays are `short_rate` and, if the market has it, `inflation`, on (year, scenario), and
    `issue_yield` on (year, scenario, bucket). An index-linked bucket's yield is real.
    """
    year_count = problem.sizes["year"]
    year_boundaries = np.arange(year_count + 1.0)
    mid_year_times = year_boundaries[:-1, None] + 0.5  # (year, 1)
    half_years = np.arange(1, 2 * year_count + 1) / 2
    states, _ = sample_factors(
        market.later_factors, half_years, problem.sizes["scenario"], random, splits={}
    )
    mid_year_states = states[::2]
    year_end_states = states[1::2]

    def compute_par_yields(term: float, is_real: bool) -> np.ndarray:
        """Return the par yield, on (year, scenario), of a new bond with `term` years to run."""
        coupon_count = max(round(term * problem.coupon_frequency), 1)
        coupon_times = np.linspace(0, term, coupon_count + 1)[1:]
        log_prices = market.long_run_log_prices(
            mid_year_states, mid_year_times, coupon_times, real=is_real
        )
        annuity = coupon_times[0] * np.exp(log_prices).sum(axis=2)
        return -np.expm1(log_prices[..., -1]) / annuity

    buckets = zip(problem["term"].values, problem["linked"].values, strict=True)
    issue_yields = [compute_par_yields(term, is_real) for term, is_real in buckets]

    one_year_forwards = -np.diff(market.nominal.log_price(0, year_boundaries))[:, None]
    nominal_factor_count = len(market.nominal.factors.speeds)
    deviations = mid_year_states[..., :nominal_factor_count].sum(axis=2)
    arrays = {"short_rate": one_year_forwards + deviations}
    arrays |= market.long_run_arrays(mid_year_states, year_end_states)
    return problem.assign(
        {name: (("year", "scenario"), values) for name, values in arrays.items()},
        issue_yield=(("year", "scenario", "bucket"), np.stack(issue_yields, axis=2)),
    )


def change_premia(problem: Problem, term_bp: float, inflation_bp: float) -> Problem:
    """Shift a strategy's paths for a change in the term premium and in the inflation premium.

    Parameters
    ----------
    problem
        A strategy's scenario set.
    term_bp
        The rise in the term premium, in basis points. It lowers future short rates and yields.
    inflation_bp
        The rise in the inflation premium, in basis points. It lowers every year's inflation.
    """
    mid_year_times = xr.Variable("year", np.arange(problem.sizes["year"]) + 0.5)
    share_reached = -np.expm1(-_TERM_PREMIUM_SPEED * mid_year_times)
    short_rate_fall = term_bp / BASIS_POINTS_PER_UNIT * share_reached
    # A long yield still includes a premium when the bond is sold, so it falls by less.
    terms = problem["term"].values
    share_of_fall = xr.Variable("bucket", loading(_TERM_PREMIUM_SPEED, terms) / terms)
    problem = problem.assign(
        short_rate=problem["short_rate"] - short_rate_fall,
        issue_yield=problem["issue_yield"] - short_rate_fall * share_of_fall,
    )
    if "inflation" in problem and inflation_bp:
        index_growth = (1 + problem["inflation"]) * np.exp(-inflation_bp / BASIS_POINTS_PER_UNIT)
        problem = problem.assign(inflation=index_growth - 1)
    return problem

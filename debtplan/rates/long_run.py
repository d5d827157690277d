"""Rates and inflation for decades, year by year. On average they follow today's forward rates."""

import numpy as np
import xarray as xr

from debtplan.problem.problem import Problem
from debtplan.rates.gaussian import loading
from debtplan.rates.market import Market
from debtplan.rates.sampling import sample_factors

_TERM_PREMIUM_SPEED = 0.25  # at which expected short rates fall to the term premium below forwards


def simulate_years(problem: Problem, market: Market, random: np.random.Generator) -> Problem:
    """Add a strategy's short rates, yields at issue and any inflation, with no premia."""
    edges = np.arange(problem.sizes["year"] + 1.0)
    half_years = np.arange(1, 2 * edges[-1] + 1) / 2
    path_count = problem.sizes["scenario"]
    states, _ = sample_factors(market.later_factors, half_years, path_count, random, {})
    middles, ends = states[::2], states[1::2]

    def par_yield(term: float, real: bool) -> np.ndarray:
        coupon_count = max(round(term * problem.coupon_frequency), 1)
        due = np.linspace(0, term, coupon_count + 1)[1:]
        logs = market.long_run_log_prices(middles, edges[:-1, None] + 0.5, due, real)
        return -np.expm1(logs[..., -1]) / (due[0] * np.exp(logs).sum(axis=2))

    forwards = -np.diff(market.nominal.log_price(0, edges))[:, None]
    deviations = middles[..., : len(market.nominal.factors.speeds)].sum(axis=2)
    yields = list(map(par_yield, problem["term"].values, problem["linked"].values))
    by_path = {"short_rate": forwards + deviations} | market.long_run_arrays(middles, ends)
    return problem.assign(
        {name: (("year", "scenario"), values) for name, values in by_path.items()},
        issue_yield=(("year", "scenario", "bucket"), np.stack(yields, axis=2)),
    )


def change_premia(problem: Problem, term_bp: float, inflation_bp: float) -> Problem:
    """Move a strategy's paths by these changes in the term and inflation premia."""
    years = xr.Variable("year", np.arange(problem.sizes["year"]) + 0.5)
    fall = term_bp / 1e4 * -np.expm1(-_TERM_PREMIUM_SPEED * years)
    # A long yield holds the premium still when it is sold, so less of the fall reaches it.
    terms = problem["term"].values
    share_of_fall = xr.Variable("bucket", loading(_TERM_PREMIUM_SPEED, terms) / terms)
    problem = problem.assign(
        short_rate=problem["short_rate"] - fall,
        issue_yield=problem["issue_yield"] - fall * share_of_fall,
    )
    if "inflation" in problem and inflation_bp:
        growth = (1 + problem["inflation"]) * np.exp(-inflation_bp / 1e4)
        problem = problem.assign(inflation=growth - 1)
    return problem

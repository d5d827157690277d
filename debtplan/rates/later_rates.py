"""Short rates from the year's end to the horizon, quarter by quarter."""

from statistics import NormalDist

import numpy as np

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import years_between
from debtplan.problem.problem import Problem
from debtplan.rates.model import RateModel

_MAX_PLAUSIBLE_DEVIATION = (
    0.035  # the standard deviation of the short rate that is believable, however far out
)


def later_quarter_times(problem: Problem) -> np.ndarray:
    """Return the times, in years from the review, from the year's end to the horizon.

    The horizon runs from the year's start, so that every review of a year has the same one.
    """
    first = years_between(problem.today, problem.end + 1)
    last = years_between(problem.today, problem.start) + problem.options.horizon
    if last <= first:
        raise InputError("The horizon must reach past the year's end. Give a longer --horizon.")
    return np.linspace(first, last, max(round(4 * (last - first)), 1) + 1)


def draw_later_surprises(
    model: RateModel, times: np.ndarray, weights: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Draw half of an antithetic pair of surprises for each weight, on (path, time)."""
    if not model.later_factors.covariance.any():
        return np.zeros((len(weights), len(times)))
    response = impulse_response(model, times)
    shocks = random.standard_normal((len(weights), len(response)))
    # Most of the risk lies in the discounted sum of rates, so that direction is stratified.
    main = response @ np.exp(model.log_price(0, times))
    main /= np.linalg.norm(main)
    order = random.permutation(len(shocks))
    shares = np.clip(0.5 + (weights[order].cumsum() - weights[order] / 2) / 2, 0.5, 1 - 1e-4)
    along = np.vectorize(NormalDist().inv_cdf)(shares)[np.argsort(order)]
    return (shocks + (along - shocks @ main)[:, None] * main) @ response


def impulse_response(model: RateModel, times: np.ndarray) -> np.ndarray:
    """Return what each quarter's unit shock does to the short rate, on (shock, time)."""
    factors = model.later_factors
    since = times[1:] - times[0]
    lag = np.maximum(since - since[:, None], 0)
    decay = np.exp(-factors.speeds * lag[..., None])
    upper = np.triu(np.einsum("si,sti->st", factors.covariance_over(since).sum(axis=1), decay))
    covariance = upper + np.triu(upper, 1).T
    return np.pad(np.linalg.cholesky(covariance).T, ((0, 0), (1, 0)))


def diagnose_rate_dispersion(model: RateModel, times: np.ndarray) -> list[str]:
    """Return a note if the short rate is too uncertain to believe at the last of these times."""
    span = times[-1] - times[0]
    left = np.exp(-model.factors.speeds * span)
    from_the_year = left @ model.factors.covariance_over(times[0]) @ left
    deviation = np.sqrt(from_the_year + model.later_factors.covariance_over(span).sum())
    if deviation <= _MAX_PLAUSIBLE_DEVIATION:
        return []
    forward = float(-np.diff(model.log_price(0, times[-2:]))[0] / (times[-1] - times[-2]))
    below = NormalDist(forward, deviation).cdf(-0.01)
    return [
        f"At the horizon the short rate has a deviation of {deviation:.1%}, and is under −1% on "
        f"{below:.0%} of paths. That is not believable, and overstates refinancing risk: "
        f"use {model.remedy_for_wide_fan}."
    ]

"""Simulating the short rate from the end of the plan's year to the horizon, by quarters.

The horizon cost refinances debt at these rates, and floating-rate notes pay them. "Later" always
means after the plan's year, and a *surprise* is the short rate less its mean. The part of it that
comes from shocks after the year's end is Gaussian. At s ≤ t years after the year's end,

    Cov(surprise(s), surprise(t)) = Σᵢⱼ Vᵢⱼ(s) exp(−aᵢ (t − s)),

where aᵢ and V are the speeds and the covariance (`gaussian.py`) of the model's `later_factors`.
Only the short rate is needed, so a path takes one shock a quarter, however many factors there are.

Paths are drawn for use in antithetic pairs, and with stratified sampling, to reduce variance.
"""

from statistics import NormalDist

import numpy as np

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import years_between
from debtplan.problem.problem import Problem
from debtplan.rates.model import RateModel

_QUARTERS_A_YEAR = 4
# The highest quantile that stratified sampling uses, which is 3.7 standard deviations out.
_MAX_QUANTILE = 1 - 1e-4
# The largest standard deviation of the short rate that is believable, however far ahead.
_MAX_PLAUSIBLE_DEVIATION = 0.035
# The note on a larger one says how often the short rate is below this. Its text states the figure.
_IMPLAUSIBLY_LOW_RATE = -0.01


def later_quarter_times(problem: Problem) -> np.ndarray:
    """Return evenly spaced times, about a quarter apart, from the year's end to the horizon.

    They are in years from the review, include both ends, and are the times of the `later_quarter`
    dimension. The horizon counts from the year's start, so every review of a year has the same one.
    """
    year_end = years_between(problem.today, problem.end + 1)
    horizon = years_between(problem.today, problem.start) + problem.options.horizon
    if horizon <= year_end:
        raise InputError("The horizon must reach past the year's end. Give a longer --horizon.")
    quarter_count = max(round(_QUARTERS_A_YEAR * (horizon - year_end)), 1)
    return np.linspace(year_end, horizon, quarter_count + 1)


def draw_later_surprises(
    model: RateModel, times: np.ndarray, weights: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Draw paths of the short rate's surprise, each of them one half of an antithetic pair.

    Most of the risk in a cost lies in the discounted sum of the rates, so the sample is stratified
    in that direction. Every path returned is on its upper side. The caller must supply the lower
    side, by negating paths.

    Parameters
    ----------
    model
        The nominal rate model.
    times
        The times from `later_quarter_times`.
    weights
        The probability that each path stands for, on (path). They sum to one.
    random
        The source of the shocks.

    Returns
    -------
    np.ndarray
        The surprises on (path, time). They are zero at the first time, which is the year's end.
    """
    if not model.later_factors.covariance.any():
        return np.zeros((len(weights), len(times)))
    response = impulse_response(model, times)
    shocks = random.standard_normal((len(weights), len(response)))  # (path, shock)

    # The unit vector of shocks that most raises the discounted sum of the rates.
    main_direction = response @ np.exp(model.log_price(0, times))
    main_direction /= np.linalg.norm(main_direction)

    # Replace each path's component in that direction with a stratified one.
    correction = _draw_stratified_half_normals(weights, random) - shocks @ main_direction
    return (shocks + correction[:, None] * main_direction) @ response


def impulse_response(model: RateModel, times: np.ndarray) -> np.ndarray:
    """Return the short rate's response to each quarter's unit shock, on (shock, time).

    It is the transposed Cholesky factor of the covariance at the top of this file. So independent
    standard normal shocks, times this matrix, give a path of surprises. There is a shock for each
    of the `times` after the first, and the response at the first is zero.
    """
    factors = model.later_factors
    elapsed = times[1:] - times[0]
    lags = np.maximum(elapsed - elapsed[:, None], 0)  # t − s, on (s, t)
    decays = np.exp(-factors.speeds * lags[..., None])  # (s, t, factor)
    covariance_with_rate = factors.covariance_over(elapsed).sum(axis=1)  # Σⱼ Vᵢⱼ(s), on (s, factor)

    # The formula holds for s ≤ t, and symmetry gives the rest.
    upper_triangle = np.triu(np.einsum("si,sti->st", covariance_with_rate, decays))
    covariance = upper_triangle + np.triu(upper_triangle, k=1).T
    return np.pad(np.linalg.cholesky(covariance).T, ((0, 0), (1, 0)))


def diagnose_rate_dispersion(model: RateModel, times: np.ndarray) -> list[str]:
    """Return a note if the short rate is too uncertain to believe at the last of these `times`.

    A fit with little mean reversion lets the rate wander without limit. Shocks follow the model's
    `factors` up to the first of the times, and its `later_factors` from then on.
    """
    span = times[-1] - times[0]
    decay = np.exp(-model.factors.speeds * span)
    variance_from_year = decay @ model.factors.covariance_over(times[0]) @ decay
    later_variance = model.later_factors.covariance_over(span).sum()
    deviation = np.sqrt(variance_from_year + later_variance)
    if deviation <= _MAX_PLAUSIBLE_DEVIATION:
        return []

    last_log_discounts = model.log_price(0, times[-2:])
    last_forward_rate = float(-np.diff(last_log_discounts)[0] / (times[-1] - times[-2]))
    share_below = NormalDist(last_forward_rate, deviation).cdf(_IMPLAUSIBLY_LOW_RATE)
    return [
        f"At the horizon the short rate has a standard deviation of {deviation:.1%}, and is under "
        f"−1% on {share_below:.0%} of paths. That is not believable, and overstates refinancing "
        f"risk: use {model.remedy_for_wide_fan}."
    ]


def _draw_stratified_half_normals(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return a stratified sample of the upper half of the standard normal, one value a weight.

    The paths share out the quantiles from 0.5 to 1 in a random order, each in proportion to its
    weight. Each takes the value at the middle of its stratum.
    """
    order = random.permutation(len(weights))
    stratum_middles = weights[order].cumsum() - weights[order] / 2  # between 0 and 1
    quantiles = np.clip(0.5 + stratum_middles / 2, 0.5, _MAX_QUANTILE)
    values = np.vectorize(NormalDist().inv_cdf)(quantiles)
    return values[np.argsort(order)]

"""The Hull–White model of the short rate, and its fit to changes in yields.

    dr = (θ(t) − a r) dt + σ dW

These are Vasicek's dynamics, with the drift θ(t) chosen to reprice today's curve exactly. In the
terms of `gaussian.py`, r(t) = m(t) + x(t), and θ is never needed:

    m(t)       = f(t) + c(t),      c(t) = (σ B(t))² / 2,
    ln A(t, τ) = ln(P(0, t + τ) / P(0, t)) − B(τ) c(t) − B(τ)² V(t) / 2.

    a, σ     the speed of mean reversion, and the volatility of the short rate
    P(0, t)  today's discount factor for t years
    f(t)     today's instantaneous forward rate
    c(t)     the convexity adjustment, by which the expected short rate exceeds the forward rate
    B, V     the factor's loading and variance
    A(t, τ)  the price at t of a τ-year zero-coupon bond, when x(t) = 0

The curve fixes the level of yields, so a and σ are fitted to how yields moved, over one year. The
change in the τ-year zero rate over Δt years is taken to be

    Δy(τ) ~ N(0, σ² (B(τ) / τ)² Δt).

A fit to levels, as in `kalman.py`, spends σ on bending the curve. Over 100 quarters from 2001 to
2025, its 90% bands held 44% to 70% of yields, by tenor, against 83% to 90% for a fit to changes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.curves import Curve, Floats
from debtplan.rates.gaussian import factor_variance, loading
from debtplan.rates.history import SHORTEST_BOND_TENOR, select_window, years_between_rows
from debtplan.rates.model import Fit
from debtplan.rates.one_factor import OneFactor

# The upper bound on a, per year. The lower bound is zero.
_MAX_REVERSION_SPEED = 5.0
# It takes two tenors to identify a, which says how volatility falls from one to the other.
_MIN_TENORS = 2
# The grid search for a. Each round narrows the interval fifty-fold or more.
_GRID_POINTS = 101
_GRID_ROUNDS = 5
# A floor on σ², which keeps the log-likelihood finite when yields never change.
_MIN_VARIANCE = 1e-30


@dataclass(frozen=True)
class HullWhite(OneFactor):
    """A one-factor model that reprices today's curve exactly. It is a `RateModel`.

    Attributes
    ----------
    a
        The speed of mean reversion, per year.
    sigma
        The annual volatility of the short rate.
    curve
        The zero curve at the review.
    """

    a: float
    sigma: float
    curve: Curve

    fitted_to: ClassVar[str] = "changes"
    reprices_curve: ClassVar[bool] = True

    @classmethod
    def fit(cls, zeros: xr.DataArray, date: np.datetime64) -> Fit:
        """Fit a and σ to the year of yields before `date`. The model reprices their last curve."""
        window = select_window(zeros, date, years=1)
        estimate = _fit_window(window)
        model = cls(estimate.a, estimate.sigma, Curve.of(window[-1]))
        return Fit(model, estimate.log_likelihood, window, estimate.notes)

    def log_likelihood(self, window: xr.DataArray) -> float:
        """Return the maximised log-likelihood of the changes in these yields.

        The window is fitted again, so the result does not depend on this model's a and σ.
        """
        return _fit_window(window).log_likelihood

    @classmethod
    def restore(cls, parameters: Mapping[str, float], curve: Curve) -> Self:
        return cls(parameters["a"], parameters["sigma"], curve)

    @property
    def parameters(self) -> dict[str, float]:
        return {"a": self.a, "sigma": self.sigma}

    def mean_rate(self, time: Floats) -> np.ndarray:
        """Return the expected short rate m(t): the forward rate plus the convexity adjustment."""
        return self.curve.forward(time) + self._convexity_adjustment(time)

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """Return ln A(t, τ), the log price at `time` of a zero with `years` to run, if x(t) = 0."""
        log_forward_price = self.curve.log_discount(time + years) - self.curve.log_discount(time)
        bond_loading = loading(self.a, years)
        drift_term = bond_loading * self._convexity_adjustment(time)
        variance_term = bond_loading**2 * factor_variance(self.a, self.sigma, time) / 2
        return log_forward_price - drift_term - variance_term

    def _convexity_adjustment(self, time: Floats) -> np.ndarray:
        """Return c(t), by which the expected short rate exceeds today's forward rate."""
        return (self.sigma * loading(self.a, time)) ** 2 / 2


class HullWhiteEstimate(NamedTuple):
    """The maximum-likelihood a and σ, their log-likelihood, and any diagnostics of the fit."""

    a: float
    sigma: float
    log_likelihood: float
    notes: list[str]


def fit_yield_changes(
    yields: np.ndarray, tenors: np.ndarray, steps: np.ndarray
) -> HullWhiteEstimate:
    """Estimate a and σ by maximum likelihood, from each tenor's changes in yield.

    The likelihood treats the tenors as independent, so it matches each one's volatility. A curve
    that twists therefore cannot pass for one that stands still. Tenors under two years are used
    only if there are too few others.

    Parameters
    ----------
    yields
        Zero rates on (row, tenor), with NaN for gaps.
    tenors
        The tenors in years, on (tenor).
    steps
        The years from each row to the next.

    Raises
    ------
    InputError
        If no tenor has two yields.
    """
    changes, elapsed = _difference_across_gaps(yields, steps)
    counts = (~np.isnan(changes)).sum(axis=0)

    is_used = (counts > 0) & (tenors >= SHORTEST_BOND_TENOR)
    if is_used.sum() < _MIN_TENORS:
        is_used = counts > 0
    if not is_used.any():
        raise InputError("No tenor has two yields in the year before the review. Add history.")

    sample = _ChangeStatistics(
        tenors=tenors[is_used],
        counts=counts[is_used],
        sums_of_squares=np.nansum(changes**2 / elapsed, axis=0)[is_used],
    )
    a, variance, profile_likelihood = _search_reversion_speed(sample)
    # The profile leaves out the terms in Δt alone, which depend on no parameter.
    log_likelihood = profile_likelihood - np.nansum(np.log(elapsed[:, is_used])) / 2
    sigma = float(np.sqrt(variance))
    return HullWhiteEstimate(a, sigma, float(log_likelihood), _diagnose_estimate(a, sample))


def _fit_window(window: xr.DataArray) -> HullWhiteEstimate:
    steps = years_between_rows(window.date.values)
    return fit_yield_changes(window.values, window.tenor.values, steps)


def _difference_across_gaps(yields: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each yield's change since its tenor was last quoted, and the years that it took.

    Both are on (row after the first, tenor), with NaN where a yield is missing or is the first of
    its tenor.
    """
    times = np.r_[0, steps.cumsum()]
    row_if_quoted = np.where(np.isnan(yields), 0, np.arange(len(times))[:, None])
    previous_quoted_row = np.maximum.accumulate(row_if_quoted)[:-1]
    changes = yields[1:] - np.take_along_axis(yields, previous_quoted_row, axis=0)
    elapsed = np.where(np.isnan(changes), np.nan, times[1:, None] - times[previous_quoted_row])
    return changes, elapsed


class _ChangeStatistics(NamedTuple):
    """The sufficient statistics of the changes in yield, each on (tenor)."""

    tenors: np.ndarray
    counts: np.ndarray  # the number of changes
    sums_of_squares: np.ndarray  # Σ Δy² / Δt


def _search_reversion_speed(sample: _ChangeStatistics) -> tuple[float, float, float]:
    """Return the a that maximises the profile log-likelihood, its σ², and that maximum.

    It is a grid search, repeated each time between the neighbours of the best point. Where the
    data cannot identify a, it is held at zero.
    """
    is_identified = len(sample.tenors) >= _MIN_TENORS and sample.sums_of_squares.any()
    lower = 0.0
    upper = _MAX_REVERSION_SPEED if is_identified else 0.0
    for _ in range(_GRID_ROUNDS):
        speeds = np.linspace(lower, upper, _GRID_POINTS)
        variances, likelihoods = _compute_profile_likelihood(speeds, sample)
        best = int(likelihoods.argmax())
        lower = speeds[max(best - 1, 0)]
        upper = speeds[min(best + 1, _GRID_POINTS - 1)]
    return float(speeds[best]), variances[best], likelihoods[best]


def _compute_profile_likelihood(
    speeds: np.ndarray, sample: _ChangeStatistics
) -> tuple[np.ndarray, np.ndarray]:
    """Return the maximum-likelihood σ² for each of these values of a, and its log-likelihood.

    Given a, the best σ² is the mean of Δy² / ((B(τ) / τ)² Δt) over all the changes.
    """
    tenors = sample.tenors
    relative_variances = (loading(speeds[:, None], tenors) / tenors) ** 2  # (speed, tenor)
    mean_squares = (sample.sums_of_squares / relative_variances).sum(axis=1) / sample.counts.sum()
    variances = np.maximum(mean_squares, _MIN_VARIANCE)
    deviances = sample.counts * (np.log(2 * np.pi * variances[:, None] * relative_variances) + 1)
    return variances, -deviances.sum(axis=1) / 2


def _diagnose_estimate(a: float, sample: _ChangeStatistics) -> list[str]:
    """Return a note if the data cannot identify the parameters, or if a is on a bound."""
    if not sample.sums_of_squares.any():
        return ["The yields never change, so σ is zero and the scenarios show no risk."]
    if len(sample.tenors) < _MIN_TENORS:
        return ["One tenor cannot identify a, so it is set to zero."]
    if a == 0:
        return ["The fitted a is on its bound, 0: long yields moved as much as short ones."]
    if a == _MAX_REVERSION_SPEED:
        return [f"The fitted a is on its bound, {a:g}: the model suits these yields poorly."]
    return []

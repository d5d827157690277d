"""The Hull–White model:  dr = (θ(t) − a r) dt + σ dW.

These are Vasicek's dynamics, with θ chosen to reprice today's curve exactly. The model is fitted
to the changes in a year of yields.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.curves import Curve, Floats
from debtplan.rates.gaussian import factor_variance, loading
from debtplan.rates.history import select_window, years_between_rows
from debtplan.rates.model import Fit
from debtplan.rates.one_factor import OneFactor

_MAX_REVERSION_SPEED = 5.0


@dataclass(frozen=True)
class HullWhite(OneFactor):
    """A one-factor model whose drift is set so that it reprices today's `curve`."""

    a: float
    sigma: float
    curve: Curve

    fitted_to: ClassVar[str] = "changes"
    reprices_curve: ClassVar[bool] = True

    @classmethod
    def fit(cls, zeros: xr.DataArray, date: np.datetime64) -> Fit:
        window = select_window(zeros, date, years=1)
        a, sigma, log_likelihood, notes = _fit_window(window)
        return Fit(cls(a, sigma, Curve.of(window[-1])), log_likelihood, window, notes)

    def log_likelihood(self, window: xr.DataArray) -> float:
        return _fit_window(window)[2]

    @classmethod
    def restore(cls, parameters: Mapping[str, float], curve: Curve) -> Self:
        return cls(parameters["a"], parameters["sigma"], curve)

    @property
    def parameters(self) -> dict[str, float]:
        return {"a": self.a, "sigma": self.sigma}

    def mean_rate(self, time: Floats) -> np.ndarray:
        return self.curve.forward(time) + self._convexity_adjustment(time)

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """ln P(t, t + τ) where x(t) = 0."""
        forward = self.curve.log_discount(time + years) - self.curve.log_discount(time)
        b = loading(self.a, years)
        return (
            forward
            - b * self._convexity_adjustment(time)
            - b**2 * factor_variance(self.a, self.sigma, time) / 2
        )

    def _convexity_adjustment(self, time: Floats) -> np.ndarray:
        return (self.sigma * loading(self.a, time)) ** 2 / 2


def _fit_window(window: xr.DataArray) -> tuple[float, float, float, list[str]]:
    return fit_yield_changes(
        window.values, window.tenor.values, years_between_rows(window.date.values)
    )


def fit_yield_changes(
    yields: np.ndarray, tenors: np.ndarray, steps: np.ndarray
) -> tuple[float, float, float, list[str]]:
    """The a and σ under which each tenor's changes, Δy ~ N(0, (σ B(τ)/τ)² Δt), are likeliest.

    Tenors count separately, so a curve that twists cannot pass for one that stands still. Those
    under two years follow policy rather than bonds, and count only if there are too few others.
    """
    times = np.r_[0, steps.cumsum()]
    before = np.maximum.accumulate(np.where(np.isnan(yields), 0, np.arange(len(times))[:, None]))
    changes = yields[1:] - np.take_along_axis(yields, before[:-1], axis=0)
    elapsed = np.where(np.isnan(changes), np.nan, times[1:, None] - times[before[:-1]])
    counts = (~np.isnan(changes)).sum(axis=0)
    used = (counts > 0) & (tenors >= 2)
    used = used if used.sum() >= 2 else counts > 0
    if not used.any():
        raise InputError("No tenor has two yields in the year before the review. Add history.")
    counts, tenors = counts[used], tenors[used]
    squares = np.nansum(changes**2 / elapsed, axis=0)[used]

    def profile(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the likeliest σ² for each a, and the profile log-likelihood."""
        shapes = (loading(a[:, None], tenors) / tenors) ** 2
        variances = np.maximum((squares / shapes).sum(axis=1) / counts.sum(), 1e-30)
        by_tenor = counts * (np.log(2 * np.pi * variances[:, None] * shapes) + 1)
        return variances, -by_tenor.sum(axis=1) / 2

    # A grid search, five times over, each time between the neighbours of the best point.
    low = 0.0
    high = _MAX_REVERSION_SPEED if len(tenors) > 1 and squares.any() else 0.0
    for _ in range(5):
        grid = np.linspace(low, high, 101)
        variances, likelihoods = profile(grid)
        best = int(likelihoods.argmax())
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, 100)]
    a = float(grid[best])
    notes = []
    if not squares.any():
        notes.append("The yields never change, so σ is zero and the scenarios show no risk.")
    elif len(tenors) == 1:
        notes.append("One tenor cannot identify a, so it is set to zero.")
    elif a == 0:
        notes.append("The fitted a is on its bound, 0: long yields moved as much as short ones.")
    elif a == _MAX_REVERSION_SPEED:
        notes.append(f"The fitted a is on its bound, {a:g}: the model suits these yields poorly.")
    log_likelihood = likelihoods[best] - np.nansum(np.log(elapsed[:, used])) / 2
    return a, float(np.sqrt(variances[best])), float(log_likelihood), notes

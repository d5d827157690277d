"""Vasicek's model of the short rate, as in the paper (4.1–4.7).

    dr = a (b − r) dt + σ dW

    m(t)           = b + (r(0) − b) exp(−at),
    ln P(t, t + τ) = σ²/2 ∫B² − θ ∫B − B(τ) r(t),      θ = ab − λσ.

    a, σ         the speed of mean reversion, and the volatility of the short rate
    b            the long-run mean of the short rate
    λ            the market price of risk. Prices use the risk-neutral mean θ/a = b − λσ/a.
    m(t)         the expected short rate
    P(t, t + τ)  the price at t of a τ-year zero-coupon bond
    B(τ)         the factor loading of `gaussian.py`. Its integrals run from 0 to τ.

The model is fitted to the levels of a year of yields, by the Kalman filter of `kalman.py`. It has a
curve of its own, and so does not reprice today's exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from debtplan.inputs.market.curves import Curve, Floats
from debtplan.rates.gaussian import loading, loading_integrals
from debtplan.rates.history import select_window, years_between_rows
from debtplan.rates.kalman import VasicekEstimate, VasicekKalmanFilter
from debtplan.rates.model import Fit
from debtplan.rates.one_factor import OneFactor


@dataclass(frozen=True)
class Vasicek(OneFactor):
    """A one-factor model with a constant long-run mean. It is a `RateModel`.

    Attributes
    ----------
    a
        The speed of mean reversion, per year.
    b
        The long-run mean of the short rate.
    sigma
        The annual volatility of the short rate.
    risk_price
        The market price of risk, λ.
    sigma_y
        The standard deviation of the measurement error in observed yields.
    short_rate
        The filter's estimate of the short rate at the review, r(0).
    """

    a: float
    b: float
    sigma: float
    risk_price: float
    sigma_y: float
    short_rate: float

    fitted_to: ClassVar[str] = "levels"
    reprices_curve: ClassVar[bool] = False

    @classmethod
    def fit(cls, zeros: xr.DataArray, date: np.datetime64) -> Fit:
        """Fit the model to the year of yields before `date`, by maximum likelihood."""
        window = select_window(zeros, date, years=1)
        estimate, log_likelihood, notes = _build_filter(window).fit()
        return Fit(cls(**estimate._asdict()), log_likelihood, window, notes)

    def log_likelihood(self, window: xr.DataArray) -> float:
        """Return the Kalman filter's log-likelihood of these yields, under this model."""
        return _build_filter(window).log_likelihood(VasicekEstimate(**vars(self)))

    @classmethod
    def restore(cls, parameters: Mapping[str, float], curve: Curve) -> Self:
        """Rebuild the model from its `parameters`. It has no use for the market's curve."""
        return cls(
            a=parameters["a"],
            b=parameters["b"],
            sigma=parameters["sigma"],
            risk_price=parameters["lambda"],
            sigma_y=parameters["sigma_y"],
            short_rate=parameters["r"],
        )

    @property
    def parameters(self) -> dict[str, float]:
        return {
            "a": self.a,
            "sigma": self.sigma,
            "b": self.b,
            "lambda": self.risk_price,
            "sigma_y": self.sigma_y,
            "r": self.short_rate,
        }

    def mean_rate(self, time: Floats) -> np.ndarray:
        """Return the expected short rate m(t), which decays from today's towards b."""
        return self.b + (self.short_rate - self.b) * np.exp(-self.a * time)

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """Return ln P(t, t + τ) at `time`, for `years` to run, if the short rate is at its mean."""
        integral, square_integral = loading_integrals(self.a, years)
        theta = self.a * self.b - self.risk_price * self.sigma
        log_price_at_zero_rate = self.sigma**2 / 2 * square_integral - theta * integral
        return log_price_at_zero_rate - loading(self.a, years) * self.mean_rate(time)


def _build_filter(window: xr.DataArray) -> VasicekKalmanFilter:
    steps = years_between_rows(window.date.values)
    return VasicekKalmanFilter(window.values, window.tenor.values, steps)

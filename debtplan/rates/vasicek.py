"""Vasicek's model, as in the paper:  dr = a (b − r) dt + σ dW  (4.1–4.7).

Prices use the risk-neutral mean b − λσ/a. The model is fitted to the levels of a year of yields by
Kalman filter, and does not reprice today's curve exactly.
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
    """`sigma_y` is the error of measurement in yields, and `short_rate` is r at the review."""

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
        window = select_window(zeros, date, years=1)
        estimate, log_likelihood, notes = _build_filter(window).fit()
        return Fit(cls(*estimate), log_likelihood, window, notes)

    def log_likelihood(self, window: xr.DataArray) -> float:
        return _build_filter(window).log_likelihood(VasicekEstimate(**vars(self)))

    @classmethod
    def restore(cls, parameters: Mapping[str, float], curve: Curve) -> Self:
        return cls(*(parameters[key] for key in ("a", "b", "sigma", "lambda", "sigma_y", "r")))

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
        return self.b + (self.short_rate - self.b) * np.exp(-self.a * time)

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """ln P(t, t + τ) where x(t) = 0."""
        first, second = loading_integrals(self.a, years)
        drift = self.a * self.b - self.risk_price * self.sigma
        log_a = self.sigma**2 / 2 * second - drift * first
        return log_a - loading(self.a, years) * self.mean_rate(time)


def _build_filter(window: xr.DataArray) -> VasicekKalmanFilter:
    return VasicekKalmanFilter(
        window.values, window.tenor.values, years_between_rows(window.date.values)
    )

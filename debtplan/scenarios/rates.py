"""One-factor Gaussian rate models:  r(t) = m(t) + x(t),  dx = −a x dt + σ dW,  x(0) = 0.

Either model prices a zero-coupon bond as  P(t, t + τ) = A(t, τ) exp(−B(τ) x(t)).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from debtplan.inputs.market.curves import Curve


def loading(a: Any, years: Any) -> Any:
    """B(τ) = (1 − exp(−aτ)) / a, which tends to τ as a → 0."""
    z = np.maximum(a * np.asarray(years, dtype=float), 1e-300)
    return years * (-np.expm1(-z) / z)


def variance(a: float, sigma: float, years: Any) -> Any:
    """The variance that x gains over `years` (4.3)."""
    return sigma**2 * loading(2 * a, years)


def loading_integrals(a: float, years: Any) -> tuple[np.ndarray, np.ndarray]:
    """∫B and ∫B² from 0 to τ. For small aτ the closed forms cancel, so series take over."""
    tau = np.asarray(years, dtype=float)
    z = a * tau
    small = z < 0.02
    safe = np.where(small, 1.0, z)
    once, twice = -np.expm1(-safe) / safe, -np.expm1(-2 * safe) / (2 * safe)
    first = np.polyval([-1 / 5040, 1 / 720, -1 / 120, 1 / 24, -1 / 6, 1 / 2], z)
    second = np.polyval([-1 / 320, 31 / 2520, -1 / 24, 7 / 60, -1 / 4, 1 / 3], z)
    return (
        tau**2 * np.where(small, first, (1 - once) / safe),
        tau**3 * np.where(small, second, (1 - 2 * once + twice) / safe**2),
    )


@dataclass(frozen=True)
class Vasicek:
    """The paper's model. The short rate reverts to b; prices use b − λσ/a (4.1–4.7)."""

    a: float
    b: float
    sigma: float
    risk_price: float
    sigma_y: float
    short_rate: float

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

    def mean_rate(self, time: Any) -> np.ndarray:
        return self.b + (self.short_rate - self.b) * np.exp(-self.a * time)

    def log_price(self, time: float, years: Any) -> np.ndarray:
        """ln P(t, t + τ) where x(t) = 0."""
        first, second = loading_integrals(self.a, years)
        drift = self.a * self.b - self.risk_price * self.sigma
        log_a = self.sigma**2 / 2 * second - drift * first
        return log_a - loading(self.a, years) * self.mean_rate(time)


@dataclass(frozen=True)
class HullWhite:
    """Vasicek's dynamics, shifted to reprice today's curve exactly."""

    a: float
    sigma: float
    curve: Curve

    @property
    def parameters(self) -> dict[str, float]:
        return {"a": self.a, "sigma": self.sigma}

    def mean_rate(self, time: Any) -> np.ndarray:
        return self.curve.forward(time) + self._convexity(time)

    def log_price(self, time: float, years: Any) -> np.ndarray:
        """ln P(t, t + τ) where x(t) = 0."""
        forward = self.curve.log_discount(time + years) - self.curve.log_discount(time)
        b = loading(self.a, years)
        return forward - b * self._convexity(time) - b**2 * variance(self.a, self.sigma, time) / 2

    def _convexity(self, time: Any) -> np.ndarray:
        return (self.sigma * loading(self.a, time)) ** 2 / 2


RateModel = Vasicek | HullWhite

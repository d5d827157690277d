"""Gaussian factors:  r(t) = m(t) + Σ xᵢ(t),  dxᵢ = −aᵢ xᵢ dt + dWᵢ,  x(0) = 0.

A model made of them prices a zero-coupon bond as  P(t, t + τ) = A(t, τ) exp(−Σ Bᵢ(τ) xᵢ(t)).
"""

from dataclasses import dataclass

import numpy as np

from debtplan.inputs.market.curves import Floats


def loading(a: Floats, years: Floats) -> np.ndarray:
    """B(τ) = (1 − exp(−aτ)) / a, which tends to τ as a → 0."""
    z = np.maximum(a * np.asarray(years, dtype=float), 1e-300)
    return years * (-np.expm1(-z) / z)


def factor_variance(a: float, sigma: float, years: Floats) -> np.ndarray:
    """The variance that x gains over `years` (4.3)."""
    return sigma**2 * loading(2 * a, years)


def loading_integrals(a: float, years: Floats) -> tuple[np.ndarray, np.ndarray]:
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


@dataclass(frozen=True, eq=False)
class Factors:
    """How the xᵢ move: their speeds aᵢ, and the covariance of a year of the dWᵢ."""

    speeds: np.ndarray
    covariance: np.ndarray

    def loadings(self, years: np.ndarray) -> np.ndarray:
        """Bᵢ(τ), with the factors first."""
        return loading(self.speeds.reshape(-1, *[1] * np.ndim(years)), years)

    def covariance_over(self, years: Floats) -> np.ndarray:
        """The covariance that x gains over `years`, on (..., factor, factor)."""
        spans = np.asarray(years, dtype=float)[..., None, None]
        return self.covariance * loading(np.add.outer(self.speeds, self.speeds), spans)

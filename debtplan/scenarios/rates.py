"""Gaussian rate models:  r(t) = m(t) + Σ xᵢ(t),  dxᵢ = −aᵢ xᵢ dt + dWᵢ,  x(0) = 0.

Each prices a zero-coupon bond as  P(t, t + τ) = A(t, τ) exp(−Σ Bᵢ(τ) xᵢ(t)).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from debtplan.inputs.market.curves import Curve, Floats


def loading(a: Floats, years: Floats) -> np.ndarray:
    """B(τ) = (1 − exp(−aτ)) / a, which tends to τ as a → 0."""
    z = np.maximum(a * np.asarray(years, dtype=float), 1e-300)
    return years * (-np.expm1(-z) / z)


def variance(a: float, sigma: float, years: Floats) -> np.ndarray:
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

    def gained(self, years: Floats) -> np.ndarray:
        """The covariance that x gains over `years`, on (..., factor, factor)."""
        spans = np.asarray(years, dtype=float)[..., None, None]
        return self.covariance * loading(np.add.outer(self.speeds, self.speeds), spans)


class _OneFactor:
    a: float
    sigma: float

    @property
    def factors(self) -> Factors:
        return Factors(np.array([self.a]), np.array([[self.sigma**2]]))

    @property
    def later_factors(self) -> Factors:
        """How shocks after the plan's year play out."""
        return self.factors


@dataclass(frozen=True)
class Vasicek(_OneFactor):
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

    def mean_rate(self, time: Floats) -> np.ndarray:
        return self.b + (self.short_rate - self.b) * np.exp(-self.a * time)

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """ln P(t, t + τ) where x(t) = 0."""
        first, second = loading_integrals(self.a, years)
        drift = self.a * self.b - self.risk_price * self.sigma
        log_a = self.sigma**2 / 2 * second - drift * first
        return log_a - loading(self.a, years) * self.mean_rate(time)


@dataclass(frozen=True)
class HullWhite(_OneFactor):
    """Vasicek's dynamics, shifted to reprice today's curve exactly."""

    a: float
    sigma: float
    curve: Curve

    @property
    def parameters(self) -> dict[str, float]:
        return {"a": self.a, "sigma": self.sigma}

    def mean_rate(self, time: Floats) -> np.ndarray:
        return self.curve.forward(time) + self._convexity(time)

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """ln P(t, t + τ) where x(t) = 0."""
        forward = self.curve.log_discount(time + years) - self.curve.log_discount(time)
        b = loading(self.a, years)
        return forward - b * self._convexity(time) - b**2 * variance(self.a, self.sigma, time) / 2

    def _convexity(self, time: Floats) -> np.ndarray:
        return (self.sigma * loading(self.a, time)) ** 2 / 2


SHAPES = ("level", "slope", "curvature")
SHAPE_TENORS = np.array([2.0, 10.0, 20.0])
SHAPE_WEIGHTS = np.array([[0, 1, 0], [-1, 1, 0], [-1, 2, -1]])  # of the yields at those tenors
SPEEDS = np.array([0.02, 0.15, 0.7])
# A year of yields says nothing about decades. Markets price as if shocks to the short rate lasted
# for good, which would put it anywhere; beyond the plan's year they fade this much faster.
_FADING = 0.08
TO_SHAPES = SHAPE_WEIGHTS @ (loading(SPEEDS[:, None], SHAPE_TENORS) / SHAPE_TENORS).T
_PAIRS = tuple(combinations(range(3), 2))


@dataclass(frozen=True)
class ThreeFactor:
    """Three correlated factors of fixed speeds, shifted to reprice today's curve exactly."""

    factors: Factors
    curve: Curve

    @classmethod
    def of(cls, parameters: Mapping[str, float], curve: Curve) -> "ThreeFactor":
        sigmas, correlation = [parameters[f"sigma_{name}"] for name in SHAPES], np.eye(3)
        for i, j in _PAIRS:
            correlation[i, j] = correlation[j, i] = parameters[f"rho_{SHAPES[i]}_{SHAPES[j]}"]
        back = np.linalg.inv(TO_SHAPES)
        return cls(Factors(SPEEDS, back @ (correlation * np.outer(sigmas, sigmas)) @ back.T), curve)

    @property
    def parameters(self) -> dict[str, float]:
        """The yearly deviations of level, slope and curvature, and their correlations."""
        covariance = TO_SHAPES @ self.factors.covariance @ TO_SHAPES.T
        sigmas = np.sqrt(np.diag(covariance).clip(min=0))
        rho = covariance / np.maximum(np.outer(sigmas, sigmas), 1e-300)
        return {f"sigma_{name}": float(s) for name, s in zip(SHAPES, sigmas, strict=True)} | {
            f"rho_{SHAPES[i]}_{SHAPES[j]}": float(rho[i, j]) for i, j in _PAIRS
        }

    @property
    def later_factors(self) -> Factors:
        return Factors(SPEEDS + _FADING, self.factors.covariance)

    def mean_rate(self, time: Floats) -> np.ndarray:
        b = self.factors.loadings(np.asarray(time))
        convexity = np.einsum("i...,ij,j...->...", b, self.factors.covariance, b) / 2
        return self.curve.forward(time) + convexity

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """ln P(t, t + τ) where x(t) = 0."""
        forward = self.curve.log_discount(time + years) - self.curve.log_discount(time)
        b, gained = self.factors.loadings(np.asarray(years)), self.factors.gained(time)
        alone = self.factors.covariance * loading(SPEEDS, time)[:, None]
        drift = ((alone - gained) / SPEEDS).sum(axis=1)
        spread = np.einsum("i...,ij,j...->...", b, gained, b)
        return forward - np.einsum("i,i...->...", drift, b) - spread / 2


RateModel = Vasicek | HullWhite | ThreeFactor

"""The formulae that all Gaussian short-rate models share.

The short rate is its mean plus the sum of some factors, each an Ornstein–Uhlenbeck process:

    r(t) = m(t) + Σ xᵢ(t),      dxᵢ = −aᵢ xᵢ dt + dWᵢ,      x(0) = 0.

Such a model is affine. At time t, a zero-coupon bond with τ years to run has the price

    P(t, t + τ) = A(t, τ) exp(−Σ Bᵢ(τ) xᵢ(t)),      Bᵢ(τ) = (1 − exp(−aᵢτ)) / aᵢ,

and over t years the factors' covariance grows to

    Vᵢⱼ(t) = Cᵢⱼ (1 − exp(−(aᵢ + aⱼ) t)) / (aᵢ + aⱼ).

    t        years from the review
    m(t)     the expected short rate, which each model supplies
    aᵢ       factor i's speed of mean reversion
    Cᵢⱼ      the covariance of the shocks dWᵢ and dWⱼ, per year. For one factor it is σ².
    A(t, τ)  the bond's price when every factor is zero, which each model supplies
    Bᵢ(τ)    the factor loading. A move Δxᵢ changes the τ-year zero rate by Δxᵢ Bᵢ(τ) / τ.
"""

from dataclasses import dataclass

import numpy as np

from debtplan.inputs.market.curves import Floats

# A floor on aτ, which avoids 0 / 0 and leaves B(τ) at its limit, τ.
_MIN_DECAY = 1e-300
# Below this aτ, the closed forms of the integrals of B lose digits to cancellation.
_SERIES_THRESHOLD = 0.02
# The Taylor series in aτ, highest power first, of ∫B / τ² and of ∫B² / τ³.
_INTEGRAL_SERIES = (-1 / 5040, 1 / 720, -1 / 120, 1 / 24, -1 / 6, 1 / 2)
_SQUARE_INTEGRAL_SERIES = (-1 / 320, 31 / 2520, -1 / 24, 7 / 60, -1 / 4, 1 / 3)


def loading(a: Floats, years: Floats) -> np.ndarray:
    """Return the factor loading B(τ) = (1 − exp(−aτ)) / a, for τ = `years`.

    It is a zero-coupon bond's duration with respect to a factor that reverts at speed `a`. It
    stays accurate as a → 0, where it tends to τ. The two arguments broadcast together.

    Examples
    --------
    >>> loading(np.array([0.0, 0.1]), 10.0).round(3).tolist()
    [10.0, 6.321]
    """
    decay = np.maximum(a * np.asarray(years, dtype=float), _MIN_DECAY)
    return years * (-np.expm1(-decay) / decay)


def factor_variance(a: float, sigma: float, years: Floats) -> np.ndarray:
    """Return a factor's variance after t = `years`: V(t) = σ² (1 − exp(−2at)) / 2a (4.3)."""
    return sigma**2 * loading(2 * a, years)


def loading_integrals(a: float, years: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return the integrals of B and of B² from 0 to τ = `years`.

    They give the drift term and the convexity term of Vasicek's bond price:

        ∫B = (τ − B(τ)) / a,      ∫B² = (τ − 2 B(τ) + (1 − exp(−2aτ)) / 2a) / a².

    For small aτ the terms of these closed forms nearly cancel, so Taylor series replace them.
    """
    tau = np.asarray(years, dtype=float)
    decay = a * tau
    is_small = decay < _SERIES_THRESHOLD

    # np.where evaluates both branches, so the closed forms get a harmless value where not used.
    safe_decay = np.where(is_small, 1.0, decay)
    mean_decay = -np.expm1(-safe_decay) / safe_decay  # B(τ) / τ
    mean_squared_decay = -np.expm1(-2 * safe_decay) / (2 * safe_decay)
    closed_form = (1 - mean_decay) / safe_decay
    square_closed_form = (1 - 2 * mean_decay + mean_squared_decay) / safe_decay**2

    series = np.polyval(_INTEGRAL_SERIES, decay)
    square_series = np.polyval(_SQUARE_INTEGRAL_SERIES, decay)
    integral = tau**2 * np.where(is_small, series, closed_form)
    square_integral = tau**3 * np.where(is_small, square_series, square_closed_form)
    return integral, square_integral


@dataclass(frozen=True, eq=False)
class Factors:
    """The dynamics of a set of correlated, mean-reverting Gaussian factors.

    Attributes
    ----------
    speeds
        The speeds of mean reversion aᵢ, per year, on (factor).
    covariance
        The covariance Cᵢⱼ of the shocks, per year, on (factor, factor).
    """

    speeds: np.ndarray
    covariance: np.ndarray

    def loadings(self, years: np.ndarray) -> np.ndarray:
        """Return each factor's loading Bᵢ(τ) for τ = `years`, on (factor, *years.shape)."""
        new_axes = (1,) * np.ndim(years)
        return loading(self.speeds.reshape(-1, *new_axes), years)

    def covariance_over(self, years: Floats) -> np.ndarray:
        """Return V(t), the factors' covariance t = `years` after a time when they were known.

        The result is on (*years.shape, factor, factor).
        """
        spans = np.asarray(years, dtype=float)[..., None, None]
        summed_speeds = np.add.outer(self.speeds, self.speeds)
        return self.covariance * loading(summed_speeds, spans)

"""Fitting Vasicek's model by Kalman filter and maximum likelihood (4.8–4.17).

    yields(t) = θ ∫B/τ − σ² ∫B²/(2τ) + (b + x(t)) B/τ + σ_y e(t),      θ = ab − λσ

The state is one number, so the filter needs no matrices. The yields are linear in θ and b, so one
pass gives the likelihood for all their values, and the search is over a, σ and σ_y alone.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from debtplan.rates.gaussian import loading, loading_integrals

_BOUNDS = {"a": (1e-3, 5.0), "sigma": (1e-5, 0.5), "sigma_y": (1e-6, 0.1)}
_STARTING_POINTS = ((0.03, 0.01, 0.002), (0.2, 0.02, 0.001), (1.0, 0.02, 0.002))


class VasicekEstimate(NamedTuple):
    """Vasicek's parameters, and the short rate on the window's last day."""

    a: float
    b: float
    sigma: float
    risk_price: float
    sigma_y: float
    short_rate: float


@dataclass(frozen=True)
class FilterPass:
    """One pass of the filter. With w = (1, −θ, −b), the likelihood is constant − w′ form w / 2."""

    constant: float
    quadratic_form: np.ndarray
    final_state: np.ndarray  # times w, the last estimate of x

    def log_likelihood(self, weights: np.ndarray) -> float:
        return float(self.constant - weights @ self.quadratic_form @ weights / 2)

    def solve_weights(self) -> np.ndarray:
        best = np.linalg.lstsq(
            self.quadratic_form[1:, 1:], self.quadratic_form[1:, 0], rcond=1e-13
        )[0]
        return np.r_[1.0, -best]


class VasicekKalmanFilter:
    """A window of yields (day, tenor), with NaN for gaps, and the years between its rows."""

    def __init__(self, yields: np.ndarray, tenors: np.ndarray, steps: np.ndarray) -> None:
        self.observed = (~np.isnan(yields)).astype(float)
        self.yields = np.nan_to_num(yields)
        self.tenors = tenors
        self.steps = np.r_[np.inf, steps]  # an endless first step: the stationary distribution

    def run(self, a: float, sigma: float, sigma_y: float) -> FilterPass:
        first, second = loading_integrals(a, self.tenors)
        slope = loading(a, self.tenors) / self.tenors
        by_tenor = np.array([sigma**2 / 2 * second / self.tenors, first / self.tenors, slope])
        series = by_tenor[:, None] * self.observed
        series[0] += self.yields
        signals = series @ slope / sigma_y**2
        precisions = signals[2]
        decays = np.exp(-a * self.steps)
        shocks = sigma**2 / (2 * a) * -np.expm1(-2 * a * self.steps)

        history: list[float] = []
        spread = x0 = x1 = x2 = 0.0
        days = zip(decays.tolist(), shocks.tolist(), *signals.tolist(), strict=True)
        for decay, shock, s0, s1, precision in days:
            prior = decay * decay * spread + shock
            spread = prior / (1 + prior * precision)
            x0, x1, x2 = decay * x0, decay * x1, decay * x2
            history += prior, spread, x0, x1, x2
            x0 += spread * (s0 - precision * x0)
            x1 += spread * (s1 - precision * x1)
            x2 += spread * (precision - precision * x2)

        table = np.array(history).reshape(-1, 5).T
        priors, spreads, predicted = table[0], table[1], table[2:]
        errors = (series - predicted[:, :, None] * series[2]).reshape(3, -1) / sigma_y
        surprises = signals - precisions * predicted
        log_determinants = self.observed.sum() * math.log(2 * math.pi * sigma_y**2)
        log_determinants += np.log1p(priors * precisions).sum()
        form = errors @ errors.T - (surprises * spreads) @ surprises.T
        return FilterPass(-log_determinants / 2, form, np.array([x0, x1, x2]))

    def log_likelihood(self, model: VasicekEstimate) -> float:
        drift = model.a * model.b - model.risk_price * model.sigma
        filtered = self.run(model.a, model.sigma, model.sigma_y)
        return filtered.log_likelihood(np.array([1.0, -drift, -model.b]))

    def fit(self) -> tuple[VasicekEstimate, float, list[str]]:
        """The likeliest model from several starts, its log-likelihood, and any diagnostics."""
        from scipy.optimize import OptimizeResult, minimize

        def misfit(logs: np.ndarray) -> float:
            filtered = self.run(*np.exp(logs).tolist())
            return -filtered.log_likelihood(filtered.solve_weights()) / self.observed.sum()

        bounds = np.log(list(_BOUNDS.values()))

        def search(start: np.ndarray, tolerance: float) -> OptimizeResult:
            tuning = {"ftol": tolerance, "gtol": 1e-6, "eps": 1e-7}
            return minimize(misfit, start, method="L-BFGS-B", bounds=bounds, options=tuning)

        rough = min(
            (search(np.log(start), 1e-5) for start in _STARTING_POINTS), key=lambda found: found.fun
        )
        best = search(rough.x, 1e-11)
        a, sigma, sigma_y = np.exp(best.x).tolist()
        filtered = self.run(a, sigma, sigma_y)
        weights = filtered.solve_weights()
        drift, b = (-weights[1:]).tolist()
        model = VasicekEstimate(
            a, b, sigma, (a * b - drift) / sigma, sigma_y, b + float(filtered.final_state @ weights)
        )
        notes = [
            f"The fitted {name} is on its bound, {value:g}: the model suits these yields poorly."
            for name, value, limits in zip(_BOUNDS, (a, sigma, sigma_y), bounds, strict=True)
            if np.abs(limits - math.log(value)).min() < 1e-3
        ]
        if len(self.tenors) < 3:
            notes.append("With fewer than three tenors, a, σ and λ are poorly identified.")
        error = math.sqrt(abs(np.linalg.pinv(filtered.quadratic_form[1:, 1:])[1, 1]))
        if error > 0.01:
            notes.append(f"b and λ are poorly identified: b has a standard error of {error:.1%}.")
        return model, filtered.log_likelihood(weights), notes

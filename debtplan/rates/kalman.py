"""Fitting Vasicek's model by Kalman filter and maximum likelihood (4.8–4.17).

The hidden state is x = r − b, the short rate less its long-run mean. On row k of the history:

    transition    xₖ    = φₖ xₖ₋₁ + N(0, Qₖ),      φₖ = exp(−a Δtₖ),      Qₖ = σ² (1 − φₖ²) / 2a,
    measurement   yₖ(τ) = θ ∫B/τ − σ² ∫B²/2τ + (b + xₖ) h(τ) + N(0, σ_y²),      h(τ) = B(τ)/τ.

    yₖ(τ)        the observed τ-year zero rate. Missing ones are skipped.
    Δtₖ          the years since the row before
    σ_y          the standard deviation of the measurement error, the same for every tenor
    a, b, σ, θ   as in `vasicek.py`, where θ = ab − λσ
    B(τ)         the factor loading of `gaussian.py`. Its integrals run from 0 to τ.

Two things make the fit quick.

The state is a scalar and the errors are independent, so the filter inverts no matrix. With P⁻ and P
the state's variance before and after a row is seen, and v the row's innovations (the observations
less their prediction):

    P⁻ = φ² P + Q,      P = P⁻ / (1 + P⁻ q),      q = h′h / σ_y²,      u = h′v / σ_y².

The estimate of x moves by P u, and a row of n yields adds to the log-likelihood

    −(n ln(2π σ_y²) + ln(1 + P⁻ q) + v′v / σ_y² − P u²) / 2.

And θ and b can be concentrated out. The measurement equation rearranges to

    w · (y + σ² ∫B²/2τ,  ∫B/τ,  h) = x h + error,      with the weights w = (1, −θ, −b).

The filter is linear, so it is run on those three series side by side. One pass then gives the
log-likelihood as a quadratic in w, whose maximum is found by least squares. The numerical search is
over a, σ and σ_y alone.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from debtplan.rates.gaussian import loading, loading_integrals

# The bounds of the search, which is over the logarithms of these parameters.
_BOUNDS = {"a": (1e-3, 5.0), "sigma": (1e-5, 0.5), "sigma_y": (1e-6, 0.1)}
# Values of (a, σ, σ_y) to start from. There are several, in case of local maxima.
_STARTING_POINTS = ((0.03, 0.01, 0.002), (0.2, 0.02, 0.001), (1.0, 0.02, 0.002))
# L-BFGS-B's relative tolerance on the objective: from each start, then to polish the best result.
_ROUGH_TOLERANCE = 1e-5
_FINAL_TOLERANCE = 1e-11
_GRADIENT_TOLERANCE = 1e-6
_DIFFERENCE_STEP = 1e-7  # for the numerical gradient
# In solving for θ and b, singular values below this share of the largest count as zero.
_SINGULAR_VALUE_CUTOFF = 1e-13

# A fit gets a diagnostic if the log of a parameter is this near to a bound,
_BOUND_TOLERANCE = 1e-3
# or if it has fewer tenors than this,
_MIN_TENORS = 3
# or if the standard error of b is above this.
_MAX_MEAN_STANDARD_ERROR = 0.01


class VasicekEstimate(NamedTuple):
    """Vasicek's parameters, and the short rate on the window's last day. See `Vasicek`."""

    a: float
    b: float
    sigma: float
    risk_price: float
    sigma_y: float
    short_rate: float


class KalmanFit(NamedTuple):
    """The maximum-likelihood estimate, its log-likelihood, and any diagnostics of the fit."""

    estimate: VasicekEstimate
    log_likelihood: float
    notes: list[str]


@dataclass(frozen=True)
class FilterPass:
    """The result of one pass of the filter, as a function of the weights w = (1, −θ, −b).

    Attributes
    ----------
    constant
        The part of the log-likelihood that does not depend on w.
    quadratic_form
        The matrix M, on (series, series), such that the log-likelihood is constant − w′ M w / 2.
    final_state
        The last filtered state of each series. Its product with w estimates x on the last row.
    """

    constant: float
    quadratic_form: np.ndarray
    final_state: np.ndarray

    def log_likelihood(self, weights: np.ndarray) -> float:
        """Return the log-likelihood at the weights w = (1, −θ, −b)."""
        return float(self.constant - weights @ self.quadratic_form @ weights / 2)

    def solve_weights(self) -> np.ndarray:
        """Return the weights w = (1, −θ, −b) that maximise the likelihood."""
        normal_matrix = self.quadratic_form[1:, 1:]
        right_side = self.quadratic_form[1:, 0]
        theta_and_b = np.linalg.lstsq(normal_matrix, right_side, rcond=_SINGULAR_VALUE_CUTOFF)[0]
        return np.r_[1.0, -theta_and_b]

    def mean_standard_error(self) -> float:
        """Return the standard error of the long-run mean b, with a, σ and σ_y taken as known."""
        covariance_of_theta_and_b = np.linalg.pinv(self.quadratic_form[1:, 1:])
        return math.sqrt(abs(covariance_of_theta_and_b[1, 1]))


class VasicekKalmanFilter:
    """The Kalman filter for Vasicek's model, on one window of yields.

    Parameters
    ----------
    yields
        Zero rates on (row, tenor), with NaN for gaps.
    tenors
        The tenors in years, on (tenor).
    steps
        The years from each row to the next.
    """

    def __init__(self, yields: np.ndarray, tenors: np.ndarray, steps: np.ndarray) -> None:
        self.observed = (~np.isnan(yields)).astype(float)  # 1 for a yield, and 0 for a gap
        self.yields = np.nan_to_num(yields)
        self.tenors = tenors
        # An infinite first step starts the filter from the stationary distribution.
        self.steps = np.r_[np.inf, steps]

    def run(self, a: float, sigma: float, sigma_y: float) -> FilterPass:
        """Filter the window once, which gives the likelihood for every θ and b."""
        integral, square_integral = loading_integrals(a, self.tenors)
        convexity = sigma**2 / 2 * square_integral / self.tenors
        yield_loading = loading(a, self.tenors) / self.tenors  # h

        # The three series of the module's docstring, on (series, row, tenor), and zero in gaps.
        by_tenor = np.array([convexity, integral / self.tenors, yield_loading])
        series = by_tenor[:, None] * self.observed
        series[0] += self.yields
        observed_loading = series[2]

        # All that the recursion needs of a series s is h′s / σ_y². For s = h, that is q.
        signals = series @ yield_loading / sigma_y**2  # (series, row)
        precisions = signals[2]
        decays = np.exp(-a * self.steps)
        shock_variances = sigma**2 / (2 * a) * -np.expm1(-2 * a * self.steps)
        filtered = _run_recursion(decays, shock_variances, signals)

        # v / σ_y on (series, row × tenor), and u on (series, row).
        predictions = filtered.predicted_states[:, :, None] * observed_loading
        innovations = (series - predictions).reshape(3, -1) / sigma_y
        scores = signals - precisions * filtered.predicted_states
        explained_by_state = (scores * filtered.posterior_variances) @ scores.T
        quadratic_form = innovations @ innovations.T - explained_by_state

        log_determinants = self.observed.sum() * math.log(2 * math.pi * sigma_y**2)
        log_determinants += np.log1p(filtered.prior_variances * precisions).sum()
        return FilterPass(-log_determinants / 2, quadratic_form, filtered.final_state)

    def log_likelihood(self, model: VasicekEstimate) -> float:
        """Return the log-likelihood of the window under these parameters."""
        theta = model.a * model.b - model.risk_price * model.sigma
        filter_pass = self.run(model.a, model.sigma, model.sigma_y)
        return filter_pass.log_likelihood(np.array([1.0, -theta, -model.b]))

    def fit(self) -> KalmanFit:
        """Estimate all the parameters by maximum likelihood, and filter the last short rate."""
        a, sigma, sigma_y = self._maximise_likelihood()
        filter_pass = self.run(a, sigma, sigma_y)
        weights = filter_pass.solve_weights()
        theta, b = (-weights[1:]).tolist()
        estimate = VasicekEstimate(
            a=a,
            b=b,
            sigma=sigma,
            risk_price=(a * b - theta) / sigma,
            sigma_y=sigma_y,
            short_rate=b + float(filter_pass.final_state @ weights),
        )
        notes = self._diagnose_estimate(estimate, filter_pass)
        return KalmanFit(estimate, filter_pass.log_likelihood(weights), notes)

    def _maximise_likelihood(self) -> list[float]:
        """Return the a, σ and σ_y that maximise the likelihood, with θ and b concentrated out.

        A rough search is made from each starting point, and the best result is then polished.
        """
        # SciPy is slow to import, and the other models do not need it.
        from scipy.optimize import OptimizeResult, minimize

        log_bounds = np.log(list(_BOUNDS.values()))

        def compute_loss(log_parameters: np.ndarray) -> float:
            """Return the negative log-likelihood for each observed yield."""
            filter_pass = self.run(*np.exp(log_parameters).tolist())
            return -filter_pass.log_likelihood(filter_pass.solve_weights()) / self.observed.sum()

        def search(start: np.ndarray, tolerance: float) -> OptimizeResult:
            options = {"ftol": tolerance, "gtol": _GRADIENT_TOLERANCE, "eps": _DIFFERENCE_STEP}
            return minimize(
                compute_loss, start, method="L-BFGS-B", bounds=log_bounds, options=options
            )

        rough_results = [search(np.log(start), _ROUGH_TOLERANCE) for start in _STARTING_POINTS]
        best_rough = min(rough_results, key=lambda result: result.fun)
        polished = search(best_rough.x, _FINAL_TOLERANCE)
        return np.exp(polished.x).tolist()

    def _diagnose_estimate(self, estimate: VasicekEstimate, filter_pass: FilterPass) -> list[str]:
        """Return notes on any parameter that is on a bound, or that is poorly identified."""
        notes = []
        for name, bounds in _BOUNDS.items():
            value = getattr(estimate, name)
            if np.abs(np.log(bounds) - math.log(value)).min() < _BOUND_TOLERANCE:
                notes.append(
                    f"The fitted {name} is on its bound, {value:g}: the model suits these yields "
                    "poorly."
                )
        if len(self.tenors) < _MIN_TENORS:
            notes.append("With fewer than three tenors, a, σ and λ are poorly identified.")
        error = filter_pass.mean_standard_error()
        if error > _MAX_MEAN_STANDARD_ERROR:
            notes.append(f"b and λ are poorly identified: b has a standard error of {error:.1%}.")
        return notes


class _Recursion(NamedTuple):
    """What the filter's recursion records of the state."""

    prior_variances: np.ndarray  # P⁻, on (row)
    posterior_variances: np.ndarray  # P, on (row)
    predicted_states: np.ndarray  # on (series, row), before the row is seen
    final_state: np.ndarray  # on (series), after the last row is seen


def _run_recursion(
    decays: np.ndarray, shock_variances: np.ndarray, signals: np.ndarray
) -> _Recursion:
    """Run the Kalman filter's predict and update steps down the rows, for the three series.

    The loop is in plain floats, which are quicker than numpy for so few numbers.

    Parameters
    ----------
    decays, shock_variances
        φ and Q, on (row).
    signals
        h′s / σ_y² for each series s, on (series, row). The last series is h, so its signal is the
        precision q.
    """
    records: list[float] = []
    variance = 0.0
    # A state for each series, named after what its weight multiplies: the yields, θ or b.
    yield_state = theta_state = b_state = 0.0
    rows = zip(decays.tolist(), shock_variances.tolist(), *signals.tolist(), strict=True)
    for decay, shock_variance, yield_signal, theta_signal, precision in rows:
        # Predict.
        prior_variance = decay * decay * variance + shock_variance
        yield_state *= decay
        theta_state *= decay
        b_state *= decay

        # Update, having first recorded the prediction.
        variance = prior_variance / (1 + prior_variance * precision)
        records += (prior_variance, variance, yield_state, theta_state, b_state)
        yield_state += variance * (yield_signal - precision * yield_state)
        theta_state += variance * (theta_signal - precision * theta_state)
        b_state += variance * (precision - precision * b_state)

    columns = np.array(records).reshape(-1, 5).T  # five numbers were recorded for each row
    return _Recursion(
        prior_variances=columns[0],
        posterior_variances=columns[1],
        predicted_states=columns[2:],
        final_state=np.array([yield_state, theta_state, b_state]),
    )

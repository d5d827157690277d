"""Fitting a rate model to the yields before a date."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.curves import Curve, latest, spacing_days
from debtplan.inputs.market.tenors import tenor_label
from debtplan.inputs.tables.dates import add_months, iso
from debtplan.scenarios import factor_fit
from debtplan.scenarios.kalman import Filter
from debtplan.scenarios.rates import HullWhite, RateModel, ThreeFactor, loading

_FEWEST_ROWS = 8
_FASTEST_REVERSION = 5.0


@dataclass(frozen=True, repr=False)
class Calibration:
    """A fitted rate model, with the yields that it was fitted to and any doubts about it."""

    rates: str
    date: np.datetime64
    model: RateModel
    log_likelihood: float
    window: xr.DataArray
    notes: tuple[str, ...]
    real: dict[str, float] = field(default_factory=dict)  # of real rates and the index

    @property
    def parameters(self) -> dict[str, float]:
        return self.model.parameters | self.real

    def __repr__(self) -> str:
        values = ", ".join(f"{name} {value:.4g}" for name, value in self.parameters.items())
        return "\n".join([f"<{self.rates} at {self.date}: {values}>", *self.notes])

    @property
    def days(self) -> int:
        return self.window.sizes["date"]


def fit(zeros: xr.DataArray, date: np.datetime64, rates: str) -> Calibration:
    """Fit to the zero rates of the year before `date`, or five for three factors; none later."""
    latest(zeros, date - 1, f"a review on {date}")
    first, end = np.searchsorted(zeros.date.values, [add_months(date, -12), date])
    window = zeros.isel(date=slice(first, end)).dropna("tenor", how="all")
    dates = window.date.values
    if len(dates) < _FEWEST_ROWS:
        raise InputError(
            f"{zeros.attrs.get('source', 'The yields')}: has {len(dates)} rows in the year before "
            f"{date}, and a fit needs {_FEWEST_ROWS}. Add history, or choose a later --date."
        )
    steps, tenors = row_steps(dates), window.tenor.values
    model: RateModel
    history = window
    if rates == "three-factor":
        first = np.searchsorted(zeros.date.values, add_months(date, -12 * factor_fit.YEARS))
        history = zeros.isel(date=slice(first, end)).dropna("tenor", how="all")
        model = ThreeFactor(factor_fit.fit_factors(history), Curve.of(window[-1]))
        log_likelihood, notes = factor_fit.log_likelihood(model.factors, history), list[str]()
        if tenors[0] > 3 or tenors[-1] < 10:
            notes.append(
                f"The tenors run from {tenor_label(tenors[0])} to {tenor_label(tenors[-1])}, so "
                "slope and curvature are poorly identified. Give 2Y to 20Y."
            )
    elif rates == "vasicek":
        model, log_likelihood, notes = Filter(window.values, tenors, steps).fit()
    else:
        a, sigma, log_likelihood, notes = fit_changes(window.values, tenors, steps)
        model = HullWhite(a, sigma, Curve.of(window[-1]))
    if steps.sum() < 0.85:
        notes.append(f"The fit has less than a year of yields: they begin on {iso(dates[0])}.")
    gaps = np.isnan(window.values)
    if absent := [tenor_label(t) for t in tenors[gaps[-1] & (gaps.mean(axis=0) < 0.5)]]:
        notes.append(f"The curve of {iso(dates[-1])} lacks {', '.join(absent)}: forwards are flat.")
    return Calibration(rates, date, model, log_likelihood, history, tuple(notes))


def likelihood_of(model: RateModel, window: xr.DataArray) -> float:
    """What `fit` would report, had it found `model` on these yields."""
    if isinstance(model, ThreeFactor):
        return factor_fit.log_likelihood(model.factors, window)
    rows = window.values, window.tenor.values, row_steps(window.date.values)
    if isinstance(model, HullWhite):
        return fit_changes(*rows)[2]
    return Filter(*rows).log_likelihood(model)


def row_steps(dates: np.ndarray) -> np.ndarray:
    """Years from each row to the next: 1/252 daily, 1/52 weekly, 1/12 monthly, more over a hole."""
    days = np.diff(dates) / np.timedelta64(1, "D")
    usual = spacing_days(dates)
    if usual < 4:
        return np.where(days < 7, 1, np.round(days * 252 / 365.25)) / 252
    period = 7.0 if usual < 25 else 365.25 / 12
    return np.maximum(np.round(days / period), 1) / (52 if usual < 25 else 12)


def fit_changes(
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
        shapes = (loading(a[:, None], tenors) / tenors) ** 2
        variances = np.maximum((squares / shapes).sum(axis=1) / counts.sum(), 1e-30)
        return variances, -(counts * (np.log(2 * np.pi * variances[:, None] * shapes) + 1)).sum(
            1
        ) / 2

    low, high = 0.0, _FASTEST_REVERSION if len(tenors) > 1 and squares.any() else 0.0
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
    elif a == _FASTEST_REVERSION:
        notes.append(f"The fitted a is on its bound, {a:g}: the model suits these yields poorly.")
    log_likelihood = likelihoods[best] - np.nansum(np.log(elapsed[:, used])) / 2
    return a, float(np.sqrt(variances[best])), float(log_likelihood), notes

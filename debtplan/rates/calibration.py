"""Fitting a case's market, and restoring the one that made a scenario set."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.market.curves import Curve, to_zero_rates
from debtplan.inputs.tables.dates import DateLike, as_day
from debtplan.names import RateModelName
from debtplan.problem.problem import Problem
from debtplan.rates.inflation import Inflation
from debtplan.rates.inflation_fit import fit_inflation
from debtplan.rates.market import Market
from debtplan.rates.model import Fit, RateModel
from debtplan.rates.registry import RATE_MODELS, fit_rate_model


@dataclass(frozen=True, repr=False)
class Calibration:
    """A fitted rate model, with the yields that it was fitted to and any diagnostics."""

    rates: RateModelName
    date: np.datetime64
    model: RateModel
    log_likelihood: float
    window: xr.DataArray
    notes: tuple[str, ...]
    real: dict[str, float] = field(default_factory=dict)  # of real rates and the index

    @property
    def parameters(self) -> dict[str, float]:
        return self.model.parameters | self.real

    @property
    def days(self) -> int:
        return self.window.sizes["date"]

    def __repr__(self) -> str:
        values = ", ".join(f"{name} {value:.4g}" for name, value in self.parameters.items())
        return "\n".join([f"<{self.rates} at {self.date}: {values}>", *self.notes])


def calibrate(
    source: Case | xr.DataArray, date: DateLike | None = None, rates: str | None = None
) -> Calibration:
    """Fit a rate model to the yields before a date, and for linked bonds, inflation too.

    Parameters
    ----------
    source
        A case, or yields from `read_yields`.
    date
        The day of the review. By default it is the start of the case's year, or the day after the
        last yield.
    rates
        The name of the model. By default it is the case's, or `hull-white`.

    Returns
    -------
    Calibration
        The fit, with its `parameters`, `log_likelihood`, `days` and `notes`.

    Examples
    --------
    >>> import debtplan as dp
    >>> list(dp.calibrate(dp.load_case("example")).parameters)
    ['a', 'sigma']
    """
    if isinstance(source, Case):
        zeros, day, options = source.yields, source.start, source.options
    else:
        zeros, options = to_zero_rates(source), Options()
        day = as_day(zeros.date.values[-1]) + 1
    day = day if date is None else as_day(date)
    options = options.but(rates=rates)
    fit = fit_rate_model(zeros, day, options.rates)

    market, notes = Market(fit.model), fit.notes
    if isinstance(source, Case) and fit.model.reprices_curve:
        market, notes = _fit_other_factors(source, fit, day, options)
    real = {
        key: value for key, value in market.parameters.items() if key not in fit.model.parameters
    }
    return Calibration(
        options.rates, day, fit.model, fit.log_likelihood, fit.window, tuple(notes), real
    )


def fit_market(case: Case, date: np.datetime64, options: Options) -> tuple[Market, Fit]:
    """Fit every risk factor of a case. Also return the nominal fit, with the notes of both."""
    fit = fit_rate_model(case.yields, date, options.rates)
    market, notes = _fit_other_factors(case, fit, date, options)
    return market, fit._replace(notes=notes)


def _fit_other_factors(
    case: Case, fit: Fit, date: np.datetime64, options: Options
) -> tuple[Market, list[str]]:
    if case.linking is None:
        return Market(fit.model), fit.notes
    if not fit.model.reprices_curve:  # break-even inflation would hold the error of the fit
        suitable = " or ".join(name for name, each in RATE_MODELS.items() if each.reprices_curve)
        raise InputError(f"Index-linked bonds need --rates {suitable}, not {options.rates}.")
    market, notes = fit_inflation(case, fit.model, date, options.inflation_premium_bp or 0)
    return market, [*fit.notes, *notes]


def restore_market(problem: Problem) -> Market:
    """Return the market that made a scenario set."""
    values = dict(zip(problem.parameter.values, problem.parameters.values.tolist(), strict=True))
    curve = Curve.of(problem.yields.isel(yield_date=-1))
    nominal = RATE_MODELS[problem.options.rates].restore(values, curve)
    if "real_curve" in problem:
        return Inflation.restore(problem, nominal, values)
    return Market(nominal)

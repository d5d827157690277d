"""Calibration: fitting a case's market to its history, and restoring it from a scenario set.

`calibrate` is for users who want to see a fit. `fit_market` makes the same fit for a new scenario
set, and `restore_market` rebuilds it from what that set stores, without the case.
"""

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
    """A fitted rate model, with the yields that it was fitted to and any diagnostics.

    `calibrate` returns one. Printing it shows the parameters, and then the notes.

    Attributes
    ----------
    rates
        The name of the model: `hull-white`, `vasicek` or `three-factor`.
    date
        The day of the review. Only data from before it was used.
    model
        The fitted model of nominal rates.
    log_likelihood
        The log-likelihood of the nominal fit. Each model's is of different data, so it cannot be
        used to choose between models.
    window
        The continuously compounded zero rates that the model was fitted to, on (date, tenor).
    notes
        Diagnostics of the fit, such as a parameter that is on its bound or poorly identified.
    real
        The parameters of real rates and of the price index. It is empty if they were not fitted.

    Examples
    --------
    >>> import debtplan as dp
    >>> calibration = dp.calibrate(dp.load_case("example"))
    >>> calibration
    <hull-white at 2030-04-01: a 0.01295, sigma 0.006288>
    >>> calibration.window.dims
    ('date', 'tenor')
    >>> calibration.notes
    ()
    """

    rates: RateModelName
    date: np.datetime64
    model: RateModel
    log_likelihood: float
    window: xr.DataArray
    notes: tuple[str, ...]
    real: dict[str, float] = field(default_factory=dict)

    @property
    def parameters(self) -> dict[str, float]:
        """The fitted parameters, by name. Rates and volatilities are annual, and are decimals.

        - `hull-white` has the speed of mean reversion `a` and the short rate's volatility `sigma`.
        - `vasicek` has those two, the long-run mean `b`, the market price of risk `lambda`, the
          standard deviation of the yields' measurement error `sigma_y`, and the short rate `r`.
        - `three-factor` has the volatilities `sigma_level`, `sigma_slope` and `sigma_curvature`,
          and the correlations `rho_level_slope`, `rho_level_curvature` and `rho_slope_curvature`.

        Index-linked bonds add the real short rate's `real_a` and `real_sigma`, the price index's
        volatility `index_sigma`, and the correlations of each with the nominal ten-year yield,
        `rho_real` and `rho_index`.

        Examples
        --------
        >>> import debtplan as dp
        >>> parameters = dp.calibrate(dp.load_case("example")).parameters
        >>> {name: round(value, 4) for name, value in parameters.items()}
        {'a': 0.013, 'sigma': 0.0063}
        """
        return self.model.parameters | self.real

    @property
    def days(self) -> int:
        """The number of dates in `window`, which for monthly yields is a number of months.

        Examples
        --------
        >>> import debtplan as dp
        >>> dp.calibrate(dp.load_case("example")).days
        260
        """
        return self.window.sizes["date"]

    def __repr__(self) -> str:
        values = ", ".join(f"{name} {value:.4g}" for name, value in self.parameters.items())
        return "\n".join([f"<{self.rates} at {self.date}: {values}>", *self.notes])


def calibrate(
    source: Case | xr.DataArray, date: DateLike | None = None, rates: str | None = None
) -> Calibration:
    """Fit a rate model to the yields before a date.

    `build_scenarios` makes the same fit itself, so call this to inspect the parameters and their
    diagnostics. The one-factor models use a year of yields, and `three-factor` up to five years.

    If a case has index-linked bonds, real rates and the price index are fitted too, except under
    `vasicek`, which cannot be used with such bonds.

    Parameters
    ----------
    source
        A case, or yields from `read_yields`.
    date
        The day of the review. Only data from before it is used. By default it is the start of the
        case's year or, for yields, the day after the last of them.
    rates
        The model: `hull-white`, `vasicek` or `three-factor`. By default it is the case's or, for
        yields, `hull-white`.

    Returns
    -------
    Calibration
        The fit, with its `parameters`, `log_likelihood`, `days` and `notes`.

    Raises
    ------
    InputError
        If the model is unknown, the last curve before `date` is stale, or there is too little
        history.

    Examples
    --------
    >>> import debtplan as dp
    >>> case = dp.load_case("example")
    >>> dp.calibrate(case)
    <hull-white at 2030-04-01: a 0.01295, sigma 0.006288>

    Three months later, the three-factor model gives the ten-year yield an annual volatility of 59
    basis points:

    >>> later = dp.calibrate(case, date="2030-07-01", rates="three-factor")
    >>> round(later.parameters["sigma_level"], 4)
    0.0059
    """
    if isinstance(source, Case):
        zeros = source.yields
        options = source.options
        default_date = source.start
    else:
        zeros = to_zero_rates(source)
        options = Options()
        default_date = as_day(zeros.date.values[-1]) + 1
    review_date = default_date if date is None else as_day(date)
    options = options.but(rates=rates)
    fit = fit_rate_model(zeros, review_date, options.rates)

    # A model that cannot be joined to inflation is still worth showing, so it is not refused here.
    market = Market(fit.model)
    notes = fit.notes
    if isinstance(source, Case) and fit.model.reprices_curve:
        market, notes = _fit_other_factors(source, fit, review_date, options)

    nominal_parameters = fit.model.parameters
    real_parameters = {
        name: value for name, value in market.parameters.items() if name not in nominal_parameters
    }
    return Calibration(
        rates=options.rates,
        date=review_date,
        model=fit.model,
        log_likelihood=fit.log_likelihood,
        window=fit.window,
        notes=tuple(notes),
        real=real_parameters,
    )


def fit_market(case: Case, date: np.datetime64, options: Options) -> tuple[Market, Fit]:
    """Fit every risk factor of a case to the data from before `date`.

    Returns
    -------
    market
        The nominal model named in `options`, with inflation if the case has index-linked bonds.
    fit
        The fit of the nominal model. Its notes include those of the other risk factors.
    """
    fit = fit_rate_model(case.yields, date, options.rates)
    market, notes = _fit_other_factors(case, fit, date, options)
    return market, fit._replace(notes=notes)


def restore_market(problem: Problem) -> Market:
    """Rebuild the market that made a scenario set, from its stored parameters and curves."""
    names = problem.parameter.values
    parameters = dict(zip(names, problem.parameters.values.tolist(), strict=True))
    last_curve = Curve.of(problem.yields.isel(yield_date=-1))
    nominal = RATE_MODELS[problem.options.rates].restore(parameters, last_curve)
    if "real_curve" in problem:
        return Inflation.restore(problem, nominal, parameters)
    return Market(nominal)


def _fit_other_factors(
    case: Case, fit: Fit, date: np.datetime64, options: Options
) -> tuple[Market, list[str]]:
    """Join inflation to a nominal `fit` if the case needs it. Return the market, and all notes."""
    if case.linking is None:
        return Market(fit.model), fit.notes
    # Break-even inflation is the gap between two curves, so it would absorb any error in either.
    if not fit.model.reprices_curve:
        suitable = " or ".join(name for name, model in RATE_MODELS.items() if model.reprices_curve)
        raise InputError(f"Index-linked bonds need --rates {suitable}, not {options.rates}.")
    market, notes = fit_inflation(case, fit.model, date, options.inflation_premium_bp or 0)
    return market, [*fit.notes, *notes]

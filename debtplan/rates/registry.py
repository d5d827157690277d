"""The rate models by name, and fitting any one of them to the yields before a date."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.curves import get_latest_zero_rates
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.tables.dates import format_date
from debtplan.names import RateModelName
from debtplan.rates.history import select_window, years_between_rows
from debtplan.rates.hull_white import HullWhite
from debtplan.rates.model import Fit, RateModel
from debtplan.rates.three_factor import ThreeFactor
from debtplan.rates.vasicek import Vasicek

RATE_MODELS: dict[RateModelName, type[RateModel]] = {
    "hull-white": HullWhite,
    "vasicek": Vasicek,
    "three-factor": ThreeFactor,
}

_MIN_ROWS = 8
_NEARLY_A_YEAR = 0.85


def fit_rate_model(zeros: xr.DataArray, date: np.datetime64, rates: RateModelName) -> Fit:
    """Fit the model of that name, with diagnostics on the last year of yields as well."""
    get_latest_zero_rates(zeros, date - 1, f"a review on {date}")  # refuses a stale curve
    last_year = select_window(zeros, date, years=1)
    dates = last_year.date.values
    if len(dates) < _MIN_ROWS:
        raise InputError(
            f"{zeros.attrs.get('source', 'The yields')}: has {len(dates)} rows in the year before "
            f"{date}, and a fit needs {_MIN_ROWS}. Add history, or choose a later --date."
        )
    fit = RATE_MODELS[rates].fit(zeros, date)

    notes = list(fit.notes)
    if years_between_rows(dates).sum() < _NEARLY_A_YEAR:
        notes.append(
            f"The fit has less than a year of yields: they begin on {format_date(dates[0])}."
        )
    gaps = np.isnan(last_year.values)
    usually_quoted = gaps.mean(axis=0) < 0.5
    absent = [format_tenor(tenor) for tenor in last_year.tenor.values[gaps[-1] & usually_quoted]]
    if absent:
        notes.append(
            f"The curve of {format_date(dates[-1])} lacks {', '.join(absent)}: forwards are flat."
        )
    return fit._replace(notes=notes)

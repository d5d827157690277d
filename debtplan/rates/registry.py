"""The rate models by name, and fitting any one of them to the yields before a date."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.market.curves import latest
from debtplan.inputs.market.tenors import tenor_label
from debtplan.inputs.tables.dates import iso
from debtplan.names import RateModelName
from debtplan.rates.history import row_steps, window_before
from debtplan.rates.hull_white import HullWhite
from debtplan.rates.model import Fit, RateModel
from debtplan.rates.three_factor import ThreeFactor
from debtplan.rates.vasicek import Vasicek

RATE_MODELS: dict[RateModelName, type[RateModel]] = {
    "hull-white": HullWhite,
    "vasicek": Vasicek,
    "three-factor": ThreeFactor,
}

_FEWEST_ROWS = 8
_NEARLY_A_YEAR = 0.85


def fit_rate_model(zeros: xr.DataArray, date: np.datetime64, rates: RateModelName) -> Fit:
    """Fit the model of that name, with diagnostics on the last year of yields as well."""
    latest(zeros, date - 1, f"a review on {date}")  # refuses a stale curve
    last_year = window_before(zeros, date, years=1)
    dates = last_year.date.values
    if len(dates) < _FEWEST_ROWS:
        raise InputError(
            f"{zeros.attrs.get('source', 'The yields')}: has {len(dates)} rows in the year before "
            f"{date}, and a fit needs {_FEWEST_ROWS}. Add history, or choose a later --date."
        )
    fit = RATE_MODELS[rates].fit(zeros, date)

    notes = list(fit.notes)
    if row_steps(dates).sum() < _NEARLY_A_YEAR:
        notes.append(f"The fit has less than a year of yields: they begin on {iso(dates[0])}.")
    gaps = np.isnan(last_year.values)
    usually_quoted = gaps.mean(axis=0) < 0.5
    absent = [tenor_label(tenor) for tenor in last_year.tenor.values[gaps[-1] & usually_quoted]]
    if absent:
        notes.append(f"The curve of {iso(dates[-1])} lacks {', '.join(absent)}: forwards are flat.")
    return fit._replace(notes=notes)

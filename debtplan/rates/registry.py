"""The rate models by name, and the checks on the data that come with fitting any of them."""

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

# A fit is refused with fewer rows of yields than this in the year before the review.
_MIN_ROWS = 8
# Yields that span fewer years get a note. A full year of monthly rows spans only 11/12.
_NEARLY_A_YEAR = 0.85
# A tenor is usually quoted if it is missing from less than this share of the year's rows.
_MAX_USUAL_GAP_SHARE = 0.5


def fit_rate_model(zeros: xr.DataArray, date: np.datetime64, rates: RateModelName) -> Fit:
    """Fit the model named `rates` to the zero rates, on (date, tenor), from before `date`.

    The result's notes are the model's own, followed by any on the last year of yields.

    Raises
    ------
    InputError
        If the last curve before `date` is stale, or there are too few yields.
    """
    get_latest_zero_rates(zeros, date - 1, f"a review on {date}")  # called to refuse a stale curve
    last_year = select_window(zeros, date, years=1)
    row_count = last_year.sizes["date"]
    if row_count < _MIN_ROWS:
        raise InputError(
            f"{zeros.attrs.get('source', 'The yields')}: has {row_count} rows in the year before "
            f"{date}, and a fit needs {_MIN_ROWS}. Add history, or choose a later --date."
        )
    fit = RATE_MODELS[rates].fit(zeros, date)
    return fit._replace(notes=[*fit.notes, *_diagnose_last_year(last_year)])


def _diagnose_last_year(last_year: xr.DataArray) -> list[str]:
    """Return notes if the yields span under a year, or their last curve lacks a usual tenor."""
    dates = last_year.date.values
    notes = []
    if years_between_rows(dates).sum() < _NEARLY_A_YEAR:
        notes.append(
            f"The fit has less than a year of yields: they begin on {format_date(dates[0])}."
        )

    is_gap = np.isnan(last_year.values)
    is_usually_quoted = is_gap.mean(axis=0) < _MAX_USUAL_GAP_SHARE
    missing_tenors = last_year.tenor.values[is_gap[-1] & is_usually_quoted]
    if len(missing_tenors):
        labels = ", ".join(format_tenor(tenor) for tenor in missing_tenors)
        notes.append(
            f"The curve of {format_date(dates[-1])} lacks {labels}, so forward rates are taken to "
            "be flat across each gap."
        )
    return notes

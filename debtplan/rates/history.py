"""The window of past yields to which a model is fitted."""

import numpy as np
import xarray as xr

from debtplan.inputs.market.curves import median_spacing_days
from debtplan.inputs.tables.dates import add_months


def select_window(zeros: xr.DataArray, date: np.datetime64, years: int) -> xr.DataArray:
    """Return the zero rates of so many years before `date`, without any from that day on."""
    first, end = np.searchsorted(zeros.date.values, [add_months(date, -12 * years), date])
    return zeros.isel(date=slice(first, end)).dropna("tenor", how="all")


def years_between_rows(dates: np.ndarray) -> np.ndarray:
    """Years from each row to the next: 1/252 daily, 1/52 weekly, 1/12 monthly, more over a hole."""
    days = np.diff(dates) / np.timedelta64(1, "D")
    usual = median_spacing_days(dates)
    if usual < 4:
        return np.where(days < 7, 1, np.round(days * 252 / 365.25)) / 252
    period = 7.0 if usual < 25 else 365.25 / 12
    return np.maximum(np.round(days / period), 1) / (52 if usual < 25 else 12)

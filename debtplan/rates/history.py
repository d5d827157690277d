"""The window of past yields to which a model is fitted, and the time between its rows."""

import numpy as np
import xarray as xr

from debtplan.inputs.market.curves import median_spacing_days
from debtplan.inputs.tables.dates import DAYS_A_YEAR, add_months

# A history is daily, or else weekly, if its rows are usually fewer than this many days apart.
_DAILY_SPACING_LIMIT = 4
_WEEKLY_SPACING_LIMIT = 25
# In a daily history, a shorter gap is a weekend or a holiday, and counts as one trading day.
_MIN_HOLE_DAYS = 7
_TRADING_DAYS_A_YEAR = 252

# Yields shorter than this many years follow monetary policy rather than the bond market.
SHORTEST_BOND_TENOR = 2


def select_window(zeros: xr.DataArray, date: np.datetime64, years: int) -> xr.DataArray:
    """Return the zero rates of the `years` before `date`, on (date, tenor).

    The day itself is left out, since a review cannot yet know its yields. So is any tenor that is
    never quoted in the window.
    """
    first, end = np.searchsorted(zeros.date.values, [add_months(date, -12 * years), date])
    return zeros.isel(date=slice(first, end)).dropna("tenor", how="all")


def years_between_rows(dates: np.ndarray) -> np.ndarray:
    """Return the time step, in years, from each row of a history to the next.

    Steps are in trading time, so that a weekend adds no variance: 1/252 in a daily history, 1/52
    in a weekly one and 1/12 in a monthly one. A hole in the history counts as several steps.

    Examples
    --------
    >>> friday_monday_and_hole = np.array(["2030-01-04", "2030-01-07", "2030-01-08", "2030-01-22"])
    >>> steps = years_between_rows(friday_monday_and_hole.astype("datetime64[D]"))
    >>> (252 * steps).round().tolist()
    [1.0, 1.0, 10.0]
    """
    days = np.diff(dates) / np.timedelta64(1, "D")
    usual_spacing = median_spacing_days(dates)
    if usual_spacing < _DAILY_SPACING_LIMIT:
        trading_days_in_hole = np.round(days * _TRADING_DAYS_A_YEAR / DAYS_A_YEAR)
        return np.where(days < _MIN_HOLE_DAYS, 1, trading_days_in_hole) / _TRADING_DAYS_A_YEAR

    if usual_spacing < _WEEKLY_SPACING_LIMIT:
        period_days = 7.0
        periods_a_year = 52
    else:
        period_days = DAYS_A_YEAR / 12
        periods_a_year = 12
    return np.maximum(np.round(days / period_days), 1) / periods_a_year

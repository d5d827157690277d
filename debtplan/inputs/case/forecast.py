"""Read the forecast of borrowing and GDP, which a strategy finances year by year."""

from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.case.table_checks import TRUST_HINT, require_rows
from debtplan.inputs.tables.dates import add_months, as_day, years_between
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse_rows

_FORECAST_COLUMNS = {
    "date": Column("date", aliases=("start", "year_start")),
    "borrowing": Column("amount", aliases=("net_cash_requirement", "cgncr", "net_borrowing")),
    "gdp": Column("amount", aliases=("nominal_gdp",)),
}

# A ratio of the stock of bonds to GDP outside this range suggests that they are in different units.
_STOCK_TO_GDP_RANGE = (0.01, 4)
# GDP is implausible if its logarithm changes by more than this in a year, which is about a doubling
# or a halving.
_MAX_LOG_GDP_CHANGE = 0.7
# A year's borrowing, as a share of GDP, is an outlier if it is above a multiple of the median
# share. That threshold is kept between two bounds.
_OUTLIER_MULTIPLE = 5
_MIN_OUTLIER_SHARE = 0.2
_MAX_OUTLIER_SHARE = 0.5
# If no year's borrowing reaches this share of GDP, the column is likely in billions.
_MIN_TOP_BORROWING_SHARE = 2e-4


def read_forecast(
    path: Path, start: np.datetime64, stock: float, reading: Reading, notes: list[str]
) -> pd.DataFrame:
    """Return `date`, `borrowing` and `gdp` for consecutive financial years, from the case's own on.

    Parameters
    ----------
    path, reading, notes
        The file, the settings with which to read it, and the list of notes to add to.
    start
        The first day of the case's year. Each row must be dated in the same month of its own year.
        Rows for earlier years are dropped.
    stock
        The nominal of all the bonds in issue, against which the units of GDP are checked.
    """
    table = read_table(path, _FORECAST_COLUMNS, reading, notes, ["forecast"])
    require_rows(table, path)
    forecast = table[list(_FORECAST_COLUMNS)].sort_values("date", kind="stable")

    first_day = pd.Timestamp(start)
    refuse_rows(forecast[forecast.date.duplicated()], "{date} is given twice. Remove one row.")
    refuse_rows(
        forecast[forecast.date.dt.month != first_day.month],
        "{date} is not the start of a financial year. Date each row at the start of its year, as "
        f"the case's own starts on {start}.",
    )

    # Each row is within a month of an anniversary of the start, so rounding gives its year.
    years_ahead = years_between(first_day, forecast.date).round()
    forecast = forecast[years_ahead >= 0]
    _require_consecutive_years(years_ahead[years_ahead >= 0].tolist(), start, path)

    refuse_rows(forecast[forecast.gdp <= 0], "gdp is {gdp:g}. It must be above zero.")
    if not reading.trust:
        _require_millions(forecast, stock)
    return forecast


def _require_consecutive_years(years_ahead: list[float], start: np.datetime64, path: Path) -> None:
    """Require the rows' years, counted from the case's own, to be 0, 1, 2 and so on, with a 0."""
    expected_count = max(len(years_ahead), 1)
    missing = [year for year in range(expected_count) if year not in years_ahead]
    if missing:
        year_start = as_day(add_months(start, 12 * missing[0]))
        raise InputError(
            f"{path}: has no row for the year from {year_start}. Give one for each year, from the "
            "case's own on."
        )


def _require_millions(forecast: pd.DataFrame, stock: float) -> None:
    """Refuse GDP or borrowing that seems to be in other units, or to cover only part of a year."""
    remedy = "Give it in millions, as the stock is, and for a whole year. " + TRUST_HINT

    if stock > 0:
        first_year = forecast[:1]
        is_plausible = (stock / first_year.gdp).between(*_STOCK_TO_GDP_RANGE)
        refuse_rows(
            first_year[~is_plausible],
            f"gdp is {{gdp:,g}}, beside a stock of {stock:,.0f}. {remedy}",
        )

    log_gdp_change = np.log(forecast.gdp).diff()
    refuse_rows(
        forecast[abs(log_gdp_change) > _MAX_LOG_GDP_CHANGE],
        "gdp leaps to {gdp:,g} from the year before. " + remedy,
    )

    share = forecast.borrowing.abs() / forecast.gdp
    threshold = np.clip(_OUTLIER_MULTIPLE * share.median(), _MIN_OUTLIER_SHARE, _MAX_OUTLIER_SHARE)
    is_too_large = share > threshold
    is_too_small = (share > 0) & (share.max() < _MIN_TOP_BORROWING_SHARE)
    refuse_rows(
        forecast[is_too_large | is_too_small],
        "borrowing is {borrowing:,g}, beside a gdp of {gdp:,g}. " + remedy,
    )

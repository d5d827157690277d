"""Fitting the model of real rates and the price index (`inflation.py`) to their histories.

    real_a, real_sigma   Hull–White's fit to up to five years of monthly changes in real yields
    index_sigma          the standard deviation of twelve-month inflation, over up to ten years
    rho_real             the correlation of monthly changes in the real and nominal ten-year yields
    rho_index            the correlation of monthly changes in twelve-month inflation and in the
                         nominal ten-year yield

A fit uses only the yields and the index figures that were published before its review.
"""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.linking import ten_year_rate
from debtplan.inputs.case.table_checks import TRUST_HINT
from debtplan.inputs.market.price_index import PriceIndex, last_published_month
from debtplan.inputs.tables.dates import add_months, format_date, years_between
from debtplan.rates.hull_white import HullWhite, fit_yield_changes
from debtplan.rates.inflation import Inflation
from debtplan.rates.model import RateModel
from debtplan.units import BASIS_POINTS_PER_UNIT

_REAL_HISTORY_YEARS = 5
_INDEX_HISTORY_YEARS = 10
# The minimum number of monthly observations from which a volatility or a correlation is estimated.
_MIN_MONTHLY_CHANGES = 8
# A series whose changes have no larger a standard deviation is constant, and has no correlation.
_MIN_STANDARD_DEVIATION = 1e-12
# A real curve that is older at the review gets a note. Month-end curves are never so old.
_STALE_CURVE_AGE = np.timedelta64(35, "D")

# A month's change in the log index is refused as a change of base if it is above both this size and
# this multiple of the median change. The multiple makes room for countries with high inflation.
_REBASING_SIZE = 0.08
_REBASING_MULTIPLE = 10
# It gets a note as an outlier if it is above both of these.
_OUTLIER_SIZE = 0.035
_OUTLIER_MULTIPLE = 8


def fit_inflation(
    case: Case, nominal_model: RateModel, date: np.datetime64, premium_bp: float
) -> tuple[Inflation, list[str]]:
    """Fit real rates and the price index, and join them to a fitted nominal model.

    Parameters
    ----------
    case
        A case that has index-linked bonds.
    nominal_model
        The model of nominal rates, fitted for the same review.
    date
        The day of the review.
    premium_bp
        The inflation premium in basis points, which is the user's assumption and is not fitted.

    Returns
    -------
    tuple
        The market, and any diagnostics of the fit.
    """
    linking = case.linking
    assert linking is not None
    real_curve = linking.real_curve(case.yields, date - 1, f"a review on {date}")
    real_yields = _select_monthly_real_yields(linking.real_yields, date)
    real_dates = real_yields.date.values
    steps = years_between(real_dates[:-1], real_dates[1:])
    real_estimate = fit_yield_changes(real_yields.values, real_yields.tenor.values, steps)

    published_index = linking.index.up_to(last_published_month(date))
    annual_inflation, notes = _compute_annual_inflation(published_index, case.reading.trust)
    if date - real_dates[-1] > _STALE_CURVE_AGE:
        notes.append(
            f"The last real curve is dated {format_date(real_dates[-1])}, so it is shifted by as "
            "much as nominal yields have moved since."
        )

    nominal_yields = case.yields.sel(date=slice(None, date - 1))

    def correlate_or_note(series: pd.Series, subject: str) -> float:
        """Return the series' correlation with the nominal level, or add a note and return zero."""
        correlation = _correlate_with_level(series, nominal_yields)
        if correlation is None:
            notes.append(
                f"The history is too short or too flat to correlate {subject} with nominal yields, "
                "so that correlation is set to zero."
            )
            return 0.0
        return correlation

    real_level = pd.Series(ten_year_rate(real_yields, real_dates), real_dates)
    rho_real = correlate_or_note(real_level, "real rates")
    rho_index = correlate_or_note(annual_inflation, "inflation")
    market = Inflation(
        nominal=nominal_model,
        real=HullWhite(real_estimate.a, real_estimate.sigma, real_curve),
        index_sigma=float(annual_inflation.std()),
        rho_real=rho_real,
        rho_index=rho_index,
        premium=premium_bp / BASIS_POINTS_PER_UNIT,
    )
    return market, notes


def _select_monthly_real_yields(real_yields: xr.DataArray, date: np.datetime64) -> xr.DataArray:
    """Return the last real curve of each month in the years before `date`, or refuse too few.

    Taking one a month means that a daily history and a monthly one are fitted alike.
    """
    first_day = add_months(date, -12 * _REAL_HISTORY_YEARS)
    window = real_yields.sel(date=slice(first_day, date - 1))
    is_last_of_month = ~window.indexes["date"].to_period("M").duplicated(keep="last")
    monthly = window[is_last_of_month]
    month_count = monthly.sizes["date"]
    if month_count <= _MIN_MONTHLY_CHANGES:
        raise InputError(
            f"{monthly.source}: has {month_count} months in the {_REAL_HISTORY_YEARS} years before "
            f"{date}, and a fit needs {_MIN_MONTHLY_CHANGES + 1}. Add history."
        )
    return monthly


def _correlate_with_level(series: pd.Series, nominal_yields: xr.DataArray) -> float | None:
    """Return the correlation of a dated series' changes with those of the nominal ten-year yield.

    The result is None if the two have too few changes in common, or if either is constant.
    """
    level = pd.Series(ten_year_rate(nominal_yields, series.index.to_numpy()), series.index)
    changes = pd.concat([series, level], axis=1).diff().dropna()
    if len(changes) >= _MIN_MONTHLY_CHANGES and (changes.std() > _MIN_STANDARD_DEVIATION).all():
        return float(changes.corr().iloc[0, 1].clip(-1, 1))
    return None


def _compute_annual_inflation(index: PriceIndex, trust: bool) -> tuple[pd.Series, list[str]]:
    """Return twelve-month changes in the log index, by each month's last day, and any diagnostics.

    Changes over twelve months are free of seasonality. `trust` accepts a jump in the index that
    would otherwise be refused.
    """
    # The first twelve-month change needs one more year of the index.
    months = np.arange(index.last - 12 * (_INDEX_HISTORY_YEARS + 1), index.last + 1)
    month_ends = (months + 1).astype("datetime64[D]") - 1
    log_index = pd.Series(np.log(index.at(months, or_nan=True)), month_ends)
    notes = _check_index_jumps(log_index, index.source, trust)

    annual_inflation = log_index.diff(12)
    if annual_inflation.count() < _MIN_MONTHLY_CHANGES:
        raise InputError(
            f"{index.source}: begins in {index.first}, and a fit needs two years before "
            f"{index.last}. Add history."
        )
    return annual_inflation, notes


def _check_index_jumps(log_index: pd.Series, source: str, trust: bool) -> list[str]:
    """Refuse a jump that looks like a change of base, and return a note on the last outlier.

    With `trust`, nothing is refused. `source` names the index's file in the error.
    """
    jumps = log_index.dropna().diff().abs()
    rebasings = jumps[jumps > max(_REBASING_SIZE, _REBASING_MULTIPLE * jumps.median())]
    if len(rebasings) and not trust:
        raise InputError(
            f"{source}: leaps in {rebasings.index[0]:%Y-%m}, as if to another base. Correct the "
            f"figure, or put the whole series on the base of base_index. {TRUST_HINT}"
        )
    outliers = jumps[jumps > max(_OUTLIER_SIZE, _OUTLIER_MULTIPLE * jumps.median())]
    if outliers.empty:
        return []
    return [
        f"The price index moves by {outliers.iloc[-1]:.1%} in {outliers.index[-1]:%Y-%m}. "
        "Check that figure."
    ]

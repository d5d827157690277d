"""Fitting real rates and the index to what was known before a date."""

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.linking import ten_year_rate
from debtplan.inputs.case.table_checks import TRUST_HINT
from debtplan.inputs.market.price_index import PriceIndex, last_published_month
from debtplan.inputs.tables.dates import add_months, format_date, years_between
from debtplan.rates.hull_white import HullWhite, fit_yield_changes
from debtplan.rates.inflation import Inflation
from debtplan.rates.model import RateModel

_REAL_HISTORY_YEARS, _INDEX_HISTORY_YEARS = 5, 10
_MIN_MONTHLY_CHANGES = 8  # monthly changes
_STALE_CURVE_AGE = np.timedelta64(35, "D")


def fit_inflation(
    case: Case, nominal_model: RateModel, date: np.datetime64, premium_bp: float
) -> tuple[Inflation, list[str]]:
    """Fit to monthly changes, so that a daily real curve and a monthly one are fitted alike."""
    linking = case.linking
    assert linking is not None
    curve = linking.real_curve(case.yields, date - 1, f"a review on {date}")
    real = linking.real_yields.sel(
        date=slice(add_months(date, -12 * _REAL_HISTORY_YEARS), date - 1)
    )
    real = real[~real.indexes["date"].to_period("M").duplicated(keep="last")]
    days, nominal = real.date.values, case.yields.sel(date=slice(None, date - 1))
    if len(days) <= _MIN_MONTHLY_CHANGES:
        raise InputError(
            f"{real.source}: has {len(days)} months in the {_REAL_HISTORY_YEARS} years before {date}, and "
            f"a fit needs {_MIN_MONTHLY_CHANGES + 1}. Add history."
        )
    a, sigma, _, _ = fit_yield_changes(
        real.values, real.tenor.values, years_between(days[:-1], days[1:])
    )
    notes = list[str]()
    yearly = _compute_annual_inflation(
        linking.index.up_to(last_published_month(date)), case.reading.trust, notes
    )
    if date - days[-1] > _STALE_CURVE_AGE:
        notes.append(
            f"The real curve of {format_date(days[-1])} is moved as nominal yields have moved."
        )

    def with_level(series: pd.Series, what: str) -> float:
        level = pd.Series(ten_year_rate(nominal, series.index.to_numpy()), series.index)
        moves = pd.concat([series, level], axis=1).diff().dropna()
        if len(moves) >= _MIN_MONTHLY_CHANGES and (moves.std() > 1e-12).all():
            return float(moves.corr().iloc[0, 1].clip(-1, 1))
        notes.append(f"Too little history shows how {what} with yields, so that is left out.")
        return 0.0

    rho_real = with_level(pd.Series(ten_year_rate(real, days), days), "real rates move")
    rho_index = with_level(yearly, "inflation moves")
    real_model = HullWhite(a, sigma, curve)
    index_sigma = float(yearly.std())
    premium = premium_bp / 1e4
    return Inflation(nominal_model, real_model, index_sigma, rho_real, rho_index, premium), notes


def _compute_annual_inflation(index: PriceIndex, trust: bool, notes: list[str]) -> pd.Series:
    """By each month's last day. Twelve-month changes have no seasons in them."""
    months = np.arange(index.last - 12 * (_INDEX_HISTORY_YEARS + 1), index.last + 1)
    ends = (months + 1).astype("datetime64[D]") - 1
    logs = pd.Series(np.log(index.at(months, or_nan=True)), ends)
    moves = logs.dropna().diff().abs()
    leaps = moves.index[moves > max(0.08, 10 * moves.median())]
    if len(leaps) and not trust:
        raise InputError(
            f"{index.source}: leaps in {leaps[0]:%Y-%m}, as if to another base. Correct the "
            f"figure, or put the whole series on the base of base_index. {TRUST_HINT}"
        )
    for day, move in moves[moves > max(0.035, 8 * moves.median())][-1:].items():
        notes.append(f"The price index moves by {move:.1%} in {day:%Y-%m}. Check that figure.")
    if (yearly := logs.diff(12)).count() < _MIN_MONTHLY_CHANGES:
        raise InputError(
            f"{index.source}: begins in {index.first}, and a fit needs two years before "
            f"{index.last}. Add history."
        )
    return yearly

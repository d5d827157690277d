"""The data that index-linked bonds need, and checks that its three parts belong together.

The parts come from separate files: the bonds' indexation terms, the history of real yields, and the
price index. The likely mistakes are to give nominal yields as the real ones, and to give an index
whose base differs from that of the bonds' terms.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.table_checks import TRUST_HINT
from debtplan.inputs.market.conventions import accrual_start
from debtplan.inputs.market.curves import Curve, get_latest_zero_rates
from debtplan.inputs.market.price_index import INDEXATION_LAGS, PriceIndex
from debtplan.inputs.tables.dates import as_day, format_date, years_between
from debtplan.inputs.tables.table import refuse_rows

# The columns that a table of linked bonds has beyond those of fixed-coupon bonds.
INDEXATION_COLUMNS = ["lag_months", "base_index"]

# A real curve that is older than this is not brought forward to a later day.
_MAX_REAL_CURVE_AGE = np.timedelta64(100, "D")

# Real yields are tested by the median ten-year break-even rate over this many of their last dates.
_BREAK_EVEN_DATES = 12
# They look nominal if the break-even rate is nearer to zero than the first of these, or is below
# the second.
_NEGLIGIBLE_BREAK_EVEN = 0.0015
_MIN_BREAK_EVEN = -0.01

# The relative difference that is allowed between a bond's base index and the reference index when
# it began to accrue. An old bond's base day may be a little before its first issue.
_BASE_INDEX_TOLERANCE = 0.015
# Where the index does not reach back to that day, the logarithm of its growth since the base must
# lie between two bounds. Each is an allowance, plus a rate for each year of the bond's age.
_MAX_FALL_ALLOWANCE = 0.25
_MAX_FALL_A_YEAR = 0.01
_MAX_RISE_ALLOWANCE = 0.1
_MAX_RISE_A_YEAR = 0.15
# The age, in years, that is assumed there for a bond with no first issue date.
_ASSUMED_AGE = 50


@dataclass(frozen=True, eq=False)
class Linking:
    """The indexation terms and market data of a case's index-linked bonds.

    Attributes
    ----------
    terms
        Indexed by linked bond: its `lag_months`, and its `base_index`, which may be NaN for a new
        bond.
    real_yields
        Continuously compounded real zero rates, on (date, tenor).
    index
        The monthly price index that the bonds follow.
    """

    terms: pd.DataFrame
    real_yields: xr.DataArray
    index: PriceIndex

    def real_curve(self, nominal: xr.DataArray, day: np.datetime64, purpose: str) -> Curve:
        """Return the real zero curve on a day, brought forward from the last one published.

        Real yields may be monthly or have gaps. Break-even inflation is taken to be unchanged since
        the date d of the last real curve on or before `day`, so at each tenor

            real(day) = real(d) + nominal(day) - nominal(d).

        Parameters
        ----------
        nominal
            Continuously compounded nominal zero rates, on (date, tenor).
        day
            The day for which the curve is wanted.
        purpose
            What it is wanted for, such as `a review on 2030-04-01`, for error messages.

        Raises
        ------
        InputError
            If there is no recent real curve, or no current nominal curve for either date.
        """
        dates = self.real_yields.get_index("date").to_numpy()
        last_row = np.searchsorted(dates, day, side="right") - 1
        if last_row < 0 or day - dates[last_row] > _MAX_REAL_CURVE_AGE:
            raise InputError(
                f"{self.real_yields.source}: has no real curve in the {_MAX_REAL_CURVE_AGE} before "
                f"{purpose}. Add one, or choose another --date."
            )
        real = Curve.of(self.real_yields[last_row])

        nominal_then = get_latest_zero_rates(nominal, as_day(dates[last_row]), purpose)
        nominal_now = get_latest_zero_rates(nominal, day, purpose)
        # The change is known only at the tenors that were quoted on both days, if there are any.
        change = Curve.of(nominal_now.copy(data=nominal_now.values - nominal_then.values))
        shift = np.interp(real.tenors, change.tenors, change.rates) if len(change.rates) else 0
        return Curve(real.tenors, real.rates + shift)


def require_consistent_linking(
    linking: Linking,
    linkers: pd.DataFrame,
    nominal: xr.DataArray,
    start: np.datetime64,
    end: np.datetime64,
    *,
    trust: bool,
) -> None:
    """Refuse a price index with a gap, and real yields or an index that seem to be the wrong ones.

    Parameters
    ----------
    linking
        The data to check.
    linkers
        The table of linked bonds, as `read_linkers` returns it.
    nominal
        The case's nominal zero rates, on (date, tenor).
    start, end
        The first and last days of the year.
    trust
        Whether to skip the checks for likely mistakes, and look only for gaps.
    """
    index = linking.index
    longest_lag = max(linkers.lag_months.astype(int))
    first_month = start.astype("datetime64[M]") - longest_lag
    end_month = min(end.astype("datetime64[M]"), index.last)
    index.at(np.arange(first_month, end_month))  # raises an error that names any missing month

    if not trust:
        _require_real_curve(linking.real_yields.sel(date=slice(None, start)), nominal)
        _require_same_base(linkers, index, start)


def ten_year_rate(zeros: xr.DataArray, days: np.ndarray) -> np.ndarray:
    """Return the ten-year zero rate on each of `days`, from zero rates on (date, tenor).

    Each day takes the last curve that is at most a week old, interpolated linearly between the
    tenors that it quotes. The rate is NaN if there is no such curve.
    """
    curves = zeros.reindex(date=days, method="ffill", tolerance="7D")
    tenors = curves.tenor.values
    rates = []
    for curve in curves.values:
        is_quoted = ~np.isnan(curve)
        if is_quoted.any():
            rates.append(np.interp(10, tenors[is_quoted], curve[is_quoted]))
        else:
            rates.append(np.nan)
    return np.array(rates)


def _require_real_curve(real: xr.DataArray, nominal: xr.DataArray) -> None:
    """Refuse real yields that are about equal to the nominal ones, or well above them."""
    days = real.date.values[-_BREAK_EVEN_DATES:]
    break_even = pd.Series(ten_year_rate(nominal, days) - ten_year_rate(real, days)).dropna()
    is_negligible = break_even.abs().median() < _NEGLIGIBLE_BREAK_EVEN
    if is_negligible or break_even.median() < _MIN_BREAK_EVEN:
        raise InputError(
            f"{real.source}: looks like a nominal curve, not a real one: beside `yields` it gives "
            f"break-even inflation of {break_even.median():.2%} up to {format_date(days[-1])}. "
            f"Give real yields as real_yields. {TRUST_HINT}"
        )


def _require_same_base(linkers: pd.DataFrame, index: PriceIndex, start: np.datetime64) -> None:
    """Refuse a bond whose base index does not seem to be a level of this price index.

    The base should be close to the reference index on the day that the bond began to accrue. If
    that day is unknown, or the index does not cover it, the index's growth since the base must be
    plausible for the bond's age. A blank base passes.
    """
    # Use only the figures that the first review knows, which end two months before its own month.
    months_before_start = (start.astype("datetime64[M]") - index.first).astype(int)
    index = replace(index, levels=index.levels[: months_before_start - 1])

    accrues_from = accrual_start(linkers)
    base_days = accrues_from.fillna(pd.Timestamp(start)).to_numpy("datetime64[D]")
    short_lag, long_lag = INDEXATION_LAGS
    expected_base = np.where(
        linkers.lag_months == short_lag,
        index.reference(base_days, short_lag, or_nan=True),
        index.reference(base_days, long_lag, or_nan=True),
    )
    expected_base[accrues_from.isna()] = np.nan
    differs_from_expected = abs(expected_base / linkers.base_index - 1) > _BASE_INDEX_TOLERANCE

    latest_level = index.levels[~np.isnan(index.levels)][-1]
    known_age = years_between(base_days, start).clip(min=0)
    age = np.where(linkers.first_issue.isna(), _ASSUMED_AGE, known_age)
    grew_implausibly = _is_implausible_growth(np.log(latest_level / linkers.base_index), age)

    is_mismatched = np.where(np.isnan(expected_base), grew_implausibly, differs_from_expected)
    evidence = [
        f"{level:g} at its first issue" if level > 0 else f"{latest_level:g} in {index.last}"
        for level in expected_base
    ]
    refuse_rows(
        linkers.assign(evidence=evidence, source=index.source)[is_mismatched],
        "{bond} has a base_index of {base_index:g}, but {source} gives {evidence}. That index "
        "seems to be on another base, or another index altogether. Give the one that the bond "
        "follows, or rebase one of them. " + TRUST_HINT,
    )


def _is_implausible_growth(log_growth: pd.Series, age: np.ndarray) -> pd.Series:
    """Return for each bond whether prices could hardly have changed so much in `age` years."""
    lower = -_MAX_FALL_ALLOWANCE - _MAX_FALL_A_YEAR * age
    upper = _MAX_RISE_ALLOWANCE + _MAX_RISE_A_YEAR * age
    return (log_growth < lower) | (log_growth > upper)

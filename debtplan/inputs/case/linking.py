"""What index-linked bonds need, and whether its parts fit together."""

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

INDEXATION_COLUMNS = ["lag_months", "base_index"]
_MAX_REAL_CURVE_AGE = np.timedelta64(100, "D")  # of a real curve that can be brought forward
_BASE_INDEX_TOLERANCE = 0.015  # an old bond's base day may be a little before its first issue


@dataclass(frozen=True, eq=False)
class Linking:
    terms: pd.DataFrame  # by linked bond: lag_months, and base_index or NaN
    real_yields: xr.DataArray  # continuously compounded zero rates
    index: PriceIndex

    def real_curve(self, nominal: xr.DataArray, day: np.datetime64, purpose: str) -> Curve:
        """The last real curve dated `day` or before, moved since as nominal yields have moved."""
        dates = self.real_yields.get_index("date").to_numpy()
        row = np.searchsorted(dates, day, side="right") - 1
        if row < 0 or day - dates[row] > _MAX_REAL_CURVE_AGE:
            raise InputError(
                f"{self.real_yields.source}: has no real curve in the {_MAX_REAL_CURVE_AGE} before "
                f"{purpose}. Add one, or choose another --date."
            )
        real = Curve.of(self.real_yields[row])
        then, now = (
            get_latest_zero_rates(nominal, each, purpose) for each in (as_day(dates[row]), day)
        )
        moved = Curve.of(now.copy(data=now.values - then.values))
        shift = np.interp(real.tenors, moved.tenors, moved.rates) if len(moved.rates) else 0
        return Curve(real.tenors, real.rates + shift)


def require_consistent_linking(
    linking: Linking, linkers: pd.DataFrame, nominal: xr.DataArray, year: np.ndarray, trust: bool
) -> None:
    """`linkers` is their table, indexed by place, and `year` its first and last day."""
    index, (first, last) = linking.index, year.astype("datetime64[M]")
    index.at(np.arange(first - max(linkers.lag_months.astype(int)), min(last, index.last)))
    if not trust:
        _require_real_curve(linking.real_yields.sel(date=slice(None, year[0])), nominal)
        _require_same_base(linkers, index, year[0])


def ten_year_rate(zeros: xr.DataArray, days: np.ndarray) -> np.ndarray:
    """The ten-year rate as it stood on each day, or NaN where there is none for a week before."""
    zeros = zeros.reindex(date=days, method="ffill", tolerance="7D")
    tenors, quoted = zeros.tenor.values, ~np.isnan(zeros.values)
    return np.array(
        [
            np.interp(10, tenors[has], row[has]) if has.any() else np.nan
            for row, has in zip(zeros.values, quoted, strict=True)
        ]
    )


def _require_real_curve(real: xr.DataArray, nominal: xr.DataArray) -> None:
    days = real.date.values[-12:]
    gaps = pd.Series(ten_year_rate(nominal, days) - ten_year_rate(real, days)).dropna()
    if gaps.abs().median() < 0.0015 or gaps.median() < -0.01:
        raise InputError(
            f"{real.source}: looks like a nominal curve, not a real one: beside `yields` it gives "
            f"break-even inflation of {gaps.median():.2%} up to {format_date(real.date.values[-1])}. Give "
            f"real yields as real_yields. {TRUST_HINT}"
        )


def _require_same_base(linkers: pd.DataFrame, index: PriceIndex, start: np.datetime64) -> None:
    """Against the index at each bond's first issue, or failing that, against believable growth."""
    months = (start.astype("datetime64[M]") - index.first).astype(int)
    index = replace(index, levels=index.levels[: months - 1])  # as the opening review knows it
    days = accrual_start(linkers).fillna(pd.Timestamp(start)).to_numpy("datetime64[D]")
    by_lag = [index.reference(days, lag, or_nan=True) for lag in INDEXATION_LAGS]
    then = np.where(linkers.lag_months == INDEXATION_LAGS[0], *by_lag)
    then[accrual_start(linkers).isna()] = np.nan
    now, base = index.levels[~np.isnan(index.levels)][-1], linkers.base_index
    age = np.where(linkers.first_issue.isna(), 50, years_between(days, start).clip(min=0))
    growth = np.log(now / base)
    wrong = np.where(
        np.isnan(then),
        (growth < -0.25 - 0.01 * age) | (growth > 0.1 + 0.15 * age),
        abs(then / base - 1) > _BASE_INDEX_TOLERANCE,
    )
    said = [
        f"{level:g} at its first issue" if level > 0 else f"{now:g} in {index.last}"
        for level in then
    ]
    refuse_rows(
        linkers.assign(said=said, source=index.source)[wrong],
        "{bond} has a base_index of {base_index:g}, but {source} gives {said}. That index seems "
        "to be on another base, or another index altogether. Give the one that the bond follows, "
        "or rebase one of them. " + TRUST_HINT,
    )

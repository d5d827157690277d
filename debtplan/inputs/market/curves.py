"""Zero curves: continuous rates, with flat forwards between tenors and beyond the last."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import xarray as xr

from debtplan.errors import InputError, require_type
from debtplan.inputs.tables.dates import drop_time_zones, format_date

Floats: TypeAlias = float | np.ndarray
_PERIODS_PER_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}
_STALE_AFTER_DAYS = 11  # Japan's longest market holiday


@dataclass(frozen=True)
class Curve:
    tenors: np.ndarray
    rates: np.ndarray

    @classmethod
    def of(cls, row: xr.DataArray) -> "Curve":
        """From one day's zero rates, skipping gaps."""
        quoted = ~np.isnan(row.values)
        return cls(row.get_index("tenor").to_numpy()[quoted], row.values[quoted])

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        knots, logs = np.r_[0.0, self.tenors], np.r_[0.0, -self.tenors * self.rates]
        return knots, logs, -np.diff(logs) / np.diff(knots)

    def log_discount(self, years: Floats) -> np.ndarray:
        knots, logs, forwards = self._pieces
        first, last = forwards[0], forwards[-1]
        outside = first * np.minimum(years, 0) + last * np.maximum(years - knots[-1], 0)
        return np.interp(years, knots, logs) - outside

    def discount(self, years: Floats) -> np.ndarray:
        return np.exp(self.log_discount(years))

    def forward(self, years: Floats) -> np.ndarray:
        """The instantaneous forward rate."""
        return self._pieces[2][np.searchsorted(self.tenors[:-1], years, side="right")]


def median_spacing_days(dates: np.ndarray) -> float:
    """The usual number of days between the latest rows."""
    gaps = np.diff(dates[-60:]) / np.timedelta64(1, "D")
    return float(np.median(gaps)) if len(gaps) else 1.0


def get_latest_zero_rates(zeros: xr.DataArray, day: np.datetime64, purpose: str) -> xr.DataArray:
    """The last row dated `day` or before, unless it is stale."""
    dates = zeros.get_index("date").to_numpy()
    known = dates[: np.searchsorted(dates, day, side="right")]
    source = zeros.attrs.get("source", "The yields")
    if not len(known):
        reason = f"has no yields as early as {purpose}. Add earlier rows."
        raise InputError(f"{source}: {reason}", reason=reason)
    last = known[-1]
    age = (day - last) / np.timedelta64(1, "D")
    if age >= max(_STALE_AFTER_DAYS, 1.5 * median_spacing_days(known)):
        reason = (
            f"the curve is stale for {purpose}: the last is dated {format_date(last)}. "
            "Add newer yields, or choose an earlier --date."
        )
        raise InputError(f"{source}: {reason}", reason=reason)
    return zeros.isel(date=len(known) - 1)


def to_zero_rates(yields: xr.DataArray) -> xr.DataArray:
    """Quoted yields as continuously compounded zero rates, at the same tenors."""
    require_type(yields, xr.DataArray, "yields, from read_yields(files)")
    yields = drop_time_zones(yields).transpose("date", "tenor").sortby(["date", "tenor"])
    quoted, tenors = yields.values, yields.tenor.values
    compounding = yields.attrs.get("compounding", "continuous")
    with np.errstate(all="ignore"):
        if yields.attrs.get("quote") == "par" and compounding == "continuous":
            rates = _bootstrap_zero_rates(
                12 * np.expm1(quoted / 12), tenors, 12
            )  # as monthly coupons
        elif yields.attrs.get("quote") == "par":
            rates = _bootstrap_zero_rates(quoted, tenors, _PERIODS_PER_YEAR[compounding])
        elif compounding == "simple":
            rates = np.log1p(quoted * tenors) / tenors
        elif times := _PERIODS_PER_YEAR.get(compounding):
            rates = times * np.log1p(quoted / times)
        else:
            rates = quoted
    for day, tenor in np.argwhere(~np.isfinite(rates) & ~np.isnan(quoted)):
        raise InputError(
            f"{yields.attrs.get('source', 'The yields')}: no zero rate gives the "
            f"{tenors[tenor]:g}-year yield of {format_date(yields.date.values[day])}. Check that row."
        )
    return yields.copy(data=rates).assign_attrs(quote="zero", compounding="continuous")


def _bootstrap_zero_rates(par: np.ndarray, tenors: np.ndarray, frequency: int) -> np.ndarray:
    """Tenor by tenor, the flat forward rate that prices that tenor's bond at par on every day."""
    schedules = [np.arange(tenor, 1e-9, -1 / frequency)[::-1] for tenor in tenors]
    grid = np.unique(np.concatenate(schedules).round(9))
    logs = np.zeros((len(par), len(grid)))  # log discount factors, flat past what is known
    reached = np.zeros(len(par))
    rates = np.full_like(par, np.nan)
    for column, (tenor, schedule) in enumerate(zip(tenors, schedules, strict=True)):
        days = np.flatnonzero(~np.isnan(par[:, column]))
        paid = np.searchsorted(grid, schedule.round(9))
        payments = par[days, column, None] * np.diff(schedule, prepend=0)
        payments[:, -1] += 1
        values = payments * np.exp(logs[np.ix_(days, paid)])
        beyond = np.maximum(schedule - reached[days, None], 0)
        forward = par[days, column].copy()
        for _ in range(30):
            discounted = values * np.exp(-forward[:, None] * beyond)
            miss = discounted.sum(axis=1) - 1
            forward += miss / (discounted * beyond).sum(axis=1)
            if (abs(miss) < 1e-13).all():
                break
        forward[~(abs(miss) < 1e-9)] = np.nan
        span = np.clip(grid, reached[days, None], tenor) - reached[days, None]
        logs[days] -= forward[:, None] * span
        reached[days] = tenor
        rates[days, column] = -logs[days, paid[-1]] / tenor
    return rates

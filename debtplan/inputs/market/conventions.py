"""A bond market's conventions, and the coupon schedules and accrued interest that follow from them.

Coupon dates run back from maturity in whole months, and are not adjusted for holidays. Regular
coupons are equal, so the day count governs only accrued interest and an odd first coupon. QuantLib
supplies the holiday calendars, and every day count except actual/actual.

Coupons and accrued interest are measured in years of coupon. Multiplying by a bond's annual coupon
rate gives the cash per unit of nominal, so a regular semi-annual coupon is 0.5 at any rate.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import QuantLib as ql
from pydantic import Field, ValidationInfo, field_validator

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.settings import StrictSettings, normalise_keyword
from debtplan.inputs.tables.dates import as_day

# The countries whose default calendar in QuantLib is used as it is.
_COUNTRIES = (
    "Australia", "Brazil", "Canada", "Denmark", "India", "Japan", "Mexico", "New-Zealand",
    "Norway", "Poland", "South-Africa", "South-Korea", "Sweden", "Switzerland",
)  # fmt: skip
# For each calendar's name, a function that makes it.
_CALENDARS = {
    "uk": lambda: ql.UnitedKingdom(ql.UnitedKingdom.Settlement),
    "us": lambda: ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "target": ql.TARGET,
    "weekends": ql.WeekendsOnly,
    **{country.lower(): getattr(ql, country.replace("-", "")) for country in _COUNTRIES},
}
# For each day count's name, a function that makes it, given the convention's `end_of_month`.
_DAY_COUNTS = {
    "act/act": None,  # `Convention.years` computes this one, from fractions of coupon periods
    "act/365": lambda _: ql.Actual365Fixed(),
    "act/360": lambda _: ql.Actual360(),
    # Where coupons fall on the ends of months, the end of February counts as its 30th day.
    "30/360": lambda end_of_month: ql.Thirty360(
        ql.Thirty360.USA if end_of_month else ql.Thirty360.BondBasis
    ),
    "30e/360": lambda _: ql.Thirty360(ql.Thirty360.European),
}
# QuantLib stores a date as the number of days since this one.
_SERIAL_ZERO = np.datetime64("1899-12-30")
# A bond that has accrued for longer than this is seasoned. The time exceeds two annual periods, so
# even a long first coupon has been paid.
_SEASONED_AFTER_DAYS = 800
# Stops a yield that is a whole number of coupon steps from losing a step to floating-point error.
_COUPON_STEP_TOLERANCE = 1e-9


class Convention(StrictSettings):
    """The conventions of a bond market, as `[convention]` in case.toml states them.

    Attributes
    ----------
    frequency
        The number of coupons a year.
    day_count
        One of "act/act", "act/365", "act/360", "30/360" and "30e/360".
    calendar
        The holiday calendar, such as "uk", "us" or "target". "weekends" has no holidays.
    settlement_days
        The business days from a trade to its settlement.
    ex_dividend_days
        The business days from the ex-dividend date to the coupon date.
    coupon_step
        A new bond's coupon is rounded down to a multiple of this, in percent.
    end_of_month
        Whether a bond that matures on a month's last day pays every coupon on a month's last day.
    par_floor
        Whether an index-linked bond repays at least par.

    Examples
    --------
    >>> import debtplan as dp
    >>> convention = dp.load_case("example").convention
    >>> convention.frequency, convention.day_count, convention.ex_dividend_days
    (2, 'act/act', 7)
    """

    frequency: Literal[1, 2, 4, 12]
    day_count: str
    calendar: str
    settlement_days: int = Field(ge=0, le=30)
    ex_dividend_days: int = Field(0, ge=0, le=20)
    coupon_step: float = Field(0.125, gt=0)
    end_of_month: bool = False
    par_floor: bool = False

    @field_validator("day_count", "calendar", mode="before")
    @classmethod
    def _require_known_name(cls, value: object, info: ValidationInfo) -> str:
        """Return the standard spelling of a day count or a calendar, and refuse an unknown one."""
        known = _CALENDARS if info.field_name == "calendar" else _DAY_COUNTS
        name = str(normalise_keyword(value)).replace("actual", "act")
        if name not in known:
            raise ValueError(suggest_alternatives(name, known).rstrip("."))
        return name

    def settlement(self, days: np.ndarray) -> np.ndarray:
        """Return the settlement date of a trade on each of `days`."""
        return self.business_days_after(days, self.settlement_days)

    def business_days_after(self, days: np.ndarray, count: int) -> np.ndarray:
        """Return the date `count` business days after each of `days`. `count` may be negative."""
        calendar = _CALENDARS[self.calendar]()
        advanced = [calendar.advance(_to_quantlib_date(day), count, ql.Days) for day in days]
        return _from_quantlib_dates(advanced)

    def coupon_dates(self, maturity: np.datetime64, since: np.datetime64) -> np.ndarray:
        """Return a bond's regular coupon dates in order, from the last one on or before `since`.

        The dates end at `maturity`, and always span at least one coupon period.

        >>> gilt = CONVENTIONS["uk-gilt"]
        >>> print(gilt.coupon_dates(np.datetime64("2031-06-07"), np.datetime64("2030-08-01")))
        ['2030-06-07' '2030-12-07' '2031-06-07']
        """
        final_month = maturity.astype("datetime64[M]")
        months_per_period = 12 // self.frequency
        months_to_run = max((final_month - since.astype("datetime64[M]")).astype(int), 0)
        period_count = months_to_run // months_per_period + 1  # enough to reach back past `since`
        months = final_month - months_per_period * np.arange(period_count, -1, -1)

        # Each coupon falls on maturity's day of the month, or on the last day of a shorter month.
        matures_at_month_end = (maturity + 1).astype("datetime64[M]") > final_month
        if self.end_of_month and matures_at_month_end:
            days_into_month = np.timedelta64(30, "D")
        else:
            days_into_month = maturity - final_month
        month_ends = months + 1 - np.timedelta64(1, "D")
        dates = np.minimum(months + days_into_month, month_ends)

        last_not_after_since = np.searchsorted(dates, since, side="right") - 1
        start_of_final_period = period_count - 1
        return dates[min(last_not_after_since, start_of_final_period) :]

    def years(self, start: np.ndarray, end: np.ndarray, regular: np.ndarray) -> np.ndarray:
        """Return the years of interest that accrue from each `start` day to its `end` day.

        `regular` holds the bond's regular coupon dates, which must span those days. Only
        actual/actual needs them. It counts the coupon periods that have elapsed, each pro rata by
        its own days, and divides by the frequency.
        """
        make_day_counter = _DAY_COUNTS[self.day_count]
        if make_day_counter is None:
            coupon_days = regular.astype(int)
            period_numbers = np.arange(len(regular))
            periods_at_start = np.interp(start.astype(int), coupon_days, period_numbers)
            periods_at_end = np.interp(end.astype(int), coupon_days, period_numbers)
            return (periods_at_end - periods_at_start) / self.frequency
        day_counter = make_day_counter(self.end_of_month)
        fractions = [
            day_counter.yearFraction(_to_quantlib_date(first), _to_quantlib_date(last))
            for first, last in zip(start, end, strict=True)
        ]
        return np.array(fractions)

    def is_ex_dividend(self, days: np.ndarray, due: np.ndarray) -> np.ndarray:
        """Return whether a buyer who settles on each of `days` misses the coupon that is `due`.

        `due` holds the next coupon date for each day. A buyer who settles on the ex-dividend date
        itself still gets the coupon, so the first settlement without it is one business day later.
        """
        if self.ex_dividend_days < 2:  # no business day lies between that date and the coupon
            return np.zeros(len(days), dtype=bool)
        coupon_dates, coupon_of_day = np.unique(due, return_inverse=True)
        first_days_without = self.business_days_after(coupon_dates, 1 - self.ex_dividend_days)
        return days >= first_days_without[coupon_of_day]

    def new_coupon(self, par_yield: float) -> float:
        """Return the coupon rate of a new bond, given its par yield. Both are decimals.

        The yield is rounded down to a multiple of `coupon_step`, so that the bond sells at or just
        under par. The coupon is never less than one step.

        >>> CONVENTIONS["uk-gilt"].new_coupon(0.0433)
        0.0425
        """
        step = self.coupon_step / 100
        whole_steps = math.floor(par_yield / step + _COUPON_STEP_TOLERANCE)
        return max(whole_steps, 1) * step


# The conventions that a case can give by name.
CONVENTIONS = {
    "uk-gilt": Convention(
        frequency=2, day_count="act/act", calendar="uk", settlement_days=1, ex_dividend_days=7
    ),
    "us-treasury": Convention(
        frequency=2,
        day_count="act/act",
        calendar="us",
        settlement_days=1,
        end_of_month=True,
        par_floor=True,
    ),
}


@dataclass(frozen=True)
class CashFlows:
    """The remaining coupons of some bonds, and where each settlement date falls among them.

    Bonds have different numbers of coupons, so the arrays on (bond, flow) are padded at the end.
    The repayment of principal is not included. It falls on a bond's last date.

    Attributes
    ----------
    dates
        On (bond, flow): the day on which each coupon is paid, padded with NaT.
    coupons
        On (bond, flow): each coupon in years of coupon, padded with zeros.
    next_flow
        On (settlement, bond): the index along `flow` of the first coupon that a buyer receives.
    accrued
        On (settlement, bond): accrued interest in years of coupon. It is negative when the bond is
        ex-dividend, and zero before it starts to accrue or once it has matured.
    starts
        On (bond, flow): the day from which each coupon accrues, padded with NaT.
    """

    dates: np.ndarray
    coupons: np.ndarray
    next_flow: np.ndarray
    accrued: np.ndarray
    starts: np.ndarray


class _Schedule(NamedTuple):
    """One bond's coupons. `starts`, `dates` and `coupons` have one element for each coupon."""

    starts: np.ndarray  # the day from which the coupon accrues
    dates: np.ndarray  # the day on which it is paid
    coupons: np.ndarray  # its size, in years of coupon
    regular_dates: np.ndarray  # the dates that would apply if no coupon were odd


def accrual_start(bonds: pd.DataFrame) -> pd.Series:
    """Return the day from which each bond accrues: `accrues_from`, or else `first_issue`."""
    accrues_from = bonds.get("accrues_from")
    # A column of that name which does not hold dates is a user-defined one, with another meaning.
    if accrues_from is None or accrues_from.dtype.kind != "M":
        return bonds.first_issue
    return accrues_from.fillna(bonds.first_issue)


def build_cash_flows(
    bonds: pd.DataFrame, convention: Convention, settlement: np.ndarray, since: np.datetime64
) -> CashFlows:
    """Return the bonds' coupons after `since`, and their accrued interest at each settlement date.

    Parameters
    ----------
    bonds
        One row for each bond, indexed by its name. The columns are `maturity`, `first_issue`,
        `first_coupon` and optionally `accrues_from`. All but `maturity` may be NaT.
    convention
        The market's conventions.
    settlement
        The settlement dates of trades, as a one-dimensional array.
    since
        Coupons that are paid on or before this day are left out.
    """
    settlement_days = tuple(settlement.astype("datetime64[D]"))  # a tuple can be a cache's key
    by_bond = [
        _build_bond_flows(
            convention, bond.maturity, start, bond.first_coupon, since, settlement_days, bond.Index
        )
        for bond, start in zip(bonds.itertuples(), accrual_start(bonds), strict=True)
    ]

    longest = max(len(flows.dates) for flows in by_bond)
    shape = (len(by_bond), max(longest, 1))
    dates = np.full(shape, np.datetime64("NaT", "D"))
    starts = dates.copy()
    coupons = np.zeros(shape)
    for row, flows in enumerate(by_bond):
        count = len(flows.dates)
        dates[row, :count] = flows.dates
        starts[row, :count] = flows.starts
        coupons[row, :count] = flows.coupons
    next_flow = np.stack([flows.next_flow for flows in by_bond], axis=1)
    accrued = np.stack([flows.accrued for flows in by_bond], axis=1)
    return CashFlows(dates, coupons, next_flow, accrued, starts)


@cache
def _build_bond_flows(
    convention: Convention,
    maturity: pd.Timestamp,
    accrues_from: pd.Timestamp,
    first_coupon: pd.Timestamp,
    since: np.datetime64,
    settlement_days: tuple[np.datetime64, ...],
    name: str,
) -> CashFlows:
    """Return one bond's part of `build_cash_flows`, with no bond axis and no padding."""
    maturity_day = as_day(maturity)
    days = np.array(settlement_days, dtype="datetime64[D]")
    schedule = _build_schedule(convention, maturity_day, accrues_from, first_coupon, since, name)

    # For each settlement day, the index of the next coupon that falls due.
    next_coupon = np.searchsorted(schedule.dates, days, side="right")
    is_accruing = (days >= schedule.starts[0]) & (days < maturity_day)
    accruing_days = days[is_accruing]
    current_coupon = next_coupon[is_accruing]
    is_ex_dividend = convention.is_ex_dividend(accruing_days, schedule.dates[current_coupon])

    accrued = np.zeros(len(days))
    accrued[is_accruing] = _accrued_interest(
        convention, schedule, accruing_days, current_coupon, is_ex_dividend
    )
    next_coupon[is_accruing] += is_ex_dividend  # such a buyer's first coupon is the one after

    paid_count = int(np.searchsorted(schedule.dates, since, side="right"))
    return CashFlows(
        dates=schedule.dates[paid_count:],
        coupons=schedule.coupons[paid_count:],
        next_flow=np.maximum(next_coupon - paid_count, 0),
        accrued=accrued,
        starts=schedule.starts[paid_count:],
    )


def _build_schedule(
    convention: Convention,
    maturity: np.datetime64,
    accrues_from: pd.Timestamp,
    first_coupon: pd.Timestamp,
    since: np.datetime64,
    name: str,
) -> _Schedule:
    """Return one bond's coupons, including its odd first coupon if that may still matter.

    A bond is seasoned if it began to accrue long before `since`, or on an unknown day. Its first
    coupon is history, and its early dates may follow older customs, so it simply gets regular
    coupons from well before `since`. `name` is the bond's name, for messages.
    """
    long_ago = min(since, maturity) - _SEASONED_AFTER_DAYS
    is_seasoned = pd.isna(accrues_from) or as_day(accrues_from) < long_ago
    if is_seasoned:
        regular_dates = convention.coupon_dates(maturity, long_ago)
        start = regular_dates[0]
    else:
        start = as_day(accrues_from)
        regular_dates = convention.coupon_dates(maturity, start)

    dates = regular_dates[1:]
    coupons = np.full(len(dates), 1 / convention.frequency)
    if start != regular_dates[0]:  # the first period is short
        coupons[0] = convention.years(np.array([start]), dates[:1], regular_dates)[0]
    if not is_seasoned and _has_long_first_coupon(convention, start, dates, first_coupon, name):
        # Nothing is paid on the first regular date. That interest is added to the next coupon.
        dates = dates[1:]
        coupons = np.r_[coupons[:2].sum(), coupons[2:]]
    starts = np.r_[np.array([start]), dates[:-1]]
    return _Schedule(starts, dates, coupons, regular_dates)


def _accrued_interest(
    convention: Convention,
    schedule: _Schedule,
    days: np.ndarray,
    current_coupon: np.ndarray,
    is_ex_dividend: np.ndarray,
) -> np.ndarray:
    """Return the accrued interest, in years of coupon, of a bond that is settled on each of `days`.

    For each day, `current_coupon` is the index in `schedule` of the coupon that is accruing, and
    `is_ex_dividend` is whether the seller keeps that coupon. If so, the seller owes the buyer the
    interest up to the coupon date, and the accrued interest is negative.
    """
    coupons = schedule.coupons[current_coupon]
    elapsed = convention.years(schedule.starts[current_coupon], days, schedule.regular_dates)
    remaining = convention.years(days, schedule.dates[current_coupon], schedule.regular_dates)
    # Late in a period, days over 365 or 360 can reach the whole coupon. The interest is then
    # counted back from the coupon date, as it is in Canada.
    cum_dividend = np.where(elapsed < coupons, elapsed, coupons - remaining)
    return np.where(is_ex_dividend, -remaining, cum_dividend)


def _has_long_first_coupon(
    convention: Convention,
    start: np.datetime64,
    dates: np.ndarray,
    first_coupon: pd.Timestamp,
    name: str,
) -> bool:
    """Return whether a bond that accrues from `start` skips the first of its regular `dates`.

    A stated `first_coupon` decides, and must be one of the first two dates. Without one, the first
    date is skipped only if the bond is issued ex-dividend, since nobody could then receive it.
    """
    if pd.isna(first_coupon):
        return len(dates) > 1 and bool(convention.is_ex_dividend(np.array([start]), dates[:1])[0])
    if as_day(first_coupon) not in dates[:2]:
        raise InputError(
            f"Bond {name}: first_coupon is not one of its first two coupon dates, "
            f"{' and '.join(map(str, dates[:2]))}. Check it, and the maturity."
        )
    return bool(as_day(first_coupon) != dates[0])


def _to_quantlib_date(day: np.datetime64 | pd.Timestamp) -> ql.Date:
    since_serial_zero = np.datetime64(day).astype("datetime64[D]") - _SERIAL_ZERO
    return ql.Date(int(since_serial_zero / np.timedelta64(1, "D")))


def _from_quantlib_dates(dates: list[ql.Date]) -> np.ndarray:
    serial_numbers = [date.serialNumber() for date in dates]
    return _SERIAL_ZERO + np.array(serial_numbers, dtype="timedelta64[D]")

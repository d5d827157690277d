"""Market conventions, and the cash flows and accrued interest that QuantLib derives from them."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd
import QuantLib as ql
from pydantic import Field, field_validator

from debtplan.errors import InputError, suggest
from debtplan.inputs.settings import Strict, keyword

_CALENDARS = {
    "uk": lambda: ql.UnitedKingdom(ql.UnitedKingdom.Settlement),
    "us": lambda: ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "target": ql.TARGET,
    "weekends": ql.WeekendsOnly,
    **{
        name.lower(): getattr(ql, name.replace("-", ""))
        for name in (
            "Australia", "Brazil", "Canada", "Denmark", "India", "Japan", "Mexico", "New-Zealand",
            "Norway", "Poland", "South-Africa", "South-Korea", "Sweden", "Switzerland",
        )
    },
}  # fmt: skip
_DAY_COUNTS = {
    "act/act": lambda: ql.ActualActual(ql.ActualActual.ISMA),
    "act/365": ql.Actual365Fixed,
    "act/360": ql.Actual360,
    "30/360": lambda: ql.Thirty360(ql.Thirty360.BondBasis),
    "30e/360": lambda: ql.Thirty360(ql.Thirty360.European),
}
_SERIAL_ZERO = np.datetime64("1899-12-30")


class Convention(Strict):
    frequency: Literal[1, 2, 4, 12]
    day_count: str
    calendar: str
    settlement_days: int = Field(ge=0, le=30)
    ex_dividend_days: int = Field(0, ge=0, le=20)  # business days
    coupon_step: float = Field(0.125, gt=0)  # a new bond's coupon is rounded down to this, in %
    end_of_month: bool = False

    @field_validator("day_count", "calendar", mode="before")
    @classmethod
    def _known(cls, value: Any, info: Any) -> str:
        known = _CALENDARS if info.field_name == "calendar" else _DAY_COUNTS
        name = str(keyword(value)).replace("actual", "act")
        if name not in known:
            raise ValueError(suggest(name, known).rstrip("."))
        return name

    def settlement(self, days: np.ndarray) -> np.ndarray:
        """The settlement dates of trades on `days`."""
        return self.business_days_after(days, self.settlement_days)

    def business_days_after(self, days: np.ndarray, count: int) -> np.ndarray:
        calendar = _CALENDARS[self.calendar]()
        return _days([calendar.advance(_date(day), count, ql.Days) for day in days])

    def new_coupon(self, par_yield: float) -> float:
        """Rounded down, so that the bond sells at or just under par; never less than one step."""
        step = self.coupon_step / 100
        return max(math.floor(par_yield / step + 1e-9), 1) * step


CONVENTIONS = {
    "uk-gilt": Convention(
        frequency=2, day_count="act/act", calendar="uk", settlement_days=1, ex_dividend_days=7
    ),
    "us-treasury": Convention(
        frequency=2, day_count="act/act", calendar="us", settlement_days=1, end_of_month=True
    ),
}


@dataclass(frozen=True)
class CashFlows:
    """Bonds' payment dates, and where each settlement date falls among them.

    Coupons and accrued interest are in years of coupon: times the rate, they are per unit nominal.
    """

    dates: np.ndarray  # (bond, flow), padded with NaT
    coupons: np.ndarray  # (bond, flow), padded with zeros
    next_flow: np.ndarray  # (settlement, bond): the first payment that a buyer receives
    accrued: np.ndarray  # (settlement, bond), negative when ex-dividend


def cash_flows(
    bonds: pd.DataFrame, convention: Convention, settlement: np.ndarray, since: np.datetime64
) -> CashFlows:
    """The payments of `bonds` (maturity, first_issue, first_coupon) that fall after `since`."""
    days = tuple(settlement.astype("datetime64[D]"))
    each = [
        _flows_of(convention, bond.maturity, bond.first_issue, bond.first_coupon, since, days, name)
        for name, bond in zip(bonds.index, bonds.itertuples(), strict=True)
    ]
    length = max(len(flows.dates) for flows in each) or 1
    dates = np.full((len(each), length), np.datetime64("NaT", "D"))
    coupons = np.zeros(dates.shape)
    for row, flows in enumerate(each):
        dates[row, : len(flows.dates)] = flows.dates
        coupons[row, : len(flows.dates)] = flows.coupons
    next_flow = np.stack([flows.next_flow for flows in each], axis=1)
    return CashFlows(dates, coupons, next_flow, np.stack([f.accrued for f in each], axis=1))


@cache
def _flows_of(
    convention: Convention,
    maturity: pd.Timestamp,
    first_issue: pd.Timestamp,
    first_coupon: pd.Timestamp,
    since: np.datetime64,
    settlement: tuple[np.datetime64, ...],
    name: str,
) -> CashFlows:
    try:
        leg = _coupons(convention, maturity, first_issue, first_coupon, since)
    except RuntimeError as error:
        raise InputError(
            f"Bond {name}: its dates give no schedule ({error}). Check them."
        ) from None
    dates = _days([coupon.date() for coupon in leg])
    leg, dates = leg[(start := np.searchsorted(dates, since, side="right")) :], dates[start:]
    days = np.array(settlement, dtype="datetime64[D]")
    next_flow = np.searchsorted(dates, days, side="right")
    accrued = np.zeros(len(days))
    for row in np.flatnonzero(next_flow < len(leg)):
        coupon, day = leg[next_flow[row]], _date(days[row])
        accrued[row] = coupon.accruedAmount(day)
        if convention.ex_dividend_days > 1 and day >= coupon.exCouponDate():
            next_flow[row] += 1
    return CashFlows(dates, np.array([coupon.amount() for coupon in leg]), next_flow, accrued)


def _coupons(
    convention: Convention,
    maturity: pd.Timestamp,
    first_issue: pd.Timestamp,
    first_coupon: pd.Timestamp,
    since: np.datetime64,
) -> list[Any]:
    """A leg that pays 100% a year on a nominal of one."""
    end = _date(maturity)
    # A seasoned bond's first coupon is history, and its early dates may follow older customs.
    long_ago = min(_date(since), end) - 800
    seasoned = pd.isna(first_issue) or _date(first_issue) < long_ago
    start = long_ago if seasoned else _date(first_issue)
    calendar = _CALENDARS[convention.calendar]()
    # Buyers who settle on the ex-dividend date itself still get the coupon.
    ex_coupon = max(convention.ex_dividend_days - 1, 0)

    def leg(first: Any) -> list[Any]:
        schedule = ql.Schedule(
            start, end, ql.Period(12 // convention.frequency, ql.Months), ql.NullCalendar(),
            ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, convention.end_of_month,
            first,
        )  # fmt: skip
        flows = ql.FixedRateLeg(
            schedule,
            _DAY_COUNTS[convention.day_count](),
            nominals=[1.0],
            couponRates=[1.0],
            paymentAdjustment=ql.Unadjusted,
            exCouponPeriod=ql.Period(ex_coupon, ql.Days) if ex_coupon else ql.Period(),
            exCouponCalendar=calendar,
        )
        return [ql.as_coupon(flow) for flow in flows]

    regular = leg(ql.Date())
    if seasoned:
        return regular
    if not pd.isna(first_coupon):
        if _date(first_coupon) not in [coupon.date() for coupon in regular[:2]]:
            raise RuntimeError("first_coupon is not one of the first two coupon dates")
        return leg(_date(first_coupon))
    # A bond first sold ex-dividend has nobody to pay: its first coupon is a long one.
    if ex_coupon and len(regular) > 1 and start >= regular[0].exCouponDate():
        return leg(regular[1].date())
    return regular


def _date(day: Any) -> Any:
    return ql.Date(int((np.datetime64(day, "D") - _SERIAL_ZERO) / np.timedelta64(1, "D")))


def _days(dates: list[Any]) -> np.ndarray:
    return _SERIAL_ZERO + np.array([date.serialNumber() for date in dates], dtype="timedelta64[D]")

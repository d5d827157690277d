"""Market conventions, and the cash flows and accrued interest that follow from them."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd
import QuantLib as ql
from pydantic import Field, ValidationInfo, field_validator

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.settings import StrictSettings, normalise_keyword
from debtplan.inputs.tables.dates import as_day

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
    "act/act": None,  # by shares of coupon periods
    "act/365": lambda _: ql.Actual365Fixed(),
    "act/360": lambda _: ql.Actual360(),
    # Where coupons keep to months' ends, February's end counts as its 30th.
    "30/360": lambda ends: ql.Thirty360(ql.Thirty360.USA if ends else ql.Thirty360.BondBasis),
    "30e/360": lambda _: ql.Thirty360(ql.Thirty360.European),
}
_SERIAL_ZERO = np.datetime64("1899-12-30")


class Convention(StrictSettings):
    frequency: Literal[1, 2, 4, 12]
    day_count: str
    calendar: str
    settlement_days: int = Field(ge=0, le=30)
    ex_dividend_days: int = Field(0, ge=0, le=20)  # business days
    coupon_step: float = Field(0.125, gt=0)  # a new bond's coupon is rounded down to this, in %
    end_of_month: bool = False
    par_floor: bool = False  # whether a linked bond repays at least par

    @field_validator("day_count", "calendar", mode="before")
    @classmethod
    def _require_known_name(cls, value: object, info: ValidationInfo) -> str:
        known = _CALENDARS if info.field_name == "calendar" else _DAY_COUNTS
        name = str(normalise_keyword(value)).replace("actual", "act")
        if name not in known:
            raise ValueError(suggest_alternatives(name, known).rstrip("."))
        return name

    def settlement(self, days: np.ndarray) -> np.ndarray:
        """The settlement dates of trades on `days`."""
        return self.business_days_after(days, self.settlement_days)

    def business_days_after(self, days: np.ndarray, count: int) -> np.ndarray:
        calendar = _CALENDARS[self.calendar]()
        return _from_quantlib_dates(
            [calendar.advance(_to_quantlib_date(day), count, ql.Days) for day in days]
        )

    def coupon_dates(self, maturity: np.datetime64, since: np.datetime64) -> np.ndarray:
        """The regular dates back from maturity, starting with one that is not after `since`."""
        month, step = maturity.astype("datetime64[M]"), 12 // self.frequency
        at_end = self.end_of_month and (maturity + 1).astype("datetime64[M]") > month
        count = max((month - since.astype("datetime64[M]")).astype(int), 0) // step + 1
        months = month - step * np.arange(count, -1, -1)
        day = np.timedelta64(30, "D") if at_end else maturity - month
        dates = np.minimum(months + day, months + 1 - np.timedelta64(1, "D"))
        return dates[min(np.searchsorted(dates, since, side="right") - 1, count - 1) :]

    def years(self, start: np.ndarray, end: np.ndarray, regular: np.ndarray) -> np.ndarray:
        """The years of interest between days, given the `regular` coupon dates around them."""
        if (day_count := _DAY_COUNTS[self.day_count]) is None:
            knots, periods = regular.astype(int), np.arange(len(regular))
            first, last = (np.interp(days.astype(int), knots, periods) for days in (start, end))
            return (last - first) / self.frequency
        fraction = day_count(self.end_of_month).yearFraction
        return np.array(
            [
                fraction(_to_quantlib_date(a), _to_quantlib_date(b))
                for a, b in zip(start, end, strict=True)
            ]
        )

    def is_ex_dividend(self, days: np.ndarray, due: np.ndarray) -> np.ndarray:
        """A buyer who settles on the ex-dividend date itself still gets the coupon."""
        if self.ex_dividend_days < 2:
            return np.zeros(len(days), dtype=bool)
        dates, which = np.unique(due, return_inverse=True)
        return days >= self.business_days_after(dates, 1 - self.ex_dividend_days)[which]

    def new_coupon(self, par_yield: float) -> float:
        """Rounded down, so that the bond sells at or just under par; never less than one step."""
        step = self.coupon_step / 100
        return max(math.floor(par_yield / step + 1e-9), 1) * step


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
    """Bonds' payment dates, and where each settlement date falls among them.

    Coupons and accrued interest are in years of coupon: times the rate, they are per unit nominal.
    """

    dates: np.ndarray  # (bond, flow), padded with NaT
    coupons: np.ndarray  # (bond, flow), padded with zeros
    next_flow: np.ndarray  # (settlement, bond): the first payment that a buyer receives
    accrued: np.ndarray  # (settlement, bond), negative when ex-dividend
    starts: np.ndarray  # (bond, flow): the day from which each coupon accrues, padded with NaT


def accrual_start(bonds: pd.DataFrame) -> pd.Series:
    """The day from which each bond's interest runs: `accrues_from`, or else its first issue."""
    given = bonds.get("accrues_from")
    if given is None or given.dtype.kind != "M":  # anything else is the user's own column
        return bonds.first_issue
    return given.fillna(bonds.first_issue)


def build_cash_flows(
    bonds: pd.DataFrame, convention: Convention, settlement: np.ndarray, since: np.datetime64
) -> CashFlows:
    """The payments of `bonds` (maturity, first_issue, first_coupon) that fall after `since`."""
    days = tuple(settlement.astype("datetime64[D]"))
    each = [
        _build_bond_flows(
            convention, bond.maturity, start, bond.first_coupon, since, days, bond.Index
        )
        for bond, start in zip(bonds.itertuples(), accrual_start(bonds), strict=True)
    ]
    length = max(len(flows.dates) for flows in each) or 1
    dates = np.full((len(each), length), np.datetime64("NaT", "D"))
    starts = dates.copy()
    coupons = np.zeros(dates.shape)
    for row, flows in enumerate(each):
        dates[row, : len(flows.dates)] = flows.dates
        starts[row, : len(flows.dates)] = flows.starts
        coupons[row, : len(flows.dates)] = flows.coupons
    next_flow = np.stack([flows.next_flow for flows in each], axis=1)
    accrued = np.stack([flows.accrued for flows in each], axis=1)
    return CashFlows(dates, coupons, next_flow, accrued, starts)


@cache
def _build_bond_flows(
    convention: Convention,
    maturity: pd.Timestamp,
    accrues: pd.Timestamp,
    first_coupon: pd.Timestamp,
    since: np.datetime64,
    settlement: tuple[np.datetime64, ...],
    name: str,
) -> CashFlows:
    """Regular coupons are equal. The day count settles an odd first one, and accrual."""
    end, days = as_day(maturity), np.array(settlement, dtype="datetime64[D]")
    # A seasoned bond's first coupon is history, and its early dates may follow older customs.
    long_ago = min(since, end) - 800
    seasoned = pd.isna(accrues) or as_day(accrues) < long_ago
    regular = convention.coupon_dates(end, long_ago if seasoned else as_day(accrues))
    start = regular[:1] if seasoned else np.array([as_day(accrues)])
    coupons = np.full(len(regular) - 1, 1 / convention.frequency)
    if start[0] != regular[0]:
        coupons[0] = convention.years(start, regular[1:2], regular)[0]
    dates = regular[1:]
    if not seasoned and _has_long_first_coupon(convention, start, dates, first_coupon, name):
        dates, coupons = dates[1:], np.r_[coupons[:2].sum(), coupons[2:]]

    live = (days >= start[0]) & (days < end)
    period = np.searchsorted(dates, days, side="right")
    day, now = days[live], period[live]
    run = convention.years(np.r_[start, dates][now], day, regular)
    left, ex = (
        convention.years(day, dates[now], regular),
        convention.is_ex_dividend(day, dates[now]),
    )
    accrued = np.zeros(len(days))
    # Days over 365 or 360 can outrun a coupon. It is then counted back from its end, as in Canada.
    accrued[live] = np.where(ex, -left, np.where(run < coupons[now], run, coupons[now] - left))
    period[live] += ex
    paid = int(np.searchsorted(dates, since, side="right"))
    starts = np.r_[start, dates[:-1]]
    next_flow = np.maximum(period - paid, 0)
    return CashFlows(dates[paid:], coupons[paid:], next_flow, accrued, starts[paid:])


def _has_long_first_coupon(
    convention: Convention,
    start: np.ndarray,
    dates: np.ndarray,
    first_coupon: pd.Timestamp,
    name: str,
) -> bool:
    if pd.isna(first_coupon):  # a bond first sold ex-dividend has nobody to pay
        return len(dates) > 1 and bool(convention.is_ex_dividend(start, dates[:1])[0])
    if as_day(first_coupon) not in dates[:2]:
        raise InputError(
            f"Bond {name}: first_coupon is not one of its first two coupon dates, "
            f"{' and '.join(map(str, dates[:2]))}. Check it, and the maturity."
        )
    return bool(as_day(first_coupon) != dates[0])


def _to_quantlib_date(day: np.datetime64 | pd.Timestamp) -> ql.Date:
    return ql.Date(
        int((np.datetime64(day).astype("datetime64[D]") - _SERIAL_ZERO) / np.timedelta64(1, "D"))
    )


def _from_quantlib_dates(dates: list[ql.Date]) -> np.ndarray:
    return _SERIAL_ZERO + np.array([date.serialNumber() for date in dates], dtype="timedelta64[D]")

"""A case: one year's remit, calendar, bonds and yields."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import require_type
from debtplan.inputs.case.auctions import resolve_settlement_dates, revise_auctions
from debtplan.inputs.case.linking import Linking
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.remit import Bills, Bucket, Revision, Supply
from debtplan.inputs.case.sales import SaleTerms
from debtplan.inputs.case.strategy import Strategy
from debtplan.inputs.market.conventions import Convention
from debtplan.inputs.tables.dates import add_months, as_day
from debtplan.inputs.tables.reading import Reading


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A year to plan. Amounts are millions; coupons and yields are decimals."""

    name: str
    currency: str
    simulated: bool
    start: np.datetime64
    end: np.datetime64
    convention: Convention
    buckets: dict[str, Bucket]
    average_maturity: tuple[float, float] | None
    revisions: tuple[Revision, ...]
    parameters: dict[str, float | dict[str, float] | str]
    options: Options
    reading: Reading
    yields: xr.DataArray  # continuously compounded zero rates
    bonds: pd.DataFrame  # indexed by bond
    auctions: pd.DataFrame
    actual: pd.DataFrame | None
    economy: pd.DataFrame | None
    notes: tuple[str, ...]
    total: float | None = None  # cash for all the buckets, where the split is free
    sizes: Literal["cash", "nominal"] = "cash"
    supply: tuple[Supply, ...] = ()
    prices: pd.DataFrame | None = None
    linking: Linking | None = None
    bills: Bills | None = None
    forecast: pd.DataFrame | None = None
    strategy: Strategy = field(default_factory=Strategy)
    floaters: tuple[str, ...] = ()  # in `bonds`, the coupon of each of these is its margin

    def __repr__(self) -> str:
        return (
            f"<Case {self.name}: {self.start} to {self.end}, {len(self.auctions)} auctions, "
            f"{len(self.bonds)} bonds, buckets {', '.join(self.buckets)}>"
        )

    def as_of(self, day: np.datetime64) -> "Case":
        """The case with the revisions made up to `day` applied, and no knowledge of later ones."""
        buckets, auctions, total = dict(self.buckets), self.auctions, self.total
        for revision in self.revisions:
            if as_day(revision.date) <= day:
                for name, amount in revision.amounts.items():
                    buckets[name] = buckets[name].but(amount=amount)
                auctions, total = revise_auctions(auctions, revision), revision.amount or total
        return replace(self, buckets=buckets, auctions=auctions, total=total, revisions=())

    @property
    def lags(self) -> pd.Series:
        """By bond: the months by which its index lags, or 0 for a fixed-coupon bond."""
        lags = self.linking.terms.lag_months if self.linking else pd.Series(dtype=int)
        return lags.reindex(self.bonds.index, fill_value=0).astype(int)

    @property
    def instruments(self) -> pd.Series:
        """By bond: the name of its kind of instrument."""
        kinds = pd.Series("fixed", self.bonds.index).mask(self.lags > 0, "linked")
        return kinds.mask(kinds.index.isin(self.floaters), "floating")

    @property
    def sale_terms(self) -> SaleTerms:
        auctions = self.as_of(self.end).auctions
        days = auctions.assign(settlement=resolve_settlement_dates(auctions, self.convention))
        least = min(bucket.auction_min for bucket in self.buckets.values())
        most = max(bucket.auction_max for bucket in self.buckets.values())
        return SaleTerms(
            self.start,
            self.bonds.index,
            self.buckets,
            days.filter(["date", "bucket", "settlement", "bond"]),
            (least, most),
            self.reading,
            self.linking is not None,
        )

    def reviews(self, review: str) -> np.ndarray:
        """The days on which the year is planned afresh. A revision always calls for one."""
        days = [self.start, *(as_day(revision.date) for revision in self.revisions)]
        if review == "auction":
            days += list(self.as_of(self.end).auctions.date.to_numpy("datetime64[D]"))
        else:
            days += list_regular_reviews(self.start, review)
        return np.unique([day for day in days if day <= self.end])


def list_regular_reviews(start: np.datetime64, review: str) -> list[np.datetime64]:
    """The quarterly or monthly reviews of the longest year that a case may have."""
    return [add_months(start, months) for months in range(0, 37, 3 if review == "quarterly" else 1)]


def require_case(case: object) -> None:
    require_type(case, Case, "a case, from load_case(path)")

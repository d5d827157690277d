"""`Case`: everything that the user states about one year, once it has been read and checked."""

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

# A case's "year" may be any period of up to three years.
_MAX_YEAR_MONTHS = 36


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A year to plan: its remit, its auction calendar, its bonds and its market data.

    `load_case` makes a case from a folder, and `build_scenarios` turns it into a scenario set.
    Amounts are in millions. Coupons and yields are decimals.

    Attributes
    ----------
    name, currency
        Labels that are shown with results.
    simulated
        Whether the data is invented. Every result then says so.
    start, end
        The first and last days of the year.
    convention
        The market's coupon frequency, day count, holidays and settlement rules.
    buckets
        The remit's buckets by name, each with its range of maturity, its amount and its limits,
        before any revision.
    average_maturity
        The minimum and maximum average maturity of the year's sales, in years, or None.
    revisions
        The changes to the remit and the calendar in mid-year, in date order. `as_of` applies them.
    parameters
        The user's own values, for rules to read. Each is a number, text, or a number by bucket.
    options
        The case's options. Flags and keywords override them.
    reading
        The settings with which its files were read.
    yields
        Continuously compounded zero rates, on (date, tenor).
    bonds
        The bonds of every kind, indexed by bond. The columns are `name`, `coupon`, `maturity`,
        `first_issue`, `first_coupon`, the nominal `outstanding` at the year's start, and any others
        that the files have. A new bond's coupon may be NaN.
    auctions
        The calendar before any revision, in date order: `date`, `bucket`, and any other columns
        that its file has.
    actual
        The sales that were actually made, with their `date`, `bond`, `nominal` and clean `price`,
        or None.
    economy
        `net_debt` and `gdp` by `date`, or None.
    notes
        What was assumed or left out as the case was read.
    total
        The cash that the buckets and bills must raise together, if the plan decides the split
        between them. It is None if each bucket has a fixed amount and no total is stated.
    sizes
        Whether increments and the limits on an auction's size are `"cash"` or `"nominal"`.
    supply
        Limits on the cash raised in bands of maturity, whatever the bucket.
    prices
        Market prices of fixed-coupon bonds, as `date`, `bond` and clean `price`, or None.
    linking
        The indexation terms, real yields and price index of the index-linked bonds, or None.
    bills
        The stock of bills and the range of its change, or None.
    forecast
        `borrowing` and `gdp` for each year of a strategy, by the `date` of its start, or None.
    strategy
        The settings of the `[strategy]` table.
    floaters
        The bonds that are floating-rate notes. In `bonds`, the `coupon` of each is its margin.

    Examples
    --------
    >>> import debtplan as dp
    >>> case = dp.load_case("example")
    >>> case
    <Case example: 2030-04-01 to 2031-03-31, 19 auctions, 19 bonds, buckets short, medium, long>
    >>> case.buckets["long"].maturity, case.buckets["long"].amount
    ((15.0, 60.0), 23400.0)
    """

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
    yields: xr.DataArray
    bonds: pd.DataFrame
    auctions: pd.DataFrame
    actual: pd.DataFrame | None
    economy: pd.DataFrame | None
    notes: tuple[str, ...]
    total: float | None = None
    sizes: Literal["cash", "nominal"] = "cash"
    supply: tuple[Supply, ...] = ()
    prices: pd.DataFrame | None = None
    linking: Linking | None = None
    bills: Bills | None = None
    forecast: pd.DataFrame | None = None
    strategy: Strategy = field(default_factory=Strategy)
    floaters: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Case {self.name}: {self.start} to {self.end}, {len(self.auctions)} auctions, "
            f"{len(self.bonds)} bonds, buckets {', '.join(self.buckets)}>"
        )

    def as_of(self, day: np.datetime64) -> "Case":
        """Return the case with the remit and the calendar that are in force on a day.

        Revisions dated on or before that day are applied. Later ones are discarded, so that a plan
        made on that day cannot foresee them. Market data and actual sales are not cut off.

        Parameters
        ----------
        day
            The day on which the plan is made.

        Returns
        -------
        Case
            A copy with revised `buckets`, `auctions` and `total`, and with no `revisions`.

        Examples
        --------
        >>> import debtplan as dp
        >>> import numpy as np
        >>> case = dp.load_case("example")
        >>> december = case.as_of(np.datetime64("2030-12-01"))
        >>> december.buckets["short"].amount, december.revisions
        (10000.0, ())
        """
        buckets = dict(self.buckets)
        auctions = self.auctions
        total = self.total
        for revision in self.revisions:
            if as_day(revision.date) <= day:
                for name, amount in revision.amounts.items():
                    buckets[name] = buckets[name].but(amount=amount)
                auctions = revise_auctions(auctions, revision)
                if revision.amount:
                    total = revision.amount
        return replace(self, buckets=buckets, auctions=auctions, total=total, revisions=())

    @property
    def lags(self) -> pd.Series:
        """The indexation lag of each bond in months, which is 0 unless the bond is index-linked."""
        linked_lags = self.linking.terms.lag_months if self.linking else pd.Series(dtype=int)
        return linked_lags.reindex(self.bonds.index, fill_value=0).astype(int)

    @property
    def instruments(self) -> pd.Series:
        """The kind of instrument that each bond is: `"fixed"`, `"linked"` or `"floating"`."""
        instruments = pd.Series("fixed", self.bonds.index)
        instruments = instruments.mask(self.lags > 0, "linked")
        return instruments.mask(instruments.index.isin(self.floaters), "floating")

    @property
    def sale_terms(self) -> SaleTerms:
        """The facts against which a table of sales is checked, with every revision applied."""
        auctions = self.as_of(self.end).auctions
        auctions = auctions.assign(settlement=resolve_settlement_dates(auctions, self.convention))
        smallest_size = min(bucket.auction_min for bucket in self.buckets.values())
        largest_size = max(bucket.auction_max for bucket in self.buckets.values())
        return SaleTerms(
            start=self.start,
            bonds=self.bonds.index,
            buckets=self.buckets,
            auctions=auctions.filter(["date", "bucket", "settlement", "bond"]),
            sizes=(smallest_size, largest_size),
            reading=self.reading,
            linked=self.linking is not None,
        )

    def reviews(self, review: str) -> np.ndarray:
        """Return the dates of the reviews, at each of which the rest of the year is planned again.

        There is always a review on the year's first day, and on the day of each revision.

        Parameters
        ----------
        review
            How often there is one besides: `"quarterly"`, `"monthly"`, or `"auction"` for one on
            the day of every auction.

        Returns
        -------
        numpy.ndarray
            The distinct dates, in order.

        Examples
        --------
        >>> import debtplan as dp
        >>> print(dp.load_case("example").reviews("quarterly"))
        ['2030-04-01' '2030-07-01' '2030-10-01' '2031-01-01']
        """
        days = [self.start, *(as_day(revision.date) for revision in self.revisions)]
        if review == "auction":
            final_calendar = self.as_of(self.end).auctions
            days += list(final_calendar.date.to_numpy("datetime64[D]"))
        else:
            days += list_regular_reviews(self.start, review)
        return np.unique([day for day in days if day <= self.end])


def list_regular_reviews(start: np.datetime64, review: str) -> list[np.datetime64]:
    """Return dates from `start` on: every third month if `review` is quarterly, or else monthly.

    They span the longest year that a case may have, so the caller drops those after its own end.
    """
    months_apart = 3 if review == "quarterly" else 1
    return [add_months(start, months) for months in range(0, _MAX_YEAR_MONTHS + 1, months_apart)]


def require_case(case: object) -> None:
    """Refuse an argument that is not a `Case`, with an error that says how to get one."""
    require_type(case, Case, "a case, from load_case(path)")

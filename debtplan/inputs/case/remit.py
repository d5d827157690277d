"""The parts of a remit, as case.toml states them: buckets, supply bands, bills and revisions.

A remit is the government's instruction to its debt office. It divides the year's bond sales into
buckets by maturity, and says how much cash each must raise and within what limits. Amounts are in
millions. A size is in cash, or in nominal if the remit says `sizes = "nominal"`.

The validators raise `ValueError`, to which `StrictSettings.parse` adds the location and a full
stop.
"""

import datetime as dt
import math
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from debtplan.inputs.settings import StrictSettings
from debtplan.inputs.tables.text import match_spelling
from debtplan.phrases import format_figure

# An amount in billions is 1,000 times too small. It is suspected when an auction's size is more
# than this many times a quantity that should be at least about as large, such as a stock.
FAR_BELOW_AUCTION = 20
# The corresponding factors for a size that may well be a fraction of the maximum, such as the
# minimum size, and for the increment, which may be a very small fraction.
FAR_BELOW_AUCTION_FOR_SIZES = 200
_FAR_BELOW_AUCTION_FOR_INCREMENT = 5000

# The floating-point error, in millions, that is allowed when amounts are added up to a total.
_SUM_TOLERANCE = 1e-6


def _validate_amount(given: object) -> object:
    """Require a finite number from 0 up, or an ordered pair of them, and return it unchanged.

    This runs before pydantic, which would report a separate error for each of the two forms.
    """
    ends = given if isinstance(given, list | tuple) else [given, given]
    try:
        # Going through text refuses a boolean, which `float` would take as 0 or 1.
        minimum, maximum = (float(str(end)) for end in ends)
        is_valid = 0 <= minimum <= maximum < math.inf
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise ValueError("It is a number from 0 up, or a range: [least, most]")
    return given


# The cash that a bucket must raise: one figure, or a minimum and a maximum if the split is free.
Amount = Annotated[float | tuple[float, float], BeforeValidator(_validate_amount)]


class Limits(StrictSettings):
    """The limits that `[remit]` may set for every bucket, and that a bucket may set for itself.

    Attributes
    ----------
    increment
        The size of every sale is a whole multiple of this.
    auction_min, auction_max
        The minimum and maximum size of one auction.
    max_uses
        The maximum number of auctions at which one bond may be sold.
    stock_cap
        The maximum nominal of one bond that may be in issue.
    overshoot
        The cash that a bucket may raise beyond its amount.
    price_impact
        Pairs of a size and a yield in basis points, which is conceded on the part of a sale that
        is above that size.
    max_age
        The maximum time from a bond's first issue to an auction of it, in years.
    rest_days
        The minimum number of days between two sales of one bond.
    max_change
        The maximum change in size from one auction of a bucket to its next.
    last_size
        The size of the bucket's last auction before the year, from which its first may differ by
        `max_change`.
    """

    increment: float | None = Field(None, gt=0)
    auction_min: float | None = Field(None, ge=0)
    auction_max: float | None = Field(None, gt=0)
    max_uses: int | None = Field(None, ge=0)
    stock_cap: float | None = Field(None, ge=0)
    overshoot: float = Field(0.0, ge=0)
    price_impact: tuple[tuple[float, float], ...] = ()
    max_age: float | None = Field(None, ge=0)
    rest_days: int | None = Field(None, ge=0, le=1100)
    max_change: float | None = Field(None, ge=0)
    last_size: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _check_price_impact(self) -> Self:
        """Require sizes from 0 up that rise, and concessions from 0 up that never fall."""
        below_first_tier = (-math.inf, 0.0)
        tiers = [below_first_tier, *self.price_impact]
        for (previous_size, previous_bp), (size, bp) in pairwise(tiers):
            if size < 0 or size <= previous_size or bp < previous_bp:
                raise ValueError(
                    "price_impact is a list of [size, basis points] in which both rise, "
                    "such as [[2000, 1], [3000, 3]]"
                )
        return self


class Bucket(Limits):
    """One bucket of the remit: a range of maturity, the cash to raise in it, and its limits.

    It has every attribute of `Limits`, of which `increment`, `auction_min` and `auction_max` are
    required here.

    Attributes
    ----------
    maturity
        A bond may be sold if its years to run are above the first number and at most the second.
    amount
        The cash to raise, or its minimum and maximum if the plan decides how to split a total.
    linked, floating
        Whether it sells index-linked bonds, or floating-rate notes, in place of fixed-coupon bonds.
    cvar_limit
        The limit on the CVaR of the cost of this bucket's sales.
    average_maturity
        The minimum and maximum average maturity of this bucket's sales, in years.

    Examples
    --------
    >>> import debtplan as dp
    >>> short = dp.load_case("example").buckets["short"]
    >>> short.maturity, short.amounts, short.instrument
    ((1.0, 7.0), (10000.0, 10000.0), 'fixed')
    """

    maturity: tuple[float, float]
    amount: Amount
    increment: float = Field(gt=0)
    auction_min: float = Field(ge=0)
    auction_max: float = Field(gt=0)
    linked: bool = False
    floating: bool = False
    cvar_limit: float | None = None
    average_maturity: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        shortest, longest = self.maturity
        if not 0 <= shortest < longest:
            raise ValueError("maturity is [shortest, longest] in years, such as [1, 7]")
        if self.auction_min > self.auction_max:
            raise ValueError("auction_min is above auction_max. Swap or correct them")
        if self.linked and self.floating:
            raise ValueError("a bucket is linked or floating, but not both. Make two buckets")
        require_maturity_order(self.average_maturity)
        if self.last_size and self.max_change is None:
            raise ValueError("last_size limits nothing without max_change. Add that, or remove it")
        return self

    @property
    def instrument(self) -> str:
        """The kind of instrument that the bucket sells: `"fixed"`, `"linked"` or `"floating"`."""
        if self.floating:
            return "floating"
        if self.linked:
            return "linked"
        return "fixed"

    @property
    def amounts(self) -> tuple[float, float]:
        """The minimum and maximum cash to raise, which are equal if `amount` is one figure."""
        if isinstance(self.amount, tuple):
            return self.amount
        return (self.amount, self.amount)

    def describe_unit_mismatch(self) -> str | None:
        """Describe two of the bucket's amounts that are too far apart to both be in millions.

        Returns
        -------
        str or None
            A clause that names the first such pair, or None if there is none.

        Examples
        --------
        >>> import debtplan as dp
        >>> dp.load_case("example").buckets["short"].but(amount=10).describe_unit_mismatch()
        'amount is 10 but auction_min is 1,500'
        """
        # Each row is a key, its value, the size limit to compare it with, and the factor by which
        # it may fall short of that limit.
        comparisons = (
            ("max_change", self.max_change, "auction_max", FAR_BELOW_AUCTION_FOR_SIZES),
            ("last_size", self.last_size, "auction_max", FAR_BELOW_AUCTION_FOR_SIZES),
            ("amount", self.amounts[1], "auction_min", FAR_BELOW_AUCTION),
            ("stock_cap", self.stock_cap, "auction_max", FAR_BELOW_AUCTION),
            ("auction_min", self.auction_min, "auction_max", FAR_BELOW_AUCTION_FOR_SIZES),
            ("increment", self.increment, "auction_max", _FAR_BELOW_AUCTION_FOR_INCREMENT),
        )
        for key, value, limit_key, factor in comparisons:
            limit = getattr(self, limit_key)
            if value is not None and 0 < value < limit / factor:
                return f"{key} is {value:,g} but {limit_key} is {limit:,g}"
        return None

    # Users are handed buckets, so the name under which this method was released must keep working.
    scale_slip: ClassVar = describe_unit_mismatch


def require_maturity_order(bounds: tuple[float, float] | None) -> None:
    """Refuse an `average_maturity` whose minimum is above its maximum."""
    if bounds and bounds[0] > bounds[1]:
        raise ValueError("average_maturity is [least, most] in years, such as [12, 60]")


class Supply(StrictSettings):
    """Limits on the cash raised in a band of maturity, whatever the bucket.

    Attributes
    ----------
    maturity
        A sale counts if its bond's years to run are above the first number and at most the second.
    least, most
        The minimum and maximum cash to raise in the band.
    """

    maturity: tuple[float, float]
    least: float = Field(0.0, ge=0)
    most: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        shortest, longest = self.maturity
        if not 0 <= shortest < longest:
            raise ValueError("maturity is [shortest, longest] in years, such as [4, 7]")
        if self.most is None and not self.least:
            raise ValueError("it limits nothing. Give least, most or both")
        if self.most is not None and self.least > self.most:
            raise ValueError(f"least, {self.least:,g}, is above most, {self.most:,g}. Swap them")
        return self


class Bills(StrictSettings):
    """Treasury bills, which raise whatever part of the remit's total the bonds leave.

    Attributes
    ----------
    outstanding
        The stock of bills at the year's start.
    change
        The minimum and maximum change in that stock over the year. A fall is negative.
    """

    outstanding: float = Field(ge=0)
    change: tuple[float, float] = (0, 0)

    @model_validator(mode="after")
    def _check_change(self) -> Self:
        minimum, maximum = self.change
        if minimum > maximum:
            raise ValueError("change is [least, most], such as [-5000, 10000]")
        if self.outstanding + minimum < 0:
            raise ValueError(
                "change would repay more bills than are outstanding. Correct one of the two"
            )
        return self


def explain_infeasible_split(
    buckets: Mapping[str, Bucket], total: float | None, bills: Bills | None
) -> str | None:
    """Explain why the buckets' amounts and the change in bills cannot add up to the total.

    They can if the total lies between the sum of their minima and the sum of their maxima. With no
    total, each bucket's amount must be one figure, and the stock of bills must not change.

    Returns
    -------
    str or None
        The reason and the remedy, to follow a location in an error, or None if nothing is wrong.
    """
    if total is None:
        return _explain_missing_total(buckets, bills)

    ranges = [bucket.amounts for bucket in buckets.values()]
    if bills:
        ranges.append(bills.change)
    minima = [minimum for minimum, _ in ranges]
    maxima = [maximum for _, maximum in ranges]
    if sum(minima) - _SUM_TOLERANCE <= total <= sum(maxima) + _SUM_TOLERANCE:
        return None

    if sum(minima) > total:
        bound = "at least"
        terms = minima
    else:
        bound = "at most"
        terms = maxima
    subject = "the buckets and bills" if bills else "the buckets"
    addition = " + ".join(map(format_figure, terms))
    return (
        f"{subject} raise {bound} {addition} = {format_figure(sum(terms))}, but the total amount "
        f"is {format_figure(total)}. Change the total, or widen a bucket's amount."
    )


def _explain_missing_total(buckets: Mapping[str, Bucket], bills: Bills | None) -> str | None:
    """Explain why a remit that states no total needs one, or return None if it does not."""
    if bills and any(bills.change):
        return "bills count towards a total, but there is none. Add `amount` under [remit]."
    for name, bucket in buckets.items():
        if isinstance(bucket.amount, tuple):
            return (
                f"the amount of {name} is a range, so the split is free, but there is no total to "
                "split. Add `amount` under [remit]."
            )
    return None


class Slot(StrictSettings):
    """An auction to be added to the calendar, or cancelled from it.

    Attributes
    ----------
    date, bucket
        The day and the bucket of the auction. A cancellation is matched on these alone.
    bond
        The only bond that an added auction may sell, or blank for any.
    settlement
        An added auction's settlement date, or None for the convention's.
    """

    date: dt.date
    bucket: str
    bond: str = ""
    settlement: dt.date | None = None


class Revision(StrictSettings):
    """A change to the remit or the calendar in mid-year.

    Attributes
    ----------
    date
        The day on which it is announced. Plans made earlier do not know of it.
    amount
        The new total, for a remit that has one.
    amounts
        The new amounts of some buckets, for the whole year.
    add, cancel
        The auctions that it adds and cancels.
    """

    date: dt.date
    amount: float | None = Field(None, gt=0)
    amounts: dict[str, Amount] = {}
    add: tuple[Slot, ...] = ()
    cancel: tuple[Slot, ...] = ()

    def spelt(self, buckets: Collection[str]) -> Self:
        """Return a copy in which each bucket's name is spelt as it is in `buckets`.

        A name that matches no bucket is kept, for `require_consistent` to refuse.
        """
        added = _respell_slots(self.add, buckets)
        cancelled = _respell_slots(self.cancel, buckets)
        amounts = {match_spelling(name, buckets): amount for name, amount in self.amounts.items()}
        return self.model_copy(update={"amounts": amounts, "add": added, "cancel": cancelled})


def _respell_slots(slots: tuple[Slot, ...], buckets: Collection[str]) -> tuple[Slot, ...]:
    return tuple(slot.but(bucket=match_spelling(slot.bucket, buckets)) for slot in slots)

"""The remit: buckets with their amounts and limits, and revisions in mid-year."""

import datetime as dt
import math
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from debtplan.inputs.settings import StrictSettings
from debtplan.inputs.tables.text import match_spelling
from debtplan.phrases import format_figure


def _validate_amount(given: object) -> object:
    ends = given if isinstance(given, list | tuple) else [given, given]
    try:
        least, most = (float(str(end)) for end in ends)
    except (TypeError, ValueError):
        least = most = math.nan
    if not 0 <= least <= most < math.inf:
        raise ValueError("It is a number from 0 up, or a range: [least, most]")
    return given


Amount = Annotated[float | tuple[float, float], BeforeValidator(_validate_amount)]


class Limits(StrictSettings):
    """What `[remit]` may set for every bucket, and a bucket for itself."""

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
        steps = pairwise([(-math.inf, 0.0), *self.price_impact])
        if any(size <= before or bp < lower or size < 0 for (before, lower), (size, bp) in steps):
            raise ValueError(
                "price_impact is a list of [size, basis points] in which both rise, "
                "such as [[2000, 1], [3000, 3]]"
            )
        return self


class Bucket(Limits):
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
        if not 0 <= self.maturity[0] < self.maturity[1]:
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
        """The name of the kind of instrument that it sells."""
        if self.floating:
            return "floating"
        return "linked" if self.linked else "fixed"

    @property
    def amounts(self) -> tuple[float, float]:
        """The least and the most cash to raise."""
        return self.amount if isinstance(self.amount, tuple) else (self.amount, self.amount)

    def scale_slip(self) -> str | None:
        """Two amounts so far apart that one of them is probably not in millions."""
        for key in ("max_change", "last_size"):
            if 0 < (size := getattr(self, key) or 0) < self.auction_max / 200:
                return f"{key} is {size:,g} but auction_max is {self.auction_max:,g}"
        if 0 < self.amounts[1] < self.auction_min / 20:
            return f"amount is {self.amounts[1]:,g} but auction_min is {self.auction_min:,g}"
        if self.stock_cap and self.stock_cap < self.auction_max / 20:
            return f"stock_cap is {self.stock_cap:,g} but auction_max is {self.auction_max:,g}"
        if 0 < self.auction_min < self.auction_max / 200:
            return f"auction_min is {self.auction_min:,g} but auction_max is {self.auction_max:,g}"
        if self.increment < self.auction_max / 5000:
            return f"increment is {self.increment:,g} but auction_max is {self.auction_max:,g}"
        return None


def require_maturity_order(bounds: tuple[float, float] | None) -> None:
    if bounds and bounds[0] > bounds[1]:
        raise ValueError("average_maturity is [least, most] in years, such as [12, 60]")


class Supply(StrictSettings):
    """Limits on the cash raised in a band of maturity, whatever the bucket."""

    maturity: tuple[float, float]
    least: float = Field(0.0, ge=0)
    most: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if not 0 <= self.maturity[0] < self.maturity[1]:
            raise ValueError("maturity is [shortest, longest] in years, such as [4, 7]")
        if self.most is None and not self.least:
            raise ValueError("it limits nothing. Give least, most or both")
        if self.most is not None and self.least > self.most:
            raise ValueError(f"least, {self.least:,g}, is above most, {self.most:,g}. Swap them")
        return self


class Bills(StrictSettings):
    """The stock of bills, and the range of its change over the year."""

    outstanding: float = Field(ge=0)
    change: tuple[float, float] = (0, 0)

    @model_validator(mode="after")
    def _check_change(self) -> Self:
        if self.change[0] > self.change[1]:
            raise ValueError("change is [least, most], such as [-5000, 10000]")
        if self.outstanding + self.change[0] < 0:
            raise ValueError("change would repay more bills than are outstanding. Correct one")
        return self


def explain_infeasible_split(
    buckets: Mapping[str, Bucket], total: float | None, bills: Bills | None
) -> str | None:
    """Why the buckets' amounts, and bills, cannot add up to the total, with the sums."""
    if total is None and bills and any(bills.change):
        return "bills count towards a total, but there is none. Add `amount` under [remit]."
    if total is None:
        ranged = [name for name, bucket in buckets.items() if isinstance(bucket.amount, tuple)]
        return (
            f"the amount of {ranged[0]} is a range, so the split is free, but there is no total to "
            "split. Add `amount` under [remit]."
            if ranged
            else None
        )
    lows, highs = zip(
        *(bucket.amounts for bucket in buckets.values()),
        *([bills.change] if bills else []),
        strict=True,
    )
    if sum(lows) - 1e-6 <= total <= sum(highs) + 1e-6:
        return None
    word, parts = ("least", lows) if sum(lows) > total else ("most", highs)
    return (
        f"the buckets{' and bills' * bool(bills)} raise at {word} {' + '.join(map(format_figure, parts))} "
        f"= {format_figure(sum(parts))}, but the total amount is {format_figure(total)}. Change the total, or "
        "widen a bucket's amount."
    )


class Slot(StrictSettings):
    date: dt.date
    bucket: str
    bond: str = ""
    settlement: dt.date | None = None


class Revision(StrictSettings):
    """A change to the remit, which plans know of from its date on."""

    date: dt.date
    amount: float | None = Field(None, gt=0)  # the total
    amounts: dict[str, Amount] = {}
    add: tuple[Slot, ...] = ()
    cancel: tuple[Slot, ...] = ()

    def spelt(self, buckets: Collection[str]) -> Self:
        """With each bucket's name as the remit spells it."""
        slots = {
            key: tuple(slot.but(bucket=match_spelling(slot.bucket, buckets)) for slot in given)
            for key, given in (("add", self.add), ("cancel", self.cancel))
        }
        amounts = {match_spelling(name, buckets): amount for name, amount in self.amounts.items()}
        return self.model_copy(update={"amounts": amounts, **slots})

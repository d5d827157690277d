"""The remit: buckets with their amounts and limits, and revisions in mid-year."""

import datetime as dt
import math
from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from debtplan.inputs.settings import Strict


class Limits(Strict):
    """What `[remit]` may set for every bucket, and a bucket for itself."""

    increment: float | None = Field(None, gt=0)
    auction_min: float | None = Field(None, ge=0)
    auction_max: float | None = Field(None, gt=0)
    max_uses: int | None = Field(None, ge=0)
    stock_cap: float | None = Field(None, ge=0)
    overshoot: float = Field(0.0, ge=0)
    price_impact: tuple[tuple[float, float], ...] = ()

    @model_validator(mode="after")
    def _impact_rises(self) -> Self:
        steps = pairwise([(-math.inf, 0.0), *self.price_impact])
        if any(size <= before or bp < lower or size < 0 for (before, lower), (size, bp) in steps):
            raise ValueError(
                "price_impact is a list of [size, basis points] in which both rise, "
                "such as [[2000, 1], [3000, 3]]"
            )
        return self


class Bucket(Limits):
    maturity: tuple[float, float]
    amount: float = Field(ge=0)
    increment: float = Field(gt=0)
    auction_min: float = Field(ge=0)
    auction_max: float = Field(gt=0)
    cvar_limit: float | None = None
    average_maturity: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not 0 <= self.maturity[0] < self.maturity[1]:
            raise ValueError("maturity is [shortest, longest] in years, such as [1, 7]")
        if self.auction_min > self.auction_max:
            raise ValueError("auction_min is above auction_max. Swap or correct them")
        require_ordered(self.average_maturity)
        return self

    def scale_slip(self) -> str | None:
        """Two amounts so far apart that one of them is probably not in millions."""
        if 0 < self.amount < self.auction_min / 20:
            return f"amount is {self.amount:,g} but auction_min is {self.auction_min:,g}"
        if self.stock_cap and self.stock_cap < self.auction_max / 20:
            return f"stock_cap is {self.stock_cap:,g} but auction_max is {self.auction_max:,g}"
        if 0 < self.auction_min < self.auction_max / 200:
            return f"auction_min is {self.auction_min:,g} but auction_max is {self.auction_max:,g}"
        if self.increment < self.auction_max / 5000:
            return f"increment is {self.increment:,g} but auction_max is {self.auction_max:,g}"
        return None


def require_ordered(bounds: tuple[float, float] | None) -> None:
    if bounds and bounds[0] > bounds[1]:
        raise ValueError("average_maturity is [least, most] in years, such as [12, 60]")


class Slot(Strict):
    date: dt.date
    bucket: str


class Revision(Strict):
    """A change to the remit, which plans know of from its date on."""

    date: dt.date
    amounts: dict[str, float] = {}
    add: tuple[Slot, ...] = ()
    cancel: tuple[Slot, ...] = ()

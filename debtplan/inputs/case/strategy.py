"""The `[strategy]` table of case.toml, which sets up the model of several years.

That model chooses a mix: the share of each year's bond sales that each bucket raises.
"""

from collections.abc import Collection, Mapping
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.remit import require_maturity_order
from debtplan.inputs.settings import StrictSettings
from debtplan.inputs.tables.text import match_spelling

# The keys of [strategy] whose value is a table by bucket.
_KEYS_BY_BUCKET = ("mix", "maturity", "share")

# The range of maturities, in years, at which a bucket may issue.
_MIN_MATURITY = 0.5
_MAX_MATURITY = 100
# The floating-point error that is allowed when the limits on shares are added up.
_SHARE_TOLERANCE = 1e-9
# A mix of rounded shares may add up to anything from 0.99 to 1.01, inclusive.
_MIX_TOLERANCE = 0.0101


class Strategy(StrictSettings):
    """The `[strategy]` table. Every key is optional, and shares are fractions.

    Attributes
    ----------
    years
        The number of years that are shown. The model runs on for as many again.
    mix
        By bucket, today's share of the bonds sold.
    maturity
        By bucket, the maturity at which it issues, in years.
    borrowing_sd
        The standard deviation of each year's borrowing about its forecast, as a share of GDP.
    price_impact_bp
        The rise in a bucket's marginal yield if its sales double, in basis points.
    share
        By bucket, its minimum and maximum share of a year's bond sales.
    max_change
        The maximum change in a bucket's share from one year to the next.
    average_maturity
        The minimum and maximum average maturity of the debt, in years.
    max_due
        The maximum share of the debt that falls due within a year.
    max_refixing
        The maximum share of the debt that falls due within a year or is index-linked.
    bills
        The minimum and maximum share of the debt that is in bills.
    cvar_limit
        The limit on the CVaR of the cost, as a share of GDP.
    """

    years: int = Field(10, ge=1, le=30)
    mix: dict[str, float] = {}
    maturity: dict[str, float] = {}
    borrowing_sd: float = Field(0.0, ge=0, le=0.2)
    price_impact_bp: float = Field(50.0, ge=0, le=10_000)
    share: dict[str, tuple[float, float]] = {}
    max_change: float | None = Field(None, ge=0, le=1)
    average_maturity: tuple[float, float] | None = None
    max_due: float | None = Field(None, ge=0, le=1)
    max_refixing: float | None = Field(None, ge=0, le=1)
    bills: tuple[float, float] | None = None
    cvar_limit: float | None = Field(None, ge=0, le=1)

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name, bounds in self.share.items():
            _require_range_of_fractions(bounds, f"the share of {name}")
        if self.bills:
            _require_range_of_fractions(self.bills, "bills")
        require_maturity_order(self.average_maturity)
        if not all(_MIN_MATURITY <= years <= _MAX_MATURITY for years in self.maturity.values()):
            raise ValueError(f"each maturity is from {_MIN_MATURITY} to {_MAX_MATURITY} years")
        return self

    def within(self, buckets: Collection[str], where: str) -> Self:
        """Check the keys that are given by bucket against the case's buckets.

        Parameters
        ----------
        buckets
            The names of the case's buckets.
        where
            The location of the table, for error messages.

        Returns
        -------
        Strategy
            A copy in which each bucket is spelt as it is in `buckets`, and in which any `mix` has a
            share for every bucket and adds up to 1.
        """
        by_bucket = {
            key: _match_bucket_names(getattr(self, key), buckets, f"{where} {key}")
            for key in _KEYS_BY_BUCKET
        }
        _require_feasible_shares(by_bucket["share"], buckets, where)
        if self.mix:
            by_bucket["mix"] = normalise_mix(self.mix, buckets, f"{where} mix")
        return self.model_copy(update=by_bucket)


def _require_range_of_fractions(bounds: tuple[float, float], what: str) -> None:
    minimum, maximum = bounds
    if not 0 <= minimum <= maximum <= 1:
        raise ValueError(f"{what} is [least, most] as fractions, such as [0.1, 0.3]")


def _require_feasible_shares(
    share_limits: Mapping[str, object], buckets: Collection[str], where: str
) -> None:
    """Refuse limits on the buckets' shares under which the shares cannot add up to 1."""
    unlimited = (0, 1)
    bounds = np.array([share_limits.get(name, unlimited) for name in buckets])  # (bucket, 2)
    minimum, maximum = bounds.sum(axis=0)
    if not minimum - _SHARE_TOLERANCE <= 1 <= maximum + _SHARE_TOLERANCE:
        raise InputError(
            f"{where} share: the buckets' shares add up to between {minimum:g} and {maximum:g}, "
            "so they cannot add up to 1. Widen the range of one."
        )


def _match_bucket_names(
    given: Mapping[str, object], buckets: Collection[str], where: str
) -> dict[str, object]:
    """Return the table with its keys spelt as in `buckets`, and refuse a key that is no bucket."""
    respelt = {match_spelling(name, buckets): value for name, value in given.items()}
    unknown = [name for name in respelt if name not in buckets]
    if unknown:
        suggestion = suggest_alternatives(unknown[0], buckets)
        raise InputError(f"{where}: no bucket is {unknown[0]!r}. {suggestion}")
    return respelt


def normalise_mix(
    shares: Mapping[str, float], buckets: Collection[str], where: str
) -> dict[str, object]:
    """Return a share for every bucket, scaled so that the shares add up to 1.

    A bucket that `shares` leaves out gets zero. The scaling only corrects rounding: shares that are
    negative, or whose sum is not close to 1, are refused with an error that begins with `where`.

    Examples
    --------
    >>> normalise_mix({"Long": 0.495, "short": 0.495}, ["short", "medium", "long"], "The mix")
    {'short': 0.5, 'medium': 0.0, 'long': 0.5}
    """
    by_bucket = pd.Series(_match_bucket_names(shares, buckets, where), dtype=object)
    given = pd.to_numeric(by_bucket, errors="coerce")  # text becomes NaN, and is refused below
    total = given.sum()
    is_valid = (given >= 0).all() and abs(total - 1) < _MIX_TOLERANCE
    if not is_valid:
        raise InputError(
            f"{where}: the shares add up to {total:g}. Give fractions of the bonds sold, "
            f"from 0 up, that add up to 1. The buckets are {', '.join(buckets)}."
        )
    return (given / total).reindex(list(buckets), fill_value=0.0).to_dict()

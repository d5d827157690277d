"""Zero curves: conversion from quoted yields, interpolation, and the choice of a day's curve.

A zero rate z(T) is continuously compounded, so the discount factor for T years is

    P(T) = exp(-z(T) T).

ln P is interpolated linearly from P(0) = 1, which makes the forward rate flat between tenors. The
last forward rate continues beyond the last tenor.

A zero-coupon yield y that is compounded n times a year gives z = n ln(1 + y / n), and one at simple
interest gives z = ln(1 + y T) / T. A par yield c is the coupon at which a bond is priced at par:

    c Σ_i (t_i - t_{i-1}) P(t_i) + P(T) = 1,

where the coupon times t_i run back from T in steps of 1 / n, and t_0 = 0. Par yields are
bootstrapped by solving this for one tenor after another.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from debtplan.errors import InputError, require_type
from debtplan.inputs.tables.dates import drop_time_zones, format_date

Floats: TypeAlias = float | np.ndarray

_PERIODS_PER_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}

# A curve is stale once its age reaches both of these: a number of days, which is Japan's longest
# market holiday, and a multiple of the usual spacing of the rows, which allows for monthly data.
_STALE_AFTER_DAYS = 11
_STALE_AFTER_SPACINGS = 1.5
# The usual spacing is measured over this many of the latest rows.
_SPACING_SAMPLE_ROWS = 60

# The bootstrap treats coupon times that agree to this many decimals, in years, as one time.
_TIME_DECIMALS = 9
# A coupon time that is no later than this, in years, is rounding error for zero and is not paid.
_MIN_COUPON_YEARS = 1e-9
# Newton's method stops when every bond's price is within the first of these of par. A bond that
# is not within the second, after the last iteration, has no solution.
_PRICE_TOLERANCE = 1e-13
_MAX_PRICE_ERROR = 1e-9
_MAX_NEWTON_ITERATIONS = 30


class _Pieces(NamedTuple):
    """A curve's log discount factor, as a piecewise linear function of time."""

    knots: np.ndarray  # (tenor + 1,): zero, and then the tenors
    log_discounts: np.ndarray  # (tenor + 1,): ln P at each knot
    forwards: np.ndarray  # (tenor,): the forward rate from each knot to the next


@dataclass(frozen=True)
class Curve:
    """One day's zero curve, with flat forward rates between its tenors and beyond the last.

    Attributes
    ----------
    tenors
        The tenors in years, in ascending order.
    rates
        The continuously compounded zero rate at each tenor, as a decimal.

    Examples
    --------
    >>> curve = Curve(tenors=np.array([1.0, 2.0]), rates=np.array([0.02, 0.03]))
    >>> print(curve.forward(np.array([0.5, 1.5, 30.0])).round(6))
    [0.02 0.04 0.04]
    """

    tenors: np.ndarray
    rates: np.ndarray

    @classmethod
    def of(cls, row: xr.DataArray) -> "Curve":
        """Build a curve from one day's zero rates on `tenor`, leaving out any that are NaN."""
        is_quoted = ~np.isnan(row.values)
        return cls(row.get_index("tenor").to_numpy()[is_quoted], row.values[is_quoted])

    @cached_property
    def _pieces(self) -> _Pieces:
        knots = np.r_[0.0, self.tenors]
        log_discounts = np.r_[0.0, -self.tenors * self.rates]
        forwards = -np.diff(log_discounts) / np.diff(knots)
        return _Pieces(knots, log_discounts, forwards)

    def log_discount(self, years: Floats) -> np.ndarray:
        """Return ln P for payments `years` away. A negative time uses the first forward rate."""
        knots, log_discounts, forwards = self._pieces
        # np.interp is constant outside the knots, so the end forward rates are applied separately.
        before_start = forwards[0] * np.minimum(years, 0)
        after_end = forwards[-1] * np.maximum(years - knots[-1], 0)
        return np.interp(years, knots, log_discounts) - (before_start + after_end)

    def discount(self, years: Floats) -> np.ndarray:
        """Return the discount factor P for payments that are `years` away."""
        return np.exp(self.log_discount(years))

    def forward(self, years: Floats) -> np.ndarray:
        """Return the instantaneous forward rate. Exactly at a tenor, it is the rate just after."""
        piece = np.searchsorted(self.tenors[:-1], years, side="right")
        return self._pieces.forwards[piece]


def median_spacing_days(dates: np.ndarray) -> float:
    """Return the median number of days between the latest `dates`, or 1 if there is no interval."""
    intervals = np.diff(dates[-_SPACING_SAMPLE_ROWS:]) / np.timedelta64(1, "D")
    return float(np.median(intervals)) if len(intervals) else 1.0


def get_latest_zero_rates(zeros: xr.DataArray, day: np.datetime64, purpose: str) -> xr.DataArray:
    """Return the last row of `zeros`, a history on (date, tenor), that is dated `day` or earlier.

    An `InputError` is raised if there is no such row, or if it is stale. For that message,
    `purpose` says what the curve is needed for, as in "the auction of 2030-04-09".
    """
    dates = zeros.get_index("date").to_numpy()
    known_dates = dates[: np.searchsorted(dates, day, side="right")]
    source = zeros.attrs.get("source", "The yields")
    if not len(known_dates):
        reason = f"has no yields as early as {purpose}. Add earlier rows."
        raise InputError(f"{source}: {reason}", reason=reason)
    last_date = known_dates[-1]
    age_days = (day - last_date) / np.timedelta64(1, "D")
    stale_age = max(_STALE_AFTER_DAYS, _STALE_AFTER_SPACINGS * median_spacing_days(known_dates))
    if age_days >= stale_age:
        reason = (
            f"the curve is stale for {purpose}: the last is dated {format_date(last_date)}. "
            "Add newer yields, or choose an earlier --date."
        )
        raise InputError(f"{source}: {reason}", reason=reason)
    return zeros.isel(date=len(known_dates) - 1)


def to_zero_rates(yields: xr.DataArray) -> xr.DataArray:
    """Convert a history of quoted yields to continuously compounded zero rates at the same tenors.

    The attributes `quote` and `compounding` of `yields` say how they are quoted. Without them, they
    are taken to be such zero rates already. The result is on (date, tenor), sorted along both, and
    keeps the gaps. A yield that no zero rate could give raises an `InputError`.
    """
    require_type(yields, xr.DataArray, "yields, from read_yields(files)")
    yields = drop_time_zones(yields).transpose("date", "tenor").sortby(["date", "tenor"])
    quoted = yields.values
    tenors = yields.tenor.values
    is_par = yields.attrs.get("quote") == "par"
    compounding = yields.attrs.get("compounding", "continuous")
    with np.errstate(all="ignore"):  # an impossible yield is reported below, with its date
        if is_par and compounding == "continuous":
            # A continuous coupon is approximated by monthly coupons at the equivalent rate.
            rates = _bootstrap_zero_rates(12 * np.expm1(quoted / 12), tenors, frequency=12)
        elif is_par:
            rates = _bootstrap_zero_rates(quoted, tenors, _PERIODS_PER_YEAR[compounding])
        elif compounding == "simple":
            rates = np.log1p(quoted * tenors) / tenors
        elif compounding in _PERIODS_PER_YEAR:
            frequency = _PERIODS_PER_YEAR[compounding]
            rates = frequency * np.log1p(quoted / frequency)
        else:
            rates = quoted

    failures = np.argwhere(~np.isfinite(rates) & ~np.isnan(quoted))
    if len(failures):
        row, column = failures[0]
        raise InputError(
            f"{yields.attrs.get('source', 'The yields')}: no zero rate gives the "
            f"{tenors[column]:g}-year yield of {format_date(yields.date.values[row])}. "
            "Check that row."
        )
    return yields.copy(data=rates).assign_attrs(quote="zero", compounding="continuous")


def _bootstrap_zero_rates(par_yields: np.ndarray, tenors: np.ndarray, frequency: int) -> np.ndarray:
    """Bootstrap zero rates from par yields, for all dates at once.

    For each tenor in turn, the curve is already known up to the previous tenor that was quoted on
    that date. It is extended by the one flat forward rate that prices this tenor's bond at par.

    Parameters
    ----------
    par_yields
        On (date, tenor), with NaN for gaps.
    tenors
        The tenors in years, in ascending order.
    frequency
        The number of coupons a year.

    Returns
    -------
    numpy.ndarray
        Zero rates on (date, tenor), with NaN at a gap and wherever no forward rate fits.
    """
    schedules = [np.arange(tenor, _MIN_COUPON_YEARS, -1 / frequency)[::-1] for tenor in tenors]
    times = np.unique(np.concatenate(schedules).round(_TIME_DECIMALS))  # of any bond's coupon
    # On (date, time): ln P, which stays constant beyond the part of the curve that is known.
    log_discounts = np.zeros((len(par_yields), len(times)))
    known_until = np.zeros(len(par_yields))  # on (date,): the last tenor that has been solved
    rates = np.full_like(par_yields, np.nan)

    for column, (tenor, coupon_times) in enumerate(zip(tenors, schedules, strict=True)):
        rows = np.flatnonzero(~np.isnan(par_yields[:, column]))  # the dates that quote this tenor
        coupon_rates = par_yields[rows, column]
        time_indices = np.searchsorted(times, coupon_times.round(_TIME_DECIMALS))
        previous_tenor = known_until[rows, None]

        # These three are on (row, coupon).
        payments = coupon_rates[:, None] * np.diff(coupon_times, prepend=0)
        payments[:, -1] += 1  # the principal
        partly_discounted = payments * np.exp(log_discounts[np.ix_(rows, time_indices)])
        years_beyond = np.maximum(coupon_times - previous_tenor, 0)
        forward = _solve_par_forward(partly_discounted, years_beyond, first_guess=coupon_rates)

        years_at_forward = np.clip(times, previous_tenor, tenor) - previous_tenor
        log_discounts[rows] -= forward[:, None] * years_at_forward
        known_until[rows] = tenor
        rates[rows, column] = -log_discounts[rows, time_indices[-1]] / tenor
    return rates


def _solve_par_forward(
    partly_discounted: np.ndarray, years_beyond: np.ndarray, first_guess: np.ndarray
) -> np.ndarray:
    """Solve by Newton's method for the flat forward rate f that prices each row's bond at par.

    The equation is Σ_i v_i exp(-f τ_i) = 1. The arguments `partly_discounted` and `years_beyond`
    are on (row, coupon). They hold v_i, each payment discounted over the known part of the curve,
    and τ_i, the years by which it lies beyond that part. The result is NaN where no f is found.
    """
    forward = first_guess.copy()
    for _ in range(_MAX_NEWTON_ITERATIONS):
        present_values = partly_discounted * np.exp(-forward[:, None] * years_beyond)
        price_error = present_values.sum(axis=1) - 1
        dollar_duration = (present_values * years_beyond).sum(axis=1)  # minus d(price)/df
        forward += price_error / dollar_duration
        if (abs(price_error) < _PRICE_TOLERANCE).all():
            break
    has_converged = abs(price_error) < _MAX_PRICE_ERROR
    forward[~has_converged] = np.nan
    return forward

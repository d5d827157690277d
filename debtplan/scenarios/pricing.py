"""Bond prices from a curve or a rate model (4.19), and yields from prices."""

import numpy as np
import xarray as xr

from debtplan.inputs.market.curves import Curve
from debtplan.inputs.tables.dates import years_between
from debtplan.scenarios.rates import RateModel, loading

PAR = 100.0


class Payments:
    """A scenario set's cash flows as one (bond, payment date) matrix, for pricing by product."""

    def __init__(self, terms: xr.Dataset) -> None:
        self.dates_by_bond = terms.flow_date.transpose("bond", "flow").values
        self.amounts = terms.flow_amount.transpose("bond", "flow").values
        self.next_flow = terms.next_flow.transpose("auction", "bond").values
        self.accrued = terms.accrued.transpose("auction", "bond").values
        self.settlement = terms.settlement.values
        self.real = ~np.isnat(self.dates_by_bond)
        self.dates, self.column = np.unique(self.dates_by_bond[self.real], return_inverse=True)

    def received(self, auction: int) -> np.ndarray:
        """What a buyer at `auction` receives on each of `dates`, for 100 of each bond."""
        due = np.arange(self.real.shape[1]) >= self.next_flow[auction, :, None]
        matrix = np.zeros((len(self.amounts), len(self.dates)))
        matrix[np.nonzero(self.real)[0], self.column] = (self.amounts * due)[self.real]
        return matrix

    def years_ahead(self, auction: int) -> np.ndarray:
        return np.maximum(years_between(self.settlement[auction], self.dates), 0)

    def clean(self, auction: int, discounts: np.ndarray) -> np.ndarray:
        """Clean prices (..., bond) from discount factors (..., date). A redeemed bond is at par."""
        received = self.received(auction)
        return np.where(received.any(axis=1), discounts @ received.T - self.accrued[auction], PAR)

    def on_curve(self, auction: int, curve: Curve, since: np.datetime64) -> np.ndarray:
        """Clean prices for the auction's settlement, on a curve dated `since`."""
        wait = years_between(since, self.settlement[auction])
        logs = curve.log_discount(wait + self.years_ahead(auction)) - curve.log_discount(wait)
        return self.clean(auction, np.exp(logs))

    def on_model(
        self, auction: int, model: RateModel, since: np.datetime64, deviations: np.ndarray
    ) -> np.ndarray:
        """Clean prices (scenario, bond), worked out once for each distinct value of x."""
        distinct, position = np.unique(deviations, return_inverse=True)
        years = self.years_ahead(auction)
        logs = model.log_price(years_between(since, self.settlement[auction]), years)
        discounts = np.exp(logs - distinct[:, None] * loading(model.a, years))
        return self.clean(auction, discounts)[position]


def yield_and_duration(scenarios: xr.Dataset, price: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The gross redemption yield at each clean price, and the modified duration at that yield.

    This is the DMO's formula: compounded at the coupon frequency, over quasi-coupon periods.
    Both are zero for a bond that has been redeemed.
    """
    frequency = scenarios.attrs["coupon_frequency"]
    last = scenarios.flow_date.count("flow") - 1
    following = np.minimum(scenarios.next_flow, np.maximum(last, 0))
    first = scenarios.flow_amount.isel(flow=following).drop_vars("flow", errors="ignore")
    first = first - PAR * (following == last)
    later = np.maximum(last - following, 0)
    wait = scenarios.periods - later
    coupon = PAR * scenarios.coupon / frequency
    live = scenarios.payments > 0
    arrays = xr.broadcast(price + scenarios.accrued, first, coupon, wait, later, live)
    dirty, first, coupon, wait, later, live = (each.values for each in arrays)
    dirty, first, coupon, wait, later = (x[live] for x in (dirty, first, coupon, wait, later))

    def log_value(rate: np.ndarray) -> np.ndarray:
        rate = np.where(np.abs(rate) < 1e-12, 1e-12, rate)
        annuity = -np.expm1(-rate * later) / np.expm1(rate)
        return np.log(first + coupon * annuity + PAR * np.exp(-rate * later)) - rate * wait

    # Newton's method on the logarithm, which is convex and nearly straight in the log rate.
    rate, nudge = np.zeros_like(dirty), 1e-6
    for _ in range(50):
        above, below = log_value(rate + nudge), log_value(rate - nudge)
        periods = (below - above) / (2 * nudge)
        step = ((above + below) / 2 - np.log(dirty)) / periods
        rate += step
        if (np.abs(step) < 1e-9).all():
            break
    results = np.zeros((2, *live.shape))
    results[:, live] = frequency * np.expm1(rate), periods / frequency * np.exp(-rate)
    return tuple(arrays[0].copy(data=values) for values in results)

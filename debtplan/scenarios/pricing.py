"""Bond prices from a curve or a rate model (4.19), and yields from prices."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from debtplan.inputs.market.curves import Curve
from debtplan.inputs.tables.dates import years_between
from debtplan.scenarios.optional import has, ours
from debtplan.scenarios.rates import RateModel

PAR = 100.0


class Payments:
    """A scenario set's cash flows as one (bond, payment date) matrix, for pricing by product."""

    def __init__(self, terms: xr.Dataset) -> None:
        self.dates_by_bond = terms.flow_date.transpose("bond", "flow").values
        self.amounts = terms.flow_amount.transpose("bond", "flow").values
        self.next_flow = terms.next_flow.transpose("auction", "bond").values
        self.accrued = terms.accrued.transpose("auction", "bond").values
        self.spread = ours(terms, "spread").values if has(terms, "spread") else None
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

    def clean(self, auction: int, logs: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Clean prices (..., bond), given the log discount factors (..., date) of years ahead.

        A redeemed bond is at par.
        """
        received = self.received(auction)
        paid = received.any(axis=0)
        received, years = received[:, paid], self.years_ahead(auction)[paid]
        if self.spread is not None:
            received = received * np.exp(-self.spread[:, None] * years)
        dirty = np.exp(logs(years)) @ received.T
        return np.where(received.any(axis=1), dirty - self.accrued[auction], PAR)

    def on_curve(self, auction: int, curve: Curve, since: np.datetime64) -> np.ndarray:
        """Clean prices for the auction's settlement, on a curve dated `since`."""
        wait = years_between(since, self.settlement[auction])
        return self.clean(
            auction, lambda t: curve.log_discount(wait + t) - curve.log_discount(wait)
        )

    def on_model(
        self, auction: int, model: RateModel, since: np.datetime64, states: np.ndarray
    ) -> np.ndarray:
        """Clean prices (scenario, bond) from x (scenario, factor), once for each lattice level."""
        position = np.arange(len(states))
        if states.shape[1] == 1:
            levels, position = np.unique(states[:, 0], return_inverse=True)
            states = levels[:, None]
        wait, loadings = years_between(since, self.settlement[auction]), model.factors.loadings
        prices = self.clean(auction, lambda t: model.log_price(wait, t) - states @ loadings(t))
        return prices[position]


def yield_and_duration(scenarios: xr.Dataset, price: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The gross redemption yield at each clean price, and the modified duration at that yield.

    Both are zero for a bond that has been redeemed.
    """
    price = price.broadcast_like(scenarios.next_flow).transpose(*price.dims, ...)
    live = (scenarios.variables["payments"] > 0).set_dims(price.sizes).values
    cells, results = np.nonzero(live), np.zeros((2, *live.shape))
    auction, bond = (cells[price.dims.index(dim)] for dim in ("auction", "bond"))
    results[:, live] = yields_at(scenarios, auction, bond, price.values[live])
    return tuple(price.copy(data=values).drop_attrs() for values in results)


def yields_at(
    scenarios: xr.Dataset, auction: np.ndarray, bond: np.ndarray, price: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a list of sales, by the DMO's formula: over quasi-coupon periods."""
    frequency, arrays = scenarios.attrs["coupon_frequency"], scenarios.variables
    sizes = {dim: scenarios.sizes[dim] for dim in ("auction", "bond")}
    next_flow, periods, accrued = (
        arrays[name].set_dims(sizes).values[auction, bond]
        for name in ("next_flow", "periods", "accrued")
    )
    dates, amounts = (
        arrays[n].transpose("bond", "flow").values for n in ("flow_date", "flow_amount")
    )
    last = (~np.isnat(dates)).sum(axis=1)[bond] - 1
    following = np.minimum(next_flow, np.maximum(last, 0))
    first, later = (
        amounts[bond, following] - PAR * (following == last),
        np.maximum(last - following, 0),
    )
    dirty, wait, coupon = (
        price + accrued,
        periods - later,
        PAR * arrays["coupon"].set_dims({"bond": sizes["bond"]}).values[bond] / frequency,
    )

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
    return frequency * np.expm1(rate), periods / frequency * np.exp(-rate)

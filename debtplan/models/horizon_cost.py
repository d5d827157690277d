"""The cost of keeping cash borrowed until one common horizon, refinancing included.

A unit of cash raised by a bond stays borrowed until the horizon. The bond carries it while it
lives, at its book value; whatever it does not carry (all of it after redemption, and before that
any premium repaid or discount accrued) rolls over each quarter at the scenario's short rate. A bond
that outlives the horizon is bought back then. Payments are discounted to the sale on today's curve,
so borrowing at today's forward rates costs exactly one, and

    unit cost = value of the bond's payments / price
              + Σ over quarters (1 − book value) × (short rate − forward) × ¼ × discount
              + buy-back price − its forward value.

Short rates average today's forwards less the term premium. The buy-back is to first order in rates.
A linked bond's payments follow the scenario's index, and its book value the expected one.
"""

import numpy as np
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.market.curves import Curve
from debtplan.inputs.tables.dates import as_day, years_between
from debtplan.models.indexation import Indexation, linked_part, with_linked
from debtplan.scenarios.arrays import GRID
from debtplan.scenarios.continuation import quarter_ends
from debtplan.scenarios.optional import has, linked_bonds, ours, stored_names, with_ours
from debtplan.scenarios.pricing import PAR, Payments
from debtplan.scenarios.rates import Vasicek, loading
from debtplan.scenarios.trees import inflation_model, rate_model


def rolled_over(scenarios: xr.Dataset) -> np.ndarray:
    """By scenario, the unit cost of cash that is at the short rate all the way."""
    return 1 + _extra_interest(scenarios).sum(axis=1)


def _extra_interest(scenarios: xr.Dataset) -> np.ndarray:
    """The worth today of each quarter's interest above the forward rate, on a unit of debt."""
    times, premium = quarter_ends(scenarios), Options.from_attrs(scenarios.attrs).term_premium_bp
    surprise = scenarios.rate_surprise.transpose("scenario", "later_quarter").values
    discounts = np.exp(rate_model(scenarios).log_price(0, times[1:]))
    return (surprise[:, :-1] - premium / 1e4) * (times[1] - times[0]) * discounts


def horizon_cost(scenarios: xr.Dataset) -> xr.DataArray:
    price = scenarios.price.transpose(*GRID.split())
    costs = price.copy(data=_unit_costs(scenarios, None))
    if (part := linked_part(scenarios)) is not None:
        costs = with_linked(scenarios, costs, _unit_costs(part, Indexation(part)))
    if has(scenarios, "convexity"):
        costs -= ours(scenarios, "convexity").variable * (scenarios.sold_count.variable == 0)
    return costs


def with_convexity(s: xr.Dataset) -> xr.Dataset:
    """Where kinds of debt compete: what the spread of prices adds to each bond's expected cost.

    A unit of cash costs 1 / price, which is convex, so long bonds would seem dearer than bills.
    """
    model = rate_model(s)
    if has(s, "convexity") or s.sizes["scenario"] == 1 or isinstance(model, Vasicek):
        return s
    fair = s.assign(price=s.get("costed_price", s.price)).assign_attrs(
        term_premium_bp=0, inflation_premium_bp=0
    )
    payments, today = Payments(s), as_day(s.attrs["review_date"])

    def forward(curve: Curve) -> np.ndarray:
        return np.array([payments.on_curve(a, curve, today) for a in range(s.sizes["auction"])])

    price = forward(model.curve)
    if has(s, "real_curve"):
        price = np.where(linked_bonds(s), forward(inflation_model(s).real.curve), price)
    calm = fair.isel(scenario=[0]).assign(price=(GRID.split(), price[:, None]))
    surprises = [stored_names(s)[n] for n in ("real_moves", "index_surprise") if has(s, n)]
    calm = calm.assign({name: 0 * calm[name] for name in ("rate_surprise", *surprises)})
    added = s.probability.values @ horizon_cost(fair).values - horizon_cost(calm).values[:, 0]
    return with_ours(s, {"convexity": (("auction", "bond"), added * ~s.past.values[:, None])})


def _unit_costs(scenarios: xr.Dataset, index: Indexation | None) -> np.ndarray:
    model, times, payments = rate_model(scenarios), quarter_ends(scenarios), Payments(scenarios)
    today = as_day(scenarios.attrs["review_date"])
    surprise = scenarios.rate_surprise.transpose("scenario", "later_quarter").values
    price = scenarios.price.transpose(*GRID.split())

    def discount(years: np.ndarray) -> np.ndarray:
        return np.exp(np.sign(years) * model.log_price(0, np.abs(years)))

    def growth(years: np.ndarray) -> np.ndarray:
        return np.exp(index.log_growth(years)) if index else np.ones(len(years))

    step, horizon = times[1] - times[0], times[-1]
    middles, extra = times[:-1] + step / 2, _extra_interest(scenarios)
    lives = years_between(today, scenarios.maturity.values)
    redeemed = np.clip((times[1:] - lives[:, None]) / step, 0, 1)  # (bond, quarter)
    not_carried = extra @ redeemed.T
    due = years_between(today, payments.dates)
    slowest = model.later_factors.speeds[0]
    worth, beyond = discount(due), loading(slowest, np.maximum(due - horizon, 0))
    indexed = index.paid(payments, worth) if index else None

    costs = np.empty(price.shape)
    settlement = years_between(today, payments.settlement)
    grown, repurchased = (1 - redeemed) * growth(middles), worth * beyond * growth(due)
    for auction, (settled, at_sale, to_sale) in enumerate(
        zip(settlement, growth(settlement), discount(settlement), strict=True)
    ):
        received, paid = payments.received(auction), price.values[auction]
        elapsed = (middles - settled) / np.maximum(lives - settled, step)[:, None]
        carried = grown / at_sale
        book_drift = extra @ (np.clip(elapsed, 0, 1) * carried).T
        buy_back = -surprise[:, -1:] * (received @ repurchased / at_sale)
        if indexed is not None:
            not_carried = extra @ (1 - carried).T
        total = ((received @ worth if indexed is None else indexed[auction]) + buy_back) / paid
        total += not_carried + (1 - PAR / paid) * book_drift
        unit = total / to_sale - payments.accrued[auction] / paid
        costs[auction] = np.where(received.any(axis=1), unit, 1.0)
    return costs

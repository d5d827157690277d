"""The decisions, and the named expressions that rules build on."""

from typing import Any

import numpy as np
import xarray as xr

from debtplan.dsl.rules import expression, variable
from debtplan.errors import InputError
from debtplan.inputs.tables.dates import years_between
from debtplan.scenarios.pricing import PAR, yield_and_duration

GRID = ("auction", "scenario", "bond")


@variable
def selected(m: Any) -> Any:
    r"""1 where an auction sells a bond, which must be eligible (3.18).

    $$X_{ijk} \in \{0, 1\}$$
    """
    return m.binary(*GRID, where=m.eligible, past=m.sold_count)


@variable
def lots(m: Any) -> Any:
    r"""The whole number of increments that a sale raises (3.10).

    $$\omega_{ijk} \in \{0, 1, 2, \dots\}$$
    """
    return m.integer(*GRID, where=m.eligible, past=m.sold_cash / m.increment)


@expression
def cash(m: Any) -> Any:
    r"""Cash raised, in millions.

    $$c_{ijk} = \gamma_i \omega_{ijk}$$
    """
    return m.lots * m.increment


@expression
def market_value(m: Any) -> Any:
    r"""What is sold, at its curve price: the cash raised, plus any concession for `price_impact`.

    $$v_{ijk} = c_{ijk} + \text{duration}_{ijk} \sum_t s_{it} \max(c_{ijk} - S_{it}, 0)$$
    """
    if not hasattr(m, "impact_size"):
        return m.cash
    applies = m.eligible & ~m.past & (m.impact_step > 0)
    beyond = m.cash - m.selected * m.impact_size
    above = m.positive_part(beyond, np.maximum(m.auction_max, m.impact_size), where=applies)
    return m.cash + (above * m.impact_step).sum("impact_tier") * m.duration


@expression
def nominal(m: Any) -> Any:
    r"""Nominal sold, in millions.

    $$u_{ijk} = 100 \, v_{ijk} / P_{ijk}$$
    """
    return m.market_value * (PAR / m.price)


@expression
def sale_cost(m: Any) -> Any:
    r"""The cost of each sale, on the chosen measure.

    $$\text{unit\_cost}_{ijk} \, v_{ijk}$$
    """
    return m.market_value * m.unit_cost


@expression
def cost(m: Any) -> Any:
    r"""The cost of the year's sales in each scenario.

    $$I_j = \sum_{ik} \text{unit\_cost}_{ijk} \, v_{ijk}$$
    """
    return m.sale_cost.sum(["auction", "bond"])


@expression
def in_bucket(m: Any) -> Any:
    """Data on (auction, bucket): whether the auction belongs to the bucket."""
    return m.bucket == m.buckets


@expression
def bucket_cash(m: Any) -> Any:
    """Cash raised by each bucket in each scenario."""
    return (m.cash.sum("bond") * m.in_bucket).sum("auction")


@expression
def bucket_cost(m: Any) -> Any:
    """The cost of each bucket in each scenario."""
    return (m.sale_cost.sum("bond") * m.in_bucket).sum("auction")


@expression
def target(m: Any) -> Any:
    """Data: each bucket's amount, with the part still to raise rounded up to an increment."""
    sold = (m.sold_cash.sum("bond") * m.in_bucket).sum("auction")
    increment = (m.increment * m.in_bucket).max("auction")
    step = increment.where(increment > 0, 1)
    left = np.ceil((m.amount - sold) / step - 1e-9) * step
    # Once a bucket's auctions are over, it is judged by its amount to within one increment.
    over = ~(m.in_bucket & ~m.past).any("auction")
    return xr.where(over & (left > 0), m.amount, sold + left)


def _cvar_of(m: Any, costs: Any) -> Any:
    """Rockafellar and Uryasev's bound on CVaR, which is tight wherever it is pressed down."""
    others = [dim for dim in costs.coord_dims if dim != "scenario"]
    threshold, tail = m.continuous(*others), m.continuous("scenario", *others, lower=0)
    m.define(tail >= costs - threshold)
    total = threshold + (tail * m.probability).sum("scenario") / (1 - m.options.confidence)
    if m.options.cvar_of == "total":
        return total
    return total - (costs * m.probability).sum("scenario")


@expression
def cost_cvar(m: Any) -> Any:
    r"""CVaR of the kind that `cvar_of` names (3.11). Limit it from above, or minimise it.

    $$\phi_j \ge I_j - \sum_l p_l I_l - \zeta, \quad \phi_j \ge 0$$
    """
    return _cvar_of(m, m.cost)


@expression
def bucket_cvar(m: Any) -> Any:
    """The same for each bucket."""
    return _cvar_of(m, m.bucket_cost)


@expression
def redemption_yield(m: Any) -> Any:
    """Data: the gross redemption yield at each price."""
    return yield_and_duration(m._data, m.price)[0]


@expression
def duration(m: Any) -> Any:
    """Data: the modified duration at each price, in years."""
    return yield_and_duration(m._data, m.price)[1]


def _average(m: Any, values: xr.DataArray) -> Any:
    if (m.overshoot > 0).any():
        raise InputError(
            "with an overshoot the total cash can vary, so an average is not linear. Write it as "
            "(m.cash * (m.years - 12)).sum(['auction', 'bond']) >= 0."
        )
    return (m.cash * values).sum(["auction", "bond"]) / m.target.sum()


@expression
def average_maturity(m: Any) -> Any:
    """The cash-weighted years to maturity of the year's sales."""
    return _average(m, m.years)


@expression
def average_duration(m: Any) -> Any:
    """The cash-weighted modified duration of the year's sales."""
    return _average(m, m.duration)


@expression
def average_yield(m: Any) -> Any:
    """The cash-weighted yield at issue of the year's sales."""
    return _average(m, m.redemption_yield)


@expression
def annual_interest(m: Any) -> Any:
    """A year's coupons on the year's sales."""
    return (m.nominal * m.coupon).sum(["auction", "bond"])


@expression
def years_left(m: Any) -> Any:
    """Data: each bond's years to maturity at the year's end, or zero."""
    return years_between(m.year_end, m.maturity).clip(min=0)


@expression
def stock(m: Any) -> Any:
    """Each bond's nominal in issue at the year's end. Weight it for any measure of the stock."""
    return (m.nominal.sum("auction") + m.outstanding) * (m.years_left > 0)


@expression
def redemptions(m: Any) -> Any:
    """The closing stock's nominal that falls due in each calendar `year`."""
    return m.stock.groupby(m.maturity.dt.year).sum()


DECISIONS = (
    selected, lots, cash, market_value, nominal, sale_cost, cost, in_bucket, bucket_cash,
    bucket_cost, target, cost_cvar, bucket_cvar, redemption_yield, duration, average_maturity,
    average_duration, average_yield, annual_interest, years_left, stock, redemptions,
)  # fmt: skip

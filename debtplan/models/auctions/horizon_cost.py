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

from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.pricing import price_at_forwards
from debtplan.instruments.registry import Holding, map_holdings
from debtplan.problem.problem import PAR, Problem
from debtplan.problem.schema import GRID_DIMS
from debtplan.rates.calibration import restore_market
from debtplan.rates.gaussian import loading
from debtplan.rates.later_rates import later_quarter_times
from debtplan.rates.market import Market
from debtplan.rates.tree import Paths


def compute_horizon_cost(problem: Problem) -> xr.DataArray:
    """Return the unit cost of every sale, on the grid."""
    market = restore_market(problem)
    costs = map_holdings(problem, lambda holding: _compute_holding_costs(holding, market))
    if "convexity" in problem:  # a sale that has been made has no uncertain price
        is_open = problem.sold_count.variable == 0
        costs -= (problem.convexity.variable * is_open).transpose("auction", "bond").values[:, None]
    return problem.price.transpose(*GRID_DIMS).copy(data=costs)


def compute_rollover_cost(problem: Problem) -> np.ndarray:
    """Return on (scenario) the unit cost of cash that is at the short rate all the way."""
    return 1 + _compute_excess_interest(problem, restore_market(problem)).sum(axis=1)


def add_convexity(problem: Problem) -> Problem:
    """Record what the spread of prices adds to each bond's expected cost, to be taken off it.

    A unit of cash costs 1 / price, which is convex, so long bonds would seem dearer than bills.
    """
    market = restore_market(problem)
    if "convexity" in problem or not market.nominal.reprices_curve:
        return problem
    fair = problem.with_options(term_premium_bp=0, inflation_premium_bp=0)
    if "costed_price" in problem:
        fair = fair.assign(price=problem.costed_price)

    calm = fair.isel(scenario=[0])
    paths = market.restore_paths(calm)
    calm = market.store_paths(calm, Paths(0 * paths.nominal, 0 * paths.real))
    calm = market.extend_without_shocks(calm)
    calm = calm.assign(price=(GRID_DIMS, price_at_forwards(problem, market)[:, None]))

    expected = problem.probability.values @ compute_horizon_cost(fair).values  # (auction, bond)
    added = (expected - compute_horizon_cost(calm).values[:, 0]) * ~problem.past.values[:, None]
    return problem.assign(convexity=(("auction", "bond"), added))


def _compute_excess_interest(problem: Problem, market: Market) -> np.ndarray:
    """On (scenario, quarter): the present value of interest above the forward rate, for a unit."""
    times = later_quarter_times(problem)
    surprise = problem.rate_surprise.transpose("scenario", "later_quarter").values
    above_forward = surprise[:, :-1] - problem.options.term_premium_bp / 1e4
    discounts = np.exp(market.nominal.log_price(0, times[1:]))
    return above_forward * (times[1] - times[0]) * discounts


def _compute_holding_costs(holding: Holding, market: Market) -> np.ndarray:
    """Work out the formula above for one instrument's bonds. Times are years from the review."""
    part, payments, instrument = holding.subset, holding.payments, holding.instrument
    times = later_quarter_times(part)
    step, horizon = times[1] - times[0], times[-1]
    middles = times[:-1] + step / 2
    lives = years_between(part.today, part.maturity.values)
    due = years_between(part.today, payments.dates)
    settlement = years_between(part.today, payments.settlement)

    def discount(years: np.ndarray) -> np.ndarray:
        """A time before the review is compounded at the rates of as long after it."""
        return np.exp(np.sign(years) * market.nominal.log_price(0, np.abs(years)))

    def growth(years: np.ndarray) -> np.ndarray:
        return np.exp(instrument.denomination.expected_log_index(market, years))

    # Each of these is (auction, scenario, bond), or broadcasts to it.
    projected = instrument.denomination.value_payments(part, payments, discount(due))
    refixed = holding.unexpected_interest(lambda years: discount(years) * (years <= horizon))
    present_value = projected + refixed
    price = part.price.transpose(*GRID_DIMS).values

    extra = _compute_excess_interest(part, market)  # (scenario, quarter)
    principal = (1 - instrument.repayment.share_repaid(lives, times)) * growth(middles)
    extra_on_all = extra.sum(axis=1, keepdims=True)
    extra_on_principal = extra @ principal.T  # (scenario, bond)

    # The buy-back moves with the short rate's last surprise, which fades at the slowest speed.
    last_surprise = part.rate_surprise.transpose("scenario", "later_quarter").values[:, -1:]
    exposure = loading(market.nominal.later_factors.speeds[0], np.maximum(due - horizon, 0))
    exposure = exposure * discount(due) * growth(due) * instrument.interest.rate_sensitivity

    costs = np.empty(price.shape)
    at_sales = zip(settlement, growth(settlement), discount(settlement), strict=True)
    for auction, (settled, index_at_sale, discount_to_sale) in enumerate(at_sales):
        received, paid = payments.received_by_buyer(auction), price[auction]
        buy_back = -last_surprise * (received @ exposure / index_at_sale)
        not_carried = extra_on_all - extra_on_principal / index_at_sale
        # Book value runs in a straight line from the price to par.
        elapsed = np.clip((middles - settled) / np.maximum(lives - settled, step)[:, None], 0, 1)
        pull_to_par = (1 - PAR / paid) * (extra @ (elapsed * principal).T) / index_at_sale

        total = (present_value[auction] + buy_back) / paid + not_carried + pull_to_par
        unit_cost = total / discount_to_sale - payments.accrued[auction] / paid
        costs[auction] = np.where(received.any(axis=1), unit_cost, 1.0)
    return costs

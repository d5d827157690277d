"""The horizon cost: the cost of keeping cash borrowed until a common horizon, refinancing included.

Bonds of different maturities can be compared fairly only over the same period. So each unit of cash
that a sale raises is taken to stay borrowed until the horizon. While the bond lives, it carries its
book value. The remainder (everything after redemption, and before then any premium repaid or
discount accrued) is rolled over each quarter at the scenario's short rate. A bond that outlives the
horizon is bought back then.

The symbols are those of "Horizon cost" in docs/model.md, without the subscripts for the auction,
the scenario and the bond. With all times in years from the review, the unit cost of one sale is

    κ = (Σ_n F_n Z(t_n) / Z(s) − A) / P      the payments
      + Σ_q e_q (1 − K_q) / Z(s)             the refinancing
      − G / (P Z(s))                         the buy-back

    e_q = (ε_q − π) h Z(t_{q+1})
    K_q = α_q (1 + w_q (100 / P − 1))
    α_q = (T − t_q) / h,                     clipped to the range from 0 to 1
    w_q = (t_q + h / 2 − s) / max(T − s, h), clipped likewise
    G   = ε_N Σ_n F_n B(a, max(t_n − t_N, 0)) Z(t_n)

    s, T      the sale's settlement, and the bond's maturity
    P, A      the clean price and the accrued interest, for 100 of nominal
    Z(t)      the discount factor on the review's curve
    F_n, t_n  the amount, for 100 of nominal, and the time of each payment that the buyer receives
    t_q, h    the start and the length of quarter q, for q = 0, …, N − 1
    t_0, t_N  the day after the year's end, and the horizon
    ε_q       the surprise at t_q, which is the scenario's short rate less its mean
    π         the term premium: short rates average the review's forward rates less π
    e_q       the present value of the quarter's interest above the forward rate, on a unit of debt
    K_q       the debt that the bond carries in the quarter, for each unit of cash raised
    α_q       the share of the quarter in which the bond is alive
    w_q       the share of the bond's life since s that has passed by the middle of the quarter
    G         the gain from buying the bond back below its forward value, to first order in ε_N
    B(a, τ)   (1 − exp(−aτ)) / a, where a is the slowest speed of mean reversion beyond the year

A bond that is sold at its forward price, with no surprise and no premium, therefore costs exactly
one, whatever its maturity: e_q and G are zero, and Σ_n F_n Z(t_n) / Z(s) is the dirty price P + A.

For an index-linked bond, F_n follows the scenario's index in the first term, while α_q and the
payments in G grow with the expected index. For a floating-rate note, the first term includes the
interest that the scenario adds to the projected coupons until the horizon, and G is zero.

In the code, the *review* is the day on which the plan is made, `problem.today`. A `Market` holds
the models of rates and inflation as of that day. A `Holding` is the problem's bonds of one
instrument (fixed-coupon, index-linked or floating-rate): its `subset` is the problem with only
those bonds, and its `payments` are their cash flows. `map_holdings` runs a function on each holding
and joins the results along `bond`.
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
from debtplan.units import BASIS_POINTS_PER_UNIT


def compute_horizon_cost(problem: Problem) -> xr.DataArray:
    """Return on (auction, scenario, bond) the horizon cost of each unit of cash raised.

    The problem's paths must already run to the horizon. If it has a `convexity` correction (see
    `add_convexity`), that is subtracted, except from past sales, whose prices are certain.
    """
    market = restore_market(problem)
    costs = map_holdings(problem, lambda holding: _compute_holding_costs(holding, market))
    if "convexity" in problem:
        is_unsold = problem.sold_count.variable == 0
        correction = (problem.convexity.variable * is_unsold).transpose("auction", "bond")
        costs -= correction.values[:, None]
    return problem.price.transpose(*GRID_DIMS).copy(data=costs)


def compute_rollover_cost(problem: Problem) -> np.ndarray:
    """Return on (scenario) the horizon cost of a unit of cash that is borrowed at the short rate.

    The cash is rolled over from the year's end to the horizon, as bills are, and costs 1 + Σ_q e_q.
    """
    return 1 + _compute_excess_interest(problem, restore_market(problem)).sum(axis=1)


def add_convexity(problem: Problem) -> Problem:
    """Add `convexity` on (auction, bond): what uncertainty alone adds to the expected unit cost.

    The payments term of κ is proportional to 1 / P, which is convex, so by Jensen's inequality
    uncertain prices raise its mean. Long bonds would then seem more expensive than bills even with
    no term premium. `compute_horizon_cost` subtracts this array, to put all kinds of debt on equal
    terms.

    It is the expected unit cost less the unit cost on a path with no shocks, both with no premia,
    and is zero at past auctions. The problem is returned as it is if it already has the array, or
    if its rate model does not reprice the review's curve.
    """
    market = restore_market(problem)
    if "convexity" in problem or not market.nominal.reprices_curve:
        return problem
    without_premia = problem.with_options(term_premium_bp=0, inflation_premium_bp=0)
    if "costed_price" in problem:
        # These are the prices as they were when last costed. Using them keeps a user's later edit
        # of a price from counting as convexity.
        without_premia = without_premia.assign(price=problem.costed_price)
    without_shocks = _build_forward_scenario(without_premia, market)

    # Both are on (auction, bond).
    expected_cost = problem.probability.values @ compute_horizon_cost(without_premia).values
    cost_without_shocks = compute_horizon_cost(without_shocks).values[:, 0]
    convexity = (expected_cost - cost_without_shocks) * ~problem.past.values[:, None]
    return problem.assign(convexity=(("auction", "bond"), convexity))


def _build_forward_scenario(problem: Problem, market: Market) -> Problem:
    """Return the problem with one scenario, which has no shocks and is priced at forward rates.

    It is the baseline without uncertainty, against which `add_convexity` measures expected cost.
    """
    single = problem.isel(scenario=[0])
    paths = market.restore_paths(single)
    # Paths hold each risk factor's deviation from its mean. Zero them, in the year and beyond it.
    single = market.store_paths(single, Paths(0 * paths.nominal, 0 * paths.real))
    single = market.extend_without_shocks(single)
    return single.assign(price=(GRID_DIMS, price_at_forwards(problem, market)[:, None]))


def _compute_excess_interest(problem: Problem, market: Market) -> np.ndarray:
    """Return e_q on (scenario, quarter), for the quarters from the year's end to the horizon.

    It is the present value of the interest that one unit of cash pays at the scenario's short rate,
    less what it would pay at the forward rate. The rate is set at the quarter's start, and the
    interest is paid at its end.
    """
    quarter_edges = later_quarter_times(problem)
    quarter_length = quarter_edges[1] - quarter_edges[0]
    rate_surprise = problem.rate_surprise.transpose("scenario", "later_quarter").values
    term_premium = problem.options.term_premium_bp / BASIS_POINTS_PER_UNIT
    rate_above_forward = rate_surprise[:, :-1] - term_premium
    discount_at_end = np.exp(market.nominal.log_price(0, quarter_edges[1:]))
    return rate_above_forward * quarter_length * discount_at_end


def _compute_holding_costs(holding: Holding, market: Market) -> np.ndarray:
    """Return on (auction, scenario, bond) the horizon unit cost of one instrument's bonds.

    This evaluates κ, from the module's docstring. Its sum over the quarters is expanded so
    that each part is a matrix product:

        Σ e_q (1 − K_q) = (Σ e_q − Σ e_q α_q) + (1 − 100 / P) Σ e_q α_q w_q

    The first part refinances the principal once it is repaid, and the second refinances the pull to
    par. A bond that has no payment left at an auction cannot be sold, and is given a cost of one.
    """
    problem = holding.subset
    payments = holding.payments
    quarter_edges = later_quarter_times(problem)
    quarter_length = quarter_edges[1] - quarter_edges[0]
    quarter_middles = quarter_edges[:-1] + quarter_length / 2
    horizon = quarter_edges[-1]
    maturities = years_between(problem.today, problem.maturity.values)  # (bond)
    settlements = years_between(problem.today, payments.settlement)  # (auction)

    # Σ_n F_n Z(t_n) and P, which are on (auction, scenario, bond) or broadcast to it.
    present_value = _value_payments(holding, market, horizon)
    prices = problem.price.transpose(*GRID_DIMS).values

    # `principal` is α_q on (bond, quarter), times the expected index. Below, it is divided by the
    # index at the sale.
    share_unpaid = 1 - holding.instrument.repayment.share_repaid(maturities, quarter_edges)
    principal = share_unpaid * _expected_index(holding, market, quarter_middles)
    excess_interest = _compute_excess_interest(problem, market)  # e_q on (scenario, quarter)
    excess_on_all_cash = excess_interest.sum(axis=1, keepdims=True)  # Σ e_q on (scenario, 1)
    excess_on_principal = excess_interest @ principal.T  # Σ e_q α_q on (scenario, bond)

    # ε_N on (scenario, 1), and B(a, max(t_n − t_N, 0)) Z(t_n) on (payment date).
    final_surprise = problem.rate_surprise.transpose("scenario", "later_quarter").values[:, -1:]
    buy_back_exposure = _compute_buy_back_exposure(holding, market, horizon)

    indices_at_sale = _expected_index(holding, market, settlements)
    discounts_at_sale = _discount_factor(market, settlements)
    costs = np.empty(prices.shape)
    for auction, settlement in enumerate(settlements):
        price = prices[auction]  # (scenario, bond)
        received = payments.received_by_buyer(auction)  # F_n on (bond, payment date)
        index_at_sale = indices_at_sale[auction]

        buy_back = -final_surprise * (received @ buy_back_exposure / index_at_sale)  # −G
        refinancing = excess_on_all_cash - excess_on_principal / index_at_sale
        # Book value runs in a straight line from the price to par. This is w_q on (bond, quarter).
        life = np.maximum(maturities - settlement, quarter_length)[:, None]
        share_of_life = np.clip((quarter_middles - settlement) / life, 0, 1)
        excess_on_elapsed = excess_interest @ (share_of_life * principal).T  # (scenario, bond)
        pull_to_par = (1 - PAR / price) * excess_on_elapsed / index_at_sale

        value_at_review = (present_value[auction] + buy_back) / price + refinancing + pull_to_par
        unit_cost = value_at_review / discounts_at_sale[auction] - payments.accrued[auction] / price
        costs[auction] = np.where(received.any(axis=1), unit_cost, 1.0)
    return costs


def _value_payments(holding: Holding, market: Market, horizon: float) -> np.ndarray:
    """Return Σ_n F_n Z(t_n): the value at the review of what a buyer of 100 of nominal receives.

    It broadcasts to (auction, scenario, bond). Interest beyond the projected coupons, which only a
    floating-rate note has, counts until `horizon`, in years from the review.
    """
    problem = holding.subset
    payment_times = years_between(problem.today, holding.payments.dates)
    projected = holding.instrument.denomination.value_payments(
        problem, holding.payments, _discount_factor(market, payment_times)
    )

    def discount_until_horizon(years: np.ndarray) -> np.ndarray:
        return _discount_factor(market, years) * (years <= horizon)

    return projected + holding.unexpected_interest(discount_until_horizon)


def _compute_buy_back_exposure(holding: Holding, market: Market, horizon: float) -> np.ndarray:
    """Return on (payment date) how the buy-back's present value falls as the short rate rises.

    For one unit paid at t_n this is B(a, t_n − t_N) Z(t_n), or zero before the `horizon` t_N. It is
    minus the derivative of a zero-coupon price by the short rate at t_N, if a surprise in that rate
    fades at the slowest speed a. It is scaled by the expected index for a linked bond, and is zero
    for a floating-rate note, whose price does not move with rates.
    """
    payment_times = years_between(holding.subset.today, holding.payments.dates)
    slowest_speed = market.nominal.later_factors.speeds[0]
    rate_loading = loading(slowest_speed, np.maximum(payment_times - horizon, 0))
    return (
        rate_loading
        * _discount_factor(market, payment_times)
        * _expected_index(holding, market, payment_times)
        * holding.instrument.interest.rate_sensitivity
    )


def _discount_factor(market: Market, years: np.ndarray) -> np.ndarray:
    """Return Z(t), the discount factor on the review's curve, at these years from the review.

    A past sale settles at a negative time, where there is no curve. Z(−t) is taken as 1 / Z(t).
    """
    return np.exp(np.sign(years) * market.nominal.log_price(0, np.abs(years)))


def _expected_index(holding: Holding, market: Market, years: np.ndarray) -> np.ndarray:
    """Return the expected price index at these years from the review: one for unindexed bonds."""
    return np.exp(holding.instrument.denomination.expected_log_index(market, years))

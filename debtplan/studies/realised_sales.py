"""The year as it turned out: the prices of each auction day, and what sales at them cost.

The *realised year* is a problem with one scenario, whose prices come from each auction day's own
curve. A back-test costs every side in it, and solves it for the cheapest plan with hindsight.

A table of sales has a row for each sale, with at least its `date`, `bond`, `nominal` and `price`.
"""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.pricing import price_on_auction_days, spread_duration
from debtplan.instruments.registry import list_case_instruments
from debtplan.instruments.spreads import add_spreads
from debtplan.models.auctions.costing import apply_cost, needs_later_paths
from debtplan.models.auctions.measures import compute_unit_costs, lifetime
from debtplan.problem.digests import record_digests
from debtplan.problem.problem import PAR, Problem
from debtplan.problem.views import average_scenarios
from debtplan.rates.calibration import restore_market
from debtplan.scenarios.build import price_scenarios
from debtplan.scenarios.sales import (
    CASH_DECIMALS,
    find_sale_index_ratios,
    match_auctions,
    record_sales,
)

# The realised year starts from a tree whose prices are then replaced, so a small one will do.
_SMALL_TREE = {"steps": 1, "paths": 27}


def build_hindsight(
    case: Case, options: Options, measure: Rule, sales: pd.DataFrame | None = None
) -> Problem:
    """Return the realised year: one scenario with each auction day's curve prices, and none sold.

    A cost measure that looks beyond the year does so from the opening curve, so that every sale is
    valued by the same yardstick.

    Parameters
    ----------
    case, options
        The case, whose yields must cover its year, and the options in force.
    measure
        The cost measure that gives the year's unit costs.
    sales
        The sales that will be costed in this year. They are not recorded as sold. They only set the
        coupons of new bonds and their own index ratios, and add any auctions outside the calendar.
    """
    small_tree = options.but(**_SMALL_TREE)
    # The market is that of the year's first day, and the remit is as revised by its last.
    year = average_scenarios(price_scenarios(case, case.start, small_tree, sales, case.end))
    realised_prices = _price_at_known_spreads(year, case).broadcast_like(year.price)
    year = year.with_options(steps=options.steps, paths=options.paths).assign(
        price=realised_prices,
        sold_cash=xr.zeros_like(year.sold_cash),
        sold_count=xr.zeros_like(year.sold_count),
    )
    for instrument in list_case_instruments(case):
        year = instrument.interest.apply_hindsight(year, case)
    if needs_later_paths(year, measure):
        year = restore_market(year).extend_without_shocks(year)
    return record_digests(apply_cost(year, measure))


def is_hindsight_for(year: Problem, case: Case, sales: pd.DataFrame) -> bool:
    """Return whether a realised `year` that was built for other sales also serves for `sales`.

    Sales shape the year in three ways: they set blank coupons, they record their index ratios, and
    they add auctions outside the calendar. It can be reused only if none of these applies.
    """
    has_blank_coupons = case.bonds.coupon.isna().any()
    if has_blank_coupons or "index_ratio" in year or not year.scheduled.all():
        return False
    auctions, _ = match_auctions(year, sales)  # −1 for a sale outside the calendar
    return bool((auctions >= 0).all())


def _price_at_known_spreads(year: Problem, case: Case) -> xr.DataArray:
    """Return clean prices on (auction, bond), from each auction day's own curve.

    If the case has observed bond prices, each bond has a spread to the curve. An auction uses the
    spreads that were known at the latest review before it, just as the plan's sales do.
    """
    prices = price_on_auction_days(year, case)
    if case.prices is None:
        return prices
    later_reviews = case.reviews(year.options.review)[1:]
    for review in later_reviews:
        updated_prices = price_on_auction_days(add_spreads(year, case, review), case)
        prices = prices.where(year.date < review, updated_prices)
    return prices


def price_with_concession(
    terms: Problem,
    curve_prices: xr.DataArray,
    auctions: np.ndarray,
    bonds: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """Return the price that each sale fetches: the curve's, less any concession for its size.

    With price impact, a sale of size q and spread duration D concedes the amount

        k = D × Σ_tiers impact_step × max(q − impact_size, 0).

    The curve's price is multiplied by 1 − k / q if sizes are nominal, and by q / (q + k) if they
    are cash.

    Parameters
    ----------
    terms
        A problem that holds the bonds' cash flows and any tiers of price impact.
    curve_prices
        Clean prices on (auction, bond).
    auctions, bonds
        On (sale): the position of each sale's auction and bond.
    sizes
        On (sale): its size in millions, as cash or as nominal according to the remit.
    """
    prices = curve_prices.values[auctions, bonds]
    if "impact_size" not in terms:
        return prices
    durations = spread_duration(terms, curve_prices).transpose("auction", "bond").values
    size_above_tier = np.maximum(sizes[:, None] - terms.impact_size.values[auctions], 0)
    conceded_by_tier = size_above_tier * terms.impact_step.values[auctions]  # (sale, tier)
    concessions = durations[auctions, bonds] * conceded_by_tier.sum(axis=1)
    if terms.nominal_sizes:
        return prices * (1 - concessions / sizes)
    return prices * (sizes / (sizes + concessions))


def reprice_on_curve(year: Problem, sales: pd.DataFrame) -> pd.DataFrame:
    """Return `sales` at the prices that a plan would have got for them in the realised `year`.

    Each keeps its bond and its nominal, so its cash changes.
    """
    auctions, _ = match_auctions(year, sales)
    bonds = year.data.indexes["bond"].get_indexer(sales.bond)
    sizes = sales.nominal.to_numpy()
    if not year.nominal_sizes:  # the tiers of price impact are in cash
        index_ratios = find_sale_index_ratios(year, sales, (auctions, bonds))
        cash_per_nominal = sales.price.to_numpy() / PAR * index_ratios
        sizes = sizes * cash_per_nominal
    curve_prices = year.price.isel(scenario=0)
    return sales.assign(price=price_with_concession(year, curve_prices, auctions, bonds, sizes))


def cost_sales(year: Problem, sales: pd.DataFrame, measure: Rule) -> tuple[pd.DataFrame, Problem]:
    """Cost a table of sales, at their own prices, in the realised `year`.

    Returns
    -------
    table
        A row for each sale, with its `date`, `bucket`, `bond`, `cash`, `nominal`, `price`,
        `coupon`, `years` to maturity, `cost` on `measure`, and lifetime cost as `payments`. If the
        year has linked bonds, it also has `index_ratio`.
    plan
        The year as a plan of one scenario, in which every auction is past and sold these.
    """
    auctions, buckets = match_auctions(year, sales)
    bonds = year.data.indexes["bond"].get_indexer(sales.bond)
    finished = apply_cost(record_sales(year, sales), measure)
    index_ratios = find_sale_index_ratios(year, sales, (auctions, bonds))
    cash = (sales.nominal * index_ratios * sales.price / PAR).to_numpy().round(CASH_DECIMALS)

    in_only_scenario = (auctions, 0, bonds)  # an index into an array on (auction, scenario, bond)
    unit_costs = finished.unit_cost.values[in_only_scenario]
    # Two sales of a bond at one auction share a mean price, and so a unit cost. What each repays
    # depends on its own nominal, so lifetime cost is first restated per 100 of nominal.
    lifetime_per_100 = compute_unit_costs(finished, lifetime) * finished.price
    paid_per_100 = lifetime_per_100.values[in_only_scenario]
    columns = {
        "date": sales.date.to_numpy("datetime64[ns]"),
        "bucket": buckets,
        "bond": sales.bond.to_numpy(),
        "cash": cash,
        "nominal": sales.nominal.to_numpy(),
        "price": sales.price.to_numpy(),
        "coupon": year.coupon.values[bonds],
        "years": year.years.values[auctions, bonds],
        "cost": cash * unit_costs,
        "payments": sales.nominal.to_numpy() * index_ratios * paid_per_100 / PAR,
    }
    if "index_ratio" in year:
        columns["index_ratio"] = index_ratios

    plan_cash = finished.sold_cash.broadcast_like(finished.price)
    plan_nominal = PAR * plan_cash / finished.cash_price
    plan = finished.assign(cash=plan_cash, nominal=plan_nominal, past=xr.ones_like(finished.past))
    return pd.DataFrame(columns), plan


def added_net_debt(sales: pd.DataFrame, dates: np.ndarray) -> np.ndarray:
    """Return how much a table of sales from `cost_sales` has added to net debt by each date.

    Net debt counts bonds at face value and nets off the cash that they raised. A sale therefore
    adds its discount to par at once, and then its coupon interest as that accrues until maturity.
    """
    years_since_sale = years_between(sales.date.to_numpy(), dates[:, None])  # (date, sale)
    face_value = sales.nominal * sales.get("index_ratio", 1)
    discount = (face_value - sales.cash).to_numpy()
    yearly_interest = (face_value * sales.coupon).to_numpy()
    interest = np.clip(years_since_sale, 0, sales.years.to_numpy()) * yearly_interest
    is_sold_by_then = years_since_sale >= 0
    return ((discount + interest) * is_sold_by_then).sum(axis=1)

"""The year as it turned out: sales at each auction day's prices, and what they cost."""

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
from debtplan.scenarios.sales import find_sale_index_ratios, match_auctions, record_sales


def build_hindsight(
    case: Case, options: Options, measure: Rule, sales: pd.DataFrame | None = None
) -> Problem:
    """Return one scenario, with each auction day's curve prices and nothing yet sold.

    `sales` only sets new bonds' coupons and adds auctions outside the calendar. Costs that look
    past the year do so from the opening curve, the one yardstick that every sale shares.
    """
    smallest_tree = options.but(steps=1, paths=27)
    year = average_scenarios(price_scenarios(case, case.start, smallest_tree, sales, case.end))
    year = year.with_options(steps=options.steps, paths=options.paths).assign(
        price=_price_at_known_spreads(year, case).broadcast_like(year.price),
        sold_cash=xr.zeros_like(year.sold_cash),
        sold_count=xr.zeros_like(year.sold_count),
    )
    for instrument in list_case_instruments(case):
        year = instrument.interest.apply_hindsight(year, case)
    if needs_later_paths(year, measure):
        year = restore_market(year).extend_without_shocks(year)
    return record_digests(apply_cost(year, measure))


def is_hindsight_for(year: Problem, case: Case, sales: pd.DataFrame) -> bool:
    """Whether `build_hindsight`, which gave `year` for other sales, would give it for these too.

    Sales shape it in three ways: they set blank coupons, they record their index ratios, and they
    add auctions outside the calendar.
    """
    if case.bonds.coupon.isna().any() or "index_ratio" in year or not year.scheduled.all():
        return False
    auctions, _ = match_auctions(year, sales)
    return bool((auctions >= 0).all())


def _price_at_known_spreads(year: Problem, case: Case) -> xr.DataArray:
    """Return each day's curve prices, at the spreads that were known at the review before it."""
    prices = price_on_auction_days(year, case)
    for review in () if case.prices is None else case.reviews(year.options.review)[1:]:
        later = price_on_auction_days(add_spreads(year, case, review), case)
        prices = prices.where(year.date < review, later)
    return prices


def price_with_concession(
    terms: Problem, curve: xr.DataArray, auction: np.ndarray, bond: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Return `curve` prices (auction, bond) at these positions, less any concession for size."""
    prices = curve.values[auction, bond]
    if "impact_size" not in terms:
        return prices
    duration = spread_duration(terms, curve).transpose("auction", "bond").values[auction, bond]
    above = np.maximum(size[:, None] - terms.impact_size.values[auction], 0)
    concession = duration * (above * terms.impact_step.values[auction]).sum(axis=1)
    return prices * (1 - concession / size if terms.nominal_sizes else size / (size + concession))


def reprice_on_curve(year: Problem, sales: pd.DataFrame) -> pd.DataFrame:
    """Return the same nominal of the same bonds, at the prices that a plan would have got."""
    auction, _ = match_auctions(year, sales)
    bond = year.data.indexes["bond"].get_indexer(sales.bond)
    size = sales.nominal.to_numpy()
    if not year.nominal_sizes:
        size = size * (
            sales.price.to_numpy() / PAR * find_sale_index_ratios(year, sales, (auction, bond))
        )
    return sales.assign(
        price=price_with_concession(year, year.price.isel(scenario=0), auction, bond, size)
    )


def cost_sales(year: Problem, sales: pd.DataFrame, measure: Rule) -> tuple[pd.DataFrame, Problem]:
    """Return each sale with its bucket, cash, maturity and cost; and the year as a plan."""
    auction, buckets = match_auctions(year, sales)
    bond = year.data.indexes["bond"].get_indexer(sales.bond)
    done = apply_cost(record_sales(year, sales), measure)
    ratio = find_sale_index_ratios(year, sales, (auction, bond))
    cash = (sales.nominal * ratio * sales.price / PAR).to_numpy().round(8)
    # Two sales of a bond at one auction share a mean price, but pay by their own nominal.
    paid_on_100 = (compute_unit_costs(done, lifetime) * done.price).values[auction, 0, bond]
    table = pd.DataFrame(
        {
            "date": sales.date.to_numpy("datetime64[ns]"),
            "bucket": buckets,
            "bond": sales.bond.to_numpy(),
            "cash": cash,
            "nominal": sales.nominal.to_numpy(),
            "price": sales.price.to_numpy(),
            "coupon": year.coupon.values[bond],
            "years": year.years.values[auction, bond],
            "cost": cash * done.unit_cost.values[auction, 0, bond],
            "payments": sales.nominal.to_numpy() * ratio * paid_on_100 / PAR,
            **({"index_ratio": ratio} if "index_ratio" in year else {}),
        }
    )
    raised = done.sold_cash.broadcast_like(done.price)
    nominal = PAR * raised / done.cash_price
    return table, done.assign(cash=raised, nominal=nominal, past=xr.ones_like(done.past))


def added_net_debt(sales: pd.DataFrame, dates: np.ndarray) -> np.ndarray:
    """What the sales have added to net debt by each date.

    Net debt counts bonds at nominal and nets off cash, so a sale adds its discount to par at once,
    and its interest as that accrues.
    """
    elapsed = years_between(sales.date.to_numpy(), dates[:, None])
    face = sales.nominal * sales.get("index_ratio", 1)
    interest = np.clip(elapsed, 0, sales.years.to_numpy()) * (face * sales.coupon).to_numpy()
    return (((face - sales.cash).to_numpy() + interest) * (elapsed >= 0)).sum(axis=1)

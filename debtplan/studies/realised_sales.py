"""The year as it turned out: sales at each auction day's prices, and what they cost."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import years_between
from debtplan.models.costs import horizon, lifetime, unit_costs, with_cost
from debtplan.scenarios.build import market_prices, price_scenarios
from debtplan.scenarios.continuation import quarter_ends
from debtplan.scenarios.optional import cash_price, has, in_nominal, with_ours
from debtplan.scenarios.pricing import PAR, yield_and_duration
from debtplan.scenarios.sales import match_auctions, sale_ratios, with_sales
from debtplan.scenarios.spreads import with_spreads
from debtplan.scenarios.views import at_mean_prices


def in_hindsight(
    case: Case, options: Options, measure: Rule, sales: pd.DataFrame | None = None
) -> xr.Dataset:
    """One scenario, with each auction day's curve prices and nothing yet sold.

    `sales` only sets new bonds' coupons and adds auctions outside the calendar. Costs that look
    past the year do so from the opening curve, the one yardstick that every sale shares.
    """
    year = at_mean_prices(
        price_scenarios(case, case.start, options.but(steps=1, paths=27), sales, case.end)
    )
    year = year.assign(
        price=_prices_as_reviews_knew(year, case, options).broadcast_like(year.price),
        sold_cash=xr.zeros_like(year.sold_cash),
        sold_count=xr.zeros_like(year.sold_count),
    ).assign_attrs(steps=options.steps, paths=options.paths)
    if has(year, "real_moves"):
        year = with_ours(year, {"index_surprise": (("scenario", "later_year"), np.zeros((1, 1)))})
    if measure is horizon or has(year, "real_moves"):
        year["rate_surprise"] = (
            ("scenario", "later_quarter"),
            np.zeros((1, len(quarter_ends(year)))),
        )
    return with_cost(year, measure)


def _prices_as_reviews_knew(year: xr.Dataset, case: Case, options: Options) -> xr.DataArray:
    """Each day's curve prices, at the spreads that were known at the review before it."""
    prices = market_prices(year, case)
    for review in () if case.prices is None else case.reviews(options.review)[1:]:
        later = with_spreads(year, case, review)[0]
        prices = prices.where(year.date < review, market_prices(later, case))
    return prices


def sale_prices(
    terms: xr.Dataset, curve: xr.DataArray, auction: np.ndarray, bond: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """`curve` prices (auction, bond) at these positions, less any concession for their size."""
    prices = curve.values[auction, bond]
    if "impact_size" not in terms:
        return prices
    duration = (
        yield_and_duration(terms, curve)[1].transpose("auction", "bond").values[auction, bond]
    )
    above = np.maximum(size[:, None] - terms.impact_size.values[auction], 0)
    concession = duration * (above * terms.impact_step.values[auction]).sum(axis=1)
    return prices * (1 - concession / size if in_nominal(terms) else size / (size + concession))


def on_curve(year: xr.Dataset, sales: pd.DataFrame) -> pd.DataFrame:
    """The same nominal of the same bonds, at the prices that a plan would have been given."""
    auction, bond = match_auctions(year, sales)[0], year.indexes["bond"].get_indexer(sales.bond)
    size = (
        sales.nominal
        * (1 if in_nominal(year) else sales.price / PAR * sale_ratios(year, sales, (auction, bond)))
    ).to_numpy()
    return sales.assign(price=sale_prices(year, year.price.isel(scenario=0), auction, bond, size))


def valued(year: xr.Dataset, sales: pd.DataFrame, measure: Rule) -> tuple[pd.DataFrame, xr.Dataset]:
    """Each sale with its bucket, cash, maturity and cost; and the year as a plan."""
    auction, buckets = match_auctions(year, sales)
    bond = year.indexes["bond"].get_indexer(sales.bond)
    done = with_cost(with_sales(year, sales), measure)
    ratio = sale_ratios(year, sales, (auction, bond))
    cash = (sales.nominal * ratio * sales.price / PAR).to_numpy().round(8)
    payments = sales.nominal.to_numpy() * year.payments.values[auction, bond] / PAR
    if has(year, "index_ratio"):
        payments = cash * unit_costs(done, lifetime).values[auction, 0, bond]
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
            "payments": payments,
            **({"index_ratio": ratio} if has(year, "index_ratio") else {}),
        }
    )
    raised = done.sold_cash.broadcast_like(done.price)
    nominal = PAR * raised / cash_price(done)
    return table, done.assign(cash=raised, nominal=nominal, past=xr.ones_like(done.past))


def added_debt(sales: pd.DataFrame, dates: np.ndarray) -> np.ndarray:
    """What the sales have added to net debt by each date.

    Net debt counts bonds at nominal and nets off cash, so a sale adds its discount to par at once,
    and its interest as that accrues.
    """
    elapsed = years_between(sales.date.to_numpy(), dates[:, None])
    face = sales.nominal * sales.get("index_ratio", 1)
    interest = np.clip(elapsed, 0, sales.years.to_numpy()) * (face * sales.coupon).to_numpy()
    return (((face - sales.cash).to_numpy() + interest) * (elapsed >= 0)).sum(axis=1)

"""Prices of bonds of every kind, on paths or on the market's curves, and yields from prices."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.inputs.market.curves import Curve, get_latest_zero_rates
from debtplan.inputs.tables.dates import as_day, format_date, years_between
from debtplan.instruments.registry import Holding, list_holdings, map_holdings
from debtplan.problem.problem import PAR, Problem
from debtplan.problem.schema import GRID_DIMS
from debtplan.rates.market import Market
from debtplan.rates.tree import Paths


def price_on_paths(
    problem: Problem, market: Market, paths: Paths, auctions: np.ndarray
) -> np.ndarray:
    """Return the model's clean prices at these auctions, on (auction, scenario, bond)."""

    def price(holding: Holding) -> np.ndarray:
        denomination = holding.instrument.denomination
        model = denomination.discount_model(market)
        states = denomination.discount_states(paths)
        values = np.empty((len(auctions), states.shape[1], holding.bond_mask.sum()))
        for row, auction in enumerate(auctions):
            values[row] = holding.payments.price_on_model(
                auction, model, problem.today, states[auction]
            )
        return holding.instrument.interest.quote_prices(values)

    return map_holdings(problem, price)


def price_at_forwards(problem: Problem, market: Market) -> np.ndarray:
    """Return the clean prices that the review's forward rates give, on (auction, bond)."""
    waits = years_between(problem.today, problem.settlement.values).clip(min=0)

    def price(holding: Holding) -> np.ndarray:
        model = holding.instrument.denomination.discount_model(market)

        def forward_price(auction: int, wait: float) -> np.ndarray:
            return holding.payments.clean_prices(
                auction, lambda years: model.log_price(0, wait + years) - model.log_price(0, wait)
            )

        values = [forward_price(auction, wait) for auction, wait in enumerate(waits)]
        return holding.instrument.interest.quote_prices(np.array(values))

    return map_holdings(problem, price)


def price_on_curves(
    problem: Problem, case: Case, auctions: Sequence[int], nominal_curves: Sequence[Curve]
) -> np.ndarray:
    """Return clean prices on (auction, bond), given the nominal curve of each auction's day."""
    days = [as_day(problem.date.values[auction]) for auction in auctions]

    def price(holding: Holding) -> np.ndarray:
        values = np.empty((len(auctions), holding.bond_mask.sum()))
        for row, (auction, day) in enumerate(zip(auctions, days, strict=True)):
            curve = holding.instrument.denomination.discount_curve(
                case, nominal_curves[row], day, f"the auction of {day}"
            )
            values[row] = holding.payments.price_on_curve(auction, curve, day)
        return holding.instrument.interest.quote_prices(values)

    return map_holdings(problem, price)


def price_on_auction_days(problem: Problem, case: Case) -> xr.DataArray:
    """Return clean prices on (auction, bond), on each auction day's own curve."""
    days = problem.date.values
    curves = [
        Curve.of(get_latest_zero_rates(case.yields, day, f"the auction of {format_date(day)}"))
        for day in days
    ]
    prices = price_on_curves(problem, case, range(len(days)), curves)
    return problem.years.transpose("auction", "bond").copy(data=prices)


def solve_yields(
    problem: Problem, auction: np.ndarray, bond: np.ndarray, price: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gross redemption yields of a list of sales, and their spread durations.

    A yield is in the bond's own unit, so a linked bond's is real. The spread duration is the
    modified duration at that yield: the share of its price that a concession in yield costs.
    """
    yields, durations = np.zeros((2, len(price)))
    for holding in list_holdings(problem):
        sales = holding.bond_mask[bond]
        yields[sales], durations[sales] = holding.instrument.interest.solve_yields(
            problem, auction[sales], bond[sales], price[sales]
        )
    return yields, durations


def yield_and_spread_duration(
    problem: Problem, price: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the yield and spread duration at each clean price, or zeros for a redeemed bond."""
    price = price.broadcast_like(problem.next_flow).transpose(*price.dims, ...)
    alive = (problem.payments.variable > 0).set_dims(price.sizes).values
    cells = np.nonzero(alive)
    auction, bond = (cells[price.dims.index(dim)] for dim in ("auction", "bond"))
    yields, durations = np.zeros((2, *alive.shape))
    yields[alive], durations[alive] = solve_yields(problem, auction, bond, price.values[alive])
    return price.copy(data=yields).drop_attrs(), price.copy(data=durations).drop_attrs()


def spread_duration(problem: Problem, price: xr.DataArray) -> xr.DataArray:
    return yield_and_spread_duration(problem, price)[1]


def rate_sensitivity(problem: Problem) -> xr.Variable:
    """Return on (bond) what turns a spread duration into a duration to the level of rates."""
    shares = map_holdings(problem, lambda holding: holding.instrument.interest.rate_sensitivity)
    return xr.Variable("bond", shares)


def convert_to_money_yields(
    problem: Problem, yields: xr.DataArray, realised: bool = False
) -> xr.DataArray:
    """Turn yields on the grid into money yields: as expected at the sale, or as `realised`."""
    yields = yields.transpose(*GRID_DIMS)

    def convert(holding: Holding) -> np.ndarray:
        instrument, part = holding.instrument, holding.subset
        own = yields.values[..., holding.positions]
        in_money = instrument.denomination.convert_to_money_yields(part, own, realised)
        if not realised:
            return in_money
        # Interest beyond the projection is spread over the bond's life, which is at least a day.
        lives = years_between(part.settlement.values[:, None, None], part.maturity.values)
        extra = holding.unexpected_interest(np.ones_like) / PAR
        return in_money + extra / np.maximum(lives, 1 / 365)

    return yields.copy(data=map_holdings(problem, convert))

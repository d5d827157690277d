"""Prices and yields for all of a problem's bonds, whatever their instruments.

Each function lets every instrument deal with its own bonds, and joins the results. Prices are
clean, per 100 of nominal, and for each auction's settlement date. They are in the bond's own unit,
so an index-linked bond's price and yield are real.

    price_on_paths          in each scenario, under the rate model
    price_at_forwards       on the forward rates of the review
    price_on_auction_days   on the market curve of each auction's own day, which takes hindsight
"""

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

# Unexpected interest is spread over a bond's life, which is taken to be at least this: one day.
_MIN_LIFE_YEARS = 1 / 365


def price_on_paths(
    problem: Problem, market: Market, paths: Paths, auctions: np.ndarray
) -> np.ndarray:
    """Return the model's clean prices along `paths`, on (auction, scenario, bond).

    `paths` cover all the problem's auctions, and `auctions` are the positions of those to price.
    """

    def price_holding(holding: Holding) -> np.ndarray:
        denomination = holding.instrument.denomination
        model = denomination.discount_model(market)
        states = denomination.discount_states(paths)  # (time, scenario, factor)
        present_values = np.empty((len(auctions), states.shape[1], holding.bond_mask.sum()))
        for row, auction in enumerate(auctions):
            present_values[row] = holding.payments.price_on_model(
                auction, model, problem.today, states[auction]
            )
        return holding.instrument.interest.quote_prices(present_values)

    return map_holdings(problem, price_holding)


def price_at_forwards(problem: Problem, market: Market) -> np.ndarray:
    """Return the forward clean prices on the model's curve at the review, on (auction, bond)."""
    settlement_times = years_between(problem.today, problem.settlement.values).clip(min=0)

    def price_holding(holding: Holding) -> np.ndarray:
        model = holding.instrument.denomination.discount_model(market)

        def price_auction(auction: int, time: float) -> np.ndarray:
            return holding.payments.clean_prices(
                auction, lambda years: model.log_price(0, time + years) - model.log_price(0, time)
            )

        present_values = [
            price_auction(auction, time) for auction, time in enumerate(settlement_times)
        ]
        return holding.instrument.interest.quote_prices(np.array(present_values))

    return map_holdings(problem, price_holding)


def price_on_curves(
    problem: Problem, case: Case, auctions: Sequence[int], nominal_curves: Sequence[Curve]
) -> np.ndarray:
    """Return the clean prices at some auctions on given market curves, on (auction, bond).

    `auctions` are positions in the problem, and `nominal_curves` has the nominal curve of each
    one's day. An instrument that is discounted on another curve takes that from the `case`.
    """
    days = [as_day(problem.date.values[auction]) for auction in auctions]

    def price_holding(holding: Holding) -> np.ndarray:
        present_values = np.empty((len(auctions), holding.bond_mask.sum()))
        for row, (auction, day) in enumerate(zip(auctions, days, strict=True)):
            curve = holding.instrument.denomination.discount_curve(
                case, nominal_curves[row], day, f"the auction of {day}"
            )
            present_values[row] = holding.payments.price_on_curve(auction, curve, day)
        return holding.instrument.interest.quote_prices(present_values)

    return map_holdings(problem, price_holding)


def price_on_auction_days(problem: Problem, case: Case) -> xr.DataArray:
    """Return the clean prices on each auction day's own market curve, on (auction, bond).

    Raises
    ------
    InputError
        If the case has no recent enough curve for some auction.
    """
    curves = [
        Curve.of(get_latest_zero_rates(case.yields, day, f"the auction of {format_date(day)}"))
        for day in problem.date.values
    ]
    prices = price_on_curves(problem, case, range(len(curves)), curves)
    labelled_template = problem.years.transpose("auction", "bond")
    return labelled_template.copy(data=prices)


def solve_yields(
    problem: Problem, auction: np.ndarray, bond: np.ndarray, price: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gross redemption yields of a list of sales, and their spread durations.

    Parameters
    ----------
    problem
        The problem that has the bonds' cash flows.
    auction, bond
        The position of each sale's auction and bond, on (sale).
    price
        The clean price of each sale, on (sale).

    Returns
    -------
    yields
        On (sale), in the bond's own unit, so that an index-linked bond's is real.
    spread_durations
        On (sale), the modified duration at that yield, with the payments taken as fixed. Times a
        concession in yield, it gives the share of the price that the concession costs.
    """
    yields = np.zeros(len(price))
    durations = np.zeros(len(price))
    for holding in list_holdings(problem):
        in_holding = holding.bond_mask[bond]
        yields[in_holding], durations[in_holding] = holding.instrument.interest.solve_yields(
            problem, auction[in_holding], bond[in_holding], price[in_holding]
        )
    return yields, durations


def yield_and_spread_duration(
    problem: Problem, price: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the yield and the spread duration at each clean `price`, as labelled arrays.

    They are those of `solve_yields`, on the dimensions of `price`, with `auction` and `bond` added
    if it lacks them. Both are zero where a bond has no payments left.
    """
    price = price.broadcast_like(problem.next_flow).transpose(*price.dims, ...)
    has_payments = (problem.payments.variable > 0).set_dims(price.sizes).values
    positions_by_dim = dict(zip(price.dims, np.nonzero(has_payments), strict=True))

    yields = np.zeros(has_payments.shape)
    durations = np.zeros(has_payments.shape)
    yields[has_payments], durations[has_payments] = solve_yields(
        problem, positions_by_dim["auction"], positions_by_dim["bond"], price.values[has_payments]
    )
    return price.copy(data=yields).drop_attrs(), price.copy(data=durations).drop_attrs()


def spread_duration(problem: Problem, price: xr.DataArray) -> xr.DataArray:
    """Return the modified duration at each clean `price`, with the payments taken as fixed."""
    _, durations = yield_and_spread_duration(problem, price)
    return durations


def rate_sensitivity(problem: Problem) -> xr.Variable:
    """Return the ratio of interest-rate duration to spread duration, on (bond).

    It is one for a bond with a fixed coupon, and zero for a floating-rate note.
    """
    ratios = map_holdings(problem, lambda holding: holding.instrument.interest.rate_sensitivity)
    return xr.Variable("bond", ratios)


def convert_to_money_yields(
    problem: Problem, yields: xr.DataArray, realised: bool = False
) -> xr.DataArray:
    """Convert yields in each bond's own unit to yields in money, so that instruments compare.

    Parameters
    ----------
    problem
        The scenario set.
    yields
        The yields from `yield_and_spread_duration`, on (auction, scenario, bond).
    realised
        If false, an index-linked bond's yield gains the expected inflation to its maturity. If
        true, it gains the scenario's own inflation, and a floating-rate note's yield gains the
        scenario's unexpected interest, spread evenly over its life.
    """
    yields = yields.transpose(*GRID_DIMS)

    def convert_holding(holding: Holding) -> np.ndarray:
        subset = holding.subset
        money_yields = holding.instrument.denomination.convert_to_money_yields(
            subset, yields.values[..., holding.positions], realised
        )
        if not realised:
            return money_yields
        lives = years_between(subset.settlement.values[:, None, None], subset.maturity.values)
        unexpected_interest = holding.unexpected_interest(weight=np.ones_like) / PAR
        return money_yields + unexpected_interest / np.maximum(lives, _MIN_LIFE_YEARS)

    return yields.copy(data=map_holdings(problem, convert_holding))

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
"""

from statistics import NormalDist

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.settings import Options
from debtplan.inputs.tables.dates import as_day, years_between
from debtplan.scenarios.arrays import GRID
from debtplan.scenarios.build import rate_model, refuse_vast
from debtplan.scenarios.pricing import PAR, Payments
from debtplan.scenarios.rates import loading, variance

_CONTINUATIONS = 400


def quarter_ends(scenarios: xr.Dataset) -> np.ndarray:
    """In years from the review: from the year's end to the horizon, which runs from its start."""
    today, start, end = (as_day(scenarios.attrs[key]) for key in ("review_date", "start", "end"))
    first = years_between(today, end + 1)
    last = years_between(today, start) + Options.from_attrs(scenarios.attrs).horizon
    if last <= first:
        raise InputError("The horizon must reach past the year's end. Give a longer --horizon.")
    return np.linspace(first, last, max(round(4 * (last - first)), 1) + 1)


def continued(scenarios: xr.Dataset) -> xr.Dataset:
    """Each path continued to the horizon, in more ways the likelier it is.

    The ways come in mirrored pairs, so their mean is exact and no decision can learn its future.
    """
    model, times = rate_model(scenarios), quarter_ends(scenarios)
    probability = scenarios.probability.values
    pairs = np.maximum(np.ceil(probability * _CONTINUATIONS / 2 - 1e-9), 1).astype(int)
    refuse_vast(scenarios, 2 * int(pairs.sum()))
    parent = np.repeat(np.arange(len(pairs)), 2 * pairs)
    step, since = times[1] - times[0], times - times[0]
    lag = since - since[1:, None]
    response = np.where(lag >= 0, np.exp(-model.a * np.abs(lag)), 0)  # (shock, time)

    random = np.random.default_rng(Options.from_attrs(scenarios.attrs).seed)
    shocks = random.standard_normal((pairs.sum(), len(response)))
    # Most of the risk lies in the discounted sum of rates, so that direction is stratified.
    main = response @ np.exp(model.log_price(0, times))
    main /= np.linalg.norm(main)
    order = random.permutation(len(shocks))
    weights = np.repeat(probability / pairs, pairs)[order]
    shares = np.clip(0.5 + (weights.cumsum() - weights / 2) / 2, 0.5, 1 - 1e-4)
    along = np.vectorize(NormalDist().inv_cdf)(shares)[np.argsort(order)]
    shocks += (along - shocks @ main)[:, None] * main
    moves = np.sqrt(variance(model.a, model.sigma, step)) * shocks @ response
    mirrored = np.stack([moves, -moves], axis=1).reshape(len(parent), -1)

    wide = scenarios.isel(scenario=parent).assign_coords(scenario=np.arange(len(parent)))
    surprise = wide.final_deviation.values[:, None] * np.exp(-model.a * since) + mirrored
    return wide.assign(
        probability=("scenario", (probability / (2 * pairs))[parent]),
        rate_surprise=(("scenario", "later_quarter"), surprise),
    )


def horizon_cost(scenarios: xr.Dataset) -> xr.DataArray:
    model, times, payments = rate_model(scenarios), quarter_ends(scenarios), Payments(scenarios)
    today = as_day(scenarios.attrs["review_date"])
    premium = Options.from_attrs(scenarios.attrs).term_premium_bp / 1e4
    surprise = scenarios.rate_surprise.transpose("scenario", "later_quarter").values
    price = scenarios.price.transpose(*GRID.split())

    def discount(years: np.ndarray) -> np.ndarray:
        return np.exp(np.sign(years) * model.log_price(0, np.abs(years)))

    starts, step, horizon = times[:-1], times[1] - times[0], times[-1]
    # The worth today of each quarter's interest above the forward rate, on a unit of debt.
    extra = (surprise[:, :-1] - premium) * step * discount(times[1:])
    lives = years_between(today, scenarios.maturity.values)
    redeemed = np.clip((times[1:] - lives[:, None]) / step, 0, 1)  # (bond, quarter)
    after_redemption = extra @ redeemed.T
    due = years_between(today, payments.dates)
    worth, beyond = discount(due), loading(model.a, np.maximum(due - horizon, 0))

    costs = np.empty(price.shape)
    for auction, settled in enumerate(years_between(today, payments.settlement)):
        received, paid = payments.received(auction), price.values[auction]
        elapsed = (starts + step / 2 - settled) / np.maximum(lives - settled, step)[:, None]
        book_drift = extra @ (np.clip(elapsed, 0, 1) * (1 - redeemed)).T
        buy_back = -surprise[:, -1:] * (received @ (worth * beyond))
        total = (received @ worth + buy_back) / paid
        total += after_redemption + (1 - PAR / paid) * book_drift
        unit = total / discount(settled) - payments.accrued[auction] / paid
        costs[auction] = np.where(received.any(axis=1), unit, 1.0)
    return price.copy(data=costs)

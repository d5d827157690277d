"""Index-linked bonds in a scenario set: their real prices, and their index ratios."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.inputs.market.conventions import accrual_start
from debtplan.inputs.market.price_index import (
    LAGS,
    PriceIndex,
    last_month_used,
    last_published,
    rounded,
)
from debtplan.inputs.tables.dates import as_day, years_between
from debtplan.inputs.tables.table import refuse
from debtplan.scenarios.inflation import REAL_FACTORS, Inflation
from debtplan.scenarios.optional import GRID, linked_bonds, ours, with_ours
from debtplan.scenarios.pricing import Payments

_MONTHS_AHEAD = 48  # past the end of the longest year that a case may have


def with_indexation(
    s: xr.Dataset, case: Case, inflation: Inflation, moves: np.ndarray, sales: pd.DataFrame | None
) -> xr.Dataset:
    """`moves` is on (auction and then the year's end, scenario, real factor)."""
    assert case.linking is not None
    today, settlement = as_day(s.attrs["review_date"]), s.settlement.values
    over, needed = s.past.values, last_month_used(settlement, LAGS[0])
    if sales is not None:
        old = sales[sales.bond.map(case.lags) > LAGS[0]]
        refuse(old, "{bond} has an eight-month lag, and such gilts are never sold. Leave it out.")
        over = over | (s.date.values <= sales.date.to_numpy().max(initial=today - 1))
    # What has been sold was priced on figures that were out by then.
    known = case.linking.index.up_to(needed[over].max(initial=last_published(today)))
    index = known.followed_by(np.exp(inflation.log_growth(np.arange(1, _MONTHS_AHEAD) / 12)))
    ratios = index_ratios(case, index, np.r_[case.start, case.end, settlement])
    fully_known = (known.last + LAGS[0]).astype("datetime64[D]")
    curve = inflation.real.curve
    arrays = {
        "opening_ratio": ("bond", ratios[0]),
        "closing_ratio": ("bond", ratios[1]),
        "least_ratio": float(case.convention.par_floor),
        "index_unknown": ("auction", years_between(fully_known, settlement).clip(min=0)),
        "real_curve": xr.DataArray(curve.rates, {"real_tenor": curve.tenors}),
    }
    return with_real_moves(with_ours(s, arrays), inflation, moves, ratios[2:])


def with_real_moves(
    s: xr.Dataset, inflation: Inflation, moves: np.ndarray, expected: np.ndarray
) -> xr.Dataset:
    """With linked bonds' prices still to come, and ratios around the `expected` (auction, bond)."""
    linked, price = linked_bonds(s), s.price.values
    ahead = np.flatnonzero(~s.past.values)
    price[np.ix_(ahead, np.arange(price.shape[1]), linked)] = real_prices(
        s, inflation, moves[..., :1], ahead
    )
    index = moves[:-1, :, 1] * (ours(s, "index_unknown").values > 0)[:, None]
    # A new bond's base moves with the index, up to its first issue.
    issued = s.first_issue.values[linked]
    base = index[s.settlement.values.searchsorted(issued).clip(max=len(index) - 1)]
    surprise = np.exp(index[..., None] - base.T * (issued > as_day(s.attrs["review_date"])))
    ratio = expected[:, None].repeat(price.shape[1], axis=1)
    ratio[..., linked] *= surprise / surprise.mean(axis=1, keepdims=True)
    arrays = {
        "index_ratio": (GRID.split(), ratio),
        "real_moves": (("auction", "scenario", "real_factor"), moves[:-1]),
        "final_real_move": (("scenario", "real_factor"), moves[-1]),
    }
    return with_ours(s, arrays).assign_coords(real_factor=np.array(REAL_FACTORS, dtype=object))


def real_prices(
    s: xr.Dataset, inflation: Inflation, states: np.ndarray, auctions: np.ndarray
) -> np.ndarray:
    """Real clean prices on (these auctions, scenario, linked bond)."""
    linked, today = linked_bonds(s), as_day(s.attrs["review_date"])
    payments = Payments(s.drop_dims("scenario").isel(bond=linked))
    prices = [payments.on_model(a, inflation.real, today, states[a]) for a in auctions.tolist()]
    return np.reshape(prices, (len(auctions), states.shape[1], linked.sum()))


def index_ratios(case: Case, index: PriceIndex, days: np.ndarray) -> np.ndarray:
    """On (day, bond). A new bond with no base index takes that of its first day."""
    assert case.linking is not None
    lags = case.lags.to_numpy()
    first_days = accrual_start(case.bonds).fillna(pd.Timestamp(case.start)).to_numpy()
    base = case.linking.terms.base_index.reindex(case.bonds.index).to_numpy()
    ratios = np.ones((len(days), len(lags)))
    for lag in set(lags) - {0}:
        own = np.where(np.isnan(base), index.reference(first_days, lag, or_nan=True), base)
        ratios = np.where(lags == lag, rounded(index.reference(days, lag)[:, None] / own), ratios)
    return np.nan_to_num(ratios, nan=1)


def with_premium(s: xr.Dataset, change_bp: float) -> xr.Dataset:
    """With the part of each index ratio that is not yet published grown more slowly."""
    slower, unknown = ours(s, "linked") * change_bp / 1e4, ours(s, "index_unknown")
    to_end = float(unknown[-1]) + years_between(s.settlement.values[-1], as_day(s.attrs["end"]))
    spans = {"index_ratio": unknown, "closing_ratio": max(to_end, 0)}
    return with_ours(s, {n: (ours(s, n) * np.exp(-slower * t)).variable for n, t in spans.items()})

"""Fitting three factors to how yields have moved.

Each change of the curve is split into the factors' moves by least squares. Their covariance mixes
the last months' weekly moves, which follow the market's temper, with five years of monthly ones,
which hold the trends that a quarter adds up.
"""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import years_between
from debtplan.scenarios.rates import SHAPE_TENORS, SPEEDS, Factors, loading

YEARS = 5
_HALF_LIFE = 0.24  # years: 60 business days
_RECENT_SHARE = 0.4
_KEY_WEIGHT = 5  # of the tenors that define level, slope and curvature


def fit_factors(window: xr.DataArray) -> Factors:
    (weekly, ages), (monthly, _) = factor_moves(window, 7), factor_moves(window, 28)
    if min(len(weekly), len(monthly)) < 7:
        raise InputError(
            f"{window.attrs.get('source', 'The yields')}: three factors need two months of yields "
            "at three tenors or more. Add tenors or history, or use --rates hull-white."
        )
    weights = 0.5 ** (ages / _HALF_LIFE)
    recent, lasting = (
        (weekly.T * weights) @ weekly / weights.sum(),
        monthly.T @ monthly / len(monthly),
    )
    return Factors(SPEEDS, _RECENT_SHARE * recent + (1 - _RECENT_SHARE) * lasting)


def log_likelihood(factors: Factors, window: xr.DataArray) -> float:
    """Of the factors' moves from row to row."""
    moves, covariance = factor_moves(window, 1)[0], factors.covariance + 1e-16 * np.eye(3)
    distances = np.einsum("ri,ri->", moves, np.linalg.solve(covariance, moves.T).T)
    return float(-(distances + len(moves) * np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2)


def factor_moves(window: xr.DataArray, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Over at least `days` up to each row, scaled to a year; and each one's age in years."""
    dates, tenors = window.date.values, window.tenor.values
    # Yields under two years follow policy rather than bonds, and count only if others are few.
    used = tenors >= 2 if (tenors >= 2).sum() >= 3 else tenors > 0
    earlier = np.searchsorted(dates, dates - np.timedelta64(days, "D"), side="right") - 1
    changes = (window.values - window.values[earlier])[:, used]
    rows = (earlier >= 0) & ((~np.isnan(changes)).sum(axis=1) >= 3)
    changes, tenors = changes[rows], tenors[used]
    shapes = loading(SPEEDS, tenors[:, None]) / tenors[:, None]
    weights = ~np.isnan(changes) * np.where(np.isin(tenors, SHAPE_TENORS), _KEY_WEIGHT, 1)
    normal = np.einsum("rt,ti,tj->rij", weights, shapes, shapes) + 1e-6 * np.eye(3)
    moves = np.linalg.solve(normal, ((np.nan_to_num(changes) * weights) @ shapes)[..., None])[
        ..., 0
    ]
    elapsed = years_between(dates[earlier], dates)[rows]
    return moves / np.sqrt(elapsed)[:, None], years_between(dates[rows], dates[-1])

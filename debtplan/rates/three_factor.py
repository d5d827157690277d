"""Three correlated Gaussian factors of fixed speeds, shifted to reprice today's curve exactly.

To fit them, each change of the curve is split into the factors' moves by least squares. Their
covariance mixes the last months' weekly moves, which follow the market's temper, with five years
of monthly ones, which hold the trends that a quarter adds up. The parameters are stated in terms of
level, slope and curvature, which are fixed combinations of the factors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.options import Options
from debtplan.inputs.market.curves import Curve, Floats
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.tables.dates import years_between
from debtplan.problem.problem import Problem
from debtplan.rates.gaussian import Factors, loading
from debtplan.rates.history import select_window
from debtplan.rates.model import Fit
from debtplan.rates.sampling import sample_tree
from debtplan.rates.tree import Tree, YearTimeline

SHAPES = ("level", "slope", "curvature")
SHAPE_TENORS = np.array([2.0, 10.0, 20.0])
SHAPE_WEIGHTS = np.array([[0, 1, 0], [-1, 1, 0], [-1, 2, -1]])  # of the yields at those tenors
SPEEDS = np.array([0.02, 0.15, 0.7])
# A year of yields says nothing about decades. Markets price as if shocks to the short rate lasted
# for good, which would put it anywhere; beyond the plan's year they fade this much faster.
_LATER_EXTRA_REVERSION = 0.08
FACTORS_TO_SHAPES = SHAPE_WEIGHTS @ (loading(SPEEDS[:, None], SHAPE_TENORS) / SHAPE_TENORS).T
_SHAPE_PAIRS = tuple(combinations(range(3), 2))

_HISTORY_YEARS = 5
_HALF_LIFE_YEARS = 0.24  # years: 60 business days
_RECENT_SHARE = 0.4
_SHAPE_TENOR_WEIGHT = 5  # of the tenors that define level, slope and curvature


@dataclass(frozen=True)
class ThreeFactor:
    """Three correlated Gaussian factors that move the yield curve away from today's `curve`."""

    factors: Factors
    curve: Curve

    fitted_to: ClassVar[str] = "changes"
    reprices_curve: ClassVar[bool] = True
    on_lattice: ClassVar[bool] = False
    shapes: ClassVar[np.ndarray] = FACTORS_TO_SHAPES
    remedy_for_wide_fan: ClassVar[str] = "a shorter --horizon"

    @classmethod
    def fit(cls, zeros: xr.DataArray, date: np.datetime64) -> Fit:
        history = select_window(zeros, date, _HISTORY_YEARS)
        last_year = select_window(zeros, date, years=1)
        model = cls(_fit_factors(history), Curve.of(last_year[-1]))
        notes = []
        shortest, longest = last_year.tenor.values[[0, -1]]
        if shortest > 3 or longest < 10:
            notes.append(
                f"The tenors run from {format_tenor(shortest)} to {format_tenor(longest)}, so "
                "slope and curvature are poorly identified. Give 2Y to 20Y."
            )
        return Fit(model, model.log_likelihood(history), history, notes)

    def log_likelihood(self, window: xr.DataArray) -> float:
        """Return the log-likelihood of the factors' moves from row to row."""
        moves, _ = _estimate_factor_moves(window, days=1)
        covariance = self.factors.covariance + 1e-16 * np.eye(3)
        distances = np.einsum("ri,ri->", moves, np.linalg.solve(covariance, moves.T).T)
        return float(-(distances + len(moves) * np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2)

    @classmethod
    def restore(cls, parameters: Mapping[str, float], curve: Curve) -> Self:
        sigmas = [parameters[f"sigma_{name}"] for name in SHAPES]
        correlation = np.eye(3)
        for i, j in _SHAPE_PAIRS:
            correlation[i, j] = correlation[j, i] = parameters[f"rho_{SHAPES[i]}_{SHAPES[j]}"]
        back = np.linalg.inv(FACTORS_TO_SHAPES)
        return cls(Factors(SPEEDS, back @ (correlation * np.outer(sigmas, sigmas)) @ back.T), curve)

    @property
    def parameters(self) -> dict[str, float]:
        """The yearly deviations of level, slope and curvature, and their correlations."""
        covariance = FACTORS_TO_SHAPES @ self.factors.covariance @ FACTORS_TO_SHAPES.T
        sigmas = np.sqrt(np.diag(covariance).clip(min=0))
        rho = covariance / np.maximum(np.outer(sigmas, sigmas), 1e-300)
        return {f"sigma_{name}": float(s) for name, s in zip(SHAPES, sigmas, strict=True)} | {
            f"rho_{SHAPES[i]}_{SHAPES[j]}": float(rho[i, j]) for i, j in _SHAPE_PAIRS
        }

    @property
    def later_factors(self) -> Factors:
        return Factors(SPEEDS + _LATER_EXTRA_REVERSION, self.factors.covariance)

    def mean_rate(self, time: Floats) -> np.ndarray:
        b = self.factors.loadings(np.asarray(time))
        convexity = np.einsum("i...,ij,j...->...", b, self.factors.covariance, b) / 2
        return self.curve.forward(time) + convexity

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """ln P(t, t + τ) where x(t) = 0."""
        forward = self.curve.log_discount(time + years) - self.curve.log_discount(time)
        b, gained = self.factors.loadings(np.asarray(years)), self.factors.covariance_over(time)
        alone = self.factors.covariance * loading(SPEEDS, time)[:, None]
        drift = ((alone - gained) / SPEEDS).sum(axis=1)
        spread = np.einsum("i...,ij,j...->...", b, gained, b)
        return forward - np.einsum("i,i...->...", drift, b) - spread / 2

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        return sample_tree(self.factors, self.shapes, year, options)

    def store_states(self, problem: Problem, states: np.ndarray) -> Problem:
        moves = states @ FACTORS_TO_SHAPES.T
        return problem.assign(
            curve_moves=(("auction", "scenario", "curve_factor"), moves[:-1]),
            final_curve_move=(("scenario", "curve_factor"), moves[-1]),
            curve_factor=np.array(SHAPES, dtype=object),
        )

    def restore_states(self, problem: Problem) -> np.ndarray:
        moves = np.concatenate([problem.curve_moves.values, problem.final_curve_move.values[None]])
        return moves @ np.linalg.inv(FACTORS_TO_SHAPES).T

    @classmethod
    def describe_shift(cls, shift_bp: pd.Series) -> list[str]:
        moves = SHAPE_WEIGHTS @ np.interp(SHAPE_TENORS, shift_bp.index, shift_bp)
        named = (f"{name} {move:+.1f}" for name, move in zip(SHAPES, moves, strict=True))
        return [f"That is {', '.join(named)}."]


def _fit_factors(window: xr.DataArray) -> Factors:
    weekly, ages = _estimate_factor_moves(window, days=7)
    monthly, _ = _estimate_factor_moves(window, days=28)
    if min(len(weekly), len(monthly)) < 7:
        raise InputError(
            f"{window.attrs.get('source', 'The yields')}: three factors need two months of yields "
            "at three tenors or more. Add tenors or history, or use --rates hull-white."
        )
    weights = 0.5 ** (ages / _HALF_LIFE_YEARS)
    recent = (weekly.T * weights) @ weekly / weights.sum()
    lasting = monthly.T @ monthly / len(monthly)
    return Factors(SPEEDS, _RECENT_SHARE * recent + (1 - _RECENT_SHARE) * lasting)


def _estimate_factor_moves(window: xr.DataArray, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the moves over at least `days` up to each row, scaled to a year, and their ages."""
    dates, tenors = window.date.values, window.tenor.values
    # Yields under two years follow policy rather than bonds, and count only if others are few.
    used = tenors >= 2 if (tenors >= 2).sum() >= 3 else tenors > 0
    earlier = np.searchsorted(dates, dates - np.timedelta64(days, "D"), side="right") - 1
    changes = (window.values - window.values[earlier])[:, used]
    rows = (earlier >= 0) & ((~np.isnan(changes)).sum(axis=1) >= 3)
    changes, tenors = changes[rows], tenors[used]
    shapes = loading(SPEEDS, tenors[:, None]) / tenors[:, None]
    weights = ~np.isnan(changes) * np.where(np.isin(tenors, SHAPE_TENORS), _SHAPE_TENOR_WEIGHT, 1)
    normal = np.einsum("rt,ti,tj->rij", weights, shapes, shapes) + 1e-6 * np.eye(3)
    projected = (np.nan_to_num(changes) * weights) @ shapes
    moves = np.linalg.solve(normal, projected[..., None])[..., 0]
    elapsed = years_between(dates[earlier], dates)[rows]
    return moves / np.sqrt(elapsed)[:, None], years_between(dates[rows], dates[-1])

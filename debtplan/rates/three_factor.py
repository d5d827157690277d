"""A model of three correlated Gaussian factors, which reprices today's curve exactly.

One factor cannot move the curve's slope, which is the risk in choosing a maturity. This is Hull and
White's model with three, whose speeds of mean reversion are fixed. In the terms of `gaussian.py`:

    m(t)       = f(t) + Σᵢⱼ Cᵢⱼ Bᵢ(t) Bⱼ(t) / 2,
    ln A(t, τ) = ln(P(0, t + τ) / P(0, t)) − Σᵢ Bᵢ(τ) Dᵢ(t) − Σᵢⱼ Bᵢ(τ) Vᵢⱼ(t) Bⱼ(τ) / 2,
    Dᵢ(t)      = Σⱼ (Cᵢⱼ Bᵢ(t) − Vᵢⱼ(t)) / aⱼ.

    m(t)     the expected short rate: the forward rate f(t) plus a convexity adjustment
    P(0, t)  today's discount factor for t years
    A(t, τ)  the price at t of a τ-year zero-coupon bond, when every factor is zero
    aᵢ, Bᵢ   factor i's speed and loading
    C, V(t)  the covariance of a year's shocks, and of the factors at t
    Dᵢ(t)    the covariance of factor i at t with the integral of the short rate up to t

Only C is fitted. Each change in the curve is split into moves of the factors by weighted least
squares. C then mixes two covariances of those moves: that of weekly moves, exponentially weighted
so that it follows current volatility, and that of five years of monthly moves, which includes the
trends that add up over a quarter.

The factors themselves are hard to interpret, so parameters and paths are stored in terms of three
*shapes* of the curve, which are fixed linear combinations of them:

    level = 10Y,      slope = 10Y − 2Y,      curvature = 2 × 10Y − 2Y − 20Y.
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
from debtplan.rates.history import SHORTEST_BOND_TENOR, select_window
from debtplan.rates.model import Fit
from debtplan.rates.sampling import sample_tree
from debtplan.rates.tree import Tree, YearTimeline

# The speeds aᵢ, per year. They were chosen on the yield histories of the UK (2000–2026), the US
# (1962–2024) and Japan (1974–2026), so coverage on those three is not a wholly independent test.
SPEEDS = np.array([0.02, 0.15, 0.7])
_FACTOR_COUNT = len(SPEEDS)
# What is added to each speed after the plan's year. Markets price as if shocks to the short rate
# were permanent, which would spread it implausibly far over decades, and recent yields say nothing
# about such spans. This leaves it a standard deviation, 30 years out, of 1.3% on the UK's fit of
# 2007 and of 3.0% on that of 2024.
_LATER_EXTRA_REVERSION = 0.08

SHAPES = ("level", "slope", "curvature")
SHAPE_TENORS = np.array([2.0, 10.0, 20.0])
# On (shape, tenor): each shape as a weighted sum of the yields at `SHAPE_TENORS`.
SHAPE_WEIGHTS = np.array([[0, 1, 0], [-1, 1, 0], [-1, 2, -1]])
# On (shape, factor): how far each shape moves for a unit move of each factor.
FACTORS_TO_SHAPES = SHAPE_WEIGHTS @ (loading(SPEEDS[:, None], SHAPE_TENORS) / SHAPE_TENORS).T
# The positions of each two shapes, between which there is a correlation.
_SHAPE_PAIRS = tuple(combinations(range(len(SHAPES)), 2))

# The mix of covariances, which was chosen on the same three histories as the speeds. On those, the
# 90% band a quarter ahead holds 82% to 93% of yields and slopes (see `coverage.py`).
_HISTORY_YEARS = 5
_HALF_LIFE_YEARS = 0.24  # of the weekly moves' weights: 60 business days
_RECENT_SHARE = 0.4  # the weekly covariance's share of the mix
_WEEK_DAYS = 7
_MONTH_DAYS = 28
_MIN_MOVES = 7  # the minimum number of weekly moves, and of monthly ones

# The least squares that split a change of the curve into moves of the factors.
_SHAPE_TENOR_WEIGHT = 5  # of the yields that define the shapes. The others have a weight of 1.
_RIDGE = 1e-6  # keeps the normal equations solvable when the tenors are close together

# The fit gets a diagnostic unless its shortest tenor is at most the first of these, in years, and
# its longest is at least the second.
_SHORT_END = 3
_LONG_END = 10

# Guards for a history in which some combination of the factors never moves.
_COVARIANCE_JITTER = 1e-16
_MIN_VOLATILITY_PRODUCT = 1e-300


@dataclass(frozen=True)
class ThreeFactor:
    """Three correlated factors that move the yield curve from today's. It is a `RateModel`.

    Attributes
    ----------
    factors
        The fixed speeds, and the fitted covariance.
    curve
        The zero curve at the review.
    """

    factors: Factors
    curve: Curve

    fitted_to: ClassVar[str] = "changes"
    reprices_curve: ClassVar[bool] = True
    on_lattice: ClassVar[bool] = False
    shapes: ClassVar[np.ndarray] = FACTORS_TO_SHAPES
    remedy_for_wide_fan: ClassVar[str] = "a shorter --horizon"

    @classmethod
    def fit(cls, zeros: xr.DataArray, date: np.datetime64) -> Fit:
        """Fit the covariance to up to five years of yields before `date`.

        The model reprices the last curve among them.
        """
        history = select_window(zeros, date, years=_HISTORY_YEARS)
        last_year = select_window(zeros, date, years=1)
        model = cls(_fit_factors(history), Curve.of(last_year[-1]))
        notes = []
        shortest, longest = last_year.tenor.values[[0, -1]]
        if shortest > _SHORT_END or longest < _LONG_END:
            notes.append(
                f"The tenors run from {format_tenor(shortest)} to {format_tenor(longest)}, so "
                "slope and curvature are poorly identified. Give tenors from 2Y to 20Y."
            )
        return Fit(model, model.log_likelihood(history), history, notes)

    def log_likelihood(self, window: xr.DataArray) -> float:
        """Return the Gaussian log-likelihood of the factors' annualised moves from row to row."""
        moves, _ = _estimate_factor_moves(window, days=1)
        covariance = self.factors.covariance + _COVARIANCE_JITTER * np.eye(_FACTOR_COUNT)
        mahalanobis_sum = np.einsum("ri,ri->", moves, np.linalg.solve(covariance, moves.T).T)
        _, log_determinant = np.linalg.slogdet(2 * np.pi * covariance)
        return float(-(mahalanobis_sum + len(moves) * log_determinant) / 2)

    @classmethod
    def restore(cls, parameters: Mapping[str, float], curve: Curve) -> Self:
        """Rebuild the model from the volatilities and correlations of the shapes."""
        volatilities = [parameters[f"sigma_{shape}"] for shape in SHAPES]
        correlation = np.eye(len(SHAPES))
        for first, second in _SHAPE_PAIRS:
            rho = parameters[_name_correlation(first, second)]
            correlation[first, second] = rho
            correlation[second, first] = rho
        shape_covariance = correlation * np.outer(volatilities, volatilities)
        shapes_to_factors = np.linalg.inv(FACTORS_TO_SHAPES)
        covariance = shapes_to_factors @ shape_covariance @ shapes_to_factors.T
        return cls(Factors(SPEEDS, covariance), curve)

    @property
    def parameters(self) -> dict[str, float]:
        """The annual volatilities of level, slope and curvature, and their correlations."""
        covariance = FACTORS_TO_SHAPES @ self.factors.covariance @ FACTORS_TO_SHAPES.T
        volatilities = np.sqrt(np.diag(covariance).clip(min=0))
        products = np.maximum(np.outer(volatilities, volatilities), _MIN_VOLATILITY_PRODUCT)
        correlation = covariance / products

        parameters = {}
        for shape, volatility in zip(SHAPES, volatilities, strict=True):
            parameters[f"sigma_{shape}"] = float(volatility)
        for first, second in _SHAPE_PAIRS:
            parameters[_name_correlation(first, second)] = float(correlation[first, second])
        return parameters

    @property
    def later_factors(self) -> Factors:
        """The dynamics after the plan's year: the same shocks, with faster mean reversion."""
        return Factors(SPEEDS + _LATER_EXTRA_REVERSION, self.factors.covariance)

    def mean_rate(self, time: Floats) -> np.ndarray:
        """Return the expected short rate m(t): the forward rate plus the convexity adjustment."""
        loadings = self.factors.loadings(np.asarray(time))
        convexity_adjustment = _quadratic_form(self.factors.covariance, loadings) / 2
        return self.curve.forward(time) + convexity_adjustment

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """Return ln A(t, τ), the log price at `time` of a zero with `years` to run, if x(t) = 0."""
        log_forward_price = self.curve.log_discount(time + years) - self.curve.log_discount(time)
        bond_loadings = self.factors.loadings(np.asarray(years))  # Bᵢ(τ)
        state_covariance = self.factors.covariance_over(time)  # Vᵢⱼ(t)
        loaded_covariance = self.factors.covariance * loading(SPEEDS, time)[:, None]  # Cᵢⱼ Bᵢ(t)
        drifts = ((loaded_covariance - state_covariance) / SPEEDS).sum(axis=1)  # Dᵢ(t)

        drift_term = np.einsum("i,i...->...", drifts, bond_loadings)
        variance_term = _quadratic_form(state_covariance, bond_loadings) / 2
        return log_forward_price - drift_term - variance_term

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        """Sample the year's scenario tree, since three factors have no lattice."""
        return sample_tree(self.factors, self.shapes, year, options)

    def store_states(self, problem: Problem, states: np.ndarray) -> Problem:
        """Store the factors as moves of the shapes, at each auction and at the year's end."""
        shape_moves = states @ FACTORS_TO_SHAPES.T
        return problem.assign(
            curve_moves=(("auction", "scenario", "curve_factor"), shape_moves[:-1]),
            final_curve_move=(("scenario", "curve_factor"), shape_moves[-1]),
            curve_factor=np.array(SHAPES, dtype=object),
        )

    def restore_states(self, problem: Problem) -> np.ndarray:
        """Return the factors on (time, scenario, factor), from the stored moves of the shapes."""
        at_year_end = problem.final_curve_move.values[None]
        shape_moves = np.concatenate([problem.curve_moves.values, at_year_end])
        return shape_moves @ np.linalg.inv(FACTORS_TO_SHAPES).T

    @classmethod
    def describe_shift(cls, shift_bp: pd.Series) -> list[str]:
        """Return a sentence that states a shift of the curve as level, slope and curvature."""
        shape_moves = SHAPE_WEIGHTS @ np.interp(SHAPE_TENORS, shift_bp.index, shift_bp)
        phrases = [f"{shape} {move:+.1f}" for shape, move in zip(SHAPES, shape_moves, strict=True)]
        return [f"That is {', '.join(phrases)}."]


def _name_correlation(first: int, second: int) -> str:
    """Return the parameter's name for the correlation of the shapes at these two positions."""
    return f"rho_{SHAPES[first]}_{SHAPES[second]}"


def _quadratic_form(matrix: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return Σᵢⱼ Bᵢ matrixᵢⱼ Bⱼ, for loadings B on (factor, ...)."""
    return np.einsum("i...,ij,j...->...", loadings, matrix, loadings)


def _fit_factors(window: xr.DataArray) -> Factors:
    """Estimate the factors' covariance, as a mix of a recent estimate and a long-run one.

    Both take the moves to have a mean of zero.
    """
    weekly_moves, ages = _estimate_factor_moves(window, days=_WEEK_DAYS)
    monthly_moves, _ = _estimate_factor_moves(window, days=_MONTH_DAYS)
    if min(len(weekly_moves), len(monthly_moves)) < _MIN_MOVES:
        raise InputError(
            f"{window.attrs.get('source', 'The yields')}: three factors need two months of yields "
            "at three tenors or more. Add tenors or history, or use --rates hull-white."
        )
    weights = 0.5 ** (ages / _HALF_LIFE_YEARS)
    recent = (weekly_moves.T * weights) @ weekly_moves / weights.sum()
    long_run = monthly_moves.T @ monthly_moves / len(monthly_moves)
    return Factors(SPEEDS, _RECENT_SHARE * recent + (1 - _RECENT_SHARE) * long_run)


def _estimate_factor_moves(window: xr.DataArray, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Estimate how the factors moved over the `days` up to each row of a window of yields.

    Each row is compared with the latest one that is at least `days` older, so the moves may
    overlap. A row is left out if there is none, or if fewer than three tenors are quoted on both.

    Returns
    -------
    moves
        On (move, factor), each divided by the square root of its length in years. Their covariance
        is therefore annual.
    ages
        On (move), the years from the end of each move to the window's last day.
    """
    dates = window.date.values
    tenors = window.tenor.values
    is_used_tenor = tenors >= SHORTEST_BOND_TENOR
    if is_used_tenor.sum() < _FACTOR_COUNT:
        is_used_tenor = tenors > 0

    start_row = np.searchsorted(dates, dates - np.timedelta64(days, "D"), side="right") - 1
    changes = (window.values - window.values[start_row])[:, is_used_tenor]
    quoted_count = (~np.isnan(changes)).sum(axis=1)
    is_used_row = (start_row >= 0) & (quoted_count >= _FACTOR_COUNT)

    moves = _regress_on_loadings(changes[is_used_row], tenors[is_used_tenor])
    elapsed = years_between(dates[start_row], dates)[is_used_row]
    ages = years_between(dates[is_used_row], dates[-1])
    return moves / np.sqrt(elapsed)[:, None], ages


def _regress_on_loadings(changes: np.ndarray, tenors: np.ndarray) -> np.ndarray:
    """Return the moves of the factors, on (row, factor), that best explain changes in yields.

    `changes` is on (row, tenor). Each row is a weighted least-squares problem of its own, in which
    a missing change has a weight of zero.
    """
    yield_loadings = loading(SPEEDS, tenors[:, None]) / tenors[:, None]  # (tenor, factor)
    tenor_weights = np.where(np.isin(tenors, SHAPE_TENORS), _SHAPE_TENOR_WEIGHT, 1)
    weights = ~np.isnan(changes) * tenor_weights  # (row, tenor)

    gram_matrices = np.einsum("rt,ti,tj->rij", weights, yield_loadings, yield_loadings)
    normal_matrices = gram_matrices + _RIDGE * np.eye(_FACTOR_COUNT)
    right_sides = (np.nan_to_num(changes) * weights) @ yield_loadings  # (row, factor)
    return np.linalg.solve(normal_matrices, right_sides[..., None])[..., 0]

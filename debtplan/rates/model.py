"""What every model of nominal rates offers. No code outside a model's file asks which it is."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.market.curves import Curve, Floats
from debtplan.problem.problem import Problem
from debtplan.rates.gaussian import Factors
from debtplan.rates.tree import Tree, YearTimeline


class Fit(NamedTuple):
    """A fitted model, the yields that it was fitted to, and any diagnostics."""

    model: "RateModel"
    log_likelihood: float
    window: xr.DataArray
    notes: list[str]


class RateModel(Protocol):
    """A short rate r(t) = m(t) + Σ xᵢ(t), with times in years from the review."""

    # Fit

    @classmethod
    def fit(cls, zeros: xr.DataArray, date: np.datetime64) -> Fit:
        """Fit the model to zero rates on (date, tenor), using none from `date` on."""

    def log_likelihood(self, window: xr.DataArray) -> float:
        """Return what `fit` would report, had it found this model on these yields."""

    # Discount

    reprices_curve: ClassVar[bool]
    """Whether its prices at the review are exactly those of the market's curve."""

    def mean_rate(self, time: Floats) -> np.ndarray:
        """Return m(t), the expected short rate."""

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """Return ln P(t, t + τ) where x(t) = 0. The factors' loadings give it elsewhere."""

    # Simulate

    on_lattice: ClassVar[bool]
    """Whether its scenarios are the paths of a trinomial lattice, and not samples."""

    shapes: ClassVar[np.ndarray]
    """On (shape, factor): the moves of the curve that a decision observes, the level first."""

    @property
    def factors(self) -> Factors:
        """How x moves within the plan's year."""

    @property
    def later_factors(self) -> Factors:
        """How shocks after the plan's year play out."""

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        """Grow the year's scenario tree."""

    # Store and restore

    @property
    def parameters(self) -> dict[str, float]:
        """All that `restore` needs besides the curve, by the names that users see."""

    @classmethod
    def restore(cls, parameters: Mapping[str, float], curve: Curve) -> Self:
        """Rebuild the model from an archive's parameters and its last curve."""

    def store_states(self, problem: Problem, states: np.ndarray) -> Problem:
        """Store whatever the short rate does not tell of x, given on (time, scenario, factor)."""

    def restore_states(self, problem: Problem) -> np.ndarray:
        """Return x at each auction and then the year's end, on (time, scenario, factor)."""

    # Describe

    fitted_to: ClassVar[str]
    """What its likelihood is of: the yields' `levels`, or their `changes`."""

    remedy_for_wide_fan: ClassVar[str]
    """What to use if the short rate spreads too far to be believed by the horizon."""

    @classmethod
    def describe_shift(cls, shift_bp: pd.Series) -> list[str]:
        """Return any sentences that put a shift of the curve, by tenor, in the model's terms."""

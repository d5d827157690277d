"""The protocol that every model of nominal rates implements.

The rest of the package uses a model only through this protocol, and never asks which one it is. So
a new model needs only a class of its own, and an entry in `registry.py` and in `names.py`.
"""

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
    """The result of fitting a rate model.

    Attributes
    ----------
    model
        The fitted model.
    log_likelihood
        Its log-likelihood. Each kind of model has its own, so those of two kinds do not compare.
    window
        The zero rates to which it was fitted, on (date, tenor).
    notes
        Any diagnostics of the fit, as sentences for the user.
    """

    model: "RateModel"
    log_likelihood: float
    window: xr.DataArray
    notes: list[str]


class RateModel(Protocol):
    """A Gaussian model of the short rate, r(t) = m(t) + Σ xᵢ(t), and of the bond prices it implies.

    m(t) is the expected short rate. The xᵢ are the mean-reverting factors of `gaussian.py`, whose
    values are called the states. Times are in years from the review.
    """

    # Fit

    @classmethod
    def fit(cls, zeros: xr.DataArray, date: np.datetime64) -> Fit:
        """Fit the model to zero rates on (date, tenor), using only those from before `date`."""

    def log_likelihood(self, window: xr.DataArray) -> float:
        """Return the log-likelihood that `fit` would report, had it found this model on `window`.

        Comparing it with a stored log-likelihood shows whether a scenario set has been edited.
        """

    # Discount

    reprices_curve: ClassVar[bool]
    """Whether the model's prices at the review are exactly those of the market's curve."""

    def mean_rate(self, time: Floats) -> np.ndarray:
        """Return m(t), the expected short rate at `time`."""

    def log_price(self, time: float, years: Floats) -> np.ndarray:
        """Return the log price at `time` of a zero-coupon bond with `years` to run, if x(t) = 0.

        For other states, subtract `states @ factors.loadings(years)`. At time zero, the result is
        the log of the model's discount factor.
        """

    # Simulate

    on_lattice: ClassVar[bool]
    """Whether its scenarios are paths through a trinomial lattice, and not Monte Carlo paths."""

    shapes: ClassVar[np.ndarray]
    """The moves of the curve that a decision observes, as weights on (shape, factor).

    The first is the level and the second, if there is one, is the slope.
    """

    @property
    def factors(self) -> Factors:
        """The dynamics of the factors within the plan's year, which also price bonds."""

    @property
    def later_factors(self) -> Factors:
        """The dynamics of shocks that come after the plan's year, and of those in a strategy."""

    def simulate(self, year: YearTimeline, options: Options) -> Tree:
        """Build the scenario tree for what is left of the year."""

    # Store and restore

    @property
    def parameters(self) -> dict[str, float]:
        """All that `restore` needs besides the curve, under the names that users see."""

    @classmethod
    def restore(cls, parameters: Mapping[str, float], curve: Curve) -> Self:
        """Rebuild the model from a scenario set's stored `parameters` and its last zero curve."""

    def store_states(self, problem: Problem, states: np.ndarray) -> Problem:
        """Store whatever is needed, besides the short rate, to recover the states.

        `states` is on (time, scenario, factor). Its times are the auctions, then the year's end.
        """

    def restore_states(self, problem: Problem) -> np.ndarray:
        """Return the states at the auctions and the year's end, on (time, scenario, factor)."""

    # Describe

    fitted_to: ClassVar[str]
    """What the likelihood is of, in a report's words: the yields' `levels`, or their `changes`."""

    remedy_for_wide_fan: ClassVar[str]
    """The option to advise if the short rate's distribution is implausibly wide at the horizon."""

    @classmethod
    def describe_shift(cls, shift_bp: pd.Series) -> list[str]:
        """Return any sentences that restate a shift of the curve in the model's own terms.

        `shift_bp` is in basis points, indexed by tenor in years.
        """

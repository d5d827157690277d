"""The choice of the unit in which a bond's principal is denominated.

A bond's prices and payments are always stated in its own unit. The *index ratio* is the value of
that unit in money, so

    cash raised = nominal × price / 100 × index ratio.

For a bond in money the ratio is 1, so most methods of the base class have nothing to do.
`PriceIndexed`, in `linked.py`, overrides them.
"""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.market.curves import Curve
from debtplan.instruments.payments import Payments
from debtplan.problem.problem import Problem
from debtplan.problem.schema import GRID_DIMS
from debtplan.rates.market import Market
from debtplan.rates.model import RateModel
from debtplan.rates.tree import Paths


class Denomination:
    """A principal in money. A subclass stands for a unit whose value in money follows an index.

    Attributes
    ----------
    is_indexed
        Whether the index ratio can differ from 1.
    curve_name
        What a message calls the yield curve that discounts the payments.
    """

    is_indexed = False
    curve_name = "curve"

    # The bonds' terms

    def build_bond_arrays(self, case: Case) -> dict[str, object]:
        """Return the arrays, by name, that this denomination adds to the terms of the bonds."""
        return {}

    def can_be_sold(self, problem: Problem) -> xr.Variable | bool:
        """Return whether those terms allow a sale, either on (bond) or for all bonds at once."""
        return True

    def validate(self, problem: Problem) -> None:
        """Raise `InputError` if this denomination's arrays have been edited into nonsense."""

    # Discounting

    def curve_source(self, case: Case) -> str:
        """Return the name of the file that the discount curve comes from, for use in messages."""
        return case.yields.attrs.get("source", "The yields")

    def discount_curve(self, case: Case, nominal: Curve, day: np.datetime64, purpose: str) -> Curve:
        """Return the market curve that discounts payments in this unit on `day`.

        `nominal` is that day's nominal curve. `purpose` says what the curve is for, in the error
        that is raised if the case has none.
        """
        return nominal

    def discount_model(self, market: Market) -> RateModel:
        """Return the rate model that discounts payments in this unit."""
        return market.nominal

    def discount_states(self, paths: Paths) -> np.ndarray:
        """Return the states of `discount_model` along these paths, on (time, scenario, factor)."""
        return paths.nominal

    # The index ratio

    def add_index_ratios(self, problem: Problem, case: Case, sales: pd.DataFrame | None) -> Problem:
        """Add the index ratios to a scenario set that has its paths, given any `sales` so far."""
        return problem

    def redraw_index_ratios(self, problem: Problem, redrawn: Problem) -> Problem:
        """Add the index ratios to `redrawn`, which is `problem` on newly drawn paths."""
        return redrawn

    def change_assumptions(self, problem: Problem, options: Options) -> Problem:
        """Adjust the index ratios for a change from the problem's own options to `options`."""
        return problem

    def opening_index_ratios(self, case: Case) -> np.ndarray:
        """Return the index ratios at the year's start, as they were then known, on (bond)."""
        return np.ones(len(case.bonds))

    def realised_index_ratios(self, case: Case, days: np.ndarray) -> np.ndarray:
        """Return the index ratios on `days`, as they turned out, on (day, bond)."""
        return np.ones((len(days), len(case.bonds)))

    def diagnose_sales(self, sold: Problem, curve_prices: np.ndarray) -> list[str]:
        """Return warnings of likely mistakes in the prices of past sales.

        `sold` is a problem that records those sales. `curve_prices` are the prices that each
        auction day's curve gives, on (auction, bond).
        """
        return []

    # Payments in money. The problem that these methods take is a `Holding.subset`, which has only
    # this instrument's bonds.

    def expected_log_index(self, market: Market, years: np.ndarray) -> np.ndarray:
        """Return the log of the index's expected growth over the `years` from the review."""
        return np.zeros(len(years))

    def value_payments(
        self, subset: Problem, payments: Payments, weights: np.ndarray
    ) -> np.ndarray:
        """Return the weighted sum, in money, of the payments that a buyer receives.

        `weights` has one for each of `payments.dates`. With discount factors as weights, the result
        is a present value. It is per 100 of nominal and is divided by the index ratio at the sale,
        so that it compares with the price. It broadcasts to (auction, scenario, bond).
        """
        auctions = range(subset.sizes["auction"])
        values = np.array([payments.received_by_buyer(auction) @ weights for auction in auctions])
        return values[:, None]  # the same in every scenario

    def total_payments(self, subset: Problem) -> np.ndarray:
        """Return the undiscounted sum of a buyer's payments, on (auction, scenario, bond).

        It is what `value_payments` gives when every weight is one.
        """
        sizes = {dim: subset.sizes[dim] for dim in GRID_DIMS}
        return subset.payments.variable.set_dims(sizes).values

    def convert_to_money_yields(
        self, subset: Problem, yields: np.ndarray, realised: bool
    ) -> np.ndarray:
        """Convert `yields` in this unit, on (auction, scenario, bond), to yields in money.

        That adds the growth of the index over each bond's life: the scenario's own growth if
        `realised` is set, and otherwise the expected growth.
        """
        return yields

"""What a bond's principal is denominated in."""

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
    """Money. A subclass stands for a unit whose worth in money follows an index.

    Prices and payments are always in the bond's own unit, and `index_ratio` turns them into money.
    Where a method takes a `part`, that is the problem with this instrument's bonds alone.
    """

    is_indexed = False
    curve_name = "curve"

    # Terms

    def build_bond_arrays(self, case: Case) -> dict[str, object]:
        """Return the arrays that it adds to the bonds' terms."""
        return {}

    def can_be_sold(self, problem: Problem) -> xr.Variable | bool:
        """Return on (bond) whether nothing in these terms bars a sale."""
        return True

    def validate(self, problem: Problem) -> None:
        """Refuse a scenario set in which its arrays have been edited out of shape."""

    # Discounting

    def curve_source(self, case: Case) -> str:
        return case.yields.attrs.get("source", "The yields")

    def discount_curve(self, case: Case, nominal: Curve, day: np.datetime64, purpose: str) -> Curve:
        """Return the curve that discounts its payments on a day that has this nominal curve."""
        return nominal

    def discount_model(self, market: Market) -> RateModel:
        return market.nominal

    def discount_states(self, paths: Paths) -> np.ndarray:
        """Return the states of `discount_model`, on (time, scenario, factor)."""
        return paths.nominal

    # The index ratio

    def add_index_ratios(self, problem: Problem, case: Case, sales: pd.DataFrame | None) -> Problem:
        """Add the index ratios to a problem that has its paths."""
        return problem

    def redraw_index_ratios(self, problem: Problem, redrawn: Problem) -> Problem:
        """Add the index ratios to `redrawn`, which is `problem` on other paths."""
        return redrawn

    def change_assumptions(self, problem: Problem, options: Options) -> Problem:
        """Bring the index ratios into line with these options, in place of the problem's own."""
        return problem

    def opening_index_ratios(self, case: Case) -> np.ndarray:
        """Return on (bond) the index ratios at the year's start, as then known."""
        return np.ones(len(case.bonds))

    def realised_index_ratios(self, case: Case, days: np.ndarray) -> np.ndarray:
        """Return on (day, bond) the index ratios as they turned out."""
        return np.ones((len(days), len(case.bonds)))

    def diagnose_sales(self, sold: Problem, curve_prices: np.ndarray) -> list[str]:
        """Return warnings on past sales, given their prices on the curve, on (auction, bond)."""
        return []

    # Payments in money

    def expected_log_index(self, market: Market, years: np.ndarray) -> np.ndarray:
        """Return the log of the expected index, so many years from the review."""
        return np.zeros(len(years))

    def value_payments(self, part: Problem, payments: Payments, weights: np.ndarray) -> np.ndarray:
        """Return on the grid the payments in money, with a weight on each of their dates.

        They are for 100 of nominal at the index ratio of the sale, and so compare with the price.
        """
        auctions = range(part.sizes["auction"])
        return np.array([payments.received_by_buyer(auction) @ weights for auction in auctions])[
            :, None
        ]

    def total_payments(self, part: Problem) -> np.ndarray:
        """Return on the grid the undiscounted sum of the payments, for 100 of nominal."""
        return part.payments.variable.set_dims({dim: part.sizes[dim] for dim in GRID_DIMS}).values

    def convert_to_money_yields(
        self, part: Problem, yields: np.ndarray, realised: bool
    ) -> np.ndarray:
        """Add the index's growth to yields on the grid: as expected, or as `realised`."""
        return yields

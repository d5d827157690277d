"""Bills, and any other cash that the bonds leave to be borrowed at the short rate.

A year's plan does not schedule bill auctions. It sees only the *residual*, in each scenario:

    residual = the remit's total amount − the cash that the bonds raise.

If the case gives bills a range, the residual is the change in their stock, and the plan chooses it.
Otherwise, if auction sizes are in nominal, the cash raised still misses the total as prices move.
That shortfall, or excess, is borrowed or lent at the short rate in the same way.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.problem.problem import Problem

# A reported change in bills is rounded to this many decimals, to drop floating-point noise.
_REPORTED_DECIMALS = 6


@dataclass(frozen=True)
class Residual:
    """How a problem treats the cash that its bonds leave of the total.

    Attributes
    ----------
    array_name
        The name of the plan's array that holds it, or None if the plan has no residual.
    label
        What a report calls it.
    is_decision
        Whether the plan chooses it, within a range that replaces the limits on the total.
    """

    array_name: str | None
    label: str
    is_decision: bool = False

    @property
    def has_cost(self) -> bool:
        """Whether there is a residual, whose financing counts in the plan's cost."""
        return self.array_name is not None


_NO_RESIDUAL = Residual(array_name=None, label="borrowing at the short rate")
_SHORTFALL = Residual(array_name="shortfall", label="borrowing at the short rate")
_BILLS = Residual(array_name="bill_change", label="bills", is_decision=True)
RESIDUAL_ARRAYS = ("shortfall", "bill_change")


def classify_residual(problem: Problem) -> Residual:
    """Return the problem's kind of residual: bills, a shortfall from nominal sizes, or none."""
    if "bills_min" in problem:
        return _BILLS
    if problem.nominal_sizes:
        return _SHORTFALL
    return _NO_RESIDUAL


def build_bill_arrays(case: Case) -> dict[str, float]:
    """Return the scenario set's arrays for the case's bills: their stock, and its range of change.

    A stock that cannot change gets no range, and so is not a decision.
    """
    if case.bills is None:
        return {}
    arrays = {"bills_outstanding": case.bills.outstanding}
    min_change, max_change = case.bills.change
    if min_change != 0 or max_change != 0:
        arrays["bills_min"] = min_change
        arrays["bills_max"] = max_change
    return arrays


def opening_bill_stock(case: Case) -> float:
    """Return the stock of bills at the year's start, which is zero if the case has none."""
    return case.bills.outstanding if case.bills else 0.0


def validate_bills(problem: Problem) -> None:
    """Raise `InputError` if the range of the change in bills is empty."""
    if problem.bills_min > problem.bills_max:
        raise InputError("The scenario set's bills_min is above its bills_max. Swap them.")


def store_residual(plan: Problem) -> Problem:
    """Add to a plan its residual in each scenario, if it has one."""
    array_name = classify_residual(plan).array_name
    if array_name is None:
        return plan
    raised = plan.cash.variable.sum(["auction", "bond"])
    return plan.assign({array_name: float(plan.total_amount) - raised})


def fix_bill_change(problem: Problem, raised: float) -> Problem:
    """Fix the change in bills, if it is a decision, so that the bonds must raise `raised`."""
    if not classify_residual(problem).is_decision:
        return problem
    change = float(problem.total_amount) - raised
    return problem.assign(bills_min=change, bills_max=change)


def compute_bill_figures(problem: Problem, raised: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the figure `bills`: the change in their stock when the bonds raise `raised`.

    The result is empty unless that change is a decision.
    """
    if not classify_residual(problem).is_decision:
        return {}
    change = float(problem.total_amount) - raised
    return {"bills": change.round(_REPORTED_DECIMALS)}


def compute_bill_indicators(plan: Problem, raised: float) -> dict[str, np.ndarray]:
    """Return the indicator `bills`: the change in their stock, its opening and its closing value.

    `raised` is the cash that the plan's bonds raise. The result is empty if the case has no bills.
    """
    if "bills_outstanding" not in plan:
        return {}
    change = 0.0
    if classify_residual(plan).is_decision:
        change = float(plan.total_amount) - raised
    opening = float(plan.bills_outstanding)
    return {"bills": np.array([change, opening, opening + change])}

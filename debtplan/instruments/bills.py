"""Bills, and any other cash that bonds leave to be borrowed at the short rate.

A year's plan sees bills as one number: the change in their stock, which is the total amount less
what the bonds raise. Without bills, nominal sizes still miss the amount as prices move, and that
shortfall is borrowed in the same way.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.problem.problem import Problem


@dataclass(frozen=True)
class Residual:
    """What becomes of the cash that bonds leave of the total.

    Parameters
    ----------
    array
        The plan's array that holds it, or None where bonds raise the amount exactly.
    label
        What a report calls it.
    is_decision
        Whether the plan chooses it, within a range that takes the place of the total's own limits.
    """

    array_name: str | None
    label: str
    is_decision: bool = False

    @property
    def has_cost(self) -> bool:
        return self.array_name is not None


_NO_RESIDUAL = Residual(None, "borrowing at the short rate")
_SHORTFALL = Residual("shortfall", "borrowing at the short rate")
_BILLS = Residual("bill_change", "bills", is_decision=True)
RESIDUAL_ARRAYS = ("shortfall", "bill_change")


def classify_residual(problem: Problem) -> Residual:
    if "bills_min" in problem:
        return _BILLS
    return _SHORTFALL if problem.nominal_sizes else _NO_RESIDUAL


def build_bill_arrays(case: Case) -> dict[str, float]:
    """Return the arrays of a case's bills. A stock that cannot change needs no range."""
    if case.bills is None:
        return {}
    least, most = case.bills.change
    limits = {"bills_min": least, "bills_max": most} if least or most else {}
    return {"bills_outstanding": case.bills.outstanding, **limits}


def opening_bill_stock(case: Case) -> float:
    return case.bills.outstanding if case.bills else 0.0


def validate_bills(problem: Problem) -> None:
    if problem.bills_min > problem.bills_max:
        raise InputError("The scenario set's bills_min is above its bills_max. Swap them.")


def store_residual(plan: Problem) -> Problem:
    """Add to a plan what its bonds leave of the total, where they may leave anything."""
    array = classify_residual(plan).array_name
    if array is None:
        return plan
    raised = plan.cash.variable.sum(["auction", "bond"])
    return plan.assign({array: float(plan.total_amount) - raised})


def fix_bill_change(problem: Problem, raised: float) -> Problem:
    """Hold any bills to what bonds that raise this much would leave."""
    if not classify_residual(problem).is_decision:
        return problem
    change = float(problem.total_amount) - raised
    return problem.assign(bills_min=change, bills_max=change)


def compute_bill_figures(problem: Problem, raised: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the change in `bills` when bonds raise this much, if it is a decision."""
    if not classify_residual(problem).is_decision:
        return {}
    return {"bills": (float(problem.total_amount) - raised).round(6)}


def compute_bill_indicators(plan: Problem, raised: float) -> dict[str, np.ndarray]:
    """Return the change in `bills`, and their opening and closing stock, if the case has any."""
    if "bills_outstanding" not in plan:
        return {}
    change = float(plan.total_amount) - raised if classify_residual(plan).is_decision else 0.0
    opening = float(plan.bills_outstanding)
    return {"bills": np.array([change, opening, opening + change])}

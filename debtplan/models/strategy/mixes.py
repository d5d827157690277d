"""A mix in numbers: the cash that fixed shares raise, and all that follows from any cash."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import year_of
from debtplan.models.risk import measure_risk
from debtplan.models.strategy.accounts import Accounts, evaluate_account
from debtplan.problem.problem import Problem
from debtplan.problem.validation import require_probabilities

INDICATORS = ("average_maturity", "due_share", "refixing_share", "linked_share", "bills_share")
_FIXED_POINT_ITERATIONS = (
    30  # a year's interest depends a little on that year's sales, and they on it
)


def validate_strategy(strategy: Problem) -> None:
    """Refuse a strategy that a user has edited until its accounts cannot be worked out."""
    required = [array for array in strategy.schema.values() if array.required]
    for array in required:
        name = array.name
        if name not in strategy or set(strategy[name].dims) != set(array.dims):
            raise InputError(f"This strategy needs {name}, on ({array.dimensions}). Restore it.")
        if strategy[name].isnull().any():
            raise InputError(f"This strategy's {name} has NaN in it. Fill the gaps.")
    require_probabilities(strategy, "This strategy")
    first = year_of(strategy.today)
    if not np.array_equal(strategy.data.year, first + np.arange(strategy.sizes["year"])):
        raise InputError(f"This strategy's years must run on from {first}. Restore them.")


def compute_mix_cash(
    accounts: Accounts, shares: np.ndarray, usual: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """On (year, bucket): these shares of whatever keeps bills at today's share of the debt.

    Also the expected interest. If `usual`, the forecast is taken to hold just that.
    """
    s, count = accounts.dataset, accounts.year_count
    bills, paid, bonds = map(accounts.expected, (accounts.bills, accounts.paid, accounts.bonds))
    saved = map(accounts.expected, accounts.roll_bills(np.eye(count)[:, None], np.zeros(count)))
    bills_saved, interest_saved = saved
    share = float(s.bills_outstanding / (s.bills_outstanding + s.outstanding.sum()))
    forecast = s.usual_interest.values
    cash, interest = np.zeros((count, len(shares))), forecast.copy()
    for year in np.arange(count).repeat(_FIXED_POINT_ITERATIONS):
        held = interest - forecast
        stock = evaluate_account(bills[year], cash) - bills_saved[year] @ held
        excess = stock - share * (stock + evaluate_account(bonds[year], cash))
        if usual:
            interest[year] = evaluate_account(paid[year], cash) - interest_saved[year] @ held
        cash[year] = shares * max(cash[year].sum() + excess, 0)
    return cash, interest


def add_usual_mix(strategy: Problem) -> Problem:
    """Add what today's mix raises and pays, and hold bills to its share unless limits are set."""
    strategy = strategy.assign(usual_interest=0 * strategy["gdp"])
    cash, interest = compute_mix_cash(
        Accounts(strategy.data), strategy["usual_share"].values, usual=True
    )
    strategy = strategy.assign(
        usual_cash=(("year", "bucket"), cash), usual_interest=("year", interest)
    )
    if strategy.bills_min.isnull():
        found = compute_debt_indicators(Accounts(strategy.data), cash, ["bills_share"])
        shares = found["bills_share"].round(12)
        strategy = strategy.assign(bills_min=shares.min(), bills_max=shares.max())
    return strategy


def apply_mix(strategy: Problem, accounts: Accounts, cash: np.ndarray) -> Problem:
    """Add this cash on (year, bucket), the accounts that follow, and their cost and risk."""
    values = {
        n: evaluate_account(getattr(accounts, n), cash)
        for n in ("redemptions", "bills", "interest")
    }
    extra_interest = (
        evaluate_account(accounts.paid, cash) - strategy["usual_interest"].values[:, None]
    )
    values["need"] = strategy["borrowing"].values + values["redemptions"] + extra_interest
    values["debt"] = evaluate_account(accounts.bonds, cash) + values["bills"]
    values["interest"] += accounts.concessions(cash)[:, None]
    cost = (values["interest"] / strategy["gdp"].values[:, None]).mean(axis=0)
    strategy = strategy.assign(
        {name: (("year", "scenario"), value) for name, value in values.items()},
        cash=(("year", "bucket"), cash),
        cost=("scenario", cost),
    )
    return strategy.assign_attrs(measure_risk(strategy, cost))


def compute_debt_indicators(
    accounts: Accounts, cash: np.ndarray, names: list[str]
) -> dict[str, np.ndarray]:
    """On (year): each an expected part of the debt, over the expected debt."""
    debt = evaluate_account(accounts.part_of_debt("debt"), cash)
    return {name: evaluate_account(accounts.part_of_debt(name), cash) / debt for name in names}


def compute_interest_sensitivities(s: xr.Dataset) -> dict[str, np.ndarray]:
    """On (year): the expected interest that a point on each rate adds. Bills fund it."""
    names = {"issue_yield": "bond yields", "short_rate": "short rates", "inflation": "inflation"}
    interest = {}
    for name in [None, *(name for name in names if name in s)]:
        accounts = Accounts(s if name is None else s.assign({name: s[name] + 0.01}))
        interest[name] = evaluate_account(accounts.expected(accounts.interest), s.cash.values)
    return {names[name]: value - interest[None] for name, value in interest.items() if name}

"""A mix in numbers: the cash that fixed shares raise, and all that follows from any cash."""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.options import Options
from debtplan.models.risk import risk_figures
from debtplan.models.strategy.accounts import Accounts, at
from debtplan.scenarios.shapes import in_shape
from debtplan.scenarios.strategy_arrays import COMPARED, GIVEN, WORKED_OUT
from debtplan.scenarios.validation import require_probabilities

INDICATORS = ("average_maturity", "due_share", "refixing_share", "linked_share", "bills_share")
_ROUNDS = 30  # a year's interest depends a little on that year's sales, and they on it


def checked(s: xr.Dataset) -> xr.Dataset:
    """A strategy that a user may have edited, in shape, or an error that says why it cannot be."""
    s = in_shape(s)
    for name, array in GIVEN.items():
        if name not in s or set(s[name].dims) != set(array.dims.split()):
            raise InputError(f"This strategy needs {name}, on ({array.dims}). Restore it.")
        if s[name].isnull().any():
            raise InputError(f"This strategy's {name} has NaN in it. Fill the gaps.")
    require_probabilities(s, "This strategy")
    first = int(s.attrs["review_date"][:4])
    if not np.array_equal(s.year, first + np.arange(s.sizes["year"])):
        raise InputError(f"This strategy's years must run on from {first}. Restore them.")
    return s


def cash_under(
    accounts: Accounts, shares: np.ndarray, usual: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """On (year, bucket): these shares of whatever keeps bills at today's share of the debt.

    Also the expected interest. If `usual`, the forecast is taken to hold just that.
    """
    s, count = accounts.s, accounts.count
    bills, paid, bonds = map(accounts.expected, (accounts.bills, accounts.paid, accounts.bonds))
    saved = map(accounts.expected, accounts.rolled(np.eye(count)[:, None], np.zeros(count)))
    bills_saved, interest_saved = saved
    share = float(s.bills_outstanding / (s.bills_outstanding + s.outstanding.sum()))
    forecast = s.usual_interest.values
    cash, interest = np.zeros((count, len(shares))), forecast.copy()
    for year in np.arange(count).repeat(_ROUNDS):
        held = interest - forecast
        stock = at(bills[year], cash) - bills_saved[year] @ held
        excess = stock - share * (stock + at(bonds[year], cash))
        if usual:
            interest[year] = at(paid[year], cash) - interest_saved[year] @ held
        cash[year] = shares * max(cash[year].sum() + excess, 0)
    return cash, interest


def with_usual(s: xr.Dataset) -> xr.Dataset:
    """With what today's mix raises and pays, and bills held to its share unless limits are set."""
    s = s.assign(usual_interest=0 * s.gdp)
    cash, interest = cash_under(Accounts(s), s.usual_share.values, usual=True)
    s = s.assign(usual_cash=(("year", "bucket"), cash), usual_interest=("year", interest))
    if s.bills_min.isnull():
        shares = indicators_of(Accounts(s), cash, ["bills_share"])["bills_share"].round(12)
        s = s.assign(bills_min=shares.min(), bills_max=shares.max())
    return s


def outcome_of(accounts: Accounts, cash: np.ndarray) -> xr.Dataset:
    """The scenario set with this cash, the accounts that follow, and their cost and risk."""
    s, paths = accounts.s, ("year", "scenario")
    values = {n: at(getattr(accounts, n), cash) for n in ("redemptions", "bills", "interest")}
    extra = at(accounts.paid, cash) - s.usual_interest.values[:, None]
    values["need"] = s.borrowing.values + values["redemptions"] + extra
    values["debt"] = at(accounts.bonds, cash) + values["bills"]
    values["interest"] += accounts.concessions(cash)[:, None]
    cost, chance = (values["interest"] / s.gdp.values[:, None]).mean(axis=0), s.probability.values
    risk = risk_figures(cost, chance, Options.from_attrs(s.attrs).confidence)
    s = s.assign({name: (paths, value) for name, value in values.items()})
    s = s.assign(cash=(("year", "bucket"), cash), cost=("scenario", cost))
    return s.assign_attrs(risk, expected_cost=float(chance @ cost))


def indicators_of(accounts: Accounts, cash: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    """On (year): each an expected part of the debt, over the expected debt."""
    debt = at(accounts.part_of_debt("debt"), cash)
    return {name: at(accounts.part_of_debt(name), cash) / debt for name in names}


def without_comparisons(s: xr.Dataset) -> xr.Dataset:
    return s.drop_vars([*COMPARED, "variant", "point"], errors="ignore")


def undecided(s: xr.Dataset) -> xr.Dataset:
    return (
        without_comparisons(s)
        .drop_vars([*WORKED_OUT], errors="ignore")
        .drop_dims("rule", errors="ignore")
    )


def lasting_points(s: xr.Dataset) -> dict[str, np.ndarray]:
    """On (year): the expected interest that a point on each rate adds. Bills fund it."""
    names = {"issue_yield": "bond yields", "short_rate": "short rates", "inflation": "inflation"}
    interest = {}
    for name in [None, *(name for name in names if name in s)]:
        accounts = Accounts(s if name is None else s.assign({name: s[name] + 0.01}))
        interest[name] = at(accounts.expected(accounts.interest), s.cash.values)
    return {names[name]: value - interest[None] for name, value in interest.items() if name}

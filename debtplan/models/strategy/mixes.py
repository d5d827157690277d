"""Evaluating a strategy on numbers, without a solver.

A *mix* is each bucket's share of the cash that a year's bonds raise. This module finds the cash
that a fixed mix raises, and evaluates the accounts, cost, risk and indicators that follow from any
cash. Today's mix, which the arrays call "usual", is the baseline: the forecast is taken to include
its interest, and price impact is measured from its sizes.

An *account* is a quantity, such as each year's interest, that is affine in the cash that bonds
raise. It is stored as an array of coefficients, and `evaluate_account` gives its value for some
cash. `Accounts` holds those of one strategy (see `accounts.py`). Bills raise whatever bonds do not,
and the cash that they must raise in a year is its *gap*.
"""

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import year_of
from debtplan.models.risk import measure_risk
from debtplan.models.strategy.accounts import Accounts, evaluate_account
from debtplan.problem.problem import Problem
from debtplan.problem.validation import require_probabilities

INDICATORS = ("average_maturity", "due_share", "refixing_share", "linked_share", "bills_share")
# A year's sales depend on its interest, which depends a little on those sales. Each year's cash is
# therefore found by this many steps of fixed-point iteration.
_FIXED_POINT_ITERATIONS = 30
# Shares of the debt are rounded to this many decimals before they become limits, so that a share
# that is constant but for rounding error gives two equal limits.
_SHARE_DECIMALS = 12
# The rates whose effect on interest is reported: the name of each one's array, and its label.
_SHOCKED_RATES = {
    "issue_yield": "bond yields",
    "short_rate": "short rates",
    "inflation": "inflation",
}
_PERCENTAGE_POINT = 0.01


def validate_strategy(strategy: Problem) -> None:
    """Raise an `InputError` if a strategy has been edited so that its accounts cannot be built.

    Every required array must be present, on its own dimensions and without NaN. The probabilities
    must be valid, and the years must be consecutive from the year of the start.
    """
    required = [array for array in strategy.schema.values() if array.required]
    for array in required:
        name = array.name
        if name not in strategy or set(strategy[name].dims) != set(array.dims):
            raise InputError(f"This strategy needs {name}, on ({array.dimensions}). Restore it.")
        if strategy[name].isnull().any():
            raise InputError(f"This strategy's {name} has NaN in it. Fill the gaps.")
    require_probabilities(strategy, "This strategy")
    first_year = year_of(strategy.today)
    if not np.array_equal(strategy.data.year, first_year + np.arange(strategy.sizes["year"])):
        raise InputError(f"This strategy's years must run on from {first_year}. Restore them.")


def compute_mix_cash(
    accounts: Accounts, shares: np.ndarray, *, is_usual_mix: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cash that each bucket raises under a fixed mix, and the forecast's interest.

    Each year, bonds are sold in the given shares, and in whatever total keeps the expected stock of
    bills at today's share of the expected debt. Bonds are never bought back, so that total is at
    least zero. The years are solved in order, each by fixed-point iteration.

    Parameters
    ----------
    accounts
        The strategy's accounts.
    shares
        On (bucket): the mix, which sums to one.
    is_usual_mix
        Whether this is today's mix. The forecast of borrowing is then taken to include exactly this
        mix's expected interest, which is found along with the cash.

    Returns
    -------
    tuple
        The cash on (year, bucket), and on (year) the interest that the forecast includes. The
        latter is the dataset's `usual_interest`, unless `is_usual_mix` is true.
    """
    dataset = accounts.dataset
    year_count = accounts.year_count
    # These accounts are on (year, coefficient).
    expected_bills = accounts.expected(accounts.bills)
    expected_paid = accounts.expected(accounts.paid)
    expected_bonds = accounts.expected(accounts.bonds)
    # On (year, year of the gap): the expected bills and interest that a unit of gap leads to.
    bills_per_gap, interest_per_gap = _compute_response_to_gaps(accounts)
    opening_debt = dataset.bills_outstanding + dataset.outstanding.sum()
    target_bills_share = float(dataset.bills_outstanding / opening_debt)

    stored_interest = dataset.usual_interest.values
    forecast_interest = stored_interest.copy()
    cash = np.zeros((year_count, len(shares)))
    for year in range(year_count):
        for _ in range(_FIXED_POINT_ITERATIONS):
            # The accounts were built with the stored interest. Any more that the forecast includes
            # reduces the gaps that bills must fund.
            gap_reduction = forecast_interest - stored_interest
            bills = evaluate_account(expected_bills[year], cash)
            bills -= bills_per_gap[year] @ gap_reduction
            debt = bills + evaluate_account(expected_bonds[year], cash)
            excess_bills = bills - target_bills_share * debt
            if is_usual_mix:
                paid = evaluate_account(expected_paid[year], cash)
                forecast_interest[year] = paid - interest_per_gap[year] @ gap_reduction
            # Sell more bonds in place of the excess bills, or fewer if bills are below target.
            cash[year] = shares * max(cash[year].sum() + excess_bills, 0)
    return cash, forecast_interest


def _compute_response_to_gaps(accounts: Accounts) -> tuple[np.ndarray, np.ndarray]:
    """Return the expected bills, and the expected interest on them, that a unit gap leads to.

    Both results are on (year, year of the gap). With them, `compute_mix_cash` can allow for a
    change in the forecast without building the accounts again.
    """
    unit_gaps = np.eye(accounts.year_count)[:, None]  # (year, 1, year of the gap)
    bills, interest = accounts.roll_bills(unit_gaps, opening=np.zeros(accounts.year_count))
    return accounts.expected(bills), accounts.expected(interest)


def add_usual_mix(strategy: Problem) -> Problem:
    """Add `usual_cash` and `usual_interest`: what today's mix raises, and is expected to pay.

    If the case sets no limits on bills, `bills_min` and `bills_max` are also filled in. They become
    the lowest and highest share of the debt that bills have under today's mix, which is today's
    share unless a surplus leaves some year with no bonds to sell.
    """
    strategy = strategy.assign(usual_interest=0 * strategy["gdp"])  # the iteration's first guess
    cash, interest = compute_mix_cash(
        Accounts(strategy.data), strategy["usual_share"].values, is_usual_mix=True
    )
    strategy = strategy.assign(
        usual_cash=(("year", "bucket"), cash), usual_interest=("year", interest)
    )
    if strategy.bills_min.isnull():
        indicators = compute_debt_indicators(Accounts(strategy.data), cash, ["bills_share"])
        bills_share = indicators["bills_share"].round(_SHARE_DECIMALS)
        strategy = strategy.assign(bills_min=bills_share.min(), bills_max=bills_share.max())
    return strategy


def apply_mix(strategy: Problem, accounts: Accounts, cash: np.ndarray) -> Problem:
    """Return the strategy with `cash`, on (year, bucket), and all the results that follow from it.

    Those are `redemptions`, `bills`, `interest`, `need` and `debt` on (year, scenario), `cost` on
    (scenario), and the expected cost and risk figures as attributes. `accounts` are the strategy's.
    The need is all the cash to be raised. Cost is the mean over the years of interest over GDP, and
    interest includes the concessions: the extra paid when a bucket departs from its usual size.
    """
    redemptions = evaluate_account(accounts.redemptions, cash)
    bills = evaluate_account(accounts.bills, cash)
    interest = evaluate_account(accounts.interest, cash) + accounts.concessions(cash)[:, None]
    paid = evaluate_account(accounts.paid, cash)
    paid_beyond_forecast = paid - strategy["usual_interest"].values[:, None]
    need = strategy["borrowing"].values + redemptions + paid_beyond_forecast
    debt = evaluate_account(accounts.bonds, cash) + bills
    cost = (interest / strategy["gdp"].values[:, None]).mean(axis=0)

    by_path = ("year", "scenario")
    strategy = strategy.assign(
        redemptions=(by_path, redemptions),
        bills=(by_path, bills),
        interest=(by_path, interest),
        need=(by_path, need),
        debt=(by_path, debt),
        cash=(("year", "bucket"), cash),
        cost=("scenario", cost),
    )
    return strategy.assign_attrs(measure_risk(strategy, cost))


def compute_debt_indicators(
    accounts: Accounts, cash: np.ndarray, names: list[str]
) -> dict[str, np.ndarray]:
    """Return the named indicators of the expected debt at each year's end, each on (year).

    `cash` is what bonds raise, on (year, bucket), and `names` are among `INDICATORS`. Each is a
    ratio of expectations, as in the rules, and not the expectation of a ratio.
    """
    # `part_of_debt` is the account of an indicator's numerator, or of the whole debt for "debt".
    debt = evaluate_account(accounts.part_of_debt("debt"), cash)
    return {name: evaluate_account(accounts.part_of_debt(name), cash) / debt for name in names}


def compute_interest_sensitivities(strategy: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the expected interest, on (year), that a lasting rise in each kind of rate would add.

    Bond yields, short rates and any inflation are raised in turn by one percentage point, in every
    year and scenario. The solved strategy's cash is held fixed, so bills fund the extra interest.
    The keys are the rates' labels, such as "bond yields".
    """

    def compute_expected_interest(dataset: xr.Dataset) -> np.ndarray:
        accounts = Accounts(dataset)
        return evaluate_account(accounts.expected(accounts.interest), strategy.cash.values)

    baseline = compute_expected_interest(strategy)
    sensitivities = {}
    for name, label in _SHOCKED_RATES.items():
        if name in strategy:
            shocked = strategy.assign({name: strategy[name] + _PERCENTAGE_POINT})
            sensitivities[label] = compute_expected_interest(shocked) - baseline
    return sensitivities

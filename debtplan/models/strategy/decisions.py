"""A strategy's one variable, and the named expressions that its rules are written in.

The variable is the cash that each bucket raises in each year, and is the same in every scenario.
`accounts.py` works out how the debt and its interest depend on it, and this module turns those
accounts into linear expressions. Each function here that has a decorator becomes a member of `m`
under its own name. The first paragraph of its docstring describes that member in the manual.

In the maths:

    t, j, b         a year, a scenario and a bucket
    x, c            the bonds' cash, in percent of GDP and in millions
    Y, T            GDP, and the number of years
    F, R, N         the forecast borrowing, the redemptions, and the whole need for cash
    J, H, I         the interest paid, its usual level, and interest with indexation and concessions
    B, D            the stock of bills, and the whole debt
    U, S, η, a, G   a bucket's usual cash, its scale, the price impact, the share of an issue that
                    is outstanding, and the concession
    p_j, K_j        the probability of a scenario, and the cost in it

docs/built-in-rules.md defines every symbol.

A *bucket* is a class of new bonds, and "usual" means under today's mix of buckets. An *account*, of
which `m.accounts` holds several, is an affine function of the cash, stored as an array of
coefficients. `_express_account` makes it an expression, with the dimensions of the array `like`.
The *concession* is the extra interest that is paid when a bucket departs from its usual size.
"""

import numpy as np
import xarray as xr

from debtplan.dsl.expressions import Expression
from debtplan.dsl.ratios import ratio
from debtplan.dsl.rules import expression, shadowable, variable
from debtplan.dsl.tail_risk import cvar
from debtplan.models.namespace import problem_of
from debtplan.models.strategy.accounts import TANGENT_POINTS
from debtplan.models.strategy.namespace import LongRun

# The error for a rule that uses a share or an average in a way that is not linear.
_NOT_LINEAR_ADVICE = (
    "a share or an average is not linear, and can only be compared with numbers. Otherwise clear "
    "the fraction: m.cash.sel(bucket='long') <= 0.2 * m.cash.sum('bucket')."
)
# Cost is a small share of GDP. The rows of its CVaR are written in basis points, so that their
# values stay well above the solvers' tolerances.
_CVAR_SCALE = 1e4

# The variable


@variable
def issuance(m: LongRun) -> Expression:
    r"""On (year, bucket): the cash that bonds raise, in percent of GDP, alike in every scenario.

    $$x_{tb} \ge 0$$
    """
    return m.continuous("year", "bucket", lower=0, past=0)


@expression
def cash(m: LongRun) -> Expression:
    r"""On (year, bucket): the cash that bonds raise, in millions.

    $$c_{tb} = x_{tb} Y_t / 100$$
    """
    return m.issuance * (m.gdp / 100)


@expression
def share(m: LongRun) -> Expression:
    r"""On (year, bucket): each bucket's share of the cash that the year's bonds raise.

    $$c_{tb} / \sum_{b'} c_{tb'}$$
    """
    return ratio(m.cash, m.cash.sum("bucket"), advice=_NOT_LINEAR_ADVICE)


# The accounts


@expression
def concession(m: LongRun) -> Expression:
    r"""On (year): the interest that price impact adds, as buckets depart from their usual sizes.
    The square is approximated from below by its tangents.

    $$G_t \approx \eta \sum_{t'b} a_{tt'b} (c_{t'b} - U_{t'b})^2 / (2 S_{t'b})$$

    The maximum of the tangents is convex and piecewise linear, so the model stays a linear
    programme. `Accounts.concessions` is the same calculation on numbers.
    """
    scale = m.accounts.impact_scale  # S on (year, bucket): the usual cash, with a floor
    tangent_point = xr.DataArray(TANGENT_POINTS, dims="tangent")
    change = (m.cash - m.usual_cash) / scale
    half_square = (change * tangent_point - tangent_point**2 / 2).max("tangent")
    yearly_cost_of_issue = half_square * (scale * m.price_impact)
    # `carried` is a: the mean share of each issue that is outstanding during each year.
    return _sum_over_issues(yearly_cost_of_issue, m.accounts.carried, like=m.gdp)


@expression
def interest(m: LongRun) -> Expression:
    """On (year, scenario): coupons, interest on bills, accrued indexation and concessions."""
    return _express_account(m, m.accounts.interest, like=m.borrowing) + m.concession


@expression
def redemptions(m: LongRun) -> Expression:
    """On (year, scenario): the old and new bonds that are repaid, with any indexation."""
    return _express_account(m, m.accounts.redemptions, like=m.borrowing)


@expression
def need(m: LongRun) -> Expression:
    r"""On (year, scenario): the cash to be raised, which is the forecast borrowing, plus
    redemptions, plus the interest paid beyond what the forecast already includes.

    $$N_{tj} = F_{tj} + R_{tj} + J_{tj} - H_t$$
    """
    interest_paid = _express_account(m, m.accounts.paid, like=m.borrowing)
    return m.redemptions + interest_paid + (m.borrowing - m.usual_interest)


@expression
def bills(m: LongRun) -> Expression:
    r"""On (year, scenario): the stock of bills at the year's end. They raise whatever bonds do not.

    $$B_{tj} = B_{t-1,j} + N_{tj} - \sum_b c_{tb}$$
    """
    return _express_account(m, m.accounts.bills, like=m.borrowing)


@expression
def debt(m: LongRun) -> Expression:
    """On (year, scenario): the bonds, with any indexation, and the bills at the year's end."""
    return _express_account(m, m.accounts.debt, like=m.borrowing)


# Cost and risk


@expression
def market_cost(m: LongRun) -> Expression:
    r"""On (scenario): the mean over the years of interest over GDP, without the concessions.

    $$\frac{1}{T} \sum_t (I_{tj} - G_t) / Y_t$$
    """
    year_weights = 1 / (len(m.gdp) * m.gdp.values)
    account = np.tensordot(year_weights, m.accounts.interest, axes=1)  # (scenario, coefficient)
    return _express_account(m, account, like=m.probability)


@expression
def cost(m: LongRun) -> Expression:
    r"""On (scenario): the mean over the years of interest over GDP, with the concessions.

    $$K_j = \frac{1}{T} \sum_t I_{tj} / Y_t$$
    """
    return m.market_cost + _build_concession_cost(m)


@expression
def cost_cvar(m: LongRun) -> Expression:
    r"""The CVaR of cost above its mean, or of the whole cost if `cvar_of` is "total". Limit it from
    above, or minimise it.

    $$\zeta + \frac{1}{1 - \beta} \sum_j p_j \phi_j,
    \quad \phi_j \ge K_j - \sum_{j'} p_{j'} K_{j'} - \zeta, \quad \phi_j \ge 0$$

    This is Rockafellar and Uryasev's formulation, at the confidence level β. The concessions are
    the same in every scenario, so they add to the CVaR of the whole cost, and cancel from that of
    cost above its mean.
    """
    market_cvar = cvar(_CVAR_SCALE * m.market_cost) / _CVAR_SCALE
    if m.options.cvar_of == "total":
        return market_cvar + _build_concession_cost(m)
    return market_cvar - (m.market_cost * m.probability).sum()


# Indicators of the expected debt at each year's end


@expression
def average_maturity(m: LongRun) -> Expression:
    """On (year): the average years to maturity of the expected debt, bills included."""
    return _build_debt_ratio(m, "average_maturity")


@expression
def due_share(m: LongRun) -> Expression:
    """On (year): the share of the expected debt that falls due within a year, bills included."""
    return _build_debt_ratio(m, "due_share")


@expression
def refixing_share(m: LongRun) -> Expression:
    """On (year): the share of the expected debt that falls due within a year, or is linked."""
    return _build_debt_ratio(m, "refixing_share")


@expression
def linked_share(m: LongRun) -> Expression:
    """On (year): the share of the expected debt that is index-linked."""
    return _build_debt_ratio(m, "linked_share")


@expression
def bills_share(m: LongRun) -> Expression:
    r"""On (year): the share of the expected debt that is in bills.

    $$h_t = \sum_j p_j B_{tj} / \sum_j p_j D_{tj}$$
    """
    return _build_debt_ratio(m, "bills_share")


@expression
def years_shown(m: LongRun) -> np.ndarray:
    """Data: the years that a report shows. `m.year` continues for as many years again."""
    return m.year.values[: problem_of(m).attrs["years"]]


def _build_debt_ratio(m: LongRun, name: str) -> Expression:
    """Return on (year) the named indicator: its weighted part of the expected debt, over that debt.

    `name` is that of the expression, such as "due_share", whose numerator is the debt that falls
    due within a year. Both the numerator and the debt depend on the decisions, so a rule can only
    compare the result with numbers.
    """
    numerator = _express_account(m, m.accounts.part_of_debt(name), like=m.gdp)
    expected_debt = _express_account(m, m.accounts.part_of_debt("debt"), like=m.gdp)
    return ratio(numerator, expected_debt, advice=_NOT_LINEAR_ADVICE)


def _build_concession_cost(m: LongRun) -> Expression:
    """Return what price impact adds to the cost: the mean over the years of concession over GDP."""
    return (m.concession / m.gdp).sum() / len(m.gdp)


def _express_account(m: LongRun, account: np.ndarray, like: xr.DataArray) -> Expression:
    """Turn an account into a linear expression in `m.cash`.

    The account's last axis holds a constant, and then a coefficient for each year of issue and
    bucket. Its other axes are unlabelled, so they take the dimensions and labels of `like`, whose
    values are not used.
    """
    constant = account[..., 0]
    coefficients = account[..., 1:]
    return _sum_over_issues(m.cash, coefficients, like) + like.copy(data=constant)


def _sum_over_issues(
    by_issue: Expression, coefficients: np.ndarray, like: xr.DataArray
) -> Expression:
    """Return the sum, over years of issue and buckets, of an expression times its coefficients.

    Parameters
    ----------
    by_issue
        An expression on (year, bucket), in which the year is that of issue.
    coefficients
        An array with the axes of `like`, followed by (year of issue, bucket). Those last two may be
        flattened into one.
    like
        An array whose dimensions and labels the result takes. Its values are not used.
    """
    # The result may have a `year` of its own, so the year of issue needs another name.
    issues: Expression = by_issue.rename(year="issued")  # type: ignore[assignment]
    coords = {dim: like.get_index(dim) for dim in like.dims}
    coords |= {dim: issues.indexes[dim] for dim in ("issued", "bucket")}
    shape = [len(labels) for labels in coords.values()]
    labelled = xr.DataArray(coefficients.reshape(shape), coords, dims=list(coords))
    return (issues * labelled).sum(["issued", "bucket"])


# A user's rule or parameter may take any of these names. Built-in rules still find the original.
DECISIONS = shadowable(
    issuance, cash, share, concession, interest, redemptions, need, bills, debt, market_cost, cost,
    cost_cvar, average_maturity, due_share, refixing_share, linked_share, bills_share, years_shown,
)  # fmt: skip

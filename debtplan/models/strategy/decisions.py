"""A strategy's one decision, and the named expressions that its rules build on."""

import numpy as np
import xarray as xr

from debtplan.dsl.expressions import Expression
from debtplan.dsl.ratios import ratio
from debtplan.dsl.rules import expression, shadowable, variable
from debtplan.dsl.tail_risk import cvar
from debtplan.models.namespace import problem_of
from debtplan.models.strategy.accounts import TANGENT_POINTS
from debtplan.models.strategy.namespace import LongRun

_NOT_LINEAR_ADVICE = (
    "a share or an average is not linear, and can only be compared with numbers. Otherwise clear "
    "the fraction: m.cash.sel(bucket='long') <= 0.2 * m.cash.sum('bucket')."
)
_CVAR_SCALE = 1e4


@variable
def issuance(m: LongRun) -> Expression:
    """On (year, bucket): cash raised by bonds, in percent of GDP, alike in every scenario."""
    return m.continuous("year", "bucket", lower=0, past=0)


@expression
def cash(m: LongRun) -> Expression:
    """On (year, bucket): the same in millions."""
    return m.issuance * (m.gdp / 100)


@expression
def share(m: LongRun) -> Expression:
    """On (year, bucket): each bucket's share of the year's bonds."""
    return ratio(m.cash, m.cash.sum("bucket"), advice=_NOT_LINEAR_ADVICE)


@expression
def concession(m: LongRun) -> Expression:
    """On (year): the interest that price impact adds, as buckets leave their usual sizes."""
    scale, slope = m.accounts.impact_scale, xr.DataArray(TANGENT_POINTS, dims="tangent")
    change = (m.cash - m.usual_cash) / scale
    each = (change * slope - slope**2 / 2).max("tangent") * (scale * m.price_impact)
    return _sum_over_issues(each, m.accounts.carried, m.gdp)


@expression
def interest(m: LongRun) -> Expression:
    """On (year, scenario): coupons, interest on bills, accrued indexation and concessions."""
    return _express_account(m, m.accounts.interest, m.borrowing) + m.concession


@expression
def redemptions(m: LongRun) -> Expression:
    """On (year, scenario): old and new bonds repaid, with any indexation."""
    return _express_account(m, m.accounts.redemptions, m.borrowing)


@expression
def need(m: LongRun) -> Expression:
    """On (year, scenario): borrowing, redemptions, and interest paid beyond the usual."""
    paid = _express_account(m, m.accounts.paid, m.borrowing)
    return m.redemptions + paid + (m.borrowing - m.usual_interest)


@expression
def bills(m: LongRun) -> Expression:
    """On (year, scenario): their stock at the year's end. They raise whatever bonds do not."""
    return _express_account(m, m.accounts.bills, m.borrowing)


@expression
def debt(m: LongRun) -> Expression:
    """On (year, scenario): bonds and bills at the year's end."""
    return _express_account(m, m.accounts.debt, m.borrowing)


@expression
def market_cost(m: LongRun) -> Expression:
    """On (scenario): the mean over the years of interest over GDP, before concessions."""
    weights = 1 / (len(m.gdp) * m.gdp.values)
    return _express_account(m, np.tensordot(weights, m.accounts.interest, 1), m.probability)


@expression
def cost(m: LongRun) -> Expression:
    """On (scenario): the same with them."""
    return m.market_cost + _build_concession_cost(m)


@expression
def cost_cvar(m: LongRun) -> Expression:
    """CVaR of cost, of the kind that `cvar_of` names. Limit it from above, or minimise it."""
    total = (
        cvar(_CVAR_SCALE * m.market_cost) / _CVAR_SCALE
    )  # scaled, to stay well above solvers' tolerances
    if m.options.cvar_of == "total":
        return total + _build_concession_cost(m)
    return total - (m.market_cost * m.probability).sum()


@expression
def average_maturity(m: LongRun) -> Expression:
    """On (year): the debt's average years to run."""
    return _build_debt_ratio(m, "average_maturity")


@expression
def due_share(m: LongRun) -> Expression:
    """On (year): the share of the debt that falls due within a year, bills included."""
    return _build_debt_ratio(m, "due_share")


@expression
def refixing_share(m: LongRun) -> Expression:
    """On (year): the share that falls due within a year, or is linked."""
    return _build_debt_ratio(m, "refixing_share")


@expression
def linked_share(m: LongRun) -> Expression:
    """On (year): the share that is linked."""
    return _build_debt_ratio(m, "linked_share")


@expression
def bills_share(m: LongRun) -> Expression:
    """On (year): the share that is in bills."""
    return _build_debt_ratio(m, "bills_share")


@expression
def years_shown(m: LongRun) -> np.ndarray:
    """Data: the years that are reported. `m.year` runs on for as many again."""
    return m.year.values[: problem_of(m).attrs["years"]]


def _build_debt_ratio(m: LongRun, name: str) -> Expression:
    parts = m.accounts.part_of_debt(name), m.accounts.part_of_debt("debt")
    return ratio(
        _express_account(m, parts[0], m.gdp),
        _express_account(m, parts[1], m.gdp),
        advice=_NOT_LINEAR_ADVICE,
    )


def _build_concession_cost(m: LongRun) -> Expression:
    return (m.concession / m.gdp).sum() / len(m.gdp)


def _express_account(m: LongRun, account: np.ndarray, like: xr.DataArray) -> Expression:
    """An account as an expression, on the dimensions of `like`."""
    return _sum_over_issues(m.cash, account[..., 1:], like) + like.copy(data=account[..., 0])


def _sum_over_issues(by_issue: Expression, factors: np.ndarray, like: xr.DataArray) -> Expression:
    """The sum over the years of issue and the buckets, of each times its factor."""
    each: Expression = by_issue.rename(year="issued")  # type: ignore[assignment]
    coords = {dim: like.get_index(dim) for dim in like.dims}
    coords |= {dim: each.indexes[dim] for dim in ("issued", "bucket")}
    factors = factors.reshape([len(labels) for labels in coords.values()])
    return (each * xr.DataArray(factors, coords, list(coords))).sum(["issued", "bucket"])


DECISIONS = shadowable(
    issuance, cash, share, concession, interest, redemptions, need, bills, debt, market_cost, cost,
    cost_cvar, average_maturity, due_share, refixing_share, linked_share, bills_share, years_shown,
)  # fmt: skip

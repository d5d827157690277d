"""The decisions, and the named expressions that rules build on."""

import xarray as xr

from debtplan.dsl.expressions import Expression
from debtplan.dsl.ratios import ratio
from debtplan.dsl.rules import expression, shadowable, variable
from debtplan.dsl.tail_risk import cvar
from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.bills import classify_residual
from debtplan.instruments.pricing import (
    convert_to_money_yields,
    rate_sensitivity,
    spread_duration,
    yield_and_spread_duration,
)
from debtplan.models.auctions.funding_bounds import compute_min_cash, has_amount_range
from debtplan.models.auctions.measures import compute_residual_cost
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.auctions.paper_rules import funding
from debtplan.models.namespace import problem_of
from debtplan.problem.problem import PAR
from debtplan.problem.schema import GRID_DIMS

_NOT_LINEAR_ADVICE = (
    "the total cash can vary here, so an average is not linear, and can only be compared "
    "with a number. Otherwise clear the fraction: (m.cash * (m.years - 12)).sum(...) >= 0."
)


@variable
def selected(m: Issuance) -> Expression:
    r"""1 where an auction sells a bond, which must be eligible (3.18).

    $$X_{ijk} \in \{0, 1\}$$
    """
    return m.binary(*GRID_DIMS, where=m.eligible, past=m.sold_count)


@variable
def lots(m: Issuance) -> Expression:
    r"""The whole number of increments in a sale (3.10).

    $$\omega_{ijk} \in \{0, 1, 2, \dots\}$$
    """
    return m.integer(*GRID_DIMS, where=m.eligible, past=problem_of(m).sold_size / m.increment)


@expression
def size(m: Issuance) -> Expression:
    r"""A sale in the units of its limits: cash, or nominal where the remit's `sizes` say so.

    $$s_{ijk} = \gamma_i \omega_{ijk}$$
    """
    return m.lots * m.increment if problem_of(m).nominal_sizes else m.cash


@expression
def cash(m: Issuance) -> Expression:
    r"""Cash raised, in millions.

    $$c_{ijk} = s_{ijk}, \text{ or for nominal sizes } s_{ijk} P_{ijk} / 100$$
    """
    if not problem_of(m).nominal_sizes:
        return m.lots * m.increment
    sold = m.size - _build_concession(m) if hasattr(m, "impact_size") else m.size
    return sold * (problem_of(m).cash_price / PAR)


@expression
def market_value(m: Issuance) -> Expression:
    r"""What is sold, at its curve price: the cash raised, plus any concession for `price_impact`.

    $$v_{ijk} = c_{ijk} + \text{duration}_{ijk} \sum_t \delta_{it} \max(s_{ijk} - S_{it}, 0)$$
    """
    if problem_of(m).nominal_sizes:
        return m.size * (problem_of(m).cash_price / PAR)
    return m.cash + _build_concession(m) if hasattr(m, "impact_size") else m.cash


def _build_concession(m: Issuance) -> Expression:
    applies = m.eligible & ~m.past & (m.impact_step > 0)
    above = m.positive_part(m.size - m.selected * m.impact_size, where=applies)
    return (above * m.impact_step).sum("impact_tier") * spread_duration(problem_of(m), m.price)


@expression
def nominal(m: Issuance) -> Expression:
    r"""Nominal sold, in millions. For a linked bond, P includes its index ratio.

    $$u_{ijk} = 100 \, v_{ijk} / P_{ijk}$$
    """
    problem = problem_of(m)
    return m.size if problem.nominal_sizes else m.market_value * (PAR / problem.cash_price)


@expression
def sale_cost(m: Issuance) -> Expression:
    r"""The cost of each sale, on the chosen measure.

    $$\text{unit\_cost}_{ijk} \, v_{ijk}$$
    """
    return m.market_value * m.unit_cost


@expression
def cost(m: Issuance) -> Expression:
    r"""The cost of the year's sales in each scenario, and of any bills or shortfall.

    $$I_j = \sum_{ik} \text{unit\_cost}_{ijk} \, v_{ijk}$$
    """
    sales = m.sale_cost.sum(["auction", "bond"])
    problem = problem_of(m)
    return (
        sales + m.shortfall * compute_residual_cost(problem)
        if classify_residual(problem).has_cost
        else sales
    )


@expression
def shortfall(m: Issuance) -> Expression:
    """The remit's amount less the cash raised, in each scenario. An excess is negative."""
    return float(problem_of(m).total_amount) - m.cash.sum(["auction", "bond"])


@expression
def bill_change(m: Issuance) -> Expression:
    """The change in the stock of bills: what bonds leave of the total, where the case allows."""
    return m.shortfall * float(classify_residual(problem_of(m)).is_decision)


@expression
def in_bucket(m: Issuance) -> xr.DataArray:
    """Data on (auction, bucket): whether the auction belongs to the bucket."""
    return m.bucket == m.buckets


@expression
def bucket_cash(m: Issuance) -> Expression:
    """Cash raised by each bucket in each scenario."""
    return (m.cash.sum("bond") * m.in_bucket).sum("auction")


@expression
def bucket_cost(m: Issuance) -> Expression:
    """The cost of each bucket in each scenario."""
    sales = (m.sale_cost.sum("bond") * m.in_bucket).sum("auction")
    if not problem_of(m).nominal_sizes:
        return sales
    return sales + (m.amount - m.bucket_cash) * ~has_amount_range(m) * compute_residual_cost(
        problem_of(m)
    )


@expression
def target(m: Issuance) -> xr.DataArray:
    """Data: each bucket's least amount, with the part still to raise rounded up to an increment."""
    return compute_min_cash(m, m.amount, m.in_bucket)


def _build_cvar(m: Issuance, costs: Expression) -> Expression:
    if m.options.cvar_of == "total":
        return cvar(costs)
    return cvar(costs) - (costs * m.probability).sum("scenario")


@expression
def cost_cvar(m: Issuance) -> Expression:
    r"""CVaR of the kind that `cvar_of` names (3.11). Limit it from above, or minimise it.

    $$\phi_j \ge I_j - \sum_l p_l I_l - \zeta, \quad \phi_j \ge 0$$
    """
    return _build_cvar(m, m.cost)


@expression
def bucket_cvar(m: Issuance) -> Expression:
    """CVaR of each bucket's cost, of the kind that `cvar_of` names."""
    return _build_cvar(m, m.bucket_cost)


@expression
def redemption_yield(m: Issuance) -> xr.DataArray:
    """Data: the gross redemption yield at each price, with a linked bond's expected inflation."""
    yields, _ = yield_and_spread_duration(problem_of(m), m.price)
    return convert_to_money_yields(problem_of(m), yields)


@expression
def duration(m: Issuance) -> xr.DataArray:
    """Data: the modified duration at each price, in years."""
    return spread_duration(problem_of(m), m.price) * rate_sensitivity(problem_of(m))


def _average_by_cash(m: Issuance, values: xr.DataArray) -> Expression:
    """Weight by the cash raised. Where the plan decides that too, the mean can only be limited."""
    weighted = (m.cash * values).sum(["auction", "bond"])
    raised = m.cash.sum(["auction", "bond"])
    return ratio(weighted, raised, whole_equals=_find_fixed_total(m), advice=_NOT_LINEAR_ADVICE)


def _find_fixed_total(m: Issuance) -> xr.DataArray | None:
    """Return the cash that every plan raises, if the remit leaves no choice in it."""
    may_vary = (m.overshoot > 0).any() or has_amount_range(m).any() or problem_of(m).nominal_sizes
    if may_vary or not funding.in_force(m):
        return None
    sold = (m.sold_cash.sum("bond") * m.in_bucket).sum("auction")
    has_auctions_left = (m.in_bucket & ~m.past).any("auction")
    return m.target.where(has_auctions_left, sold).sum()


@expression
def average_maturity(m: Issuance) -> Expression:
    """The cash-weighted years to maturity of the year's sales."""
    return _average_by_cash(m, m.years)


@expression
def average_duration(m: Issuance) -> Expression:
    """The cash-weighted modified duration of the year's sales."""
    return _average_by_cash(m, m.duration)


@expression
def average_yield(m: Issuance) -> Expression:
    """The cash-weighted yield at issue of the year's sales."""
    return _average_by_cash(m, m.redemption_yield)


@expression
def annual_interest(m: Issuance) -> Expression:
    """A year's coupons on the year's sales."""
    return (m.nominal * (m.coupon * problem_of(m).closing_ratio)).sum(["auction", "bond"])


@expression
def years_left(m: Issuance) -> xr.DataArray:
    """Data: each bond's years to maturity at the year's end, or zero."""
    return years_between(m.year_end, m.maturity).clip(min=0)


@expression
def stock(m: Issuance) -> Expression:
    """Each bond's nominal in issue at the year's end, with any indexation. Weight it at will."""
    alive = (m.years_left > 0) * problem_of(m).closing_ratio
    return (m.nominal.sum("auction") + m.outstanding) * alive


@expression
def redemptions(m: Issuance) -> Expression:
    """The closing stock's nominal that falls due in each calendar `year`."""
    return m.stock.groupby(m.maturity.dt.year).sum()


DECISIONS = (
    selected, lots, cash, market_value, nominal, sale_cost, cost, in_bucket, bucket_cash,
    bucket_cost, target, cost_cvar, bucket_cvar, redemption_yield, duration, average_maturity,
    average_duration, average_yield, annual_interest, years_left, stock, redemptions,
    *shadowable(size, shortfall, bill_change),
)  # fmt: skip

"""The variables of a year's plan, and the named expressions that rules are written in.

There are two variables, `selected` and `lots`, and everything else follows from them. Each function
here that has a decorator becomes a member of `m` under its own name, and runs when a rule first
reads it. The first paragraph of its docstring describes that member in the manual. In the maths:

    i, j, k, b      an auction, a scenario, a bond and a bucket
    X, ω, γ         whether a bond is selected, its number of increments, and the increment
    s, c, u, v      a sale's size, cash, nominal and market value
    P, κ            the cash price of 100 of nominal, and the unit cost
    g, M            the concession that price impact forces on a sale, and its spread duration
    q, θ, δ         a tier of price impact, the size at which it starts, and its step in yield
    τ               the years to maturity at the auction
    F, z_j, r_j     the remit's total, what the bonds leave of it, and the unit cost of that
    p_j, I_j        the probability of a scenario, and the cost in it

docs/built-in-rules.md defines every symbol. `valuation.py` has the same relations on numbers.

The *remit* is the year's borrowing target. It gives each *bucket*, a group of auctions such as the
long ones, an `amount` of cash to raise. *Price impact* is the extra yield that a large sale must
offer. `problem_of(m)` reads the case's data, with a neutral value for any that the case omits.
"""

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

# The error for a rule that uses an average in a way that is not linear.
_NOT_LINEAR_ADVICE = (
    "the total cash can vary here, so an average is not linear, and can only be compared "
    "with a number. Otherwise clear the fraction: (m.cash * (m.years - 12)).sum(...) >= 0."
)

# The variables


@variable
def selected(m: Issuance) -> Expression:
    r"""1 where an auction sells a bond, which must be eligible (3.18).

    $$X_{ijk} \in \{0, 1\}$$

    Scenarios that share a node share the variable, which enforces non-anticipativity. At a past
    auction it is fixed at the number of sales that were made.
    """
    return m.binary(*GRID_DIMS, where=m.eligible, past=m.sold_count)


@variable
def lots(m: Issuance) -> Expression:
    r"""The whole number of increments in a sale (3.10).

    $$\omega_{ijk} \in \{0, 1, 2, \dots\}$$

    At a past auction it is fixed at what was sold, which need not be a whole number.
    """
    return m.integer(*GRID_DIMS, where=m.eligible, past=problem_of(m).sold_size / m.increment)


# From increments to cash, nominal and cost


@expression
def size(m: Issuance) -> Expression:
    r"""A sale in the unit of its limits: cash, or nominal where the remit's `sizes` say so.

    $$s_{ijk} = \gamma_i \omega_{ijk}$$
    """
    if problem_of(m).nominal_sizes:
        return m.lots * m.increment
    return m.cash


@expression
def cash(m: Issuance) -> Expression:
    r"""The cash that a sale raises, in millions.

    $$c_{ijk} = s_{ijk}, \text{ or for nominal sizes } (s_{ijk} - g_{ijk}) P_{ijk} / 100$$
    """
    problem = problem_of(m)
    if not problem.nominal_sizes:
        return m.lots * m.increment
    nominal_paid_for = m.size
    if _has_price_impact(m):
        nominal_paid_for = nominal_paid_for - _build_concession(m)
    return nominal_paid_for * (problem.cash_price / PAR)


@expression
def market_value(m: Issuance) -> Expression:
    r"""A sale's value at the curve's price: its cash, plus any concession for `price_impact`.

    $$v_{ijk} = s_{ijk} + g_{ijk}, \text{ or for nominal sizes } s_{ijk} P_{ijk} / 100;
    \quad g_{ijk} = M_{ijk} \sum_q \delta_{iq} \max(s_{ijk} - \theta_{iq}, 0)$$

    This is what the issuer hands over, so it is what a sale is costed on.
    """
    problem = problem_of(m)
    if problem.nominal_sizes:
        return m.size * (problem.cash_price / PAR)
    if _has_price_impact(m):
        return m.cash + _build_concession(m)
    return m.cash


def _has_price_impact(m: Issuance) -> bool:
    """Return whether the case gives any bucket a schedule of price impact."""
    return hasattr(m, "impact_size")


def _build_concession(m: Issuance) -> Expression:
    """Return g: the value that each future sale gives up to price impact, in the unit of its size.

    The part of a sale above each tier's `impact_size` concedes that tier's `impact_step` in yield,
    and the spread duration turns yield into value. A past sale has no concession, because its
    recorded price already includes it.
    """
    may_concede = m.eligible & ~m.past & (m.impact_step > 0)
    # Multiplying the threshold by the binary changes no whole-number solution, since a bond that is
    # not selected has no size, and it tightens the LP relaxation.
    size_above_tier = m.positive_part(m.size - m.selected * m.impact_size, where=may_concede)
    size_times_yield = (size_above_tier * m.impact_step).sum("impact_tier")
    return size_times_yield * spread_duration(problem_of(m), m.price)


@expression
def nominal(m: Issuance) -> Expression:
    r"""The nominal that a sale issues, in millions. For a linked bond it is before indexation.

    $$u_{ijk} = 100 \, v_{ijk} / P_{ijk}$$
    """
    problem = problem_of(m)
    if problem.nominal_sizes:
        return m.size
    return m.market_value * (PAR / problem.cash_price)


@expression
def sale_cost(m: Issuance) -> Expression:
    r"""The cost of each sale, on the chosen measure.

    $$\kappa_{ijk} v_{ijk}$$
    """
    return m.market_value * m.unit_cost


@expression
def cost(m: Issuance) -> Expression:
    r"""The cost in each scenario of the year's sales, and of any bills or shortfall.

    $$I_j = \sum_{ik} \kappa_{ijk} v_{ijk} + r_j z_j$$

    The last term is there only with bills or nominal sizes, where the bonds need not raise the
    total, and the difference is borrowed at the short rate.
    """
    cost_of_sales = m.sale_cost.sum(["auction", "bond"])
    problem = problem_of(m)
    if not classify_residual(problem).has_cost:  # neither bills nor nominal sizes
        return cost_of_sales
    return cost_of_sales + m.shortfall * compute_residual_cost(problem)


@expression
def shortfall(m: Issuance) -> Expression:
    r"""The remit's total less the cash that bonds raise, in each scenario. An excess is negative.

    $$z_j = F - \sum_{ik} c_{ijk}$$
    """
    return float(problem_of(m).total_amount) - m.cash.sum(["auction", "bond"])


@expression
def bill_change(m: Issuance) -> Expression:
    """The change in the stock of bills: the shortfall if the case gives bills a range, or zero."""
    decides_bills = classify_residual(problem_of(m)).is_decision
    # Multiplying by zero leaves an expression on the scenarios, which any rule can still use.
    return m.shortfall * (1.0 if decides_bills else 0.0)


# Buckets


@expression
def in_bucket(m: Issuance) -> xr.DataArray:
    """Data on (auction, bucket): whether the auction belongs to the bucket."""
    return m.bucket == m.buckets


@expression
def bucket_cash(m: Issuance) -> Expression:
    r"""The cash that each bucket raises in each scenario.

    $$\sum_{i \in b} \sum_k c_{ijk}$$
    """
    return (m.cash.sum("bond") * m.in_bucket).sum("auction")


@expression
def bucket_cost(m: Issuance) -> Expression:
    """The cost of each bucket in each scenario.

    With sizes in nominal, a bucket that has a single amount also bears the cost of its own
    shortfall, which is borrowed at the short rate. A bucket whose amount is a range has no amount
    to fall short of.
    """
    cost_of_sales = (m.sale_cost.sum("bond") * m.in_bucket).sum("auction")
    problem = problem_of(m)
    if not problem.nominal_sizes:
        return cost_of_sales
    bucket_shortfall = (m.amount - m.bucket_cash) * ~has_amount_range(m)
    return cost_of_sales + bucket_shortfall * compute_residual_cost(problem)


@expression
def target(m: Issuance) -> xr.DataArray:
    """Data: each bucket's minimum cash, with the part still to raise rounded up to an increment."""
    return compute_min_cash(m, m.amount, m.in_bucket)


# Risk


@expression
def cost_cvar(m: Issuance) -> Expression:
    r"""The CVaR of cost above its mean (3.11), or of the whole cost if `cvar_of` is "total". Limit
    it from above, or minimise it.

    $$\zeta + \frac{1}{1 - \beta} \sum_j p_j \phi_j,
    \quad \phi_j \ge I_j - \sum_{j'} p_{j'} I_{j'} - \zeta, \quad \phi_j \ge 0$$

    This is Rockafellar and Uryasev's formulation, at the confidence level β. At its minimum, ζ is
    the value at risk and φ is each scenario's excess over it.
    """
    return _build_cvar(m, m.cost)


@expression
def bucket_cvar(m: Issuance) -> Expression:
    """The CVaR of each bucket's cost: above its mean, or in total, as `cvar_of` says."""
    return _build_cvar(m, m.bucket_cost)


def _build_cvar(m: Issuance, costs: Expression) -> Expression:
    """Return the CVaR of `costs` over scenarios, less their mean unless `cvar_of` is "total"."""
    if m.options.cvar_of == "total":
        return cvar(costs)
    return cvar(costs) - (costs * m.probability).sum("scenario")


# Indicators of the year's sales


@expression
def redemption_yield(m: Issuance) -> xr.DataArray:
    """Data: the gross redemption yield at each price, with a linked bond's expected inflation."""
    problem = problem_of(m)
    yields, _ = yield_and_spread_duration(problem, m.price)
    return convert_to_money_yields(problem, yields)


@expression
def duration(m: Issuance) -> xr.DataArray:
    """Data: the modified duration at each price, in years. A floating-rate note's is zero."""
    problem = problem_of(m)
    # The rate sensitivity is 1 for a fixed coupon, and 0 for a floating one.
    return spread_duration(problem, m.price) * rate_sensitivity(problem)


@expression
def average_maturity(m: Issuance) -> Expression:
    r"""The cash-weighted years to maturity of the year's sales.

    $$\sum_{ik} \tau_{ik} c_{ijk} / \sum_{ik} c_{ijk}$$
    """
    return _average_by_cash(m, m.years)


@expression
def average_duration(m: Issuance) -> Expression:
    """The cash-weighted modified duration of the year's sales."""
    return _average_by_cash(m, m.duration)


@expression
def average_yield(m: Issuance) -> Expression:
    """The cash-weighted yield at issue of the year's sales."""
    return _average_by_cash(m, m.redemption_yield)


def _average_by_cash(m: Issuance, values: xr.DataArray) -> Expression:
    """Return on (scenario) the mean of `values` over the year's sales, weighted by their cash.

    If the remit fixes the total cash, the mean is a linear expression. Otherwise it is a ratio of
    two expressions, which a rule can compare with a number but cannot use in any other way.
    """
    weighted_sum = (m.cash * values).sum(["auction", "bond"])
    total_cash = m.cash.sum(["auction", "bond"])
    return ratio(
        weighted_sum, total_cash, whole_equals=_find_fixed_total(m), advice=_NOT_LINEAR_ADVICE
    )


def _find_fixed_total(m: Issuance) -> xr.DataArray | None:
    """Return the total cash that every feasible plan raises, or None if plans can differ in it.

    A fixed total makes an average weighted by cash linear. Plans can differ if any bucket may
    exceed its amount (`overshoot`) or has a range of amounts, if sizes are in nominal, or if the
    rule `funding`, which enforces the amounts, has been dropped. Otherwise each bucket raises
    exactly its `target` (its amount, rounded up to whole increments) or, once its auctions are
    over, what it has sold.
    """
    may_vary = (m.overshoot > 0).any() or has_amount_range(m).any() or problem_of(m).nominal_sizes
    if may_vary or not funding.in_force(m):
        return None
    already_raised = (m.sold_cash.sum("bond") * m.in_bucket).sum("auction")
    has_auctions_left = (m.in_bucket & ~m.past).any("auction")
    return m.target.where(has_auctions_left, already_raised).sum()


@expression
def annual_interest(m: Issuance) -> Expression:
    """One year's coupons on the year's sales, with any indexation to the year's end."""
    # `closing_ratio` is the expected index ratio at the year's end, and 1 for an unindexed bond.
    indexed_coupon = m.coupon * problem_of(m).closing_ratio
    return (m.nominal * indexed_coupon).sum(["auction", "bond"])


# The stock at the year's end


@expression
def years_left(m: Issuance) -> xr.DataArray:
    """Data: each bond's years to maturity at the year's end, or zero if it has matured."""
    return years_between(m.year_end, m.maturity).clip(min=0)


@expression
def stock(m: Issuance) -> Expression:
    """Each bond's nominal in issue at the year's end, with any indexation.

    A rule can weight it by any data on bonds, to limit an indicator of the whole stock.
    """
    # `closing_ratio` is the expected index ratio at the year's end, and 1 for an unindexed bond.
    ratio_if_alive = (m.years_left > 0) * problem_of(m).closing_ratio
    return (m.nominal.sum("auction") + m.outstanding) * ratio_if_alive


@expression
def redemptions(m: Issuance) -> Expression:
    """The closing stock's nominal that falls due in each calendar `year`."""
    return m.stock.groupby(m.maturity.dt.year).sum()


# A user's rule or column may take the name of a shadowable member. Built-in rules still find it.
DECISIONS = (
    selected, lots, cash, market_value, nominal, sale_cost, cost, in_bucket, bucket_cash,
    bucket_cost, target, cost_cvar, bucket_cvar, redemption_yield, duration, average_maturity,
    average_duration, average_yield, annual_interest, years_left, stock, redemptions,
    *shadowable(size, shortfall, bill_change),
)  # fmt: skip

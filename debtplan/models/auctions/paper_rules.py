r"""The paper's model (section 3.5), with one short function for each rule.

The paper is Date, Canepa and Abdel-Jawad (2011), and numbers in brackets are its equations.
docs/paper.md lists those that are corrected here. In the maths:

    i, j, k, b   an auction, a scenario, a bond and a bucket
    X, s, c, u   a sale: whether it is selected, and its size, its cash and its nominal
    p_j, I_j     the probability of a scenario, and the cost in it
    D_b, O_b     a bucket's amount, and its overshoot; F is the remit's total
    D_i, γ_i     an auction's limits on size, and its increment
    B_k, ψ_k     the limit on a bond's uses, and its nominal outstanding
    τ_ik, L      a bond's years to maturity at an auction, and the limits on their average
    ζ, φ_j       the auxiliary variables of CVaR; β is its confidence level, and ρ is its limit

A line under a symbol marks a lower bound, and a line over it marks an upper bound.

The *remit* gives each bucket of auctions an amount of cash to raise, and the *overshoot* is how far
it may exceed that. In a *free split*, amounts are ranges and the remit states their total. A rule's
argument `m` holds the model's variables and data. `@declare` adds no rows: it says which limits of
the case the rule enforces, and how the rule is reported.
"""

from collections.abc import Iterator

import xarray as xr

from debtplan.dsl.expressions import Comparison, Expression
from debtplan.dsl.rules import constraint, objective
from debtplan.instruments.bills import classify_residual
from debtplan.models.auctions import explanations
from debtplan.models.auctions.funding_bounds import (
    compute_bucket_bounds,
    compute_rounding_step,
    compute_total_bounds,
    has_amount_range,
    measure_bucket_cash,
    value_at_expected_prices,
)
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.declarations import Limit, declare
from debtplan.models.namespace import problem_of
from debtplan.problem.problem import PAR


@objective
def expected_cost(m: Issuance) -> Expression:
    r"""Minimise the probability-weighted cost (3.8).

    $$\min \sum_j p_j I_j$$
    """
    return (m.cost * m.probability).sum()


@declare(
    enforces=("total_amount", "amount_max"),
    limits=(
        Limit("amount", least="amount", most="amount_max", rounding=compute_rounding_step),
        Limit(
            "amount",
            least="total_amount",
            most="total_amount",
            needs="total_amount",
            rounding=compute_rounding_step,
        ),
    ),
    explain=explanations.explain_funding,
    remark=explanations.remark_on_price_drift,
    is_funding=True,
    is_on_cash=True,
)
@constraint
def funding(m: Issuance) -> Iterator[dict[str, Comparison]]:
    r"""Each bucket raises its amount, rounded up to an increment, plus any `overshoot` (3.9).
    In a free split each stays within its range, and together they raise the total.

    $$D_b \le \sum_{i \in b} \sum_k c_{ijk} \le D_b + O_b$$

    With sizes in cash, the bounds hold in every scenario. With sizes in nominal, cash depends on
    prices, so they hold for the expected cash, and for each scenario's sales at expected prices.
    `measure_bucket_cash` yields whichever of those apply, and `funding_bounds.py` works out the
    bounds. If the plan also decides the change in bills, the rule `bills` bounds the total instead.
    """
    bounds = compute_bucket_bounds(m)
    decides_bills = classify_residual(problem_of(m)).is_decision
    must_bound_total = has_amount_range(m).any() and not decides_bills
    for raised in measure_bucket_cash(m):
        yield {"least": raised >= bounds.lower, "most": raised <= bounds.upper}
        if must_bound_total:
            total = raised.sum("bucket")
            min_total, max_total = compute_total_bounds(m, overshoot=m.overshoot.max())
            yield {"least in all": total >= min_total, "most in all": total <= max_total}


@declare(
    limits=(Limit("auction_min", least="auction_min"), Limit("auction_max", most="auction_max")),
    explain=explanations.explain_auction_size,
)
@constraint
def auction_size(m: Issuance) -> dict[str, Comparison]:
    r"""A sale's size is between the auction's minimum and maximum (3.14).

    $$\underline{D}_i X_{ijk} \le s_{ijk} \le \overline{D}_i X_{ijk}$$

    A bond that is not selected therefore sells nothing, and one that is sells an increment or more.
    """
    minimum = m.auction_min.clip(min=m.increment)
    return {"least": m.size >= m.selected * minimum, "most": m.size <= m.selected * m.auction_max}


@declare(explain=explanations.explain_one_bond, conflict_hint=explanations.hint_at_named_bonds)
@constraint
def one_bond(m: Issuance) -> Comparison:
    r"""Every auction sells exactly one bond (3.15, 3.16).

    $$\sum_k X_{ijk} = 1$$
    """
    return m.selected.sum("bond") == 1


@declare(
    enforces=("max_uses",),
    explain=explanations.explain_max_uses,
    conflict_hint=explanations.hint_at_named_bonds,
)
@constraint
def max_uses(m: Issuance) -> Comparison:
    r"""No bond is sold at more than `max_uses` auctions in the year (3.17).

    $$\sum_i X_{ijk} \le B_k$$
    """
    return m.selected.sum("auction") <= m.max_uses


@declare(
    enforces=("stock_cap",),
    limits=(Limit("stock_cap", most="stock_cap"),),
    explain=explanations.explain_stock_cap,
)
@constraint
def stock_cap(m: Issuance) -> Comparison:
    r"""No sale takes a bond's nominal in issue above `stock_cap` (3.13).

    $$\sum_i u_{ijk} \le \max(\overline{\psi}_k - \psi_k, 0)$$

    A bond that starts the year above its cap cannot be sold, but does not violate the rule.
    """
    return m.nominal.sum("auction") <= (m.stock_cap - m.outstanding).clip(min=0)


# The case calls both limits `cvar_limit`. `most` names the option or the array that holds each.
@declare(
    enforces=("bucket_cvar_limit",),
    limits=(Limit("cvar_limit", most="cvar_limit"), Limit("cvar_limit", most="bucket_cvar_limit")),
    explain=explanations.explain_cvar,
)
@constraint
def cvar(m: Issuance) -> Iterator[Comparison]:
    r"""CVaR stays within `cvar_limit`, for the whole remit and for each bucket that has one (3.12).

    $$\zeta + \frac{1}{1 - \beta} \sum_j p_j \phi_j \le \rho$$

    By default this is the CVaR of cost above its mean, with φ_j ≥ I_j − Σ p I − ζ and φ_j ≥ 0. If
    the option `cvar_of` is "total", the mean is not subtracted. The left side is `m.cost_cvar` for
    the whole remit, and `m.bucket_cvar` for the buckets. An unset bucket's limit is infinite.
    """
    if m.options.cvar_limit is not None:
        yield m.cost_cvar <= m.options.cvar_limit
    if (m.bucket_cvar_limit < float("inf")).any():
        yield m.bucket_cvar <= m.bucket_cvar_limit


@declare(
    enforces=("maturity_min", "maturity_max", "bucket_maturity_min", "bucket_maturity_max"),
    limits=(
        Limit(
            "average_maturity",
            least="maturity_min",
            most="maturity_max",
            unit="year",
            unset_least=0,
        ),
        Limit(
            "average_maturity",
            least="bucket_maturity_min",
            most="bucket_maturity_max",
            unit="year",
            unset_least=0,
        ),
    ),
    explain=explanations.explain_maturity_bounds,
)
@constraint
def maturity_bounds(m: Issuance) -> Iterator[Comparison]:
    r"""The cash-weighted maturity of sales is within `average_maturity`, where the case sets it.

    $$\underline{L} \sum_{ik} c_{ijk} \le \sum_{ik} \tau_{ik} c_{ijk}
    \le \overline{L} \sum_{ik} c_{ijk}$$

    The case may bound the whole year's sales, and each bucket's. With sizes in nominal, c is the
    cash at a sale's expected price, so the average at one scenario's own prices can stray outside.
    """
    yield from _bound_average_maturity(m, m.maturity_min, m.maturity_max, in_group=1)
    yield from _bound_average_maturity(
        m, m.bucket_maturity_min, m.bucket_maturity_max, in_group=m.in_bucket
    )


def _bound_average_maturity(
    m: Issuance, minimum: xr.DataArray, maximum: xr.DataArray, in_group: xr.DataArray | int
) -> Iterator[Comparison]:
    """Yield the linear rows that keep the average maturity of a group of auctions within bounds.

    The average is at least L when Σ c (τ − L) ≥ 0, and at most L when Σ c (L − τ) ≥ 0. A minimum of
    zero, or an infinite maximum, is no bound. Sizes in nominal are weighted at expected prices.
    `in_group` is 1 for all the auctions, or a mask on (auction, bucket) for bounds on (bucket).
    """

    def require_margin(margin: xr.DataArray, is_bounded: xr.DataArray) -> Comparison:
        """Return Σ c × margin ≥ 0 for each group that has a bound. `margin` is τ − L or L − τ."""
        years_to_spare = margin * in_group * is_bounded
        return (value_at_expected_prices(m) * years_to_spare).sum(["auction", "bond"]) >= 0

    has_minimum = minimum > 0
    if has_minimum.any():
        yield require_margin(m.years - minimum.where(has_minimum, 0), has_minimum)
    has_maximum = maximum < float("inf")
    if has_maximum.any():
        yield require_margin(-(m.years - maximum.where(has_maximum, 0)), has_maximum)


@constraint
def sold_if_selected(m: Issuance) -> list[Comparison]:
    r"""Only a selected bond raises cash. This is added if `auction_size` is dropped or replaced.

    $$\gamma_i X_{ijk} \le s_{ijk} \le X_{ijk} \max(\overline{D}_i, F + \sum_b O_b + \gamma_i)$$

    Without it, nothing would tie a sale's size to its binary. The upper bound is a big-M that is
    meant never to bind: it lets one sale raise all the cash that the remit allows.
    """
    problem = problem_of(m)
    whole_remit = problem.total_amount + m.overshoot.sum()
    if problem.nominal_sizes:  # the nominal that raises that cash at the lowest price
        whole_remit = whole_remit * PAR / problem.cash_price.min("scenario")
    big_m = m.auction_max.clip(min=whole_remit + m.increment)
    return [m.size >= m.selected * m.increment, m.size <= m.selected * big_m]


RULES = (expected_cost, funding, auction_size, one_bond, max_uses, stock_cap, cvar, maturity_bounds)

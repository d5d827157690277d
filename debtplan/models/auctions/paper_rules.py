r"""The paper's model (section 3.5), one short function a rule.

In the maths, i is an auction, j a scenario, k a bond and b a bucket.
"""

from collections.abc import Iterator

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
        Limit("amount", "amount", "amount_max", rounding=compute_rounding_step),
        Limit(
            "amount",
            "total_amount",
            "total_amount",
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

    $$D_b \le \sum_{i \in b} \sum_k c_{ijk} \le D_b + \text{overshoot}_b$$
    """
    least, most = compute_bucket_bounds(m)
    total_is_open = has_amount_range(m).any() and not classify_residual(problem_of(m)).is_decision
    for raised in measure_bucket_cash(m):
        yield {"least": raised >= least, "most": raised <= most}
        if total_is_open:
            total = raised.sum("bucket")
            floor, ceiling = compute_total_bounds(m, m.overshoot.max())
            yield {"least in all": total >= floor, "most in all": total <= ceiling}


@declare(
    limits=(Limit("auction_min", least="auction_min"), Limit("auction_max", most="auction_max")),
    explain=explanations.explain_auction_size,
)
@constraint
def auction_size(m: Issuance) -> dict[str, Comparison]:
    r"""A sale is between the auction's least and most size (3.14).

    $$\underline{D}_i X_{ijk} \le s_{ijk} \le \overline{D}_i X_{ijk}$$
    """
    least = m.auction_min.clip(min=m.increment)
    return {"least": m.size >= m.selected * least, "most": m.size <= m.selected * m.auction_max}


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

    $$\sum_i u_{ijk} \le \max(\overline{\psi}_k - \text{outstanding}_k, 0)$$
    """
    return m.nominal.sum("auction") <= (m.stock_cap - m.outstanding).clip(min=0)


@declare(
    enforces=("bucket_cvar_limit",),
    limits=(Limit("cvar_limit", most="cvar_limit"), Limit("cvar_limit", most="bucket_cvar_limit")),
    explain=explanations.explain_cvar,
)
@constraint
def cvar(m: Issuance) -> Iterator[Comparison]:
    r"""CVaR stays within `cvar_limit`, for the whole remit and for each bucket that has one (3.12).

    $$\zeta + \frac{1}{1 - \beta} \sum_j p_j \phi_j \le \rho$$
    """
    if m.options.cvar_limit is not None:
        yield m.cost_cvar <= m.options.cvar_limit
    if (m.bucket_cvar_limit < float("inf")).any():
        yield m.bucket_cvar <= m.bucket_cvar_limit


@declare(
    enforces=("maturity_min", "maturity_max", "bucket_maturity_min", "bucket_maturity_max"),
    limits=(
        Limit("average_maturity", "maturity_min", "maturity_max", "year", unset_least=0),
        Limit(
            "average_maturity", "bucket_maturity_min", "bucket_maturity_max", "year", unset_least=0
        ),
    ),
    explain=explanations.explain_maturity_bounds,
)
@constraint
def maturity_bounds(m: Issuance) -> Iterator[Comparison]:
    r"""The cash-weighted maturity of sales is within `average_maturity`, where the case sets it.

    $$\underline{L} \sum_{ik} c_{ijk} \le \sum_{ik} \tau_{ik} c_{ijk}
    \le \overline{L} \sum_{ik} c_{ijk}$$
    """
    for least, most, share in (
        (m.maturity_min, m.maturity_max, 1),
        (m.bucket_maturity_min, m.bucket_maturity_max, m.in_bucket),
    ):
        for bound, applies, side in ((least, least > 0, 1), (most, most < float("inf"), -1)):
            if applies.any():
                margin = side * (m.years - bound.where(applies, 0)) * share * applies
                yield (value_at_expected_prices(m) * margin).sum(["auction", "bond"]) >= 0


@constraint
def sold_if_selected(m: Issuance) -> list[Comparison]:
    r"""Only a selected bond raises cash. This is added if `auction_size` is dropped or replaced.

    $$\gamma_i X_{ijk} \le s_{ijk} \le X_{ijk} \sum_b (D_b + \text{overshoot}_b)$$
    """
    problem = problem_of(m)
    everything = problem.total_amount + m.overshoot.sum()
    if problem.nominal_sizes:
        everything = everything * PAR / problem.cash_price.min("scenario")
    most = m.auction_max.clip(min=everything + m.increment)
    return [m.size >= m.selected * m.increment, m.size <= m.selected * most]


RULES = (expected_cost, funding, auction_size, one_bond, max_uses, stock_cap, cvar, maturity_bounds)

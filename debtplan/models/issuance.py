r"""The paper's model (section 3.5), one short function a rule.

In the maths, i is an auction, j a scenario, k a bond and b a bucket.
"""

from typing import Any

from debtplan.dsl.rules import constraint, objective


@objective
def expected_cost(m: Any) -> Any:
    r"""Minimise the probability-weighted cost (3.8).

    $$\min \sum_j p_j I_j$$
    """
    return (m.cost * m.probability).sum()


@constraint
def funding(m: Any) -> Any:
    r"""Each bucket raises its amount, rounded up to an increment, plus any `overshoot` (3.9).

    $$D_b \le \sum_{i \in b} \sum_k c_{ijk} \le D_b + \text{overshoot}_b$$
    """
    return {"least": m.bucket_cash >= m.target, "most": m.bucket_cash <= m.target + m.overshoot}


@constraint
def auction_size(m: Any) -> Any:
    r"""A sale raises between the auction's least and most cash (3.14).

    $$\underline{D}_i X_{ijk} \le c_{ijk} \le \overline{D}_i X_{ijk}$$
    """
    least = m.auction_min.clip(min=m.increment)
    return {"least": m.cash >= m.selected * least, "most": m.cash <= m.selected * m.auction_max}


@constraint
def one_bond(m: Any) -> Any:
    r"""Every auction sells exactly one bond (3.15, 3.16).

    $$\sum_k X_{ijk} = 1$$
    """
    return m.selected.sum("bond") == 1


@constraint
def max_uses(m: Any) -> Any:
    r"""No bond is sold at more than `max_uses` auctions in the year (3.17).

    $$\sum_i X_{ijk} \le B_k$$
    """
    return m.selected.sum("auction") <= m.max_uses


@constraint
def stock_cap(m: Any) -> Any:
    r"""No sale takes a bond's nominal in issue above `stock_cap` (3.13).

    $$\sum_i u_{ijk} \le \max(\overline{\psi}_k - \text{outstanding}_k, 0)$$
    """
    return m.nominal.sum("auction") <= (m.stock_cap - m.outstanding).clip(min=0)


@constraint
def cvar(m: Any) -> Any:
    r"""CVaR stays within `cvar_limit`, for the whole remit and for each bucket that has one (3.12).

    $$\zeta + \frac{1}{1 - \beta} \sum_j p_j \phi_j \le \rho$$
    """
    if m.options.cvar_limit is not None:
        yield m.cost_cvar <= m.options.cvar_limit
    if (m.bucket_cvar_limit < float("inf")).any():
        yield m.bucket_cvar <= m.bucket_cvar_limit


@constraint
def maturity_bounds(m: Any) -> Any:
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
                yield (m.cash * margin).sum(["auction", "bond"]) >= 0


@constraint
def sold_if_selected(m: Any) -> Any:
    r"""Only a selected bond raises cash. This is added if `auction_size` is dropped or replaced.

    $$\gamma_i X_{ijk} \le c_{ijk} \le X_{ijk} \sum_b (D_b + \text{overshoot}_b)$$
    """
    most = m.auction_max.clip(min=(m.amount + m.overshoot).sum() + m.increment)
    return [m.cash >= m.selected * m.increment, m.cash <= m.selected * most]


RULES = (expected_cost, funding, auction_size, one_bond, max_uses, stock_cap, cvar, maturity_bounds)

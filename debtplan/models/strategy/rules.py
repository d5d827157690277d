"""The objective and the constraints of a strategy.

Each constraint takes its limit from `[strategy]` in the case, and has no rows if that is not set.
The exception is `bill_stock`, which has a default. Limits on the debt apply to its expected level
at each year's end. In the maths:

    t, j, b      a year, a scenario and a bucket
    c_tb         the cash that a bucket's bonds raise in a year
    p_j          the probability of a scenario
    I, Y, T      interest, GDP, and the number of years
    w_b, S_tb    a bucket's share in today's mix, and its usual cash with a floor (`impact_scale`)
    L, h, d, f   the debt's average maturity, and its shares in bills, falling due and refixing
    ζ, φ_j       the auxiliary variables of CVaR; β is its confidence level, and ρ is its limit

A line under a symbol marks a lower bound, and a line over it marks an upper bound.

A strategy chooses how much each *bucket*, or class of bonds, raises in each of several years. A
rule's argument `m` holds the model's variables and data. `@declare` adds no rows: it says which
limits of the case the rule enforces, and how the rule is reported.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from debtplan.dsl.expressions import Comparison, Expression
from debtplan.dsl.rules import constraint, objective, shadowable
from debtplan.models.declarations import Limit, declare
from debtplan.models.strategy import limit_summaries
from debtplan.models.strategy.namespace import LongRun


@objective
def expected_cost(m: LongRun) -> Expression:
    r"""Minimise the mean over the years of expected interest over GDP.

    $$\min \sum_j p_j \frac{1}{T} \sum_t I_{tj} / Y_t$$
    """
    return (m.cost * m.probability).sum()


@declare(
    summarise=limit_summaries.summarise_shares,
    limits=(
        Limit("share", least="share_min", most="share_max", unit="share of bonds", unset_least=0),
    ),
)
@constraint
def shares(m: LongRun) -> Iterator[Comparison]:
    r"""Each bucket's share of a year's bonds is within its `share`.

    $$\underline{w}_b \le c_{tb} / \sum_{b'} c_{tb'} \le \overline{w}_b$$
    """
    if (m.share_min > 0).any():
        yield m.share >= m.share_min
    if (m.share_max < 1).any():
        yield m.share <= m.share_max


@declare(
    summarise=limit_summaries.summarise_steady_mix,
    limits=(Limit("max_change", most="max_change", unit="share of bonds"),),
)
@constraint
def steady_mix(m: LongRun) -> Iterator[Comparison]:
    r"""To first order, a share moves by at most `max_change` a year, starting from today's mix.

    $$\lvert e_{tb} - e_{t-1,b} \rvert \le \Delta,
    \quad e_{tb} = (c_{tb} - w_b \sum_{b'} c_{tb'}) / \sum_{b'} S_{tb'}$$

    A difference between two years' shares is not linear, because each has its own denominator. So
    the rule limits the change in the tilt e, which is a share's departure from today's mix, with
    the year's usual total in place of its actual one. Before the first year the tilt is zero.
    """
    if m.max_change < np.inf:
        cash_beyond_usual_share = m.cash - m.cash.sum("bucket") * m.usual_share
        tilt = cash_beyond_usual_share / m.accounts.impact_scale.sum("bucket")
        change = tilt - tilt.shift(year=1, fill_value=0)
        yield change <= m.max_change
        yield change >= -m.max_change


@declare(
    summarise=limit_summaries.summarise_bill_stock,
    limits=(Limit("bills", least="bills_min", most="bills_max", unit="share of debt"),),
)
@constraint
def bill_stock(m: LongRun) -> list[Comparison]:
    r"""The share of the debt in bills is within `bills`, or else stays as it is today.

    $$\underline{h} \le h_t \le \overline{h}$$

    Bills raise whatever bonds do not, so this is the rule that makes bonds meet the need for cash.
    """
    return [m.bills_share >= m.bills_min, m.bills_share <= m.bills_max]


@declare(
    summarise=limit_summaries.summarise_maturity_bounds,
    limits=(
        Limit(
            "average_maturity",
            least="maturity_min",
            most="maturity_max",
            unit="year",
            unset_least=0,
        ),
    ),
)
@constraint
def maturity_bounds(m: LongRun) -> Iterator[Comparison]:
    r"""The debt's average maturity is within `average_maturity`.

    $$\underline{L} \le L_t \le \overline{L}$$
    """
    if m.maturity_min > 0:
        yield m.average_maturity >= m.maturity_min
    if m.maturity_max < np.inf:
        yield m.average_maturity <= m.maturity_max


@declare(
    summarise=limit_summaries.summarise_rollover,
    limits=(Limit("max_due", most="max_due", unit="share of debt"),),
)
@constraint
def rollover(m: LongRun) -> Iterator[Comparison]:
    r"""At most `max_due` of the debt falls due within a year.

    $$d_t \le \overline{d}$$
    """
    if m.max_due < np.inf:
        yield m.due_share <= m.max_due


@declare(
    summarise=limit_summaries.summarise_refixing,
    limits=(Limit("max_refixing", most="max_refixing", unit="share of debt"),),
)
@constraint
def refixing(m: LongRun) -> Iterator[Comparison]:
    r"""At most `max_refixing` of the debt falls due within a year, or is linked.

    $$f_t \le \overline{f}$$
    """
    if m.max_refixing < np.inf:
        yield m.refixing_share <= m.max_refixing


@declare(
    summarise=limit_summaries.summarise_cvar,
    limits=(Limit("cvar_limit", most="cvar_limit", unit="share of GDP"),),
)
@constraint
def cvar(m: LongRun) -> Iterator[Comparison]:
    r"""CVaR stays within `cvar_limit`, a share of GDP.

    $$\zeta + \frac{1}{1 - \beta} \sum_j p_j \phi_j \le \rho$$

    The left side is `m.cost_cvar`. A scenario's cost K_j is the mean over the years of interest
    over GDP. By default the CVaR is of that cost above its mean, with φ_j ≥ K_j − Σ p K − ζ and
    φ_j ≥ 0. If the option `cvar_of` is "total", the mean is not subtracted.
    """
    if m.options.cvar_limit is not None:
        yield m.cost_cvar <= m.options.cvar_limit


# A user's rule may take the name of any of these.
_LIMITS = shadowable(shares, steady_mix, bill_stock, maturity_bounds, rollover, refixing)
# A breach of a `quoted` rule shows its two sides as they are written, such as a share and its
# limit, and not the linear row that is left when the fraction has been cleared.
RULES = tuple(replace(rule, quoted=True) for rule in (expected_cost, *_LIMITS, cvar))

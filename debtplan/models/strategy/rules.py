"""The rules of a strategy. Each limit applies where `[strategy]` sets it.

In the maths, t is a year, j a scenario and b a bucket. Limits on the debt are on its expected path.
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
    limits=(Limit("share", "share_min", "share_max", "share of bonds", unset_least=0),),
)
@constraint
def shares(m: LongRun) -> Iterator[Comparison]:
    r"""Each bucket's share of a year's bonds is within its `share`.

    $$\underline{w}_b \le c_{tb} / \sum_a c_{ta} \le \overline{w}_b$$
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
    \quad e_{tb} = (c_{tb} - w_b \sum_a c_{ta}) / C_t$$
    """
    if m.max_change < np.inf:
        tilt = (m.cash - m.cash.sum("bucket") * m.usual_share) / m.accounts.impact_scale.sum(
            "bucket"
        )
        change = tilt - tilt.shift(year=1, fill_value=0)
        yield from (change <= m.max_change, change >= -m.max_change)


@declare(
    summarise=limit_summaries.summarise_bill_stock,
    limits=(Limit("bills", "bills_min", "bills_max", "share of debt"),),
)
@constraint
def bill_stock(m: LongRun) -> list[Comparison]:
    """The share of the debt in bills is within `bills`, or else stays as it is today."""
    return [m.bills_share >= m.bills_min, m.bills_share <= m.bills_max]


@declare(
    summarise=limit_summaries.summarise_maturity_bounds,
    limits=(Limit("average_maturity", "maturity_min", "maturity_max", "year", unset_least=0),),
)
@constraint
def maturity_bounds(m: LongRun) -> Iterator[Comparison]:
    """The debt's average maturity is within `average_maturity`."""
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
    """At most `max_due` of the debt falls due within a year."""
    if m.max_due < np.inf:
        yield m.due_share <= m.max_due


@declare(
    summarise=limit_summaries.summarise_refixing,
    limits=(Limit("max_refixing", most="max_refixing", unit="share of debt"),),
)
@constraint
def refixing(m: LongRun) -> Iterator[Comparison]:
    """At most `max_refixing` of the debt falls due within a year, or is linked."""
    if m.max_refixing < np.inf:
        yield m.refixing_share <= m.max_refixing


@declare(
    summarise=limit_summaries.summarise_cvar,
    limits=(Limit("cvar_limit", most="cvar_limit", unit="share of GDP"),),
)
@constraint
def cvar(m: LongRun) -> Iterator[Comparison]:
    """CVaR stays within `cvar_limit`, a share of GDP."""
    if m.options.cvar_limit is not None:
        yield m.cost_cvar <= m.options.cvar_limit


_LIMITS = shadowable(shares, steady_mix, bill_stock, maturity_bounds, rollover, refixing)
RULES = tuple(replace(rule, quoted=True) for rule in (expected_cost, *_LIMITS, cvar))

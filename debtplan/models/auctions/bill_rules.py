"""Bills: what the bonds leave of the total."""

from collections.abc import Iterator

from debtplan.dsl.expressions import Comparison
from debtplan.dsl.rules import constraint, shadowable
from debtplan.dsl.violations import Breach
from debtplan.models.auctions.funding_bounds import (
    compute_rounding_step,
    compute_total_bounds,
    measure_bucket_cash,
)
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.declarations import Limit, declare
from debtplan.phrases import format_figure
from debtplan.problem.problem import Problem


def _explain_bills(problem: Problem, breach: Breach) -> str:
    """The row holds only the bonds' cash, so the total is added back to both of its sides."""
    total = float(problem.total_amount)
    change, limit = format_figure(total + breach.value), format_figure(total + breach.limit)
    stated = format_figure(float(problem.bills_max if breach.part == "most" else problem.bills_min))
    allowed = "" if limit == stated else f" ({limit}, allowing for increments)"
    return f"their stock changes by {change} against a {breach.part} of {stated}{allowed}"


def _remark_on_range(plan: Problem) -> list[str]:
    """Nominal sizes keep the range of bills only at expected prices."""
    change = plan.bill_change.values
    least, most = float(plan.bills_min), float(plan.bills_max)
    chance = plan.probability.values @ ((change < least - 0.5) | (change > most + 0.5))
    if not (plan.nominal_sizes and chance):
        return []
    return [
        f"Sizes are nominal, so bills absorb the moves in prices. Their change runs from "
        f"{change.min():,.0f} to {change.max():,.0f}, and leaves its range of {format_figure(least)} to "
        f"{format_figure(most)} with a chance of {chance:.1%}."
    ]


@declare(
    needs="bills_min",
    limits=(Limit("change", "bills_min", "bills_max", rounding=compute_rounding_step),),
    explain=_explain_bills,
    remark=_remark_on_range,
    is_on_cash=True,
)
@constraint
def bills(m: Issuance) -> Iterator[dict[str, Comparison]]:
    r"""Bills raise what bonds leave of the total, and their stock changes within `change`.

    $$\underline{T} \le D - \sum_{ik} c_{ijk} \le \overline{T}$$
    """
    least_from_bonds, most_from_bonds = compute_total_bounds(m, overshoot=0.0)
    least, most = m.total_amount - most_from_bonds, m.total_amount - least_from_bonds
    for raised in measure_bucket_cash(m):
        change = m.total_amount - raised.sum("bucket")
        yield {"least": change >= least, "most": change <= most}


RULES = shadowable(bills)

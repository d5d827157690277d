"""The rule that limits the change in the stock of bills.

Bills have no variable of their own. They raise whatever the bonds leave of the remit's total, so a
limit on their change is a limit on the bonds' total cash.
"""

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

# In millions. The change is printed in whole millions, so a smaller excess would not show.
_RANGE_TOLERANCE = 0.5


def _explain_bills(problem: Problem, breach: Breach) -> str:
    """Compare the change in the stock of bills with the end of its range that it passes.

    The result is a phrase for the report of a violated rule. `breach` is the violated row: its
    `value` is the row's activity, its `limit` is the bound that it passed, and its `part` is "most"
    for the upper bound. The bound that the rule enforced is shown too, if rounding sales to whole
    increments moved it from the stated one.
    """
    # The remit's total is a constant, so the row holds only minus the bonds' cash. Adding the total
    # to both of its sides gives back the change in bills and its bound.
    total = float(problem.total_amount)
    change = format_figure(total + breach.value)
    enforced_bound = format_figure(total + breach.limit)
    if breach.part == "most":
        bound_name = "maximum"
        stated_bound = format_figure(float(problem.bills_max))
    else:
        bound_name = "minimum"
        stated_bound = format_figure(float(problem.bills_min))
    phrase = f"their stock changes by {change} against a {bound_name} of {stated_bound}"
    if enforced_bound != stated_bound:
        phrase += f" ({enforced_bound}, allowing for increments)"
    return phrase


def _remark_on_range(plan: Problem) -> list[str]:
    """Return a note of the probability that the change in bills leaves its range, if it may.

    With sizes in nominal, the rule holds only at expected prices. In each scenario, bills absorb
    the difference between the cash that was expected and the cash that was raised.
    """
    change = plan.bill_change.values  # (scenario)
    minimum = float(plan.bills_min)
    maximum = float(plan.bills_max)
    is_outside = (change < minimum - _RANGE_TOLERANCE) | (change > maximum + _RANGE_TOLERANCE)
    probability_outside = plan.probability.values @ is_outside
    if not plan.nominal_sizes or probability_outside == 0:
        return []
    return [
        "Sizes are nominal, so bills absorb the moves in prices. Their change runs from "
        f"{change.min():,.0f} to {change.max():,.0f}, and leaves its range of "
        f"{format_figure(minimum)} to {format_figure(maximum)} with a probability of "
        f"{probability_outside:.1%}."
    ]


@declare(
    needs="bills_min",
    limits=(Limit("change", least="bills_min", most="bills_max", rounding=compute_rounding_step),),
    explain=_explain_bills,
    remark=_remark_on_range,
    is_on_cash=True,
)
@constraint
def bills(m: Issuance) -> Iterator[dict[str, Comparison]]:
    r"""Bills raise what bonds leave of the total, and their stock changes within `change`.

    $$\underline{T} \le F - \sum_{ik} c_{ijk} \le \overline{T}$$

    F is the remit's total, c is the cash from a sale, and T is the case's range for the change in
    bills. With sizes in cash, the range holds in every scenario. With sizes in nominal, cash
    depends on prices, so it holds for the expected cash, and for each scenario's sales at expected
    prices. `measure_bucket_cash` yields whichever of those apply.
    """
    # The range is first turned into bounds on the bonds' cash, which are widened to allow for whole
    # increments. A bucket's overshoot does not widen them, since bills must stay in their range.
    bond_cash = compute_total_bounds(m, overshoot=0.0)
    # They are then turned back, so that a breach reads as a change in bills.
    min_change = m.total_amount - bond_cash.upper
    max_change = m.total_amount - bond_cash.lower
    for raised in measure_bucket_cash(m):
        change = m.total_amount - raised.sum("bucket")
        yield {"least": change >= min_change, "most": change <= max_change}


RULES = shadowable(bills)

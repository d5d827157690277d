"""Proving by simple arithmetic that a remit cannot be met.

A solver can only say that a model is infeasible, or list the rules that conflict. The checks here
name the cause in the remit's terms: "3 long auctions of at most 2,500 cannot raise 9,000". Each
tests a necessary condition, so a failure is a proof, but passing them all does not prove that a
plan exists. Each returns a list of sentences, which is empty if it finds nothing.

The *remit* gives each *bucket*, a group of auctions such as the long ones, an amount of cash to
raise, or a range. A bucket's *overshoot* is how far it may exceed its amount. In a *free split*,
the remit states one total, which the plan divides among the buckets. A problem's dimension `remit`
lists the buckets. Each sale is a whole number of *increments*, of cash or of nominal. `model` is
the set of rules to be solved, and `model.holds(rule)` says whether a built-in rule is among them.
"""

import numpy as np

from debtplan.dsl.rules import RuleSet
from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.bills import classify_residual
from debtplan.models.auctions.bill_rules import bills
from debtplan.models.auctions.funding_bounds import ROUNDING_TOLERANCE
from debtplan.models.auctions.paper_rules import (
    auction_size,
    funding,
    max_uses,
    one_bond,
    stock_cap,
)
from debtplan.models.auctions.practice_rules import current_bonds
from debtplan.phrases import format_count, format_figure
from debtplan.problem.problem import PAR, Problem
from debtplan.problem.validation import describe_position

# How many auctions are named, when many have only bonds that are too old.
_MAX_AUCTIONS_SHOWN = 3
# A generous allowance, in increments for each bucket, for what rounding may add to the total.
_ROUNDING_INCREMENTS_PER_BUCKET = 2


def prove_infeasible(problem: Problem, model: RuleSet) -> list[str]:
    """Return simple reasons why no plan can satisfy the built-in rules, or none if none is found.

    A check runs only if the built-in rules that it relies on are in `model`, since a user may have
    dropped or replaced them. The first kind of check that finds a reason ends the search.
    """
    if not model.holds(one_bond):  # every check assumes that each auction sells something
        return []
    reasons = _check_eligible_bonds(problem)
    if not reasons and model.holds(funding) and model.holds(auction_size):
        reasons = _check_amounts(problem, model)
    if not reasons and model.holds(current_bonds):
        reasons = _check_bond_ages(problem)
    return reasons


def _check_eligible_bonds(problem: Problem) -> list[str]:
    """Return a reason for each future auction at which no bond is eligible."""
    has_no_bond = ~problem.past.values & ~problem.eligible.values.any(axis=1)
    return [
        f"No bond is eligible at {describe_position(problem, {'auction': auction})}. Add one of "
        "that bucket's kind to the case, or widen the bucket's maturity."
        for auction in np.flatnonzero(has_no_bond)
    ]


def _check_bond_ages(problem: Problem) -> list[str]:
    """Return reasons for the first few future auctions whose eligible bonds all exceed max_age."""
    # A new bond may have no date of first issue, and is then always current.
    ages = years_between(problem.first_issue, problem.date).fillna(0)
    youngest = ages.where(problem.eligible).min("bond")
    stranded_auctions = np.flatnonzero((youngest > problem.max_age) & ~problem.past)
    reasons = []
    for auction in stranded_auctions[:_MAX_AUCTIONS_SHOWN]:
        if "auction_bond" in problem and problem.auction_bond.values[auction]:
            # The calendar ties this auction to one bond.
            which_bond = "bond that it names"
            remedy = "Name another"
        else:
            which_bond = "youngest bond"
            remedy = "Add a new one to the bonds file"
        reasons.append(
            f"At {describe_position(problem, {'auction': auction})}, the {which_bond} is "
            f"{youngest.values[auction]:.2f} years old. {remedy}, or raise max_age."
        )
    return reasons


def _check_amounts(problem: Problem, model: RuleSet) -> list[str]:
    """Return why some buckets cannot raise their amounts, or else why the total cannot be raised.

    Single buckets are checked only with sizes in cash, where the arithmetic is exact.
    """
    reasons = []
    if not problem.nominal_sizes:
        cash_price = problem.cash_price.values
        for bucket in problem.remit.values:
            reasons += _check_bucket_amount(problem, bucket, model, cash_price)
    if reasons:
        return reasons
    return _check_total_amount(problem, model)


def _check_total_amount(problem: Problem, model: RuleSet) -> list[str]:
    """Return a reason if the remit's total is outside the range that auctions and bills can raise.

    The range runs from every remaining auction at its minimum size to every one at its maximum.
    This is needed only for a free split or for sizes in nominal: otherwise the checks of the
    buckets cover it.
    """
    is_remaining = ~problem.past.values
    total = float(problem.total_amount)
    if not is_remaining.any() or not (problem.nominal_sizes or problem.free_split):
        return []

    # Find the range that can be raised, and the subject of the sentence that will report it.
    already_raised = float(problem.sold_cash.sum())
    smallest_cash, largest_cash = _compute_auction_cash_ranges(problem)
    minimum = already_raised + smallest_cash[is_remaining].sum()
    maximum = already_raised + largest_cash[is_remaining].sum()
    subject = format_count(int(is_remaining.sum()), "auction")
    if already_raised > 0:
        subject += f", after {format_figure(already_raised)} raised,"
    if classify_residual(problem).is_decision:  # the plan also chooses the change in bills
        if not model.holds(bills):  # bills can then make up any difference
            return []
        minimum += float(problem.bills_min)
        maximum += float(problem.bills_max)
        subject += " and bills"

    # Compare each end of that range with the total.
    if maximum < total:
        return [
            f"{subject} can bring the total to {format_figure(maximum)} at most, "
            f"not {format_figure(total)}."
        ]
    rounding = _ROUNDING_INCREMENTS_PER_BUCKET * problem.increment.max() * problem.sizes["remit"]
    allowed_excess = float(rounding + problem.overshoot.sum())
    # Price impact can lower the cash that a sale raises, so with it the minimum proves nothing.
    if minimum > total + allowed_excess and "impact_size" not in problem:
        return [
            f"{subject} bring the total to at least {format_figure(minimum)}, "
            f"not {format_figure(total)}."
        ]
    return []


def _compute_auction_cash_ranges(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the minimum and the maximum expected cash of each auction, both on (auction).

    Sizes in nominal are valued at the lowest and the highest expected price of an eligible bond.
    """
    if not problem.nominal_sizes:
        return problem.auction_min.values, problem.auction_max.values
    expected_price = (problem.cash_price * problem.probability).sum("scenario")
    unit_price = expected_price.where(problem.eligible) / PAR
    smallest_cash = problem.auction_min * unit_price.min("bond")
    largest_cash = problem.auction_max * unit_price.max("bond")
    return smallest_cash.values, largest_cash.values


class _BucketRemit:
    """What one bucket still has to raise, and the auctions that it has left. Sizes are in cash.

    Attributes
    ----------
    name
        The bucket's name.
    in_bucket, is_remaining
        Masks on (auction): the bucket's auctions, and those of them that are still to come.
    remaining_count
        The number of those auctions still to come.
    amount, amount_max
        The bottom and the top of its range, which are equal if it has a single amount.
    headroom
        How much it may raise beyond `amount`: its overshoot, plus the width of its range.
    already_raised
        The cash from its past auctions.
    """

    def __init__(self, problem: Problem, name: str) -> None:
        self.name = name
        self.in_bucket = problem.bucket.values == name
        self.is_remaining = self.in_bucket & ~problem.past.values
        self.remaining_count = int(self.is_remaining.sum())
        position = problem.data.indexes["remit"].get_loc(name)
        self.amount = float(problem.amount.values[position])
        self.amount_max = float(problem.amount_max.values[position])
        self.headroom = float(problem.overshoot.values[position]) + (self.amount_max - self.amount)
        self.already_raised = problem.sold_cash.values[self.in_bucket].sum()

    def round_up_remainder(self, increment: float) -> float:
        """Return the cash that is still to be raised, rounded up to a multiple of `increment`."""
        lots = np.ceil((self.amount - self.already_raised) / increment - ROUNDING_TOLERANCE)
        return lots * increment

    def describe_auctions(self) -> str:
        """Return a phrase for the remaining auctions, such as "3 long auctions"."""
        return format_count(self.remaining_count, f"{self.name} auction")

    def describe_remainder(self) -> str:
        """Return a phrase for the cash still to be raised, such as "the 4,000 left of 9,000"."""
        if not self.already_raised:
            return format_figure(self.amount)
        remainder = self.amount - self.already_raised
        return f"the {format_figure(remainder)} left of {format_figure(self.amount)}"

    def describe_room(self) -> str:
        """Return a phrase for the most cash that may still be raised, apart from any overshoot."""
        if self.amount_max == self.amount:
            return self.describe_remainder()
        return f"the {format_figure(self.amount_max - self.already_raised)} that its range leaves"


def _check_bucket_amount(
    problem: Problem, bucket: str, model: RuleSet, cash_price: np.ndarray
) -> list[str]:
    """Return the first reason found why a bucket's auctions cannot raise its amount, if any is.

    The sizes of its auctions are checked first, then `max_uses`, and then `stock_cap`. `cash_price`
    is the problem's, on (auction, scenario, bond). It is passed in to be computed only once.
    """
    remit = _BucketRemit(problem, bucket)
    if not remit.in_bucket.any() and remit.amount > 0:
        return [
            f"The {bucket} bucket has no auction at which to raise {format_figure(remit.amount)}."
        ]
    if not remit.remaining_count:
        return []
    increment = problem.increment.values[remit.is_remaining][0]
    reasons = _check_auction_sizes(problem, remit, increment)
    if not reasons and model.holds(max_uses):
        reasons = _check_max_uses(problem, remit)
    if not reasons and model.holds(stock_cap):
        reasons = _check_stock_caps(problem, remit, increment, cash_price)
    return reasons


def _check_auction_sizes(problem: Problem, remit: _BucketRemit, increment: float) -> list[str]:
    """Return a reason if a bucket's remaining auctions must raise too much, or too little.

    `remit` holds what the bucket has still to raise, and which auctions it has left. Each of those
    sells a whole multiple of `increment`, at least one, within its limits on size.
    """
    auction_min = problem.auction_min.values[remit.is_remaining]
    auction_max = problem.auction_max.values[remit.is_remaining]
    smallest = np.maximum(np.ceil(auction_min / increment - ROUNDING_TOLERANCE), 1) * increment
    largest = np.floor(auction_max / increment + ROUNDING_TOLERANCE) * increment
    needed = remit.round_up_remainder(increment)
    allowed = needed + remit.headroom  # its overshoot, plus the width of any range
    auctions = remit.describe_auctions()

    if remit.already_raised and allowed <= 0:
        return [
            f"The {remit.name} bucket has raised {format_figure(remit.already_raised)} of "
            f"{format_figure(remit.amount_max)}, with {auctions} to go. Cancel them or raise the "
            "amount in a revision, or allow an overshoot."
        ]
    if (smallest > largest).any():
        return [
            f"No multiple of {format_figure(increment)} lies within the sizes allowed at "
            f"{remit.name} auctions."
        ]
    if largest.sum() < needed:
        return [
            f"{auctions} of at most {format_figure(largest.max())} cannot raise "
            f"{remit.describe_remainder()}."
        ]
    if smallest.sum() > allowed:
        return [
            f"{auctions} of at least {format_figure(smallest.min())} must raise more than "
            f"{remit.describe_room()}. Cancel an auction, or allow an overshoot."
        ]
    return []


def _check_max_uses(problem: Problem, remit: _BucketRemit) -> list[str]:
    """Return a reason if a bucket's bonds have fewer uses left than it has auctions to fill.

    A use is one sale of a bond, and `max_uses` limits each bond's uses in the year. `remit` holds
    the auctions that the bucket has left.
    """
    is_eligible = problem.eligible.values[remit.is_remaining].any(axis=0)  # (bond)
    times_sold = problem.sold_count.values.sum(axis=0)
    uses_left = np.maximum(problem.max_uses.values - times_sold, 0)[is_eligible].sum()
    if uses_left < remit.remaining_count:
        bonds = format_count(int(is_eligible.sum()), "eligible bond")
        return [
            f"{remit.describe_auctions()} cannot be filled by {bonds}: max_uses allows "
            f"{format_figure(uses_left)} sales."
        ]
    return []


def _check_stock_caps(
    problem: Problem, remit: _BucketRemit, increment: float, cash_price: np.ndarray
) -> list[str]:
    """Return a reason if, in some scenario, a bucket's bonds lack the room to raise its amount.

    The test is optimistic: each eligible bond is sold up to `stock_cap`, the limit on its nominal
    in issue, at its highest price over the remaining auctions. `remit` holds those auctions and the
    cash still to raise, which is rounded up to a multiple of `increment`. `cash_price` is the cash
    that 100 of nominal raises, on (auction, scenario, bond).
    """
    is_eligible = problem.eligible.values[remit.is_remaining].any(axis=0)  # (bond)
    in_issue = problem.outstanding.values + problem.sold_nominal.values.sum(axis=0)
    nominal_room = np.maximum(problem.stock_cap.values - in_issue, 0)[is_eligible]
    best_price = cash_price[..., is_eligible][remit.is_remaining].max(axis=0)  # (scenario, bond)
    cash_in_worst_scenario = (nominal_room * best_price / PAR).sum(axis=1).min()
    if cash_in_worst_scenario < remit.round_up_remainder(increment):
        return [
            f"The {remit.name} bonds have room under stock_cap to raise "
            f"{format_figure(cash_in_worst_scenario)}, not {remit.describe_remainder()}."
        ]
    return []

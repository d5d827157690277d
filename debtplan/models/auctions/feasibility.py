"""Remits that cannot be met, shown by simple sums."""

import numpy as np

from debtplan.dsl.rules import RuleSet
from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.bills import classify_residual
from debtplan.models.auctions.bill_rules import bills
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

_MAX_AUCTIONS_SHOWN = 3


def prove_infeasible(problem: Problem, model: RuleSet) -> list[str]:
    """Return any simple reasons why the built-in rules leave no plan. Each one is a proof."""
    if not model.holds(one_bond):
        return []
    reasons = _check_eligible_bonds(problem)
    if not reasons and model.holds(funding) and model.holds(auction_size):
        if not problem.nominal_sizes:
            price = problem.cash_price.values
            for bucket in problem.remit.values:
                reasons += _check_bucket_amount(problem, bucket, model, price)
        reasons = reasons or _check_total_amount(problem, model)
    if not reasons and model.holds(current_bonds):
        reasons = _check_bond_ages(problem)
    return reasons


def _check_eligible_bonds(problem: Problem) -> list[str]:
    empty = ~problem.past.values & ~problem.eligible.values.any(axis=1)
    return [
        f"No bond is eligible at {describe_position(problem, {'auction': auction})}. Add one of "
        "that bucket's kind to the case, or widen the bucket's maturity."
        for auction in np.flatnonzero(empty)
    ]


def _check_bond_ages(problem: Problem) -> list[str]:
    ages = years_between(problem.first_issue, problem.date).fillna(0)
    youngest = ages.where(problem.eligible).min("bond")
    reasons = []
    for auction in np.flatnonzero((youngest > problem.max_age) & ~problem.past)[
        :_MAX_AUCTIONS_SHOWN
    ]:
        if "auction_bond" in problem and problem.auction_bond.values[auction]:
            which, remedy = "bond that it names", "Name another"
        else:
            which, remedy = "youngest bond", "Add a new one to the bonds file"
        reasons.append(
            f"At {describe_position(problem, {'auction': auction})}, the {which} is "
            f"{youngest.values[auction]:.2f} years old. {remedy}, or raise max_age."
        )
    return reasons


def _check_total_amount(problem: Problem, model: RuleSet) -> list[str]:
    """Check that the largest and the smallest auctions allowed could raise the whole amount."""
    ahead, due = ~problem.past.values, float(problem.total_amount)
    if not (ahead.any() and (problem.nominal_sizes or problem.free_split)):
        return []
    price = (problem.cash_price * problem.probability).sum("scenario").where(problem.eligible) / PAR
    dear, cheap = (price.max("bond"), price.min("bond")) if problem.nominal_sizes else (1, 1)
    sold = float(problem.sold_cash.sum())
    most = sold + (problem.auction_max * dear).values[ahead].sum()
    least = sold + (problem.auction_min * cheap).values[ahead].sum()
    auctions = format_count(int(ahead.sum()), "auction")
    auctions += f", after {format_figure(sold)} raised," if sold > 0 else ""
    if classify_residual(problem).is_decision:
        if not model.holds(bills):
            return []
        least, most = least + float(problem.bills_min), most + float(problem.bills_max)
        auctions += " and bills"
    if most < due:
        return [
            f"{auctions} can bring the total to {format_figure(most)} at most, not {format_figure(due)}."
        ]
    spare = float(2 * problem.increment.max() * problem.sizes["remit"] + problem.overshoot.sum())
    if least > due + spare and "impact_size" not in problem:
        return [
            f"{auctions} bring the total to at least {format_figure(least)}, not {format_figure(due)}."
        ]
    return []


def _check_bucket_amount(
    problem: Problem, bucket: str, model: RuleSet, price: np.ndarray
) -> list[str]:
    """Return why one bucket's auctions cannot raise its amount, if simple sums show that."""
    mine = problem.bucket.values == bucket
    ahead = mine & ~problem.past.values
    row = problem.data.indexes["remit"].get_loc(bucket)
    amount, overshoot = (float(problem[name].values[row]) for name in ("amount", "overshoot"))
    ceiling = float(problem.amount_max.values[row])
    overshoot += ceiling - amount  # a range is an amount with room above it
    sold, count = problem.sold_cash.values[mine].sum(), int(ahead.sum())
    if not mine.any() and amount > 0:
        return [f"The {bucket} bucket has no auction at which to raise {format_figure(amount)}."]
    if not count:
        return []
    step = problem.increment.values[ahead][0]
    least = np.maximum(np.ceil(problem.auction_min.values[ahead] / step - 1e-9), 1) * step
    most = np.floor(problem.auction_max.values[ahead] / step + 1e-9) * step
    needed = np.ceil((amount - sold) / step - 1e-9) * step
    auctions = format_count(count, f"{bucket} auction")
    task = (
        f"the {format_figure(amount - sold)} left of {format_figure(amount)}"
        if sold
        else format_figure(amount)
    )
    room = (
        task if ceiling == amount else f"the {format_figure(ceiling - sold)} that its range leaves"
    )
    if sold and needed + overshoot <= 0:
        return [
            f"The {bucket} bucket has raised {format_figure(sold)} of {format_figure(ceiling)}, with {auctions} "
            "to go. Cancel them or raise the amount in a revision, or allow an overshoot."
        ]
    if (least > most).any():
        return [
            f"No multiple of {format_figure(step)} lies within the sizes allowed at {bucket} auctions."
        ]
    if most.sum() < needed:
        return [f"{auctions} of at most {format_figure(most.max())} cannot raise {task}."]
    if least.sum() > needed + overshoot:
        return [
            f"{auctions} of at least {format_figure(least.min())} must raise more than {room}. "
            "Cancel an auction, or allow an overshoot."
        ]
    eligible = problem.eligible.values[ahead].any(axis=0)
    uses = np.maximum(problem.max_uses.values - problem.sold_count.values.sum(axis=0), 0)[
        eligible
    ].sum()
    if model.holds(max_uses) and uses < count:
        bonds = format_count(int(eligible.sum()), "eligible bond")
        return [
            f"{auctions} cannot be filled by {bonds}: max_uses allows {format_figure(uses)} sales."
        ]
    in_issue = problem.outstanding.values + problem.sold_nominal.values.sum(axis=0)
    room = np.maximum(problem.stock_cap.values - in_issue, 0)[eligible]
    worth = (room * price[..., eligible][ahead].max(axis=0) / PAR).sum(axis=1).min()
    if model.holds(stock_cap) and worth < needed:
        return [
            f"The {bucket} bonds have room under stock_cap to raise {format_figure(worth)}, not {task}."
        ]
    return []

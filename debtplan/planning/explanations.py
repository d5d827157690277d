"""Breaches and conflicts in the remit's own words."""

from typing import Any

import numpy as np
import xarray as xr

from debtplan.dsl.verdicts import Breach, Conflict
from debtplan.scenarios.pricing import PAR
from debtplan.scenarios.validation import place_of

_SHOWN = 3


def figure(value: float) -> str:
    rounded = round(float(value), 1 if abs(value) >= 100 else 3) + 0.0
    return f"{rounded:,.3f}".rstrip("0").rstrip(".")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def place(scenarios: xr.Dataset, labels: dict[str, Any]) -> str:
    words = []
    for dim, label in labels.items():
        if dim in ("auction", "bond") and label in scenarios.indexes[dim]:
            words.append(place_of(scenarios, {dim: scenarios.indexes[dim].get_loc(label)}))
        elif dim != "scenario":
            words.append(f"the {label} bucket" if dim == "bucket" else f"{dim} {label}")
    return ", ".join(words)


def describe(scenarios: xr.Dataset, breach: Breach, built_in: bool) -> str:
    """One breach as a phrase, such as `5% Gilt 2018: sold 4 times against a limit of 2`."""
    labels, value, limit = breach.labels, figure(breach.value), figure(breach.limit)
    side = "above" if breach.value > breach.limit else "below"
    phrase = f"{value} is {side} the limit of {limit}, by {figure(breach.size)}"
    if built_in and breach.rule == "max_uses":
        phrase = f"sold {value} times against a limit of {limit}"
    elif built_in and breach.rule == "one_bond":
        phrase = f"sells {value} bonds, not one"
    elif built_in and breach.rule == "funding":
        amount = float(scenarios.amount.sel(remit=labels["bucket"]))
        phrase = f"raises {value} against a remit of {figure(amount)}"
    elif built_in and breach.rule == "stock_cap":
        phrase = f"{value} of nominal sold, with room under its cap for {limit}"
    elif built_in and breach.rule == "auction_size":
        name = "auction_min" if breach.part == "least" else "auction_max"
        size = float(scenarios[name].sel(auction=labels["auction"]))
        phrase = f"raises {figure(size + breach.value)} against an {name} of {figure(size)}"
    elif built_in and breach.rule == "cvar":
        phrase = f"CVaR is {value} against a limit of {limit}"
    elif built_in and breach.rule == "maturity_bounds":
        mine = scenarios.amount.sel(remit=labels.get("bucket", slice(None)))
        phrase = (
            f"the average maturity misses its bound by {breach.size / float(mine.sum()):.2f} years"
        )
    where = place(scenarios, labels)
    return f"{where}: {phrase}" if where else phrase


def explain(scenarios: xr.Dataset, conflict: Conflict, built_in: set[str]) -> str:
    rules = conflict.rules
    if not rules:
        return "The bounds and definitions of the model's own variables contradict each other."
    lines = [
        f"The rule {rules[0]} cannot be kept."
        if len(rules) == 1
        else f"The rules {', '.join(rules[:-1])} and {rules[-1]} cannot all be kept."
    ]
    if conflict.only_in_whole_numbers:
        lines.append("They could be with fractions, but not with whole increments and whole bonds.")
    for rule, breaches in conflict.moves.items():
        lines.append(f"There is a plan if {rule} gives way:" if len(rules) > 1 else "At best:")
        lines += [f"  {describe(scenarios, b, rule in built_in)}" for b in breaches[:_SHOWN]]
        if len(breaches) > _SHOWN:
            lines.append(f"  and {len(breaches) - _SHOWN} more")
        if any(breach.hollow for breach in breaches):
            lines.append(
                "Such a row holds no bond at all. If the rule should not apply there, put "
                ".where(...) after .sum(...), not before it."
            )
        elif len(rules) == 1 and all(breach.value == 0 for breach in breaches):
            lines.append("No eligible bond can count towards it.")
    return "\n".join(lines)


def impossible_arithmetic(scenarios: xr.Dataset, rules: set[str]) -> list[str]:
    """The simple reasons why the built-in `rules` leave no plan. Each one is a proof."""
    s, reasons = scenarios, []
    if "one_bond" in rules:
        for auction in np.flatnonzero(~s.past.values & ~s.eligible.values.any(axis=1)):
            reasons.append(
                f"No bond is eligible at {place_of(s, {'auction': auction})}. Add one to the "
                "bonds file, or widen the bucket's maturity."
            )
    if not reasons and {"funding", "auction_size", "one_bond"} <= rules:
        for bucket in s.remit.values:
            reasons += _bucket_arithmetic(s, bucket, rules)
    return reasons


def _bucket_arithmetic(s: xr.Dataset, bucket: str, rules: set[str]) -> list[str]:
    mine = s.bucket.values == bucket
    ahead = mine & ~s.past.values
    amount, overshoot = (float(s[name].sel(remit=bucket)) for name in ("amount", "overshoot"))
    sold, count = s.sold_cash.values[mine].sum(), int(ahead.sum())
    if not mine.any() and amount > 0:
        return [f"The {bucket} bucket has no auction at which to raise {figure(amount)}."]
    if not count:
        return []
    step = s.increment.values[ahead][0]
    least = np.maximum(np.ceil(s.auction_min.values[ahead] / step - 1e-9), 1) * step
    most = np.floor(s.auction_max.values[ahead] / step + 1e-9) * step
    needed = np.ceil((amount - sold) / step - 1e-9) * step
    auctions = counted(count, f"{bucket} auction")
    task = f"the {figure(amount - sold)} left of {figure(amount)}" if sold else figure(amount)
    if sold and needed + overshoot <= 0:
        return [
            f"The {bucket} bucket has raised {figure(sold)} of {figure(amount)}, with {auctions} "
            "to go. Cancel them or raise the amount in a revision, or allow an overshoot."
        ]
    if (least > most).any():
        return [
            f"No multiple of {figure(step)} lies within the sizes allowed at {bucket} auctions."
        ]
    if most.sum() < needed:
        return [f"{auctions} of at most {figure(most.max())} cannot raise {task}."]
    if least.sum() > needed + overshoot:
        return [
            f"{auctions} of at least {figure(least.min())} must raise more than {task}. "
            "Cancel an auction, or allow an overshoot."
        ]
    eligible = s.eligible.values[ahead].any(axis=0)
    uses = np.maximum(s.max_uses.values - s.sold_count.values.sum(axis=0), 0)[eligible].sum()
    if "max_uses" in rules and uses < count:
        bonds = counted(int(eligible.sum()), "eligible bond")
        return [f"{auctions} cannot be filled by {bonds}: max_uses allows {figure(uses)} sales."]
    price = s.price.values
    in_issue = s.outstanding.values + (PAR * s.sold_cash.values / price[:, 0]).sum(axis=0)
    room = np.maximum(s.stock_cap.values - in_issue, 0)[eligible]
    worth = (room * price[ahead].max(axis=0)[:, eligible] / PAR).sum(axis=1).min()
    if "stock_cap" in rules and worth < needed:
        return [
            f"The {bucket} bonds have room under stock_cap to raise {figure(worth)}, not {task}."
        ]
    return []

"""Breaches and conflicts in the remit's own words."""

from collections.abc import Callable, Hashable

import xarray as xr

from debtplan.dsl.rules import ASIDE
from debtplan.dsl.verdicts import Breach
from debtplan.inputs.tables.dates import years_between
from debtplan.models.financing import amount_due
from debtplan.phrases import figure
from debtplan.scenarios.optional import has, has_free_split, in_nominal, ours
from debtplan.scenarios.validation import place_of
from debtplan.solving.conflicts import Conflict

_SHOWN = 3


def place(scenarios: xr.Dataset, labels: dict[str, Hashable]) -> str:
    words = []
    for dim, label in labels.items():
        if dim in ("auction", "bond") and label in scenarios.indexes[dim]:
            words.append(place_of(scenarios, {dim: scenarios.indexes[dim].get_loc(label)}))
        elif dim == "supply_band" and has(scenarios, "supply_least"):
            ends = (
                ours(scenarios, f"supply_{end}").sel({dim: label}).item()
                for end in ("shortest", "longest")
            )
            words.append("the band of {:g} to {:g} years".format(*ends))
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
        phrase = f"raises {value} against a remit of {_remit(scenarios, labels.get('bucket'))}"
        phrase = phrase if "bucket" in labels else f"the year {phrase}"
    elif built_in and (said := _practice(scenarios, breach)):
        phrase = said
    elif built_in and breach.rule == "stock_cap":
        phrase = f"{value} of nominal sold, with room under its cap for {limit}"
    elif built_in and breach.rule == "auction_size":
        name = "auction_min" if breach.part == "least" else "auction_max"
        size = float(scenarios[name].sel(auction=labels["auction"]))
        verb = "sells" if in_nominal(scenarios) else "raises"
        phrase = f"{verb} {figure(size + breach.value)} against an {name} of {figure(size)}"
    elif built_in and breach.rule == "cvar":
        phrase = f"CVaR is {value} against a limit of {limit}"
    elif built_in and breach.rule == "maturity_bounds":
        least, most = _amounts(scenarios, labels.get("bucket"))
        about = "about " if least < most else ""
        years = 2 * breach.size / (least + most)
        phrase = f"the average maturity misses its bound by {about}{years:.2f} years"
    where = place(scenarios, labels)
    return f"{where}: {phrase}" if where else phrase


def _amounts(s: xr.Dataset, bucket: Hashable | None) -> tuple[float, float]:
    if bucket is None:
        return amount_due(s), amount_due(s)
    most = ours(s, "amount_max") if has_free_split(s) else s.amount
    return float(s.amount.sel(remit=bucket)), float(most.sel(remit=bucket))


def _remit(s: xr.Dataset, bucket: Hashable | None) -> str:
    return " to ".join(dict.fromkeys(map(figure, _amounts(s, bucket))))


def _practice(s: xr.Dataset, breach: Breach) -> str | None:
    def at(array: xr.DataArray) -> float:
        return float(array.sel({d: label for d, label in breach.labels.items() if d in array.dims}))

    rule = breach.rule.removeprefix(ASIDE)
    if rule == "current_bonds":
        age = at(years_between(s.first_issue, s.date))
        return f"is {age:.2f} years old against a max_age of {at(ours(s, 'max_age')):g}"
    if rule == "rest":
        return f"is sold again in under {at(ours(s, 'rest_days')):g} days"
    if rule == "steady_sizes":
        most = at(ours(s, "max_change"))
        return (
            f"{breach.part}s by {figure(most + breach.size)} against a max_change of {figure(most)}"
        )
    if rule == "bills":
        change, limit = (figure(amount_due(s) + less) for less in (breach.value, breach.limit))
        stated = figure(float(ours(s, "bills_max" if breach.part == "most" else "bills_min")))
        allowed = f" ({limit}, allowing for increments)" * (limit != stated)
        return f"their stock changes by {change} against a {breach.part} of {stated}{allowed}"
    if rule == "supply":
        return f"raises {figure(breach.value)} against a {breach.part} of {figure(breach.limit)}"
    return None


def conflict_lines(conflict: Conflict, phrase: Callable[[Breach], str]) -> list[str]:
    rules = conflict.rules
    if not rules:
        return ["The bounds and definitions of the model's own variables contradict each other."]
    lines = [
        f"The rule {rules[0]} cannot be kept."
        if len(rules) == 1
        else f"The rules {', '.join(rules[:-1])} and {rules[-1]} cannot all be kept."
    ]
    if conflict.only_in_whole_numbers:
        lines.append("They could be with fractions, but not with whole increments and whole bonds.")
    for rule, breaches in conflict.moves.items():
        lines.append(f"There is a plan if {rule} gives way:" if len(rules) > 1 else "At best:")
        lines += [f"  {phrase(b)}" for b in breaches[:_SHOWN]]
        if len(breaches) > _SHOWN:
            lines.append(f"  and {len(breaches) - _SHOWN} more")
        if any(breach.hollow for breach in breaches):
            lines.append(
                "Such a row holds no bond at all. If the rule should not apply there, put "
                ".where(...) after .sum(...), not before it."
            )
        elif len(rules) == 1 and all(breach.value == 0 for breach in breaches):
            lines.append("No eligible bond can count towards it.")
    return lines


def explain(scenarios: xr.Dataset, conflict: Conflict, built_in: set[str]) -> str:
    rules = conflict.rules
    lines = conflict_lines(conflict, lambda b: describe(scenarios, b, b.rule in built_in))
    if has(scenarios, "auction_bond") and {"one_bond", "rest", "max_uses"} & set(rules):
        lines.append("An auction that names its `bond` can sell no other.")
    if (
        "steady_sizes" in rules
        and has(scenarios, "last_size")
        and ours(scenarios, "last_size").notnull().any()
    ):
        lines.append("A bucket's first auction is measured against its last_size.")
    return "\n".join(lines)

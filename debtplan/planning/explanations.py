"""Describe violated rules and infeasibility in the remit's own words, and not by row numbers."""

from collections.abc import Callable, Hashable

from debtplan.dsl.rules import RuleSet
from debtplan.dsl.violations import Breach
from debtplan.models.declarations import get_declaration
from debtplan.phrases import format_figure
from debtplan.problem.problem import Problem
from debtplan.problem.validation import describe_position
from debtplan.solving.conflicts import Conflict

_BREACHES_SHOWN_PER_RULE = 3  # in the explanation of a conflict; further ones are only counted


def describe_breach(problem: Problem, model: RuleSet, breach: Breach) -> str:
    """Put one breach as a phrase, such as `5% Gilt 2018: sold 4 times against a limit of 2`.

    A built-in rule may declare its own wording. Any other breach is given in bare numbers.
    """
    rule = next(rule for rule in model if rule.name == breach.rule)
    explain = get_declaration(rule).explain
    phrase = explain(problem, breach) if explain else _describe_in_numbers(breach)
    if rule.penalty is not None:
        phrase += " (a soft rule)"
    place = describe_place(problem, breach.labels)
    return f"{place}: {phrase}" if place else phrase


def _describe_in_numbers(breach: Breach) -> str:
    """Return a phrase such as `5,250 is above the limit of 5,000, by 250`."""
    side = "above" if breach.value > breach.limit else "below"
    return (
        f"{format_figure(breach.value)} is {side} the limit of {format_figure(breach.limit)}, "
        f"by {format_figure(breach.size)}"
    )


def describe_place(problem: Problem, labels: dict[str, Hashable]) -> str:
    """Put a row's labels in words, such as `the long bucket`.

    `labels` maps each of the row's dimensions to its label. The scenario is left out, since its
    number means nothing to a reader.
    """
    indexes = problem.data.indexes
    phrases = []
    for dim, label in labels.items():
        if dim in ("auction", "bond") and label in indexes[dim]:
            phrases.append(describe_position(problem, {dim: indexes[dim].get_loc(label)}))
        elif dim == "supply_band" and "supply_least" in problem:
            shortest = problem.supply_shortest.sel({dim: label}).item()
            longest = problem.supply_longest.sel({dim: label}).item()
            phrases.append(f"the band of {shortest:g} to {longest:g} years")
        elif dim == "bucket":
            phrases.append(f"the {label} bucket")
        elif dim != "scenario":
            phrases.append(f"{dim} {label}")
    return ", ".join(phrases)


def explain_conflict(problem: Problem, model: RuleSet, conflict: Conflict) -> str:
    """Explain why a year has no plan, and add any hints that the conflicting rules declare."""
    lines = describe_conflict(conflict, lambda breach: describe_breach(problem, model, breach))
    hints = [get_declaration(rule).conflict_hint for rule in model if rule.name in conflict.rules]
    for hint in dict.fromkeys(hints):  # a hint that several rules share is given once
        if hint is not None:
            lines += hint(problem)
    return "\n".join(lines)


def describe_conflict(conflict: Conflict, describe: Callable[[Breach], str]) -> list[str]:
    """Return lines that name the rules which conflict, and say how far each would have to move.

    `describe` puts one breach in words, which a year's plan and a strategy do differently.
    """
    rules = conflict.rules
    if not rules:
        return ["The bounds and definitions of the model's own variables contradict each other."]

    is_one_rule = len(rules) == 1
    if is_one_rule:
        lines = [f"The rule {rules[0]} cannot be kept."]
    else:
        lines = [f"The rules {', '.join(rules[:-1])} and {rules[-1]} cannot all be kept."]
    if conflict.is_due_to_integrality:
        lines.append(
            "There would be a plan with fractions, but there is none with whole increments and "
            "whole bonds."
        )

    for rule, breaches in conflict.breaches_by_rule.items():
        if is_one_rule:
            lines.append("The plan that comes nearest has these breaches:")
        else:
            lines.append(f"There is a plan if {rule} is relaxed. It has these breaches:")
        shown = breaches[:_BREACHES_SHOWN_PER_RULE]
        lines += [f"  {describe(breach)}" for breach in shown]
        if len(breaches) > len(shown):
            lines.append(f"  and {len(breaches) - len(shown)} more")
        if any(breach.hollow for breach in breaches):
            lines.append(
                "Such a row holds no bond at all. If the rule should not apply there, put "
                ".where(...) after .sum(...), not before it."
            )
        elif is_one_rule and all(breach.value == 0 for breach in breaches):
            lines.append("No eligible bond can count towards it.")
    return lines

"""Violations and conflicts in the remit's own words."""

from collections.abc import Callable, Hashable

from debtplan.dsl.rules import RuleSet
from debtplan.dsl.violations import Breach
from debtplan.models.declarations import get_declaration
from debtplan.phrases import format_figure
from debtplan.problem.problem import Problem
from debtplan.problem.validation import describe_position
from debtplan.solving.conflicts import Conflict

_BREACHES_SHOWN_PER_RULE = 3


def describe_breach(problem: Problem, model: RuleSet, breach: Breach) -> str:
    """Put one breach as a phrase, such as `5% Gilt 2018: sold 4 times against a limit of 2`."""
    rule = next(rule for rule in model if rule.name == breach.rule)
    explain = get_declaration(rule).explain
    phrase = explain(problem, breach) if explain else _describe_in_numbers(breach)
    if rule.penalty is not None:
        phrase += " (a soft rule)"
    where = describe_place(problem, breach.labels)
    return f"{where}: {phrase}" if where else phrase


def _describe_in_numbers(breach: Breach) -> str:
    side = "above" if breach.value > breach.limit else "below"
    value, limit = format_figure(breach.value), format_figure(breach.limit)
    return f"{value} is {side} the limit of {limit}, by {format_figure(breach.size)}"


def describe_place(problem: Problem, labels: dict[str, Hashable]) -> str:
    """Put a row's labels in words, such as `the long bucket`. Its scenario is left out."""
    words = []
    for dim, label in labels.items():
        if dim in ("auction", "bond") and label in problem.data.indexes[dim]:
            words.append(
                describe_position(problem, {dim: problem.data.indexes[dim].get_loc(label)})
            )
        elif dim == "supply_band" and "supply_least" in problem:
            shortest = problem.supply_shortest.sel({dim: label}).item()
            longest = problem.supply_longest.sel({dim: label}).item()
            words.append(f"the band of {shortest:g} to {longest:g} years")
        elif dim != "scenario":
            words.append(f"the {label} bucket" if dim == "bucket" else f"{dim} {label}")
    return ", ".join(words)


def describe_conflict(conflict: Conflict, phrase: Callable[[Breach], str]) -> list[str]:
    rules = conflict.rules
    if not rules:
        return ["The bounds and definitions of the model's own variables contradict each other."]
    lines = [
        f"The rule {rules[0]} cannot be kept."
        if len(rules) == 1
        else f"The rules {', '.join(rules[:-1])} and {rules[-1]} cannot all be kept."
    ]
    if conflict.is_due_to_integrality:
        lines.append("They could be with fractions, but not with whole increments and whole bonds.")
    for rule, breaches in conflict.breaches_by_rule.items():
        lines.append(f"There is a plan if {rule} gives way:" if len(rules) > 1 else "At best:")
        lines += [f"  {phrase(b)}" for b in breaches[:_BREACHES_SHOWN_PER_RULE]]
        if len(breaches) > _BREACHES_SHOWN_PER_RULE:
            lines.append(f"  and {len(breaches) - _BREACHES_SHOWN_PER_RULE} more")
        if any(breach.hollow for breach in breaches):
            lines.append(
                "Such a row holds no bond at all. If the rule should not apply there, put "
                ".where(...) after .sum(...), not before it."
            )
        elif len(rules) == 1 and all(breach.value == 0 for breach in breaches):
            lines.append("No eligible bond can count towards it.")
    return lines


def explain_conflict(problem: Problem, model: RuleSet, conflict: Conflict) -> str:
    lines = describe_conflict(conflict, lambda breach: describe_breach(problem, model, breach))
    hints = [get_declaration(rule).conflict_hint for rule in model if rule.name in conflict.rules]
    for hint in dict.fromkeys(filter(None, hints)):
        lines += hint(problem)
    return "\n".join(lines)

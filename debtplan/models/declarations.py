"""Metadata that a built-in rule carries, so that no other module need know the rule by name.

The decorator `declare` attaches a `Declaration` to a rule. It says when the rule applies, which
limits it enforces, and how to report on it. Planning, studies and reports read it back with
`get_declaration`, so adding a rule needs no change to them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

from debtplan.dsl.rules import Rule
from debtplan.dsl.violations import Breach
from debtplan.problem.problem import Problem


@dataclass(frozen=True)
class Limit:
    """A limit of the case that a rule enforces, and whose shadow price can be reported.

    Attributes
    ----------
    key
        The limit's name in case.toml.
    least, most
        The name of the array or option that holds the lower bound, and the upper bound, or None
        for a bound that does not exist. Each has at most one dimension. Where the two bounds are
        equal they are one limit, and are moved together to find its shadow price.
    unit
        The limit's unit, or None for millions of the currency.
    needs
        The name of an optional array. If the problem lacks it, the case does not state this limit.
    unset_least
        The value of the lower bound that means "no limit", such as zero for a share.
    rounding
        For a limit that the rule rounds, a function that returns the step to which it is rounded,
        or zero for no rounding. Moving the limit by less than that step might have no effect.
    """

    key: str
    least: str | None = None
    most: str | None = None
    unit: str | None = None
    needs: str | None = None
    unset_least: float = float("-inf")
    rounding: Callable[[Problem], float] | None = None


@dataclass(frozen=True)
class Declaration:
    """When a rule applies, and how it is reported. A user-defined rule has all the defaults.

    Attributes
    ----------
    needs
        The name of an optional array. If the problem lacks it, the rule is left out of the model.
    enforces
        The names of those limits of `with_limits` that have no effect if the rule is dropped.
    limits
        The limits whose shadow prices `worth --of limits` reports. A limit on the number of sales
        is not among them, since the choice of bonds is fixed when limits are priced.
    explain
        A function that describes one breach of the rule in the remit's terms.
    conflict_hint
        A function that returns extra lines to show when the rule is one of a conflicting set.
    remark
        A function that returns notes on a plan that was solved under the rule.
    summarise
        A function that states the rule's limit in words, given a result.
    is_practice
        Whether the rule is market practice. `worth --of rules` also drops all such rules together.
    is_funding
        Whether dropping the rule would only let a plan raise less. That is no saving, so
        `worth --of rules` leaves the rule out.
    is_on_cash
        Whether the rule limits the cash raised. Sizes in nominal can meet such a limit only in
        expectation, so a back-test in nominal does not report its breaches.
    """

    needs: str | None = None
    enforces: tuple[str, ...] = ()
    limits: tuple[Limit, ...] = ()
    explain: Callable[[Problem, Breach], str] | None = None
    conflict_hint: Callable[[Problem], list[str]] | None = None
    remark: Callable[[Problem], list[str]] | None = None
    summarise: Callable[[Problem], str] | None = None
    is_practice: bool = False
    is_funding: bool = False
    is_on_cash: bool = False


@dataclass(frozen=True)
class DeclaredRule(Rule):
    """A built-in rule together with its `Declaration`."""

    declaration: Declaration = field(default=Declaration(), repr=False)


def declare(**declared: Any) -> Callable[[Rule], Rule]:  # noqa: ANN401 (the fields of Declaration)
    """Return a decorator that attaches a `Declaration`, with these fields, to a rule.

    It goes above `@constraint`, since it takes a `Rule` and not a plain function.
    """

    def attach(rule: Rule) -> Rule:
        rule_fields = {each.name: getattr(rule, each.name) for each in fields(rule)}
        return DeclaredRule(**rule_fields, declaration=Declaration(**declared))

    return attach


def get_declaration(rule: Rule) -> Declaration:
    """Return the rule's declaration, or the default one if it has none."""
    return rule.declaration if isinstance(rule, DeclaredRule) else Declaration()

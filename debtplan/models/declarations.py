"""What a built-in rule declares about itself, so that no other file need know it by name."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

from debtplan.dsl.rules import Rule
from debtplan.dsl.violations import Breach
from debtplan.problem.problem import Problem


@dataclass(frozen=True)
class Limit:
    """A key of the case that a rule enforces, and that has a shadow price.

    Parameters
    ----------
    key
        Its name in case.toml.
    least, most
        The array or option that holds each of its ends, on one dimension at most. Where the two
        are equal they are one limit, and move together.
    unit
        Its unit, if that is not millions of the currency.
    needs
        The optional array without which the case does not state it.
    no_least
        The value of `least` that sets no limit.
    rounding
        Gives the step to which the rule rounds it, or zero. A smaller move would have no effect.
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
    """A rule's needs, and the words in which it is reported. A user's rule has the defaults.

    Parameters
    ----------
    needs
        The optional array without which the rule is no part of a model.
    enforces
        The limits of `with_limits` that have no effect without it.
    limits
        Those of its limits that `worth --of limits` prices. A count of sales is not among them.
    explain
        Puts one of its violations in the remit's own words.
    conflict_hint
        Gives any further lines to show when it is among the rules that conflict.
    remark
        Gives any notes on a plan that was solved under it.
    summarise
        States its limit, given a result.
    is_practice
        Whether it is market practice. `worth --of rules` also drops all of those together.
    is_funding
        Whether a plan without it would only raise less, so that dropping it saves nothing.
    is_on_cash
        Whether it limits cash, which nominal sizes can meet only in expectation.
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
    declaration: Declaration = field(default=Declaration(), repr=False)


def declare(**declared: Any) -> Callable[[Rule], Rule]:  # noqa: ANN401 (the fields of Declaration)
    """Attach a declaration to the rule below."""

    def attach(rule: Rule) -> Rule:
        own_fields = {each.name: getattr(rule, each.name) for each in fields(rule)}
        return DeclaredRule(**own_fields, declaration=Declaration(**declared))

    return attach


def get_declaration(rule: Rule) -> Declaration:
    return rule.declaration if isinstance(rule, DeclaredRule) else Declaration()

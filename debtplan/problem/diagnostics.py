"""The records in which a scenario set or a result reports on its own inputs and solves.

Each has text for people, and a code or a rule's name for programs. Steps recognise a diagnostic by
its code, so its wording is free to change. Only `legacy` reads the text, and only in old archives.
"""

from enum import StrEnum
from typing import NamedTuple


class DiagnosticCode(StrEnum):
    """The subject of a diagnostic. A new code is needed only if some step must recognise it.

    Attributes
    ----------
    NOTE
        Anything that no step needs to recognise.
    BLANK_COUPON
        The coupon that was assumed for a new bond whose own is blank.
    OUTSIDE_CALENDAR
        A sale that was made at no auction of the calendar.
    COST_MEASURE
        A caveat about the cost measure, which is true only while the same measure is used.
    EQUAL_MATURITY
        A remark on the plan that a back-test makes at the same average maturity as actual sales.
    """

    NOTE = "note"
    BLANK_COUPON = "blank-coupon"
    OUTSIDE_CALENDAR = "outside-calendar"
    COST_MEASURE = "cost-measure"
    EQUAL_MATURITY = "equal-maturity"


class Diagnostic(NamedTuple):
    """A note for the user on something that was assumed, left out or found, with its subject."""

    text: str
    code: DiagnosticCode = DiagnosticCode.NOTE


class BreachRecord(NamedTuple):
    """The name of a rule that a plan or a table of sales violates, and where and how it does."""

    rule: str
    description: str

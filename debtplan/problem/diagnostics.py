"""What a result says about its own inputs and solves: a code for programs, a text for people."""

from enum import StrEnum
from typing import NamedTuple


class DiagnosticCode(StrEnum):
    """The subject of a diagnostic. A new code is needed only if some step must recognise it."""

    NOTE = "note"
    BLANK_COUPON = "blank-coupon"
    OUTSIDE_CALENDAR = "outside-calendar"
    COST_MEASURE = "cost-measure"  # true only while the same cost measure is used
    EQUAL_MATURITY = "equal-maturity"


class Diagnostic(NamedTuple):
    text: str
    code: DiagnosticCode = DiagnosticCode.NOTE


class BreachRecord(NamedTuple):
    """A rule that a plan or a table of sales breaks, and a phrase that says where and how."""

    rule: str
    description: str

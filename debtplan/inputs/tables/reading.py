"""The settings of `[read]`."""

from collections.abc import Sequence
from typing import Literal, TypedDict

from pydantic import field_validator

from debtplan.inputs.settings import OneOrMany, StrictSettings, normalise_keyword

Quote = Literal["zero", "par"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "simple"]
Units = Literal["percent", "fraction", "bp"]
TenorUnit = Literal["years", "months"]
DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal[".", ","]


class ReadOptions(TypedDict, total=False):
    """The settings of `Reading` as keywords, typed so that an editor completes and checks them."""

    quote: Quote | None
    compounding: Compounding | None
    units: Units | None
    tenor_unit: TenorUnit | None
    date_order: DateOrder | None
    decimal: DecimalMark | None
    encoding: str | None
    sheet: str | None
    ignore: str | Sequence[str]
    trust: bool


class Reading(StrictSettings):
    """How to read files, where a file does not say so itself."""

    quote: Quote | None = None
    compounding: Compounding | None = None
    units: Units | None = None
    tenor_unit: TenorUnit | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    ignore: OneOrMany = ()
    trust: bool = False

    _keywords = field_validator(
        "quote", "compounding", "units", "tenor_unit", "date_order", mode="before"
    )(normalise_keyword)


def advise_read_setting(key: str, *values: str) -> str:
    """Tell the user how to give a reading setting."""
    choices = " or ".join(value if value == "true" else f'"{value}"' for value in values)
    return f"Set {key} = {choices} under [read] in case.toml, or pass --read {key}={values[0]}."

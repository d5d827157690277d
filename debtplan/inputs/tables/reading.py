"""The settings of `[read]`."""

from typing import Literal

from pydantic import field_validator

from debtplan.inputs.settings import OneOrMany, Strict, keyword


class Reading(Strict):
    """How to read files, where a file does not say so itself."""

    quote: Literal["zero", "par"] | None = None
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "simple"] | None = None
    units: Literal["percent", "fraction", "bp"] | None = None
    tenor_unit: Literal["years", "months"] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    ignore: OneOrMany = ()
    trust: bool = False

    _keywords = field_validator(
        "quote", "compounding", "units", "tenor_unit", "date_order", mode="before"
    )(keyword)


def read_setting(key: str, *values: str) -> str:
    """Tell the user how to give a reading setting."""
    choices = " or ".join(value if value == "true" else f'"{value}"' for value in values)
    return f"Set {key} = {choices} under [read] in case.toml, or pass --read {key}={values[0]}."

"""The settings of `[read]`, which say how to read a file that is ambiguous."""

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
    """The settings that say how to read files, where a file does not say so itself.

    They come from `[read]` in case.toml, from `--read`, or from keywords in Python. A setting that
    is None is inferred from each file.

    Attributes
    ----------
    quote
        Whether yields are zero rates or par yields.
    compounding
        How yields are compounded. For par yields this is the frequency of the coupons.
    units
        Whether yields are written in percent, as fractions or in basis points.
    tenor_unit
        The unit of tenors that are written as bare numbers.
    date_order
        How to read a date such as 01/02/2030, if no other date in the table shows the order.
    decimal
        The decimal mark, if no number in the table shows it.
    encoding
        The code page of a text file that is not Unicode, such as "cp1251".
    sheet
        The name of the worksheet to read.
    ignore
        The labels of yield series to leave out.
    trust
        Whether to accept data that looks like a mistake, such as a yield that jumps tenfold.

    Examples
    --------
    >>> import debtplan as dp
    >>> dp.load_case("example", date_order="day-first").reading.date_order
    'day-first'
    """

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
    """Return a sentence that tells the user how to set `key` to one of `values`, likeliest first.

    >>> advise_read_setting("trust", "true")
    'Set trust = true under [read] in case.toml, or pass --read trust=true.'
    """
    toml_values = [value if value == "true" else f'"{value}"' for value in values]
    choices = " or ".join(toml_values)
    return f"Set {key} = {choices} under [read] in case.toml, or pass --read {key}={values[0]}."

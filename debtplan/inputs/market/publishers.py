"""How known publishers quote their yields, recognised from a table's headings."""

import re
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Publisher:
    name: str
    signature: str
    quote: Literal["zero", "par"]
    compounding: Literal["continuous", "semiannual"]
    units: Literal["percent", "fraction"] = "percent"
    date_order: Literal["day-first", "month-first"] | None = None


PUBLISHERS = (
    Publisher("Bank of England", r"uk nominal spot curve", "zero", "continuous"),
    Publisher("European Central Bank", r"sv_c_ym\.sr_|\bsr_\d+[ym]", "zero", "continuous"),
    Publisher("Federal Reserve (H.15)", r"riflgfc[my]\d", "par", "semiannual"),
    Publisher("Federal Reserve (fitted curve)", r"\bsveny\d\d", "zero", "continuous"),
    Publisher("FRED", r"\bd?gs\d+(mo?)?\b", "par", "semiannual"),
    Publisher(
        "US Treasury",
        r"(?=.*\| ?[136] mo\b)(?=.*\| ?7 yr\b)(?=.*\| ?10 yr\b)|\bbc_\d+year",
        "par",
        "semiannual",
        date_order="month-first",
    ),
    Publisher(
        "Ministry of Finance, Japan",
        r"^interest rate\|.*\(unit : %\)|国債金利情報",
        "par",
        "semiannual",
    ),
    Publisher("Bank of Canada", r"\bzc\d{3,4}yr", "zero", "continuous", units="fraction"),
)


def recognise(headings: str) -> Publisher | None:
    """The publisher of a table whose folded headings, joined by `|`, are these."""
    return next((each for each in PUBLISHERS if re.search(each.signature, headings)), None)

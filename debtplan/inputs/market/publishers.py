"""What known publishers' series are, by their codes or by a table's headings."""

import re
from dataclasses import dataclass
from typing import Literal

SeriesKind = Literal["nominal", "real", "forward", "spread", "swap", "parameter", "price", "other"]

# In a code, these groups hold the tenor: years, months, days, or hundredths of a year.
_Y, _M, _D, _C = (rf"(?P<{unit}>\d+)" for unit in "ymdc")
_YEARS_PER_UNIT = {"y": 1, "m": 1 / 12, "d": 1 / 365, "c": 0.01}
_SPAN = rf"(?=\d)(?:{_Y}y)?(?:{_M}m)?"
_ECB = r"(?:yc\.[\w.]+\.)?"
_GERMAN = r"(?:bbsis\.)?\w\.i\.%s\.zi\.eur\.s1311\.b\.a604\.r" + _Y + r"(?:xx|(?P<m>06))[\w.]*"


@dataclass(frozen=True)
class Publisher:
    """One family of series. `signature` is a series' code, or else is found in the headings."""

    name: str
    signature: str
    quote: Literal["zero", "par"] | None = None
    compounding: Literal["continuous", "annual", "semiannual"] | None = None
    kind: SeriesKind | None = "nominal"
    units: Literal["percent", "fraction"] = "percent"
    date_order: Literal["day-first", "month-first"] | None = None


PUBLISHERS_BY_CODE = (
    Publisher("the Bank of Canada", rf"zc{_C}yr", "zero", "continuous", units="fraction"),
    Publisher("the Bank of Canada", rf"bd\.cdn\.{_Y}yr\.dq\.yld", "par", "semiannual"),
    Publisher("the Bank of Canada", rf"tb\.cdn\.(?:{_D}d|{_Y}y)\.mid", "par", "semiannual"),
    Publisher("the Bank of Canada", r"bd\.cdn\.rrb\.dq\.yld", kind="real"),
    Publisher("the Bundesbank", r"bb\w+\.[\w.]+_flags", kind="other"),
    Publisher("the Bundesbank", _GERMAN % "zst", "zero", "annual"),
    Publisher("the Bundesbank", _GERMAN % "zar", "par", "annual"),
    Publisher("the ECB", rf"{_ECB}sr_{_SPAN}", "zero", "continuous"),
    Publisher("the ECB", rf"{_ECB}py_{_SPAN}", "par", "continuous"),
    Publisher("the ECB", rf"{_ECB}if_{_SPAN}", kind="forward"),
    Publisher("the ECB", rf"{_ECB}(?:srs|pys|ifs)_\d\w+", kind="spread"),
    Publisher("the Federal Reserve", rf"riflgfcy{_Y}_xii_n\.\w+", "par", "semiannual", "real"),
    Publisher("the Federal Reserve", rf"riflgfc(?:y{_Y}|m{_M})_n\.\w+", "par", "semiannual"),
    Publisher("the Federal Reserve", rf"sveny{_Y}", "zero", "continuous"),
    Publisher("the Federal Reserve", rf"svenpy{_Y}", "par", "semiannual"),
    Publisher("the Federal Reserve", rf"tipsy{_Y}", "zero", "continuous", "real"),
    Publisher("the Federal Reserve", r"(?:sven|tips)[15]?f\d+|threeff\w+", kind="forward"),
    Publisher("FRED", rf"[dw]?gs(?:{_M}mo?|{_Y}(?:yr)?)", "par", "semiannual"),
    Publisher("FRED", rf"[dw]?fii{_Y}", "par", "semiannual", "real"),
    Publisher("FRED", r"t\d+y(?:\d+[ym]|ie|ifr|ff)m?|threefytp\d+", kind="spread"),
    Publisher("the RBA", rf"fcmygbag{_Y}d?", "par", "semiannual"),
    Publisher("the RBA", r"fcmygbagid?", "par", "semiannual", "real"),
    Publisher("the RBA", rf"fzcy{_C}d", "zero", "continuous"),
    Publisher("the RBA", r"fzcf\d+d", kind="forward"),
    Publisher("the RBA", r"fzcd\w?\d+d", kind="price"),
    Publisher("the SNB", r"(?P<y>10)j0", "zero", "annual"),
    Publisher("the US Treasury", rf"bc_(?:{_Y}year|{_M}month)", "par", "semiannual"),
    Publisher("the US Treasury", r"bc_(?P<m>1_5)month", "par", "semiannual"),
    Publisher("the US Treasury", rf"tc_{_Y}year", "par", "semiannual", "real"),
)

# Its real curve has these headings alone, and no word says that it is real.
TREASURY_REAL = Publisher(
    "the US Treasury",
    r"^date\|5 yr\|7 yr\|10 yr(\|20 yr)?(\|30 yr)?$",
    "par",
    "semiannual",
    kind=None,
    date_order="month-first",
)
PUBLISHERS_BY_HEADINGS = (
    Publisher("the Bank of England", r"uk nominal spot curve", "zero", "continuous"),
    Publisher("the Bank of England", r"uk implied real spot curve", "zero", "continuous", "real"),
    Publisher("the SNB", r"\bdate\|d0\|(d1\|)?value\|.*\b\d+j\b", "zero", "annual"),
    Publisher(
        "the US Treasury",
        r"(?=.*\| ?[136] mo\b)(?=.*\| ?7 yr\b)(?=.*\| ?10 yr\b)",
        "par",
        "semiannual",
        date_order="month-first",
    ),
    TREASURY_REAL,
    Publisher(
        "Japan's Ministry of Finance",
        r"^interest rate\|.*\(unit : %\)|国債金利情報",
        "par",
        "semiannual",
    ),
)


def find_publisher_by_headings(headings: str) -> Publisher | None:
    """The publisher of a table whose folded headings, joined by `|`, are these."""
    return next(
        (each for each in PUBLISHERS_BY_HEADINGS if re.search(each.signature, headings)), None
    )


def find_series_code(label: str) -> tuple[Publisher | None, float | None, str]:
    """The publisher of a code in this folded label, the code's tenor, and the rest of the label."""
    for each in PUBLISHERS_BY_CODE:
        if code := re.search(rf"(?<![\w.])(?:{each.signature})(?![\w.]*\w)", label):
            parts = [(unit, count) for unit, count in code.groupdict().items() if count]
            years = sum(
                float(count.replace("_", ".")) * _YEARS_PER_UNIT[unit] for unit, count in parts
            )
            return each, years or None, label[: code.start()] + label[code.end() :]
    return None, None, label

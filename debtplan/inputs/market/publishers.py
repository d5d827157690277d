"""Recognise the yield series of known publishers, by their codes or by a table's headings.

A download seldom says whether it holds zero rates or par yields, or how they are compounded. The
two tables here record that for each publisher, so that the user need not. To support another
publisher, add a row to one of them. The first row that matches is used.
"""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

# What a series measures. Only "nominal" and "real" series are ever read as yields.
SeriesKind = Literal["nominal", "real", "forward", "spread", "swap", "parameter", "price", "other"]

# A code's pattern captures its tenor in these groups, and the tenor is the sum of their values.
_YEARS = r"(?P<years>\d+)"
_MONTHS = r"(?P<months>\d+)"
_DAYS = r"(?P<days>\d+)"
_HUNDREDTHS = r"(?P<hundredths>\d+)"  # of a year
_YEARS_PER_UNIT = {"years": 1, "months": 1 / 12, "days": 1 / 365, "hundredths": 0.01}

# The ECB's tenor, such as "10y", "6m" or "1y6m".
_ECB_TENOR = rf"(?=\d)(?:{_YEARS}y)?(?:{_MONTHS}m)?"
# The rest of the ECB's full key, which may precede a code: "yc.b.u2.eur.4f.g_n_a.sv_c_ym.".
_ECB_PREFIX = r"(?:yc\.[\w.]+\.)?"


def _build_bundesbank_pattern(curve: str) -> str:
    """Return the pattern of the Bundesbank's codes for its "zst" (zero) or "zar" (par) curve.

    An example is "bbsis.d.i.zst.zi.eur.s1311.b.a604.r10xx.r.a.a._z._z.a". There "r10xx" is ten
    years, and "r0006" would be six months.
    """
    return (
        rf"(?:bbsis\.)?\w\.i\.{curve}\.zi\.eur\.s1311\.b\.a604\."
        rf"r{_YEARS}(?:xx|(?P<months>06))[\w.]*"
    )


@dataclass(frozen=True)
class Publisher:
    """One family of a publisher's series: how to recognise it, and how it is quoted.

    Attributes
    ----------
    name
        The publisher, as it is named within a sentence.
    signature
        A pattern for folded text. It matches a series' code in `PUBLISHERS_BY_CODE`, and a
        table's headings in `PUBLISHERS_BY_HEADINGS`.
    quote, compounding
        How the yields are quoted, or None where that is not recorded.
    kind
        What the series measure, or None if the signature does not prove it.
    units
        How the numbers are written.
    date_order
        The publisher's order of day and month, if its dates could be ambiguous.
    """

    name: str
    signature: str
    quote: Literal["zero", "par"] | None = None
    compounding: Literal["continuous", "annual", "semiannual"] | None = None
    kind: SeriesKind | None = "nominal"
    units: Literal["percent", "fraction"] = "percent"
    date_order: Literal["day-first", "month-first"] | None = None


# Series that are not yields are listed too, so that the digits in their codes are not taken for
# tenors, and so that a note can say why they were left out. Each comment shows codes that match.
PUBLISHERS_BY_CODE = (
    # ZC1000YR
    Publisher("the Bank of Canada", rf"zc{_HUNDREDTHS}yr", "zero", "continuous", units="fraction"),
    # BD.CDN.10YR.DQ.YLD
    Publisher("the Bank of Canada", rf"bd\.cdn\.{_YEARS}yr\.dq\.yld", "par", "semiannual"),
    # TB.CDN.90D.MID, TB.CDN.1Y.MID
    Publisher("the Bank of Canada", rf"tb\.cdn\.(?:{_DAYS}d|{_YEARS}y)\.mid", "par", "semiannual"),
    # BD.CDN.RRB.DQ.YLD
    Publisher("the Bank of Canada", r"bd\.cdn\.rrb\.dq\.yld", kind="real"),
    # BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.R10XX.R.A.A._Z._Z.A_FLAGS, and such codes without _FLAGS
    Publisher("the Bundesbank", r"bb\w+\.[\w.]+_flags", kind="other"),
    Publisher("the Bundesbank", _build_bundesbank_pattern("zst"), "zero", "annual"),
    Publisher("the Bundesbank", _build_bundesbank_pattern("zar"), "par", "annual"),
    # SR_10Y, PY_1Y6M, IF_6M, SRS_10Y_1Y
    Publisher("the ECB", rf"{_ECB_PREFIX}sr_{_ECB_TENOR}", "zero", "continuous"),
    Publisher("the ECB", rf"{_ECB_PREFIX}py_{_ECB_TENOR}", "par", "continuous"),
    Publisher("the ECB", rf"{_ECB_PREFIX}if_{_ECB_TENOR}", kind="forward"),
    Publisher("the ECB", rf"{_ECB_PREFIX}(?:srs|pys|ifs)_\d\w+", kind="spread"),
    # RIFLGFCY10_XII_N.B
    Publisher(
        "the Federal Reserve", rf"riflgfcy{_YEARS}_xii_n\.\w+", "par", "semiannual", kind="real"
    ),
    # RIFLGFCY10_N.B, RIFLGFCM06_N.B
    Publisher(
        "the Federal Reserve", rf"riflgfc(?:y{_YEARS}|m{_MONTHS})_n\.\w+", "par", "semiannual"
    ),
    # SVENY10, SVENPY10, TIPSY10
    Publisher("the Federal Reserve", rf"sveny{_YEARS}", "zero", "continuous"),
    Publisher("the Federal Reserve", rf"svenpy{_YEARS}", "par", "semiannual"),
    Publisher("the Federal Reserve", rf"tipsy{_YEARS}", "zero", "continuous", kind="real"),
    # SVENF10, SVEN1F09, TIPS5F5, THREEFF10
    Publisher("the Federal Reserve", r"(?:sven|tips)[15]?f\d+|threeff\w+", kind="forward"),
    # DGS10, DGS3MO, GS10, WGS10YR
    Publisher("FRED", rf"[dw]?gs(?:{_MONTHS}mo?|{_YEARS}(?:yr)?)", "par", "semiannual"),
    # DFII10
    Publisher("FRED", rf"[dw]?fii{_YEARS}", "par", "semiannual", kind="real"),
    # T10Y2Y, T10YIE, T5YIFR, THREEFYTP10
    Publisher("FRED", r"t\d+y(?:\d+[ym]|ie|ifr|ff)m?|threefytp\d+", kind="spread"),
    # FCMYGBAG10D, FCMYGBAGID
    Publisher("the RBA", rf"fcmygbag{_YEARS}d?", "par", "semiannual"),
    Publisher("the RBA", r"fcmygbagid?", "par", "semiannual", kind="real"),
    # FZCY175D, FZCF175D, FZCD175D
    Publisher("the RBA", rf"fzcy{_HUNDREDTHS}d", "zero", "continuous"),
    Publisher("the RBA", r"fzcf\d+d", kind="forward"),
    Publisher("the RBA", r"fzcd\w?\d+d", kind="price"),
    # 10J0. The SNB's other tenors have plain labels, such as 5J.
    Publisher("the SNB", r"(?P<years>10)j0", "zero", "annual"),
    # BC_10YEAR, BC_6MONTH, BC_1_5MONTH (a month and a half), TC_10YEAR
    Publisher("the US Treasury", rf"bc_(?:{_YEARS}year|{_MONTHS}month)", "par", "semiannual"),
    Publisher("the US Treasury", r"bc_(?P<months>1_5)month", "par", "semiannual"),
    Publisher("the US Treasury", rf"tc_{_YEARS}year", "par", "semiannual", kind="real"),
)

# The US Treasury's real curve has exactly these headings, and no word says that it is real. A
# nominal table could have them too, so the kind is left open, and reading it as nominal may warn.
TREASURY_REAL = Publisher(
    "the US Treasury",
    r"^date\|5 yr\|7 yr\|10 yr(\|20 yr)?(\|30 yr)?$",
    "par",
    "semiannual",
    kind=None,
    date_order="month-first",
)
# These signatures are searched for in all of a table's folded headings, joined by "|".
PUBLISHERS_BY_HEADINGS = (
    Publisher("the Bank of England", r"uk nominal spot curve", "zero", "continuous"),
    Publisher(
        "the Bank of England", r"uk implied real spot curve", "zero", "continuous", kind="real"
    ),
    # A long table with the columns Date, D0 and Value, and with tenors such as 5J.
    Publisher("the SNB", r"\bdate\|d0\|(d1\|)?value\|.*\b\d+j\b", "zero", "annual"),
    # The headings 7 Yr and 10 Yr, and one of 1 Mo, 3 Mo and 6 Mo, in any order.
    Publisher(
        "the US Treasury",
        r"(?=.*\| ?[136] mo\b)(?=.*\| ?7 yr\b)(?=.*\| ?10 yr\b)",
        "par",
        "semiannual",
        date_order="month-first",
    ),
    TREASURY_REAL,
    # The title of its English file, "Interest Rate" with "(Unit : %)", or of its Japanese one.
    Publisher(
        "Japan's Ministry of Finance",
        r"^interest rate\|.*\(unit : %\)|国債金利情報",
        "par",
        "semiannual",
    ),
)


class SeriesCode(NamedTuple):
    """A known code that has been found in a label."""

    publisher: Publisher
    tenor: float | None  # in years, or None if the code states none
    rest_of_label: str


def find_publisher_by_headings(headings: str) -> Publisher | None:
    """Return the publisher of a table, given its folded headings joined by "|", or None."""
    for publisher in PUBLISHERS_BY_HEADINGS:
        if re.search(publisher.signature, headings):
            return publisher
    return None


def find_series_code(label: str) -> SeriesCode | None:
    """Return the known series code in a folded label, or None if it has none.

    >>> code = find_series_code("spot rate (sr_1y6m)")
    >>> code.publisher.name, code.tenor, code.rest_of_label
    ('the ECB', 1.5, 'spot rate ()')
    """
    for publisher in PUBLISHERS_BY_CODE:
        # The code must not be part of a longer one, though a full stop may end the label.
        whole_code = rf"(?<![\w.])(?:{publisher.signature})(?![\w.]*\w)"
        match = re.search(whole_code, label)
        if not match:
            continue
        years = sum(
            float(count.replace("_", ".")) * _YEARS_PER_UNIT[unit]
            for unit, count in match.groupdict().items()
            if count
        )
        rest_of_label = label[: match.start()] + label[match.end() :]
        return SeriesCode(publisher, years if years > 0 else None, rest_of_label)
    return None

"""A known curve in publishers' layouts, with made-up numbers. It is read exactly, or refused."""

import datetime as dt
import random

import numpy as np
import pytest
from scipy.integrate import quad
from test_readers import workbook, written

import debtplan as dp
from debtplan.inputs.market.curves import to_zero_rates

DAYS = ["2031-03-13", "2031-03-14", "2031-03-17", "2031-03-18"]
CURVE = {2: 3.1, 5: 3.6, 10: 4.2}
GERMAN = "BBSIS.D.I.%s.ZI.EUR.S1311.B.A604.R{0:02}XX.R.A.A._Z._Z.A"
ECB = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM."
CODES = {
    "FCMYGBAG{0}D": "par", "FZCY{0}00D": "zero", "BD.CDN.{0}YR.DQ.YLD": "par", "DGS{0}": "par",
    GERMAN % "ZST": "zero", GERMAN % "ZAR": "par", ECB + "SR_{0}Y": "zero", ECB + "PY_{0}Y": "par",
    "SVENY{0:02}": "zero", "SVENPY{0:02}": "par", "RIFLGFCY{0:02}_N.B": "par", "BC_{0}YEAR": "par",
    "{0}Y": "zero", "{0} years": "zero", "gilt_{0}y": "zero", "{0} Jahre": "zero",
}  # fmt: skip
UNKNOWN = ["QRST{0}D", "V39{0}5M", "AB.CD.{0}M.EF.GH", "X7K{0}YZ"]
CLUTTER = [
    "DFII7", "SVENF07", "BETA1", "T10Y2Y", "FZCF700D", ECB + "IF_7Y", "CDN.AVG.5YTO7Y.AVG",
    "7Y real", "7-year forward", "3 to 7 years", "7Y swap", "FCMYGBNT7D", "7Y change", "DFF",
    "7y7y", "7Y CDS", "Euribor 3M",
]  # fmt: skip


def csv(rows, separator=","):
    return "".join(separator.join(f'"{cell}"' for cell in row) + "\n" for row in rows)


def assert_is_the_curve(yields, quote):
    assert yields.tenor.values.tolist() == list(CURVE) and yields.quote == quote
    np.testing.assert_allclose(100 * yields, np.add.outer(np.arange(4) / 100, [*CURVE.values()]))


def wide(*heads, extra=()):
    """`heads` are rows of headings: a first cell, a pattern for tenors, and those of `extra`."""
    top = [[first, *map(pattern.format, CURVE), *others] for first, pattern, *others in heads]
    return top + [
        [day, *(round(value + i / 100, 2) for value in CURVE.values()), *extra]
        for i, day in enumerate(DAYS)
    ]


def render_random_layout(rng, code):
    names = [code.format(tenor) for tenor in CURVE] + rng.sample(CLUTTER, rng.randint(0, 3))
    values = [*CURVE.values(), 1.2, 1.3, 1.4]
    order = rng.sample(range(len(names)), len(names))
    cells = [[round(values[j] + i / 100, 2) for j in order] for i in range(4)]
    names = [names[j] for j in order]
    shape = rng.choice(["wide", "long", "side"])
    rows = [["date", *names], *([day, *row] for day, row in zip(DAYS, cells, strict=True))]
    if shape == "long":
        records = [
            [n, "P1D", row[0], 2, v]
            for row in rows[1:]
            for n, v in zip(names, row[1:], strict=True)
        ]
        rows = [
            ["KEY", "TIME_FORMAT", "TIME_PERIOD", "DECIMALS", "OBS_VALUE"],
            *rng.sample(records, len(records)),
        ]
    elif shape == "side":
        rows = [list(column) for column in zip(*rows, strict=True)]
    else:
        about = [
            ("Frequency", "1 day"),
            ("Decimals", 2),
            ("Time format code", "P1D"),
            ("Units", "%"),
        ]
        for first, each in rng.sample(about, rng.randint(0, 3)):
            rows.insert(rng.randint(0, 1), [first, *[each] * len(names)])
    titles = [["Government yields over the last 3 months"], ["Table 2"]][: rng.randint(0, 2)]
    rows = titles + rows + [["Source: invented"]] * (shape != "side" and rng.random() < 0.5)
    return workbook(data=rows) if rng.random() < 0.2 else csv(rows, rng.choice(",;\t"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_curve_in_any_layout_is_read_exactly_or_refused_with_its_cause(tmp_path, seed):
    rng = random.Random(seed)
    for code in [*CODES, *UNKNOWN] * 2:
        file = written(tmp_path, render_random_layout(rng, code))
        if code in CODES:
            assert_is_the_curve(dp.read_yields(file), CODES[code])
        else:
            with pytest.raises(dp.InputError, match=r"yields\.csv: holds .*tenor"):
                dp.read_yields(file)


VALET = [
    ["SERIES"],
    ["id", "label", "description"],
    ["BD.CDN.10YR.DQ.YLD", "10 year", "Benchmark bond yield, 10 year"],
    ["BD.CDN.RRB.DQ.YLD", "Real return", "Real return bond"],
    ["OBSERVATIONS"],
]
FITTED = [
    ["Series", "Compounding Convention", "Mnemonic(s)"],
    ["Par yield", "Coupon-Equivalent", "SVENPYXX"],
    ["Instantaneous forward rate", "Continuously Compounded", "SVENFXX"],
    ["Parameters", "N/A", "BETA0 to TAU2"],
]
RBA = [
    ("Title", "Government {0} year bond", "Indexed bond", "State corporation 7 year bond"),
    ("Description", "Yields, interpolated, {0} years maturity", "10 years maturity", "7 years"),
    ("Publication date", "19-Mar-2031", "19-Mar-2031", "19-Mar-2031"),
    ("Series ID", "FCMYGBAG{0}D", "FCMYGBAGID", "FCMYGBNT7D"),
]
LONG = [
    (row[0], tenor, value) for row in wide() for tenor, value in zip(CURVE, row[1:], strict=True)
]
PUBLISHED = {
    "RBA F2": (csv([["F2 YIELDS"], *wide(*RBA, extra=[1.5, 4.4])]), "par"),
    "RBA F17": (
        workbook(
            factors=wide(("Title", "Discount factor – {0} yrs"), ("Series ID", "FZCD{0}00D")),
            yields=wide(("Title", "Zero-coupon yield – {0} yrs"), ("Series ID", "FZCY{0}00D")),
            forwards=wide(("Series ID", "FZCF{0}25D")),
        ),
        "zero",
    ),
    "Valet": (
        csv(VALET + wide(("date", "BD.CDN.{0}YR.DQ.YLD", "BD.CDN.RRB.DQ.YLD"), extra=[1])),
        "par",
    ),
    "Federal Reserve": (
        csv(FITTED + wide(("Date", "SVENY{0:02}", "SVENPY07", "BETA0"), extra=[4, 5])),
        "zero",
    ),
    "SNB": (
        csv(
            [
                ["CubeId", "rendoblid"],
                ["PublishingDate", "2031-03-19 14:30"],
                ["Date", "D0", "Value"],
            ]
            + [[day, "10J0" if tenor == 10 else f"{tenor}J", value] for day, tenor, value in LONG]
            + [[day, other, 2.5] for day in DAYS for other in ("10J1", "AAA")],
            ";",
        ),
        "zero",
    ),
    "SDMX": (
        csv(
            [
                [
                    "KEY",
                    "TIME_PERIOD",
                    "OBS_VALUE",
                    "FM_COUPON_RATE",
                    "FM_MATURITY",
                    "TITLE",
                    "UNIT_MULT",
                ]
            ]
            + [[ECB + "BETA0", day, 9.5, "", "", "Parameters, Beta 0", 0] for day in DAYS * 20]
            + [
                [f"{ECB}PY_{t}Y", day, v, "", "", f"Par rate, {t}-year, nominal", 0]
                for day, t, v in LONG
            ]
        ),
        "par",
    ),
    "Treasury feed": (
        '<feed xmlns="urn:a" xmlns:d="urn:d"><title>Rates</title><link rel="self"/>'
        + "".join(
            f"<entry><updated>2031-03-19T01:00:00Z</updated><link/><link/><c><d:Id>{n}</d:Id>"
            f"<d:NEW_DATE>{day}T00:00:00</d:NEW_DATE><d:BC_2YEAR>{a}</d:BC_2YEAR>"
            f"<d:BC_5YEAR>{b}</d:BC_5YEAR><d:BC_10YEAR>{c}</d:BC_10YEAR>"
            "<d:BC_30YEARDISPLAY>0.00</d:BC_30YEARDISPLAY></c></entry>"
            for n, (day, a, b, c) in enumerate(wide())
        )
        + "</feed>",
        "par",
    ),
    "Valet, by its key": (
        csv(
            [
                ["SERIES"],
                ["id", "label"],
                *([f"V39{t}", f"{t} year"] for t in CURVE),
                ["OBSERVATIONS"],
                *wide(("date", "V39{0}")),
            ]
        ),
        "zero",
    ),
    "units apart": (
        csv([["date", "term", "unit", "yield"], *([d, 12 * t, "months", v] for d, t, v in LONG)]),
        "zero",
    ),
    "footnotes": (csv([*wide(("date", "{0}Y²")), ["FUENTE", "a", "b", "c"]]), "zero"),
    "groups": (
        csv(
            [
                ["", "Nominal", "", "", "Real", ""],
                *wide(("date", "{0}Y", "7Y", "20Y"), extra=[1, 2]),
            ]
        ),
        "zero",
    ),
    "stray row": (
        workbook(spot=[["years:", *CURVE], [None, 3.05, 3.55, 4.15], *wide()]),
        "zero",
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_publishers_layout(tmp_path, name):
    content, quote = PUBLISHED[name]
    assert_is_the_curve(dp.read_yields(written(tmp_path, content)), quote)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (wide(("Title", "{0} month bill"), ("id", "FCMYGBAG{0}D")), "says 2Y, but .* says 2M"),
        (wide(("Title", "{0}-year par yield"), ("id", "SVENY{0:02}")), "zero rates, but .* par"),
        (wide(("Title", "{0}-year real yield"), ("id", "DGS{0}")), "nominal yields, but .* real"),
        ([["date", "2Y", "date", "9Y"], [DAYS[0], 4, DAYS[1], 4]], "column 3 holds other dates"),
        ([["date", "UK 2Y", "DE 9Y"], [DAYS[0], 4, 3]], r"\(de, uk\), so it may hold two curves"),
        (wide(("date", "TC_{0}YEAR")), "holds real yields"),
        ([["Nominal forward curve"], *wide(("date", "nominal {0}Y"))], "holds forward rates"),
        (wide(("date", "BETA{0}")), "'BETA2' is neither a tenor"),
        ([["tenor", "yield"], ["1Y", 4], ["2Y", 4], ["3Y", 4]], "one day's curve"),
        ([["date", "coupon", "maturity", "yield"], [DAYS[0], 3, "2035-09-07", 4]], "not a curve"),
        ([["date", "term (days)", "rate"], [DAYS[0], 30, 4]], "neither years nor months"),
    ],
)
def test_what_is_not_a_nominal_curve_is_refused(tmp_path, rows, said):
    with pytest.raises(dp.InputError, match=said):
        dp.read_yields(written(tmp_path, csv(rows)))


def test_the_treasurys_real_curve_is_known_by_its_headings(tmp_path):
    real = "Date,5 YR,7 YR,10 YR,20 YR,30 YR\n03/04/2031,1.1,1.2,1.4,1.6,1.8\n"
    with pytest.warns(dp.DebtplanWarning, match="looks like a real curve"):
        assert dp.read_yields(written(tmp_path, real)).date[0].dt.month == 3


def test_months_with_no_separator_and_a_code_in_the_files_name(tmp_path):
    yields = dp.read_yields(written(tmp_path, "date,value\n203111,4\n203112,4.1\n", "GS10.csv"))
    assert yields.sel(date=np.datetime64(dt.date(2031, 12, 1)), tenor=10) == pytest.approx(0.041)
    assert yields.quote == "par" and "dated on its first day" in yields.notes


@pytest.mark.parametrize("after", ["-0.45,0.2", "0.5,1.1"])
def test_a_market_move_near_zero_is_no_outlier(tmp_path, after):
    history = f"date,5Y,10Y\n2031-06,0.03,0.63\n2031-07,{after}\n"
    assert dp.read_yields(written(tmp_path, history)).sizes["date"] == 2


def test_par_yields_with_a_continuous_coupon(tmp_path):
    rows = wide(("date", "PY_{0}Y"))
    zeros = to_zero_rates(dp.read_yields(written(tmp_path, csv(rows))))[0]

    def discount(years):
        return np.exp(-np.interp(years, [0, *CURVE], [0, *(zeros * zeros.tenor).values]))

    for tenor, percent in CURVE.items():
        par = (1 - discount(tenor)) / quad(discount, 0, tenor)[0]
        assert 100 * par == pytest.approx(percent, abs=1e-4)

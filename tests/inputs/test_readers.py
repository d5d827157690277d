"""Published files, and the same table as people save and type it."""

import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import debtplan as dp
from debtplan import limits
from debtplan.inputs.market.series import identify_series
from debtplan.inputs.tables.dates import parse_date
from debtplan.inputs.tables.numbers import parse_number

PLAIN = "date,6M,10Y\n2030-01-11,-0.25,4.125\n2030-01-14,,4.5\n"
EXPECTED = [[-0.0025, 0.04125], [np.nan, 0.045]]


def written(tmp_path, content, name="yields.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, data in files.items():
            bundle.writestr(name.replace("_", "."), data)
    return content.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "day", "tenor", "percent", "quote"),
    [
        ("other/daily-treasury*", "2023-10-10", 30, 4.85, "par"),
        ("other/yield-curve-rates*", "1990-01-02", 10, 7.94, "par"),
        ("other/FRB_H15.csv", "1981-09-30", 10, 15.84, "par"),
        ("other/fredgraph*", "2022-04-01", 10, 2.7475, "par"),
        ("other/jgbcme_all.csv", "2016-07-27", 10, -0.297, "par"),
        ("other/ECB*", "2020-03-09", 10, -0.815215, "zero"),
        ("other/ECB*124034.csv", "2020-03-09", 10, -0.815215, "zero"),
        ("uk/GLC*", "2025-01-02", 1, 4.309412, "zero"),
        ("uk/boe_spot*", "2000-01-04", 10, 5.523, "zero"),
    ],
)
def test_every_published_file_reads_and_calibrates(shared, pattern, day, tenor, percent, quote):
    yields = dp.read_yields(sorted((shared / "raw").glob(pattern)))
    assert 100 * yields.sel(date=day, tenor=tenor) == pytest.approx(percent)
    assert yields.quote == quote
    for rates in ("hull-white", "vasicek"):
        fitted = dp.calibrate(yields, day if percent < 0 else None, rates)
        assert 1e-4 < fitted.parameters["sigma"] <= 0.5 and np.isfinite(fitted.log_likelihood)


ROWS = [["Date", 0.5, 10], [dt.date(2030, 1, 11), -0.25, 4.125], [dt.date(2030, 1, 14), None, 4.5]]
VARIANTS = {
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "German": "Datum;6 Monate;10 Jahre\n11.01.2030;-0,25;4,125\n14.01.2030;.;4,5\n",
    "Japanese": "基準日,6ヶ月,10年\nR12.1.11,-0.25,4.125\nR12.1.14,-,4.5\n".encode("cp932"),
    "Russian": "Дата;6 месяцев;10 лет\n11.01.2030;-0,25;4,125\n14.01.2030;;4,5\n".encode("cp1251"),
    "reversed": "10 Yr,6 Mo,DATE\n4.5,ND,1/14/30\n4.125,-0.25,1/11/30\n",
    "titles": "Yields, daily\nExported,2030-02-01\n\ndate,6M,10Y\n,%,%\n"
    '11 Jan 2030,−0.25%,4 1/8\n\n"Jan 14, 2030",n/a,4½\nAverage,1,2\nSource: us, 2030\n',
    "long": "tenor,date,yield\n10Y,2030-01-14,4.5\n6M,2030-01-11,-0.25\n10Y,2030-01-11,4.125\n",
    "long, bare": "date,term,rate\n20300114,10,4.5\n20300111,0.5,-0.25\n20300111,10,4.125\n",
    "on its side": "tenor,2030-01-11,2030-01-14\n6M,-0.25,\n10Y,4.125,4.5\n",
    "other columns": "date,DFF,6M,10Y,10Y real\n2030-01-11,1,-0.25,4.125,2\n2030-01-14,1,,4.5,2\n",
    "repeated row": PLAIN + "2030-01-14,,4.5\n",
    "workbook": workbook(spot=ROWS, forward=[ROWS[0], [ROWS[1][0], 1, 1]]),
    "zip": zipped(
        a_csv="date,6M\n2030-01-11,-0.25\n", b_xlsx=workbook(s=[row[::2] for row in ROWS])
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_one_table_however_it_is_saved(tmp_path, variant):
    yields = dp.read_yields(written(tmp_path, VARIANTS[variant]))
    np.testing.assert_allclose(yields, EXPECTED)
    assert yields.tenor.values.tolist() == [0.5, 10]
    assert yields.date.dt.strftime("%F").values.tolist() == ["2030-01-11", "2030-01-14"]


@pytest.mark.parametrize(
    ("content", "setting", "value"),
    [
        ("date,10Y\n01/02/2030,4.5\n", "date_order", "day-first"),
        ("date,10Y\n2030-02-01,0.045\n", "units", "fraction"),
        ("date,10Y\n2030-02-01,450\n", "units", "bp"),
        ("date;10Y\n2030-02-01;4,500\n", "decimal", ","),
        ("date,3,120\n2030-02-01,4,4.5\n", "tenor_unit", "months"),
        ("Par yields\ndate,10Y\n2030-02-01,4.5\n", "quote", "zero"),
    ],
)
def test_what_is_ambiguous_stops_and_names_its_setting(tmp_path, content, setting, value):
    file = written(tmp_path, content)
    with pytest.raises(dp.InputError, match=f"(?s)yields.csv.*--read {setting}="):
        dp.read_yields(file)
    assert dp.read_yields(file, **{setting: value}).sel(
        date="2030-02-01", tenor=10
    ) == pytest.approx(0.045)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (PLAIN + "2030-01-14,,4.6\n", "line 3 and .* line 4: .* given twice"),
        (PLAIN + "2030-01-15,,45\n", "line 4: .* factor of ten"),
        (PLAIN + "2030-01-15,,0.45\n", "line 4: .* factor of ten"),
        ("date,5Y,10Y\n2030-01-11,4,41\n", "factor of ten"),
        (PLAIN + "2030-02-30,,4.5\n", "line 4: '2030-02-30' is not a date"),
        (PLAIN + ",1,4.5\n", "line 4: has yields but no date"),
        (PLAIN + "2030-01-15,,4.5x\n", "line 4, column '10Y': '4.5x' is not a number"),
        (PLAIN + "2030-01-15,,4,5\n", "line 4: has more cells"),
        (PLAIN + '2030-01-15,"4,4.5\n2030-01-16,4,4.5\n', "never closed"),
        ("", "is empty"),
        ("<!DOCTYPE html><html></html>", "web page"),
        (b"PK\x03\x04 cut off", "cannot be unpacked"),
        (bytes(range(256)) * 9, "yields.csv"),
        ("Forward curve\n" + PLAIN, "forward"),
    ],
)
def test_mistakes_are_caught_with_their_place(tmp_path, content, said):
    with pytest.raises(dp.InputError, match=said):
        dp.read_yields(written(tmp_path, content))


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_BYTES", PLAIN),
        ("MAX_ROWS", PLAIN),
        ("MAX_CELLS", PLAIN),
        ("MAX_UNPACKED_BYTES", zipped(a_csv=PLAIN)),
    ],
)
def test_limits_refuse_early(tmp_path, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(dp.InputError, match="the limit is 2"):
        dp.read_yields(written(tmp_path, content))


@pytest.mark.parametrize(
    ("heading", "years"),
    {
        "10Y": 10, "10 Yr": 10, "6 Mo": 0.5, "1.5 Month": 0.125, "DGS10": 10, "DGS3MO": 0.25,
        "SR_1Y6M": 1.5, "１０年": 10, "10년": 10, "5 ans": 5, "ZC025YR": 0.25, "13 weeks": 0.25,
        "Spot rate, 30-year maturity (SR_30Y)": 30, "DFF": None, "T10Y2Y": None, "2Y vs 10Y": None,
        "10-year, inflation-indexed": None, "UST10Y": 10, "gilt_6m": 0.5, "y10": 10,
        "1-3 years": None, "over 10 years": None, "QWERTY10D": None, "ABC10Y": None,
        "A.B.C.10Y.D": None, "P1D": None,
        "1/2Y": 0.5, "1½Y": 1.5, "2 1/2 years": 2.5, "5y5y": None, "BC_1_5MONTH": 0.125,
        "ZZ_10M": None, "FCMYGBAG10D": 10, "FZCY175D": 1.75, "BC_30YEARDISPLAY": None,
    }.items(),
)  # fmt: skip
def test_tenors_however_they_are_spelt(heading, years):
    series = identify_series(heading, [heading])
    assert (series.tenor if series.kind in (None, "nominal") else None) == years


@given(st.integers(-(10**9), 10**9), st.sampled_from([",.", ".,", " ,", "\xa0,", "'."]))
def test_numbers_in_any_locale(hundredths, marks):
    text = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]) == hundredths / 100


@given(
    st.dates(dt.date(1950, 1, 1), dt.date(2049, 12, 31)),
    st.sampled_from(
        [
            "%F",
            "%d/%m/%Y",
            "%d.%m.%y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%Y%m%d",
            "%FT09:00:00Z",
            "%a %d %b %Y",
        ]
    ),
)
def test_dates_in_any_spelling(day, pattern):
    assert parse_date(day.strftime(pattern)) == day


def test_a_stale_curve_is_refused(tmp_path):
    history = pd.DataFrame(
        {"date": pd.bdate_range("2030", periods=30), "10Y": np.linspace(4, 5, 30)}
    )
    with pytest.raises(dp.InputError, match="stale"):
        dp.calibrate(dp.read_yields(written(tmp_path, history.to_csv(index=False))), "2030-03-15")


def test_a_lasting_break_is_noted_unless_the_whole_curve_changes_units(tmp_path):
    def history(short, long):
        columns = {"2Y": [0.5] * 9 + [short] * 9, "30Y": [2.0] * 9 + [long] * 9}
        table = pd.DataFrame({"date": pd.bdate_range("2030", periods=18)} | columns)
        return written(tmp_path, table.to_csv(index=False))

    assert "stays there" in dp.read_yields(history(5.0, 6.0)).notes
    with pytest.raises(dp.InputError, match="factor of ten"):
        dp.read_yields(history(5.0, 20.0))

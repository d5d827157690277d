"""A case's tables, as people head and fill them. All the data is simulated."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from helpers import append, edit

import debtplan as dp
from debtplan.inputs.tables.headings import parse_unit_scale

TERMS = ["coupon", "maturity", "first_issue", "outstanding"]


def rewrite(file, change):
    change(pd.read_csv(file)).to_csv(file, index=False)


def as_workbook(folder, *tables, change=lambda book: None):
    book = openpyxl.Workbook()
    for name in tables:
        table, sheet = pd.read_csv(folder / f"{name}.csv"), book.create_sheet(name)
        for row in [table.columns, *table.values]:
            sheet.append(list(row))
        edit(folder / "case.toml", f'{name} = "{name}.csv"', f'{name} = "all.xlsx"')
    change(book)
    book.save(folder / "all.xlsx")


@pytest.mark.parametrize(
    ("heading", "units"),
    {
        "Amount in issue (GBP m)": 1, "Nominal outstanding (£bn)": 1e3, "outstanding_usd_bn": 1e3,
        "Total outstanding [$ '000s]": 1e-3, "Amount (100 million yen)": 100, "outstanding": 1,
    }.items(),
)  # fmt: skip
def test_common_headings_are_known_and_their_units_honoured(folder, example, heading, units):
    names = {"outstanding": heading, "coupon": "Coupon (bp)", "maturity": "Redemption Date"}
    rewrite(
        folder / "bonds.csv",
        lambda t: t.assign(outstanding=t.outstanding / units, coupon=100 * t.coupon).rename(
            columns=names
        ),
    )
    pd.testing.assert_frame_equal(dp.load_case(folder).bonds[TERMS], example.bonds[TERMS])


def test_a_year_in_a_heading_is_no_unit():
    assert parse_unit_scale("amount", ["Outstanding at 31 March 2000"]) == 1
    assert parse_unit_scale("amount", ["Stock (bn)", "£m"]) is None


def test_a_recognised_column_is_still_the_users_own(folder):
    rewrite(folder / "bonds.csv", lambda t: t.rename(columns={"outstanding": "in_issue"}))
    scenarios = dp.build_scenarios(dp.load_case(folder), steps=1)
    assert (scenarios.in_issue == scenarios.outstanding).all() and scenarios.outstanding.any()


def test_a_heading_near_a_missing_column_stops_the_read_unless_trusted(folder):
    rewrite(folder / "bonds.csv", lambda t: t.rename(columns={"outstanding": "Volume on issue"}))
    with pytest.raises(dp.InputError, match=r"line 1: .*'Volume on issue'.*'outstanding'.*trust"):
        dp.load_case(folder)
    assert dp.load_case(folder, trust=True).bonds.volume_on_issue.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "change", "said"),
    [
        ("actual", lambda t: t.rename(columns={"price": "Price (dirty)"}), "'dirty_price' is not"),
        (
            "actual",
            lambda t: t.rename(columns={"nominal": "Nominal (cash)"}),
            "no column 'nominal'",
        ),
        ("actual", lambda t: t.assign(nominal=t.nominal / 1000), "line 2: .* in billions"),
        ("actual", lambda t: t.assign(nominal=t.nominal * 1e6), "line 2: .* in units"),
        ("actual", lambda t: t.assign(date=t.date.str[:7]), "'2030-04' has no day"),
        ("bonds", lambda t: t.assign(outstanding=t.outstanding * 1000), "largest stock"),
        ("bonds", lambda t: t.assign(stock_cap=25), "stock_cap is 25"),
        ("bonds", lambda t: t.replace("2035-12-07", "Dec 2035"), "line 6, .*has no day"),
        ("bonds", lambda t: t.replace("2030-05-16", "May 2030"), "first_issue of SIM2038"),
        ("bonds", lambda t: t.assign(stock_cap="#REF!"), "holds the error #REF!"),
        ("auctions", lambda t: t.assign(auction_max=3.5), "auction_max is 3.5"),
        (
            "auctions",
            lambda t: t.replace("2030-05-15", "some time in mid May"),
            "line 4, column 'date'",
        ),
        ("economy", lambda t: t.assign(gdp=t.gdp / 1e3, net_debt=t.net_debt / 1e3), "gdp is 1,400"),
    ],
)
def test_what_would_be_misread_is_refused(folder, file, change, said):
    rewrite(folder / f"{file}.csv", change)
    with pytest.raises(dp.InputError, match=f"{file}.csv.*{said}"):
        dp.load_case(folder)


def test_notes_and_an_old_bonds_month_of_issue_are_no_obstacle(folder, example):
    rewrite(folder / "bonds.csv", lambda t: t.replace("2024-06-07", "Jun 2024"))
    append(folder / "auctions.csv", "Dates are firm as of 1 March 2030, but sizes may change\n")
    append(folder / "actual.csv", "Total,,43500,\nSource: simulated,2031\n")
    case = dp.load_case(folder)
    assert (len(case.auctions), len(case.actual)) == (len(example.auctions), len(example.actual))


@pytest.mark.slow
def test_one_workbook_holds_every_table(folder, example):
    def clutter(book):
        for (cell,) in book["bonds"]["C2:C20"]:
            cell.value, cell.number_format = cell.value / 100, "0.00%"
        book["bonds"]["G1"], book["bonds"]["G2"] = "share", 0.25
        book["bonds"]["G2"].number_format = "0%"
        book.copy_worksheet(book["yields"]).sheet_state = "hidden"
        book["yields Copy"]["B2"] = 9.0
        book["auctions"].title = "diary"
        book.copy_worksheet(book["diary"]).delete_rows(2)

    as_workbook(folder, "yields", "bonds", "auctions", "actual", "economy", change=clutter)
    with pytest.raises(dp.InputError, match=r"several sheets.*all.xlsx#diary"):
        dp.load_case(folder)
    edit(folder / "case.toml", 'auctions = "all.xlsx"', 'auctions = "all.xlsx#diary"')
    for case in dp.load_case(folder), dp.load_case(folder, sheet="yields"):
        pd.testing.assert_frame_equal(case.bonds[TERMS], example.bonds[TERMS])
        assert case.yields.equals(example.yields) and case.auctions.equals(example.auctions)
        assert case.bonds.share.iloc[0] == 0.25 and len(case.actual) == 19


@pytest.mark.parametrize(
    ("cell", "value", "shown_as", "said"),
    [
        ("C9", "#N/A", "General", "row 9, column 'coupon': holds the error #N/A"),
        ("D3", dt.date(2032, 6, 1), "mmm-yy", "row 3, column 'maturity': '2032-06' has no day"),
    ],
)
def test_a_cell_is_what_it_shows(folder, cell, value, shown_as, said):
    def spoil(book):
        book["bonds"][cell].value, book["bonds"][cell].number_format = value, shown_as

    as_workbook(folder, "bonds", change=spoil)
    with pytest.raises(dp.InputError, match=said):
        dp.load_case(folder)


def as_xls(file, error):
    book = xlwt.Workbook()
    sheet = book.add_sheet("s")
    for column, text in enumerate(["date", "10Y"]):
        sheet.write(0, column, text)
    sheet.write(1, 0, "2030-01-11")
    if error:
        sheet.row(1).set_cell_error(1, "#REF!")
    else:
        sheet.write(1, 1, 0.002, xlwt.easyxf(num_format_str="0.00%"))
    book.save(file)


def as_ods(file, error):
    def cell(text, kind='office:value-type="string"'):
        return f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>"

    share = cell("0.2%", 'office:value-type="percentage" office:value="0.002"')
    rows = cell("date") + cell("10Y"), cell("2030-01-11") + (cell("#REF!") if error else share)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(file, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            '<table:table table:name="s">'
            + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
            + "</table:table></office:spreadsheet></office:body></office:document-content>",
        )


@pytest.mark.parametrize("write", [as_xls, as_ods])
def test_older_and_open_workbooks_show_percentages_and_errors_too(tmp_path, write):
    write(tmp_path / "book", error=False)
    assert dp.read_yields(tmp_path / "book").item() == pytest.approx(0.002)
    assert dp.read_yields(tmp_path / "book", units="fraction").item() == pytest.approx(0.002)
    write(tmp_path / "book", error=True)
    with pytest.raises(dp.InputError):
        dp.read_yields(tmp_path / "book")


@pytest.mark.parametrize(
    "mark",
    [
        lambda t: t.assign(name=t["name"].mask(t.bond == "SIM2048", "⅛% Index-linked 2048")),
        lambda t: t.assign(Type=np.where(t.bond == "SIM2048", "FRN", "Conventional")),
        lambda t: t.assign(linked=np.where(t.bond == "SIM2048", "yes", "no")),
    ],
)
def test_a_linked_or_floating_bond_is_left_out_with_a_note(folder, mark):
    rewrite(folder / "bonds.csv", mark)
    rewrite(folder / "actual.csv", lambda t: t[t.bond != "SIM2048"])
    case = dp.load_case(folder)
    assert len(case.bonds) == 18 and "floating, not fixed-coupon: SIM2048" in " ".join(case.notes)


def test_sales_dated_at_settlement_are_matched_to_their_auctions(folder, example):
    late = pd.to_datetime(example.actual.date.values) + pd.offsets.BDay()
    rewrite(folder / "actual.csv", lambda t: t.assign(date=late))
    case = dp.load_case(folder)
    assert (case.actual.date.values == example.actual.date.values).all()
    assert "settlement day" in " ".join(case.notes)
    rewrite(
        folder / "actual.csv", lambda t: t.assign(date=[*late[:-1], late[-1] + pd.offsets.Week()])
    )
    assert "19 sales on no auction's day" in " ".join(dp.load_case(folder).notes)


def test_a_revision_may_spell_a_bucket_in_any_case(folder):
    revision = 'amounts = {SHORT = 12000}\nadd = [{date = 2031-01-15, bucket = "Short"}]'
    append(folder / "case.toml", f"[[revisions]]\ndate = 2030-11-15\n{revision}\n")
    revised = dp.load_case(folder).as_of(np.datetime64("2030-12-01"))
    assert (
        revised.buckets["short"].amount == 12_000
        and (revised.auctions.bucket == "short").sum() == 5
    )
    edit(folder / "case.toml", "12000}", "12}")
    with pytest.raises(dp.InputError, match="in billions"):
        dp.load_case(folder)


def test_a_bucket_called_total_plans_but_is_refused_by_a_backtest(folder):
    edit(folder / "case.toml", "[buckets.short]", "[buckets.total]")
    rewrite(folder / "auctions.csv", lambda t: t.replace("short", "total")[["bucket", "date"]])
    case = dp.load_case(folder)
    assert (case.auctions.bucket == "total").sum() == 4
    with pytest.raises(dp.InputError, match="Rename that bucket"):
        dp.backtest(case)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_whatever_is_exported_reads_back(cli, folder, tmp_path, ending):
    for name in ("bonds", "actual"):
        rewrite(folder / f"{name}.csv", lambda t: t.assign(bond=t.bond.str.replace("SIM20", "=-")))
    edit(folder / "case.toml", "[buckets.short]", '[buckets."@short"]')
    rewrite(folder / "auctions.csv", lambda t: t.replace("short", "@short"))
    cli("plan", folder, "--steps", 1, "-o", tmp_path / "plan.nc")
    cli("export", tmp_path / "plan.nc", "-o", tmp_path / f"sales.{ending}")
    assert cli("check", folder, tmp_path / f"sales.{ending}", "--steps", 1, "--json")["passed"]


def test_a_short_curve_is_noted_and_a_far_too_short_one_refused(folder, scenarios):
    assert "ends at 30Y, up to 18 years short of" in scenarios.notes
    rewrite(folder / "yields.csv", lambda t: t.loc[:, :"10Y"])
    with pytest.raises(dp.InputError, match=r"yields.csv.*ends at 10Y, up to 38 years.*2078"):
        dp.build_scenarios(dp.load_case(folder), steps=1)
    assert "ends at 10Y" in dp.build_scenarios(dp.load_case(folder, trust=True), steps=1).notes


def test_a_subheading_and_a_footnote_mark_are_understood(folder, example):
    bonds = pd.read_csv(folder / "bonds.csv", dtype=str)
    bonds.loc[0, "outstanding"] += "¹"
    lines = bonds.to_csv(index=False).splitlines()
    linked = lines[1].replace(bonds.bond[0], "X").replace(bonds["name"][0], "X")
    (folder / "bonds.csv").write_text("\n".join([*lines, "Index-linked", linked]), encoding="utf-8")
    assert dp.load_case(folder).bonds.outstanding.equals(example.bonds.outstanding)


def test_an_auction_marked_as_cancelled_is_not_planned(folder):
    auctions = pd.read_csv(folder / "auctions.csv").assign(status="held")
    auctions.loc[3, "status"] = "Cancelled"
    auctions.to_csv(folder / "auctions.csv", index=False)
    with pytest.raises(dp.InputError, match=r"line 5: .* is marked 'Cancelled'"):
        dp.load_case(folder)

"""Loading cases, the bundled example, and importing from the DMO's files."""

import pandas as pd
import pytest
from helpers import append, edit, script

import debtplan as dp
from debtplan.inputs.case.loading import EXAMPLE, FULL_EXAMPLE


@pytest.mark.parametrize("folder", [EXAMPLE, FULL_EXAMPLE], ids=lambda folder: folder.name)
def test_an_example_is_what_its_generator_writes(folder):
    for name, text in script(f"tools/make_{folder.name}.py").example_files().items():
        assert (folder / name).read_text(encoding="utf-8") == text


def test_init_never_overwrites(cli, tmp_path):
    cli("init", tmp_path)
    edit(tmp_path / "case.toml", '"example"', '"mine"')
    assert "already holds" in cli("init", tmp_path, status=2)
    assert dp.load_case(tmp_path / "case.toml").name == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_as_a_european_spreadsheet_saves_it(folder, example, encoding):
    for name in ("bonds", "auctions", "actual", "economy", "yields"):
        table = pd.read_csv(folder / f"{name}.csv")
        for column in {"date", "maturity", "first_issue"} & set(table):
            table[column] = pd.to_datetime(table[column]).dt.strftime("%d.%m.%Y")
        if name == "auctions":
            table["bucket"] = table.bucket.str.upper()
        table.columns = [column.replace("_", " ").title() for column in table]
        text = "Schätzung\n\n" + table[table.columns[::-1]].to_csv(
            sep=";", decimal=",", index=False
        )
        (folder / f"{name}.csv").write_bytes((text + ";;\nSource: ours\n").encode(encoding))
    toml = (folder / "case.toml").read_text().replace("start = 2030-04-01", "Start = “1 Apr 2030”")
    (folder / "case.toml").write_bytes(toml.replace("\n", "\r\n").encode(encoding))
    european = dp.build_scenarios(dp.load_case(folder), steps=1)
    original = dp.build_scenarios(example, steps=1)
    assert not dp.diff(european, original)


@pytest.mark.parametrize("coupon", ["4¼%", "4 1/4", "4.25 %", "４.２５"])
def test_coupons_as_people_write_them(folder, coupon):
    append(folder / "bonds.csv", f'X,X,{coupon},2050-06-07,,"1,234.5"\n')
    assert dp.load_case(folder).bonds.loc["X", ["coupon", "outstanding"]].tolist() == [
        0.0425,
        1234.5,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "line", "said"),
    [
        ("bonds.csv", "X,X,0.0425,2050-06-07,,9000", "line 21: the coupon of X is 0.0425"),
        ("bonds.csv", "X,X,4,2050-06-07,,12.5", "line 21: outstanding is 12.5"),
        ("bonds.csv", "sim2040,X,4,2050-06-07,,9000", "line 21: sim2040 is listed twice"),
        ("bonds.csv", "X,X,,2050-06-07,,9000", "needs a coupon"),
        ("bonds.csv", "X,X,n/a,2050-06-07,,0", "missing coupon"),
        ("bonds.csv", "X,X,4,2050-06-07,2020-01-01,", "`outstanding` is blank"),
        ("bonds.csv", "X,X,4,,,0", "line 21, column 'maturity': is empty"),
        (
            "auctions.csv",
            "2030-05-01,lng",
            "line 21: 'lng' is not a bucket of case.toml. Did you mean 'long'",
        ),
        (
            "auctions.csv",
            "2031-04-01,long",
            "line 21: the auction of 2031-04-01 is outside the year",
        ),
        ("auctions.csv", "Smarch 3,long", "line 21, column 'date'"),
        ("actual.csv", "2030-05-01,NOPE,2000,99", "'NOPE' is not a bond"),
        ("actual.csv", "2030-05-01,SIM2040,2.5,99", "in billions"),
        ("actual.csv", "2030-05-01,SIM2040,2500,0.99", "clean price for 100"),
        ("economy.csv", "2031-04-30,550000,1465", "both in millions"),
        ("case.toml", "stepz = 3", "unknown key 'stepz'. Did you mean 'steps'"),
        ("case.toml", "gap = 5", "gap = 5 will not do"),
        ("case.toml", 'rules = "evil.py"', "never causes code to run"),
        ("case.toml", "steps = three", "The line reads: steps = three"),
        ("case.toml", "[buckets.x]\nmaturity = [1, 2]\namount = 10", "Is one in billions"),
        ("case.toml", "[buckets.x]\nmaturity = [1, 2]", "amount is missing"),
        ("case.toml", "[parameters]\nprice = 1", "already in use"),
        ("case.toml", "[parameters]\ntarget = 1", "would be hidden by m.target"),
        (
            "case.toml",
            '[[revisions]]\ndate = 2030-05-01\ncancel = [{date = 2030-05-02, bucket = "long"}]',
            "no long auction",
        ),
    ],
)
def test_mistakes_name_the_file_the_place_and_the_remedy(cli, folder, file, line, said):
    append(folder / file, line + "\n")
    output = cli("plan", folder, status=2)
    assert said in output and (file in output or "parameter" in output)


@pytest.mark.slow
def test_options_in_the_case_yield_to_the_command_line(cli, folder, tmp_path):
    append(folder / "case.toml", 'steps = 1\ndrop = ["max_uses"]\ncost = "yield"\n')
    cli("plan", folder, "--steps", 2, "--drop", "stock_cap", "-o", tmp_path / "p.nc")
    plan = dp.load(tmp_path / "p.nc")
    assert plan.sizes["scenario"] == 9 and plan.attrs["cost"] == "yield"
    assert not {"max_uses", "stock_cap"} & set(plan.rule.values)


def test_many_steps_are_sampled_and_too_many_paths_refused(example, cli):
    assert dp.build_scenarios(example, steps=30).sizes["scenario"] == 729
    assert "the limit is" in cli("plan", "example", "--steps", 30, "--paths", 100_000, status=2)


def past_year(shared, year, out):
    """Return the command line that imports a past UK year into the folder `out`."""
    raw = shared / "raw/uk"
    files = {
        "history": "dmo_issuance_history_2022-10-12.csv",
        "gilts": "gilts.csv",
        "yields": "boe_spot_daily_2000-2026.csv",
    }
    return [
        "import",
        "uk",
        "--year",
        year,
        "-o",
        out,
        *(f"--{flag}={raw / name}" for flag, name in files.items()),
    ]


@pytest.mark.slow
def test_importing_the_papers_year(shared, uk, cli, tmp_path):
    said = cli(*past_year(shared, "2007-08", tmp_path))
    assert "outturn" in said and "index-linked" in said and "collateral" in said
    case = dp.load_case(tmp_path)
    pd.testing.assert_frame_equal(case.auctions, uk.auctions)
    pd.testing.assert_frame_equal(case.bonds, uk.bonds, atol=0.051)
    actual_cost = dp.comparison(dp.backtest(case, steps=1, gap=0.02)).actual_cost["total"]
    assert actual_cost == pytest.approx(82_977.6, abs=0.05)


@pytest.mark.slow
def test_importing_leaves_out_syndications_and_unfinished_years(shared, cli, tmp_path):
    assert "3 syndication" in cli(*past_year(shared, "2009", tmp_path / "a"))
    assert dp.load_case(tmp_path / "a").actual.nominal.max() < 6000
    assert "does not hold the whole" in cli(*past_year(shared, "2022-23", tmp_path / "b"), status=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("report", "calendar"),
    [
        ("dmo_gilts_in_issue_2024-02-01.xls", "cases/uk-2024-25/auctions.csv"),
        ("dmo_gilts_in_issue_2023-12-01.xml", "raw/uk/dmo_auctions_2022-10_to_2026-09.csv"),
    ],
)
def test_importing_a_coming_year(shared, cli, tmp_path, report, calendar):
    raw = shared / "raw/uk"
    files = [
        "--in-issue",
        raw / report,
        "--calendar",
        shared / calendar,
        "--yields",
        raw / "boe_spot_daily_2000-2026.csv",
    ]
    said = cli("import", "uk", "--year", 2024, *files, "--amount", "short=100,000", "-o", tmp_path)
    assert "33 index-linked" in said and "medium, long amounts are PLACEHOLDERS" in said
    case, known = dp.load_case(tmp_path), dp.load_case(shared / "cases/uk-2024-25")
    assert case.auctions.date.tolist() == known.auctions.date.tolist()
    terms = ["coupon", "maturity", "first_issue"]
    pd.testing.assert_frame_equal(case.bonds[terms], known.bonds.loc[case.bonds.index, terms])
    assert case.bonds.first_coupon.dropna().isin(known.bonds.first_coupon).all()
    assert cli("plan", tmp_path, "--steps", 1, "--gap", 0.01, "--json")["status"] == "optimal"


def test_two_mistakes_in_adapting_the_example_are_named(shared, folder):
    edit(folder / "case.toml", '"yields.csv"', f"'{shared}/raw/other/fredgraph_monthly.csv'")
    assert "though FRED quotes par rates" in " ".join(dp.load_case(folder).notes)
    edit(folder / "case.toml", 'convention = "uk-gilt"', "[convention]")
    with pytest.raises(dp.InputError, match="Move that table to the end"):
        dp.load_case(folder)

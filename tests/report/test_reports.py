"""Pages in a real browser, spreadsheets, and the terminal."""

import csv
import re
import shutil

import openpyxl
import pytest
from click.testing import CliRunner
from helpers import ROOT, need, tiny
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import debtplan as dp
from debtplan.cli import main
from debtplan.progress import ignore_progress
from debtplan.report.document import Document, Section, Table
from debtplan.report.terminal import show
from debtplan.studies.rule_costs import solve_rule_costs

HOSTILE = ["=1+1", "<script>alert(1)</script>", "[red]x[/red] $\\bad$", "\x1b[2Jgone"]
FORMAT_1 = ROOT / "tests/format-1"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    need(program, "there is no Chromium to open pages in")
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=program)
        yield opened
        opened.close()


@pytest.fixture
def visit(browser, cli, tmp_path):
    """Open the report of some archives, which must make no error and no request."""

    def run(*archives):
        file, trouble = tmp_path / "page.html", []
        cli("report", *archives, "-o", file)
        page = browser.new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, trouble.append)
        page.on(
            "request", lambda request: request.url == file.as_uri() or trouble.append(request.url)
        )
        page.goto(file.as_uri())
        assert not trouble and page.locator("svg").count() and not page.locator("script").count()
        assert "SIMULATED" in page.inner_text("body") and "Data and assumptions" in page.inner_text(
            "body"
        )
        return page

    return run


def number(page, key):
    return float(page.inner_text(f"#{key}").replace(",", ""))


@pytest.fixture
def hostile(plan, tmp_path):
    sold = dp.calendar(plan).bond.unique()
    names = plan["name"].copy(deep=True)
    names.loc[sold[:4]] = HOSTILE
    dp.save(
        plan.assign(name=names).assign_attrs(case=HOSTILE[1], currency="$\\bad$<b>"),
        tmp_path / "hostile.nc",
    )
    return tmp_path / "hostile.nc"


@pytest.mark.slow
def test_a_plans_page(visit, plan, hostile):
    page = visit(hostile)
    assert number(page, "expected_cost") == pytest.approx(
        float(plan.cost @ plan.probability), abs=0.05
    )
    assert number(page, "cvar") == pytest.approx(plan.cvar, abs=0.05)
    assert all(name in page.inner_text("body") for name in HOSTILE[:3])


@pytest.mark.slow
def test_a_backtests_page(visit, example_run):
    page, archive = visit(example_run), dp.load(example_run / "backtest.nc")
    for side in ("plan", "actual"):
        total = archive.sale_cost[archive.sale_side == side].sum().item()
        assert number(page, f"{side}_cost") == pytest.approx(total, abs=0.05)


@pytest.mark.slow
def test_a_diffs_page(visit, example_run):
    files = sorted(example_run.glob("horizon*"))[:2]
    page = visit(*files)
    for key, file in zip(("old_cost", "new_cost"), files, strict=True):
        assert number(page, key) == pytest.approx(dp.load(file).expected_cost, abs=0.05)


@pytest.mark.slow
def test_the_other_pages(visit, scenarios, tmp_path):
    frontier = dp.load(FORMAT_1 / "frontier.nc")
    assert number(visit(FORMAT_1 / "frontier.nc"), "least_cvar") == pytest.approx(
        frontier.cvar[0].item(), abs=0.05
    )
    assert (
        number(visit(FORMAT_1 / "sweep.nc"), "done") == dp.load(FORMAT_1 / "sweep.nc").sizes["run"]
    )
    dp.save(scenarios, tmp_path / "scenarios.nc")
    assert "9 scenarios" in visit(tmp_path / "scenarios.nc").inner_text("body")


@pytest.mark.slow
def test_figures_are_functions_with_labelled_axes(plan, example_run, full_strategy):
    backtest = dp.load(example_run / "backtest.nc")
    subjects = {
        **{
            f"strategy_{name}": full_strategy for name in ("fans", "frontier", "mix", "redemptions")
        },
        **dict.fromkeys(["curve_fit", "lattice_fan", "redemption_profile"], plan),
        **dict.fromkeys(["cash_by_maturity", "sizes"], plan),
        "rule_costs": solve_rule_costs(tiny(1), dp.STOCHASTIC, ignore_progress, {}),
        **dict.fromkeys(["issuance", "cost_by_bucket", "debt_to_gdp"], backtest),
        **{name: dp.load(FORMAT_1 / f"{name}.nc") for name in ("frontier", "sweep")},
        "cost_change": dp.diff(plan, dp.load(example_run / "horizon-2030-07-01.nc")),
    }
    assert sorted(subjects) == dp.figures.__all__
    for name, subject in subjects.items():
        figure = getattr(dp.figures, name)(subject)
        assert isinstance(figure, Figure) and figure.axes[-1].get_xlabel()
        assert all(axes.get_ylabel() for axes in figure.axes)


def test_text_stays_text_in_spreadsheets(cli, hostile, plan, tmp_path):
    cli("export", hostile, "-o", tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert book["calendar"]["D2"].value == "=1+1" and book["risk"]["B3"].value == pytest.approx(
        plan.expected_cost
    )
    cli("export", hostile, "-o", tmp_path / "plan.csv")
    rows = list(
        csv.DictReader((tmp_path / "plan.csv").read_text(encoding="utf-8-sig").splitlines())
    )
    assert rows[0]["name"] == "'=1+1" and sum(float(row["cash"]) for row in rows) == 43_500


def test_an_exported_calendar_is_a_list_of_sales(cli, example_run, tmp_path):
    cli("export", example_run, "-o", tmp_path / "sales.csv")
    assert cli("check", "example", tmp_path / "sales.csv", "--json")["passed"]


def test_text_stays_text_in_the_terminal(cli, hostile):
    said = cli("plan", hostile)
    assert all(name in said for name in HOSTILE[:3]) and "\x1b" not in said


@pytest.mark.slow
@pytest.mark.parametrize("command", ["plan", "calibrate", "stress", "worth", "check", "frontier"])
def test_output_fits_eighty_columns(command):
    flags = {"calibrate": ["--coverage"], "frontier": ["--steps=1", "--points=2"]}.get(
        command, ["--steps=1"]
    )
    lines = (
        CliRunner()
        .invoke(main, [command, "example", *flags], catch_exceptions=False)
        .stdout.splitlines()
    )
    assert len(lines) > 8 and max(map(len, lines)) <= 80 and "…" not in "".join(lines)
    assert "SIMULATED" in lines[1]


@pytest.mark.parametrize("terminal", [False, True])
def test_a_wide_table_loses_no_digit(terminal, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "40")
    monkeypatch.setenv("FORCE_COLOR", "1") if terminal else monkeypatch.delenv("FORCE_COLOR", False)
    columns = {f"bucket{n}": ([1e10 + n], ",.1f") for n in range(9)}
    show(
        Document(
            "", [Section("", [Table.from_columns("t", {"Figure": (["Cost, plan"], "")} | columns)])]
        )
    )
    lines = re.sub(r"\x1b\[.*?m", "", capsys.readouterr().out).splitlines()
    words = " ".join(lines).split()
    assert all(f"10,000,000,00{n}.0" in words and f"bucket{n}" in words for n in range(9))
    assert (max(map(len, lines)) <= 40) == terminal

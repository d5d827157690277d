"""Every block of the manual runs and prints what is shown, and every link leads somewhere."""

import ast
import json
import re

import numpy as np
import pytest
from helpers import ROOT, script

import debtplan as dp
from debtplan.cli import main
from debtplan.commands.help import TASKS
from debtplan.inputs.case.loading import EXAMPLE
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.strategy import Strategy
from debtplan.inputs.tables.reading import Reading

manual = script("tools/manual.py")
PAGES = manual.PAGES
PAGES_WITH_CODE = [page for page in PAGES if re.search("```(sh|python)", page.read_text("utf-8"))]


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES_WITH_CODE, ids=lambda page: page.name)
def test_every_block_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if manual.needs_downloads(page):
        (tmp_path / "downloads").symlink_to(request.getfixturevalue("shared") / "raw/uk")
    outputs = manual.run_page(page)
    assert outputs, "a page that gives commands shows what at least one of them prints"
    for output in outputs:
        if not output.is_true:
            printed = "\n".join(output.refresh())
            pytest.fail(f"{page.name} shows other output. Run `make docs`. It prints:\n{printed}")
    saved = {picture.name for picture in tmp_path.glob("*.png")}
    assert saved <= set(re.findall(r"images/([\w.-]+)", page.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        (["one", "cost 2.5", "three"], True),
        (["...", "cost 2.5", "..."], True),
        (["one", "...", "three"], True),
        (["one", "cost 2.5"], False),  # a line is left out in silence
        (["...", "cost 2.6", "..."], False),
        (["...", "cost 2", "..."], False),
        (["...", "three", "...", "one", "..."], False),
        ([], False),
    ],
)
def test_shown_output_must_be_whole_lines_in_their_order(shown, is_true):
    output = manual.Output((0, 0), shown, printed=["one", "cost 2.5", "three"])
    assert output.is_true == is_true


def test_stale_output_is_mended_and_keeps_its_ellipses():
    output = manual.Output((0, 0), ["...", "cost 2.6", "..."], ["one", "cost 2.5", "three"])
    assert output.refresh() == ["...", "cost 2.5", "..."]


def test_the_tutorial_quotes_only_figures_that_it_shows():
    text = text_of("tutorial.md")
    fences = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
    blocks = "".join(fences.findall(text))
    quoted = re.findall(r"\d[\d,]*\.\d(?![\d%])|\d+,\d{3}", fences.sub("", text))
    assert len(quoted) > 5
    assert [figure for figure in quoted if figure not in blocks] == []


def test_the_tutorial_quotes_the_case_file_as_it_is():
    quoted = re.search(r"```text\n(\[remit\].*?)```", text_of("tutorial.md"), re.DOTALL)[1]
    lines = (EXAMPLE / "case.toml").read_text(encoding="utf-8").splitlines()
    assert set(quoted.splitlines()) <= set(lines)


def test_the_picture_of_the_tree_draws_the_scenarios_own_rates(scenarios):
    dates, rates = script("tools/tree_picture.py").find_branching_points(scenarios)
    assert [len(set(step)) for step in rates] == [1, 3, 5]
    # An auction's rate is interpolated along its path, so the paths drawn rank as the set's do.
    days = (scenarios.date.values - dates[0]) / np.timedelta64(1, "D")
    steps = (dates - dates[0]) / np.timedelta64(1, "D")
    drawn = np.array([np.interp(days, steps, path) for path in rates.T]).T
    own = 100 * scenarios.short_rate.values
    assert drawn - drawn[:, [4]] == pytest.approx(own - own[:, [4]], abs=0.01)


@pytest.mark.parametrize(
    ("bond", "horizon"), [("SIM2037", 30), ("SIM2042", 10), ("SIM2040", 7), ("SIM2038", 20)]
)
def test_the_equations_of_the_horizon_cost_hold_for_other_bonds(bond, horizon):
    program = re.search(r"### A worked example.*?```python\n(.*?)```", text_of("model.md"), re.S)[1]
    program = program.replace("SIM2042", bond).replace("horizon=10", f"horizon={horizon}")
    names = {}
    exec(program.replace(")) + 10", f")) + {horizon}"), names)
    by_hand = names["payments"] + names["refinancing"] - names["buy_back"]
    assert by_hand == pytest.approx(float(names["sale"].unit_cost), abs=1e-12)


def test_the_readme_lists_every_page():
    listed = re.findall(r"\| \[.*?\]\(docs/(.*?)\)", (ROOT / "README.md").read_text("utf-8"))
    assert sorted(listed) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))


@pytest.mark.slow
def test_the_demos_page_opens_with_what_a_committee_wants(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    worth, report = re.findall(r"\$\(BIN\)/debtplan (.*)", (ROOT / "Makefile").read_text("utf-8"))
    cli(
        *[ROOT / word if "example" in word else word for word in worth.split()],
        "--paths=27",
        "--gap=0.01",
    )
    cli(*report.split())
    titles = re.findall("<h2>(.*?)[:(<]", (tmp_path / "out/demo.html").read_text("utf-8"))
    wanted = ["What to sell next", "Cost and risk", "What could go wrong", "What the rules cost"]
    assert [title.strip() for title in titles[:4]] == wanted


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?ms)^```.*?^```|\$\$.*?\$\$", "", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            anchors += [f"{each}-1" for each in anchors if anchors.count(each) > 1]
            assert anchor in anchors


@pytest.mark.parametrize(
    ("page", "tool"),
    [
        ("built-in-rules.md", "rules_page.py"),
        ("arrays.md", "arrays_page.py"),
        ("api.md", "api_page.py"),
    ],
)
def test_a_generated_page_is_current(page, tool):
    assert text_of(page) == script(f"tools/{tool}").page()


def test_every_setting_is_in_the_manual():
    assert all(
        f"`{name}`" in text_of("cases.md") for name in Options.model_fields | Reading.model_fields
    )
    keys = Strategy.model_fields
    assert [name for name in keys if f"`{name}`" not in text_of("strategy.md")] == []


def test_every_spelling_in_the_table_traces_without_a_warning(scenarios):
    table = text_of("rules.md").partition("| To say | Write |")[2].partition("\n\n")[0]
    spellings = re.findall(r"`(.*?)`", table)

    @dp.constraint
    def table_of_spellings(m):
        names = {"m": m, "raised": m.cash.sum("bond"), "year": ["auction", "bond"]}
        return {spelling: eval(spelling, names) for spelling in spellings}

    blocks = dp.STOCHASTIC.add(table_of_spellings).build(scenarios).trace.blocks
    assert len(spellings) > 10 and set(spellings) <= {b.part for b in blocks if len(b.position)}


@pytest.mark.slow
def test_the_notebook_runs_and_each_cell_displays():
    cells = json.loads((ROOT / "examples/modelling.ipynb").read_text("utf-8"))["cells"]
    names, shown = {"__name__": "notebook"}, {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        *body, last = ast.parse("".join(cell["source"])).body
        exec(compile(ast.Module(body, []), "cell", "exec"), names)
        value = eval(ast.unparse(last), names)
        shown[type(value).__name__] = getattr(value, "_repr_html_", value.__repr__)()
    assert "<td" in shown["Model"] and "No month raises" in shown["Model"]
    assert re.search(r"above the limit of 5,000, by \d+ \(1 of \d\)", shown["Check"])
    assert ">sold<" in shown["DataFrame"]
    assert "market moves</p>" in shown["Diff"] and len(shown["Calibration"]) < 200
    assert names["second"].expected_cost == pytest.approx(names["plan"].expected_cost, rel=1e-3)


def test_help_groups_every_command_and_gives_it_an_example_that_parses(cli):
    assert sorted(" ".join(TASKS.values()).split()) == sorted(main.commands)
    assert re.search("Set up a case: init .* Decide: strategy .* Example:", cli("--help"))
    assert re.search("Scenarios: --rates .* Solver: --solver", cli("plan", "--help"))
    for name, command in (main.commands | main.commands["import"].commands).items():
        path = ["import", name] if name == "uk" else [name]
        example = cli(*path, "--help").partition("Example: debtplan ")[2].split()
        assert example[: len(path)] == path
        command.make_context(name, example[len(path) :])

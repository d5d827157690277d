"""Every command and code block of the manual runs, and its links lead somewhere."""

import ast
import json
import re
import shlex

import pytest
from helpers import ROOT, append, edit, script

import debtplan as dp
from debtplan.cli import main
from debtplan.commands.help import TASKS
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.strategy import Strategy
from debtplan.inputs.tables.reading import Reading

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_every_block_runs(page, cli, folder, tmp_path, monkeypatch, request):
    text = page.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    if re.search(r" (downloads|cases)/", text):
        shared = request.getfixturevalue("shared")
        (tmp_path / "downloads").symlink_to(shared / "raw/uk")
        (tmp_path / "cases").symlink_to(shared / "cases")
    for language, filename, code in BLOCK.findall(text):
        if language == "text":  # the set-up, whose first command has been run already
            language, code = "sh", code.splitlines()[1].removeprefix("python -m ")
        if filename:
            (tmp_path / filename).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), {"__name__": "manual"})
        elif language == "toml":
            if code.startswith("[convention]"):
                edit(folder / "case.toml", 'convention = "uk-gilt"', "")
            append(folder / "case.toml", code)
            dp.load_case(folder)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line, comments=True)
                status = re.search(r"# exits (\d)", line)
                assert program == "debtplan"
                cli(*words, status=int(status[1]) if status else 0)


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
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [
                heading.lower().replace(" ", "-").replace("`", "") for heading in headings
            ]


@pytest.mark.parametrize(
    ("page", "tool"), [("built-in-rules.md", "rules_page.py"), ("arrays.md", "arrays_page.py")]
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

"""Every command and code block of the manual runs, and its links lead somewhere."""

import re
import shlex

import pytest
from helpers import ROOT, append, edit, script

import debtplan as dp
from debtplan.inputs.settings import Options, Reading
from debtplan.scenarios.arrays import ARRAYS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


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
        else:  # the two make targets: run the demo's own commands
            assert re.findall(r"(?m)^make (\w+)", code) == ["demo", "test"]
            for line in re.findall(r"\$\(BIN\)/debtplan (.*)", (ROOT / "Makefile").read_text()):
                cli(*line.split())
            assert (tmp_path / "out/demo.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_page_of_rules_is_current():
    assert text_of("built-in-rules.md") == script("tools/rules_page.py").page()


def test_every_setting_and_array_is_in_the_manual():
    assert all(
        f"`{name}`" in text_of("cases.md") for name in Options.model_fields | Reading.model_fields
    )
    arrays = [name for name, array in ARRAYS.items() if array.dims != name]
    assert [name for name in arrays if f"`{name}`" not in text_of("archives.md")] == []

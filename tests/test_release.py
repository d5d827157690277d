"""All that the release offered is still offered."""

import json
import re
import runpy

import pytest
from helpers import ROOT, script

RELEASE = ROOT / "tests/release-1"
PROMISED = json.loads((RELEASE / "surface.json").read_text(encoding="utf-8"))
surface = script(RELEASE / "surface.py")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_program_written_against_the_release_runs():
    runpy.run_path(str(RELEASE / "program.py"))
    used = set(re.findall(r"\bdp\.([\w.]+)", (RELEASE / "program.py").read_text(encoding="utf-8")))
    public = [name for name in PROMISED["signatures"] if re.fullmatch(r"(figures\.)?\w+", name)]
    assert [name for name in public if not any(each.startswith(name) for each in used)] == []


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("part", surface.PARTS)
def test_the_released_surface_is_whole(part):
    offered = set(surface.PARTS[part]())
    # An argument that had to be given still can be, if it gains a default.
    given = {re.sub(r" \(.*\)$", " (required)", line) for line in offered}
    assert sorted(set(PROMISED[part]) - offered - given) == []
    if part == "signatures":  # a new argument must be optional
        known = {line.split()[0] for line in PROMISED[part]}
        new = offered - set(PROMISED[part])
        assert [line for line in new if line.split()[0] in known and "(required)" in line] == []


def test_the_import_keeps_its_keys(shared, tmp_path):
    (tmp_path / "downloads").symlink_to(shared / "raw/uk")
    assert set(PROMISED["import"]) <= set(surface.json_keys(surface.IMPORT.format("downloads")))

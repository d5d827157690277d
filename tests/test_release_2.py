"""All that release c0531f6 offered is still offered, and all that it wrote still opens."""

import gc
import json
import re
import runpy
import warnings

import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, script

import debtplan as dp

RELEASE = ROOT / "tests/release-2"
ARCHIVES = RELEASE / "archives"
PROMISED = json.loads((RELEASE / "surface.json").read_text(encoding="utf-8"))
FIGURES = json.loads((ARCHIVES / "figures.json").read_text(encoding="utf-8"))
surface = script(RELEASE / "surface.py")
read_figures = script(ARCHIVES / "make_archives.py").read_figures

# A back-test holds no scenarios, and the release itself could not solve the mean-price plan again.
SOLVABLE = [name for name in FIGURES if name not in ("backtest.nc", "mean-price.nc")]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_program_written_against_the_release_runs():
    runpy.run_path(str(RELEASE / "program.py"))


def test_the_program_uses_every_public_name():
    text = (RELEASE / "program.py").read_text(encoding="utf-8")
    used = set(re.findall(r"\bdp\.(\w+)", text)) | set(re.findall(r"\bdp\.(figures\.\w+)", text))
    public = {name for name in PROMISED["signatures"] if re.fullmatch(r"(figures\.)?\w+", name)}
    assert sorted(public - used) == []


@pytest.mark.parametrize("part", surface.PARTS)
def test_the_released_surface_is_whole(part):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # a sweep's workers may leave sockets open
        offered = set(surface.PARTS[part]())
        gc.collect()
    # An argument that had to be given still can be, if it gains a default.
    given = {re.sub(r" \(.*\)$", " (required)", line) for line in offered}
    assert sorted(set(PROMISED[part]) - offered - given) == []
    if part == "signatures":  # a new argument must be optional
        known = {line.split()[0] for line in PROMISED[part]}
        new = offered - set(PROMISED[part])
        assert [line for line in new if line.split()[0] in known and "(required)" in line] == []


def test_every_archive_has_its_figures():
    assert sorted(file.name for file in ARCHIVES.glob("*.nc")) == sorted(FIGURES)


@pytest.mark.parametrize("name", FIGURES)
def test_an_archive_loads_whole_and_is_not_marked_edited(name):
    loaded = dp.load(ARCHIVES / name)
    with xr.open_dataset(ARCHIVES / name, decode_timedelta=False) as stored:
        for key, array in stored.variables.items():
            assert loaded.variables[key].equals(array), key
            assert array.attrs.items() <= loaded[key].attrs.items(), key
        assert {key: loaded.attrs.get(key) for key in stored.attrs} == stored.attrs
    assert loaded.attrs.get("status") != "edited"


@pytest.mark.parametrize("name", FIGURES)
def test_an_archive_gives_the_figures_that_the_release_gave(name):
    found = read_figures(dp.load(ARCHIVES / name))
    released = FIGURES[name]
    assert {key: found.get(key) for key in released} == pytest.approx(released, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("name", FIGURES)
def test_an_archive_reports_and_exports(name, cli, tmp_path):
    cli("report", ARCHIVES / name, "-o", "page.html")
    assert "SIMULATED" in (tmp_path / "page.html").read_text(encoding="utf-8")
    cli("export", ARCHIVES / name, "-o", "tables.xlsx")
    sheets = pd.read_excel("tables.xlsx", sheet_name=None, engine="openpyxl")
    assert any(len(sheet) for sheet in sheets.values())


@pytest.mark.parametrize("name", FIGURES)
def test_an_archive_differs_neither_from_itself_nor_from_a_saved_copy(name, cli):
    archive = dp.load(ARCHIVES / name)
    assert not dp.diff(archive, archive)
    dp.save(archive, "copy.nc")
    assert not cli("diff", ARCHIVES / name, "copy.nc", "--json")["different"]


def model_of(name):
    """The model that an archive was solved under, with any rule of the user's."""
    if name == "strategy.nc":
        return dp.STRATEGY.add(script(ARCHIVES / "strategy_rules.py").shares)
    if name == "mid-year-clashes.nc":
        return dp.STOCHASTIC.add(script(ARCHIVES / "rules.py").rest)
    return dp.STOCHASTIC


def stored_cost(name):
    if name == "scenarios.nc":  # the plan for this scenario set has an archive of its own
        return FIGURES["nominal.nc"]["stored expected_cost"]
    if name == "frontier.nc":  # its cheapest point has no limit on risk
        return dp.load(ARCHIVES / name).expected_cost.min().item()
    return FIGURES[name]["stored expected_cost"]


@pytest.mark.parametrize("name", SOLVABLE)
def test_an_archive_solves_again_to_its_stored_cost(name):
    gap = 1e-6  # as when the archives were written, so that either solve may be out by this much
    with warnings.catch_warnings():
        warnings.simplefilter("error", dp.DebtplanWarning)
        again = model_of(name).solve(dp.load(ARCHIVES / name), gap=gap)
    assert again.attrs["status"] == "optimal"
    assert again.attrs["expected_cost"] == pytest.approx(stored_cost(name), rel=2 * gap)

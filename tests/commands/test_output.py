"""Commands lose no file, and what they print is whole."""

import os
import subprocess
import sys
from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, edit, tiny

import debtplan as dp
from debtplan.planning import built
from debtplan.report import terminal
from debtplan.report.study_documents import build_worth_document

ARCHIVE_WRITERS = ["scenarios", "plan", "frontier", "sweep"]


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(built, "search", lambda *_: pytest.fail("it began to solve"))


@pytest.mark.parametrize("command", ARCHIVE_WRITERS)
def test_no_input_is_replaced(cli, folder, command, no_solving):
    (folder / "bonds.csv").rename(folder / "bonds.dat")
    edit(folder / "case.toml", "bonds.csv", "bonds.dat")
    (folder / "link.nc").symlink_to(folder / "auctions.csv")
    rules = folder / "rules"
    rules.write_text("import debtplan as dp\n@dp.constraint\ndef a(m): return m.cash >= 0\n")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    for name in ("bonds.dat", "case.toml", "link.nc", "rules"):
        assert "input" in cli(command, folder, "--rules", rules, "-o", folder / name, status=2)
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_sales_are_an_input_too(cli, tmp_path, no_solving):
    (sold := tmp_path / "sold.lp").write_text("date,bond,nominal,price\n")
    for flag in ("-o", "--write-model"):
        assert "input" in cli("plan", "example", "--sold", sold, flag, sold, status=2)


def test_only_a_plan_that_loses_nothing_replaces_its_source(cli, tmp_path):
    dp.save(tiny(3), file := tmp_path / "own")
    for words in (["frontier"], ["report"], ["export"], ["plan", "--decisions", "mean-price"]):
        assert "input" in cli(*words, file, "-o", file, status=2)
    cli("plan", file, "-o", file)
    assert "cash" in dp.load(file) and (dp.load(file).price == tiny(3).price).all()


@pytest.mark.parametrize("command", [*ARCHIVE_WRITERS, "backtest"])
def test_a_wrong_ending_or_place_fails_before_the_solve(cli, tmp_path, command, no_solving):
    (tmp_path / "file").touch()
    for name in ("x.xlsx", "x.CSV", "x.html"):
        assert "debtplan export" in cli(command, "example", "-o", tmp_path / name, status=2)
    for name in ("file/x.nc", "x" * 300):
        assert "cannot be written" in cli(command, "example", "-o", tmp_path / name, status=2)
    wrong_kind = tmp_path / "file" if command == "backtest" else tmp_path
    assert "folder" in cli(command, "example", "-o", wrong_kind, status=2)
    assert [file.name for file in tmp_path.iterdir()] == ["file"]


def test_a_report_is_not_written_over_an_archive(cli, example_run):
    assert ".html" in cli("report", example_run, "-o", example_run / "other.nc", status=2)
    assert "input" in cli("report", example_run, "-o", example_run / "backtest.nc", status=2)


@pytest.mark.parametrize("words", ["plan example --steps two", "plan", "plan x --stpes", "pln"])
def test_a_usage_error_is_a_json_document(cli, words):
    assert cli(*words.split(), "--json", status=2)["status"] == "error"


def test_a_rule_cannot_spoil_the_json(cli, tmp_path, capfd):
    rules = tmp_path / "noisy.py"
    rules.write_text("import os, sys\nprint(1)\nos.write(1, b'2')\nsys.exit()\n")
    assert "exit" in cli("plan", "example", "--rules", rules, "--json", status=2)["error"]
    assert capfd.readouterr() == ("", "2")


@pytest.mark.slow
@pytest.mark.parametrize("words", ["--help", "calibrate example"])
def test_a_closed_pipe_is_no_failure(words):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "debtplan", *words.split()]
    ended = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


@pytest.mark.slow
def test_worth_with_no_time_exits_4(cli):
    words = ["worth", "example", "--steps", 1, "--bucket", "short", "--time-limit", 0, "--json"]
    assert cli(*words, status=4)["status"] == "no-plan"


@pytest.mark.parametrize(
    ("least", "most", "expected"),
    [
        ([1, 5, np.inf, -np.inf], [2, 6, np.inf, np.inf], "No fixed calendar keeps the rules"),
        ([1, 5, 9, 1], [2, 6, np.inf, 1], "saves at least 3.0 on a fixed calendar"),
        ([-np.inf] * 4, [2, 6, 7, 1], "would save an unproven amount"),
    ],
)
def test_worth_says_in_words_what_is_not_known(scenarios, capsys, least, most, expected):
    ways = ["perfect-foresight", "multi-stage", "fixed-calendar", "mean-price"]
    table = pd.DataFrame({"least": least, "most": most}, ways, dtype=float)
    terminal.show(build_worth_document(table, scenarios))
    said = " ".join(capsys.readouterr().out.split())
    assert expected in said and not {"inf", "-inf", "nan", "inf."} & set(said.split())


def test_a_frontier_claims_no_bound_that_it_lacks(monkeypatch):
    search = built.search
    monkeypatch.setattr(built, "search", lambda *given: replace(search(*given), bound=-np.inf))
    notes = dp.frontier(tiny(2), points=2, confidence=0.8).plan_notes
    assert "no gap proven: 2" in notes and "inf" not in notes


@pytest.mark.slow
def test_c_libraries_are_given_only_ascii_paths(plan, scenarios, tmp_path, monkeypatch):
    folder, seen = tmp_path / "Finanças 財務", []
    for owner, name in ((xr.Dataset, "to_netcdf"), (xr, "open_dataset"), (linopy.Model, "to_file")):
        original = getattr(owner, name)

        def spy(*given, original=original, **settings):
            seen.append(str(given[-1]))
            return original(*given, **settings)

        monkeypatch.setattr(owner, name, spy)
    dp.save(plan, folder / "plano_março.nc")
    assert not dp.diff(plan, dp.load(folder / "plano_março.nc"))
    dp.STOCHASTIC.build(scenarios).write(folder / "modèle.mps")
    assert len(seen) == 3 and all(path.isascii() for path in seen)
    assert {file.name for file in folder.iterdir()} == {"plano_março.nc", "modèle.mps"}


def test_no_text_is_opened_in_the_locales_encoding():
    command = [sys.executable, "-m", "ruff", "check", "--preview", "--select=PLW1514", "debtplan"]
    assert subprocess.run(command, cwd=ROOT, capture_output=True, check=False).returncode == 0


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda case, plan: dp.backtest("example"), "load_case"),
        (lambda case, plan: dp.build_scenarios(plan), "load_case"),
        (lambda case, plan: dp.calibrate("yields.csv"), "read_yields"),
        (lambda case, plan: dp.stress(plan, "yields.csv"), "read_yields"),
        (lambda case, plan: dp.stress(case), "STOCHASTIC.solve"),
        (lambda case, plan: dp.indicators(case), "STOCHASTIC.solve"),
        (lambda case, plan: dp.frontier(plan, 5), "a model.*got int"),
        (lambda case, plan: dp.worth(plan, "rules"), "a model"),
        (lambda case, plan: dp.backtest(case, "folder"), "a model"),
        (lambda case, plan: dp.check(case, model=dp.STRATEGY), "such as STOCHASTIC"),
        (lambda case, plan: dp.strategy(case, dp.STOCHASTIC), "such as STRATEGY"),
        (lambda case, plan: dp.STOCHASTIC.add(lambda m: m.cash <= 1), "@debtplan.constraint"),
        (lambda case, plan: dp.comparison(plan), "result of `backtest`.*of `plan`"),
        (lambda case, plan: dp.figures.frontier(plan), "result of `frontier`"),
        (lambda case, plan: dp.figures.strategy_mix(plan), "result of `strategy`"),
        (lambda case, plan: dp.figures.cost_change(plan), "result of diff"),
    ],
)
def test_a_function_given_the_wrong_thing_says_what_it_takes(example, plan, call, remedy):
    with pytest.raises(dp.InputError, match=remedy):
        call(example, plan)

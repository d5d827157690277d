"""The solver's own log is kept, and nothing else changes."""

import re

import pytest
from helpers import edit, tiny
from solver_helpers import EVERY_SOLVER, at_hand

import debtplan as dp
from debtplan.planning import built

SMALL = ("--steps", 1, "--bucket", "medium")
# Words that only each solver's own log has.
SIGNATURES = {
    "highs": "Solving report",
    "scip": "SCIP Status",
    "gurobi": "Optimize a model",
    "cplex": r"CPXPARAM",
    "xpress": "FICO Xpress",
    "cbc": "CBC MILP Solver",
    "glpk": "GLPK Integer Optimizer",
    "copt": "Best bound",
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["search", "direct"])
@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_every_run_is_appended_under_a_heading(solver, method, tmp_path, capfd):
    log = tmp_path / "é solver.log"
    log.write_text("earlier\n")
    dp.STOCHASTIC.solve(tiny(2), solver=at_hand(solver), method=method, gap=0, solver_log=log)
    earlier, *parts = re.split(r"\n==== (\w+): .* ====\n", log.read_text("utf-8"))
    runs = [text for name, text in zip(parts[::2], parts[1::2], strict=True) if name == solver]
    assert earlier == "earlier\n" and all(parts)
    assert any(SIGNATURES[solver] in text for text in runs)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_the_log_is_no_part_of_the_result(cli, tmp_path):
    log = tmp_path / "logs/solver.log"
    found = cli("plan", "example", *SMALL, "--solver-log", log, "-o", tmp_path / "a.nc", "--json")
    assert found["status"] == "optimal" and "HiGHS" in log.read_text("utf-8")
    cli("plan", "example", *SMALL, "-o", tmp_path / "b.nc")
    cli("diff", tmp_path / "a.nc", tmp_path / "b.nc")
    assert b"solver.log" not in (tmp_path / "a.nc").read_bytes()


def test_an_archive_cannot_name_a_log(tmp_path):
    dp.STOCHASTIC.solve(tiny(2).assign_attrs(solver_log=str(tmp_path / "solver.log")))
    assert list(tmp_path.iterdir()) == []


def test_a_case_cannot_name_a_log(folder):
    edit(folder / "case.toml", "[data]", 'solver_log = "solver.log"\n[data]')
    with pytest.raises(dp.InputError, match="Pass --solver-log"):
        dp.load_case(folder)


@pytest.mark.parametrize(
    ("name", "why"),
    [(".", "cannot be written"), ("file/a.log", "cannot be written"), ("plan.nc", "End it in")],
)
def test_a_bad_path_is_refused_before_solving(name, why, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(built, "search", lambda *_: pytest.fail("it was solved"))
    with pytest.raises(dp.InputError, match=why):
        dp.STOCHASTIC.solve(tiny(2), solver_log=tmp_path / name)


@pytest.mark.parametrize("command", ["plan", "frontier", "backtest", "worth", "strategy", "sweep"])
def test_the_log_may_be_neither_an_input_nor_the_output(cli, folder, command):
    before = (folder / "bonds.csv").read_bytes()
    for log in (folder / "bonds.csv", folder / "result"):
        said = cli(command, folder, "-o", folder / "result", "--solver-log", log, status=2)
        assert "is also this command's input or output" in said
    assert (folder / "bonds.csv").read_bytes() == before and not (folder / "result").exists()


@pytest.mark.slow
def test_a_strategy_keeps_its_log(full, tmp_path):
    found = dp.STRATEGY.solve(full, years=3, paths=40, solver_log=tmp_path / "solver.log")
    assert "HiGHS" in (tmp_path / "solver.log").read_text("utf-8")
    assert "solver_log" not in found.attrs


@pytest.mark.slow
def test_a_sweep_appends_each_run_whole_and_resumes_without_the_log(cli, tmp_path):
    log, out = tmp_path / "solver.log", tmp_path / "sweep.nc"
    words = ["sweep", "example", "--job", "plan", *SMALL, "--set", "seed=0,1", "--workers", 1]
    words += ["--method", "direct", "-o", out]
    cli(*words, "--solver-log", log)
    runs = log.read_text("utf-8").split("==== Run: example seed=")[1:]
    assert [run.count("Solving report") for run in runs] == [1, 1]
    first = dp.load(out)
    cli(*words)
    assert dp.load(out).run_seconds.equals(first.run_seconds) and first.attrs["method"] == "direct"
    assert "one log" in cli(*words, "--set", "solver_log=a,b", status=2)

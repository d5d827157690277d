"""Ctrl-C stops the work, and keeps what is finished."""

import json
import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest
from helpers import every_plan, tiny
from solver_helpers import SOLVERS, at_hand, market_split

import debtplan as dp
from debtplan import interrupts
from debtplan.solving import solvers
from debtplan.solving.gap_budget import GapBudget
from debtplan.solving.outcome import Request

SMALL = ("example", "--steps", 1, "--bucket", "medium", "--json")


@pytest.fixture(autouse=True)
def listening():
    """A job that a shell starts in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press it in the given solve, once that has its trial plans. Returns the solves begun."""

    def arm(number):
        solves, narrow = [], GapBudget.run_full_solves

        def pressed(gap):
            solves.append(gap)
            if len(solves) == number:
                signal.raise_signal(signal.SIGINT)
            narrow(gap)

        monkeypatch.setattr(GapBudget, "run_full_solves", pressed)
        return solves

    return arm


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_stops_in_mid_search(solver, monkeypatch):
    timer = threading.Timer(0.25, os.kill, [os.getpid(), signal.SIGINT])
    finishes, others = interrupts.run_interruptibly, set(psutil.Process().children())

    def timed(work, stop):
        if timer.ident is None:
            timer.start()
        return finishes(work, stop)

    monkeypatch.setattr(interrupts, "run_interruptibly", timed)
    request = Request(at_hand(solver), time_limit=3600)
    with pytest.raises(KeyboardInterrupt), interrupts.defer():
        outcome = solvers.solve(market_split(), request)
    for thread in threading.enumerate():
        if thread.name == "debtplan solver":
            thread.join()
    assert not outcome.infeasible and set(psutil.Process().children()) <= others
    if solver not in ("cbc", "glpk"):
        assert outcome.bound < market_split().objective_value(outcome.x)


def test_python_gets_a_plain_interrupt_with_the_best_plan(ctrl_c, monkeypatch):
    monkeypatch.setattr(GapBudget, "run_all_heuristics", GapBudget.run_cheap_heuristics)
    means, cvars = every_plan(tiny(2))
    limit = (cvars.min() + cvars[means.argmin()]) / 2
    ctrl_c(1)
    with pytest.raises(KeyboardInterrupt) as raised:
        dp.STOCHASTIC.solve(tiny(2), gap=0, confidence=0.8, cvar_limit=limit)
    plan = raised.value.kept
    assert raised.type is KeyboardInterrupt and plan.status == "interrupted"
    assert plan.bound <= means[cvars <= limit].min() <= plan.objective + 1e-6
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_plan_is_printed_and_written(cli, ctrl_c, tmp_path):
    ctrl_c(1)
    found = cli("plan", *SMALL, "-o", tmp_path / "p.nc", status=130)
    assert found["interrupted"] and dp.load(tmp_path / "p.nc").proven_gap == found["gap"]


@pytest.mark.slow
def test_a_frontier_keeps_its_finished_points(cli, ctrl_c, tmp_path):
    solves = ctrl_c(4)  # the cheapest, the least risky, one point, and this
    found = cli("frontier", *SMALL, "-o", tmp_path / "f.nc", status=130)
    assert len(found["points"]) == dp.load(tmp_path / "f.nc").sizes["point"] == 2
    assert len(solves) == 4 and "2 of the 10 points" in " ".join(found["notes"])


@pytest.mark.slow
def test_worth_and_the_paper_keep_their_rows(cli, ctrl_c):
    ctrl_c(2)
    said = cli("worth", *SMALL[:-1], status=130)
    assert "none found" in said and "inf" not in said
    ctrl_c(2)
    assert "Table 3: short" in cli("paper", "example", status=130)


def test_a_backtest_never_stores_the_review_under_way(cli, ctrl_c, tmp_path):
    solves = ctrl_c(2)
    assert cli("backtest", *SMALL, "-o", tmp_path, status=130)["status"] == "interrupted"
    assert [file.name for file in tmp_path.iterdir()] == ["horizon-2030-04-01.nc"]
    assert len(solves) == 2


@pytest.mark.slow
def test_a_sweep_keeps_its_finished_runs_and_leaves_no_process(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time, debtplan as dp\n"
        "@dp.constraint\n"
        "def slow(m):\n"
        "    print('a print from a worker')\n"
        "    time.sleep(3600 * m.options.seed)\n"
        "    return m.cash >= 0\n"
    )
    words = "sweep example --job plan --steps 1 --set seed=0,1 --workers 2 --rules slow.py -o s.nc"
    with subprocess.Popen(
        [sys.executable, "-m", "debtplan", *words.split(), "--json"],
        cwd=tmp_path,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as command:
        next(line for line in command.stderr if line.startswith("1 of 2"))
        os.killpg(command.pid, signal.SIGINT)
        printed, said = command.communicate(timeout=120)  # a worker left alive holds the pipes
    assert command.returncode == 130 and "Traceback" not in said
    assert [run["status"] for run in json.loads(printed)["runs"]] == ["done", "pending"]
    assert dp.load(tmp_path / "s.nc").run_status.values.tolist() == ["done", "pending"]

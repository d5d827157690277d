import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext

import dask
import pytest
from distributed import Client, LocalCluster
from helpers import ROOT

import debtplan as dp
from debtplan.studies import sweep
from debtplan.studies.sources import read_rules
from debtplan.studies.workers import open_executor

untidy_dask = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def bare_scheduler():
    return LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


@pytest.mark.slow
def test_a_failed_run_loses_nothing_and_a_sweep_resumes(cli, folder, tmp_path, plan):
    out = tmp_path / "sweep.nc"
    words = [
        "sweep",
        "example",
        tmp_path / "absent",
        "--job",
        "plan",
        "--steps",
        2,
        "--workers",
        1,
        "-o",
        out,
    ]
    runs = cli(*words, "--set", "cvar-limit=none,-1", "--json", status=1)["runs"]
    assert [run["status"] for run in runs] == ["done", "failed", "failed", "failed"]
    assert runs[0]["expected_cost"] == pytest.approx(plan.expected_cost)
    assert "cvar" in runs[1]["message"] and "is not a case" in runs[2]["message"]
    assert "would lose" in cli(*words, "--set", "gap=0.1", status=2)

    def resumed(grid, **options):
        runs = sweep.plan_runs(
            ["example", str(tmp_path / "absent")], grid, "plan", {}, {"steps": 2} | options, {}
        )
        with ThreadPoolExecutor(1) as pool:
            return sweep.run_sweep(runs, out, nullcontext(pool), False, print)

    grid = {"cvar_limit": [None, -1, 1e6]}
    result = resumed(grid)
    assert result.run_seconds[0] == runs[0]["seconds"] and result.run_status[2] == "done"
    assert result.expected_cost[0, -1] == runs[0]["expected_cost"]
    assert resumed(grid, gap=0.01).run_seconds[0] != runs[0]["seconds"]


@pytest.mark.slow
@untidy_dask
def test_a_cluster_survives_a_worker_killed_midway(folder, tmp_path):
    rules = read_rules([ROOT / "examples/quiet_march.py"])
    runs = sweep.plan_runs([str(folder)], {"seed": range(8)}, "plan", rules, {"steps": 2}, {})
    folder.rename(tmp_path / "gone")  # workers must need no file
    with ExitStack() as stack:
        cluster = stack.enter_context(bare_scheduler())
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = [
            stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            for _ in range(2)
        ]
        for worker in workers:
            stack.callback(worker.kill)
        with Client(cluster) as client:
            client.wait_for_workers(2, timeout=90)

        def kill_one(step):
            if step.startswith("1 of"):
                os.kill(workers[0].pid, signal.SIGKILL)

        pool = open_executor(cluster.scheduler_address, None)
        sweep.run_sweep(runs, tmp_path / "sweep.nc", pool, False, kill_one)
        assert workers[0].wait(10) == -signal.SIGKILL
    result = dp.load(tmp_path / "sweep.nc")
    assert (result.run_status == "done").all() and result.sizes["run"] == 8
    assert len(set(result.expected_cost.values.ravel())) == 1


@pytest.mark.slow
@untidy_dask
def test_a_scheduler_with_no_workers_and_then_lost(cli, tmp_path, monkeypatch):
    out = tmp_path / "sweep.nc"
    with bare_scheduler() as cluster:
        monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", address := cluster.scheduler_address)
        with dask.config.set({"distributed.scheduler.no-workers-timeout": "1ms"}):
            said = cli("sweep", "example", "--job", "plan", "--steps", 1, "-o", out, status=2)
        assert f"{address} has had no workers" in said
        runs = sweep.plan_runs(["example"], {}, "plan", {}, {"steps": 1}, {})
        with pytest.raises(dp.InputError, match="was lost"):
            sweep.run_sweep(runs, out, open_executor(None, None), False, lambda _: cluster.close())
    assert dp.load(out).run_status == "pending"
    with ThreadPoolExecutor(1) as pool:
        assert sweep.run_sweep(runs, out, nullcontext(pool), False, print).run_status == "done"

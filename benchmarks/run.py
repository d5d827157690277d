"""debtplan beside the textbook form, on the same scenario sets, solver and gap.

Usage: python benchmarks/run.py [models] [commands] [scaling] [--steps 1 2 ...] [--time-limit S]

The real cases are read from $DEBTPLAN_DATA. Each measurement runs in a process of its own.
"""

import argparse
import logging
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import textbook
import xarray as xr

import debtplan as dp
from debtplan.inputs.case.loading import Case
from debtplan.solving.search import search
from debtplan.solving.solvers import silenced

DATA = Path(os.environ.get("DEBTPLAN_DATA", Path(__file__).parents[2] / "shared"))
GAPS = {"uk-2007-08": 1e-4, "uk-2024-25": 1e-3}
CVAR_SHARE = 0.8


def with_debtplan(scenarios: xr.Dataset, gap: float, time_limit: float) -> dict[str, float]:
    """The whole remit at once. Its solve time includes the recheck and the labelled plan."""
    began = time.perf_counter()
    built = dp.STOCHASTIC.build(scenarios, gap=gap, time_limit=time_limit)
    middle = time.perf_counter()
    outcome = search(built.problem.enforced.program, built.request)  # with no explaining if none
    found = {"objective": np.inf, "bound": outcome.bound}
    if outcome.x is not None:
        found = built.plan(outcome).attrs
    times = {"build": middle - began, "solve": time.perf_counter() - middle}
    return times | {key: found[key] for key in ("objective", "bound")}


def peak_megabytes() -> float:
    """Linux's own count, where there is one: getrusage would inherit the parent's peak."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


def measured(work: Callable[..., dict[str, float]], *arguments: Any) -> dict[str, float]:
    logging.disable(logging.WARNING)
    _ = dp.STOCHASTIC, import_module("dask.array")  # neither side is charged for lazy imports
    with silenced():
        return work(*arguments) | {"memory": peak_megabytes()}


def apart(work: Callable[..., dict[str, float]], *arguments: Any) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, work, *arguments).result()


def multiplied(times: int) -> Case:
    """The simulated example with each auction held `times` over, and its remit scaled to match."""
    case = dp.load_case("example")
    later = [
        case.auctions.assign(date=case.auctions.date - pd.Timedelta(days=n % 8))
        for n in range(times)
    ]
    buckets = {
        name: b.but(
            amount=times * b.amount, max_uses=times * b.max_uses, stock_cap=times * b.stock_cap
        )
        for name, b in case.buckets.items()
    }
    return replace(
        case,
        auctions=pd.concat(later).sort_values("date", ignore_index=True),
        bonds=case.bonds.assign(outstanding=times * case.bonds.outstanding),
        buckets=buckets,
    )


def with_cvar_limits(scenarios: xr.Dataset) -> xr.Dataset:
    free = [
        dp.STOCHASTIC.solve(scenarios, bucket=b, gap=0.005).attrs["cvar"]
        for b in scenarios.remit.values
    ]
    return scenarios.assign(bucket_cvar_limit=("remit", CVAR_SHARE * np.array(free)))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def models(steps: list[int], time_limit: float) -> None:
    each = ["build s", "solve s", "MB", "objective", "bound"]
    row(
        "Case",
        "Steps",
        "CVaR",
        *(f"Textbook {e}" for e in each),
        *(f"debtplan {e}" for e in each),
        "Faster",
    )
    row(*["---"] * 14)
    cases = [(name, dp.load_case(DATA / "cases" / name), GAPS[name], steps) for name in GAPS]
    headline = []
    for name, case, gap, counts in [*cases, ("example × 10", multiplied(10), 1e-3, [4])]:
        for count in counts:
            free = dp.build_scenarios(case, steps=count)
            for limit, scenarios in (("none", free), (f"{CVAR_SHARE:.0%}", with_cvar_limits(free))):
                both = [
                    apart(work, scenarios, gap, time_limit)
                    for work in (textbook.solve, with_debtplan)
                ]
                slow, fast = (each["build"] + each["solve"] for each in both)
                specs = {
                    "build": ".2f",
                    "solve": ".2f",
                    "memory": ".0f",
                    "objective": ",.1f",
                    "bound": ",.1f",
                }
                figures = (format(each[key], spec) for each in both for key, spec in specs.items())
                row(name, count, limit, *figures, f"{slow / fast:.1f}×")
                if name in GAPS and count == 4 and limit == "none":
                    headline.append(slow / fast)
    if headline:
        mean = statistics.geometric_mean(headline)
        print(f"\nGeometric mean at 4 steps with no limit: {mean:.1f}×\n")


def commands() -> None:
    old, new = (str(DATA / "cases" / name) for name in GAPS)
    row("Command", "Median of 3, s", "Peak MB")
    row(*["---"] * 3)
    for words in (
        ["--help"],
        ["backtest", old, "-o", "out", "--overwrite"],
        ["plan", new],
        ["frontier", old],
        ["plan", old, "--steps", "52"],
    ):
        runs = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                began = time.perf_counter()
                quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                child = subprocess.Popen(
                    [sys.executable, "-m", "debtplan", *words], cwd=folder, **quiet
                )
                _, status, usage = os.wait4(child.pid, 0)
                if status:
                    sys.exit(f"debtplan {' '.join(words)} failed")
                runs.append((time.perf_counter() - began, usage.ru_maxrss / 1024))
        seconds, memory = np.median(runs, axis=0)
        row(
            f"`{' '.join(Path(word).name for word in words)}`",
            f"{seconds:.2f}",
            f"{memory:.0f}" * (words != ["--help"]),
        )
    case = dp.load_case(old)
    for rates in ("hull-white", "vasicek"):
        times = timeit.repeat(
            lambda rates=rates: dp.calibrate(case, rates=rates), number=1, repeat=3
        )
        row(f"one {rates} calibration, after imports", f"{statistics.median(times):.3f}", "")
    costs = [
        dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=52, seed=seed)).expected_cost
        for seed in range(5)
    ]
    print(f"\nExpected cost at 52 steps, five seeds: {min(costs):,.1f} to {max(costs):,.1f}\n")


def scaling() -> None:
    row("Auctions", "Build s", "Solve s", "Peak MB")
    row(*["---"] * 4)
    for times in (1, 5, 10, 20):
        scenarios = dp.build_scenarios(multiplied(times))
        found = apart(with_debtplan, scenarios, 1e-3, 60)
        row(
            scenarios.sizes["auction"],
            f"{found['build']:.2f}",
            f"{found['solve']:.2f}",
            f"{found['memory']:.0f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["commands", "scaling", "models"])
    parser.add_argument("--steps", nargs="+", type=int, default=[1, 2, 3, 4, 5, 6])
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each solve")
    given = parser.parse_args()
    parts = {
        "commands": commands,
        "scaling": scaling,
        "models": lambda: models(given.steps, given.time_limit),
    }
    for part in given.parts:
        parts[part]()

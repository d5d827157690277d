"""debtplan beside the textbook form, on the same scenario sets, solver and gap.

Usage: python benchmarks/run.py [models] [commands] [scaling] [--steps 1 2 ...] [--time-limit S]

The real cases are read from $DEBTPLAN_DATA. Each measurement runs in a process of its own.
"""

import argparse
import compileall
import io
import json
import logging
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Sequence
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
from debtplan.inputs.case.case import Case
from debtplan.solving.search import search
from debtplan.solving.solvers import silence_solver_output

DATA = Path(os.environ.get("DEBTPLAN_DATA", Path(__file__).parents[2] / "shared")).resolve()
ROOT, RELEASE_COMMIT = Path(__file__).resolve().parents[1], "c0531f6"
GAPS = {"uk-2007-08": 1e-4, "uk-2024-25": 1e-3}
CVAR_SHARE = 0.8
CommandRun = tuple[float, float, dict[str, Any] | None]


def solve_with_debtplan(scenarios: xr.Dataset, gap: float, time_limit: float) -> dict[str, float]:
    """The whole remit at once. Its solve time includes the recheck and the labelled plan."""
    began = time.perf_counter()
    built = dp.STOCHASTIC.build(scenarios, gap=gap, time_limit=time_limit)
    middle = time.perf_counter()
    outcome = search(built.trace.enforced.milp, built.request)  # with no explaining if none
    found = {"objective": np.inf, "bound": outcome.bound}
    if outcome.x is not None:
        found = built.plan(outcome).attrs
    seconds = {"build": middle - began, "solve": time.perf_counter() - middle}
    return seconds | {key: found[key] for key in ("objective", "bound")}


def read_peak_megabytes() -> float:
    """Linux's own count, where there is one: getrusage would inherit the parent's peak."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


def measure_in_this_process(
    solve: Callable[..., dict[str, float]], *arguments: object
) -> dict[str, float]:
    logging.disable(logging.WARNING)
    _ = dp.STOCHASTIC, import_module("dask.array")  # neither side is charged for lazy imports
    with silence_solver_output():
        return solve(*arguments) | {"memory": read_peak_megabytes()}


def measure_in_new_process(
    solve: Callable[..., dict[str, float]], *arguments: object
) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure_in_this_process, solve, *arguments).result()


def build_scaled_example(copies: int) -> Case:
    """The simulated example with each auction held `copies` over, and its remit scaled to match."""
    case = dp.load_case("example")
    later = [
        case.auctions.assign(date=case.auctions.date - pd.Timedelta(days=n % 8))
        for n in range(copies)
    ]
    buckets = {
        name: b.but(
            amount=copies * b.amount, max_uses=copies * b.max_uses, stock_cap=copies * b.stock_cap
        )
        for name, b in case.buckets.items()
    }
    return replace(
        case,
        auctions=pd.concat(later).sort_values("date", ignore_index=True),
        bonds=case.bonds.assign(outstanding=copies * case.bonds.outstanding),
        buckets=buckets,
    )


def add_cvar_limits(scenarios: xr.Dataset) -> xr.Dataset:
    free = [
        dp.STOCHASTIC.solve(scenarios, bucket=b, gap=0.005).attrs["cvar"]
        for b in scenarios.remit.values
    ]
    return scenarios.assign(bucket_cvar_limit=("remit", CVAR_SHARE * np.array(free)))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def benchmark_models(steps: list[int], time_limit: float) -> None:
    each = ["build s", "solve s", "MB", "objective", "bound"]
    print_row(
        "Case",
        "Steps",
        "CVaR",
        *(f"Textbook {e}" for e in each),
        *(f"debtplan {e}" for e in each),
        "Faster",
    )
    print_row(*["---"] * 14)
    cases = [(name, dp.load_case(DATA / "cases" / name), GAPS[name], steps) for name in GAPS]
    headline = []
    for name, case, gap, counts in [*cases, ("example × 10", build_scaled_example(10), 1e-3, [4])]:
        for count in counts:
            free = dp.build_scenarios(case, steps=count)
            for limit, scenarios in (("none", free), (f"{CVAR_SHARE:.0%}", add_cvar_limits(free))):
                both = [
                    measure_in_new_process(solve, scenarios, gap, time_limit)
                    for solve in (textbook.solve, solve_with_debtplan)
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
                print_row(name, count, limit, *figures, f"{slow / fast:.1f}×")
                if name in GAPS and count == 4 and limit == "none":
                    headline.append(slow / fast)
    if headline:
        mean = statistics.geometric_mean(headline)
        print(f"\nGeometric mean at 4 steps with no limit: {mean:.1f}×\n")


def time_command(arguments: list[str], source: Path) -> CommandRun:
    """Seconds and peak megabytes of a whole process, and its JSON if it succeeds."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "said").open("wb") as stdout:
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "debtplan", *arguments, *["--json"] * (arguments != ["--help"])],
            cwd=folder,
            stdout=stdout,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": str(source)},
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, text = time.perf_counter() - began, Path(stdout.name).read_text(encoding="utf-8")
    found = None if status else json.loads(text) if text.startswith("{") else {}
    return seconds, usage.ru_maxrss / 1024, found


def unpack_release(folder: Path) -> Path:
    """Write the release's source to a folder, and return that."""
    packed = subprocess.run(
        ["git", "archive", RELEASE_COMMIT], cwd=ROOT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as bundle:
        bundle.extractall(folder, filter="data")
    return folder


def list_commands() -> dict[str, list[str]]:
    """Return the words of each command that is timed, by its label."""
    old, new, us = (str(DATA / "cases" / name) for name in (*GAPS, "us-2023"))
    practice = f"{new}/practice.toml"
    programme = f"{new}/programme.toml"
    horizon = ["--cost", "horizon", "--term-premium-bp", "50"]

    def plan_with_cvar_limit(share: float, *arguments: str) -> list[str]:
        free = time_command(["plan", new, *arguments], ROOT)[2] or {}
        return ["plan", new, *arguments, "--cvar-limit", f"{share * free['risk']['cvar']:.0f}"]

    return {
        "`plan practice.toml`": ["plan", practice],
        "the same, `--drop supply`": ["plan", practice, "--drop", "supply"],
        "`plan us-2023`": ["plan", us],
        "`plan uk-2024-25 --rates three-factor`": ["plan", new, "--rates", "three-factor"],
        "`plan programme.toml`": ["plan", programme],
        "`strategy programme.toml --paths 1000`": ["strategy", programme, "--paths", "1000"],
        "`frontier practice.toml`, horizon cost, 50 bp": ["frontier", practice, *horizon],
        "`--help`": ["--help"],
        "`plan uk-2024-25`": ["plan", new],
        "the same, `--cost horizon`": ["plan", new, "--cost", "horizon"],
        "the same, 50 bp, CVaR limit at 85%": plan_with_cvar_limit(0.85, *horizon),
        "lifetime cost, CVaR limit at 80%": plan_with_cvar_limit(0.8),
        "no limit, `--gap 0.0001`": ["plan", new, "--gap", "0.0001"],
        "`backtest uk-2024-25`": ["backtest", new],
        "`backtest uk-2007-08`": ["backtest", old],
        "`frontier uk-2007-08`": ["frontier", old],
        "`plan uk-2007-08 --steps 52`": ["plan", old, "--steps", "52"],
    }


def format_quickest_run(arguments: list[str], runs: Sequence[CommandRun]) -> list[str]:
    """Return the seconds, peak megabytes and worst gap of a command's quickest run."""
    seconds, memory, found = min(runs, key=lambda run: run[0])
    if found is None:
        gap = "FAILED"
    else:
        gaps = [point["gap"] for point in found.get("points", [found]) if point.get("gap")]
        gap = f"{max(gaps):.3%}" if gaps else ""
    peak = "" if arguments == ["--help"] else f"{memory:.0f}"  # it would be this process's
    return [f"{seconds:.1f}", peak, gap]


def benchmark_commands(scratch: Path, with_release: bool, repeats: int) -> None:
    """Time whole processes, each beside the same command of the release."""
    sources = [ROOT]
    headings = ["Command", "Seconds", "MB", "Gap"]
    if with_release:
        sources.append(unpack_release(scratch / "release"))
        headings += ["Release s", "MB", "Gap"]
    for source in sources:  # as an installation would
        compileall.compile_dir(source / "debtplan", quiet=2)
    print_row(*headings)
    print_row(*["---"] * len(headings))
    for label, arguments in list_commands().items():
        # The two take turns, so that a slow spell of the machine falls on both.
        rounds = [[time_command(arguments, source) for source in sources] for _ in range(repeats)]
        by_source = zip(*rounds, strict=True)
        print_row(
            label, *(cell for runs in by_source for cell in format_quickest_run(arguments, runs))
        )


def benchmark_scaling() -> None:
    print_row("Auctions", "Build s", "Solve s", "Peak MB")
    print_row(*["---"] * 4)
    for copies in (1, 5, 10, 20):
        scenarios = dp.build_scenarios(build_scaled_example(copies))
        found = measure_in_new_process(solve_with_debtplan, scenarios, 1e-3, 60)
        print_row(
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
    parser.add_argument("--alone", action="store_true", help="leave out the release")
    parser.add_argument("--repeats", type=int, default=1, help="runs of each command")
    options = parser.parse_args()
    parts = {
        "commands": lambda: benchmark_commands(Path(scratch), not options.alone, options.repeats),
        "scaling": benchmark_scaling,
        "models": lambda: benchmark_models(options.steps, options.time_limit),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for part in options.parts:
            parts[part]()

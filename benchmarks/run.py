"""Measure debtplan's time and memory, and print the results as Markdown tables.

Usage: python benchmarks/run.py [models] [commands] [scaling] [--steps 1 2 ...] [--time-limit S]
                                [--alone] [--repeats N]

There are three parts. All of them run if none is named.

commands  Time whole `debtplan` commands, each beside the same command of the last release.
          --alone leaves the release out, and --repeats reports the quickest of N runs.
scaling   Build and solve the simulated example with more and more auctions.
models    Compare debtplan with the textbook form of the model in textbook.py, on the same
          scenario sets, solver and gap. --steps gives the lattice steps of the UK cases,
          and --time-limit the seconds allowed for each solve that is measured.

The published cases are read from $DEBTPLAN_DATA, which `scaling` does not need. Each measurement
runs in a process of its own, so that it inherits no caches or memory from an earlier one.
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
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import textbook
import xarray as xr

import debtplan as dp
from debtplan.inputs.case.case import Case
from debtplan.solving.search import search
from debtplan.solving.solvers import silence_solver_output

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("DEBTPLAN_DATA", Path(__file__).parents[2] / "shared")).resolve()

# The last release, whose commands are timed beside those of the working tree.
RELEASE_COMMIT = "c0531f6"

# The published cases of `models`, and the relative gap to which each is solved.
GAP_BY_CASE = {"uk-2007-08": 1e-4, "uk-2024-25": 1e-3}
# In `models`, each bucket's CVaR limit is this share of the CVaR that it has with no limit.
CVAR_SHARE = 0.8
# The relative gap of the solves that find that CVaR. It is loose because they only set a limit.
UNLIMITED_CVAR_GAP = 0.005
# The manual quotes the mean speed-up at this many lattice steps.
HEADLINE_STEPS = 4

# The relative gap to which the simulated example is solved, in `models` and `scaling`.
EXAMPLE_GAP = 1e-3
# The size of the example in `models`: the copies of each auction, and the lattice steps.
EXAMPLE_COPIES = 10
EXAMPLE_STEPS = 4
# The copies of each auction in the rows of `scaling`, and the seconds allowed for each solve.
SCALING_COPIES = (1, 5, 10, 20)
SCALING_TIME_LIMIT = 60
# An auction's copies are spread over this many days, ending on its own. The example's first
# auction is eight days into its year, so every copy stays within the year.
COPY_SPREAD_DAYS = 8

# The one timed command that prints no JSON.
HELP_ARGUMENTS = ["--help"]

# The figures of one build and solve: "build" and "solve" in seconds, the "objective", and its
# dual "bound". `measure_in_this_process` adds the peak "memory", in megabytes.
Measurement = dict[str, float]
# A function that builds and solves a model, given a scenario set, a relative gap and a time limit.
SolveFunction = Callable[[xr.Dataset, float, float], Measurement]


class Column(NamedTuple):
    """How one figure of a `Measurement` is shown in the table of `models`."""

    key: str
    heading: str
    format_spec: str


MODEL_COLUMNS = (
    Column("build", "build s", ".2f"),
    Column("solve", "solve s", ".2f"),
    Column("memory", "MB", ".0f"),
    Column("objective", "objective", ",.1f"),
    Column("bound", "bound", ",.1f"),
)


class ModelCase(NamedTuple):
    """A case that `models` solves to the relative `gap`, at each number of lattice `steps`."""

    name: str
    case: Case
    gap: float
    steps: list[int]


class CommandRun(NamedTuple):
    """What one run of a `debtplan` command took, and what it printed."""

    seconds: float
    peak_megabytes: float
    # The JSON that it printed. This is empty if it printed something else, and None if it failed.
    output: dict[str, Any] | None


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table at once, since the next may be minutes away."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*headings: str) -> None:
    print_row(*headings)
    print_row(*["---"] * len(headings))


# Measuring one build and solve


def solve_with_debtplan(scenarios: xr.Dataset, gap: float, time_limit: float) -> Measurement:
    """Build and solve debtplan's model of the whole remit, and time the two steps.

    This is the counterpart of `textbook.solve`. The solve time includes rechecking the solution
    and making the labelled plan. If no plan is found, the objective is infinite.
    """
    started_at = time.perf_counter()
    built = dp.STOCHASTIC.build(scenarios, gap=gap, time_limit=time_limit)
    built_at = time.perf_counter()

    # `built.solve` would go on to explain an infeasible model, which the textbook form does not.
    outcome = search(built.trace.enforced.milp, built.request)
    if outcome.x is None:
        objective = np.inf
        bound = outcome.bound
    else:
        plan = built.plan(outcome)
        objective = plan.attrs["objective"]
        bound = plan.attrs["bound"]
    solved_at = time.perf_counter()

    return {
        "build": built_at - started_at,
        "solve": solved_at - built_at,
        "objective": objective,
        "bound": bound,
    }


def read_peak_megabytes() -> float:
    """Return the peak resident memory of this process, in megabytes.

    On Linux it is read from /proc, because `getrusage` would inherit the parent's peak.
    """
    status_file = Path("/proc/self/status")
    if status_file.exists():
        after_label = status_file.read_text().split("VmHWM:")[1]  # such as " 225280 kB ..."
        peak_kilobytes = int(after_label.split()[0])
        return peak_kilobytes / 1024
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # macOS counts in bytes
    return peak_bytes / 1024**2


def measure_in_this_process(
    solve: SolveFunction, scenarios: xr.Dataset, gap: float, time_limit: float
) -> Measurement:
    """Call `solve` silently, and return its figures with this process's peak "memory" added."""
    logging.disable(logging.WARNING)
    # Trigger the lazy imports before any clock starts, so that neither model is charged for them.
    _ = dp.STOCHASTIC
    import_module("dask.array")
    with silence_solver_output():
        measurement = solve(scenarios, gap, time_limit)
        return measurement | {"memory": read_peak_megabytes()}


def measure_in_new_process(
    solve: SolveFunction, scenarios: xr.Dataset, gap: float, time_limit: float
) -> Measurement:
    """Call `solve` in a new process, and return its figures with that process's peak "memory".

    The process is spawned, since a forked one would start with this one's memory and caches.
    """
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(max_workers=1, mp_context=context) as pool:
        return pool.submit(measure_in_this_process, solve, scenarios, gap, time_limit).result()


def build_scaled_example(copies: int) -> Case:
    """Return the simulated example with each auction held `copies` times.

    The bonds stay the same. Their amounts in issue, and each bucket's amount, limit on uses and
    stock cap, are multiplied by `copies`, so that the remit is about as tight as the original.
    """
    case = dp.load_case("example")
    calendars = []
    for copy_number in range(copies):
        shift = pd.Timedelta(days=copy_number % COPY_SPREAD_DAYS)
        calendars.append(case.auctions.assign(date=case.auctions.date - shift))
    buckets = {
        name: bucket.but(
            amount=copies * bucket.amount,
            max_uses=copies * bucket.max_uses,
            stock_cap=copies * bucket.stock_cap,
        )
        for name, bucket in case.buckets.items()
    }
    return replace(
        case,
        auctions=pd.concat(calendars).sort_values("date", ignore_index=True),
        bonds=case.bonds.assign(outstanding=copies * case.bonds.outstanding),
        buckets=buckets,
    )


# The part `models`


def add_cvar_limits(scenarios: xr.Dataset) -> xr.Dataset:
    """Return the scenario set with each bucket's CVaR limited to `CVAR_SHARE` of a base value.

    That value is the CVaR of the bucket's cheapest plan with no limit. The limits are set by
    bucket because the textbook form solves one bucket at a time. They may be infeasible.
    """
    unlimited_cvars = [
        dp.STOCHASTIC.solve(scenarios, bucket=bucket, gap=UNLIMITED_CVAR_GAP).attrs["cvar"]
        for bucket in scenarios.remit.values
    ]
    return scenarios.assign(bucket_cvar_limit=("remit", CVAR_SHARE * np.array(unlimited_cvars)))


def load_model_cases(steps: list[int]) -> list[ModelCase]:
    """Return the published cases, at the given lattice `steps`, and then the scaled example."""
    published = [
        ModelCase(name, dp.load_case(DATA / "cases" / name), gap, steps)
        for name, gap in GAP_BY_CASE.items()
    ]
    example = ModelCase(
        name=f"example × {EXAMPLE_COPIES}",
        case=build_scaled_example(EXAMPLE_COPIES),
        gap=EXAMPLE_GAP,
        steps=[EXAMPLE_STEPS],
    )
    return [*published, example]


def compare_with_textbook(
    scenarios: xr.Dataset, gap: float, time_limit: float
) -> tuple[list[str], float]:
    """Measure the textbook form and debtplan on one scenario set.

    Returns
    -------
    cells
        The `MODEL_COLUMNS` of the textbook form and then those of debtplan, as text.
    speed_up
        The textbook form's time to build and solve, divided by debtplan's.
    """
    by_textbook = measure_in_new_process(textbook.solve, scenarios, gap, time_limit)
    by_debtplan = measure_in_new_process(solve_with_debtplan, scenarios, gap, time_limit)
    cells = []
    for measurement in (by_textbook, by_debtplan):
        cells += [format(measurement[column.key], column.format_spec) for column in MODEL_COLUMNS]
    textbook_seconds = by_textbook["build"] + by_textbook["solve"]
    debtplan_seconds = by_debtplan["build"] + by_debtplan["solve"]
    return cells, textbook_seconds / debtplan_seconds


def benchmark_models(steps: list[int], time_limit: float) -> None:
    """Print the table that compares debtplan with the textbook form, and the mean speed-up.

    Each case has two rows for each number of lattice steps: without CVaR limits, and with them.
    The mean is over the published cases at `HEADLINE_STEPS` with no limits, if those were run.
    `time_limit` is in seconds. The textbook form has it for each bucket, and debtplan for all.
    """
    print_header(
        "Case",
        "Steps",
        "CVaR",
        *(f"Textbook {column.heading}" for column in MODEL_COLUMNS),
        *(f"debtplan {column.heading}" for column in MODEL_COLUMNS),
        "Faster",
    )
    headline_speed_ups = []
    for name, case, gap, step_counts in load_model_cases(steps):
        for step_count in step_counts:
            unlimited = dp.build_scenarios(case, steps=step_count)
            variants = {"none": unlimited, f"{CVAR_SHARE:.0%}": add_cvar_limits(unlimited)}
            for limit_label, scenarios in variants.items():
                cells, speed_up = compare_with_textbook(scenarios, gap, time_limit)
                print_row(name, step_count, limit_label, *cells, f"{speed_up:.1f}×")
                if name in GAP_BY_CASE and step_count == HEADLINE_STEPS and scenarios is unlimited:
                    headline_speed_ups.append(speed_up)
    if headline_speed_ups:
        mean = statistics.geometric_mean(headline_speed_ups)
        print(f"\nGeometric mean at {HEADLINE_STEPS} steps with no limit: {mean:.1f}×\n")


# The part `commands`


def time_command(arguments: list[str], source: Path) -> CommandRun:
    """Run `debtplan` in a scratch folder, and measure the whole process, imports included.

    Parameters
    ----------
    arguments
        What follows `debtplan` on the command line. `--json` is added, except to `--help`.
    source
        The folder from which the package is imported: the working tree, or an unpacked release.
    """
    command = [sys.executable, "-m", "debtplan", *arguments]
    if arguments != HELP_ARGUMENTS:
        command.append("--json")

    with tempfile.TemporaryDirectory() as folder:
        # Nothing reads the output until the child has ended, so a pipe could fill and block it.
        stdout_path = Path(folder, "stdout")
        with stdout_path.open("wb") as stdout:
            started_at = time.perf_counter()
            child = subprocess.Popen(
                command,
                cwd=folder,
                stdout=stdout,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": str(source)},
            )
            # Unlike `child.wait`, this also gives the resources that the child used.
            _, wait_status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - started_at
        printed = stdout_path.read_text(encoding="utf-8")

    if wait_status != 0:
        output = None
    elif printed.startswith("{"):
        output = json.loads(printed)
    else:
        output = {}
    peak_megabytes = usage.ru_maxrss / 1024  # Linux counts in kilobytes
    return CommandRun(seconds, peak_megabytes, output)


def unpack_release(folder: Path) -> Path:
    """Write the last release's source from the git history into `folder`, and return `folder`."""
    git_archive = subprocess.run(
        ["git", "archive", RELEASE_COMMIT], cwd=ROOT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(git_archive.stdout)) as tar:
        tar.extractall(folder, filter="data")
    return folder


def add_cvar_limit_option(plan_arguments: list[str], share: float) -> list[str]:
    """Return a `plan` command's arguments, with a limit at `share` of the CVaR of its plan.

    The command is run once with no limit, on the working tree, to find that CVaR.
    """
    output = time_command(plan_arguments, ROOT).output or {}
    limit = share * output["risk"]["cvar"]
    return [*plan_arguments, "--cvar-limit", f"{limit:.0f}"]


def list_commands() -> dict[str, list[str]]:
    """Return the arguments of each command that is timed, by the label of its row.

    This solves two plans, to set the CVaR limits of the commands that have one.
    """
    uk_2007 = str(DATA / "cases" / "uk-2007-08")
    uk_2024 = str(DATA / "cases" / "uk-2024-25")
    us_2023 = str(DATA / "cases" / "us-2023")
    practice = f"{uk_2024}/practice.toml"
    programme = f"{uk_2024}/programme.toml"
    horizon_cost = ["--cost", "horizon", "--term-premium-bp", "50"]
    limited_horizon_plan = add_cvar_limit_option(["plan", uk_2024, *horizon_cost], share=0.85)
    limited_lifetime_plan = add_cvar_limit_option(["plan", uk_2024], share=0.8)

    return {
        "`plan practice.toml`": ["plan", practice],
        "the same, `--drop supply`": ["plan", practice, "--drop", "supply"],
        "`plan us-2023`": ["plan", us_2023],
        "`plan uk-2024-25 --rates three-factor`": ["plan", uk_2024, "--rates", "three-factor"],
        "`plan programme.toml`": ["plan", programme],
        "`strategy programme.toml --paths 1000`": ["strategy", programme, "--paths", "1000"],
        "`frontier practice.toml`, horizon cost, 50 bp": ["frontier", practice, *horizon_cost],
        "`--help`": HELP_ARGUMENTS,
        "`plan uk-2024-25`": ["plan", uk_2024],
        "the same, `--cost horizon`": ["plan", uk_2024, "--cost", "horizon"],
        "the same, 50 bp, CVaR limit at 85%": limited_horizon_plan,
        "lifetime cost, CVaR limit at 80%": limited_lifetime_plan,
        "no limit, `--gap 0.0001`": ["plan", uk_2024, "--gap", "0.0001"],
        "`backtest uk-2024-25`": ["backtest", uk_2024],
        "`backtest uk-2007-08`": ["backtest", uk_2007],
        "`frontier uk-2007-08`": ["frontier", uk_2007],
        "`plan uk-2007-08 --steps 52`": ["plan", uk_2007, "--steps", "52"],
    }


def format_worst_gap(run: CommandRun) -> str:
    """Return the largest relative gap that a command reported, or "FAILED" if it failed.

    A frontier reports a gap for each of its points, and other results at most one. The text is
    empty if there is no gap, or if every gap is zero.
    """
    if run.output is None:
        return "FAILED"
    results = run.output.get("points", [run.output])
    gaps = [result["gap"] for result in results if result.get("gap")]
    return f"{max(gaps):.3%}" if gaps else ""


def format_quickest_run(arguments: list[str], runs: Sequence[CommandRun]) -> list[str]:
    """Return three cells: the seconds, peak megabytes and worst gap of a command's quickest run."""
    quickest = min(runs, key=lambda run: run.seconds)
    # A child inherits this process's peak memory. `--help` needs less, so its own is unknown.
    memory = "" if arguments == HELP_ARGUMENTS else f"{quickest.peak_megabytes:.0f}"
    return [f"{quickest.seconds:.1f}", memory, format_worst_gap(quickest)]


def benchmark_commands(scratch: Path, *, with_release: bool, repeats: int) -> None:
    """Print the time, peak memory and gap of each command in `list_commands`.

    Parameters
    ----------
    scratch
        A temporary folder, into which the release is unpacked.
    with_release
        Whether to run each command on the last release too, and show its figures alongside.
    repeats
        How many times to run each command. The quickest run is shown.
    """
    sources = [ROOT]
    headings = ["Command", "Seconds", "MB", "Gap"]
    if with_release:
        sources.append(unpack_release(scratch / "release"))
        headings += ["Release s", "MB", "Gap"]
    # Compile to bytecode, as an installation would, so that no run is charged for it.
    for source in sources:
        compileall.compile_dir(source / "debtplan", quiet=2)

    print_header(*headings)
    for label, arguments in list_commands().items():
        runs_by_source: dict[Path, list[CommandRun]] = {source: [] for source in sources}
        # The sources take turns, so that a slow spell of the machine falls on both.
        for _ in range(repeats):
            for source in sources:
                runs_by_source[source].append(time_command(arguments, source))
        cells = []
        for runs in runs_by_source.values():
            cells += format_quickest_run(arguments, runs)
        print_row(label, *cells)


# The part `scaling`


def benchmark_scaling() -> None:
    """Print how debtplan's build time, solve time and memory grow with the number of auctions."""
    print_header("Auctions", "Build s", "Solve s", "Peak MB")
    for copies in SCALING_COPIES:
        scenarios = dp.build_scenarios(build_scaled_example(copies))
        measurement = measure_in_new_process(
            solve_with_debtplan, scenarios, EXAMPLE_GAP, SCALING_TIME_LIMIT
        )
        print_row(
            scenarios.sizes["auction"],
            f"{measurement['build']:.2f}",
            f"{measurement['solve']:.2f}",
            f"{measurement['memory']:.0f}",
        )


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="*", default=["commands", "scaling", "models"], help="the parts to run"
    )
    parser.add_argument(
        "--steps", nargs="+", type=int, default=[1, 2, 3, 4, 5, 6], help="numbers of lattice steps"
    )
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each solve")
    parser.add_argument("--alone", action="store_true", help="leave out the release")
    parser.add_argument("--repeats", type=int, default=1, help="runs of each command")
    return parser.parse_args()


def main() -> None:
    """Run the parts that the command line names, in the order given."""
    options = parse_options()
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks = {
            "commands": lambda: benchmark_commands(
                Path(scratch), with_release=not options.alone, repeats=options.repeats
            ),
            "scaling": benchmark_scaling,
            "models": lambda: benchmark_models(options.steps, options.time_limit),
        }
        for part in options.parts:
            benchmarks[part]()


if __name__ == "__main__":
    main()

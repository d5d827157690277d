"""Many cases and settings at once, on local processes or a Dask cluster."""

import itertools
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import interrupts
from debtplan.archive.netcdf import compute_fingerprint, load, save
from debtplan.errors import DebtplanError, DebtplanWarning, InputError
from debtplan.files import make_scratch_folder
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.reading import ReadOptions
from debtplan.models.auctions.measures import MEASURES
from debtplan.planning.model import STOCHASTIC
from debtplan.problem.codec import decode
from debtplan.problem.diagnostics import DiagnosticCode
from debtplan.problem.kinds import infer_kind
from debtplan.progress import Progress, ignore_progress
from debtplan.solving import logs
from debtplan.studies.backtest import backtest
from debtplan.studies.comparison import TOTAL, comparison
from debtplan.studies.fingerprints import fingerprint_inputs
from debtplan.studies.sources import (
    RuleSources,
    add_user_rules,
    as_keywords,
    inherit_dropped_rules,
    scenarios_from_source,
)
from debtplan.studies.sweep_settings import (
    Settings,
    load_variants,
    setting_array_name,
    split_combination,
)
from debtplan.studies.sweep_warnings import (
    Limitation,
    find_bucket_overrides,
    find_limitations,
    warn_of_replaced_flags,
)
from debtplan.studies.workers import Cluster

_PLAN_FIGURES = ("expected_cost", "sd", "var", "cvar", "car")
_ONE_RUN_A_PROCESS = threading.Lock()  # solvers share the process's output, and want a core each


@dataclass(frozen=True)
class Run:
    """All that a worker needs, so that it reads no file. An unreadable case is its error."""

    job: str
    case: Case | str
    rules: RuleSources
    options: PlanOptions
    about: dict[str, str]


@dataclass(frozen=True)
class Result:
    status: str  # pending, done or failed
    message: str = ""
    seconds: float = 0.0
    figures: pd.DataFrame | None = None  # by bucket
    solver_log: bytes = b""


def perform_run(run: Run) -> Result:
    """Do one run. Any solver log comes back with it, as a worker may be on another machine."""
    if run.options.get("solver_log") is None:
        return _perform_and_time(run)
    with make_scratch_folder() as folder:
        log = Path(folder, "run.log")
        log.touch()
        result = _perform_and_time(replace(run, options=run.options | {"solver_log": log}))
        return replace(result, solver_log=log.read_bytes())


def _perform_and_time(run: Run) -> Result:
    with _ONE_RUN_A_PROCESS, warnings.catch_warnings():
        warnings.simplefilter("ignore", DebtplanWarning)
        began = time.monotonic()
        try:
            figures, message = _solve_run(run)
        except DebtplanError as error:
            return Result("failed", str(error), time.monotonic() - began)
        return Result("done", message, time.monotonic() - began, figures)


def _solve_run(run: Run) -> tuple[pd.DataFrame, str]:
    assert isinstance(run.case, Case)
    model = add_user_rules(run.rules, STOCHASTIC)
    if run.job == "plan":
        scenarios, options = scenarios_from_source(run.case, model, None, None, {}, run.options)
        plan = model.solve(scenarios, **options)
        row = {name: plan.attrs[name] for name in (*_PLAN_FIGURES, "proven_gap")}
        return pd.DataFrame(row, index=[TOTAL]), plan.attrs["plan_notes"]
    result = backtest(run.case, model, None, False, ignore_progress, keep=False, **run.options)
    table = comparison(result)
    table.loc[TOTAL, "proven_gap"] = float(result.review_gap.max())
    remarks = decode(result).notes_about(DiagnosticCode.EQUAL_MATURITY)
    return table, "\n".join([*result.attrs["breaches"].splitlines(), *remarks])


def plan_runs(
    cases: Sequence[str],
    settings: Settings,
    job: str,
    rules: RuleSources,
    options: PlanOptions,
    read: ReadOptions,
) -> dict[str, Run]:
    """Every case with every mix of `settings`, by label."""
    mixes = [dict(zip(settings, mix, strict=True)) for mix in itertools.product(*settings.values())]
    varied_options, changes = zip(*map(split_combination, mixes), strict=True)
    for varied in varied_options:
        if "solver_log" in varied:
            raise InputError("--set solver_log: a sweep keeps one log. Name it with --solver-log.")
        Options().but(**{**options, **varied})
    warn_of_replaced_flags(settings, options)
    model, runs = add_user_rules(rules, STOCHASTIC), dict[str, Run]()
    for path in dict.fromkeys(cases):
        variants = load_variants(path, changes, read)
        name = next((case.name for case in variants if isinstance(case, Case)), Path(path).name)
        name = path if any(run.about["run_case"] == name for run in runs.values()) else name
        limitations: list[Limitation] = []
        for mix, case in zip(mixes, variants, strict=True):
            varied, overrides = split_combination(mix)
            values = {key: str(value).lower() for key, value in mix.items()}
            about = {"run_case": name} | {
                setting_array_name(key): text for key, text in values.items()
            }
            about |= dict.fromkeys(("run_solver", "run_cost", "run_fingerprint"), "")
            chosen = options | as_keywords(Options().but(**varied))
            if isinstance(case, Case):
                chosen = inherit_dropped_rules(case, model, chosen)
                used = case.options.but(**chosen)
                about["run_solver"] = used.solver
                about["run_cost"] = _label_cost_measure(used)
                about["run_fingerprint"] = compute_fingerprint(
                    job, fingerprint_inputs(case, model, used)
                )
                limitations += find_bucket_overrides(overrides, path, read)
                limitations += find_limitations(overrides, case, used, job, rules)
            label = " ".join([name, *(f"{key}={text}" for key, text in values.items())])
            runs[label] = Run(job, case, rules, chosen, about)
        for key, reason in dict.fromkeys(limitations):
            warnings.warn(f"--set {key}, in {name}: {reason}", DebtplanWarning, stacklevel=2)
    return runs


def _label_cost_measure(options: Options) -> str:
    measure = MEASURES.get(options.cost)
    if measure and measure.runs_to_horizon:
        return f"{options.cost} (term premium {options.term_premium_bp:g} bp)"
    return options.cost


def run_sweep(
    runs: dict[str, Run],
    out: Path,
    executor: AbstractContextManager[Executor],
    overwrite: bool,
    progress: Progress,
) -> xr.Dataset:
    """Perform the runs that `out` does not already hold, saving it after each."""
    about = {label: run.about for label, run in runs.items()}
    results = {
        label: Result("failed", run.case) if isinstance(run.case, str) else Result("pending")
        for label, run in runs.items()
    }
    if out.exists() and not overwrite:
        results |= _load_finished_runs(out, about)
    simulated = any(isinstance(run.case, Case) and run.case.simulated for run in runs.values())
    methods = {
        run.case.options.but(**run.options).method
        for run in runs.values()
        if isinstance(run.case, Case)
    }
    first = next(iter(runs.values()))
    log = first.options.get("solver_log")
    if log is not None:
        logs.require_writable(log)

    def saved() -> xr.Dataset:
        dataset = _assemble_sweep(about, results).assign_attrs(
            kind="sweep", job=first.job, simulated=int(simulated)
        )
        if methods == {"direct"}:
            dataset.attrs["method"] = "direct"
        save(dataset, out)
        return dataset

    futures: dict[Future[Result], str] = {}
    try:
        dataset = saved()
        if waiting := [label for label, result in results.items() if result.status == "pending"]:
            with executor as pool:
                futures |= {pool.submit(perform_run, runs[label]): label for label in waiting}
                before = len(runs) - len(waiting)
                progress(f"{before} of {len(runs)} runs finished")
                for count, future in enumerate(
                    _as_finished({*futures}, pool, progress), before + 1
                ):
                    error = future.exception()
                    crash = Result("failed", f"{type(error).__name__}: {error}")
                    results[futures[future]] = crash if error else future.result()
                    dataset = saved()
                    if log is not None:
                        title = logs.format_heading(f"Run: {futures[future]}")
                        logs.append(log, title + results[futures[future]].solver_log)
                    progress(f"{count} of {len(runs)} runs finished: {futures[future]}")
    except KeyboardInterrupt:
        for future, label in futures.items():
            if future.done() and not future.cancelled() and not future.exception():
                results[label] = future.result()
        raise interrupts.make_interrupt_with_result(saved()) from None
    return dataset


def _as_finished(
    futures: set[Future[Result]], pool: Executor, progress: Progress
) -> Iterator[Future[Result]]:
    while futures:
        done, futures = wait(futures, 1, FIRST_COMPLETED)
        yield from (future for future in done if not future.cancelled())
        if isinstance(pool, Cluster):
            if any(future.cancelled() for future in done):
                raise pool.make_lost_error()
            if not done:
                pool.require_workers(progress)


def _load_finished_runs(out: Path, about: dict[str, dict[str, str]]) -> dict[str, Result]:
    old = load(out)
    if infer_kind(old) != "sweep" or set(old.run.values) - set(about):
        raise InputError(
            f"{out}: holds results that this sweep would lose. Name another file with -o, or "
            "replace it with --overwrite."
        )
    finished = {}
    for label in old.run.values:
        run = old.sel(run=label)
        if run.run_status == "done" and run.run_fingerprint == about[label]["run_fingerprint"]:
            figures = {
                name: a.to_series() for name, a in run.data_vars.items() if "bucket" in a.dims
            }
            finished[label] = Result(
                "done", run.run_message.item(), float(run.run_seconds), pd.DataFrame(figures)
            )
    return finished


def _assemble_sweep(about: dict[str, dict[str, str]], results: dict[str, Result]) -> xr.Dataset:
    table = pd.DataFrame.from_dict(about, orient="index").assign(
        run_status=[results[label].status for label in about],
        run_message=[results[label].message for label in about],
    )
    figures = [results[label].figures for label in about]
    done = [each for each in figures if each is not None]
    buckets = [*dict.fromkeys(b for each in done for b in each.index if b != TOTAL), TOTAL]
    names = list(dict.fromkeys(name for each in done for name in each))
    values = np.array(
        [
            (pd.DataFrame() if each is None else each).reindex(buckets).reindex(columns=names)
            for each in figures
        ],
        dtype=float,
    )
    return xr.Dataset(
        {name: ("run", column.to_numpy(object)) for name, column in table.items()}
        | {"run_seconds": ("run", [results[label].seconds for label in about], {"units": "s"})}
        | {
            name: (("run", "bucket"), values[..., number], {"units": _units_of(name)})
            for number, name in enumerate(names)
        },
        coords={
            "run": np.array(list(about), dtype=object),
            "bucket": np.array(buckets, dtype=object),
        },
    )


def _units_of(name: str) -> str:
    if name.endswith(("share", "gap", "above_floor")):
        return "1"
    return "year" if name.endswith("maturity") else "per 100" if "price" in name else "million"

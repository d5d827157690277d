"""Sweeps: a plan or a back-test for each of many cases, under every combination of some settings.

`plan_runs` loads and checks everything on this machine, and lists the runs. `run_sweep` hands them
to local processes or a Dask cluster, and saves the archive as each one finishes. A sweep that is
interrupted can therefore be resumed, and repeats only the runs that are not done or have changed.
"""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import AbstractContextManager
from pathlib import Path

import xarray as xr

from debtplan import interrupts
from debtplan.archive.netcdf import compute_fingerprint, save
from debtplan.errors import DebtplanWarning, InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.reading import ReadOptions
from debtplan.models.auctions.measures import MEASURES
from debtplan.planning.model import STOCHASTIC, Model
from debtplan.progress import Progress
from debtplan.solving import logs
from debtplan.studies.fingerprints import fingerprint_inputs
from debtplan.studies.sources import RuleSources, add_user_rules, as_keywords, inherit_dropped_rules
from debtplan.studies.sweep_archive import assemble_sweep, describe_sweep, load_finished_runs
from debtplan.studies.sweep_run import Result, Run, perform_run
from debtplan.studies.sweep_settings import (
    Combination,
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

# While no run finishes, a Dask cluster is checked for workers this often.
_POLL_SECONDS = 1


def plan_runs(
    cases: Sequence[str],
    settings: Settings,
    job: str,
    rules: RuleSources,
    options: PlanOptions,
    read: ReadOptions,
) -> dict[str, Run]:
    """List a run for every case under every combination of `settings`.

    An invalid setting is refused here, before any run starts. A setting that will have less effect
    than it seems to gets a warning. A case that cannot be read fails only its own runs.

    Parameters
    ----------
    cases
        The path of each case.
    settings
        The values to try, by option or by dotted key of case.toml.
    job
        "plan" or "backtest".
    rules
        The text of the user's files of rules.
    options
        Changes of options that apply to every run, unless a setting overrides them.
    read
        How to read the cases' tables.

    Returns
    -------
    dict
        The runs by label, which is the case's name and the settings, as in "example steps=2".
    """
    combinations = [
        dict(zip(settings, values, strict=True)) for values in itertools.product(*settings.values())
    ]
    varied_options, case_changes = zip(*map(split_combination, combinations), strict=True)
    _validate_options(varied_options, options)
    warn_of_replaced_flags(settings, options)
    model = add_user_rules(rules, STOCHASTIC)

    runs: dict[str, Run] = {}
    for path in dict.fromkeys(cases):
        variants = load_variants(path, case_changes, read)
        case_name = _choose_case_name(path, variants, runs)
        limitations: list[Limitation] = []
        for combination, case in zip(combinations, variants, strict=True):
            varied, overrides = split_combination(combination)
            label, about = _label_run(case_name, combination)
            run_options = options | as_keywords(Options().but(**varied))
            if isinstance(case, Case):
                run_options = inherit_dropped_rules(case, model, run_options)
                in_force = case.options.but(**run_options)
                about |= _describe_inputs(job, case, model, in_force)
                limitations += find_bucket_overrides(overrides, path, read)
                limitations += find_limitations(overrides, case, in_force, job, rules)
            runs[label] = Run(job, case, rules, run_options, about)
        for key, reason in dict.fromkeys(limitations):  # each once, however many runs share it
            warnings.warn(f"--set {key}, in {case_name}: {reason}", DebtplanWarning, stacklevel=2)
    return runs


def _validate_options(varied_options: Sequence[dict[str, object]], fixed: PlanOptions) -> None:
    """Refuse any combination of swept options that is invalid together with the `fixed` ones."""
    for varied in varied_options:
        if "solver_log" in varied:
            raise InputError("--set solver_log: a sweep keeps one log. Name it with --solver-log.")
        Options().but(**{**fixed, **varied})  # which raises if they are invalid


def _choose_case_name(path: str, variants: list[Case | str], earlier_runs: dict[str, Run]) -> str:
    """Return the name under which a case's runs are listed.

    It is the case's own name, or the last part of its path if it cannot be read. If an earlier case
    has taken that name, it is the whole path.
    """
    readable = [case for case in variants if isinstance(case, Case)]
    name = readable[0].name if readable else Path(path).name
    is_taken = any(run.about["run_case"] == name for run in earlier_runs.values())
    return path if is_taken else name


def _label_run(case_name: str, combination: Combination) -> tuple[str, dict[str, str]]:
    """Return a run's label and its `Run.about`, with blanks for what needs a readable case."""
    label = case_name
    about = {"run_case": case_name}
    for key, value in combination.items():
        text = str(value).lower()
        label += f" {key}={text}"
        about[setting_array_name(key)] = text
    return label, about | {"run_solver": "", "run_cost": "", "run_fingerprint": ""}


def _describe_inputs(job: str, case: Case, model: Model, options: Options) -> dict[str, str]:
    """Return the solver, cost measure and fingerprint of a run under the `options` in force."""
    return {
        "run_solver": options.solver,
        "run_cost": _label_cost_measure(options),
        "run_fingerprint": compute_fingerprint(job, fingerprint_inputs(case, model, options)),
    }


def _label_cost_measure(options: Options) -> str:
    """Return the name of the cost measure, with the term premium if the measure depends on it."""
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
    """Perform the runs that the archive `out` does not already hold, and return that archive.

    It is saved at the start and after each run, so that no finished run is ever lost. If the sweep
    is interrupted, the `KeyboardInterrupt` carries the archive so far.

    Parameters
    ----------
    runs
        The runs by label, from `plan_runs`.
    out
        The path of the sweep's archive.
    executor
        A context that provides the workers. It is entered only if some run is left to do.
    overwrite
        Whether to ignore and replace whatever `out` holds.
    progress
        A function that is told of each run as it finishes.
    """
    results = {label: _make_initial_result(run) for label, run in runs.items()}
    if out.exists() and not overwrite:
        results |= load_finished_runs(out, runs)
    pending = [label for label, result in results.items() if result.status == "pending"]
    attrs = describe_sweep(runs)
    solver_log = next(iter(runs.values())).options.get("solver_log")  # which all runs share
    if solver_log is not None:
        logs.require_writable(solver_log)

    def save_results() -> xr.Dataset:
        archive = assemble_sweep(runs, results).assign_attrs(attrs)
        save(archive, out)
        return archive

    label_of: dict[Future[Result], str] = {}
    try:
        archive = save_results()
        if not pending:
            return archive
        with executor as pool:
            label_of = {pool.submit(perform_run, runs[label]): label for label in pending}
            finished_count = len(runs) - len(pending)
            progress(f"{finished_count} of {len(runs)} runs finished")
            for future in _as_finished(set(label_of), pool, progress):
                label = label_of[future]
                results[label] = _collect_result(future)
                archive = save_results()
                if solver_log is not None:
                    heading = logs.format_heading(f"Run: {label}")
                    logs.append(solver_log, heading + results[label].solver_log)
                finished_count += 1
                progress(f"{finished_count} of {len(runs)} runs finished: {label}")
    except KeyboardInterrupt:
        # Some runs may have finished since the archive was last saved.
        for future, label in label_of.items():
            if future.done() and not future.cancelled() and not future.exception():
                results[label] = future.result()
        raise interrupts.make_interrupt_with_result(save_results()) from None
    return archive


def _make_initial_result(run: Run) -> Result:
    """Return "pending", or "failed" with its error message if the run's case could not be read."""
    if isinstance(run.case, str):
        return Result("failed", message=run.case)
    return Result("pending")


def _collect_result(future: Future[Result]) -> Result:
    """Return a finished run's result, or a failed one if the run crashed or its worker died."""
    error = future.exception()
    if error:
        return Result("failed", message=f"{type(error).__name__}: {error}")
    return future.result()


def _as_finished(
    futures: set[Future[Result]], pool: Executor, progress: Progress
) -> Iterator[Future[Result]]:
    """Yield each future as it finishes, and raise an `InputError` if the Dask cluster is lost.

    `concurrent.futures.as_completed` would wait for ever on a cluster that has no workers left.
    """
    unfinished = futures
    while unfinished:
        done, unfinished = wait(unfinished, timeout=_POLL_SECONDS, return_when=FIRST_COMPLETED)
        yield from (future for future in done if not future.cancelled())
        if isinstance(pool, Cluster):
            if any(future.cancelled() for future in done):  # as Dask does if its scheduler goes
                raise pool.make_lost_error()
            if not done:
                pool.require_workers(progress)

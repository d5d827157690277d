"""The commands that build or solve a model."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.commands.arguments import options_given, pairs, reading, typed
from debtplan.commands.destinations import (
    files_of,
    require_file,
    require_folder,
    require_log_apart,
    same_file,
)
from debtplan.commands.failures import ending
from debtplan.commands.flags import Given, Many
from debtplan.commands.output import emit, so_far
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.loading import load_case
from debtplan.inputs.market.yields import read_yields
from debtplan.limits import release_memory
from debtplan.models.auctions.measures import require_measure
from debtplan.models.stored_figures import as_plan
from debtplan.planning import checking
from debtplan.planning.model import STOCHASTIC
from debtplan.planning.out_of_sample import store_out_of_sample
from debtplan.planning.own_decisions import carry_from
from debtplan.problem.codec import decode, encode
from debtplan.problem.kinds import kind_of
from debtplan.report import plan_documents, run_documents, study_documents, summaries, terminal
from debtplan.report.assumptions import assumptions
from debtplan.report.document import Document
from debtplan.studies import sources
from debtplan.studies import sweep as sweeps
from debtplan.studies.backtest import backtest as run_backtest
from debtplan.studies.frontier import frontier as trace_frontier
from debtplan.studies.paper_tables import paper_tables
from debtplan.studies.rule_costs import solve_rule_costs
from debtplan.studies.stress import stress as reprice
from debtplan.studies.sweep_settings import standardise_settings
from debtplan.studies.sweep_warnings import warn_of_equal_results
from debtplan.studies.workers import workers as open_workers
from debtplan.studies.worth import worth as solve_each_way

_BEST_PLAN = "This is the best plan found by then."


class Job:
    """A command's source, rules and options."""

    def __init__(self, given: Given, case_only: bool = False) -> None:
        self.date, self.sold, self.earlier = given.date, given.sold, given.earlier
        self.read, self.options = reading(given.read), options_given(given)
        self.model = sources.model_from(sources.read_rules(given.rules), STOCHASTIC)
        self.source = (
            load_case(given.source, **self.read)
            if case_only
            else sources.open_source(given.source, self.read)
        )

    @property
    def case(self) -> Case:
        assert isinstance(self.source, Case)
        return self.source

    def scenarios(self) -> tuple[xr.Dataset, PlanOptions]:
        made, options = sources.scenarios_from(
            self.source, self.model, self.date, self.sold, self.read, self.options
        )
        if self.earlier:
            made = encode(carry_from(as_plan(_open_plan("--earlier", self.earlier)), decode(made)))
        return made, options

    def all_options(self) -> PlanOptions:
        return sources.with_drops(self.source, self.model, self.options)


def _inputs(given: Given, *named: str) -> list[PathLike | None]:
    read = reading(given.read)
    paths = [*named, *filter(None, [given.sold])]
    return [*given.rules, *(file for each in paths for file in files_of(each, read))]


def _require_log_apart(given: Given, *named: str | None) -> None:
    """`named` is what the command reads or writes besides its source, rules and sales."""
    if log := given.options.get("solver_log"):
        require_log_apart(str(log), _inputs(given, *filter(None, [given.source, *named])))


def _require_nothing_lost(job: Job, out: str) -> None:
    """A plan may take the place of the archive that it starts from, if it holds all its data."""
    assert isinstance(job.source, xr.Dataset)
    stored = {"bucket": None, "decisions": "multi-stage"} | job.source.attrs
    narrowed = any(
        job.options.get(key, stored[key]) != stored[key] for key in ("bucket", "decisions")
    )
    if narrowed or kind_of(job.source) == "frontier":
        raise InputError(
            f"{out}: is also this command's input, and holds data that this plan would not. "
            "Name another file with -o."
        )


def scenarios(given: Given, out: str) -> None:
    require_file(out, "archive", _inputs(given, given.source))
    job = Job(given, case_only=True)
    made = job.scenarios()[0]
    sizes = {f"{dim}s": made.sizes[dim] for dim in ("auction", "scenario", "bond")}
    emit(
        given.as_json,
        lambda: sizes | summaries.about(made),
        lambda: plan_documents.scenarios_document(made),
        out,
        made,
    )


def plan(given: Given, out: str | None, write_model: str | None, keep: str | None) -> None:
    _require_log_apart(given, out, write_model, keep)
    job, inputs = Job(given), _inputs(given, given.source)
    if out and isinstance(job.source, xr.Dataset) and same_file(out, given.source):
        _require_nothing_lost(job, out)
        require_file(out, "archive", [])
    else:
        require_file(out or None, "archive", inputs)
    require_file(write_model or None, "model", inputs)
    old = _open_plan("--keep", keep) if keep else None
    with terminal.progress() as progress:
        made, options = job.scenarios()
        built = replace(job.model.build(made, **options), progress=progress)
        if write_model:
            built.write(write_model)
        progress(f"Solving with {built.options.solver}, for at most {built.options.time_limit:g} s")
        solved = so_far(partial(built.solve, old), xr.Dataset, _BEST_PLAN)
        del built
        release_memory(solved.price.size)
        solved = store_out_of_sample(solved)
    emit(
        given.as_json,
        lambda: summaries.plan_summary(solved),
        lambda: plan_documents.plan_document(solved, False),
        out,
        solved,
    )


def _open_plan(flag: str, path: str) -> xr.Dataset:
    if Path(path).is_dir() or kind_of(archive := load(path)) == "backtest":
        raise InputError(f"{flag} {path}: is a whole run. Name one of its horizon-DATE.nc files.")
    try:
        return encode(as_plan(archive))
    except InputError as error:
        raise InputError(f"{flag} {path}: {error}") from None


def backtest(given: Given, out: str | None, overwrite: bool, keep: bool) -> None:
    require_folder(out)
    _require_log_apart(given, out)
    job = Job(given, case_only=True)
    ending().kept = (
        f"Finished reviews are in {out}: run it again, without --overwrite, to do the rest."
        if out
        else "Nothing is kept: with -o, a back-test can resume."
    )
    with terminal.progress() as progress:
        result = run_backtest(
            job.case, job.model, out, overwrite, progress, keep=keep, **job.all_options()
        )
    emit(
        given.as_json,
        lambda: summaries.backtest_summary(result),
        lambda: run_documents.backtest_document(result),
        out,
    )


def frontier(given: Given, out: str | None, points: int, thorough: bool) -> None:
    _require_log_apart(given, out)
    require_file(out or None, "archive", _inputs(given, given.source))
    job = Job(given)
    made, options = job.scenarios()
    with terminal.progress() as progress:
        result = so_far(
            lambda: trace_frontier(made, job.model, points, thorough, progress, **options),
            xr.Dataset,
            "These are the points that were finished.",
        )
    emit(
        given.as_json,
        lambda: summaries.frontier_summary(result),
        lambda: plan_documents.frontier_document(result),
        out,
        result,
    )


def check(given: Given, sales: str | None) -> int:
    job = Job(given)
    found = checking.check(job.source, sales, job.model, read=job.read, **job.all_options())
    simulated = bool(
        job.source.simulated if isinstance(job.source, Case) else job.source.attrs.get("simulated")
    )
    summary = {
        "passed": found.passed,
        "breaches": found.breaches,
        "rules": found.states,
        "notes": found.notes,
    }
    emit(given.as_json, lambda: summary, lambda: study_documents.check_document(found, simulated))
    return 0 if found.passed else 1


def stress(given: Given, history: Many) -> None:
    _require_log_apart(given, *history)
    job = Job(given)
    source = job.source
    if (
        isinstance(source, xr.Dataset)
        and kind_of(source) == "plan"
        and not (job.options.keys() - {"solver_log"} or job.sold or job.earlier)
    ):
        solved = source
    else:
        made, options = job.scenarios()
        solved = so_far(job.model.build(made, **options).solve, xr.Dataset, _BEST_PLAN)
    yields = (
        read_yields(history, **job.read)
        if history
        else source.yields
        if isinstance(source, Case)
        else None
    )
    shocks = reprice(solved, yields, require_measure(solved.attrs["cost"], job.model))
    risk = {key: solved.attrs[key] for key in ("sd", "var", "cvar", "car")}
    sections = [
        plan_documents.stress_section(solved, shocks),
        assumptions(solved, solved.attrs["proven_gap"]),
    ]
    emit(
        given.as_json,
        lambda: (
            {"shocks": shocks.rename_axis("shock").reset_index(), "risk": risk}
            | summaries.about(solved)
        ),
        lambda: Document("Stress test", sections, simulated=bool(solved.attrs.get("simulated"))),
    )


def _worth_of_rules(given: Given, out: str | None) -> None:
    require_file(out or None, "archive", _inputs(given, given.source))
    job = Job(given)
    made, options = job.scenarios()
    with terminal.progress() as progress:
        solved = so_far(
            lambda: solve_rule_costs(made, job.model, progress, options),
            xr.Dataset,
            "These are the rules that were finished.",
        )
    emit(
        given.as_json,
        lambda: summaries.rule_costs_summary(solved),
        lambda: study_documents.rule_costs_document(solved),
        out,
        solved,
    )


def worth(given: Given, of: str, out: str | None) -> None:
    _require_log_apart(given, out)
    if of == "rules":
        _worth_of_rules(given, out)
        return
    if out:
        raise InputError("-o needs --of rules: the worth of decisions has no archive.")
    job = Job(given)
    made, options = job.scenarios()
    with terminal.progress() as progress:
        table = so_far(
            lambda: solve_each_way(made, job.model, progress, of="decisions", **options),
            pd.DataFrame,
            "These are the bounds found by then.",
        )
    made = made.assign_attrs(
        {key: value for key, value in options.items() if key in ("cost", "term_premium_bp")}
    )
    summary = {"costs": table.to_dict("index"), **study_documents.worth_differences(table)}
    emit(
        given.as_json,
        lambda: summary | summaries.about(made),
        lambda: study_documents.worth_document(table, made),
    )


def paper(given: Given) -> None:
    _require_log_apart(given)
    job = Job(given, case_only=True)
    with terminal.progress() as progress:
        by_steps, totals = so_far(
            lambda: paper_tables(job.case, progress, **job.options),
            tuple,
            "These are the rows that were finished.",
        )
    emit(
        given.as_json,
        lambda: {"tables_3_to_5": by_steps.reset_index(), "table_6": totals.reset_index()},
        lambda: study_documents.paper_document(by_steps, totals, job.case.simulated),
    )


def _values_to_try(text: str) -> list[object]:
    words = [word.strip() for word in text.split(",")]
    return [None if word == "none" else typed(word) for word in words]


def sweep(
    given: Given,
    cases: Many,
    settings: Many,
    job: str,
    workers: int | None,
    scheduler: str | None,
    out: str,
    overwrite: bool,
) -> int:
    require_file(out, "archive", _inputs(given, *cases))
    _require_log_apart(given, out, *cases)
    grid = standardise_settings(
        (key, _values_to_try(values)) for key, values in pairs(settings, "--set")
    )
    runs = sweeps.plan_runs(
        cases, grid, job, sources.read_rules(given.rules), options_given(given), reading(given.read)
    )
    with terminal.progress() as progress:
        pool = open_workers(scheduler, workers)
        result = so_far(
            lambda: sweeps.sweep(runs, Path(out), pool, overwrite, progress),
            xr.Dataset,
            "Finished runs are saved: run it again, without --overwrite, to do the rest.",
        )
    warn_of_equal_results(result, grid)
    emit(
        given.as_json,
        lambda: summaries.sweep_summary(result),
        lambda: run_documents.sweep_document(result),
        out,
    )
    return 0 if (result.run_status == "done").all() else 1

"""The commands that build or solve a model."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.commands.arguments import parse_options, parse_pairs, parse_read_flags, parse_value
from debtplan.commands.destinations import (
    find_source_files,
    is_same_file,
    require_output_file,
    require_output_folder,
    require_separate_log,
)
from debtplan.commands.failures import get_exit_state
from debtplan.commands.flags import SharedFlags, Strings
from debtplan.commands.output import emit_result, run_keeping_partial_result
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.loading import load_case
from debtplan.inputs.market.yields import read_yields
from debtplan.limits import release_memory
from debtplan.models.auctions.measures import require_measure
from debtplan.models.reconciliation import read_plan_result
from debtplan.planning import checking
from debtplan.planning.model import STOCHASTIC
from debtplan.planning.out_of_sample import store_out_of_sample
from debtplan.planning.user_decisions import carry_from_plan
from debtplan.problem.codec import decode, encode
from debtplan.problem.kinds import infer_kind
from debtplan.report import plan_documents, run_documents, study_documents, summaries, terminal
from debtplan.report.assumptions import build_assumptions_section
from debtplan.report.document import Document
from debtplan.studies import sources
from debtplan.studies import sweep as sweeps
from debtplan.studies.backtest import backtest as run_backtest
from debtplan.studies.frontier import frontier as trace_frontier
from debtplan.studies.paper_tables import reproduce_paper_tables
from debtplan.studies.rule_costs import solve_rule_costs
from debtplan.studies.stress import stress as reprice
from debtplan.studies.sweep_settings import standardise_settings
from debtplan.studies.sweep_warnings import warn_of_equal_results
from debtplan.studies.workers import open_executor as open_workers
from debtplan.studies.worth import worth as solve_each_way

_BEST_PLAN = "This is the best plan found by then."


class CommandInputs:
    """A command's source, rules and options."""

    def __init__(self, given: SharedFlags, case_only: bool = False) -> None:
        self.date, self.sold, self.earlier = given.date, given.sold, given.earlier
        self.read, self.options = parse_read_flags(given.read), parse_options(given)
        self.model = sources.add_user_rules(sources.read_rules(given.rules), STOCHASTIC)
        self.source = (
            load_case(given.source, **self.read)
            if case_only
            else sources.open_source(given.source, self.read)
        )

    @property
    def case(self) -> Case:
        assert isinstance(self.source, Case)
        return self.source

    def prepare_scenarios(self) -> tuple[xr.Dataset, PlanOptions]:
        made, options = sources.scenarios_from_source(
            self.source, self.model, self.date, self.sold, self.read, self.options
        )
        if self.earlier:
            made = encode(
                carry_from_plan(
                    read_plan_result(_open_plan("--earlier", self.earlier)), decode(made)
                )
            )
        return made, options

    def collect_options(self) -> PlanOptions:
        return sources.inherit_dropped_rules(self.source, self.model, self.options)


def _list_input_files(given: SharedFlags, *named: str) -> list[PathLike | None]:
    read = parse_read_flags(given.read)
    paths = [*named, *filter(None, [given.sold])]
    return [*given.rules, *(file for each in paths for file in find_source_files(each, read))]


def _require_separate_log(given: SharedFlags, *named: str | None) -> None:
    """`named` is what the command reads or writes besides its source, rules and sales."""
    if log := given.options.get("solver_log"):
        require_separate_log(
            str(log), _list_input_files(given, *filter(None, [given.source, *named]))
        )


def _require_nothing_lost(job: CommandInputs, out: str) -> None:
    """A plan may take the place of the archive that it starts from, if it holds all its data."""
    assert isinstance(job.source, xr.Dataset)
    stored = {"bucket": None, "decisions": "multi-stage"} | job.source.attrs
    narrowed = any(
        job.options.get(key, stored[key]) != stored[key] for key in ("bucket", "decisions")
    )
    if narrowed or infer_kind(job.source) == "frontier":
        raise InputError(
            f"{out}: is also this command's input, and holds data that this plan would not. "
            "Name another file with -o."
        )


def run_scenarios(given: SharedFlags, out: str) -> None:
    require_output_file(out, "archive", _list_input_files(given, given.source))
    job = CommandInputs(given, case_only=True)
    made = job.prepare_scenarios()[0]
    sizes = {f"{dim}s": made.sizes[dim] for dim in ("auction", "scenario", "bond")}
    emit_result(
        given.as_json,
        lambda: sizes | summaries.summarise_context(made),
        lambda: plan_documents.build_scenarios_document(made),
        out,
        made,
    )


def run_plan(
    given: SharedFlags, out: str | None, write_model: str | None, keep: str | None
) -> None:
    _require_separate_log(given, out, write_model, keep)
    job, inputs = CommandInputs(given), _list_input_files(given, given.source)
    if out and isinstance(job.source, xr.Dataset) and is_same_file(out, given.source):
        _require_nothing_lost(job, out)
        require_output_file(out, "archive", [])
    else:
        require_output_file(out or None, "archive", inputs)
    require_output_file(write_model or None, "model", inputs)
    old = _open_plan("--keep", keep) if keep else None
    with terminal.show_progress() as progress:
        made, options = job.prepare_scenarios()
        built = replace(job.model.build(made, **options), progress=progress)
        if write_model:
            built.write(write_model)
        progress(f"Solving with {built.options.solver}, for at most {built.options.time_limit:g} s")
        solved = run_keeping_partial_result(partial(built.solve, old), xr.Dataset, _BEST_PLAN)
        del built
        release_memory(solved.price.size)
        solved = store_out_of_sample(solved)
    emit_result(
        given.as_json,
        lambda: summaries.summarise_plan(solved),
        lambda: plan_documents.build_plan_document(solved, False),
        out,
        solved,
    )


def _open_plan(flag: str, path: str) -> xr.Dataset:
    if Path(path).is_dir() or infer_kind(archive := load(path)) == "backtest":
        raise InputError(f"{flag} {path}: is a whole run. Name one of its horizon-DATE.nc files.")
    try:
        return encode(read_plan_result(archive))
    except InputError as error:
        raise InputError(f"{flag} {path}: {error}") from None


def run_backtest_command(given: SharedFlags, out: str | None, overwrite: bool, keep: bool) -> None:
    require_output_folder(out)
    _require_separate_log(given, out)
    job = CommandInputs(given, case_only=True)
    get_exit_state().interrupt_note = (
        f"Finished reviews are in {out}: run it again, without --overwrite, to do the rest."
        if out
        else "Nothing is kept: with -o, a back-test can resume."
    )
    with terminal.show_progress() as progress:
        result = run_backtest(
            job.case, job.model, out, overwrite, progress, keep=keep, **job.collect_options()
        )
    emit_result(
        given.as_json,
        lambda: summaries.summarise_backtest(result),
        lambda: run_documents.build_backtest_document(result),
        out,
    )


def run_frontier(given: SharedFlags, out: str | None, points: int, thorough: bool) -> None:
    _require_separate_log(given, out)
    require_output_file(out or None, "archive", _list_input_files(given, given.source))
    job = CommandInputs(given)
    made, options = job.prepare_scenarios()
    with terminal.show_progress() as progress:
        result = run_keeping_partial_result(
            lambda: trace_frontier(made, job.model, points, thorough, progress, **options),
            xr.Dataset,
            "These are the points that were finished.",
        )
    emit_result(
        given.as_json,
        lambda: summaries.summarise_frontier(result),
        lambda: plan_documents.build_frontier_document(result),
        out,
        result,
    )


def run_check(given: SharedFlags, sales: str | None) -> int:
    job = CommandInputs(given)
    found = checking.check(job.source, sales, job.model, read=job.read, **job.collect_options())
    simulated = bool(
        job.source.simulated if isinstance(job.source, Case) else job.source.attrs.get("simulated")
    )
    summary = {
        "passed": found.passed,
        "breaches": found.breaches,
        "rules": found.states,
        "notes": found.notes,
    }
    emit_result(
        given.as_json,
        lambda: summary,
        lambda: study_documents.build_check_document(found, simulated),
    )
    return 0 if found.passed else 1


def run_stress(given: SharedFlags, history: Strings) -> None:
    _require_separate_log(given, *history)
    job = CommandInputs(given)
    source = job.source
    if (
        isinstance(source, xr.Dataset)
        and infer_kind(source) == "plan"
        and not (job.options.keys() - {"solver_log"} or job.sold or job.earlier)
    ):
        solved = source
    else:
        made, options = job.prepare_scenarios()
        solved = run_keeping_partial_result(
            job.model.build(made, **options).solve, xr.Dataset, _BEST_PLAN
        )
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
        plan_documents.build_stress_section(solved, shocks),
        build_assumptions_section(solved, solved.attrs["proven_gap"]),
    ]
    emit_result(
        given.as_json,
        lambda: (
            {"shocks": shocks.rename_axis("shock").reset_index(), "risk": risk}
            | summaries.summarise_context(solved)
        ),
        lambda: Document("Stress test", sections, simulated=bool(solved.attrs.get("simulated"))),
    )


def _run_worth_of_rules(given: SharedFlags, out: str | None) -> None:
    require_output_file(out or None, "archive", _list_input_files(given, given.source))
    job = CommandInputs(given)
    made, options = job.prepare_scenarios()
    with terminal.show_progress() as progress:
        solved = run_keeping_partial_result(
            lambda: solve_rule_costs(made, job.model, progress, options),
            xr.Dataset,
            "These are the rules that were finished.",
        )
    emit_result(
        given.as_json,
        lambda: summaries.summarise_rule_costs(solved),
        lambda: study_documents.build_rule_costs_document(solved),
        out,
        solved,
    )


def run_worth(given: SharedFlags, of: str, out: str | None) -> None:
    _require_separate_log(given, out)
    if of == "rules":
        _run_worth_of_rules(given, out)
        return
    if out:
        raise InputError("-o needs --of rules: the worth of decisions has no archive.")
    job = CommandInputs(given)
    made, options = job.prepare_scenarios()
    with terminal.show_progress() as progress:
        table = run_keeping_partial_result(
            lambda: solve_each_way(made, job.model, progress, of="decisions", **options),
            pd.DataFrame,
            "These are the bounds found by then.",
        )
    made = made.assign_attrs(
        {key: value for key, value in options.items() if key in ("cost", "term_premium_bp")}
    )
    summary = {"costs": table.to_dict("index"), **study_documents.compute_worth_differences(table)}
    emit_result(
        given.as_json,
        lambda: summary | summaries.summarise_context(made),
        lambda: study_documents.build_worth_document(table, made),
    )


def run_paper(given: SharedFlags) -> None:
    _require_separate_log(given)
    job = CommandInputs(given, case_only=True)
    with terminal.show_progress() as progress:
        by_steps, totals = run_keeping_partial_result(
            lambda: reproduce_paper_tables(job.case, progress, **job.options),
            tuple,
            "These are the rows that were finished.",
        )
    emit_result(
        given.as_json,
        lambda: {"tables_3_to_5": by_steps.reset_index(), "table_6": totals.reset_index()},
        lambda: study_documents.build_paper_document(by_steps, totals, job.case.simulated),
    )


def _parse_sweep_values(text: str) -> list[object]:
    words = [word.strip() for word in text.split(",")]
    return [None if word == "none" else parse_value(word) for word in words]


def run_sweep_command(
    given: SharedFlags,
    cases: Strings,
    settings: Strings,
    job: str,
    workers: int | None,
    scheduler: str | None,
    out: str,
    overwrite: bool,
) -> int:
    require_output_file(out, "archive", _list_input_files(given, *cases))
    _require_separate_log(given, out, *cases)
    grid = standardise_settings(
        (key, _parse_sweep_values(values)) for key, values in parse_pairs(settings, "--set")
    )
    runs = sweeps.plan_runs(
        cases,
        grid,
        job,
        sources.read_rules(given.rules),
        parse_options(given),
        parse_read_flags(given.read),
    )
    with terminal.show_progress() as progress:
        pool = open_workers(scheduler, workers)
        result = run_keeping_partial_result(
            lambda: sweeps.run_sweep(runs, Path(out), pool, overwrite, progress),
            xr.Dataset,
            "Finished runs are saved: run it again, without --overwrite, to do the rest.",
        )
    warn_of_equal_results(result, grid)
    emit_result(
        given.as_json,
        lambda: summaries.summarise_sweep(result),
        lambda: run_documents.build_sweep_document(result),
        out,
    )
    return 0 if (result.run_status == "done").all() else 1

"""The commands that build or solve the model of one year's auctions.

They all have the same outline. Each checks its output paths, opens its inputs, calls the library
while showing progress, and emits the result. A parameter that is named after a flag holds that
flag's value, and `out` is the path given with `-o`.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from debtplan.commands.arguments import parse_options, parse_pairs, parse_read_flags, parse_value
from debtplan.commands.command_inputs import CommandInputs, open_plan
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
from debtplan.inputs.market.yields import read_yields
from debtplan.limits import release_memory
from debtplan.models.auctions.measures import require_measure
from debtplan.planning.checking import check
from debtplan.planning.out_of_sample import store_out_of_sample
from debtplan.problem.kinds import infer_kind
from debtplan.report import plan_documents, run_documents, study_documents, summaries, terminal
from debtplan.report.assumptions import build_assumptions_section
from debtplan.report.document import Document
from debtplan.studies import sources
from debtplan.studies.backtest import backtest
from debtplan.studies.frontier import frontier
from debtplan.studies.paper_tables import reproduce_paper_tables
from debtplan.studies.rule_costs import solve_rule_costs
from debtplan.studies.stress import stress
from debtplan.studies.sweep import plan_runs, run_sweep
from debtplan.studies.sweep_settings import standardise_settings
from debtplan.studies.sweep_warnings import warn_of_equal_results
from debtplan.studies.workers import open_executor
from debtplan.studies.worth import worth

_BEST_PLAN_NOTE = "This is the best plan found by then."
# The options that make a plan keep less data than its source has, each with the value that a
# source has if it does not state one.
_NARROWING_OPTIONS = {"bucket": None, "decisions": "multi-stage"}


def run_scenarios(shared: SharedFlags, out: str) -> None:
    """Build a scenario set from a case, save it at `out`, and describe it."""
    require_output_file(out, "archive", _list_input_files(shared, shared.source))
    inputs = CommandInputs(shared, case_only=True)
    scenarios, _ = inputs.prepare_scenarios()
    counts = {f"{dim}s": scenarios.sizes[dim] for dim in ("auction", "scenario", "bond")}
    emit_result(
        shared.as_json,
        summary=lambda: counts | summaries.summarise_context(scenarios),
        document=lambda: plan_documents.build_scenarios_document(scenarios),
        out=out,
        archive=scenarios,
    )


def run_plan(
    shared: SharedFlags, out: str | None, write_model: str | None, keep: str | None
) -> None:
    """Solve for the year's plan, test it out of sample, and print it.

    `write_model` is the path of an LP or MPS file to write before solving. `keep` is the path of
    an earlier plan, whose auctions are to be changed as little as the gap allows.
    """
    _require_separate_log(shared, out, write_model, keep)
    inputs = CommandInputs(shared)
    input_files = _list_input_files(shared, shared.source)
    if out and isinstance(inputs.source, xr.Dataset) and is_same_file(out, shared.source):
        # This is the one case in which an output may replace an input.
        _require_nothing_lost(inputs, out)
        require_output_file(out, "archive", inputs=[])
    else:
        require_output_file(out or None, "archive", input_files)
    require_output_file(write_model or None, "model", input_files)
    plan_to_keep = open_plan("--keep", keep) if keep else None

    with terminal.show_progress() as progress:
        scenarios, options = inputs.prepare_scenarios()
        built = replace(inputs.model.build(scenarios, **options), progress=progress)
        if write_model:
            built.write(write_model)
        progress(f"Solving with {built.options.solver}, for at most {built.options.time_limit:g} s")
        plan = run_keeping_partial_result(
            partial(built.solve, plan_to_keep), xr.Dataset, _BEST_PLAN_NOTE
        )
        # The model is freed first, because the out-of-sample test makes scenarios of its own.
        del built
        release_memory(plan.price.size)
        plan = store_out_of_sample(plan)
    emit_result(
        shared.as_json,
        summary=lambda: summaries.summarise_plan(plan),
        document=lambda: plan_documents.build_plan_document(plan, detailed=False),
        out=out,
        archive=plan,
    )


def _require_nothing_lost(inputs: CommandInputs, out: str) -> None:
    """Raise an `InputError` if saving the plan over its source archive, `out`, would lose data.

    A plan holds its whole scenario set, so normally nothing is lost. The exceptions are a source
    that is a frontier, with many plans, and a change to one of the `_NARROWING_OPTIONS`.
    """
    archive = inputs.source
    assert isinstance(archive, xr.Dataset)
    stored = _NARROWING_OPTIONS | archive.attrs
    is_narrowed = any(
        inputs.options.get(name, stored[name]) != stored[name] for name in _NARROWING_OPTIONS
    )
    if is_narrowed or infer_kind(archive) == "frontier":
        raise InputError(
            f"{out}: is also this command's input, and holds data that this plan would not. "
            "Name another file with -o."
        )


def run_backtest_command(shared: SharedFlags, out: str | None, overwrite: bool, keep: bool) -> None:
    """Back-test a case review by review, saving each review in the folder `out` if it is given."""
    require_output_folder(out)
    _require_separate_log(shared, out)
    inputs = CommandInputs(shared, case_only=True)
    if out:
        note = f"Finished reviews are in {out}: run it again, without --overwrite, to do the rest."
    else:
        note = "Nothing is kept: with -o, a back-test can resume."
    get_exit_state().interrupt_note = note

    with terminal.show_progress() as progress:
        result = backtest(
            inputs.case,
            inputs.model,
            out=out,
            overwrite=overwrite,
            progress=progress,
            keep=keep,
            **inputs.collect_options(),
        )
    emit_result(
        shared.as_json,
        summary=lambda: summaries.summarise_backtest(result),
        document=lambda: run_documents.build_backtest_document(result),
        out=out,
    )


def run_frontier(shared: SharedFlags, out: str | None, points: int, thorough: bool) -> None:
    """Solve at `points` limits on CVaR, and print the efficient frontier of cost against risk."""
    _require_separate_log(shared, out)
    require_output_file(out or None, "archive", _list_input_files(shared, shared.source))
    inputs = CommandInputs(shared)
    scenarios, options = inputs.prepare_scenarios()
    with terminal.show_progress() as progress:
        result = run_keeping_partial_result(
            lambda: frontier(
                scenarios,
                inputs.model,
                points=points,
                thorough=thorough,
                progress=progress,
                **options,
            ),
            xr.Dataset,
            "These are the points that were finished.",
        )
    emit_result(
        shared.as_json,
        summary=lambda: summaries.summarise_frontier(result),
        document=lambda: plan_documents.build_frontier_document(result),
        out=out,
        archive=result,
    )


def run_check(shared: SharedFlags, sales: str | None) -> int:
    """Test a plan, or the file of `sales`, against the rules. Return 1 on a breach, or else 0."""
    inputs = CommandInputs(shared)
    source = inputs.source
    result = check(source, sales, inputs.model, read=inputs.read, **inputs.collect_options())
    is_simulated = source.simulated if isinstance(source, Case) else source.attrs.get("simulated")
    summary = {
        "passed": result.passed,
        "breaches": result.breaches,
        "rules": result.states,
        "notes": result.notes,
    }
    emit_result(
        shared.as_json,
        summary=lambda: summary,
        document=lambda: study_documents.build_check_document(result, bool(is_simulated)),
    )
    return 0 if result.passed else 1


def run_stress(shared: SharedFlags, history: Strings) -> None:
    """Reprice a plan under shocks to the curve, and under each past year's moves in yields.

    The past years come from the files in `history`, or else from the case's yields, or else from
    the window of yields that the plan's archive holds.
    """
    _require_separate_log(shared, *history)
    inputs = CommandInputs(shared)
    plan = _obtain_plan(inputs)
    if history:
        yields = read_yields(history, **inputs.read)
    elif isinstance(inputs.source, Case):
        yields = inputs.source.yields
    else:
        yields = None
    shocks = stress(plan, yields, require_measure(plan.attrs["cost"], inputs.model))

    risk = {measure: plan.attrs[measure] for measure in ("sd", "var", "cvar", "car")}
    sections = [
        plan_documents.build_stress_section(plan, shocks),
        build_assumptions_section(plan, plan.attrs["proven_gap"]),
    ]

    def summarise() -> dict[str, object]:
        shocks_table = shocks.rename_axis("shock").reset_index()
        return {"shocks": shocks_table, "risk": risk, **summaries.summarise_context(plan)}

    def build_document() -> Document:
        return Document("Stress test", sections, simulated=bool(plan.attrs.get("simulated")))

    emit_result(shared.as_json, summarise, build_document)


def _obtain_plan(inputs: CommandInputs) -> xr.Dataset:
    """Return the source if it is a plan, and no option or past sale is changed. Otherwise solve."""
    source = inputs.source
    changed_options = inputs.options.keys() - {"solver_log"}
    has_changes = changed_options or inputs.sold or inputs.earlier
    if isinstance(source, xr.Dataset) and infer_kind(source) == "plan" and not has_changes:
        return source
    scenarios, options = inputs.prepare_scenarios()
    built = inputs.model.build(scenarios, **options)
    return run_keeping_partial_result(built.solve, xr.Dataset, _BEST_PLAN_NOTE)


def run_worth(shared: SharedFlags, of: str, out: str | None) -> None:
    """Run `worth` with `of` as "rules" or "decisions". For "limits", see `shadow_prices`."""
    _require_separate_log(shared, out)
    if of == "rules":
        _run_worth_of_rules(shared, out)
    elif out:
        raise InputError("-o needs --of rules: the worth of decisions has no archive.")
    else:
        _run_worth_of_decisions(shared)


def _run_worth_of_rules(shared: SharedFlags, out: str | None) -> None:
    """Print bounds on what each rule adds to the cost, and save them with the plan at `out`."""
    require_output_file(out or None, "archive", _list_input_files(shared, shared.source))
    inputs = CommandInputs(shared)
    scenarios, options = inputs.prepare_scenarios()
    with terminal.show_progress() as progress:
        plan_with_costs = run_keeping_partial_result(
            lambda: solve_rule_costs(scenarios, inputs.model, progress, options),
            xr.Dataset,
            "These are the rules that were finished.",
        )
    emit_result(
        shared.as_json,
        summary=lambda: summaries.summarise_rule_costs(plan_with_costs),
        document=lambda: study_documents.build_rule_costs_document(plan_with_costs),
        out=out,
        archive=plan_with_costs,
    )


def _run_worth_of_decisions(shared: SharedFlags) -> None:
    """Print bounds on the cost under each choice of `--decisions`, and on their differences."""
    inputs = CommandInputs(shared)
    scenarios, options = inputs.prepare_scenarios()
    with terminal.show_progress() as progress:
        costs = run_keeping_partial_result(
            lambda: worth(scenarios, inputs.model, progress, of="decisions", **options),
            pd.DataFrame,
            "These are the bounds found by then.",
        )
    # The report describes the cost from the set's attributes, which flags may have overridden.
    cost_options = {
        name: value for name, value in options.items() if name in ("cost", "term_premium_bp")
    }
    scenarios = scenarios.assign_attrs(cost_options)
    summary = {"costs": costs.to_dict("index"), **study_documents.compute_worth_differences(costs)}
    emit_result(
        shared.as_json,
        summary=lambda: summary | summaries.summarise_context(scenarios),
        document=lambda: study_documents.build_worth_document(costs, scenarios),
    )


def run_paper(shared: SharedFlags) -> None:
    """Compute the 2011 paper's Tables 3 to 6 on a case's data, and print them."""
    _require_separate_log(shared)
    inputs = CommandInputs(shared, case_only=True)
    with terminal.show_progress() as progress:
        tables_3_to_5, table_6 = run_keeping_partial_result(
            lambda: reproduce_paper_tables(inputs.case, progress, **inputs.options),
            tuple,
            "These are the rows that were finished.",
        )

    def summarise() -> dict[str, object]:
        return {"tables_3_to_5": tables_3_to_5.reset_index(), "table_6": table_6.reset_index()}

    def build_document() -> Document:
        return study_documents.build_paper_document(tables_3_to_5, table_6, inputs.case.simulated)

    emit_result(shared.as_json, summarise, build_document)


def run_sweep_command(
    shared: SharedFlags,
    cases: Strings,
    settings: Strings,
    job: str,
    workers: int | None,
    scheduler: str | None,
    out: str,
    overwrite: bool,
) -> int:
    """Run every case with every combination of settings. Return 0 if all succeed, or else 1.

    Parameters
    ----------
    shared
        The flags that apply to every run.
    cases
        The paths of the cases.
    settings
        The KEY=A,B texts of `--set`, each of which gives the values to try for one key.
    job
        What each run does: "backtest" or "plan".
    workers, scheduler
        The number of local processes, or the address of a Dask cluster.
    out, overwrite
        The archive for the results, and whether to replace an earlier one instead of resuming it.
    """
    require_output_file(out, "archive", _list_input_files(shared, *cases))
    _require_separate_log(shared, out, *cases)
    grid = standardise_settings(
        (key, _parse_sweep_values(values)) for key, values in parse_pairs(settings, "--set")
    )
    runs = plan_runs(
        cases,
        grid,
        job,
        sources.read_rules(shared.rules),
        parse_options(shared),
        parse_read_flags(shared.read),
    )
    with terminal.show_progress() as progress:
        executor = open_executor(scheduler, workers)
        sweep = run_keeping_partial_result(
            lambda: run_sweep(runs, Path(out), executor, overwrite, progress),
            xr.Dataset,
            "Finished runs are saved: run it again, without --overwrite, to do the rest.",
        )
    warn_of_equal_results(sweep, grid)
    emit_result(
        shared.as_json,
        summary=lambda: summaries.summarise_sweep(sweep),
        document=lambda: run_documents.build_sweep_document(sweep),
        out=out,
    )
    return 0 if (sweep.run_status == "done").all() else 1


def _parse_sweep_values(text: str) -> list[object]:
    """Parse the comma-separated values of one `--set`. The word "none" stands for None.

    >>> _parse_sweep_values("none, 250, vasicek")
    [None, 250, 'vasicek']
    """
    words = [word.strip() for word in text.split(",")]
    return [None if word == "none" else parse_value(word) for word in words]


def _list_input_files(shared: SharedFlags, *paths: str) -> list[PathLike]:
    """Return the files of rules and of past sales, and every file that is read for `paths`."""
    read = parse_read_flags(shared.read)
    all_paths = [*paths, shared.sold] if shared.sold else paths
    files: list[PathLike] = list(shared.rules)
    for path in all_paths:
        files += find_source_files(path, read)
    return files


def _require_separate_log(shared: SharedFlags, *other_paths: str | None) -> None:
    """Raise an `InputError` if `--solver-log` names a file that the command reads or writes.

    `other_paths` holds whatever it reads or writes besides its source, its rules and past sales.
    """
    log = shared.options.get("solver_log")
    if log:
        paths = [path for path in (shared.source, *other_paths) if path]
        require_separate_log(str(log), _list_input_files(shared, *paths))

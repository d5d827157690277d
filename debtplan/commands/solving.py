"""The commands that build or solve a model."""

from pathlib import Path
from typing import Any

import xarray as xr

from debtplan.archive.netcdf import kind_of, save
from debtplan.commands.arguments import emit, options_given, pairs, reading, refuse_own_input, typed
from debtplan.inputs.case.loading import Case, load_case
from debtplan.inputs.market.yields import read_yields
from debtplan.models import costs
from debtplan.planning import checking
from debtplan.planning.model import Model
from debtplan.report import plan_documents, run_documents, study_documents, summaries, terminal
from debtplan.report.assumptions import basis
from debtplan.report.document import Document
from debtplan.studies import sources as workflow
from debtplan.studies import sweep as sweeps
from debtplan.studies.frontier import frontier as trace_frontier
from debtplan.studies.paper_tables import paper_tables
from debtplan.studies.stress import stress as reprice
from debtplan.studies.worth import worth as solve_each_way

Many = tuple[str, ...]


class Job:
    """A command's source, rules and options. The options are whatever flags are left over."""

    def __init__(
        self,
        source: str,
        read: Many,
        as_json: bool,
        rules: Many = (),
        date: str | None = None,
        sold: str | None = None,
        case_only: bool = False,
        **flags: Any,
    ) -> None:
        self.as_json, self.date, self.sold = as_json, date, sold
        self.read, self.options = reading(read), options_given(flags)
        self.model: Model = workflow.model_from(workflow.read_rules(rules))
        self.source = (
            load_case(source, **self.read) if case_only else workflow.open_source(source, self.read)
        )

    @property
    def case(self) -> Case:
        assert isinstance(self.source, Case)
        return self.source

    def scenarios(self) -> tuple[xr.Dataset, dict[str, Any]]:
        return workflow.scenarios_from(
            self.source, self.model, self.date, self.sold, self.read, self.options
        )

    def all_options(self) -> dict[str, Any]:
        return workflow.with_drops(self.source, self.model, self.options)


def scenarios(out: str, **arguments: Any) -> None:
    job = Job(case_only=True, **arguments)
    made = job.scenarios()[0]
    save(made, out)
    sizes = {f"{dim}s": made.sizes[dim] for dim in ("auction", "scenario", "bond")}
    emit(
        job.as_json,
        lambda: sizes | summaries.about(made),
        lambda: plan_documents.scenarios_document(made),
        out,
    )


def plan(out: str | None, write_model: str | None, **arguments: Any) -> None:
    job = Job(**arguments)
    with terminal.progress() as progress:
        made, options = job.scenarios()
        built = job.model.build(made, **options)
        if write_model:
            built.write(write_model)
        progress(f"Solving with {built.options.solver}, for at most {built.options.time_limit:g} s")
        solved = built.solve()
    if out:
        save(solved, out)
    emit(
        job.as_json,
        lambda: summaries.plan_summary(solved),
        lambda: plan_documents.plan_document(solved, False),
        out,
    )


def backtest(out: str | None, overwrite: bool, **arguments: Any) -> None:
    job = Job(case_only=True, **arguments)
    with terminal.progress() as progress:
        result = workflow.backtest(
            job.case, job.model, out, overwrite, progress, **job.all_options()
        )
    emit(
        job.as_json,
        lambda: summaries.backtest_summary(result),
        lambda: run_documents.backtest_document(result),
        out,
    )


def frontier(out: str | None, points: int, thorough: bool, **arguments: Any) -> None:
    refuse_own_input(out, arguments["source"])
    job = Job(**arguments)
    made, options = job.scenarios()
    with terminal.progress() as progress:
        result = trace_frontier(made, job.model, points, thorough, progress, **options)
    if out:
        save(result, out)
    emit(
        job.as_json,
        lambda: summaries.frontier_summary(result),
        lambda: plan_documents.frontier_document(result),
        out,
    )


def check(sales: str | None, **arguments: Any) -> int:
    job = Job(**arguments)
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
    emit(job.as_json, lambda: summary, lambda: study_documents.check_document(found, simulated))
    return 0 if found.passed else 1


def stress(history: Many, **arguments: Any) -> None:
    job = Job(**arguments)
    source = job.source
    if (
        isinstance(source, xr.Dataset)
        and kind_of(source) == "plan"
        and not (job.options or job.sold)
    ):
        solved = source
    else:
        made, options = job.scenarios()
        solved = job.model.solve(made, **options)
    yields = (
        read_yields(history, **job.read)
        if history
        else source.yields
        if isinstance(source, Case)
        else None
    )
    shocks = reprice(solved, yields, costs.require_measure(solved.attrs["cost"], job.model))
    risk = {key: solved.attrs[key] for key in ("sd", "var", "cvar", "car")}
    sections = [
        plan_documents.stress_section(solved, shocks),
        basis(solved, solved.attrs["proven_gap"]),
    ]
    emit(
        job.as_json,
        lambda: (
            {"shocks": shocks.rename_axis("shock").reset_index(), "risk": risk}
            | summaries.about(solved)
        ),
        lambda: Document("Stress test", sections, simulated=bool(solved.attrs.get("simulated"))),
    )


def worth(**arguments: Any) -> None:
    job = Job(**arguments)
    made, options = job.scenarios()
    with terminal.progress() as progress:
        table = solve_each_way(made, job.model, progress, **options)
    made = made.assign_attrs(
        {key: value for key, value in options.items() if key in ("cost", "term_premium_bp")}
    )
    summary = {"costs": table.to_dict("index"), **study_documents.worth_differences(table)}
    emit(
        job.as_json,
        lambda: summary | summaries.about(made),
        lambda: study_documents.worth_document(table, made),
    )


def paper(**arguments: Any) -> None:
    job = Job(case_only=True, **arguments)
    with terminal.progress() as progress:
        by_steps, totals = paper_tables(job.case, progress, **job.options)
    emit(
        job.as_json,
        lambda: {"tables_3_to_5": by_steps.reset_index(), "table_6": totals.reset_index()},
        lambda: study_documents.paper_document(by_steps, totals, job.case.simulated),
    )


def sweep(
    cases: Many,
    settings: Many,
    job: str,
    workers: int | None,
    scheduler: str | None,
    out: str,
    overwrite: bool,
    rules: Many,
    read: Many,
    as_json: bool,
    **flags: Any,
) -> int:
    grid = {
        key.replace("-", "_"): [
            None if each.strip() == "none" else typed(each.strip()) for each in values.split(",")
        ]
        for key, values in pairs(settings, "--set")
    }
    runs = sweeps.plan_runs(
        cases, grid, job, workflow.read_rules(rules), options_given(flags), reading(read)
    )
    with terminal.progress() as progress:
        result = sweeps.sweep(
            runs, Path(out), sweeps.workers(scheduler, workers), overwrite, progress
        )
    emit(
        as_json,
        lambda: summaries.sweep_summary(result),
        lambda: run_documents.sweep_document(result),
        out,
    )
    return 0 if (result.run_status == "done").all() else 1

"""The case or archive, rules and options that a job names, as a model and a scenario set."""

from collections.abc import Iterable
from pathlib import Path
from typing import cast

import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.dsl.rule_files import load_rules
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.loading import find_case_file, load_case
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables import text
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.reading import Reading, ReadOptions
from debtplan.models.auctions.costing import record_costed_sales
from debtplan.models.auctions.measures import require_measure
from debtplan.models.declarations import get_declaration
from debtplan.names import SHADOWED_PREFIX
from debtplan.planning.model import STOCHASTIC, Model
from debtplan.planning.preparation import build_problem
from debtplan.planning.tracing import Rules
from debtplan.problem.codec import decode, encode
from debtplan.problem.kinds import infer_kind
from debtplan.problem.problem import Problem
from debtplan.problem.shapes import standardise
from debtplan.scenarios.sales import build_sale_terms, read_sales_before

RuleSources = dict[str, str]  # the text of each file of rules, by its name


def read_rules(files: Iterable[PathLike]) -> RuleSources:
    return {
        str(file): text.decode_text(text.read_bytes(Path(file)), str(file), None, [])
        for file in files
    }


def add_user_rules(sources: RuleSources, model: Rules) -> Rules:
    """The built-in model and the user's rules. One named as the paper's takes its place."""
    for filename, source in sources.items():
        for rule in load_rules(source, filename):
            replaces = any(
                r.name == rule.name and r.built_in and not r.shadowable
                for r in model.of_kind(rule.kind)
            )
            model = model.replace(rule) if replaces else model.add(rule)
    return model


def open_source(source: str, read: ReadOptions, strategy: bool = False) -> Case | xr.Dataset:
    """A case, or an archive that holds a scenario set."""
    if find_case_file(source) or not (Path(source).is_file() or source.endswith(".nc")):
        return load_case(source, **read)
    archive = load(source)
    if (infer_kind(archive) == "strategy") != strategy:
        use = "Name its case" if strategy else "Give it to `debtplan strategy`, or name a case"
        raise InputError(f"{source}: is {'not ' * strategy}a strategy. {use}.")
    if (kind := infer_kind(archive)) in ("backtest", "sweep"):
        raise InputError(
            f"{source}: is a {kind}, which holds no scenarios. Name one horizon's file."
        )
    try:
        return encode(standardise(decode(archive)))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def inherit_dropped_rules(
    source: Case | xr.Dataset, model: Model, options: PlanOptions
) -> PlanOptions:
    """Return `options`, with the rules that a case drops or an archive went without dropped too."""
    if isinstance(source, Case):
        earlier = list(source.options.drop)
    else:
        archive = decode(source)
        supplied = {rule.name for rule in model if not rule.built_in}
        gone = (*archive.options.drop, *_find_unused_rules(archive, model))
        earlier = [name for name in gone if name not in supplied]
    drop = dict.fromkeys([*earlier, *Options().but(drop=options.get("drop")).drop])
    return options | {"drop": tuple(drop)}


def _find_unused_rules(archive: Problem, model: Model) -> list[str]:
    """Return the built-in constraints that could have applied to an archive, but did not."""
    used = set(archive.rule.values if "rule" in archive else model.names)
    unused = []
    for rule in STOCHASTIC.of_kind("constraint"):
        needs = get_declaration(rule).needs
        could_apply = needs is None or needs in archive
        if could_apply and not {rule.name, SHADOWED_PREFIX + rule.name} & used:
            unused.append(rule.name)
    return unused


def scenarios_from_source(
    source: Case | xr.Dataset,
    model: Model,
    date: str | None,
    sold: str | None,
    read: ReadOptions,
    options: PlanOptions,
) -> tuple[xr.Dataset, PlanOptions]:
    """Return the scenario set that a command's arguments name, and the options still to apply."""
    if isinstance(source, Case):
        if sold and not date:
            raise InputError("--sold needs --date: the day of the review from which to plan on.")
        measure = require_measure(str(options.get("cost") or source.options.cost), model)
        changes = inherit_dropped_rules(source, model, options) | {"cost": measure}
        scenarios = encode(build_problem(source, date, sold, changes))
        # A scenario set holds every option but the log.
        log = options.get("solver_log")
        return scenarios, {} if log is None else {"solver_log": log}

    archive = decode(source)
    review = archive.meta.review_date
    if date and as_day(date) != review:
        raise InputError(
            f"These scenarios are for {review}. Start from the case to plan on {date}."
        )
    if sold:
        if review is None or archive.meta.start is None:
            raise InputError("This archive has no review date, so it cannot take --sold.")
        terms = build_sale_terms(archive, Reading.parse(read, "--read"))
        sales, notes = read_sales_before(review, sold, terms)
        source = encode(record_costed_sales(archive, sales).with_notes(*notes))
    return source, inherit_dropped_rules(source, model, options)


def as_keywords(options: Options) -> PlanOptions:
    """Return the options that have been set, as a public function takes them."""
    return cast(PlanOptions, options.model_dump(exclude_unset=True))

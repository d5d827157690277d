"""Turning the arguments of a command or a sweep into a model and a scenario set.

A *source* is what a command names first: a case, or an archive that holds a scenario set. With it
may come files of rules, a review date, a file of past sales and changes to options.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import cast

import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.dsl.rule_files import load_rules
from debtplan.dsl.rules import Rule, RuleSet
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

# The text of each file of rules, by the file's name. Unlike the rules that it defines, text can be
# sent to a worker on another machine.
RuleSources = dict[str, str]


def read_rules(files: Iterable[PathLike]) -> RuleSources:
    """Read files of rules as text, without running them."""
    sources = {}
    for file in files:
        contents = text.read_bytes(Path(file))
        stated_encoding = None
        unused_notes: list[str] = []
        sources[str(file)] = text.decode_text(contents, str(file), stated_encoding, unused_notes)
    return sources


def add_user_rules(sources: RuleSources, model: Rules) -> Rules:
    """Run each file of rules, and return the model with the rules that they define.

    A rule that has the name and kind of one of the paper's built-in rules replaces it. Any other is
    added, and a shadowable built-in rule of the same name stays in force beside it.
    """
    for filename, source in sources.items():
        for rule in load_rules(source, filename):
            model = model.replace(rule) if _replaces_built_in(rule, model) else model.add(rule)
    return model


def _replaces_built_in(rule: Rule, model: RuleSet) -> bool:
    return any(
        existing.name == rule.name and existing.built_in and not existing.shadowable
        for existing in model.of_kind(rule.kind)
    )


def open_source(source: str, read: ReadOptions, strategy: bool = False) -> Case | xr.Dataset:
    """Load the case or the archive that a command names, and refuse one that it cannot use.

    Parameters
    ----------
    source
        The path of a case or an archive, or "example".
    read
        How to read a case's tables.
    strategy
        Whether an archive must be a strategy. Otherwise it must hold a year's scenario set.
    """
    may_be_archive = Path(source).is_file() or source.endswith(".nc")
    if find_case_file(source) or not may_be_archive:
        return load_case(source, **read)  # which also explains a path that is neither

    archive = load(source)
    kind = infer_kind(archive)
    if strategy and kind != "strategy":
        raise InputError(f"{source}: is not a strategy. Name its case.")
    if not strategy and kind == "strategy":
        raise InputError(
            f"{source}: is a strategy. Give it to `debtplan strategy`, or name a case."
        )
    if kind in ("backtest", "sweep"):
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
    """Return `options`, with the rules that the source goes without added to `drop`.

    On the command line `--drop` adds to the rules that a case drops, and does not replace them. An
    archive is solved again without the rules that it lacked, unless `model` has a user's rule of
    that name.
    """
    if isinstance(source, Case):
        inherited = list(source.options.drop)
    else:
        archive = decode(source)
        absent = (*archive.options.drop, *_find_unused_rules(archive, model))
        user_rules = {rule.name for rule in model if not rule.built_in}
        inherited = [name for name in absent if name not in user_rules]
    requested = Options().but(drop=options.get("drop")).drop  # validated, and as a sequence
    return options | {"drop": tuple(dict.fromkeys([*inherited, *requested]))}


def _find_unused_rules(archive: Problem, model: Model) -> list[str]:
    """Return the built-in constraints that could have applied to an archive, but were not used.

    A scenario set that has not been solved has no record of rules, and is judged by `model`.
    """
    used = set(archive.rule.values if "rule" in archive else model.names)
    unused = []
    for rule in STOCHASTIC.of_kind("constraint"):
        needed_array = get_declaration(rule).needs
        could_apply = needed_array is None or needed_array in archive
        was_used = rule.name in used or SHADOWED_PREFIX + rule.name in used
        if could_apply and not was_used:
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
    """Return the scenario set that a command's arguments describe, and the options left to apply.

    Parameters
    ----------
    source
        A case from which to build the scenarios, or an archive that already holds them.
    model
        The rules, which may include the user's own cost measure.
    date
        The day of the review, or None for the start of the year or the archive's own review.
    sold
        The path of a file of the sales made before the review, if any.
    read
        How to read that file, if the source is an archive. A case has its own settings.
    options
        The changes of options that the command was given.
    """
    if isinstance(source, Case):
        return _build_from_case(source, model, date, sold, options)
    scenarios = _update_archive(source, date, sold, read)
    return scenarios, inherit_dropped_rules(scenarios, model, options)


def _build_from_case(
    case: Case, model: Model, date: str | None, sold: str | None, options: PlanOptions
) -> tuple[xr.Dataset, PlanOptions]:
    """Build a case's scenario set, and return it with those of `options` that it cannot hold."""
    if sold and not date:
        raise InputError("--sold needs --date: the day of the review from which to plan on.")
    measure = require_measure(str(options.get("cost") or case.options.cost), model)
    changes = inherit_dropped_rules(case, model, options) | {"cost": measure}
    scenarios = encode(build_problem(case, date, sold, changes))

    # A scenario set holds every option but the log.
    solver_log = options.get("solver_log")
    if solver_log is None:
        return scenarios, {}
    return scenarios, {"solver_log": solver_log}


def _update_archive(
    dataset: xr.Dataset, date: str | None, sold: str | None, read: ReadOptions
) -> xr.Dataset:
    """Check that `date` is the archive's review date, and record any `sold` sales in it."""
    archive = decode(dataset)
    review = archive.meta.review_date
    if date and as_day(date) != review:
        raise InputError(
            f"These scenarios are for {review}. Start from the case to plan on {date}."
        )
    if not sold:
        return dataset
    if review is None or archive.meta.start is None:
        raise InputError("This archive has no review date, so it cannot take --sold.")
    terms = build_sale_terms(archive, Reading.parse(read, "--read"))
    sales, notes = read_sales_before(review, sold, terms)
    return encode(record_costed_sales(archive, sales).with_notes(*notes))


def as_keywords(options: Options) -> PlanOptions:
    """Return the options that have been set, as keyword arguments for a public function."""
    return cast(PlanOptions, options.model_dump(exclude_unset=True))

"""The case or archive, rules and options that a job names, as a model and a scenario set."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.dsl.rule_files import rules_in
from debtplan.dsl.rules import ASIDE
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.loading import case_file_of, load_case
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.text import decode, read_bytes
from debtplan.models import paper_rules
from debtplan.models.costs import require_measure, with_costed_sales
from debtplan.planning.built import Rules
from debtplan.planning.model import NEEDS, STOCHASTIC, Model
from debtplan.planning.preparation import build_scenarios
from debtplan.scenarios.arrays import kind_of, noted
from debtplan.scenarios.optional import has
from debtplan.scenarios.sales import sale_terms_of, sales_before
from debtplan.scenarios.shapes import in_shape

Sources = dict[str, str]  # the text of each file of rules, by its name


def read_rules(files: Iterable[PathLike]) -> Sources:
    return {str(file): decode(read_bytes(Path(file)), str(file), None, []) for file in files}


def model_from(sources: Sources, model: Rules) -> Rules:
    """The built-in model and the user's rules. One named as the paper's takes its place."""
    for filename, source in sources.items():
        for rule in rules_in(source, filename):
            replaces = any(
                r.name == rule.name and r.built_in and not r.gives_way
                for r in model.of_kind(rule.kind)
            )
            model = model.replace(rule) if replaces else model.add(rule)
    return model


def open_source(source: str, read: dict[str, object], strategy: bool = False) -> Case | xr.Dataset:
    """A case, or an archive that holds a scenario set."""
    if case_file_of(source) or not (Path(source).is_file() or source.endswith(".nc")):
        return load_case(source, **read)
    archive = load(source)
    if (kind_of(archive) == "strategy") != strategy:
        use = "Name its case" if strategy else "Give it to `debtplan strategy`, or name a case"
        raise InputError(f"{source}: is {'not ' * strategy}a strategy. {use}.")
    if (kind := kind_of(archive)) in ("backtest", "sweep"):
        raise InputError(
            f"{source}: is a {kind}, which holds no scenarios. Name one horizon's file."
        )
    try:
        return in_shape(archive)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def with_drops(
    source: Case | xr.Dataset, model: Model, options: dict[str, object]
) -> dict[str, object]:
    """`options`, with the rules that a case drops or an archive went without still dropped."""
    if isinstance(source, Case):
        earlier = list(source.options.drop)
    else:
        used = source.rule.values if "rule" in source.coords else model.names
        absent = [
            r.name for r in paper_rules.RULES if r.kind == "constraint" and r.name not in used
        ]
        absent += [
            rule.name
            for rule in STOCHASTIC
            if has(source, NEEDS.get(rule.function, ""))
            and not {rule.name, ASIDE + rule.name} & set(used)
        ]
        supplied = {rule.name for rule in model if not rule.built_in}
        stored = Options.from_attrs(source.attrs).drop
        earlier = [name for name in (*stored, *absent) if name not in supplied]
    return options | {
        "drop": tuple(dict.fromkeys([*earlier, *Options().but(drop=options.get("drop")).drop]))
    }


def scenarios_from(
    source: Case | xr.Dataset,
    model: Model,
    date: str | None,
    sold: str | None,
    read: dict[str, object],
    options: dict[str, object],
) -> tuple[xr.Dataset, dict[str, object]]:
    """The scenario set that a command's arguments name, and the options still to apply to it."""
    if isinstance(source, Case):
        if sold and not date:
            raise InputError("--sold needs --date: the day of the review from which to plan on.")
        name = str(options.get("cost") or source.options.cost)
        options = with_drops(source, model, options)
        return build_scenarios(
            source, date, sold, **options | {"cost": require_measure(name, model)}
        ), {}
    review = source.attrs.get("review_date")
    if date and str(as_day(date)) != review:
        raise InputError(
            f"These scenarios are for {review}. Start from the case to plan on {date}."
        )
    if sold:
        if review is None or "start" not in source.attrs:
            raise InputError("This archive has no review date, so it cannot take --sold.")
        sales, notes = sales_before(
            as_day(review), sold, sale_terms_of(source, Reading.parse(read, "--read"))
        )
        source = noted(with_costed_sales(source, sales), *notes)
    return source, with_drops(source, model, options)

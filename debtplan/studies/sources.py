"""Whole jobs, which join the models to the files that they read and write."""

import sys
from collections.abc import Iterable
from dataclasses import fields
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.folder import RunFolder
from debtplan.archive.netcdf import fingerprint, kind_of, load
from debtplan.dsl.rules import Rule, rules_in
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.loading import Case, case_file_of, load_case
from debtplan.inputs.settings import Options, Reading
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.text import decode, read_bytes
from debtplan.models import issuance
from debtplan.models.costs import require_measure
from debtplan.planning.model import STOCHASTIC, Model
from debtplan.planning.preparation import build_scenarios, sales_before, split_measure
from debtplan.scenarios.arrays import noted
from debtplan.scenarios.sales import with_sales
from debtplan.solving import solvers
from debtplan.solving.outcome import Request
from debtplan.studies.backtest import run_backtest
from debtplan.studies.receding_horizon import Progress, quietly

Sources = dict[str, str]  # the text of each file of rules, by its name


def backtest(
    case: Case,
    model: Model = STOCHASTIC,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress = quietly,
    **options: Any,
) -> xr.Dataset:
    """Run the year review by review, and set it beside what was really sold.

    With `out`, each horizon and the result are written to that folder, and an interrupted run with
    the same inputs resumes. Keywords are options.
    """
    own, settings = split_measure(case.options.but(**dict(model.defaults)), options)
    measure = require_measure(settings.cost, [*own, *model])
    model = model if measure.built_in or measure.name in model else model.add(measure)
    solvers.require(Request(settings.solver, options=settings.solver_options))
    if out is None:
        return run_backtest(case, model, settings, measure, lambda _, solve: solve(), progress)
    folder = RunFolder(out, inputs_fingerprint(case, model, settings), overwrite)
    return folder.keep(run_backtest(case, model, settings, measure, folder.horizon, progress))


def inputs_fingerprint(case: Case, model: Model, options: Options) -> str:
    """A digest of all that decides a run, wherever its files are kept."""
    parts: list[Any] = [metadata.version("debtplan"), options.model_dump()]
    for field in fields(case):
        value = getattr(case, field.name)
        if isinstance(value, pd.DataFrame):
            parts.append(value.to_csv(index=field.name == "bonds"))
        elif isinstance(value, xr.DataArray):
            parts += [np.nan_to_num(value.values, nan=-9), value.date.values, value.tenor.values]
        elif field.name not in ("notes", "options"):
            parts.append(value)
    for rule in model:
        parts += [
            rule.name,
            rule.source,
            *([] if rule.built_in else _reached_by(rule.function, set())),
        ]
    return fingerprint(*parts)


def _reached_by(function: Any, seen: set[int]) -> list[Any]:
    """A rule's code with the constants and helpers that it reads, which its text does not show."""
    if id(function) in seen:
        return []
    seen.add(id(function))
    codes, parts = [function.__code__], []
    for code in codes:
        codes += [each for each in code.co_consts if hasattr(each, "co_code")]
        parts += [
            code.co_code,
            code.co_names,
            [c for c in code.co_consts if isinstance(c, int | float | str | tuple)],
        ]
    read = [function.__globals__.get(name) for code in codes for name in code.co_names]
    read += [
        *(cell.cell_contents for cell in function.__closure__ or ()),
        *(function.__defaults__ or ()),
    ]
    for value in (each.function if isinstance(each, Rule) else each for each in read):
        if hasattr(value, "__code__"):
            parts += _reached_by(value, seen) if value.__module__ == function.__module__ else []
        elif isinstance(value, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset):
            parts.append(value.to_dict())
        elif isinstance(value, set | frozenset):
            parts.append(sorted(map(repr, value)))
        elif not isinstance(value, type(sys) | type):
            parts.append(value.tolist() if isinstance(value, np.ndarray) else value)
    return parts


def read_rules(files: Iterable[PathLike]) -> Sources:
    return {str(file): decode(read_bytes(Path(file)), str(file), None, []) for file in files}


def model_from(sources: Sources) -> Model:
    """The built-in model and the user's rules. One with a built-in rule's name takes its place."""
    model = STOCHASTIC
    for filename, source in sources.items():
        for rule in rules_in(source, filename):
            replaces = any(r.name == rule.name and r.built_in for r in model.of_kind(rule.kind))
            model = model.replace(rule) if replaces else model.add(rule)
    return model


def open_source(source: str, read: dict[str, Any]) -> Case | xr.Dataset:
    """A case, or an archive that holds a scenario set."""
    if case_file_of(source) or not (Path(source).is_file() or source.endswith(".nc")):
        return load_case(source, **read)
    archive = load(source)
    if (kind := kind_of(archive)) in ("backtest", "sweep"):
        raise InputError(
            f"{source}: is a {kind}, which holds no scenarios. Name one horizon's file."
        )
    return archive


def with_drops(source: Case | xr.Dataset, model: Model, options: dict[str, Any]) -> dict[str, Any]:
    """`options`, with the rules that a case drops or an archive went without still dropped."""
    if isinstance(source, Case):
        earlier = list(source.options.drop)
    else:
        used = source.rule.values if "rule" in source.coords else model.names
        absent = [r.name for r in issuance.RULES if r.kind == "constraint" and r.name not in used]
        supplied = {rule.name for rule in model if not rule.built_in}
        stored = Options.from_attrs(source.attrs).drop
        earlier = [name for name in (*stored, *absent) if name not in supplied]
    return options | {"drop": tuple(dict.fromkeys([*earlier, *options.get("drop", ())]))}


def scenarios_from(
    source: Case | xr.Dataset,
    model: Model,
    date: str | None,
    sold: str | None,
    read: dict[str, Any],
    options: dict[str, Any],
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The scenario set that a command's arguments name, and the options still to apply to it."""
    if isinstance(source, Case):
        if sold and not date:
            raise InputError("--sold needs --date: the day of the review from which to plan on.")
        name = options.get("cost") or source.options.cost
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
        start, how = as_day(source.attrs["start"]), Reading.parse(read, "--read")
        sales, notes = sales_before(
            as_day(review), sold, start, source.bond.values, source.remit.values, how
        )
        source = noted(with_sales(source, sales), *notes)
    return source, with_drops(source, model, options)

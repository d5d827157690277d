"""The command `worth --of limits`, which takes a year's case or archive, or a strategy's."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.commands.arguments import options_given, reading
from debtplan.commands.flags import Given
from debtplan.commands.output import emit
from debtplan.commands.solving import Job
from debtplan.errors import InputError
from debtplan.inputs.case.loading import case_file_of
from debtplan.inputs.case.options import Options
from debtplan.planning.model import Model
from debtplan.planning.strategy import STRATEGY, StrategyModel
from debtplan.problem.kinds import kind_of
from debtplan.report import terminal
from debtplan.report.shadow_prices import shadow_prices_document, shadow_prices_summary
from debtplan.studies import sources
from debtplan.studies.shadow_prices import solve_shadow_prices

Inputs = tuple[xr.Dataset, Model | StrategyModel, Mapping[str, object]]


def worth_of_limits(given: Given, out: str | None) -> None:
    """Print the shadow price of each binding limit."""
    if out:
        raise InputError("-o needs --of rules: shadow prices have no archive. Use --json for them.")
    source, model, options = _open_strategy(given) if _is_strategy(given) else _open_year(given)
    with terminal.progress() as progress:
        prices = solve_shadow_prices(source, model, progress, options)
    emit(
        given.as_json,
        lambda: shadow_prices_summary(prices),
        lambda: shadow_prices_document(prices),
    )


def _is_strategy(given: Given) -> bool:
    is_archive = Path(given.source).is_file() and not case_file_of(given.source)
    return is_archive and kind_of(load(given.source)) == "strategy"


def _open_year(given: Given) -> Inputs:
    job = Job(given)
    scenarios, options = job.scenarios()
    return scenarios, job.model, options


def _open_strategy(given: Given) -> Inputs:
    if given.date or given.sold or given.earlier:
        raise InputError(
            f"{given.source}: is a strategy, which has no review in mid-year. Leave out --date, "
            "--sold and --earlier."
        )
    model = sources.model_from(sources.read_rules(given.rules), STRATEGY)
    archive = sources.open_source(given.source, reading(given.read), strategy=True)
    assert isinstance(archive, xr.Dataset)
    options = options_given(given)
    drop = (*Options.from_attrs(archive.attrs).drop, *Options().but(**options).drop)
    return archive, model, {**options, "drop": drop}

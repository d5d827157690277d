"""The command `worth --of limits`, which takes a year's case or archive, or a strategy's."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.commands.arguments import parse_options, parse_read_flags
from debtplan.commands.flags import SharedFlags
from debtplan.commands.output import emit_result
from debtplan.commands.solving import CommandInputs
from debtplan.errors import InputError
from debtplan.inputs.case.loading import find_case_file
from debtplan.inputs.case.options import Options
from debtplan.planning.model import Model
from debtplan.planning.strategy import STRATEGY, StrategyModel
from debtplan.problem.kinds import infer_kind
from debtplan.report import terminal
from debtplan.report.shadow_prices import build_shadow_prices_document, summarise_shadow_prices
from debtplan.studies import sources
from debtplan.studies.shadow_prices import solve_shadow_prices

Inputs = tuple[xr.Dataset, Model | StrategyModel, Mapping[str, object]]


def run_worth_of_limits(given: SharedFlags, out: str | None) -> None:
    """Print the shadow price of each binding limit."""
    if out:
        raise InputError("-o needs --of rules: shadow prices have no archive. Use --json for them.")
    source, model, options = _open_strategy(given) if _is_strategy(given) else _open_year(given)
    with terminal.show_progress() as progress:
        prices = solve_shadow_prices(source, model, progress, options)
    emit_result(
        given.as_json,
        lambda: summarise_shadow_prices(prices),
        lambda: build_shadow_prices_document(prices),
    )


def _is_strategy(given: SharedFlags) -> bool:
    is_archive = Path(given.source).is_file() and not find_case_file(given.source)
    return is_archive and infer_kind(load(given.source)) == "strategy"


def _open_year(given: SharedFlags) -> Inputs:
    job = CommandInputs(given)
    scenarios, options = job.prepare_scenarios()
    return scenarios, job.model, options


def _open_strategy(given: SharedFlags) -> Inputs:
    if given.date or given.sold or given.earlier:
        raise InputError(
            f"{given.source}: is a strategy, which has no review in mid-year. Leave out --date, "
            "--sold and --earlier."
        )
    model = sources.add_user_rules(sources.read_rules(given.rules), STRATEGY)
    archive = sources.open_source(given.source, parse_read_flags(given.read), strategy=True)
    assert isinstance(archive, xr.Dataset)
    options = parse_options(given)
    drop = (*Options.from_attrs(archive.attrs).drop, *Options().but(**options).drop)
    return archive, model, {**options, "drop": drop}

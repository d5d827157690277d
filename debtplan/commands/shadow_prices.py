"""The command `worth --of limits`, which gives the shadow price of each binding limit.

Unlike the other forms of `worth`, it takes a strategy's archive as well as a case or a year's
archive.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.commands.arguments import parse_options, parse_read_flags
from debtplan.commands.command_inputs import CommandInputs
from debtplan.commands.flags import SharedFlags
from debtplan.commands.output import emit_result
from debtplan.commands.strategy import combine_dropped_rules
from debtplan.errors import InputError
from debtplan.inputs.case.loading import find_case_file
from debtplan.planning.model import Model
from debtplan.planning.strategy import STRATEGY, StrategyModel
from debtplan.problem.kinds import infer_kind
from debtplan.report import terminal
from debtplan.report.shadow_prices import build_shadow_prices_document, summarise_shadow_prices
from debtplan.studies import sources
from debtplan.studies.shadow_prices import solve_shadow_prices


class _Inputs(NamedTuple):
    """A scenario set or a strategy, with the rules and the options under which to solve it."""

    dataset: xr.Dataset
    model: Model | StrategyModel
    options: Mapping[str, object]


def run_worth_of_limits(shared: SharedFlags, out: str | None) -> None:
    """Solve a plan or a strategy, and print the shadow price of each limit that binds it."""
    if out:
        raise InputError("-o needs --of rules: shadow prices have no archive. Use --json for them.")
    inputs = _open_strategy(shared) if _is_strategy(shared.source) else _open_year(shared)
    with terminal.show_progress() as progress:
        prices = solve_shadow_prices(inputs.dataset, inputs.model, progress, inputs.options)
    emit_result(
        shared.as_json,
        summary=lambda: summarise_shadow_prices(prices),
        document=lambda: build_shadow_prices_document(prices),
    )


def _is_strategy(source: str) -> bool:
    """Return whether the path `source` is a strategy's archive. A case is taken for its year."""
    is_archive = Path(source).is_file() and not find_case_file(source)
    return is_archive and infer_kind(load(source)) == "strategy"


def _open_year(shared: SharedFlags) -> _Inputs:
    """Open a case or a year's archive, just as `plan` would."""
    inputs = CommandInputs(shared)
    scenarios, options = inputs.prepare_scenarios()
    return _Inputs(scenarios, inputs.model, options)


def _open_strategy(shared: SharedFlags) -> _Inputs:
    """Open a strategy's archive, and refuse the flags that apply only to a year's plan."""
    if shared.date or shared.sold or shared.earlier:
        raise InputError(
            f"{shared.source}: is a strategy, which has no review in mid-year. Leave out --date, "
            "--sold and --earlier."
        )
    model = sources.add_user_rules(sources.read_rules(shared.rules), STRATEGY)
    archive = sources.open_source(shared.source, parse_read_flags(shared.read), strategy=True)
    assert isinstance(archive, xr.Dataset)
    options = parse_options(shared)
    return _Inputs(archive, model, {**options, "drop": combine_dropped_rules(archive, options)})

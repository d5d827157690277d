"""The command that plans the mix over several years."""

from typing import cast

import xarray as xr

from debtplan.commands.arguments import parse_options, parse_pairs, parse_read_flags
from debtplan.commands.destinations import (
    find_source_files,
    require_output_file,
    require_separate_log,
)
from debtplan.commands.flags import SharedFlags, Strings
from debtplan.commands.output import emit_result
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.keywords import StrategyOptions
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.numbers import parse_number
from debtplan.planning.strategy import STRATEGY
from debtplan.report import terminal
from debtplan.report.strategy_document import build_strategy_document, summarise_strategy
from debtplan.studies import sources
from debtplan.studies.strategy import strategy as study


def run_strategy(given: SharedFlags, years: int | None, mix: Strings, out: str | None) -> None:
    read, options = parse_read_flags(given.read), parse_options(given)
    inputs: list[PathLike] = [*given.rules, *find_source_files(given.source, read)]
    require_output_file(out or None, "archive", inputs)
    require_separate_log(options.get("solver_log"), [*inputs, out])
    model = sources.add_user_rules(sources.read_rules(given.rules), STRATEGY)
    source = sources.open_source(given.source, read, strategy=True)
    if isinstance(source, xr.Dataset):
        options["drop"] = (*Options.from_attrs(source.attrs).drop, *Options().but(**options).drop)
    changes = cast(StrategyOptions, {**options, "years": years})  # it has no other flags
    with terminal.show_progress() as progress:
        result = study(source, model, _parse_mix(mix), progress, **changes)
    emit_result(
        given.as_json,
        lambda: summarise_strategy(result),
        lambda: build_strategy_document(result),
        out,
        result,
    )


def _parse_mix(given: Strings) -> dict[str, float] | None:
    shares = {}
    for name, text in parse_pairs([part for each in given for part in each.split(",")], "--mix"):
        if (share := parse_number(text)) is None or name in shares:
            raise InputError(f"--mix {name}={text}: give each bucket one share, such as short=0.4.")
        shares[name] = share / 100 if text.endswith("%") else share
    return shares or None

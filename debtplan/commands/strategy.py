"""The command that plans the mix over several years."""

from typing import cast

import xarray as xr

from debtplan.commands.arguments import options_given, pairs, reading
from debtplan.commands.destinations import files_of, require_file, require_log_apart
from debtplan.commands.flags import Given, Many
from debtplan.commands.output import emit
from debtplan.errors import InputError
from debtplan.files import PathLike
from debtplan.inputs.case.keywords import StrategyOptions
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.numbers import to_number
from debtplan.planning.strategy import STRATEGY
from debtplan.report import terminal
from debtplan.report.strategy_document import strategy_document, strategy_summary
from debtplan.studies import sources
from debtplan.studies.strategy import strategy as study


def strategy(given: Given, years: int | None, mix: Many, out: str | None) -> None:
    read, options = reading(given.read), options_given(given)
    inputs: list[PathLike] = [*given.rules, *files_of(given.source, read)]
    require_file(out or None, "archive", inputs)
    require_log_apart(options.get("solver_log"), [*inputs, out])
    model = sources.model_from(sources.read_rules(given.rules), STRATEGY)
    source = sources.open_source(given.source, read, strategy=True)
    if isinstance(source, xr.Dataset):
        options["drop"] = (*Options.from_attrs(source.attrs).drop, *Options().but(**options).drop)
    changes = cast(StrategyOptions, {**options, "years": years})  # it has no other flags
    with terminal.progress() as progress:
        result = study(source, model, _shares(mix), progress, **changes)
    emit(
        given.as_json,
        lambda: strategy_summary(result),
        lambda: strategy_document(result),
        out,
        result,
    )


def _shares(given: Many) -> dict[str, float] | None:
    shares = {}
    for name, text in pairs([part for each in given for part in each.split(",")], "--mix"):
        if (share := to_number(text)) is None or name in shares:
            raise InputError(f"--mix {name}={text}: give each bucket one share, such as short=0.4.")
        shares[name] = share / 100 if text.endswith("%") else share
    return shares or None

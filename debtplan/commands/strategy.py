"""The command `strategy`, which plans the mix of debt over several years."""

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
from debtplan.inputs.case.keywords import PlanOptions, StrategyOptions
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.numbers import parse_number
from debtplan.planning.strategy import STRATEGY
from debtplan.report import terminal
from debtplan.report.strategy_document import build_strategy_document, summarise_strategy
from debtplan.studies import sources
from debtplan.studies.strategy import strategy


def run_strategy(shared: SharedFlags, years: int | None, mix: Strings, out: str | None) -> None:
    """Find the best strategy over `years`, print it, and save it at `out` if that is given.

    If `mix` holds any BUCKET=SHARE texts, that mix is costed instead of being optimised.
    """
    read = parse_read_flags(shared.read)
    options = parse_options(shared)
    input_files: list[PathLike] = [*shared.rules, *find_source_files(shared.source, read)]
    require_output_file(out or None, "archive", input_files)
    require_separate_log(options.get("solver_log"), [*input_files, out])

    model = sources.add_user_rules(sources.read_rules(shared.rules), STRATEGY)
    source = sources.open_source(shared.source, read, strategy=True)
    if isinstance(source, xr.Dataset):
        options["drop"] = combine_dropped_rules(source, options)
    # The cast is safe because this command has flags only for the options that a strategy takes.
    strategy_options = cast(StrategyOptions, {**options, "years": years})
    with terminal.show_progress() as progress:
        result = strategy(source, model, _parse_mix(mix), progress, **strategy_options)
    emit_result(
        shared.as_json,
        summary=lambda: summarise_strategy(result),
        document=lambda: build_strategy_document(result),
        out=out,
        archive=result,
    )


def combine_dropped_rules(archive: xr.Dataset, options: PlanOptions) -> tuple[str, ...]:
    """Return the rules that a strategy's archive dropped, followed by those that `--drop` adds."""
    dropped_before = Options.from_attrs(archive.attrs).drop
    dropped_now = Options().but(**options).drop
    return (*dropped_before, *dropped_now)


def _parse_mix(arguments: Strings) -> dict[str, float] | None:
    """Return each bucket's share from the texts of `--mix`, or None if there are none.

    >>> _parse_mix(("short=0.4,medium=0.35", "long=25%"))
    {'short': 0.4, 'medium': 0.35, 'long': 0.25}
    """
    if not arguments:
        return None
    shares = {}
    for bucket, text in parse_pairs(",".join(arguments).split(","), "--mix"):
        share = parse_number(text)
        if share is None or bucket in shares:
            raise InputError(
                f"--mix {bucket}={text}: give each bucket one share, such as short=0.4."
            )
        shares[bucket] = share / 100 if text.endswith("%") else share
    return shares

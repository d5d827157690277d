"""Parse the text of command-line flags into the settings and options that the library takes."""

import json
from collections.abc import Iterable
from typing import cast

from debtplan.commands.flags import SharedFlags
from debtplan.errors import InputError
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.reading import ReadOptions


def parse_pairs(arguments: Iterable[str], flag: str) -> list[tuple[str, str]]:
    """Split each KEY=VALUE argument at its first "=". `flag` names the flag in an error.

    >>> parse_pairs(["short = 0.4", "long=0.6"], "--mix")
    [('short', '0.4'), ('long', '0.6')]
    """
    pairs = []
    for argument in arguments:
        if "=" not in argument:
            raise InputError(f"{flag} {argument}: needs the form KEY=VALUE.")
        key, _, value = argument.partition("=")
        pairs.append((key.strip(), value.strip()))
    return pairs


def parse_value(text: str) -> object:
    """Return `text` as a number, a boolean or another JSON value, or unchanged if it is not JSON.

    >>> parse_value("3"), parse_value("true"), parse_value("off")
    (3, True, 'off')
    """
    try:
        return json.loads(text)
    except ValueError:
        return text


def parse_read_flags(arguments: Iterable[str]) -> ReadOptions:
    """Return the settings given by `--read KEY=VALUE`. They are validated where they are used.

    The values of a repeated `ignore` are collected into a list. For any other key, the last counts.
    """
    pairs = [(key.replace("-", "_"), value) for key, value in parse_pairs(arguments, "--read")]
    settings: dict[str, object] = dict(pairs)
    if "ignore" in settings:
        settings["ignore"] = [value for key, value in pairs if key == "ignore"]
    return cast(ReadOptions, settings)


def parse_options(shared: SharedFlags) -> PlanOptions:
    """Validate and return the options that were set on the command line, and only those.

    An option whose flag is absent is left out, so that the case's or the archive's value applies.
    """
    # click gives None for an absent flag, or an empty tuple if the flag can be repeated.
    options = {name: value for name, value in shared.options.items() if value not in (None, ())}
    solver_options = parse_pairs(shared.solver_option, "--solver-option")
    if solver_options:
        options["solver_options"] = {name: parse_value(text) for name, text in solver_options}
    return cast(PlanOptions, Options().but(**options).model_dump(exclude_unset=True))

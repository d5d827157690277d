"""Turning arguments into options."""

import json
from collections.abc import Iterable
from typing import cast

from debtplan.commands.flags import SharedFlags
from debtplan.errors import InputError
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.reading import ReadOptions


def parse_pairs(given: Iterable[str], flag: str) -> list[tuple[str, str]]:
    for pair in given:
        if "=" not in pair:
            raise InputError(f"{flag} {pair}: needs the form KEY=VALUE.")
    return [(key.strip(), value.strip()) for key, _, value in (p.partition("=") for p in given)]


def parse_value(text: str) -> object:
    """`3` as a number and `true` as a truth value; anything else as it is."""
    try:
        return json.loads(text)
    except ValueError:
        return text


def parse_read_flags(given: Iterable[str]) -> ReadOptions:
    """The settings of --read, which are checked where they are used."""
    settings = [(key.replace("-", "_"), value) for key, value in parse_pairs(given, "--read")]
    ignored = [value for key, value in settings if key == "ignore"]
    return cast(ReadOptions, dict(settings) | ({"ignore": ignored} if ignored else {}))


def parse_options(given: SharedFlags) -> PlanOptions:
    """The options that were set on the command line, checked."""
    passed = {
        key: parse_value(value)
        for key, value in parse_pairs(given.solver_option, "--solver-option")
    }
    options = {key: value for key, value in given.options.items() if value not in (None, ())}
    options |= {"solver_options": passed} if passed else {}
    return cast(PlanOptions, Options().but(**options).model_dump(exclude_unset=True))

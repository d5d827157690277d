"""Turning arguments into options, and results into output."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from debtplan.errors import InputError
from debtplan.inputs.settings import Options
from debtplan.report import summaries, terminal
from debtplan.report.document import Document


def pairs(given: Iterable[str], flag: str) -> list[tuple[str, str]]:
    for pair in given:
        if "=" not in pair:
            raise InputError(f"{flag} {pair}: needs the form KEY=VALUE.")
    return [(key.strip(), value.strip()) for key, _, value in (p.partition("=") for p in given)]


def typed(text: str) -> Any:
    """`3` as a number and `true` as a truth value; anything else as it is."""
    try:
        return json.loads(text)
    except ValueError:
        return text


def reading(given: Iterable[str]) -> dict[str, Any]:
    settings = [(key.replace("-", "_"), value) for key, value in pairs(given, "--read")]
    ignored = [value for key, value in settings if key == "ignore"]
    return dict(settings) | ({"ignore": ignored} if ignored else {})


def options_given(flags: dict[str, Any]) -> dict[str, Any]:
    """The options that were set on the command line, checked."""
    passed = {
        key: typed(value) for key, value in pairs(flags.pop("solver_option", ()), "--solver-option")
    }
    options = {key: value for key, value in flags.items() if value not in (None, ())}
    options |= {"solver_options": passed} if passed else {}
    return Options().but(**options).model_dump(exclude_unset=True)


def refuse_own_input(out: str | None, *inputs: str | None) -> None:
    if out and any(each and Path(each).resolve() == Path(out).resolve() for each in inputs):
        raise InputError(f"{out}: is also this command's input. Name another file with -o.")


def emit(
    as_json: bool,
    summary: Callable[[], Any],
    document: Callable[[], Document],
    wrote: str | None = None,
) -> None:
    if as_json:
        print(summaries.as_json(summary()))
        return
    terminal.show(document())
    if wrote:
        print(f"\nWrote {wrote}")


def announce(as_json: bool, wrote: str, notes: Iterable[str] = ()) -> None:
    """For commands whose result is a file."""
    if as_json:
        print(summaries.as_json({"wrote": wrote, "notes": list(notes)}))
        return
    for note in notes:
        terminal.say(note)
    print(f"Wrote {wrote}")

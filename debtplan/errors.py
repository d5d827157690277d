"""What can go wrong, and the exit status that goes with it."""

from collections.abc import Iterable
from difflib import get_close_matches


class DebtplanError(Exception):
    """A failure whose message is written for the user."""

    exit_status = 2

    def __init__(self, *args: object, reason: str | None = None) -> None:
        """`reason` is the message without any headline, for a note that has its own."""
        super().__init__(*args)
        self.reason = str(self) if reason is None else reason


class InputError(DebtplanError, ValueError):
    """A file, an option or a dataset cannot be used as it stands."""


class RuleError(InputError):
    """A rule has a mistake in it."""


class InfeasibleError(DebtplanError):
    """No plan keeps every rule."""

    exit_status = 3


class NoPlanError(DebtplanError):
    """The solver stopped, usually at its time limit, with neither a plan nor proof of none."""

    exit_status = 4


class DebtplanWarning(UserWarning):
    """The work went ahead, but perhaps not as the user meant."""


def require_type(given: object, wanted: type, what: str) -> None:
    """`what` names the wanted thing, and how to come by one."""
    if not isinstance(given, wanted):
        raise InputError(f"Expected {what}, but got {type(given).__name__}.")


def suggest_alternatives(word: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    words = [str(each) for each in known]
    if nearest := get_close_matches(word, words, n=1):
        return f"Did you mean {nearest[0]!r}?"
    if len(words) > 12:
        return f"Choose from {len(words)}, such as {', '.join(words[:5])}."
    return f"Choose from: {', '.join(words)}."

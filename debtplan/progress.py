"""How long jobs say what they are doing."""

from collections.abc import Callable

Progress = Callable[[str], None]


def ignore_progress(step: str) -> None:
    """Progress that goes nowhere."""

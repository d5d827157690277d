"""How long jobs say what they are doing."""

from collections.abc import Callable

Progress = Callable[[str], None]


def quietly(step: str) -> None:
    """Progress that goes nowhere."""

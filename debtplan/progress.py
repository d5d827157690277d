"""The callback through which a long job reports what it is doing."""

from collections.abc import Callable

# A job calls this with a short description of each step.
Progress = Callable[[str], None]


def ignore_progress(step: str) -> None:
    """Discard a progress message. This is the default for a caller that wants no reports."""

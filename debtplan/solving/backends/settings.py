"""A request in one solver's own terms, for a run through linopy or on the command line."""

import math

from debtplan.solving.backends.catalogue import get_backend
from debtplan.solving.outcome import Request

_MAX_TIME_LIMIT = 2_000_000.0  # seconds; GLPK counts milliseconds in 32 bits


def translate_options(request: Request) -> dict[str, object]:
    """Return the solver's options: the gap and the time limit, and over them the user's own."""
    backend = get_backend(request.solver)
    options = dict(backend.default_options)
    if backend.gap_option:
        options[backend.gap_option] = float(request.relative_gap)
    if backend.time_limit_option:
        seconds = min(float(request.time_limit), _MAX_TIME_LIMIT)
        options[backend.time_limit_option] = (
            math.ceil(seconds) if backend.needs_whole_seconds else seconds
        )
    return options | dict(request.options)

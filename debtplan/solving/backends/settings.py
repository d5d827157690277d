"""A request in one solver's own terms, for a run through linopy or on the command line."""

import math

from debtplan.solving.backends.catalogue import backend_of
from debtplan.solving.outcome import Request

_LONGEST_RUN = 2_000_000.0  # seconds; GLPK counts milliseconds in 32 bits


def translate(request: Request) -> dict[str, object]:
    """Return the solver's options: the gap and the time limit, and over them the user's own."""
    backend = backend_of(request.solver)
    options = dict(backend.settings)
    if backend.gap:
        options[backend.gap] = float(request.gap)
    if backend.time_limit:
        seconds = min(float(request.time_limit), _LONGEST_RUN)
        options[backend.time_limit] = math.ceil(seconds) if backend.whole_seconds else seconds
    return options | dict(request.options)

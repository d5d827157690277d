"""Translate a request into one solver's own options, for a run through linopy or as a program."""

import math

from debtplan.solving.backends.catalogue import get_backend
from debtplan.solving.outcome import Request

# The longest time limit that is passed on, in seconds. GLPK counts milliseconds in 32 bits.
_MAX_TIME_LIMIT = 2_000_000.0


def translate_options(request: Request) -> dict[str, object]:
    """Return a request's options under the solver's own names.

    They are debtplan's defaults for that solver, the relative gap and the time limit, and then the
    user's options, which override the rest. An absolute gap or a node limit is not translated.

    >>> translate_options(Request("glpk", relative_gap=0.01, time_limit=2.5))
    {'mipgap': 0.01, 'tmlim': 3}
    """
    backend = get_backend(request.solver)
    options = dict(backend.default_options)
    if backend.gap_option:
        options[backend.gap_option] = float(request.relative_gap)
    if backend.time_limit_option:
        seconds = min(float(request.time_limit), _MAX_TIME_LIMIT)
        if backend.needs_whole_seconds:
            seconds = math.ceil(seconds)
        options[backend.time_limit_option] = seconds
    return options | dict(request.options)

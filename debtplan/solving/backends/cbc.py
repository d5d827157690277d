"""The adapter for CBC, which is run as a command-line program.

Unlike linopy's driver, it stops at Ctrl-C and keeps the incumbent. Its reader also finds what
linopy's discards: the dual bound, the incumbent at a time limit, and a complaint about an option.
"""

import re
from pathlib import Path

import numpy as np

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.solving.backends import command_line
from debtplan.solving.backends.command_line import Transcript, format_flags, parse_solution
from debtplan.solving.backends.failures import SolverRunError
from debtplan.solving.backends.settings import translate_options
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, infer_bound_from_gap

# CBC prints its dual bound to three decimals, so it may have rounded it up by this much.
_PRINTED_BOUND_ERROR = 5e-4
# It prints its running time to this many seconds.
_PRINTED_TIME_STEP = 0.01
# A run that has used this share of its time limit may have been stopped by it.
_TIMED_OUT_SHARE = 0.9

# The lines of the log in which CBC rejects the name or the value of an option.
_BAD_OPTION_PATTERN = r"No match for .*|.* was provided for .*|.*is illegal for.*"
# A column in the solution file: its number, its name (x and then its label) and its value.
_COLUMN_PATTERN = r"\d+ x(\d+) +(\S+)"


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve a MILP with CBC, and write its log to `log`. The warm start `start` is ignored."""

    def build_command(problem: Path, solution: Path) -> list[str]:
        flags = format_flags(translate_options(request), dash="-")
        return ["cbc", "-import", str(problem), *flags, "-solve", "-solution", str(solution)]

    return command_line.solve(milp, request, log, build_command, read_outcome)


def read_outcome(
    transcript: Transcript, labels: np.ndarray, milp: Milp, request: Request
) -> Outcome:
    """Parse CBC's log and solution file into the outcome of its run on `milp`.

    `transcript` is the text of both files, and `labels` gives the number in each column's name
    there. The outcome is the incumbent, if any, and the dual bound. Raises a SolverRunError if CBC
    has rejected an option, or has written no solution file.
    """
    complaint = re.search(_BAD_OPTION_PATTERN, transcript.log)
    if complaint:
        raise SolverRunError(complaint[0])

    solution = transcript.require_solution()
    status_line = solution.partition("\n")[0].lower()
    if "infeasible" in status_line:
        # Preprocessing that runs out of time is reported in the same words as a proof.
        return Outcome() if _may_have_timed_out(transcript.log, request) else INFEASIBLE
    if "unbounded" in status_line:
        return Outcome(unbounded=True)
    if "no integer solution" in status_line:
        return Outcome()

    x = parse_solution(re.findall(_COLUMN_PATTERN, solution), labels, milp)
    if interrupts.is_pending():  # CBC can report an interrupted search as a finished one
        return Outcome(x)
    bound = _read_dual_bound(transcript.log, status_line, milp.objective_value(x), request)
    return Outcome(x, bound)


def _may_have_timed_out(log: str, request: Request) -> bool:
    """Return whether the log shows that CBC ran nearly to its time limit, or shows no time.

    If so, CBC's claim that the problem is infeasible cannot be trusted.
    """
    times = re.findall(r"Wallclock seconds\):\s+([\d.]+)", log)
    if not times:
        return True
    return float(times[-1]) + _PRINTED_TIME_STEP >= _TIMED_OUT_SHARE * request.time_limit


def _read_dual_bound(log: str, status_line: str, incumbent_value: float, request: Request) -> float:
    """Return the dual bound that CBC has printed, or else the one that its status implies.

    CBC says "optimal" both when it has finished its search, which proves the incumbent's value, and
    when it has stopped at the requested gap, which proves only that gap. `status_line` is the first
    line of the solution file, in lower case. The result is −∞ if nothing is proven.
    """
    printed = re.search(r"Lower bound:\s+(-?[\d.]+)", log)
    if printed:
        return float(printed[1]) - _PRINTED_BOUND_ERROR
    if not status_line.startswith("optimal"):
        return -np.inf
    if "gap" in status_line or "Exiting as integer gap" in log:
        return infer_bound_from_gap(incumbent_value, request)
    return incumbent_value

"""CBC, run as a program.

Over linopy's driver this buys a stop at Ctrl-C that keeps the incumbent. Its reader also finds
what linopy's discards: the bound, the incumbent at a time limit, and a complaint about an option.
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

_PRINTED_BOUND_ERROR = 5e-4  # it prints its bound to three decimals


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve with no warm start, and write the solver's log to `log`."""

    def command(problem: Path, solution: Path) -> list[str]:
        flags = format_flags(translate_options(request), "-")
        return ["cbc", "-import", str(problem), *flags, "-solve", "-solution", str(solution)]

    return command_line.solve(milp, request, log, command, read_outcome)


def read_outcome(written: Transcript, labels: np.ndarray, milp: Milp, request: Request) -> Outcome:
    """Return the outcome that CBC's files tell of. `labels` names each column in them."""
    log = written.log
    if complaint := re.search(r"No match for .*|.* was provided for .*|.*is illegal for.*", log):
        raise SolverRunError(complaint[0])
    solution = written.require_solution()
    verdict = solution.partition("\n")[0].lower()
    if "infeasible" in verdict:
        # Preprocessing that runs out of time is reported in the same words as a proof.
        spent = re.findall(r"Wallclock seconds\):\s+([\d.]+)", log)
        is_late = not spent or float(spent[-1]) + 0.01 >= 0.9 * request.time_limit
        return Outcome() if is_late else INFEASIBLE
    if "unbounded" in verdict or "no integer solution" in verdict:
        return Outcome(unbounded="unbounded" in verdict)

    x = parse_solution(re.findall(r"\d+ x(\d+) +(\S+)", solution), labels, milp)
    if interrupts.is_pending():  # it can take a search that was cut short for a finished one
        return Outcome(x)
    if stated := re.search(r"Lower bound:\s+(-?[\d.]+)", log):
        return Outcome(x, float(stated[1]) - _PRINTED_BOUND_ERROR)
    if not verdict.startswith("optimal"):
        return Outcome(x)
    stopped_at_gap = "gap" in verdict or "Exiting as integer gap" in log
    return Outcome(
        x,
        infer_bound_from_gap(milp.objective_value(x), request)
        if stopped_at_gap
        else milp.objective_value(x),
    )

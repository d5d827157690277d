"""The adapter for GLPK, which is run as the command-line program glpsol.

Unlike linopy's driver, it stops at Ctrl-C, and takes options that are bare flags. Its reader also
finds the dual bound, and tells a time limit from infeasibility, which linopy's reports alike.
"""

import re
from pathlib import Path

import numpy as np

from debtplan.dsl.milp import Milp
from debtplan.solving.backends import command_line
from debtplan.solving.backends.command_line import Transcript, format_flags, parse_solution
from debtplan.solving.backends.settings import translate_options
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request

# A column in the solution file: its number, its name (x and then its label), a mark that it is an
# integer or of its status in the basis, and its value.
_COLUMN_PATTERN = r"\d+ x(\d+) +(?:\*|B|N[LUFS])? *(-?\d\S*)"
# The dual bound in a line of progress in the log, which reads "mip = incumbent >= bound".
_BOUND_PATTERN = r">=\s+(-?\d\.\d+e[+-]\d+)"


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve a MILP with GLPK, and write its log to `log`. The warm start `start` is ignored."""

    def build_command(problem: Path, solution: Path) -> list[str]:
        flags = format_flags(translate_options(request), dash="--")
        return ["glpsol", "--lp", str(problem), *flags, "--output", str(solution)]

    return command_line.solve(milp, request, log, build_command, read_outcome)


def read_outcome(
    transcript: Transcript, labels: np.ndarray, milp: Milp, request: Request
) -> Outcome:
    """Parse GLPK's log and solution file into the outcome of its run on `milp`.

    `transcript` is the text of both files, and `labels` gives the number in each column's name
    there. The outcome is the incumbent, if any, and the dual bound. `request` is unused, but every
    solver's reader takes it. Raises a SolverRunError if GLPK has written no solution file.
    """
    solution = transcript.require_solution()
    if re.search("HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", transcript.log):
        return INFEASIBLE

    # A run that has a solution ends as OPTIMAL, INTEGER OPTIMAL or INTEGER NON-OPTIMAL.
    status = re.findall(r"Status: +(.*)", solution)[0]
    has_solution = "OPTIMAL" in status
    if not has_solution:
        return Outcome(unbounded=bool(re.search("UNBOUNDED|NO DUAL FEASIBLE", transcript.log)))

    x = parse_solution(re.findall(_COLUMN_PATTERN, solution), labels, milp)
    if "NON-OPTIMAL" not in status:
        return Outcome(x, milp.objective_value(x))
    logged_bounds = re.findall(_BOUND_PATTERN, transcript.log)
    bound = float(logged_bounds[-1]) if logged_bounds else -np.inf
    return Outcome(x, bound)

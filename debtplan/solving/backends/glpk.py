"""GLPK, run as the program glpsol.

Over linopy's driver this buys a stop at Ctrl-C, and options that are bare flags. Its reader also
finds the bound, and tells a time limit from infeasibility, which linopy's reports alike.
"""

import re
from pathlib import Path

import numpy as np

from debtplan.dsl.milp import Milp
from debtplan.solving.backends import command_line
from debtplan.solving.backends.command_line import Transcript, format_flags, parse_solution
from debtplan.solving.backends.settings import translate_options
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request

# A column's number and name, a mark of its kind or its place in the basis, and its value.
_COLUMN_PATTERN = r"\d+ x(\d+) +(?:\*|B|N[LUFS])? *(-?\d\S*)"


def solve(milp: Milp, request: Request, start: np.ndarray | None, log: Path | None) -> Outcome:
    """Solve with no warm start, and write the solver's log to `log`."""

    def command(problem: Path, solution: Path) -> list[str]:
        flags = format_flags(translate_options(request), "--")
        return ["glpsol", "--lp", str(problem), *flags, "--output", str(solution)]

    return command_line.solve(milp, request, log, command, read_outcome)


def read_outcome(written: Transcript, labels: np.ndarray, milp: Milp, request: Request) -> Outcome:
    """Return the outcome that GLPK's files tell of. `labels` names each column in them."""
    solution = written.require_solution()
    if re.search("HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", written.log):
        return INFEASIBLE
    status = re.findall(r"Status: +(.*)", solution)[0]
    if "OPTIMAL" not in status:
        return Outcome(unbounded=bool(re.search("UNBOUNDED|NO DUAL FEASIBLE", written.log)))

    x = parse_solution(re.findall(_COLUMN_PATTERN, solution), labels, milp)
    if "NON-OPTIMAL" not in status:
        return Outcome(x, milp.objective_value(x))
    bounds = re.findall(r">=\s+(-?\d\.\d+e[+-]\d+)", written.log)
    return Outcome(x, float(bounds[-1]) if bounds else -np.inf)

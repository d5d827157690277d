"""What the adapters of command-line solvers share: write an LP file, run, and read the results.

linopy writes the file, and names each column in it `x` followed by the column's label.
"""

import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from debtplan import interrupts
from debtplan.dsl.linopy_export import milp_to_linopy
from debtplan.dsl.milp import Milp
from debtplan.files import make_scratch_folder
from debtplan.solving.backends.failures import SolverRunError
from debtplan.solving.outcome import Outcome, Request

# At SIGINT, CBC writes its incumbent and glpsol simply ends. Windows cannot send that signal.
_STOP_SIGNAL = signal.SIGTERM if sys.platform == "win32" else signal.SIGINT


@dataclass(frozen=True)
class Transcript:
    """The text that a solver has written: its log, and its solution file if it got that far."""

    log: str
    solution: str | None

    @classmethod
    def read(cls, log: Path, solution: Path) -> "Transcript":
        """Read a run's two files. The solution file need not exist."""
        solution_text = None
        if solution.exists():
            solution_text = solution.read_text(encoding="utf-8", errors="replace")
        return cls(log.read_text(encoding="utf-8", errors="replace"), solution_text)

    def require_solution(self) -> str:
        """Return the solution file's text, or raise a SolverRunError if it is missing or empty.

        The error's message is the last line of the log, which is where a solver says why it failed.
        """
        if not self.solution:
            last_line = self.log.strip().rpartition("\n")[2]
            raise SolverRunError(last_line)
        return self.solution


# Returns the words of the solver's command, given the paths of the problem and of the solution.
CommandBuilder = Callable[[Path, Path], list[str]]
# Returns a run's outcome, given what it wrote, each column's label there, the MILP and the request.
OutcomeReader = Callable[[Transcript, np.ndarray, Milp, Request], Outcome]


def solve(
    milp: Milp,
    request: Request,
    log: Path | None,
    build_command: CommandBuilder,
    read_outcome: OutcomeReader,
) -> Outcome:
    """Write the MILP to a temporary LP file, run a solver on it, and return the outcome.

    The solver's adapter supplies `build_command` and `read_outcome`. The solver's output goes to
    `log`, or to a temporary file if that is None, since it is needed to read the outcome.
    """
    # These solvers cannot read a file whose objective is empty, so such a one gets a constant.
    has_objective = milp.cost.any() or milp.offset
    added_constant = 0.0 if has_objective else 1.0
    milp = replace(milp, offset=milp.offset + added_constant)
    model, labels = milp_to_linopy(milp)

    with make_scratch_folder() as folder:
        problem_file = Path(folder, "problem.lp")
        solution_file = Path(folder, "problem.sol")
        if log is None:
            log = Path(folder, "problem.log")
        model.to_file(problem_file, progress=False)
        _run_program(build_command(problem_file, solution_file), log)
        outcome = read_outcome(Transcript.read(log, solution_file), labels, milp, request)
    return replace(outcome, bound=outcome.bound - added_constant)


def format_flags(options: Mapping[str, object], dash: str) -> list[str]:
    """Return options as the words of a command. One whose value is True or "" is a bare flag.

    >>> format_flags({"tmlim": 60, "cuts": True}, dash="--")
    ['--tmlim', '60', '--cuts']
    """
    words = []
    for name, value in options.items():
        words.append(dash + name)
        if value is not True and value != "":
            words.append(str(value))
    return words


def parse_solution(listed: list[tuple[str, str]], labels: np.ndarray, milp: Milp) -> np.ndarray:
    """Return the point of `milp` that a solution file lists, clipped to the columns' bounds.

    `listed` has the label and the value of each column in the file, as text, and `labels` has the
    label of each column of `milp`. A column that is not listed takes the value nearest to zero.
    """
    value_by_label = {int(label): float(value) for label, value in listed}
    x = np.array([value_by_label.get(label, 0.0) for label in labels.tolist()])
    return np.clip(x, milp.columns.lower, milp.columns.upper)


def _run_program(command: list[str], log: Path) -> None:
    """Run a command to its end, with its output appended to `log`, and pass any Ctrl-C on to it.

    The process never outlives this call. Raises InterruptedError if Ctrl-C made it end abnormally,
    because any solution file may then be half written.
    """
    with log.open("ab") as output:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.DEVNULL
        )
        try:
            interrupts.run_interruptibly(process.wait, lambda: process.send_signal(_STOP_SIGNAL))
        finally:
            process.kill()
            process.wait()
    if process.returncode and interrupts.is_pending():
        raise InterruptedError

"""Running a solver that is a program, on the LP file that linopy writes."""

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

# At SIGINT, CBC writes its best plan and glpsol just ends. Windows cannot send it.
_STOP_SIGNAL = signal.SIGTERM if sys.platform == "win32" else signal.SIGINT


@dataclass(frozen=True)
class Transcript:
    """What a program has written: its log, and its solution file if it got that far."""

    log: str
    solution: str | None

    @classmethod
    def read(cls, log: Path, solution: Path) -> "Transcript":
        text = solution.read_text("utf-8", "replace") if solution.exists() else None
        return cls(log.read_text("utf-8", "replace"), text)

    def require_solution(self) -> str:
        """Return the solution file, or raise with the log's last line, which says why not."""
        if not self.solution:
            raise SolverRunError(self.log.strip().rpartition("\n")[2])
        return self.solution


# Gives the words of the command, from the paths of the problem and of the solution.
CommandBuilder = Callable[[Path, Path], list[str]]
# Gives the outcome of a MILP, whose columns have these labels in the file.
OutcomeReader = Callable[[Transcript, np.ndarray, Milp, Request], Outcome]


def solve(
    milp: Milp, request: Request, log: Path | None, command: CommandBuilder, read: OutcomeReader
) -> Outcome:
    """Write the MILP, run a program on it, and read what it leaves."""
    # These programs cannot read a file whose objective is empty.
    shift = 0.0 if milp.cost.any() or milp.offset else 1.0
    milp = replace(milp, offset=milp.offset + shift)
    model, labels = milp_to_linopy(milp)
    with make_scratch_folder() as folder:
        problem = Path(folder, "problem.lp")
        solution = Path(folder, "problem.sol")
        log = log or Path(folder, "problem.log")
        model.to_file(problem, progress=False)
        _run_program(command(problem, solution), log)
        outcome = read(Transcript.read(log, solution), labels, milp, request)
    return replace(outcome, bound=outcome.bound - shift)


def format_flags(options: Mapping[str, object], dash: str) -> list[str]:
    """Return options as words of a command. One that is true or empty is a bare flag."""
    words = []
    for key, value in options.items():
        words.append(dash + key)
        if value is not True and value != "":
            words.append(str(value))
    return words


def parse_solution(listed: list[tuple[str, str]], labels: np.ndarray, milp: Milp) -> np.ndarray:
    """Return the point, from pairs of a label and a value. A column not listed is nearest zero."""
    values = {int(label): float(value) for label, value in listed}
    x = np.array([values.get(label, 0.0) for label in labels.tolist()])
    return np.clip(x, milp.columns.lower, milp.columns.upper)


def _run_program(command: list[str], log: Path) -> None:
    with log.open("ab") as output:
        nowhere = subprocess.DEVNULL
        process = subprocess.Popen(command, stdin=nowhere, stdout=output, stderr=nowhere)
        try:
            interrupts.run_interruptibly(process.wait, lambda: process.send_signal(_STOP_SIGNAL))
        finally:
            process.kill()
            process.wait()
    if process.returncode and interrupts.is_pending():  # any solution is half written
        raise InterruptedError

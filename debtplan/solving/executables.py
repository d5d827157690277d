"""CBC and GLPK, run on the file that linopy writes.

linopy's own drivers discard CBC's plan at a time limit, and can leave GLPK blocked on a full pipe.
"""

import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, promised_bound

# At SIGINT, CBC writes its best plan and glpsol just ends. Windows cannot send it.
_STOP = signal.SIGTERM if sys.platform == "win32" else signal.SIGINT


class Refusal(Exception):
    """The solver would not run."""


def _run(command: list[str], dash: str, options: Mapping[str, object], ending: list[str]) -> str:
    """The solver's output. An option that is true or empty is a bare flag."""
    for key, value in options.items():
        command += [dash + key] if value is True or value == "" else [dash + key, str(value)]
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as log:
        nowhere = subprocess.DEVNULL
        process = subprocess.Popen([*command, *ending], stdin=nowhere, stdout=log, stderr=nowhere)
        try:
            interrupts.finishes(process.wait, lambda: process.send_signal(_STOP))
        finally:
            process.kill()
            process.wait()
        if process.returncode and interrupts.pending():  # any answer is half written
            raise InterruptedError
        log.seek(0)
        return log.read()


def _point(pairs: list[tuple[str, str]], labels: np.ndarray) -> np.ndarray:
    values = np.zeros(len(labels) + 1)
    for label, value in pairs:
        values[int(label)] = float(value)
    return values[labels]


def cbc(
    problem: Path, labels: np.ndarray, milp: Milp, request: Request, options: dict[str, object]
) -> Outcome:
    answer = problem.with_suffix(".sol")
    log = _run(["cbc", "-import", str(problem)], "-", options, ["-solve", "-solution", str(answer)])
    if complaint := re.search(r"No match for .*|.* was provided for .*|.*is illegal for.*", log):
        raise Refusal(complaint[0])
    if not answer.exists():
        raise Refusal(log.strip().rpartition("\n")[2])
    text = answer.read_text("utf-8", "replace")
    verdict = text.partition("\n")[0].lower()
    if "infeasible" in verdict:
        # Preprocessing that runs out of time is reported in the same words as a proof.
        spent = re.findall(r"Wallclock seconds\):\s+([\d.]+)", log)
        late = not spent or float(spent[-1]) + 0.01 >= 0.9 * request.time_limit
        return Outcome() if late else INFEASIBLE
    if "unbounded" in verdict or "no integer solution" in verdict:
        return Outcome(unbounded="unbounded" in verdict)
    x = _point(re.findall(r"\d+ x(\d+) +(\S+)", text), labels)
    if interrupts.pending():  # it can take a search that was cut short for a finished one
        return Outcome(x)
    if stated := re.search(r"Lower bound:\s+(-?[\d.]+)", log):
        return Outcome(x, float(stated[1]) - 5e-4)  # it prints three decimals
    if not verdict.startswith("optimal"):
        return Outcome(x)
    early = "gap" in verdict or "Exiting as integer gap" in log
    return Outcome(x, promised_bound(milp.value(x), request) if early else milp.value(x))


def glpk(
    problem: Path, labels: np.ndarray, milp: Milp, request: Request, options: dict[str, object]
) -> Outcome:
    answer = problem.with_suffix(".sol")
    log = _run(["glpsol", "--lp", str(problem)], "--", options, ["--output", str(answer)])
    if not answer.exists():
        raise Refusal(log.strip().rpartition("\n")[2])
    if re.search("HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", log):
        return INFEASIBLE
    text = answer.read_text("utf-8", "replace")
    status = re.findall(r"Status: +(.*)", text)[0]
    if "OPTIMAL" not in status:
        return Outcome(unbounded=bool(re.search("UNBOUNDED|NO DUAL FEASIBLE", log)))
    x = _point(re.findall(r"\d+ x(\d+) +(?:\*|B|N[LUFS])? *(-?\d\S*)", text), labels)
    if "NON-OPTIMAL" not in status:
        return Outcome(x, milp.value(x))
    bounds = re.findall(r">=\s+(-?\d\.\d+e[+-]\d+)", log)
    return Outcome(x, float(bounds[-1]) if bounds else -np.inf)

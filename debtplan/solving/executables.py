"""CBC and GLPK, run on the file that linopy writes.

linopy's own drivers discard CBC's plan at a time limit, and can leave GLPK blocked on a full pipe.
"""

import re
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from debtplan.dsl.milp import Program
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, promised_bound


class Refusal(Exception):
    """The solver would not run."""


def _run(command: list[str], dash: str, options: Mapping[str, Any], ending: list[str]) -> str:
    """The solver's output. An option that is true or empty is a bare flag."""
    for key, value in options.items():
        command += [dash + key] if value is True or value == "" else [dash + key, str(value)]
    pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "capture_output": True}
    return subprocess.run([*command, *ending], text=True, check=False, **pipes).stdout


def _point(pairs: list[tuple[str, str]], labels: np.ndarray) -> np.ndarray:
    values = np.zeros(len(labels) + 1)
    for label, value in pairs:
        values[int(label)] = float(value)
    return values[labels]


def cbc(
    problem: Path, labels: np.ndarray, program: Program, request: Request, options: dict[str, Any]
) -> Outcome:
    answer = problem.with_suffix(".sol")
    log = _run(["cbc", "-import", str(problem)], "-", options, ["-solve", "-solution", str(answer)])
    if complaint := re.search(r"No match for .*|.* was provided for .*|.*is illegal for.*", log):
        raise Refusal(complaint[0])
    if not answer.exists():
        raise Refusal(log.strip().rpartition("\n")[2])
    text = answer.read_text()
    verdict = text.partition("\n")[0].lower()
    if "infeasible" in verdict:
        # Preprocessing that runs out of time is reported in the same words as a proof.
        spent = re.findall(r"Wallclock seconds\):\s+([\d.]+)", log)
        late = not spent or float(spent[-1]) + 0.01 >= 0.9 * request.time_limit
        return Outcome() if late else INFEASIBLE
    if "unbounded" in verdict or "no integer solution" in verdict:
        return Outcome(unbounded="unbounded" in verdict)
    x = _point(re.findall(r"\d+ x(\d+) +(\S+)", text), labels)
    if stated := re.search(r"Lower bound:\s+(-?[\d.]+)", log):
        return Outcome(x, float(stated[1]) - 5e-4)  # it prints three decimals
    if not verdict.startswith("optimal"):
        return Outcome(x)
    early = "gap" in verdict or "Exiting as integer gap" in log
    return Outcome(x, promised_bound(program.value(x), request) if early else program.value(x))


def glpk(
    problem: Path, labels: np.ndarray, program: Program, request: Request, options: dict[str, Any]
) -> Outcome:
    answer = problem.with_suffix(".sol")
    log = _run(["glpsol", "--lp", str(problem)], "--", options, ["--output", str(answer)])
    if not answer.exists():
        raise Refusal(log.strip().rpartition("\n")[2])
    if re.search("HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", log):
        return INFEASIBLE
    text = answer.read_text()
    status = re.findall(r"Status: +(.*)", text)[0]
    if "OPTIMAL" not in status:
        return Outcome(unbounded=bool(re.search("UNBOUNDED|NO DUAL FEASIBLE", log)))
    x = _point(re.findall(r"\d+ x(\d+) +(?:\*|B|N[LUFS])? *(-?\d\S*)", text), labels)
    if "NON-OPTIMAL" not in status:
        return Outcome(x, program.value(x))
    bounds = re.findall(r">=\s+(-?\d\.\d+e[+-]\d+)", log)
    return Outcome(x, float(bounds[-1]) if bounds else -np.inf)

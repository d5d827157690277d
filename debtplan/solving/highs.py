"""HiGHS through its own interface, which takes a start and skips the trip through a file."""

from typing import Any

import highspy
import numpy as np

from debtplan.dsl.milp import Program
from debtplan.errors import InputError
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request

_STATUS = highspy.HighsModelStatus
# Measured on the two UK cases: these spend more time than they save.
_TUNING = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
_LINEAR_TUNING = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}


def solve(program: Program, request: Request, start: np.ndarray | None = None) -> Outcome:
    integer = bool(program.columns.integer.any())
    limits = {"mip_rel_gap": request.gap, "mip_abs_gap": max(request.slack, 1e-9)}
    if request.nodes:
        limits["mip_max_nodes"] = request.nodes
    highs = _loaded(program, request.time_limit, _TUNING | limits | dict(request.options), integer)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _STATUS.kInfeasible:
        return INFEASIBLE
    if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
        return Outcome(unbounded=True)
    proven = info.objective_function_value if status == _STATUS.kOptimal else -np.inf
    bound = info.mip_dual_bound if integer else proven
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = np.array(highs.getSolution().col_value) if found else None
    return Outcome(x, bound if bound < np.inf else -np.inf)


def relax(program: Program, time_limit: float) -> tuple[Outcome, np.ndarray]:
    """The linear relaxation, and its reduced costs."""
    highs = _loaded(program, time_limit, _LINEAR_TUNING, integer=False)
    highs.run()
    status, nothing = highs.getModelStatus(), np.zeros(len(program.columns))
    if status != _STATUS.kOptimal:
        unbounded = status == _STATUS.kUnbounded
        return INFEASIBLE if status == _STATUS.kInfeasible else Outcome(
            unbounded=unbounded
        ), nothing
    solution = highs.getSolution()
    return Outcome(np.array(solution.col_value), highs.getObjectiveValue()), np.array(
        solution.col_dual
    )


def configured(options: dict[str, Any]) -> Any:
    """HiGHS would only print a complaint about a bad option, and solve without it."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        spelt = str(value).lower() if isinstance(value, bool) else str(value)
        if highs.setOptionValue(name, spelt) != highspy.HighsStatus.kOk:
            raise InputError(
                f"HiGHS does not accept the option {name}={value}. Check its name and value "
                "against HiGHS's list of options."
            )
    return highs


def _loaded(program: Program, time_limit: float, options: dict[str, Any], integer: bool) -> Any:
    highs = configured({"time_limit": max(time_limit, 1e-6)} | options)
    matrix, columns = program.matrix, program.columns
    highs.passModel(
        matrix.shape[1], matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize), program.offset, program.cost, columns.lower, columns.upper,
        program.lower, program.upper, matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32), matrix.data, (columns.integer & integer).astype(np.int32),
    )  # fmt: skip
    return highs

"""HiGHS through its own interface.

Over linopy's driver this buys warm starts from memory, word of each new incumbent, the incumbent
at Ctrl-C, and an LP that stays loaded while the search adds rows and changes bounds.
"""

import threading
from collections.abc import Callable, Mapping

import highspy
import numpy as np

from debtplan import interrupts
from debtplan.dsl.milp import Milp
from debtplan.errors import InputError
from debtplan.solving import logs
from debtplan.solving.outcome import INFEASIBLE, Outcome, Request, normalise_bound

_STATUS = highspy.HighsModelStatus
# Measured on the UK and US cases: these spend more time than they save.
_MIP_OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 10,  # cuts kept in reserve
}
_BOUND_ONLY_OPTIONS = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")
}
_LP_OPTIONS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}


def solve(milp: Milp, request: Request, start: np.ndarray | None = None) -> Outcome:
    """Solve from the warm start `start`. HiGHS needs no silencing, and `attended` keeps its log."""
    integer = bool(milp.columns.integer.any())
    limits = {"mip_rel_gap": request.relative_gap, "mip_abs_gap": max(request.absolute_gap, 1e-9)}
    limits |= _BOUND_ONLY_OPTIONS if request.bound_only else {}
    if request.node_limit:
        limits["mip_max_nodes"] = request.node_limit
    highs = _load(milp, request.time_limit, _MIP_OPTIONS | limits | dict(request.options), integer)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    so_far = Outcome()

    def note(event: highspy.HighsCallbackEvent) -> None:
        nonlocal so_far
        found = event.data_out
        so_far = Outcome(np.array(found.mip_solution), normalise_bound(found.mip_dual_bound))
        if request.on_incumbent:
            request.on_incumbent(so_far)

    highs.cbMipImprovingSolution.subscribe(note)
    if not run_interruptibly(
        highs, highs.run
    ):  # it does not listen while one of its heuristics runs
        return so_far
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _STATUS.kInfeasible:
        return INFEASIBLE
    if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
        return Outcome(unbounded=True)
    proven = info.objective_function_value if status == _STATUS.kOptimal else -np.inf
    bound = info.mip_dual_bound if integer else proven
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = np.array(highs.getSolution().col_value) if found else None
    return Outcome(x, normalise_bound(bound))


def solve_lp(milp: Milp, time_limit: float) -> Outcome:
    """The linear relaxation, with every row at once."""
    highs = _load(milp, time_limit, _LP_OPTIONS, integer=False)
    status = highs.getModelStatus() if run_interruptibly(highs, highs.run) else _STATUS.kInterrupt
    if status == _STATUS.kOptimal:
        return Outcome(np.array(highs.getSolution().col_value), highs.getObjectiveValue())
    return (
        INFEASIBLE
        if status == _STATUS.kInfeasible
        else Outcome(unbounded=status == _STATUS.kUnbounded)
    )


def load_lp(milp: Milp) -> highspy.Highs:
    return _load(milp, np.inf, _LP_OPTIONS, integer=False)


def run_interruptibly(highs: highspy.Highs, work: Callable[[], object]) -> bool:
    """Whether `work`, which runs `highs`, came to an end. Ctrl-C stops it."""
    stopped = threading.Event()
    for moment in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        moment.subscribe(lambda event: event.interrupt(stopped.is_set()))

    def run() -> None:
        work()
        highs.resetGlobalScheduler(False)  # its pool belongs to this thread, which now ends

    with logs.record_run("highs", (highs.getNumRow(), highs.getNumCol())) as log:
        if log is not None:
            _set_options(highs, {"log_to_console": False, "log_file": log, "output_flag": True})
        has_finished = interrupts.run_interruptibly(run, stopped.set)
        if log is not None and has_finished:
            _set_options(highs, {"output_flag": False, "log_file": ""})  # closes the file
    return has_finished


def create_solver(options: Mapping[str, object]) -> highspy.Highs:
    """HiGHS would only print a complaint about a bad option, and solve without it."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    _set_options(highs, options)
    return highs


def format_option(value: object) -> str:
    """Return an option's value as text, which HiGHS reads whatever the option's type."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _set_options(highs: highspy.Highs, options: Mapping[str, object]) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, format_option(value)) != highspy.HighsStatus.kOk:
            raise InputError(
                f"HiGHS does not accept the option {name}={value}. Check its name and value "
                "against HiGHS's list of options."
            )


def _load(
    milp: Milp, time_limit: float, options: Mapping[str, object], integer: bool
) -> highspy.Highs:
    highs = create_solver({"time_limit": max(time_limit, 1e-6), **options})
    matrix, columns = milp.matrix, milp.columns
    highs.passModel(
        matrix.shape[1], matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize), milp.offset, milp.cost, columns.lower, columns.upper,
        milp.lower, milp.upper, matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32), matrix.data, (columns.integer & integer).astype(np.int32),
    )  # fmt: skip
    return highs

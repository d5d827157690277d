"""The adapter for HiGHS, through highspy. It also solves every LP that the search needs.

Unlike linopy's driver, it takes a warm start from memory, reports each new incumbent, keeps the
incumbent at Ctrl-C, and lets an LP stay loaded while the search adds rows and changes bounds.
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

# Values of the option `simplex_dual_edge_weight_strategy`, the dual simplex method's pricing rule.
DEVEX_PRICING = 1
STEEPEST_EDGE_PRICING = 2

# On the UK and US cases, HiGHS's defaults for these were measured to cost more time than they save.
_MIP_OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 10,  # the number of cuts kept in the pool
}
# When only the dual bound is wanted, HiGHS's own sub-MIP heuristics are wasted effort.
_BOUND_ONLY_OPTIONS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# For the LPs that debtplan solves for itself, most of which are solved again from their last basis.
_LP_OPTIONS = {"presolve": "off", "simplex_dual_edge_weight_strategy": DEVEX_PRICING}

# The smallest absolute gap, and the shortest time limit in seconds, that HiGHS is given.
_MIN_ABSOLUTE_GAP = 1e-9
_MIN_TIME_LIMIT = 1e-6


def solve(milp: Milp, request: Request, start: np.ndarray | None = None) -> Outcome:
    """Solve a MILP, or an LP if no column is integer, from the warm start `start` if there is one.

    Unlike the other adapters, this takes no log file, because `run_interruptibly` keeps the log.
    Its output needs no silencing either.
    """
    is_mip = bool(milp.columns.integer.any())
    highs = _load(milp, request.time_limit, _build_mip_options(request), keep_integrality=is_mip)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    latest = Outcome()

    def record_incumbent(event: highspy.HighsCallbackEvent) -> None:
        """Keep each new incumbent, in case HiGHS does not stop at Ctrl-C, and pass it on."""
        nonlocal latest
        progress = event.data_out
        latest = Outcome(np.array(progress.mip_solution), normalise_bound(progress.mip_dual_bound))
        if request.on_incumbent:
            request.on_incumbent(latest)

    highs.cbMipImprovingSolution.subscribe(record_incumbent)
    if not run_interruptibly(highs, highs.run):
        # HiGHS ignores an interrupt while one of its heuristics runs, so it is still busy.
        return latest
    return _read_outcome(highs, is_mip=is_mip)


def _build_mip_options(request: Request) -> dict[str, object]:
    """Return HiGHS's options for a request: debtplan's, overridden by any of the user's."""
    options: dict[str, object] = {
        **_MIP_OPTIONS,
        "mip_rel_gap": request.relative_gap,
        "mip_abs_gap": max(request.absolute_gap, _MIN_ABSOLUTE_GAP),
    }
    if request.bound_only:
        options.update(_BOUND_ONLY_OPTIONS)
    if request.node_limit:
        options["mip_max_nodes"] = request.node_limit
    return options | dict(request.options)


def _read_outcome(highs: highspy.Highs, *, is_mip: bool) -> Outcome:
    """Return the incumbent and the dual bound of a run that has ended, for whatever reason."""
    status = highs.getModelStatus()
    if status == _STATUS.kInfeasible:
        return INFEASIBLE
    if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
        return Outcome(unbounded=True)

    info = highs.getInfo()
    if is_mip:
        bound = info.mip_dual_bound
    elif status == _STATUS.kOptimal:
        bound = info.objective_function_value
    else:
        bound = -np.inf  # an LP that was stopped early has proven nothing
    is_feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = np.array(highs.getSolution().col_value) if is_feasible else None
    return Outcome(x, normalise_bound(bound))


def solve_lp(milp: Milp, time_limit: float) -> Outcome:
    """Solve the LP relaxation with every row loaded at once, within `time_limit` seconds.

    The outcome has a point and a finite bound only if the LP was solved to optimality.
    """
    highs = _load(milp, time_limit, _LP_OPTIONS, keep_integrality=False)
    if not run_interruptibly(highs, highs.run):
        return Outcome()
    status = highs.getModelStatus()
    if status == _STATUS.kOptimal:
        return Outcome(np.array(highs.getSolution().col_value), highs.getObjectiveValue())
    if status == _STATUS.kInfeasible:
        return INFEASIBLE
    return Outcome(unbounded=status == _STATUS.kUnbounded)


def load_lp(milp: Milp) -> highspy.Highs:
    """Return a HiGHS instance that holds the LP relaxation, unsolved and with no time limit."""
    return _load(milp, np.inf, _LP_OPTIONS, keep_integrality=False)


def run_interruptibly(highs: highspy.Highs, work: Callable[[], object]) -> bool:
    """Call `work`, which runs `highs` once or more, so that Ctrl-C stops it and its log is kept.

    The work runs in a thread of its own. The result is whether it has ended. False means that
    Ctrl-C was pressed and HiGHS has not yet stopped, so that `highs` must not be touched again.
    That can happen only where the caller has deferred Ctrl-C, which otherwise raises as usual.
    """
    should_stop = threading.Event()
    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(lambda event: event.interrupt(should_stop.is_set()))

    def run() -> None:
        """Do the work, and then shut down HiGHS's pool of workers."""
        work()
        # The pool belongs to this thread, which is about to end.
        should_wait_for_workers = False
        highs.resetGlobalScheduler(should_wait_for_workers)

    with logs.record_run("highs", (highs.getNumRow(), highs.getNumCol())) as log:
        if log is not None:
            _set_options(highs, {"log_to_console": False, "log_file": log, "output_flag": True})
        has_finished = interrupts.run_interruptibly(run, should_stop.set)
        if log is not None and has_finished:
            _set_options(highs, {"output_flag": False, "log_file": ""})  # closes the file
    return has_finished


def create_solver(options: Mapping[str, object]) -> highspy.Highs:
    """Return a silent HiGHS instance with these options, or raise an InputError for a bad one."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    _set_options(highs, options)
    return highs


def format_option(value: object) -> str:
    """Return an option's value as text, which HiGHS reads whatever the option's type.

    >>> format_option(False), format_option(30)
    ('false', '30')
    """
    return str(value).lower() if isinstance(value, bool) else str(value)


def _set_options(highs: highspy.Highs, options: Mapping[str, object]) -> None:
    """Set each option, and raise an InputError if HiGHS rejects one.

    Left to itself, HiGHS would only print a complaint, and solve without the option.
    """
    for name, value in options.items():
        if highs.setOptionValue(name, format_option(value)) != highspy.HighsStatus.kOk:
            raise InputError(
                f"HiGHS does not accept the option {name}={value}. Check its name and value "
                "against HiGHS's list of options."
            )


def _load(
    milp: Milp, time_limit: float, options: Mapping[str, object], *, keep_integrality: bool
) -> highspy.Highs:
    """Return a HiGHS instance that holds the MILP, or its LP relaxation, and is ready to run."""
    highs = create_solver({"time_limit": max(time_limit, _MIN_TIME_LIMIT), **options})
    matrix = milp.matrix
    row_count, column_count = matrix.shape
    is_integer = milp.columns.integer & keep_integrality
    highs.passModel(
        column_count,
        row_count,
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        milp.offset,
        milp.cost,
        milp.columns.lower,
        milp.columns.upper,
        milp.lower,
        milp.upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        is_integer.astype(np.int32),
    )
    return highs

"""A model traced on a scenario set, whatever it decides: ready to solve, or to export."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from debtplan import interrupts
from debtplan.dsl.linopy_export import LinopyModel, copy_to_solve
from debtplan.dsl.linopy_files import write_with_names
from debtplan.dsl.rules import RuleSet
from debtplan.dsl.trace import Trace
from debtplan.errors import InfeasibleError, InputError, NoPlanError, require_type
from debtplan.files import PathLike, make_scratch_folder, replace_atomically
from debtplan.inputs.case.options import Options
from debtplan.planning.results import disclaim_proof
from debtplan.problem.codec import encode
from debtplan.problem.problem import Problem
from debtplan.progress import Progress, ignore_progress
from debtplan.solving import logs, solvers
from debtplan.solving.conflicts import Conflict, find_conflict
from debtplan.solving.direct import solve_directly
from debtplan.solving.outcome import Outcome, Request
from debtplan.solving.round_trip import UserSolve, read_user_solve
from debtplan.solving.search import search

_PROGRESS_INTERVAL = 2.0  # seconds between two words on a solve's progress


@dataclass(frozen=True, repr=False)
class Built(ABC):
    model: RuleSet
    problem: Problem
    trace: Trace
    progress: Progress = ignore_progress

    @property
    def options(self) -> Options:
        return self.problem.options

    @cached_property
    def scenarios(self) -> xr.Dataset:
        """The scenario set as it is solved: checked, costed, and with the options in force."""
        return encode(self.problem)

    def __repr__(self) -> str:
        rows, columns = self.trace.enforced.milp.matrix.shape
        return f"<{type(self).__name__}: {rows:,} rows, {columns:,} columns>"

    def to_linopy(self) -> LinopyModel:
        """Return the linopy model, with one variable a node, and rules' names and labels.

        Each call gives a new copy, which is yours to change and to solve. `plan` takes it back.
        """
        return copy_to_solve(self.trace)

    def plan(self, model: LinopyModel | Outcome) -> xr.Dataset:
        """Turn a linopy model that you have solved into a checked plan, or strategy.

        Parameters
        ----------
        model
            A model from `to_linopy`, solved with any solver. You may have added constraints or
            changed the objective. Its bound then says nothing of debtplan's own model, so the
            result has the status `feasible`, and claims no gap.

        Returns
        -------
        xarray.Dataset
            What `solve` returns, for these decisions. It has been rechecked against every rule.

        Raises
        ------
        InputError
            If the model is another's, holds no solution, or has a solution that breaks a rule.

        Examples
        --------
        >>> import debtplan as dp
        >>> built = dp.STOCHASTIC.build(dp.build_scenarios(dp.load_case("example"), steps=1))
        >>> model = built.to_linopy()
        >>> model.solve("highs", output_flag=False)
        ('ok', 'optimal')
        >>> built.plan(model).attrs["status"]
        'optimal'
        """
        if isinstance(model, Outcome):
            return encode(self.result(model))
        require_type(model, LinopyModel, "a solved linopy model, from built.to_linopy()")
        solved = read_user_solve(self.trace, model)
        as_solved = self.problem.with_options(
            solver=solved.solver or "unknown", solver_options={}, method="direct"
        )
        result = replace(self, problem=as_solved).result(solved.outcome)
        if solved.outcome.bound == -np.inf:
            result = disclaim_proof(result, _explain_missing_bound(solved))
        return encode(result)

    def write(self, path: PathLike) -> None:
        """Write the model for another tool, with the names and labels of its rules and variables.

        Parameters
        ----------
        path
            The file, which is LP or MPS by its ending.
        """
        suffix = Path(path).suffix.lower()
        if suffix not in (".lp", ".mps"):
            raise InputError(f"{path}: a model is written as LP or MPS. End it in .lp or .mps.")
        with (
            replace_atomically(path) as draft,
            make_scratch_folder() as folder,
            solvers.silence_solver_output(),
        ):
            write_with_names(self.to_linopy(), Path(folder, f"model{suffix}"), draft)

    @property
    def request(self) -> Request:
        options = self.options
        return Request(
            options.solver,
            options.gap,
            options.time_limit,
            options.solver_options,
            method=options.method,
        )

    def _make_progress_callback(self) -> Callable[[float, float], None]:
        """Tells of the best cost and its gap, once a solve has taken a while, and then seldom."""
        due = time.monotonic() + _PROGRESS_INTERVAL

        def watch(value: float, bound: float) -> None:
            nonlocal due
            if time.monotonic() > due and value < np.inf:
                due, gap = (
                    time.monotonic() + _PROGRESS_INTERVAL,
                    (value - bound) / (abs(value) or 1),
                )
                within = f", within {gap:.3%}" if gap < np.inf else ""
                self.progress(f"Best so far {value:,.1f}{within}")

        return watch

    def best(self, start: np.ndarray | None = None, quick: bool = False) -> Outcome:
        """An outcome with a point in it, or else an error that says why there is none."""
        with logs.write_to(self.options.solver_log):
            return self._find_best(start, quick)

    def _find_best(self, start: np.ndarray | None, quick: bool) -> Outcome:
        solvers.require_usable(self.request)
        if reasons := self._prove_infeasible():
            reason = "\n".join(reasons)
            raise InfeasibleError(f"There is no plan.\n{reason}", reason=reason)
        request, outcome = replace(self.request, quick=quick), Outcome()
        if start is not None:  # decisions come first in any trace, and helpers are set afresh
            start = np.resize(start, len(self.trace.enforced.milp.columns))
        if self.progress is not ignore_progress:
            request = replace(request, on_progress=self._make_progress_callback())
        try:
            with interrupts.defer():
                if request.method == "direct":
                    outcome = solve_directly(self.trace, request, start)
                else:
                    outcome = search(self.trace.enforced.milp, request, start)
        except KeyboardInterrupt:
            if outcome.x is None:
                raise
            raise interrupts.make_interrupt_with_result(outcome) from None
        if outcome.infeasible:
            reason = self._explain_conflict(find_conflict(self.trace, self.request))
            raise InfeasibleError(f"There is no plan. {reason}", reason=reason)
        if outcome.unbounded:
            raise InputError(
                "The objective can fall without end. Bound your variables, or restore a limit."
            )
        if outcome.x is None:
            fewer = "--steps" if "lattice_rate" in self.problem else "--paths"
            raise NoPlanError(
                f"{self.options.solver} found no plan, and no proof that there is none, within "
                f"its time limit of {self.options.time_limit:g} s. Raise --time-limit, use fewer "
                f"{fewer}, or loosen a tight limit."
            )
        return outcome

    def _prove_infeasible(self) -> list[str]:
        """Return any reasons why there is no plan that need no solver."""
        return []

    @abstractmethod
    def result(self, outcome: Outcome) -> Problem:
        """Return the problem with the outcome's decisions, rechecked and costed."""

    @abstractmethod
    def _explain_conflict(self, conflict: Conflict) -> str: ...

    def _recheck(self, outcome: Outcome) -> np.ndarray:
        """The whole point, against every row as first traced, before any was dropped or cut."""
        assert outcome.x is not None
        x = self.trace.restore_fixed_columns(outcome.x)
        violated = np.flatnonzero(self.trace.binding_on_future[0].is_violated(x))
        if len(violated):
            raise NoPlanError(
                f"The plan from {self.options.solver} breaks the rule "
                f"{self.trace.locate(violated[0])[0].rule.name} when rechecked, so it was "
                "discarded. Try another solver, and please report this."
            )
        return x


def _explain_missing_bound(solved: UserSolve) -> str:
    if solved.is_changed:
        return (
            "The linopy model was changed, so its bound is no bound for debtplan's model. These "
            "decisions keep every rule, but are not claimed to be optimal. Your changes are not "
            "stored, and solving again goes without them."
        )
    return (
        f"linopy holds no bound from {solved.solver or 'the solver'}. These decisions keep every "
        "rule, but are not claimed to be optimal."
    )

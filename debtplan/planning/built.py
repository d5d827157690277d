"""Solve or export a model that has been traced on a scenario set.

`Built` holds what a year's plan (`model.BuiltModel`) and a strategy (`strategy.BuiltStrategy`)
have in common: running the solver, explaining a failure, and rechecking a solution. No solver's
word is taken for it that a point is feasible.
"""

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

_PROGRESS_INTERVAL = 2.0  # seconds before a solve first reports progress, and between its reports
_BOUND_TOLERANCE = 1e-5  # how far a solver's rounding may leave a variable outside its bounds


@dataclass(frozen=True, repr=False)
class Built(ABC):
    """A model that has been traced on a scenario set, and is ready to solve or to export.

    Attributes
    ----------
    model
        The rules in force, without any that were dropped or that lack their data.
    problem
        The scenario set, decoded. `scenarios` gives it as a dataset.
    trace
        The linopy model that the rules built, and its matrices.
    progress
        A function that is told of the incumbent during a long solve.
    """

    model: RuleSet
    problem: Problem
    trace: Trace
    progress: Progress = ignore_progress

    @property
    def options(self) -> Options:
        """The options in force: the scenario set's own, with any changes given to `build`."""
        return self.problem.options

    @cached_property
    def scenarios(self) -> xr.Dataset:
        """The scenario set as it is solved: validated, costed, and with the options in force."""
        return encode(self.problem)

    @property
    def request(self) -> Request:
        """What the options ask of the solver: its name, gap, time limit, settings and method."""
        options = self.options
        return Request(
            solver=options.solver,
            relative_gap=options.gap,
            time_limit=options.time_limit,
            options=options.solver_options,
            method=options.method,
        )

    def __repr__(self) -> str:
        rows, columns = self.trace.enforced.milp.matrix.shape
        return f"<{type(self).__name__}: {rows:,} rows, {columns:,} columns>"

    def to_linopy(self) -> LinopyModel:
        """Return the model as a `linopy.Model`, to inspect, change or solve yourself.

        A decision has one variable for each node of the scenario tree. Constraints have the names
        and the labels of their rules. Once you have solved the model, `plan` takes it back.

        Returns
        -------
        linopy.Model
            A new copy at each call, so your changes affect nothing else.

        Examples
        --------
        >>> import debtplan as dp
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> model = dp.STOCHASTIC.build(scenarios).to_linopy()
        >>> "one_bond" in model.constraints, "selected" in model.variables
        (True, True)
        """
        return copy_to_solve(self.trace)

    def plan(self, model: LinopyModel | Outcome) -> xr.Dataset:
        """Turn a linopy model that you have solved into a checked plan, or strategy.

        Parameters
        ----------
        model
            A model from `to_linopy`, solved with any solver. You may have added constraints or
            changed the objective. Its bound then says nothing of debtplan's own model, so the
            result has the status `feasible`, and claims no gap. debtplan's own studies pass the
            `Outcome` of a search instead.

        Returns
        -------
        xarray.Dataset
            What `solve` returns, for these decisions. It has been rechecked against every rule.

        Raises
        ------
        InputError
            If the model came from another built model, holds no solution, or has a solution that
            breaks a rule.

        Examples
        --------
        >>> import debtplan as dp
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> built = dp.STOCHASTIC.build(scenarios)
        >>> model = built.to_linopy()
        >>> model.solve("highs", output_flag=False)
        ('ok', 'optimal')
        >>> built.plan(model).attrs["status"]
        'optimal'
        """
        if isinstance(model, Outcome):
            return encode(self.result(model))
        require_type(model, LinopyModel, "a solved linopy model, from built.to_linopy()")
        user_solve = read_user_solve(self.trace, model)
        # The result must name the solver that the user ran, and not the one in the options.
        problem = self.problem.with_options(
            solver=user_solve.solver or "unknown", solver_options={}, method="direct"
        )
        result = replace(self, problem=problem).result(user_solve.outcome)
        if user_solve.outcome.bound == -np.inf:
            result = disclaim_proof(result, _explain_missing_bound(user_solve))
        return encode(result)

    def write(self, path: PathLike) -> None:
        """Write the model for another tool, with the names and labels of its rules and variables.

        Parameters
        ----------
        path
            The file to write. It is in LP format if it ends in `.lp`, and MPS if in `.mps`.

        Raises
        ------
        InputError
            If the file has any other ending.

        Examples
        --------
        >>> import debtplan as dp
        >>> from pathlib import Path
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> dp.STOCHASTIC.build(scenarios).write("model.lp")
        >>> "one_bond" in Path("model.lp").read_text()
        True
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

    def best(self, start: np.ndarray | None = None, quick: bool = False) -> Outcome:
        """Solve the MILP, and return the incumbent and the dual bound, before any recheck.

        `solve` is built on this. Studies that solve many related models call it themselves, in
        order to pass a warm start from one to the next.

        Parameters
        ----------
        start
            A warm start: the `x` of an earlier outcome, from any model on the same scenarios.
        quick
            Whether a large model may stop after the primal heuristics, whatever gap they leave.

        Returns
        -------
        Outcome
            An outcome that always has a point `x`. `result` turns it into a plan.

        Raises
        ------
        InfeasibleError
            If no point keeps every rule. The message names the rules that conflict.
        InputError
            If the objective is unbounded, or the solver cannot be used.
        NoPlanError
            If the solver found neither a point nor a proof that there is none.
        """
        with logs.write_to(self.options.solver_log):
            solvers.require_usable(self.request)
            if reasons := self._prove_infeasible():
                reason = "\n".join(reasons)
                raise InfeasibleError(f"There is no plan.\n{reason}", reason=reason)
            outcome = self._run_solver(start, quick)
            self._require_incumbent(outcome)
            return outcome

    @abstractmethod
    def result(self, outcome: Outcome) -> Problem:
        """Return the problem with the outcome's decisions added, rechecked and costed."""

    @abstractmethod
    def _explain_conflict(self, conflict: Conflict) -> str:
        """Say which rules cannot all be kept, in the terms of this kind of model."""

    def _prove_infeasible(self) -> list[str]:
        """Return any reasons why there is no plan that can be found without a solver."""
        return []

    def _run_solver(self, start: np.ndarray | None, quick: bool) -> Outcome:
        """Solve by the method that the options name. The outcome may hold no point.

        Ctrl-C stops the solver early. The `KeyboardInterrupt` then carries any incumbent.
        """
        request = replace(self.request, quick=quick)
        if self.progress is not ignore_progress:
            request = replace(request, on_progress=self._make_progress_callback())
        if start is not None:
            # Another model's point may have another length. The decisions come first in every
            # trace, and the auxiliary variables after them are computed again.
            start = np.resize(start, len(self.trace.enforced.milp.columns))

        outcome = Outcome()
        try:
            # An interrupt is raised only as this block ends, when `outcome` has been assigned.
            with interrupts.defer():
                if request.method == "direct":
                    outcome = solve_directly(self.trace, request, start)
                else:
                    outcome = search(self.trace.enforced.milp, request, start)
        except KeyboardInterrupt:
            if outcome.x is None:
                raise
            raise interrupts.make_interrupt_with_result(outcome) from None
        return outcome

    def _require_incumbent(self, outcome: Outcome) -> None:
        """Raise an error that says why the outcome holds no point, if it holds none."""
        if outcome.infeasible:
            reason = self._explain_conflict(find_conflict(self.trace, self.request))
            raise InfeasibleError(f"There is no plan. {reason}", reason=reason)
        if outcome.unbounded:
            raise InputError(
                "The objective can fall without end. Bound your variables, or restore a limit."
            )
        if outcome.x is None:
            tree_size_flag = "--steps" if "lattice_rate" in self.problem else "--paths"
            raise NoPlanError(
                f"{self.options.solver} found no plan, and no proof that there is none, within "
                f"its time limit of {self.options.time_limit:g} s. Raise --time-limit, use fewer "
                f"{tree_size_flag}, or loosen a tight limit."
            )

    def _make_progress_callback(self) -> Callable[[float, float], None]:
        """Return a callback that reports the incumbent's objective and its gap to `progress`.

        The solver calls it with that objective and the dual bound. It reports at most once in each
        `_PROGRESS_INTERVAL`, and not during the first, so a quick solve stays silent.
        """
        next_report = time.monotonic() + _PROGRESS_INTERVAL

        def report(objective: float, bound: float) -> None:
            nonlocal next_report
            if time.monotonic() > next_report and objective < np.inf:
                next_report = time.monotonic() + _PROGRESS_INTERVAL
                scale = abs(objective) if objective != 0 else 1
                gap = (objective - bound) / scale
                within = f", within {gap:.3%}" if gap < np.inf else ""
                self.progress(f"Best so far {objective:,.1f}{within}")

        return report

    def _recheck(self, outcome: Outcome) -> np.ndarray:
        """Return the outcome's point on all the columns, once it is seen to be feasible.

        The solver had a reduced MILP, with fixed columns and repeated rows left out and with cuts
        added. The recheck is against the rows and bounds as they were traced, except that it makes
        allowance for what past sales have already violated.
        """
        assert outcome.x is not None
        x = self.trace.restore_fixed_columns(outcome.x)
        milp = self.trace.adjusted_for_past.milp
        violated_rows = np.flatnonzero(milp.is_violated(x))
        if len(violated_rows):
            block, _ = self.trace.locate(violated_rows[0])
            raise NoPlanError(
                f"The plan from {self.options.solver} breaks the rule {block.rule.name} when "
                "rechecked, so it was discarded. Try another solver, and please report this."
            )
        if milp.is_out_of_bounds(x, _BOUND_TOLERANCE).any():
            raise NoPlanError(
                f"The plan from {self.options.solver} has a variable outside its bounds when "
                "rechecked, so it was discarded. Try another solver, and please report this."
            )
        return x


def _explain_missing_bound(user_solve: UserSolve) -> str:
    """Return the note on why a solve that the user ran proves no gap."""
    if user_solve.is_changed:
        return (
            "The linopy model was changed, so its bound is no bound for debtplan's model. These "
            "decisions keep every rule, but are not claimed to be optimal. Your changes are not "
            "stored, so they will not apply if this result is solved again."
        )
    return (
        f"linopy holds no bound from {user_solve.solver or 'the solver'}. These decisions keep "
        "every rule, but are not claimed to be optimal."
    )

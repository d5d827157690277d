"""A model traced on a scenario set, whatever it decides: ready to solve, or to export."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from debtplan import interrupts
from debtplan.dsl.linopy_export import LinopyModel, labelled
from debtplan.dsl.rules import RuleSet
from debtplan.dsl.trace import Trace
from debtplan.errors import DebtplanWarning, InfeasibleError, InputError, NoPlanError
from debtplan.files import PathLike, for_library, replacing
from debtplan.inputs.case.options import Options
from debtplan.progress import Progress, quietly
from debtplan.solving import solvers
from debtplan.solving.conflicts import Conflict, find_conflict
from debtplan.solving.outcome import Outcome, Request
from debtplan.solving.search import search

Rules = TypeVar("Rules", bound=RuleSet)
_QUIET = 2.0  # seconds between two words on a solve's progress


@dataclass(frozen=True, repr=False)
class Built(ABC):
    model: RuleSet
    scenarios: xr.Dataset
    options: Options
    trace: Trace
    progress: Progress = quietly

    def __repr__(self) -> str:
        rows, columns = self.trace.enforced.milp.matrix.shape
        return f"<{type(self).__name__}: {rows:,} rows, {columns:,} columns>"

    def to_linopy(self) -> LinopyModel:
        """The linopy model, with one variable a node, and rules' names and labels."""
        return labelled(self.trace)

    def write(self, path: PathLike) -> None:
        """Write the model as an LP or MPS file, by the path's ending."""
        suffix = Path(path).suffix.lower()
        if suffix not in (".lp", ".mps"):
            raise InputError(f"{path}: a model is written as LP or MPS. End it in .lp or .mps.")
        with (
            replacing(path) as draft,
            for_library(draft, True, suffix) as named,
            solvers.silenced(),
        ):
            self.to_linopy().to_file(named, progress=False)

    @property
    def request(self) -> Request:
        options = self.options
        return Request(options.solver, options.gap, options.time_limit, options.solver_options)

    def _watcher(self) -> Callable[[float, float], None]:
        """Tells of the best cost and its gap, once a solve has taken a while, and then seldom."""
        due = time.monotonic() + _QUIET

        def watch(value: float, bound: float) -> None:
            nonlocal due
            if time.monotonic() > due and value < np.inf:
                due, gap = time.monotonic() + _QUIET, (value - bound) / (abs(value) or 1)
                within = f", within {gap:.3%}" if gap < np.inf else ""
                self.progress(f"Best so far {value:,.1f}{within}")

        return watch

    def best(self, start: np.ndarray | None = None, quick: bool = False) -> Outcome:
        """An outcome with a point in it, or else an error that says why there is none."""
        solvers.require(self.request)
        if reasons := self._plainly_impossible():
            raise InfeasibleError("\n".join(["There is no plan.", *reasons]))
        request, outcome = replace(self.request, quick=quick), Outcome()
        if start is not None:  # decisions come first in any trace, and helpers are set afresh
            start = np.resize(start, len(self.trace.enforced.milp.columns))
        if self.progress is not quietly:
            request = replace(request, watch=self._watcher())
        try:
            with interrupts.held():
                outcome = search(self.trace.enforced.milp, request, start)
        except KeyboardInterrupt:
            if outcome.x is None:
                raise
            raise interrupts.keeping(outcome) from None
        if outcome.infeasible:
            conflict = find_conflict(self.trace, self.request)
            raise InfeasibleError("There is no plan. " + self._explained(conflict))
        if outcome.unbounded:
            raise InputError(
                "The objective can fall without end. Bound your variables, or restore a limit."
            )
        if outcome.x is None:
            fewer = "--steps" if "lattice_rate" in self.scenarios else "--paths"
            raise NoPlanError(
                f"{self.options.solver} found no plan, and no proof that there is none, within "
                f"its time limit of {self.options.time_limit:g} s. Raise --time-limit, use fewer "
                f"{fewer}, or loosen a tight limit."
            )
        return outcome

    def _plainly_impossible(self) -> list[str]:
        """Reasons that need no solver."""
        return []

    @abstractmethod
    def _explained(self, conflict: Conflict) -> str: ...

    def _rechecked(self, outcome: Outcome) -> np.ndarray:
        """The whole point, against every row as first traced, before any was dropped or cut."""
        assert outcome.x is not None
        x = self.trace.completed(outcome.x)
        for row in np.flatnonzero(self.trace.binding_on_future[0].broken(x)).tolist():
            raise NoPlanError(
                f"The plan from {self.options.solver} breaks the rule "
                f"{self.trace.locate(row)[0].rule.name} when rechecked, so it was discarded. Try "
                "another solver, and please report this."
            )
        return x


def rules_in_force(model: Rules, given: xr.Dataset, drop: tuple[str, ...], whole: RuleSet) -> Rules:
    """The rules left after `drop`, once any that an archive was solved under are accounted for."""
    earlier, supplied = own_rules(given), [rule.name for rule in model if not rule.gives_way]
    if absent := [name for name in earlier if name not in (*drop, *supplied)]:
        raise InputError(
            f"This plan was solved under rules that are not supplied now: {', '.join(absent)}. "
            "An archive's source text is for reading and never runs. Pass their file with "
            f"--rules, or go without them: --drop {absent[0]}."
        )
    for rule in model:
        if earlier.get(rule.name, rule.source) != rule.source and not rule.gives_way:
            warnings.warn(
                f"The rule {rule.name} differs from the one that the archive was solved under.",
                DebtplanWarning,
                stacklevel=5,
            )
    # A name dropped before, or built in and already gone, is no slip of the pen.
    gone = {*earlier, *whole.names, *given.attrs.get("dropped", "").split()}
    dropped = [name for name in drop if name in model or name not in gone]
    return model.drop(*dropped)


def own_rules(archive: xr.Dataset) -> dict[str, str]:
    """The source text, by name, of the user's rules that an archive was solved under."""
    if "rule" not in archive.coords:
        return {}
    own = archive.rule_built_in.values == 0
    return dict(zip(archive.rule.values[own], archive.rule_source.values[own], strict=True))

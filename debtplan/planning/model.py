"""Issuance models: immutable sets of rules that turn a scenario set into a plan."""

import html
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import RuleSet
from debtplan.dsl.trace import Problem
from debtplan.dsl.variables import Tree
from debtplan.dsl.verdicts import find_conflict
from debtplan.errors import DebtplanWarning, InfeasibleError, InputError, NoPlanError
from debtplan.files import PathLike, replacing
from debtplan.inputs.settings import Options
from debtplan.inputs.tables.dates import iso
from debtplan.models import decisions, issuance
from debtplan.planning.explanations import counted, explain, impossible_arithmetic
from debtplan.planning.plans import plan_from
from debtplan.planning.preparation import at_mean_prices, prepared
from debtplan.solving import solvers
from debtplan.solving.outcome import Outcome, Request
from debtplan.solving.search import search


@dataclass(frozen=True, repr=False)
class Model(RuleSet):
    """Rules, and the options that go with them. `add`, `replace` and `drop` give new models."""

    defaults: tuple[tuple[str, Any], ...] = ()

    def build(self, scenarios: xr.Dataset, **options: Any) -> "BuiltModel":
        """Trace the rules on a scenario set, without solving. Keywords are options."""
        scenarios, model, settings = self.settled(scenarios, options)
        if scenarios.past.any() and not scenarios.sold_count.any():
            raise InputError(
                f"{counted(int(scenarios.past.sum()), 'auction')} came before "
                f"{scenarios.attrs.get('review_date', 'the review')}, and a plan needs what they "
                "sold. Pass it with --sold SALES, or as sold= to build_scenarios."
            )
        if settings.decisions == "mean-price":
            scenarios = at_mean_prices(scenarios)
        elif settings.decisions == "fixed-calendar":
            scenarios = scenarios.assign(node=xr.zeros_like(scenarios.node, dtype=np.int32))
        elif settings.decisions == "perfect-foresight":
            scenarios = with_foresight(scenarios)
        return BuiltModel(model, scenarios, settings, trace(model, scenarios, settings))

    def solve(self, scenarios: xr.Dataset, **options: Any) -> xr.Dataset:
        """The plan: the scenario set plus the decisions. Keywords are options, such as `gap`."""
        return self.build(scenarios, **options).solve()

    def settled(
        self, given: xr.Dataset, options: dict[str, Any]
    ) -> tuple[xr.Dataset, "Model", Options]:
        """The checked scenario set, the rules left after `drop`, and the options in force."""
        scenarios, settings = prepared(given, dict(self.defaults) | options, self)
        earlier = own_rules(given)
        if absent := [name for name in earlier if name not in (*settings.drop, *self.names)]:
            raise InputError(
                f"This plan was solved under rules that are not supplied now: {', '.join(absent)}. "
                "An archive's source text is for reading and never runs. Pass their file with "
                f"--rules, or go without them: --drop {absent[0]}."
            )
        for rule in self:
            if earlier.get(rule.name, rule.source) != rule.source:
                warnings.warn(
                    f"The rule {rule.name} differs from the one that the archive was solved under.",
                    DebtplanWarning,
                    stacklevel=4,
                )
        # A name dropped before, or built in and already gone, is no slip of the pen.
        gone = {*earlier, *STOCHASTIC.names, *given.attrs.get("dropped", "").split()}
        dropped = [name for name in settings.drop if name in self or name not in gone]
        model = self.drop(*dropped)
        if not {issuance.auction_size, issuance.sold_if_selected} & set(model):
            model = model.add(issuance.sold_if_selected)
        return scenarios.assign_attrs(dropped=" ".join(settings.drop)), model, settings

    @property
    def names(self) -> list[str]:
        return [rule.name for rule in self]

    def _table(self) -> list[tuple[str, str, str]]:
        shown = [r for r in self if not r.built_in or r.kind in ("objective", "constraint")]
        return [("Rule", "Kind", "Meaning"), *((r.name, r.kind, r.description) for r in shown)]

    def __repr__(self) -> str:
        width = max(len(name) for name, _, _ in self._table())
        return "\n".join(f"{name:{width}}  {kind:12}{text}" for name, kind, text in self._table())

    def _repr_html_(self) -> str:
        rows = (
            "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row)
            for number, row in enumerate(self._table())
            for tag in ["td" if number else "th"]
        )
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


STOCHASTIC = Model((*issuance.RULES, *decisions.DECISIONS))
DETERMINISTIC = Model(STOCHASTIC.drop("cvar").rules, defaults=(("decisions", "mean-price"),))


def own_rules(archive: xr.Dataset) -> dict[str, str]:
    """The source text, by name, of the user's rules that an archive was solved under."""
    if "rule" not in archive.coords:
        return {}
    own = archive.rule_built_in.values == 0
    return dict(zip(archive.rule.values[own], archive.rule_source.values[own], strict=True))


def with_foresight(scenarios: xr.Dataset) -> xr.Dataset:
    own_node = xr.zeros_like(scenarios.node, dtype=np.int32) + np.arange(
        scenarios.sizes["scenario"]
    )
    return scenarios.assign(node=own_node)


def trace(
    model: Model, scenarios: xr.Dataset, options: Options, given: dict[str, Any] | None = None
) -> Problem:
    """In `m`, arrays by bucket are on `bucket`, in the order that `groupby(m.bucket)` gives."""
    data = scenarios.reset_coords()
    bucket = data.bucket
    data = data.drop_vars("bucket").sortby("remit").rename(remit="bucket")
    nodes = np.array([pd.factorize(row)[0] for row in scenarios.node.values])
    tree = Tree("auction", "scenario", nodes, data.past.values, pd.factorize(bucket.values)[0])
    extras = {
        "options": options,
        "bucket": bucket,
        "buckets": data.bucket,
        "year_end": np.datetime64(scenarios.attrs.get("end", iso(data.date[-1])), "ns"),
    }
    for name in {*extras, *(rule.name for rule in decisions.DECISIONS)} & set(data.data_vars):
        raise InputError(
            f"Your column or parameter {name!r} would be hidden by m.{name}. Rename it."
        )
    return Problem(model, data, tree, given, extras)


@dataclass(frozen=True, repr=False)
class BuiltModel:
    """A model traced on a scenario set: ready to solve, or to hand to linopy."""

    model: Model
    scenarios: xr.Dataset
    options: Options
    problem: Problem

    def __repr__(self) -> str:
        rows, columns = self.problem.enforced.program.matrix.shape
        return f"<BuiltModel: {rows:,} rows, {columns:,} columns>"

    def to_linopy(self) -> Any:
        """The linopy model, with one variable a node and constraints under their rules' names."""
        return self.problem.to_linopy()

    def write(self, path: PathLike) -> None:
        """Write the model as an LP or MPS file, by the path's ending."""
        suffix = Path(path).suffix.lower()
        if suffix not in (".lp", ".mps"):
            raise InputError(f"{path}: a model is written as LP or MPS. End it in .lp or .mps.")
        with replacing(path) as draft, solvers.silenced():
            named = draft.with_suffix(suffix)  # linopy and HiGHS go by the ending
            self.to_linopy().to_file(named, progress=False)
            named.replace(draft)

    @property
    def request(self) -> Request:
        options = self.options
        return Request(options.solver, options.gap, options.time_limit, options.solver_options)

    def solve(self) -> xr.Dataset:
        began = time.monotonic()
        return self.plan(self.best()).assign_attrs(seconds=time.monotonic() - began)

    def plan(self, outcome: Outcome) -> xr.Dataset:
        return plan_from(self.model, self.scenarios, self.options, self.problem, outcome)

    def best(self, start: np.ndarray | None = None, quick: bool = False) -> Outcome:
        """An outcome with a point in it, or else an error that says why there is none."""
        solvers.require(self.request)
        built_in = {rule.name for rule in self.model if rule.built_in}
        if reasons := impossible_arithmetic(self.scenarios, built_in):
            raise InfeasibleError("\n".join(["There is no plan.", *reasons]))
        outcome = search(self.problem.enforced.program, replace(self.request, quick=quick), start)
        if outcome.infeasible:
            conflict = find_conflict(self.problem, self.request)
            raise InfeasibleError(
                "There is no plan. " + explain(self.scenarios, conflict, built_in)
            )
        if outcome.unbounded:
            raise InputError(
                "The objective can fall without end. Bound your variables, or restore a limit."
            )
        if outcome.x is None:
            raise NoPlanError(
                f"{self.options.solver} found no plan, and no proof that there is none, within "
                f"its time limit of {self.options.time_limit:g} s. Raise --time-limit, use fewer "
                "--steps, or loosen a tight limit."
            )
        return outcome

"""Running a model's rules on a problem, whatever the model decides."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import xarray as xr

from debtplan.dsl.namespace import Namespace
from debtplan.dsl.rules import RuleSet
from debtplan.dsl.trace import Trace
from debtplan.dsl.tree import Tree
from debtplan.errors import DebtplanWarning, InputError
from debtplan.models.declarations import get_declaration
from debtplan.models.namespace import ProblemForRules
from debtplan.planning.user_decisions import read_carried
from debtplan.problem.clashes import apply_user_names
from debtplan.problem.kinds import SCHEMAS
from debtplan.problem.problem import Problem
from debtplan.solving.auxiliary_values import solve_side_problem

Rules = TypeVar("Rules", bound=RuleSet)
_SCHEMAS_OF_A_YEAR = [SCHEMAS["frontier"], SCHEMAS["backtest"]]  # each includes a plan's


def select_rules(model: Rules, given: Problem, problem: Problem, built_in: RuleSet) -> Rules:
    """Return the rules in force: without those that are dropped, or that lack what they need.

    `given` is what `problem` was prepared from. Any rule of the user's that it was solved under
    must be supplied again or dropped.
    """
    drop = problem.options.drop
    earlier = _read_user_rule_sources(given)
    supplied = [rule.name for rule in model if not rule.shadowable]
    absent = [name for name in earlier if name not in (*drop, *supplied)]
    if absent:
        raise InputError(
            f"This plan was solved under rules that are not supplied now: {', '.join(absent)}. "
            "An archive's source text is for reading and never runs. Pass their file with "
            f"--rules, or go without them: --drop {absent[0]}."
        )
    for rule in model:
        if earlier.get(rule.name, rule.source) != rule.source and not rule.shadowable:
            warnings.warn(
                f"The rule {rule.name} differs from the one that the archive was solved under.",
                DebtplanWarning,
                stacklevel=5,
            )
    # A name that was dropped before, or is built in and already gone, is no slip of the pen.
    known = {*earlier, *built_in.names, *given.meta.dropped}
    model = model.drop(*(name for name in drop if name in model or name not in known))
    needs = {rule.name: get_declaration(rule).needs for rule in model}
    return model.drop(*(name for name, array in needs.items() if array and array not in problem))


def _read_user_rule_sources(archive: Problem) -> dict[str, str]:
    """Return the source text, by name, of the user's rules that an archive was solved under."""
    if "rule" not in archive:
        return {}
    own = archive.rule_built_in.values == 0
    return dict(zip(archive.rule.values[own], archive.rule_source.values[own], strict=True))


def list_user_members(model: RuleSet) -> list[str]:
    """Return the names of the user's variables and expressions."""
    return [rule.name for rule in model.of_kind("variable", "expression") if not rule.built_in]


def trace_rules(
    model: RuleSet,
    problem: Problem,
    data: xr.Dataset,
    tree: Tree,
    namespace: type[Namespace],
    members: Mapping[str, object],
    given: Mapping[str, xr.DataArray] | None = None,
    inspect: Callable[[Trace], None] | None = None,
) -> Trace:
    """Trace the rules, and warn of any likely slip in them.

    Parameters
    ----------
    data
        The problem's arrays, on the dimensions that rules see.
    members
        What `m` offers besides arrays and expressions.
    given
        Decisions by name, which are fixed in order to check a plan.
    inspect
        Looks for any slips that are peculiar to the model.
    """
    shadowed = {*problem.meta.shadowed, *_list_shadowing_names(model, problem)}
    data, aliases = apply_user_names(data, shadowed, members)
    model = model.shadowed_by(list(map(str, data.variables)))
    members = {"options": problem.options, **members}
    for_rules = ProblemForRules(problem.data, problem.meta)
    solve = partial(solve_side_problem, time_limit=problem.options.time_limit)
    carried = read_carried(problem)
    trace = Trace(model, data, tree, solve, given, members, namespace, aliases, for_rules, carried)
    _require_free_dimensions(trace, problem)
    if inspect:
        inspect(trace)
    for doubt in trace.rule_warnings:
        warnings.warn(doubt, DebtplanWarning, stacklevel=5)
    return trace


def _require_free_dimensions(trace: Trace, problem: Problem) -> None:
    """A result could not hold a user's dimension that is named like one of its own arrays."""
    schemas = [SCHEMAS["strategy"]] if problem.kind == "strategy" else _SCHEMAS_OF_A_YEAR
    taken = {name for each in schemas for a in each.values() for name in (a.name, *a.dims)}
    for dim in trace.user_dimensions:
        if dim in taken:
            raise InputError(f"Results use the name {dim!r}. Give your dimension another.")


def _list_shadowing_names(model: RuleSet, problem: Problem) -> list[str]:
    """A user's rule may take the name of any array of a strategy, and of a year's optional ones."""
    names = list_user_members(model)
    if problem.kind == "strategy":
        return names
    return [name for name in names if name in problem.schema and problem.schema[name].optional]

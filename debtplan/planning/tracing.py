"""Select the rules in force, and trace them: run each one, so that it adds its rows to the model.

A year's plan and a strategy both come through here. This module joins a `Problem`, which knows
about bonds, to a `Trace`, which does not.
"""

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

Rules = TypeVar("Rules", bound=RuleSet)  # either kind of model
# Every array that a result of a year's model may hold is in one of these. Each includes a plan's.
_YEAR_SCHEMAS = [SCHEMAS["frontier"], SCHEMAS["backtest"]]


def select_rules(model: Rules, given: Problem, problem: Problem, built_in: RuleSet) -> Rules:
    """Return the rules in force: the model's, without those that are dropped or lack their data.

    An archive records the user-defined rules that it was solved under, but cannot run them. So
    that none is lost in silence, each must be supplied again or be dropped by name.

    Parameters
    ----------
    model
        The rules that the user has supplied.
    given
        The scenario set or the result that the user has passed.
    problem
        The scenario set that was prepared from it, with the options in force.
    built_in
        The standard model of this kind.
    """
    drop = problem.options.drop
    archived_sources = _read_user_rule_sources(given)
    # A shadowable built-in rule may share its name with a user's rule, but is no substitute for it.
    supplied = [rule for rule in model if not rule.shadowable]
    accounted_for = {*drop, *(rule.name for rule in supplied)}
    missing = [name for name in archived_sources if name not in accounted_for]
    if missing:
        raise InputError(
            f"This plan was solved under rules that are not supplied now: {', '.join(missing)}. "
            "An archive's source text is for reading and never runs. Pass their file with "
            f"--rules, or go without them: --drop {missing[0]}."
        )
    for rule in supplied:
        if rule.name in archived_sources and archived_sources[rule.name] != rule.source:
            warnings.warn(
                f"The rule {rule.name} differs from the one that the archive was solved under.",
                DebtplanWarning,
                stacklevel=5,
            )

    # `model.drop` refuses a name that the model lacks, as a likely misspelling. Such a name is
    # passed over if it is known from elsewhere: it is built in, archived, or was dropped before.
    known_elsewhere = {*archived_sources, *built_in.names, *given.meta.dropped}
    model = model.drop(*(name for name in drop if name in model or name not in known_elsewhere))

    # A built-in rule may need an optional array, as `rest` needs `rest_days`.
    needed_arrays = {rule.name: get_declaration(rule).needs for rule in model}
    without_data = [name for name, array in needed_arrays.items() if array and array not in problem]
    return model.drop(*without_data)


def _read_user_rule_sources(archive: Problem) -> dict[str, str]:
    """Return the source text of each user-defined rule that an archive was solved under."""
    if "rule" not in archive:
        return {}
    is_user_defined = archive.rule_built_in.values == 0
    names = archive.rule.values[is_user_defined]
    sources = archive.rule_source.values[is_user_defined]
    return dict(zip(names, sources, strict=True))


def list_user_members(model: RuleSet) -> list[str]:
    """Return the names of the user-defined variables and expressions, which `m` offers."""
    return [rule.name for rule in model.of_kind("variable", "expression") if not rule.built_in]


def trace_rules(
    model: RuleSet,
    problem: Problem,
    data: xr.Dataset,
    tree: Tree,
    namespace: type[Namespace],
    members: Mapping[str, object],
    given: Mapping[str, xr.DataArray] | None = None,
    diagnose: Callable[[Trace], None] | None = None,
) -> Trace:
    """Trace the rules, and issue a warning for each likely mistake in them.

    Parameters
    ----------
    model
        The rules in force.
    problem
        The prepared scenario set.
    data
        The problem's arrays, on the dimensions that rules see.
    tree
        The scenario tree, which says which scenarios share each decision.
    namespace
        The class of `m`, the argument of every rule.
    members
        What `m` offers besides arrays, variables, expressions and `options`.
    given
        The values of decision variables by name, which are fixed in order to check a plan.
    diagnose
        A function that adds to the trace any warnings that are peculiar to this kind of model.
    """
    # Where a user's name clashes with a built-in one that can be shadowed, the user's wins. The
    # built-in array, variable or expression is renamed, and built-in rules still find it.
    shadowed = {*problem.meta.shadowed, *_list_shadowing_names(model, problem)}
    data, aliases = apply_user_names(data, shadowed, members)
    model = model.shadowed_by([str(name) for name in data.variables])

    members = {"options": problem.options, **members}
    problem_for_rules = ProblemForRules(problem.data, problem.meta)
    # The trace needs a solver to find how far past sales force a rule to be relaxed.
    solve = partial(solve_side_problem, time_limit=problem.options.time_limit)
    carried = read_carried(problem)
    trace = Trace(
        model, data, tree, solve, given, members, namespace, aliases, problem_for_rules, carried
    )

    _require_free_dimensions(trace, problem)
    if diagnose:
        diagnose(trace)
    for message in trace.rule_warnings:
        warnings.warn(message, DebtplanWarning, stacklevel=5)
    return trace


def _require_free_dimensions(trace: Trace, problem: Problem) -> None:
    """Refuse a user-defined dimension whose name a result needs for an array or a dimension."""
    schemas = [SCHEMAS["strategy"]] if problem.kind == "strategy" else _YEAR_SCHEMAS
    taken: set[str] = set()
    for schema in schemas:
        for array in schema.values():
            taken.update([array.name, *array.dims])
    clashing = [dim for dim in trace.user_dimensions if dim in taken]
    if clashing:
        raise InputError(f"Results use the name {clashing[0]!r}. Give your dimension another.")


def _list_shadowing_names(model: RuleSet, problem: Problem) -> list[str]:
    """Return the user-defined variables and expressions that may take an array's name from it.

    In a strategy they may shadow any array, and in a year's plan only an optional one.
    """
    names = list_user_members(model)
    if problem.kind == "strategy":
        return names
    return [name for name in names if name in problem.schema and problem.schema[name].optional]

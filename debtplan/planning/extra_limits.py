"""Limits that are added to a scenario set after it has been built."""

import warnings
from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from debtplan.errors import DebtplanWarning, InputError, suggest_alternatives
from debtplan.inputs.case.options import Options
from debtplan.models.declarations import get_declaration
from debtplan.phrases import format_figure
from debtplan.planning.limit_arrays import SUPPLY_BAND, Limit, build_limit_array, set_supply_bands
from debtplan.planning.model import STOCHASTIC
from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.codec import decode, encode
from debtplan.problem.problem import USER_PREFIX, Problem
from debtplan.problem.schema import collect_schema
from debtplan.problem.validation import validate_problem
from debtplan.problem.views import strip_results

_SCHEMA = collect_schema(ScenarioArrays)
_ADDABLE = {name: array for name, array in _SCHEMA.items() if array.addable}


def with_limits(scenarios: xr.Dataset, **limits: Limit) -> xr.Dataset:
    """Return a scenario set with built-in limits added or replaced.

    An array that you merely assign under a name such as `rest_days` is taken to be your own, for
    your own rules to read. This function makes it the one that the built-in rule reads.

    Parameters
    ----------
    scenarios
        A scenario set. Of a plan, the decisions are left out, but not the record of its rules.
    **limits
        Each is named as its array is. It is one number, a `DataArray`, a list with a value for
        each label, or a dict or a `Series` by label. Labels that are left out keep their limit.
        Bands of supply are named by `supply_shortest` and `supply_longest`.

    Returns
    -------
    xarray.Dataset
        A new scenario set. The one given is not changed.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> rested = dp.with_limits(scenarios, rest_days=60, max_change={"long": 250})
    >>> "rest" in dp.STOCHASTIC.solve(rested).rule
    True
    """
    given = decode(scenarios)
    problem = validate_problem(strip_results(given))
    _require_addable(limits)

    of_bands = {name: limit for name, limit in limits.items() if SUPPLY_BAND in _SCHEMA[name].dims}
    if of_bands:
        problem = set_supply_bands(problem, of_bands)
    for name, limit in limits.items():
        if name not in of_bands:
            problem = problem.assign({name: build_limit_array(problem, _SCHEMA[name], limit)})
        if name not in problem.meta.own_columns:  # a stray array of that name was meant as this
            problem = problem.drop(USER_PREFIX + name)

    for name, needed in (("amount_max", "total_amount"), ("last_size", "max_change")):
        if name in limits and needed not in problem:
            raise InputError(f"{name} limits nothing without {needed}. Give that too.")
    if "total_amount" in limits or "amount_max" in limits:
        _require_reachable_total(problem)
    _warn_of_dropped_rules(problem, limits)
    return encode(_copy_rule_record(_add_companion_arrays(problem), given))


def _require_addable(names: Collection[str]) -> None:
    name = next((name for name in names if name not in _ADDABLE), None)
    if name is None:
        return
    if name in _SCHEMA:
        raise InputError(
            f"with_limits cannot set {name}. Set it in the case, or if the scenario set "
            "already has that array, edit it with assign."
        )
    if name in Options.model_fields:
        raise InputError(f"{name} is an option. Pass it to solve: solve(..., {name}=...).")
    raise InputError(f"There is no limit {name!r}. {suggest_alternatives(name, _ADDABLE)}")


def _require_reachable_total(problem: Problem) -> None:
    """Buckets with fixed amounts never look at the total, so it must agree with them."""
    below = problem.remit.values[(problem.amount_max < problem.amount).values]
    if len(below):
        raise InputError(
            f"amount_max of the {below[0]} bucket is below its amount, which is the least that it "
            "may raise. Raise the one, or lower the other with assign."
        )
    least = float(problem.amount.sum() + problem.bills_min)
    most = float(problem.amount_max.sum() + problem.bills_max)
    total = float(problem.total_amount)
    if total < least - 1e-6:
        reach, remedy = f"at least {format_figure(least)}", "lower a bucket's amount with assign"
    elif total > most + 1e-6:
        reach, remedy = f"at most {format_figure(most)}", "let a bucket raise more with amount_max"
    else:
        return
    raise InputError(
        f"total_amount is {format_figure(total)}, but the remit's parts raise {reach}. "
        f"Change the total, or {remedy}."
    )


def _warn_of_dropped_rules(problem: Problem, limits: Mapping[str, Limit]) -> None:
    for rule in STOCHASTIC:
        idle = [name for name in get_declaration(rule).enforces if name in limits]
        if idle and rule.name in problem.options.drop:
            warnings.warn(
                f"{idle[0]} limits nothing, because these scenarios drop the rule {rule.name}. "
                "To bring it back, solve with a `drop` that leaves it out, such as drop=[].",
                DebtplanWarning,
                stacklevel=3,
            )


def _add_companion_arrays(problem: Problem) -> Problem:
    """Store the neutral values of the arrays that a case would have beside these limits."""
    names = []
    if problem.free_split:
        names.append("amount_max")
    if "max_change" in problem:
        names.append("last_size")
    return problem.assign({name: problem[name].variable.copy() for name in names})


def _copy_rule_record(problem: Problem, given: Problem) -> Problem:
    """Keep what tells the next solve that a user's rule is missing, or that the tree is gone."""
    if "rule" not in given:
        return problem
    record = {
        str(name): array for name, array in given.data.variables.items() if array.dims == ("rule",)
    }
    if "rule_state" in record:  # no rule binds until the set is solved
        record["rule_state"] = xr.Variable("rule", np.full(given.sizes["rule"], "", dtype=object))
    return problem.assign(record)

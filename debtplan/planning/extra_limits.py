"""Add built-in limits to a scenario set that has already been built.

A limit usually comes from `case.toml`, whose reader checks it against the rest of the remit.
`with_limits` makes such checks too, and stores the same arrays that the case would have given.
"""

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
# Each of these limits has no effect unless the set also has the one that it maps to.
_PREREQUISITES = {"amount_max": "total_amount", "last_size": "max_change"}
_AMOUNT_TOLERANCE = 1e-6  # in millions


def with_limits(scenarios: xr.Dataset, **limits: Limit) -> xr.Dataset:
    """Return a scenario set with built-in limits added or replaced.

    An array that you merely assign under a name such as `rest_days` is taken to be your own, for
    your own rules to read. This function makes it the one that the built-in rule reads.

    Parameters
    ----------
    scenarios
        A scenario set, or a plan. A plan's decisions are left out of the result. The record of its
        rules stays, so any rule of your own must still be supplied or dropped at the next solve.
    **limits
        Each keyword is the name of a limit's array: `total_amount`, `amount_max`, `max_uses`,
        `stock_cap`, `bucket_cvar_limit`, `maturity_min`, `maturity_max`, `bucket_maturity_min`,
        `bucket_maturity_max`, `max_age`, `rest_days`, `max_change`, `last_size`, or one of the four
        for supply. Its value is one number, a `DataArray`, a list with a value for each label, or a
        dict or a `Series` by label. Labels that are left out keep their limit. A band of supply is
        named by `supply_shortest` and `supply_longest`, and limited by `supply_least` or
        `supply_most`.

    Returns
    -------
    xarray.Dataset
        A new scenario set. The one given is not changed.

    Raises
    ------
    InputError
        If a keyword is not a limit that can be added, or its value has the wrong shape, is out of
        range, or contradicts the rest of the remit.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> steady = dp.with_limits(scenarios, rest_days=60, max_change={"medium": 0})
    >>> dp.calendar(dp.STOCHASTIC.solve(steady)).cash.tolist()
    [2500.0, 2500.0, 2500.0, 2500.0]
    """
    given = decode(scenarios)
    problem = validate_problem(strip_results(given))
    _require_addable(limits)
    problem = _set_limits(problem, limits)

    for name, prerequisite in _PREREQUISITES.items():
        if name in limits and prerequisite not in problem:
            raise InputError(f"{name} limits nothing without {prerequisite}. Give that too.")
    if "total_amount" in limits or "amount_max" in limits:
        _require_reachable_total(problem)
    _warn_of_dropped_rules(problem, limits)
    return encode(_copy_rule_record(_add_companion_arrays(problem), given))


def _require_addable(names: Collection[str]) -> None:
    """Refuse the first name that `with_limits` cannot set, and say what to do instead."""
    refused = [name for name in names if name not in _ADDABLE]
    if not refused:
        return
    name = refused[0]
    if name in _SCHEMA:
        raise InputError(
            f"with_limits cannot set {name}. Set it in the case, or if the scenario set "
            "already has that array, edit it with assign."
        )
    if name in Options.model_fields:
        raise InputError(f"{name} is an option. Pass it to solve: solve(..., {name}=...).")
    raise InputError(f"There is no limit {name!r}. {suggest_alternatives(name, _ADDABLE)}")


def _set_limits(problem: Problem, limits: Mapping[str, Limit]) -> Problem:
    """Return the problem with each limit stored as the built-in array of its name."""
    # The arrays of the supply bands are set together, since they may add labels to a dimension.
    band_limits = {
        name: limit for name, limit in limits.items() if SUPPLY_BAND in _SCHEMA[name].dims
    }
    if band_limits:
        problem = set_supply_bands(problem, band_limits)
    for name, limit in limits.items():
        if name not in band_limits:
            problem = problem.assign({name: build_limit_array(problem, _SCHEMA[name], limit)})
        # An array that the user merely assigned under this name was meant as this limit, and is
        # superseded. One that came from a column of the case is really the user's, and stays.
        if name not in problem.meta.own_columns:
            problem = problem.drop(USER_PREFIX + name)
    return problem


def _require_reachable_total(problem: Problem) -> None:
    """Refuse a total that the buckets and the bills cannot add up to.

    A solve would not always notice: buckets with fixed amounts raise those, whatever the total.
    """
    crossed_buckets = problem.remit.values[(problem.amount_max < problem.amount).values]
    if len(crossed_buckets):
        raise InputError(
            f"amount_max of the {crossed_buckets[0]} bucket is below its amount, which is the "
            "least that it may raise. Raise amount_max, or lower amount with assign."
        )

    minimum = float(problem.amount.sum() + problem.bills_min)
    maximum = float(problem.amount_max.sum() + problem.bills_max)
    total = float(problem.total_amount)
    if total < minimum - _AMOUNT_TOLERANCE:
        reachable = f"at least {format_figure(minimum)}"
        remedy = "lower a bucket's amount with assign"
    elif total > maximum + _AMOUNT_TOLERANCE:
        reachable = f"at most {format_figure(maximum)}"
        remedy = "let a bucket raise more with amount_max"
    else:
        return
    raise InputError(
        f"total_amount is {format_figure(total)}, but the remit's parts raise {reachable}. "
        f"Change the total, or {remedy}."
    )


def _warn_of_dropped_rules(problem: Problem, limits: Mapping[str, Limit]) -> None:
    """Warn of a new limit that will have no effect, because the options drop its rule."""
    for rule in STOCHASTIC:
        enforced_limits = [name for name in get_declaration(rule).enforces if name in limits]
        if enforced_limits and rule.name in problem.options.drop:
            warnings.warn(
                f"{enforced_limits[0]} limits nothing, because these scenarios drop the rule "
                f"{rule.name}. To bring it back, solve with a `drop` that leaves it out, such as "
                "drop=[].",
                DebtplanWarning,
                stacklevel=3,  # the caller of with_limits
            )


def _add_companion_arrays(problem: Problem) -> Problem:
    """Store the arrays that a case always has beside `total_amount` and `max_change`.

    One that was not given is stored at its neutral value, which limits nothing.
    """
    companions = []
    if problem.free_split:
        companions.append("amount_max")
    if "max_change" in problem:
        companions.append("last_size")
    return problem.assign({name: problem[name].variable.copy() for name in companions})


def _copy_rule_record(problem: Problem, given: Problem) -> Problem:
    """Copy to `problem` the record of the rules that `given` was solved under, if it is a plan.

    From that record, the next solve can tell that a user-defined rule is missing, and that a plan
    which was not multi-stage no longer has its tree.
    """
    if "rule" not in given:
        return problem
    variables = given.data.variables
    record = {str(name): array for name, array in variables.items() if array.dims == ("rule",)}
    if "rule_state" in record:  # no rule binds until the set is solved
        record["rule_state"] = xr.Variable("rule", np.full(given.sizes["rule"], "", dtype=object))
    return problem.assign(record)

"""Plan a year's auctions: the model as a set of rules, and the steps from it to a plan.

`Model.solve` takes three steps, which studies that solve many times also call one by one:

1. `prepare_model` resolves the options, validates the scenario set and selects the rules.
2. `compile_model` traces the rules, and gives a `BuiltModel`.
3. `BuiltModel.solve` solves the MILP and assembles the plan.

The rules themselves, with their equations, are in `models/auctions/`.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import interrupts
from debtplan.dsl.rules import RuleSet
from debtplan.dsl.trace import Trace
from debtplan.dsl.tree import Tree
from debtplan.errors import InfeasibleError, InputError, NoPlanError, require_type
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.tables.dates import format_date
from debtplan.models.auctions import bill_rules, decisions, paper_rules, practice_rules
from debtplan.models.auctions.feasibility import prove_infeasible
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.risk import RISK_RULE
from debtplan.phrases import format_count
from debtplan.planning.built import Built
from debtplan.planning.calendar_stability import align_earlier_sizes, keep_calendar
from debtplan.planning.explanations import explain_conflict
from debtplan.planning.plans import assemble_plan
from debtplan.planning.preparation import decode_scenarios, prepare_scenarios
from debtplan.planning.tracing import select_rules, trace_rules
from debtplan.planning.unread_limits import diagnose_unread_limits
from debtplan.planning.user_decisions import diagnose_undeclared_decisions
from debtplan.problem.codec import encode
from debtplan.problem.digests import record_digests
from debtplan.problem.problem import Problem
from debtplan.problem.views import allow_foresight, average_scenarios, fix_calendar
from debtplan.solving import logs
from debtplan.solving.block import HIGH_RISK_DUAL, SMALL_MILP_COLUMNS
from debtplan.solving.conflicts import Conflict
from debtplan.solving.outcome import Outcome

_END_OF_TIME = np.datetime64("2262-01-01")  # about the last day that a nanosecond date can hold
# How each value of the option `decisions` changes the scenario tree. "multi-stage" leaves it as is.
_TREE_TRANSFORMS = {
    "mean-price": average_scenarios,
    "fixed-calendar": fix_calendar,
    "perfect-foresight": allow_foresight,
}
_COST_TOLERANCE = 1e-6  # in millions
# The search for a plan that dominates the one found has the time limit divided by this.
_DOMINANCE_TIME_DIVISOR = 6


@dataclass(frozen=True, repr=False)
class Model(RuleSet):
    """A model of a year's auctions: a set of rules that turns a scenario set into a plan.

    Start from `STOCHASTIC` or `DETERMINISTIC`. A model never changes: `add`, `replace` and `drop`
    each return a new one. Printing a model lists its rules.

    Attributes
    ----------
    rules
        Its objective, constraints, variables and expressions, in order.
    defaults
        Pairs of an option's name and value. They override the options of a scenario set, and are
        overridden by those passed to `build` or `solve`.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def small_auctions(m):
    ...     return m.cash.sum("bond") <= 2500
    >>> model = dp.STOCHASTIC.add(small_auctions).drop("max_uses")
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> dp.calendar(model.solve(scenarios)).cash.tolist()
    [2500.0, 2500.0, 2500.0, 2500.0]
    """

    defaults: tuple[tuple[str, object], ...] = ()

    def build(self, scenarios: xr.Dataset, **options: Unpack[PlanOptions]) -> "BuiltModel":
        """Trace the rules on a scenario set, which builds the MILP without solving it.

        Use this to inspect the MILP, to write it to a file, or to solve it yourself with linopy.

        Parameters
        ----------
        scenarios
            A scenario set, or a plan or frontier, which holds one.
        **options
            Changes to the options that the scenario set holds. Those that made its scenarios,
            such as `steps` and `rates`, cannot change.

        Returns
        -------
        BuiltModel
            The MILP, with `solve`, `write`, `to_linopy` and `plan`.

        Raises
        ------
        InputError
            If the scenario set, an option or a rule is at fault.

        Examples
        --------
        >>> import debtplan as dp
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> built = dp.STOCHASTIC.build(scenarios, cvar_limit=500)
        >>> "cvar" in built.to_linopy().constraints
        True
        """
        return build_model(self, decode_scenarios(scenarios), options)

    def solve(
        self,
        scenarios: xr.Dataset,
        *,
        keep: xr.Dataset | None = None,
        **options: Unpack[PlanOptions],
    ) -> xr.Dataset:
        """Find the best plan under these rules.

        The solver stops once it has proved the relative `gap`, or at the `time_limit`. Its plan is
        rechecked against every rule before it is returned.

        Parameters
        ----------
        scenarios
            A scenario set, or a plan or frontier, which holds one.
        keep
            An earlier plan. Of the plans within the gap, the one that changes fewest of its
            auctions is chosen.
        **options
            Changes to the options that the scenario set holds. Those that made its scenarios,
            such as `steps` and `rates`, cannot change.

        Returns
        -------
        xarray.Dataset
            The plan: the scenario set, with `selected`, `cash` and `nominal` on (auction,
            scenario, bond), and each scenario's `cost`. Its attributes include `expected_cost`,
            the risk figures, `proven_gap`, and a `status` of `optimal` or `time-limit`.

        Raises
        ------
        InputError
            If the scenario set, an option or a rule is at fault.
        InfeasibleError
            If no plan keeps every rule. The message names the rules that conflict.
        NoPlanError
            If the solver found no plan within its time limit.

        Examples
        --------
        >>> import debtplan as dp
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> plan = dp.STOCHASTIC.solve(scenarios, gap=1e-4)
        >>> plan.attrs["status"], plan.cash.dims
        ('optimal', ('auction', 'scenario', 'bond'))
        """
        return self.build(scenarios, **options).solve(keep)


STOCHASTIC = Model(
    (*paper_rules.RULES, *practice_rules.RULES, *bill_rules.RULES, *decisions.DECISIONS)
)
"""The multi-stage stochastic model, with every built-in rule. It minimises expected cost."""

DETERMINISTIC = Model(STOCHASTIC.drop(RISK_RULE).rules, defaults=(("decisions", "mean-price"),))
"""The model that plans for one scenario of mean prices, and so has no limit on risk."""


def require_model(model: object) -> None:
    """Raise an `InputError` unless a user has passed a model of a year's auctions."""
    require_type(model, Model, "a model, such as STOCHASTIC or STOCHASTIC.add(rule)")


def build_model(model: Model, given: Problem, changes: Mapping[str, object]) -> "BuiltModel":
    """Prepare and trace a model on a decoded scenario set, with `changes` made to its options."""
    model, problem = prepare_model(model, given, changes)
    return compile_model(model, problem)


def prepare_model(
    model: Model, given: Problem, changes: Mapping[str, object], is_newly_built: bool = False
) -> tuple[Model, Problem]:
    """Return the rules in force, and the validated scenario set with the options in force.

    Parameters
    ----------
    given
        A scenario set, or any result that holds one.
    changes
        Changes to its options. They override the model's defaults.
    is_newly_built
        Whether no user has held the set since it was built, so that it has no edits to look for.
    """
    changes = {**dict(model.defaults), **changes}
    problem = prepare_scenarios(given, changes, model, is_newly_built=is_newly_built)
    model = select_rules(model, given, problem, built_in=STOCHASTIC)
    return model, problem.with_meta(dropped=problem.options.drop)


def compile_model(model: Model, problem: Problem) -> "BuiltModel":
    """Trace the rules and the scenario set that `prepare_model` returned, ready to be solved."""
    if problem.past.any() and not problem.sold_count.any():
        review = "the review" if problem.meta.review_date is None else problem.today
        past_auctions = format_count(int(problem.past.sum()), "auction")
        raise InputError(
            f"{past_auctions} came before {review}, and a plan needs the past sales. "
            "Pass them with --sold SALES, or as sold= to build_scenarios."
        )
    if transform_tree := _TREE_TRANSFORMS.get(problem.options.decisions):
        problem = transform_tree(problem)
    trace = trace_year(model, problem)
    problem = problem.with_warnings(*diagnose_unread_limits(problem, trace.read_by_user()))
    problem = problem.with_warnings(*diagnose_undeclared_decisions(problem, model))
    return BuiltModel(model, record_digests(problem), trace)


def trace_year(
    model: Model, problem: Problem, given: Mapping[str, xr.DataArray] | None = None
) -> Trace:
    """Run the rules of a year's model on a prepared scenario set, and return their trace.

    `given` holds the values of decision variables by name. It fixes them, in order to check a plan.
    """
    data, members = _arrange_for_rules(problem)
    _require_no_hidden_arrays(data, members)
    # Something must tie a sale's size to its selection, whatever the user has dropped.
    if not (model.holds(paper_rules.auction_size) or model.holds(paper_rules.sold_if_selected)):
        model = model.add(paper_rules.sold_if_selected)
    return trace_rules(model, problem, data, _build_tree(problem), Issuance, members, given)


def _arrange_for_rules(problem: Problem) -> tuple[xr.Dataset, dict[str, object]]:
    """Return the arrays that a rule sees on `m`, and the other members that `m` offers.

    A scenario set holds its arrays by bucket on the dimension `remit`. Rules see them on `bucket`,
    sorted by name, so that they line up with the result of `groupby(m.bucket)`. The array of each
    auction's bucket cannot share that name in one dataset, so it is one of the other members.
    """
    data = problem.data.reset_coords()
    bucket_of_auction = data.bucket
    sorted_buckets = np.argsort(data.remit.values)
    data = data.drop_vars("bucket").isel(remit=sorted_buckets).rename(remit="bucket")
    year_end = data.date[-1] if problem.meta.end is None else problem.end
    members = {
        "bucket": bucket_of_auction,
        "buckets": data.bucket,
        "year_end": np.datetime64(format_date(year_end), "ns"),
    }
    return data, members


def _require_no_hidden_arrays(data: xr.Dataset, members: Mapping[str, object]) -> None:
    """Refuse a user's array that has the name of a member of `m` which cannot be shadowed."""
    unshadowable = [rule.name for rule in decisions.DECISIONS if not rule.shadowable]
    hidden = [name for name in ("options", *members, *unshadowable) if name in data.data_vars]
    if hidden:
        raise InputError(
            f"Your column or parameter {hidden[0]!r} would be hidden by m.{hidden[0]}. Rename it."
        )


def _build_tree(problem: Problem) -> Tree:
    """Return the scenario tree of a year, whose stages are its auctions, grouped by bucket."""
    dates = problem.date.values
    past = problem.past.values
    start = problem.meta.start
    today = problem.meta.review_date
    is_after_start = start is not None and today is not None and today > start
    # In a check of a finished year, every auction is past although the review came before some.
    # The year is then seen in hindsight, so the dates of user-defined decisions are past too.
    if past.all() and (today is None or today <= dates.max()):
        today = _END_OF_TIME

    # On (auction, scenario), with each auction's nodes numbered from zero.
    nodes = np.array([pd.factorize(labels)[0] for labels in problem.node.values])
    return Tree(
        stage="auction",
        scenario="scenario",
        node=nodes,
        probability=problem.probability.values,
        past=past,
        group=pd.factorize(problem.bucket.values)[0],
        dates=dates,
        today=today,
        is_later_review=bool(is_after_start or past.any()),
    )


@dataclass(frozen=True, repr=False)
class BuiltModel(Built):
    """The MILP of a year's auctions, from `Model.build`: ready to solve, or to hand to linopy.

    Attributes
    ----------
    model
        The rules in force, without any that were dropped or that lack their data.
    options
        The options in force.
    scenarios
        The scenario set as it is solved.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> built = dp.STOCHASTIC.build(scenarios, drop=["stock_cap"])
    >>> "stock_cap" in built.model, built.options.gap
    (False, 0.001)
    """

    model: Model

    def solve(self, keep: xr.Dataset | None = None) -> xr.Dataset:
        """Solve the MILP, and return the plan.

        Parameters
        ----------
        keep
            An earlier plan. Of the plans within the gap, the one that changes fewest of its
            auctions is chosen.

        Returns
        -------
        xarray.Dataset
            The plan, as `Model.solve` describes it.

        Raises
        ------
        InfeasibleError
            If no plan keeps every rule. The message names the rules that conflict.
        NoPlanError
            If the solver found no plan within its time limit.
        KeyboardInterrupt
            At Ctrl-C. If a plan had been found by then, the best one is its attribute `kept`.

        Examples
        --------
        >>> import debtplan as dp
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
        >>> built = dp.STOCHASTIC.build(scenarios)
        >>> plan = built.solve()
        >>> built.solve(keep=plan).attrs["changed"]
        0
        """
        began = time.monotonic()
        # An earlier plan that cannot be kept is refused before any time goes on solving.
        earlier_sizes = None if keep is None else align_earlier_sizes(keep, self.problem)
        outcome = None
        try:
            outcome = self.best()
            if earlier_sizes is None:
                plan = self.result(outcome)
            else:
                plan = self._keep_calendar(outcome, earlier_sizes)
            plan = _prepend_notes(plan, *self._diagnose_dominated(plan, outcome))
            return encode(plan.assign_attrs(seconds=time.monotonic() - began))
        except KeyboardInterrupt as interrupt:
            if outcome is None:  # the first solve was cut short
                outcome = interrupts.get_partial_result(interrupt, Outcome)
            if outcome is None:
                raise

        plan = self.result(outcome).assign_attrs(seconds=time.monotonic() - began)
        if plan.attrs["status"] != "optimal":
            plan = _prepend_notes(plan, "Interrupted: this is the best plan found by then.")
            plan = plan.assign_attrs(status="interrupted")
        raise interrupts.make_interrupt_with_result(encode(plan))

    def result(self, outcome: Outcome) -> Problem:
        """Recheck an outcome from `best`, and return its plan as a decoded `Problem`."""
        return assemble_plan(self.problem, self.trace, self._recheck(outcome), outcome)

    def _keep_calendar(self, best: Outcome, earlier_sizes: xr.DataArray) -> Problem:
        """Return the plan that is within the gap of `best`'s bound, and nearest an earlier one."""
        with interrupts.defer(), logs.write_to(self.options.solver_log):
            kept = keep_calendar(self.trace, self.problem, self.request, best, earlier_sizes)
        plan = self.result(kept.outcome).assign_attrs(kept.attrs)
        return _prepend_notes(plan, kept.note)

    def _diagnose_dominated(self, plan: Problem, outcome: Outcome) -> list[str]:
        """Return a note if another plan costs less on average, and no more in the tail.

        CVaR above the mean is the CVaR of total cost, less the mean. A tight limit on it can be
        met by raising the mean, with expensive bonds in cheap scenarios, which helps no one. To
        find out, a quick second solve minimises cost with the CVaR of total cost held to this
        plan's.
        """
        if not self._may_be_dominated(outcome):
            return []
        options = self.options
        expected_cost = plan.attrs["expected_cost"]
        total_cvar = plan.attrs["total_cvar"]
        with_total_limit = self.problem.with_options(
            cvar_of="total",
            cvar_limit=total_cvar + _COST_TOLERANCE,
            time_limit=options.time_limit / _DOMINANCE_TIME_DIVISOR,
        )
        rival = compile_model(self.model, with_total_limit)
        try:
            rival_plan = rival.result(rival.best(start=outcome.x, quick=True))
        except (InfeasibleError, NoPlanError):
            return []

        saving = expected_cost - rival_plan.attrs["expected_cost"]
        if saving <= options.gap * abs(expected_cost) + _COST_TOLERANCE:
            return []
        return [
            "This plan is dominated. It meets the CVaR limit by paying more in good scenarios, "
            f"which raises the mean that CVaR is measured from. Another plan costs {saving:,.1f} "
            "less on average, and no more in the worst scenarios. Limit the cost in those "
            f"scenarios instead: --cvar-of total --cvar-limit {total_cvar:.0f}."
        ]

    def _may_be_dominated(self, outcome: Outcome) -> bool:
        """Return whether a limit on CVaR above the mean is worth testing with a second solve.

        The limit's dual is the expected cost of one unit less of CVaR above the mean. While that is
        well under one, the CVaR of total cost is still falling, so the plan is not dominated.
        """
        options = self.options
        is_limited = options.cvar_limit is not None and RISK_RULE in self.model
        if not (is_limited and options.cvar_of == "excess"):
            return False
        # With few increments, the LP relaxation's dual can mislead, and a second solve is cheap.
        is_small = len(self.trace.enforced.milp.columns) <= SMALL_MILP_COLUMNS
        lacks_duals = options.method == "direct"
        return is_small or lacks_duals or outcome.risk_dual >= HIGH_RISK_DUAL

    def _prove_infeasible(self) -> list[str]:
        return prove_infeasible(self.problem, self.model)

    def _explain_conflict(self, conflict: Conflict) -> str:
        return explain_conflict(self.problem, self.trace.rules, conflict)


def _prepend_notes(plan: Problem, *notes: str) -> Problem:
    return plan.with_meta(plan_notes=(*notes, *plan.meta.plan_notes))

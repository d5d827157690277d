"""Issuance models: immutable sets of rules that turn a scenario set into a plan."""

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
# How each way of deciding, other than in stages, changes the tree.
_TREE_TRANSFORMS = {
    "mean-price": average_scenarios,
    "fixed-calendar": fix_calendar,
    "perfect-foresight": allow_foresight,
}


@dataclass(frozen=True, repr=False)
class Model(RuleSet):
    """Rules, and the options that go with them. `add`, `replace` and `drop` give new models."""

    defaults: tuple[tuple[str, object], ...] = ()

    def build(self, scenarios: xr.Dataset, **options: Unpack[PlanOptions]) -> "BuiltModel":
        """Trace the rules on a scenario set, without solving.

        Parameters
        ----------
        scenarios
            A scenario set, or a plan or frontier, which holds one.
        **options
            Changes to the options that the scenario set holds.

        Returns
        -------
        BuiltModel
            The MILP, with `solve`, `write`, `to_linopy` and `plan`.

        Examples
        --------
        >>> import debtplan as dp
        >>> built = dp.STOCHASTIC.build(dp.build_scenarios(dp.load_case("example"), steps=1))
        >>> "one_bond" in built.to_linopy().constraints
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

        Parameters
        ----------
        scenarios
            A scenario set, or a plan or frontier, which holds one.
        keep
            An earlier plan. Of the plans within the gap, the one that changes fewest of its
            auctions is chosen.
        **options
            Changes to the options that the scenario set holds.

        Returns
        -------
        xarray.Dataset
            The plan: the scenario set, plus the decisions.

        Examples
        --------
        >>> import debtplan as dp
        >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
        >>> dp.STOCHASTIC.solve(scenarios, gap=1e-4).attrs["status"]
        'optimal'
        """
        return self.build(scenarios, **options).solve(keep)


STOCHASTIC = Model(
    (*paper_rules.RULES, *practice_rules.RULES, *bill_rules.RULES, *decisions.DECISIONS)
)
DETERMINISTIC = Model(STOCHASTIC.drop(RISK_RULE).rules, defaults=(("decisions", "mean-price"),))


def require_model(model: object) -> None:
    require_type(model, Model, "a model, such as STOCHASTIC or STOCHASTIC.add(rule)")


def build_model(model: Model, given: Problem, changes: Mapping[str, object]) -> "BuiltModel":
    return compile_model(*prepare_model(model, given, changes))


def prepare_model(
    model: Model, given: Problem, changes: Mapping[str, object], is_fresh: bool = False
) -> tuple[Model, Problem]:
    """Return the rules in force, and the checked scenario set with the options in force."""
    problem = prepare_scenarios(given, {**dict(model.defaults), **changes}, model, is_fresh)
    model = select_rules(model, given, problem, STOCHASTIC)
    return model, problem.with_meta(dropped=problem.options.drop)


def compile_model(model: Model, problem: Problem) -> "BuiltModel":
    """Trace the rules in force on a prepared scenario set, to be solved."""
    if problem.past.any() and not problem.sold_count.any():
        review = "the review" if problem.meta.review_date is None else problem.today
        raise InputError(
            f"{format_count(int(problem.past.sum()), 'auction')} came before {review}, and a plan "
            "needs what they sold. Pass it with --sold SALES, or as sold= to build_scenarios."
        )
    if change_tree := _TREE_TRANSFORMS.get(problem.options.decisions):
        problem = change_tree(problem)
    trace = trace_year(model, problem)
    problem = problem.with_warnings(*diagnose_unread_limits(problem, trace.read_by_user()))
    problem = problem.with_warnings(*diagnose_undeclared_decisions(problem, model))
    return BuiltModel(model, record_digests(problem), trace)


def trace_year(
    model: Model, problem: Problem, given: Mapping[str, xr.DataArray] | None = None
) -> Trace:
    """In `m`, arrays by bucket are on `bucket`, in the order that `groupby(m.bucket)` gives."""
    data = problem.data.reset_coords()
    bucket = data.bucket
    data = data.drop_vars("bucket").isel(remit=np.argsort(data.remit.values))
    data = data.rename(remit="bucket")
    year_end = data.date[-1] if problem.meta.end is None else problem.end
    members = {
        "bucket": bucket,
        "buckets": data.bucket,
        "year_end": np.datetime64(format_date(year_end), "ns"),
    }
    unshadowable = [rule.name for rule in decisions.DECISIONS if not rule.shadowable]
    hidden = [name for name in ("options", *members, *unshadowable) if name in data.data_vars]
    if hidden:
        raise InputError(
            f"Your column or parameter {hidden[0]!r} would be hidden by m.{hidden[0]}. Rename it."
        )

    # Something must tie a sale's size to its selection, whatever the user has dropped.
    if not (model.holds(paper_rules.auction_size) or model.holds(paper_rules.sold_if_selected)):
        model = model.add(paper_rules.sold_if_selected)
    nodes = np.array([pd.factorize(row)[0] for row in problem.node.values])
    groups = pd.factorize(bucket.values)[0]
    start, today = problem.meta.start, problem.meta.review_date
    is_after_start = start is not None and today is not None and today > start
    if problem.past.all() and (today is None or today <= problem.date.values.max()):
        today = _END_OF_TIME  # the year is seen in hindsight, so a user's own dates are past too
    tree = Tree(
        stage="auction",
        scenario="scenario",
        node=nodes,
        probability=data.probability.values,
        past=data.past.values,
        group=groups,
        dates=data.date.values,
        today=today,
        is_later_review=bool(is_after_start or data.past.any()),
    )
    return trace_rules(model, problem, data, tree, Issuance, members, given)


@dataclass(frozen=True, repr=False)
class BuiltModel(Built):
    """A model traced on a scenario set: ready to solve, or to hand to linopy."""

    model: Model

    def solve(self, keep: xr.Dataset | None = None) -> xr.Dataset:
        """Return the plan. At Ctrl-C, the KeyboardInterrupt has the best one so far as `kept`."""
        began, outcome = time.monotonic(), None
        sizes = None if keep is None else align_earlier_sizes(keep, self.problem)
        try:
            outcome = self.best()
            plan = self.result(outcome) if sizes is None else self._keep_calendar(outcome, sizes)
            plan = _prepend_notes(plan, *self._diagnose_dominated(plan, outcome))
            return encode(plan.assign_attrs(seconds=time.monotonic() - began))
        except KeyboardInterrupt as interrupt:
            if not (outcome := outcome or interrupts.get_partial_result(interrupt, Outcome)):
                raise
        plan = self.result(outcome).assign_attrs(seconds=time.monotonic() - began)
        if plan.attrs["status"] != "optimal":
            plan = _prepend_notes(plan, "Interrupted: this is the best plan found by then.")
            plan = plan.assign_attrs(status="interrupted")
        raise interrupts.make_interrupt_with_result(encode(plan))

    def result(self, outcome: Outcome) -> Problem:
        return assemble_plan(self.problem, self.trace, self._recheck(outcome), outcome)

    def _keep_calendar(self, best: Outcome, sizes: xr.DataArray) -> Problem:
        with interrupts.defer(), logs.write_to(self.options.solver_log):
            outcome, record, remark = keep_calendar(
                self.trace, self.problem, self.request, best, sizes
            )
        return _prepend_notes(self.result(outcome).assign_attrs(record), remark)

    def _diagnose_dominated(self, plan: Problem, outcome: Outcome) -> list[str]:
        """If a limit on CVaR above the mean only burns money, name the plan that shows it."""
        options = self.options
        is_limited = options.cvar_limit is not None and RISK_RULE in self.model
        # While a unit less of CVaR costs well under a unit, the tail itself is still falling.
        # Few whole increments can belie that, and there a look costs little.
        is_small = len(self.trace.enforced.milp.columns) <= SMALL_MILP_COLUMNS
        # The direct method has no duals to go by.
        is_suspect = is_small or outcome.risk_dual >= HIGH_RISK_DUAL or options.method == "direct"
        if not (is_limited and options.cvar_of == "excess" and is_suspect):
            return []
        mean, tail = plan.attrs["expected_cost"], plan.attrs["total_cvar"]
        on_the_tail = self.problem.with_options(
            cvar_of="total", cvar_limit=tail + 1e-6, time_limit=options.time_limit / 6
        )
        rival = compile_model(self.model, on_the_tail)
        try:
            saving = mean - rival.result(rival.best(outcome.x, quick=True)).attrs["expected_cost"]
        except (InfeasibleError, NoPlanError):
            return []
        if saving <= options.gap * abs(mean) + 1e-6:
            return []
        return [
            "This CVaR limit only burns money, by paying more in good times. Another plan "
            f"costs {saving:,.1f} less on average, and no more in the tail. "
            f"Limit the tail itself: --cvar-of total --cvar-limit {tail:.0f}."
        ]

    def _prove_infeasible(self) -> list[str]:
        return prove_infeasible(self.problem, self.model)

    def _explain_conflict(self, conflict: Conflict) -> str:
        return explain_conflict(self.problem, self.trace.rules, conflict)


def _prepend_notes(plan: Problem, *notes: str) -> Problem:
    return plan.with_meta(plan_notes=(*notes, *plan.meta.plan_notes))

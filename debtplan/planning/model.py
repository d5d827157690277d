"""Issuance models: immutable sets of rules that turn a scenario set into a plan."""

import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import interrupts
from debtplan.dsl.rules import RuleSet
from debtplan.dsl.trace import Trace
from debtplan.dsl.variables import Tree
from debtplan.errors import DebtplanWarning, InfeasibleError, InputError, NoPlanError, require_type
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import iso
from debtplan.models import bill_rules, decisions, paper_rules, practice_rules
from debtplan.models.issuance import Issuance
from debtplan.phrases import counted
from debtplan.planning.arithmetic import impossible_arithmetic
from debtplan.planning.built import Built, rules_in_force
from debtplan.planning.explanations import explain
from debtplan.planning.keeping import earlier_sizes, kept
from debtplan.planning.plans import plan_from
from debtplan.planning.preparation import prepared
from debtplan.scenarios.optional import aliases, has, making_way_for
from debtplan.scenarios.views import at_mean_prices, with_foresight
from debtplan.solving.block import SMALL, STEEP
from debtplan.solving.conflicts import Conflict
from debtplan.solving.helper_values import best_point
from debtplan.solving.outcome import Outcome

NEEDS = practice_rules.NEEDS | bill_rules.NEEDS


@dataclass(frozen=True, repr=False)
class Model(RuleSet):
    """Rules, and the options that go with them. `add`, `replace` and `drop` give new models."""

    defaults: tuple[tuple[str, object], ...] = ()

    def build(self, scenarios: xr.Dataset, **options: object) -> "BuiltModel":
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
        return BuiltModel(model, scenarios, settings, traced(model, scenarios, settings))

    def solve(
        self, scenarios: xr.Dataset, *, keep: xr.Dataset | None = None, **options: object
    ) -> xr.Dataset:
        """The plan: the scenario set plus the decisions. Keywords are options, such as `gap`.

        With `keep`, an earlier plan, it is the one within the gap that changes fewest auctions.
        """
        return self.build(scenarios, **options).solve(keep)

    def settled(
        self, given: xr.Dataset, options: dict[str, object]
    ) -> tuple[xr.Dataset, "Model", Options]:
        """The checked scenario set, the rules left after `drop`, and the options in force."""
        scenarios, settings = prepared(given, dict(self.defaults) | options, self)
        model = rules_in_force(self, given, settings.drop, STOCHASTIC)._for(scenarios)
        named = [rule.name for rule in model.of_kind("variable", "expression") if not rule.built_in]
        scenarios = making_way_for(scenarios, named)
        if not {paper_rules.auction_size, paper_rules.sold_if_selected} & set(model):
            model = model.add(paper_rules.sold_if_selected)
        return scenarios.assign_attrs(dropped=" ".join(settings.drop)), model, settings

    def _for(self, scenarios: xr.Dataset) -> "Model":
        """Without the rules whose keys the case does not set, and hiding none of its arrays."""
        needs = NEEDS
        idle = [
            r.name for r in self if r.function in needs and not has(scenarios, needs[r.function])
        ]
        return self.drop(*idle).making_way_for(list(map(str, scenarios.variables)))


STOCHASTIC = Model(
    (*paper_rules.RULES, *practice_rules.RULES, *bill_rules.RULES, *decisions.DECISIONS)
)
DETERMINISTIC = Model(STOCHASTIC.drop("cvar").rules, defaults=(("decisions", "mean-price"),))


def require_model(model: object) -> None:
    require_type(model, Model, "a model, such as STOCHASTIC or STOCHASTIC.add(rule)")


def traced(
    model: Model,
    scenarios: xr.Dataset,
    options: Options,
    given: dict[str, xr.DataArray] | None = None,
) -> Trace:
    """In `m`, arrays by bucket are on `bucket`, in the order that `groupby(m.bucket)` gives."""
    data = scenarios.reset_coords()
    bucket = data.bucket
    data = data.drop_vars("bucket").isel(remit=np.argsort(data.remit.values))
    data = data.rename(remit="bucket")
    nodes = np.array([pd.factorize(row)[0] for row in scenarios.node.values])
    groups = pd.factorize(bucket.values)[0]
    tree = Tree("auction", "scenario", nodes, data.probability.values, data.past.values, groups)
    extras = {
        "options": options,
        "bucket": bucket,
        "buckets": data.bucket,
        "year_end": np.datetime64(scenarios.attrs.get("end", iso(data.date[-1])), "ns"),
    }
    for name in {*extras, *(rule.name for rule in decisions.DECISIONS if not rule.gives_way)} & set(
        data.data_vars
    ):
        raise InputError(
            f"Your column or parameter {name!r} would be hidden by m.{name}. Rename it."
        )
    trace = Trace(model, data, tree, best_point, given, extras, Issuance, aliases(scenarios))
    for doubt in trace.doubts:
        warnings.warn(doubt, DebtplanWarning, stacklevel=4)
    return trace


@dataclass(frozen=True, repr=False)
class BuiltModel(Built):
    """A model traced on a scenario set: ready to solve, or to hand to linopy."""

    model: Model

    def solve(self, keep: xr.Dataset | None = None) -> xr.Dataset:
        """The plan. At Ctrl-C, the KeyboardInterrupt has the best one so far as `kept`."""
        began, outcome = time.monotonic(), None
        sizes = None if keep is None else earlier_sizes(keep, self.scenarios)
        try:
            outcome = self.best()
            plan = self.plan(outcome) if sizes is None else self._keeping(outcome, sizes)
            if remark := self._waste(plan, outcome):
                plan.attrs["plan_notes"] = "\n".join(
                    [remark, *plan.attrs["plan_notes"].splitlines()]
                )
            return plan.assign_attrs(seconds=time.monotonic() - began)
        except KeyboardInterrupt as interrupt:
            if not (outcome := outcome or interrupts.kept_by(interrupt, Outcome)):
                raise
        plan = self.plan(outcome).assign_attrs(seconds=time.monotonic() - began)
        if plan.attrs["status"] != "optimal":
            notes = ["Interrupted: this is the best plan found by then.", plan.attrs["plan_notes"]]
            plan.attrs |= {"status": "interrupted", "plan_notes": "\n".join(notes)}
        raise interrupts.keeping(plan)

    def _waste(self, plan: xr.Dataset, outcome: Outcome) -> str | None:
        """If a limit on CVaR above the mean only burns money, the plan that shows it."""
        options = self.options
        limit = options.cvar_limit if options.cvar_of == "excess" and "cvar" in self.model else None
        # While a unit less of CVaR costs well under a unit, the tail itself is still falling.
        # Few whole increments can belie that, and there a look costs little.
        few = len(self.trace.enforced.milp.columns) <= SMALL
        if limit is None or not (few or outcome.steepest >= STEEP):
            return None
        mean, tail = plan.attrs["expected_cost"], plan.attrs["total_cvar"]
        changes = {
            "cvar_of": "total",
            "cvar_limit": tail + 1e-6,
            "time_limit": options.time_limit / 6,
        }
        rival = self.model.build(self.scenarios, **changes)
        try:
            other = rival.plan(rival.best(outcome.x, quick=True)).attrs
        except (InfeasibleError, NoPlanError):
            return None
        if mean - other["expected_cost"] <= options.gap * abs(mean) + 1e-6:
            return None
        return (
            "This CVaR limit only burns money, by paying more in good times. Another plan "
            f"costs {mean - other['expected_cost']:,.1f} less on average, and no more in the tail. "
            f"Limit the tail itself: --cvar-of total --cvar-limit {tail:.0f}."
        )

    def _keeping(self, best: Outcome, sizes: xr.DataArray) -> xr.Dataset:
        with interrupts.held():
            outcome, record, remark = kept(self.trace, self.scenarios, self.request, best, sizes)
        plan = self.plan(outcome)
        notes = [remark, *plan.attrs["plan_notes"].splitlines()]
        return plan.assign_attrs(record, plan_notes="\n".join(notes))

    def plan(self, outcome: Outcome) -> xr.Dataset:
        return plan_from(
            self.model, self.scenarios, self.options, self.trace, self._rechecked(outcome), outcome
        )

    @property
    def _built_in(self) -> set[str]:
        return {rule.name for rule in self.model if rule.built_in}

    def _plainly_impossible(self) -> list[str]:
        return impossible_arithmetic(self.scenarios, self._built_in)

    def _explained(self, conflict: Conflict) -> str:
        return explain(self.scenarios, conflict, self._built_in)

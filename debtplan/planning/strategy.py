"""The model of several years: from a case, or its own archive, to the best mix or a stated one."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import metadata

import numpy as np
import xarray as xr

from debtplan.dsl.rules import ASIDE, Rule, RuleSet
from debtplan.dsl.trace import Trace
from debtplan.dsl.variables import Tree
from debtplan.dsl.verdicts import Breach, judge
from debtplan.errors import DebtplanWarning, InputError, suggest
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.strategy import whole_mix
from debtplan.models.strategy import decisions, rules
from debtplan.models.strategy.accounts import Accounts
from debtplan.models.strategy.mixes import cash_under, checked, outcome_of, undecided, with_usual
from debtplan.models.strategy.namespace import LongRun
from debtplan.planning.built import Built, rules_in_force
from debtplan.planning.explanations import conflict_lines
from debtplan.planning.plans import with_rules
from debtplan.scenarios.arrays import described, kind_of
from debtplan.scenarios.long_run import with_premia
from debtplan.scenarios.strategy_arrays import STRATEGY_ARRAYS
from debtplan.scenarios.strategy_set import OWN, strategy_set
from debtplan.scenarios.views import RESULTS
from debtplan.solving import solvers
from debtplan.solving.conflicts import Conflict
from debtplan.solving.helper_values import best_point, with_best_helpers

Source = Case | xr.Dataset
_SHAPING = ("years", "rates", "paths", "seed")
_PREMIA = ("term_premium_bp", "inflation_premium_bp")
_OPTIONS = (
    *_SHAPING, *_PREMIA, "cvar_limit", "cvar_of", "confidence", "drop", "solver", "gap",
    "time_limit", "solver_options",
)  # fmt: skip


@dataclass(frozen=True, repr=False)
class StrategyModel(RuleSet):
    """The rules of a strategy. `add`, `replace` and `drop` give new models."""

    def build(self, source: Source, **options: object) -> "BuiltStrategy":
        """Trace the rules on a case, or an earlier strategy. Keywords are options, and `years`."""
        s, settings = _prepared(source, {k: v for k, v in options.items() if v is not None})
        model = rules_in_force(
            self, source if isinstance(source, xr.Dataset) else s, settings.drop, STRATEGY
        )
        s = s.assign_attrs(dropped=" ".join(settings.drop))
        return BuiltStrategy(model, s, settings, _traced(model, Accounts(s), settings))

    def solve(
        self, source: Source, *, mix: Mapping[str, float] | None = None, **options: object
    ) -> xr.Dataset:
        """The best strategy; or with `mix`, what those shares of each year's bonds come to."""
        return self.build(source, **options).solve(mix)


STRATEGY = StrategyModel((*rules.RULES, *decisions.DECISIONS))


def _prepared(source: Source, changes: dict[str, object]) -> tuple[xr.Dataset, Options]:
    for key in changes.keys() - set(_OPTIONS):
        raise InputError(f"A strategy has no option {key!r}. {suggest(key, _OPTIONS)}")
    others = {key: value for key, value in changes.items() if key != "years"}
    if isinstance(source, Case):
        # The case's own limit, and the rules that it drops, are a year's plan's.
        own = source.options.model_copy(
            update={"drop": (), "cvar_limit": source.strategy.cvar_limit}
        )
        options, years = own.but(**others), source.strategy.but(years=changes.get("years")).years
        s = with_usual(strategy_set(source, options, years))
    elif isinstance(source, xr.Dataset) and kind_of(source) == "strategy":
        s, stored = undecided(checked(source)), Options.from_attrs(source.attrs)
        for key in (key for key in _SHAPING if changes.get(key, s.attrs[key]) != s.attrs[key]):
            raise InputError(
                f"This strategy was made with {key} = {s.attrs[key]}. "
                "Start from the case to change it."
            )
        options = stored.but(**({"solver_options": {}} if "solver" in changes else {}) | others)
        premia = [getattr(options, key) or 0 for key in _PREMIA]
        if premia != [getattr(stored, key) or 0 for key in _PREMIA]:
            s = with_usual(with_premia(s, *premia))
    else:
        raise InputError("A strategy starts from a case, or from a strategy's own archive.")
    if (options.cvar_limit or 0) > 0.25:
        raise InputError("A strategy's CVaR limit is a share of GDP. For 0.5%, write 0.005.")
    kept = {key: value for key, value in s.attrs.items() if key not in (*RESULTS, *_PREMIA)}
    s.attrs = kept | {key: value for key, value in options.as_attrs().items() if key in _OPTIONS}
    return s, options


def _traced(model: RuleSet, accounts: Accounts, options: Options) -> Trace:
    """No decision depends on the scenario, so each may be a node of its own."""
    s, sizes = accounts.s, (accounts.count, accounts.s.sizes["scenario"])
    own = {name: name.removeprefix(OWN) for name in map(str, s) if name.startswith(OWN)}
    own = {stored: name for stored, name in own.items() if name not in (*s.dims, "accounts")}
    named = [rule.name for rule in model.of_kind("variable", "expression") if not rule.built_in]
    aside = {name: ASIDE + name for name in (*own.values(), *named) if name in s.data_vars}
    nothing = np.zeros(sizes[0], dtype=int)
    tree = Tree(
        "year", "scenario", np.indices(sizes)[1], s.probability.values, nothing > 0, nothing
    )
    extras = {"options": options, "accounts": accounts, "buckets": s.bucket}
    data, model = s.rename(aside | own), model.making_way_for(own.values())
    trace = Trace(model, data, tree, best_point, None, extras, LongRun, aside)
    for doubt in trace.doubts:
        warnings.warn(doubt, DebtplanWarning, stacklevel=4)
    return trace


@dataclass(frozen=True, repr=False)
class BuiltStrategy(Built):
    """Ready to solve, to cost a mix, or to hand to linopy."""

    model: StrategyModel

    @property
    def accounts(self) -> Accounts:
        return self.trace.m.accounts

    def under(self, cvar_limit: float | None, *more: Rule) -> "BuiltStrategy":
        """On the same accounts, with another limit and perhaps more rules."""
        model, options = (
            self.model.add(*more),
            self.options.model_copy(update={"cvar_limit": cvar_limit}),
        )
        return replace(
            self, model=model, options=options, trace=_traced(model, self.accounts, options)
        )

    def solve(self, mix: Mapping[str, float] | None = None) -> xr.Dataset:
        began, trace, s = time.monotonic(), self.trace, self.scenarios
        [issuance] = (r.name for r in trace.rules if r.function is decisions.issuance.function)
        scale = s.gdp.values[:, None] / 100
        if mix is None:
            outcome = self.best()
            x = trace.settled(self._rechecked(outcome))
            value = trace.whole.value(x)
            gap = max(value - outcome.bound, 0) / (abs(value) or 1)
            status = "optimal" if gap <= self.options.gap + 1e-8 else "time-limit"
            proof = {"objective": value, "bound": min(outcome.bound, value), "proven_gap": gap}
            cash = trace.value_of(issuance, x).values * scale
        else:
            shares = whole_mix(mix, s.bucket.values.tolist(), "The mix")
            cash, status = cash_under(self.accounts, np.array([*shares.values()]))[0], "stated"
            x = np.nan_to_num(trace.whole.columns.lower, neginf=0.0)
            [labels] = (each.labels for each in trace.declared if each.name == issuance)
            x[labels], proof = (
                (cash / scale).ravel(),
                dict.fromkeys(("objective", "bound", "proven_gap"), np.nan),
            )
        breaches, states = judge(trace, with_best_helpers(trace, x))
        result = with_rules(outcome_of(self.accounts, cash), self.model, states)
        return described(result, STRATEGY_ARRAYS).assign_attrs(
            proof,
            status=status,
            solver_version=solvers.version(self.options.solver),
            debtplan_version=metadata.version("debtplan"),
            breaches="\n".join(f"{breach.rule}: {_phrase(breach)}" for breach in breaches),
            plan_notes="\n".join(trace.doubts),
            seconds=time.monotonic() - began,
        )

    def _explained(self, conflict: Conflict) -> str:
        s, lines = self.scenarios, conflict_lines(conflict, _phrase)
        for year in s.year.values[s.usual_cash.sum("bucket") == 0][:1]:
            lines.append(
                f"In {year} the surplus is more than redemptions, and bonds are never bought back. "
                "Let bills take it: leave out `bills` under [strategy], or use --drop bill_stock."
            )
        last = s.year.values[s.attrs["years"] - 1]
        if any(b.labels.get("year", 0) > last for each in conflict.moves.values() for b in each):
            lines.append(
                f"The model runs on past {last}, to {s.year.values[-1]}, under the same rules."
            )
        return "\n".join(lines)


def _phrase(breach: Breach) -> str:
    where = ", ".join(f"{dim} {label}" for dim, label in breach.labels.items() if dim != "scenario")
    value, limit = (
        f"{x:,.0f}" if abs(x) > 1e3 else f"{x:.4g}" for x in (breach.value, breach.limit)
    )
    side = "above" if breach.value > breach.limit else "below"
    return f"{where}{': ' * bool(where)}{value} is {side} the limit of {limit}"

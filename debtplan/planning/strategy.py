"""The model of several years: from a case, or its own archive, to the best mix or a stated one."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
import xarray as xr

from debtplan.dsl.rules import RuleSet
from debtplan.dsl.soft_rules import describe_penalties
from debtplan.dsl.tree import Tree
from debtplan.dsl.violations import Breach, evaluate_rules
from debtplan.errors import InputError, suggest_alternatives
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import CommonOptions, StrategyOptions
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.strategy import normalise_mix
from debtplan.models.strategy import decisions, rules
from debtplan.models.strategy.accounts import Accounts
from debtplan.models.strategy.mixes import (
    add_usual_mix,
    apply_mix,
    compute_mix_cash,
    validate_strategy,
)
from debtplan.models.strategy.namespace import LongRun
from debtplan.planning.built import Built
from debtplan.planning.explanations import describe_conflict
from debtplan.planning.options import require_unchanged, revise_stored_options
from debtplan.planning.results import Proof, record_result
from debtplan.planning.run_on_years import diagnose_run_on_years
from debtplan.planning.tracing import select_rules, trace_rules
from debtplan.problem.codec import decode, encode
from debtplan.problem.diagnostics import BreachRecord
from debtplan.problem.kinds import infer_kind
from debtplan.problem.problem import Problem
from debtplan.problem.shapes import standardise
from debtplan.problem.views import strip_results
from debtplan.rates.long_run import change_premia
from debtplan.scenarios.strategy_set import build_strategy_set
from debtplan.solving.auxiliary_values import fit_auxiliary_variables
from debtplan.solving.conflicts import Conflict
from debtplan.solving.outcome import Outcome

Source = Case | xr.Dataset
Mix = Mapping[str, float]
_FIXED_OPTIONS = ("rates", "paths", "seed")
_MAX_CVAR_LIMIT = 0.25  # of GDP: a larger limit on CVaR was meant as a percentage


@dataclass(frozen=True, repr=False)
class StrategyModel(RuleSet):
    """The rules of a strategy. `add`, `replace` and `drop` give new models."""

    def build(self, source: Source, **options: Unpack[StrategyOptions]) -> "BuiltStrategy":
        """Trace the rules on a case or an earlier strategy, without solving.

        Parameters
        ----------
        source
            A case that has a forecast, or a strategy.
        **options
            Changes to its options, and `years`.

        Returns
        -------
        BuiltStrategy
            The linear programme, with `solve`, `write`, `to_linopy` and `plan`.
        """
        if isinstance(source, Case):
            return build_strategy(self, source, options)
        if not (isinstance(source, xr.Dataset) and infer_kind(source) == "strategy"):
            raise InputError("A strategy starts from a case, or from a strategy's own archive.")
        return build_strategy(self, decode(source), options)

    def solve(
        self, source: Source, *, mix: Mix | None = None, **options: Unpack[StrategyOptions]
    ) -> xr.Dataset:
        """Find the best mix of borrowing, or cost a stated one.

        Parameters
        ----------
        source
            A case that has a forecast, or a strategy.
        mix
            Each bucket's share of every year's bonds, if that is not to be optimised.
        **options
            Changes to its options, and `years`.

        Returns
        -------
        xarray.Dataset
            The strategy: its scenarios, its `cash` by year and bucket, and the accounts.
        """
        return self.build(source, **options).solve(mix)


STRATEGY = StrategyModel((*rules.RULES, *decisions.DECISIONS))


def build_strategy(
    model: StrategyModel, source: Case | Problem, changes: Mapping[str, object]
) -> "BuiltStrategy":
    """Trace a strategy's rules on a case or an archive, with `changes` made to its options."""
    known = list(StrategyOptions.__annotations__)
    changes = {key: value for key, value in changes.items() if value is not None}
    unknown = [key for key in changes if key not in known]
    if unknown:
        raise InputError(
            f"A strategy has no option {unknown[0]!r}. {suggest_alternatives(unknown[0], known)}"
        )
    years = changes.pop("years", None)
    if isinstance(source, Case):
        problem = given = _prepare_from_case(source, changes, years)
    else:
        problem, given = _prepare_from_archive(source, changes, years), source
    if (problem.options.cvar_limit or 0) > _MAX_CVAR_LIMIT:
        raise InputError("A strategy's CVaR limit is a share of GDP. For 0.5%, write 0.005.")
    model = select_rules(model, given, problem, STRATEGY)
    return compile_strategy(model, problem.with_meta(dropped=problem.options.drop))


def _prepare_from_case(case: Case, changes: Mapping[str, object], years: object) -> Problem:
    # The case's own limit, and the rules that it drops, are a year's plan's.
    base = case.options.model_copy(update={"drop": (), "cvar_limit": case.strategy.cvar_limit})
    options = base.but(**changes)
    problem = build_strategy_set(case, options, case.strategy.but(years=years).years)
    return add_usual_mix(problem.with_meta(options=_keep_strategy_options(options)))


def _prepare_from_archive(
    archive: Problem, changes: Mapping[str, object], years: object
) -> Problem:
    problem = standardise(archive)
    validate_strategy(problem)
    stored, subject = problem.options, "This strategy was"
    require_unchanged("years", problem.attrs["years"], years or problem.attrs["years"], subject)
    options, _ = revise_stored_options(stored, changes, _FIXED_OPTIONS, subject)
    problem = strip_results(problem).with_meta(options=_keep_strategy_options(options))

    term_bp = options.term_premium_bp - stored.term_premium_bp
    inflation_bp = (options.inflation_premium_bp or 0) - (stored.inflation_premium_bp or 0)
    if term_bp or inflation_bp:
        return add_usual_mix(change_premia(problem, term_bp, inflation_bp))
    return problem


def _keep_strategy_options(options: Options) -> Options:
    """Leave unset the options that only a year's plan has, so that the archive omits them."""
    return Options.model_validate(options.model_dump(include=set(CommonOptions.__annotations__)))


def compile_strategy(
    model: StrategyModel, problem: Problem, accounts: Accounts | None = None
) -> "BuiltStrategy":
    """Trace the rules in force. `accounts` spares working out the same ones again."""
    accounts = accounts or Accounts(problem.data)
    years, scenarios = problem.sizes["year"], problem.sizes["scenario"]
    # No decision depends on the scenario, so each may be a node of its own.
    nodes = np.tile(np.arange(scenarios), (years, 1))
    past, groups = np.zeros(years, dtype=bool), np.zeros(years, dtype=int)
    tree = Tree("year", "scenario", nodes, problem.probability.values, past, groups)
    members = {"accounts": accounts, "buckets": problem.data.bucket}
    inspect = partial(diagnose_run_on_years, problem)
    trace = trace_rules(model, problem, problem.data, tree, LongRun, members, inspect=inspect)
    return BuiltStrategy(model, problem, trace)


@dataclass(frozen=True, repr=False)
class BuiltStrategy(Built):
    """Ready to solve, to cost a mix, or to hand to linopy."""

    model: StrategyModel

    @property
    def accounts(self) -> Accounts:
        return self.trace.m.accounts

    def solve(self, mix: Mix | None = None) -> xr.Dataset:
        """Return the best strategy, or with `mix`, what those shares of the bonds come to."""
        return encode(self.evaluate(mix))

    def evaluate(self, mix: Mix | None = None) -> Problem:
        began = time.monotonic()
        result = self.result(self.best()) if mix is None else self._cost_mix(mix)
        return result.assign_attrs(seconds=time.monotonic() - began)

    def result(self, outcome: Outcome) -> Problem:
        x = self.trace.recompute_auxiliaries(self._recheck(outcome))
        proof = Proof.from_bounds(
            self.trace.full_milp.objective_value(x), outcome.bound, self.options.gap, absolute_gap=0
        )
        cash = self.trace.value_of(self._issuance_name, x).values * self._one_percent_of_gdp
        return self._assemble(cash, x, proof)

    def _cost_mix(self, mix: Mix) -> Problem:
        shares = normalise_mix(mix, self.problem.bucket.values.tolist(), "The mix")
        cash, _ = compute_mix_cash(self.accounts, np.array([*shares.values()]))
        x = np.nan_to_num(self.trace.full_milp.columns.lower, neginf=0.0)
        declared = self.trace.registry.declared
        [columns] = (each.columns for each in declared if each.owner == self._issuance_name)
        x[columns] = (cash / self._one_percent_of_gdp).ravel()
        return self._assemble(cash, x, Proof("stated"))

    def _assemble(self, cash: np.ndarray, x: np.ndarray, proof: Proof) -> Problem:
        x = fit_auxiliary_variables(self.trace, x, is_solved=proof.status != "stated")
        breaches, states = evaluate_rules(self.trace, x)
        violations = [BreachRecord(breach.rule, _describe_breach(breach)) for breach in breaches]
        notes = [*self.trace.rule_warnings, *describe_penalties(self.trace.slacks, x)]
        notes += proof.describe_early_stop(self.options.gap)
        decided = apply_mix(self.problem, self.accounts, cash)
        return record_result(decided, self.model, proof, states, violations, notes)

    @property
    def _issuance_name(self) -> str:
        """The name of the decision, which is another if a user has taken its own."""
        function = decisions.issuance.function
        return next(rule.name for rule in self.trace.rules if rule.function is function)

    @property
    def _one_percent_of_gdp(self) -> np.ndarray:
        """On (year, 1): one percent of GDP, which is the unit of the decision."""
        return self.problem["gdp"].values[:, None] / 100

    def _explain_conflict(self, conflict: Conflict) -> str:
        """Describe a conflict, with a hint if a surplus or a year not shown may cause it."""
        lines = describe_conflict(conflict, _describe_breach)
        years = self.problem["year"].values
        surplus_years = years[self.problem["usual_cash"].sum("bucket") == 0]
        if len(surplus_years):
            lines.append(
                f"In {surplus_years[0]} the surplus is more than redemptions, and bonds are never "
                "bought back. Let bills take it: leave out `bills` under [strategy], or use "
                "--drop bill_stock."
            )
        last_shown = years[self.problem.attrs["years"] - 1]
        breaches = [breach for each in conflict.breaches_by_rule.values() for breach in each]
        if any(breach.labels.get("year", 0) > last_shown for breach in breaches):
            lines.append(
                f"The model runs on past {last_shown}, to {years[-1]}, under the same rules."
            )
        return "\n".join(lines)


def _describe_breach(breach: Breach) -> str:
    where = ", ".join(f"{dim} {label}" for dim, label in breach.labels.items() if dim != "scenario")
    value, limit = (
        f"{x:,.0f}" if abs(x) > 1e3 else f"{x:.4g}" for x in (breach.value, breach.limit)
    )
    side = "above" if breach.value > breach.limit else "below"
    phrase = f"{value} is {side} the limit of {limit}"
    return f"{where}: {phrase}" if where else phrase

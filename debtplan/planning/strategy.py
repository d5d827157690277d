"""Plan the mix of borrowing over several years: find the best mix, or cost a stated one.

A strategy is a linear programme. Its decision is the cash that each bucket raises in each year,
which is the same on every path of rates. The variable holds that cash as a percentage of the
year's GDP. The rules and the accounts, with their equations, are in `models/strategy/`.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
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

Source = Case | xr.Dataset  # a case, or an earlier strategy
Mix = Mapping[str, float]  # each bucket's share of the bonds sold
_FIXED_OPTIONS = ("rates", "paths", "seed")  # an archive's paths were drawn with these
_MAX_CVAR_LIMIT = 0.25  # as a share of GDP; a larger limit was surely meant as a percentage
_WHOLE_NUMBERS_ABOVE = 1e3  # in a breach, a larger number is shown without decimals


@dataclass(frozen=True, repr=False)
class StrategyModel(RuleSet):
    """A model of several years: a set of rules that decides each year's borrowing by bucket.

    Start from `STRATEGY`. A model never changes: `add`, `replace` and `drop` each return a new
    one. Printing a model lists its rules.

    Attributes
    ----------
    rules
        Its objective, constraints, variables and expressions, in order.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def long_end(m):
    ...     return m.share.sel(bucket="long") >= 0.15
    >>> model = dp.STRATEGY.add(long_end).drop("steady_mix")
    >>> "long_end" in model, "steady_mix" in model
    (True, False)
    """

    def build(self, source: Source, **options: Unpack[StrategyOptions]) -> "BuiltStrategy":
        """Trace the rules, which builds the linear programme without solving it.

        Parameters
        ----------
        source
            A case that has a forecast, or an earlier strategy, whose arrays you may have edited.
        **options
            Changes to the source's options, and the number of `years` to show. An earlier
            strategy's `years`, `rates`, `paths` and `seed` cannot change.

        Returns
        -------
        BuiltStrategy
            The linear programme, with `solve`, `write`, `to_linopy` and `plan`.

        Raises
        ------
        InputError
            If the source, an option or a rule is at fault.

        Examples
        --------
        >>> import debtplan as dp
        >>> from importlib.resources import files
        >>> case = dp.load_case(files("debtplan") / "full_example")  # as `init --full` writes it
        >>> built = dp.STRATEGY.build(case, years=2, paths=27)
        >>> "issuance" in built.to_linopy().variables
        True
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

        This gives one answer. The function `strategy` adds the frontier and the comparisons.

        Parameters
        ----------
        source
            A case that has a forecast, or an earlier strategy, whose arrays you may have edited.
        mix
            Each bucket's share of every year's bonds, if that is not to be optimised. A stated mix
            is costed whatever limits it breaks, and the result lists those.
        **options
            Changes to the source's options, and the number of `years` to show. An earlier
            strategy's `years`, `rates`, `paths` and `seed` cannot change.

        Returns
        -------
        xarray.Dataset
            The strategy: its scenarios, its `cash` on (year, bucket), and the accounts that follow,
            such as `interest` and `debt`. The model runs on for as many years again as are shown,
            and the arrays include those years.

        Raises
        ------
        InputError
            If the source, the mix, an option or a rule is at fault.
        InfeasibleError
            If no mix keeps every rule. The message names the rules that conflict.

        Examples
        --------
        >>> import debtplan as dp
        >>> from importlib.resources import files
        >>> case = dp.load_case(files("debtplan") / "full_example")  # as `init --full` writes it
        >>> best = dp.STRATEGY.solve(case, years=2, paths=27)
        >>> best.attrs["status"], best.year.values.tolist()
        ('optimal', [2030, 2031, 2032, 2033])
        """
        return self.build(source, **options).solve(mix)


STRATEGY = StrategyModel((*rules.RULES, *decisions.DECISIONS))
"""The model of several years, with every built-in rule. It minimises expected interest to GDP."""


def build_strategy(
    model: StrategyModel, source: Case | Problem, changes: Mapping[str, object]
) -> "BuiltStrategy":
    """Trace a strategy's rules on a case or a decoded archive, with `changes` made to its options.

    `changes` may also hold `years`. A value of None changes nothing.
    """
    changes = {key: value for key, value in changes.items() if value is not None}
    known = list(StrategyOptions.__annotations__)
    unknown = [key for key in changes if key not in known]
    if unknown:
        suggestion = suggest_alternatives(unknown[0], known)
        raise InputError(f"A strategy has no option {unknown[0]!r}. {suggestion}")

    years = changes.pop("years", None)
    if isinstance(source, Case):
        problem = _prepare_from_case(source, changes, years)
        given = problem
    else:
        problem = _prepare_from_archive(source, changes, years)
        given = source
    cvar_limit = problem.options.cvar_limit
    if cvar_limit is not None and cvar_limit > _MAX_CVAR_LIMIT:
        raise InputError("A strategy's CVaR limit is a share of GDP. For 0.5%, write 0.005.")
    model = select_rules(model, given, problem, built_in=STRATEGY)
    return compile_strategy(model, problem.with_meta(dropped=problem.options.drop))


def _prepare_from_case(case: Case, changes: Mapping[str, object], years: object) -> Problem:
    """Draw a case's paths, and add today's mix. `years` is None for the case's own number."""
    # The case's `drop` and `cvar_limit` are for a year's plan. A strategy has a limit of its own.
    base = case.options.model_copy(update={"drop": (), "cvar_limit": case.strategy.cvar_limit})
    options = base.but(**changes)
    validated_years = case.strategy.but(years=years).years
    problem = build_strategy_set(case, options, validated_years)
    return add_usual_mix(problem.with_meta(options=_keep_strategy_options(options)))


def _prepare_from_archive(
    archive: Problem, changes: Mapping[str, object], years: object
) -> Problem:
    """Return an earlier strategy's scenario set, validated and with its options changed.

    Its paths are kept. If a premium changes, their rates are shifted by the difference.
    """
    problem = standardise(archive)
    validate_strategy(problem)
    stored = problem.options
    subject = "This strategy was"
    if years:
        require_unchanged("years", problem.attrs["years"], years, subject)
    options, _ = revise_stored_options(stored, changes, _FIXED_OPTIONS, subject)
    problem = strip_results(problem).with_meta(options=_keep_strategy_options(options))

    term_change_bp = options.term_premium_bp - stored.term_premium_bp
    inflation_change_bp = (options.inflation_premium_bp or 0) - (stored.inflation_premium_bp or 0)
    if term_change_bp or inflation_change_bp:
        return add_usual_mix(change_premia(problem, term_change_bp, inflation_change_bp))
    return problem


def _keep_strategy_options(options: Options) -> Options:
    """Leave unset the options that only a year's plan has, so that the archive omits them."""
    return Options.model_validate(options.model_dump(include=set(CommonOptions.__annotations__)))


def compile_strategy(
    model: StrategyModel, problem: Problem, accounts: Accounts | None = None
) -> "BuiltStrategy":
    """Trace the rules in force on a prepared scenario set, ready to be solved.

    A caller that traces several models on the same arrays may pass their `accounts`, so that those
    are computed only once.
    """
    if accounts is None:
        accounts = Accounts(problem.data)
    year_count = problem.sizes["year"]
    # The built-in decision is not on `scenario`, so it needs no non-anticipativity. Each scenario
    # is a node of its own, and a user-defined variable on `scenario` knows its whole path.
    nodes = np.tile(np.arange(problem.sizes["scenario"]), (year_count, 1))
    tree = Tree(
        stage="year",
        scenario="scenario",
        node=nodes,
        probability=problem.probability.values,
        past=np.zeros(year_count, dtype=bool),
        group=np.zeros(year_count, dtype=int),
    )
    members = {"accounts": accounts, "buckets": problem.data.bucket}
    diagnose = partial(diagnose_run_on_years, problem)
    trace = trace_rules(model, problem, problem.data, tree, LongRun, members, diagnose=diagnose)
    return BuiltStrategy(model, problem, trace)


@dataclass(frozen=True, repr=False)
class BuiltStrategy(Built):
    """A strategy's linear programme, from `STRATEGY.build`: ready to solve, or to hand to linopy.

    Attributes
    ----------
    model
        The rules in force, without any that were dropped or that lack their data.
    options
        The options in force.
    scenarios
        The paths of rates, the forecast and the opening stock, as they are solved.

    Examples
    --------
    >>> import debtplan as dp
    >>> from importlib.resources import files
    >>> case = dp.load_case(files("debtplan") / "full_example")  # as `init --full` writes it
    >>> dp.STRATEGY.build(case, years=2, paths=27).scenarios.sizes["scenario"]
    27
    """

    model: StrategyModel

    @property
    def accounts(self) -> Accounts:
        """The interest, redemptions and debt, as functions of the cash that is raised."""
        return self.trace.m.accounts

    def solve(self, mix: Mix | None = None) -> xr.Dataset:
        """Solve the linear programme for the best mix, or cost a stated one.

        Parameters
        ----------
        mix
            Each bucket's share of every year's bonds, if that is not to be optimised. A stated mix
            is costed whatever limits it breaks, and the result lists those.

        Returns
        -------
        xarray.Dataset
            The strategy, as `STRATEGY.solve` describes it.

        Raises
        ------
        InfeasibleError
            If no mix is stated, and none keeps every rule.

        Examples
        --------
        >>> import debtplan as dp
        >>> from importlib.resources import files
        >>> case = dp.load_case(files("debtplan") / "full_example")  # as `init --full` writes it
        >>> built = dp.STRATEGY.build(case, years=2, paths=27)
        >>> stated = built.solve({"short": 0.4, "medium": 0.3, "long": 0.2, "linked": 0.1})
        >>> first_year = stated.cash.isel(year=0)
        >>> stated.attrs["status"], (first_year / first_year.sum()).values.round(2).tolist()
        ('stated', [0.4, 0.3, 0.2, 0.1])
        """
        return encode(self.evaluate(mix))

    def evaluate(self, mix: Mix | None = None) -> Problem:
        """Return what `solve` returns, as a decoded `Problem`, for studies to work on."""
        began = time.monotonic()
        result = self.result(self.best()) if mix is None else self._cost_mix(mix)
        return result.assign_attrs(seconds=time.monotonic() - began)

    def result(self, outcome: Outcome) -> Problem:
        """Recheck an outcome from `best`, and return its strategy as a decoded `Problem`."""
        x = self.trace.recompute_auxiliaries(self._recheck(outcome))
        objective = self.trace.full_milp.objective_value(x)
        proof = Proof.from_bounds(objective, outcome.bound, self.options.gap, absolute_gap=0)
        cash = self.trace.value_of(self._issuance_name, x).values * self._one_percent_of_gdp
        return self._assemble(cash, x, proof)

    def _cost_mix(self, mix: Mix) -> Problem:
        """Return the strategy that sells these shares every year, with the rules that it breaks."""
        shares = normalise_mix(mix, self.problem.bucket.values.tolist(), "The mix")
        cash, _ = compute_mix_cash(self.accounts, np.array(list(shares.values())))

        # Make a point with this issuance. `_assemble` fits the auxiliary variables to it.
        x = np.nan_to_num(self.trace.full_milp.columns.lower, neginf=0.0)
        variables = self.trace.registry.declared
        [issuance] = [variable for variable in variables if variable.owner == self._issuance_name]
        x[issuance.columns] = (cash / self._one_percent_of_gdp).ravel()
        return self._assemble(cash, x, Proof("stated"))

    def _assemble(self, cash: np.ndarray, x: np.ndarray, proof: Proof) -> Problem:
        """Return the strategy that raises `cash`, with its accounts, rule states and notes.

        `cash` is on (year, bucket), and `x` is the same decision as a point of the full programme.
        """
        x = fit_auxiliary_variables(self.trace, x, is_solved=proof.status != "stated")
        breaches, states = evaluate_rules(self.trace, x)
        violations = [BreachRecord(breach.rule, _describe_breach(breach)) for breach in breaches]
        notes = list(self.trace.rule_warnings)
        notes += describe_penalties(self.trace.slacks, x)
        notes += proof.describe_early_stop(self.options.gap)
        decided = apply_mix(self.problem, self.accounts, cash)
        return record_result(decided, self.model, proof, states, violations, notes)

    @property
    def _issuance_name(self) -> str:
        """The name of the built-in decision: `issuance`, unless a user's name has shadowed it."""
        function = decisions.issuance.function
        return next(rule.name for rule in self.trace.rules if rule.function is function)

    @property
    def _one_percent_of_gdp(self) -> np.ndarray:
        """The cash that one unit of the decision stands for, on (year, 1)."""
        return self.problem["gdp"].values[:, None] / 100

    def _explain_conflict(self, conflict: Conflict) -> str:
        """Describe a conflict, with a hint if a surplus or a run-on year may be its cause."""
        lines = describe_conflict(conflict, _describe_breach)
        years = self.problem["year"].values
        # Today's mix sells no bonds at all in a year whose surplus exceeds its redemptions.
        surplus_years = years[self.problem["usual_cash"].sum("bucket") == 0]
        if len(surplus_years):
            lines.append(
                f"In {surplus_years[0]} the surplus is more than redemptions, and bonds are never "
                "bought back. Let bills take it: leave out `bills` under [strategy], or use "
                "--drop bill_stock."
            )

        last_shown = years[self.problem.attrs["years"] - 1]
        breaches = chain.from_iterable(conflict.breaches_by_rule.values())
        if any(breach.labels.get("year", 0) > last_shown for breach in breaches):
            lines.append(
                f"The model runs on past {last_shown}, to {years[-1]}, under the same rules."
            )
        return "\n".join(lines)


def _describe_breach(breach: Breach) -> str:
    """Return a phrase such as `year 2030, bucket long: 0.0515 is above the limit of 0.05`."""
    labels = [f"{dim} {label}" for dim, label in breach.labels.items() if dim != "scenario"]
    side = "above" if breach.value > breach.limit else "below"
    phrase = f"{_format_number(breach.value)} is {side} the limit of {_format_number(breach.limit)}"
    return f"{', '.join(labels)}: {phrase}" if labels else phrase


def _format_number(value: float) -> str:
    """Format a number that may be a large amount of money or a small share.

    Examples
    --------
    >>> _format_number(51067.4), _format_number(0.051503)
    ('51,067', '0.0515')
    """
    return f"{value:,.0f}" if abs(value) > _WHOLE_NUMBERS_ABOVE else f"{value:.4g}"

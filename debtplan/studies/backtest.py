"""Back-testing: what a past year would have cost, had its auctions been planned by the model.

A back-test costs several *sides*, each a way in which the year's sales were or might have been
made. All are costed on the same measure, in the year as it turned out.

    plan             The model, run with a receding horizon. It never sees the future.
    hindsight        The cheapest plan that knows every auction day's curve. This is the
                     perfect-information solution, and its cost is called the floor.
    actual           The sales that the debt office made, at the prices that it got.
    actual on curve  The same sales at the curve prices that the plan is given, so that a saving
                     does not come from the gap between the curve and the market.
    equal maturity   A second receding-horizon run, held to the actual average maturity, so that a
                     saving does not come from borrowing shorter.

The last three exist only if the case has actual sales. `comparison` sums the sides up.
"""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.folder import BacktestFolder
from debtplan.dsl.rules import Rule
from debtplan.dsl.soft_rules import waive_penalties
from debtplan.errors import InfeasibleError, InputError, NoPlanError
from debtplan.files import PathLike
from debtplan.inputs.case.case import Case, require_case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.options import Options
from debtplan.instruments.bills import fix_bill_change
from debtplan.models.auctions import paper_rules
from debtplan.models.auctions.measures import require_measure
from debtplan.models.declarations import get_declaration
from debtplan.models.risk import RISK_RULE
from debtplan.phrases import format_list
from debtplan.planning.calendar import list_sales
from debtplan.planning.checking import check_sales
from debtplan.planning.model import STOCHASTIC, Model, compile_model, prepare_model, require_model
from debtplan.planning.options import apply_option_changes
from debtplan.planning.user_decisions import (
    Decisions,
    carry_decisions,
    read_central_decisions,
    store_decisions,
)
from debtplan.problem.codec import encode
from debtplan.problem.diagnostics import BreachRecord, Diagnostic, DiagnosticCode
from debtplan.problem.problem import PAR, Problem
from debtplan.progress import Progress, ignore_progress
from debtplan.solving import logs, solvers
from debtplan.solving.outcome import Request
from debtplan.studies.backtest_archive import CostedSide, assemble_backtest
from debtplan.studies.comparison import TOTAL
from debtplan.studies.fingerprints import fingerprint_inputs
from debtplan.studies.realised_sales import (
    build_hindsight,
    cost_sales,
    is_hindsight_for,
    reprice_on_curve,
)
from debtplan.studies.receding_horizon import PlanStore, run_receding_horizon, solve_without_storing
from debtplan.studies.user_cost import (
    UserCost,
    describe_actual_decisions,
    describe_uncounted_rules,
    replaces_cost,
)

# The run at equal maturity may exceed the actual average maturity by this many years.
_MATURITY_BAND_YEARS = 0.1
# The relative gap asked of the hindsight floor, unless the back-test's own gap is smaller.
_FLOOR_GAP = 1e-4
# A proven gap that exceeds the gap asked for by less than this is only rounding, and gets no note.
_GAP_TOLERANCE = 1e-8
# How many lines of the reason for a failed solve are quoted in a note.
_ERROR_LINES = 3


def backtest(
    case: Case,
    model: Model = STOCHASTIC,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress = ignore_progress,
    *,
    keep: bool = False,
    **options: Unpack[PlanOptions],
) -> xr.Dataset:
    """Replay a past year with a receding horizon, and compare it with what was actually sold.

    At each review the rate model is fitted to the yields known by then, the rest of the year is
    planned, and the sales up to the next review are carried out at each auction day's curve prices.
    The result also holds the cheapest plan with hindsight. If the case has actual sales, it holds
    those too, and a second run that is held to their average maturity.

    Parameters
    ----------
    case
        A case whose yields cover its year.
    model
        The rules under which each review plans.
    out
        A folder in which to save each review's plan and the result. An interrupted run with the
        same inputs resumes from it.
    overwrite
        Whether to replace an earlier run in that folder.
    progress
        A function that is called with a description of each step.
    keep
        Whether each review changes as few of the previous review's auctions as the gap allows.
    **options
        Changes to the case's options.

    Returns
    -------
    xarray.Dataset
        The back-test. Its `sale_*` arrays list every sale of every side, which `sale_side` names,
        and its `review_*` arrays hold what each review expected. `comparison` sums it up.

    Raises
    ------
    InputError
        If `out` holds a run with other inputs and `overwrite` is false, or the options are invalid.
    InfeasibleError
        If at some review no plan keeps the rules.
    NoPlanError
        If at some review the solver finds no plan within its time limit.

    Examples
    --------
    >>> import debtplan as dp
    >>> year = dp.backtest(dp.load_case("example"), steps=1, bucket="medium")
    >>> year.sizes["review"]
    4
    >>> sorted(set(year.sale_side.values))
    ['actual', 'actual on curve', 'equal maturity', 'hindsight', 'plan']
    """
    require_case(case)
    require_model(model)
    if TOTAL in case.buckets:
        raise InputError(
            f"{case.name}: a back-test calls the sum of the buckets {TOTAL!r}. Rename that bucket "
            "in case.toml and the auctions file."
        )
    defaults = case.options.but(**dict(model.defaults))
    settings, user_measures = apply_option_changes(defaults, options)
    measure = require_measure(settings.cost, [*user_measures, *model])
    if not measure.built_in and measure.name not in model:
        model = model.add(measure)

    # Refuse an unusable solver or log now, before `overwrite` deletes an earlier run.
    request = Request(settings.solver, options=settings.solver_options, method=settings.method)
    solvers.require_usable(request)
    if settings.solver_log is not None:
        logs.require_writable(settings.solver_log)

    study = _Backtest(case, model, settings, measure, progress)
    if out is None:
        return study.run(solve_without_storing, keep_calendar=keep)
    fingerprint = fingerprint_inputs(case, model, settings, keep)
    folder = BacktestFolder(out, fingerprint, overwrite)
    return folder.store(study.run(folder.load_or_solve, keep_calendar=keep))


class _Backtest:
    """One back-test, which gathers its sides and notes as it runs.

    Attributes
    ----------
    case, model, options, measure, progress
        What is being tested: `options` are those in force, and `measure` is their cost measure.
    sides
        Each side that has been costed so far, by name.
    notes
        What the reader of the result should know about how it was made.
    counts_user_cost
        Whether the sides are costed by a user's own expression for `cost`.
    """

    def __init__(
        self, case: Case, model: Model, options: Options, measure: Rule, progress: Progress
    ) -> None:
        self.case = case
        self.model = model
        self.options = options
        self.measure = measure
        self.progress = progress
        self.sides: dict[str, CostedSide] = {}
        self.notes: list[str | Diagnostic] = []
        self.counts_user_cost = replaces_cost(model)
        # The plan's values of those of the user's decisions that enter the cost, by name.
        self._planned_decisions: dict[str, np.ndarray] = {}
        # The realised year that was built last, which can often serve for the next side too.
        self._hindsight: Problem | None = None

    def run(self, store: PlanStore, keep_calendar: bool) -> xr.Dataset:
        """Make and cost every side, and return the back-test's archive.

        `store` and `keep_calendar` apply to the plan's side: see `run_receding_horizon`.
        """
        case = self.case
        sales, decisions, plans = run_receding_horizon(
            case, self.model, self.options, self.measure, store, self.progress, keep_calendar
        )
        self.progress("Costing the year")
        year = self._get_hindsight(sales)
        self._add_side("plan", sales, decisions, year)
        breaches = self._find_violations(sales, decisions, year)

        self.progress("The cheapest plan with hindsight")
        self._add_floor(year)
        if case.actual is not None and len(case.actual):
            self._add_actual_sides(case.actual, decisions)
            self._add_equal_maturity()

        self.notes += describe_uncounted_rules(self.model, decisions)
        result = assemble_backtest(case, year, self.sides, plans, self.notes)
        result = store_decisions(result, decisions).with_meta(breaches=breaches)
        if keep_calendar:
            auctions_changed = sum(plan.attrs.get("changed", 0) for plan in plans)
            result = result.assign_attrs(changed=auctions_changed)
        return encode(result)

    def _get_hindsight(self, sales: pd.DataFrame) -> Problem:
        """Return the realised year in which to cost these sales, reusing the last if it serves."""
        if self._hindsight is None or not is_hindsight_for(self._hindsight, self.case, sales):
            self._hindsight = build_hindsight(self.case, self.options, self.measure, sales)
        return self._hindsight

    def _add_side(
        self, side: str, sales: pd.DataFrame, decisions: Decisions, year: Problem
    ) -> None:
        """Cost a side's sales in the realised `year`, and record them under the name `side`.

        `decisions` are the user's own decisions that go with those sales. If the back-test is of
        one bucket, sales in other buckets are left out.
        """
        costed_sales, as_plan = cost_sales(year, sales, self.measure)
        finished_year = as_plan.drop("cash", "nominal")
        bucket = self.options.bucket
        if bucket:
            costed_sales = costed_sales[costed_sales.bucket == bucket]
            as_plan = as_plan.isel(auction=(as_plan.bucket == bucket).values)
        if self.counts_user_cost and len(costed_sales):
            costed_sales = self._apply_user_cost(side, costed_sales, decisions, finished_year)
        self.sides[side] = CostedSide(costed_sales, as_plan)

    def _apply_user_cost(
        self, side: str, sales: pd.DataFrame, decisions: Decisions, finished_year: Problem
    ) -> pd.DataFrame:
        """Return `sales` with the column `cost` recomputed by the user's own expression.

        The plan's side comes first, and decides whether this can be done. If the expression depends
        on a decision whose value is unknown, every side keeps the built-in cost. `finished_year` is
        the realised year with this side's sales recorded in it.
        """
        # The actual sales have no record of a user's decisions. They borrow the plan's, but
        # whatever a variable's `past=` states takes precedence.
        is_actual = side.startswith("actual")
        finished_year = carry_decisions(decisions, finished_year, is_what_happened=not is_actual)
        changes = {"drop": self.options.drop, "cost": self.measure}
        user_cost = UserCost(self.model, changes, finished_year)

        if side == "plan":
            unknown = user_cost.find_unknown_decisions()
            if unknown:
                self.counts_user_cost = False
                self.notes.append(
                    "The figures leave out your own cost, since it depends on a decision in "
                    f"{format_list(unknown)} that plans do not store. Declare that decision in a "
                    "@dp.variable of its own, which returns it just as it is."
                )
                return sales
            self.notes.append(
                "Every side is costed by your own cost. Any part of it that belongs to no one "
                "sale is shared among the buckets in proportion to their cash."
            )
            self._planned_decisions = user_cost.find_costed_decisions()
        elif is_actual:
            actual_decisions = user_cost.find_costed_decisions()
            self.notes += describe_actual_decisions(self._planned_decisions, actual_decisions)
        return sales.assign(cost=user_cost.allocate_to_sales(sales))

    def _find_violations(
        self, sales: pd.DataFrame, decisions: Decisions, year: Problem
    ) -> tuple[BreachRecord, ...]:
        """Check the sales that were carried out against every rule, and return the breaches.

        A review's plan keeps the rules in its own scenarios, but the realised prices may be those
        of none of its scenarios.
        """
        changes = self.options.model_dump() | {"cost": self.measure}
        breaches = check_sales(self.case, sales, self.model, changes, decisions).breaches
        if year.nominal_sizes:
            # With nominal sizes a review can meet a limit on cash only in expectation, so missing
            # it at the realised prices is no breach.
            cash_rules = [rule.name for rule in self.model if get_declaration(rule).is_on_cash]
            breaches = breaches[~breaches.rule.isin(cash_rules)]
        return tuple(map(BreachRecord, breaches.rule, breaches.breach))

    def _add_floor(self, year: Problem) -> None:
        """Add the side "hindsight", or a note that says why there is none."""
        try:
            floor = self._solve_floor(year)
        except (InfeasibleError, NoPlanError) as error:
            self.notes.append(f"There is no hindsight floor. {_summarise_failure(error)}")
            return
        sales = list_sales(floor)
        # The price that the cash implies includes any concession for size.
        realised_price = PAR * sales.cash / sales.nominal / sales.get("index_ratio", 1)
        sales = sales.assign(price=realised_price)
        self._add_side("hindsight", sales, read_central_decisions(floor), year)
        if floor.attrs["status"] != "optimal":
            gap = floor.attrs["proven_gap"]
            self.notes.append(f"The hindsight floor is proven only to {gap:.3%}.")

    def _solve_floor(self, year: Problem) -> Problem:
        """Return the cheapest plan for the realised year, whose one scenario is known in advance.

        It pays no penalty for a soft rule and has no limit on risk. It is given the same change in
        bills as the plan's side, so that only the bonds are compared.
        """
        changes = {
            "drop": (*self.options.drop, RISK_RULE),
            "cost": self.measure,
            "gap": min(self.options.gap, _FLOOR_GAP),
        }
        problem = fix_bill_change(year, self.sides["plan"].sales.cash.sum())
        model, problem = prepare_model(
            waive_penalties(self.model), problem, changes, is_newly_built=True
        )
        built = compile_model(model, problem)

        # With one scenario, a user's limit on a probability or a CVaR would become a limit on the
        # outcome, which the plan never had to keep.
        risk_rules = built.trace.rules_on_risk()
        if risk_rules:
            built = compile_model(built.model.drop(*risk_rules), built.problem)
            self.notes.append(
                f"The hindsight floor goes without {format_list(risk_rules)}, since with "
                "hindsight there is no risk to limit."
            )
        return built.result(built.best(quick=True))

    def _add_actual_sides(self, actual: pd.DataFrame, decisions: Decisions) -> None:
        """Add the actual sales twice: at their own prices, and at the curve's."""
        year = self._get_hindsight(actual)
        self._add_side("actual", actual, decisions, year)
        self._add_side("actual on curve", reprice_on_curve(year, actual), decisions, year)

    def _add_equal_maturity(self) -> None:
        """Add the side "equal maturity", or a note that says why there is none.

        This is the only run that reads the actual sales, and it reads only their average maturity.
        """
        case = _match_maturity(self.case, self.sides["actual"].sales)
        maturity_rule = paper_rules.maturity_bounds
        if maturity_rule.name in self.model:
            model = self.model.replace(maturity_rule)
        else:
            model = self.model.add(maturity_rule)
        # A limit on risk pulls maturity its own way, and the actual sales did not have to keep it.
        still_dropped = [name for name in self.options.drop if name != maturity_rule.name]
        options = self.options.but(drop=[RISK_RULE, *still_dropped])

        def report_progress(step: str) -> None:
            self.progress(f"At equal maturity: {step[0].lower()}{step[1:]}")

        try:
            run = run_receding_horizon(case, model, options, self.measure, progress=report_progress)
        except (InfeasibleError, NoPlanError) as error:
            text = f"No plan was found at equal maturity. {_summarise_failure(error)}"
            self.notes.append(Diagnostic(text, DiagnosticCode.EQUAL_MATURITY))
            return
        self._add_side("equal maturity", run.sales, run.decisions, self._get_hindsight(run.sales))

        worst_gap = max(plan.attrs["proven_gap"] for plan in run.plans)
        if worst_gap > options.gap + _GAP_TOLERANCE:
            text = f"The run at equal maturity is proven only to {worst_gap:.3%}."
            self.notes.append(Diagnostic(text, DiagnosticCode.EQUAL_MATURITY))


def _match_maturity(case: Case, actual: pd.DataFrame) -> Case:
    """Return the case with its average maturity held to that of the costed `actual` sales.

    The average is weighted by cash, and is matched in each bucket. Where the cash of each bucket is
    itself a result of the plan, as with a free split or nominal sizes, it is matched for the year
    as a whole.
    """
    weighted = actual.assign(cash_years=actual.cash * actual.years)
    totals = weighted.groupby("bucket")[["cash", "cash_years"]].sum()
    if case.total or case.sizes == "nominal":
        maturity = totals.cash_years.sum() / totals.cash.sum()
        return replace(case, average_maturity=(maturity, maturity + _MATURITY_BAND_YEARS))

    buckets = dict(case.buckets)
    for name, maturity in (totals.cash_years / totals.cash).items():
        band = (maturity, maturity + _MATURITY_BAND_YEARS)
        buckets[name] = case.buckets[name].but(average_maturity=band)
    return replace(case, buckets=buckets, average_maturity=None)


def _summarise_failure(error: InfeasibleError | NoPlanError) -> str:
    """Return the first few lines of the reason for a failed solve, as one line for a note."""
    lines = error.reason.splitlines()
    quoted = lines[:_ERROR_LINES]
    if len(lines) > len(quoted) and quoted[-1].endswith(":"):
        quoted.append(lines[_ERROR_LINES])  # do not stop at the heading of a list
    words = " ".join(quoted).split()
    return " ".join(words)

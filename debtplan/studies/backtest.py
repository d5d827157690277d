"""A fair back-test: the plan's year beside the real one, at equal maturity, and with hindsight."""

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
from debtplan.instruments.bills import classify_residual, fix_bill_change
from debtplan.instruments.registry import INSTRUMENTS, list_non_default_instruments
from debtplan.models.auctions import paper_rules
from debtplan.models.auctions.indicators import compute_indicators
from debtplan.models.auctions.measures import compute_short_rate_cost, require_measure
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
from debtplan.problem.attributes import RESULT_ATTRS
from debtplan.problem.codec import encode
from debtplan.problem.diagnostics import BreachRecord, Diagnostic, DiagnosticCode
from debtplan.problem.problem import PAR, Problem
from debtplan.progress import Progress, ignore_progress
from debtplan.solving import logs, solvers
from debtplan.solving.outcome import Request
from debtplan.studies.comparison import TOTAL
from debtplan.studies.fingerprints import fingerprint_inputs
from debtplan.studies.realised_sales import (
    added_net_debt,
    build_hindsight,
    cost_sales,
    is_hindsight_for,
    reprice_on_curve,
)
from debtplan.studies.receding_horizon import PlanStore, run_receding_horizon
from debtplan.studies.user_cost import (
    UserCost,
    describe_actual_decisions,
    describe_uncounted_rules,
    replaces_cost,
)

_MATURITY_BAND_YEARS = 0.1  # years above the real average maturity
_FLOOR_GAP = 1e-4
_ERROR_LINES = 3  # of a failure, that a note quotes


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
    """Run the year review by review, and set it beside what was really sold.

    Parameters
    ----------
    case
        A case whose yields cover its year.
    model
        The rules under which each review plans.
    out
        A folder for each review's plan and for the result. An interrupted run with the same inputs
        resumes from it.
    overwrite
        Whether to replace an earlier run in that folder.
    progress
        A function that is told of each step.
    keep
        Whether each review changes as few of the last one's auctions as the gap allows.
    **options
        Changes to the case's options.

    Returns
    -------
    xarray.Dataset
        Every side's sales, which `comparison` sums up.

    Examples
    --------
    >>> import debtplan as dp
    >>> dp.backtest(dp.load_case("example"), steps=1, bucket="medium").sizes["review"]
    4
    """
    require_case(case)
    require_model(model)
    if TOTAL in case.buckets:
        raise InputError(
            f"{case.name}: a back-test calls the sum of the buckets {TOTAL!r}. Rename that bucket "
            "in case.toml and the auctions file."
        )
    settings, own_measures = apply_option_changes(case.options.but(**dict(model.defaults)), options)
    measure = require_measure(settings.cost, [*own_measures, *model])
    model = model if measure.built_in or measure.name in model else model.add(measure)
    solvers.require_usable(
        Request(settings.solver, options=settings.solver_options, method=settings.method)
    )
    if settings.solver_log is not None:
        logs.require_writable(settings.solver_log)
    run = _Backtest(case, model, settings, measure, progress)
    if out is None:
        return run.run(lambda _, solve: solve(), keep)
    folder = BacktestFolder(out, fingerprint_inputs(case, model, settings, keep), overwrite)
    return folder.store(run.run(folder.load_or_solve, keep))


class _Backtest:
    """One back-test. Each side is a way in which the year's sales were or might have been made."""

    def __init__(
        self, case: Case, model: Model, options: Options, measure: Rule, progress: Progress
    ) -> None:
        self.case = case
        self.model = model
        self.options = options
        self.measure = measure
        self.progress = progress
        self.sales: dict[str, pd.DataFrame] = {}  # by side, with their costs
        self.as_plans: dict[str, Problem] = {}
        self.notes: list[str | Diagnostic] = []
        self.counts_own_cost = replaces_cost(model)
        self._decided: dict[str, np.ndarray] = {}  # the plan's own decisions, where they cost
        self._hindsight: Problem | None = None  # the last that was built

    def run(self, store: PlanStore, keep: bool) -> xr.Dataset:
        """Carry out the year, and compare it with hindsight and with any real sales."""
        case = self.case
        sales, decisions, plans = run_receding_horizon(
            case, self.model, self.options, self.measure, store, self.progress, keep
        )
        self.progress("Costing the year")
        year = self._add_side("plan", sales, decisions)
        violations = self._find_violations(sales, decisions, year)
        self.progress("The cheapest plan with hindsight")
        self._add_floor(year)
        if case.actual is not None and len(case.actual):
            real = self._add_side("actual", case.actual, decisions)
            self._add_side("actual on curve", reprice_on_curve(real, case.actual), decisions, real)
            self._add_equal_maturity()

        self.notes += describe_uncounted_rules(self.model, decisions)
        result = store_decisions(self._assemble_result(year, plans), decisions)
        result = result.with_meta(breaches=violations)
        if keep:
            result = result.assign_attrs(changed=sum(p.attrs.get("changed", 0) for p in plans))
        return encode(result)

    def _add_side(
        self, side: str, sales: pd.DataFrame, decisions: Decisions, year: Problem | None = None
    ) -> Problem:
        """Cost a side's sales, and return the year, as it turned out, in which they were costed."""
        year = year or self._get_hindsight(sales)
        rows, plan = cost_sales(year, sales, self.measure)
        sold = plan.drop("cash", "nominal")
        if bucket := self.options.bucket:
            rows = rows[rows.bucket == bucket]
            plan = plan.isel(auction=(plan.bucket == bucket).values)
        if self.counts_own_cost and len(rows):
            rows = self._apply_user_cost(side, rows, decisions, sold)
        self.sales[side] = rows
        self.as_plans[side] = plan
        return year

    def _get_hindsight(self, sales: pd.DataFrame) -> Problem:
        if self._hindsight is None or not is_hindsight_for(self._hindsight, self.case, sales):
            self._hindsight = build_hindsight(self.case, self.options, self.measure, sales)
        return self._hindsight

    def _apply_user_cost(
        self, side: str, rows: pd.DataFrame, decisions: Decisions, sold: Problem
    ) -> pd.DataFrame:
        """Cost the sales as the user's model does, if the plan's side has shown that it can."""
        is_real = side.startswith("actual")
        sold = carry_decisions(decisions, sold, is_what_happened=not is_real)
        own = UserCost(self.model, {"drop": self.options.drop, "cost": self.measure}, sold)
        if side == "plan" and (unknown := own.find_unknown_decisions()):
            self.counts_own_cost = False
            self.notes.append(
                "The figures leave out your own cost, since it depends on a decision in "
                f"{format_list(unknown)} that plans do not keep. Declare that in a @dp.variable of its "
                "own, which returns it just as it is."
            )
            return rows
        if side == "plan":
            self.notes.append(
                "Every side is costed by your own cost. What belongs to no one sale is shared "
                "among the buckets in step with their cash."
            )
            self._decided = own.find_costed_decisions()
        if is_real:
            self.notes += describe_actual_decisions(self._decided, own.find_costed_decisions())
        return rows.assign(cost=own.allocate_to_sales(rows))

    def _find_violations(
        self, sales: pd.DataFrame, decisions: Decisions, year: Problem
    ) -> tuple[BreachRecord, ...]:
        changes = self.options.model_dump() | {"cost": self.measure}
        found = check_sales(self.case, sales, self.model, changes, decisions).breaches
        if year.nominal_sizes:  # each review met the amounts in expectation, which is all it can
            on_cash = [rule.name for rule in self.model if get_declaration(rule).is_on_cash]
            found = found[~found.rule.isin(on_cash)]
        return tuple(map(BreachRecord, found.rule, found.breach))

    def _add_floor(self, year: Problem) -> None:
        """The floor has as many bills as the plan left, so that only the bonds are compared."""
        changes = {
            "drop": (*self.options.drop, RISK_RULE),
            "cost": self.measure,
            "gap": min(self.options.gap, _FLOOR_GAP),
        }
        try:
            to_sell = fix_bill_change(year, self.sales["plan"].cash.sum())
            model = waive_penalties(self.model)
            built = compile_model(*prepare_model(model, to_sell, changes, is_fresh=True))
            # In one scenario a limit on risk is a limit on the outcome, which no plan had to keep.
            if on_risk := built.trace.rules_on_risk():
                built = compile_model(built.model.drop(*on_risk), built.problem)
                self.notes.append(
                    f"The hindsight floor goes without {format_list(on_risk)}, since with hindsight "
                    "there is no risk to limit."
                )
            floor = built.result(built.best(quick=True))
        except (InfeasibleError, NoPlanError) as error:
            self.notes.append(f"There is no hindsight floor. {_summarise_failure(error)}")
            return
        best = list_sales(floor)
        fetched = PAR * best.cash / best.nominal / best.get("index_ratio", 1)
        self._add_side("hindsight", best.assign(price=fetched), read_central_decisions(floor), year)
        if floor.attrs["status"] != "optimal":
            gap = floor.attrs["proven_gap"]
            self.notes.append(f"The hindsight floor is proven only to {gap:.3%}.")

    def _add_equal_maturity(self) -> None:
        """This is the one run that reads the real sales, and only for their maturity."""
        case = _match_maturity(self.case, self.sales["actual"])
        rule = paper_rules.maturity_bounds
        model = self.model.replace(rule) if rule.name in self.model else self.model.add(rule)
        # A limit on risk pulls maturity its own way, and the real sales did not have to keep it.
        drop = [RISK_RULE, *(name for name in self.options.drop if name != rule.name)]
        options = self.options.but(drop=drop)

        def progress(step: str) -> None:
            self.progress(f"At equal maturity: {step[0].lower()}{step[1:]}")

        try:
            run = run_receding_horizon(case, model, options, self.measure, progress=progress)
        except (InfeasibleError, NoPlanError) as error:
            text = f"No plan was found at equal maturity. {_summarise_failure(error)}"
            self.notes.append(Diagnostic(text, DiagnosticCode.EQUAL_MATURITY))
            return
        self._add_side("equal maturity", run.sales, run.decisions)
        gap = max(plan.attrs["proven_gap"] for plan in run.plans)
        if gap > options.gap + 1e-8:
            text = f"The run at equal maturity is proven only to {gap:.3%}."
            self.notes.append(Diagnostic(text, DiagnosticCode.EQUAL_MATURITY))

    def _assemble_result(self, year: Problem, plans: list[Problem]) -> Problem:
        """Assemble the back-test's archive from its sales, its reviews and its indicators."""
        first = plans[0]
        of_the_year = ["name", "maturity", "outstanding", "amount"]
        of_the_year += [n for n, array in year.schema.items() if array.whole_remit and n in year]
        of_the_year += [instrument.name for instrument in list_non_default_instruments(year)]
        rules = [name for name, array in first.data.items() if array.dims == ("rule",)]
        shown = [side for side in ("plan", "actual") if side in self.sales]
        sides = xr.DataArray(np.array(shown, dtype=object), dims="side")
        data = xr.merge(
            [
                _build_sale_arrays(self.sales),
                _build_review_arrays(plans),
                year.data[of_the_year],
                first.data[rules].drop_vars("rule_state"),
                xr.concat([compute_indicators(self.as_plans[side]) for side in shown], sides),
                _debt_to_gdp(self.case, self.sales),
            ],
            join="exact",
            compat="no_conflicts",
        )
        result = first.with_data(data.sel(remit=first.remit.values))
        if classify_residual(year).is_decision:
            result = result.assign(bill_cost=compute_short_rate_cost(year).item())

        result = result.drop_attrs(*(key for key in RESULT_ATTRS if key != "solver_version"))
        result = result.with_meta(
            log_likelihood=None, digests={}, own_arrays=(), plan_notes=(), diagnostics=()
        )
        return result.with_notes(
            *self.case.notes,
            *self.notes,
            *_collect_review_notes(self.case, plans),
            *_describe_coupons(self.case, self.sales["plan"]),
        )


def _match_maturity(case: Case, real: pd.DataFrame) -> Case:
    """Hold the case to the average maturity of these sales: in each bucket, or as a whole."""
    weighted = real.assign(cash_years=real.cash * real.years)
    totals = weighted.groupby("bucket")[["cash", "cash_years"]].sum()
    if case.total or case.sizes == "nominal":  # the split is part of the decision
        years = totals.cash_years.sum() / totals.cash.sum()
        return replace(case, average_maturity=(years, years + _MATURITY_BAND_YEARS))
    buckets = case.buckets | {
        name: case.buckets[name].but(average_maturity=(years, years + _MATURITY_BAND_YEARS))
        for name, years in (totals.cash_years / totals.cash).items()
    }
    return replace(case, buckets=buckets, average_maturity=None)


def _collect_review_notes(case: Case, plans: list[Problem]) -> list[str]:
    """Return what each solve said, and each note on the inputs at the first review to make it."""
    notes, said = [], set(case.notes)
    for plan in plans:
        diagnostics = plan.without_notes(DiagnosticCode.BLANK_COUPON).meta.diagnostics
        new = [note.text for note in diagnostics if note.text not in said]
        said.update(new)
        notes += [f"{plan.today}: {note}" for note in (*plan.meta.plan_notes, *new)]
    return notes


def _describe_coupons(case: Case, sales: pd.DataFrame) -> list[str]:
    """A blank coupon is set anew at each review, but only the one that was sold matters."""
    bonds = case.bonds[[INSTRUMENTS[name].interest.is_fixed for name in case.instruments]]
    notes = []
    blank = bonds["name"][bonds.coupon.isna()]
    if len(blank):
        sold = sales[sales.bond.isin(blank.index)].drop_duplicates("bond")
        coupons = format_list(
            [f"{blank[row.bond]} at {row.coupon:.3%}" for row in sold.itertuples()]
        )
        notes.append(
            "Each blank coupon is set at its bond's first auction, from that day's curve. "
            f"The plan sold {coupons or 'no such bond'}."
        )
    foreseen = bonds["name"][bonds.coupon.notna() & bonds.first_issue.between(case.start, case.end)]
    if len(foreseen):
        notes.append(
            f"The coupons of {format_list(foreseen.tolist(), 3)} were not yet set when the year began, "
            "so earlier reviews knew that much of the future. Leave them blank to set each at "
            "auction."
        )
    return notes


def _summarise_failure(error: InfeasibleError | NoPlanError) -> str:
    """Put the start of a failure's reason on one line."""
    lines = error.reason.splitlines()
    count = _ERROR_LINES
    if len(lines) > count and lines[count - 1].endswith(":"):
        count += 1
    return " ".join(" ".join(lines[:count]).split())


def _build_sale_arrays(sides: dict[str, pd.DataFrame]) -> xr.Dataset:
    table = pd.concat([rows.assign(side=side) for side, rows in sides.items()])
    return xr.Dataset(
        {
            f"sale_{name}": ("sale", column.to_numpy(None if column.dtype.kind in "fM" else object))
            for name, column in table.items()
        }
    )


def _build_review_arrays(plans: list[Problem]) -> xr.Dataset:
    stored = {"review_cost": "expected_cost", "review_cvar": "cvar", "review_gap": "proven_gap"}
    arrays = {name: ("review", [plan.attrs[key] for plan in plans]) for name, key in stored.items()}
    dates = np.array([plan.today for plan in plans], dtype="datetime64[ns]")
    return xr.Dataset(
        arrays | {"parameters": (("review", "parameter"), [p.parameters.values for p in plans])},
        coords={"review": dates, "parameter": plans[0].parameter.values},
    )


def _debt_to_gdp(case: Case, sides: dict[str, pd.DataFrame]) -> xr.Dataset:
    """Published net debt, with the real sales' effect on it exchanged for the plan's."""
    if case.economy is None or "actual" not in sides:
        return xr.Dataset()
    economy = case.economy[case.economy.date.between(case.start - 31, case.end + 1)]
    months = economy.date.to_numpy("datetime64[ns]")
    change = added_net_debt(sides["plan"], months) - added_net_debt(
        sides["actual on curve"], months
    )
    ratios = [(economy.net_debt + change) / economy.gdp, economy.net_debt / economy.gdp]
    return xr.Dataset({"debt_to_gdp": (("side", "month"), ratios)}, coords={"month": months})

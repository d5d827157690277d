"""A fair back-test: the plan's year beside the real one, at equal maturity, and with hindsight."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.dsl.rules import Rule
from debtplan.errors import InfeasibleError, NoPlanError
from debtplan.inputs.case.loading import Case
from debtplan.inputs.settings import Options
from debtplan.models import issuance
from debtplan.models.indicators import indicators
from debtplan.planning.calendar import calendar
from debtplan.planning.checking import check
from debtplan.planning.model import Model
from debtplan.planning.preparation import RESULTS
from debtplan.scenarios.arrays import ARRAYS, MONEY, Array, described, notes_of
from debtplan.studies.realised_sales import added_debt, in_hindsight, on_curve, valued
from debtplan.studies.receding_horizon import Keeper, Progress, run_year

_MATCH_WITHIN = 0.1  # years above the real average maturity
_FLOOR_GAP = 1e-4

BACKTEST_ARRAYS = ARRAYS | {
    "sale_side": Array("sale", "1", "plan, actual, actual on curve, equal maturity or hindsight"),
    "sale_date": Array("sale", "", "auction date"),
    "sale_bucket": Array("sale", "1", "bucket"),
    "sale_bond": Array("sale", "1", "bond id"),
    "sale_cash": Array("sale", MONEY, "cash raised"),
    "sale_nominal": Array("sale", MONEY, "nominal sold"),
    "sale_price": Array("sale", "per 100", "clean price"),
    "sale_coupon": Array("sale", "1/year", "coupon rate"),
    "sale_years": Array("sale", "year", "time to maturity"),
    "sale_cost": Array("sale", MONEY, "cost on the chosen measure"),
    "sale_payments": Array("sale", MONEY, "lifetime cost"),
    "review": Array("review", "", "review date"),
    "review_cost": Array("review", MONEY, "expected cost of the year, as seen at the review"),
    "review_cvar": Array("review", MONEY, "CVaR of cost above its mean, as seen at the review"),
    "review_gap": Array("review", "1", "gap that the solver proved"),
    "side": Array("side", "1", "whose sales"),
    "portfolio": Array("portfolio", "1", "the year's sales, or the stock"),
    "indicator": Array("indicator", "1", "indicator name"),
    "indicators": Array("side portfolio indicator", "1", "debt indicators, each in its own units"),
    "year": Array("year", "1", "calendar year"),
    "redemptions": Array("side portfolio year", MONEY, "nominal that falls due"),
    "month": Array("month", "", "date of the economy's figures"),
    "debt_to_gdp": Array("side month", "1", "net debt over GDP"),
}


def run_backtest(
    case: Case, model: Model, options: Options, measure: Rule, keep: Keeper, progress: Progress
) -> xr.Dataset:
    sales, plans = run_year(case, model, options, measure, keep, progress)
    progress("Costing the year")
    sides, years, notes = {}, {}, []

    def value(side: str, table: pd.DataFrame, year: xr.Dataset | None = None) -> xr.Dataset:
        year = in_hindsight(case, options, measure, table) if year is None else year
        rows, done = valued(year, table, measure)
        if options.bucket:
            rows = rows[rows.bucket == options.bucket]
            done = done.isel(auction=(done.bucket == options.bucket).values)
        sides[side], years[side] = rows, done
        return year

    year = value("plan", sales)
    settings: dict[str, Any] = options.model_dump() | {"cost": measure}
    broken = check(case, sales, model, **settings).breaches

    progress("The cheapest plan with hindsight")
    try:
        gap = min(options.gap, _FLOOR_GAP)
        built = model.build(year, drop=(*options.drop, "cvar"), cost=measure, gap=gap)
        floor = built.plan(built.best(quick=True))
        best = calendar(floor)
        value("hindsight", best.assign(price=100 * best.cash / best.nominal), year)
        if floor.attrs["status"] != "optimal":
            notes.append(f"The hindsight floor is proven only to {floor.attrs['proven_gap']:.3%}.")
    except (InfeasibleError, NoPlanError) as error:
        notes.append(f"There is no hindsight floor. {_one_line(error)}")

    if case.actual is not None and len(case.actual):
        real = value("actual", case.actual)
        value("actual on curve", on_curve(real, case.actual), real)
        try:
            matched, gap = _at_real_maturity(
                case, sides["actual"], model, options, measure, progress
            )
            value("equal maturity", matched)
            if gap > options.gap + 1e-8:
                notes.append(f"The run at equal maturity is proven only to {gap:.3%}.")
        except (InfeasibleError, NoPlanError) as error:
            notes.append(f"No plan was found at equal maturity. {_one_line(error)}")

    first = plans[0]
    shown = [side for side in ("plan", "actual") if side in sides]
    side_labels = xr.DataArray(np.array(shown, dtype=object), dims="side")
    result = xr.merge(
        [
            _sales_arrays(sides),
            _review_arrays(plans),
            year[["name", "maturity", "outstanding", "amount"]].drop_attrs(),
            first[[name for name in first.data_vars if str(name).startswith("rule_")]].drop_attrs(),
            xr.concat([indicators(years[side]) for side in shown], side_labels),
            _debt_to_gdp(case, sides),
        ],
        join="exact",
        compat="no_conflicts",
    ).drop_vars("rule_state")
    for plan in plans:
        notes += [
            f"{plan.attrs['review_date']}: {n}" for n in plan.attrs["plan_notes"].splitlines()
        ]
        own = [note for note in notes_of(plan) if note not in case.notes]
        notes += [f"{plan.attrs['review_date']}: {note}" for note in own]
    result.attrs = {
        k: v for k, v in first.attrs.items() if k not in (*RESULTS, "log_likelihood")
    } | {
        "kind": "backtest",
        "solver_version": first.attrs["solver_version"],
        "breaches": "\n".join(broken.rule + ": " + broken.breach),
        "notes": "\n".join([*case.notes, *notes]),
    }
    return described(result.sel(remit=first.remit.values), BACKTEST_ARRAYS)


def _one_line(error: Exception) -> str:
    return " ".join(" ".join(str(error).splitlines()[:3]).replace("There is no plan.", "").split())


def _at_real_maturity(
    case: Case,
    real: pd.DataFrame,
    model: Model,
    options: Options,
    measure: Rule,
    progress: Progress,
) -> tuple[pd.DataFrame, float]:
    """The sales and largest gap of the one run that reads the real sales, for their maturity."""
    totals = (
        real.assign(weighted=real.cash * real.years).groupby("bucket")[["cash", "weighted"]].sum()
    )
    buckets = case.buckets | {
        name: case.buckets[name].but(average_maturity=(years, years + _MATCH_WITHIN))
        for name, years in (totals.weighted / totals.cash).items()
    }
    rule = issuance.maturity_bounds
    model = model.replace(rule) if rule.name in model else model.add(rule)
    # A limit on risk pulls maturity its own way, and the real sales did not have to keep it.
    options = options.but(drop=["cvar", *(name for name in options.drop if name != rule.name)])
    case = replace(case, buckets=buckets, average_maturity=None)

    def labelled(step: str) -> None:
        progress(f"At equal maturity: {step[0].lower()}{step[1:]}")

    sales, plans = run_year(case, model, options, measure, progress=labelled)
    return sales, max(plan.attrs["proven_gap"] for plan in plans)


def _sales_arrays(sides: dict[str, pd.DataFrame]) -> xr.Dataset:
    table = pd.concat([rows.assign(side=side) for side, rows in sides.items()])
    return xr.Dataset(
        {
            f"sale_{name}": ("sale", column.to_numpy(None if column.dtype.kind in "fM" else object))
            for name, column in table.items()
        }
    )


def _review_arrays(plans: list[xr.Dataset]) -> xr.Dataset:
    stored = {"review_cost": "expected_cost", "review_cvar": "cvar", "review_gap": "proven_gap"}
    arrays = {name: ("review", [plan.attrs[key] for plan in plans]) for name, key in stored.items()}
    dates = np.array([plan.attrs["review_date"] for plan in plans], dtype="datetime64[ns]")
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
    change = added_debt(sides["plan"], months) - added_debt(sides["actual on curve"], months)
    ratios = [(economy.net_debt + change) / economy.gdp, economy.net_debt / economy.gdp]
    return xr.Dataset({"debt_to_gdp": (("side", "month"), ratios)}, coords={"month": months})

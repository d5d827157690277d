"""A fair back-test: the plan's year beside the real one, at equal maturity, and with hindsight."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.archive.folder import RunFolder
from debtplan.dsl.rules import Rule
from debtplan.errors import InfeasibleError, InputError, NoPlanError
from debtplan.files import PathLike
from debtplan.inputs.case.case import Case, require_case
from debtplan.inputs.case.options import Options
from debtplan.models import paper_rules
from debtplan.models.costs import require_measure
from debtplan.models.financing import amount_due, short_rate_cost
from debtplan.models.indicators import indicators
from debtplan.phrases import listed
from debtplan.planning.calendar import calendar
from debtplan.planning.checking import check
from debtplan.planning.model import STOCHASTIC, Model, require_model
from debtplan.planning.preparation import split_measure
from debtplan.progress import Progress, quietly
from debtplan.scenarios.arrays import BACKTEST_ARRAYS, described, notes_of
from debtplan.scenarios.flows import BLANK_COUPON
from debtplan.scenarios.optional import (
    OPTIONAL,
    has_bills,
    in_nominal,
    stored_names,
    with_ours,
    without_ours,
)
from debtplan.scenarios.views import RESULTS
from debtplan.solving import solvers
from debtplan.solving.outcome import Request
from debtplan.studies.comparison import TOTAL
from debtplan.studies.fingerprints import inputs_fingerprint
from debtplan.studies.realised_sales import added_debt, in_hindsight, on_curve, valued
from debtplan.studies.receding_horizon import Keeper, run_year

_MATCH_WITHIN = 0.1  # years above the real average maturity
_FLOOR_GAP = 1e-4
_SPLIT = ("total_amount", "amount_max", "linked", "bills_min", "bills_max")


def backtest(
    case: Case,
    model: Model = STOCHASTIC,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress = quietly,
    *,
    keep: bool = False,
    **options: object,
) -> xr.Dataset:
    """Run the year review by review, and set it beside what was really sold.

    With `out`, each horizon and the result are written to that folder, and an interrupted run with
    the same inputs resumes. With `keep`, each review changes as few of the last one's auctions as
    the gap allows. Keywords are options.
    """
    require_case(case)
    require_model(model)
    if TOTAL in case.buckets:
        raise InputError(
            f"{case.name}: a back-test calls the sum of the buckets {TOTAL!r}. Rename that bucket "
            "in case.toml and the auctions file."
        )
    own, settings = split_measure(case.options.but(**dict(model.defaults)), options)
    measure = require_measure(settings.cost, [*own, *model])
    model = model if measure.built_in or measure.name in model else model.add(measure)
    solvers.require(Request(settings.solver, options=settings.solver_options))
    if out is None:
        return _compared(case, model, settings, measure, lambda _, solve: solve(), progress, keep)
    folder = RunFolder(out, inputs_fingerprint(case, model, settings, keep), overwrite)
    return folder.keep(_compared(case, model, settings, measure, folder.horizon, progress, keep))


def _compared(
    case: Case,
    model: Model,
    options: Options,
    measure: Rule,
    store: Keeper,
    progress: Progress,
    keep: bool,
) -> xr.Dataset:
    sales, plans = run_year(case, model, options, measure, store, progress, keep)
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
    settings: dict[str, object] = options.model_dump() | {"cost": measure}
    broken = check(case, sales, model, None, **settings).breaches
    if in_nominal(year):  # each review met the amounts in expectation, which is all that is asked
        broken = broken[~broken.rule.isin(["funding", *["bills"] * has_bills(year)])]

    progress("The cheapest plan with hindsight")
    try:
        gap = min(options.gap, _FLOOR_GAP)
        built = model.build(
            _with_bills_as(year, sides["plan"]), drop=(*options.drop, "cvar"), cost=measure, gap=gap
        )
        floor = built.plan(built.best(quick=True))
        best = calendar(floor)
        value(
            "hindsight",
            best.assign(price=100 * best.cash / best.nominal / best.get("index_ratio", 1)),
            year,
        )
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
    split = [stored for name, stored in stored_names(year).items() if name in _SPLIT]
    shown = [side for side in ("plan", "actual") if side in sides]
    side_labels = xr.DataArray(np.array(shown, dtype=object), dims="side")
    result = xr.merge(
        [
            _sales_arrays(sides),
            _review_arrays(plans),
            year[["name", "maturity", "outstanding", "amount", *split]].drop_attrs(),
            first[[name for name in first.data_vars if str(name).startswith("rule_")]].drop_attrs(),
            xr.concat([indicators(years[side]) for side in shown], side_labels),
            _debt_to_gdp(case, sides),
        ],
        join="exact",
        compat="no_conflicts",
    ).drop_vars("rule_state")
    notes += [*_review_notes(case, plans), *_coupon_notes(case, sides["plan"])]
    result.attrs = {
        k: v for k, v in first.attrs.items() if k not in (*RESULTS, "log_likelihood")
    } | {
        "kind": "backtest",
        "solver_version": first.attrs["solver_version"],
        "breaches": "\n".join(broken.rule + ": " + broken.breach),
        "notes": "\n".join([*case.notes, *notes]),
    }
    result = without_ours(result, [name for name in OPTIONAL if name not in _SPLIT])
    if has_bills(year):
        result = with_ours(result, {"bill_cost": short_rate_cost(year).item()})
    if keep:
        result.attrs["changed"] = sum(plan.attrs.get("changed", 0) for plan in plans)
    return described(result.sel(remit=first.remit.values), BACKTEST_ARRAYS)


def _with_bills_as(year: xr.Dataset, sales: pd.DataFrame) -> xr.Dataset:
    """With as many bills as these sales left, so that only the bonds are compared."""
    if not has_bills(year):
        return year
    change = amount_due(year) - sales.cash.sum()
    return with_ours(year, {"bills_min": change, "bills_max": change})


def _review_notes(case: Case, plans: list[xr.Dataset]) -> list[str]:
    """What each solve said, and each note on the inputs at the first review that made it."""
    notes, said = [], set(case.notes)
    for plan in plans:
        new = [n for n in notes_of(plan) if n not in said and not n.startswith(BLANK_COUPON)]
        said.update(new)
        day = plan.attrs["review_date"]
        notes += [f"{day}: {note}" for note in (*plan.attrs["plan_notes"].splitlines(), *new)]
    return notes


def _coupon_notes(case: Case, sales: pd.DataFrame) -> list[str]:
    """A blank coupon is set anew at each review, but only the one that was sold matters."""
    names = case.bonds["name"][case.bonds.coupon.isna()]
    sold = sales[sales.bond.isin(names.index)].drop_duplicates("bond")
    coupons = listed([f"{names[row.bond]} at {row.coupon:.3%}" for row in sold.itertuples()])
    blank = (
        "Each blank coupon is set at its bond's first auction, from that day's curve. "
        f"The plan sold {coupons or 'no such bond'}."
    )
    bonds = case.bonds[
        case.bonds.coupon.notna() & case.bonds.first_issue.between(case.start, case.end)
    ]
    foreseen = (
        f"The coupons of {listed(bonds['name'].tolist(), 3)} were not yet set when the year began, "
        "so earlier reviews knew that much of the future. Leave them blank to set each at auction."
    )
    return [blank] * bool(len(names)) + [foreseen] * bool(len(bonds))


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
    if case.total or case.sizes == "nominal":  # the split is part of the decision
        years = totals.weighted.sum() / totals.cash.sum()
        case = replace(case, average_maturity=(years, years + _MATCH_WITHIN))
    else:
        buckets = case.buckets | {
            name: case.buckets[name].but(average_maturity=(years, years + _MATCH_WITHIN))
            for name, years in (totals.weighted / totals.cash).items()
        }
        case = replace(case, buckets=buckets, average_maturity=None)
    rule = paper_rules.maturity_bounds
    model = model.replace(rule) if rule.name in model else model.add(rule)
    # A limit on risk pulls maturity its own way, and the real sales did not have to keep it.
    options = options.but(drop=["cvar", *(name for name in options.drop if name != rule.name)])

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

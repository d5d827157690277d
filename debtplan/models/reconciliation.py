"""Stored figures, brought back into line with arrays that a user has edited in xarray.

Whatever reads a result takes it through `read_result`, so no figure shown can disagree with them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import xarray as xr

from debtplan.errors import InputError, require_type
from debtplan.instruments.bills import RESIDUAL_ARRAYS, classify_residual, store_residual
from debtplan.models.auctions.costing import update_costs
from debtplan.models.auctions.measures import find_stored_measure
from debtplan.models.auctions.valuation import get_decided_sizes, value_sales
from debtplan.models.risk import get_limited_risk_name, measure_risk
from debtplan.models.strategy.accounts import Accounts
from debtplan.models.strategy.mixes import apply_mix, validate_strategy
from debtplan.problem.attributes import OUT_OF_SAMPLE_ATTRS, PROOF_ATTRS, RISK_ATTRS
from debtplan.problem.codec import decode, encode
from debtplan.problem.kinds import Kind, infer_kind
from debtplan.problem.problem import PAR, Problem
from debtplan.problem.schema import GRID_DIMS, collect_schema
from debtplan.problem.shapes import standardise
from debtplan.problem.strategy_arrays import MixArrays
from debtplan.problem.validation import require_probabilities
from debtplan.scenarios.edits import has_edited_prices

EDITED = "edited"  # the status of a result that is no longer what a solver gave
POINT_FIGURES = ("expected_cost", "cvar", "sd", "average_maturity", "proven_gap")
COST_CHAIN = {"market_value", "nominal", "sale_cost", "cost"}  # expressions from cash to cost
_ATTRS_WITHOUT_PROOF = {"status": EDITED, **dict.fromkeys(PROOF_ATTRS, np.nan)}
_EDITED_NOTE = (
    "The arrays were edited after the solve, and the stored figures no longer matched them. Cost "
    "and risk are worked out again, no gap is proven, and the options shown may be another "
    "solve's. Solve again for the best plan."
)
_ALREADY_RECONCILED: ContextVar[tuple[xr.Dataset, Problem]] = ContextVar("being read")


def read_result(archive: xr.Dataset) -> Problem:
    """Decode an archive, with figures that agree with its arrays, or say why there are none."""
    dataset, problem = _ALREADY_RECONCILED.get((None, None))
    if problem is not None and archive is dataset:
        return problem
    return reconcile(standardise(decode(archive)))


def reconcile(problem: Problem) -> Problem:
    by_kind = {
        "plan": _reconcile_plan,
        "frontier": _reconcile_frontier,
        "backtest": _reconcile_backtest,
        "strategy": _reconcile_strategy,
    }
    return by_kind[problem.kind](problem) if problem.kind in by_kind else problem


def reconcile_dataset(archive: xr.Dataset) -> xr.Dataset:
    """Return the archive, with figures that agree with its inputs, as a dataset for a report."""
    dataset, _ = _ALREADY_RECONCILED.get((None, None))
    return archive if archive is dataset else encode(read_result(archive))


@contextmanager
def reconcile_once(archive: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield the reconciled archive, which is not checked again within the block."""
    problem = read_result(archive)
    dataset = encode(problem)
    token = _ALREADY_RECONCILED.set((dataset, problem))
    try:
        yield dataset
    finally:
        _ALREADY_RECONCILED.reset(token)


def reconcile_as_kind(archive: xr.Dataset, kind: Kind) -> xr.Dataset:
    """Return the reconciled result of the function or command called `kind`."""
    archive = reconcile_dataset(archive)
    if infer_kind(archive) != kind:
        raise InputError(
            f"Expected the result of `{kind}`, but this archive is of `{infer_kind(archive)}`."
        )
    return archive


def require_plan(plan: object) -> None:
    require_type(plan, xr.Dataset, "a plan, from STOCHASTIC.solve(scenarios)")


def read_plan_result(archive: xr.Dataset) -> Problem:
    plan = read_result(archive)
    if plan.kind != "plan":
        raise InputError("This archive holds no plan: it has no cash. Solve it first.")
    return plan


def correct_stored_figures(archive: xr.Dataset) -> xr.Dataset:
    """Correct what a dataset's attributes claim, for a file, which keeps whatever a user made.

    A figure that its arrays do not settle, as in a stack of plans, is NaN.
    """
    kind = infer_kind(archive)
    if kind not in ("plan", "frontier", "strategy"):
        return archive
    try:
        true = read_result(archive)
    except (InputError, AttributeError, LookupError):
        true = None
    is_edited = true.attrs.get("status") == EDITED if true else "status" in archive.attrs
    if not is_edited:
        return archive

    archive = archive.copy()
    kept = {key: value for key, value in archive.attrs.items() if key not in OUT_OF_SAMPLE_ATTRS}
    archive.attrs = kept | _ATTRS_WITHOUT_PROOF | {"plan_notes": _EDITED_NOTE}
    if true and kind == "frontier":
        return archive.assign({name: true[name].variable for name in POINT_FIGURES})
    if true and "cost" in archive and _figures_agree(archive.cost.values, true.cost.values):
        return archive.assign_attrs({key: true.attrs[key] for key in RISK_ATTRS})
    return archive.assign_attrs(dict.fromkeys(RISK_ATTRS, np.nan))


def mark_dominated(frontier: Problem) -> Problem:
    """Mark each point that only burns money: another is cheaper, and no dearer in the tail."""
    mean, tail = frontier["expected_cost"].values, frontier["cvar"].values
    if frontier.options.cvar_of == "excess":
        tail = tail + mean
    beaten = ((mean < mean[:, None] - 1e-6) & (tail <= tail[:, None] + 1e-6)).any(axis=1)
    return frontier.assign(dominated=("point", beaten))


def compute_average_maturities(frontier: Problem) -> xr.DataArray:
    """Return on (point) the cash-weighted maturity of the sales."""
    weights = frontier["point_cash"] * frontier.probability
    years = frontier.years if "years" in frontier else np.nan
    return (weights * years).sum(GRID_DIMS, skipna=False) / weights.sum(GRID_DIMS)


def can_be_costed(result: Problem) -> bool:
    """Not without prices, nor if a user's expression lies on the way from cash to cost."""
    own = result.rule.values[result.rule_built_in.values == 0] if "rule_built_in" in result else ()
    return "price" in result and "unit_cost" in result and not COST_CHAIN & set(own)


def _mark_edited(result: Problem) -> Problem:
    result = result.drop("worth_of", "worth_least", "worth_most", "basis_point")
    result = result.drop_attrs(*OUT_OF_SAMPLE_ATTRS).assign_attrs(_ATTRS_WITHOUT_PROOF)
    return result.with_meta(plan_notes=(_EDITED_NOTE,))


def _figures_agree(stored: object, true: object, scale: float | None = None) -> bool:
    """Compare to a millionth of their size, which single precision keeps."""
    stored, true = np.asarray(stored, dtype=float), np.asarray(true)
    if np.array_equal(stored, true):
        return True
    scale = np.nanmax(abs(true), initial=1) if scale is None else scale
    return np.allclose(stored, true, rtol=0, atol=1e-6 * scale, equal_nan=True)


def _get_stored_risk(result: Problem) -> list[float]:
    return [result.attrs.get(key, np.nan) for key in RISK_ATTRS]


def _reconcile_plan(plan: Problem) -> Problem:
    """Return the plan if its figures follow from its arrays, or else recosted and marked edited."""
    auctions_built = len((plan.meta.eligible_from or {}).get("shortest", ()))
    lacks_auctions = plan.sizes["auction"] < auctions_built and plan.options.bucket is None
    if lacks_auctions and classify_residual(plan).has_cost:
        raise InputError(
            "This plan lacks some of its auctions, so their cash would seem to be borrowed at the "
            "short rate. Keep them all, and select from its calendar instead."
        )
    true = _refresh_unit_costs(plan, plan.meta.size_unit)
    if can_be_costed(plan):
        true = store_residual(true.assign(value_sales(true, get_decided_sizes(true))))
    elif "cost" not in plan:
        raise InputError(
            "This plan lacks cost, and what it comes from. Restore it, or solve again."
        )
    true = true.assign_attrs(measure_risk(true, true.cost.values))

    arrays = [name for name in ("cash", "nominal", "cost") if name in true]
    arrays += [name for name in RESIDUAL_ARRAYS if name in plan]
    if (
        plan.attrs.get("status") != EDITED
        and not has_edited_prices(plan)
        and all(name in plan and _figures_agree(plan[name], true[name]) for name in arrays)
        and _figures_agree(_get_stored_risk(plan), _get_stored_risk(true))
    ):
        return plan
    if "rule_state" in true:
        true = true.assign(rule_state=xr.full_like(true.rule_state, ""))
    return _mark_edited(true)


def _reconcile_frontier(frontier: Problem) -> Problem:
    """Return the frontier if its points follow from its arrays, or else recosted as edited."""
    true = _refresh_unit_costs(frontier, "point_cash")
    if not can_be_costed(frontier):
        return frontier
    size = true["point_nominal" if "point_nominal" in true else "point_cash"]
    costs = value_sales(true, size)["cost"].values  # (point, scenario)
    points = [measure_risk(true, each) for each in costs]
    keys = {"expected_cost": "expected_cost", "cvar": get_limited_risk_name(true), "sd": "sd"}
    figures = {name: [point[key] for point in points] for name, key in keys.items()}
    maturities = compute_average_maturities(true).values
    scale = max(abs(costs).max(), 1)
    if (
        not has_edited_prices(frontier)
        and all(name in frontier for name in POINT_FIGURES)
        and all(_figures_agree(frontier[name], values, scale) for name, values in figures.items())
        and _figures_agree(frontier["average_maturity"], maturities)
    ):
        return frontier
    true = true.assign(
        {name: ("point", values) for name, values in figures.items()},
        average_maturity=("point", maturities),
        proven_gap=("point", np.full(len(costs), np.nan)),
    )
    return mark_dominated(_mark_edited(true))


def _reconcile_strategy(strategy: Problem) -> Problem:
    validate_strategy(strategy)
    if "cash" not in strategy:
        return strategy
    true = apply_mix(strategy, Accounts(strategy.data), strategy.cash.values)
    if (
        strategy.attrs.get("status") != EDITED
        and all(
            n in strategy and _figures_agree(strategy[n], true[n])
            for n in collect_schema(MixArrays)
        )
        and _figures_agree(
            _get_stored_risk(strategy), _get_stored_risk(true), true.attrs["expected_cost"]
        )
    ):
        return strategy
    true = true.drop_dims("variant", "point").drop("rule_state")
    return _mark_edited(true).with_meta(breaches=())


def _refresh_unit_costs(result: Problem, sizes: str) -> Problem:
    """Return a result that can be weighted, with unit costs that follow from its prices."""
    absent = [name for name in (sizes, "probability") if name not in result]
    if absent:
        raise InputError(
            f"This {result.kind} lacks {', '.join(absent)}. Restore it, or solve again."
        )
    require_probabilities(result, f"This {result.kind}")
    sales = result[sizes].variable
    terms = [result[name].variable for name in ("price", "unit_cost") if name in result]
    if ((sales != 0) & ~np.isfinite(sum(terms, sales))).any():
        raise InputError(
            f"This {result.kind}'s {sizes}, or the price of a sale, has NaN in it. Use 0 where "
            "nothing is sold, and drop any labels that a join added."
        )
    if has_edited_prices(result) and find_stored_measure(result):
        return update_costs(result)
    return result


def _reconcile_backtest(backtest: Problem) -> Problem:
    """Its costs are always summed from its sales. What cannot be is left out, if sales are gone."""
    backtest = backtest.isel(sale=np.isin(backtest["sale_bucket"], backtest.remit))
    _require_consistent_sales(backtest.data)
    if "indicators" not in backtest or _has_current_indicators(backtest):
        return backtest
    part = backtest.drop("indicators", "redemptions", "debt_to_gdp")
    part = part.assign(review_gap=part["review_gap"] * np.nan).assign_attrs(status=EDITED)
    return part.with_meta(breaches=()).with_notes(
        "Sales or bonds were edited after the run. Costs are of the sales that are here, and the "
        "whole year's indicators, debt ratio, rules and gaps are left out."
    )


def _require_consistent_sales(year: xr.Dataset) -> None:
    """Refuse a back-test whose sales disagree with its bonds, their prices or each other."""
    unlisted = year.sale_bond.values[~np.isin(year.sale_bond, year.bond)]
    if len(unlisted):
        raise InputError(
            f"This backtest sells {unlisted[0]}, which it does not list. Keep that bond."
        )
    cash = year.sale_nominal * year.sale_price * year.get("sale_index_ratio", 1) / PAR
    if not _figures_agree(year.sale_cash, cash):
        raise InputError("This backtest's sale_cash is not its nominal at its price. Run it again.")
    sales = year[["sale_date", "sale_bond"]].to_dataframe()[["sale_date", "sale_bond"]]
    real = sorted(sales[year.sale_side.values == "actual"].values.tolist())
    on_curve = sorted(sales[year.sale_side.values == "actual on curve"].values.tolist())
    if real and on_curve and real != on_curve:
        raise InputError(
            "This backtest's real sales are not those that it prices on the curve. Select the "
            "same ones on both sides: by sale_date or sale_bucket, say."
        )


def _has_current_indicators(backtest: Problem) -> bool:
    """Whether the stored indicators are of the very sales and bonds that are here."""
    year = backtest.data
    held = {
        "sales": (year.sale_nominal * (year.sale_side == year.side)).sum("sale"),
        "opening stock": (year.outstanding * (year.maturity > backtest.start)).sum(),
    }
    stored = year.indicators.to_series().unstack("side")
    return all(
        _figures_agree(stored.loc[portfolio, "nominal"][year.side.values], nominal)
        for portfolio, nominal in held.items()
        if (portfolio, "nominal") in stored.index
    )

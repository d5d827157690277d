"""Stored figures, brought back into line with arrays that a user has edited in xarray.

Whatever reads a result takes it through `reconciled`, so no figure shown can disagree with them.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import xarray as xr

from debtplan.errors import InputError, require_type
from debtplan.inputs.case.options import Options
from debtplan.models.costs import find_measure, with_current_costs
from debtplan.models.financing import borrows_short
from debtplan.models.risk import risk_figures
from debtplan.models.strategy.accounts import Accounts
from debtplan.models.strategy.mixes import checked, outcome_of, without_comparisons
from debtplan.models.valuation import size_name, valued, with_shortfall
from debtplan.scenarios.arrays import GRID, described, kind_of, noted
from debtplan.scenarios.edits import prices_edited
from debtplan.scenarios.optional import has, ours, stored_names, with_ours, without_ours
from debtplan.scenarios.pricing import PAR
from debtplan.scenarios.shapes import POINT_FIGURES, in_shape
from debtplan.scenarios.strategy_arrays import STRATEGY_ARRAYS, WORKED_OUT
from debtplan.scenarios.terms import ELIGIBLE_FROM
from debtplan.scenarios.validation import require_probabilities
from debtplan.scenarios.views import FRESH

EDITED = "edited"  # the status of a result that is no longer what a solver gave
_FIGURES = ("expected_cost", "sd", "var", "cvar", "car", "total_cvar")
_UNPROVEN = {"status": EDITED, "objective": np.nan, "bound": np.nan, "proven_gap": np.nan}
_REMARK = (
    "The arrays were edited after the solve, and the stored figures no longer matched them. Cost "
    "and risk are worked out again, no gap is proven, and the options shown may be another "
    "solve's. Solve again for the best plan."
)
_CHECKED: ContextVar[xr.Dataset] = ContextVar("checked")
_OF_ALL_SALES = ("indicators", "redemptions", "debt_to_gdp")


def reconciled(archive: xr.Dataset) -> xr.Dataset:
    """The archive with figures that agree with its arrays, or an error that says why not."""
    if archive is _CHECKED.get(None):
        return archive
    archive = in_shape(archive)
    restate = {
        "plan": _plan,
        "frontier": _frontier,
        "backtest": _backtest,
        "strategy": _strategy,
    }.get(kind_of(archive))
    return restate(archive) if restate else archive


@contextmanager
def reading(archive: xr.Dataset) -> Iterator[xr.Dataset]:
    """The reconciled archive, which is not checked again by whatever reads it within this block."""
    token = _CHECKED.set(archive := reconciled(archive))
    try:
        yield archive
    finally:
        _CHECKED.reset(token)


def as_kind(archive: xr.Dataset, kind: str) -> xr.Dataset:
    """The reconciled result of the function or command called `kind`."""
    if (found := kind_of(archive := reconciled(archive))) != kind:
        raise InputError(f"Expected the result of `{kind}`, but this archive is of `{found}`.")
    return archive


def require_plan(plan: object) -> None:
    require_type(plan, xr.Dataset, "a plan, from STOCHASTIC.solve(scenarios)")


def as_plan(archive: xr.Dataset) -> xr.Dataset:
    if kind_of(archive := reconciled(archive)) != "plan":
        raise InputError("This archive holds no plan: it has no cash. Solve it first.")
    return archive


def with_true_claims(archive: xr.Dataset) -> xr.Dataset:
    """For a file, which keeps whatever a user made: only the claims about its arrays change.

    A figure that those arrays do not settle, as in a stack of plans, is NaN.
    """
    kind = kind_of(archive)
    try:
        true = reconciled(archive) if kind in ("plan", "frontier", "strategy") else archive
    except (InputError, AttributeError, LookupError):
        unknown = dict.fromkeys(_FIGURES, np.nan)
        return _edited(archive).assign_attrs(unknown) if "status" in archive.attrs else archive
    if true.attrs.get("status") != EDITED:
        return archive
    archive = archive.copy()
    archive.attrs = {key: value for key, value in archive.attrs.items() if key not in FRESH}
    claims = {key: true.attrs[key] for key in (*_UNPROVEN, "plan_notes")}
    if kind == "frontier":
        return archive.assign({n: true[n].variable for n in POINT_FIGURES}).assign_attrs(claims)
    agree = "cost" in archive and _near(archive.cost.values, true.cost.values)
    return archive.assign_attrs(claims | {k: true.attrs[k] if agree else np.nan for k in _FIGURES})


def _edited(archive: xr.Dataset) -> xr.Dataset:
    archive = without_ours(archive, ["worth_of", "worth_least", "worth_most", "basis_point"])
    archive.attrs = {key: value for key, value in archive.attrs.items() if key not in FRESH}
    return archive.assign_attrs(_UNPROVEN, plan_notes=_REMARK)


def _near(stored: object, true: np.ndarray, size: float | None = None) -> bool:
    """To a millionth of their size, which single precision keeps."""
    if np.array_equal(stored := np.asarray(stored, dtype=float), true):
        return True
    size = np.nanmax(abs(true), initial=1) if size is None else size
    return np.allclose(stored, true, 0, 1e-6 * size, equal_nan=True)


def _plan(plan: xr.Dataset) -> xr.Dataset:
    record = json.loads(plan.attrs.get(ELIGIBLE_FROM, "{}")).get("shortest", ())
    if borrows_short(plan) and plan.sizes["auction"] < len(record) and "bucket" not in plan.attrs:
        raise InputError(
            "This plan lacks some of its auctions, so their cash would seem to be borrowed at the "
            "short rate. Keep them all, and select from its calendar instead."
        )
    true = _recosted(plan, size_name(plan))
    if can_be_costed(plan):
        true = with_shortfall(true.assign(valued(true, true[size_name(true)])))
    elif "cost" not in plan:
        raise InputError(
            "This plan lacks cost, and what it comes from. Restore it, or solve again."
        )
    figures = _figures(true, true.cost.values)
    stored = [plan.attrs.get(key, np.nan) for key in figures]
    if (
        plan.attrs.get("status") != EDITED
        and not prices_edited(plan)
        and all(
            n in plan and _near(plan[n], true[n].values)
            for n in {
                "cash",
                "nominal",
                "cost",
                *filter(None, map(stored_names(plan).get, ("bill_change", "shortfall"))),
            }
            & {*true}
        )
        and _near(stored, np.array(list(figures.values())))
    ):
        return plan
    if "rule_state" in true:
        true["rule_state"] = xr.full_like(true.rule_state, "")
    return _edited(true).assign_attrs(figures)


def _frontier(frontier: xr.Dataset) -> xr.Dataset:
    true = _recosted(frontier, "point_cash")
    if not can_be_costed(frontier):
        return frontier
    size = ours(true, "point_nominal") if has(true, "point_nominal") else true.point_cash
    costs = valued(true, size)["cost"].values
    points = [_figures(true, each) for each in costs]
    risk = "total_cvar" if frontier.attrs.get("cvar_of") == "total" else "cvar"
    keys = {"expected_cost": "expected_cost", "cvar": risk, "sd": "sd"}
    figures = {name: np.array([point[key] for point in points]) for name, key in keys.items()}
    weights, grid = true.point_cash * true.probability, GRID.split()
    years = (weights * true.get("years", np.nan)).sum(grid, skipna=False) / weights.sum(grid)
    scale = max(abs(costs).max(), 1)
    if (
        not prices_edited(frontier)
        and all(name in frontier for name in POINT_FIGURES)
        and all(_near(frontier[name], values, scale) for name, values in figures.items())
        and _near(frontier.average_maturity, years.values)
    ):
        return frontier
    figures |= {"average_maturity": years.values, "proven_gap": np.full(len(costs), np.nan)}
    labelled = {n: ("point", v, true[n].attrs if n in true else {}) for n, v in figures.items()}
    return with_dominated(_edited(true).assign(labelled))


def _strategy(given: xr.Dataset) -> xr.Dataset:
    if "cash" not in (s := checked(given)):
        return s
    true = outcome_of(Accounts(s), s.cash.values)
    figures = [[each.attrs.get(key, np.nan) for key in _FIGURES] for each in (s, true)]
    if (
        s.attrs.get("status") != EDITED
        and all(name in s and _near(s[name], true[name].values) for name in WORKED_OUT)
        and _near(figures[0], np.array(figures[1]), true.attrs["expected_cost"])
    ):
        return s
    true = without_comparisons(true).drop_vars("rule_state", errors="ignore")
    return _edited(described(true, STRATEGY_ARRAYS)).assign_attrs(breaches="")


def with_dominated(frontier: xr.Dataset) -> xr.Dataset:
    """Marks each point that only burns money: another is cheaper, and no dearer in the tail."""
    mean = frontier.expected_cost.values
    tail = frontier.cvar.values + mean * (frontier.attrs.get("cvar_of") != "total")
    beaten = ((mean < mean[:, None] - 1e-6) & (tail <= tail[:, None] + 1e-6)).any(axis=1)
    return with_ours(frontier, {"dominated": ("point", beaten)})


def _recosted(result: xr.Dataset, cash: str) -> xr.Dataset:
    """A result that can be weighted, with unit costs that follow from its prices."""
    kind = kind_of(result)
    if absent := [name for name in (cash, "probability") if name not in result]:
        raise InputError(f"This {kind} lacks {', '.join(absent)}. Restore it, or solve again.")
    require_probabilities(result, f"This {kind}")
    sales, terms = result.variables[cash], {"price", "unit_cost"} & {*result}
    if ((sales != 0) & ~np.isfinite(sum((result.variables[n] for n in terms), sales))).any():
        raise InputError(
            f"This {kind}'s {cash}, or the price of a sale, has NaN in it. Use 0 where nothing is "
            "sold, and drop any labels that a join added."
        )
    if prices_edited(result) and find_measure(result.attrs.get("cost", "")):
        return with_current_costs(result)
    return result


def can_be_costed(result: xr.Dataset) -> bool:
    """Not without prices, nor if a user's expression lies on the way from cash to cost."""
    own = result.rule.values[result.rule_built_in.values == 0] if "rule_built_in" in result else ()
    replaced = {"market_value", "nominal", "sale_cost", "cost"} & set(own)
    return "price" in result and "unit_cost" in result and not replaced


def _figures(s: xr.Dataset, costs: np.ndarray) -> dict[str, float]:
    probability, confidence = s.probability.values, Options.from_attrs(s.attrs).confidence
    return {"expected_cost": float(probability @ costs)} | risk_figures(
        costs, probability, confidence
    )


def _backtest(year: xr.Dataset) -> xr.Dataset:
    """Its costs are always summed from its sales. What cannot be is left out, if sales are gone."""
    year = year.isel(sale=np.isin(year.sale_bucket, year.remit))
    for bond in year.sale_bond.values[~np.isin(year.sale_bond, year.bond)]:
        raise InputError(f"This backtest sells {bond}, which it does not list. Keep that bond.")
    if not _near(
        year.sale_cash,
        (year.sale_nominal * year.sale_price * year.get("sale_index_ratio", 1) / PAR).values,
    ):
        raise InputError("This backtest's sale_cash is not its nominal at its price. Run it again.")
    sales = year[["sale_date", "sale_bond", "sale_nominal"]].to_dataframe()
    real, on_curve = (
        sorted(sales[year.sale_side.values == side][["sale_date", "sale_bond"]].values.tolist())
        for side in ("actual", "actual on curve")
    )
    if real and on_curve and real != on_curve:
        raise InputError(
            "This backtest's real sales are not those that it prices on the curve. Select the "
            "same ones on both sides: by sale_date or sale_bucket, say."
        )
    if "indicators" not in year:
        return year
    alive = year.maturity > np.datetime64(year.attrs["start"])
    held = {
        "sales": (year.sale_nominal * (year.sale_side == year.side)).sum("sale"),
        "opening stock": (year.outstanding * alive).sum(),
    }
    stored = year.indicators.to_series().unstack("side")
    if all(
        _near(stored.loc[portfolio, "nominal"][year.side.values], nominal.values)
        for portfolio, nominal in held.items()
        if (portfolio, "nominal") in stored.index
    ):
        return year
    part = year.drop_vars(_OF_ALL_SALES, errors="ignore").assign_attrs(status=EDITED, breaches="")
    return noted(
        part.assign(review_gap=part.review_gap * np.nan),
        "Sales or bonds were edited after the run. Costs are of the sales that are here, and the "
        "whole year's indicators, debt ratio, rules and gaps are left out.",
    )

"""Reconciling a result's stored figures with its arrays, which a user may have edited.

A result is an ordinary xarray dataset, so a user can change its prices, probabilities or sales
after the solve. Its stored costs, risk figures and proof of optimality would then be wrong. To
reconcile a result is to recompute those figures from its arrays and compare them with the stored
ones. If they agree, the result is returned as it is. If not, it gets the recomputed figures and the
status "edited", and loses whatever cannot be recomputed, such as its proven gap.

Everything that reads a result goes through `read_result`, so no report can show a stale figure.

An *archive* is a result as an `xr.Dataset`, and a `Problem` is the same result decoded. There are
figures to check in four kinds of result:

    plan       one year's sales, on (auction, scenario, bond)
    frontier   several such plans, one for each `point`, which trade expected cost against CVaR
    backtest   a past year's sales as a list, on (sale). Each belongs to a *side*: one of the sets
               of sales that are compared, such as the plan's and the debt office's actual ones
    strategy   the cash that each maturity bucket raises in each of several years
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

# The status of a result that is no longer what a solver returned.
EDITED = "edited"
# The arrays of a frontier that hold one figure for each of its points.
POINT_FIGURES = ("expected_cost", "cvar", "sd", "average_maturity", "proven_gap")
# The built-in expressions by which the cash raised is turned into cost.
COST_CHAIN = {"market_value", "nominal", "sale_cost", "cost"}

# Figures agree if they differ by at most this share of their scale. It is wide enough that storing
# a result in single precision does not count as an edit.
_RELATIVE_TOLERANCE = 1e-6
# Costs of two points of a frontier that differ by less than this, in millions, count as equal.
_DOMINANCE_TOLERANCE = 1e-6

_ATTRS_WITHOUT_PROOF = {"status": EDITED, **dict.fromkeys(PROOF_ATTRS, np.nan)}
_EDITED_NOTE = (
    "The arrays were edited after the solve, and the stored figures no longer matched them. Cost "
    "and risk are worked out again, no gap is proven, and the options shown may be another "
    "solve's. Solve again for the best plan."
)
# Inside a `reconcile_once` block: the dataset that it yielded, and that dataset decoded.
_ALREADY_RECONCILED: ContextVar[tuple[xr.Dataset, Problem]] = ContextVar("already reconciled")


def read_result(archive: xr.Dataset) -> Problem:
    """Decode an archive of any kind, and reconcile its stored figures with its arrays.

    Raises
    ------
    InputError
        If the archive has been edited so far that its figures cannot be recomputed.
    """
    # Within `reconcile_once`, the dataset that it yielded needs no second check.
    reconciled_dataset, problem = _ALREADY_RECONCILED.get((None, None))
    if problem is not None and archive is reconciled_dataset:
        return problem
    return reconcile(standardise(decode(archive)))


def reconcile(problem: Problem) -> Problem:
    """Return a decoded result, with its figures recomputed if they no longer match its arrays.

    A kind of problem that has no figures to check, such as a scenario set, is returned as it is.
    """
    reconcilers = {
        "plan": _reconcile_plan,
        "frontier": _reconcile_frontier,
        "backtest": _reconcile_backtest,
        "strategy": _reconcile_strategy,
    }
    if problem.kind not in reconcilers:
        return problem
    return reconcilers[problem.kind](problem)


def reconcile_dataset(archive: xr.Dataset) -> xr.Dataset:
    """Reconcile an archive and return it as a dataset, which is the form that reports read."""
    reconciled_dataset, _ = _ALREADY_RECONCILED.get((None, None))
    if archive is reconciled_dataset:  # an enclosing `reconcile_once` has done it
        return archive
    return encode(read_result(archive))


@contextmanager
def reconcile_once(archive: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield the reconciled archive, and skip reconciling that dataset again within the block.

    Each table and figure of a report reconciles the dataset that it is given, and recomputing the
    costs for every one of them would be slow. The yielded dataset must not be edited in the block.
    """
    problem = read_result(archive)
    dataset = encode(problem)
    token = _ALREADY_RECONCILED.set((dataset, problem))
    try:
        yield dataset
    finally:
        _ALREADY_RECONCILED.reset(token)


def reconcile_as_kind(archive: xr.Dataset, kind: Kind) -> xr.Dataset:
    """Return the reconciled archive, or raise an `InputError` if it is not a result of this kind.

    A kind, such as "frontier", is named after the function or command that makes it.
    """
    reconciled = reconcile_dataset(archive)
    if infer_kind(reconciled) != kind:
        raise InputError(
            f"Expected the result of `{kind}`, but this archive is of `{infer_kind(reconciled)}`."
        )
    return reconciled


def require_plan(plan: object) -> None:
    """Raise an `InputError` unless an argument that should be a plan is at least a dataset."""
    require_type(plan, xr.Dataset, "a plan, from STOCHASTIC.solve(scenarios)")


def read_plan_result(archive: xr.Dataset) -> Problem:
    """Decode and reconcile an archive, and raise an `InputError` unless it holds a plan."""
    plan = read_result(archive)
    if plan.kind != "plan":
        raise InputError("This archive holds no plan: it has no cash. Solve it first.")
    return plan


def correct_stored_figures(archive: xr.Dataset) -> xr.Dataset:
    """Correct the status and summary figures of an edited result, and keep its other arrays.

    This is the lenient form of `reconcile_dataset`, for saving, loading and comparing files. A file
    must keep whatever a user has made, so a dataset that cannot be reconciled, such as several
    plans stacked along a new dimension, is not refused. It is marked as edited, and its risk
    figures become NaN. So do those of a result whose own `cost` array is out of date.
    """
    kind = infer_kind(archive)
    if kind not in ("plan", "frontier", "strategy"):
        return archive
    try:
        reconciled = read_result(archive)
    except (InputError, AttributeError, LookupError):
        reconciled = None
    if reconciled is None:
        is_edited = "status" in archive.attrs  # without a status, it claims nothing to correct
    else:
        is_edited = reconciled.attrs.get("status") == EDITED
    if not is_edited:
        return archive

    # Withdraw the solver's proof and the out-of-sample figures, which were of the unedited result.
    marked = archive.copy()
    kept = {key: value for key, value in marked.attrs.items() if key not in OUT_OF_SAMPLE_ATTRS}
    marked.attrs = kept | _ATTRS_WITHOUT_PROOF | {"plan_notes": _EDITED_NOTE}

    # Store the recomputed expected cost and risk, or NaN where they would contradict the arrays.
    if reconciled is not None:
        if kind == "frontier":
            return marked.assign({name: reconciled[name].variable for name in POINT_FIGURES})
        if "cost" in marked and _figures_agree(marked.cost.values, reconciled.cost.values):
            return marked.assign_attrs({key: reconciled.attrs[key] for key in RISK_ATTRS})
    return marked.assign_attrs(dict.fromkeys(RISK_ATTRS, np.nan))


def mark_dominated(frontier: Problem) -> Problem:
    """Add `dominated` on (point), which is true where another point of the frontier is better.

    A better point has a lower expected cost, and a CVaR of total cost that is no higher. Dominated
    points arise because a tight limit on cost above the mean can be met by choosing expensive bonds
    in cheap scenarios, which raises the mean and does nothing for the tail.
    """
    mean = frontier["expected_cost"].values
    total_cvar = frontier["cvar"].values
    if frontier.options.cvar_of == "excess":  # the stored CVaR is of cost above its mean
        total_cvar = total_cvar + mean
    # Both are on (point, rival point).
    rival_is_cheaper = mean < mean[:, None] - _DOMINANCE_TOLERANCE
    rival_is_as_safe = total_cvar <= total_cvar[:, None] + _DOMINANCE_TOLERANCE
    is_dominated = (rival_is_cheaper & rival_is_as_safe).any(axis=1)
    return frontier.assign(dominated=("point", is_dominated))


def compute_average_maturities(frontier: Problem) -> xr.DataArray:
    """Return on (point) the years to maturity of each point's sales, weighted by expected cash.

    They are NaN if the scenario set has no `years`, as one that a user has built may not.
    """
    weights = frontier["point_cash"] * frontier.probability
    years = frontier.years if "years" in frontier else np.nan
    return (weights * years).sum(GRID_DIMS, skipna=False) / weights.sum(GRID_DIMS)


def can_be_costed(result: Problem) -> bool:
    """Return whether a result's cost can be recomputed from its sales, without running its rules.

    That needs prices and unit costs. It also needs the expressions of `COST_CHAIN` to have been the
    built-in ones, since the code of a user's replacement is not available here.
    """
    user_rules: set[str] = set()
    if "rule_built_in" in result:  # on (rule): 0 for each rule of the solve that a user wrote
        user_rules = set(result.rule.values[result.rule_built_in.values == 0])
    return "price" in result and "unit_cost" in result and not COST_CHAIN & user_rules


def _mark_edited(result: Problem) -> Problem:
    """Give a result the status "edited", and remove the figures that held only for the original.

    Those are its proof of optimality, its out-of-sample figures, and the costs of its rules.
    """
    # What each rule was estimated to cost, and the cost of a basis point on every yield.
    result = result.drop("worth_of", "worth_least", "worth_most", "basis_point")
    result = result.drop_attrs(*OUT_OF_SAMPLE_ATTRS).assign_attrs(_ATTRS_WITHOUT_PROOF)
    return result.with_meta(plan_notes=(_EDITED_NOTE,))


def _figures_agree(stored: object, recomputed: object, scale: float | None = None) -> bool:
    """Return whether two arrays of figures are equal, to within `_RELATIVE_TOLERANCE` × `scale`.

    The default `scale` is the largest recomputed magnitude, or one if that is larger. Two NaNs
    count as equal.
    """
    stored = np.asarray(stored, dtype=float)
    recomputed = np.asarray(recomputed)
    if np.array_equal(stored, recomputed):
        return True
    if scale is None:
        scale = np.nanmax(abs(recomputed), initial=1)
    return np.allclose(stored, recomputed, rtol=0, atol=_RELATIVE_TOLERANCE * scale, equal_nan=True)


def _arrays_agree(stored: Problem, recomputed: Problem, names: list[str]) -> bool:
    """Return whether `stored` has each of the named arrays, and it agrees with `recomputed`."""
    return all(name in stored and _figures_agree(stored[name], recomputed[name]) for name in names)


def _get_stored_risk(result: Problem) -> list[float]:
    """Return the expected cost and risk figures in a result's attributes, or NaN where absent."""
    return [result.attrs.get(key, np.nan) for key in RISK_ATTRS]


def _reconcile_plan(plan: Problem) -> Problem:
    """Return the plan as it is if its figures follow from its arrays, or else recomputed.

    The sizes of its sales are taken as given, and its cash, nominal, cost and risk follow from
    them. An edited plan's `rule_state`, which says whether each rule is slack, binding or violated,
    is blanked, since the rules are not run again.
    """
    _require_all_auctions(plan)
    recomputed = _refresh_unit_costs(plan, plan.meta.size_unit)
    if can_be_costed(plan):
        valued_sales = value_sales(recomputed, get_decided_sizes(recomputed))
        recomputed = store_residual(recomputed.assign(valued_sales))
    elif "cost" not in plan:
        raise InputError(
            "This plan lacks cost, and what it comes from. Restore it, or solve again."
        )
    recomputed = recomputed.assign_attrs(measure_risk(recomputed, recomputed.cost.values))

    compared = [name for name in ("cash", "nominal", "cost") if name in recomputed]
    # The residual is the cash that bonds leave of the year's total: bills, or a shortfall.
    compared += [name for name in RESIDUAL_ARRAYS if name in plan]
    is_unchanged = (
        plan.attrs.get("status") != EDITED
        and not has_edited_prices(plan)
        and _arrays_agree(plan, recomputed, compared)
        and _figures_agree(_get_stored_risk(plan), _get_stored_risk(recomputed))
    )
    if is_unchanged:
        return plan
    if "rule_state" in recomputed:
        recomputed = recomputed.assign(rule_state=xr.full_like(recomputed.rule_state, ""))
    return _mark_edited(recomputed)


def _require_all_auctions(plan: Problem) -> None:
    """Refuse a plan that a user has dropped auctions from, if that would falsify its cost.

    With bills or nominal sizes, whatever the bonds leave of the total is costed at the short rate,
    and the cash of the missing auctions would be counted in that.
    """
    # The metadata records the shortest maturity that each auction could sell when the scenarios
    # were built. Only the number of those entries matters here.
    eligibility_record = plan.meta.eligible_from or {}
    original_count = len(eligibility_record.get("shortest", ()))
    # A plan for one bucket has fewer auctions by design.
    lacks_auctions = plan.sizes["auction"] < original_count and plan.options.bucket is None
    if lacks_auctions and classify_residual(plan).has_cost:
        raise InputError(
            "This plan lacks some of its auctions, so their cash would seem to be borrowed at the "
            "short rate. Keep them all, and select from its calendar instead."
        )


def _reconcile_frontier(frontier: Problem) -> Problem:
    """Return the frontier as it is if its points' figures follow from its arrays, or recomputed.

    A frontier whose costs cannot be recomputed (see `can_be_costed`) is returned as it is.
    """
    recomputed = _refresh_unit_costs(frontier, "point_cash")
    if not can_be_costed(frontier):
        return frontier
    # On (point, auction, scenario, bond). There is a `point_nominal` if sizes are in nominal.
    sizes = recomputed["point_nominal" if "point_nominal" in recomputed else "point_cash"]
    costs = value_sales(recomputed, sizes)["cost"].values  # (point, scenario)
    risk_by_point = [measure_risk(recomputed, point_costs) for point_costs in costs]
    figures = {
        "expected_cost": [risk["expected_cost"] for risk in risk_by_point],
        "cvar": [risk[get_limited_risk_name(recomputed)] for risk in risk_by_point],
        "sd": [risk["sd"] for risk in risk_by_point],
    }
    maturities = compute_average_maturities(recomputed).values

    # Risk is a difference between costs, so its rounding error is on the scale of the costs.
    scale = max(abs(costs).max(), 1)
    is_unchanged = (
        not has_edited_prices(frontier)
        and all(name in frontier for name in POINT_FIGURES)
        and all(_figures_agree(frontier[name], values, scale) for name, values in figures.items())
        and _figures_agree(frontier["average_maturity"], maturities)
    )
    if is_unchanged:
        return frontier
    recomputed = recomputed.assign(
        {name: ("point", values) for name, values in figures.items()},
        average_maturity=("point", maturities),
        proven_gap=("point", np.full(len(costs), np.nan)),
    )
    return mark_dominated(_mark_edited(recomputed))


def _reconcile_strategy(strategy: Problem) -> Problem:
    """Return the strategy as it is if its accounts follow from its `cash`, or else recomputed.

    Its accounts are the arrays of `MixArrays`, such as each year's interest and debt. An edited
    strategy loses the other mixes that it was compared with (`variant`), its frontier (`point`) and
    the states and breaches of its rules, all of which would take new solves.
    """
    validate_strategy(strategy)
    if "cash" not in strategy:  # it has not been solved
        return strategy
    recomputed = apply_mix(strategy, Accounts(strategy.data), strategy.cash.values)
    is_unchanged = (
        strategy.attrs.get("status") != EDITED
        and _arrays_agree(strategy, recomputed, list(collect_schema(MixArrays)))
        and _figures_agree(
            _get_stored_risk(strategy),
            _get_stored_risk(recomputed),
            scale=recomputed.attrs["expected_cost"],
        )
    )
    if is_unchanged:
        return strategy
    recomputed = recomputed.drop_dims("variant", "point").drop("rule_state")
    return _mark_edited(recomputed).with_meta(breaches=())


def _refresh_unit_costs(result: Problem, size_name: str) -> Problem:
    """Check that a plan or frontier can be valued, and update its unit costs if prices changed.

    `size_name` names the array that holds the sizes of its sales. An `InputError` is raised if that
    array or the probabilities are missing or invalid, or if a sale has no finite price or cost.
    The unit costs are updated only if they are on a built-in measure.
    """
    absent = [name for name in (size_name, "probability") if name not in result]
    if absent:
        raise InputError(
            f"This {result.kind} lacks {', '.join(absent)}. Restore it, or solve again."
        )
    require_probabilities(result, f"This {result.kind}")
    sizes = result[size_name].variable
    prices_and_costs = [result[name].variable for name in ("price", "unit_cost") if name in result]
    all_finite = np.isfinite(sum(prices_and_costs, sizes))  # one NaN or infinity spoils the sum
    if ((sizes != 0) & ~all_finite).any():
        raise InputError(
            f"This {result.kind}'s {size_name}, or the price of a sale, has NaN in it. Use 0 where "
            "nothing is sold, and drop any labels that a join added."
        )
    if has_edited_prices(result) and find_stored_measure(result):
        return update_costs(result)
    return result


def _reconcile_backtest(backtest: Problem) -> Problem:
    """Return the back-test, without its whole-year figures if its sales or bonds were edited.

    A back-test stores no total cost: reports sum it from the sales, so it is never stale. Its
    indicators, redemptions, debt ratio, optimality gaps (`review_gap`) and breaches of rules cannot
    be recomputed, so they are removed once they stop describing the sales and bonds that it holds.
    """
    # If the user has selected some of the buckets (the dimension `remit`), keep only their sales.
    backtest = backtest.isel(sale=np.isin(backtest["sale_bucket"], backtest.remit))
    _require_consistent_sales(backtest.data)
    if "indicators" not in backtest or _has_current_indicators(backtest):
        return backtest
    edited = backtest.drop("indicators", "redemptions", "debt_to_gdp")
    edited = edited.assign(review_gap=edited["review_gap"] * np.nan).assign_attrs(status=EDITED)
    return edited.with_meta(breaches=()).with_notes(
        "Sales or bonds were edited after the run. Costs are of the sales that are here, and the "
        "whole year's indicators, debt ratio, rules and gaps are left out."
    )


def _require_consistent_sales(backtest: xr.Dataset) -> None:
    """Refuse a back-test whose sales disagree with its bonds, their prices or each other."""
    unlisted = backtest.sale_bond.values[~np.isin(backtest.sale_bond, backtest.bond)]
    if len(unlisted):
        raise InputError(
            f"This backtest sells {unlisted[0]}, which it does not list. Keep that bond."
        )

    index_ratio = backtest.get("sale_index_ratio", 1)
    cash = backtest.sale_nominal * backtest.sale_price * index_ratio / PAR
    if not _figures_agree(backtest.sale_cash, cash):
        raise InputError("This backtest's sale_cash is not its nominal at its price. Run it again.")

    # The actual sales are stored twice: at the prices that they fetched, and at the curve's prices.
    columns = ["sale_date", "sale_bond"]
    sales = backtest[columns].to_dataframe()[columns]
    side = backtest.sale_side.values
    actual = sorted(sales[side == "actual"].values.tolist())
    on_curve = sorted(sales[side == "actual on curve"].values.tolist())
    if actual and on_curve and actual != on_curve:
        raise InputError(
            "This backtest's actual sales are not those that it prices on the curve. Select the "
            "same ones on both sides: by sale_date or sale_bucket, say."
        )


def _has_current_indicators(backtest: Problem) -> bool:
    """Return whether a back-test's stored indicators describe the sales and bonds that it holds.

    The test is on one indicator, the total nominal: that of each side's sales, and that of the
    opening stock. Both are summed afresh, and compared with the stored `indicators`.
    """
    dataset = backtest.data
    nominal_by_portfolio = {
        "sales": (dataset.sale_nominal * (dataset.sale_side == dataset.side)).sum("sale"),
        "opening stock": (dataset.outstanding * (dataset.maturity > backtest.start)).sum(),
    }
    # A row for each (portfolio, indicator), and a column for each side.
    stored = dataset.indicators.to_series().unstack("side")
    return all(
        _figures_agree(stored.loc[portfolio, "nominal"][dataset.side.values], nominal)
        for portfolio, nominal in nominal_by_portfolio.items()
        if (portfolio, "nominal") in stored.index
    )

"""The arrays of a scenario set and of a plan: their dimensions, units and meanings."""

import xarray as xr

from debtplan.phrases import money
from debtplan.scenarios.optional import GRID, MONEY, OPTIONAL, OPTIONAL_RESULTS, Array, stored_names

ARRAYS = {
    "auction": Array("auction", "1", "auction number"),
    "scenario": Array("scenario", "1", "scenario number"),
    "bond": Array("bond", "1", "bond id"),
    "remit": Array("remit", "1", "bucket name"),
    "date": Array("auction", "", "auction date"),
    "bucket": Array("auction", "1", "the auction's bucket"),
    "settlement": Array("auction", "", "settlement date"),
    "probability": Array("scenario", "1", "probability of the scenario"),
    "node": Array("auction scenario", "1", "scenarios with equal values share the decision"),
    "short_rate": Array("auction scenario", "1/year", "short rate on the auction date"),
    "eligible": Array("auction bond", "1", "whether the bond may be sold"),
    "price": Array(GRID, "per 100", "clean price"),
    "unit_cost": Array(GRID, "1", "cost for each unit of cash raised"),
    "costed_price": Array(GRID, "per 100", "the price from which unit_cost was worked out"),
    "years": Array("auction bond", "year", "time to maturity from the auction date"),
    "periods": Array("auction bond", "1", "coupon periods from settlement to maturity"),
    "accrued": Array("auction bond", "per 100", "accrued interest at settlement"),
    "payments": Array("auction bond", "per 100", "principal and every coupon that a buyer gets"),
    "next_flow": Array("auction bond", "1", "position of the first payment that a buyer gets"),
    "flow_date": Array("bond flow", "", "payment date"),
    "flow_amount": Array("bond flow", "per 100", "payment"),
    "name": Array("bond", "1", "bond name"),
    "coupon": Array("bond", "1/year", "coupon rate"),
    "maturity": Array("bond", "", "redemption date"),
    "first_issue": Array("bond", "", "first issue date"),
    "outstanding": Array("bond", MONEY, "nominal in issue at the year's start"),
    "max_uses": Array("bond", "1", "most auctions at which the bond may be sold"),
    "stock_cap": Array("bond", MONEY, "most nominal that may be in issue"),
    "increment": Array("auction", MONEY, "cash is raised in whole multiples of this"),
    "auction_min": Array("auction", MONEY, "least cash that the auction may raise"),
    "auction_max": Array("auction", MONEY, "most cash that the auction may raise"),
    "impact_size": Array("auction impact_tier", MONEY, "size above which the concession steps up"),
    "impact_step": Array("auction impact_tier", "1/year", "step in the yield conceded"),
    "amount": Array("remit", MONEY, "cash that the bucket must raise"),
    "overshoot": Array("remit", MONEY, "cash that the bucket may raise beyond its amount"),
    "shortest": Array("remit", "year", "the bucket's bonds have more than this to run"),
    "longest": Array("remit", "year", "the bucket's bonds have at most this to run"),
    "bucket_cvar_limit": Array("remit", MONEY, "limit on the bucket's CVaR"),
    "bucket_maturity_min": Array("remit", "year", "least average maturity of the bucket's sales"),
    "bucket_maturity_max": Array("remit", "year", "most average maturity of the bucket's sales"),
    "maturity_min": Array("", "year", "least average maturity of all sales"),
    "maturity_max": Array("", "year", "most average maturity of all sales"),
    "past": Array("auction", "1", "whether the auction is over"),
    "scheduled": Array("auction", "1", "false for a sale outside the calendar"),
    "sold_cash": Array("auction bond", MONEY, "cash already raised"),
    "sold_count": Array("auction bond", "1", "sales already made"),
    "yield_date": Array("yield_date", "", "date of a row of the yield window"),
    "tenor": Array("tenor", "year", "tenor"),
    "yields": Array(
        "yield_date tenor", "1/year", "continuous zero rates to which the model was fitted"
    ),
    "fitted_yield": Array("tenor", "1/year", "the model's zero rate at the review"),
    "parameter": Array("parameter", "1", "parameter name"),
    "parameters": Array("parameter", "1", "fitted parameters of the rate model"),
    "step_time": Array("lattice_step", "year", "time of a lattice step from the review"),
    "lattice_rate": Array("lattice_step lattice_level", "1/year", "short rate at a lattice node"),
    "lattice_probability": Array(
        "lattice_step lattice_level", "1", "probability of reaching a lattice node"
    ),
    "final_deviation": Array("scenario", "1/year", "short rate less its mean at the year's end"),
    "rate_surprise": Array("scenario later_quarter", "1/year", "later short rate less its mean"),
    "selected": Array(GRID, "1", "1 where the bond is sold"),
    "cash": Array(GRID, MONEY, "cash raised"),
    "nominal": Array(GRID, MONEY, "nominal sold"),
    "cost": Array("scenario", MONEY, "cost of the year's sales"),
    "rule": Array("rule", "1", "rule name"),
    "rule_kind": Array("rule", "1", "constraint, variable, expression or objective"),
    "rule_source": Array("rule", "1", "the rule's source text, for reading only"),
    "rule_reads": Array("rule", "1", "the constants and helpers that the rule reads, as JSON"),
    "rule_built_in": Array("rule", "1", "whether the rule comes with debtplan"),
    "rule_state": Array("rule", "1", "slack, binds, broken, or does not apply"),
}

BACKTEST_ARRAYS = ARRAYS | {
    "sale_side": Array("sale", "1", "plan, actual, actual on curve, equal maturity or hindsight"),
    "sale_date": Array("sale", "", "auction date"),
    "sale_bucket": Array("sale", "1", "bucket"),
    "sale_bond": Array("sale", "1", "bond id"),
    "sale_cash": Array("sale", MONEY, "cash raised"),
    "sale_nominal": Array("sale", MONEY, "nominal sold"),
    "sale_price": Array("sale", "per 100", "clean price"),
    "sale_index_ratio": Array("sale", "1", "index ratio"),
    "sale_coupon": Array("sale", "1/year", "coupon rate"),
    "sale_years": Array("sale", "year", "time to maturity"),
    "sale_cost": Array("sale", MONEY, "cost on the chosen measure"),
    "sale_payments": Array("sale", MONEY, "lifetime cost"),
    "review": Array("review", "", "review date"),
    "review_cost": Array("review", MONEY, "expected cost of the year, as seen at the review"),
    "review_cvar": Array("review", MONEY, "CVaR of cost above its mean, as seen at the review"),
    "review_gap": Array("review", "1", "gap that the solver proved"),
    "parameters": Array("review parameter", "1", "fitted parameters of the rate model"),
    "side": Array("side", "1", "whose sales"),
    "portfolio": Array("portfolio", "1", "the year's sales, or the stock"),
    "indicator": Array("indicator", "1", "indicator name"),
    "indicators": Array("side portfolio indicator", "1", "debt indicators, each in its own units"),
    "year": Array("year", "1", "calendar year"),
    "redemptions": Array("side portfolio year", MONEY, "nominal that falls due"),
    "month": Array("month", "", "date of the economy's figures"),
    "debt_to_gdp": Array("side month", "1", "net debt over GDP"),
}

# Names that a user's column or parameter would hide: the arrays, and what `m` offers.
RESERVED = frozenset(
    [
        *ARRAYS,
        *(dim for array in ARRAYS.values() for dim in array.dims.split()),
        *("options", "binary", "integer", "continuous", "define", "positive_part"),
    ]
) - {"rule_reads"}  # which gives way to a column of that name


def kind_of(dataset: xr.Dataset) -> str:
    """scenarios, plan, frontier, backtest, sweep or strategy: by what it holds."""
    marks = {"sweep": ("run", "run_status"), "backtest": ("sale", "sale_side")}
    if "auction" not in dataset.dims and "issue_yield" in dataset:
        return "strategy"
    for kind, (dim, array) in (marks | {"frontier": ("point", "cvar")}).items():
        if dim in dataset.dims and array in dataset:
            return kind
    return "plan" if "cash" in dataset else "scenarios"


def optional_arrays(dataset: xr.Dataset) -> dict[str, Array]:
    """Those that it has, by the names that they have there."""
    known = OPTIONAL | OPTIONAL_RESULTS
    return {stored: known[name] for name, stored in stored_names(dataset).items() if name in known}


def described(dataset: xr.Dataset, meanings: dict[str, Array] = ARRAYS) -> xr.Dataset:
    """With `units` and `long_name` on every array. Dates get their units when written."""
    dataset, meanings = dataset.copy(), meanings | optional_arrays(dataset)
    for name, variable in dataset.variables.items():
        if known := meanings.get(str(name)):
            units = money(dataset.attrs) if known.units == MONEY else known.units
            variable.attrs = {"long_name": known.meaning} | ({"units": units} if units else {})
    return dataset


def notes_of(dataset: xr.Dataset) -> list[str]:
    return str(dataset.attrs.get("notes", "")).splitlines()


def noted(dataset: xr.Dataset, *notes: str) -> xr.Dataset:
    return dataset.assign_attrs(notes="\n".join(dict.fromkeys([*notes_of(dataset), *notes])))

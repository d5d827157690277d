"""Which changed arrays merely follow from another change, and which are news."""

from collections.abc import Collection

import xarray as xr

from debtplan.errors import InputError
from debtplan.models.costs import costs_follow
from debtplan.scenarios.edits import made_from_case, own_prices, weights_follow
from debtplan.scenarios.strategy_arrays import WORKED_OUT

_TREE = ("review_date", "steps", "paths", "weights", "seed", "review", "start", "end", "scenarios")
_FIT = ("yields", "parameters", "rates", *_TREE)
_TERMS = ("maturity", "first_issue", "settlement", "start", "coupon_frequency")
_COST = ("cost", "horizon", "term_premium_bp", "inflation_premium_bp")
# What each array is worked out from: settings, dimensions and other arrays.
_SOURCES = {
    **dict.fromkeys(("fitted_yield", "lattice_rate", "lattice_probability", "step_time"), _FIT),
    **dict.fromkeys(
        ("probability", "final_deviation", "curve_moves", "final_curve_move"),
        (*_FIT, "decisions"),
    ),
    **dict.fromkeys(("years", "periods", "next_flow"), _TERMS),
    **dict.fromkeys(("accrued", "payments"), ("coupon", *_TERMS)),
    **dict.fromkeys(("past", "sold_cash", "sold_count"), ("review_date",)),
    "flow_date": ("bond", *_TERMS),
    "flow_amount": ("bond", "coupon", *_TERMS),
    "spread": ("yields", "review_date"),
    "node": (*_TREE, "decisions"),
    "rate_surprise": (*_FIT, *_COST),
    "unit_cost": ("price", "payments", "real_curve", "index_surprise", *_FIT, *_COST),
    **dict.fromkeys(
        ("real_moves", "final_real_move", "index_surprise", "convexity"),
        (*_FIT, "real_curve", "horizon", "cost", "decisions"),
    ),
    **dict.fromkeys(
        ("index_ratio", "closing_ratio"), (*_FIT, "real_curve", "inflation_premium_bp")
    ),
    **dict.fromkeys(
        ("short_rate", "issue_yield", "inflation"), (*_FIT, *_COST, "decisions", "term")
    ),
    **dict.fromkeys(
        ("usual_cash", "usual_interest"),
        (*_FIT, *_COST, "usual_share", "borrowing", "gdp", "term", "outstanding", "years"),
    ),
    "index_unknown": ("review_date", "settlement"),
}
_DECIDED = (
    "selected",
    "cash",
    "nominal",
    "cost",
    "shortfall",
    "bill_change",
    *WORKED_OUT,
    "rule_state",
    "rule_kind",
    "rule_built_in",
)
_OF_STUDIES = {"point", "sale", "review", "side", "run", "worth_row", "variant"}


def consequences(
    changed: Collection[str], causes: Collection[str], a: xr.Dataset, b: xr.Dataset
) -> list[str]:
    """Those of the `changed` arrays that they and other `causes` account for."""
    own = " ".join(each.attrs.get("own_arrays", "") for each in (a, b)).split()
    results = [n for n in changed if n in (*_DECIDED, *own) or _OF_STUDIES & set(b[n].dims)]
    results = [name for name in results if name != "parameters"]  # a back-test's market
    causes = {*causes, *changed} - {*results, "status"} | ({"cost"} & set(causes))
    return [
        name
        for name in changed
        if (name in results and causes) or causes & set(_SOURCES.get(name, ()))
    ]


def set_by_hand(s: xr.Dataset) -> set[str]:
    """The arrays that users most often edit, where they are not what debtplan would make."""
    if not made_from_case(s):
        return set()
    try:
        follow = {"price": not own_prices(s), "unit_cost": costs_follow(s)}
        follow["probability"] = weights_follow(s)
    except (InputError, AttributeError, LookupError, ValueError):  # too little is left to tell
        return {"price", "unit_cost", "probability"}
    return {name for name, follows in follow.items() if not follows}

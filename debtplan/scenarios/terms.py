"""The part of a scenario set that is the same in every scenario: calendar, remit and bonds.

A *case* is the user's input for one year. Its *remit* says how much cash each *bucket*, a band of
maturity with its own auctions, must raise. A bond is *eligible* at an auction that may sell it. A
`Problem` is a scenario set: the arrays that are read by the *rules*, the functions that state the
model's constraints.

A case states its limits by bucket. This module lays them out as arrays on the dimensions that the
rules need: `auction`, `bond`, or `remit`, which is the dimension of the buckets. (`bucket` is the
name of the array that gives each auction's bucket.)

Each `_build_..._arrays` function returns arrays by name, in the form that `xarray.Dataset` takes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.auctions import resolve_settlement_dates
from debtplan.inputs.case.case import Case
from debtplan.inputs.tables.dates import years_between
from debtplan.instruments.bills import build_bill_arrays
from debtplan.instruments.registry import add_instrument_arrays
from debtplan.problem.kinds import OPTIONAL_ARRAYS, list_reserved_names
from debtplan.problem.problem import Problem
from debtplan.problem.views import user_array_key
from debtplan.scenarios.eligibility import find_eligible, gather_eligibility_terms
from debtplan.units import BASIS_POINTS_PER_UNIT

# The columns of the bonds' table that become arrays as they are.
_BOND_TERMS = ("name", "coupon", "maturity", "first_issue", "outstanding")
# The built-in columns of the auctions' table. Any other is a limit of its own, or the user's data.
_AUCTION_COLUMNS = ("date", "bucket", "bond", "settlement")
# Limits that a column may set for one auction or bond, in place of its bucket's.
_OVERRIDABLE_LIMITS = ("auction_min", "auction_max", "max_uses", "stock_cap")
# Members of a rule's argument `m`, which would hide a user's array of the same name.
_MEMBERS_OF_M = ("options", "binary", "integer", "continuous", "define", "positive_part")
# The bounds of an average maturity that the case does not limit.
_ANY_MATURITY = (0.0, np.inf)


class _UserArray(NamedTuple):
    """An extra column or a parameter of the case. `origin` says which, in an error message."""

    origin: str
    name: str
    values: xr.DataArray


def build_terms(case: Case) -> Problem:
    """Return a problem with the case's calendar, remit, bonds, eligibility and user-defined data.

    It has no scenarios or prices yet. Nor has it cash flows, which must wait until the coupons of
    new bonds have been set.
    """
    auctions = case.auctions
    bonds = case.bonds
    dates = auctions.date.to_numpy("datetime64[ns]")
    settlement = resolve_settlement_dates(auctions, case.convention).astype("datetime64[ns]")
    years_to_maturity = years_between(dates[:, None], _to_numpy(bonds.maturity))
    dataset = xr.Dataset(
        {
            **{name: ("bond", _to_numpy(bonds[name])) for name in _BOND_TERMS},
            "settlement": ("auction", settlement),
            "years": (("auction", "bond"), years_to_maturity),
            **_build_remit_arrays(case),
        },
        coords={
            "auction": np.arange(len(auctions)),
            "bond": _to_numpy(bonds.index),
            "remit": np.array(list(case.buckets), dtype=object),
            "date": ("auction", dates),
            "bucket": ("auction", _to_numpy(auctions.bucket)),
        },
    )
    if "bond" in auctions:
        dataset["auction_bond"] = "auction", _to_numpy(auctions.bond)
    # Mark any bonds and buckets that are index-linked or floating-rate.
    problem = add_instrument_arrays(Problem(dataset), case)

    eligible = find_eligible(problem, gather_eligibility_terms(problem)).variable
    bucket_positions = pd.Index(case.buckets).get_indexer(auctions.bucket)  # (auction)
    limit_arrays = _build_limit_arrays(case, bucket_positions, eligible.values)
    problem = problem.assign(limit_arrays, eligible=eligible)
    problem = _add_user_arrays(problem, case)
    return problem.assign(
        {
            **_build_free_split_arrays(case),
            **build_bill_arrays(case),
            **_build_practice_arrays(case, bucket_positions, eligible.values),
        }
    )


def _to_numpy(column: pd.Series | pd.Index) -> np.ndarray:
    """Return a column as a plain numpy array: of dates, floats or booleans, or else of objects."""
    dtype_by_kind = {"M": "datetime64[ns]", "f": float, "b": bool}
    return column.to_numpy(dtype_by_kind.get(column.dtype.kind, object))


def _gather_by_bucket(case: Case, key: str, unset: float = np.nan) -> np.ndarray:
    """Return on (remit) each bucket's value of a numeric key, or `unset` where it has none."""
    values = [getattr(bucket, key) for bucket in case.buckets.values()]
    return np.array([unset if value is None else value for value in values], dtype=float)


def _build_limit_arrays(
    case: Case, bucket_positions: np.ndarray, eligible: np.ndarray
) -> dict[str, object]:
    """Return each bucket's limits and price impact, spread over its auctions and its bonds.

    An auction's size is a multiple of `increment`, from `auction_min` to `auction_max`. A bond may
    be sold at `max_uses` auctions, and have `stock_cap` of nominal in issue. Price impact is the
    yield that a large sale concedes, which rises in tiers of size.

    `bucket_positions` gives the position of each auction's bucket, and `eligible` is on (auction,
    bond). A bond can age into another bucket during the year, but keeps the limits of the first
    bucket that may sell it. A bond that no auction may sell has no limits.
    """
    arrays: dict[str, object] = {}
    for name in ("increment", "auction_min", "auction_max"):
        arrays[name] = "auction", _gather_by_bucket(case, name)[bucket_positions]

    is_ever_eligible = eligible.any(axis=0)
    first_auction = eligible.argmax(axis=0)  # (bond)
    first_bucket = bucket_positions[first_auction]
    for name in ("max_uses", "stock_cap"):
        limit = _gather_by_bucket(case, name, unset=np.inf)[first_bucket]
        arrays[name] = "bond", np.where(is_ever_eligible, limit, np.inf)

    for name, by_bucket in _build_impact_arrays(case).items():
        arrays[name] = ("auction", "impact_tier"), by_bucket[bucket_positions]
    return arrays


def _build_remit_arrays(case: Case) -> dict[str, object]:
    """Return each bucket's amount, band of maturity and limits, and the year's maturity bounds.

    `amount` is the cash that a bucket must raise, or the lower end if that is a range, and
    `overshoot` is how much more it may raise. The `maturity_min` and `maturity_max` arrays bound
    the average maturity of sales, in years: a bucket's if so prefixed, and otherwise the year's.
    """
    buckets = case.buckets.values()
    # Both are on (remit, 2), with a lower and an upper bound for each bucket.
    bands = np.array([bucket.maturity for bucket in buckets])
    average_bounds = np.array([bucket.average_maturity or _ANY_MATURITY for bucket in buckets])
    maturity_min, maturity_max = case.average_maturity or _ANY_MATURITY
    return {
        "amount": ("remit", [float(bucket.amounts[0]) for bucket in buckets]),
        "overshoot": ("remit", _gather_by_bucket(case, "overshoot")),
        "shortest": ("remit", bands[:, 0]),
        "longest": ("remit", bands[:, 1]),
        "bucket_cvar_limit": ("remit", _gather_by_bucket(case, "cvar_limit", unset=np.inf)),
        "bucket_maturity_min": ("remit", average_bounds[:, 0]),
        "bucket_maturity_max": ("remit", average_bounds[:, 1]),
        "maturity_min": maturity_min,
        "maturity_max": maturity_max,
    }


def _build_free_split_arrays(case: Case) -> dict[str, object]:
    """Return the remit's total and the top of each bucket's range, if the remit states a total.

    That is a free split: the model divides the total cash among the buckets, within their ranges.
    """
    if case.total is None:
        return {}
    amount_max = [float(bucket.amounts[1]) for bucket in case.buckets.values()]
    return {"total_amount": case.total, "amount_max": ("remit", amount_max)}


def _build_practice_arrays(
    case: Case, bucket_positions: np.ndarray, eligible: np.ndarray
) -> dict[str, object]:
    """Return the arrays for those optional limits of market practice that the case sets.

    - `max_age`: the maximum years from a bond's first issue to an auction that sells it.
    - `max_change`: the maximum change in size from one of a bucket's auctions to the next. The
      first is compared with `last_size`, the size of the bucket's last auction before the year.
    - `rest_days`: the minimum days between two sales of one bond.
    - The supply arrays: bounds on the cash that is raised in given bands of maturity.

    A limit that no bucket sets gets no array, which leaves its rule out of the model.
    `bucket_positions` gives the position of each auction's bucket, and `eligible` is on (auction,
    bond).
    """
    arrays: dict[str, object] = {}
    for name in ("max_age", "max_change"):
        limit = _gather_by_bucket(case, name)
        is_unset = np.isnan(limit)
        if not is_unset.all():
            arrays[name] = "auction", np.where(is_unset, np.inf, limit)[bucket_positions]

    rest_by_bucket = _gather_by_bucket(case, "rest_days")
    if not np.isnan(rest_by_bucket).all():
        # A bond takes the longest rest among the auctions that may sell it. If none may, it could
        # still appear among past sales, and takes the longest of all.
        rest_by_auction = np.nan_to_num(rest_by_bucket)[bucket_positions]
        is_considered = np.where(eligible.any(axis=0), eligible, True)  # (auction, bond)
        arrays["rest_days"] = "bond", (rest_by_auction[:, None] * is_considered).max(axis=0)

    if "max_change" in arrays:
        arrays["last_size"] = "remit", _gather_by_bucket(case, "last_size")
    return arrays | _build_supply_arrays(case)


def _build_supply_arrays(case: Case) -> dict[str, object]:
    """Return the maturities and the limits on cash of each `[[supply]]` band, if there are any.

    Each `[[supply]]` table of the case bounds the cash that is raised in one band of maturity.
    """
    if not case.supply:
        return {}
    rows = []
    for band in case.supply:
        maximum = np.inf if band.most is None else band.most
        rows.append((*band.maturity, band.least, maximum))
    shortest, longest, min_cash, max_cash = np.array(rows).T
    return {
        "supply_shortest": ("supply_band", shortest),
        "supply_longest": ("supply_band", longest),
        "supply_least": ("supply_band", min_cash),
        "supply_most": ("supply_band", max_cash),
    }


def _build_impact_arrays(case: Case) -> dict[str, np.ndarray]:
    """Return `impact_size` and `impact_step` on (remit, tier), if any bucket has price impact.

    A bucket's schedule is a list of tiers, each a size and the basis points of yield conceded on
    sales above it. `impact_step` is the rise in that yield from the tier before, as a decimal, so
    that the tiers' concessions can be added up. A shorter schedule is padded by repeating its last
    tier, which gives steps of zero.
    """
    schedules = [bucket.price_impact for bucket in case.buckets.values()]
    tier_count = max(len(schedule) for schedule in schedules)
    if tier_count == 0:
        return {}
    padded_schedules = []
    for schedule in schedules:
        last_tier = schedule[-1] if schedule else (0.0, 0.0)
        padding = [last_tier] * (tier_count - len(schedule))
        padded_schedules.append([*schedule, *padding])
    tiers = np.array(padded_schedules)  # (remit, tier, 2)
    sizes = tiers[..., 0]
    basis_points = tiers[..., 1]
    return {
        "impact_size": sizes,
        "impact_step": np.diff(basis_points, prepend=0) / BASIS_POINTS_PER_UNIT,
    }


def _add_user_arrays(problem: Problem, case: Case) -> Problem:
    """Add the case's extra columns and its parameters as arrays, for the user's rules to read.

    A column that is named after one of `_OVERRIDABLE_LIMITS` instead overrides that limit, in the
    rows where it is not blank. A user's array may share the name of an optional built-in one. It is
    then stored under a prefixed key, from `user_array_key`, and its name is listed in the metadata
    as `own_columns`. Any other name that is in use, or is not valid, is an `InputError`.
    """
    user_arrays = _list_user_arrays(case)
    reserved = {*list_reserved_names(), *_MEMBERS_OF_M}
    for origin, name, values in user_arrays:
        if name in _OVERRIDABLE_LIMITS and values.dims == problem[name].dims:
            problem = problem.assign({name: values.fillna(problem[name].values)})
            continue
        is_taken = name in reserved or user_array_key(name) in problem
        is_valid = name[:1].isalnum() and "/" not in name
        if is_taken or not is_valid:
            raise InputError(f"{origin} {name!r} has a name that is already in use. Rename it.")
        problem = problem.assign({user_array_key(name): values})
    shared_names = tuple(array.name for array in user_arrays if array.name in OPTIONAL_ARRAYS)
    return problem.with_meta(own_columns=shared_names)


def _list_user_arrays(case: Case) -> list[_UserArray]:
    """Return the extra columns of the case's bonds and auctions, and then its `[parameters]`.

    These are the user's own data, for the user's rules. Each comes with its name, and with a phrase
    for where it came from, which an error message can quote.
    """
    user_arrays = []
    for name, column in case.bonds.drop(columns=[*_BOND_TERMS, "first_coupon"]).items():
        values = xr.DataArray(_to_numpy(column), dims="bond")
        user_arrays.append(_UserArray("The bonds file's column", name, values))
    for name, column in case.auctions.items():
        if name not in _AUCTION_COLUMNS:
            values = xr.DataArray(_to_numpy(column), dims="auction")
            user_arrays.append(_UserArray("The auctions file's column", name, values))
    for name, parameter in case.parameters.items():
        if isinstance(parameter, dict):  # a value for each bucket
            values = xr.DataArray([parameter[bucket] for bucket in case.buckets], dims="remit")
        else:
            values = xr.DataArray(parameter)
        user_arrays.append(_UserArray("The parameter", name, values))
    return user_arrays

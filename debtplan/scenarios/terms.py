"""The part of a scenario set that no scenario changes: calendar, remit and bonds."""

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

_BOND_TERMS = ("name", "coupon", "maturity", "first_issue", "outstanding")
# Limits that a column may set for one auction or bond, in place of its bucket's.
_OVERRIDABLE_LIMITS = ("auction_min", "auction_max", "max_uses", "stock_cap")
_MEMBERS_OF_M = ("options", "binary", "integer", "continuous", "define", "positive_part")


def build_terms(case: Case) -> Problem:
    """Return all but the cash flows, which must wait until new bonds have their coupons."""
    auctions, bonds = case.auctions, case.bonds
    dates = auctions.date.to_numpy("datetime64[ns]")
    settlement = resolve_settlement_dates(auctions, case.convention).astype("datetime64[ns]")
    data = xr.Dataset(
        {
            **{name: ("bond", _to_numpy(bonds[name])) for name in _BOND_TERMS},
            "settlement": ("auction", settlement),
            "years": (
                ("auction", "bond"),
                years_between(dates[:, None], _to_numpy(bonds.maturity)),
            ),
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
        data["auction_bond"] = "auction", _to_numpy(auctions.bond)
    terms = add_instrument_arrays(Problem(data), case)

    eligible = find_eligible(terms, gather_eligibility_terms(terms)).variable
    bucket_of = pd.Index(case.buckets).get_indexer(auctions.bucket)  # a position for each auction
    terms = terms.assign(_build_limit_arrays(case, bucket_of, eligible.values), eligible=eligible)
    terms = _add_user_arrays(terms, case)
    return terms.assign(
        {
            **_build_free_split_arrays(case),
            **build_bill_arrays(case),
            **_build_practice_arrays(case, bucket_of, eligible.values),
        }
    )


def _to_numpy(column: pd.Series | pd.Index) -> np.ndarray:
    kind = column.dtype.kind
    return column.to_numpy({"M": "datetime64[ns]", "f": float, "b": bool}.get(kind, object))


def _gather_by_bucket(case: Case, name: str, unset: float = np.nan) -> np.ndarray:
    values = [getattr(bucket, name) for bucket in case.buckets.values()]
    return np.array([unset if value is None else value for value in values], dtype=float)


def _build_limit_arrays(
    case: Case, bucket_of: np.ndarray, eligible: np.ndarray
) -> dict[str, object]:
    """Spread each bucket's limits over its auctions and its bonds."""
    limits: dict[str, object] = {}
    for name in ("increment", "auction_min", "auction_max"):
        limits[name] = "auction", _gather_by_bucket(case, name)[bucket_of]
    # A bond that drifts into another bucket keeps the limits of the one that it began in.
    home = bucket_of[eligible.argmax(axis=0)]
    for name in ("max_uses", "stock_cap"):
        limit = _gather_by_bucket(case, name, np.inf)[home]
        limits[name] = "bond", np.where(eligible.any(axis=0), limit, np.inf)
    for name, array in _build_impact_arrays(case).items():
        limits[name] = ("auction", "impact_tier"), array[bucket_of]
    return limits


def _build_remit_arrays(case: Case) -> dict[str, object]:
    bands = np.array([bucket.maturity for bucket in case.buckets.values()])
    averages = np.array([b.average_maturity or (0.0, np.inf) for b in case.buckets.values()])
    least, most = case.average_maturity or (0.0, np.inf)
    return {
        "amount": ("remit", [float(bucket.amounts[0]) for bucket in case.buckets.values()]),
        "overshoot": ("remit", _gather_by_bucket(case, "overshoot")),
        "shortest": ("remit", bands[:, 0]),
        "longest": ("remit", bands[:, 1]),
        "bucket_cvar_limit": ("remit", _gather_by_bucket(case, "cvar_limit", np.inf)),
        "bucket_maturity_min": ("remit", averages[:, 0]),
        "bucket_maturity_max": ("remit", averages[:, 1]),
        "maturity_min": least,
        "maturity_max": most,
    }


def _build_free_split_arrays(case: Case) -> dict[str, object]:
    if case.total is None:
        return {}
    most = [float(bucket.amounts[1]) for bucket in case.buckets.values()]
    return {"total_amount": case.total, "amount_max": ("remit", most)}


def _build_practice_arrays(
    case: Case, bucket_of: np.ndarray, eligible: np.ndarray
) -> dict[str, object]:
    """Return the arrays of those keys of market practice that the case sets."""
    age, rest, change, last = (
        _gather_by_bucket(case, key) for key in ("max_age", "rest_days", "max_change", "last_size")
    )
    arrays: dict[str, object] = {
        name: ("auction", np.where(np.isnan(limit), np.inf, limit)[bucket_of])
        for name, limit in (("max_age", age), ("max_change", change))
        if not np.isnan(limit).all()
    }
    if not np.isnan(rest).all():
        # A bond that several buckets may sell takes the longest rest, as does one that none may.
        offered = np.where(eligible.any(axis=0), eligible, True)
        arrays["rest_days"] = "bond", (np.nan_to_num(rest)[bucket_of, None] * offered).max(axis=0)
    if "max_change" in arrays:
        arrays["last_size"] = "remit", last
    if case.supply:
        rows = [(*b.maturity, b.least, np.inf if b.most is None else b.most) for b in case.supply]
        for name, values in zip(
            ("shortest", "longest", "least", "most"), np.array(rows).T, strict=True
        ):
            arrays[f"supply_{name}"] = "supply_band", values
    return arrays


def _build_impact_arrays(case: Case) -> dict[str, np.ndarray]:
    schedules = [bucket.price_impact for bucket in case.buckets.values()]
    most = max(map(len, schedules))
    if not most:
        return {}
    padded = np.array([[*s, *[s[-1] if s else (0.0, 0.0)] * (most - len(s))] for s in schedules])
    return {
        "impact_size": padded[..., 0],
        "impact_step": np.diff(padded[..., 1], prepend=0) / 1e4,
    }


def _add_user_arrays(terms: Problem, case: Case) -> Problem:
    """Add the case's extra columns and its parameters, under their own names."""
    given: list[tuple[str, str, xr.DataArray]] = []
    for name, column in case.bonds.drop(columns=[*_BOND_TERMS, "first_coupon"]).items():
        given.append(
            ("The bonds file's column", name, xr.DataArray(_to_numpy(column), dims="bond"))
        )
    for name, column in case.auctions.items():
        if name not in ("date", "bucket", "bond", "settlement"):
            array = xr.DataArray(_to_numpy(column), dims="auction")
            given.append(("The auctions file's column", name, array))
    for name, value in case.parameters.items():
        if isinstance(value, dict):
            array = xr.DataArray([value[bucket] for bucket in case.buckets], dims="remit")
        else:
            array = xr.DataArray(value)
        given.append(("The parameter", name, array))

    reserved = {*list_reserved_names(), *_MEMBERS_OF_M}
    for what, name, array in given:
        if name in _OVERRIDABLE_LIMITS and array.dims == terms[name].dims:
            terms = terms.assign({name: array.fillna(terms[name].values)})
        elif (
            name in reserved
            or user_array_key(name) in terms
            or not name[:1].isalnum()
            or "/" in name
        ):
            raise InputError(f"{what} {name!r} has a name that is already in use. Rename it.")
        else:
            terms = terms.assign({user_array_key(name): array})
    return terms.with_meta(
        own_columns=tuple(name for _, name, _ in given if name in OPTIONAL_ARRAYS)
    )

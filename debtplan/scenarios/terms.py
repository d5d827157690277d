"""The part of a scenario set that no scenario changes: calendar, remit and bonds."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.auctions import settlement_days
from debtplan.inputs.case.case import Case
from debtplan.inputs.market.price_index import LAGS
from debtplan.inputs.tables.dates import years_between
from debtplan.scenarios.arrays import RESERVED
from debtplan.scenarios.optional import has, making_way_for, ours, with_ours

ELIGIBLE_FROM = "eligible_from"  # the attribute that records the terms behind `eligible`
_BOND_TERMS = ("name", "coupon", "maturity", "first_issue", "outstanding")
_OWN_LIMITS = ("auction_min", "auction_max", "max_uses", "stock_cap")


def terms_of(case: Case) -> xr.Dataset:
    """Everything but the cash flows, which must wait until new bonds have their coupons."""
    auctions, bonds = case.auctions, case.bonds
    dates = auctions.date.to_numpy("datetime64[ns]")
    position = pd.Index(case.buckets).get_indexer(auctions.bucket)
    settlement = settlement_days(auctions, case.convention).astype("datetime64[ns]")
    terms = xr.Dataset(
        {
            **{name: ("bond", _plain(bonds[name])) for name in _BOND_TERMS},
            "settlement": ("auction", settlement),
            "years": (("auction", "bond"), years_between(dates[:, None], _plain(bonds.maturity))),
            **_remit(case),
        },
        coords={
            "auction": np.arange(len(auctions)),
            "bond": _plain(bonds.index),
            "remit": np.array(list(case.buckets), dtype=object),
            "date": ("auction", dates),
            "bucket": ("auction", _plain(auctions.bucket)),
        },
    )
    named = {"auction_bond": ("auction", _plain(auctions.bond))} if "bond" in auctions else {}
    terms = with_ours(terms, named | _linked(case))
    eligible = eligibility(terms, eligibility_terms(terms)).variable
    limits: dict[str, object] = {"eligible": eligible}
    for name in ("increment", "auction_min", "auction_max"):
        limits[name] = "auction", _by_bucket(case, name)[position]
    # A bond that drifts into another bucket keeps the limits of the one that it began in.
    home = position[eligible.values.argmax(axis=0)]
    for name in ("max_uses", "stock_cap"):
        limit = _by_bucket(case, name, np.inf)[home]
        limits[name] = "bond", np.where(eligible.values.any(axis=0), limit, np.inf)
    for name, array in _impact(case).items():
        limits[name] = ("auction", "impact_tier"), array[position]
    terms = terms.assign(limits)
    terms = _with_users_arrays(terms, case)
    return with_ours(
        terms, _split(case) | _bills(case) | _practice(case, position, eligible.values)
    )


def eligibility_terms(terms: xr.Dataset) -> xr.Dataset:
    """Each auction's `shortest` and `longest`, and each bond's `first_issue`."""
    position = xr.Variable("auction", terms.indexes["remit"].get_indexer(terms.bucket.values))
    bands = {name: terms.variables[name].isel(remit=position) for name in ("shortest", "longest")}
    labels = {dim: terms.get_index(dim) for dim in ("auction", "bond")}
    return xr.Dataset(bands | {"first_issue": terms.variables["first_issue"]}, labels)


def eligibility(terms: xr.Dataset, given: xr.Dataset) -> xr.DataArray:
    arrays, then = terms.variables, given.variables
    years, settlement = arrays["years"], arrays["settlement"]
    in_band = (then["shortest"] < years) & (years <= then["longest"])
    # Nothing is left to sell once the last payment has gone ex-dividend.
    alive = (arrays["maturity"] > settlement) & (arrays.get("payments", 1) > 0)
    if has(terms, "auction_bond"):
        named = ours(terms, "auction_bond")
        in_band &= ((named == "") | (named == terms.bond)).variable
    if has(terms, "index_lag"):
        linked = ours(terms, "bucket_linked").sel(remit=terms.bucket).drop_vars("remit")
        in_band &= ours(terms, "index_lag").variable == LAGS[0] * linked.variable
    eligible = in_band & ~(then["first_issue"] > settlement) & alive
    return terms.years.copy(data=eligible.transpose(*years.dims).values).drop_attrs()


def with_record(scenarios: xr.Dataset) -> xr.Dataset:
    """Kept by label, so that it outlasts any selection."""
    given = eligibility_terms(scenarios)
    given["first_issue"] = "bond", np.datetime_as_string(given.first_issue.values, "D")
    record = {name: array.to_series().to_dict() for name, array in given.items()}
    return scenarios.assign_attrs({ELIGIBLE_FROM: json.dumps(record)})


def _plain(column: pd.Series | pd.Index) -> np.ndarray:
    kind = column.dtype.kind
    return column.to_numpy({"M": "datetime64[ns]", "f": float, "b": bool}.get(kind, object))


def _by_bucket(case: Case, name: str, unset: float = np.nan) -> np.ndarray:
    values = [getattr(bucket, name) for bucket in case.buckets.values()]
    return np.array([unset if value is None else value for value in values], dtype=float)


def _remit(case: Case) -> dict[str, object]:
    bands = np.array([bucket.maturity for bucket in case.buckets.values()])
    averages = np.array([b.average_maturity or (0.0, np.inf) for b in case.buckets.values()])
    least, most = case.average_maturity or (0.0, np.inf)
    return {
        "amount": ("remit", [float(bucket.amounts[0]) for bucket in case.buckets.values()]),
        "overshoot": ("remit", _by_bucket(case, "overshoot")),
        "shortest": ("remit", bands[:, 0]),
        "longest": ("remit", bands[:, 1]),
        "bucket_cvar_limit": ("remit", _by_bucket(case, "cvar_limit", np.inf)),
        "bucket_maturity_min": ("remit", averages[:, 0]),
        "bucket_maturity_max": ("remit", averages[:, 1]),
        "maturity_min": least,
        "maturity_max": most,
    }


def _split(case: Case) -> dict[str, object]:
    if case.total is None:
        return {}
    most = [float(bucket.amounts[1]) for bucket in case.buckets.values()]
    return {"total_amount": case.total, "amount_max": ("remit", most)}


def _linked(case: Case) -> dict[str, object]:
    if case.linking is None:
        return {}
    return {
        "linked": ("bond", case.lags.to_numpy() > 0),
        "index_lag": ("bond", case.lags.to_numpy()),
        "bucket_linked": ("remit", [bucket.linked for bucket in case.buckets.values()]),
    }


def _bills(case: Case) -> dict[str, object]:
    if case.bills is None:
        return {}
    ends = zip(("bills_min", "bills_max"), case.bills.change, strict=True)
    return {
        "bills_outstanding": case.bills.outstanding,
        **dict(ends if any(case.bills.change) else ()),
    }


def _practice(case: Case, position: np.ndarray, eligible: np.ndarray) -> dict[str, object]:
    """The arrays of those keys that the case sets. `position` is each auction's bucket."""
    age, rest, change, last = (
        _by_bucket(case, key) for key in ("max_age", "rest_days", "max_change", "last_size")
    )
    arrays: dict[str, object] = {
        name: ("auction", np.where(np.isnan(limit), np.inf, limit)[position])
        for name, limit in (("max_age", age), ("max_change", change))
        if not np.isnan(limit).all()
    }
    if not np.isnan(rest).all():
        # A bond that several buckets may sell takes the longest rest, as does one that none may.
        offered = np.where(eligible.any(axis=0), eligible, True)
        arrays["rest_days"] = "bond", (np.nan_to_num(rest)[position, None] * offered).max(axis=0)
    if "max_change" in arrays:
        arrays["last_size"] = "remit", last
    if case.supply:
        rows = [(*b.maturity, b.least, np.inf if b.most is None else b.most) for b in case.supply]
        for name, values in zip(
            ("shortest", "longest", "least", "most"), np.array(rows).T, strict=True
        ):
            arrays[f"supply_{name}"] = "supply_band", values
    return arrays


def _impact(case: Case) -> dict[str, np.ndarray]:
    schedules = [bucket.price_impact for bucket in case.buckets.values()]
    most = max(map(len, schedules))
    if not most:
        return {}
    padded = np.array([[*s, *[s[-1] if s else (0.0, 0.0)] * (most - len(s))] for s in schedules])
    return {
        "impact_size": padded[..., 0],
        "impact_step": np.diff(padded[..., 1], prepend=0) / 1e4,
    }


def _with_users_arrays(terms: xr.Dataset, case: Case) -> xr.Dataset:
    """Extra columns and parameters, under their own names."""
    given: list[tuple[str, str, tuple[str | tuple[()], object]]] = [
        *(
            ("The bonds file's column", name, ("bond", _plain(column)))
            for name, column in case.bonds.drop(columns=[*_BOND_TERMS, "first_coupon"]).items()
        ),
        *(
            ("The auctions file's column", name, ("auction", _plain(column)))
            for name, column in case.auctions.items()
            if name not in ("date", "bucket", "bond", "settlement")
        ),
        *(
            ("The parameter", name, ("remit", [value[bucket] for bucket in case.buckets]))
            if isinstance(value, dict)
            else ("The parameter", name, ((), value))
            for name, value in case.parameters.items()
        ),
    ]
    terms = making_way_for(terms, [name for _, name, _ in given])
    for what, name, (dim, values) in given:
        array = xr.DataArray(values, dims=dim)
        if name in _OWN_LIMITS and array.dims == terms[name].dims:
            terms[name] = array.fillna(terms[name].values)
        elif name in RESERVED or name in terms or not name[:1].isalnum() or "/" in name:
            raise InputError(f"{what} {name!r} has a name that is already in use. Rename it.")
        else:
            terms[name] = array
    return terms

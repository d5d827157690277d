"""The part of a scenario set that no scenario changes: calendar, remit, bonds and cash flows."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.case.loading import Case
from debtplan.inputs.market.conventions import Convention, cash_flows
from debtplan.inputs.market.curves import Curve, latest
from debtplan.inputs.tables.dates import iso, years_between
from debtplan.scenarios.arrays import RESERVED
from debtplan.scenarios.pricing import PAR

_BOND_TERMS = ("name", "coupon", "maturity", "first_issue", "outstanding")
_OWN_LIMITS = ("auction_min", "auction_max", "max_uses", "stock_cap")


def terms_of(case: Case) -> xr.Dataset:
    """Everything but the cash flows, which must wait until new bonds have their coupons."""
    auctions, bonds = case.auctions, case.bonds
    dates = auctions.date.to_numpy("datetime64[ns]")
    terms = xr.Dataset(
        {name: ("bond", _plain(bonds[name])) for name in _BOND_TERMS},
        coords={
            "auction": np.arange(len(auctions)),
            "bond": _plain(bonds.index),
            "remit": np.array(list(case.buckets), dtype=object),
            "date": ("auction", dates),
            "bucket": ("auction", _plain(auctions.bucket)),
        },
    )
    terms["settlement"] = "auction", case.convention.settlement(dates).astype("datetime64[ns]")
    terms["years"] = years_between(terms.date, terms.maturity).transpose("auction", "bond")
    terms = terms.assign(_remit(case))
    position = xr.DataArray(pd.Index(case.buckets).get_indexer(auctions.bucket), dims="auction")

    def by_auction(array: xr.DataArray) -> xr.DataArray:
        return array.isel(remit=position).drop_vars("remit", errors="ignore")

    in_band = (by_auction(terms.shortest) < terms.years) & (
        terms.years <= by_auction(terms.longest)
    )
    exists = ~(terms.first_issue > terms.settlement) & (terms.maturity > terms.settlement)
    terms["eligible"] = in_band & exists
    for name in ("increment", "auction_min", "auction_max"):
        terms[name] = by_auction(_by_bucket(case, name))
    # A bond that drifts into another bucket keeps the limits of the one that it began in.
    home = position.values[terms.eligible.values.argmax(axis=0)]
    for name in ("max_uses", "stock_cap"):
        limit = _by_bucket(case, name).fillna(np.inf).values[home]
        terms[name] = "bond", np.where(terms.eligible.any("auction"), limit, np.inf)
    terms = terms.assign({name: by_auction(array) for name, array in _impact(case).items()})
    return _with_users_arrays(terms, case)


def _plain(column: Any) -> np.ndarray:
    kind = column.dtype.kind
    return column.to_numpy({"M": "datetime64[ns]", "f": float, "b": bool}.get(kind, object))


def _by_bucket(case: Case, name: str) -> xr.DataArray:
    values = [getattr(bucket, name) for bucket in case.buckets.values()]
    return xr.DataArray(np.array(values, dtype=float), dims="remit")


def _remit(case: Case) -> dict[str, Any]:
    bands = np.array([bucket.maturity for bucket in case.buckets.values()])
    averages = np.array([b.average_maturity or (0.0, np.inf) for b in case.buckets.values()])
    least, most = case.average_maturity or (0.0, np.inf)
    return {
        "amount": _by_bucket(case, "amount"),
        "overshoot": _by_bucket(case, "overshoot"),
        "shortest": ("remit", bands[:, 0]),
        "longest": ("remit", bands[:, 1]),
        "bucket_cvar_limit": _by_bucket(case, "cvar_limit").fillna(np.inf),
        "bucket_maturity_min": ("remit", averages[:, 0]),
        "bucket_maturity_max": ("remit", averages[:, 1]),
        "maturity_min": least,
        "maturity_max": most,
    }


def _impact(case: Case) -> dict[str, xr.DataArray]:
    schedules = [bucket.price_impact for bucket in case.buckets.values()]
    most = max(map(len, schedules))
    if not most:
        return {}
    padded = np.array([[*s, *[s[-1] if s else (0.0, 0.0)] * (most - len(s))] for s in schedules])
    dims = ("remit", "impact_tier")
    return {
        "impact_size": xr.DataArray(padded[..., 0], dims=dims),
        "impact_step": xr.DataArray(np.diff(padded[..., 1], prepend=0) / 1e4, dims=dims),
    }


def _with_users_arrays(terms: xr.Dataset, case: Case) -> xr.Dataset:
    """Extra columns and parameters, under their own names."""
    given: list[tuple[str, str, Any]] = [
        *(
            ("The bonds file's column", name, ("bond", _plain(column)))
            for name, column in case.bonds.drop(columns=[*_BOND_TERMS, "first_coupon"]).items()
        ),
        *(
            ("The auctions file's column", name, ("auction", _plain(column)))
            for name, column in case.auctions.drop(columns=["date", "bucket"]).items()
        ),
        *(
            ("The parameter", name, ("remit", [value[bucket] for bucket in case.buckets]))
            if isinstance(value, dict)
            else ("The parameter", name, ((), value))
            for name, value in case.parameters.items()
        ),
    ]
    for what, name, (dim, values) in given:
        array = xr.DataArray(values, dims=dim)
        if name in _OWN_LIMITS and array.dims == terms[name].dims:
            terms[name] = array.fillna(terms[name].values)
        elif name in RESERVED or name in terms or not name[:1].isalnum() or "/" in name:
            raise InputError(f"{what} {name!r} has a name that is already in use. Rename it.")
        else:
            terms[name] = array
    return terms


def with_cash_flows(
    terms: xr.Dataset, case: Case, date: np.datetime64, sales: pd.DataFrame | None
) -> tuple[xr.Dataset, list[str]]:
    """Add each bond's payments, first setting any blank coupon from the curve."""
    flows = cash_flows(case.bonds, case.convention, terms.settlement.values, case.start - 1)
    last = (~np.isnat(flows.dates)).sum(axis=1) - 1
    position = np.arange(flows.dates.shape[1])
    coupons, notes = terms.coupon.values.copy(), []
    for bond in np.flatnonzero(np.isnan(coupons)):
        sold = None if sales is None else sales[sales.bond == terms.bond.values[bond]]
        if sold is not None and "coupon" in sold and sold.coupon.notna().any():
            coupons[bond] = sold.coupon.dropna().iloc[0]
            continue
        if sold is not None and len(sold):
            known = sold.date.to_numpy("datetime64[D]").min()
            auction = int((terms.date.values >= known).argmax())
        else:
            known = date
            auction = int((terms.eligible.values[:, bond] & (terms.date.values >= date)).argmax())
        row = latest(case.yields, known - 1, f"a coupon set on {known}")
        curve, due = Curve.of(row), slice(flows.next_flow[auction, bond], last[bond] + 1)
        discounts = curve.discount(years_between(known, flows.dates[bond, due]))
        discounts /= curve.discount(years_between(known, terms.settlement.values[auction]))
        annuity = discounts @ flows.coupons[bond, due] - flows.accrued[auction, bond]
        coupons[bond] = case.convention.new_coupon((1 - discounts[-1]) / annuity if annuity else 0)
        notes.append(
            f"The blank coupon of {terms['name'].values[bond]} is set to {coupons[bond]:.3%}, "
            f"from the curve of {iso(row.date)}."
        )
    amounts = PAR * (coupons[:, None] * flows.coupons + (position == last[:, None]))
    remaining = np.pad(amounts[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    both = ("auction", "bond")
    return terms.assign(
        coupon=("bond", coupons),
        flow_date=(("bond", "flow"), flows.dates.astype("datetime64[ns]")),
        flow_amount=(("bond", "flow"), amounts),
        next_flow=(both, flows.next_flow),
        accrued=(both, PAR * coupons * flows.accrued),
        payments=(both, remaining[np.arange(len(last)), flows.next_flow]),
        periods=(
            both,
            coupon_periods(terms.maturity.values, terms.settlement.values, case.convention),
        ),
    ), notes


def coupon_periods(
    maturity: np.ndarray, settlement: np.ndarray, convention: Convention
) -> np.ndarray:
    """Quasi-coupon periods from each settlement to each maturity."""
    months = 12 // convention.frequency
    maturity = maturity.astype("datetime64[D]")
    settlement = settlement.astype("datetime64[D]")[:, None]
    month = maturity.astype("datetime64[M]")
    day = maturity - month
    if convention.end_of_month:
        day = np.where((maturity + 1).astype("datetime64[M]") > month, np.timedelta64(30, "D"), day)

    def coupon_date(periods_back: np.ndarray) -> np.ndarray:
        then = month - periods_back * months
        return np.minimum(then + day, then + 1 - np.timedelta64(1, "D"))

    whole = (month - settlement.astype("datetime64[M]")).astype(int) // months
    whole -= coupon_date(whole) <= settlement
    ahead, behind = coupon_date(whole), coupon_date(whole + 1)
    return np.maximum(whole + (ahead - settlement) / (ahead - behind), 0)

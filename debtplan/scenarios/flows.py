"""The bonds' payments, and the coupons of new bonds."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.inputs.market.conventions import cash_flows
from debtplan.inputs.market.curves import Curve, latest
from debtplan.inputs.tables.dates import iso, years_between
from debtplan.scenarios.pricing import PAR

BLANK_COUPON = "The blank coupon"  # how its note begins
_MOST_NOTES = 5


def with_cash_flows(
    terms: xr.Dataset, case: Case, date: np.datetime64, sales: pd.DataFrame | None
) -> tuple[xr.Dataset, list[str]]:
    """Add each bond's payments, first setting any blank coupon from the curve.

    That is the curve of its first auction, once it is among `sales`, and until then the review's.
    """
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
            known = seen = sold.date.to_numpy("datetime64[D]").min()
            from_then = terms.date.values >= known
            its_own = from_then & terms.eligible.values[:, bond] & (terms.date.values == known)
            auction = int((its_own if its_own.any() else from_then).argmax())
        else:
            known, seen = date, date - 1
            auction = int((terms.eligible.values[:, bond] & (terms.date.values >= date)).argmax())
        row = latest(case.yields, seen, f"a coupon set on {known}")
        curve, due = Curve.of(row), slice(flows.next_flow[auction, bond], last[bond] + 1)
        if case.linking and case.lags.iloc[bond]:
            curve = case.linking.real_curve(case.yields, seen, f"a coupon set on {known}")
        discounts = curve.discount(years_between(known, flows.dates[bond, due]))
        discounts /= curve.discount(years_between(known, terms.settlement.values[auction]))
        annuity = discounts @ flows.coupons[bond, due] - flows.accrued[auction, bond]
        coupons[bond] = case.convention.new_coupon((1 - discounts[-1]) / annuity if annuity else 0)
        if not terms.eligible.values[:, bond].any():
            continue
        notes.append(
            f"{BLANK_COUPON} of {terms['name'].values[bond]} is set to {coupons[bond]:.3%}, "
            f"from the curve of {iso(row.date)}."
        )
    if len(notes) > _MOST_NOTES:
        notes[1:] = [f"{BLANK_COUPON}s of {len(notes) - 1} more bonds are set in the same way."]
    amounts = PAR * (coupons[:, None] * flows.coupons + (position == last[:, None]))
    remaining = np.pad(amounts[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    both = ("auction", "bond")
    payments = remaining[np.arange(len(last)), flows.next_flow]
    return terms.assign(
        eligible=terms.eligible & (payments > 0),
        coupon=("bond", coupons),
        flow_date=(("bond", "flow"), flows.dates.astype("datetime64[ns]")),
        flow_amount=(("bond", "flow"), amounts),
        next_flow=(both, flows.next_flow),
        accrued=(both, PAR * coupons * flows.accrued),
        payments=(both, payments),
        periods=(
            both,
            coupon_periods(
                terms.maturity.values,
                terms.settlement.values,
                case.convention.frequency,
                case.convention.end_of_month,
            ),
        ),
    ), notes


def coupon_periods(
    maturity: np.ndarray, settlement: np.ndarray, frequency: int, end_of_month: bool
) -> np.ndarray:
    """Quasi-coupon periods from each settlement to each maturity."""
    months = 12 // frequency
    maturity = maturity.astype("datetime64[D]")
    settlement = settlement.astype("datetime64[D]")[:, None]
    month = maturity.astype("datetime64[M]")
    day = maturity - month
    if end_of_month:
        day = np.where((maturity + 1).astype("datetime64[M]") > month, np.timedelta64(30, "D"), day)

    def coupon_date(periods_back: np.ndarray) -> np.ndarray:
        then = month - periods_back * months
        return np.minimum(then + day, then + 1 - np.timedelta64(1, "D"))

    whole = (month - settlement.astype("datetime64[M]")).astype(int) // months
    whole -= coupon_date(whole) <= settlement
    ahead, behind = coupon_date(whole), coupon_date(whole + 1)
    return np.maximum(whole + (ahead - settlement) / (ahead - behind), 0)

"""Edits that would be ignored, because other arrays were worked out before they were made.

Most show as two arrays that disagree. `eligible` may be edited itself, so it alone needs a record
of the terms that it came from.
"""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from debtplan.errors import InputError
from debtplan.inputs.tables.dates import as_day, iso, years_between
from debtplan.scenarios.arrays import notes_of
from debtplan.scenarios.calibration import likelihood_of
from debtplan.scenarios.flows import coupon_periods
from debtplan.scenarios.linked import real_prices
from debtplan.scenarios.optional import has, linked_bonds, ours
from debtplan.scenarios.pricing import PAR, Payments
from debtplan.scenarios.rates import ThreeFactor
from debtplan.scenarios.terms import (
    ELIGIBLE_FROM,
    eligibility,
    eligibility_terms,
    with_record,
)
from debtplan.scenarios.trees import (
    inflation_model,
    lattice_arrays,
    lattice_of,
    rate_model,
    states_of,
)

Values = xr.DataArray | xr.Variable | np.ndarray
PRICES_EDITED = "Prices were edited"  # how the note begins
IGNORED = "so the plan does not follow it"
_TERMS = (
    "date", "bucket", "settlement", "coupon", "maturity", "first_issue", "shortest", "longest",
    "years", "eligible", "periods", "accrued", "payments", "next_flow", "flow_date", "flow_amount",
)  # fmt: skip
_RATES = ("yields", "parameters", "fitted_yield", "short_rate", "price")
_ATTRS = ("start", "end", "review_date", "coupon_frequency", "rates", "log_likelihood")
_FIRST_COUPON_WITHIN = np.timedelta64(2 * 366, "D")


def same(one: Values, other: Values) -> np.ndarray:
    """Equal but for what single precision rounds away. Dimensions must be in the same order."""
    return np.isclose(np.asarray(one), np.asarray(other), rtol=1e-6, atol=1e-6)


def same_where_used(s: xr.Dataset, one: xr.DataArray, other: xr.DataArray) -> bool:
    if one.dims == other.dims and np.array_equal(one.values, other.values):
        return True
    used = s.variables["eligible"].astype(bool)
    used = used | (s.variables["sold_count"] > 0) if "sold_count" in s else used
    sizes = {**used.sizes, **one.sizes, **other.sizes}
    used, first, second = (each.set_dims(sizes) for each in (used, one.variable, other.variable))
    return bool(same(first, second)[used.values].all())


def made_from_case(s: xr.Dataset) -> bool:
    return all(name in s.variables for name in _TERMS) and all(key in s.attrs for key in _ATTRS)


def prices_edited(s: xr.Dataset) -> bool:
    """Since the costs were last worked out."""
    if any(name not in s for name in ("price", "costed_price", "eligible")):
        return False
    return not same_where_used(s, s.price, s.costed_price)


def own_prices(s: xr.Dataset) -> bool:
    """Whether a user has edited the prices, now or before an earlier solve."""
    return prices_edited(s) or any(note.startswith(PRICES_EDITED) for note in notes_of(s))


def ignored_edits(s: xr.Dataset) -> list[str]:
    """For a validated scenario set, a sentence on each edit that the plan would not follow."""
    if not made_from_case(s):
        return []
    # The first is the cause: whatever is further downstream disagrees because of it.
    stale = next(_stale_terms(s), None) or next(_stale_rates(s), None)
    found = [(*stale, "")] if stale else []
    if source := _stale_eligible(s):
        found.append((source, "eligible", ", or edit eligible too"))
    return [
        f"An edit of {source} does not reach {derived}, {IGNORED}. "
        f"Make the edit in the case and build the scenarios again{otherwise}."
        for source, derived, otherwise in found
    ]


def _stale_terms(s: xr.Dataset) -> Iterator[tuple[str, str]]:
    last = s.flow_date.max("flow")
    if (last.notnull() & (last != s.maturity)).any():
        yield "maturity or flow_date", "the payments and prices"
    if not same(s.years, years_between(s.date.variable, s.maturity.variable).T).all():
        yield "date, maturity or years", "eligible, the payments and the prices"
    frequency = int(s.attrs["coupon_frequency"])
    periods = (
        coupon_periods(s.maturity.values, s.settlement.values, frequency, end_of_month)
        for end_of_month in (False, True)
    )
    if not any(same(s.periods.values, each).all() for each in periods):
        yield "settlement or periods", "accrued interest and the prices"
    if not _coupons_are_paid(s):
        yield "coupon or flow_amount", "the payments and prices"
    due = np.arange(s.sizes["flow"]) >= s.next_flow.values[..., None]
    if not same(s.payments, np.einsum("abf,bf->ab", due, np.nan_to_num(s.flow_amount))).all():
        yield "flow_amount, next_flow or payments", "the prices"


def _coupons_are_paid(s: xr.Dataset) -> bool:
    """A regular coupon is the rate for a whole number of days, under any day count."""
    count = s.flow_date.count("flow").values
    final = s.flow_amount.values[np.arange(len(count)), count - 1] - PAR
    coupon, period = PAR * s.coupon.values, 1 / s.attrs["coupon_frequency"]
    days = np.arange(round(360 * period) - 4, round(365 * period) + 4)
    fractions = np.r_[days / 360, days / 365][:, None]
    paid = (abs(coupon * fractions - final) < 1e-5).any(axis=0)
    young = (s.maturity - s.first_issue).values < _FIRST_COUPON_WITHIN
    return bool((paid | (count == 0) | ((count == 1) & young)).all())


def _stale_rates(s: xr.Dataset) -> Iterator[tuple[str, str]]:
    continued = "rate_surprise" in s and "final_deviation" in s and s.sizes["scenario"] > 1
    if continued and not same(s.rate_surprise.isel(later_quarter=0), s.final_deviation).all():
        yield "final_deviation or rate_surprise", "the other"
    # Whoever brings their own prices may bring rates to go with them.
    if any(name not in s for name in (*_RATES, "costed_price")) or own_prices(s):
        return
    try:
        model, lattice = rate_model(s), lattice_of(s)
        likelihood = likelihood_of(model, s.yields.rename(yield_date="date"))
    except (InputError, LookupError, ValueError):  # so much is gone that there is no model
        yield "yields or parameters", "the prices"
        return
    if not abs(likelihood - s.attrs["log_likelihood"]) < 0.05:
        yield "yields or parameters", "the fit and the prices"
    fitted = {"fitted_yield": -model.log_price(0, s.tenor.values) / s.tenor}
    for name, values in (fitted | (lattice_arrays(model, lattice) if lattice else {})).items():
        if name in s and not (s[name].shape == values.shape and same(s[name], values).all()):
            yield f"yields, parameters or {name}", "the prices"
    if s.sizes["scenario"] == 1:  # as with hindsight, where each day has its own curve
        return
    today, payments = as_day(s.attrs["review_date"]), Payments(s)
    if isinstance(model, ThreeFactor) and not has(s, "curve_moves"):
        return
    states = states_of(s, model)
    means = model.mean_rate(years_between(today, s.date.values).clip(min=0))
    if not same(s.short_rate, means[:, None] + states.sum(axis=2)).all():
        yield "short_rate or curve_moves", "the prices"
    offered = (s.eligible & (s.sold_count == 0)).values
    ahead, linked = np.flatnonzero(s.date.values >= today), linked_bonds(s)
    if has(s, "real_moves") and linked.any():
        real = real_prices(s, inflation_model(s), ours(s, "real_moves").values[..., :1], ahead)
        if (
            ~same(s.price.values[ahead][..., linked], real) & offered[ahead, None][..., linked]
        ).any():
            yield "real_curve, real_moves or parameters", "the prices"
    for auction in ahead.tolist():
        prices = payments.on_model(auction, model, today, states[auction])
        if not same(s.price.values[auction], prices)[:, offered[auction] & ~linked].all():
            yield (
                "short_rate, accrued or flow_date" + ", or spread" * has(s, "spread"),
                "the prices",
            )


def _stale_eligible(s: xr.Dataset) -> str | None:
    """The terms that have changed without `eligible`, if any."""
    now = eligibility_terms(s)
    if ELIGIBLE_FROM not in s.attrs:
        other = _of_other_terms(s, eligibility(s, now))
        return "shortest, longest, bucket or first_issue" if other else None
    then = now.copy()
    for name, by_label in json.loads(s.attrs[ELIGIBLE_FROM]).items():
        labels = now[name].get_index(now[name].dims[0]).astype(str)
        values = np.array([by_label.get(label) for label in labels], dtype=now[name].dtype)
        then[name] = now[name].copy(data=np.where(labels.isin(by_label), values, now[name]))
    if then.equals(now):
        return None
    # A young bond's first coupon, and so its price, goes by its first issue.
    since = as_day(s.attrs["start"]) - _FIRST_COUPON_WITHIN
    young = (now.first_issue > since) | (then.first_issue > since)
    expected = eligibility(s, now)
    ignored = (eligibility(s, then) != expected) & (s.eligible != expected)
    if ((now.first_issue != then.first_issue) & young).any():
        return "first_issue"
    return "shortest, longest or bucket" if ignored.any() else None


def _of_other_terms(s: xr.Dataset, expected: xr.DataArray) -> bool:
    """With no record: whether `eligible` is just what a wider band or an earlier issue gives."""
    beyond = (s.eligible & ~expected).any("bond")
    offered = s.years.where(s.eligible)
    within = (s.years >= offered.min("bond")) & (s.years <= offered.max("bond"))
    whole_band = (s.eligible | ~within | (s.first_issue > s.settlement)).all("bond")
    return bool((beyond & whole_band).any())


def unrecorded_doubts(s: xr.Dataset) -> list[str]:
    """Nothing in such an archive tells a wider band from bonds that were taken out by hand."""
    if ELIGIBLE_FROM in s.attrs or not made_from_case(s):
        return []
    differs = (s.eligible != eligibility(s, eligibility_terms(s))).any("bond").values
    return [
        f"From {iso(day)}, eligible is not what shortest, longest, bucket and first_issue give, "
        "and was taken as it stands. If you edited one of those, edit eligible too."
        for day in s.date.values[differs][:1]
    ]


def with_missing_record(s: xr.Dataset) -> xr.Dataset:
    """An archive from before the record gets one, if its terms still give its `eligible`."""
    if ELIGIBLE_FROM in s.attrs or not made_from_case(s):
        return s
    try:
        return s if unrecorded_doubts(s) else with_record(s)
    except (LookupError, TypeError, ValueError):  # out of shape, which its first use will say
        return s


def weights_follow(s: xr.Dataset) -> bool:
    """Whether the probabilities are those that the tree was given."""
    lattice, count = lattice_of(s), s.sizes["scenario"]
    if "rate_surprise" in s or count == 1:  # each path has been split, or all have been merged
        return True
    weights = np.full(count, 1 / count)
    if lattice and s.attrs["weights"] == "lattice" and count == 3**lattice.steps:
        weights = lattice.every_path().probability
    return bool(same(s.probability.sortby("scenario").values, weights).all())

"""Remits that cannot be met, shown by simple sums."""

import numpy as np
import xarray as xr

from debtplan.inputs.tables.dates import years_between
from debtplan.models.financing import amount_due
from debtplan.phrases import counted, figure
from debtplan.scenarios.optional import cash_price, has, has_bills, has_free_split, in_nominal, ours
from debtplan.scenarios.pricing import PAR
from debtplan.scenarios.sales import sold_nominal
from debtplan.scenarios.validation import place_of


def impossible_arithmetic(scenarios: xr.Dataset, rules: set[str]) -> list[str]:
    """The simple reasons why the built-in `rules` leave no plan. Each one is a proof."""
    s, reasons = scenarios, []
    if "one_bond" in rules:
        for auction in np.flatnonzero(~s.past.values & ~s.eligible.values.any(axis=1)):
            reasons.append(
                f"No bond is eligible at {place_of(s, {'auction': auction})}. Add one to the "
                "bonds file, or widen the bucket's maturity."
            )
    if not reasons and {"funding", "auction_size", "one_bond"} <= rules:
        price = cash_price(s).values
        for bucket in () if in_nominal(s) else s.remit.values:
            reasons += _bucket_arithmetic(s, bucket, rules, price)
        reasons = reasons or _reach_arithmetic(s, rules)
    if not reasons and {"current_bonds", "one_bond"} <= rules:
        age = years_between(s.first_issue, s.date).fillna(0).where(s.eligible).min("bond")
        for auction in np.flatnonzero((age > ours(s, "max_age")) & ~s.past)[:3]:
            named = has(s, "auction_bond") and ours(s, "auction_bond").values[auction]
            which, remedy = (
                ("bond that it names", "Name another")
                if named
                else ("youngest bond", "Add a new one to the bonds file")
            )
            reasons.append(
                f"At {place_of(s, {'auction': auction})}, the {which} is "
                f"{age.values[auction]:.2f} years old. {remedy}, or raise max_age."
            )
    return reasons


def _reach_arithmetic(s: xr.Dataset, rules: set[str]) -> list[str]:
    """Whether the largest and the smallest auctions allowed could raise the whole amount."""
    ahead, due = ~s.past.values, amount_due(s)
    if not (ahead.any() and (in_nominal(s) or has_free_split(s))):
        return []
    price = (cash_price(s) * s.probability).sum("scenario").where(s.eligible) / PAR
    dear, cheap = (price.max("bond"), price.min("bond")) if in_nominal(s) else (1, 1)
    sold = float(s.sold_cash.sum())
    most = sold + (s.auction_max * dear).values[ahead].sum()
    least = sold + (s.auction_min * cheap).values[ahead].sum()
    auctions = counted(int(ahead.sum()), "auction")
    auctions += f", after {figure(sold)} raised," if sold > 0 else ""
    if has_bills(s) and "bills" not in rules:
        return []
    if has_bills(s):
        least, most = least + float(ours(s, "bills_min")), most + float(ours(s, "bills_max"))
        auctions += " and bills"
    if most < due:
        return [f"{auctions} can bring the total to {figure(most)} at most, not {figure(due)}."]
    spare = float(2 * s.increment.max() * s.sizes["remit"] + s.overshoot.sum())
    if least > due + spare and "impact_size" not in s:
        return [f"{auctions} bring the total to at least {figure(least)}, not {figure(due)}."]
    return []


def _bucket_arithmetic(s: xr.Dataset, bucket: str, rules: set[str], price: np.ndarray) -> list[str]:
    mine = s.bucket.values == bucket
    ahead = mine & ~s.past.values
    row = s.indexes["remit"].get_loc(bucket)
    amount, overshoot = (float(s.variables[name].values[row]) for name in ("amount", "overshoot"))
    ceiling = float(ours(s, "amount_max").values[row]) if has_free_split(s) else amount
    overshoot += ceiling - amount  # a range is an amount with room above it
    sold, count = s.sold_cash.values[mine].sum(), int(ahead.sum())
    if not mine.any() and amount > 0:
        return [f"The {bucket} bucket has no auction at which to raise {figure(amount)}."]
    if not count:
        return []
    step = s.increment.values[ahead][0]
    least = np.maximum(np.ceil(s.auction_min.values[ahead] / step - 1e-9), 1) * step
    most = np.floor(s.auction_max.values[ahead] / step + 1e-9) * step
    needed = np.ceil((amount - sold) / step - 1e-9) * step
    auctions = counted(count, f"{bucket} auction")
    task = f"the {figure(amount - sold)} left of {figure(amount)}" if sold else figure(amount)
    room = task if ceiling == amount else f"the {figure(ceiling - sold)} that its range leaves"
    if sold and needed + overshoot <= 0:
        return [
            f"The {bucket} bucket has raised {figure(sold)} of {figure(ceiling)}, with {auctions} "
            "to go. Cancel them or raise the amount in a revision, or allow an overshoot."
        ]
    if (least > most).any():
        return [
            f"No multiple of {figure(step)} lies within the sizes allowed at {bucket} auctions."
        ]
    if most.sum() < needed:
        return [f"{auctions} of at most {figure(most.max())} cannot raise {task}."]
    if least.sum() > needed + overshoot:
        return [
            f"{auctions} of at least {figure(least.min())} must raise more than {room}. "
            "Cancel an auction, or allow an overshoot."
        ]
    eligible = s.eligible.values[ahead].any(axis=0)
    uses = np.maximum(s.max_uses.values - s.sold_count.values.sum(axis=0), 0)[eligible].sum()
    if "max_uses" in rules and uses < count:
        bonds = counted(int(eligible.sum()), "eligible bond")
        return [f"{auctions} cannot be filled by {bonds}: max_uses allows {figure(uses)} sales."]
    in_issue = s.outstanding.values + sold_nominal(s).values.sum(axis=0)
    room = np.maximum(s.stock_cap.values - in_issue, 0)[eligible]
    worth = (room * price[..., eligible][ahead].max(axis=0) / PAR).sum(axis=1).min()
    if "stock_cap" in rules and worth < needed:
        return [
            f"The {bucket} bonds have room under stock_cap to raise {figure(worth)}, not {task}."
        ]
    return []

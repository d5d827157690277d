r"""Market practice: what makes a calendar one that an office could announce.

Each rule applies where the case sets its key. In the maths, i is an auction, j a scenario and k a
bond.
"""

import numpy as np
import xarray as xr

from debtplan.dsl.expressions import Comparison, Expression
from debtplan.dsl.rules import constraint, shadowable
from debtplan.inputs.tables.dates import years_between
from debtplan.models.auctions import explanations
from debtplan.models.auctions.namespace import Issuance
from debtplan.models.declarations import Limit, declare
from debtplan.models.namespace import problem_of


@declare(
    needs="max_age",
    enforces=("max_age",),
    explain=explanations.explain_current_bonds,
    is_practice=True,
)
@constraint
def current_bonds(m: Issuance) -> Comparison:
    r"""No auction sells a bond that was first issued more than `max_age` years before.

    $$X_{ijk} = 0 \text{ where } t_i - \text{first issue}_k > A_i$$
    """
    too_old = years_between(m.first_issue, m.date) > m.max_age
    return m.selected * too_old <= 0


@declare(
    needs="rest_days",
    enforces=("rest_days",),
    explain=explanations.explain_rest,
    conflict_hint=explanations.hint_at_named_bonds,
    is_practice=True,
)
@constraint
def rest(m: Issuance) -> Comparison:
    r"""Two sales of one bond are at least `rest_days` apart, in any buckets.

    $$\sum_{l \ge i,\ t_l - t_i < R_k} X_{ljk} \le 1$$
    """
    may_sell = xr.where(m.past, m.sold_count > 0, m.eligible)
    within_rest = [xr.ones_like(may_sell)]  # by the number of auctions ahead
    for ahead in range(1, len(m.auction)):
        days = (m.date.shift(auction=-ahead) - m.date) / np.timedelta64(1, "D")
        if not (too_soon := may_sell & (days < m.rest_days)).any():
            break
        within_rest.append(too_soon)
    counted = xr.concat(within_rest, "ahead")
    later = xr.DataArray(np.arange(len(m.auction)), dims="auction") + counted["ahead"]
    sales = _take_at_auctions(m.selected, later.clip(max=len(m.auction) - 1))
    return (sales * counted).sum("ahead") <= 1


@declare(
    needs="max_change",
    enforces=("max_change", "last_size"),
    limits=(Limit("max_change", most="max_change"),),
    explain=explanations.explain_steady_sizes,
    conflict_hint=explanations.hint_at_last_size,
    is_practice=True,
)
@constraint
def steady_sizes(m: Issuance) -> dict[str, Comparison]:
    r"""An auction's size is within `max_change` of its bucket's last, or of `last_size`.

    $$\lvert s_{ij} - s_{i-1,j} \rvert \le \Delta_i$$
    """
    size, follows = m.size.sum("bond"), _find_previous_auctions(m)
    opening = problem_of(m).last_size.sel(bucket=m.bucket).drop_vars("bucket")
    before = _take_at_auctions(size, follows.clip(min=0)) * (follows >= 0)
    change = size - before - opening.fillna(0) * (follows == -1)
    applies = (follows >= 0) | ((follows == -1) & opening.notnull())
    allowed = m.max_change.clip(min=_compute_change_to_allowed_size(m, follows)).where(
        applies, np.inf
    )
    return {"rise": change <= allowed, "fall": change >= -allowed}


@declare(
    needs="supply_least",
    enforces=("supply_least", "supply_most", "supply_shortest", "supply_longest"),
    limits=(Limit("supply", "supply_least", "supply_most", unset_least=0),),
    explain=explanations.explain_supply,
    is_practice=True,
)
@constraint
def supply(m: Issuance) -> dict[str, Comparison]:
    r"""The cash raised in each `[[supply]]` band of maturity is between its `least` and `most`.

    $$\underline{S}_n \le \sum_{ik:\ \tau_{ik} \in n} c_{ijk} \le \overline{S}_n$$
    """
    in_band = (m.supply_shortest < m.years) & (m.years <= m.supply_longest)
    raised = (m.cash * in_band).sum(["auction", "bond"])
    return {"least": raised >= m.supply_least, "most": raised <= m.supply_most}


def _find_previous_auctions(m: Issuance) -> xr.DataArray:
    """The position of the bucket's auction before: −1 for its first, and −2 for no real auction."""
    held = m.scheduled & (~m.past | (m.sold_count.sum("bond") > 0))
    position = held.copy(data=np.arange(len(held))).to_series()[held.values]
    before = position.groupby(m.bucket.values[held.values]).shift(fill_value=-1)
    return held.copy(data=before.reindex(m.auction.values, fill_value=-2).to_numpy())


def _take_at_auctions(value: Expression, positions: xr.DataArray) -> Expression:
    """For each auction, the value at other auctions, which are given by position."""
    taken = value.rename(auction="other").isel(other=positions.variable)
    return taken.drop_vars("other").assign_coords(auction=value.indexes["auction"])


def _compute_change_to_allowed_size(m: Issuance, follows: xr.DataArray) -> xr.DataArray:
    """A real sale may have been of any size, so the nearest size allowed can always come next."""
    previous = follows.clip(min=0).values
    sold = follows.copy(data=problem_of(m).sold_size.sum("bond").values[previous])
    least, most = np.ceil(m.auction_min / m.increment), np.floor(m.auction_max / m.increment)
    nearest = (sold / m.increment).round().clip(least.clip(min=1), most) * m.increment
    return abs(nearest - sold) * (m.past.values[previous] & ~m.past & (follows >= 0))


RULES = shadowable(current_bonds, rest, steady_sizes, supply)

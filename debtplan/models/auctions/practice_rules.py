r"""The rules of market practice, which make a calendar one that a debt office could announce.

They are not in the paper. Each one is part of the model only if the case sets its key, and each
counts past sales. In the maths:

    i, j, k, n   an auction, a scenario, a bond and a supply band
    X, s, c      a sale: whether it is selected, and its size and its cash
    d_i, f_k     the date of an auction, and that of a bond's first issue
    π(i)         the previous auction of the same bucket
    τ_ik         a bond's years to maturity at an auction
    A, R, Δ, S   the limits `max_age`, `rest_days` and `max_change`, and a band's `least` and `most`

A rule's argument `m` holds the model's variables and data. `@declare` adds no rows: it says when
the rule applies, and how it is reported. An auction is *scheduled* unless it stands for a past sale
that was outside the calendar.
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

# What `_find_previous_auctions` gives, in place of a position, to an auction that follows none.
_FIRST_IN_BUCKET = -1
_NOT_IN_SEQUENCE = -2  # it is outside the calendar, or it is past and sold nothing


@declare(
    needs="max_age",
    enforces=("max_age",),
    explain=explanations.explain_current_bonds,
    is_practice=True,
)
@constraint
def current_bonds(m: Issuance) -> Comparison:
    r"""No auction sells a bond that was first issued more than `max_age` years before.

    $$X_{ijk} = 0 \text{ where } d_i - f_k > A_i$$

    A bond with no date of first issue is never too old.
    """
    is_too_old = years_between(m.first_issue, m.date) > m.max_age
    return m.selected * is_too_old <= 0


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

    $$\sum_{i' \ge i,\ d_{i'} - d_i < R_k} X_{i'jk} \le 1$$

    Each auction opens a window of `rest_days`, within which a bond may be sold at most once. One
    row for each window is tighter than one for each pair of auctions.
    """
    # On (ahead, auction, bond): whether the auction `ahead` places later is in this one's window.
    in_window = _mask_rest_windows(m)
    auction_count = len(m.auction)
    positions = xr.DataArray(np.arange(auction_count), dims="auction") + in_window["ahead"]
    # Positions beyond the last auction are in no window, so any valid position will do for them.
    selected_ahead = _take_at_auctions(m.selected, positions.clip(max=auction_count - 1))
    return (selected_ahead * in_window).sum("ahead") <= 1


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
    r"""An auction's size is within `max_change` of its bucket's previous one, or of `last_size`.

    $$\lvert \sum_k s_{ijk} - \sum_k s_{\pi(i)jk} \rvert \le \Delta_i$$

    A bucket's first auction is compared with `last_size`, the size of its last auction before the
    year, and is free if the case gives none. A past sale may have been so large or small that no
    size allowed at the next auction is within `max_change` of it. The limit is then widened just
    enough to allow the nearest size.
    """
    size = m.size.sum("bond")
    previous = _find_previous_auctions(m)  # π(i) as a position, or negative if there is none
    has_previous = previous >= 0
    is_first = previous == _FIRST_IN_BUCKET
    last_size = problem_of(m).last_size.sel(bucket=m.bucket).drop_vars("bucket")  # (auction)

    previous_size = _take_at_auctions(size, previous.clip(min=0)) * has_previous
    change = size - previous_size - last_size.fillna(0) * is_first

    is_limited = has_previous | (is_first & last_size.notnull())
    widened_limit = m.max_change.clip(min=_compute_change_to_allowed_size(m, previous))
    max_change = widened_limit.where(is_limited, np.inf)
    return {"rise": change <= max_change, "fall": change >= -max_change}


@declare(
    needs="supply_least",
    enforces=("supply_least", "supply_most", "supply_shortest", "supply_longest"),
    limits=(Limit("supply", least="supply_least", most="supply_most", unset_least=0),),
    explain=explanations.explain_supply,
    is_practice=True,
)
@constraint
def supply(m: Issuance) -> dict[str, Comparison]:
    r"""The cash raised in each `[[supply]]` band of maturity is between its `least` and `most`.

    $$\underline{S}_n \le \sum_{ik:\ \tau_{ik} \in n} c_{ijk} \le \overline{S}_n$$

    A sale counts by its years to maturity at the auction, whatever its bucket. A band includes its
    upper end, and not its lower. The limits hold in every scenario, at that scenario's own prices.
    """
    in_band = (m.supply_shortest < m.years) & (m.years <= m.supply_longest)
    raised = (m.cash * in_band).sum(["auction", "bond"])
    return {"least": raised >= m.supply_least, "most": raised <= m.supply_most}


def _mask_rest_windows(m: Issuance) -> xr.DataArray:
    """Return on (ahead, auction, bond) which later auctions fall within a bond's period of rest.

    An element is true if the auction `ahead` places later in the calendar comes less than
    `rest_days` after this one, and this one sold the bond or may sell it. At `ahead` = 0 it is
    always true. The dimension `ahead` is only as long as the longest window.
    """
    may_sell = xr.where(m.past, m.sold_count > 0, m.eligible)
    masks = [xr.ones_like(may_sell)]
    for ahead in range(1, len(m.auction)):
        days_later = (m.date.shift(auction=-ahead) - m.date) / np.timedelta64(1, "D")
        is_too_soon = may_sell & (days_later < m.rest_days)
        if not is_too_soon.any():  # auctions are in order of date, so no later one is either
            break
        masks.append(is_too_soon)
    return xr.concat(masks, "ahead")


def _find_previous_auctions(m: Issuance) -> xr.DataArray:
    """Return on (auction) the position of the same bucket's previous auction: π(i).

    Only scheduled auctions that sold something, or are still to come, form the sequence. The first
    of them in each bucket gets `_FIRST_IN_BUCKET`, and an auction outside the sequence gets
    `_NOT_IN_SEQUENCE`. `steady_sizes` compares each auction's size with that of this previous one.
    """
    has_sold = m.sold_count.sum("bond") > 0
    in_sequence = m.scheduled & (~m.past | has_sold)
    all_positions = in_sequence.copy(data=np.arange(len(in_sequence))).to_series()
    positions = all_positions[in_sequence.values]
    buckets = m.bucket.values[in_sequence.values]
    previous = positions.groupby(buckets).shift(fill_value=_FIRST_IN_BUCKET)
    previous = previous.reindex(m.auction.values, fill_value=_NOT_IN_SEQUENCE)
    return in_sequence.copy(data=previous.to_numpy())


def _take_at_auctions(expression: Expression, positions: xr.DataArray) -> Expression:
    """Return an expression whose entry at each auction is taken from another auction.

    The entry at auction i is `expression` at the position `positions[i]`. The result keeps the
    labels of i, so it can be combined with `expression`. It gains any other dimension of
    `positions`.
    """
    taken = expression.rename(auction="other").isel(other=positions.variable)
    return taken.drop_vars("other").assign_coords(auction=expression.indexes["auction"])


def _compute_change_to_allowed_size(m: Issuance, previous: xr.DataArray) -> xr.DataArray:
    """Return on (auction) the distance from the previous past sale to the nearest size allowed.

    An actual sale may have been of any size, even one that leaves the next auction no size within
    `max_change`. Allowing at least this change keeps the model feasible. It is zero except at a
    future auction that follows a past one. `previous` is π(i) on (auction): the position of the
    bucket's previous auction, or a negative number if there is none.
    """
    previous_position = previous.clip(min=0).values
    sold_size = problem_of(m).sold_size.sum("bond").values
    previous_size = previous.copy(data=sold_size[previous_position])

    fewest_lots = np.ceil(m.auction_min / m.increment).clip(min=1)
    most_lots = np.floor(m.auction_max / m.increment)
    nearest_size = (previous_size / m.increment).round().clip(fewest_lots, most_lots) * m.increment

    follows_past_sale = m.past.values[previous_position] & ~m.past & (previous >= 0)
    return abs(nearest_size - previous_size) * follows_past_sale


RULES = shadowable(current_bonds, rest, steady_sizes, supply)

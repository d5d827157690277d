"""Read a plan as a calendar of sales.

A plan holds a sale for every auction in every scenario. Its calendar is the sales of one of them,
the central scenario, in which rates go most nearly as expected.
"""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.case.case import list_regular_reviews
from debtplan.models.auctions.valuation import get_decided_sizes
from debtplan.models.reconciliation import read_plan_result
from debtplan.problem.problem import Problem

_TINY = 1e-300  # added to a divisor, so that 0 / 0 gives zero
# A scenario can be central only if its probability is over this share of the largest.
_LIKELY_SHARE = 0.5
# Rates count as low or high if they are over this many standard deviations from their mean.
_MIDDLE_HALF_WIDTH = 0.5
_AMOUNTS_AND_PRICES = ("cash", "nominal", "price", "index_ratio")


def calendar(plan: xr.Dataset) -> pd.DataFrame:
    """Return the year's sales in the central scenario, with a row for each sale.

    The central scenario is the likely one in which rates stay nearest to their expected path.
    Only the sales before the next review are firm. Later ones are decided again at each review,
    and may differ in other scenarios.

    Parameters
    ----------
    plan
        A plan, from a model's `solve`.

    Returns
    -------
    pandas.DataFrame
        Indexed by the position of the auction. The columns are `date`, `bucket`, `bond`, `name`,
        `cash`, `nominal`, `price`, an `index_ratio` if the case has linked bonds, `state` and
        `chance`. `state` is `sold` for a past sale, `firm` for one that comes before the next
        review and is one decision in all scenarios, and otherwise `open`. `chance` is the
        probability that the auction sells that bond.

    Raises
    ------
    InputError
        If the dataset is not a plan.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> sales = dp.calendar(dp.STOCHASTIC.solve(scenarios))
    >>> sales.state.tolist()
    ['firm', 'open', 'open', 'open']
    >>> float(sales.cash.sum())
    10000.0
    """
    return list_sales(read_plan_result(plan))


def list_sales(plan: Problem) -> pd.DataFrame:
    """Return the table that `calendar` describes, for a plan that is already decoded."""
    central = find_central_scenario(plan)
    cash = plan.cash.values  # (auction, scenario, bond)
    auctions, bonds = np.nonzero(cash[:, central])  # positions, one of each for every sale

    nodes = plan.node.values  # (auction, scenario)
    is_one_decision = (nodes == nodes[:, :1]).all(axis=1)
    is_firm = is_one_decision & _is_before_next_review(plan)
    states = np.where(plan.past.values, "sold", np.where(is_firm, "firm", "open"))
    is_sold = cash[auctions, :, bonds] > 0  # (sale, scenario)

    columns = {
        "date": plan.date.values[auctions],
        "bucket": plan.bucket.values[auctions],
        "bond": plan.bond.values[bonds],
        "name": plan.name.values[bonds],
    }
    for name in _AMOUNTS_AND_PRICES:
        if name in plan:
            columns[name] = plan[name].values[auctions, central, bonds]
    columns["state"] = states[auctions]
    # Rounding makes a certain sale's probability exactly one.
    columns["chance"] = (is_sold @ plan.probability.values).round(9)
    return pd.DataFrame(columns, index=pd.Index(auctions, name="auction"))


def find_central_scenario(plan: Problem) -> int:
    """Return the position of the scenario whose sales stand for the whole plan.

    Of the scenarios that are over half as likely as the likeliest, it is the one whose rates stay
    nearest to their mean path. Distance is the sum of squared moves over the auctions, for the
    short rate and for each factor of inflation. Each factor is divided by its own expected
    distance, so that all count alike. A set that has no rates gives its likeliest scenario.
    """
    probability = plan.probability.values
    if "short_rate" not in plan:
        return int(probability.argmax())

    rates = plan.short_rate.transpose("auction", "scenario").values
    mean_rates = rates @ probability
    nominal_distance = ((rates - mean_rates[:, None]) ** 2).sum(axis=0)  # (scenario,)
    real_distances = (plan.real_moves.values**2).sum(axis=0)  # zero without linked bonds
    by_factor = np.column_stack([nominal_distance, real_distances])  # (scenario, factor)
    distance = (by_factor / (probability @ by_factor + _TINY)).sum(axis=1)

    is_likely = probability > _LIKELY_SHARE * probability.max()
    return int(np.where(is_likely, distance, np.inf).argmin())


def build_auction_keys(data: xr.Dataset | xr.DataArray) -> pd.MultiIndex:
    """Return a key for each auction, by which it can be found in another plan.

    Positions differ between plans, so the key is the auction's date, its bucket, and its turn
    among that bucket's auctions on that day, counted from zero.
    """
    table = pd.DataFrame({"date": data["date"].values, "bucket": data["bucket"].values})
    turn = table.groupby(["date", "bucket"]).cumcount()
    return pd.MultiIndex.from_frame(table.assign(turn=turn))


def tabulate_alternatives(plan: Problem) -> pd.DataFrame:
    """Return what may be sold at each auction whose decision differs between scenarios.

    There is a row for each such auction and each bond that it may sell, with the auction's `date`
    and `bucket` and the bond's `name`. `chance` is the probability that the bond is sold there.
    `low`, `middle` and `high` are its expected size, given how rates stand when the auction is
    decided. Each is NaN if rates never stand so.
    """
    sizes = get_decided_sizes(plan).values  # (auction, scenario, bond)
    probability = plan.probability.values
    # On (auction, scenario). A set that has no rates goes by its prices, which fall as rates rise.
    rates = plan.short_rate.values if "short_rate" in plan else -plan.price.mean("bond").values

    rows = []
    varies = (sizes != sizes[:, :1]).any(axis=(1, 2))
    for auction in np.flatnonzero(varies):
        in_group = _group_by_rates(rates[auction], plan.node.values[auction], probability)
        weights = in_group * probability  # (group, scenario)
        totals = weights.sum(axis=1, keepdims=True)
        group_probability = np.where(totals > 0, totals, np.nan)  # NaN for an empty group
        mean_sizes = weights @ sizes[auction] / group_probability  # (group, bond)
        sale_probability = probability @ (sizes[auction] > 0)  # (bond,)
        date = plan.date.values[auction]
        bucket = plan.bucket.values[auction]
        for bond in np.flatnonzero(sale_probability):
            name = plan.name.values[bond]
            rows.append((date, bucket, name, sale_probability[bond], *mean_sizes[:, bond]))

    figures = ["chance", "low", "middle", "high"]
    table = pd.DataFrame(rows, columns=["date", "bucket", "name", *figures])
    return table.round(dict.fromkeys(figures, 6))


def _group_by_rates(rates: np.ndarray, nodes: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return on (group, scenario) whether one auction is decided at low, middle or high rates.

    Every argument is on (scenario). The decision does not know the `rates` of the auction's day,
    so scenarios are grouped by the conditional mean of those rates at their node.
    """
    node = pd.factorize(nodes)[0]
    deviation = rates - rates @ probability
    node_probability = np.bincount(node, weights=probability)
    node_mean = np.bincount(node, weights=deviation * probability) / (node_probability + _TINY)
    known_deviation = node_mean[node]
    edge = _MIDDLE_HALF_WIDTH * np.sqrt(known_deviation**2 @ probability)
    return np.array([known_deviation < -edge, abs(known_deviation) <= edge, known_deviation > edge])


def _is_before_next_review(plan: Problem) -> np.ndarray:
    """Return on (auction) whether it is held before the plan is next reviewed.

    An archive that stores no next review is taken to have the regular ones. If it has no review
    date or no start of the year either, it is never reviewed.
    """
    meta = plan.meta
    dates = plan.date.values
    if meta.next_review is not None:
        return dates < meta.next_review
    every_auction = np.ones(len(dates), dtype=bool)
    if meta.review_date is None or meta.start is None:
        return every_auction
    if plan.options.review == "auction":
        return dates <= plan.today
    reviews = list_regular_reviews(plan.start, plan.options.review)
    later_reviews = [day for day in reviews if day > plan.today]
    return dates < later_reviews[0] if later_reviews else every_auction

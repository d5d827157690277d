"""An expression's methods mean what xarray's do on numbers, and policies what pandas says."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from policies import POLICIES, SECOND_TRIES, chosen, sales_of

import debtplan as dp


def by(name, label):
    """Return a step that selects by a coordinate, for which plain xarray needs an index."""

    def select(x, _):
        x = x.set_xindex(name) if isinstance(x, xr.DataArray) else x
        found = x.sel({name: label})
        return found.drop_indexes(name) if isinstance(x, xr.DataArray) else found

    return select


def from_day(x, d):
    day = "2030-08-01" if isinstance(x, dp.Expression) else np.datetime64("2030-08-01")
    return x.where(d.date >= day)


# Each step takes an array x and its source d, which is either a rule's `m` or a dataset of numbers.
# The steps in ALONG keep the dimension of auctions, and those in ACROSS may remove it.
ALONG = [
    lambda x, d: 3 - x / 7,
    lambda x, d: d.auction_max * x + d.short_rate,
    lambda x, d: np.float64(2) * x - x.shift(auction=1),
    lambda x, d: x.shift(auction=-2, fill_value=5),
    lambda x, d: x.roll(auction=3),
    lambda x, d: x.diff("auction"),
    lambda x, d: x.diff("auction", 2),
    lambda x, d: x.diff("auction", label="lower"),
    lambda x, d: x.cumsum("auction"),
    lambda x, d: x.rolling(auction=3).sum(),
    lambda x, d: x.rolling(auction=4, center=True, min_periods=2).mean(),
    lambda x, d: x.where(d.bucket != "medium"),
    lambda x, d: x.where(d.date.dt.month % 2 == 0, 11),
    lambda x, d: x.where(d.bucket == "long", 2 * x),
    lambda x, d: x.fillna(4),
    lambda x, d: x - x.mean("auction"),
    lambda x, d: x.isel(auction=slice(1, None)) + x,
    lambda x, d: x.isel(auction=1) - x,
    lambda x, d: x.transpose(..., "auction"),
    from_day,
    by("bucket", "long"),
    by("date", slice("2030-05", "2031-02")),
]
ACROSS = [
    lambda x, d: x,
    lambda x, d: x.sum("auction"),
    lambda x, d: x.sum("auction", min_count=17),
    lambda x, d: x.mean("auction"),
    lambda x, d: x.weighted(d.auction + 1).mean("auction"),
    lambda x, d: x.weighted(d.probability).sum("scenario"),
    lambda x, d: x.weighted(xr.DataArray(2.0)).mean("auction"),
    lambda x, d: x.weighted(xr.DataArray(3.0)).sum("auction"),
    lambda x, d: x.groupby("bucket").sum(),
    lambda x, d: x.groupby("date.month").mean(),
    lambda x, d: x.groupby_bins("auction", [0, 5, 12, 30]).sum(),
    lambda x, d: x.resample(date="QS").sum(),
    lambda x, d: x.resample(date="2W").mean(),
    lambda x, d: x.isel(auction=-1) - x.isel(auction=0),
    lambda x, d: x.fillna(0).dot(d.auction_min),
    lambda x, d: x.drop_vars(["date", "bucket"], errors="ignore").reindex(
        auction=[9, 99], fill_value=6
    ),
    lambda x, d: abs(x - 2000),
    lambda x, d: x.max("auction"),
    lambda x, d: -x.min(["auction", "scenario"]),
    lambda x, d: x.clip(min=1000),
    lambda x, d: np.maximum(x, 2 * x.shift(auction=1)),
    lambda x, d: x.groupby("date.quarter").max(),
]
STARTS = [
    lambda d: d.cash.sum("bond"),
    lambda d: (d.nominal * d.coupon).mean("bond"),
    lambda d: d.selected.sel(bond="SIM2048") - d.selected.sel(bond="SIM2055"),
    lambda d: d.nominal.where(d.years > 9).sel(bond=["SIM2040", "SIM2078", "SIM2033"]),
    lambda d: d.cash.groupby((d.maturity.dt.year // 10).rename("decade")).sum(),
]
SHIFT = 1e7  # makes every row violated, so that even one with no decision is kept


@pytest.mark.slow
@pytest.mark.parametrize("date", [None, "2030-09-01"])
def test_random_expressions_are_what_xarray_makes_of_the_numbers(example, date):
    random = np.random.default_rng(0 if date else 1)
    scenarios = dp.build_scenarios(example, date, date and example.actual, steps=2)
    chains = {
        f"random_{n}": (
            STARTS[n % len(STARTS)],
            [
                ALONG[n % len(ALONG)],
                *random.choice(ALONG[:-2], n % 3),
                random.choice(ACROSS) if n >= len(ACROSS) else ACROSS[n],
            ],
        )
        for n in range(45)
    }

    def value(name, d):
        """Apply the named chain of steps, to decisions or to plain numbers."""
        start, steps = chains[name]
        x = start(d)
        for step in steps:
            if isinstance(x, xr.DataArray):  # xarray drops labels that two arrays disagree on
                d = d.sel(auction=x.auction.values)
                x = x.assign_coords(d[["date", "bucket"]].coords)
            x = step(x, d)
        return x

    rules = [
        replace(dp.constraint(lambda m, name=name: value(name, m) + SHIFT <= 0), name=name)
        for name in chains
    ]
    with warnings.catch_warnings(action="ignore", category=dp.DebtplanWarning):
        trace = dp.STOCHASTIC.add(*rules).build(scenarios).trace
    columns = trace.full_milp.columns
    drawn = random.integers(0, 9, len(columns))
    x = trace.recompute_derived(np.where(columns.lower == columns.upper, columns.lower, drawn))
    decided = {name: trace.value_of(name, x).variable for name in ("selected", "cash")}
    plain = scenarios.assign(decided)
    plain["nominal"] = 100 * plain.cash / plain.price
    assert (plain.cash.where(plain.past, 0).mean("scenario") - plain.sold_cash).max() < 1e-9

    compared = 0
    for number, block in enumerate(trace.blocks):
        if block.rule.name not in chains or block.is_definition:
            continue
        expected = value(block.rule.name, plain)
        assert set(expected.dims) == set(block.indexes), block.rule.name
        expected = expected.transpose(*block.indexes)
        assert all(expected.get_index(d).equals(i) for d, i in block.indexes.items())
        traced = np.full(expected.size, np.nan)
        rows = trace.rows_of(number)
        traced[block.position] = (trace.full_milp.matrix @ x - trace.full_milp.upper)[rows] - SHIFT
        traced = traced.reshape(expected.shape)
        np.testing.assert_allclose(traced, expected, atol=1e-6, err_msg=block.rule.name)
        compared += len(block.position) > 0
    assert compared >= 40


@pytest.mark.slow
def test_ordinary_policies_mean_what_pandas_says(example):
    scenarios = dp.build_scenarios(example, steps=1)
    for name in SECOND_TRIES:
        with pytest.raises(dp.InputError, match=r"part >= 0.2 \* whole|m.chosen"):
            dp.STOCHASTIC.add(POLICIES[name][0]).build(scenarios)
    rules = {name: SECOND_TRIES.get(name, rule) for name, (rule, _) in POLICIES.items()}
    model, seen = dp.STOCHASTIC.add(chosen, *rules.values()), {name: set() for name in rules}
    for number in range(5):  # plans under a quarter of the policies each, at odd costs
        odd = np.random.default_rng(number).uniform(1, 2, scenarios.eligible.shape)
        costs = dp.cost_measure(lambda scenarios, odd=odd: scenarios.eligible.copy(data=odd))
        chosen_now = list(rules)[number % 4 :: 4]
        ruled = dp.STOCHASTIC.add(chosen, *(rules[name] for name in chosen_now))
        plan = ruled.solve(scenarios, cost=costs, gap=0.1)
        states = dp.check(plan, model=model.add(costs)).states
        for name, (_, keeps) in POLICIES.items():
            kept = keeps(sales_of(plan))
            assert kept == (states[rules[name].name] != "broken"), name
            assert kept or name not in chosen_now
            seen[name].add(kept)
    assert sum(len(each) == 2 for each in seen.values()) >= 25


@pytest.mark.parametrize(
    ("written", "first", "last"),
    [
        (lambda day: day == "2030-12", "2030-12-01", "2030-12-31"),
        (lambda day: day <= "2030Q3", "2030-01-01", "2030-09-30"),
        (lambda day: day > "2030-12", "2031-01-01", "2031-12-31"),
        (lambda day: day != "2031", "2030-01-01", "2030-12-31"),
        (lambda day: day.isin(["2030-04-09", "2030-04-26"]), "2030-04-09", "2030-04-26"),
    ],
)
def test_a_date_as_text_is_its_whole_period(scenarios, written, first, last):
    found = []

    @dp.constraint
    def look(m):
        found.append(written(m.date).values)
        return m.cash >= 0

    dp.STOCHASTIC.add(look).build(scenarios)
    assert (found[0] == scenarios.date.to_series().between(first, last)).all()

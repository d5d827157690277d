"""Shadow prices, against solving again with each limit really moved."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import GRID, tiny

import debtplan as dp
from debtplan.inputs.case.dotted_keys import parse_dotted_key
from debtplan.inputs.case.loading import EXAMPLE, FULL_EXAMPLE, load_edited_case
from debtplan.inputs.case.overrides import apply_overrides

TIGHT = {"gap": 1e-9}


def within_two_percent(price):
    return pytest.approx(price, rel=0.02, abs=1e-9)


def edited_case(path, changes):
    """The case as if its case.toml had these numbers, by dotted key."""
    overrides = {parse_dotted_key(key): value for key, value in changes.items()}
    return load_edited_case(path, partial(apply_overrides, overrides), {})


def price_of(prices, rule, where="", **columns):
    """The price in the one row of a rule that has this text in its place."""
    rows = prices[(prices.rule == rule) & prices["where"].str.contains(where, regex=False)]
    for name, value in columns.items():
        rows = rows[rows[name] == value]
    assert len(rows) == 1, prices.to_string()
    return rows.per_unit.item()


def with_bonds_of(plan, model=dp.STOCHASTIC):
    """The model that sells the plan's bonds, in any sizes."""

    @dp.variable
    def lots(m):
        sold = dp.problem_of(m).sold_size / m.increment
        return m.continuous(*GRID, lower=0, where=m.eligible, past=sold)

    @dp.constraint
    def same_bonds(m):
        return m.selected == plan.selected.reset_coords(drop=True)

    return model.replace(lots).add(same_bonds)


def slope(objective_at, step):
    """The change in an objective, for each unit of a step up from zero."""
    return (objective_at(step) - objective_at(0)) / step


class Year:
    """A case's shadow prices, and the slopes that solving again with its plan's bonds gives."""

    def __init__(self, path, changes, model=dp.STOCHASTIC, **options):
        self.path, self.changes, self.options = path, changes, options
        self.scenarios = self._build({})
        self.prices = dp.worth(self.scenarios, model, of="limits")
        self.plan = model.solve(self.scenarios)
        self.relaxed = with_bonds_of(self.plan, model)
        self.objective = self._solve(self.scenarios)

    def slope_of_key(self, key, value, step):
        return (self._solve(self._build({key: value + step})) - self.objective) / step

    def slope_of_entry(self, name, position, step):
        values = self.scenarios[name].copy()
        values[position] += step
        return (self._solve(self.scenarios.assign({name: values})) - self.objective) / step

    def _build(self, changes):
        return dp.build_scenarios(edited_case(self.path, self.changes | changes), **self.options)

    def _solve(self, scenarios):
        return self.relaxed.build(scenarios, **TIGHT).best().bound

    def assert_dearest_entry_matches(self, key):
        """Check the largest price of a limit that is set for each auction, or for each bond."""
        rows = self.prices[(self.prices.key == key) & np.isfinite(self.prices.per_unit)]
        row = rows.loc[rows.per_unit.abs().idxmax()]
        if "bond" in self.scenarios[key].dims:
            position = self.scenarios["name"].values.tolist().index(row["where"])
        else:
            position = pd.DatetimeIndex(self.scenarios.date).get_loc(row["where"][-10:])
        assert row.per_unit != 0
        assert row.per_unit == within_two_percent(self.slope_of_entry(key, position, 0.5))


# A year's plan


@pytest.mark.slow
def test_the_price_of_uk_funding_matches_the_milp_with_one_more_increment(shared):
    def scenarios_with(changes):
        return dp.build_scenarios(edited_case(shared / "cases/uk-2007-08", changes), gap=1e-6)

    scenarios = scenarios_with({})
    prices = dp.worth(scenarios, of="limits")
    cost = dp.STOCHASTIC.solve(scenarios).attrs["objective"]
    for bucket, amount in {"short": 10000, "medium": 10000, "long": 23400}.items():
        more = dp.STOCHASTIC.solve(scenarios_with({f"buckets.{bucket}.amount": amount + 250}))
        price = price_of(prices, "funding", bucket, side="exactly", limit=amount)
        assert price == within_two_percent((more.attrs["objective"] - cost) / 250)


@pytest.mark.slow
def test_limits_in_the_coefficients_are_priced_in_the_units_of_their_keys():
    bounds = {
        "buckets.long.average_maturity.0": 33,
        "buckets.long.average_maturity.1": 60,
        "buckets.short.stock_cap": 13000,
    }
    year = Year(EXAMPLE, bounds, steps=1)
    price = price_of(year.prices, "maturity_bounds", "long", side="least", unit="year")
    assert price > 0
    assert price == within_two_percent(
        year.slope_of_key("buckets.long.average_maturity.0", 33, 1e-3)
    )
    for key in ("auction_min", "auction_max", "stock_cap"):
        year.assert_dearest_entry_matches(key)
    assert not {"one_bond", "max_uses"} & set(year.prices.rule)


@pytest.mark.slow
def test_a_cvar_limit_has_a_price(scenarios, plan):
    limit = 0.93 * plan.attrs["cvar"]
    prices = dp.worth(scenarios, of="limits", cvar_limit=limit)
    relaxed = with_bonds_of(dp.STOCHASTIC.solve(scenarios, cvar_limit=limit))

    def objective_at(rise):
        return relaxed.solve(scenarios, cvar_limit=limit + rise, **TIGHT).attrs["objective"]

    assert 0 > price_of(prices, "cvar") == within_two_percent(slope(objective_at, 0.01))
    assert "cvar" not in set(dp.worth(scenarios, of="limits", cvar_limit=1.1 * limit).rule)


@pytest.mark.slow
def test_a_free_split_with_bills_linked_bonds_and_market_practice():
    year = Year(FULL_EXAMPLE, {"remit.increment": 10}, paths=27, decisions="fixed-calendar")
    keys = {
        ("funding", "the whole year", "exactly"): ("remit.amount", 60000),
        ("funding", "the short bucket", "most"): ("buckets.short.amount.1", 28000),
        ("bills", "the whole year", "most"): ("bills.change.1", 3000),
        ("supply", "22 to 40 years", "least"): ("supply.1.least", 5000),
    }
    for (rule, where, side), (key, value) in keys.items():
        price = price_of(year.prices, rule, where, side=side, limit=value)
        assert price == within_two_percent(year.slope_of_key(key, value, 10)), key
    year.assert_dearest_entry_matches("max_change")


@pytest.mark.slow
def test_with_nominal_sizes_an_amount_moves_both_its_rows_and_the_shortfall(folder):
    toml = folder / "case.toml"
    toml.write_text(toml.read_text("utf-8").replace("[remit]", '[remit]\nsizes = "nominal"'))
    year = Year(folder, {}, steps=1)
    again = year.slope_of_key("buckets.long.amount", 23400, 1)
    assert price_of(year.prices, "funding", "long") == within_two_percent(again)


@pytest.mark.slow
def test_in_mid_year_only_what_is_still_to_sell_has_a_price():
    review = {"date": "2030-07-01", "sold": EXAMPLE / "actual.csv", "steps": 2}
    year = Year(EXAMPLE, {"remit.increment": 10}, **review)
    again = year.slope_of_key("buckets.long.amount", 23400, 10)
    assert price_of(year.prices, "funding", "long") == within_two_percent(again)
    year.assert_dearest_entry_matches("auction_min")
    assert year.prices.query("rule == 'auction_size'")["where"].str[-10:].min() >= "2030-07-01"


def test_a_bucket_alone_has_the_prices_that_it_has_in_the_whole_remit(example):
    scenarios = dp.build_scenarios(example, steps=1, **TIGHT)
    alone = dp.worth(scenarios, of="limits", bucket="long")
    assert not alone["where"].str.contains("short|medium").any()
    whole = dp.worth(scenarios, of="limits")
    assert price_of(alone, "funding") == pytest.approx(price_of(whole, "funding", "long"))


def three_auctions(amount):
    """One bond, whose unit cost is 1.1, 1.2 and 1.3 at auctions of 200 to 400."""
    scenarios = tiny(1).isel(bond=[0])
    return scenarios.assign(
        eligible=xr.ones_like(scenarios.eligible),
        unit_cost=0 * scenarios.unit_cost + xr.DataArray([1.1, 1.2, 1.3], dims="auction"),
        amount=("remit", [amount]),
        max_uses=("bond", [3]),
        stock_cap=("bond", [np.inf]),
    )


def test_prices_are_those_of_a_rise_where_a_fall_would_save_less():
    prices = dp.worth(three_auctions(1000.0), of="limits")  # it sells 400, 400 and 200
    assert price_of(prices, "funding") == pytest.approx(1.3)
    assert price_of(prices, "auction_size", "2030-04-01", side="most") == pytest.approx(-0.1)
    assert price_of(prices, "auction_size", "2030-08-01", side="most") == 0
    assert price_of(prices, "auction_size", "2030-12-01", side="least") == pytest.approx(0.1)


def test_a_limit_that_cannot_rise_is_said_to_be_so():
    [row] = dp.worth(three_auctions(1200.0), of="limits").query("rule == 'funding'").itertuples()
    assert (row.per_unit, row.note) == (np.inf, "cannot rise alone")


# Users' rules


def first(m):
    return m.cash.sum("bond").isel(auction=0)


def total(m):
    return m.cash.sum(["auction", "bond"])


@pytest.mark.parametrize(
    ("comparison", "side", "limit", "price"),
    [
        (lambda m: first(m) <= 300, "most", 300, -0.1),
        (lambda m: first(m) == 300, "exactly", 300, -0.1),
        (lambda m: 2 * first(m) + 50 <= 650, "most", 650, -0.05),
        (lambda m: -first(m) >= -300, "least", -300, 0.1),
        (lambda m: abs(first(m) - 200) <= 100, "most", 100, -0.1),
        (lambda m: dp.ratio(first(m), total(m)) <= 0.375, "most", 0.375, -0.1 * 800),
        (lambda m: m.continuous(lower=300, upper=300) >= first(m), "most", 300, -0.1),
        # The first two auctions are both at this limit, and both take from the third.
        (lambda m: m.cash.sum("bond").max("auction") <= 275, "most", 275, -0.2 - 0.1),
    ],
)
def test_a_users_limit_is_priced_as_it_was_written(comparison, side, limit, price):
    @dp.constraint
    def mine(m):
        return comparison(m)

    scenarios = three_auctions(800.0).assign(increment=25.0)
    prices = dp.worth(scenarios, dp.STOCHASTIC.add(mine), of="limits")
    [row] = prices.query("rule == 'mine'").itertuples()
    assert (row.where, row.side, row.limit) == ("the whole year", side, limit)
    assert row.per_unit == pytest.approx(price)


def test_a_users_rule_has_a_row_for_each_auction_and_none_for_a_count():
    @dp.constraint
    def mine(m):
        return {"size": m.cash.sum("bond") <= 300, "count": m.selected.sum("auction") <= 3}

    scenarios = three_auctions(850.0).assign(increment=50.0)
    prices = dp.worth(scenarios, dp.STOCHASTIC.add(mine), of="limits").query("rule == 'mine'")
    assert prices.key.tolist() == ["size", "size"]
    assert prices["where"].str[-10:].tolist() == ["2030-04-01", "2030-08-01"]
    assert prices.per_unit.tolist() == pytest.approx([-0.2, -0.1])


def test_a_big_m_that_follows_from_a_limit_does_not_hide_its_price():
    @dp.constraint
    def mine(m):
        return {"cap": m.cash.isel(auction=0) <= 300, "large": m.positive_part(first(m) - 250) >= 1}

    prices = dp.worth(three_auctions(800.0), dp.STOCHASTIC.add(mine), of="limits")
    assert price_of(prices, "mine", key="cap") == pytest.approx(-0.1)


def test_the_price_of_funding_allows_for_a_users_rule_that_reads_the_amount():
    @dp.constraint
    def last_half(m):
        return m.cash.sum("bond").isel(auction=2) >= 0.375 * m.amount.sum()

    prices = dp.worth(three_auctions(800.0), dp.STOCHASTIC.add(last_half), of="limits")
    assert price_of(prices, "funding") == pytest.approx(0.375 * 1.3 + 0.625 * 1.1)


# A strategy

SMALL = {"years": 3, "paths": 60}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "priced"),
    [
        (
            {"strategy.cvar_limit": 0.0048},
            {
                "strategy.cvar_limit": ("cvar", "most"),
                "strategy.max_change": ("steady_mix", "most"),
                "strategy.bills.1": ("bill_stock", "most"),
            },
        ),
        (
            {"strategy.average_maturity.0": 10.4, "strategy.average_maturity.1": 60.0},
            {"strategy.average_maturity.0": ("maturity_bounds", "least")},
        ),
        (
            {"strategy.max_due": 0.13, "strategy.max_refixing": 0.23},
            {
                "strategy.max_due": ("rollover", "most"),
                "strategy.max_refixing": ("refixing", "most"),
                "strategy.share.linked.0": ("shares", "least"),
            },
        ),
    ],
)
def test_each_limit_of_a_strategy_matches_solving_again(changes, priced):
    def objective(more):
        case = edited_case(FULL_EXAMPLE, changes | more)
        return dp.STRATEGY.solve(case, **SMALL).attrs["objective"]

    prices = dp.worth(edited_case(FULL_EXAMPLE, changes), dp.STRATEGY, of="limits", **SMALL)
    cost = objective({})
    for key, (rule, side) in priced.items():
        [row] = prices[(prices.rule == rule) & (prices.side == side)].itertuples()
        step = 1e-4 * row.limit
        again = (objective({key: row.limit + step}) - cost) / step
        assert 0 != row.per_unit == within_two_percent(again), key


@pytest.mark.slow
def test_a_users_ratio_in_a_strategy_is_priced_for_each_year(full_strategy):
    def model_with(rise):
        @dp.constraint
        def long_end(m):
            return m.share.sel(bucket="long") >= 0.2 + rise * (m.year == 2031)

        return dp.STRATEGY.add(long_end).drop("steady_mix")

    def objective_at(rise):
        return model_with(rise).solve(full_strategy).attrs["objective"]

    prices = dp.worth(full_strategy, model_with(0), of="limits")
    price = price_of(prices, "long_end", "year 2031", limit=0.2)
    assert 0 < price == within_two_percent(slope(objective_at, 1e-4))


# The command


@pytest.mark.slow
def test_the_command_says_what_was_fixed_and_gives_the_same_rows_as_python(cli, example):
    said = cli("worth", "example", "--of", "limits", "--steps", 1)
    assert "choice of bonds is fixed" in said and "increments are relaxed" in said
    assert "GBP million" in said and "--of rules" in said
    found = pd.DataFrame(cli("worth", "example", "--of", "limits", "--steps=1", "--json")["limits"])
    expected = dp.worth(dp.build_scenarios(example, steps=1), of="limits")
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.slow
def test_the_command_takes_a_strategys_archive(cli, full_strategy, tmp_path):
    archive = tmp_path / "strategy.nc"
    dp.save(full_strategy, archive)
    assert "share of GDP" in cli("worth", archive, "--of", "limits")
    found = pd.DataFrame(cli("worth", archive, "--of", "limits", "--json")["limits"])
    pd.testing.assert_frame_equal(found, dp.worth(full_strategy, of="limits"))
    without = cli("worth", archive, "--of", "limits", "--drop", "steady_mix", "--json")
    assert "steady_mix" in set(found.rule) - {row["rule"] for row in without["limits"]}
    assert "Leave out --date" in cli("worth", archive, "--of=limits", "--date=2030-07-01", status=2)
    assert "no option 'steps'" in cli("worth", archive, "--of=limits", "--steps=2", status=2)


def test_a_price_that_is_no_number_is_explained_in_the_table_and_in_json(cli, folder):
    toml = folder / "case.toml"
    toml.write_text(toml.read_text("utf-8").replace("amount = 23400", "amount = 44000"))
    words = ["worth", folder, "--of=limits", "--steps=1", "--bucket=long", "--drop=stock_cap"]
    assert "cannot rise" in cli(*words)
    [row] = [row for row in cli(*words, "--json")["limits"] if row["rule"] == "funding"]
    assert (row["per_unit"], row["note"]) == (None, "cannot rise alone")


def test_shadow_prices_have_no_archive(cli, tmp_path):
    said = cli("worth", "example", "--of", "limits", "-o", tmp_path / "worth.nc", status=2)
    assert "Use --json" in said

"""A rule means what it appears to mean, or else it gets an error or a warning that says why."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import every_plan, tiny

import debtplan as dp

YEAR = ["auction", "bond"]


def with_rule(function, *others):
    return dp.STOCHASTIC.add(*others, dp.constraint(function))


@pytest.fixture(scope="module")
def small(example):
    green = xr.DataArray(np.where(example.bonds.coupon > 0.05, 1, np.nan), dims="bond")
    return dp.build_scenarios(example, steps=1).assign(green=green)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (lambda m: m.cash.where(m.green).sum(YEAR) >= 1, "blanks"),
        (lambda m: m.cash * m.green.astype(bool) <= 1, "blanks"),
        (lambda m: m.cash.where((m.bucket == "long").shift(auction=1)) <= 1, "fill_value=False"),
        (lambda m: m.cash.where(m.name) <= 1, "text as a mask"),
        (lambda m: m.cash.where(~m.green) <= 1, "m.green == 1"),
        (lambda m: xr.where(m.years > 9, m.cash, 0) <= 1, r"x.where\(mask, 0\)"),
        (lambda m: xr.dot(m.cash, m.coupon) <= 1, r"\(x \* w\).sum"),
        (lambda m: m.cash.sum("auction", "bond") <= 1, "in a list"),
        (lambda m: m.cash.sum("bonds") <= 1, "Did you mean 'bond'"),
        (lambda m: m.cash.std("auction") <= 1, "not linear"),
        (lambda m: m.cash.summ("bond") <= 1, "Did you mean .sum"),
        (lambda m: (m.cash >= 3000).sum("auction") <= 1, "To count"),
        (lambda m: m.cash < 3000, "only with <="),
        (lambda m: m.auction_max > m.cash, "only with <="),
        (lambda m: (m.cash <= 1) | (m.cash >= 9), "either-or"),
        (lambda m: m.cash.where(m.selected == 1) <= 1, "if-then"),
        (lambda m: m.cash <= (1 if m.selected else 2), "no value yet"),
        (lambda m: m.cash.ffill("auction") <= 1, "cannot be filled"),
        (lambda m: m.cash.any("bond") <= 1, "0-or-1"),
        (lambda m: m.cash.sel(bucket="Long") <= 1, "Did you mean 'long'"),
        (lambda m: m.cash.sel(date="2030-04-10") <= 1, "nearest is 2030-04-09"),
        (lambda m: m.cash.where(m.date > "1/2/2031") <= 1, "not a clear date"),
        (lambda m: m.cash.sum("auction").groupby("bucket").sum() <= 1, "before you sum"),
        (lambda m: abs(m.cash - 9) >= 1, "not convex"),
        (lambda m: abs(m.cash - 9) == 1, "not convex"),
        (lambda m: m.cash.min("auction") <= 1, "limited from below"),
        (lambda m: abs(m.cash.max("auction") - 9) <= 1, "not convex"),
        (lambda m: m.cost_cvar >= 1, "CVaR can be limited from above"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_advice(small, rule, advice):
    with pytest.raises(dp.InputError, match=advice):
        dp.STOCHASTIC.drop("auction_size", "stock_cap").add(dp.constraint(rule)).build(small)


def named(rule):
    """Wrap a lambda in a function, so that its rule is called "mine"."""

    def mine(m):
        return rule(m)

    return mine


# Rules that are legal but probably wrong, each by words from the warning that it should get.
MISTAKES = {
    "no bucket is 'Long'. Did you mean 'long'": lambda m: m.cash * (m.bucket == "Long") <= 1,
    "no bond is 'SIM248'. Did you mean 'SIM2048'": lambda m: (
        m.cash * m.bond.isin(["SIM248", "SIM2032"]) <= 1
    ),
    "The nearest is 2030-04-09": lambda m: m.cash * (m.date == "2030-04-10") <= 1,
    "mask matches nothing": lambda m: m.cash.where(m.years > 100).sum(YEAR) <= 1,
    "selection matches nothing": lambda m: m.cash.sel(date=slice("2040", None)).sum(YEAR) <= 1,
    "sums over scenarios": lambda m: m.nominal.sum() >= 1,
    "averages over scenarios": lambda m: m.cost.mean("scenario") >= 1,
    "with no probabilities": lambda m: m.cash.sum() >= (m.cost * m.probability).sum(),
    "over bond lacks the rest": lambda m: (
        (m.cash.sel(bond=["SIM2048"]) - m.cash / 5).sum(YEAR) <= 0
    ),
    "over auction and bond lacks": lambda m: (
        (m.cash - 2 * m.cash.where(m.years > 9)).sum(YEAR) <= 1
    ),
    "applies to no row": lambda m: m.cash.sum(YEAR) <= np.inf,
    "limit of every bucket": lambda m: m.cash.sum("bond") <= m.amount / 3,
    "holds a masked entry": lambda m: (
        m.cash.where(m.bucket == "long").rolling(auction=2).sum() <= 1
    ),
}
# Rules that resemble those, but should get no warning.
SOUND = [
    lambda m: (m.cost * m.probability).sum() >= 1,
    lambda m: m.cost.weighted(m.probability).mean("scenario") >= 1,
    lambda m: m.cash.sum("bond") <= m.amount.sel(bucket=m.bucket) / 3,
    lambda m: m.cash * m.past <= 1,
    lambda m: m.cash.sum("auction").where(m.green.notnull()) <= m.green,
    lambda m: (m.cash.sel(bucket="long") - 9 * m.selected).sum("bond") <= 1,
    lambda m: (m.cash - m.cash.shift(auction=1)).sum(YEAR) <= 1,
    lambda m: m.cash.sum("bond") <= 9 * m.binary(["auction", "scenario"]),
    lambda m: m.cash.sel(bucket="long") <= m.auction_max.sel(bucket="long"),
    lambda m: m.cash.resample(date="QS").sum() <= m.auction_max.resample(date="QS").sum(),
    lambda m: m.cash.groupby("date.month").sum() <= m.auction_max.groupby("date.month").sum(),
]


def test_likely_mistakes_warn_and_sound_rules_do_not(small):
    rules = [dp.constraint(rule) for rule in (*MISTAKES.values(), *SOUND)]
    model = dp.STOCHASTIC.add(*(replace(rule, name=f"r{n}") for n, rule in enumerate(rules)))
    with pytest.warns(dp.DebtplanWarning) as caught:
        model.build(small)
    assert len(caught) == len(MISTAKES) and "at line" in str(caught[0].message)
    for number, (words, warning) in enumerate(zip(MISTAKES, caught, strict=True)):
        assert f"r{number}: " in str(warning.message) and words in str(warning.message)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_positive_part_is_exact_on_either_side_whatever_its_bound(seed, sign):
    """Nominal differs within a node, and the bound is far too small."""

    @dp.expression
    def excess(m):
        return m.positive_part(m.nominal.sum("bond") - 300, 1)

    @dp.objective
    def cost_and_excess(m):
        return ((m.cost + sign * m.excess.sum("auction")) * m.probability).sum()

    scenarios = tiny(seed)
    cash = every_plan(scenarios, sales=True)
    over = np.maximum((100 * cash / scenarios.price.values).sum(axis=3) - 300, 0).sum(axis=1)
    best = (
        ((cash * scenarios.unit_cost.values).sum(axis=(1, 3)) + sign * over)
        @ scenarios.probability.values
    ).min()
    plan = dp.STOCHASTIC.add(excess, cost_and_excess).solve(scenarios, gap=0)
    assert plan.objective == pytest.approx(best) and plan.bound <= best + 1e-6
    np.testing.assert_allclose(plan.excess, (plan.nominal.sum("bond") - 300).clip(min=0), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_maxima_within_maxima_match_enumeration(seed):
    @dp.objective
    def cost_and_swings(m):
        swings = abs(m.nominal.sum("bond").diff("auction")).max("auction")
        return ((m.cost + swings - m.cash.sum("bond").min("auction")) * m.probability).sum()

    scenarios = tiny(seed)
    cash = every_plan(scenarios, sales=True)
    swings = abs(np.diff((100 * cash / scenarios.price.values).sum(axis=3), axis=1)).max(axis=1)
    values = (
        (cash * scenarios.unit_cost.values).sum(axis=(1, 3)) + swings - cash.sum(axis=3).min(axis=1)
    )
    plan = dp.STOCHASTIC.add(cost_and_swings).solve(scenarios, gap=0)
    assert plan.objective == pytest.approx((values @ scenarios.probability.values).min())


@pytest.mark.parametrize("limit", [None, 1e6])
def test_a_cvar_in_an_expression_is_the_plans_own(limit):
    @dp.expression
    def risk(m):
        return m.cost_cvar

    plan = dp.STOCHASTIC.add(risk).solve(tiny(2), cvar_limit=limit, confidence=0.6)
    assert plan.risk.item() == pytest.approx(plan.attrs["cvar"]) and plan.risk > 0


def test_an_average_is_over_the_cash_actually_raised(example):
    @dp.constraint
    def funding(m):
        return m.bucket_cash >= 1.3 * m.amount

    def long_enough(m):
        return m.average_maturity >= 4

    def on_average(m):
        return (m.average_maturity * m.probability).sum() >= 4

    short = dp.build_scenarios(example, steps=1, bucket="short")
    model = with_rule(long_enough).replace(funding)
    plan = model.solve(short)
    average = (plan.cash * plan.years).sum(YEAR) / plan.cash.sum(YEAR)
    assert plan.cash.sum(YEAR).min() >= 13_000 and 4 <= average.min() < 4.3
    with pytest.raises(dp.InputError, match="can only be compared with a number"):
        with_rule(on_average).replace(funding).build(short)

    sales = example.actual.assign(nominal=example.actual.nominal / 2)
    years = (sales.bond.map(example.bonds.maturity) - sales.date).dt.days / 365.25
    real = np.average(years, weights=sales.nominal * sales.price)
    found = dp.check(example, sales, with_rule(named(lambda m: m.average_maturity >= 30)), steps=1)
    assert f"{real:.3f} is below the limit of 30" in found.breaches.breach.str.cat()


@dp.variable
def largest(m):
    return m.continuous("scenario")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "others"),
    [
        (lambda m: [m.largest >= m.cash.sum("bond"), m.largest <= 2750], [largest]),
        (lambda m: m.cash.sum("bond").max("auction") <= 2750, []),
        (lambda m: 2 * m.cash.sum("bond").max("auction") <= 5500, []),
        (lambda m: m.positive_part(m.cash.sum("bond") - 2750).sum("auction") <= 100, []),
    ],
)
def test_a_limit_that_the_past_violated_through_an_auxiliary_holds_the_future(
    example, rule, others
):
    sold = pd.DataFrame({"date": ["2030-04-26"], "bond": "SIM2035", "nominal": 3000, "price": 100})
    later = dp.build_scenarios(example, "2030-05-01", sold, steps=1, bucket="short")
    plain = with_rule(named(lambda m: m.cash.sum("bond") <= 2750)).solve(later, gap=0)
    plan = with_rule(named(rule), *others).solve(later, gap=0)
    assert plan.expected_cost == pytest.approx(plain.expected_cost)
    assert plan.expected_cost > dp.STOCHASTIC.solve(later, gap=0).expected_cost
    assert "mine: " in plan.breaches


def test_a_plan_keeps_the_rules_that_it_was_solved_under(example):
    @dp.variable
    def large(m):
        return m.binary("auction", "scenario", past=m.sold_cash.sum("bond") > 2000)

    def one_large(m):
        yield m.cash.sum("bond") <= 2000 + 2000 * m.large
        yield m.large.sum("auction") <= 1
        yield m.positive_part(m.cash.sum("bond") - 9000) <= 0

    short, model = dp.build_scenarios(example, steps=1, bucket="short"), with_rule(one_large, large)
    assert dp.check(model.solve(short), model=model).passed
    assert not dp.check(dp.STOCHASTIC.solve(short), model=model).passed


def test_a_decision_that_needs_to_see_the_future_warns():
    @dp.variable
    def hedge(m):
        return m.binary("scenario", "bond")

    def one_hedge(m):
        return m.hedge.sum("bond") == 1

    def knowing_the_price(m):
        """The first auction can sell only if the bond that proves cheapest is the one hedged."""
        first = m.price.isel(auction=0)
        is_right = (m.hedge * (first == first.min("bond"))).sum("bond")
        return m.cash.isel(auction=0).sum("bond") <= 400 * is_right

    def harmless(m):
        return m.cash.isel(auction=0).sum("bond") <= 400 * m.hedge.isel(bond=0)

    with pytest.warns(dp.DebtplanWarning, match="hedge sees the future.*2030-04-01"):
        with_rule(knowing_the_price, hedge, dp.constraint(one_hedge)).solve(tiny(2))
    with warnings.catch_warnings(action="error"):
        with_rule(harmless, hedge, dp.constraint(one_hedge)).solve(tiny(2))


def test_a_breach_quotes_the_numbers_that_were_written(plan):
    def mine(m):
        yield m.stock.sum("bond") + 1000 <= 200_000
        yield m.cash.sum("bond").isel(auction=0) - 7 >= 9 * m.cash.sum("bond").isel(auction=1)

    stock = (plan.nominal.sum("auction") + plan.outstanding).sum("bond").max().item() + 1000
    first, second = plan.cash.sum("bond").values[:2, 0]
    said = dp.check(plan, model=with_rule(mine)).breaches.breach.tolist()
    assert said[0].startswith(f"{stock:,.1f} is above the limit of 200,000")
    assert said[1].startswith(f"{first - 7:,.0f} is below the limit of {9 * second:,.0f}")


@pytest.mark.slow
def test_the_linopy_model_keeps_labels_and_solves_to_the_same_cost():
    def swings(m):
        return abs(m.nominal.sum("bond").diff("auction")).sum("auction") <= 150

    built = with_rule(swings).build(tiny(2), gap=0, cvar_limit=1e6)
    model, plan = built.to_linopy(), built.solve()
    assert model.variables["lots"].dims == ("auction", "node", "bond")
    assert model.constraints["stock_cap"].coords["bond"].values.tolist() == ["x", "y", "z"]
    model.solve("highs", output_flag=False, mip_rel_gap=0)
    assert model.objective.value == pytest.approx(plan.objective)
    first = 100 * model.variables["lots"].solution.isel(auction=0, node=0).fillna(0)
    np.testing.assert_allclose(first, plan.cash[0, 0], atol=1e-4)

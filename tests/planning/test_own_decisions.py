"""A user's own decisions and costs, as the year goes on."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, tiny

import debtplan as dp
from debtplan.dsl.user_variables import Role
from debtplan.models.auctions.measures import require_measure
from debtplan.studies.comparison import tabulate_side_sales as stored_sales
from debtplan.studies.realised_sales import build_hindsight, cost_sales
from debtplan.studies.sources import add_user_rules, read_rules

YEAR = ["auction", "bond"]
OCTOBER = "2030-10-01"
BUY_BACK = ROOT / "examples/buy_back.py"
WINDOWS = pd.DatetimeIndex(["2030-05-01", "2030-08-01", "2030-11-01", "2031-02-01"], name="window")


def buying(*dims, **settings):
    """2,000 must be bought. It is cheapest first of all, and in hindsight second of all."""

    @dp.variable
    def bought(m):
        return m.continuous(*dims, "scenario", lower=0, upper=1000, **settings)

    @dp.constraint
    def programme(m):
        return m.bought.sum(m.bought.coord_dims[0]) == 2000

    @dp.objective
    def total(m):
        time = m.bought.coord_dims[0]
        price = np.linspace(2, 1, m.bought.sizes[time])
        price[int(m.past.any())] = 0
        outlay = (m.bought * xr.DataArray(price, dims=time)).sum(time)
        return ((m.cost + outlay) * m.probability).sum()

    return dp.STOCHASTIC.add(bought, programme, total)


def in_october(example, april, **settings):
    sold = dp.calendar(april).query("date < @OCTOBER")
    return dp.build_scenarios(example, OCTOBER, sold, steps=1, **settings)


@pytest.fixture(scope="module")
def opening(example):
    return dp.build_scenarios(example, steps=1)


@pytest.fixture(scope="module")
def april(opening):
    return buying("auction").solve(opening)


def first_and_last(size):
    return [1000] + [0] * (size - 2) + [1000]


@pytest.mark.slow
@pytest.mark.parametrize("dim", ["auction", WINDOWS])
def test_a_decision_stays_as_the_earlier_plan_made_it(example, opening, dim, tmp_path):
    model = buying(dim)
    dp.save(model.solve(opening), tmp_path / "april.nc")
    earlier = dp.load(tmp_path / "april.nc")
    dp.save(in_october(example, earlier, earlier=earlier), tmp_path / "october.nc")
    later = model.solve(dp.load(tmp_path / "october.nc"))
    np.testing.assert_allclose(later.bought[:, 0], first_and_last(len(later.bought)))
    np.testing.assert_allclose(model.solve(later).bought, later.bought)
    assert dp.check(later, model=model).passed

    with pytest.warns(dp.DebtplanWarning, match="bought: it is a decision.*--earlier"):
        free = model.solve(in_october(example, earlier))
    assert free.bought[1, 0] == 1000 and "hindsight" in free.attrs["plan_notes"]
    assert "carried" in dp.diff(free, later).settings.index


@pytest.mark.slow
def test_what_past_states_holds_against_the_earlier_plan(example, april):
    with pytest.warns(dp.DebtplanWarning, match="its past= differs"):
        later = buying("auction", past=0).solve(in_october(example, april, earlier=april))
    assert later.bought.where(later.past).max() == 0


@pytest.mark.slow
def test_an_earlier_plan_that_does_not_fit_says_so(example, april, plan):
    with pytest.warns(dp.DebtplanWarning, match="nothing is carried"):
        in_october(example, april, earlier=plan)
    october = in_october(example, april, earlier=april)
    with pytest.raises(dp.InputError, match="which is after this review"):
        dp.build_scenarios(example, steps=1, earlier=buying("auction").solve(october))
    with pytest.raises(dp.InputError, match="earlier plan decided it on auction"):
        buying(WINDOWS).build(october)
    with pytest.raises(dp.InputError, match="'carried' cannot be read"):
        buying("auction").build(october.assign_attrs(carried='{"values": 3}'))
    unsure = april.assign(bought=april.bought + april.scenario)
    with pytest.warns(dp.DebtplanWarning, match="left bought open.*central scenario"):
        in_october(example, april, earlier=unsure)


@pytest.mark.slow
def test_a_decision_hidden_in_arithmetic_warns_that_it_cannot_be_carried(example, april):
    @dp.variable
    def bought(m):
        return 100 * m.integer("auction", "scenario", upper=10)

    model = buying("auction").replace(bought)
    with pytest.warns(dp.DebtplanWarning, match="a @dp.variable of its own"):
        model.build(in_october(example, april))
    with pytest.raises(dp.InputError, match="must return its variable just as it is"):
        model.build(in_october(example, april, earlier=april))


def test_a_decision_on_ones_own_dates_knows_only_what_is_known_by_then():
    days = pd.DatetimeIndex(["2030-03-01", "2030-07-31", "2030-08-01"], name="day")

    @dp.variable
    def guess(m):
        return m.continuous(days, "scenario")

    @dp.constraint
    def above(m):
        return m.guess >= m.scenario

    @dp.objective
    def lowest(m):
        return (m.guess * m.probability).sum()

    plan = dp.STOCHASTIC.add(guess, above, lowest).solve(tiny(2))
    assert plan.guess.values.tolist() == [[3, 3, 3, 3], [3, 3, 3, 3], [1, 1, 3, 3]]
    assert "day" not in dp.STOCHASTIC.solve(plan, drop=["guess", "above", "lowest"]).dims


@pytest.mark.parametrize(
    ("dim", "remedy"),
    [
        ("season", "give its labels"),
        (pd.Index(["a", "b"]), "labels that have one"),
        (pd.Index(["a", "a"], name="season"), "none blank or repeated"),
        (pd.Index(["x"], name="bond"), "already has other labels"),
        (pd.Index([1, 2], name="price"), "already a name in m"),
        (pd.Index([1, 2], name="point"), "Results use the name"),
        (pd.Index([1, 2], name="my season"), "one word"),
        (WINDOWS[::-1], "out of order"),
    ],
)
def test_a_dimension_that_will_not_do(dim, remedy):
    @dp.variable
    def mine(m):
        return m.binary(dim)

    with pytest.raises(dp.InputError, match=remedy):
        dp.STOCHASTIC.add(mine).build(tiny(2))


@pytest.mark.parametrize(
    ("rows", "role"),
    [
        (lambda x, raised: [x >= raised - 300, x.sum("auction") <= 50], Role.MINIMAL),
        (lambda x, raised: [x <= raised, x.sum("auction") >= 50], Role.MAXIMAL),
        (lambda x, raised: [x - x.shift(auction=1, fill_value=0) == raised], Role.DETERMINED),
        (lambda x, raised: [x <= raised, x.sum("auction") == 50], Role.DECISION),
        (lambda x, raised: [x >= raised.shift(auction=-1), x <= 900], Role.DECISION),
        (lambda x, raised: [x.sum("auction") >= raised.sum("auction")], Role.DECISION),
        (lambda x, raised: [x >= 5], Role.DECISION),
    ],
)
def test_the_rows_tell_a_decision_from_an_auxiliary_variable(rows, role):
    @dp.variable
    def mine(m):
        return m.continuous("auction", "scenario", lower=0)

    @dp.constraint
    def rule(m):
        return rows(m.mine, m.cash.sum("bond"))

    [found] = dp.STOCHASTIC.add(mine, rule).build(tiny(2)).trace.user_variables
    assert found.role is role


@pytest.mark.slow
def test_an_auxiliary_variable_follows_what_was_really_sold(example, april):
    @dp.variable
    def large(m):
        return m.binary("auction", "scenario")

    @dp.constraint
    def few_large(m):
        yield m.cash.sum("bond") <= 1000 + 5000 * m.large
        yield m.large.sum("auction") <= 9

    later = dp.STOCHASTIC.add(large, few_large).drop("funding", "one_bond")
    plan = later.solve(in_october(example, april))
    np.testing.assert_array_equal(plan.large, plan.cash.sum("bond") > 1000)
    assert plan.large.sum("auction").min() == 10 and "own_decisions" not in plan.attrs


@pytest.mark.slow
def test_check_judges_the_decisions_that_the_plan_made(april):
    @dp.constraint
    def small(m):
        return m.bought <= 600

    found = dp.check(april, model=buying("auction").add(small)).breaches
    assert (
        found.breach.str.endswith("1,000 is above the limit of 600, by 400").tolist() == [True] * 2
    )


@pytest.mark.slow
def test_the_command_line_carries_decisions(cli, tmp_path):
    april, october, sold = (tmp_path / name for name in ("april.nc", "october.nc", "sold.csv"))
    common = ["example", "--rules", BUY_BACK, "--steps", 1]
    cli("plan", *common, "-o", april)
    dp.calendar(dp.load(april))[["date", "bond", "nominal", "price"]].head(10).to_csv(
        sold, index=False
    )
    cli("plan", *common, "--date", OCTOBER, "--sold", sold, "--earlier", april, "-o", october)
    old, new = (dp.load(each).bought[:10, 0] for each in (april, october))
    assert old.sum() > 0
    np.testing.assert_allclose(new, old)
    assert "carried none → bought" in cli("diff", april, october, status=1)
    assert "--earlier" in cli("plan", *common, "--earlier", tmp_path, status=2)


# Back-tests


def sales_of(year, side):
    names = ["sale_side", "sale_bucket", "sale_cash", "sale_payments"]
    return year[names].to_dataframe().query("sale_side == @side")


@pytest.mark.slow
def test_a_replaced_cost_counts_on_every_side_and_in_its_own_bucket(example):
    @dp.expression
    def cost(m):
        fee = 0.01 * m.cash * (m.bucket == "long")
        return (m.sale_cost + fee).sum(YEAR) + 7

    year = dp.backtest(example, dp.STOCHASTIC.replace(cost), steps=1)
    figures = dp.comparison(year)
    columns = {"plan": "plan_cost", "actual": "actual_cost", "hindsight": "floor"}
    for side, column in (columns | {"equal maturity": "equal_maturity_cost"}).items():
        sums = sales_of(year, side).groupby("sale_bucket")[["sale_cash", "sale_payments"]].sum()
        fees = 0.01 * sums.sale_cash * (sums.index == "long")
        right = sums.sale_payments + fees + 7 * sums.sale_cash / sums.sale_cash.sum()
        np.testing.assert_allclose(figures[column][right.index], right, rtol=1e-9)


@pytest.mark.slow
def test_a_replaced_cost_leaves_bills_to_be_counted_once(full):
    @dp.expression
    def sale_cost(m):
        return m.market_value * m.unit_cost + 0.01 * m.cash

    model = dp.STOCHASTIC.replace(sale_cost)
    year = dp.backtest(replace(full, actual=None), model, paths=27, gap=0.01)
    sales, options = stored_sales(year, "plan"), full.options.but(paths=27)
    measure = require_measure(options.cost, [])
    plain, _ = cost_sales(build_hindsight(full, options, measure, sales), sales, measure)
    np.testing.assert_allclose(sales.cost, plain.cost + 0.01 * plain.cash, rtol=1e-9)


@pytest.mark.slow
def test_the_buy_back_programme_back_tests(example, tmp_path):
    model = add_user_rules(read_rules([BUY_BACK]), dp.STOCHASTIC)
    with warnings.catch_warnings(action="error"):
        year = dp.backtest(example, model, tmp_path, steps=1)
    assert year.attrs["breaches"] == ""
    assert year.bought.sum() == pytest.approx(2000)

    # Each review keeps what the ones before it bought.
    for path in sorted(tmp_path.glob("horizon-*.nc")):
        plan = dp.load(path)
        due = (plan.date < np.datetime64(plan.attrs["review_date"]) + 90).values
        np.testing.assert_allclose(plan.bought[due, 0], year.bought[due], atol=1e-6)

    # A review after the last auction would know every day's prices. The last knows all but a few.
    known = dp.build_scenarios(example, "2031-03-20", dp.calendar(plan), steps=1)
    cancelled = (year.bought * (known.unit_cost.isel(scenario=0) - 0.0005)).sum().item()
    right = sales_of(year, "plan").sale_payments.sum() - cancelled
    figures = dp.comparison(dp.load(tmp_path / "backtest.nc")).loc["total"]
    assert figures.plan_cost == pytest.approx(right, rel=1e-5)
    assert figures.floor <= figures.plan_cost
    assert "The real sales have no record of bought" in year.attrs["notes"]


@pytest.mark.slow
def test_the_real_sales_are_costed_at_what_past_states_on_ones_own_dates(example):
    @dp.variable
    def spent(m):
        return m.continuous(WINDOWS, lower=0, past=300)

    @dp.constraint
    def programme(m):
        return m.spent.sum() >= 600

    @dp.expression
    def cost(m):
        return m.sale_cost.sum(YEAR) + m.spent.sum()

    model = dp.STOCHASTIC.add(spent, programme).replace(cost)
    year = dp.backtest(example, model, steps=1, bucket="medium")
    for side, added in (("plan", 600), ("actual", 1200)):
        sales = stored_sales(year, side)
        assert sales.cost.sum() - sales.payments.sum() == pytest.approx(added)
    assert "spent as past= states it, 1,200 in all against the plan's 600" in year.attrs["notes"]


def test_a_carried_decision_that_no_rule_declares_warns(example, april):
    with pytest.warns(dp.DebtplanWarning, match="decided bought, but no rule declares it now"):
        dp.STOCHASTIC.build(in_october(example, april, earlier=april))


def test_a_past_outside_the_bounds_warns(example, april):
    sold = dp.calendar(april).query(f"date < '{OCTOBER}'")
    october = dp.build_scenarios(example, OCTOBER, sold, steps=1)
    with pytest.warns(dp.DebtplanWarning, match="past= is outside its bounds"):
        buying("auction", past=1001 * (october.auction == 0)).build(october)


@pytest.mark.parametrize("past", [[100, 0], xr.DataArray([100], {"auction": [0]})])
def test_a_past_that_does_not_cover_the_auctions_is_refused(opening, past):
    with pytest.raises(dp.InputError, match="with an entry for every auction"):
        buying("auction", past=past).build(opening)


def test_a_rule_that_changes_a_neutral_array_changes_it_for_no_other():
    @dp.expression
    def fifth(m):
        total = dp.problem_of(m).total_amount
        total *= 0.2
        return total

    @dp.expression
    def whole(m):
        return dp.problem_of(m).total_amount

    plan = dp.STOCHASTIC.add(fifth, whole).solve(tiny(2))
    assert plan.whole == plan.amount.sum()


@pytest.mark.slow
def test_a_back_test_carries_a_decision_on_its_own_dates_whatever_past_says(example):
    year = dp.backtest(replace(example, actual=None), buying(WINDOWS, past=0), steps=1)
    np.testing.assert_allclose(year.bought, [1000, 1000, 0, 0])  # July finds August the cheapest
    assert year.attrs["breaches"] == ""
    assert "The objective total steered the plans" in year.attrs["notes"]


@pytest.mark.slow
def test_a_stress_test_says_that_it_leaves_out_ones_own_cost(opening):
    plan = add_user_rules(read_rules([BUY_BACK]), dp.STOCHASTIC).solve(opening)
    with pytest.warns(dp.DebtplanWarning, match="of the sales alone"):
        dp.stress(plan)

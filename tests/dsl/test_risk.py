"""CVaR, chance and soft rules on any expression, against enumeration."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import every_plan, tail_mean, tiny

import debtplan as dp

YEAR = ["auction", "bond"]
SEEDS = [seed for seed in range(12) if len(every_plan(tiny(seed), sales=True)) > 30][:4]


def with_rule(function, *others, **settings):
    return dp.STOCHASTIC.add(*others, dp.constraint(function, **settings))


def enumerated(seed):
    """Return a small scenario set, and the nominal sold and expected cost of each possible plan."""
    scenarios = tiny(seed)
    cash = every_plan(scenarios, sales=True)  # (plan, auction, scenario, bond)
    costs = (cash * scenarios.unit_cost.values).sum(axis=(1, 3)) @ scenarios.probability.values
    return scenarios, 100 * cash / scenarios.price.values, costs


def assert_cheapest(model, scenarios, costs, keeps):
    """Assert that the model finds the cheapest plan in the mask `keeps`, or none if it is empty."""
    if not keeps.any():
        with pytest.raises(dp.InfeasibleError):
            model.solve(scenarios, gap=0)
        return
    plan = model.solve(scenarios, gap=0)
    assert plan.attrs["expected_cost"] == pytest.approx(costs[keeps].min(), rel=1e-9)
    assert dp.check(plan, model=model).passed


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_cvar_of_any_expression_against_enumeration(seed):
    scenarios, nominal, costs = enumerated(seed)
    tails = tail_mean(nominal[:, 1].sum(axis=-1), scenarios.probability.values, 0.7)
    limit = (tails.min() + tails[costs.argmin()]) / 2 + 1e-3

    def second_auction(m):
        return dp.cvar(m.nominal.isel(auction=1).sum("bond"), confidence=0.7) <= limit

    assert_cheapest(with_rule(second_auction), scenarios, costs, tails <= limit)


# Each as a rule, and as a test of the nominal on (plan, auction, scenario).
EVENTS = {
    "at most": (lambda x: x.isel(auction=1) <= 290, lambda x: x[:, 1] <= 290),
    "at least": (lambda x: x.isel(auction=2) >= 310, lambda x: x[:, 2] >= 310),
    "every auction": (lambda x: x.max("auction") <= 350, lambda x: x.max(axis=1) <= 350),
    "both": (
        lambda x: [x.isel(auction=1) <= 350, x.isel(auction=2) >= 250],
        lambda x: (x[:, 1] <= 350) & (x[:, 2] >= 250),
    ),
    "near": (lambda x: abs(x.isel(auction=1) - 300) <= 60, lambda x: abs(x[:, 1] - 300) <= 60),
}


@pytest.mark.slow
@pytest.mark.parametrize("event", EVENTS)
def test_chance_against_enumeration(event):
    written, holds = EVENTS[event]
    binding = 0
    for seed in SEEDS:
        scenarios, nominal, costs = enumerated(seed)
        chances = holds(nominal.sum(axis=-1)) @ scenarios.probability.values

        def likely(m):
            return dp.chance(written(m.nominal.sum("bond"))) >= 0.6

        assert_cheapest(with_rule(likely), scenarios, costs, chances >= 0.6)
        binding += chances[costs.argmin()] < 0.6 <= chances.max()
    assert binding


@pytest.mark.slow
def test_a_chance_of_an_equation_for_each_auction_can_be_maximised():
    scenarios = tiny(SEEDS[0])
    raised = every_plan(scenarios, sales=True).sum(axis=-1)
    best = ((raised == 200) @ scenarios.probability.values @ [1, 2, 4]).max()

    @dp.expression
    def small(m):
        return dp.chance(m.cash.sum("bond") == 200)

    @dp.objective
    def often_small(m):
        return -(m.small * 2**m.auction).sum()

    plan = dp.STOCHASTIC.add(small, often_small).solve(scenarios, gap=0)
    assert plan.attrs["objective"] == pytest.approx(-best)
    chances = (plan.cash.sum("bond") == 200) @ plan.probability
    np.testing.assert_allclose(plan.small, chances, atol=1e-12)


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (lambda m: dp.chance(m.cost >= 900) <= 0.1, "limited from below or maximised"),
        (lambda m: dp.chance(m.cost) >= 0.9, "takes a comparison of decisions"),
        (lambda m: dp.chance(m.price > 100) >= 0.9, "takes a comparison of decisions"),
        (lambda m: dp.chance(m.cost_cvar <= 9) >= 0.9, "on every scenario"),
        (lambda m: dp.chance(m.continuous("scenario") <= 9) >= 0.9, "Give the variables"),
        (lambda m: (m.cash**2).sum(YEAR) <= 9, r"use abs\(x\).*dp.cvar"),
        (lambda m: (m.cash * m.cash).sum(YEAR) <= 9, r"use abs\(x\)"),
        (lambda m: np.square(m.cost) <= 9, r"use abs\(x\)"),
        (lambda m: m.cost @ m.cost <= 9, r"use abs\(x\)"),
    ],
)
def test_what_cannot_be_compiled_gets_advice(rule, advice):
    with pytest.raises(dp.InputError, match=advice):
        with_rule(rule).build(tiny(2))


# Each as a rule, and as its breach on (plan, scenario), given the nominal.
BREACHES = {
    "each auction": (lambda x: x <= 280, lambda x: (x - 280).clip(0).sum(axis=1)),
    "from below": (lambda x: x.isel(auction=1) >= 350, lambda x: (350 - x[:, 1]).clip(0)),
    "the largest": (lambda x: x.max("auction") <= 280, lambda x: (x.max(axis=1) - 280).clip(0)),
    "an equation": (lambda x: x.isel(auction=2) == 300, lambda x: abs(x[:, 2] - 300)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", BREACHES)
@pytest.mark.parametrize("seed", SEEDS[:2])
def test_a_soft_rule_against_enumeration(seed, kind):
    written, breach_of = BREACHES[kind]
    scenarios, nominal, costs = enumerated(seed)
    breaches = breach_of(nominal.sum(axis=-1)) @ scenarios.probability.values
    best = (costs + 0.4 * breaches).argmin()

    def soft(m):
        return written(m.nominal.sum("bond"))

    model = with_rule(soft, penalty=0.4)
    plan = model.solve(scenarios, gap=0)
    assert plan.attrs["objective"] == pytest.approx(costs[best] + 0.4 * breaches[best])
    assert plan.attrs["expected_cost"] == pytest.approx(costs[best])
    is_broken = breaches[best] > 0
    assert ("(a soft rule)" in plan.attrs["breaches"]) == is_broken
    assert ("has an expected breach of" in plan.attrs["plan_notes"]) == is_broken
    assert (dp.check(plan, model=model).states["soft"] == "broken") == is_broken


def test_a_soft_limit_on_an_expected_value_is_not_weighted_again():
    def impossible(m):
        return (m.cash.sum(YEAR) * m.probability).sum() <= 0

    plan = with_rule(impossible, penalty=2).solve(tiny(2), gap=0)
    raised = plan.cash.sum(YEAR)[0].item()
    assert plan.attrs["objective"] - plan.attrs["expected_cost"] == pytest.approx(2 * raised)
    assert f"breach of {raised:,.0f}. At 2 a unit" in plan.attrs["plan_notes"]


def test_a_soft_breach_is_not_blamed_on_past_sales(cli, tmp_path):
    rules = tmp_path / "soft.py"
    rules.write_text(
        "import debtplan as dp\n"
        "@dp.constraint(penalty=0.001)\n"
        "def modest(m): return m.cash.sum('bond') <= 3000\n"
    )
    said = cli("plan", "example", "--steps=1", "--bucket=short", "--rules", rules)
    assert "Rules that are broken modest: the short auction of" in said
    assert "past sales" not in said


def test_a_soft_rule_on_ones_own_variables_reports_the_breach_that_was_paid_for():
    @dp.variable
    def largest(m):
        return m.continuous("scenario")

    @dp.constraint
    def above_each(m):
        return m.largest >= m.cash.sum("bond")

    def small(m):
        return m.largest <= 150

    model = with_rule(small, largest, above_each, penalty=1e-3)
    plan = model.solve(tiny(2), gap=0)
    largest_sale = plan.cash.sum("bond").max().item()
    said = (
        f"{largest_sale:.0f} is above the limit of 150, by {largest_sale - 150:.0f} (a soft rule)"
    )
    assert plan.attrs["breaches"] == f"small: {said}"
    assert dp.check(plan, model=model).breaches.breach.tolist() == [said]


@pytest.mark.parametrize("penalty", [-1, np.inf, np.nan, "3", True])
def test_a_penalty_is_a_finite_cost(penalty):
    with pytest.raises(dp.InputError, match="A penalty is a cost"):
        dp.constraint(penalty=penalty)


def test_a_soft_ratio_is_refused_since_its_breach_has_no_unit():
    def share(m):
        return dp.ratio(m.nominal.isel(bond=0).sum("auction"), m.nominal.sum(YEAR)) <= 0.2

    with pytest.raises(dp.InputError, match="Clear the fraction"):
        with_rule(share, penalty=1).build(tiny(2))


def test_another_penalty_is_a_difference_between_archives():
    def small(m):
        return m.cash.sum("bond") <= 250

    old, new = (with_rule(small, penalty=p).solve(tiny(2)) for p in (0.1, 0.2))
    assert dp.diff(old, new).rules.values.tolist() == [["small", "its penalty", "0.1", "0.2"]]


@pytest.mark.slow
def test_a_penalty_does_not_count_as_risk_on_a_frontier():
    def impossible(m):
        return m.cash.sum(YEAR) <= 0

    scenarios = tiny(SEEDS[0])
    points = dp.frontier(scenarios, with_rule(impossible, penalty=5), points=2, confidence=0.8)
    min_cvar = every_plan(scenarios)[1].min()
    assert points.cvar.min() == pytest.approx(min_cvar, rel=0.03)
    bound = float(points.attrs["plan_notes"].split("under ")[1].split(".\n")[0])
    assert bound <= min_cvar + 0.05 and "break a soft rule: 2" in points.attrs["plan_notes"]


@pytest.mark.slow
def test_a_strategy_takes_soft_rules(full):
    @dp.constraint(penalty=1e-12)
    def no_long(m):
        return m.cash.sel(bucket="long") <= 0

    best = dp.STRATEGY.add(no_long).solve(full, years=2, paths=27)
    penalty = best.attrs["objective"] - best.attrs["expected_cost"]
    assert penalty == pytest.approx(1e-12 * best.cash.sel(bucket="long").sum().item(), rel=1e-3)
    assert "no_long: year 2030" in best.attrs["breaches"]


# A chance rule as the year goes on


@dp.variable
def over(m):
    return m.binary("scenario")


def by_hand(amount_of, limit, alpha):
    """Return a model with a chance constraint in the textbook form, on a user's indicator."""

    def chance(m):
        yield amount_of(m) <= limit + 50_000 * m.over
        yield (m.over * m.probability).sum() <= alpha

    return with_rule(chance, over)


def built_in(amount_of, limit, alpha):
    """Return a model with a chance constraint that is written with `dp.chance`."""

    def chance(m):
        return dp.chance(amount_of(m) <= limit) >= 1 - alpha

    return with_rule(chance)


@pytest.mark.slow
def test_an_indicator_of_ones_own_is_not_foresight_and_is_stored_exactly(scenarios):
    model = by_hand(lambda m: m.annual_interest, 1900, 0.1)
    with warnings.catch_warnings(action="error"):
        plan = model.solve(scenarios)
    above = (plan.nominal * plan.coupon).sum(YEAR) > 1900.001
    np.testing.assert_array_equal(plan.over, above)
    assert above @ plan.probability <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("form", [by_hand, built_in])
def test_an_event_that_has_already_happened_is_reported(example, plan, form):
    sold = dp.calendar(plan).query("date < '2030-10-01'")
    model = form(lambda m: m.cash.where(m.years > 22).sum(YEAR), 3000, 0.2)
    later = model.solve(dp.build_scenarios(example, "2030-10-01", sold, steps=2))
    assert (later.cash.where(later.years > 22).sum(YEAR) > 3000).all()
    assert later.attrs["breaches"].endswith("by 0.8") and "\n" not in later.attrs["breaches"]
    assert "the probability that chance asks for" in later.attrs["plan_notes"]
    if form is by_hand:
        assert later.over.values.tolist() == [1, 1, 1]


@pytest.mark.slow
def test_a_later_review_comes_as_near_to_its_chance_as_it_can(example, plan):
    sold = dp.calendar(plan).query("date < '2030-10-01'")
    october = dp.build_scenarios(example, "2030-10-01", sold, steps=2)
    # No decision can do much better in a scenario than the cheapest plan does.
    costs = dp.STOCHASTIC.solve(october).cost.values
    limit = np.sort(costs)[1:].mean()
    later = built_in(lambda m: m.cost, limit, 0.01).solve(october)
    reached = (later.cost <= limit) @ later.probability
    assert reached == pytest.approx((costs <= limit) @ october.probability.values)
    assert f"{reached:.3f} is below the limit of 0.99" in later.attrs["breaches"]
    assert f"any that was found: {reached:.3f} is below" in later.attrs["plan_notes"]


def test_a_joint_chance_keeps_the_labels_that_one_comparison_leaves_out():
    def chance(m):
        raised = m.cash.sum("bond")
        only_first_is_impossible = raised <= 1e6 * m.auction - 1
        return dp.chance([only_first_is_impossible, raised.isel(auction=[1]) <= 1e6]) >= 0.9

    with pytest.raises(dp.InfeasibleError, match="chance"):
        with_rule(chance).solve(tiny(2))


@pytest.mark.slow
def test_a_count_of_indicators_is_no_probability_and_is_not_relaxed(example, plan):
    @dp.variable
    def large(m):
        return m.binary("auction", "scenario")

    def few_large(m):
        yield m.cash.sum("bond") <= 1000 + 9000 * m.large
        yield m.large.any("scenario").sum("auction") <= 1

    sold = dp.calendar(plan).query("date < '2030-10-01'")
    october = dp.build_scenarios(example, "2030-10-01", sold, steps=2)
    with pytest.raises(dp.InfeasibleError):
        with_rule(few_large, large).solve(october, time_limit=5)


@pytest.mark.slow
def test_the_floor_is_held_to_no_cvar_and_pays_no_penalty(example):
    @dp.constraint
    def tail(m):
        return dp.cvar(m.annual_interest, 0.5) <= 400

    @dp.constraint(penalty=0.3)
    def modest(m):
        return m.cash.sum("bond") <= 2000

    case = replace(example, actual=None)
    free, ruled = (
        dp.comparison(dp.backtest(case, model, steps=1, bucket="medium")).floor["total"]
        for model in (dp.STOCHASTIC, dp.STOCHASTIC.add(tail, modest))
    )
    assert ruled == pytest.approx(free, rel=1e-4)


def test_a_chance_out_of_reach_at_the_outset_is_no_plan():
    with pytest.raises(dp.InfeasibleError, match="chance"):
        built_in(lambda m: m.cost, 1, 0.5).solve(tiny(2))


@pytest.mark.slow
@pytest.mark.parametrize("form", [by_hand, built_in])
def test_a_back_test_reports_a_missed_chance_and_carries_on(example, form):
    model = form(lambda m: m.cost, 71_100, 0.2)
    year = dp.backtest(replace(example, actual=None), model, steps=2, time_limit=10)
    assert "2030-10-01: Given what has happened" in year.attrs["notes"]
    assert "2030-04-01: Given" not in year.attrs["notes"]
    figures = dp.comparison(year).loc["total"]
    assert figures.floor <= figures.plan_cost
    assert "The hindsight floor goes without chance" in year.attrs["notes"]
    assert ("chance:" in year.attrs["breaches"]) == (figures.plan_cost > 71_100)

"""Built-in rules use only what a user's rule can use."""

import types
from dataclasses import replace

import numpy as np
import pytest
from helpers import every_plan, tail_mean, tiny

import debtplan as dp
from debtplan.dsl.rules import Rule
from debtplan.models.auctions.paper_rules import sold_if_selected


def as_a_users(rule):
    """The same code, declared in a user's module."""
    theirs = types.FunctionType(rule.function.__code__, rule.function.__globals__)
    theirs.__module__ = "policy"
    return Rule(rule.name, rule.kind, theirs, rule.source)


def assert_same_milp(one, other):
    first, second = one.trace.enforced.milp, other.trace.enforced.milp
    assert (first.matrix != second.matrix).nnz == 0
    for name in ("cost", "lower", "upper"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::debtplan.DebtplanWarning")  # of rules that have no row
@pytest.mark.parametrize("sizes", ["cash", "nominal"])
def test_a_users_copy_of_every_rule_gives_the_same_milp(sizes, full):
    case = replace(full, sizes=sizes, average_maturity=(5, 30))
    scenarios = dp.build_scenarios(case, paths=27, cost="lifetime", cvar_limit=9000)
    copies = dp.STOCHASTIC.replace(*map(as_a_users, dp.STOCHASTIC))
    assert not any(rule.built_in for rule in copies)
    model = dp.STOCHASTIC.add(sold_if_selected)  # which any other auction_size brings with it
    assert_same_milp(copies.build(scenarios), model.build(scenarios))


def test_a_users_copy_of_a_strategys_constraints_gives_the_same_programme(full):
    copies = dp.STRATEGY.replace(*map(as_a_users, dp.STRATEGY.of_kind("objective", "constraint")))
    options = {"years": 2, "paths": 27, "cvar_limit": 0.01}
    with pytest.warns(dp.DebtplanWarning, match="applies to no row"):
        built = copies.build(full, **options)
    assert_same_milp(built, dp.STRATEGY.build(full, **options))


def test_problem_of_gives_built_in_arrays_and_m_gives_the_users(scenarios):
    seen = {}

    @dp.constraint
    def look(m):
        problem = dp.problem_of(m)
        seen.update(own=m.linked, built_in=problem.linked, has_limit=hasattr(m, "rest_days"))
        return m.bucket_cash <= problem.amount_max + 500

    dp.STOCHASTIC.add(look).build(scenarios.assign(linked=scenarios.coupon > 0))
    assert seen["own"].all() and not seen["built_in"].any() and not seen["has_limit"]


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_least_cvar_against_enumeration(seed):
    @dp.objective
    def safest(m):
        return dp.cvar(m.cost, confidence=0.7)

    scenarios = tiny(seed)
    costs = (every_plan(scenarios, sales=True) * scenarios.unit_cost.values).sum(axis=(1, 3))
    best = tail_mean(costs, scenarios.probability.values, 0.7).min()
    plan = dp.STOCHASTIC.add(safest).solve(scenarios, gap=0)
    assert plan.objective == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_a_ratio_against_enumeration(seed):
    @dp.constraint
    def spread_out(m):
        first_two = m.cash.sum("bond").isel(auction=[0, 1])
        return dp.ratio(m.cash.sum("bond").isel(auction=0), first_two.sum("auction")) <= 0.45

    scenarios = tiny(seed)
    cash = every_plan(scenarios, sales=True)
    raised = cash.sum(axis=3)
    allowed = (raised[:, 0] <= 0.45 * (raised[:, 0] + raised[:, 1])).all(axis=1)
    costs = (cash[allowed] * scenarios.unit_cost.values).sum(axis=(1, 3))
    plan = dp.STOCHASTIC.add(spread_out).solve(scenarios, gap=0)
    assert plan.expected_cost == pytest.approx((costs @ scenarios.probability.values).min())
    assert dp.check(plan, model=dp.STOCHASTIC.add(spread_out)).passed


@pytest.mark.parametrize(
    ("write", "said"),
    [
        (lambda m: dp.cvar(m.cost, 95) <= 1, "between 0 and 1"),
        (lambda m: dp.cvar(m.cost.isel(scenario=[0])) <= 1, "on every scenario"),
        (lambda m: dp.cvar(m.probability) <= 1, "on every scenario"),
        (lambda m: dp.cvar(m.cost) >= 1, "not the other way"),
        (lambda m: dp.ratio(m.cost, m.cash.sum(["auction", "bond"])) + 1 <= 1, "not linear"),
        (lambda m: dp.ratio(m.cost, 3) <= 1, "use `/`"),
        (lambda m: dp.problem_of(m.cost), "the argument `m`"),
        (lambda m: dp.problem_of(m).flaoting, "Did you mean 'floating'"),
    ],
)
def test_a_helper_that_is_misused_says_how(write, said):
    @dp.constraint
    def mine(m):
        return write(m)

    with pytest.raises(dp.InputError, match=said):
        dp.STOCHASTIC.add(mine).build(tiny(1))


def test_a_ratio_over_a_negative_sum_is_warned_of(scenarios):
    @dp.constraint
    def reversed_share(m):
        return dp.ratio(-m.cost, -m.cash.sum(["auction", "bond"])) <= 2

    with pytest.warns(dp.DebtplanWarning, match="denominator of this ratio can be negative"):
        dp.STOCHASTIC.add(reversed_share).build(scenarios)

"""A frontier moves one limit in one trace, and must find what tracing each limit afresh does."""

import numpy as np
import pytest

import debtplan as dp
from debtplan.models.auctions.paper_rules import expected_cost
from debtplan.planning.model import compile_model, prepare_model
from debtplan.problem.codec import decode
from debtplan.studies.epsilon_constraint import FrontierSearch, with_objective
from debtplan.studies.frontier import least_cvar


def search_of(scenarios, model, **options):
    """Return a search whose ends are solved, and the limits at which it traces from then on."""
    model, problem = prepare_model(model, decode(scenarios), {"gap": 0.0, **options})
    traced = []

    def compile_(each, goal):
        traced.append(each.options.cvar_limit)
        return compile_model(with_objective(model, goal, expected_cost), each)

    search = FrontierSearch(problem, compile_, expected_cost, least_cvar, 1e-3)
    safest, _ = search.solve_ends()
    traced.clear()
    return search, search.space_limits(safest, 4), traced


@pytest.mark.slow
@pytest.mark.parametrize("method", ["search", "direct"])
def test_a_moved_limit_gives_the_plan_of_that_limit(example, method):
    scenarios = dp.build_scenarios(example, steps=1, bucket="medium")
    search, limits, traced = search_of(scenarios, dp.STOCHASTIC, method=method)
    for limit in limits:
        found = search.solve_under(limit)
        alone = dp.STOCHASTIC.solve(scenarios, cvar_limit=limit + 1e-3, gap=0)
        assert found.attrs["expected_cost"] == pytest.approx(alone.attrs["expected_cost"])
        assert found.options.cvar_limit == pytest.approx(limit + 1e-3)
    assert (len(limits), len(traced)) == (3, 1)


@pytest.mark.slow
def test_a_users_rule_sees_each_limit(example):
    seen = []

    @dp.constraint
    def looks(m):
        seen.append(m.options.cvar_limit)
        return m.cash.sum("bond") <= 1e6

    scenarios = dp.build_scenarios(example, steps=1, bucket="medium")
    search, limits, _ = search_of(scenarios, dp.STOCHASTIC.add(looks))
    for limit in limits:
        search.solve_under(limit)
    assert seen[2:] == pytest.approx(np.add(limits, 1e-3))

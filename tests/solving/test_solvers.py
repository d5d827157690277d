"""Each solver's answers mean the same thing."""

import itertools

import numpy as np
import pytest
from solver_helpers import DIRECT, SOLVERS, at_hand, market_split, program

import debtplan as dp
from debtplan.solving import solvers
from debtplan.solving.outcome import Request


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("integer", "best"), [(True, 96), (False, 94.75)])
def test_ranges_a_constant_and_a_column_in_no_row(solver, integer, best, capfd):
    milp = program([-1, 1, -1], [[2, 0, 0], [0, 4, 0]], [1, 1], [5, 9], 3.0, integer, 100.0)
    outcome = solvers.solve(milp, Request(at_hand(solver)))
    assert (milp.objective_value(outcome.x), outcome.bound) == pytest.approx((best, best))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", DIRECT)
def test_no_plan_is_told_from_no_end(solver):
    request = Request(at_hand(solver))
    assert solvers.solve(program([1, 1], [[2, 2]], [1], [1]), request).infeasible
    assert solvers.solve(program([-1, 0], [[1, -1]], [0], [1], np.inf), request).unbounded


@pytest.mark.slow
@pytest.mark.parametrize("solver", DIRECT)
@pytest.mark.parametrize("limit", [{"time_limit": 0.05}, {"node_limit": 1}])
def test_a_limit_reached_with_no_plan_proves_nothing(solver, limit):
    outcome = solvers.solve(market_split(soft=False), Request(at_hand(solver), **limit))
    assert outcome.x is None and not outcome.infeasible


@pytest.mark.slow
@pytest.mark.parametrize("solver", DIRECT)
def test_a_start_is_used(solver):
    rows = np.random.default_rng(0).integers(0, 100, (7, 60))
    needle = np.random.default_rng(1).integers(0, 2, 60).astype(float)
    milp = program(np.ones(60), rows, rows @ needle, rows @ needle)
    assert (solvers.solve(milp, Request(at_hand(solver), node_limit=1), needle).x == needle).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        *((solver, {}) for solver in DIRECT),
        ("xpress", {"miprelcutoff": 0.01}),
        ("cplex", {"mip.tolerances.relobjdifference": 0.01}),
    ],
)
def test_the_bound_is_true_when_plans_differ_by_a_hair(solver, options):
    every = np.array(list(itertools.product([0, 1], repeat=14)))
    for seed in range(3):
        random = np.random.default_rng(seed)
        rows = random.uniform(10, 99, (3, 14))
        cost, room = -rows.mean(axis=0) - random.random(14), rows.sum(axis=1) / 2
        best = 1e6 + (every @ cost)[(every @ rows.T <= room).all(axis=1)].min()
        milp = program(cost, rows, [-np.inf] * 3, room, offset=1e6)
        outcome = solvers.solve(milp, Request(at_hand(solver), options=options), np.zeros(14))
        assert outcome.bound <= best + 1e-6
        assert options or milp.objective_value(outcome.x) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("solver", ["gurobi", "cplex", "xpress"])
def test_a_free_licence_is_too_small_for_a_large_model(solver):
    milp = program(np.ones(6000), np.ones((1, 6000)), [1], [2])
    try:
        assert solvers.solve(milp, Request(at_hand(solver))).bound == pytest.approx(1)
    except dp.InputError as error:
        assert f"licence for {solver} has a size limit" in str(error)
    else:
        pytest.skip("this is a full licence")


def test_scip_takes_its_presets():
    presets = {"setEmphasis": "feasibility", "setHeuristics": "off", "setPresolve": "fast"}
    request = Request(at_hand("scip"), options=presets)
    assert solvers.solve(program([2, 3], [[1, 1]], [1], [1]), request).bound == 2

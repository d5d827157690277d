"""Every solver's answer through linopy means the same thing, whatever linopy makes of it."""

import os
import signal
import threading
from types import SimpleNamespace
from unittest import mock

import linopy
import numpy as np
import pytest
from helpers import every_plan, tiny
from scipy import optimize, sparse
from solver_helpers import EVERY_SOLVER, at_hand, market_split, program

import debtplan as dp
from debtplan import interrupts
from debtplan.solving import solvers
from debtplan.solving.backends import catalogue, linopy_driver
from debtplan.solving.backends.failures import explain_failures
from debtplan.solving.outcome import Request

METHODS = ["search", "direct"]


def through_linopy(milp, solver, **limits):
    """Solve by linopy's driver, even if the solver has an adapter."""
    request = Request(at_hand(solver), **limits)
    outcome = explain_failures(
        lambda: linopy_driver.solve(milp, request, None, None), request, milp.matrix.shape
    )
    return solvers.verify_outcome(milp, request, outcome)


@pytest.mark.parametrize("solver", EVERY_SOLVER)
@pytest.mark.parametrize(("integer", "best"), [(True, 99), (False, 97.75)])
def test_ranges_a_constant_and_a_column_in_nothing(solver, integer, best, capfd):
    milp = program([-1, 1, 0], [[2, 0, 0], [0, 4, 0]], [1, 1], [5, 9], 3.0, integer, 100.0)
    outcome = through_linopy(milp, solver)
    assert (milp.objective_value(outcome.x), outcome.bound) == pytest.approx((best, best))
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_no_plan_is_told_from_no_end(solver):
    assert through_linopy(program([1, 1], [[2, 2]], [1], [1]), solver).infeasible
    assert through_linopy(program([-1, 0], [[1, -1]], [0], [1], np.inf), solver).unbounded


@pytest.mark.slow
@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_a_time_limit_with_no_incumbent_proves_nothing(solver):
    outcome = through_linopy(market_split(soft=False), solver, time_limit=0.05)
    assert outcome.x is None and not outcome.infeasible and not outcome.unbounded


@pytest.mark.slow
@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_a_time_limit_keeps_the_incumbent_and_the_bound(solver):
    outcome = through_linopy(market_split(), solver, time_limit=0.5)
    assert -1e-3 <= outcome.bound < market_split().objective_value(outcome.x)


def test_copt_at_its_time_limit_is_no_licence_failure(cli):
    words = ["plan", "example", "--steps", 1, "--solver", at_hand("copt"), "--method", "direct"]
    said = cli(*words, "--time-limit", "1e-9", status=4)
    assert "within its time limit" in said and "licence" not in said


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["gurobi", "cplex", "xpress", "copt"])
def test_a_free_licence_is_too_small_for_a_large_model(solver):
    try:
        outcome = through_linopy(program(np.ones(6000), np.ones((1, 6000)), [1], [2]), solver)
    except dp.InputError as error:
        assert f"licence for {solver} has a size limit" in str(error)
    else:
        assert outcome.bound == pytest.approx(1)
        pytest.skip("this is a full licence")


def test_a_tiny_coefficient_reaches_the_solver():
    milp = program([1, 1e-12], [[1, 1e-11]], [1], [np.inf], most=1e12, integer=False)
    assert through_linopy(milp, "gurobi").bound == pytest.approx(0.1)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_ctrl_c_stops_the_solver(solver, monkeypatch):
    timer = threading.Timer(0.25, os.kill, [os.getpid(), signal.SIGINT])
    finishes = interrupts.run_interruptibly

    def timed(work, stop):
        timer.start()
        return finishes(work, stop)

    monkeypatch.setattr(interrupts, "run_interruptibly", timed)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), interrupts.defer():
            outcome = through_linopy(market_split(), solver, time_limit=3600)
    finally:
        signal.signal(signal.SIGINT, before)
    for thread in threading.enumerate():
        if thread.name == "debtplan solver":
            thread.join()
    assert not outcome.infeasible


@pytest.mark.parametrize("method", METHODS)
def test_a_solver_that_only_linopy_knows_runs_with_a_warning(method, monkeypatch):
    monkeypatch.delitem(catalogue.BACKENDS, at_hand("copt"))
    with pytest.warns(dp.DebtplanWarning, match="gap and the time limit could not be translated"):
        plan = dp.STOCHASTIC.solve(tiny(2), solver="copt", method=method, gap=0)
    best = every_plan(tiny(2))[0].min()
    assert plan.objective == pytest.approx(best, rel=1e-4) and plan.bound <= best + 1e-6
    assert (plan.solver, plan.solver_version) == ("copt", "unknown")


@pytest.fixture
def install(monkeypatch):
    """Put a fake in place of a vendor's package, so that linopy's real driver runs on it."""

    def put(driver, name, package):
        available = [*linopy.available_solvers, name]
        monkeypatch.setattr(linopy, "available_solvers", available)
        monkeypatch.setattr(linopy.model, "available_solvers", available)
        monkeypatch.setattr(driver, "is_available", classmethod(lambda _: True))
        monkeypatch.setattr(linopy.solvers, name, package)

    return put


def fake_cuopt(settings):
    """Return a cuOpt that solves with scipy, and has these `settings`."""

    def solve(data, _):
        given = {name.removeprefix("set_"): values for name, values, _ in data.method_calls}
        [cost], [kinds] = given["objective_coefficients"], given["variable_types"]
        [lower], [upper] = given["constraint_lower_bounds"], given["constraint_upper_bounds"]
        matrix = sparse.csr_array(given["csr_constraint_matrix"], (len(lower), len(cost)))
        found = optimize.milp(
            cost,
            integrality=kinds == "I",
            bounds=(*given["variable_lower_bounds"], *given["variable_upper_bounds"]),
            constraints=(matrix, lower, upper),
            options={"mip_rel_gap": 0},
        )
        answer = mock.Mock()
        answer.get_termination_reason.return_value = "Optimal" if found.success else "Infeasible"
        answer.get_primal_solution.return_value = found.x
        answer.get_primal_objective.return_value = found.fun
        answer.get_milp_stats.return_value = {"solution_bound": found.mip_dual_bound}
        return answer

    api = SimpleNamespace(DataModel=mock.Mock, SolverSettings=lambda: settings, Solve=solve)
    return SimpleNamespace(linear_programming=api)


@pytest.mark.parametrize("method", METHODS)
def test_cuopt_is_asked_for_no_solution_file(method, install):
    settings = mock.Mock()
    install(linopy.solvers.cuOpt, "cuopt", fake_cuopt(settings))
    plan = dp.STOCHASTIC.solve(tiny(2), solver="cuopt", method=method, gap=0)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(every_plan(tiny(2))[0].min())
    passed = {call.args[0] for call in settings.set_parameter.call_args_list}
    assert {"mip_relative_gap", "time_limit"} <= passed


def test_knitros_feasible_point_is_not_taken_for_infeasibility(install):
    install(linopy.solvers.Knitro, "knitro", mock.Mock(KN_solve=lambda _: -101))
    with pytest.raises(dp.NoPlanError, match="no proof that there is none"):
        dp.STOCHASTIC.solve(tiny(2), solver="knitro", method="direct")


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_solver_says_that_it_cannot_plan(method, install):
    install(linopy.solvers.cuPDLPx, "cupdlpx", mock.Mock())
    with pytest.warns(dp.DebtplanWarning), pytest.raises(dp.InputError, match="only linear"):
        dp.STOCHASTIC.solve(tiny(2), solver="cupdlpx", method=method, gap=0)

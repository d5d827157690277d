"""The direct method gives what the search gives, through `linopy.Model.solve`."""

import functools

import linopy
import numpy as np
import pandas as pd
import pytest
from helpers import edit, every_plan, tiny
from solver_helpers import EVERY_SOLVER, at_hand

import debtplan as dp
from debtplan.planning import built as built_module
from debtplan.solving import direct
from debtplan.solving.outcome import Outcome
from debtplan.studies.fingerprints import fingerprint_inputs

SMALL = ("example", "--steps", 1, "--bucket", "medium", "--json")


@functools.cache
def enumerated(seed):
    return every_plan(tiny(seed))


@pytest.fixture
def linopy_solves(monkeypatch):
    """The keywords of each call of `linopy.Model.solve`. The search may not run meanwhile."""
    calls, solve = [], linopy.Model.solve

    @functools.wraps(solve)
    def spy(model, solver, **keywords):
        calls.append(keywords | {"constraints": set(model.constraints)})
        return solve(model, solver, **keywords)

    monkeypatch.setattr(linopy.Model, "solve", spy)
    monkeypatch.setattr(built_module, "search", lambda *_: pytest.fail("the search ran"))
    return calls


def assert_agree(one, other):
    """Each one's bound is under the other's objective, so they agree within their gaps."""
    assert one.status == other.status == "optimal"
    assert max(one.bound, other.bound) <= min(one.objective, other.objective) * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_both_methods_match_enumeration(seed):
    solver = at_hand(EVERY_SOLVER[seed % len(EVERY_SOLVER)])
    means, cvars = enumerated(seed)
    limit = (cvars.min() + cvars[means.argmin()]) / 2 + 1e-3 if len(means) else None
    options = {"solver": solver, "gap": 0.002, "confidence": 0.8, "cvar_limit": limit}
    for method in ("search", "direct"):
        built = dp.STOCHASTIC.build(tiny(seed), method=method, **options)
        if len(means):
            best, plan = means[cvars <= limit].min(), built.plan(built.best())
            assert plan.status == "optimal"
            assert plan.bound - 1e-6 <= best <= plan.objective + 1e-6
        else:
            with pytest.raises(dp.InfeasibleError):
                built.best()


@pytest.mark.slow
@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_both_methods_agree_on_the_example(example, solver, capfd):
    scenarios = dp.build_scenarios(example, steps=1, solver=at_hand(solver), bucket="long")
    assert_agree(dp.STOCHASTIC.solve(scenarios), dp.STOCHASTIC.solve(scenarios, method="direct"))
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.parametrize("solver", [name for name in EVERY_SOLVER if name != "cplex"])
def test_both_methods_agree_on_a_strategy(full, full_strategy, solver):
    """CPLEX's free licence is too small for any strategy of this case."""
    found = dp.STRATEGY.solve(full, years=3, paths=40, solver=at_hand(solver), method="direct")
    assert found.attrs["method"] == "direct" and found.status == "optimal"
    assert found.objective == pytest.approx(full_strategy.objective, rel=1e-5)


def test_the_whole_model_goes_to_linopy_with_its_limits(linopy_solves):
    dp.STOCHASTIC.solve(tiny(2), method="direct", gap=0.01, time_limit=7)
    [call] = linopy_solves
    assert (float(call["mip_rel_gap"]), float(call["time_limit"])) == (0.01, 7)
    assert {"one_bond", "stock_cap"} <= call["constraints"]


@pytest.mark.slow
def test_past_sales_need_not_be_whole_increments(example):
    sold = example.actual[example.actual.date < "2030-07-01"]
    sold = pd.DataFrame(sold[["date", "bond", "nominal", "price"]]).assign(nominal=sold.nominal + 7)
    scenarios = dp.build_scenarios(example, "2030-07-01", sold, steps=1)
    assert_agree(dp.STOCHASTIC.solve(scenarios), dp.STOCHASTIC.solve(scenarios, method="direct"))


@pytest.mark.slow
@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_a_conflict_is_explained(solver):
    @dp.constraint
    def odd_size(m):
        raised = m.cash.sum("bond").isel(auction=0)
        return [raised >= 210, raised <= 290]

    with pytest.raises(dp.InfeasibleError, match="odd_size cannot be kept"):
        dp.STOCHASTIC.add(odd_size).solve(tiny(2), solver=at_hand(solver), method="direct")


def test_a_row_that_linopy_would_drop_is_not_ignored():
    @dp.constraint
    def impossible(m):
        return 0 * m.cash.sum(["auction", "bond"]) >= 5

    with pytest.raises(dp.InfeasibleError, match="impossible"):
        dp.STOCHASTIC.add(impossible).solve(tiny(2), method="direct")


@pytest.mark.parametrize(
    ("solver", "good"),
    [
        ("highs", {"presolve": "off"}),
        ("scip", {"limits/nodes": 999}),
        ("gurobi", {"MIPFocus": 1}),
        ("cplex", {"mip.strategy.search": 1}),
        ("xpress", {"PRESOLVE": 0}),
        ("cbc", {"cuts": "off"}),
        ("glpk", {"memlim": 999}),
        ("copt", {"Presolve": 0}),
    ],
)
@pytest.mark.slow
def test_solver_options_are_passed_and_checked(solver, good):
    solve = functools.partial(dp.STOCHASTIC.solve, tiny(2), solver=at_hand(solver), method="direct")
    assert solve(solver_options=good).status == "optimal"
    with pytest.raises(dp.InputError, match="option"):
        solve(solver_options={"nonsense": 1})


@pytest.mark.parametrize(
    ("solver", "option"), [("scip", {"setPresolve": "off"}), ("copt", {"mock_solve": True})]
)
def test_an_option_that_linopy_would_misapply_is_refused(solver, option):
    with pytest.raises(dp.InputError, match="linopy cannot pass the option"):
        dp.STOCHASTIC.solve(tiny(2), solver=at_hand(solver), method="direct", solver_options=option)


def test_no_plan_in_time_exits_4(cli):
    words = ["plan", *SMALL, "--method", "direct", "--time-limit", "1e-9"]
    assert cli(*words, status=4)["status"] == "no-plan"


def test_a_start_is_kept_if_the_solver_finds_nothing(monkeypatch):
    built = dp.STOCHASTIC.build(tiny(2), method="direct")
    start = built.best().x
    monkeypatch.setattr(direct, "_solve_whole", lambda *_: Outcome())
    kept = built.best(start)
    assert (kept.x == start).all() and kept.bound == -np.inf
    with pytest.raises(dp.NoPlanError):
        built.best(0 * start)


def test_an_earlier_calendar_can_be_kept():
    earlier = dp.STOCHASTIC.solve(tiny(2))
    assert dp.STOCHASTIC.solve(tiny(2), keep=earlier, method="direct", gap=0.01).changed == 0


def test_only_the_direct_method_is_recorded(example):
    by_search = dp.STOCHASTIC.solve(tiny(2), method="search")
    by_linopy = dp.STOCHASTIC.solve(tiny(2), method="direct")
    assert set(by_linopy.attrs) - set(by_search.attrs) == {"method"}
    assert dp.STOCHASTIC.solve(by_linopy).attrs["method"] == "direct"
    assert "method" not in dp.STOCHASTIC.solve(by_linopy, method="search").attrs

    def fingerprint(**changes):
        return fingerprint_inputs(example, dp.STOCHASTIC, example.options.but(**changes))

    assert fingerprint() == fingerprint(method="search", solver_log="solver.log")
    assert fingerprint() != fingerprint(method="direct")


def test_a_users_own_attribute_called_method_survives():
    assert dp.STOCHASTIC.solve(tiny(2).assign_attrs(method="by hand")).attrs["method"] == "by hand"


@pytest.mark.slow
def test_a_case_may_choose_the_method(cli, folder, linopy_solves):
    edit(folder / "case.toml", "[data]", 'method = "direct"\n[data]')
    assert cli("plan", folder, *SMALL[1:])["method"] == "direct" and len(linopy_solves) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", [["frontier", "--points", 2], ["backtest"], ["worth"], ["stress"]]
)
def test_every_study_takes_the_method_and_the_log(cli, words, linopy_solves, tmp_path):
    cli(words[0], *SMALL, *words[1:], "--method", "direct", "--solver-log", tmp_path / "a.log")
    log = (tmp_path / "a.log").read_text("utf-8")
    assert log.count("Solving report") == len(linopy_solves) > 0

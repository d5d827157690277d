"""Plans against enumeration, other solvers and the textbook form."""

from dataclasses import replace

import highspy
import linopy
import numpy as np
import pytest
from helpers import edit, every_plan, script, tail_mean, tiny
from solver_helpers import DIRECT, SOLVERS, at_hand

import debtplan as dp
from debtplan.solving import solvers
from debtplan.solving.block import Block
from debtplan.solving.cuts import add_cuts
from debtplan.solving.outcome import Outcome, Request
from debtplan.solving.search import search


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_tiny_cases_match_enumeration(seed):
    scenarios, solver = tiny(seed), at_hand(SOLVERS[seed % 7 if seed < 21 else 0])
    means, cvars = every_plan(scenarios)
    limits = [None]
    if len(means):
        limits += [(cvars.min() + cvars[means.argmin()]) / 2 + 1e-3, cvars.min() - 0.05]
    for limit in limits:
        options = {"gap": 0, "confidence": 0.8, "cvar_limit": limit, "solver": solver}
        allowed = means if limit is None else means[cvars <= limit]
        if len(allowed):
            plan = dp.STOCHASTIC.solve(scenarios, **options)
            assert plan.expected_cost == pytest.approx(allowed.min(), rel=1e-7)
            assert plan.bound <= allowed.min() + 1e-6
        else:
            built = dp.STOCHASTIC.build(scenarios, **options)
            assert search(built.trace.enforced.milp, built.request).infeasible


@pytest.mark.slow
def test_the_enumerated_cases_are_a_real_test():
    found = [every_plan(tiny(seed)) for seed in range(24)]
    assert sum(len(means) > 0 for means, _ in found) >= 15
    assert sum(len(m) > 0 and c[m.argmin()] > c.min() + 1 for m, c in found) >= 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 13))
def test_cuts_and_search_keep_the_optimum_of_any_objective(seed):
    program = dp.STOCHASTIC.build(tiny(seed)).trace.enforced.milp
    for attempt in range(4):
        cost = np.random.default_rng(attempt).normal(size=len(program.cost))
        aimed = replace(program, cost=cost)
        plain = solvers.solve(aimed, Request())
        for other in (solvers.solve(add_cuts(aimed), Request()), search(aimed, Request())):
            assert other.infeasible == plain.infeasible
            assert plain.infeasible or aimed.objective_value(other.x) == pytest.approx(
                aimed.objective_value(plain.x)
            )
        assert search(aimed, Request(relative_gap=0.2)).bound <= plain.bound + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_the_frontier_is_the_enumerated_one(seed):
    means, cvars = every_plan(tiny(seed))
    found = dp.frontier(tiny(seed), points=5, gap=0, confidence=0.8)
    assert found.cvar[0] == pytest.approx(cvars.min(), abs=1e-4)
    assert found.expected_cost[-1] == pytest.approx(means.min())
    assert (np.diff(found.cvar) > 0).all() and (np.diff(found.expected_cost) < 0).all()
    for cvar, cost in zip(found.cvar.values, found.expected_cost.values, strict=True):
        assert cost == pytest.approx(means[cvars <= cvar + 1e-6].min())


def test_a_limit_on_the_cvar_of_total_cost():
    means, cvars = every_plan(tiny(2))
    limit = float(np.quantile(means + cvars, 0.002))
    plan = dp.STOCHASTIC.solve(
        tiny(2), gap=0, confidence=0.8, cvar_of="total", cvar_limit=limit + 1e-3
    )
    assert plan.expected_cost == pytest.approx(means[means + cvars <= limit + 1e-3].min())
    assert plan.total_cvar <= limit + 1e-3


@pytest.mark.slow
def test_the_textbook_form_agrees(example):
    scenarios = dp.build_scenarios(example, steps=2, bucket="long")
    textbook = script("benchmarks/textbook.py").solve(scenarios, 0, 60)
    assert dp.STOCHASTIC.solve(scenarios, gap=0).objective == pytest.approx(textbook["objective"])


@pytest.mark.slow
@pytest.mark.parametrize("limit", [None, 3500])
def test_highs_and_scip_agree_on_the_papers_year(uk_scenarios, limit):
    one, other = (
        dp.STOCHASTIC.solve(uk_scenarios, solver=at_hand(name), cvar_limit=limit)
        for name in SOLVERS[:2]
    )
    assert one.status == other.status == "optimal"
    assert max(one.bound, other.bound) <= min(one.objective, other.objective) + 1e-6
    assert one.objective == pytest.approx(other.objective, rel=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("bucket", ["short", "medium", "long"])
def test_seventy_percent_of_the_cvar_without_over_borrowing(uk_scenarios, bucket):
    free = dp.STOCHASTIC.solve(uk_scenarios, bucket=bucket)
    plan = dp.STOCHASTIC.solve(uk_scenarios, bucket=bucket, cvar_limit=0.7 * free.cvar)
    costs = (plan.cash * plan.unit_cost).sum(["auction", "bond"]).values
    excess = tail_mean(costs, plan.probability.values, 0.95) - costs @ plan.probability.values
    assert plan.cvar == pytest.approx(excess) and excess <= 0.7 * free.cvar + 1e-4
    assert (plan.cash.sum(["auction", "bond"]) == 250 * np.ceil(plan.amount.item() / 250)).all()
    assert plan.rule_state.sel(rule="cvar") == "binds"


@pytest.mark.slow
def test_a_modern_year_has_a_valid_plan_with_a_proven_gap(shared):
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(dp.load_case(shared / "cases/uk-2024-25")))
    assert plan.status == "optimal" and plan.proven_gap <= 0.001
    assert ((plan.cash > 0).sum("bond") == 1).all() and not (plan.cash * ~plan.eligible).any()
    assert ((plan.cash > 0).sum("auction") <= plan.max_uses).all()
    stock = (100 * plan.cash / plan.price).sum("auction") + plan.outstanding
    assert (stock <= np.maximum(plan.stock_cap, plan.outstanding) + 1e-6).all()
    assert (plan.cash.sum(["auction", "bond"]) == 100_500 + 71_000 + 40_250).all()


@pytest.mark.slow
def test_knowledge_is_worth_something():
    table = dp.worth(tiny(2), gap=0)
    assert table.least["multi-stage"] == pytest.approx(every_plan(tiny(2))[0].min())
    assert (
        table.most["perfect-foresight"] < table.least["multi-stage"] <= table.most["fixed-calendar"]
    )


def test_the_deterministic_model_plans_on_mean_prices(scenarios):
    plan = dp.DETERMINISTIC.solve(scenarios)
    assert plan.sizes["scenario"] == 1 and "risk is not measured" in plan.plan_notes
    np.testing.assert_allclose(
        plan.price[:, 0], (scenarios.price * scenarios.probability).sum("scenario")
    )


@pytest.mark.slow
def test_fine_lattices_are_sampled_and_stable_across_seeds(example):
    plans = [
        dp.STOCHASTIC.solve(dp.build_scenarios(example, steps=52, paths=243, seed=n))
        for n in (1, 2)
    ]
    assert plans[0].sizes["scenario"] == 243
    assert not np.allclose(plans[0].price, plans[1].price)
    assert plans[0].expected_cost == pytest.approx(plans[1].expected_cost, rel=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_time_limit_with_no_plan_exits_4(cli, tmp_path, solver):
    options = ["--time-limit", "1e-9", "--solver", at_hand(solver), "-o", tmp_path / "plan.nc"]
    assert cli("plan", "example", "--steps", 1, *options, "--json", status=4)["status"] == "no-plan"
    assert not (tmp_path / "plan.nc").exists()


@pytest.mark.parametrize("solver", DIRECT)
def test_a_solver_that_runs_out_of_time_never_gives_zeros(scenarios, solver):
    program = dp.STOCHASTIC.build(scenarios).trace.enforced.milp
    outcome = solvers.solve(program, Request(at_hand(solver), time_limit=1e-6))
    assert outcome.x is None and not outcome.infeasible


def test_a_wrong_answer_from_a_solver_is_never_returned(scenarios):
    built = dp.STOCHASTIC.build(scenarios)
    with pytest.raises(dp.NoPlanError, match="when rechecked"):
        built.plan(Outcome(np.zeros(len(built.trace.enforced.milp.cost)), 0))


def test_an_answer_outside_a_variables_bounds_is_never_returned(scenarios):
    @dp.variable
    def credit(m):
        return m.continuous(lower=-10, upper=-5)

    @dp.objective
    def net_cost(m):
        return (m.cost * m.probability).sum() - m.credit

    built = dp.STOCHASTIC.add(credit, net_cost).build(scenarios)
    best = built.best()
    assert built.plan(best).credit == -5
    is_credit = built.trace.enforced.milp.columns.upper == -5
    with pytest.raises(dp.NoPlanError, match="outside its bounds when rechecked"):
        built.plan(replace(best, x=np.where(is_credit, 0, best.x)))


def test_a_plan_short_of_its_gap_says_so(scenarios):
    built = dp.STOCHASTIC.build(scenarios)
    outcome = built.best()
    plan = built.plan(replace(outcome, bound=0.9 * outcome.bound))
    assert plan.status == "time-limit" and plan.proven_gap == pytest.approx(0.1, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "good"),
    [
        ("highs", "presolve=off"),
        ("scip", "limits/nodes=999"),
        ("gurobi", "MIPFocus=1"),
        ("cplex", "mip.strategy.search=1"),
        ("xpress", "PRESOLVE=0"),
        ("cbc", "cuts=off"),
        ("glpk", "memlim=999"),
    ],
)
def test_solver_options_are_passed_and_checked(cli, solver, good):
    words = ["plan", "example", "--steps", 1, "--solver", at_hand(solver), "--solver-option"]
    assert cli(*words, good, "--json")["status"] == "optimal"
    assert "option" in cli(*words, "nonsense=1", status=2)


def test_a_missing_solver_lists_those_at_hand(cli):
    absent = next(
        name for name in ("mindopt", "copt", "knitro") if name not in linopy.available_solvers
    )
    said = cli("plan", "example", "--solver", absent, status=2)
    assert "Installed solvers: highs" in said and "pip install" in said


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_the_model_can_be_written_for_another_tool(tmp_path, ending):
    built = dp.STOCHASTIC.build(tiny(2))
    built.write(tmp_path / f"model.{ending}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"model.{ending}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(every_plan(tiny(2))[0].min(), rel=1e-4)
    assert {"one_bond", "stock_cap"} <= set(built.to_linopy().constraints)
    assert [file.name for file in tmp_path.iterdir()] == [f"model.{ending}"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        (
            "amount = 10000 ",
            "amount = 20000 ",
            "4 short auctions of at most 4,000 cannot raise 20,000",
        ),
        ("amount = 10000 ", "amount = 5000 ", "4 short auctions of at least 1,500 must raise more"),
        ("maturity = [1, 7]", "maturity = [0, 0.1]", "No bond is eligible at the short auction"),
        ("max_uses = 3", "max_uses = 1", "max_uses allows 7 sales"),
        ("stock_cap = 40000", "stock_cap = 12000", "room under stock_cap"),
    ],
)
def test_an_impossible_remit_exits_3_with_the_arithmetic(cli, folder, old, new, why):
    edit(folder / "case.toml", old, new)
    assert why in cli("plan", folder, "--steps", 1, status=3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_conflict_is_explained_with_any_solver(example, solver):
    @dp.constraint
    def odd_size(m):
        raised = m.cash.sum("bond").isel(auction=0)
        return [raised >= 2100, raised <= 2200]

    scenarios = dp.build_scenarios(example, steps=1, bucket="short")
    with pytest.raises(dp.InfeasibleError, match=r"(?s)odd_size cannot be kept.*fractions.*by 50"):
        dp.STOCHASTIC.add(odd_size).solve(scenarios, solver=at_hand(solver))


def test_a_conflict_names_only_the_rules_in_it(scenarios):
    @dp.constraint
    def small_sales(m):
        return m.cash.sum("bond").where(m.bucket == "short") <= 2000

    with pytest.raises(dp.InfeasibleError) as raised:
        dp.STOCHASTIC.add(small_sales).solve(scenarios)
    assert "The rules funding and small_sales cannot all be kept" in str(raised.value)
    assert "the short bucket: raises 8,000 against a remit of 10,000" in str(raised.value)


@pytest.mark.slow
def test_buckets_that_share_a_bond_have_a_plan_when_time_runs_out(scenarios, monkeypatch):
    @dp.constraint
    def shared_limit(m):
        return m.cash.sel(bond=["SIM2032", "SIM2038", "SIM2048"]).sum(["auction", "bond"]) <= 6000

    model = dp.STOCHASTIC.add(shared_limit)
    best = model.solve(scenarios, gap=0)
    monkeypatch.setattr(Block, "solve", lambda *_, **__: None)  # as if every long solve timed out
    hurried = model.solve(scenarios, gap=0)
    assert dp.check(hurried, model=model).passed
    assert hurried.bound <= best.objective + 1e-6 <= hurried.objective + 2e-6


def test_a_plan_that_lost_its_tree_is_not_solved_as_if_it_had_one(scenarios):
    seer = dp.STOCHASTIC.solve(scenarios, decisions="perfect-foresight", bucket="short")
    with pytest.raises(dp.InputError, match="Start from the case"):
        dp.STOCHASTIC.solve(seer, decisions="multi-stage")

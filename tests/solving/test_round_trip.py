"""A model goes out to linopy or to a file, and its solution comes back checked."""

import re
import subprocess

import highspy
import linopy
import pandas as pd
import pytest
import xarray as xr
from helpers import every_plan, tiny
from solver_helpers import EVERY_SOLVER, at_hand

import debtplan as dp
from debtplan.solving.solvers import silence_solver_output

# linopy leaves some of its files open, and Xpress warns of its free licence.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Using the Community")


@pytest.fixture(scope="module")
def built():
    return dp.STOCHASTIC.build(tiny(2))


@pytest.fixture(scope="module")
def best():
    return every_plan(tiny(2))[0].min()


def solved(model, solver="highs", **options):
    with silence_solver_output():
        model.solve(at_hand(solver), progress=False, **options)
    return model


def bar_the_best_first_sale(built, model):
    bond = built.solve().selected.isel(auction=0, scenario=0).idxmax("bond").item()
    model.add_constraints(model["selected"].sel(auction=0, node=0, bond=bond) <= 0, name="mine")
    return bond


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_a_solved_model_becomes_a_plan(built, best, solver):
    plan = built.plan(solved(built.to_linopy(), solver))
    assert plan.objective == pytest.approx(best, rel=1e-4) and plan.bound <= best + 1e-6
    assert plan.solver == solver and plan.solver_version != "unknown" and dp.check(plan).passed
    if solver in ("cbc", "glpk", "copt"):
        assert plan.status == "feasible" and "holds no bound" in plan.plan_notes
    else:
        assert plan.status == "optimal"


def test_a_constraint_of_ones_own_is_kept_but_proves_nothing(built, best):
    model = built.to_linopy()
    bond = bar_the_best_first_sale(built, model)
    plan = built.plan(solved(model))
    assert plan.objective > best + 1e-3 and not plan.selected.isel(auction=0).sel(bond=bond).any()
    assert (plan.status, plan.proven_gap) == ("feasible", float("inf"))
    assert "no bound for debtplan's model" in plan.plan_notes and "stopped" not in plan.plan_notes

    model.remove_constraints("mine")  # the solution and its bound are still those of before
    assert built.plan(model).status == "feasible"


def test_another_objective_is_costed_on_debtplans_own(built):
    model = built.to_linopy()
    own = model.objective.expression
    model.add_objective(-1 * own, overwrite=True)
    plan = built.plan(solved(model, mip_rel_gap=0))
    assert plan.expected_cost == pytest.approx(every_plan(tiny(2))[0].max())
    assert plan.status == "feasible"

    model.add_objective(own, overwrite=True)
    assert built.plan(model).status == "feasible"


@pytest.mark.slow
def test_a_plan_with_no_bound_is_saved_and_reported(scenarios, cli, tmp_path):
    built = dp.STOCHASTIC.build(scenarios, bucket="medium")
    model = built.to_linopy()
    model.add_constraints(model["lots"].sum() >= 0)
    dp.save(built.plan(solved(model)), tmp_path / "plan.nc")
    cli("report", tmp_path / "plan.nc", "-o", tmp_path / "plan.html")
    assert "no gap proven" in (tmp_path / "plan.html").read_text("utf-8")


def test_a_model_may_be_solved_elsewhere(built, best, tmp_path):
    built.to_linopy().to_netcdf(tmp_path / "out.nc")
    solved(linopy.read_netcdf(tmp_path / "out.nc")).to_netcdf(tmp_path / "back.nc")
    plan = built.plan(linopy.read_netcdf(tmp_path / "back.nc"))
    assert plan.objective == pytest.approx(best, rel=1e-4)
    assert (plan.solver, plan.status) == ("unknown", "feasible")


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "glpk"])
def test_a_strategy_comes_back_too(full, full_strategy, solver):
    built = dp.STRATEGY.build(full, years=3, paths=40)
    found = built.plan(solved(built.to_linopy(), solver))
    assert found.objective == pytest.approx(full_strategy.objective, rel=1e-5)
    assert (found.kind, found.status, found.solver) == ("strategy", "optimal", solver)


def test_a_model_with_no_solution_is_refused(built):
    model = built.to_linopy()
    with pytest.raises(dp.InputError, match="has not been solved"):
        built.plan(model)
    with pytest.raises(dp.InputError, match="holds no solution"):
        built.plan(solved(model, time_limit=1e-9))
    model.add_constraints(model["lots"].sum() <= 1)
    with pytest.raises(dp.InputError, match="found it infeasible"):
        built.plan(solved(model))


def test_a_foreign_model_is_refused(built):
    dearer = tiny(2).assign(unit_cost=2 * tiny(2).unit_cost)
    for model in (linopy.Model(), solved(dp.STOCHASTIC.build(dearer).to_linopy())):
        with pytest.raises(dp.InputError, match=r"this same built\.to_linopy"):
            built.plan(model)
    with pytest.raises(dp.InputError, match="Expected a solved linopy model"):
        built.plan("model.lp")


def test_a_solution_that_is_no_plan_is_refused(built):
    model = built.to_linopy()
    model.variables.relax()
    with pytest.raises(dp.InputError, match="not a whole number"):
        built.plan(solved(model))

    model = built.to_linopy()
    model.remove_constraints([name for name in model.constraints if name.startswith("funding")])
    with pytest.raises(dp.InputError, match="breaks the rule funding"):
        built.plan(solved(model))


def read_with_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs


def optimum_by_glpk(path):
    kind = "--lp" if path.suffix == ".lp" else "--freemps"
    answer = path.with_suffix(".sol")
    at_hand("glpk")
    subprocess.run(["glpsol", kind, path, "--output", answer], capture_output=True, check=True)
    return float(re.search(r"Objective: .* = (\S+)", answer.read_text())[1])


def optimum_by_cbc(path):
    at_hand("cbc")
    said = subprocess.run(["cbc", path, "-solve"], capture_output=True, text=True, check=True)
    assert "Invalid" not in said.stdout
    return float(re.search(r"Objective value: +(\S+)", said.stdout)[1])


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize(
    ("bonds", "expected"),
    [
        (["x", "y", "z"], "lots(0,0,y)"),
        (["4¼% Treasury [2032]: a+b", "Trésor <= 3", "国债"], "lots(0,0,Tresor_3)"),
        (["long name " * 30 + "1", "long name " * 30 + "2", "c1"], "lots(1,0,c1)"),
    ],
)
def test_a_file_carries_names_that_every_reader_accepts(bonds, expected, ending, best, tmp_path):
    @dp.constraint
    def inflation_cap(m):  # a reader of LP files could take its first letters for infinity
        days = pd.date_range("2030-04-01", periods=2, name="day")
        return m.cash.sum(["auction", "bond"]).isel(scenario=0, drop=True) <= xr.DataArray(
            [1e6, 2e6], [days]
        )

    scenarios = tiny(2).assign_coords(bond=bonds)
    built = dp.STOCHASTIC.add(inflation_cap).build(scenarios)
    path = tmp_path / f"model.{ending}"
    built.write(path)

    highs = read_with_highs(path)
    columns, rows = highs.getLp().col_names_, highs.getLp().row_names_
    assert expected in columns and {"one_bond(0,0)", "_inflation_cap(2030_04_02)"} <= set(rows)
    model = built.to_linopy()
    assert (len(set(columns)), len(set(rows))) == (model.nvars, model.ncons)
    optima = [highs.getObjectiveValue(), optimum_by_glpk(path), optimum_by_cbc(path)]
    assert optima == pytest.approx([best] * 3, rel=1e-4)


def test_a_file_that_was_cut_short_is_not_kept(built, tmp_path, monkeypatch):
    monkeypatch.setattr(linopy.Model, "to_file", lambda _, path, **__: path.write_text("ROWS\n"))
    with pytest.raises(dp.InputError, match="cannot be written"):
        built.write(tmp_path / "model.mps")
    assert list(tmp_path.iterdir()) == []

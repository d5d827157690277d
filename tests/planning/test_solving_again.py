"""A plan that is solved again is the same plan, and figures out of sample need its own model."""

import numpy as np
import pytest
from helpers import ROOT

import debtplan as dp
from debtplan.scenarios import audit

ARCHIVES = ROOT / "tests/release-2/archives"


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["lifetime", "horizon", "yield"])
def test_a_mean_price_plan_solves_again_to_itself(cost, full, tmp_path):
    scenarios = dp.build_scenarios(full, paths=27, cost=cost)
    plan = dp.STOCHASTIC.solve(scenarios, decisions="mean-price")
    dp.save(plan, tmp_path / "plan.nc")
    for options in ({}, {"cost": cost}):
        again = dp.STOCHASTIC.solve(dp.load(tmp_path / "plan.nc"), **options)
        assert again.attrs["cost"] == cost and again.expected_cost == plan.expected_cost
        assert not dp.diff(plan, again)


def test_a_released_mean_price_plan_solves_again_to_its_cost():
    plan = dp.load(ARCHIVES / "mean-price.nc")
    again = dp.STOCHASTIC.solve(plan)
    assert again.attrs["cost"] == plan.attrs["cost"]
    assert again.expected_cost == pytest.approx(plan.expected_cost, rel=plan.gap + 1e-9)


@pytest.mark.slow
def test_edits_of_a_mean_price_plan_are_found(scenarios):
    for plan in (dp.DETERMINISTIC.solve(scenarios), dp.load(ARCHIVES / "mean-price.nc")):
        with pytest.warns(dp.DebtplanWarning, match="taken as it stands"):
            built = dp.STOCHASTIC.build(plan.assign(unit_cost=plan.unit_cost * 2))
        assert built.options.cost == "own"
        dearer = dp.STOCHASTIC.build(plan.assign(price=plan.price * 0.9)).scenarios
        assert float((dearer.unit_cost / plan.unit_cost).where(plan.eligible).min()) > 1.05


def test_sales_leave_a_mean_price_plans_other_costs_alone(scenarios, example):
    plan = dp.DETERMINISTIC.solve(scenarios)
    found = dp.check(plan, example.actual)
    assert found.states == dp.check(scenarios, example.actual).states


def test_edited_prices_have_no_figures_out_of_sample_whatever_the_notes(scenarios):
    fresh = dp.STOCHASTIC.solve(scenarios.assign(price=scenarios.price * 0.9), bucket="short")
    for plan in (fresh, dp.load(ARCHIVES / "edited-prices.nc")):
        assert dp.out_of_sample(plan) == dp.out_of_sample(plan.assign_attrs(notes="")) == {}


def test_a_note_alone_takes_no_figure_away(plan):
    noted = plan.assign_attrs(notes="Prices were edited, so the plan does not follow it.")
    assert dp.out_of_sample(noted) == dp.out_of_sample(plan) != {}


@pytest.mark.parametrize("name", ["probability", "rate_surprise"])
def test_other_paths_have_no_figures_out_of_sample(name, example):
    scenarios = dp.build_scenarios(example, steps=1, cost="horizon", bucket="medium")
    tilt = np.linspace(1, 2, scenarios.sizes["scenario"]) * scenarios.probability
    later = scenarios.rate_surprise * (1 + (scenarios.later_quarter > 0))
    edited = scenarios.assign({name: tilt / tilt.sum() if name == "probability" else later})
    assert dp.out_of_sample(dp.STOCHASTIC.solve(edited, cost="horizon")) == {}


def test_digests_find_an_edit_with_no_audit(scenarios, monkeypatch):
    for name in ("_ends_at_maturity", "_coupons_are_paid", "_audit_fit", "_audit_prices"):
        monkeypatch.setattr(audit, name, None)
    assert dp.STOCHASTIC.build(scenarios).scenarios.notes == scenarios.notes
    with pytest.warns(dp.DebtplanWarning, match="^An edit of coupon does not reach the prices"):
        built = dp.STOCHASTIC.build(scenarios.assign(coupon=scenarios.coupon + 1e-6))
    with pytest.warns(dp.DebtplanWarning, match="^An edit of coupon"):  # and it is remembered
        dp.STOCHASTIC.build(built.scenarios.assign_attrs(notes=""))


def test_an_edit_is_found_in_a_selection_too(scenarios):
    part = scenarios.isel(bond=slice(1, None), auction=slice(2, None))
    with pytest.warns(dp.DebtplanWarning, match="An edit of [^.]*accrued"):
        dp.STOCHASTIC.build(part.assign(accrued=part.accrued + 0.5))


def test_scenarios_may_be_sorted_and_numbered_afresh(scenarios):
    shuffled = scenarios.sortby(-scenarios.final_deviation).assign_coords(scenario=range(9))
    assert dp.STOCHASTIC.build(shuffled).scenarios.notes == scenarios.notes

"""A plan that is solved again is the same plan, and figures out of sample need its own model."""

import numpy as np
import pytest
import xarray as xr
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


@dp.cost_measure
def lifetime(scenarios):
    """A user's measure with a built-in's name."""
    return 2 * scenarios.payments / scenarios.price


def assert_costed_at_its_prices(built, times=1):
    costed = built.scenarios
    expected = (times * costed.payments / costed.price).transpose(*costed.unit_cost.dims)
    xr.testing.assert_allclose(costed.unit_cost, expected)


@pytest.fixture(scope="module")
def medium(example):
    return dp.build_scenarios(example, steps=1, bucket="medium")


@pytest.fixture(scope="module")
def mean_plan(medium):
    return dp.DETERMINISTIC.solve(medium)


@pytest.mark.slow
def test_a_named_measure_replaces_mean_costs_that_are_not_its_own(medium, mean_plan):
    doubled = mean_plan.assign(unit_cost=2 * mean_plan.unit_cost)
    on_users_measure = dp.DETERMINISTIC.solve(medium, cost=lifetime)
    for plan in (doubled, doubled.isel(bond=slice(1, None)), on_users_measure):
        built = dp.DETERMINISTIC.build(plan, cost="lifetime")
        assert_costed_at_its_prices(built)
        assert "holds only mean prices" in built.scenarios.notes
    users = dp.DETERMINISTIC.add(lifetime).build(mean_plan, cost="lifetime")
    assert_costed_at_its_prices(users, times=2)
    relabelled = dp.DETERMINISTIC.build(mean_plan.assign_attrs(cost="yield"), cost="yield")
    assert relabelled.scenarios.unit_cost.where(medium.eligible).max() < 0.1


def test_mean_costs_that_nothing_vouches_for_are_kept_as_the_users(mean_plan):
    part = mean_plan.isel(bond=slice(1, None))
    for edited in (
        part.assign(unit_cost=2 * part.unit_cost, price=part.price - 1),
        mean_plan.drop_vars("costed_price").assign(price=mean_plan.price - 1),
    ):
        with pytest.warns(dp.DebtplanWarning, match="cannot be shown to be the mean lifetime"):
            built = dp.DETERMINISTIC.build(edited)
        assert built.options.cost == "own" and built.scenarios.unit_cost.equals(edited.unit_cost)


def test_a_mean_price_plan_on_a_users_measure_solves_again_to_itself(medium):
    model = dp.DETERMINISTIC.add(lifetime)
    plan = model.solve(medium, cost="lifetime")
    assert not dp.diff(plan, model.solve(plan))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["price", "unit_cost"])
def test_loading_vouches_for_no_edit_of_a_released_mean_price_plan(name, tmp_path):
    with xr.open_dataset(ARCHIVES / "mean-price.nc") as raw:
        raw.assign({name: raw[name] * 0.9}).to_netcdf(tmp_path / "edited.nc")
    edited = dp.load(tmp_path / "edited.nc")
    with pytest.warns(dp.DebtplanWarning, match="taken as it stands"):
        dp.STOCHASTIC.build(edited)
    costed = dp.STOCHASTIC.build(edited, cost=edited.attrs["cost"]).scenarios
    assert not np.allclose(costed.unit_cost, edited.unit_cost, rtol=0.01)


def test_a_users_measure_is_not_taken_for_the_built_in_of_its_name(medium):
    plan = dp.STOCHASTIC.solve(medium, cost=lifetime)
    assert dp.out_of_sample(plan) == {}
    with pytest.raises(dp.InputError, match="your own measure, 'lifetime'"):
        dp.stress(plan)
    central_cost = plan.cost.isel(scenario=1).item()
    assert dp.stress(plan, cost=lifetime).cost["no shock"] == pytest.approx(central_cost)


def test_prices_brought_with_their_costs_are_found_to_be_edited(medium):
    cheaper = dp.STOCHASTIC.build(medium.assign(price=medium.price - 10)).scenarios
    brought = medium.assign(cheaper[["price", "costed_price", "unit_cost"]])
    with pytest.warns(dp.DebtplanWarning, match="does not reach the prices"):
        assert dp.out_of_sample(dp.STOCHASTIC.solve(brought)) == {}
    untraced = dp.STOCHASTIC.build(brought.drop_vars("costed_price")).scenarios
    assert dp.out_of_sample(dp.STOCHASTIC.solve(untraced, cost="lifetime")) == {}


def test_rates_that_are_swapped_between_scenarios_are_an_edit(medium):
    swapped = medium.short_rate.copy(data=medium.short_rate.values[:, ::-1])
    with pytest.warns(dp.DebtplanWarning, match="^An edit of short_rate"):
        dp.STOCHASTIC.build(medium.assign(short_rate=swapped))


def test_an_edit_can_be_undone(medium):
    with pytest.warns(dp.DebtplanWarning, match="^An edit of coupon"):
        edited = dp.STOCHASTIC.solve(medium.assign(coupon=medium.coupon + 0.01))
    assert dp.out_of_sample(dp.STOCHASTIC.solve(edited.assign(coupon=medium.coupon)))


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
    for name in (
        "_has_last_flow_at_maturity",
        "_has_consistent_coupons",
        "_audit_fit",
        "_audit_prices",
    ):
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


@pytest.mark.slow
def test_sorting_scenarios_and_blanking_unused_prices_are_no_edits(scenarios):
    shuffled = scenarios.sortby(-scenarios.final_deviation).assign_coords(scenario=range(9))
    blanked = scenarios.assign(price=scenarios.price.where(scenarios.eligible))
    for given in (shuffled, blanked):
        plan = dp.STOCHASTIC.solve(given, bucket="medium")
        assert plan.notes == scenarios.notes and dp.out_of_sample(plan)

"""Scenario sets and results that were edited in xarray. All the data is simulated."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, edit, tail_mean, tiny

import debtplan as dp
from debtplan.inputs.case.remit import Revision
from debtplan.planning.preparation import prepare_scenarios
from debtplan.problem.codec import decode, encode
from debtplan.report.run_documents import build_archive_document

FORMAT_1 = ROOT / "tests/format-1"
DAY = np.timedelta64(1, "D")
EDITS = {
    "shortest": lambda s: s.shortest + 2,
    "longest": lambda s: s.longest - 3,
    "bucket": lambda s: s.bucket.where(s.auction != 0, "short"),
    "first_issue": lambda s: s.first_issue.where(s.bond != "SIM2048", np.datetime64("2030-09-02")),
    "coupon": lambda s: s.coupon + 0.0001 * (s.bond == "SIM2048"),
    "maturity": lambda s: s.maturity + DAY,
    "date": lambda s: s.date + DAY,
    "settlement": lambda s: s.settlement + DAY,
    "flow_amount": lambda s: s.flow_amount * 1.01,
    "next_flow": lambda s: s.next_flow + 1,
    "accrued": lambda s: s.accrued * 0,
    "yields": lambda s: s.yields + 0.001,
    "parameters": lambda s: s.parameters * 2,
    "short_rate": lambda s: s.short_rate + 0.001,
    "lattice_rate": lambda s: s.lattice_rate + 0.001,
}


@pytest.fixture(scope="module")
def released():
    with xr.open_dataset(FORMAT_1 / "plan.nc") as raw:
        return dp.load(FORMAT_1 / "plan.nc"), raw.load()


def prepared(scenarios, **changes):
    return encode(prepare_scenarios(decode(scenarios), changes, []))


def single(dataset):
    floats = {n: a.astype("float32") for n, a in dataset.data_vars.items() if a.dtype == float}
    return dataset.assign(floats).transpose(*list(dataset.dims)[::-1])


def figures_of(archive):
    return {key: value for key, (_, value, _) in build_archive_document(archive).headlines.items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", EDITS)
def test_an_edit_that_reaches_nothing_is_warned_of(name, scenarios, released):
    for given in (scenarios, *released):
        with pytest.warns(dp.DebtplanWarning, match=f"An edit of [^.]*{name}.* in the case"):
            ready = prepared(given.assign({name: EDITS[name](given).variable}))
        assert name in ready.attrs["notes"]


def test_a_wider_band_is_not_taken_for_an_edit_of_eligible(scenarios, released):
    for given in (scenarios, released[0]):
        with pytest.warns(dp.DebtplanWarning, match="edit eligible too"):
            prepared(given.assign(longest=given.longest + 3))
        for eligible in (given.years < 30, given.eligible & (given.years < 30)):
            assert "eligible" not in prepared(given.assign(eligible=eligible)).notes
    unrecorded = released[1].assign(longest=released[1].longest + 3)
    assert "edit eligible too" in prepared(unrecorded).notes


def test_edits_that_take_effect_pass_quietly(scenarios):
    shorter = scenarios.assign(
        longest=scenarios.longest.clip(max=29),
        eligible=scenarios.eligible & (scenarios.years <= 29),
    )
    part = shorter.isel(bond=slice(None, 2, -1), auction=slice(3, None))
    assert prepared(single(part)).notes == scenarios.notes
    cut = single(scenarios).assign(price=scenarios.price - 5)
    for changes in ({}, {"cost": "lifetime"}):
        ready = prepared(prepared(cut, **changes))
        xr.testing.assert_allclose(ready.unit_cost, 1 / (scenarios.price - 5) * scenarios.payments)


@pytest.mark.slow
@pytest.mark.parametrize("day_count", ["act/360", "act/365", "30/360"])
@pytest.mark.parametrize("frequency", [1, 12])
def test_no_convention_passes_for_an_edit(example, day_count, frequency):
    convention = example.convention.but(day_count=day_count, frequency=frequency, end_of_month=True)
    bonds = example.bonds[:2].assign(maturity=pd.to_datetime(["2032-02-29", "2033-03-31"]))
    made = dp.build_scenarios(replace(example, convention=convention, bonds=bonds), steps=1)
    assert prepared(single(made)).notes == made.notes


def test_a_scenario_of_no_weight_is_named():
    weights = ("scenario", [0.5, 0.5, 0, 0])
    with pytest.warns(dp.DebtplanWarning, match="must hold in scenario 2, 3 too"):
        prepared(tiny(2).assign(probability=weights))


def test_zoned_dates_keep_their_local_day(example, scenarios):
    def zoned(days):  # in Auckland, midnight is the day before by UTC
        return pd.DatetimeIndex(days).tz_localize("Pacific/Auckland")

    given = scenarios.assign_coords(date=("auction", zoned(scenarios.date.values)))
    assert prepared(given).date.equals(scenarios.date)
    yields = example.yields.assign_coords(date=zoned(example.yields.date.values).rename("date"))
    assert dp.calibrate(yields, "2030-04-01").parameters == dp.calibrate(example).parameters
    sold = example.actual.assign(date=zoned(example.actual.date) + pd.Timedelta("10h"))
    later = dp.build_scenarios(example, "2030-04-15", sold, steps=1)
    assert later.scheduled.all() and later.sold_count.sum("bond")[0] == 1


def test_a_duration_comes_back_as_one(scenarios, tmp_path):
    made = scenarios.assign(lag=scenarios.settlement - scenarios.date, n=((), 3, {"units": "days"}))
    dp.save(made, tmp_path / "a.nc")
    back = dp.load(tmp_path / "a.nc")
    assert back.lag.equals(made.lag) and back.n.item() == 3 and not dp.diff(made, back)


@pytest.mark.slow
def test_a_reweighted_plan_is_costed_again(plan, tmp_path):
    weights = np.arange(1, 10) / 45
    gloomy = plan.assign(probability=("scenario", weights))
    mean = plan.cost.values @ weights
    gloomy.to_netcdf(tmp_path / "raw.nc")
    dp.save(gloomy, tmp_path / "saved.nc")
    with xr.open_dataset(tmp_path / "saved.nc") as saved:
        stored = dict(saved.attrs)
    for found in (figures_of(gloomy), dp.load(tmp_path / "raw.nc").attrs, stored):
        assert found["expected_cost"] == pytest.approx(mean) and np.isnan(found["proven_gap"])
        assert found["cvar"] == pytest.approx(tail_mean(plan.cost.values, weights, 0.95) - mean)
    assert stored["status"] == "edited" and "no longer matched" in dp.check(gloomy).notes[0]
    assert dp.diff(plan, gloomy).figures.new["expected_cost"] == pytest.approx(mean)
    assert dp.STOCHASTIC.solve(gloomy, bucket="short").status == "optimal"


def test_a_part_of_a_plan_shows_its_own_figures(plan):
    part = plan.isel(auction=slice(5), scenario=[8]).assign(probability=("scenario", [1.0]))
    cost = float((part.nominal * part.payments).sum()) / 100
    assert figures_of(part)["expected_cost"] == pytest.approx(cost)
    assert dp.stress(part).cost["no shock"] == pytest.approx(cost)
    dearer = part.assign(price=part.price / 2)
    assert dp.calendar(dearer).nominal.sum() == pytest.approx(2 * float(part.nominal.sum()))
    assert figures_of(dearer)["expected_cost"] == pytest.approx(2 * cost)


@pytest.mark.slow
def test_order_and_precision_change_no_figure():
    for kind in ("plan", "frontier", "backtest", "sweep"):
        archive = dp.load(FORMAT_1 / f"{kind}.nc")
        assert archive.attrs.get("status") != "edited"
        assert figures_of(single(archive)) == pytest.approx(figures_of(archive), rel=1e-5)


def test_price_impact_is_no_edit(folder):
    edit(folder / "case.toml", "# price_impact", "price_impact")
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(dp.load_case(folder), steps=1, bucket="short"))
    assert (plan.nominal * plan.price / 100 - plan.cash).max() > 0.01
    assert figures_of(plan)["proven_gap"] == plan.proven_gap


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda p: xr.concat([p, p], "run", data_vars="all"), "extra dimension, 'run'"),
        (lambda p: p.isel(scenario=[2]), "add up to"),
        (lambda p: p.isel(scenario=2), "select it in a list"),
        (lambda p: p.assign(cash=p.cash.where(p.bond != "SIM2048")), "NaN"),
    ],
)
def test_what_is_no_longer_one_plan_is_kept_but_refused(change, said, plan, tmp_path):
    dp.save(change(plan), tmp_path / "a.nc")
    back = dp.load(tmp_path / "a.nc")
    assert back.cash.equals(change(plan).cash) and np.isnan(back.expected_cost)
    for read in (dp.calendar, dp.indicators, dp.stress, dp.check, build_archive_document):
        with pytest.raises(dp.InputError, match=said):
            read(back)


def test_a_reweighted_frontier_is_costed_again():
    frontier = dp.load(FORMAT_1 / "frontier.nc").assign(probability=("scenario", [0.1, 0.1, 0.8]))
    means = xr.dot(
        frontier.point_cash, frontier.unit_cost, frontier.probability, dim=[*frontier.price.dims]
    )
    assert figures_of(frontier)["least_cost"] == pytest.approx(means.min().item())
    assert dp.figures.frontier(frontier).axes[0].lines[0].get_ydata() == pytest.approx(means.values)


def test_a_part_of_a_backtest_claims_nothing_of_the_whole():
    year = dp.load(FORMAT_1 / "backtest.nc")
    for part, kept in (
        (year.isel(sale=year.sale_date.dt.year == 2030), year.sale_date.dt.year == 2030),
        (year.sel(remit=["long"]), year.sale_bucket == "long"),
    ):
        cost = year.sale_cost[kept & (year.sale_side == "plan")].sum().item()
        assert figures_of(part)["plan_cost"] == pytest.approx(cost)
        assert "indicators" not in [table.name for table in build_archive_document(part).tables]
    pd.testing.assert_frame_equal(dp.comparison(year.sortby("sale_cost")), dp.comparison(year))
    with pytest.raises(dp.InputError, match="same ones on both sides"):
        dp.comparison(year.isel(sale=slice(60)))


def test_only_sales_before_the_next_review_are_firm(example, released):
    def firm(plan):
        return dp.calendar(plan).query("state == 'firm'").date.tolist()

    def before(day):
        return example.auctions.date[example.auctions.date < day].tolist()

    for review, day in {"quarterly": "2030-07", "monthly": "2030-05", "auction": "2030-04"}.items():
        assert firm(released[0].assign_attrs(review=review)) == before(day)
    revised = replace(example, revisions=(Revision(date=dt.date(2030, 6, 3)),))
    assert firm(dp.STOCHASTIC.solve(dp.build_scenarios(revised, steps=1))) == before("2030-06-03")


def test_a_closed_day_is_noted_and_a_redeemed_bond_is_gone(example):
    days = pd.to_datetime(["2030-04-18", "2030-04-19", "2030-04-20"])  # Good Friday is the 19th
    case = replace(
        example,
        auctions=pd.DataFrame({"date": days, "bucket": "short"}),
        bonds=example.bonds[:1].assign(maturity=pd.Timestamp("2030-12-07")),
        buckets={"short": example.buckets["short"].but(maturity=(0, 7), amount=4500, max_uses=3)},
    )
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=1))
    assert "holiday of the uk calendar: 2030-04-19, 2030-04-20." in plan.notes
    shares = dp.indicators(plan).indicators.sel(indicator="maturing_in_a_year")
    assert shares.sel(portfolio=["sales", "opening stock"]).values.tolist() == [0, 1]

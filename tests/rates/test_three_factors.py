"""Three factors, bonds' z-spreads, out-of-sample figures, and limits that only burn money."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import edit

import debtplan as dp
from debtplan.inputs.market.curves import Curve, to_zero_rates
from debtplan.instruments import pricing
from debtplan.problem.codec import decode
from debtplan.rates.coverage import measure_band_coverage
from debtplan.rates.sampling import sample_factors
from debtplan.rates.three_factor import SHAPE_WEIGHTS, SPEEDS, ThreeFactor

TRUE = {
    "sigma_level": 0.009, "sigma_slope": 0.006, "sigma_curvature": 0.007,
    "rho_level_slope": 0.2, "rho_level_curvature": 0.3, "rho_slope_curvature": 0.9,
}  # fmt: skip
TENORS = np.array([2.0, 3, 5, 7, 10, 15, 20, 30])
MODEL = ThreeFactor.restore(TRUE, Curve(TENORS, 0.03 + TENORS / 2000))


def prices_on_curves(scenarios, case):
    return pricing.price_on_auction_days(decode(scenarios), case)


def euler_paths(days, count, seed, a_year=252):
    """The factors on (day, path, factor), stepped day by day."""
    shocks = np.random.default_rng(seed).multivariate_normal(
        np.zeros(3), MODEL.factors.covariance / a_year, (days, count)
    )
    for day in range(1, days):
        shocks[day] += shocks[day - 1] * (1 - SPEEDS / a_year)
    return shocks


@pytest.mark.slow
def test_discounted_bond_prices_average_to_todays():
    x = euler_paths(156, 15_000, 0, a_year=52)
    x = np.concatenate([x, -x], axis=1)
    rates = MODEL.mean_rate(np.arange(0.5, 156) / 52)[:, None] + x.sum(axis=2)
    years = np.array([1.0, 10, 30])
    later = np.exp(MODEL.log_price(3, years) - x[-1] @ MODEL.factors.loadings(years))
    value = np.exp(-rates.sum(axis=0) / 52) @ later / x.shape[1]
    assert value == pytest.approx(MODEL.curve.discount(3 + years), rel=0.005)
    assert np.exp(MODEL.log_price(0, years)) == pytest.approx(MODEL.curve.discount(years))
    unadjusted = np.exp(-x[-1] @ MODEL.factors.loadings(years)).mean(axis=0)
    assert unadjusted[-1] > 1.05  # so the test would see a wrong convexity


def test_known_parameters_are_recovered():
    dates, fits = pd.bdate_range("2025", periods=1260), []
    for x in euler_paths(1260, 12, 1).transpose(1, 0, 2):
        yields = 0.04 + x @ MODEL.factors.loadings(TENORS) / TENORS
        history = xr.DataArray(yields, {"date": dates, "tenor": TENORS})
        fits.append(dp.calibrate(history, rates="three-factor").parameters)
    for name, found in pd.DataFrame(fits).mean().items():
        within = {"rel": 0.08} if name.startswith("sigma") else {"abs": 0.08}
        assert found == pytest.approx(TRUE[name], **within)
    shapes = np.diff(yields[:, [0, 4, 6]], axis=0) @ SHAPE_WEIGHTS.T
    assert shapes.std(axis=0) * 252**0.5 == pytest.approx(list(TRUE.values())[:3], rel=0.1)


def test_a_fit_uses_nothing_from_its_review_on(example):
    day = np.datetime64("2030-07-01")
    later = example.yields.where(example.yields.date < day, 0.2)
    one, other = (dp.calibrate(y, day, "three-factor") for y in (example.yields, later))
    assert one.parameters == other.parameters and one.window.date.max() < day


def test_the_sample_has_the_true_moments_and_no_node_sees_ahead():
    times = np.array([0.1, 0.25, 0.5, 1])
    splits = {0.25: np.ones(3), 0.5: np.eye(3)[1]}
    states, nodes = sample_factors(MODEL.factors, times, 243, np.random.default_rng(0), splits)
    for time, x in zip(times, states, strict=True):
        np.testing.assert_allclose(x.T @ x / 243, MODEL.factors.covariance_over(time), atol=1e-14)
    assert [len(set(row)) for row in nodes] == [1, 3, 9, 9]
    news = pd.DataFrame(states[3] - states[2] * np.exp(-SPEEDS / 2))
    assert news.groupby(nodes[2]).mean().abs().max().max() < 1e-15


@pytest.mark.slow
def test_three_factors_go_through_every_command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["example", "--rates", "three-factor", "--paths", 81, "--gap", 0.003]
    found = cli("plan", *words, "--cost", "horizon", "-o", "a.nc", "--json")
    assert found["out_of_sample"]["cvar"] == pytest.approx(found["risk"]["cvar"], rel=0.2)
    assert dp.load("a.nc").fresh_cvar == found["out_of_sample"]["cvar"]
    again = cli("plan", "a.nc", "--json")
    assert again["expected_cost"] == pytest.approx(found["expected_cost"])
    cli("scenarios", *words, "--date", "2030-04-05", "-o", "b.nc")
    assert "That is level" in cli("diff", "a.nc", "b.nc", status=1)
    cli("report", "a.nc", "-o", "a.html")
    assert "Every rule is kept" in cli("check", "a.nc")
    assert cli("backtest", *words, "--bucket=short", "--json")["breaches"] == []
    edited = dp.load("a.nc")
    with pytest.warns(dp.DebtplanWarning, match="An edit of short_rate does not reach"):
        dp.STOCHASTIC.build(edited.assign(short_rate=edited.short_rate + 0.01))


def test_out_of_sample_paths_reprice_a_fixed_calendar_as_a_fine_lattice_does(example, plan):
    fixed = dp.STOCHASTIC.solve(dp.build_scenarios(example, steps=1))
    fine = dp.build_scenarios(example, steps=100, paths=2000)
    costs = (fixed.cash.isel(scenario=0, drop=True) * fine.unit_cost).sum(["auction", "bond"])
    out_of_sample = dp.out_of_sample(fixed)
    assert out_of_sample["expected_cost"] == pytest.approx(float(costs.mean()), rel=5e-4)
    assert out_of_sample["sd"] == pytest.approx(float(costs.std()), rel=0.05)
    assert dp.out_of_sample(plan.assign(price=plan.price + 1)) == {}


def test_an_out_of_sample_path_follows_the_nearest_node(scenarios):
    @dp.constraint
    def by_node(m):
        last = m.cash.isel(auction=-1).sum("bond")
        return last == 1500 + 1000 * m.node.isel(auction=-1)

    plan = dp.STOCHASTIC.add(by_node).drop("funding").solve(scenarios)
    assert dp.out_of_sample(plan)["expected_cost"] == pytest.approx(plan.expected_cost, rel=0.002)
    ends = plan.cash.isel(auction=-1).sum("bond").values
    assert set(ends) == {1500, 2500, 3500}  # so the wrong node costs far more or less
    assert dp.out_of_sample(plan)["sd"] == pytest.approx(plan.sd, rel=0.2)


def test_a_coarse_tree_is_told_that_its_risk_is_off(cli):
    advice = cli("plan", "example", "--steps", 1, "--json")["advice"]
    assert any(line.startswith("Out of sample, CVaR is") for line in advice)


@pytest.mark.slow
def test_a_dominated_plan_is_marked(example, cli, tmp_path):
    scenarios = dp.build_scenarios(example, steps=1, bucket="long")
    front = dp.frontier(scenarios, points=4)
    mean, tail = front.expected_cost.values, (front.expected_cost + front.cvar).values
    beaten = [
        any(mean[j] < mean[i] and tail[j] <= tail[i] for j in range(len(mean)))
        for i in range(len(mean))
    ]
    assert front.dominated.values.tolist() == beaten and beaten[0] and not beaten[-1]
    tight = dp.STOCHASTIC.solve(scenarios, cvar_limit=float(front.cvar[0]) + 1)
    assert "plan is dominated" in tight.plan_notes and "--cvar-of total" in tight.plan_notes
    fair = dp.STOCHASTIC.solve(scenarios, cvar_limit=tight.total_cvar, cvar_of="total")
    assert fair.expected_cost < tight.expected_cost and "dominated" not in fair.plan_notes


@pytest.mark.slow
def test_a_bonds_spread_reaches_plans_and_sales_as_known_at_the_review(folder, example):
    on_curve = prices_on_curves(dp.build_scenarios(example, steps=1), example)
    day, bond = example.auctions.date[0], "SIM2055"
    price = float(on_curve.sel(auction=0, bond=bond))
    (folder / "prices.csv").write_text(f"date,bond,clean\n{day.date()},{bond},{price - 2}\n")
    edit(folder / "case.toml", "[data]", '[data]\nprices = "prices.csv"')
    case = dp.load_case(folder)
    assert not dp.build_scenarios(case, day, steps=1).spread.any()
    later = dp.build_scenarios(case, day + pd.Timedelta(days=1), case.actual, steps=1)
    assert float(prices_on_curves(later, case).sel(auction=0, bond=bond)) == pytest.approx(
        price - 2
    )
    assert (later.spread == later.spread.sel(bond=bond)).all()  # its only neighbour
    plain, spread = (
        dp.backtest(each, steps=1, gap=0.01, bucket="long", decisions="mean-price")
        for each in (example, case)
    )
    is_actual = spread.sale_side == "actual on curve"
    lower = (
        spread.sale_price[is_actual] - plain.sale_price[plain.sale_side == "actual on curve"]
    ) < -1e-9
    assert (lower == (spread.sale_date[is_actual] >= np.datetime64("2030-07-01"))).all()
    edit(folder / "prices.csv", str(price - 2), "60")
    with pytest.raises(dp.InputError, match=r"prices.csv, line 2: .* bp off that day's curve"):
        dp.build_scenarios(dp.load_case(folder), "2030-04-10", case.actual, steps=1)


@pytest.mark.slow
def test_spreads_halve_the_miss_against_official_prices(shared, tmp_path):
    official = pd.read_csv(shared / "reference/dmo_prices_2012.csv", parse_dates=["date"])
    review = official.date.min() + pd.Timedelta(days=16)
    days = official.date[
        official.date.between(review + pd.Timedelta(days=85), review + pd.Timedelta(days=95))
    ]
    pd.DataFrame({"date": days.unique(), "bucket": "all"}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "case.toml").write_text(
        f"""start = {review.date()}
        end = 2013-03-31
        convention = "uk-gilt"
        [data]
        yields = '{shared}/raw/uk/boe_spot_daily_2000-2026.csv'
        bonds = '{shared}/raw/uk/gilts.csv'
        prices = '{shared}/reference/dmo_prices_2012.csv'
        auctions = "a.csv"
        [buckets.all]
        maturity = [1, 60]
        amount = 8000
        increment = 250
        auction_min = 250
        auction_max = 4000
        """
    )
    case, misses = dp.load_case(tmp_path), []
    for each in (case, replace(case, prices=None)):
        scenarios = dp.build_scenarios(each, steps=1)
        prices = (
            prices_on_curves(scenarios, each)
            .where(scenarios.eligible)
            .swap_dims(auction="date")
            .to_series()
        )
        misses.append((prices - official.set_index(["date", "bond"]).clean).abs().mean())
    assert 0.6 < misses[1] < 0.9 and misses[0] <= misses[1] / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "minimum"),
    [
        ("uk/boe_spot_daily_2000-2026.csv", 0.82),
        ("other/FRB_H15.csv", 0.8),
        ("other/jgbcme_all.csv", 0.8),
    ],
)
def test_the_band_covers_yields_and_slopes_out_of_sample(shared, file, minimum):
    inside = measure_band_coverage(
        to_zero_rates(dp.read_yields(shared / "raw" / file)), "three-factor"
    ).coverage
    shares = inside.sel(tenor=["2Y", "5Y", "10Y", "20Y", "2Y-10Y", "10Y-20Y"])
    assert ((minimum <= shares) & (shares <= 0.96)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["uk-2007-08", "uk-2024-25"])
def test_rates_decades_out_are_believable(shared, name):
    case = dp.load_case(shared / "cases" / name)
    scenarios = dp.build_scenarios(case, rates="three-factor", cost="horizon", paths=81)
    assert (
        0.01
        < scenarios.rate_surprise.isel(later_quarter=-1).weighted(scenarios.probability).std()
        < 0.035
    )
    one = dp.build_scenarios(case, steps=1, cost="horizon")
    assert ("not believable" in one.notes, "not believable" in scenarios.notes) == (
        "2024" in name,
        False,
    )


def test_the_calendar_of_sampled_paths_is_at_the_central_scenarios_prices(full_plan):
    sales = dp.calendar(full_plan)
    cells = {
        "auction": xr.DataArray(sales.index),
        "bond": xr.DataArray(sales.bond.to_numpy(), dims="auction"),
    }
    for name, within in (("price", 0.015), ("index_ratio", 0.001)):
        expected = full_plan[name].dot(full_plan.probability).sel(cells)
        assert sales[name].to_numpy() == pytest.approx(expected.values, rel=within)

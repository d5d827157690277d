"""Cost measures, price impact, indicators and stress tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import edit

import debtplan as dp
from debtplan.models.risk import compute_risk_figures
from debtplan.studies.receding_horizon import run_receding_horizon


def frozen(case, rates=None):
    """The case with a curve that never moves."""
    curve = case.yields[0].values if rates is None else rates
    return replace(case, yields=xr.zeros_like(case.yields) + curve)


def spread(scenarios):
    weighted = scenarios.unit_cost.weighted(scenarios.probability)
    return weighted.mean("scenario"), weighted.std("scenario")


def test_risk_figures_by_hand():
    found = compute_risk_figures(np.array([30.0, 10, 20]), np.array([0.1, 0.5, 0.4]), 0.8)
    sd = np.sqrt(0.5 * 36 + 0.4 * 16 + 0.1 * 196)
    assert found == pytest.approx(
        {"sd": sd, "var": 4, "cvar": 9, "car": 16 + 1.645 * sd, "total_cvar": 25}
    )


@pytest.mark.parametrize("shift", [0, -0.05])
def test_with_no_volatility_or_premium_every_bond_has_one_horizon_cost(example, shift):
    scenarios = dp.build_scenarios(
        frozen(example, example.yields[0].values + shift), cost="horizon", steps=1
    )
    assert abs(scenarios.unit_cost.where(scenarios.eligible) - 1).max() < 1e-9


def test_the_premium_is_saved_for_the_years_that_debt_floats(example):
    case = frozen(example, 0.05)
    mean, _ = spread(
        dp.build_scenarios(case, cost="horizon", steps=1, term_premium_bp=100).isel(auction=0)
    )
    life = (pd.Timestamp("2040-06-07") - pd.Timestamp("2030-04-10")).days / 365.25
    saved = 0.01 * (np.exp(-0.05 * life) - np.exp(-0.05 * 30)) / 0.05
    assert 1 - mean.sel(bond="SIM2040") == pytest.approx(saved, abs=0.006)
    assert mean.sel(bond="SIM2032") < mean.sel(bond="SIM2040") < mean.sel(bond="SIM2059")


def test_short_bonds_have_the_wider_spread_and_no_free_lunch(example):
    scenarios = dp.build_scenarios(example, cost="horizon")
    mean, sd = spread(scenarios.isel(auction=0))
    assert (np.diff(sd.sel(bond=["SIM2032", "SIM2036", "SIM2044", "SIM2055", "SIM2059"])) < 0).all()
    assert abs(mean - 1).max() < 1e-3
    by_path = scenarios.rate_surprise.groupby(scenarios.final_deviation).mean()
    decay = np.exp(-scenarios.parameters.sel(parameter="a").item() * 29)
    np.testing.assert_allclose(by_path[:, -1], by_path.final_deviation * decay, atol=1e-4)


@pytest.mark.slow
def test_with_a_premium_the_frontier_runs_from_long_and_safe_to_short_and_cheap(uk):
    found = dp.frontier(
        dp.build_scenarios(uk, cost="horizon", term_premium_bp=50, steps=2), points=3
    )
    assert found.sizes["point"] == 3
    assert (np.diff(found.average_maturity) < -2).all() and (np.diff(found.expected_cost) < 0).all()


def test_yield_cost_is_the_cash_weighted_yield(example):
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(frozen(example, 0.04), cost="yield", steps=1))
    assert plan.expected_cost / 43_500 == pytest.approx(2 * np.expm1(0.02), abs=3e-5)


@pytest.mark.slow
def test_price_impact_takes_a_plan_off_its_limits(folder, example):
    edit(
        folder / "case.toml",
        "# price_impact = [[2000, 1], [3000, 3]]",
        "price_impact = [[2000, 300], [3000, 900]]",
    )
    case = dp.load_case(folder)
    free, plan = (
        dp.STOCHASTIC.solve(dp.build_scenarios(c, steps=1, bucket="short")) for c in (example, case)
    )
    assert free.cash.max() == 4000 and plan.cash.max() <= 3000 and dp.check(plan).passed
    sale = dp.calendar(plan).nlargest(1, "cash").iloc[0]
    conceded = sale.nominal * sale.price / 100 - sale.cash
    years = (case.bonds.maturity[sale.bond] - sale.date).days / 365.25
    assert 0.85 * years < conceded / (0.03 * (sale.cash - 2000)) < years
    sales = run_receding_horizon(
        case, dp.STOCHASTIC, case.options.but(steps=1, bucket="short"), "lifetime"
    )[0]
    assert (sales.nominal * sales.price / 100).sum() == pytest.approx(10_000)


@pytest.mark.slow
def test_an_export_is_at_the_conceded_prices_and_so_passes_its_check(folder, cli, tmp_path):
    edit(folder / "case.toml", "# price_impact", "price_impact")
    case, archive, table = dp.load_case(folder), tmp_path / "a.nc", tmp_path / "a.csv"
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=1))
    dp.save(plan, archive)
    cli("export", archive, "-o", table)
    sales = pd.read_csv(table)
    assert (sales.nominal * sales.price / 100).to_numpy() == pytest.approx(sales.cash, rel=1e-9)
    assert cli("check", folder, table, "--steps=1", "--json")["passed"]
    assert "cash is not nominal times price" in dp.check(case, dp.calendar(plan), steps=1).notes[0]


def test_indicators_worked_by_hand(example):
    """On a flat curve of 4% a year, half-yearly, 4% bonds are at par on their coupon dates."""
    bonds = pd.DataFrame(
        {
            "name": ["A", "B"],
            "coupon": [0.06, 0.04],
            "maturity": pd.to_datetime(["2030-10-01", "2032-04-02"]),
            "first_issue": pd.NaT,
            "first_coupon": pd.NaT,
            "outstanding": [1000.0, 3000.0],
        },
        index=pd.Index(["A", "B"], name="bond"),
    )
    case = replace(
        frozen(example, 2 * np.log(1.02)),
        bonds=bonds,
        auctions=pd.DataFrame({"date": pd.to_datetime(["2030-04-01"]), "bucket": ["short"]}),
        buckets={"short": example.buckets["short"].but(amount=2000)},
    )
    found = dp.indicators(dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=1)))
    two_years, one_year = (1 - 1.02**-4) / 0.04, (1 - 1.02**-2) / 0.04
    a_value, b_value = 1030 / 1.02, 3060  # B still has its April coupon
    opening_duration = (a_value * 0.5 / 1.02 + 3000 * two_years) / (a_value + b_value)
    by_hand = [
        [2000, 2, two_years, 0.04, 0.04, 80, 0],
        [4000, (1000 * 0.5 + 3000 * 2) / 4000, opening_duration, np.nan, 0.045, 180, 0.25],
        [5000, 1, one_year * 100 / 102, np.nan, 0.04, 200, 0],
    ]
    np.testing.assert_allclose(found.indicators, by_hand, rtol=0.008)
    np.testing.assert_allclose(
        found.redemptions, [[0, 0, 2000], [1000, 0, 3000], [0, 0, 5000]], rtol=0.001
    )


def test_indicators_in_rules_equal_the_reported_ones(scenarios):
    @dp.expression
    def figures(m):
        return (
            m.average_maturity
            + 10 * m.average_duration
            + 1000 * m.average_yield
            + m.annual_interest
        )

    @dp.expression
    def closing(m):
        return m.redemptions.sum("year")

    plan = dp.STOCHASTIC.add(figures, closing).solve(scenarios)
    table = dp.indicators(plan).indicators.to_pandas()
    sales = table.loc["sales"]
    mixed = (
        sales.average_maturity
        + 10 * sales.duration
        + 1000 * sales.yield_at_issue
        + sales.annual_interest
    )
    assert plan.figures @ plan.probability == pytest.approx(mixed)
    assert plan.closing @ plan.probability == pytest.approx(table.nominal["closing stock"])


def test_a_parallel_shock_is_the_plan_on_a_shifted_curve(example):
    case = frozen(example)
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=1))
    shifted = dp.build_scenarios(replace(case, yields=case.yields + 0.01), steps=1)
    history = case.yields + 0.01 * (case.yields.date >= np.datetime64("2030-04-02"))
    found = dp.stress(plan, history)
    by_hand = (plan.cash * shifted.unit_cost).sum(["auction", "bond"])[0]
    assert found.cost["no shock"] == pytest.approx(plan.expected_cost)
    assert found.cost["parallel +100 bp"] == pytest.approx(by_hand)
    assert found.cost["as from 2030-04-01"] == pytest.approx(by_hand)
    assert found.change["as from 2029-04-01"] == 0
    assert found.change["steeper: 2Y -50, 20Y +50"] > 0 > found.change["flatter: 2Y +50, 20Y -50"]

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import debtplan as dp
from debtplan.inputs.market.curves import Curve, to_zero_rates
from debtplan.rates.gaussian import loading, loading_integrals
from debtplan.rates.history import years_between_rows
from debtplan.rates.hull_white import HullWhite
from debtplan.rates.kalman import VasicekKalmanFilter
from debtplan.rates.lattice import TrinomialLattice
from debtplan.rates.vasicek import Vasicek

TENORS = np.array([0.5, 1, 2, 5, 10, 20, 30])
TRUE = Vasicek(a=0.25, b=0.04, sigma=0.012, risk_price=-0.2, sigma_y=0.0004, short_rate=0.04)


def yield_terms(model):
    """Intercept and slope of each yield in the short rate, from QuantLib, whose λ is our −λ."""
    theirs = ql.Vasicek(0.0, model.a, model.b, model.sigma, -model.risk_price)
    at_zero, at_one = (
        np.array([-np.log(theirs.discountBond(0, float(t), r)) / t for t in TENORS]) for r in (0, 1)
    )
    return at_zero, at_one - at_zero


def simulated(model, dates, per_year=252, seed=0):
    random, decay = np.random.default_rng(seed), np.exp(-model.a / per_year)
    rates = [model.b]
    for shock in random.normal(
        0, model.sigma * np.sqrt((1 - decay**2) / (2 * model.a)), len(dates) - 1
    ):
        rates.append(model.b + decay * (rates[-1] - model.b) + shock)
    intercept, slope = yield_terms(model)
    values = intercept + np.outer(rates, slope) + random.normal(0, model.sigma_y, (len(dates), 7))
    return xr.DataArray(values, {"date": dates, "tenor": TENORS})


@pytest.mark.parametrize("missing", [0, 0.3])
def test_kalman_likelihood_equals_statsmodels(missing):
    yields = simulated(TRUE, pd.bdate_range("2030", periods=120)).values
    yields[np.random.default_rng(1).random(yields.shape) < missing] = np.nan
    yields[7] = np.nan if missing else yields[7]
    intercept, slope = yield_terms(TRUE)
    decay, spread = np.exp(-TRUE.a / 252), TRUE.sigma**2 / (2 * TRUE.a)
    theirs = KalmanFilter(
        7,
        1,
        design=slope[:, None],
        obs_intercept=intercept,
        obs_cov=TRUE.sigma_y**2 * np.eye(7),
        transition=[[decay]],
        state_intercept=[TRUE.b * (1 - decay)],
        selection=[[1]],
        state_cov=[[spread * (1 - decay**2)]],
        tolerance=0,
    )
    theirs.bind(yields.copy())
    theirs.initialize_known([TRUE.b], [[spread]])
    ours = VasicekKalmanFilter(yields, TENORS, np.full(119, 1 / 252)).log_likelihood(TRUE)
    assert ours == pytest.approx(theirs.loglike(), abs=1e-6)


def test_vasicek_reaches_the_reference_likelihood(uk):
    fitted = dp.calibrate(uk, rates="vasicek")
    assert fitted.days == 252
    assert fitted.log_likelihood == pytest.approx(21239.84, abs=0.01)
    assert any("poorly identified" in note for note in fitted.notes)


@pytest.mark.slow
def test_vasicek_recovers_known_parameters():
    yields = simulated(TRUE, pd.bdate_range("2030", periods=2520)).values
    found = VasicekKalmanFilter(yields, TENORS, np.full(2519, 1 / 252)).fit()[0]
    assert found.a == pytest.approx(TRUE.a, rel=0.02)
    assert found.sigma == pytest.approx(TRUE.sigma, rel=0.05)
    assert found.sigma_y == pytest.approx(TRUE.sigma_y, rel=0.02)
    pricing_means = [m.b - m.risk_price * m.sigma / m.a for m in (found, TRUE)]
    assert pricing_means[0] == pytest.approx(pricing_means[1], abs=2e-4)


@pytest.mark.parametrize(("frequency", "per_year"), [("B", 252), ("W-FRI", 52), ("ME", 12)])
def test_hull_white_uses_the_right_step(frequency, per_year):
    dates = pd.date_range("2030", periods=per_year, freq=frequency)
    assert years_between_rows(dates.values) == pytest.approx(1 / per_year)
    exact = Vasicek(0.1, 0.04, 0.01, 0, 0, 0.04)
    fits = [dp.calibrate(simulated(exact, dates, per_year, seed)).parameters for seed in range(20)]
    assert np.mean([fit["a"] for fit in fits]) == pytest.approx(0.1, abs=1e-4)
    assert np.mean([fit["sigma"] for fit in fits]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("a", [0, 1e-12, 1e-7, 1e-4, 0.00199, 0.00201, 0.3, 5])
def test_bond_formulae_stay_accurate_as_reversion_vanishes(a):
    first, second = loading_integrals(a, 10.0)
    assert first == pytest.approx(quad(lambda t: loading(a, t), 0, 10)[0], rel=1e-10)
    assert second == pytest.approx(quad(lambda t: loading(a, t) ** 2, 0, 10)[0], rel=1e-10)


def test_hull_white_prices_equal_quantlibs():
    today, days = ql.Date(1, 1, 2030), (TENORS * 360).astype(int)
    curve = Curve(TENORS, np.array([-0.004, 0.0, 0.01, 0.02, 0.03, 0.035, 0.033]))
    dates = [today, *(today + int(count) for count in days)]
    discounts = [1.0, *np.exp(-TENORS * curve.rates)]
    handle = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discounts, ql.Actual360()))
    handle.enableExtrapolation()
    theirs, ours = ql.HullWhite(handle, 0.07, 0.011), HullWhite(0.07, 0.011, curve)
    for years in (0.4, 8.0, 45.0):
        price = np.exp(ours.log_price(0.7, years) - loading(0.07, years) * 0.01)
        assert price == pytest.approx(
            theirs.discountBond(0.7, 0.7 + years, float(ours.mean_rate(0.7)) + 0.01)
        )


@given(a=st.floats(0, 5), sigma=st.floats(0, 0.05), steps=st.integers(1, 60))
def test_every_lattice_node_has_the_right_mean_and_variance(a, sigma, steps):
    lattice = TrinomialLattice(a, sigma, 1 / steps, steps)
    successors, probabilities = lattice.branch_from(lattice.levels)
    assert ((probabilities >= 0) & (probabilities <= 1)).all()
    assert probabilities.sum(axis=1) == pytest.approx(1)
    mean = lattice.levels * lattice.spacing * np.exp(-a / steps)
    moves = successors * lattice.spacing - mean[:, None]
    variance = quad(lambda t: sigma**2 * np.exp(-2 * a * t), 0, 1 / steps)[0]
    assert (probabilities * moves).sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert (probabilities * moves**2).sum(axis=1) == pytest.approx(variance, rel=1e-8, abs=1e-18)
    assert lattice.level_probabilities().sum(axis=1) == pytest.approx(1)


def test_sampled_decisions_depend_only_on_the_past():
    lattice = TrinomialLattice(0.1, 0.01, 1 / 12, 12)
    paths = lattice.sample_paths(729, np.array([3, 6, 9]), seed=0)
    for step in range(13):
        history = pd.Series(paths.node[:, step]).groupby(list(paths.levels[:, : step + 1].T))
        assert history.nunique().max() == 1
    assert np.flatnonzero((np.diff(paths.node, axis=1) != 0).any(axis=0)).tolist() == [2, 5, 8]
    exact = lattice.level_probabilities()[-1] @ lattice.levels**2
    assert paths.levels[:, -1].var() == pytest.approx(exact, rel=0.15)


def test_par_yields_bootstrap_to_curves_that_price_each_bond_at_par():
    par = [
        [0.01, 0.012, 0.02, 0.03, 0.035, 0.04, 0.038],
        [-0.005, np.nan, -0.003, 0, np.nan, 0.004, 0.005],
    ]
    quoted = xr.DataArray(par, {"date": pd.date_range("2030", periods=2), "tenor": TENORS})
    zeros = to_zero_rates(quoted.assign_attrs(quote="par", compounding="semiannual"))
    for day, tenor in np.argwhere(~np.isnan(par)):
        discounts = Curve.of(zeros[day]).discount(np.arange(0.5, TENORS[tenor] + 0.1, 0.5))
        assert par[day][tenor] / 2 * discounts.sum() + discounts[-1] == pytest.approx(1, abs=1e-10)
    annual = to_zero_rates(quoted.assign_attrs(compounding="annual"))
    assert np.exp(annual[0, 3]) == pytest.approx(1.03)


@pytest.mark.slow
def test_the_default_band_covers_about_nine_quarters_in_ten(shared, cli):
    found = cli("calibrate", shared / "raw/uk/boe_spot_daily_2000-2026.csv", "--coverage", "--json")
    assert all(0.80 <= found["coverage"][tenor] <= 0.96 for tenor in ("2Y", "5Y", "10Y", "20Y"))
    assert found["quarters"]["10Y"] >= 100

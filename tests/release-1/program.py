"""A modeller's program, as written against the release. Its figures are the release's own.

Run it in a scratch folder. All its data is simulated.
"""

import warnings
from pathlib import Path

import linopy
import numpy as np
import xarray as xr

import debtplan as dp


def near(found, released, share=1e-6):
    assert abs(float(found) - released) <= share * abs(released), (float(found), released)


case = dp.load_case(path="example", quote="zero")
assert (case.name, len(case.auctions), len(case.bonds), len(case.actual)) == ("example", 19, 19, 19)
assert list(case.buckets) == ["short", "medium", "long"] and case.buckets["long"].amount == 23400

case.yields.to_pandas().mul(100).to_csv("yields.csv")
yields = dp.read_yields("yields.csv", units="percent")
assert yields.dims == ("date", "tenor") and (yields.quote, yields.sizes["tenor"]) == ("zero", 10)
fit = dp.calibrate(yields, date="2030-04-01", rates="hull-white")
near(fit.parameters["sigma"], 0.00628780272)
near(fit.log_likelihood, dp.calibrate(case).log_likelihood)
assert fit.days == 260 and not fit.notes

scenarios = dp.build_scenarios(case, date="2030-04-01", sold=None, steps=1)
plan = dp.STOCHASTIC.solve(scenarios, gap=1e-6)
near(plan.attrs["expected_cost"], 69942.9493)
near((plan.cost * plan.probability).sum(), plan.attrs["expected_cost"])
assert plan.cash.dims == ("auction", "scenario", "bond") and plan.attrs["status"] == "optimal"
near(dp.DETERMINISTIC.solve(scenarios, gap=1e-6).attrs["expected_cost"], 69942.9493)


@dp.variable
def largest(m):
    return m.continuous("scenario", lower=0, upper=10_000)


@dp.variable
def launched(m):
    return m.binary("scenario", "bond", where=m.outstanding == 0)


@dp.variable
def spare(m):
    return m.integer(upper=3)


@dp.expression
def raised(m):
    assert isinstance(m.cash, linopy.LinearExpression) and isinstance(m.price, xr.DataArray)
    return m.cash.sum("bond")


@dp.constraint
def policy(m):
    """The spellings that the release took."""
    yield m.largest >= m.raised
    yield m.raised.where(m.date.dt.month == 3) <= 2000
    yield m.raised.groupby(m.date.dt.quarter).sum() <= 14_000
    yield m.raised.groupby(m.bucket).sum() >= m.amount
    yield m.raised.rolling(auction=2).sum() <= 7000
    yield m.raised.cumsum("auction") <= 3500 * (m.auction + 1)
    yield m.raised - m.raised.shift(auction=1) <= 1500
    yield m.selected.where(m.outstanding == 0) <= m.launched
    yield m.cash.sel(bond=["SIM2032"]).sum(["auction", "bond"]) <= 5000
    yield (m.cash @ m.coupon).sum("auction") <= 450 + m.spare
    yield linopy.merge([m.raised, -1 * m.cash.sum("bond")]) <= 1
    yield m.raised.loc[m.auction.values[:2]].le(m.auction_max[:2])
    yield m.average_maturity >= 3


@dp.constraint
def rest(m):
    """A name that later releases may also use."""
    return {
        "short": m["bucket_cash"].sel(bucket=["short"]) <= m.options.time_limit * 1000,
        "large": m.positive_part(m.raised - 3000, 4000).sum("auction") <= 1000,
    }


@dp.objective
def cheap_and_even(m):
    return ((m.cost + m.largest) * m.probability).sum()


@dp.cost_measure
def coupons(s):
    return 100 * s.coupon * s.years.clip(0, 10) / s.price


@dp.constraint
def max_uses(m):
    return m.selected.sum("auction") <= 3


model = dp.STOCHASTIC.add(largest, launched, spare, raised, policy, rest, cheap_and_even)
model = model.replace(max_uses).drop("stock_cap")
built = model.build(scenarios, bucket="short", gap=1e-6)
built.write("model.lp")
assert "one_bond" in built.to_linopy().constraints and Path("model.lp").exists()
ruled = built.solve()
near(ruled.attrs["objective"], 13899.2006)
assert (ruled.largest >= ruled.raised - 1e-6).all() and dp.check(ruled, model=model).passed
near(dp.STOCHASTIC.solve(scenarios, cost=coupons, gap=1e-6).attrs["expected_cost"], 14139.3569)

found = dp.check(case, sales=case.actual, steps=1)
assert not found.passed and found.states["increments"] == "broken"
assert list(found.breaches.columns) == ["rule", "breach"]

calendar = dp.calendar(plan)
assert {"date", "bucket", "bond", "name", "cash", "nominal", "price", "state"} <= set(calendar)
assert calendar.cash.sum() == 43_500 and set(calendar.state) <= {"sold", "firm", "open"}
later = dp.build_scenarios(case, "2030-10-01", case.actual, steps=1)
assert (dp.calendar(dp.STOCHASTIC.solve(later)).state == "sold").sum() == 10

stock = dp.indicators(plan).indicators.sel(portfolio="opening stock")
near(stock.sel(indicator="average_maturity"), 16.9061896)
shocks = dp.stress(plan, history=yields, cost=None)
assert shocks.change["parallel +100 bp"] > 0 == shocks.change["no shock"]

frontier = dp.frontier(scenarios, dp.STOCHASTIC, points=2, thorough=False, bucket="medium")
assert (np.diff(frontier.cvar) > 0).all() and (np.diff(frontier.expected_cost) < 0).all()
worth = dp.worth(scenarios, model=dp.STOCHASTIC, bucket="medium", gap=1e-6)
near(worth.most["multi-stage"], frontier.expected_cost[-1].item(), 1e-3)
assert worth.least["perfect-foresight"] <= worth.most["fixed-calendar"]

year = dp.backtest(case, dp.STOCHASTIC, out="run", overwrite=True, steps=1, bucket="short", gap=0)
totals = dp.comparison(year).loc["total"]
near(totals.plan_cost, 10693.9696)
near(totals.actual_cost, 12458.5)

dp.save(plan, "plan.nc")
assert not dp.diff(plan, dp.load("plan.nc"), rtol=1e-9, atol=1e-9)
change = dp.diff(plan, ruled)
near(change.cost_change.sum(), ruled.attrs["expected_cost"] - plan.attrs["expected_cost"])
for table in ("settings", "labels", "arrays", "parameters", "curve", "prices", "auctions"):
    assert hasattr(getattr(change, table), "empty")
assert change and "expected_cost" in change.figures.index

sweep = dp.load(Path(__file__).parent.parent / "format-1/sweep.nc")
for figure, subject in {
    dp.figures.curve_fit: plan,
    dp.figures.lattice_fan: plan,
    dp.figures.redemption_profile: plan,
    dp.figures.issuance: year,
    dp.figures.cost_by_bucket: year,
    dp.figures.debt_to_gdp: year,
    dp.figures.frontier: frontier,
    dp.figures.sweep: sweep,
    dp.figures.cost_change: change,
}.items():
    assert figure(subject).axes

for kind, options in {
    dp.InputError: {"solver": "nonesuch"},
    dp.InfeasibleError: {"cvar_limit": -1, "bucket": "short"},
    dp.NoPlanError: {"time_limit": 0},
}.items():
    try:
        dp.STOCHASTIC.solve(scenarios, **options)
    except dp.DebtplanError as error:
        assert isinstance(error, kind)
    else:
        raise AssertionError(kind)

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    dp.STOCHASTIC.solve(scenarios.assign(unit_cost=2 * scenarios.unit_cost), bucket="short")
assert [warning.category for warning in caught] == [dp.DebtplanWarning]

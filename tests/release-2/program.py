"""A modeller's program, as written against the release. Its figures are the release's own.

Run it in a scratch folder. All its data is simulated. A figure that comes from a solve is either
the objective, compared within the gap, or holds for every plan that keeps the rules.
"""

import shutil
import warnings
from pathlib import Path

import linopy
import numpy as np
import pandas as pd
import xarray as xr

import debtplan as dp

HERE = Path(__file__).parent
GAP = 1e-6
SMALL = {"paths": 27, "steps": 1}
YEAR = ["auction", "bond"]


def near(found, released, share=2 * GAP):
    assert abs(float(found) - released) <= share * abs(released), (float(found), released)


def copy_case(name, more_settings):
    folder = Path(shutil.copytree(HERE / "case", name))
    with (folder / "case.toml").open("a", encoding="utf-8") as file:
        file.write(more_settings)
    return folder


def add_columns(file, **columns):
    pd.read_csv(file).assign(**columns).to_csv(file, index=False)


# A whole programme: linked bonds, bills, a free split and market practice, on three factors.

case = dp.load_case(HERE / "case")
assert case.name == "full example" and list(case.buckets) == ["short", "medium", "long", "linked"]
assert (len(case.auctions), len(case.bonds), len(case.actual)) == (24, 21, 24)
assert (case.options.rates, case.options.cost) == ("three-factor", "horizon")

yields = dp.read_yields(HERE / "case/yields.csv", quote="zero", compounding="continuous")
assert yields.dims == case.yields.dims == ("date", "tenor")
fit = dp.calibrate(yields, date="2030-04-01", rates="three-factor")
near(fit.log_likelihood, 2670.81784)
near(dp.calibrate(case).parameters["real_sigma"], 0.00680254539, 1e-4)
assert fit.days == 277 and not fit.notes

scenarios = dp.build_scenarios(case, **SMALL)
built = dp.STOCHASTIC.build(scenarios, gap=GAP)
plan = built.solve()
near(plan.attrs["expected_cost"], 57023.6998)
near((plan.cost * plan.probability).sum(), plan.attrs["expected_cost"])
assert plan.attrs["status"] == "optimal" and dp.check(plan).passed
assert np.allclose(plan.cash.sum(YEAR) + plan.bill_change, 60_000)
near(dp.DETERMINISTIC.solve(scenarios, gap=GAP).attrs["expected_cost"], 57023.6998)

calendar = dp.calendar(plan)
assert np.allclose(calendar.cash, calendar.nominal * calendar.price * calendar.index_ratio / 100)
assert (calendar.bond.str.startswith("SIL") == (calendar.bucket == "linked")).all()
assert (calendar.state == "firm").sum() == 6 and np.allclose(calendar.chance, 1)

unseen = dp.out_of_sample(plan)
assert {"expected_cost", "sd", "var", "cvar", "car"} <= set(unseen) and unseen["paths"] == 1000
near(unseen["expected_cost"], plan.attrs["expected_cost"], 0.005)

opening = dp.indicators(plan).indicators.sel(portfolio="opening stock")
near(opening.sel(indicator="average_maturity"), 11.2081668)
shocks = dp.stress(plan, history=yields)
assert shocks.change["inflation +100 bp"] > 0 > shocks.change["inflation -100 bp"]

kept = dp.STOCHASTIC.solve(scenarios, keep=plan, gap=0.01)
assert kept.attrs["changed"] == 0 and "keeping_costs" in kept.attrs
assert list(dp.calendar(kept).bond) == list(calendar.bond)

later = dp.build_scenarios(case, date="2031-01-01", sold=case.actual, **SMALL)
last_quarter = dp.STOCHASTIC.solve(later, gap=GAP)
near(last_quarter.attrs["expected_cost"], 58649.5159)
assert (dp.calendar(last_quarter).state == "sold").sum() == 20

frontier = dp.frontier(later, points=2, thorough=True, gap=GAP)
near(frontier.expected_cost.min(), last_quarter.attrs["expected_cost"])

dp.save(plan, "plan.nc")
assert not dp.diff(plan, dp.load("plan.nc"))
change = dp.diff(plan, last_quarter)
near(change.cost_change.sum(), last_quarter.attrs["expected_cost"] - plan.attrs["expected_cost"])
assert change and change.rules.empty


# A user's columns, parameters, rules and expressions keep names that debtplan also uses.

folder = copy_case("clashes", "\n[parameters]\nbills_max = 1000\n")
add_columns(folder / "auctions.csv", linked=lambda table: table.bucket == "long")
add_columns(folder / "bonds.csv", rest_days=3)
add_columns(folder / "linkers.csv", rest_days=9)


@dp.expression
def size(m: dp.Issuance) -> dp.Expression:
    """In billions, where the built-in one is in millions."""
    assert isinstance(m, dp.Issuance) and isinstance(m.cash, dp.Expression)
    assert isinstance(m.cash, linopy.LinearExpression) and isinstance(m.linked, xr.DataArray)
    return m.cash.sum("bond") / 1000


@dp.constraint
def rest(m: dp.Issuance) -> dp.Comparison:
    limit = m.size.where(m.linked) <= 2.25
    assert isinstance(limit, dp.Comparison)
    return limit


@dp.constraint
def bills(m):
    yield m.bill_change <= m.bills_max
    yield m.cash.where(m.rest_days > 5).sum(YEAR) <= 4000


model = dp.STOCHASTIC.add(size, rest, bills)
clashing = model.solve(dp.build_scenarios(dp.load_case(folder), **SMALL), gap=GAP)
near(clashing.attrs["expected_cost"], 57098.8931)
assert {"rest", "built_in_rest", "bills", "built_in_bills"} <= set(clashing.rule.values)
assert (clashing.linked.dims, clashing.built_in_linked.dims) == (("auction",), ("bond",))
assert (clashing.rest_days.max(), clashing.built_in_rest_days.max()) == (9, 28)
assert (clashing.bills_max, clashing.built_in_bills_max) == (1000, 3000)
assert np.allclose(1000 * clashing["size"], clashing.cash.sum("bond"))
assert dp.check(clashing, model=model).passed
found = dp.check(plan, model=dp.STOCHASTIC.drop("rest"))
assert found.passed and found.breaches.empty and "rest" not in found.states


# One rule serves cases with and without the optional arrays.

OPTIONAL = {"linked", "index_ratio", "rest_days", "max_age", "total_amount", "bills_min"}
held = set()


@dp.constraint
def portable(m):
    held.clear()
    held.update(name for name in [*OPTIONAL, "lattice_rate", "green"] if hasattr(m, name))
    fixed = m.cash.where(~m.linked) if hasattr(m, "linked") else m.cash
    return fixed.sum(YEAR) >= 1000


example = dp.load_case("example")
plain = dp.build_scenarios(example, steps=1)
dp.STOCHASTIC.add(portable).build(later)
assert held == OPTIONAL
dp.STOCHASTIC.add(portable).build(plain)
assert held == {"lattice_rate"}


# The plain example, with xarray's spellings, a variable, an objective and a cost of one's own.


@dp.variable
def largest(m):
    return m.continuous("scenario", lower=0)


@dp.constraint
def policy(m):
    raised = m.cash.sum("bond")
    yield m.largest >= raised
    yield raised.groupby("date.month").sum() <= 6500
    yield raised.resample(date="QS").sum() >= 8000
    yield raised.sel(bucket="long") <= 3000
    yield raised <= m.amount.sel(bucket=m.bucket) / 3
    yield abs(raised.sel(bucket="long").diff("auction")) <= 500
    yield raised.max("auction") - raised.min("auction") <= 1500
    yield (raised - 2500).clip(min=0).sum("auction") <= 2000
    yield m.selected.any("auction").sum("bond") <= 10
    yield m.annual_interest.weighted(m.probability).mean("scenario") <= 2500


@dp.objective
def cheap_and_even(m):
    return ((m.cost + m.largest) * m.probability).sum()


@dp.constraint
def max_uses(m):
    return m.selected.sum("auction") <= 4


@dp.cost_measure
def coupons(scenarios):
    return 100 * scenarios.coupon * scenarios.years.clip(0, 10) / scenarios.price


model = dp.STOCHASTIC.add(largest, policy, cheap_and_even).replace(max_uses).drop("stock_cap")
built = model.build(plain, gap=1e-3)
built.write("model.mps")
assert "one_bond" in built.to_linopy().constraints and Path("model.mps").exists()
near(built.solve().attrs["objective"], 71641.8645, 1.1e-3)
by_coupons = dp.STOCHASTIC.solve(plain, cost=coupons, gap=GAP)
near(by_coupons.attrs["expected_cost"], 14139.3569)
assert dp.out_of_sample(by_coupons) == {}

costs = dp.worth(plain, of="rules", bucket="medium", gap=GAP)
assert "funding" not in costs.index and (costs.bp_least <= costs.bp_most).all()
near(costs.least["auction_size"], 40.4978, 1e-3)
near(costs.most["auction_size"], 40.4978, 1e-3)
ways = dp.worth(plain, of="decisions", bucket="medium", gap=GAP)
near(ways.most["multi-stage"], 13316.7603)

year = dp.backtest(example, out="run", keep=True, steps=1, bucket="short", gap=GAP)
near(dp.comparison(year).loc["total"].actual_cost, 12458.5)
assert year.sizes["review"] == 4 and Path("run/backtest.nc").exists()


# A strategy: the best mix, a stated one, and a user's rules and parameters under built-in names.

study = dp.strategy(case, years=2, paths=27, gap=GAP)
near(study.attrs["expected_cost"], 0.0234408084)
near(study.variant_cost.sel(variant="today's"), 0.0235167349)
assert study.cash.dims == ("year", "bucket") and study.sizes["point"] > 1

mix = {"short": 0.4, "medium": 0.3, "long": 0.2, "linked": 0.1}
stated = dp.strategy(study, dp.STRATEGY, mix=mix)
near(stated.attrs["expected_cost"], 0.0235489032)
near(stated.attrs["cvar"], 0.00362004311)
assert np.allclose(stated.cash.sel(bucket="long") / stated.cash.sum("bucket"), 0.2)
near(dp.STRATEGY.solve(case, mix=mix, years=2, paths=27).attrs["cvar"], stated.attrs["cvar"])
assert dp.STRATEGY.solve(case, mix=mix, paths=27).attrs["years"] == 10


@dp.constraint
def shares(m: dp.LongRun):
    assert isinstance(m, dp.LongRun) and hasattr(m, "linked") and not hasattr(m, "auction")
    yield m.share.sel(bucket="long") >= m.gdp
    yield m.cash.sel(year=2031).sum() <= m.bills


own_case = dp.load_case(copy_case("own", "\n[parameters]\ngdp = 0.2\nbills = 55000\n"))
built = dp.STRATEGY.add(shares).drop("steady_mix").build(own_case, years=2, paths=27, gap=GAP)
built.write("strategy.lp")
assert isinstance(built.to_linopy(), linopy.Model) and Path("strategy.lp").exists()
own = built.solve()
near(own.attrs["expected_cost"], 0.0234884236)
assert {"shares", "built_in_shares"} <= set(own.rule.values)


# Every figure, and every kind of error.

for draw, subject in {
    dp.figures.curve_fit: plan,
    dp.figures.lattice_fan: plan,
    dp.figures.redemption_profile: plan,
    dp.figures.cash_by_maturity: plan,
    dp.figures.sizes: plan,
    dp.figures.rule_costs: dp.load(HERE / "archives/practice-worth.nc"),
    dp.figures.issuance: year,
    dp.figures.cost_by_bucket: dp.load(HERE / "archives/backtest.nc"),
    dp.figures.debt_to_gdp: year,
    dp.figures.frontier: frontier,
    dp.figures.sweep: dp.load(HERE.parent / "format-1/sweep.nc"),
    dp.figures.cost_change: change,
    dp.figures.strategy_mix: study,
    dp.figures.strategy_frontier: study,
    dp.figures.strategy_fans: study,
    dp.figures.strategy_redemptions: study,
}.items():
    assert draw(subject).axes

for kind, attempt in {
    dp.InputError: lambda: dp.STRATEGY.solve(study, mix={"short": 0.5}),
    dp.InfeasibleError: lambda: dp.STRATEGY.solve(study, cvar_limit=0),
    dp.NoPlanError: lambda: dp.STOCHASTIC.solve(plain, time_limit=0),
}.items():
    try:
        attempt()
    except dp.DebtplanError as error:
        assert isinstance(error, kind)
    else:
        raise AssertionError(kind)

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    dp.STOCHASTIC.solve(plain.assign(unit_cost=2 * plain.unit_cost), bucket="short")
assert [warning.category for warning in caught] == [dp.DebtplanWarning]

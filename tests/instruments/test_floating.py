"""Floating-rate notes, from the case to the report. All the data is simulated."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import xarray as xr
from helpers import append, edit

import debtplan as dp
from debtplan.inputs.case.loading import EXAMPLE
from debtplan.inputs.market.curves import Curve
from debtplan.models.auctions.measures import compute_short_rate_cost
from debtplan.problem.codec import decode

FLOATERS = """\
bond,name,margin_bp,maturity,first_issue,outstanding
FRN2031,Floater 2031,0,2031-01-22,2027-01-22,4000
FRN2033,Floater 2033,0,2033-06-07,2028-06-07,6000
FRN2035,Floater 2035,20,2035-10-22,2030-05-15,0
"""
BUCKET = """
[buckets.floating]
floating = true
maturity = [1, 7]
amount = 6000
auction_min = 1500
auction_max = 2500
max_uses = 3
"""
# The second settles ex-dividend for FRN2033, and the last is on the year's last day.
AUCTIONS = ["2030-05-14", "2030-12-03", "2031-03-31"]
MIDYEAR = "2030-10-01"


def with_floaters(folder):
    (folder / "floaters.csv").write_text(FLOATERS)
    edit(folder / "case.toml", "[data]", '[data]\nfloaters = "floaters.csv"')
    append(folder / "case.toml", BUCKET)
    append(folder / "auctions.csv", "".join(f"{day},floating\n" for day in AUCTIONS))
    append(folder / "actual.csv", "".join(f"{day},FRN2033,2000,100\n" for day in AUCTIONS))
    return folder


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return dp.load_case(with_floaters(shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("c") / "c")))


@pytest.fixture(scope="module")
def floating_plan(case):
    return dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=1, cost="horizon"))


def of_floating_auctions(scenarios, name, bond):
    return scenarios[name].sel(bond=bond).isel(auction=(scenarios.bucket == "floating").values)


def mean(scenarios, values):
    return values.weighted(scenarios.probability).mean("scenario")


def qdate(day):
    return ql.DateParser.parseISO(str(day)[:10])


@pytest.mark.slow
def test_buckets_sell_their_own_kind_at_par(floating_plan):
    sales = dp.calendar(floating_plan)
    assert (sales.bond.str.startswith("FRN") == (sales.bucket == "floating")).all()
    assert (floating_plan.price.sel(bond=["FRN2033", "FRN2035"]) == 100).all()
    assert floating_plan.margin.sel(bond="FRN2035") == 0.002 and dp.check(floating_plan).passed


@pytest.mark.slow
@pytest.mark.parametrize("rates", ["hull-white", "vasicek", "three-factor"])
def test_with_no_premium_and_no_margin_the_expected_horizon_cost_is_one(rates, case):
    scenarios = dp.build_scenarios(case, rates=rates, steps=2, paths=81, cost="horizon")
    costs = of_floating_auctions(scenarios, "unit_cost", "FRN2033")
    assert mean(scenarios, costs).values == pytest.approx(1, abs=1e-9)
    assert of_floating_auctions(scenarios, "accrued", "FRN2033")[1] < 0  # ex-dividend too


@pytest.mark.slow
@pytest.mark.parametrize("rates", ["hull-white", "three-factor"])
def test_its_risk_is_that_of_rolling_bills(rates, case):
    scenarios = dp.build_scenarios(case, rates=rates, steps=2, paths=81, cost="horizon")
    costs = of_floating_auctions(scenarios, "unit_cost", "FRN2033")
    curve = Curve.of(scenarios.yields.isel(yield_date=-1))

    # Sold on the year's last day, it is the plan's own bills, but valued then and not today.
    bills = compute_short_rate_cost(decode(scenarios)).values
    assert (costs[-1].values - 1) * curve.discount(365 / 365.25) == pytest.approx(bills - 1)

    # Sold earlier, it is bills that are rolled from then, here day by day on the same path.
    sold, year_end = 44 / 365.25, 365 / 365.25
    days = np.arange(sold, 30, 1 / 365.25)
    at_sale = scenarios.short_rate.isel(
        auction=(scenarios.date == np.datetime64(AUCTIONS[0])).values
    )
    at_sale = (at_sale - mean(scenarios, at_sale)).values.reshape(-1, 1)
    later = scenarios.rate_surprise.values
    quarter = ((days - year_end) / (30 - year_end) * (later.shape[1] - 1)).clip(0).astype(int)
    in_the_year = at_sale + (later[:, :1] - at_sale) * (days - sold) / (year_end - sold)
    surprise = np.where(days < year_end, in_the_year, later[:, quarter])
    rolled = 1 + surprise @ curve.discount(days) / 365.25 / curve.discount(sold)
    assert costs[0].values - 1 == pytest.approx(rolled - 1, abs=0.02 * rolled.std())


def test_a_margin_costs_its_annuity_and_a_premium_saves_what_it_does_on_bills(case):
    scenarios = dp.build_scenarios(case, steps=1, cost="horizon")
    curve = Curve.of(scenarios.yields.isel(yield_date=-1))
    # It is first issued on the day that this auction settles, with a short first coupon.
    dates = pd.date_range("2030-10-01", "2035-10-01", freq="6MS") + pd.Timedelta(days=21)
    discounts = curve.discount((dates - pd.Timestamp("2030-04-01")).days.to_numpy() / 365.25)
    annuity = np.r_[160 / 183, np.ones(10)] / 2 @ discounts / curve.discount(44 / 365.25)
    cost = mean(scenarios, of_floating_auctions(scenarios, "unit_cost", "FRN2035"))[0]
    assert cost == pytest.approx(1 + 0.002 * annuity, abs=1e-9)

    cheaper = dp.STOCHASTIC.build(scenarios, term_premium_bp=50)
    on_bills = 1 - mean(scenarios, compute_short_rate_cost(cheaper.problem))
    saving = 1 - mean(scenarios, of_floating_auctions(cheaper.scenarios, "unit_cost", "FRN2033"))
    assert (saving[-1] * curve.discount(365 / 365.25)).item() == pytest.approx(on_bills.item())


@pytest.mark.parametrize("bond", ["FRN2033", "FRN2035"])
def test_coupons_and_accrued_interest_match_quantlib(bond, case):
    """The path is the history of the shortest yield up to mid-year, and forward rates after it."""
    scenarios = dp.build_scenarios(case, MIDYEAR, case.actual, steps=1)
    today, curve = pd.Timestamp(MIDYEAR), Curve.of(scenarios.yields.isel(yield_date=-1))
    days = pd.date_range("2029-11-01", "2035-10-31")
    past = case.yields.isel(tenor=0).to_series().reindex(days, method="ffill") / 365.25
    ahead = (days - today).days.to_numpy() / 365.25
    forward = curve.log_discount(ahead) - curve.log_discount(ahead + 1 / 365.25)
    fixings = 365 * np.expm1(np.where(days < today, past, forward))

    every_day = ql.NullCalendar()
    index = ql.OvernightIndex(bond, 0, ql.GBPCurrency(), every_day, ql.Actual365Fixed())
    terms = case.bonds.loc[bond]
    schedule = ql.MakeSchedule(
        qdate(terms.first_issue), qdate(terms.maturity), ql.Period("6M"), backwards=True
    )
    day_count = ql.ActualActual(ql.ActualActual.ISMA, schedule)
    margins = ql.FixedRateLeg(schedule, day_count, [100], [terms.coupon], ql.Unadjusted)
    floating = ql.OvernightLeg([100], schedule, index, paymentConvention=ql.Unadjusted)
    in_the_case = [
        pair for pair in zip(floating, margins, strict=True) if pair[0].date() >= qdate(case.start)
    ]
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = qdate(days[-1]) + 1
        index.addFixings(list(map(qdate, days)), fixings.tolist(), True)
        coupons = [part.amount() + margin.amount() for part, margin in in_the_case]
        accrued = [
            sum(
                ql.as_coupon(each).accruedAmount(qdate(day))
                for pair in in_the_case
                for each in pair
            )
            for day in scenarios.settlement.values
        ]

    ours = scenarios.sel(bond=bond)
    coupons[-1] += 100
    assert ours.flow_amount.values[: len(coupons)] == pytest.approx(coupons, abs=1e-9)
    on_coupon_date = ours.settlement.isin(ours.flow_date).values
    cum_dividend = (ours.accrued >= 0).values & ~on_coupon_date
    assert cum_dividend.sum() >= 18 and np.ptp(coupons[:-1]) > 0.01
    assert ours.accrued.values[cum_dividend] == pytest.approx(
        np.array(accrued)[cum_dividend], abs=1e-9
    )


def test_every_measure_follows_the_short_rate(case):
    lifetime, by_yield = (
        dp.build_scenarios(case, steps=1, cost=cost, horizon=2).sel(bond=["FRN2035"])
        for cost in ("lifetime", "yield")
    )
    costs = of_floating_auctions(lifetime, "unit_cost", "FRN2035")[0]
    payments = of_floating_auctions(lifetime, "payments", "FRN2035")[0]
    assert mean(lifetime, costs) == pytest.approx(payments.item() / 100)
    yields = of_floating_auctions(by_yield, "unit_cost", "FRN2035")[0]
    life = (np.datetime64("2035-10-22") - np.datetime64("2030-05-15")).astype(int) / 365.25
    assert (yields - mean(by_yield, yields)).values * life == pytest.approx(
        (costs - mean(lifetime, costs)).values
    )
    # The note outlives a horizon of two years, and a surprise goes on being paid after that.
    slope = np.polyfit(lifetime.rate_surprise.isel(later_quarter=-1), costs, 1)[0]
    assert 3.5 < slope < life


def test_its_yield_is_the_par_yield_plus_its_margin(case):
    seen = {}

    @dp.constraint
    def look(m):
        seen.update(yields=m.redemption_yield, duration=m.duration)
        return m.cash >= 0

    fixed = case.bonds.loc[["FRN2035"]].assign(coupon=0.045).rename({"FRN2035": "FIXED"})
    scenarios = dp.build_scenarios(replace(case, bonds=pd.concat([case.bonds, fixed])), steps=1)
    dp.STOCHASTIC.add(look).build(scenarios)
    first = seen["yields"].isel(auction=(scenarios.bucket == "floating").values.argmax())
    expected = mean(scenarios, first)
    assert expected.sel(bond="FRN2035") - expected.sel(bond="FIXED") == pytest.approx(
        0.002, abs=1e-4
    )
    assert (seen["duration"].sel(bond="FRN2035") == 0).all()


def test_stress_charges_a_lasting_rise_in_full(case):
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=1, bucket="floating"))
    sales = dp.calendar(plan)
    settlement = plan.settlement.values[sales.index]
    lives = (plan.maturity.sel(bond=sales.bond.values).values - settlement) / np.timedelta64(1, "D")
    change = dp.stress(plan).change["parallel +100 bp"]
    assert change == pytest.approx(0.01 * sales.cash.to_numpy() @ lives / 365.25, rel=1e-3)


def test_indicators_count_floaters_with_no_duration(floating_plan, case):
    found = dp.indicators(floating_plan).indicators.to_pandas()
    assert found.floating_share["sales"] == pytest.approx(6000 / 49_500)
    assert found.floating_share["opening stock"] == pytest.approx(
        10_000 / case.bonds.outstanding.sum()
    )
    floating = floating_plan.isel(
        bond=floating_plan.floating.values, auction=(floating_plan.bucket == "floating").values
    )
    alone = dp.indicators(floating).indicators.to_pandas()
    assert (alone.duration == 0).all() and (alone.floating_share == 1).all()
    one_year = floating_plan.yields.isel(yield_date=-1).sel(tenor=1).item()
    assert alone.average_coupon["opening stock"] == pytest.approx(2 * np.expm1(one_year / 2))


def test_price_impact_goes_by_spread_duration(folder):
    append(with_floaters(folder) / "case.toml", "price_impact = [[1000, 10]]\n")
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(dp.load_case(folder), steps=1, bucket="floating"))
    first = dp.calendar(plan).iloc[0]
    years = (first.nominal - first.cash) / (0.001 * (first.cash - 1000))
    life = plan.years.sel(bond=first.bond)[0]
    assert 0.85 * life < years < life and dp.check(plan).passed


def test_out_of_sample_figures_are_near_the_plans(case):
    scenarios = dp.build_scenarios(case, steps=3, cost="horizon", bucket="floating")
    plan = dp.STOCHASTIC.solve(scenarios)
    found = dp.out_of_sample(plan)
    assert found["expected_cost"] == pytest.approx(plan.expected_cost, rel=1e-6)
    assert found["sd"] == pytest.approx(plan.sd, rel=0.1)


@pytest.mark.slow
def test_with_hindsight_a_floater_costs_what_a_fixed_bond_sold_that_day_does(folder):
    """Rates jump by two points once the year has begun, which the opening curve cannot know."""
    with_floaters(folder)
    append(folder / "bonds.csv", "TWIN,Twin,6.5,2033-06-07,2028-06-07,6000\n")
    append(folder / "actual.csv", "2030-12-03,TWIN,100,100\n")
    case = dp.load_case(folder)
    risen = case.yields + 0.02 * (case.yields.date >= np.datetime64("2030-04-02"))
    case = replace(case, yields=risen.assign_attrs(case.yields.attrs))
    year = dp.backtest(case, steps=1, cost="horizon", horizon=5, bucket="floating")
    sales = year[["sale_side", "sale_date", "sale_bond", "sale_cost", "sale_cash"]].to_dataframe()
    that_day = sales[(sales.sale_side == "actual on curve") & (sales.sale_date == AUCTIONS[1])]
    unit_costs = (that_day.sale_cost / that_day.sale_cash).set_axis(that_day.sale_bond)
    assert unit_costs["FRN2033"] > 1.03
    assert unit_costs["FRN2033"] == pytest.approx(unit_costs["TWIN"], abs=0.002)


@pytest.mark.slow
def test_floaters_go_through_every_command(folder, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = [with_floaters(folder), "--steps=1"]
    plan = cli("plan", *words, "-o", "a.nc", "--json")
    assert plan["floating_share"] == pytest.approx(6000 / 49_500)
    assert dp.load("a.nc").format_version == 2  # an older version would take them for fixed bonds
    assert cli("plan", "a.nc", "-o", "b.nc", "--json")["expected_cost"] == plan["expected_cost"]
    cli("diff", "a.nc", "b.nc")
    edit(folder / "floaters.csv", "2035,20,", "2035,35,")
    cli("scenarios", *words, "-o", "c.nc")
    assert "margin 0.002 → 0.0035 at Floater 2035" in cli("diff", "a.nc", "c.nc", status=1)

    cli("report", "a.nc", "-o", "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "Share floating-rate" in page and "Floating-rate notes sell at par" in page
    year = cli("backtest", *words, "--bucket=floating", "-o", "run", "--json")
    assert year["plan"]["floating_cash"] == year["actual"]["floating_cash"] == 6000
    cli("report", "run", "-o", "run.html")
    assert "Floating-rate bonds raised 6,000.0" in (tmp_path / "run.html").read_text("utf-8")


def test_floaters_stand_beside_linked_bonds_and_a_users_margin(programme):
    (programme / "floaters.csv").write_text(FLOATERS)
    edit(programme / "case.toml", "[data]", '[data]\nfloaters = "floaters.csv"')
    append(programme / "case.toml", "[parameters]\nmargin = 7\n")
    case = dp.load_case(programme)
    scenarios = dp.build_scenarios(case, paths=27)
    assert scenarios.margin == 7 and scenarios.built_in_margin.max() == 0.002
    assert "only in the stock" in scenarios.notes
    assert not scenarios.eligible.isel(bond=scenarios.floating.values).any()
    with pytest.raises(dp.InputError, match="a strategy cannot hold floating-rate bonds"):
        dp.STRATEGY.build(case)


@pytest.mark.parametrize(
    ("heading", "margin"), [("Margin (bp)", "20"), ("spread_bps", "20"), ("Margin (%)", "0.2%")]
)
def test_a_margin_is_read_in_the_unit_of_its_heading(heading, margin, folder, case):
    edit(with_floaters(folder) / "floaters.csv", "margin_bp", heading)
    edit(folder / "floaters.csv", "2035,20,", f"2035,{margin},")
    pd.testing.assert_series_equal(dp.load_case(folder).bonds.coupon, case.bonds.coupon)


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("floaters.csv", "margin_bp", "margin", r"line 1: 'margin' needs one unit"),
        ("floaters.csv", "margin_bp", "coupon", "has no column 'margin_bp'"),
        ("floaters.csv", "2035,20,", "2035,1.2%,", "line 4, column 'margin_bp': is a percentage"),
        ("floaters.csv", "2035,20,", "2035,0.2,", "line 4: .* looks like a percentage"),
        ("floaters.csv", "2035,20,", "2035,2000,", "line 4: .* over 10%"),
        ("floaters.csv", "2035,20,", "2035,,", "line 4, column 'margin_bp': is empty"),
        ("floaters.csv", "FRN2031", "SIM2031", "SIM2031 is in another bonds file too"),
        ("case.toml", 'floaters = "floaters.csv"', "", "needs floating-rate notes"),
        ("case.toml", "floating = true", "floating = true\nlinked = true", "but not both"),
    ],
)
def test_bad_input_is_refused_with_its_place(file, old, new, said, folder):
    edit(with_floaters(folder) / file, old, new)
    with pytest.raises(dp.InputError, match=said):
        dp.load_case(folder)


def test_a_bucket_cannot_name_another_kind_of_bond(folder):
    with_floaters(folder)
    (folder / "auctions.csv").write_text("date,bucket,bond\n2030-05-14,short,FRN2033\n")
    with pytest.raises(dp.InputError, match="the short bucket cannot sell FRN2033"):
        dp.load_case(folder)


def test_an_edit_of_the_margin_is_warned_of(floating_plan):
    with pytest.warns(dp.DebtplanWarning, match="An edit of margin does not reach"):
        dp.STOCHASTIC.build(floating_plan.assign(margin=floating_plan.margin + 0.001))
    part = floating_plan.isel(bond=slice(1, None), auction=slice(1, None))
    xr.testing.assert_allclose(dp.STOCHASTIC.build(part).scenarios.unit_cost, part.unit_cost)

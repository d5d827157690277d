"""Index-linked bonds and bills, from the case to the report."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import append, edit, every_plan, tiny

import debtplan as dp
from debtplan.inputs.case.linking import Linking
from debtplan.instruments.linked import LINKED
from debtplan.instruments.pricing import price_on_auction_days
from debtplan.models.auctions.measures import compute_short_rate_cost
from debtplan.planning.calendar import find_central_scenario
from debtplan.problem.codec import decode
from debtplan.studies.comparison import cash_raised_by, tabulate_side_sales
from debtplan.studies.sources import scenarios_from_source

FAIR = {"term_premium_bp": 0, "inflation_premium_bp": 0}
MIDYEAR = "2030-10-01"


@pytest.fixture(scope="module")
def uk_programme(shared):
    return dp.load_case(shared / "cases/uk-2024-25/programme.toml")


def mean(scenarios, array):
    return array.dot(scenarios.probability)


@pytest.mark.slow
def test_the_actual_year_raised_its_published_cash(uk_programme):
    scenarios = dp.build_scenarios(
        uk_programme, uk_programme.end, uk_programme.actual, paths=27, cost="yield"
    )
    assert scenarios.sizes["auction"] == 77 == scenarios.sold_count.sum()
    assert scenarios.sold_cash.sum() == pytest.approx(232_807.5, abs=0.5)
    assert scenarios.sold_cash.where(scenarios.linked).sum() == pytest.approx(21_244.5, abs=0.05)
    sold = (scenarios.sold_count > 0) & scenarios.linked
    miss = abs(
        price_on_auction_days(decode(scenarios), uk_programme) - scenarios.price.isel(scenario=0)
    ).where(sold)
    assert miss.count() == 16 and miss.median() < 0.6
    assert not scenarios.eligible.where(scenarios.index_lag == 8, False).any()


@pytest.mark.slow
@pytest.mark.parametrize("rates", ["hull-white", "three-factor"])
def test_with_no_premia_every_kind_of_debt_costs_one(full, rates):
    scenarios = dp.build_scenarios(full, rates=rates, paths=405, **FAIR)
    assert mean(scenarios, compute_short_rate_cost(decode(scenarios))) == pytest.approx(1, abs=1e-6)
    costs = mean(scenarios, scenarios.unit_cost).where(scenarios.eligible)
    assert abs(costs - 1).max() < 0.002 and costs.where(scenarios.linked).count() > 8
    # Nor can a node tell that one kind will be cheaper than another.
    last = scenarios.unit_cost.sel(bond=["SIL2056", "SIM2059"]).isel(auction=-1)
    by_node = last.groupby(scenarios.node.isel(auction=-1)).mean()
    assert by_node.diff("bond").std() < by_node.std("node").min() / 4


@pytest.mark.slow
def test_a_premium_cheapens_linked_bonds_by_their_duration(full):
    fair = dp.build_scenarios(full, paths=27, **FAIR)
    built = dp.STOCHASTIC.build(fair, inflation_premium_bp=10)
    saving = mean(fair, fair.unit_cost - built.scenarios.unit_cost).isel(auction=4)
    duration = mean(fair, built.trace.m.duration).isel(auction=4)
    assert saving[fair.linked].values == pytest.approx(1e-3 * duration[fair.linked], rel=0.04)
    assert not saving[~fair.linked].any()
    direct = dp.build_scenarios(full, paths=27, term_premium_bp=0, inflation_premium_bp=10)
    xr.testing.assert_allclose(direct.index_ratio, built.scenarios.index_ratio, rtol=2e-5)


@pytest.mark.slow
def test_the_frontier_trades_the_linked_share_against_risk(programme, cli):
    toml = (programme / "case.toml").read_text()
    toml = toml[: toml.index("[remit]")] + "[remit]\namount = 6000\nincrement = 500\n"
    toml += "auction_min = 500\nauction_max = 6000\n[buckets.long]\nmaturity = [24, 30]\n"
    toml += "[buckets.linked]\nlinked = true\nmaturity = [24, 30]\n"
    (programme / "case.toml").write_text(toml.replace("actual = ", "# "))
    (programme / "auctions.csv").write_text("date,bucket\n2030-05-07,long\n2030-05-14,linked\n")
    words = "--cost=horizon", "--inflation-premium-bp=30", "--paths=27", "--points=4", "--json"
    points = pd.DataFrame(cli("frontier", programme, *words)["points"])
    assert len(points) > 2 and (points.diff()[1:][["linked_share", "cvar"]] > 0).all(axis=None)


@pytest.mark.slow
def test_a_review_knows_nothing_published_after_it(full):
    def build(first_changed, real_shift=0):
        index, curve = full.linking.index, full.linking.real_yields
        later = np.arange(index.first, index.last + 1) >= np.datetime64(first_changed)
        index = replace(index, levels=index.levels * np.where(later, 1.02, 1))
        curve = curve.copy(data=curve + real_shift * (curve.date >= np.datetime64(MIDYEAR)))
        case = replace(full, linking=Linking(full.linking.terms, curve, index))
        return dp.build_scenarios(case, MIDYEAR, full.actual, paths=27)

    true = build("2040-01")
    xr.testing.assert_identical(true, build("2030-09", 0.01))
    assert (build("2030-08").index_ratio > true.index_ratio).any()


def test_scenarios_have_the_fitted_moments(full):
    scenarios = dp.build_scenarios(full, rates="hull-white", paths=729)
    fit, rate = (
        scenarios.parameters.to_series(),
        scenarios.final_real_move.sel(real_factor="real rate"),
    )
    assert rate.std() == pytest.approx(fit.real_sigma, rel=0.02)
    assert xr.corr(rate, scenarios.final_deviation) == pytest.approx(fit.rho_real, abs=0.01)
    assert scenarios.index_surprise.isel(later_year=0).std() == pytest.approx(
        fit.index_sigma, rel=0.1
    )
    assert abs(mean(scenarios, scenarios.index_surprise)).max() < 1e-9
    # The simulated real curve takes 70% of nominal moves, and has some of its own.
    assert 0.7 < fit.rho_real < 0.95 and 0.6 < fit.real_sigma / fit.sigma < 1.1


@pytest.mark.parametrize("floor", [False, True])
def test_lifetime_cost_against_a_plain_sum(full, floor):
    case = replace(full, convention=full.convention.but(par_floor=floor))
    scenarios = dp.build_scenarios(case, paths=27, cost="lifetime", inflation_premium_bp=500)
    scenarios = scenarios.sel(bond="SIL2045", auction=4, scenario=7)
    today, year = np.datetime64("2030-04-01"), np.timedelta64(31557600, "s")
    nominal = scenarios.yields.isel(yield_date=-1)

    def index(day):
        t = (day - today) / year
        fixed = np.interp(t, np.r_[0, scenarios.tenor], np.r_[0, nominal * scenarios.tenor])
        real = np.interp(
            t, np.r_[0, scenarios.real_tenor], np.r_[0, scenarios.real_curve * scenarios.real_tenor]
        )
        return np.exp(fixed - real - 0.05 * t)

    dates, flows = (
        scenarios[n].values[int(scenarios.next_flow) : int(scenarios.flow_date.count())]
        for n in ("flow_date", "flow_amount")
    )
    later = (dates - np.datetime64("2031-03-31")) / year
    ratio = index(dates) * (1 + np.interp(later, scenarios.later_year, scenarios.index_surprise))
    ratio *= float(scenarios.index_ratio / np.exp(scenarios.real_moves[1])) / index(
        scenarios.settlement.values
    )
    assert ratio[-1] < 1
    paid = flows @ ratio + floor * 100 * (1 - ratio[-1])
    assert scenarios.unit_cost == pytest.approx(
        paid / float(scenarios.price * scenarios.index_ratio)
    )


def test_the_three_measures_agree_on_the_yield(full):
    scenarios = dp.build_scenarios(full, paths=27, cost="yield", **FAIR)
    yields = mean(scenarios, scenarios.unit_cost).isel(auction=4)
    assert yields.sel(bond="SIL2039") == pytest.approx(yields.loc["SIM2039"].item(), abs=5e-4)
    assert (
        scenarios.unit_cost.sel(auction=4)
        .std("scenario")
        .sel(bond=["SIM2039", "SIL2039"])
        .diff("bond")
        > 0
    )


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "bills_vary"), [(1, False), (4, True), (7, True), (10, True)])
def test_bills_against_enumeration(seed, bills_vary):
    short_rate = np.array([0.2, 0.3, 0.5, 0.6])
    scenarios = tiny(seed).assign(amount=("remit", [0.0]))
    # Bills take from 0 to 200 of the total of 900, and may do so differently at each node.
    cash = every_plan(scenarios, sales=True, raising=(700, 900))
    bills = 900 - cash.sum(axis=(1, 3))
    costs = (cash * scenarios.unit_cost.values).sum(axis=(1, 3)) + bills * (1 + short_rate)
    expected_costs = costs @ scenarios.probability.values

    scenarios = scenarios.assign(
        short_rate=(("auction", "scenario"), [short_rate] * 3),
        payments=(scenarios.unit_cost * scenarios.price).isel(scenario=0, drop=True),
        costed_price=scenarios.price,
        total_amount=900.0,
        amount_max=("remit", [1200.0]),
        bills_min=0.0,
        bills_max=200.0,
    )
    scenarios.attrs = {
        "cost": "lifetime",
        "built_in_arrays": "amount_max bills_max bills_min total_amount",
    }
    plan = dp.STOCHASTIC.solve(scenarios, gap=0)
    assert plan.expected_cost == pytest.approx(expected_costs.min(), rel=1e-9)
    assert plan.bill_change.values.tolist() == bills[expected_costs.argmin()].tolist()
    assert (np.ptp(plan.bill_change.values) > 0) == bills_vary


@pytest.mark.slow
def test_a_users_rule_and_columns_work_on_linked_bonds(programme):
    bonds = pd.read_csv(programme / "bonds.csv").assign(
        green=lambda t: t.bond == "SIM2048", index_ratio=7.0
    )
    bonds.to_csv(programme / "bonds.csv", index=False)

    @dp.constraint
    def bills(m):
        yield (m.cash * m.linked).sum(["auction", "bond"]) >= 6500
        yield (m.cash * m.green).sum(["auction", "bond"]) >= m.index_ratio.max() * 400
        yield m.bill_change <= 1000

    plan = dp.STOCHASTIC.add(bills).solve(
        dp.build_scenarios(dp.load_case(programme), paths=27), gap=0.01
    )
    sales = dp.calendar(plan)
    assert sales.cash[sales.bucket == "linked"].sum() >= 6500 and sales.cash.sum() >= 59_000
    assert sales.cash.to_numpy() == pytest.approx(
        sales.nominal * sales.price * sales.index_ratio / 100
    )
    assert (sales.bond.str.startswith("SIL") == (sales.bucket == "linked")).all()
    assert {"bills", "built_in_bills"} <= set(plan.rule.values)


@pytest.mark.slow
def test_sales_put_into_an_archive_cost_what_they_do_from_the_case(full, full_plan, cli, tmp_path):
    sold = dp.calendar(full_plan)[lambda rows: rows.date < MIDYEAR].drop(columns="index_ratio")
    sold = sold.drop(columns="cash").assign(price=sold.price + 1)
    sold.to_csv(table := tmp_path / "sold.csv", index=False)
    dp.save(dp.build_scenarios(full, MIDYEAR, paths=27), archive := tmp_path / "a.nc")
    source, _ = scenarios_from_source(dp.load(archive), dp.STOCHASTIC, None, table, {}, {})
    direct = dp.build_scenarios(full, MIDYEAR, table, paths=27)
    found = dp.STOCHASTIC.build(source).scenarios  # a warning would be an error here
    used = (direct.sold_count > 0) | (direct.eligible & ~direct.past)
    assert found.attrs["cost"] == "horizon"
    xr.testing.assert_allclose(found.unit_cost.where(used), direct.unit_cost.where(used))
    assert dp.check(full_plan, dp.calendar(full_plan)).passed


@pytest.mark.slow
def test_nominal_sizes_say_how_far_bills_may_stray(programme, cli, tmp_path):
    edit(programme / "case.toml", "[remit]", '[remit]\nsizes = "nominal"')
    words = ["--paths=27", "--decisions=fixed-calendar", "--gap=0.01", "-o", tmp_path / "a.nc"]
    told, plan = cli("plan", programme, *words), dp.load(tmp_path / "a.nc")
    change = 60_000 - plan.cash.sum(["auction", "bond"])
    probability = float(plan.probability[abs(change) > 3000].sum())
    assert (
        probability > 0
        and f"range of -3,000 to 3,000 with a probability of {probability:.1%}" in told
    )
    assert f"Change in bills, most {float(change.max()):,.0f}" in told
    sales = dp.calendar(plan)
    assert f"Cash raised, central scenario {sales.cash.sum():,.0f}" in told
    short = sales.drop(columns="cash").assign(price=sales.price * 56_700 / sales.cash.sum())
    breaches = dp.check(plan, short).breaches.set_index("rule").breach
    assert "3,300 against a maximum of 3,000 (3,250, allowing for increments)" in breaches["bills"]


@pytest.mark.slow
def test_every_output_shows_both(full_plan, cli, tmp_path):
    old, new, page, table = (tmp_path / name for name in ("a.nc", "b.nc", "a.html", "a.csv"))
    dp.save(full_plan, old)
    found = cli(
        "plan", old, "--term-premium-bp=-50", "--inflation-premium-bp=200", "-o", new, "--json"
    )
    assert (found["bills"], found["linked_share"]) == pytest.approx((-3000, 7000 / 63000))
    assert found["out_of_sample"]["expected_cost"] == pytest.approx(
        found["expected_cost"], rel=0.005
    )
    assert found["indicators"]["closing stock"]["bills"] == pytest.approx(21_000)
    told = cli("diff", old, new, status=1)
    before = float(full_plan.bill_change.weighted(full_plan.probability).mean())
    assert before > 0 and f"Change in bills: {before:,.0f} → -3,000" in told
    assert "Share index-linked" in told
    assert "Also:" not in told
    cli("report", old, "-o", page)
    assert all(
        words in page.read_text("utf-8")
        for words in ("Index ratio", "Price index", "inflation +100")
    )
    cli("export", old, "-o", table)
    assert cli("check", old, table, "--json")["passed"] and dp.check(dp.load(old)).passed


def test_an_inflation_shock_costs_the_linked_bonds_duration(full_plan):
    change, sales = dp.stress(full_plan).change, dp.calendar(full_plan).query("bucket == 'linked'")
    years = (full_plan.maturity.sel(bond=sales.bond.values).values - sales.date).dt.days / 365.25
    both = (change["inflation +100 bp"] - change["inflation -100 bp"]) / 2
    assert 0.8 < both / (0.01 * sales.cash @ years) < 1.02


@pytest.mark.slow
def test_a_backtest_sells_at_the_index_as_it_turned_out(full, cli, tmp_path):
    year = dp.backtest(full, out=tmp_path, paths=27, gap=0.01)
    sold = tabulate_side_sales(year, "plan").query("bucket == 'linked'")
    settled = full.convention.settlement(sold.date.to_numpy("M8[D]"))
    ratio = full.linking.index.reference(settled, 3) / full.linking.terms.base_index[sold.bond]
    assert sold.cash.to_numpy() == pytest.approx(
        sold.nominal * sold.price * ratio.to_numpy() / 100, rel=1e-5
    )
    assert (
        cash_raised_by(LINKED, decode(year), "actual") == pytest.approx(5000, abs=3)
        and not year.breaches
    )
    assert dp.comparison(year).above_floor.total > -1e-4
    cli("report", tmp_path, "-o", tmp_path / "page.html")
    assert "Bills raised 3,000" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_tips_in_nominal_sizes_from_freds_files(shared, tmp_path):
    us, case = shared / "raw/us", shutil.copytree(shared / "cases/us-2023", tmp_path / "us")
    toml = (case / "case.toml").read_text().replace("../../", f"{shared.as_posix()}/")
    files = f"linkers = 'tips.csv'\nreal_yields = '{us}/DFII*.csv'\n"
    files += f"price_index = '{us}/cpi_u_nsa_monthly.csv'"
    (case / "case.toml").write_text(toml.replace("[data]", f"[data]\n{files}"))
    append(
        case / "case.toml",
        "\n[buckets.tips]\nlinked = true\nmaturity = [8, 11]\namount = [0, 20000]\n"
        "auction_min = 17000\nauction_max = 17000\n",
    )
    append(
        case / "auctions.csv",
        pd.read_csv(case / "auctions.csv")[:0]
        .reindex([0])
        .assign(date="2023-01-19", bucket="tips", settlement="2023-01-31")
        .to_csv(index=False, header=False),
    )
    (case / "tips.csv").write_text(
        "bond,coupon,maturity,first_issue,accrues_from,lag_months,base_index,outstanding\nT33,,2033-01-15,2023-01-31,2023-01-15,3,,0\n"
    )
    scenarios = dp.build_scenarios(dp.load_case(case), paths=27)
    sale = dp.calendar(dp.STOCHASTIC.solve(scenarios, gap=0.01)).query("bond == 'T33'").iloc[0]
    assert (sale.nominal, scenarios.least_ratio) == (17_000, 1) and 1 < sale.index_ratio < 1.002
    assert sale.cash == pytest.approx(170 * sale.price * sale.index_ratio) and 85 < sale.price < 115


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "pattern", "new", "said"),
    [
        ("price_index.csv", r"2030-01,.*\n", "", "no figure for 2030-01.*substitute"),
        ("price_index.csv", r"(?s)2030-02.*", "", "no figure for 2030-02. It runs from"),
        ("price_index.csv", r",1(\d\d)", r",3\1", "line 2: SIL2033 has a base_index.*another base"),
        ("price_index.csv", r"(?s)2018-01.*(?=2029-06)", "", "a fit needs two years"),
        ("price_index.csv", r"(2029-(0[6-9]|1.)|203.-..),1", r"\1,", "leaps in 2029-06"),
        ("case.toml", '"real_yields.csv"', '"yields.csv"', "looks like a nominal curve"),
        ("case.toml", "real_yields = ", "# ", "Add real_yields"),
        (
            "case.toml",
            r"(linkers|real_yields|price_index) = ",
            "# ",
            r"buckets.linked\]: is linked",
        ),
        ("case.toml", '"three-factor"', '"vasicek"', "need --rates hull-white or three-factor"),
        ("case.toml", "amount = 60000", "amount = 80000", "buckets and bills raise at most"),
        ("case.toml", "-3000, ", "-30000, ", "more bills than are outstanding"),
        ("real_yields.csv", r"(2029-1|203).*\n", "", "no real curve in the 100 days before"),
        ("linkers.csv", ",3,108.3", ",6,108.3", "line 2: the lag_months of SIL2033 is 6"),
        ("linkers.csv", ",3,108.3", ",3,", "line 2: SIL2033 is already in issue"),
        ("linkers.csv", r"00,3,", "e-1,3,", "largest stock is 9.9"),
        ("real_yields.csv", r"(?m)(,[^,]+){3}$", "", "real_yields.csv, before.*ends at 5Y"),
        ("linkers.csv", "SIL2033", "SIM2033", "SIM2033 is in another bonds file too"),
        (
            "auctions.csv",
            r"bucket\n(.*)",
            r"bucket,bond\n\1,SIL2033",
            "short bucket cannot sell SIL2033",
        ),
    ],
)
def test_bad_input_is_named(programme, file, pattern, new, said):
    (programme / file).write_text(re.sub(pattern, new, (programme / file).read_text()))
    with pytest.raises(dp.InputError, match=said):
        dp.build_scenarios(dp.load_case(programme), paths=27)


@pytest.mark.slow
def test_bills_that_cannot_make_up_the_total_are_explained(programme):
    edit(
        programme / "case.toml",
        "[[supply]]",
        "[[supply]]\nmaturity = [0, 60]\nmost = 55000\n[[supply]]",
    )
    with pytest.raises(dp.InfeasibleError, match="changes by 5,000 against a maximum of 3,000"):
        dp.STOCHASTIC.solve(
            dp.build_scenarios(dp.load_case(programme), paths=27), decisions="mean-price"
        )


def test_a_case_with_neither_has_no_trace_of_them(plan, cli):
    said = str(cli("plan", "example", "--steps=1", "--json")) + str(plan.attrs) + str(list(plan))
    assert not re.search("linked|bill|index_|inflation|convexity", said)


@pytest.mark.slow
def test_import_takes_the_index_linked_sections(shared, uk_programme, cli, tmp_path):
    raw = shared / "raw"
    both = [
        *("import", "uk", "--yields", raw / "uk/boe_spot_daily_2000-2026.csv"),
        *("--real-yields", raw / "uk-programme/GLC Real month end data_2016 to present.xlsx"),
        *("--price-index", raw / "uk-programme/ons_chaw_2026-04-22.csv"),
        *("--in-issue", raw / "uk/dmo_gilts_in_issue_2024-02-01.xls"),
    ]
    calendar = raw / "uk/dmo_auctions_2022-10_to_2026-09.csv"
    cli(*both, "--year=2024-25", "--calendar", calendar, "-o", tmp_path / "coming")
    coming = dp.load_case(tmp_path / "coming")
    assert coming.auctions.bucket.value_counts()["index-linked"] == 16
    terms, published = coming.linking.terms.align(uk_programme.linking.terms, "inner")
    assert len(terms) > 30 and np.allclose(terms, published)
    history = "--history", raw / "uk/dmo_issuance_history_2022-10-12.csv"
    cli(*both, "--year=2021-22", *history, "--gilts", raw / "uk/gilts.csv", "-o", tmp_path / "past")
    past = dp.load_case(tmp_path / "past")
    scenarios = dp.build_scenarios(past, past.end, past.actual, paths=27)
    assert scenarios.sold_cash.where(scenarios.linked).sum() == pytest.approx(
        past.buckets["index-linked"].amount, abs=125
    )


def test_mistakes_in_linked_sales_are_caught(full):
    with pytest.raises(dp.InputError, match="index_ratio of SIL2039 on 2030-06-04 is 1, but"):
        dp.build_scenarios(full, MIDYEAR, full.actual.assign(index_ratio=1.0), paths=27)
    adjusted = full.actual.price * np.where(full.actual.bond.str.startswith("SIL"), 1.1, 1)
    with pytest.warns(dp.DebtplanWarning, match="counted twice"):
        dp.build_scenarios(full, MIDYEAR, full.actual.assign(price=adjusted), paths=27)


def test_edits_leave_bills_as_they_were_or_are_refused(full_plan):
    with pytest.warns(dp.DebtplanWarning, match="taken as it stands"):
        built = dp.STOCHASTIC.build(full_plan.assign(unit_cost=full_plan.unit_cost * 1.0001))
    xr.testing.assert_equal(
        compute_short_rate_cost(built.problem), compute_short_rate_cost(decode(full_plan))
    )
    with pytest.raises(dp.InputError, match="lacks some of its auctions"):
        dp.indicators(full_plan.isel(auction=[4, 10]))
    with pytest.raises(dp.InputError, match="lacks index_ratio"):
        dp.STOCHASTIC.build(full_plan.drop_vars("index_ratio"))


def test_the_central_scenario_has_middling_inflation(full_plan):
    index = full_plan.real_moves.sel(real_factor="index").isel(auction=-1)
    assert abs(index[find_central_scenario(decode(full_plan))]) < index.std()

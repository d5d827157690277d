"""The receding horizon, the comparison with the real year, and planning in mid-year."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, append, edit

import debtplan as dp
from debtplan.problem.codec import encode
from debtplan.studies.comparison import tabulate_side_sales
from debtplan.studies.receding_horizon import run_receding_horizon


def year_of(case, model=dp.STOCHASTIC, **options):
    sales, _, plans = run_receding_horizon(
        case, model, case.options.but(steps=1, **options), "lifetime"
    )
    return sales, [encode(plan) for plan in plans]


@pytest.mark.slow
def test_the_papers_year(shared, cli, tmp_path):
    found = cli("backtest", shared / "cases/uk-2007-08", "-o", tmp_path, "--json")
    days = ["2007-04-01", "2007-07-01", "2007-10-01", "2008-01-01"]
    assert sorted(f.name for f in tmp_path.iterdir()) == [
        "backtest.nc",
        *(f"horizon-{d}.nc" for d in days),
    ]
    assert found["actual"]["cost"] == pytest.approx(82_977.6, abs=0.05)
    assert 69_221 <= found["plan"]["cost"] <= 1.01 * 69_221
    assert found["plan"]["cash"] == 43_500 and len(found["sales"]) == 19 and not found["breaches"]
    table = pd.DataFrame(found["comparison"]).T
    assert table.floor.tolist() == pytest.approx([10_940, 13_707, 44_575, 69_221], abs=2)
    assert table.actual_maturity[:3].tolist() == pytest.approx([4.8, 10.4, 29.6], abs=0.05)
    assert (table.equal_maturity_maturity - table.actual_maturity).between(-1e-6, 0.11).all()
    assert table.loc["total", ["price_miss", "largest_price_miss"]].tolist() == pytest.approx(
        [0.5, 2.11], abs=0.005
    )

    old, new = (tmp_path / f"horizon-{day}.nc" for day in days[:2])
    change = dp.diff(dp.load(old), dp.load(new))
    assert change.cost_change.sum() == pytest.approx(
        dp.load(new).expected_cost - dp.load(old).expected_cost
    )
    assert len(str(change).splitlines()) <= 40


@pytest.mark.slow
def test_both_maturities_stand_beside_the_saving(cli, example_run):
    said = cli("backtest", "example", "--steps", 2, "-o", example_run)
    for words in (
        "SIMULATED",
        "Saving at equal maturity",
        "Average maturity, plan",
        "Average maturity, real",
    ):
        assert words in said


@pytest.mark.slow
def test_a_review_knows_neither_later_yields_nor_the_real_sales(example):
    review = np.datetime64("2030-10-01")
    shocked = example.yields + 0.02 * (example.yields.date >= review) * example.yields.tenor / 30
    other = replace(example, yields=shocked, actual=example.actual.assign(nominal=1.0))
    (ours, plans), (theirs, other_plans) = year_of(example), year_of(other)
    assert [p.expected_cost for p in plans[:3]] == [p.expected_cost for p in other_plans[:3]]
    assert plans[3].expected_cost != other_plans[3].expected_cost
    decided = ours.date < "2031-01-01"
    assert ours.bond[decided].tolist() == theirs.bond[decided].tolist()
    np.testing.assert_allclose(
        (ours.nominal * ours.price)[decided], (theirs.nominal * theirs.price)[decided]
    )


@pytest.mark.slow
@pytest.mark.parametrize("review", ["quarterly", "monthly", "auction"])
def test_awkward_calendars(example, review):
    calendar = [
        ("2030-04-01", "short"),  # on the first review
        ("2030-05-15", "short"),  # two on a day, after which the bucket is finished
        ("2030-05-15", "long"),
        ("2030-10-01", "long"),  # on a review, after a quarter with none
        ("2030-10-01", "long"),
    ]
    auctions = pd.DataFrame(calendar, columns=["date", "bucket"]).astype({"date": "datetime64[s]"})
    buckets = {name: example.buckets[name].but(amount=6000) for name in ("short", "long")}
    bonds = example.bonds.copy()
    bonds.loc["SIM2048", "outstanding"] = 50_000  # over its cap from the start
    case = replace(example, auctions=auctions, buckets=buckets, bonds=bonds)
    sales, plans = year_of(case, review=review)
    assert len(plans) == {"quarterly": 4, "monthly": 12, "auction": 3}[review]
    assert sales.bucket.tolist() == auctions.bucket.tolist() and "SIM2048" not in set(sales.bond)
    assert dp.check(case, sales).passed


@pytest.mark.slow
def test_users_rules_hold_through_a_whole_year(cli, tmp_path):
    total = tmp_path / "total.py"
    total.write_text(
        "import debtplan as dp\n@dp.constraint\ndef year_total(m):\n"
        "    return m.cash.sel(bond=['SIM2048', 'SIM2051']).sum(['auction', 'bond']) <= 5000\n"
    )
    rules = ["--rules", ROOT / "examples/quiet_march.py", "--rules", total]
    found = cli("backtest", "example", "--steps", 1, "--bucket", "long", *rules, "--json")
    sales = pd.DataFrame(found["sales"])
    assert sales.cash[sales.date >= "2031-03"].max() <= 2000 and not found["breaches"]
    assert sales.cash[sales.bond.isin(["SIM2048", "SIM2051"])].sum() == 5000
    assert list(found["comparison"]) == ["long", "total"]


@pytest.mark.slow
def test_a_revision_is_known_only_from_its_date(folder, example):
    append(
        folder / "case.toml",
        "[[revisions]]\ndate = 2030-11-15\namounts = {short = 13000}\n"
        'add = [{date = 2031-01-15, bucket = "short"}, {date = 2031-01-16, bucket = "long"}]\n'
        'cancel = [{date = 2031-03-03, bucket = "long"}]\n',
    )
    case = dp.load_case(folder)
    sales, plans = year_of(case)
    assert [plan.review_date for plan in plans][3] == "2030-11-15"
    assert [plan.expected_cost for plan in plans[:3]] == [
        p.expected_cost for p in year_of(example)[1][:3]
    ]
    assert (sales.nominal * sales.price / 100)[sales.bucket == "short"].sum() == pytest.approx(
        13_000
    )
    assert len(sales) == 20 and sales.date.max() < pd.Timestamp("2031-03-03")
    assert dp.check(case, sales).passed


def test_replanning_from_the_real_sales(shared, cli):
    case = shared / "cases/uk-2007-08"
    found = cli("plan", case, "--date", "2007-10-01", "--sold", case / "actual.csv", "--json")
    assert len(found["calendar"]) == 10 and len(found["sold"]) == 9
    assert {each["rule"] for each in found["breaches"]} == {"increments"}
    raised = pd.DataFrame(found["calendar"] + found["sold"]).groupby("bucket").cash.sum()
    assert (raised - [23_400, 10_000, 10_000]).between(0, 250).all()


def test_a_limit_that_the_past_broke_is_reported_and_bars_further_use(example):
    sold = example.actual.assign(
        bond=example.actual.bond.where(example.auctions.bucket.values != "long", "SIM2048")
    )
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(example, "2030-10-01", sold, steps=1))
    assert "Simulated 2048: sold 6 times against a limit of 3" in plan.breaches
    assert not plan.cash.sel(bond="SIM2048").where(~plan.past, 0).any()


@pytest.mark.slow
def test_a_mid_year_plan_needs_the_past(cli, folder, tmp_path):
    assert "--sold" in cli("plan", "example", "--date", "2030-10-01", status=2)
    cli("scenarios", "example", "--date", "2030-10-01", "-o", tmp_path / "s.nc")
    sold = ["--sold", folder / "actual.csv", "--json"]
    direct = cli("plan", "example", "--date", "2030-10-01", *sold)
    assert cli("plan", tmp_path / "s.nc", *sold)["expected_cost"] == pytest.approx(
        direct["expected_cost"]
    )


@pytest.mark.slow
def test_a_new_bond_takes_its_coupon_from_the_curve_and_keeps_it(folder):
    append(folder / "bonds.csv", "NEW,New 2046,,2046-06-07,2030-04-10,0\n")
    case = dp.load_case(folder)
    opening = dp.build_scenarios(case, steps=1).sel(bond="NEW")
    assert opening.coupon * 800 == pytest.approx(round(opening.coupon.item() * 800))
    assert 98.4 < (opening.price[0] @ opening.probability) <= 100.05

    @dp.constraint
    def launch(m):
        return m.selected.isel(auction=0).sel(bond="NEW") == 1

    sales, plans = year_of(
        model=dp.STOCHASTIC.add(launch),
        case=replace(
            case, yields=case.yields + 0.01 * (case.yields.date > np.datetime64("2030-06-25"))
        ),
    )
    assert sales.date[sales.bond == "NEW"].min() < pd.Timestamp("2030-07-01")
    assert {plan.coupon.sel(bond="NEW").item() for plan in plans} == {opening.coupon.item()}


def test_debt_to_gdp_exchanges_the_real_sales_for_the_plans(example_run, example):
    result = dp.load(example_run / "backtest.nc")
    last, end = result.debt_to_gdp.isel(month=-1), pd.Timestamp("2031-03-31")

    def added(sales):
        return sum(
            s.nominal - s.cash + s.nominal * s.coupon * (end - s.date).days / 365.25
            for s in sales.itertuples()
        )

    debt, gdp = example.economy.iloc[-1][["net_debt", "gdp"]]
    change = added(tabulate_side_sales(result, "plan")) - added(
        tabulate_side_sales(result, "actual on curve")
    )
    assert last.values == pytest.approx([(debt + change) / gdp, debt / gdp])


@pytest.mark.slow
def test_a_year_with_no_real_sales_still_runs(cli, folder):
    edit(folder / "case.toml", 'actual = "actual.csv"', "")
    found = cli(
        "backtest", folder, "--steps", 1, "--bucket", "short", "--cost", "horizon", "--json"
    )
    assert found["actual"] is None and found["plan"]["cash"] == 10_000


@pytest.mark.slow
def test_the_papers_table_6_counts_coupons_twice(shared, cli):
    found = cli("paper", shared / "cases/uk-2007-08", "--json")
    twice = [row["actual_coupons_twice"] for row in found["table_6"]]
    assert twice == pytest.approx([15_175.0, 20_750.0, 87_207.5, 123_132.5], abs=0.05)
    assert len(found["tables_3_to_5"]) == 12


@pytest.mark.slow
def test_blank_coupons_get_one_note(example):
    bonds = example.bonds.assign(coupon=np.nan, outstanding=0.0)
    year = dp.backtest(replace(example, bonds=bonds, actual=None), steps=1, bucket="short")
    [note] = [line for line in year.notes.splitlines() if "blank coupon" in line]
    assert f"{year['name'].sel(bond=year.sale_bond[0]).item()} at {year.sale_coupon[0]:.3%}" in note

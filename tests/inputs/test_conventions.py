import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import xarray as xr
from helpers import append, edit
from hypothesis import given
from hypothesis import strategies as st

import debtplan as dp
from debtplan.inputs.case.bonds import read_bonds
from debtplan.inputs.market.conventions import CONVENTIONS, Convention, build_cash_flows
from debtplan.inputs.tables.reading import Reading
from debtplan.instruments.cash_flows import count_coupon_periods
from debtplan.instruments.pricing import yield_and_spread_duration
from debtplan.problem.codec import decode

GILT = CONVENTIONS["uk-gilt"]


def days(*dates):
    return np.array(dates, dtype="datetime64[D]")


def one_bond(maturity, first_issue=None, first_coupon=None):
    dates = {"maturity": maturity, "first_issue": first_issue, "first_coupon": first_coupon}
    return pd.DataFrame({key: pd.to_datetime([value]) for key, value in dates.items()}, ["b"])


def test_accrued_interest_matches_every_dmo_figure(shared):
    gilts = read_bonds(shared / "raw/uk/gilts.csv", Reading(), []).set_index("bond")
    prices = pd.read_csv(shared / "reference/dmo_prices_2012.csv", parse_dates=["date"])
    published = prices.pivot(index="date", columns="bond", values="accrued")
    gilts, settlement = gilts.loc[published.columns], GILT.settlement(published.index.values)
    flows = build_cash_flows(gilts, GILT, settlement, np.datetime64("2012-01-01"))
    miss = (100 * flows.accrued * gilts.coupon.values - published).abs()
    assert miss.count().sum() == 8820
    assert miss.max().max() < 1e-6


@pytest.mark.parametrize("row", range(8))
def test_prices_and_yields_match_the_dmo_worked_examples(shared, row):
    worked = pd.read_csv(shared / "reference/dmo_price_yield_examples.csv").iloc[row]
    settlement = days(worked.settlement)
    flows = build_cash_flows(
        one_bond(worked.maturity), GILT, settlement, np.datetime64("1999-01-01")
    )
    amounts = worked.coupon_pct * flows.coupons[0]
    amounts[-1] += 100
    periods = count_coupon_periods(days(worked.maturity), settlement, GILT.frequency, False)
    waits = periods[0, 0] - np.arange(len(amounts))[::-1]
    due = slice(flows.next_flow[0, 0], None)
    dirty = amounts[due] @ (1 + worked.yield_pct / 200) ** -waits[due]
    assert dirty == pytest.approx(worked.dirty_price, abs=1e-6)

    both = ("auction", "bond")
    terms = xr.Dataset(
        {
            "flow_date": (("bond", "flow"), flows.dates),
            "flow_amount": (("bond", "flow"), [amounts]),
            "next_flow": (both, flows.next_flow),
            "periods": (both, periods),
            "coupon": worked.coupon_pct / 100,
            "accrued": 0.0,
            "payments": 1.0,
        },
        attrs={"coupon_frequency": 2},
    )
    price = xr.DataArray(float(worked.given_dirty_price))
    found = yield_and_spread_duration(decode(terms), price)[0].item()
    assert 100 * found == pytest.approx(worked.yield_pct_at_given_price, abs=1e-6)


@pytest.mark.parametrize(
    ("first_coupon", "years"), [("2030-06-07", 37 / 182 / 2), ("2030-12-07", 37 / 182 / 2 + 0.5)]
)
def test_odd_first_coupons(first_coupon, years):
    bond = one_bond("2040-12-07", "2030-05-01", first_coupon)
    flows = build_cash_flows(bond, GILT, days("2030-05-01"), np.datetime64("2030-04-01"))
    assert str(flows.dates[0, 0]) == first_coupon
    assert flows.coupons[0, 0] == pytest.approx(years)
    assert flows.accrued[0, 0] == 0


def test_treasuries_keep_to_month_ends_and_never_go_ex_dividend():
    treasury = CONVENTIONS["us-treasury"]
    assert str(treasury.settlement(days("2030-07-03"))[0]) == "2030-07-05"
    flows = build_cash_flows(
        one_bond("2033-02-28"), treasury, days("2030-08-30"), days("2030-04-01")[0]
    )
    assert str(flows.dates[0, flows.next_flow[0, 0]]) == "2030-08-31"
    assert flows.accrued[0, 0] == pytest.approx(183 / 184 / 2)


def test_a_case_can_give_its_own_convention(folder):
    edit(folder / "case.toml", 'convention = "uk-gilt"', "")
    table = 'frequency = 1\nday_count = "30/360"\ncalendar = "TARGET"\nsettlement_days = 2\n'
    append(folder / "case.toml", "[convention]\n" + table)
    first = dp.build_scenarios(dp.load_case(folder), steps=1).isel(auction=0).sel(bond="SIM2032")
    assert first.settlement == np.datetime64("2030-04-11")
    assert first.accrued == pytest.approx(100 * first.coupon * 304 / 360)
    assert first.payments == pytest.approx(100 + 300 * first.coupon)


def convention(day_count, frequency=2, **more):
    return Convention(
        frequency=frequency, day_count=day_count, calendar="weekends", settlement_days=1, **more
    )


@pytest.mark.parametrize(
    ("terms", "maturity", "day", "accrued"),
    [
        (convention("act/365"), "2040-09-01", "2030-08-30", 182 / 365),
        (convention("act/365"), "2040-09-01", "2030-08-31", 1 / 2 - 1 / 365),  # Canada's rule
        (convention("act/360", 1), "2040-09-01", "2030-12-01", 91 / 360),
        (convention("30/360", end_of_month=True), "2040-08-31", "2031-03-10", 10 / 360),
        (convention("30e/360", 4), "2040-08-31", "2031-03-10", 12 / 360),
        (convention("act/act"), "2040-08-29", "2031-03-10", 10 / 182 / 2),
    ],
)
def test_regular_coupons_are_equal_and_the_day_count_governs_accrual(terms, maturity, day, accrued):
    flows = build_cash_flows(one_bond(maturity), terms, days(day), np.datetime64("2030-04-01"))
    assert (flows.coupons == 1 / terms.frequency).all()
    assert flows.accrued.item() == pytest.approx(accrued)


def test_a_stub_is_a_share_of_its_own_period():
    bond = one_bond("2040-08-30", "2031-02-01")
    flows = build_cash_flows(bond, GILT, days("2031-02-11"), np.datetime64("2031-01-01"))
    assert flows.coupons[0, 0] == pytest.approx(27 / 182 / 2)  # 30 August to 28 February
    assert flows.accrued.item() == pytest.approx(10 / 182 / 2)


@given(
    st.dates(dt.date(2033, 1, 1), dt.date(2060, 1, 1)),
    st.integers(0, 700),
    st.sampled_from([1, 2, 4]),
)
def test_accrued_interest_is_quantlibs(maturity, later, frequency):
    end, day = ql.Date.from_date(maturity), dt.date(2030, 4, 1) + dt.timedelta(later)
    schedule = ql.MakeSchedule(
        ql.Date(1, 1, 2025), end, ql.Period(12 // frequency, ql.Months), backwards=True
    )
    bond = ql.FixedRateBond(0, 1, schedule, [0.01], ql.ActualActual(ql.ActualActual.ISMA))
    flows = build_cash_flows(
        one_bond(maturity), convention("act/act", frequency), days(day), days("2030-01-01")[0]
    )
    assert flows.accrued.item() == pytest.approx(
        bond.accruedAmount(ql.Date.from_date(day)), abs=1e-12
    )


def test_nothing_is_sold_once_its_last_payment_is_ex_dividend(folder):
    edit(folder / "case.toml", "maturity = [1, 7]", "maturity = [0, 7]")
    append(folder / "bonds.csv", "LAST,Last,4,2030-07-31,2024-07-31,9000\n")
    scenarios = dp.build_scenarios(dp.load_case(folder), steps=1, bucket="short")
    assert scenarios.eligible.sel(bond="LAST").values.tolist() == [True, False, False, False]
    assert (scenarios.unit_cost.where(scenarios.eligible, 1) > 0.9).all()


@pytest.mark.slow
def test_an_import_names_a_gilt_whose_first_coupon_it_cannot_tell(shared, cli, tmp_path):
    said = cli(
        *("import", "uk", "--year", "2025-26", "-o", tmp_path / "uk"),
        *("--in-issue", shared / "raw/uk-programme/dmo_gilts_in_issue_2025-03-19.xls"),
        *("--calendar", shared / "raw/uk/dmo_auctions_2022-10_to_2026-09.csv"),
        *("--yields", shared / "raw/uk/boe_spot_daily_2000-2026.csv"),
    )
    assert re.search(r"first_coupon to .*2025-09-07 for 4 ?(3/8|⅜)% Treasury Gilt 2030", said)

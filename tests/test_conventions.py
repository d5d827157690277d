import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import append, edit

import debtplan as dp
from debtplan.inputs.case.records import read_bonds
from debtplan.inputs.market.conventions import CONVENTIONS, cash_flows
from debtplan.inputs.settings import Reading
from debtplan.scenarios.pricing import yield_and_duration
from debtplan.scenarios.terms import coupon_periods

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
    flows = cash_flows(gilts, GILT, settlement, np.datetime64("2012-01-01"))
    miss = (100 * flows.accrued * gilts.coupon.values - published).abs()
    assert miss.count().sum() == 8820
    assert miss.max().max() < 1e-6


@pytest.mark.parametrize("row", range(8))
def test_prices_and_yields_match_the_dmo_worked_examples(shared, row):
    worked = pd.read_csv(shared / "reference/dmo_price_yield_examples.csv").iloc[row]
    settlement = days(worked.settlement)
    flows = cash_flows(one_bond(worked.maturity), GILT, settlement, np.datetime64("1999-01-01"))
    amounts = worked.coupon_pct * flows.coupons[0]
    amounts[-1] += 100
    periods = coupon_periods(days(worked.maturity), settlement, GILT)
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
    found = yield_and_duration(terms, xr.DataArray(float(worked.given_dirty_price)))[0].item()
    assert 100 * found == pytest.approx(worked.yield_pct_at_given_price, abs=1e-6)


@pytest.mark.parametrize(
    ("first_coupon", "years"), [("2030-06-07", 37 / 182 / 2), ("2030-12-07", 37 / 182 / 2 + 0.5)]
)
def test_odd_first_coupons(first_coupon, years):
    bond = one_bond("2040-12-07", "2030-05-01", first_coupon)
    flows = cash_flows(bond, GILT, days("2030-05-01"), np.datetime64("2030-04-01"))
    assert str(flows.dates[0, 0]) == first_coupon
    assert flows.coupons[0, 0] == pytest.approx(years)
    assert flows.accrued[0, 0] == 0


def test_treasuries_keep_to_month_ends_and_never_go_ex_dividend():
    treasury = CONVENTIONS["us-treasury"]
    assert str(treasury.settlement(days("2030-07-03"))[0]) == "2030-07-05"
    flows = cash_flows(one_bond("2033-02-28"), treasury, days("2030-08-30"), days("2030-04-01")[0])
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

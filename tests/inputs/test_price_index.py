"""Price indices as published, and indexation against the DMO's and the US Treasury's figures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import debtplan as dp
from debtplan.inputs.market.conventions import CONVENTIONS, build_cash_flows
from debtplan.inputs.market.price_index import PriceIndex, read_price_index, round_to_five_decimals
from debtplan.inputs.tables.reading import Reading

RPI, CPI = "raw/uk-programme/ons_chaw_2026-04-22.csv", "raw/us/cpi_u_nsa_monthly.csv"


def read(path):
    return read_price_index(path, Reading(), [])


def days(*texts):
    return np.array(texts, "M8[D]")


def test_every_dmo_accrued_figure_and_dirty_price(shared):
    index = read(shared / RPI)
    dates = ["maturity", "first_issue", "settlement"]
    prices = pd.read_csv(shared / "reference/dmo_linker_prices_2016.csv", parse_dates=dates)
    assert len(prices) == 1018
    for _, rows in prices.groupby("isin"):
        settled, gilt = rows.settlement.to_numpy("M8[D]"), rows[:1].assign(first_coupon=pd.NaT)
        base = index.reference(gilt.first_issue.to_numpy(), 3)
        ratio = round_to_five_decimals(index.reference(settled, 3) / base)
        flows = build_cash_flows(gilt, CONVENTIONS["uk-gilt"], settled, settled.min())
        accrued = rows.coupon * flows.accrued[:, 0] * ratio
        assert accrued.to_numpy() == pytest.approx(rows.accrued, abs=1e-4)
        dirty = rows.real_clean_price * ratio + accrued
        assert dirty.to_numpy() == pytest.approx(rows.dirty_price, abs=1e-4)


def test_the_treasurys_worked_examples(shared):
    index = read(shared / CPI)
    examples = pd.read_csv(shared / "reference/cfr356_tips_examples.csv")
    assert len(examples) == 2
    for row in examples.itertuples():
        dated, settled = when = days(row.dated_date, row.settlement)
        base, now = index.reference(when, 3)
        assert (base, now) == (row.ref_cpi_dated, row.ref_cpi_settlement)
        ratio = round_to_five_decimals(now / base)
        assert ratio == row.index_ratio
        terms = {"maturity": days(row.maturity), "first_issue": dated, "first_coupon": pd.NaT}
        flows = build_cash_flows(pd.DataFrame(terms), CONVENTIONS["us-treasury"], when[1:], settled)
        accrued = row.coupon_pct * flows.accrued[0, 0]
        amounts = [accrued, round(row.real_price * ratio, 6), round(accrued * ratio, 6)]
        assert amounts == pytest.approx(
            [row.accrued, row.adjusted_price, row.adjusted_accrued], abs=1e-9
        )
        assert sum(amounts[1:]) == pytest.approx(row.settlement_amount, abs=1e-9)


def test_an_eight_month_lag_gives_the_dmos_uplift(shared):
    ratio = read(shared / RPI).reference(days("2025-03-20"), 8) / 135.1
    assert 4841.239 * ratio == pytest.approx(13885.863, abs=0.001)


def test_a_skipped_month_names_the_official_substitute(shared):
    with pytest.raises(dp.InputError, match=r"no figure for 2025-10.*substitute.*325\.604"):
        read(shared / CPI).reference(days("2026-01-15"), 3)


@given(st.lists(st.floats(90, 110), min_size=6, max_size=6), st.integers(0, 58))
def test_the_reference_index_runs_straight_from_month_to_month(levels, offset):
    index, day = (
        PriceIndex(np.datetime64("2031-01"), np.array(levels), ""),
        days("2031-04-01") + offset,
    )
    knots = days("2031-04-01", "2031-05-01", "2031-06-01").astype(int)
    assert index.reference(day, 3) == pytest.approx(
        np.interp(day.astype(int), knots, levels[:3]), abs=6e-6
    )


@pytest.mark.parametrize(
    "text",
    [
        "Release date,22-04-2031\n2031,100.5\n2031 Q1,100.5\n2031 JAN,100\n2031 FEB,101.5",
        "observation_date,CPIAUCNS\n2031-01-01,100\n2031-02-01,101.5\n2031-03-01,.",
        "Date,Inflation,Index\n2031-02-28,1.5,101.5\n2031-01-31,0.2,100",
        "month,rpi\nJan-31,100\nFeb-31,101.5",
        "date,cpi\n01/01/2031,100\n02/01/2031,101.5",
        "Monat;HVPI\n01.01.2031;100,0\n01.02.2031;101,5\n13.02.2031;101,5",
    ],
)
def test_layouts_of_an_index(tmp_path, text):
    (tmp_path / "index.csv").write_text(text)
    index = read(tmp_path / "index.csv")
    assert (str(index.first), index.levels.tolist()) == ("2031-01", [100, 101.5])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("date,CPIAUCSL\n2031-01-01,100\n2031-02-01,101", "seasonally adjusted"),
        ("date,CPIAUCNS_PC1\n2031-01-01,2.1\n2031-02-01,2.2", "not its rate of change"),
        ("date,cpi,rpi\n2031-01,100,300\n2031-02,101,301", "2 columns"),
        ("date,index\n2031-01,100\n2031-04,101\n2031-07,102", "not monthly"),
        ("date,index\n2031-01,100\n2031-01,101\n2031-02,102", "line 3: 2031-01 has two"),
        ("date,index\n2031-01,100\n2031-O2,101\n2031-03,102", "line 3: '2031-O2' is not a month"),
        ("year,index\n2030,100\n2031,101", "no months"),
    ],
)
def test_what_is_not_a_monthly_index_is_refused(tmp_path, text, said):
    (tmp_path / "index.csv").write_text(text)
    with pytest.raises(dp.InputError, match=said):
        read(tmp_path / "index.csv")

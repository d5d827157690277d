"""Write the bundled example: the paper's remit, on invented bonds and simulated yields.

Usage: python tools/make_example.py debtplan/example
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.inputs.market.conventions import CONVENTIONS, build_cash_flows
from debtplan.inputs.market.curves import Curve
from debtplan.inputs.market.tenors import format_tenor
from debtplan.inputs.tables.dates import years_between

SEED = 2011
START, END = np.datetime64("2030-04-01"), np.datetime64("2031-03-31")
TENORS = np.array([0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
MATURITY_YEARS = (*range(2031, 2040), 2040, 2042, 2044, 2048, 2051, 2055, 2059, 2064, 2070, 2078)
AUCTION_BUCKETS = [
    "long",
    *["short", "medium", "long", "long", "long"] * 3,
    "short",
    "medium",
    "long",
]
MATURITY_YEARS_SOLD = {
    "short": (2035, 2036, 2035, 2036),
    "medium": (2040, 2042, 2040, 2042),
    "long": (2055, 2064, 2059, 2051, 2070, 2055, 2064, 2059, 2051, 2070, 2055),
}

CASE_TOML = """\
# A SIMULATED case: the remit of Date, Canepa and Abdel-Jawad (2011), on invented bonds and
# simulated yields. Replace the tables with your own, then remove `simulated`.
name = "example"
simulated = true          # every result then says so
currency = "GBP"          # every amount is in millions
convention = "uk-gilt"    # or "us-treasury", or a [convention] table
start = 2030-04-01
end = 2031-03-31

[data]
yields = "yields.csv"     # zero rates in percent, or a publisher's own download, or a list of them
bonds = "bonds.csv"
auctions = "auctions.csv"
actual = "actual.csv"     # optional: what was really sold, read by back-tests only
economy = "economy.csv"   # optional: net debt and GDP

[read]                    # how the yields are quoted; not needed for a known publisher's file
quote = "zero"
compounding = "continuous"

[remit]                   # defaults for every bucket; a bucket may set its own
increment = 250           # cash is raised in multiples of this
auction_min = 1500
auction_max = 4000
# average_maturity = [14, 60]           # bounds on the year's sales, in years
# price_impact = [[2000, 1], [3000, 3]] # basis points conceded on cash above each size

[buckets.short]
maturity = [1, 7]         # more than 1 year to run, and at most 7
amount = 10000            # cash to raise
max_uses = 2              # auctions at which one bond may be sold
stock_cap = 20000         # nominal of one bond that may be in issue

[buckets.medium]
maturity = [7, 15]
amount = 10000
max_uses = 2
stock_cap = 22000

[buckets.long]
maturity = [15, 60]
amount = 23400
max_uses = 3
stock_cap = 40000

[options]                 # the command line's options, which override these
# steps = 4
# cost = "lifetime"       # or "horizon", which counts refinancing, or "yield"
# cvar_limit = 4000
"""


def simulate_yields(random: np.random.Generator) -> xr.DataArray:
    """A level and a slope that wander, so that one factor does not explain everything."""
    days = pd.bdate_range(START - 370, END)
    level, slope = (random.normal(0, sd, len(days)).cumsum() for sd in (0.00035, 0.0003))
    shape = (1 - np.exp(-TENORS / 4)) / (TENORS / 4)
    rates = 0.046 + level[:, None] + (slope[:, None] - 0.008) * shape
    return xr.DataArray(rates.round(6), {"date": days, "tenor": TENORS})


def invent_bonds(random: np.random.Generator) -> pd.DataFrame:
    coupons = random.integers(12, 25, len(MATURITY_YEARS)) / 4
    bonds = pd.DataFrame(
        {
            "name": [f"{c:g}% Simulated {y}" for c, y in zip(coupons, MATURITY_YEARS, strict=True)],
            "coupon": coupons,
            "maturity": pd.to_datetime([f"{y}-{6 + 6 * (y % 2)}-07" for y in MATURITY_YEARS]),
            "first_issue": pd.Timestamp("2024-06-07"),
            "outstanding": random.integers(80, 150, len(MATURITY_YEARS)) * 100,
        },
        index=pd.Index([f"SIM{year}" for year in MATURITY_YEARS], name="bond"),
    )
    bonds.loc["SIM2038", ["first_issue", "outstanding"]] = pd.Timestamp("2030-05-16"), 0
    return bonds


def simulate_sales(
    auctions: pd.DataFrame, bonds: pd.DataFrame, yields: xr.DataArray, random: np.random.Generator
) -> pd.DataFrame:
    """An office that sells its benchmarks in even amounts, at about the curve's price."""
    queues = {bucket: iter(years) for bucket, years in MATURITY_YEARS_SOLD.items()}
    convention, rows = CONVENTIONS["uk-gilt"], []
    for day, bucket in auctions.itertuples(index=False):
        bond = bonds.loc[[f"SIM{next(queues[bucket])}"]].assign(first_coupon=pd.NaT)
        settlement = convention.settlement(np.array([day], dtype="datetime64[D]"))
        flows = build_cash_flows(bond, convention, settlement, START)
        due, coupon = slice(flows.next_flow[0, 0], None), bond.coupon.iloc[0]
        discounts = Curve.of(yields.sel(date=day)).discount(
            years_between(settlement, flows.dates[0])
        )
        price = coupon * (flows.coupons[0, due] @ discounts[due] - flows.accrued[0, 0])
        price = round(price + 100 * discounts[-1] + random.normal(0, 0.15), 2)
        cash = 23400 / 11 if bucket == "long" else 2500
        rows.append((day, bond.index[0], 10 * round(10 * cash / price), price))
    return pd.DataFrame(rows, columns=["date", "bond", "nominal", "price"])


def example_files() -> dict[str, str]:
    random = np.random.default_rng(SEED)
    yields, bonds = simulate_yields(random), invent_bonds(random)
    dates = pd.bdate_range(START + 8, END)[::13][:19]
    auctions = pd.DataFrame({"date": dates, "bucket": AUCTION_BUCKETS})
    months = pd.date_range(START - 1, END, freq="ME")
    growth = np.arange(len(months))
    debt = 520_000 + 2600 * growth + 100 * random.integers(-30, 30, len(months))
    tables = {
        "yields": (100 * yields).to_pandas().rename(columns=format_tenor).round(4).reset_index(),
        "bonds": bonds.reset_index(),
        "auctions": auctions,
        "actual": simulate_sales(auctions, bonds, yields, random),
        "economy": pd.DataFrame(
            {"date": months, "net_debt": debt, "gdp": 1_400_000 + 5000 * growth}
        ),
    }
    label = "Every table in this folder is SIMULATED, for the debtplan example. None is real.\n"
    return {"case.toml": CASE_TOML, "README.txt": label} | {
        f"{name}.csv": table.to_csv(index=False, lineterminator="\n")
        for name, table in tables.items()
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for filename, text in example_files().items():
        (folder / filename).write_text(text, encoding="utf-8")

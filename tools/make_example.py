"""Write the bundled example: the paper's remit, on invented bonds and simulated yields.

Usage: python tools/make_example.py debtplan/example

The zero rate on day t at a tenor of T years has a Nelson-Siegel level and slope:

    rate(t, T) = LONG_RATE + level(t) + (INITIAL_SLOPE + slope(t)) * (1 - exp(-x)) / x

where x = T / DECAY_YEARS, and `level` and `slope` are independent random walks from zero.

Every table draws on one seeded generator, so adding or reordering a draw changes all later ones.
A test checks that the bundled files are what this script writes. Amounts are in millions.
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
# The first and last days of the plan's year, as in CASE_TOML.
START = np.datetime64("2030-04-01")
END = np.datetime64("2031-03-31")

# The yield curve. Rates are decimals, and each SD is the standard deviation of a day's step.
HISTORY_DAYS = 370  # calendar days of yields before START, to which a rate model is fitted
TENORS = np.array([0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])  # years
LONG_RATE = 0.046
INITIAL_SLOPE = -0.008  # the short rate less the long rate
DECAY_YEARS = 4
LEVEL_SD = 0.00035
SLOPE_SD = 0.0003

# The bonds. One matures in each of these years, and is named after it, as in SIM2031.
MATURITY_YEARS = (*range(2031, 2040), 2040, 2042, 2044, 2048, 2051, 2055, 2059, 2064, 2070, 2078)
SEASONED_FIRST_ISSUE = pd.Timestamp("2024-06-07")
# One bond is not yet in issue at START, so that a plan can launch it.
NEW_BOND = "SIM2038"
NEW_BOND_FIRST_ISSUE = pd.Timestamp("2030-05-16")

# The calendar: the bucket of each auction, in order of date.
AUCTION_BUCKETS = [
    "long",
    *["short", "medium", "long", "long", "long"] * 3,
    *["short", "medium", "long"],
]
FIRST_AUCTION = np.datetime64("2030-04-09")
WEEKDAYS_BETWEEN_AUCTIONS = 13

# The office's actual sales: the maturity year of the bond sold at each of a bucket's auctions.
MATURITY_YEARS_SOLD = {
    "short": (2035, 2036, 2035, 2036),
    "medium": (2040, 2042, 2040, 2042),
    "long": (2055, 2064, 2059, 2051, 2070, 2055, 2064, 2059, 2051, 2070, 2055),
}
CASH_BY_BUCKET = {"short": 10000, "medium": 10000, "long": 23400}  # the amounts in CASE_TOML
PRICE_NOISE_SD = 0.15  # of an auction's price about the curve's, per 100 nominal

# The economy: each figure on the eve of the plan's year, and its rise in a month.
OPENING_NET_DEBT = 520_000
NET_DEBT_MONTHLY_RISE = 2600
OPENING_GDP = 1_400_000
GDP_MONTHLY_RISE = 5000

README = "Every table in this folder is SIMULATED, for the debtplan example. None is real.\n"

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
    """Return zero rates on (date, tenor), as decimals, for every weekday of the history and year.

    Both the level and the slope move, so that a one-factor model does not explain everything.
    """
    days = pd.bdate_range(START - HISTORY_DAYS, END)
    level = random.normal(0, LEVEL_SD, len(days)).cumsum()  # (date,)
    slope = random.normal(0, SLOPE_SD, len(days)).cumsum()  # (date,)
    scaled_tenors = TENORS / DECAY_YEARS
    slope_loading = (1 - np.exp(-scaled_tenors)) / scaled_tenors  # (tenor,)
    rates = LONG_RATE + level[:, None] + (INITIAL_SLOPE + slope[:, None]) * slope_loading
    return xr.DataArray(rates.round(6), coords={"date": days, "tenor": TENORS})


def invent_bonds(random: np.random.Generator) -> pd.DataFrame:
    """Return the table of bonds, indexed by `bond`, with random coupons and amounts in issue."""
    bond_count = len(MATURITY_YEARS)
    coupons = random.integers(12, 25, bond_count) / 4  # 3% to 6%, in quarters
    outstanding = random.integers(80, 150, bond_count) * 100  # 8,000 to 14,900
    names = [
        f"{coupon:g}% Simulated {year}"
        for coupon, year in zip(coupons, MATURITY_YEARS, strict=True)
    ]
    maturities = [f"{year}-12-07" if year % 2 else f"{year}-06-07" for year in MATURITY_YEARS]
    bonds = pd.DataFrame(
        {
            "name": names,
            "coupon": coupons,
            "maturity": pd.to_datetime(maturities),
            "first_issue": SEASONED_FIRST_ISSUE,
            "outstanding": outstanding,
        },
        index=pd.Index([f"SIM{year}" for year in MATURITY_YEARS], name="bond"),
    )
    bonds.loc[NEW_BOND, "first_issue"] = NEW_BOND_FIRST_ISSUE
    bonds.loc[NEW_BOND, "outstanding"] = 0
    return bonds


def build_calendar() -> pd.DataFrame:
    """Return the date and bucket of each auction. The dates are evenly spaced in weekdays."""
    spaced_days = pd.bdate_range(FIRST_AUCTION, END)[::WEEKDAYS_BETWEEN_AUCTIONS]
    return pd.DataFrame({"date": spaced_days[: len(AUCTION_BUCKETS)], "bucket": AUCTION_BUCKETS})


def simulate_economy(random: np.random.Generator) -> pd.DataFrame:
    """Return net debt and GDP at each month's end. Both rise linearly, and the debt has noise."""
    month_ends = pd.date_range(START - 1, END, freq="ME")
    months_elapsed = np.arange(len(month_ends))
    debt_noise = 100 * random.integers(-30, 30, len(month_ends))  # -3,000 to 2,900
    return pd.DataFrame(
        {
            "date": month_ends,
            "net_debt": OPENING_NET_DEBT + NET_DEBT_MONTHLY_RISE * months_elapsed + debt_noise,
            "gdp": OPENING_GDP + GDP_MONTHLY_RISE * months_elapsed,
        }
    )


def compute_clean_price(bond: pd.DataFrame, auction_day: pd.Timestamp, curve: Curve) -> float:
    """Return a bond's clean price per 100 nominal on `curve`, for a sale on `auction_day`.

    `bond` is a table with one row. The price is the value at settlement of the coupons that the
    buyer receives and of the principal, less accrued interest, under the gilt convention.
    """
    convention = CONVENTIONS["uk-gilt"]
    settlement = convention.settlement(np.array([auction_day], dtype="datetime64[D]"))
    flows = build_cash_flows(bond.assign(first_coupon=pd.NaT), convention, settlement, START)

    # `flows` is laid out for many bonds and settlement dates, and here there is one of each.
    payment_dates = flows.dates[0]  # (flow,)
    coupon_years = flows.coupons[0]  # (flow,): each coupon as a share of a year's interest
    accrued_years = flows.accrued.item()
    received = slice(flows.next_flow.item(), None)

    discounts = curve.discount(years_between(settlement, payment_dates))  # (flow,)
    coupon_percent = bond.coupon.iloc[0]
    clean_annuity = coupon_years[received] @ discounts[received] - accrued_years
    return coupon_percent * clean_annuity + 100 * discounts[-1]


def simulate_sales(
    auctions: pd.DataFrame, bonds: pd.DataFrame, yields: xr.DataArray, random: np.random.Generator
) -> pd.DataFrame:
    """Return the office's actual sales, with which a back-test compares its own.

    At each auction the office sells the bucket's next bond in `MATURITY_YEARS_SOLD`, at the
    price on that day's curve plus noise. It splits each bucket's cash evenly between its auctions.
    """
    years_to_sell = {bucket: iter(years) for bucket, years in MATURITY_YEARS_SOLD.items()}
    sales = []
    for day, bucket in auctions.itertuples(index=False):
        bond_id = f"SIM{next(years_to_sell[bucket])}"
        curve = Curve.of(yields.sel(date=day))
        curve_price = compute_clean_price(bonds.loc[[bond_id]], day, curve)
        price = round(curve_price + random.normal(0, PRICE_NOISE_SD), 2)
        cash = CASH_BY_BUCKET[bucket] / AUCTION_BUCKETS.count(bucket)
        nominal = int(round(100 * cash / price, -1))  # to the nearest 10
        sales.append({"date": day, "bond": bond_id, "nominal": nominal, "price": price})
    return pd.DataFrame(sales)


def tabulate_yields(yields: xr.DataArray) -> pd.DataFrame:
    """Return the yields as yields.csv has them: in percent, with a column for each tenor."""
    percent = (100 * yields).to_pandas().round(4)
    return percent.rename(columns=format_tenor).reset_index()


def example_files() -> dict[str, str]:
    """Return the text of each of the example's files, by its name."""
    random = np.random.default_rng(SEED)
    yields = simulate_yields(random)
    bonds = invent_bonds(random)
    auctions = build_calendar()
    economy = simulate_economy(random)
    sales = simulate_sales(auctions, bonds, yields, random)

    tables = {
        "yields.csv": tabulate_yields(yields),
        "bonds.csv": bonds.reset_index(),
        "auctions.csv": auctions,
        "actual.csv": sales,
        "economy.csv": economy,
    }
    files = {"case.toml": CASE_TOML, "README.txt": README}
    for filename, table in tables.items():
        files[filename] = table.to_csv(index=False, lineterminator="\n")
    return files


def main() -> None:
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for filename, text in example_files().items():
        (folder / filename).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()

"""Write the full example: a whole programme, on invented bonds and simulated markets.

Usage: python tools/make_full_example.py debtplan/full_example
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import debtplan as dp
from debtplan.inputs.market.price_index import PriceIndex
from debtplan.inputs.market.tenors import format_tenor
from debtplan.instruments.linked import compute_index_ratios
from debtplan.instruments.pricing import price_on_auction_days
from debtplan.problem.codec import decode

SEED = 2030
START, END = pd.Timestamp("2030-04-01"), pd.Timestamp("2031-03-31")
NOMINAL_TENORS, REAL_TENORS = (
    np.array([1, 2, 3, 5, 7, 10, 15, 20, 30]),
    np.array([3, 5, 10, 20, 30]),
)
# The year in which each bond matures, and that in which it was first issued.
FIXED_BOND_YEARS = {
    2030: 2020, 2031: 2026, 2032: 2022, 2033: 2028, 2034: 2029, 2035: 2029, 2036: 2030, 2037: 2026,
    2038: 2028, 2039: 2029, 2041: 2030, 2044: 2014, 2048: 2028, 2052: 2021, 2055: 2027, 2059: 2029,
}  # fmt: skip
LINKED_BOND_YEARS = {2033: 2021, 2039: 2028, 2045: 2029, 2050: 2022, 2056: 2028}
AUCTION_CYCLE = ["short", "medium", "long", "short", "linked", "medium"]
BENCHMARK_BONDS = {
    "short": ["SIM2035", "SIM2034", "SIM2036"],
    "medium": ["SIM2039", "SIM2041"],
    "long": ["SIM2059", "SIM2048"],
    "linked": ["SIL2039", "SIL2056", "SIL2045"],
}
CASH_PER_AUCTION = {"short": 3000, "medium": 2500, "long": 2250, "linked": 1250}

CASE_TOML = """\
# A SIMULATED programme, on invented bonds and simulated markets. Replace the tables with your
# own, then remove `simulated`. Whatever your office does not have can be deleted.
name = "full example"
simulated = true          # every result then says so
currency = "GBP"          # every amount is in millions
convention = "uk-gilt"    # or "us-treasury", or a [convention] table
start = 2030-04-01
end = 2031-03-31

[data]
yields = "yields.csv"     # three factors are fitted to five years of these
bonds = "bonds.csv"       # a new bond's coupon is blank, and is set at its first auction
auctions = "auctions.csv"
actual = "actual.csv"     # what was really sold, read by back-tests only
linkers = "linkers.csv"   # index-linked bonds, which need the next two files
real_yields = "real_yields.csv"
price_index = "price_index.csv"
forecast = "forecast.csv" # borrowing and GDP, read by `debtplan strategy` only

[read]                    # how the yields are quoted; not needed for a known publisher's file
quote = "zero"
compounding = "continuous"

[remit]                   # limits here are defaults for every bucket
amount = 60000            # one total: the split between buckets and bills is decided
increment = 250           # cash is raised in multiples of this
stock_cap = 34000         # nominal of one bond that may be in issue
max_age = 4               # market practice: only bonds first issued in the last four years,
rest_days = 28            # never the same one twice in four weeks,
max_change = 500          # and sizes that move gently from one auction to the next

[[supply]]                # and no part of the curve left unserved
maturity = [4, 7]
least = 10000

[[supply]]
maturity = [22, 40]
least = 5000

[bills]
outstanding = 24000
change = [-3000, 3000]    # counts towards the total

[buckets.short]
maturity = [2, 7]         # more than 2 years to run, and at most 7
amount = [20000, 28000]   # cash to raise
auction_min = 2000
auction_max = 4000
max_uses = 4              # auctions at which one bond may be sold

[buckets.medium]
maturity = [7, 15]
amount = [16000, 24000]
auction_min = 1500
auction_max = 3500
max_uses = 4

[buckets.long]
maturity = [15, 40]
amount = [6000, 11000]
auction_min = 1250
auction_max = 3000
max_uses = 3

[buckets.linked]
linked = true
maturity = [5, 40]
amount = [3000, 7000]
auction_min = 500
auction_max = 2000
max_uses = 2

[strategy]                # for `debtplan strategy`; every key is optional
borrowing_sd = 0.005      # by how much a year's borrowing may miss its forecast, as a share of GDP
max_change = 0.05         # in a bucket's share, from one year to the next
share = { linked = [0.05, 0.25] }
bills = [0.04, 0.08]      # as a share of the debt

[options]                 # the command line's options, which override these
rates = "three-factor"    # level, slope and curvature
paths = 243
cost = "horizon"          # counts refinancing, so it can choose between maturities
term_premium_bp = 50      # assumed: by how much forward rates exceed expected short rates
inflation_premium_bp = 20 # assumed: by how much break-even rates exceed expected inflation
# cvar_limit = 12000      # `debtplan frontier` shows what each limit would cost
"""


def simulate_markets(random: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Weekly nominal yields and then daily ones; a monthly real curve; an index with seasons."""
    days = pd.bdate_range(START - pd.DateOffset(years=5), END)
    shocks = random.normal(0, [[0.00045], [0.0004], [0.0007], [0.0002]], (4, len(days)))
    level, slope, hump, real = (
        pd.DataFrame(shocks.T).ewm(alpha=0.002).mean().to_numpy().T
        * 500
        * (1 - 0.998 ** np.arange(1, len(days) + 1))
    )

    def curve(tenors: np.ndarray, mean: float, shift: np.ndarray, share: float) -> pd.DataFrame:
        short = (1 - np.exp(-tenors / 3)) / (tenors / 3)
        moves = (
            level[:, None] + slope[:, None] * short + hump[:, None] * (short - np.exp(-tenors / 3))
        )
        rates = mean - 0.009 * short + share * moves + shift[:, None]
        return pd.DataFrame(100 * rates, days.rename("date"), [*map(format_tenor, tenors)]).round(3)

    nominal, linked = (
        curve(NOMINAL_TENORS, 0.046, 0 * real, 1),
        curve(REAL_TENORS, 0.016, real, 0.7),
    )
    months = pd.period_range("2018-01", END, freq="M")
    inflation = pd.Series(random.normal(0.0024, 0.009, len(months))).ewm(alpha=0.2).mean()
    index = 100 * np.exp(inflation.cumsum() + 0.003 * np.sin(months.month * np.pi / 6))
    kept = (days.day_of_week == 4) | (days > START - pd.Timedelta(days=30))
    return {
        "yields": nominal[kept].reset_index(),
        "real_yields": linked[days.is_month_end].reset_index(),
        "price_index": pd.DataFrame({"month": months, "index": index.round(1)}),
    }


def build_bond_table(
    years: dict[int, int], code: str, name: str, coupons: np.ndarray, sizes: np.ndarray
) -> pd.DataFrame:
    bonds = pd.DataFrame(
        {
            "bond": [f"{code}{year}" for year in years],
            "name": [f"{c:g}% {name} {year}" for c, year in zip(coupons, years, strict=True)],
            "coupon": coupons,
            "maturity": pd.to_datetime([f"{year}-10-22" for year in years]),
            "first_issue": pd.to_datetime([f"{year}-04-22" for year in years.values()]),
            "outstanding": 100 * sizes,
        }
    )
    new = bonds.first_issue > START
    bonds.loc[new, ["coupon", "outstanding"]] = np.nan, 0
    bonds.loc[new, "name"] = f"New {name} " + bonds.bond[new].str[3:]
    return bonds


def simulate_sales(folder: Path, random: np.random.Generator) -> pd.DataFrame:
    """An office that sells its benchmarks in turn, in even amounts, at about the curve's price."""
    case = dp.load_case(folder)
    assert case.linking is not None
    turn = case.auctions.groupby("bucket").cumcount()
    bonds = [
        BENCHMARK_BONDS[b][n % len(BENCHMARK_BONDS[b])]
        for b, n in zip(case.auctions.bucket, turn, strict=True)
    ]
    problem = decode(dp.build_scenarios(case, paths=27))
    cells = np.arange(len(bonds)), case.bonds.index.get_indexer(bonds)
    price = (
        price_on_auction_days(problem, case).values[cells] + random.normal(0, 0.1, len(bonds))
    ).round(2)
    ratio = compute_index_ratios(case, case.linking.index, problem.settlement.values)[cells]
    nominal = (100 * case.auctions.bucket.map(CASH_PER_AUCTION) / price / ratio).round()
    coupon = 100 * problem.coupon.values[cells[1]]
    return case.auctions[["date"]].assign(bond=bonds, nominal=nominal, price=price, coupon=coupon)


def example_files() -> dict[str, str]:
    random = np.random.default_rng(SEED)
    tables = simulate_markets(random)
    young = np.array([*FIXED_BOND_YEARS.values()]) > 2026
    sizes = np.where(
        young,
        random.integers(110, 200, len(FIXED_BOND_YEARS)),
        random.integers(250, 330, len(FIXED_BOND_YEARS)),
    )
    tables["bonds"] = build_bond_table(
        FIXED_BOND_YEARS,
        "SIM",
        "Simulated",
        random.integers(12, 20, len(FIXED_BOND_YEARS)) / 4,
        sizes,
    )
    linkers = build_bond_table(
        LINKED_BOND_YEARS,
        "SIL",
        "Simulated Linked",
        random.integers(2, 12, len(LINKED_BOND_YEARS)) / 8,
        random.integers(60, 130, len(LINKED_BOND_YEARS)),
    )
    index = PriceIndex(np.datetime64("2018-01"), tables["price_index"]["index"].to_numpy(), "")
    tables["linkers"] = linkers.assign(
        lag_months=3, base_index=index.reference(linkers.first_issue.to_numpy(), 3)
    )
    tables["auctions"] = pd.DataFrame(
        {"date": pd.date_range("2030-04-09", END, freq="W-TUE")[:48:2], "bucket": AUCTION_CYCLE * 4}
    )
    tables["forecast"] = pd.DataFrame(
        {
            "date": pd.date_range(START, periods=5, freq="YS-APR"),
            "borrowing": [32000, 29000, 27000, 25000, 24000],
            "gdp": (720_000 * 1.04 ** np.arange(5)).round(-2).astype(int),
        }
    )

    def as_text() -> dict[str, str]:
        return {
            f"{n}.csv": t.to_csv(index=False, lineterminator="\n", float_format="%.10g")
            for n, t in tables.items()
        }

    with tempfile.TemporaryDirectory() as folder:
        for name, text in (as_text() | {"case.toml": CASE_TOML.replace("actual = ", "# ")}).items():
            Path(folder, name).write_text(text, encoding="utf-8")
        tables["actual"] = simulate_sales(Path(folder), random)
    label = "Every table in this folder is SIMULATED, for the debtplan example. None is real.\n"
    return {"case.toml": CASE_TOML, "README.txt": label} | as_text()


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(parents=True, exist_ok=True)
    for filename, content in example_files().items():
        (target / filename).write_text(content, encoding="utf-8")

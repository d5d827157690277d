"""Write the full example: a whole programme, on invented bonds and simulated markets.

Usage: python tools/make_full_example.py debtplan/full_example

Zero rates on day t at a tenor of T years follow a Nelson-Siegel curve. With x = T / DECAY_YEARS
and the slope's loading L = (1 - exp(-x)) / x,

    move(t, T)    = level(t) + slope(t) * L + curvature(t) * (L - exp(-x))
    nominal(t, T) = NOMINAL_LONG_RATE + MEAN_SLOPE * L + move(t, T)
    real(t, T)    = REAL_LONG_RATE + MEAN_SLOPE * L + REAL_BETA * move(t, T) + real_shift(t)

The four factors are independent AR(1) processes that start from zero:

    factor(t) = (1 - MEAN_REVERSION) * factor(t - 1) + shock(t)

Every table draws on one seeded generator, so adding or reordering a draw changes all later ones.
A test checks that the bundled files are what this script writes. Amounts are in millions.
"""

import itertools
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import debtplan as dp
from debtplan.inputs.case.case import Case
from debtplan.inputs.market.price_index import PriceIndex
from debtplan.inputs.market.tenors import format_tenor
from debtplan.instruments.linked import compute_index_ratios
from debtplan.instruments.pricing import price_on_auction_days
from debtplan.problem.codec import decode

SEED = 2030
# The first and last days of the plan's year, as in CASE_TOML.
START = pd.Timestamp("2030-04-01")
END = pd.Timestamp("2031-03-31")

# The yield curves. Rates are decimals, and tenors are in years.
HISTORY_YEARS = 5  # of yields before START, to which a rate model is fitted
DAILY_HISTORY_DAYS = 30  # nominal yields are daily from this long before START, and weekly earlier
FRIDAY = 4  # the day of the weekly yields, as pandas numbers it
NOMINAL_TENORS = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30])
REAL_TENORS = np.array([3, 5, 10, 20, 30])
NOMINAL_LONG_RATE = 0.046
REAL_LONG_RATE = 0.016
MEAN_SLOPE = -0.009  # the short rate less the long rate
DECAY_YEARS = 3
REAL_BETA = 0.7  # the share of a move in nominal rates that real rates follow
MEAN_REVERSION = 0.002  # the share of each factor that decays in a weekday
# The standard deviation of each factor's daily shock.
LEVEL_SD = 0.00045
SLOPE_SD = 0.0004
CURVATURE_SD = 0.0007
REAL_SHIFT_SD = 0.0002

# The price index. Inflation is a month's change in the logarithm of the index.
INDEX_FIRST_MONTH = "2018-01"  # early enough to give every linked bond its base index
MEAN_INFLATION = 0.0024
INFLATION_SHOCK_SD = 0.009
INFLATION_SHOCK_WEIGHT = 0.2  # of the latest shock, in the moving average that is inflation
SEASONAL_AMPLITUDE = 0.003  # of a yearly sine wave in the logarithm of the index
INDEXATION_LAG_MONTHS = 3

# The bonds: the year in which each matures, and the year in which it is first issued.
FIXED_BOND_YEARS = {
    2030: 2020, 2031: 2026, 2032: 2022, 2033: 2028, 2034: 2029, 2035: 2029, 2036: 2030, 2037: 2026,
    2038: 2028, 2039: 2029, 2041: 2030, 2044: 2014, 2048: 2028, 2052: 2021, 2055: 2027, 2059: 2029,
}  # fmt: skip
LINKED_BOND_YEARS = {2033: 2021, 2039: 2028, 2045: 2029, 2050: 2022, 2056: 2028}
# A fixed bond that was first issued after this year is still being built up, and so is smaller.
LAST_SEASONED_YEAR = 2026

# The calendar: an auction every other Tuesday, with the buckets in a repeating cycle.
FIRST_AUCTION = "2030-04-09"
AUCTION_CYCLE = ["short", "medium", "long", "short", "linked", "medium"]
CYCLES_IN_YEAR = 4

# The office's actual sales: the bonds that it sells in turn in each bucket, and for how much.
BENCHMARK_BONDS = {
    "short": ["SIM2035", "SIM2034", "SIM2036"],
    "medium": ["SIM2039", "SIM2041"],
    "long": ["SIM2059", "SIM2048"],
    "linked": ["SIL2039", "SIL2056", "SIL2045"],
}
CASH_PER_AUCTION = {"short": 3000, "medium": 2500, "long": 2250, "linked": 1250}
PRICE_NOISE_SD = 0.1  # of an auction's price about the curve's, per 100 nominal
# Prices come from the market's curves and not from scenarios, so a small scenario set will do.
PRICING_PATHS = 27

# The forecast, for each financial year from the plan's own.
FORECAST_BORROWING = [32000, 29000, 27000, 25000, 24000]
FIRST_YEAR_GDP = 720_000
GDP_GROWTH_FACTOR = 1.04

README = "Every table in this folder is SIMULATED, for the debtplan example. None is real.\n"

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


class Factors(NamedTuple):
    """The paths of the factors in the module's equations. Each has the shape (day, 1)."""

    level: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    real_shift: np.ndarray


def simulate_factor(shock_sd: float, day_count: int, random: np.random.Generator) -> np.ndarray:
    """Return one factor's AR(1) path, with the shape (day, 1) so that it broadcasts over tenors."""
    shocks = random.normal(0, shock_sd, day_count)
    path = np.empty((day_count, 1))
    factor = 0.0
    for day, shock in enumerate(shocks):
        factor = (1 - MEAN_REVERSION) * factor + shock
        path[day] = factor
    return path


def compute_zero_rates(
    factors: Factors, tenors: np.ndarray, *, long_rate: float, beta: float
) -> np.ndarray:
    """Return Nelson-Siegel zero rates on (day, tenor), as decimals, without the real shift.

    The mean curve rises towards `long_rate`, and `beta` times the factors' move is added to it.
    """
    scaled_tenors = tenors / DECAY_YEARS
    slope_loading = (1 - np.exp(-scaled_tenors)) / scaled_tenors
    curvature_loading = slope_loading - np.exp(-scaled_tenors)
    move = factors.level + factors.slope * slope_loading + factors.curvature * curvature_loading
    return long_rate + MEAN_SLOPE * slope_loading + beta * move


def tabulate_rates(rates: np.ndarray, days: pd.DatetimeIndex, tenors: np.ndarray) -> pd.DataFrame:
    """Return rates on (day, tenor) as a file has them: in percent, with a column for each tenor."""
    headings = [format_tenor(tenor) for tenor in tenors]
    percent = pd.DataFrame(100 * rates, index=days.rename("date"), columns=headings)
    return percent.round(3).reset_index()


def simulate_yields(random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables of nominal and of real yields, over the history and the plan's year.

    Both are simulated for every weekday, and then thinned. Nominal yields are weekly until
    shortly before the plan's year, and daily from then on. Real yields are monthly.
    """
    days = pd.bdate_range(START - pd.DateOffset(years=HISTORY_YEARS), END)
    factors = Factors(
        level=simulate_factor(LEVEL_SD, len(days), random),
        slope=simulate_factor(SLOPE_SD, len(days), random),
        curvature=simulate_factor(CURVATURE_SD, len(days), random),
        real_shift=simulate_factor(REAL_SHIFT_SD, len(days), random),
    )
    nominal_rates = compute_zero_rates(factors, NOMINAL_TENORS, long_rate=NOMINAL_LONG_RATE, beta=1)
    real_rates = compute_zero_rates(factors, REAL_TENORS, long_rate=REAL_LONG_RATE, beta=REAL_BETA)
    real_rates += factors.real_shift

    nominal_yields = tabulate_rates(nominal_rates, days, NOMINAL_TENORS)
    real_yields = tabulate_rates(real_rates, days, REAL_TENORS)
    is_friday = days.day_of_week == FRIDAY
    is_recent = days > START - pd.Timedelta(days=DAILY_HISTORY_DAYS)
    return nominal_yields[is_friday | is_recent], real_yields[days.is_month_end]


def simulate_price_index(random: np.random.Generator) -> pd.DataFrame:
    """Return a monthly price index, to the end of the plan's year, with a seasonal pattern.

    Inflation is an exponentially weighted average of independent shocks, so that it persists.
    """
    months = pd.period_range(INDEX_FIRST_MONTH, END, freq="M")
    shocks = pd.Series(random.normal(MEAN_INFLATION, INFLATION_SHOCK_SD, len(months)))
    inflation = shocks.ewm(alpha=INFLATION_SHOCK_WEIGHT).mean()
    seasonality = SEASONAL_AMPLITUDE * np.sin(2 * np.pi * months.month / 12)
    levels = 100 * np.exp(inflation.cumsum() + seasonality)
    return pd.DataFrame({"month": months, "index": levels.round(1)})


def build_bond_table(
    bond_years: dict[int, int],
    coupons: np.ndarray,
    outstanding: np.ndarray,
    *,
    id_prefix: str,
    family_name: str,
) -> pd.DataFrame:
    """Return a table of bonds that are first issued on 22 April and mature on 22 October.

    A bond whose first issue is after `START` is new. It has nothing in issue, and its coupon is
    left blank, to be set at its first auction.

    Parameters
    ----------
    bond_years
        The year of each bond's first issue, by the year of its maturity.
    coupons, outstanding
        Each bond's coupon in percent and its nominal in issue, in the order of `bond_years`.
    id_prefix
        What comes before the year in a bond's identifier, such as "SIM" in "SIM2035".
    family_name
        What comes before the year in a bond's name, such as "Simulated" in "4% Simulated 2035".
    """
    rows = []
    for maturity_year, coupon, nominal in zip(bond_years, coupons, outstanding, strict=True):
        first_issue = pd.Timestamp(f"{bond_years[maturity_year]}-04-22")
        row = {
            "bond": f"{id_prefix}{maturity_year}",
            "name": f"{coupon:g}% {family_name} {maturity_year}",
            "coupon": coupon,
            "maturity": pd.Timestamp(f"{maturity_year}-10-22"),
            "first_issue": first_issue,
            "outstanding": nominal,
        }
        if first_issue > START:
            row.update(name=f"New {family_name} {maturity_year}", coupon=np.nan, outstanding=0)
        rows.append(row)
    return pd.DataFrame(rows)


def invent_fixed_bonds(random: np.random.Generator) -> pd.DataFrame:
    """Return the table of fixed-coupon bonds, with random coupons and amounts in issue."""
    bond_count = len(FIXED_BOND_YEARS)
    young_sizes = 100 * random.integers(110, 200, bond_count)  # 11,000 to 19,900
    seasoned_sizes = 100 * random.integers(250, 330, bond_count)  # 25,000 to 32,900
    coupons = random.integers(12, 20, bond_count) / 4  # 3% to 4.75%, in quarters
    is_young = np.array(list(FIXED_BOND_YEARS.values())) > LAST_SEASONED_YEAR
    outstanding = np.where(is_young, young_sizes, seasoned_sizes)
    return build_bond_table(
        FIXED_BOND_YEARS, coupons, outstanding, id_prefix="SIM", family_name="Simulated"
    )


def invent_linked_bonds(price_index: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Return the table of index-linked bonds, with random coupons and amounts in issue.

    A bond's base index is the reference index on the day of its first issue, which is worked out
    from the monthly table `price_index`.
    """
    bond_count = len(LINKED_BOND_YEARS)
    coupons = random.integers(2, 12, bond_count) / 8  # 0.25% to 1.375%, in eighths
    outstanding = 100 * random.integers(60, 130, bond_count)  # 6,000 to 12,900
    bonds = build_bond_table(
        LINKED_BOND_YEARS, coupons, outstanding, id_prefix="SIL", family_name="Simulated Linked"
    )
    index = PriceIndex(np.datetime64(INDEX_FIRST_MONTH), price_index["index"].to_numpy(), source="")
    base_index = index.reference(bonds.first_issue.to_numpy(), INDEXATION_LAG_MONTHS)
    return bonds.assign(lag_months=INDEXATION_LAG_MONTHS, base_index=base_index)


def build_calendar() -> pd.DataFrame:
    """Return the date and bucket of each auction."""
    buckets = AUCTION_CYCLE * CYCLES_IN_YEAR
    dates = pd.date_range(FIRST_AUCTION, periods=len(buckets), freq="2W-TUE")
    return pd.DataFrame({"date": dates, "bucket": buckets})


def build_forecast() -> pd.DataFrame:
    """Return each financial year's first day, its borrowing, and its GDP to the nearest 100."""
    year_count = len(FORECAST_BORROWING)
    gdp = FIRST_YEAR_GDP * GDP_GROWTH_FACTOR ** np.arange(year_count)
    return pd.DataFrame(
        {
            "date": pd.date_range(START, periods=year_count, freq="YS-APR"),
            "borrowing": FORECAST_BORROWING,
            "gdp": gdp.round(-2).astype(int),
        }
    )


def choose_bonds_sold(auctions: pd.DataFrame) -> list[str]:
    """Return the bond that is sold at each auction. A bucket's benchmarks take turns."""
    benchmarks = {bucket: itertools.cycle(bonds) for bucket, bonds in BENCHMARK_BONDS.items()}
    return [next(benchmarks[bucket]) for bucket in auctions.bucket]


def simulate_sales(case: Case, random: np.random.Generator) -> pd.DataFrame:
    """Return the office's actual sales, with which a back-test compares its own.

    Each auction raises its bucket's `CASH_PER_AUCTION`, at the clean price on that day's curve
    plus noise. A linked bond's price is real, so its index ratio enters the nominal sold:

        nominal = 100 * cash / (price * index_ratio)

    The table also gives the coupon of each bond sold, since bonds.csv leaves a new bond's blank.
    """
    assert case.linking is not None  # the case has linked bonds
    problem = decode(dp.build_scenarios(case, paths=PRICING_PATHS))
    bonds_sold = choose_bonds_sold(case.auctions)
    auction_positions = np.arange(len(bonds_sold))
    bond_positions = case.bonds.index.get_indexer(bonds_sold)

    # Both are on (auction, bond). The index ratio of a bond that is not linked is one.
    curve_prices = price_on_auction_days(problem, case).values
    index_ratios = compute_index_ratios(case, case.linking.index, problem.settlement.values)

    noise = random.normal(0, PRICE_NOISE_SD, len(bonds_sold))
    price = (curve_prices[auction_positions, bond_positions] + noise).round(2)
    index_ratio = index_ratios[auction_positions, bond_positions]
    cash = case.auctions.bucket.map(CASH_PER_AUCTION)
    return case.auctions[["date"]].assign(
        bond=bonds_sold,
        nominal=(100 * cash / price / index_ratio).round(),
        price=price,
        coupon=100 * problem.coupon.values[bond_positions],  # in percent
    )


def format_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, lineterminator="\n", float_format="%.10g")


def write_files(files: dict[str, str], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for filename, text in files.items():
        (folder / filename).write_text(text, encoding="utf-8")


def load_case_without_sales(files: dict[str, str]) -> Case:
    """Load the case from the text of its `files`, by name, before there is an actual.csv.

    The sales are priced by debtplan itself, which needs the rest of the case to do so.
    """
    without_sales = CASE_TOML.replace("actual = ", "# ")  # comments out the line that names them
    with tempfile.TemporaryDirectory() as scratch:
        write_files(files | {"case.toml": without_sales}, Path(scratch))
        return dp.load_case(Path(scratch))


def example_files() -> dict[str, str]:
    """Return the text of each of the example's files, by its name."""
    random = np.random.default_rng(SEED)
    nominal_yields, real_yields = simulate_yields(random)
    price_index = simulate_price_index(random)
    fixed_bonds = invent_fixed_bonds(random)
    linked_bonds = invent_linked_bonds(price_index, random)
    files = {
        "case.toml": CASE_TOML,
        "README.txt": README,
        "yields.csv": format_csv(nominal_yields),
        "real_yields.csv": format_csv(real_yields),
        "price_index.csv": format_csv(price_index),
        "bonds.csv": format_csv(fixed_bonds),
        "linkers.csv": format_csv(linked_bonds),
        "auctions.csv": format_csv(build_calendar()),
        "forecast.csv": format_csv(build_forecast()),
    }
    sales = simulate_sales(load_case_without_sales(files), random)
    files["actual.csv"] = format_csv(sales)
    return files


if __name__ == "__main__":
    write_files(example_files(), Path(sys.argv[1]))

"""How release c0531f6 wrote the archives and figures.json. All the data is simulated.

It writes into the working folder, so run it in a scratch one. The tests use `read_figures` to ask
a later version what it makes of the same archives.
"""

import json
import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd

import debtplan as dp

HERE = Path(__file__).parent
FULL_CASE = HERE.parent / "case"
GAP = 1e-6
STORED = ("expected_cost", "sd", "var", "cvar", "car", "total_cvar", "objective")

# Linked bonds always take 400 scenarios or more, so the case is cut down to keep the files small.
PROGRAMME_DAYS = ["2030-04-09", "2030-04-23", "2030-06-04", "2030-11-05", "2031-02-11"]
PROGRAMME_BONDS = ["SIM2035", "SIM2036", "SIM2039"]
LINKERS = ["SIL2039"]
PRACTICE_DAYS = ["2030-04-09", "2030-04-23", "2030-11-05", "2030-12-03"]
PRACTICE_BONDS = ["SIM2032", "SIM2035", "SIM2036", "SIM2037", "SIM2039", "SIM2041"]

HEAD = """
name = "small"
simulated = true
currency = "GBP"
convention = "uk-gilt"
start = 2030-04-01
end = 2031-03-31
read = { quote = "zero", compounding = "continuous" }

[data]
yields = "yields.csv"
bonds = "bonds.csv"
auctions = "auctions.csv"
actual = "actual.csv"
"""
PROGRAMME = """
linkers = "linkers.csv"
real_yields = "real_yields.csv"
price_index = "price_index.csv"

[remit]
sizes = "{sizes}"
amount = 11500
increment = 250
stock_cap = 34000
rest_days = 240
max_change = 500

[bills]
outstanding = 6000
change = [-1000, 1000]

[buckets]
short = {{ maturity = [2, 7], amount = [5000, 7000], auction_min = 2000, auction_max = 4000 }}
medium = {{ maturity = [7, 15], amount = [2000, 3000], auction_min = 1500, auction_max = 3500 }}

[buckets.linked]
linked = true
maturity = [5, 40]
amount = [1500, 3000]
auction_min = 500
auction_max = 2000

[options]
rates = "three-factor"
paths = 27
steps = 1
cost = "horizon"
horizon = 3
term_premium_bp = 50
inflation_premium_bp = 20
"""
PRACTICE = """
[remit]
increment = 250
auction_min = 1500
auction_max = 4000
stock_cap = 34000
max_age = 3
rest_days = 240
max_change = 500

[[supply]]
maturity = [10, 15]
least = 2500

[buckets]
short = { maturity = [2, 7], amount = 6000, last_size = 3000 }
medium = { maturity = [7, 15], amount = 5000, price_impact = [[2000, 1]] }

[options]
steps = 2
"""


def cut_case(name, settings, days, bonds):
    """A copy of the full case with other settings, and only these auctions and bonds."""
    folder = Path(shutil.copytree(FULL_CASE, Path("cases", name)))
    (folder / "case.toml").write_text(HEAD + settings, encoding="utf-8")
    for file, column, kept in [
        ("auctions.csv", "date", days),
        ("actual.csv", "date", days),
        ("bonds.csv", "bond", bonds),
        ("linkers.csv", "bond", LINKERS),
    ]:
        table = pd.read_csv(folder / file)
        table[table[column].isin(kept)].to_csv(folder / file, index=False)
    yields = pd.read_csv(folder / "yields.csv", parse_dates=["date"])
    weekly = yields[(yields.date >= "2029-01-01") & (yields.date.dt.day_name() == "Friday")]
    weekly[["date", "1Y", "2Y", "5Y", "10Y", "20Y"]].to_csv(folder / "yields.csv", index=False)
    return folder


def cut_programme(name, sizes):
    return cut_case(name, PROGRAMME.format(sizes=sizes), PROGRAMME_DAYS, PROGRAMME_BONDS)


def add_column(file, **column):
    pd.read_csv(file).assign(**column).to_csv(file, index=False)


def read_rule(file, name):
    return runpy.run_path(str(HERE / file))[name]


def write_programmes():
    """With linked bonds and bills, on three factors and the horizon cost."""
    in_nominal = dp.build_scenarios(dp.load_case(cut_programme("nominal", "nominal")))
    dp.save(in_nominal, "scenarios.nc")
    dp.save(dp.STOCHASTIC.solve(in_nominal, gap=GAP), "nominal.nc")

    in_cash = dp.load_case(cut_programme("cash", "cash"))
    dp.save(dp.DETERMINISTIC.solve(dp.build_scenarios(in_cash), gap=GAP), "mean-price.nc")
    dp.save(dp.backtest(in_cash, gap=GAP), "backtest.nc")

    folder = cut_programme("clashes", "cash")
    add_column(folder / "auctions.csv", linked=["no", "yes", "no", "no", "yes"])
    add_column(folder / "bonds.csv", rest_days=[1, 7, 1])
    model = dp.STOCHASTIC.add(read_rule("rules.py", "rest"))
    case = dp.load_case(folder)
    later = dp.build_scenarios(case, date="2030-07-01", sold=case.actual)
    dp.save(model.solve(later, gap=GAP), "mid-year-clashes.nc")


def write_practice():
    """With cash sizes and the rules of market practice, on a lattice."""
    folder = cut_case("practice", PRACTICE, PRACTICE_DAYS, PRACTICE_BONDS)
    # Only the command gives the plan together with what each rule costs.
    words = ["worth", folder, "--of=rules", f"--gap={GAP}", "-o", "practice-worth.nc"]
    subprocess.run([sys.executable, "-m", "debtplan", *words], check=True)

    scenarios = dp.build_scenarios(dp.load_case(folder))
    dp.save(dp.frontier(scenarios, points=3, thorough=True, gap=GAP), "frontier.nc")

    edited = scenarios.assign(price=scenarios.price - 0.5 * (scenarios.years > 8))
    dp.save(dp.STOCHASTIC.solve(edited, gap=GAP), "edited-prices.nc")


def write_strategy():
    folder = Path(shutil.copytree(FULL_CASE, Path("cases", "strategy")))
    with (folder / "case.toml").open("a", encoding="utf-8") as file:
        file.write("\n[parameters]\ngdp = 0.16\ndebt = 55000\n")
    model = dp.STRATEGY.add(read_rule("strategy_rules.py", "shares"))
    dp.save(dp.strategy(dp.load_case(folder), model, years=2, paths=27, gap=GAP), "strategy.nc")


def read_figures(archive):
    """What this version says of an archive, as one number for each label."""
    figures = {f"stored {key}": archive.attrs[key] for key in STORED if key in archive.attrs}
    kind = archive.attrs["kind"]
    if kind == "plan":
        totals = dp.calendar(archive).groupby(["bucket", "state"])[["cash", "nominal"]].sum()
        figures |= label("calendar", totals.stack())
        figures |= label("indicator", dp.indicators(archive).indicators.to_series())
        figures |= label("stress", dp.stress(archive).cost)
        figures |= label("out of sample", pd.Series(dp.out_of_sample(archive)))
    elif kind == "backtest":
        figures |= label("comparison", dp.comparison(archive).loc["total"])
        figures |= label("indicator", archive.indicators.to_series())
    elif kind == "frontier":
        figures |= label("point", archive[["expected_cost", "cvar"]].to_dataframe().stack())
    elif kind == "strategy":
        figures |= label("cash", archive.cash.to_series())
        figures |= label("variant", archive.variant_cost.to_series())
    else:
        mean = archive.unit_cost.weighted(archive.probability).mean("scenario")
        figures |= label("unit cost", mean.where(archive.eligible).to_series())
    if "worth_of" in archive:
        costs = archive[["worth_of", "worth_least", "worth_most"]].to_dataframe()
        figures |= label("rule", costs.set_index("worth_of").stack())
    return figures


def label(title, series):
    """The numbers of a series, each under the title and its own labels. NaN is left out."""
    numbers = {}
    for key, value in series.dropna().items():
        labels = key if isinstance(key, tuple) else (key,)
        numbers[f"{title}: {', '.join(map(str, labels))}"] = float(value)
    return numbers


if __name__ == "__main__":
    warnings.simplefilter("error", dp.DebtplanWarning)
    write_programmes()
    write_practice()
    write_strategy()
    said = {file.name: read_figures(dp.load(file)) for file in sorted(Path().glob("*.nc"))}
    Path("figures.json").write_text(json.dumps(said, indent=1) + "\n", encoding="utf-8")

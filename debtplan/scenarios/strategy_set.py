"""From a case to a strategy's scenarios: the stock, the forecast, the limits and the markets."""

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import limits
from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.market.price_index import last_published
from debtplan.inputs.tables.dates import add_months, iso, year_of, years_between
from debtplan.scenarios.arrays import noted
from debtplan.scenarios.calibration import fit
from debtplan.scenarios.continuation import doubts_of
from debtplan.scenarios.inflation_fit import fit_inflation
from debtplan.scenarios.linked import index_ratios
from debtplan.scenarios.long_run import market_paths, with_premia

OWN = "own_"  # before the name of a user's parameter
_CURRENT = 3  # years from its first issue, for which a bond is typical of its bucket


def strategy_set(case: Case, options: Options, years: int) -> xr.Dataset:
    """It runs on for as many years again, so that the last ones shown have consequences too."""
    if case.forecast is None:
        raise InputError(
            f"{case.name}: a strategy needs a forecast. Give a table of date, borrowing and gdp, "
            "named as `forecast` under [data]."
        )
    cells = (2 * years) ** 2 * options.paths * len(case.buckets)
    limits.refuse_above(
        limits.MODEL_CELLS, cells, "(2 × years)² × paths × buckets", "Use fewer --years or --paths."
    )
    fitted, inflation, ratios = fit(case.yields, case.start, options.rates), None, 1.0
    notes = [*case.notes, *fitted.notes, *doubts_of(fitted.model, np.array([0, 2.0 * years]))]
    if case.linking:
        inflation, assumed = fit_inflation(case, fitted, 0)
        known = case.linking.index.up_to(last_published(case.start)).followed_by(np.ones(2))
        ratios, notes = index_ratios(case, known, np.array([case.start]))[0], notes + assumed
    bonds = case.bonds.assign(outstanding=case.bonds.outstanding * ratios, lag=case.lags)
    bonds = bonds[(bonds.outstanding > 0) & (bonds.maturity >= case.start)]
    if bonds.empty:
        raise InputError(
            f"{case.name}: a strategy needs the stock. Give each bond's `outstanding`."
        )
    starts = np.array([add_months(case.start, 12 * year) for year in range(2 * years)], "M8[ns]")
    parameters = fitted.parameters | (inflation.parameters if inflation else {})
    s = xr.Dataset(
        {
            "start": ("year", starts),
            "probability": ("scenario", np.full(options.paths, 1 / options.paths)),
            "name": ("bond", bonds["name"].to_numpy(object)),
            "coupon": ("bond", bonds.coupon.to_numpy()),
            "maturity": ("bond", bonds.maturity.to_numpy("M8[ns]")),
            "outstanding": ("bond", bonds.outstanding.to_numpy()),
            "bond_linked": ("bond", bonds.lag.to_numpy() > 0),
            "bills_outstanding": case.bills.outstanding if case.bills else 0.0,
            "yields": fitted.window[-1:].rename(date="yield_date").drop_attrs(),
            "parameters": ("parameter", list(parameters.values())),
            **_buckets(case, bonds, notes),
            **_limits(case),
            **_calendar(case),
            **{
                OWN + name: ("bucket", [value[b] for b in case.buckets])
                if isinstance(value, dict)
                else value
                for name, value in case.parameters.items()
            },
        },
        {
            "year": year_of(case.start) + np.arange(2 * years),
            "scenario": np.arange(options.paths),
            "bucket": np.array(list(case.buckets), dtype=object),
            "bond": bonds.index.to_numpy(object),
            "parameter": np.array(list(parameters), dtype=object),
        },
        {
            "kind": "strategy",
            "case": case.name,
            "currency": case.currency,
            "simulated": int(case.simulated),
            "review_date": iso(case.start),
            "years": years,
            "borrowing_sd": case.strategy.borrowing_sd,
            "coupon_frequency": case.convention.frequency,
        },
    )
    random = np.random.default_rng(options.seed)
    s = s.assign(market_paths(fitted.model, inflation, s, options.paths, random))
    s = with_premia(
        s.assign(_forecast(case, s, random)),
        options.term_premium_bp,
        options.inflation_premium_bp or 0,
    )
    if len(case.forecast) < 2 * years:
        growth = float(s.gdp[-1] / s.gdp[-2] - 1)
        notes.append(
            f"The forecast ends with the year from {iso(starts[len(case.forecast) - 1])}. After "
            f"it, borrowing keeps its share of GDP, which grows by {growth:.1%} a year."
        )
    return noted(s, *notes)


def _forecast(case: Case, s: xr.Dataset, random: np.random.Generator) -> dict[str, object]:
    assert case.forecast is not None
    gdp, borrowing = (case.forecast[name].to_numpy() for name in ("gdp", "borrowing"))
    if len(gdp) < 2:
        raise InputError(f"{case.forecast.index[0]}: is the only year forecast. Add the next one.")
    year = np.arange(s.sizes["year"])
    given = year.clip(max=len(gdp) - 1)
    growth = (gdp[-1] / gdp[-2]) ** (year - given)
    misses = random.standard_normal((len(year), s.sizes["scenario"]))
    misses = (misses - misses.mean(axis=1, keepdims=True)) / misses.std(axis=1, keepdims=True)
    uncertain = borrowing[given, None] + case.strategy.borrowing_sd * gdp[given, None] * misses
    return {
        "gdp": ("year", gdp[given] * growth),
        "borrowing": (("year", "scenario"), uncertain * growth[:, None]),
    }


def _buckets(case: Case, bonds: pd.DataFrame, notes: list[str]) -> dict[str, object]:
    """Each bucket's maturity, and its share of today's mix."""
    left, age = (
        years_between(case.start, bonds.maturity),
        years_between(bonds.first_issue, case.start),
    )
    terms, rolled = [], []
    for name, bucket in case.buckets.items():
        kind = (bonds.lag > 0) == bucket.linked
        in_band = kind & left.between(*bucket.maturity, "right")
        choices = (
            left[in_band & (age < _CURRENT)].mean(),
            left[in_band].mean(),
            np.mean(bucket.maturity),
        )
        typical = max(round(next(each for each in choices if each > 0)), 1)
        terms.append(float(case.strategy.maturity.get(name, typical)))
        rolled.append(bonds.outstanding[in_band].sum() / terms[-1])
        if not bucket.maturity[0] <= terms[-1] <= bucket.maturity[1]:
            notes.append(f"The {name} bucket issues at {terms[-1]:g} years, outside its own band.")
    amounts = [sum(bucket.amounts) / 2 for bucket in case.buckets.values()]
    if case.strategy.mix:
        mix = list(case.strategy.mix.values())
    elif any(amounts) and all(b.amounts != (0, case.total) for b in case.buckets.values()):
        mix = amounts
        notes.append("Today's mix is that of the remit's amounts, at the middle of any range.")
    else:
        mix = rolled if any(rolled) else [1.0] * len(rolled)
        notes.append(
            "Today's mix is taken as one that would renew the stock. Set `mix` under [strategy]."
        )
    return {
        "term": ("bucket", terms),
        "linked": ("bucket", [bucket.linked for bucket in case.buckets.values()]),
        "usual_share": ("bucket", np.array(mix) / sum(mix)),
    }


def _limits(case: Case) -> dict[str, object]:
    given = case.strategy
    shares = np.array([given.share.get(name, (0, 1)) for name in case.buckets], dtype=float)
    shortest, longest = given.average_maturity or (0.0, np.inf)
    fewest, most = given.bills or (np.nan, np.nan)  # today's share, once that is known
    caps = {key: getattr(given, key) for key in ("max_change", "max_due", "max_refixing")}
    return {key: np.inf if cap is None else cap for key, cap in caps.items()} | {
        "share_min": ("bucket", shares[:, 0]),
        "share_max": ("bucket", shares[:, 1]),
        "maturity_min": shortest,
        "maturity_max": longest,
        "bills_min": fewest,
        "bills_max": most,
        "price_impact": given.price_impact_bp / 1e4,
    }


def _calendar(case: Case) -> dict[str, object]:
    """What the year's auctions must and can raise."""
    if case.auctions.empty:
        return {}
    arrays: dict[str, object] = {
        "increment": ("bucket", [b.increment for b in case.buckets.values()])
    }
    for end in ("min", "max"):
        key = f"auction_{end}"
        sizes = case.auctions.bucket.map(
            {name: getattr(b, key) for name, b in case.buckets.items()}
        )
        sums = case.auctions.get(key, sizes).fillna(sizes).groupby(case.auctions.bucket).sum()
        arrays[f"calendar_{end}"] = (
            "bucket",
            sums.reindex(list(case.buckets), fill_value=0).to_numpy(float),
        )
    return arrays | {"total_amount": case.total or sum(b.amounts[0] for b in case.buckets.values())}

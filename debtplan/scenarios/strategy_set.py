"""From a case to a strategy's scenarios: the stock, the forecast, the limits and the markets."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import limits
from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.options import Options
from debtplan.inputs.tables.dates import add_months, format_date, year_of, years_between
from debtplan.instruments.bills import opening_bill_stock
from debtplan.instruments.registry import INSTRUMENTS, list_case_instruments
from debtplan.problem.problem import USER_PREFIX, Metadata, Problem
from debtplan.rates.calibration import fit_market
from debtplan.rates.later_rates import diagnose_rate_dispersion
from debtplan.rates.long_run import change_premia, simulate_years

_CURRENT_BOND_YEARS = 3  # years from its first issue, for which a bond is typical of its bucket


def build_strategy_set(case: Case, options: Options, years: int) -> Problem:
    """Return a strategy's scenarios, for twice the years shown, so that those have consequences."""
    if case.forecast is None:
        raise InputError(
            f"{case.name}: a strategy needs a forecast. Give a table of date, borrowing and gdp, "
            "named as `forecast` under [data]."
        )
    cells = (2 * years) ** 2 * options.paths * len(case.buckets)
    limits.refuse_above(
        limits.MAX_MODEL_CELLS,
        cells,
        "(2 × years)² × paths × buckets",
        "Use fewer --years or --paths.",
    )
    market, fit = fit_market(case, case.start, options.but(inflation_premium_bp=0))
    bonds = _select_opening_stock(case)
    notes = [
        *case.notes,
        *fit.notes,
        *diagnose_rate_dispersion(fit.model, np.array([0, 2.0 * years])),
    ]
    starts = np.array([add_months(case.start, 12 * year) for year in range(2 * years)], "M8[ns]")
    data = xr.Dataset(
        {
            "start": ("year", starts),
            "probability": ("scenario", np.full(options.paths, 1 / options.paths)),
            "name": ("bond", bonds["name"].to_numpy(object)),
            "coupon": ("bond", bonds.coupon.to_numpy()),
            "maturity": ("bond", bonds.maturity.to_numpy("M8[ns]")),
            "outstanding": ("bond", bonds.outstanding.to_numpy()),
            "bond_linked": ("bond", _flag_indexed(bonds.instrument)),
            "bills_outstanding": opening_bill_stock(case),
            "yields": fit.window[-1:].rename(date="yield_date").drop_attrs(),
            "parameters": ("parameter", list(market.parameters.values())),
            **_build_bucket_arrays(case, bonds, notes),
            **_build_limit_arrays(case),
            **_build_calendar_arrays(case),
            **_build_user_parameters(case),
        },
        coords={
            "year": year_of(case.start) + np.arange(2 * years),
            "scenario": np.arange(options.paths),
            "bucket": np.array(list(case.buckets), dtype=object),
            "bond": bonds.index.to_numpy(object),
            "parameter": np.array(list(market.parameters), dtype=object),
        },
    )
    meta = Metadata(
        review_date=case.start,
        coupon_frequency=case.convention.frequency,
        digests={},
        attrs={
            "case": case.name,
            "currency": case.currency,
            "simulated": int(case.simulated),
            "years": years,
            "borrowing_sd": case.strategy.borrowing_sd,
        },
    )
    random = np.random.default_rng(options.seed)
    problem = simulate_years(Problem(data, meta), market, random)
    problem = problem.assign(_simulate_forecast(case, problem, random))
    problem = change_premia(problem, options.term_premium_bp, options.inflation_premium_bp or 0)
    if len(case.forecast) < 2 * years:
        growth = float(problem["gdp"][-1] / problem["gdp"][-2] - 1)
        notes.append(
            f"The forecast ends with the year from {format_date(starts[len(case.forecast) - 1])}. After "
            f"it, borrowing keeps its share of GDP, which grows by {growth:.1%} a year."
        )
    return problem.with_notes(*notes)


def _select_opening_stock(case: Case) -> pd.DataFrame:
    """Return the bonds in issue at the start, with any indexation, and each one's instrument."""
    outstanding = case.bonds.outstanding
    for instrument in list_case_instruments(case):
        if not instrument.in_strategy:
            raise InputError(
                f"{case.name}: a strategy cannot hold {instrument.label} bonds, which only a "
                "year's plan can. Give it a case without them."
            )
        outstanding = outstanding * instrument.denomination.opening_index_ratios(case)
    bonds = case.bonds.assign(outstanding=outstanding, instrument=case.instruments)
    bonds = bonds[(bonds.outstanding > 0) & (bonds.maturity >= case.start)]
    if bonds.empty:
        raise InputError(
            f"{case.name}: a strategy needs the stock. Give each bond's `outstanding`."
        )
    return bonds


def _flag_indexed(instruments: Iterable[str]) -> list[bool]:
    return [INSTRUMENTS[name].denomination.is_indexed for name in instruments]


def _build_user_parameters(case: Case) -> dict[str, object]:
    arrays: dict[str, object] = {}
    for name, value in case.parameters.items():
        if isinstance(value, dict):
            arrays[USER_PREFIX + name] = "bucket", [value[bucket] for bucket in case.buckets]
        else:
            arrays[USER_PREFIX + name] = value
    return arrays


def _simulate_forecast(
    case: Case, problem: Problem, random: np.random.Generator
) -> dict[str, object]:
    assert case.forecast is not None
    gdp, borrowing = (case.forecast[name].to_numpy() for name in ("gdp", "borrowing"))
    if len(gdp) < 2:
        raise InputError(f"{case.forecast.index[0]}: is the only year forecast. Add the next one.")
    year = np.arange(problem.sizes["year"])
    given = year.clip(max=len(gdp) - 1)
    growth = (gdp[-1] / gdp[-2]) ** (year - given)
    misses = random.standard_normal((len(year), problem.sizes["scenario"]))
    misses = (misses - misses.mean(axis=1, keepdims=True)) / misses.std(axis=1, keepdims=True)
    uncertain = borrowing[given, None] + case.strategy.borrowing_sd * gdp[given, None] * misses
    return {
        "gdp": ("year", gdp[given] * growth),
        "borrowing": (("year", "scenario"), uncertain * growth[:, None]),
    }


def _build_bucket_arrays(case: Case, bonds: pd.DataFrame, notes: list[str]) -> dict[str, object]:
    """Each bucket's maturity, and its share of today's mix."""
    left = years_between(case.start, bonds.maturity)
    age = years_between(bonds.first_issue, case.start)
    terms, rolled = [], []
    for name, bucket in case.buckets.items():
        in_band = (bonds.instrument == bucket.instrument) & left.between(*bucket.maturity, "right")
        choices = (
            left[in_band & (age < _CURRENT_BOND_YEARS)].mean(),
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
        "linked": ("bucket", _flag_indexed(bucket.instrument for bucket in case.buckets.values())),
        "usual_share": ("bucket", np.array(mix) / sum(mix)),
    }


def _build_limit_arrays(case: Case) -> dict[str, object]:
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


def _build_calendar_arrays(case: Case) -> dict[str, object]:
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

"""Building the scenario set of a strategy from a case.

A *strategy* chooses, for each of several years, the *mix*: the share of bond sales that goes to
each *bucket*, which is one *instrument* (kind of bond) in one band of maturity. *Today's mix*, or
the *usual* mix, is the present one, with which a strategy is compared. A *case* is the user's input
files. Its *remit* gives each bucket's amount for the first year, and `[strategy]` is a table of its
settings. *Notes* are remarks for the user.

The scenario set, a `Problem`, holds the opening stock of debt, the forecast of borrowing and GDP,
each bucket's maturity and its share in today's mix, the limits under `[strategy]`, and simulated
yearly paths of rates. It covers twice as many years as a report shows. Otherwise the last years
shown would favour whatever is cheap for a year or two, since its later costs would fall outside the
model.

Each `_build_..._arrays` function returns arrays by name, in the form that `xarray.Dataset` takes.
"""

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
from debtplan.units import BASIS_POINTS_PER_UNIT

# A bond first issued within this many years shows the maturity at which its bucket now issues.
_CURRENT_BOND_YEARS = 3


def build_strategy_set(case: Case, options: Options, years: int) -> Problem:
    """Return a strategy's scenario set, which starts with the case's year.

    `years` is the number of years that a report shows, and the set covers twice as many. It has
    `options.paths` equally likely scenarios. It still lacks `usual_cash` and `usual_interest`,
    the cash raised and the interest paid under today's mix, which `add_usual_mix` adds later.
    """
    if case.forecast is None:
        raise InputError(
            f"{case.name}: a strategy needs a forecast. Give a table of date, borrowing and gdp, "
            "named as `forecast` under [data]."
        )
    year_count = 2 * years
    # Interest and debt each have a coefficient for each year, path, year of issue and bucket.
    limits.refuse_above(
        limits.MAX_MODEL_CELLS,
        year_count**2 * options.paths * len(case.buckets),
        "(2 × years)² × paths × buckets",
        "Use fewer --years or --paths.",
    )

    # Fit the rate model. The term and inflation premia are left for `change_premia` to add below.
    market, fit = fit_market(case, case.start, options.but(inflation_premium_bp=0))
    bonds = _select_opening_stock(case)
    # Warn if the model spreads rates implausibly widely over so many years.
    dispersion_notes = diagnose_rate_dispersion(fit.model, np.array([0, float(year_count)]))
    notes = [*case.notes, *fit.notes, *dispersion_notes]

    # Lay out everything that is not simulated. `yields` is the last curve before the start.
    year_starts = [add_months(case.start, 12 * year) for year in range(year_count)]
    dataset = xr.Dataset(
        {
            "start": ("year", np.array(year_starts, "datetime64[ns]")),
            "probability": ("scenario", np.full(options.paths, 1 / options.paths)),
            **_build_stock_arrays(case, bonds),
            "yields": fit.window[-1:].rename(date="yield_date").drop_attrs(),
            "parameters": ("parameter", list(market.parameters.values())),
            **_build_bucket_arrays(case, bonds, notes),
            **_build_limit_arrays(case),
            **_build_calendar_arrays(case),
            **_build_user_parameters(case),
        },
        coords={
            "year": year_of(case.start) + np.arange(year_count),
            "scenario": np.arange(options.paths),
            "bucket": np.array(list(case.buckets), dtype=object),
            "bond": bonds.index.to_numpy(object),
            "parameter": np.array(list(market.parameters), dtype=object),
        },
    )
    meta = Metadata(
        review_date=case.start,
        coupon_frequency=case.convention.frequency,
        digests={},  # no hashes of the arrays are recorded
        attrs={
            "case": case.name,
            "currency": case.currency,
            "simulated": int(case.simulated),
            "years": years,
            "borrowing_sd": case.strategy.borrowing_sd,
        },
    )

    # Simulate each year's rates, and then its borrowing.
    random = np.random.default_rng(options.seed)
    problem = simulate_years(Problem(dataset, meta), market, random)
    problem = problem.assign(_simulate_forecast(case, problem, random))
    problem = change_premia(problem, options.term_premium_bp, options.inflation_premium_bp or 0)
    notes += _remark_on_short_forecast(problem, forecast_years=len(case.forecast))
    return problem.with_notes(*notes)


def _select_opening_stock(case: Case) -> pd.DataFrame:
    """Return the rows of the case's bonds that are in issue at its start.

    Their `outstanding` includes indexation up to the start, and a column `instrument` is added. An
    `InputError` is raised if there are none, or if a strategy cannot hold one of their instruments.
    """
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


def _build_stock_arrays(case: Case, bonds: pd.DataFrame) -> dict[str, object]:
    """Return the arrays of the opening debt: the terms of `bonds`, and the stock of bills."""
    return {
        "name": ("bond", bonds["name"].to_numpy(object)),
        "coupon": ("bond", bonds.coupon.to_numpy()),
        "maturity": ("bond", bonds.maturity.to_numpy("datetime64[ns]")),
        "outstanding": ("bond", bonds.outstanding.to_numpy()),
        "bond_linked": ("bond", _flag_indexed(bonds.instrument)),
        "bills_outstanding": opening_bill_stock(case),
    }


def _flag_indexed(instrument_names: Iterable[str]) -> list[bool]:
    """Return whether each named instrument has a principal that follows a price index."""
    return [INSTRUMENTS[name].denomination.is_indexed for name in instrument_names]


def _build_user_parameters(case: Case) -> dict[str, object]:
    """Return the case's `[parameters]` as arrays: on (bucket) for a table, or else as scalars.

    They are the user's own constants, for the user's own constraints to read. Their names are
    prefixed, so that none can clash with a built-in array.
    """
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
    """Return `gdp` on (year) and `borrowing` on (year, scenario), from the case's forecast.

    Beyond the forecast's last year, GDP keeps its last rate of growth, and borrowing keeps its
    share of GDP. Borrowing misses the forecast by a normal error, drawn independently for each
    year, whose standard deviation is `borrowing_sd` times GDP. The errors are moment-matched, so
    each year's mean and standard deviation over the scenarios are exact.
    """
    assert case.forecast is not None
    gdp = case.forecast["gdp"].to_numpy()
    borrowing = case.forecast["borrowing"].to_numpy()
    if len(gdp) < 2:
        raise InputError(f"{case.forecast.index[0]}: is the only year forecast. Add the next one.")

    # Each year takes its own row of the forecast, or else the last row with growth since then.
    years = np.arange(problem.sizes["year"])
    rows = years.clip(max=len(gdp) - 1)
    growth = (gdp[-1] / gdp[-2]) ** (years - rows)

    errors = random.standard_normal((len(years), problem.sizes["scenario"]))
    errors = (errors - errors.mean(axis=1, keepdims=True)) / errors.std(axis=1, keepdims=True)
    simulated = borrowing[rows, None] + case.strategy.borrowing_sd * gdp[rows, None] * errors
    return {
        "gdp": ("year", gdp[rows] * growth),
        "borrowing": (("year", "scenario"), simulated * growth[:, None]),
    }


def _remark_on_short_forecast(problem: Problem, forecast_years: int) -> list[str]:
    """Return a note on how the forecast was extended, if it has fewer years than the model."""
    if forecast_years >= problem.sizes["year"]:
        return []
    last_start = problem["start"].values[forecast_years - 1]
    growth = float(problem["gdp"][-1] / problem["gdp"][-2] - 1)
    return [
        f"The forecast ends with the year from {format_date(last_start)}. After it, borrowing "
        f"keeps its share of GDP, which grows by {growth:.1%} a year."
    ]


def _build_bucket_arrays(case: Case, bonds: pd.DataFrame, notes: list[str]) -> dict[str, object]:
    """Return three arrays on (bucket): `term`, `linked` and `usual_share`.

    They are its years to maturity at issue, whether it is linked, and its share of today's mix.
    Whatever `[strategy]` does not state is inferred from the remit, and from `bonds`, the opening
    stock. Remarks on the choices are appended to `notes`.
    """
    years_to_maturity = years_between(case.start, bonds.maturity)
    is_current = years_between(bonds.first_issue, case.start) < _CURRENT_BOND_YEARS
    terms = []
    renewals = []  # the yearly sales that would keep each bucket's stock at its present size
    for name, bucket in case.buckets.items():
        shortest, longest = bucket.maturity
        in_band = years_to_maturity.between(shortest, longest, inclusive="right")
        in_bucket = (bonds.instrument == bucket.instrument) & in_band
        typical_term = _estimate_term(
            current_lives=years_to_maturity[in_bucket & is_current],
            all_lives=years_to_maturity[in_bucket],
            band=bucket.maturity,
        )
        term = float(case.strategy.maturity.get(name, typical_term))
        if not shortest <= term <= longest:
            notes.append(f"The {name} bucket issues at {term:g} years, outside its own band.")
        terms.append(term)
        renewals.append(bonds.outstanding[in_bucket].sum() / term)

    mix = _choose_usual_mix(case, renewals, notes)
    return {
        "term": ("bucket", terms),
        "linked": ("bucket", _flag_indexed(bucket.instrument for bucket in case.buckets.values())),
        "usual_share": ("bucket", np.array(mix) / sum(mix)),
    }


def _estimate_term(
    current_lives: pd.Series, all_lives: pd.Series, band: tuple[float, float]
) -> int:
    """Return the maturity at which a bucket typically issues, in whole years and at least one.

    It is the mean years to maturity of the bucket's recently issued bonds, `current_lives`. Failing
    any, it is that of all its bonds, and failing those it is the middle of its `band`.
    """
    estimates = (current_lives.mean(), all_lives.mean(), np.mean(band))
    best_estimate = next(estimate for estimate in estimates if estimate > 0)  # NaN is skipped
    return max(round(best_estimate), 1)


def _choose_usual_mix(case: Case, renewals: list[float], notes: list[str]) -> list[float]:
    """Return a weight for each bucket in today's mix. The weights need not sum to one.

    They are `mix` under `[strategy]` if that is set, and otherwise the remit's amounts if every
    bucket has one. The last resort is `renewals`, the yearly sales that would maintain each
    bucket's stock, or equal weights if those are all zero. A default is explained in `notes`.
    """
    if case.strategy.mix:
        return list(case.strategy.mix.values())

    buckets = case.buckets.values()
    midpoints = [sum(bucket.amounts) / 2 for bucket in buckets]
    # `amounts` is a bucket's minimum and maximum cash. If the remit states a total for all buckets,
    # one that states no amount of its own has the range from zero to that total.
    all_state_amounts = all(bucket.amounts != (0, case.total) for bucket in buckets)
    if any(midpoints) and all_state_amounts:
        notes.append("Today's mix is that of the remit's amounts, at the middle of any range.")
        return midpoints

    notes.append(
        "Today's mix is taken as one that would renew the stock. Set `mix` under [strategy]."
    )
    return renewals if any(renewals) else [1.0] * len(renewals)


def _build_limit_arrays(case: Case) -> dict[str, object]:
    """Return the limits and the price impact under `[strategy]`.

    `share_min` and `share_max` bound a bucket's share of a year's bonds, and `max_change` the
    yearly change in it. `max_due` and `max_refixing` cap the shares of the debt that fall due and
    refix within a year. Others bound the debt's average maturity, and the share of it in bills.
    `price_impact` is the rise in a bucket's marginal yield if its sales double.

    A limit that is not set gets a value that cannot bind. The limits on bills are the exception:
    they are NaN until `add_usual_mix` replaces them by today's share.
    """
    settings = case.strategy
    arrays: dict[str, object] = {}
    for name in ("max_change", "max_due", "max_refixing"):
        limit = getattr(settings, name)
        arrays[name] = np.inf if limit is None else limit

    shares = np.array([settings.share.get(name, (0, 1)) for name in case.buckets], dtype=float)
    maturity_min, maturity_max = settings.average_maturity or (0.0, np.inf)
    bills_min, bills_max = settings.bills or (np.nan, np.nan)
    return arrays | {
        "share_min": ("bucket", shares[:, 0]),
        "share_max": ("bucket", shares[:, 1]),
        "maturity_min": maturity_min,
        "maturity_max": maturity_max,
        "bills_min": bills_min,
        "bills_max": bills_max,
        "price_impact": settings.price_impact_bp / BASIS_POINTS_PER_UNIT,
    }


def _build_calendar_arrays(case: Case) -> dict[str, object]:
    """Return what the first year's auctions can raise in each bucket, and must raise in all.

    The model does not read these. They let a report turn the first year's mix into amounts that a
    plan of that year could meet: multiples of `increment`, between `calendar_min` and
    `calendar_max`, that sum to `total_amount`. A case with no auctions has none of these arrays.
    """
    if case.auctions.empty:
        return {}
    buckets = case.buckets.values()
    return {
        "increment": ("bucket", [bucket.increment for bucket in buckets]),
        "calendar_min": ("bucket", _sum_auction_limits(case, "auction_min")),
        "calendar_max": ("bucket", _sum_auction_limits(case, "auction_max")),
        "total_amount": case.total or sum(bucket.amounts[0] for bucket in buckets),
    }


def _sum_auction_limits(case: Case, key: str) -> np.ndarray:
    """Return on (bucket) the sum over its auctions of `key`: "auction_min" or "auction_max".

    That is the minimum or maximum that the bucket's auctions can sell in the year. An auction has
    its bucket's limit on size, unless the auctions file gives it one of its own.
    """
    auctions = case.auctions
    limit_by_bucket = {name: getattr(bucket, key) for name, bucket in case.buckets.items()}
    bucket_limits = auctions.bucket.map(limit_by_bucket)
    auction_limits = auctions.get(key, bucket_limits).fillna(bucket_limits)
    sums = auction_limits.groupby(auctions.bucket).sum()
    return sums.reindex(list(case.buckets), fill_value=0).to_numpy(float)

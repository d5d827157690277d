"""The model of several years, against a simulation of each bond that shares no code with it."""

import itertools
import re
import tomllib
import typing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, append, edit

import debtplan as dp
from debtplan.studies.strategy_tables import tabulate_rate_shocks, tabulate_years

SMALL = {"years": 3, "paths": 40}


def with_settings(case, **settings):
    return replace(case, strategy=type(case.strategy)(borrowing_sd=0.005, **settings))


@pytest.fixture(scope="module")
def free(full):
    """With the default limits."""
    return with_settings(full)


@pytest.fixture(scope="module")
def study(full_strategy):
    return full_strategy


def simulated(s, path):
    """Interest, debt, bills, redemptions and the debt's average life, for one path."""
    s = s.isel(scenario=path)
    logs = np.r_[0, np.log1p(s.inflation.values).cumsum()]

    def index(time, linked):
        return np.exp(np.interp(time, np.arange(len(logs)), logs)) if linked else 1.0

    def in_years(day):
        year = day.year - ((day.month, day.day) < (4, 1))
        first, last = pd.Timestamp(year, 4, 1), pd.Timestamp(year + 1, 4, 1)
        return year - 2030 + (day - first) / (last - first)

    old = s[["outstanding", "coupon", "maturity", "bond_linked"]].to_dataframe()
    bonds = [
        (b.outstanding, b.coupon, 0, in_years(b.maturity), b.bond_linked, True)
        for b in old.itertuples()
    ]
    bills, rows = float(s.bills_outstanding), []
    for year in range(s.sizes["year"]):
        now = s.isel(year=year)
        for cash, rate, term, linked in zip(
            now.cash.values, now.issue_yield.values, s.term.values, s.linked.values, strict=True
        ):
            for life, part in ((term // 1, 1 - term % 1), (term // 1 + 1, term % 1)):
                bonds.append(
                    (
                        part * cash / index(year + 0.5, linked),
                        rate,
                        year + 0.5,
                        year + 0.5 + life,
                        linked,
                        False,
                    )
                )
        coupons = repaid = indexation = stock = lives = 0
        for face, rate, born, due, linked, opening in bonds:
            since, until = max(born, year), min(due, year + 1)
            if due >= year:
                middle = (since + until) / 2 if opening else year + 0.5
                coupons += face * rate * (until - since) * index(middle, linked)
                indexation += face * (index(until, linked) - index(since, linked))
                repaid += face * index(due, linked) * (due < year + 1)
                stock += (held := face * index(year + 1, linked) * (due >= year + 1))
                lives += held * (due - year - 1)
        short, closing = float(now.short_rate), bills
        gap = float(now.borrowing - now.usual_interest - now.cash.sum()) + repaid
        for _ in range(20):
            paid = coupons + short * (bills + closing) / 2
            closing = bills + gap + paid
        bills = closing
        rows.append((paid + indexation, stock + bills, bills, repaid, lives + bills / 4))
    return np.array(rows).T


def test_a_simulation_of_each_bond_gives_the_same_accounts(full):
    case = with_settings(
        full,
        price_impact_bp=0,
        maturity={"short": 2.25, "linked": 3.0},
        share=dict.fromkeys(full.buckets, (0.1, 0.5)),
    )
    s = dp.STRATEGY.solve(case, years=3, paths=27)
    paths = np.stack([simulated(s, path) for path in range(27)], axis=2)
    for name, values in zip(("interest", "debt", "bills", "redemptions"), paths, strict=False):
        assert s[name].values == pytest.approx(values, rel=1e-9, abs=1e-6), name
    life = paths[4].mean(axis=1) / paths[1].mean(axis=1)
    assert tabulate_years(s).average_maturity.to_numpy() == pytest.approx(life[:3])
    assert s.objective == pytest.approx((paths[0] / s.gdp.values[:, None]).mean())


@pytest.mark.slow
def test_cash_meets_the_need_on_every_path(study):
    change = np.diff(study.bills, axis=0, prepend=float(study.bills_outstanding))
    assert study.need.values == pytest.approx(change + study.cash.sum("bucket").values[:, None])
    assert (study.borrowing.std("scenario") / study.gdp).values == pytest.approx(0.005)
    assert study.objective == pytest.approx(study.expected_cost)


def test_the_forecast_holds_todays_interest(study):
    usual = dp.STRATEGY.solve(study, mix=study.usual_share.to_series().to_dict())
    years = tabulate_years(usual)
    assert years.need.to_numpy() == pytest.approx(years.borrowing + years.redemptions)
    assert years.bills_share.to_numpy() == pytest.approx(years.bills_share.iloc[0])
    assert usual.expected_cost == pytest.approx(study.variant_cost.sel(variant="today's").item())


@pytest.mark.slow
def test_no_mix_on_a_fine_grid_beats_the_best(free):
    case = replace(free, buckets={name: free.buckets[name] for name in ("short", "long", "linked")})
    built = dp.STRATEGY.build(case, years=2, paths=27)
    tenths = [(a, b, 10 - a - b) for a, b in itertools.product(range(11), repeat=2) if a + b <= 10]
    shares = [dict(zip(case.buckets, np.array(each) / 10, strict=True)) for each in tenths]
    grid = pd.DataFrame([built.solve(mix).attrs for mix in shares])
    assert (grid.breaches == "").all()
    for limit in (None, *grid.cvar.quantile([0.1, 0.4])):
        best = dp.STRATEGY.solve(built.scenarios, cvar_limit=limit)
        cheapest = grid.expected_cost[grid.cvar <= (limit or 1)].min()
        assert (
            0.99 * cheapest < best.expected_cost <= cheapest + 1e-9
            and best.cvar <= (limit or 1) + 1e-8
        )


@pytest.mark.slow
def test_a_tighter_limit_lengthens_the_debt_and_costs_more(free):
    points = dp.strategy(free, years=5, paths=40)[["point_cvar", "point_cost", "point_maturity"]]
    steps = points.diff("point")
    assert (
        (steps.point_cvar > 0).all()
        and (steps.point_cost < 0).all()
        and (steps.point_maturity < 0).all()
    )


def test_a_term_premium_shortens_the_best_mix_from_an_archive_as_from_the_case(full, study):
    years = study.variant_maturity.to_series()
    assert years["term premium 0 bp"] > years["best"] > years["term premium 100 bp"]
    direct = dp.STRATEGY.solve(full, term_premium_bp=100, **SMALL)
    assert direct.expected_cost == pytest.approx(
        study.variant_cost.loc["term premium 100 bp"].item()
    )


def test_paths_average_todays_forward_rates(free):
    s = dp.STRATEGY.build(
        free, paths=400, years=4, term_premium_bp=0, inflation_premium_bp=0
    ).scenarios
    nominal, real = (
        s.yields.isel(yield_date=0),
        free.linking.real_curve(free.yields, free.start - 1, ""),
    )
    assert s.short_rate.mean("scenario")[:5].mean() == pytest.approx(nominal.sel(tenor=5).item())
    index = (1 + s.inflation[:5]).prod("year").mean()
    assert np.log(index) / 5 == pytest.approx(nominal.sel(tenor=5).item() - real.rates[1])


LIMITS = {
    "shares": (
        {"share": {"long": (0.3, 1)}},
        lambda s, t: (s.cash.sel(bucket="long") / s.cash.sum("bucket")).min(),
        0.3,
    ),
    "maturity_bounds": (
        {"average_maturity": (11.3, 60)},
        lambda s, t: t.average_maturity.min(),
        11.3,
    ),
    "rollover": ({"max_due": 0.11, "bills": (0, 0.1)}, lambda s, t: t.due_share.max(), 0.11),
    "refixing": (
        {"max_refixing": 0.23, "bills": (0, 0.1)},
        lambda s, t: t.refixing_share.max(),
        0.23,
    ),
    "bill_stock": ({"bills": (0.02, 0.1)}, lambda s, t: t.bills_share.max(), 0.1),
}


@pytest.mark.slow
@pytest.mark.parametrize("rule", LIMITS)
def test_each_limit_binds_where_it_is_set(full, rule):
    settings, figure, limit = LIMITS[rule]
    s = dp.STRATEGY.solve(with_settings(full, **settings), **SMALL)
    assert float(figure(s, tabulate_years(s.assign_attrs(years=6)))) == pytest.approx(limit)
    assert s.rule_state.sel(rule=rule) == "binds"


def test_shares_move_by_about_max_change(full):
    s = dp.STRATEGY.solve(with_settings(full, max_change=0.03, price_impact_bp=0), **SMALL)
    shares = (s.cash / s.cash.sum("bucket")).values
    assert abs(np.diff(shares, axis=0, prepend=[s.usual_share])).max() == pytest.approx(
        0.03, abs=0.005
    )


@pytest.mark.slow
def test_a_users_rules_and_parameters_keep_their_meaning(programme, cli, tmp_path):
    append(programme / "case.toml", "[parameters]\ngdp = 0.15\ndebt = 60000\n")
    (tmp_path / "mine.py").write_text(
        "import debtplan as dp\n@dp.constraint\ndef shares(m):\n"
        "    yield m.share.sel(bucket=['long']).sum('bucket') <= m.gdp\n"
        "    yield m.cash.sel(year=2031).sum() <= m.debt - 5000\n"
    )
    words = "--rules", tmp_path / "mine.py", "--years=2", "--paths=27", "--json"
    found, other = (
        cli("strategy", programme, *words, "--solver", name) for name in ("highs", "scip")
    )
    cash = pd.DataFrame([year["issuance"] for year in found["years"]])
    assert (cash.long / cash.sum(axis=1)).max() < 0.15 + 1e-9 and cash.sum(axis=1)[1] < 55_000.01
    assert {"shares", "built_in_shares"} <= set(found["rules"])
    assert other["expected_cost"] == pytest.approx(found["expected_cost"], rel=1e-6)


def test_a_conflict_is_explained_in_the_users_numbers(full):
    with pytest.raises(dp.InfeasibleError, match=r"year 2030: 1\d.\d+ is below the limit of 20"):
        dp.STRATEGY.solve(with_settings(full, average_maturity=(20, 60)), years=1, paths=27)


@pytest.mark.slow
def test_the_command_its_archive_and_its_first_year(study, programme, cli, tmp_path):
    best, stated, page = tmp_path / "best.nc", tmp_path / "stated.nc", tmp_path / "page.html"
    dp.save(study, best)
    found = cli("strategy", best, "--mix", "short=0.6", "Long=0.4", "-o", stated, "--json")
    year = found["years"][0]
    assert {
        "start",
        "borrowing",
        "redemptions",
        "bills",
        "interest",
        "interest_to_gdp",
        "average_maturity",
    } <= set(year)
    assert year["issuance"]["short"] / sum(year["issuance"].values()) == pytest.approx(0.6)
    assert found["compared"]["best"]["expected_cost"] == pytest.approx(study.expected_cost)
    assert {"shares", "steady_mix"} == {each["rule"] for each in found["breaches"]}
    told = cli("diff", best, stated, status=1)
    assert "Expected interest to GDP" in told and "→ 60.0%" in told
    cli("diff", best, best)
    cli("report", best, "-o", page)
    assert page.read_text("utf-8").count("<svg") == 4
    cli("report", best, stated, "-o", page)
    cli("export", best, "-o", tmp_path / "tables.xlsx")
    assert "Give it to `debtplan strategy`" in cli("plan", best, status=2)

    amounts = {
        name: each["amount"] for name, each in tomllib.loads(found["case_toml"])["buckets"].items()
    }
    case = dp.load_case(programme)
    buckets = {name: each.but(amount=amounts[name]) for name, each in case.buckets.items()}
    scenarios = dp.build_scenarios(replace(case, buckets=buckets), paths=27, decisions="mean-price")
    plan = dp.STOCHASTIC.solve(scenarios, gap=0.05)
    assert dp.calendar(plan).groupby("bucket").cash.sum().to_dict() == amounts
    assert sum(amounts.values()) == 60_000


def test_an_edited_strategy_is_worked_out_again(study, tmp_path):
    dp.save(study.assign(short_rate=study.short_rate + 0.01), tmp_path / "dearer.nc")
    assert dp.load(tmp_path / "dearer.nc").status == "edited"
    few = study.isel(scenario=[1, 2]).assign(probability=("scenario", [0.5, 0.5]))
    assert dp.diff(study, few).figures.new.expected_cost == pytest.approx(
        study.cost[1:3].mean().item()
    )
    with pytest.raises(dp.InputError, match="years must run on from 2030"):
        dp.STRATEGY.solve(study.isel(year=slice(1, None)))


@pytest.mark.slow
def test_it_needs_only_the_stock_a_curve_and_a_forecast(programme, cli):
    (programme / "case.toml").write_text(
        'convention = "uk-gilt"\nstart = 2030-04-01\nend = 2031-03-31\n[data]\n'
        'yields = "yields.csv"\nbonds = "bonds.csv"\nforecast = "forecast.csv"\n'
    )
    said = cli("strategy", programme, "--years=2", "--paths=27")
    assert "renew the stock" in said and "term premium 50 bp" in " ".join(
        re.sub(r"[\d.]+%|\d+\.\d", "", said).split()
    )
    assert "has no auction to plan" in cli("plan", programme, status=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "pattern", "new", "said"),
    [
        ("forecast.csv", r"2032.*\n", "", "no row for the year from 2032-04-01"),
        ("forecast.csv", r"2030.*\n", "", "no row for the year from 2030-04-01"),
        ("forecast.csv", r"00,(\d+)00", r"e-1,\1e-1", "line 2: gdp is 720, beside a stock"),
        ("forecast.csv", r"000,", ",", "line 2: borrowing is 32, beside a gdp"),
        ("forecast.csv", "-04-", "-10-", "not the start of a financial year"),
        ("forecast.csv", "-04-01", "-03-31", "not the start of a financial year"),
        ("forecast.csv", "24000", "240000", "line 6: borrowing is 240,000"),
        ("case.toml", "share = {", "share = { long = [0.96, 1],", "add up to between 1.01"),
        ("case.toml", "forecast = ", "# ", "needs a forecast"),
        ("case.toml", "linked = .0.05", "linkd = [0.05", "no bucket is 'linkd'"),
        ("case.toml", "0.04, 0.08", "4, 8", "as fractions"),
        ("case.toml", "max_change = 0.05", "mix = { short = 40, long = 60 }", "add up to 100"),
    ],
)
def test_bad_input_is_named(programme, file, pattern, new, said):
    (programme / file).write_text(re.sub(pattern, new, (programme / file).read_text()))
    with pytest.raises(dp.InputError, match=said):
        dp.STRATEGY.build(dp.load_case(programme))


def test_the_type_of_m_is_true(study):
    m = dp.STRATEGY.build(study).trace.m
    with m._context.activate():
        assert all(isinstance(m[n], kind) for n, kind in typing.get_type_hints(dp.LongRun).items())


@pytest.mark.slow
def test_a_lasting_point_beside_the_obrs(shared, cli, tmp_path):
    raw, case = shared / "raw", tmp_path / "uk"
    cli(
        *("import", "uk", "--year=2025-26", "-o", case),
        *("--in-issue", raw / "uk-programme/dmo_gilts_in_issue_2025-03-19.xls"),
        *("--calendar", raw / "uk/dmo_auctions_2022-10_to_2026-09.csv"),
        *("--yields", raw / "uk/boe_spot_daily_2000-2026.csv"),
        *(
            "--real-yields",
            raw / "uk-programme/boe_real_spot_month_end_2024-01_to_2026-09_transcribed.csv",
        ),
        *("--price-index", raw / "uk-programme/ons_chaw_2026-04-22.csv"),
    )
    edit(
        case / "case.toml", "[data]", f"[data]\nforecast = '{shared}/cases/uk-2024-25/forecast.csv'"
    )
    append(case / "case.toml", "[bills]\noutstanding = 94038\n")
    built = dp.STRATEGY.build(dp.load_case(case), years=5, rates="three-factor")
    added = (
        tabulate_rate_shocks(built.solve(built.scenarios.usual_share.to_series().to_dict())).loc[
            2029
        ]
        / 1000
    )
    assert added["bond yields"] == pytest.approx(12.4, rel=0.25)
    assert added["inflation"] == pytest.approx(11.0, rel=0.25)
    manual = (ROOT / "docs/strategy.md").read_text("utf-8")
    assert all(f"| {added[name]:.1f} |" in manual for name in ("bond yields", "inflation"))


def test_a_surplus_goes_to_bills_or_is_explained(full):
    forecast = full.forecast.assign(borrowing=[-40_000, 29_000, 27_000, 25_000, 24_000])
    with pytest.raises(dp.InfeasibleError, match="In 2030 the surplus is more than redemptions"):
        dp.STRATEGY.solve(replace(full, forecast=forecast), years=1, paths=27)
    s = dp.STRATEGY.solve(with_settings(replace(full, forecast=forecast)), years=1, paths=27)
    assert s.cash[0].sum() == 0 and tabulate_years(s).bills.iloc[0] == pytest.approx(
        28_100 - 40_000
    )

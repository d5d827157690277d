"""Market practice, a free split and nominal sizes, against enumeration and the real years."""

import datetime as dt
import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import append, edit, tiny

import debtplan as dp

DAY = np.timedelta64(1, "D")
KEYS = ["max_age", "rest_days", "max_change", "supply", "split", "nominal"]


def small(seed, keys):
    """`tiny`, roomier, with these keys set at random."""
    s, random = tiny(seed), np.random.default_rng([seed, 1])
    s = s.assign(
        max_uses=s.max_uses + 1,
        stock_cap=s.stock_cap + 600,
        first_issue=("bond", s.date.values[0] - random.integers(0, 700, 3) * DAY),
        maturity=("bond", s.date.values[0] + np.array([1100, 1950, 4000]) * DAY),
    )
    arrays = {
        "max_age": {"max_age": np.full(3, random.uniform(1.2, 2.2))},
        "rest_days": {"rest_days": random.choice([122, 123, 245], 3)},
        "max_change": {
            "max_change": np.full(3, random.choice([0.0, 100.0], p=[0.2, 0.8])),
            "last_size": random.choice([np.nan, 200, 400], s.sizes["remit"]),
        },
        "supply": {
            f"supply_{name}": values
            for name, values in zip(
                ["shortest", "longest", "least", "most"],
                [[0.0, 5], [5.0, 20], [0.0, 300], [400, np.inf]],
                strict=True,
            )
        },
        "split": {"total_amount": s.amount.sum().item(), "amount_max": 1.7 * s.amount},
    }
    s = dp.with_limits(s, **{name: a for key in keys for name, a in arrays.get(key, {}).items()})
    s = s.assign(amount=0.5 * s.amount) if "split" in keys else s
    return s.assign_attrs(sizes="nominal") if "nominal" in keys else s


def enumerated(s, keys):
    """The expected cost and the sizes of every plan that keeps the rules."""
    choices = np.array([np.eye(3)[bond] * size for bond in range(3) for size in (200, 300, 400)])
    picks = np.array(list(itertools.product(range(9), repeat=5)))
    size = choices[picks[:, [[0, 0, 0, 0], [1, 1, 2, 2], [3, 3, 4, 4]]]]
    price, chance, nominal = s.price.values / 100, s.probability.values, "nominal" in keys
    cash, face = (size * price, size) if nominal else (size, size / price)
    sold, days, buckets = size > 0, s.date.values, s.bucket.values
    tests = [
        ~sold | s.eligible.values[:, None],
        sold.sum(axis=1) <= s.max_uses.values,
        face.sum(axis=1) <= (s.stock_cap - s.outstanding).values,
    ]
    mean_price = (price * chance[:, None]).sum(axis=1)
    one_more = np.where(s.eligible, mean_price, 9).min(axis=1).clip(min=1) * 100

    def raises(within, least, most=None):
        least = least if nominal else 100 * np.ceil(least / 100)
        most = most or least + nominal * one_more[within].min()
        ways = [cash[:, within].sum(axis=(1, 3))]
        if nominal:
            ways = [ways[0] @ chance, (size * mean_price[:, None])[:, within].sum(axis=(1, 3))]
        return [(way >= least - 1e-9) & (way <= most + 1e-9) for way in ways]

    for name in s.remit.values:
        mine = s.sel(remit=name)
        tests += raises(buckets == name, float(mine.amount), float(mine.get("amount_max", 0)))
        if "max_change" in keys:
            steps = np.diff(size[:, buckets == name].sum(axis=3), axis=1, prepend=mine.last_size)
            tests.append(~(abs(steps) > s.max_change.values[0]))
    if "split" in keys:
        tests += raises(buckets != "", float(s.total_amount))
    if "max_age" in keys:
        age = (days[:, None] - s.first_issue.values) / DAY / 365.25
        tests.append(~sold | (age <= s.max_age.values[0])[:, None])
    for i, j in itertools.combinations(range(3), 2) if "rest_days" in keys else ():
        tests.append(~(sold[:, i] & sold[:, j] & ((days[j] - days[i]) / DAY < s.rest_days.values)))
    if "supply" in keys:
        long = ((s.maturity.values - days[:, None]) / DAY / 365.25 > 5)[:, None]
        tests += [(cash * long).sum(axis=(1, 3)) >= 300, (cash * ~long).sum(axis=(1, 3)) <= 400]
    keeps = np.logical_and.reduce([each.reshape(len(size), -1).all(axis=1) for each in tests])
    costs = (cash * s.unit_cost.values).sum(axis=(1, 3))
    if nominal:  # with costs of its own, a shortfall costs what the cheapest bond does
        offered = s.unit_cost.values.transpose(0, 2, 1)[s.eligible.values]
        unit = offered.mean(axis=0) - offered.mean(axis=0) @ chance + (offered @ chance).min()
        due = float(s.get("total_amount", s.amount.sum()))
        costs += (due - cash.sum(axis=(1, 3))) * unit
    return (costs @ chance)[keeps], size[keeps]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [*([key] for key in KEYS), KEYS[:4], ["split", "nominal", "max_change"]], ids="+".join
)
def test_each_key_matches_enumeration(keys):
    solved = bound = 0
    for seed in range(4):
        s = small(seed, keys)
        costs = enumerated(s, keys)[0]
        if not len(costs):
            with pytest.raises(dp.InfeasibleError):
                dp.STOCHASTIC.solve(s, gap=0)
            continue
        plan = dp.STOCHASTIC.solve(s, gap=0)
        assert plan.expected_cost == pytest.approx(costs.min()) and dp.check(plan).passed
        solved += 1
        bound += costs.min() != pytest.approx(enumerated(small(seed, []), [])[0].min())
    assert solved > 1 and bound


@pytest.mark.slow
def test_keeping_changes_the_fewest_auctions_that_the_gap_allows():
    counts = set()
    for seed, gap in itertools.product(range(1, 5), [0.01, 0.08]):
        s = small(seed, [])
        old = dp.STOCHASTIC.solve(s.assign(unit_cost=s.unit_cost.roll(bond=1)), gap=0)
        plan = dp.STOCHASTIC.solve(s, gap=gap, keep=old)
        costs, sizes = enumerated(s, [])
        central = int(s.probability.argmax("scenario"))
        changes = (sizes[:, :, central] != old.cash.values[:, central]).any(axis=2).sum(axis=1)
        assert plan.changed == changes[costs <= plan.bound / (1 - gap)].min()
        assert plan.changed == (plan.cash != old.cash).isel(scenario=central).any("bond").sum()
        assert plan.status == "optimal" and "the fewest that the gap allows" in plan.plan_notes
        counts.add(plan.changed)
    assert len(counts) > 1


@pytest.mark.slow
def test_a_rules_cost_brackets_the_enumerated_one():
    keys = ["rest_days", "supply"]
    s = small(1, keys)
    costs, best = dp.worth(s, of="rules", gap=0), enumerated(s, keys)[0].min()
    without = {"rest": ["supply"], "supply": ["rest_days"], "all of market practice": []}
    for rule, left in without.items():
        saved = best - enumerated(s, left)[0].min()
        assert costs.loc[rule, ["least", "most"]].tolist() == pytest.approx([saved] * 2, abs=1e-4)
    assert costs.most.max() > 0 and "funding" not in costs.index


@pytest.mark.slow
def test_a_basis_point_is_a_rise_in_every_yield(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "import debtplan as dp\n@dp.constraint\ndef longer(m):\n"
        "    return m.average_maturity >= 14\n"
    )
    words = ["worth", "example", "--of", "rules", "--steps", 1, "--cost", "yield", "--gap", 1e-5]
    found = cli(*words, "--rules", tmp_path / "own.py", "-o", tmp_path / "w.nc", "--json")
    assert found["basis_point"] == pytest.approx(43_500e-4, rel=0.002)
    row = next(row for row in found["rules"] if row["rule"] == "longer")
    assert row["least"] / 4.36 <= row["bp"] <= row["most"] / 4.34 and row["most"] > 0
    cli("report", tmp_path / "w.nc", "-o", tmp_path / "w.html")
    assert "What the rules cost" in (tmp_path / "w.html").read_text(encoding="utf-8")
    assert "worth_of" not in dp.STOCHASTIC.solve(dp.load(tmp_path / "w.nc"), drop="longer")


def with_keys(folder, lines):
    edit(folder / "case.toml", "[remit]", f"[remit]\n{lines}")
    return dp.load_case(folder)


@pytest.mark.slow
def test_the_rules_hold_across_reviews(folder):
    case = with_keys(folder, "rest_days = 45\nmax_change = 250")
    year = dp.backtest(replace(case, actual=None), steps=1, keep=True, gap=0.005)
    sales = pd.DataFrame({n: year[f"sale_{n}"] for n in ("side", "date", "bucket", "bond", "cash")})
    sales = sales[sales.side == "plan"]
    assert sales.groupby("bond").date.diff().min() >= 45 * DAY and year.breaches == ""
    assert sales.groupby("bucket").cash.diff().abs().max() <= 250 + 1e-6
    assert year.changed == sum(map(int, re.findall(r"(\d+) of the \d+ auctions", year.notes)))


@pytest.mark.slow
def test_a_real_sale_rests_its_bond_and_sets_the_next_size(folder):
    case = with_keys(folder, "rest_days = 200\nmax_change = 1500")
    first = case.actual[:1].assign(nominal=5700.0)
    s = dp.build_scenarios(case, first.date.iloc[0] + DAY, first, steps=1)
    s["amount"] = s.amount + 4000 * (s.remit == "long")
    plan = dp.STOCHASTIC.solve(s, drop="rest")
    sales = dp.calendar(plan)
    same = sales[sales.bucket == sales.bucket.iloc[0]]
    assert same.cash.iloc[1] == case.buckets[same.bucket.iloc[0]].auction_max
    s = s.assign(rest_days=s.rest_days.where(s.bond == first.bond.iloc[0], 0))
    days = dp.calendar(dp.STOCHASTIC.solve(s)).query("bond == @first.bond.iloc[0]").date
    assert not (days.diff() < 200 * DAY).any()


@pytest.mark.slow
def test_the_users_own_names_keep_their_meaning(folder, cli, tmp_path):
    edit(folder / "case.toml", "[remit]", "[parameters]\nrest_days = 999\nsize = 3000\n[remit]")
    (tmp_path / "own.py").write_text(
        "import debtplan as dp\n"
        "@dp.expression\ndef max_change(m):\n    return m.cash.sum('bond')\n"
        "@dp.constraint\ndef rest(m):\n"
        "    assert m.rest_days == 999\n    return m.max_change <= m.size\n"
    )
    words = ["plan", folder, "--steps", 1, "--rules", tmp_path / "own.py", "--json"]
    alone = cli(*words, "-o", tmp_path / "p.nc")
    assert max(row["cash"] for row in alone["calendar"]) == 3000
    assert "not supplied now: max_change, rest" in cli("plan", tmp_path / "p.nc", status=2)
    with_keys(folder, "rest_days = 45\nmax_change = 250")
    both = cli(*words)
    sales = pd.DataFrame(both["calendar"]).astype({"date": "M8[s]"})
    assert set(both["rules"]) - set(alone["rules"]) == {"built_in_rest", "steady_sizes"}
    assert sales.cash.max() <= 3000 and sales.groupby("bucket").cash.diff().abs().max() == 250
    assert sales.groupby("bond").date.diff().min() >= 45 * DAY


def free_split(folder, total=43_500):
    edit(folder / "case.toml", "[remit]", f"[remit]\namount = {total}")
    edit(folder / "case.toml", "amount = 10000", "amount = [8000, 14000]")
    edit(folder / "case.toml", "amount = 23400", "amount = [18000, 24000]")


@pytest.mark.slow
def test_a_free_split_follows_a_revised_total_and_is_compared_on_total_cash(folder):
    free_split(folder)
    append(folder / "case.toml", "\n[[revisions]]\ndate = 2030-10-15\namount = 44500\n")
    table = dp.comparison(dp.backtest(dp.load_case(folder), steps=1))
    total, unit = table.loc["total"], table.actual_like_for_like / table.actual_cost
    assert total.plan_cash == 44_500 and table.plan_cash["short"] > 10_000
    assert unit.to_numpy() == pytest.approx(44_500 / total.actual_cash, rel=0.02)
    assert 0 <= total.equal_maturity_maturity - total.actual_maturity <= 0.1
    assert table.saving[:3].isna().all() and total.saving > total.equal_maturity_saving


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["lifetime", "horizon", "yield"])
def test_raising_less_gains_nothing_and_nor_does_raising_more(folder, cost):
    case = with_keys(
        folder, 'sizes = "nominal"\novershoot = 3000' if cost != "horizon" else 'sizes = "nominal"'
    )
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=2, cost=cost))
    price = (plan.price * plan.probability).sum("scenario") / 100
    assert (plan.nominal % 250 == 0).all() and dp.check(plan).passed
    assert -3 * 300 < float(plan.shortfall @ plan.probability) <= 0
    assert ((plan.nominal * price).sum(["auction", "bond"]) >= plan.amount.sum()).all()
    assert dp.stress(plan).change["parallel +100 bp"] > 0
    if cost == "horizon":  # with no premium, every way of borrowing costs one
        less = plan.assign(nominal=plan.nominal * 0.8)
        assert dp.diff(plan, less).figures.new["expected_cost"] == pytest.approx(
            plan.expected_cost, rel=0.002
        )


@pytest.mark.slow
def test_price_impact_comes_out_of_the_cash_of_a_nominal_size(folder):
    edit(folder / "case.toml", "# price_impact", "price_impact")
    case = with_keys(folder, 'sizes = "nominal"')
    plan = dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=1, bucket="long"), gap=0.01)
    conceded = plan.nominal * plan.price / 100 - plan.cash
    assert conceded.max() > 0 and conceded.min() > -1e-9
    assert dp.check(plan).passed and not dp.check(plan).notes


def named(folder, **columns):
    auctions = pd.read_csv(folder / "auctions.csv")
    for name, value in columns.items():
        auctions[name] = [value] + [""] * (len(auctions) - 1)
    auctions.to_csv(folder / "auctions.csv", index=False)


@pytest.mark.parametrize(
    ("slip", "said"),
    [
        (lambda f: free_split(f, 60_000), r"at most 14,000 \+ 10,000 \+ 24,000 = 48,000, but"),
        (lambda f: free_split(f, 30_000), r"at least 8,000 \+ 10,000 \+ 18,000 = 36,000, but"),
        (lambda f: edit(f / "case.toml", "= 23400", "= [1000, 24000]"), "no total to split"),
        (lambda f: edit(f / "case.toml", "= 23400", "= [9, 1]"), r"a range: \[least, most\]"),
        (lambda f: named(f, settlement="2030-04-01"), "line 2: .* settles before it is held"),
        (lambda f: named(f, bond=pd.read_csv(f / "bonds.csv").bond[0]), r"has 1.66 years to run"),
        (lambda f: named(f, bond="none such"), "line 2: 'none such' is not a bond"),
        (lambda f: with_keys(f, "last_size = 2000"), "without max_change"),
        (lambda f: with_keys(f, "max_change = 0.5"), "Is one in billions"),
        (
            lambda f: append(f / "case.toml", "\n[[supply]]\nmaturity = [2, 5]\nleast = 20000"),
            "asks for 20,000 at 2 to 5 years, .* at most 10,000 short",
        ),
    ],
)
def test_bad_values_are_refused_with_the_arithmetic(folder, slip, said):
    with pytest.raises(dp.InputError, match=said):
        slip(folder)
        dp.load_case(folder)


@pytest.mark.slow
def test_a_plan_with_a_hole_names_the_key_that_would_close_it(cli, folder):
    words = ["plan", folder, "--steps", 1, "--json"]
    assert "raises nothing between" in cli(*words)["advice"][0]
    append(folder / "case.toml", "\n[[supply]]\nmaturity = [30, 60]\nleast = 3000\n")
    with_keys(folder, "max_change = 500")
    assert not [line for line in cli(*words)["advice"] if line.startswith("This plan")]


def test_the_real_uk_sales_break_only_steady_sizes(shared):
    found = dp.check(dp.load_case(shared / "cases/uk-2024-25/practice.toml"), steps=1)
    counts = found.breaches.rule.value_counts().drop("increments").to_dict()
    assert counts == {"steady_sizes": 15}
    assert [found.states[name] for name in ("current_bonds", "rest", "supply")] == ["slack"] * 3


@pytest.fixture(scope="module")
def us(shared):
    return dp.load_case(shared / "cases/us-2023")


@pytest.mark.slow
def test_us_accrued_interest_follows_the_treasurys_formula(us):
    s = dp.build_scenarios(us, steps=1)
    for auction, bond in enumerate(us.auctions.bond):
        terms, day = us.bonds.loc[bond], us.auctions.settlement[auction]
        month_end = pd.offsets.MonthEnd(0) if terms.maturity.is_month_end else dt.timedelta(0)
        dates = [terms.maturity - pd.DateOffset(months=6 * n) + month_end for n in range(62)]
        last, following = max(d for d in dates if d <= day), min(d for d in dates if d > day)
        share = (day - max(last, terms.accrues_from)) / (following - last)
        coupon = 50 * float(s.coupon.sel(bond=bond))
        assert float(s.accrued.sel(auction=auction, bond=bond)) == pytest.approx(coupon * share)
    assert (s.settlement == us.auctions.settlement.to_numpy()).all()
    assert (s.eligible.sum("bond") == 1).all()


@pytest.mark.slow
def test_the_us_year_back_tests(us):
    year = dp.backtest(us, steps=1, cost="yield")
    total, sales = dp.comparison(year).loc["total"], year.isel(sale=year.sale_side == "plan")
    assert round(total.actual_cash) == 2_721_650 and year.breaches == ""
    assert total.plan_cash == pytest.approx(2_721_000, rel=0.004)
    assert (sales.sale_nominal % 1000 == 0).all() and sales.sizes["sale"] == 84
    # A coupon set at the auction leaves a new bond just under par, and near the real coupon.
    new = (us.auctions.settlement == us.auctions.bond.map(us.bonds.first_issue)).to_numpy()
    assert ((sales.sale_price[new] > 97.5) & (sales.sale_price[new] <= 100.01)).all()
    assert abs(sales.sale_coupon - us.actual.coupon.to_numpy()).mean() < 0.0005


@pytest.mark.slow
def test_an_import_draws_keys_that_the_real_sales_keep(shared, cli, tmp_path):
    raw = shared / "raw/uk"
    cli(
        *("import", "uk", "--year", "2012-13", "--practice", "-o", tmp_path / "uk"),
        *("--history", raw / "dmo_issuance_history_2022-10-12.csv", "--gilts", raw / "gilts.csv"),
        *("--yields", raw / "boe_spot_daily_2000-2026.csv"),
    )
    states = dp.check(dp.load_case(tmp_path / "uk"), steps=1).states
    assert {states[name] for name in ("current_bonds", "rest", "steady_sizes", "supply")} == {
        "slack"
    }

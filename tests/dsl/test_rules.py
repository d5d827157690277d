"""The modeller's language: users' rules, their mistakes, and `check`."""

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, append, edit, tiny

import debtplan as dp
from debtplan.studies.sources import add_user_rules, read_rules


def solved_with(name, scenarios, **options):
    model = add_user_rules(read_rules([ROOT / "examples" / f"{name}.py"]), dp.STOCHASTIC)
    plan = model.solve(scenarios, **options)
    assert dp.check(plan, model=model).passed
    return plan


def no_repeat(plan):
    runs = (plan.selected.isel(auction=(plan.bucket == b).values).values for b in plan.remit.values)
    return not any((sold[1:] * sold[:-1]).any() for sold in runs)


def new_benchmark(plan):
    return (plan.nominal.sel(bond="SIM2038").sum("auction") >= 5000).all()


def redemption_cap(plan):
    return (plan.nominal.sum("auction") + plan.outstanding).groupby(
        plan.maturity.dt.year
    ).sum().max() <= 20_000


def even_quarters(plan):
    return (abs(plan.cash.sum("bond").groupby("date.quarter").sum() / 10_875 - 1) <= 0.15).all()


def minimum_maturity(plan):
    return ((plan.cash * plan.years).sum(["auction", "bond"]) / 43_500 >= 18 - 1e-9).all()


def quiet_march(plan):
    return plan.cash.isel(auction=(plan.date.dt.month == 3).values).max() <= 2000


POLICIES = [no_repeat, new_benchmark, redemption_cap, even_quarters, minimum_maturity, quiet_march]


@pytest.mark.slow
@pytest.mark.parametrize("holds", POLICIES)
def test_each_example_policy_holds(scenarios, holds):
    @dp.objective
    def contrary(m):
        """Late, short and in old bonds: against each policy, so that it has something to do."""
        price = m.unit_cost - m.auction / 100 + (m.outstanding == 0)
        return (m.cash * price * m.probability).sum()

    unruled = dp.STOCHASTIC.add(contrary).solve(scenarios, gap=0.01)
    model = add_user_rules(
        read_rules([ROOT / "examples" / f"{holds.__name__}.py"]), dp.STOCHASTIC
    ).add(contrary)
    ruled = model.solve(scenarios, gap=0.01)
    assert holds(ruled) and dp.check(ruled, model=model).passed
    assert dp.check(unruled, model=model).passed == bool(holds(unruled))


def test_every_example_is_tested():
    files = {file.stem for file in (ROOT / "examples").glob("*.py")}
    assert files == {holds.__name__ for holds in POLICIES} | {"first_decade", "buy_back"}


def test_a_cost_measure_of_ones_own(scenarios):
    plan = solved_with("first_decade", scenarios, cost="first_decade")
    by_hand = (plan.nominal * plan.coupon * plan.years.clip(0, 10)).sum(["auction", "bond"])
    np.testing.assert_allclose(plan.cost, by_hand)


def test_models_are_immutable_and_readable(scenarios):
    @dp.constraint
    def max_uses(m):
        """Once <each>."""
        return m.selected.sum("auction").where(m.years_left < 7) <= 1

    model = dp.STOCHASTIC.replace(max_uses)
    assert "Once <each>." in repr(model) and "Once &lt;each&gt;." in model._repr_html_()
    assert "Once" not in repr(dp.STOCHASTIC) and "max_uses" not in model.drop("max_uses")
    plan = model.solve(scenarios, bucket="short")
    assert plan.selected.sum("auction").max() == 1
    with pytest.raises(dp.InputError, match="Did you mean 'max_uses'"):
        model.drop("max_use")
    with pytest.raises(dp.InputError, match="replace"):
        model.add(max_uses)


def test_own_variables_cannot_see_the_future():
    @dp.variable
    def guess(m):
        return m.continuous("auction", "scenario")

    @dp.expression
    def doubled(m):
        return 2 * m.guess

    @dp.constraint
    def above(m):
        return m.guess >= m.price.isel(bond=0, drop=True)

    @dp.objective
    def lowest(m):
        return m.guess.sum() + 7

    with pytest.warns(dp.DebtplanWarning, match="no probabilities"):
        plan = dp.STOCHASTIC.add(guess, doubled, above, lowest).solve(tiny(2), gap=0)
    price = plan.price.values[..., 0]
    np.testing.assert_allclose(plan.guess[0], price[0].max())
    np.testing.assert_allclose(plan.doubled[2], 2 * price[2].reshape(2, 2).max(axis=1).repeat(2))
    assert plan.objective == pytest.approx(plan.guess.sum() + 7)


def test_extra_columns_and_parameters_reach_m(folder):
    for name, heading, value in (("bonds", "Green?", "yes"), ("auctions", "ceiling", "3000")):
        header, *rows = (folder / f"{name}.csv").read_text().splitlines()
        rows = [
            f"{row},{value if name == 'auctions' or 'SIM2078' in row else 'no'}" for row in rows
        ]
        (folder / f"{name}.csv").write_text("\n".join([f"{header},{heading}", *rows]))
    append(
        folder / "case.toml",
        "[parameters]\ngreen_cash = 4000\nfloor = {short=2000, medium=0, long=0}",
    )

    @dp.constraint
    def policy(m):
        yield (m.cash * m.green).sum(["auction", "bond"]) >= m.green_cash
        yield m.cash.sum("bond") <= m.ceiling
        yield m.cash.sum("bond") >= (m.floor * m.in_bucket).sum("bucket")
        yield m.cash.sum("bond").groupby(m.bucket).sum() >= m.amount

    plan = dp.STOCHASTIC.add(policy).solve(dp.build_scenarios(dp.load_case(folder), steps=1))
    assert plan.cash.sel(bond="SIM2078").sum("auction").min() >= 4000 and plan.cash.max() <= 3000
    assert plan.cash.sum("bond").where(plan.bucket == "short").min() >= 2000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("return m.cash * m.selected <= 1", "not linear"),
        ("return m.cash.sum() / m.nominal.sum() <= 1", "not linear"),
        ("return m.csah <= 1", "Did you mean 'cash'"),
        ("return m.cash <= m.price.isel(bond=[0, 1])", "labels"),
        ("return m.cash.sel(bond='nope') <= 1", "label"),
        ("return m.cash <= m.price.where(m.eligible)", "NaN"),
        ("return m.cash * m.price.where(m.eligible) <= 9", "NaN"),
        ("m.cash <= 1", "returns nothing"),
        ("return m.price <= 1", "not a constraint"),
        ("return 1 <= m.cash <= 2", "two comparisons"),
    ],
)
def test_a_mistake_names_the_rule_and_its_line(cli, tmp_path, body, said):
    rules = tmp_path / "rules.py"
    rules.write_text(f"import debtplan as dp\n\n@dp.constraint\ndef faulty(m):\n    {body}\n")
    output = cli("plan", "example", "--steps", 1, "--rules", rules, status=2)
    line = 5 if body.startswith("return") else 4
    assert f"rules.py, line {line}, rule 'faulty'" in output and said in output


def test_a_masked_row_does_not_apply_and_an_empty_one_is_impossible(scenarios):
    def solve(function):
        return dp.STOCHASTIC.add(dp.constraint(function)).solve(scenarios)

    def masked(m):
        return m.cash.sum("bond").where(m.date.dt.month == 4) >= 3000

    def no_eligible_bond(m):
        return m.cash.sel(bond="SIM2078").where(m.bucket == "short") >= 1

    def masked_too_soon(m):
        return m.cash.where(m.date.dt.month == 4).sum("bond") >= 3000

    def nowhere(m):
        return m.cash.sum("bond").where(m.date.dt.year == 1999) >= 3000

    assert solve(masked).cash.sum("bond")[:2].min() >= 3000
    with pytest.raises(dp.InfeasibleError, match="No eligible bond"):
        solve(no_eligible_bond)
    with pytest.raises(dp.InfeasibleError, match=r"after \.sum"):
        solve(masked_too_soon)
    with pytest.warns(dp.DebtplanWarning, match="applies to no row"):
        solve(nowhere)


def test_average_maturity_bounds_in_the_case(folder):
    edit(folder / "case.toml", "# average_maturity = [14, 60]", "average_maturity = [16, 60]")
    edit(folder / "case.toml", "[buckets.short]", "[buckets.short]\naverage_maturity = [4, 4.5]")
    sales = dp.calendar(dp.STOCHASTIC.solve(dp.build_scenarios(dp.load_case(folder), steps=1)))
    years = (sales.bond.map(dp.load_case(folder).bonds.maturity) - sales.date).dt.days / 365.25
    short = sales.bucket == "short"
    assert np.average(years, weights=sales.cash) >= 16
    assert 4 <= np.average(years[short], weights=sales.cash[short]) <= 4.5


def test_check_finds_the_real_breach_of_2007(shared, cli):
    case = shared / "cases/uk-2007-08"
    said = cli("check", case, case / "actual.csv", status=1)
    assert "5% Treasury Gilt 2018: sold 4 times against a limit of 2" in said


def test_check_finds_each_kind_of_breach(example):
    sales = example.actual.copy()
    sales.iloc[0, sales.columns.get_loc("bond")] = "SIM2033"
    sales.iloc[1, sales.columns.get_loc("nominal")] = 19_000
    sales.iloc[2, sales.columns.get_loc("date")] += np.timedelta64(1, "D")
    broken = set(dp.check(example, sales).breaches.rule)
    assert broken == {
        "funding",
        "auction_size",
        "one_bond",
        "stock_cap",
        "increments",
        "maturity_band",
        "calendar",
    }


def test_check_of_an_archived_plan(plan):
    assert dp.check(plan).passed and dp.check(plan).states["max_uses"] == "binds"
    tight = dp.check(plan, cvar_limit=plan.cvar - 100)
    assert f"CVaR is {plan.cvar:,.1f}".removesuffix(".0") in tight.breaches.breach.item()
    cheat = plan.assign(cash=plan.cash * xr.where(plan.scenario == 0, 1.5, 1))
    assert {"no_foresight", "funding", "arithmetic"} <= set(dp.check(cheat).breaches.rule)


def test_without_auction_sizes_the_other_rules_still_bind_the_cash(scenarios):
    plan = dp.STOCHASTIC.drop("auction_size").solve(scenarios, bucket="short")
    assert plan.cash.max() > 4000 and ((plan.cash > 0) == plan.selected).all()


def test_a_rule_can_print_what_it_is_making(capsys):
    @dp.constraint
    def shown(m):
        print(m.cash.sum("bond"), comparison := m.selected.sum("bond") <= 1)
        return comparison

    dp.STOCHASTIC.add(shown).build(tiny(2))
    printed = capsys.readouterr().out
    assert "100 lots[" in printed and "selected[" in printed and "≤ 1" in printed

from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, tiny

import debtplan as dp
from debtplan.studies.sources import add_user_rules


@pytest.fixture
def compare(cli, tmp_path):
    def run(a, b, *flags, status):
        dp.save(a, tmp_path / "a.nc")
        dp.save(b, tmp_path / "b.nc")
        return cli("diff", tmp_path / "a.nc", tmp_path / "b.nc", *flags, status=status)

    return run


@pytest.mark.slow
def test_a_rerun_and_a_shuffle_are_no_difference(example, plan, compare):
    rerun = dp.STOCHASTIC.solve(dp.build_scenarios(example, steps=2))
    assert rerun.seconds != plan.seconds
    assert compare(plan, rerun, status=0) == "No differences."
    order = {
        dim: np.random.default_rng(0).permutation(plan.sizes[dim])
        for dim in ("bond", "auction", "scenario", "remit")
    }
    assert not compare(plan, plan.isel(order).transpose("bond", ...), "--json", status=0)[
        "different"
    ]


@pytest.mark.slow
def test_one_altered_price_is_named(plan, compare):
    altered = plan.copy(deep=True)
    altered.price.loc[{"auction": 3, "scenario": 0, "bond": "SIM2055"}] += 0.01
    said = compare(plan, altered, status=1)
    assert "2030-06-03 long" in said and "Simulated 2055" in said
    compare(plan, altered, "--atol", 0.02, status=0)


@pytest.mark.slow
def test_every_array_counts(plan):
    for name, array in plan.data_vars.items():
        if array.dtype.kind == "f" and name != "costed_price":
            changed = dp.diff(plan, plan.assign({name: array.where(np.isfinite(array), 0) + 1}))
            assert (
                name in changed.arrays.index
                and "No differences" not in str(changed)
                and str(changed)
            )


def test_it_leads_with_what_a_person_wants(example, plan):
    case = replace(
        example,
        yields=example.yields + 0.001,
        bonds=example.bonds.drop("SIM2048"),
        buckets=example.buckets | {"short": example.buckets["short"].but(amount=12_000)},
    )
    later = dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=3))
    change = dp.diff(plan, later)
    said = " ".join(str(change).split())
    for words in (
        "steps 2 → 3",
        "amount 10,000 → 12,000 at short",
        "10Y +10.0",
        "Bonds gone:",
        "Simulated 2048 →",
    ):
        assert words in said
    assert change.cost_change.sum() == pytest.approx(later.expected_cost - plan.expected_cost)


def test_market_moves_are_the_old_plan_at_the_new_prices(example):
    old, new = (
        dp.STOCHASTIC.solve(dp.build_scenarios(case, steps=1))
        for case in (example, replace(example, yields=example.yields + 0.01))
    )
    repriced = float((old.cash * new.unit_cost * new.probability).sum())
    parts = dp.diff(old, new).cost_change
    assert parts["market moves"] == pytest.approx(repriced - old.expected_cost)
    assert parts["re-optimising"] == pytest.approx(new.expected_cost - repriced, abs=1e-6)
    assert parts["sales carried out"] == 0


def test_a_switch_within_the_gap_is_marked(scenarios):
    twins = scenarios.copy(deep=True).drop_vars("costed_price")
    twins.unit_cost.loc[{"bond": "SIM2078"}] = twins.unit_cost.sel(bond="SIM2048") + 1e-5
    old = dp.STOCHASTIC.solve(twins)
    new = old.copy(deep=True)
    auction = int(dp.calendar(old).query("bond == 'SIM2048'").index[0])
    for name in ("cash", "nominal"):
        new[name].loc[{"auction": auction, "bond": ["SIM2048", "SIM2078"]}] = (
            old[name].sel(auction=auction, bond=["SIM2078", "SIM2048"]).values
        )
    assert "worth less than the solver's gap" in " ".join(str(dp.diff(old, new)).split())


def test_folders(cli, example_run, tmp_path):
    (tmp_path / "backtest.nc").write_bytes((example_run / "backtest.nc").read_bytes())
    found = cli("diff", example_run, tmp_path, "--json", status=1)
    assert len(found["gone"]) == 4 and not found["files"]["backtest.nc"]["different"]
    cli("diff", example_run, tmp_path / "backtest.nc", status=2)


def test_the_text_of_a_built_in_rule_is_no_difference():
    old = dp.load(ROOT / "tests/format-1/plan.nc")
    reworded = old.rule_source.where(old.rule_built_in == 0, "reworded")
    assert not dp.diff(old, old.assign(rule_source=reworded))


@pytest.mark.slow
def test_an_edit_shows_beside_a_recalibration(example, scenarios):
    later = dp.build_scenarios(replace(example, yields=example.yields * 1.1), steps=2, gap=0.01)
    plain = dp.diff(scenarios, later)
    assert "Also" not in str(plain) and "by hand" not in str(plain)
    assert all(name in str(plain) for name in plain.arrays.index.drop(["price", "parameters"]))
    edits = {
        "unit_cost": 2 * later.unit_cost,
        "probability": 0 * later.probability + 1 / 9,
        "payments": later.payments + 1,
        "node": 0 * later.node,
    }
    for name, array in edits.items():
        assert f"Also: {name} " in str(dp.diff(scenarios, later.assign({name: array})))
    assert dp.diff(scenarios, later.assign(price=later.price - 1)).edited == ["price"]


POLICY = """
import dataclasses, os, debtplan as dp
from os import environ
MOST, cash = 400, 1
@dataclasses.dataclass
class Limits:
    least: int = 100
    def floor(self):
        return self.least
LIMITS = Limits()
def scaled(by):
    return lambda amount: amount * by
stretch = scaled(2)
def margin():
    return 5
@dp.constraint
def cap(m):
    assert environ and os.sep
    return m.cash <= stretch(MOST) + LIMITS.floor() + margin()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("400, 1", "500, 1", "MOST 400 → 500"),
        ("= 100", "= 200", "LIMITS.least 100 → 200"),
        ("scaled(2)", "scaled(3)", "stretch.by 2 → 3"),
        ("return 5", "return 6", "margin `return 5` → `return 6`"),
        ("return 5", "pass\n    return 5", "margin gained `pass`"),
        ("400, 1", "400, 2", None),
    ],
)
def test_what_a_rule_reads_is_compared(old, new, said):
    before, after = (
        add_user_rules({"policy.py": text}, dp.STOCHASTIC).solve(tiny(2))
        for text in (POLICY, POLICY.replace(old, new))
    )
    assert str(dp.diff(before, after)) == (
        f"The rule cap changed: {said}." if said else "No differences."
    )
    assert "PATH" not in "".join(after.rule_reads.values)
    assert not dp.diff(before.drop_vars("rule_reads"), after)


def test_what_an_older_archive_does_not_record_is_no_difference(plan):
    older = plan.copy()
    del older.attrs["next_review"], older.attrs["eligible_from"]
    assert not dp.diff(older, plan) and dp.diff(plan, plan.assign_attrs(next_review="2030-05-01"))

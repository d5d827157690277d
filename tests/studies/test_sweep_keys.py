"""Sweeping numbers of case.toml, against copies of the case that were edited as text."""

import pickle
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import fields

import pandas as pd
import pytest
from helpers import append, edit

import debtplan as dp
from debtplan.studies import sweep
from debtplan.studies.sweep_settings import standardise_settings

REVISION = "[[revisions]]\ndate = 2030-11-15\namounts = { short = 11000 }\n"
PARAMETERS = """[parameters]
my_cap = 4000
floor = { short = 1, medium = 2, long = 3 }
desk = "gilts"
"""
RULE = """import debtplan as dp

@dp.constraint
def capped(m):
    return m.cash.sum("bond") <= m.my_cap
"""
quiet = pytest.mark.filterwarnings("ignore::debtplan.DebtplanWarning")


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr("debtplan.commands.solving.open_executor", lambda *_: ThreadPoolExecutor(1))


def runs_of(case, settings, job="plan", rules=None, **options):
    grid = standardise_settings(settings.items())
    return sweep.plan_runs([str(case)], grid, job, rules or {}, {"steps": 1} | options, {})


def assert_same_as_edit(folder, changes, old, new):
    [run] = runs_of(folder, {key: [value] for key, value in changes.items()}).values()
    edit(folder / "case.toml", old, new)
    by_hand = dp.load_case(folder)
    for field in fields(by_hand):
        ours, theirs = getattr(run.case, field.name), getattr(by_hand, field.name)
        if field.name != "linking":
            assert ours.equals(theirs) if hasattr(ours, "equals") else ours == theirs, field.name


@quiet
@pytest.mark.parametrize(
    ("changes", "old", "new"),
    [
        ({"remit.increment": 500}, "increment = 250", "increment = 500"),
        ({"Buckets.SHORT.max-uses": 3}, "max_uses = 2", "max_uses = 3"),
        ({"buckets.short.max_uses": None}, "max_uses = 2", ""),
        ({"buckets.long.maturity.1": 40}, "[15, 60]", "[15, 40]"),
        ({"remit.max_change": 500}, "[remit]", "[remit]\nmax_change = 500"),
        (
            {"remit.average_maturity.1": 60, "remit.average_maturity.0": 14},
            "# average_maturity",
            "average_maturity",
        ),
        ({"bills.outstanding": 9000}, "[remit]", "[bills]\noutstanding = 9000\n[remit]"),
        ({"bills.outstanding": None}, "[remit]", "[remit]"),
        ({"parameters.floor.long": 4.5}, "long = 3", "long = 4.5"),
        ({"revisions.0.amounts.Short": 12000}, "short = 11000", "short = 12000"),
        ({"options.solver_options.threads": 1}, "# steps = 4", "solver_options = { threads = 1 }"),
    ],
)
def test_a_swept_case_is_the_edited_one(folder, changes, old, new):
    append(folder / "case.toml", PARAMETERS + REVISION)
    assert_same_as_edit(folder, changes, old, new)


@pytest.mark.slow
def test_a_programmes_total_and_supply_are_the_edited_ones(programme):
    edit(programme / "case.toml", "amount = [6000, 11000]", "")  # so it follows the total
    assert_same_as_edit(programme, {"remit.amount": 61000}, "= 60000", "= 61000")
    assert_same_as_edit(programme, {"supply.1.least": 6000}, "least = 5000", "least = 6000")


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("remit.incremnt=1", "unknown key 'incremnt'. Did you mean 'increment'?"),
        ("increment=1", "Did you mean 'remit.increment'?"),
        ("gapp=1", "Did you mean 'gap'?"),
        ("remit..amount=1", "is not a key"),
        ("buckets.shrt.amount=9000", "case.toml: [buckets] has no 'shrt'. Did you mean 'short'?"),
        ("parameters.mycap=1", "case.toml: [parameters] has no 'mycap'. Did you mean 'my_cap'?"),
        ("parameters.floor=1", "has a value for each bucket"),
        ("parameters.desk=1", "is 'gilts', not a number"),
        ("remit.sizes=nominal", "remit.sizes is not a number"),
        ("buckets.short.linked=1", "is not a number"),
        ("buckets.short.maturity=1,7", "as in buckets.short.maturity.0"),
        ("buckets.short.maturity.2=1", "is a pair"),
        ("buckets.short.maturity.0=none", "cannot be unset"),
        ("buckets.short.amount.1=9000", "is 10000, not a list"),
        ("remit.average_maturity.0=12", "Give remit.average_maturity.1 too"),
        ("supply.0.least=1000", "supply has no entry"),
        ("revisions.1.amount=1000", "the last is revisions.0"),
        ("convention.settlement_days=2", "Write it as a table"),
        ("remit.increment=250,lots", "'lots' is not a number"),
        ("remit.auction_min=1500,5000", "[buckets.short]: auction_min is above auction_max"),
        ("buckets.short.amount=10", "Is one in billions?"),
        ("strategy.years=5", "only `debtplan strategy` reads"),
        ("remit.amount=1 --set Remit.Amount.0=2", "is a single value"),
        ("buckets.long.amount=1 --set buckets.Long.amount.0=2", "set the same value"),
        ("options.solver_options.a=1 --solver-option b=2", "--solver-option replaces"),
    ],
)
def test_a_bad_setting_stops_the_sweep_before_it_starts(cli, folder, tmp_path, setting, said):
    append(folder / "case.toml", PARAMETERS + REVISION)
    out = tmp_path / "sweep.nc"
    assert said in cli("sweep", folder, "-o", out, "--set", *setting.split(), status=2)
    assert not out.exists()


@pytest.mark.parametrize(
    ("key", "value", "arguments", "said"),
    [
        ("remit.max_uses", 3, {}, "their own max_uses: short, medium, long"),
        ("remit.auction_max", 3500, {}, "column auction_max overrides it for 1 of"),
        ("parameters.my_cap", 3000, {}, "no file of rules mentions my_cap"),
        ("revisions.0.amounts.short", 12000, {}, "Use --job backtest"),
        ("buckets.short.amount", 9000, {"job": "backtest"}, "replaces it from 2030-11-15"),
        ("buckets.short.amount", 9000, {"bucket": "long"}, "only the bucket long"),
        ("remit.rest_days", 28, {"drop": ("rest",)}, "the rule rest"),
        ("options.gap", 0.1, {"gap": 0.2}, "overrides the flag"),
    ],
)
def test_a_key_that_is_overridden_or_unread_is_warned_of(folder, key, value, arguments, said):
    append(folder / "case.toml", PARAMETERS + REVISION)
    auctions = pd.read_csv(folder / "auctions.csv")
    auctions.loc[0, "auction_max"] = 3000
    auctions.to_csv(folder / "auctions.csv", index=False)
    with pytest.warns(dp.DebtplanWarning, match=said):
        runs_of(folder, {key: [value]}, **arguments)


def test_an_option_is_the_same_under_its_table():
    plain, dotted = (runs_of("example", {key: [0.01]}) for key in ("gap", "options.gap"))
    assert list(dotted) == ["example gap=0.01"]
    assert dotted["example gap=0.01"].about == plain["example gap=0.01"].about
    with pytest.warns(dp.DebtplanWarning, match="given twice"):
        standardise_settings([("gap", [0.1]), ("options.gap", [0.2])])


def test_an_unreadable_case_fails_only_its_own_runs(tmp_path):
    [run] = runs_of(tmp_path / "absent", {"remit.increment": [500]}).values()
    assert "is not a case" in run.case


@pytest.mark.slow
def test_a_sweep_of_two_cases_gives_the_plans_of_edited_copies(cli, folder, tmp_path, in_process):
    append(folder / "case.toml", PARAMETERS)
    other = shutil.copytree(folder, tmp_path / "other")
    edit(other / "case.toml", 'name = "example"', 'name = "other"')
    edit(other / "case.toml", "amount = 23400", "amount = 22000")
    rules, out = tmp_path / "capped.py", tmp_path / "sweep.nc"
    rules.write_text(RULE)
    common = ["--steps", 1, "--rules", rules, "--json"]
    settings = ["--set", "buckets.short.amount=9000", "--set", "parameters.my_cap=2500,4000"]
    runs = cli("sweep", folder, other, "--job", "plan", *settings, *common, "-o", out)["runs"]

    assert len({run["expected_cost"] for run in runs}) == 4
    for case, run in ((folder, runs[0]), (other, runs[2])):
        assert (run["set_buckets.short.amount"], run["set_parameters.my_cap"]) == ("9000", "2500")
        edit(case / "case.toml", "amount = 10000", "amount = 9000")
        edit(case / "case.toml", "my_cap = 4000", "my_cap = 2500")
        assert run["expected_cost"] == pytest.approx(cli("plan", case, *common)["expected_cost"])

    label = "other buckets.short.amount=9000 parameters.my_cap=2500"
    assert dp.load(out)["set_parameters.my_cap"].sel(run=label) == "2500"
    for command, name in (("export", "runs.csv"), ("report", "runs.html")):
        cli(command, out, "-o", tmp_path / name)
        assert label in (tmp_path / name).read_text(encoding="utf-8")
    ticks = dp.figures.sweep(dp.load(out)).axes[0].get_yticklabels()
    assert ticks[2].get_text().split() == label.split()


@pytest.mark.slow
def test_a_rerun_does_only_what_changed_and_workers_need_no_file(folder, tmp_path):
    edit(folder / "case.toml", "[buckets.short]", '[buckets."1.5/7-Y"]')
    for table in (folder / "auctions.csv", folder / "actual.csv"):
        table.write_text(table.read_text().replace("short", "1.5/7-Y"))

    def seconds(amounts):
        runs = pickle.loads(pickle.dumps(runs_of(folder, {'buckets."1.5/7-Y".amount': amounts})))
        hidden = folder.rename(tmp_path / "hidden")
        with ThreadPoolExecutor(1) as pool:
            result = sweep.run_sweep(runs, tmp_path / "sweep.nc", nullcontext(pool), False, print)
        hidden.rename(folder)
        assert (result.run_status == "done").all()
        return result.run_seconds.values

    with warnings.catch_warnings(action="error", category=dp.DebtplanWarning):
        [first] = seconds([9000])
    edit(folder / "case.toml", "amount = 10000", "amount = 8000")  # which the sweep replaces
    assert seconds([9000, 9500])[0] == first
    edit(folder / "case.toml", "increment = 250", "increment = 500")
    assert seconds([9000, 9500])[0] != first


@pytest.mark.slow
def test_a_key_that_made_no_difference_is_warned_of(cli, tmp_path, in_process):
    settings = ["--set", "buckets.long.cvar_limit=none,1e6", "--set", "remit.increment=250,500"]
    said = cli("sweep", "example", "--job=plan", "--steps=1", *settings, "-o", tmp_path / "s.nc")
    assert "--set buckets.long.cvar_limit made no difference to example" in said
    assert "remit.increment made no" not in said
    assert "buckets.long.cvar_limit=none" in said

"""Saving, loading, solving again, bringing one's own scenarios, and resuming."""

import shutil
import subprocess
import sys
import textwrap
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, need, tiny

import debtplan as dp

FORMAT_1 = ROOT / "tests/format-1"


def python(code, *arguments):
    return [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scenarios", "plan", "frontier", "backtest"])
def test_every_kind_of_archive_comes_back_whole(kind, example, scenarios, plan, tmp_path):
    made = {
        "scenarios": lambda: dp.build_scenarios(example, steps=1, cost="horizon"),
        "plan": lambda: plan,
        "frontier": lambda: dp.frontier(scenarios, points=2, bucket="medium"),
        "backtest": lambda: dp.backtest(example, steps=1, bucket="short"),
    }[kind]()
    dp.save(made, tmp_path / "a.nc")
    back = dp.load(tmp_path / "a.nc")
    xr.testing.assert_equal(back, made)
    assert back.attrs == made.attrs | {"format_version": 1} and not dp.diff(made, back)
    with xr.open_dataset(tmp_path / "a.nc", decode_cf=False) as raw:
        assert all({"units", "long_name"} <= set(v.attrs) for v in raw.variables.values())


def test_ncdump_reads_an_archive(plan, tmp_path):
    need(shutil.which("ncdump"), "ncdump is not installed")
    dp.save(plan, tmp_path / "a.nc")
    header = subprocess.check_output(["ncdump", "-hs", tmp_path / "a.nc"], text=True)
    assert "double price(auction, scenario, bond)" in header and "price:_DeflateLevel" in header


@pytest.mark.slow
def test_what_the_first_release_wrote_still_opens_and_solves(cli, tmp_path):
    old = dp.load(FORMAT_1 / "plan.nc")
    assert old.format_version == 1 and dp.check(old).passed
    assert dp.STOCHASTIC.solve(old).expected_cost == pytest.approx(old.expected_cost, rel=0.001)
    for archive in FORMAT_1.glob("*.nc"):
        cli("report", archive, "-o", tmp_path / "page.html")
        assert "SIMULATED" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_long_and_foreign_names_survive(plan, tmp_path):
    dp.save(plan, tmp_path / "a.nc")
    loaded = dp.load(tmp_path / "a.nc")
    names = [f"{bond} 利付国庫債券 4¼% " + "é" * 300 for bond in loaded.bond.values]
    dp.save(loaded.assign_coords(bond=names).assign(name=("bond", names)), tmp_path / "a.nc")
    back = dp.load(tmp_path / "a.nc")
    assert back.bond.values.tolist() == back["name"].values.tolist() == names


def test_damaged_foreign_and_newer_files_get_clear_errors(plan, tmp_path, cli):
    file = tmp_path / "a.nc"
    dp.save(plan, file)
    whole = file.read_bytes()
    for content in (whole[: len(whole) // 2], b"date,10Y\n", b""):
        file.write_bytes(content)
        assert "cut off, damaged or not NetCDF" in cli("plan", file, status=2)
    xr.Dataset({"temperature": ("x", [1.0])}).to_netcdf(file)
    assert "not a debtplan archive" in cli("diff", file, file, status=2)
    plan.assign_attrs(format_version=3).to_netcdf(file)
    assert "Upgrade debtplan" in cli("report", file, "-o", tmp_path / "x.html", status=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mishap",
    [
        "os.fsync = lambda descriptor: os.kill(os.getpid(), signal.SIGKILL)",
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))",  # as a full disk does
    ],
)
def test_a_failed_write_leaves_the_old_file_whole(plan, tmp_path, mishap):
    dp.save(plan, file := tmp_path / "a.nc")
    before = file.read_bytes()
    code = f"""
        import os, resource, signal, sys, debtplan as dp
        plan = dp.load(sys.argv[1]).assign_attrs(case="changed")
        {mishap}
        dp.save(plan, sys.argv[1])
    """
    child = subprocess.run(python(code, file), capture_output=True, text=True)
    assert child.returncode == -9 or "cannot be written" in child.stderr
    assert file.read_bytes() == before and list(tmp_path.glob("*.nc")) == [file]


@pytest.mark.slow
def test_a_file_held_open_elsewhere_is_replaced_without_harm(plan, tmp_path):
    dp.save(plan, file := tmp_path / "a.nc")
    code = """
        import sys, xarray
        held = xarray.open_dataset(sys.argv[1])
        print(flush=True); input(); print(float(held.cash.sum()))
    """
    with subprocess.Popen(
        python(code, file), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as holder:
        holder.stdout.readline()
        dp.save(plan.assign(cash=0 * plan.cash), file)
        assert float(holder.communicate("\n")[0]) == plan.cash.sum()
    assert dp.load(file).cash.sum() == 0


@pytest.mark.slow
def test_an_archive_solves_again_but_never_runs_stored_rules(cli, tmp_path):
    rules, first, again = ROOT / "examples/quiet_march.py", tmp_path / "a.nc", tmp_path / "b.nc"
    cli("plan", "example", "--steps", 1, "--rules", rules, "--drop", "max_uses", "-o", first)
    assert "def quiet_march" in dp.load(first).rule_source.sel(rule="quiet_march").item()
    assert "not supplied now: quiet_march" in cli("plan", first, status=2)
    assert "not supplied now: quiet_march" in cli("check", first, status=2)
    cli("plan", first, "--rules", rules, "-o", again)
    cli("diff", first, again)
    cli("plan", first, "--drop", "quiet_march", "--cost", "yield", "-o", again)
    assert not {"quiet_march", "max_uses"} & set(dp.load(again).rule.values)
    cli("check", again)
    assert "Start from the case" in cli("plan", again, "--steps", 3, status=2)


def test_edited_prices_and_edited_costs_are_both_honoured(scenarios):
    cheap = xr.where(scenarios.bond == "SIM2078", 3.0, 1.0)
    plan = dp.STOCHASTIC.solve(scenarios.assign(price=scenarios.price * cheap))
    np.testing.assert_allclose(
        plan.unit_cost, (plan.payments / plan.price).transpose(*plan.unit_cost.dims)
    )
    assert plan.cash.sel(bond="SIM2078").any()
    with pytest.warns(dp.DebtplanWarning, match="taken as it stands"):
        plan = dp.STOCHASTIC.solve(scenarios.assign(unit_cost=scenarios.unit_cost / cheap))
    assert plan.cash.sel(bond="SIM2078").any() and plan.attrs["cost"] == "own"


@pytest.mark.slow
def test_scenarios_built_from_nothing_go_through_every_command(cli, tmp_path):
    own, plan = tmp_path / "own.nc", tmp_path / "plan.nc"
    tiny(2).transpose("bond", ...).to_netcdf(own)
    assert cli("plan", own, "-o", plan, "--json")["expected_cost"] == pytest.approx(
        dp.STOCHASTIC.solve(tiny(2)).expected_cost
    )
    assert "are firm" in cli("plan", plan)
    cli("check", plan)
    cli("diff", own, plan, status=1)
    cli("report", plan, "-o", tmp_path / "page.html")
    assert len(cli("frontier", own, "--points", 3, "--json")["points"]) > 1


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda s: s.drop_vars("node"), "lacks node"),
        (lambda s: s.assign(probability=2 * s.probability), "add up to 2"),
        (
            lambda s: s.assign(price=s.price.where(s.bond != "y")),
            "auction of 2030-04-01, scenario 0, y: price must be",
        ),
        (lambda s: s.assign(node=s.node * (s.auction != 2)), "not a tree"),
        (lambda s: s.assign(eligible=s.eligible & (s.probability > 0)), "also has scenario"),
        (lambda s: s.assign_coords(bond=["x", "x", "z"]), "bond 'x' twice"),
        (lambda s: s.assign_coords(remit=["other"]), "which its remit lacks"),
        (lambda s: s.isel(scenario=0), "select it in a list"),
    ],
)
def test_ones_own_scenarios_are_validated(change, said):
    with pytest.raises(dp.InputError, match=said):
        dp.STOCHASTIC.solve(change(tiny(2)))


@pytest.mark.slow
def test_an_interrupted_backtest_resumes_and_never_mixes(example, example_run, tmp_path, cli):
    def interrupt(step):
        if step.startswith("Review 3"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dp.backtest(example, out=tmp_path, steps=2, progress=interrupt)
    first, second = sorted(tmp_path.iterdir())
    second.write_bytes(second.read_bytes()[:5000])
    stamp = first.stat().st_mtime_ns
    for other in (
        {"case": replace(example, yields=example.yields + 1e-6)},
        {"case": example, "gap": 0.01},
    ):
        with pytest.raises(dp.InputError, match="--overwrite"):
            dp.backtest(out=tmp_path, steps=2, **other)
    dp.backtest(example, out=tmp_path, steps=2)
    assert first.stat().st_mtime_ns == stamp
    cli("diff", tmp_path, example_run)


@pytest.mark.slow
def test_a_constant_that_a_rule_reads_is_one_of_its_inputs(cli, tmp_path):
    rules = tmp_path / "rules.py"
    text = (
        "import debtplan as dp\nMOST = {}\n@dp.constraint\ndef cap(m):\n    return m.cash <= MOST\n"
    )
    words = [
        "backtest",
        "example",
        "--steps",
        1,
        "--bucket",
        "short",
        "--rules",
        rules,
        "-o",
        tmp_path / "out",
    ]
    rules.write_text(text.format(3000))
    cli(*words)
    rules.write_text(text.format(2750))
    assert "other inputs" in cli(*words, status=2)

"""From a dataset to a typed problem and back. All the data is simulated."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, tiny
from hypothesis import given
from hypothesis import strategies as st

import debtplan as dp
from debtplan.problem.codec import decode, encode
from debtplan.problem.diagnostics import DiagnosticCode
from debtplan.problem.kinds import OPTIONAL_ARRAYS

RELEASED = sorted([*ROOT.glob("tests/format-1/*.nc"), *ROOT.glob("tests/release-2/archives/*.nc")])


@pytest.fixture(scope="module")
def programme_set(full):
    return dp.build_scenarios(replace(full, sizes="nominal"), paths=27, cost="lifetime")


def green_first(scenarios):
    """Merge a user's array in front of a scenario set, which loses the set's attributes."""
    green = xr.Dataset({"green": xr.zeros_like(scenarios.coupon)})
    merged = xr.merge([green, scenarios], compat="no_conflicts", join="exact")
    assert not merged.attrs
    return merged


def test_a_round_trip_changes_nothing(programme_set, plan):
    for dataset in (programme_set, plan):
        xr.testing.assert_identical(encode(decode(dataset)), dataset)


@pytest.mark.slow
@pytest.mark.parametrize("file", RELEASED, ids=lambda file: file.stem)
def test_a_round_trip_keeps_all_of_a_released_archive(file):
    archive = dp.load(file)
    again = encode(decode(archive))
    xr.testing.assert_equal(again, archive)
    np.testing.assert_equal({key: again.attrs[key] for key in archive.attrs}, archive.attrs)


@given(
    own=st.sets(st.sampled_from(sorted(OPTIONAL_ARRAYS))),
    built_in=st.sets(st.sampled_from(sorted(OPTIONAL_ARRAYS))),
)
def test_a_users_array_keeps_its_name_whatever_is_built_in(own, built_in):
    users = xr.Dataset(dict.fromkeys(own, 1))
    stored = encode(decode(users).assign(dict.fromkeys(built_in, 2)))
    assert all(stored[name] == 1 for name in own)
    problem = decode(stored)
    assert {name for name in OPTIONAL_ARRAYS if name in problem} == built_in
    assert all(problem[name] == 2 for name in built_in)


def test_an_absent_array_is_a_neutral_view(scenarios):
    problem = decode(scenarios.assign(index_ratio=7.0))  # which is the user's own
    assert "index_ratio" not in problem and (problem.index_ratio == 1).all()
    assert problem.index_ratio.shape == scenarios.price.shape
    assert problem.index_ratio.values.strides == (0, 0, 0)
    assert (problem.bills_min, problem.bills_max) == (0, 0)
    assert problem.total_amount == scenarios.amount.sum()


def test_a_users_column_may_be_named_like_an_absent_dimension(scenarios):
    problem = decode(scenarios.assign(real_factor=scenarios.coupon))
    assert problem.real_moves.sizes["real_factor"] == 0


def test_a_code_outlasts_an_archive_and_goes_with_its_note(programme_set, tmp_path):
    dp.save(programme_set, tmp_path / "a.nc")
    loaded = dp.load(tmp_path / "a.nc")
    [caveat] = decode(loaded).notes_about(DiagnosticCode.COST_MEASURE)
    assert caveat not in dp.STOCHASTIC.build(loaded, cost="yield").scenarios.notes
    assert decode(loaded.assign_attrs(notes="mine")).meta.diagnostics == (
        ("mine", DiagnosticCode.NOTE),
    )


@pytest.mark.slow
def test_a_merge_loses_no_rule_and_no_option(programme_set, tmp_path):
    dp.save(programme_set, tmp_path / "a.nc")
    whole = dp.STOCHASTIC.build(programme_set)
    for scenarios in (programme_set, dp.load(tmp_path / "a.nc")):
        merged = dp.STOCHASTIC.build(green_first(scenarios))
        assert merged.model.names == whole.model.names and merged.options == whole.options
        assert (merged.trace.full_milp.matrix != whole.trace.full_milp.matrix).nnz == 0
        assert "were restored" in merged.scenarios.notes and "green" in merged.scenarios


@pytest.mark.slow
def test_a_merged_set_raises_the_total(full):
    merged = green_first(dp.build_scenarios(full, paths=27))
    plan = dp.STOCHASTIC.solve(merged, cost="lifetime", decisions="mean-price", gap=0.01)
    assert plan.cash.sum() == 57_000 and dp.check(plan).passed
    assert {"current_bonds", "rest", "steady_sizes", "supply", "bills"} <= set(plan.rule.values)


def test_a_released_archive_is_restored_once_loaded_and_else_refused():
    file = ROOT / "tests/release-2/archives/mean-price.nc"
    loaded = dp.load(file)
    assert decode(green_first(loaded)).options == decode(loaded).options
    with xr.open_dataset(file) as raw, pytest.raises(dp.InputError, match="lost its attributes"):
        dp.STOCHASTIC.build(green_first(raw.load()))


def test_what_cannot_be_restored_is_refused(scenarios, plan):
    backtest = dp.load(ROOT / "tests/format-1/backtest.nc")
    for use, bare in (
        (dp.STOCHASTIC.solve, scenarios.drop_attrs()),
        (dp.calendar, plan.drop_attrs()),
        (dp.comparison, backtest.drop_attrs()),
    ):
        with pytest.raises(dp.InputError, match=r"lost its attributes.*assign_attrs"):
            use(bare)
    assert dp.STOCHASTIC.solve(tiny(1).drop_attrs()).status == "optimal"  # it never had any


def test_another_sets_attributes_do_not_hide_optional_arrays(programme_set):
    plain = {key: value for key, value in programme_set.attrs.items() if key != "built_in_arrays"}
    dataset = programme_set.copy()
    dataset.attrs = plain
    assert "rest_days" in decode(dataset)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *((key, "soon") for key in ("review_date", "digests", "coupon_frequency", "note_codes")),
        *((key, "[1]") for key in ("digests", "eligible_from", "note_codes")),
        ("coupon_frequency", 0),
    ],
)
def test_an_unreadable_attribute_is_named(key, value, scenarios):
    with pytest.raises(dp.InputError, match=f"attribute '{key}' cannot be read"):
        dp.STOCHASTIC.build(scenarios.assign_attrs({key: value}))

"""Limits that are added to a scenario set after it has been built."""

import numpy as np
import pytest
import xarray as xr
from helpers import append, edit

import debtplan as dp


@pytest.fixture(scope="module")
def coarse(example):
    return dp.build_scenarios(example, steps=1)


def test_added_limits_are_those_that_a_case_would_set(coarse, folder):
    edit(folder / "case.toml", "[remit]", "[remit]\nrest_days = 45\nmax_age = 30")
    edit(folder / "case.toml", "[buckets.long]", "[buckets.long]\nmax_change = 250")
    append(folder / "case.toml", "[[supply]]\nmaturity = [20, 30]\nleast = 3000\n")
    in_the_case = dp.build_scenarios(dp.load_case(folder), steps=1)
    added = dp.with_limits(
        coarse,
        rest_days=45,
        max_age=30,
        max_change={"long": 250},
        supply_shortest=[20],
        supply_longest=[30],
        supply_least=[3000],
    )
    xr.testing.assert_equal(added, in_the_case)
    assert not dp.diff(added, in_the_case) and "rest_days" not in coarse


def test_labels_that_are_left_out_keep_their_limit(coarse):
    capped = dp.with_limits(coarse, max_uses={"SIM2048": 1})
    assert capped.max_uses.equals(coarse.max_uses.where(coarse.bond != "SIM2048", 1))
    by_label = (coarse.coupon * 1000).isel(bond=slice(None, None, -1))
    assert dp.with_limits(coarse, rest_days=by_label).rest_days.equals(coarse.coupon * 1000)


def test_an_assigned_limit_is_warned_of_until_it_is_declared(coarse):
    assigned = coarse.assign(rest_days=("bond", np.full(coarse.sizes["bond"], 100)))
    with pytest.warns(dp.DebtplanWarning, match=r"limits nothing.*with_limits\(scenarios, rest_d"):
        ignored = dp.STOCHASTIC.solve(assigned)
    assert "limits nothing" in ignored.notes and "rest" not in ignored.rule

    rested = dp.STOCHASTIC.solve(dp.with_limits(assigned, rest_days=assigned.rest_days))
    gaps = dp.calendar(rested).groupby("bond").date.diff().dropna()
    assert gaps.min().days >= 100 and rested.expected_cost > ignored.expected_cost
    assert "built_in_rest_days" not in rested


@pytest.mark.slow
def test_an_array_that_is_the_users_own_passes_quietly(coarse, folder):
    @dp.constraint
    def mine(m):
        return m.cash.sum("bond") <= 100 * m.max_change

    assert "mine" in dp.STOCHASTIC.add(mine).solve(coarse.assign(max_change=40.0)).rule
    append(folder / "case.toml", "[parameters]\nmax_change = 40\n")
    from_the_case = dp.build_scenarios(dp.load_case(folder), steps=1)
    both = dp.STOCHASTIC.solve(dp.with_limits(from_the_case, max_change=1000))
    assert both.max_change == 40 and (both.built_in_max_change == 1000).all()


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ({"rest_day": 3}, "Did you mean 'rest_days'"),
        ({"bills_max": 3}, "cannot set bills_max. Set it in the case"),
        ({"rest_days": -1}, "must be from 0 up"),
        ({"rest_days": np.nan}, "must be from 0 up"),
        ({"rest_days": [1, 2]}, "one for each bond"),
        ({"rest_days": "soon"}, "takes numbers"),
        ({"max_change": {"lomg": 3}}, "no bucket 'lomg'. Did you mean 'long'"),
        ({"rest_days": xr.DataArray([1.0], {"auction": [0]})}, r"must be on \(bond\)"),
        ({"last_size": 2000}, "limits nothing without max_change"),
        ({"amount_max": 2000}, "limits nothing without total_amount"),
    ],
)
def test_a_limit_that_cannot_apply_is_refused(limits, said, coarse):
    with pytest.raises(dp.InputError, match=said):
        dp.with_limits(coarse, **limits)

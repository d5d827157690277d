"""Limits that are added to a scenario set after it has been built."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import append, edit

import debtplan as dp
from debtplan.models.declarations import get_declaration
from debtplan.problem.arrays import ScenarioArrays
from debtplan.problem.schema import collect_schema


@pytest.fixture(scope="module")
def coarse(example):
    return dp.build_scenarios(example, steps=1)


def band(shortest, longest, least):
    return {"supply_shortest": shortest, "supply_longest": longest, "supply_least": least}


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


def test_a_series_is_matched_by_its_labels(coarse):
    least = pd.Series({"long": 30, "short": 2})
    found = dp.with_limits(coarse, bucket_maturity_min=least).bucket_maturity_min
    assert found.to_series().to_dict() == {"short": 2, "medium": 0, "long": 30}


def test_a_band_of_supply_is_added_or_changed_and_the_others_stay(coarse):
    two = dp.with_limits(coarse, **band([4, 22], [7, 40], [10, 20]), supply_most=[9000, 8000])
    three = dp.with_limits(two, **band([20, 4], [30, 7], [30, 15]))
    columns = ["supply_shortest", "supply_longest", "supply_least", "supply_most"]
    assert three[columns].to_dataframe().values.tolist() == [
        [4, 7, 15, 9000],
        [22, 40, 20, 8000],
        [20, 30, 30, np.inf],
    ]


def test_a_total_is_raised_or_else_warned_of(coarse):
    split = dp.with_limits(coarse, total_amount=44_000, amount_max=coarse.amount + 500)
    assert (dp.STOCHASTIC.solve(split).cash.sum(["auction", "bond"]) == 44_000).all()
    with pytest.warns(dp.DebtplanWarning, match="44,000, but .* add up to 43,400"):
        dp.STOCHASTIC.build(split.assign(amount_max=split.amount))


def test_a_limit_whose_rule_is_dropped_is_warned_of(coarse):
    without = dp.STOCHASTIC.build(coarse, drop=["max_uses"]).scenarios
    with pytest.warns(dp.DebtplanWarning, match="max_uses limits nothing.*drop the rule max_uses"):
        capped = dp.with_limits(without, max_uses=2, rest_days=1)
    assert "max_uses" in dp.STOCHASTIC.build(capped, drop=[]).model


def test_some_rule_enforces_each_limit():
    enforced = {name for rule in dp.STOCHASTIC for name in get_declaration(rule).enforces}
    assert enforced == {
        name for name, array in collect_schema(ScenarioArrays).items() if array.addable
    }


@pytest.mark.slow
def test_a_plan_with_more_limits_remembers_how_it_was_solved(coarse, tmp_path):
    @dp.constraint
    def mine(m):
        return m.cash.sum("bond") <= 5000

    model = dp.STOCHASTIC.add(mine)
    plan = model.solve(coarse, bucket="medium", decisions="perfect-foresight")
    dp.save(dp.with_limits(plan, rest_days=1), tmp_path / "a.nc")
    rested = dp.load(tmp_path / "a.nc")
    with pytest.raises(dp.InputError, match="not supplied now: mine"):
        dp.STOCHASTIC.solve(rested)
    with pytest.raises(dp.InputError, match="decisions"):
        model.solve(rested, decisions="multi-stage")
    assert {"mine", "rest"} <= set(model.solve(rested).rule.values)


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
        ({"total_amount": 50_000}, "raise at most 43,400.*amount_max"),
        ({"total_amount": 40_000}, "raise at least 43,400"),
        ({"total_amount": 43_400, "amount_max": 100}, "below its amount"),
        ({"total_amount": np.inf}, "must be finite"),
        ({"cvar_limit": 100}, "is an option"),
        ({"maturity_min": {"long": 30}}, "takes one number"),
        ({"max_uses": 1.5}, "whole number"),
        ({"max_uses": [1]}, "one for each bond"),
        ({"rest_days": np.timedelta64(60, "D")}, "takes numbers"),
        ({"rest_days": xr.DataArray([1, 2], dims="bond")}, "one for each bond"),
        ({"rest_days": pd.Series([1, 2])}, "no bond 0"),
        ({"supply_least": 100}, "takes supply_shortest, supply_longest"),
        (band([7, 10], [20, 30], [1]), "one for each band"),
        (band([30], [20], [1]), "must be below supply_longest"),
        (band([20], [30], [np.inf]), "must be finite"),
        (band([20], [30], [2]) | {"supply_most": [1]}, "must not be above supply_most"),
    ],
)
def test_a_limit_that_cannot_apply_is_refused(limits, said, coarse):
    with pytest.raises(dp.InputError, match=said):
        dp.with_limits(coarse, **limits)

"""A strategy's rules, and the years that run on past those shown."""

import numpy as np
import pytest

import debtplan as dp

pytestmark = pytest.mark.slow


def short_share(m):
    return m.share.sel(bucket="short")


@pytest.mark.parametrize(
    "rule",
    [
        dp.constraint(lambda m: short_share(m).isel(year=-1) <= 0.35),
        dp.constraint(lambda m: m.debt.where(m.year == m.year.max()) <= 1e9),
        dp.constraint(lambda m: m.cash.sum("year") <= 1e9),
        dp.objective(lambda m: dp.cvar(m.debt.isel(year=-1))),
    ],
)
def test_a_rule_that_ends_only_in_the_years_not_shown_warns(full_strategy, rule):
    with pytest.warns(dp.DebtplanWarning, match="past 2032, .* runs on to 2035"):
        dp.STRATEGY.add(rule).build(full_strategy)


def test_the_years_shown_can_be_named(full_strategy):
    @dp.constraint
    def at_the_horizon(m):
        yield short_share(m).sel(year=m.years_shown[-1]) <= 0.35
        yield m.cash.sel(year=m.years_shown).sum("year") <= 1e9

    @dp.constraint
    def over_all_years(m):
        return m.cost_cvar <= 0.1

    best = dp.STRATEGY.add(at_the_horizon, over_all_years).solve(full_strategy)
    share = best.cash.sel(bucket="short") / best.cash.sum("bucket")
    assert share.sel(year=2032) == pytest.approx(0.35)


def test_m_holds_each_array_of_a_strategys_mix(full_strategy):
    built = dp.STRATEGY.build(full_strategy)
    outcome = built.best()
    x, best = (
        built.trace.recompute_auxiliaries(built.trace.restore_fixed_columns(outcome.x)),
        built.result(outcome),
    )
    for name in ("cash", "redemptions", "need", "bills", "interest", "debt", "cost"):
        value = built.trace.value_of(name, x).transpose(*best[name].dims)
        np.testing.assert_allclose(value, best[name], rtol=1e-7)

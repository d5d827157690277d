"""Comparing aligned sides gives the rows that linopy's own subtraction does."""

import numpy as np
import pytest
from helpers import tiny

import debtplan as dp

SIDES = {
    "the same labels": lambda m: (m.nominal + 3, m.selected * m.auction_max - 7),
    "fewer dimensions on the right": lambda m: (m.nominal, m.cash.sum("bond") / 2 + m.auction),
    "a scalar on the right": lambda m: (m.nominal, (m.cost * m.probability).sum() / 9),
    "another order": lambda m: (m.nominal, 2 * m.cash.transpose("bond", "scenario", "auction")),
    "masks on both": lambda m: (m.nominal.where(m.auction > 0), m.cash.where(m.scenario > 0) + 1),
    "more dimensions on the right": lambda m: (m.cash.sum("bond"), 3 * m.nominal),
    "a selection on the right": lambda m: (m.cash, m.nominal.isel(auction=[1]) + 5),
}


@pytest.mark.parametrize("sides", SIDES.values(), ids=SIDES)
def test_a_comparison_is_its_difference_against_zero(sides):
    def compared(m):
        left, right = sides(m)
        return left <= right

    def subtracted(m):
        left, right = sides(m)
        return left - right <= 0

    direct, by_linopy = (
        dp.STOCHASTIC.add(dp.constraint(rule)).build(tiny(2)).trace.full_milp
        for rule in (compared, subtracted)
    )
    assert np.array_equal(direct.matrix.toarray(), by_linopy.matrix.toarray())
    assert np.array_equal(direct.upper, by_linopy.upper)

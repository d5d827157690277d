"""Directional derivatives of small LPs, against working by hand and against solving again."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from debtplan.dsl.milp import Columns, Milp
from debtplan.errors import NoPlanError
from debtplan.solving.sensitivity import Direction, Sensitivity


def solve(cost, matrix, lower, upper, most=np.inf):
    """The sensitivity of an LP whose columns lie between zero and `most`."""
    count = len(cost)
    no = np.zeros(count, dtype=bool)
    columns = Columns(
        np.zeros(count), np.full(count, most), no, no, ~no, np.arange(count), np.full(count, -1)
    )
    arrays = (np.array(each, dtype=float) for each in (cost, matrix, lower, upper))
    cost, matrix, lower, upper = arrays
    milp = Milp(columns, cost, sparse.csr_array(matrix), lower, upper)
    return Sensitivity(milp, no, np.zeros(count), time_limit=60)


def moving(*rows, rate=1.0):
    rates = np.full(len(rows), rate)
    return Direction(np.array(rows), rates, rates)


def test_at_a_kink_a_rise_and_a_fall_have_different_prices():
    # The cheap column is at its cap, so a rise buys the dear one, and a fall saves the cheap one.
    lp = solve([1, 3], [[1, 1], [1, 0]], [5, -np.inf], [np.inf, 5])
    assert lp.derivative(moving(0)) == pytest.approx(3)
    assert lp.derivative(moving(0, rate=-1)) == pytest.approx(-1)
    assert lp.derivative(moving(1)) == 0


def test_a_repeated_row_gives_way_only_with_its_twin():
    lp = solve([-2], [[1], [4]], [-np.inf, -np.inf], [5, 20])
    assert lp.derivative(moving(0)) == 0
    both = Direction(np.array([0, 1]), np.zeros(2), np.array([1.0, 4.0]))
    assert lp.derivative(both) == pytest.approx(-2)


def test_a_bound_that_cannot_rise_has_an_infinite_price_and_spoils_no_other():
    lp = solve([1, 2], np.eye(2), [5, 1], [np.inf, np.inf], most=5.0)
    assert lp.derivative(moving(0)) == np.inf
    assert lp.derivative(moving(1)) == pytest.approx(2)


def test_an_infeasible_lp_is_an_error():
    with pytest.raises(NoPlanError, match=r"no shadow prices.*infeasible"):
        solve([1], [[1]], [5], [np.inf], most=4.0)


@pytest.mark.parametrize("seed", range(10))
def test_derivatives_of_degenerate_lps_match_solving_again(seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(0, 3, (12, 5))
    least = matrix @ random.integers(0, 3, 5)  # every row is active at one point
    cost = random.integers(1, 5, 5)
    lp = solve(cost, matrix, least, np.full(12, np.inf))
    step = 1e-4
    for row in np.flatnonzero(matrix.any(axis=1)):
        again = linprog(cost, -matrix, -(least + step * (np.arange(12) == row)))
        assert lp.derivative(moving(row)) == pytest.approx((again.fun - lp.value) / step, abs=1e-6)

"""The tested solvers, and a small problem that none of them can finish."""

import linopy
import numpy as np
from helpers import need
from scipy import sparse

from debtplan.dsl.milp import Columns, Milp, make_elastic

DIRECT = ["highs", "scip", "gurobi", "cplex", "xpress"]
SOLVERS = [*DIRECT, "cbc", "glpk"]
EVERY_SOLVER = [*SOLVERS, "copt"]  # COPT has no adapter, and so tests the way through linopy


def at_hand(solver):
    need(solver in linopy.available_solvers, f"{solver} is not installed")
    return solver


def program(cost, rows, lower, upper, most=1.0, integer=True, offset=0.0):
    count = len(cost)
    yes, zeros = np.ones(count, dtype=bool), np.zeros(count, dtype=int)
    columns = Columns(0.0 * yes, most * yes, yes & integer, ~yes, yes, np.arange(count), zeros)
    cost, lower, upper = (np.array(each, dtype=float) for each in (cost, lower, upper))
    return Milp(columns, cost, sparse.csr_array(rows, dtype=float), lower, upper, offset)


def market_split(soft=True):
    """Halve seven sums at once. With `soft`, plans are easy to find, and only the proof is hard."""
    rows = np.random.default_rng(0).integers(0, 100, (7, 60))
    half = rows.sum(axis=1) // 2
    exact = program(np.zeros(60), rows, half, half)
    return make_elastic(exact, np.ones(7, dtype=bool), 1.0) if soft else exact

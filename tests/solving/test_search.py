"""Each step of the search is exact: it agrees with a plain solve of the whole model."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import tiny
from scipy import sparse
from solver_helpers import program

import debtplan as dp
from debtplan.dsl.milp import Columns, Milp
from debtplan.planning import built as planning
from debtplan.solving import solvers
from debtplan.solving.backends import highs
from debtplan.solving.block import SMALL_MILP_COLUMNS
from debtplan.solving.diving import dive
from debtplan.solving.outcome import Request
from debtplan.solving.relaxation import RowGenerationLp, solve_lp_relaxation
from debtplan.solving.scenario_decomposition import decompose_by_leaf
from debtplan.solving.search import search


def random_model(dataset, seed):
    """Six auctions of two buckets on a tree of nine paths, under a random few of these rules."""
    random = np.random.default_rng(seed)
    dataset = dataset.isel(
        auction=np.flatnonzero(dataset.bucket != "long")[[0, 1, 3, 4, 6, 7]]
    ).sel(remit=["medium", "short"])
    dataset = dataset.assign(
        amount=(dataset.bucket == dataset.remit).sum("auction") * random.uniform(2000, 3000)
    )
    dataset = dataset.assign(
        unit_cost=dataset.unit_cost * random.uniform(0.97, 1.03, dataset.unit_cost.shape)
    )
    dataset = dataset.drop_vars("costed_price").assign(
        stock_cap=dataset.outstanding + random.uniform(2500, 9000, dataset.sizes["bond"])
    )
    weights, number = (
        dataset.years.copy(data=random.integers(0, 3, dataset.years.shape)),
        random.uniform(0, 1),
    )
    policies = [
        lambda m: (
            (m.cash * weights.reset_coords(drop=True)).sum(["auction", "bond"]) >= 12_000 * number
        ),
        lambda m: m.selected.any("auction").sum("bond") <= 4,
        lambda m: m.average_maturity.weighted(m.probability).mean("scenario") >= 5 + 3 * number,
        lambda m: m.positive_part(m.cash.sum("bond") - 2500).sum("auction") <= 2000 * number,
        lambda m: m.cost_cvar <= 350 + 300 * number,
    ]
    chosen = [policy for policy in policies if random.random() < 0.4]

    @dp.constraint
    def mine(m):
        return [m.cash >= 0, *(policy(m) for policy in chosen)]

    practice = {"rest_days": 100, "max_change": 500, "last_size": [np.nan, 2500]}
    dataset = dp.with_limits(dataset, **practice) if random.random() < 0.5 else dataset
    return dp.STOCHASTIC.add(mine).build(dataset).trace.enforced.milp


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::debtplan.DebtplanWarning")
@pytest.mark.parametrize("seed", range(12))
def test_random_rules_match_a_plain_solve_in_cost_and_in_bound(scenarios, seed):
    milp = random_model(scenarios, seed)
    plain = highs.solve(milp, Request())
    if plain.infeasible:
        assert search(milp, Request()).infeasible
        return
    best = milp.objective_value(plain.x)
    for gap in (0.0, 0.003):
        found = search(milp, Request(relative_gap=gap))
        assert not milp.is_violated(found.x).any() and found.bound <= best + 1e-3
        assert (
            best - 1e-3
            <= milp.objective_value(found.x)
            <= found.bound + gap * milp.objective_value(found.x) + 1e-3
        )
    relaxation = solve_lp_relaxation(milp, 60)
    assert relaxation.bound == pytest.approx(highs.solve_lp(milp, 60).bound)
    constant, leaves = decompose_by_leaf(milp, relaxation.duals)
    bound = constant + sum(
        probability * solvers.solve(leaf, Request()).bound for probability, leaf, _ in leaves
    )
    assert relaxation.bound - 1e-3 <= bound <= best + 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_rows_are_dropped_only_where_they_repeat_or_cannot_break(seed):
    random = np.random.default_rng(seed)
    factors = random.integers(-1, 2, (400, 3)).astype(float)
    # Limits this large are told apart by nothing but an exact comparison.
    lower, upper = (random.choice(x, 400) for x in ([-np.inf, -1], [np.inf, 2, 1e17, 2e17]))
    low, high = random.permutation([-np.inf, 0, -1]), random.permutation([np.inf, 1, 2])
    yes = np.ones(3, dtype=bool)
    with_zeros = sparse.csr_array((factors.ravel(), np.tile(range(3), 400), np.arange(401) * 3))
    columns = Columns(low, high, yes, ~yes, yes, np.arange(3), np.zeros(3))
    milp = Milp(columns, np.zeros(3), with_zeros, lower, upper)

    ends = [[(f * low[n], f * high[n]) for n, f in enumerate(row) if f] for row in factors]
    least, most = ([sum(map(end, row)) for row in ends] for end in (min, max))
    assert [each.tolist() for each in milp.activity_bounds()] == [least, most]
    rows = list(zip(map(tuple, factors), lower, upper, strict=True))
    kept = [rows[n] for n in milp.find_distinct_rows()]
    assert set(kept) == set(rows)
    assert len(usual := [row for row in kept if row[2] == 2]) == len(set(usual))
    left = milp.drop_redundant_rows()
    assert set(zip(map(tuple, left.matrix.toarray()), left.lower, left.upper, strict=True)) == {
        row for row, a, b in zip(rows, least, most, strict=True) if a < row[1] or b > row[2]
    }


def test_a_dive_ends_though_the_solver_oversteps_a_bound(monkeypatch):
    solve, calls = RowGenerationLp.solve, itertools.count()

    def sloppy(program):
        assert next(calls) < 1000
        found = solve(program)
        over = 2e-6 * program.milp.columns.integer
        return found if found.x is None else replace(found, x=found.x + over)

    monkeypatch.setattr(RowGenerationLp, "solve", sloppy)
    milp = dp.STOCHASTIC.build(tiny(0)).trace.enforced.milp
    x = dive(milp, np.inf, np.zeros(len(milp.lower), bool))
    assert not milp.is_violated(x).any()


@pytest.mark.slow
def test_burnt_money_is_found_in_a_tree_too_large_to_solve_twice(example):
    dataset = dp.build_scenarios(example, bucket="long")
    built = dp.STOCHASTIC.build(
        dataset, cvar_limit=0.6 * dp.STOCHASTIC.solve(dataset).cvar, gap=0.002
    )
    assert len(built.trace.enforced.milp.columns) > SMALL_MILP_COLUMNS
    assert "plan is dominated" in built.solve().plan_notes


def test_a_long_solve_tells_its_best_cost_and_gap(scenarios, monkeypatch):
    monkeypatch.setattr(planning, "_PROGRESS_INTERVAL", 0)
    said = []
    plan = replace(dp.STOCHASTIC.build(scenarios), progress=said.append).solve()
    assert said[-1].startswith(f"Best so far {plan.objective:,.1f}, within 0.")


def test_progress_takes_numpys_numbers_and_a_missing_bound(scenarios, monkeypatch):
    monkeypatch.setattr(planning, "_PROGRESS_INTERVAL", -1)
    said = []
    watch = replace(dp.STOCHASTIC.build(scenarios), progress=said.append)._make_progress_callback()
    watch(np.float64(2000), np.float64(1999))
    watch(np.float64(2000), np.float64(-np.inf))
    assert said == ["Best so far 2,000.0, within 0.050%", "Best so far 2,000.0"]


@pytest.mark.parametrize("seed", range(20))
def test_bounds_of_either_sign_match_enumeration(seed):
    random = np.random.default_rng(seed)
    lower = random.integers(-6, 3, 4).astype(float)
    upper = lower + random.integers(1, 4, 4)
    rows = random.integers(-3, 6, (3, 4))
    limits = rows @ random.integers(lower, upper + 1) + random.integers(0, 5, 3)
    milp = program(random.normal(size=4), rows, [-np.inf] * 3, limits).with_bounds(lower, upper)

    points = np.array([*itertools.product(*map(np.arange, lower, upper + 1))])
    feasible = points[(points @ rows.T <= limits).all(axis=1)]
    found = search(milp, Request())
    assert found.x.tolist() == feasible[(feasible @ milp.cost).argmin()].tolist()

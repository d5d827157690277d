"""Inequalities that every whole-number point satisfies, and that tighten the relaxation.

They come from the shape of the rows alone, so they serve users' rules as well as built-in ones.
A *capacity* is a row Σ aᵢnᵢ ≤ b with every aᵢ > 0 and every nᵢ a whole number from zero up.
A *switch* is a binary z with Lz ≤ n ≤ Uz.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from debtplan.dsl.milp import Milp, reduce_by_row, row_of_entry

_ROUNDING_TOLERANCE = 1e-7


def add_cuts(milp: Milp) -> Milp:
    """A MILP with the same whole-number points, and a relaxation closer to them."""
    milp = _round_integer_rows(milp)
    capacities = milp.select_rows(_is_knapsack_row(milp))
    matrix, room = capacities.matrix, capacities.upper
    row, column = row_of_entry(matrix), matrix.indices
    most = milp.columns.upper.copy()
    np.minimum.at(most, column, np.floor(room[row] / matrix.data + _ROUNDING_TOLERANCE))
    switch, least, switched_most = find_indicators(milp)
    most = np.minimum(most, switched_most)
    # A column with no room for its least size is off, and so is its switch.
    barred = most < least
    most[barred] = 0
    most[switch[barred & (switch >= 0)]] = 0
    milp = milp.with_bounds(milp.columns.lower, most)

    shrunk = np.flatnonzero((switch >= 0) & (most < switched_most) & ~barred)
    number = np.arange(len(shrunk))
    cuts = [
        _build_cuts(
            milp, [(number, shrunk, 1), (number, switch[shrunk], -most[shrunk])], 0 * number
        )
    ]

    live = most[column] > 0
    row, column, factors = row[live], column[live], matrix.data[live]
    matrix = sparse.csr_array((factors, (row, column)), shape=matrix.shape)
    # Σ nᵢ ≤ R: the capacity counted in whole units of its smallest coefficient.
    units = np.floor(room / reduce_by_row(matrix, matrix.data, np.minimum, 1) + _ROUNDING_TOLERANCE)
    cuts.append(_build_cuts(milp, [(row, column, 1)], units))

    on = reduce_by_row(matrix, switch[matrix.indices], np.minimum, -1) >= 0
    smallest = reduce_by_row(matrix, matrix.data * least[matrix.indices], np.minimum, 0)
    largest = np.maximum(reduce_by_row(matrix, most[matrix.indices], np.maximum, 1), 1)
    row, column = row[on[row]], column[on[row]]
    with np.errstate(divide="ignore", invalid="ignore"):
        # Σ zᵢ ≤ ⌊b / L⌋: only so many of the least size fit.
        fitting = np.where(
            on & (smallest > 0), np.floor(room / smallest + _ROUNDING_TOLERANCE), np.inf
        )
        cuts.append(_build_cuts(milp, [(row, switch[column], 1)], fitting))
        # Σ nᵢ ≤ r Σ zᵢ + k(U − r), where R = kU + r: after k full ones, the next holds only r.
        full, rest = np.divmod(units, largest)
        limit = np.where(on & (rest > 0) & np.isfinite(largest), full * (largest - rest), np.inf)
    cuts.append(_build_cuts(milp, [(row, column, 1), (row, switch[column], -rest[row])], limit))
    matrices, limits = zip(*cuts, strict=True)
    upper = np.concatenate(limits)
    added = sparse.vstack(matrices, format="csr")
    return milp.with_rows(added, np.full(len(upper), -np.inf), upper).drop_redundant_rows()


def _build_cuts(
    milp: Milp, terms: list[tuple[np.ndarray, np.ndarray, object]], limit: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows from (row, column, factor) triples, without those that have no limit."""
    rows, columns = (np.concatenate([term[i] for term in terms]) for i in (0, 1))
    factors = np.concatenate([np.broadcast_to(np.asarray(f, float), r.shape) for r, _, f in terms])
    matrix = sparse.csr_array((factors, (rows, columns)), shape=(len(limit), len(milp.columns)))
    return matrix[np.isfinite(limit)], limit[np.isfinite(limit)].astype(float)


def _round_integer_rows(milp: Milp) -> Milp:
    """Divide each all-integer row by its coefficients' common factor, and round its limits."""
    matrix = milp.matrix.copy()
    whole = milp.columns.integer[matrix.indices] & (matrix.data == np.round(matrix.data))
    whole &= np.abs(matrix.data) < 1e12
    exact = reduce_by_row(matrix, whole, np.minimum, 0) > 0
    common = reduce_by_row(matrix, np.where(whole, matrix.data, 1).astype(np.int64), np.gcd, 1)
    common = np.where(exact, np.abs(common), 1)
    matrix.data /= common[row_of_entry(matrix)]
    dust = 1e-6 / common
    return replace(
        milp,
        matrix=matrix,
        lower=np.where(exact, np.ceil(milp.lower / common - dust), milp.lower),
        upper=np.where(exact, np.floor(milp.upper / common + dust), milp.upper),
    )


def _is_knapsack_row(milp: Milp) -> np.ndarray:
    matrix, columns = milp.matrix, milp.columns
    counts = (matrix.data > 0) & (columns.integer & (columns.lower >= 0))[matrix.indices]
    uneven = reduce_by_row(matrix, matrix.data, np.maximum, 1) != 1
    limited = np.isfinite(milp.upper) & (milp.upper >= 0)
    return (reduce_by_row(matrix, counts, np.minimum, 0) > 0) & uneven & limited


def find_indicators(milp: Milp) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column: its switch or −1, and its least and most size when that is on."""
    columns = milp.columns
    pairs = milp.select_rows(np.diff(milp.matrix.indptr) == 2)
    binary = columns.integer & (columns.lower == 0) & (columns.upper == 1)
    members, factors = pairs.matrix.indices.reshape(-1, 2), pairs.matrix.data.reshape(-1, 2)
    flip = binary[members[:, :1]]
    (sized, z), (a, b) = (np.where(flip, x[:, ::-1], x).T for x in (members, factors))
    usable = binary[z] & ~binary[sized] & columns.integer[sized] & (columns.lower[sized] == 0)
    ratio = -b / np.where(a == 0, np.nan, a)
    caps = usable & (ratio > 0) & (np.where(a > 0, pairs.upper, pairs.lower) == 0)
    floors = usable & (ratio > 0) & (np.where(a > 0, pairs.lower, pairs.upper) == 0)
    switch, least, most = np.full(len(columns), -1), np.zeros(len(columns)), columns.upper.copy()
    switch[sized[caps]] = z[caps]
    np.minimum.at(most, sized[caps], np.floor(ratio[caps] + _ROUNDING_TOLERANCE))
    floors &= switch[sized] == z
    np.maximum.at(least, sized[floors], np.ceil(ratio[floors] - _ROUNDING_TOLERANCE))
    return switch, least, most

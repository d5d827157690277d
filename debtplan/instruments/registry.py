"""Every kind of bond, and a problem's bonds sorted by kind."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.instruments.fixed import FIXED
from debtplan.instruments.floating import FLOATING
from debtplan.instruments.instrument import Instrument
from debtplan.instruments.linked import LINKED
from debtplan.instruments.payments import Payments
from debtplan.problem.problem import Problem

# Those that arrays of their own mark. Any other bond is FIXED.
MARKED = (LINKED, FLOATING)
INSTRUMENTS = {instrument.name: instrument for instrument in (FIXED, *MARKED)}


@dataclass(frozen=True, eq=False)
class Holding:
    """The bonds of one instrument in a problem. `bonds` is a mask over all of them."""

    instrument: Instrument
    problem: Problem
    bonds: np.ndarray

    @cached_property
    def positions(self) -> slice | np.ndarray:
        """A slice where the bonds stand together, so that selecting them copies nothing."""
        found = np.flatnonzero(self.bonds)
        stand_together = found[-1] - found[0] + 1 == len(found)
        return slice(found[0], found[-1] + 1) if stand_together else found

    @cached_property
    def part(self) -> Problem:
        """The problem with these bonds alone."""
        return self.problem if self.bonds.all() else self.problem.isel(bond=self.positions)

    @cached_property
    def payments(self) -> Payments:
        return Payments(self.part)

    def interest_surprise(self, weight: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | float:
        """Return on the grid the interest on 100 beyond what is projected, weighted by its time."""
        return self.instrument.interest.surprise(self.part, self.instrument.repayment, weight)


def instruments_of_case(case: Case) -> list[Instrument]:
    names = set(case.instruments)
    return [instrument for name, instrument in INSTRUMENTS.items() if name in names]


def marked_in(problem: Problem) -> list[Instrument]:
    """Return the instruments, besides the default one, that the problem's case had."""
    return [instrument for instrument in MARKED if instrument.name in problem]


def mark_instruments(problem: Problem, case: Case) -> Problem:
    """Add the arrays that tell each bond's and each bucket's instrument, and their own terms."""
    sold_by_bucket = np.array([bucket.instrument for bucket in case.buckets.values()])
    for instrument in instruments_of_case(case):
        if instrument in MARKED:
            marks = {
                instrument.name: ("bond", case.instruments.to_numpy() == instrument.name),
                f"bucket_{instrument.name}": ("remit", sold_by_bucket == instrument.name),
            }
            problem = problem.assign(marks)
        problem = problem.assign(instrument.denomination.terms(case))
        problem = problem.assign(instrument.interest.terms(case))
    return problem


def bucket_sells_kind(problem: Problem) -> xr.Variable:
    """Return on (remit, bond) whether the bond is of the instrument that the bucket sells."""
    shape = (problem.sizes["remit"], problem.sizes["bond"])
    matches = xr.Variable(("remit", "bond"), np.ones(shape, dtype=bool))
    for instrument in marked_in(problem):
        bucket_sells = problem[f"bucket_{instrument.name}"].variable.astype(bool)
        matches = matches & (bucket_sells == problem[instrument.name].variable.astype(bool))
    return matches


def holdings(problem: Problem) -> list[Holding]:
    """Return the bonds of each instrument of which the problem has any."""
    marked = [
        Holding(instrument, problem, problem[instrument.name].values.astype(bool))
        for instrument in marked_in(problem)
    ]
    others = np.ones(problem.sizes["bond"], dtype=bool)
    for holding in marked:
        others &= ~holding.bonds
    return [each for each in (Holding(FIXED, problem, others), *marked) if each.bonds.any()]


def by_holding(problem: Problem, work: Callable[[Holding], np.ndarray | float]) -> np.ndarray:
    """Do the work for each instrument's bonds, and join the results along their last axis."""
    results = [(holding, np.asarray(work(holding))) for holding in holdings(problem)]
    if len(results) == 1 and results[0][1].ndim:
        return results[0][1]
    leading = np.broadcast_shapes(*(values.shape[:-1] for _, values in results))
    joined = np.empty((*leading, problem.sizes["bond"]))
    for holding, values in results:
        joined[..., holding.positions] = values
    return joined


def bonds_where(problem: Problem, has_trait: Callable[[Instrument], bool]) -> np.ndarray:
    """Return on (bond) whether its instrument has a trait."""
    return by_holding(problem, lambda holding: has_trait(holding.instrument)).astype(bool)

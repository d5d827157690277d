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
NON_DEFAULT_INSTRUMENTS = (LINKED, FLOATING)
INSTRUMENTS = {instrument.name: instrument for instrument in (FIXED, *NON_DEFAULT_INSTRUMENTS)}


@dataclass(frozen=True, eq=False)
class Holding:
    """The bonds of one instrument in a problem. `bonds` is a mask over all of them."""

    instrument: Instrument
    problem: Problem
    bond_mask: np.ndarray

    @cached_property
    def positions(self) -> slice | np.ndarray:
        """A slice where the bonds stand together, so that selecting them copies nothing."""
        found = np.flatnonzero(self.bond_mask)
        stand_together = found[-1] - found[0] + 1 == len(found)
        return slice(found[0], found[-1] + 1) if stand_together else found

    @cached_property
    def subset(self) -> Problem:
        """The problem with these bonds alone."""
        return self.problem if self.bond_mask.all() else self.problem.isel(bond=self.positions)

    @cached_property
    def payments(self) -> Payments:
        return Payments(self.subset)

    def unexpected_interest(self, weight: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | float:
        """Return on the grid the interest on 100 beyond what is projected, weighted by its time."""
        return self.instrument.interest.unexpected_interest(
            self.subset, self.instrument.repayment, weight
        )


def list_case_instruments(case: Case) -> list[Instrument]:
    names = set(case.instruments)
    return [instrument for name, instrument in INSTRUMENTS.items() if name in names]


def list_non_default_instruments(problem: Problem) -> list[Instrument]:
    """Return the instruments, besides the default one, that the problem's case had."""
    return [instrument for instrument in NON_DEFAULT_INSTRUMENTS if instrument.name in problem]


def add_instrument_arrays(problem: Problem, case: Case) -> Problem:
    """Add the arrays that tell each bond's and each bucket's instrument, and their own terms."""
    sold_by_bucket = np.array([bucket.instrument for bucket in case.buckets.values()])
    for instrument in list_case_instruments(case):
        if instrument in NON_DEFAULT_INSTRUMENTS:
            marks = {
                instrument.name: ("bond", case.instruments.to_numpy() == instrument.name),
                f"bucket_{instrument.name}": ("remit", sold_by_bucket == instrument.name),
            }
            problem = problem.assign(marks)
        problem = problem.assign(instrument.denomination.build_bond_arrays(case))
        problem = problem.assign(instrument.interest.build_bond_arrays(case))
    return problem


def match_bucket_instruments(problem: Problem) -> xr.Variable:
    """Return on (remit, bond) whether the bond is of the instrument that the bucket sells."""
    shape = (problem.sizes["remit"], problem.sizes["bond"])
    matches = xr.Variable(("remit", "bond"), np.ones(shape, dtype=bool))
    for instrument in list_non_default_instruments(problem):
        bucket_sells = problem[f"bucket_{instrument.name}"].variable.astype(bool)
        matches = matches & (bucket_sells == problem[instrument.name].variable.astype(bool))
    return matches


def list_holdings(problem: Problem) -> list[Holding]:
    """Return the bonds of each instrument of which the problem has any."""
    marked = [
        Holding(instrument, problem, problem[instrument.name].values.astype(bool))
        for instrument in list_non_default_instruments(problem)
    ]
    others = np.ones(problem.sizes["bond"], dtype=bool)
    for holding in marked:
        others &= ~holding.bond_mask
    return [each for each in (Holding(FIXED, problem, others), *marked) if each.bond_mask.any()]


def map_holdings(problem: Problem, work: Callable[[Holding], np.ndarray | float]) -> np.ndarray:
    """Do the work for each instrument's bonds, and join the results along their last axis."""
    results = [(holding, np.asarray(work(holding))) for holding in list_holdings(problem)]
    if len(results) == 1 and results[0][1].ndim:
        return results[0][1]
    leading = np.broadcast_shapes(*(values.shape[:-1] for _, values in results))
    joined = np.empty((*leading, problem.sizes["bond"]))
    for holding, values in results:
        joined[..., holding.positions] = values
    return joined


def mask_bonds_by_instrument(
    problem: Problem, has_trait: Callable[[Instrument], bool]
) -> np.ndarray:
    """Return on (bond) whether its instrument has a trait."""
    return map_holdings(problem, lambda holding: has_trait(holding.instrument)).astype(bool)

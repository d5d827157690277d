"""The list of instruments, and the grouping of a problem's bonds by instrument.

A scenario set flags the bonds of each instrument but the default with an array of that instrument's
name. Code that treats every kind of bond asks for the problem's *holdings*, one for each instrument
that it has, works on each in turn, and joins the results. `map_holdings` does all three.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from debtplan.inputs.case.case import Case
from debtplan.instruments.fixed import FIXED
from debtplan.instruments.floating import FLOATING
from debtplan.instruments.instrument import Instrument
from debtplan.instruments.interest import TimeWeight
from debtplan.instruments.linked import LINKED
from debtplan.instruments.payments import Payments
from debtplan.problem.problem import Problem

# Each of these has arrays that flag its bonds and its buckets. Any other bond is `FIXED`.
NON_DEFAULT_INSTRUMENTS = (LINKED, FLOATING)
INSTRUMENTS = {instrument.name: instrument for instrument in (FIXED, *NON_DEFAULT_INSTRUMENTS)}


@dataclass(frozen=True, eq=False)
class Holding:
    """The bonds of one instrument in a problem.

    Attributes
    ----------
    instrument
        The kind of bond.
    problem
        The whole problem, with the bonds of every instrument.
    bond_mask
        On (bond), which of the problem's bonds are of this instrument.
    """

    instrument: Instrument
    problem: Problem
    bond_mask: np.ndarray

    @cached_property
    def positions(self) -> slice | np.ndarray:
        """An index that selects these bonds. If they are adjacent it is a slice, to save a copy."""
        positions = np.flatnonzero(self.bond_mask)
        start = positions[0]
        stop = positions[-1] + 1
        are_adjacent = stop - start == len(positions)
        return slice(start, stop) if are_adjacent else positions

    @cached_property
    def subset(self) -> Problem:
        """The problem with only these bonds."""
        return self.problem if self.bond_mask.all() else self.problem.isel(bond=self.positions)

    @cached_property
    def payments(self) -> Payments:
        """The cash flows of these bonds, arranged for pricing."""
        return Payments(self.subset)

    def unexpected_interest(self, weight: TimeWeight) -> np.ndarray | float:
        """Return the weighted sum of the interest that these bonds pay beyond what is projected.

        `weight` takes times in years from the review, and says how much a payment then counts. The
        sum is per 100 of nominal, and broadcasts to (auction, scenario, bond).
        """
        instrument = self.instrument
        return instrument.interest.unexpected_interest(self.subset, instrument.repayment, weight)


def list_case_instruments(case: Case) -> list[Instrument]:
    """Return the instruments of which the case has any bonds."""
    names = set(case.instruments)
    return [instrument for name, instrument in INSTRUMENTS.items() if name in names]


def list_non_default_instruments(problem: Problem) -> list[Instrument]:
    """Return the instruments, besides fixed-coupon bonds, that the problem's case had.

    A problem that has been cut down to some of its bonds may have none left of such an instrument.
    """
    return [instrument for instrument in NON_DEFAULT_INSTRUMENTS if instrument.name in problem]


def add_instrument_arrays(problem: Problem, case: Case) -> Problem:
    """Add the arrays that flag each instrument's bonds and buckets, and those of its own terms."""
    bucket_instruments = np.array([bucket.instrument for bucket in case.buckets.values()])
    for instrument in list_case_instruments(case):
        if instrument in NON_DEFAULT_INSTRUMENTS:
            flags = {
                instrument.name: ("bond", case.instruments.to_numpy() == instrument.name),
                f"bucket_{instrument.name}": ("remit", bucket_instruments == instrument.name),
            }
            problem = problem.assign(flags)
        problem = problem.assign(instrument.denomination.build_bond_arrays(case))
        problem = problem.assign(instrument.interest.build_bond_arrays(case))
    return problem


def match_bucket_instruments(problem: Problem) -> xr.Variable:
    """Return whether each bond is of the instrument that each bucket sells, on (remit, bond)."""
    shape = (problem.sizes["remit"], problem.sizes["bond"])
    matches = xr.Variable(("remit", "bond"), np.ones(shape, dtype=bool))
    # They match if they agree on every flag. Those of the default instrument have no flag set.
    for instrument in list_non_default_instruments(problem):
        bucket_flag = problem[f"bucket_{instrument.name}"].variable.astype(bool)
        bond_flag = problem[instrument.name].variable.astype(bool)
        matches = matches & (bucket_flag == bond_flag)
    return matches


def list_holdings(problem: Problem) -> list[Holding]:
    """Group the problem's bonds by instrument, leaving out any instrument that has none."""
    flagged_holdings = [
        Holding(instrument, problem, problem[instrument.name].values.astype(bool))
        for instrument in list_non_default_instruments(problem)
    ]
    is_unflagged = np.ones(problem.sizes["bond"], dtype=bool)
    for holding in flagged_holdings:
        is_unflagged &= ~holding.bond_mask
    holdings = [Holding(FIXED, problem, is_unflagged), *flagged_holdings]
    return [holding for holding in holdings if holding.bond_mask.any()]


def map_holdings(problem: Problem, work: Callable[[Holding], np.ndarray | float]) -> np.ndarray:
    """Call `work` on each of the problem's holdings, and join the results on (..., bond).

    Each result is an array whose last axis is the holding's bonds, or one number for them all. The
    other axes are broadcast together, and the bonds come back in the problem's order.
    """
    holdings = list_holdings(problem)
    results = [np.asarray(work(holding)) for holding in holdings]
    if len(results) == 1 and results[0].ndim > 0:
        return results[0]  # There is nothing to join, which saves copying a large array.

    leading_shape = np.broadcast_shapes(*(result.shape[:-1] for result in results))
    joined = np.empty((*leading_shape, problem.sizes["bond"]))
    for holding, result in zip(holdings, results, strict=True):
        joined[..., holding.positions] = result
    return joined


def mask_bonds_by_instrument(
    problem: Problem, has_trait: Callable[[Instrument], bool]
) -> np.ndarray:
    """Return a mask, on (bond), of the bonds whose instrument satisfies `has_trait`."""
    return map_holdings(problem, lambda holding: has_trait(holding.instrument)).astype(bool)

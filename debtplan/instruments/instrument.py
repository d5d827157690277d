"""An instrument: a kind of bond, described by three independent choices.

Code that prices or costs bonds calls the methods of those three, and never asks which instrument it
has. So a new instrument needs a subclass only of whichever choice is new.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from debtplan.inputs.case.options import Options
from debtplan.instruments.denomination import Denomination
from debtplan.instruments.interest import Interest
from debtplan.instruments.repayment import Repayment


@dataclass(frozen=True)
class Instrument:
    """A kind of bond, such as fixed-coupon, index-linked or floating-rate.

    Attributes
    ----------
    name
        Its name in a case. Unless it is the default instrument, the arrays `<name>` and
        `bucket_<name>` flag its bonds and its buckets, and its share is called `<name>_share`.
    label
        The adjective by which a report describes its bonds.
    denomination
        The unit of the principal: money, or a unit that follows an index.
    interest
        How the coupons are set: fixed at issue, or floating.
    repayment
        When the principal is repaid.
    is_benchmark
        Whether its bonds make up the nominal yield curve. Only such bonds have z-spreads to that
        curve, and only gaps among their maturities are remarked on.
    in_strategy
        Whether the model of several years can hold it.
    describe_assumption
        A function of the options, which returns what a report says has been assumed about it.
    undiscounted_caveat
        The note that is added when an undiscounted cost measure compares it with other instruments.
    """

    name: str
    label: str
    denomination: Denomination = field(default_factory=Denomination)
    interest: Interest = field(default_factory=Interest)
    repayment: Repayment = field(default_factory=Repayment)
    is_benchmark: bool = False
    in_strategy: bool = False
    describe_assumption: Callable[[Options], str] | None = None
    undiscounted_caveat: str | None = None

    @property
    def has_uncertain_payments(self) -> bool:
        """Whether its payments in money depend on what markets do after the sale.

        If they do, every cost measure needs scenarios that extend past the year's end.
        """
        return self.denomination.is_indexed or not self.interest.is_fixed

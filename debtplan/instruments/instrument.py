"""A kind of bond, as three independent choices."""

from collections.abc import Callable
from dataclasses import dataclass, field

from debtplan.inputs.case.options import Options
from debtplan.instruments.denomination import Denomination
from debtplan.instruments.interest import Interest
from debtplan.instruments.repayment import Repayment


@dataclass(frozen=True)
class Instrument:
    """A denomination, a way of setting interest and a way of repaying, under one name.

    Parameters
    ----------
    name
        What the case's readers call it. Unless it is the default instrument, the arrays `<name>`
        and `bucket_<name>` mark its bonds and its buckets, and figures are called `<name>_share`.
    label
        What a report calls its bonds, as an adjective.
    is_benchmark
        Whether its bonds make up the nominal curve. Only those have spreads to it, and only holes
        among those are remarked on.
    in_strategy
        Whether a strategy's accounts can hold it.
    assumption
        Given the options, what a report says has been assumed about it.
    undiscounted_caveat
        What is said when the lifetime cost compares it with other instruments.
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
        """Whether its cost, on any measure, needs paths that go on past the year's end."""
        return self.denomination.is_indexed or not self.interest.is_fixed

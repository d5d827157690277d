"""The type of `m` in the rules of a year's plan, so that editors complete it and mypy checks it.

This class only declares the members. `decisions.py` defines the variables and the expressions, and
the arrays are those of the scenario set.
"""

import numpy as np
from xarray import DataArray

from debtplan.dsl.expressions import Expression
from debtplan.dsl.namespace import Namespace
from debtplan.inputs.case.options import Options
from debtplan.problem.arrays import ScenarioArrays

_ARRAYS_OF_THE_PAST = {"past", "sold_cash", "sold_count"}


class Issuance(Namespace, ScenarioArrays):
    """The argument `m` of a rule in a year's plan: its decisions and its data, by name.

    `m` has the members listed here, every array of the scenario set, and your own columns,
    parameters, variables and expressions. Data are xarray arrays. Decisions, and whatever depends
    on them, are linear expressions on labelled dimensions. Amounts are in millions.

    You never create one. Annotate a rule's argument with this class, and an editor will complete
    the names.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def modest_auctions(m: dp.Issuance) -> dp.Comparison:
    ...     print(m.price.dims, m.years.dims)
    ...     return m.cash.sum("bond") <= 3000
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> built = dp.STOCHASTIC.add(modest_auctions).build(scenarios)
    ('auction', 'scenario', 'bond') ('auction', 'bond')
    """

    # Decisions, and what follows from them
    selected: Expression
    """On (auction, scenario, bond): 1 where the auction sells the bond."""
    lots: Expression
    """On (auction, scenario, bond): the whole number of increments sold."""
    size: Expression
    """On (auction, scenario, bond): the cash raised, or the nominal if sizes are in nominal."""
    cash: Expression
    """On (auction, scenario, bond): the cash raised, in millions."""
    market_value: Expression
    """On (auction, scenario, bond): the cash raised, plus any concession for price impact."""
    nominal: Expression
    """On (auction, scenario, bond): the nominal sold, in millions."""
    sale_cost: Expression
    """On (auction, scenario, bond): the cost of each sale, on the chosen measure."""
    cost: Expression
    """On (scenario): the cost of the year's sales, and of any bills or shortfall."""
    shortfall: Expression
    """On (scenario): the remit's total less the cash that bonds raise."""
    bill_change: Expression
    """On (scenario): the change in the stock of bills."""
    bucket_cash: Expression
    """On (scenario, bucket): the cash that each bucket raises."""
    bucket_cost: Expression
    """On (scenario, bucket): the cost of each bucket's sales."""
    cost_cvar: Expression
    """The CVaR of cost, of the kind that `cvar_of` names. Limit it from above, or minimise it."""
    bucket_cvar: Expression
    """On (bucket): the CVaR of each bucket's cost. Limit it from above, or minimise it."""
    average_maturity: Expression
    """On (scenario): the cash-weighted years to maturity of the year's sales."""
    average_duration: Expression
    """On (scenario): the cash-weighted modified duration of the year's sales."""
    average_yield: Expression
    """On (scenario): the cash-weighted yield at issue of the year's sales."""
    annual_interest: Expression
    """On (scenario): one year's coupons on the year's sales."""
    stock: Expression
    """On (scenario, bond): the nominal in issue at the year's end, with any indexation."""
    redemptions: Expression
    """On (scenario, year): the closing stock's nominal that falls due in each calendar year."""

    # Data that is derived for the use of rules
    in_bucket: DataArray
    """On (auction, bucket): whether the auction belongs to the bucket."""
    target: DataArray
    """On (bucket): the amount, with what is still to raise rounded up to an increment."""
    redemption_yield: DataArray
    """On (auction, scenario, bond): the gross redemption yield at the scenario's price."""
    duration: DataArray
    """On (auction, scenario, bond): the modified duration to the level of rates, in years."""
    years_left: DataArray
    """On (bond): the years to maturity at the year's end, or zero if the bond has matured."""
    buckets: DataArray
    """On (bucket): the buckets' names."""
    year_end: np.datetime64
    """The year's last day."""
    options: Options
    """The options in force."""

    def _may_be_empty(self, read: set[str]) -> bool:
        """Return whether a rule's mask may match nothing without that being a likely mistake.

        `read` holds the names that the rule has read from `m`. An empty mask is normal when one
        bucket is planned alone, since the others' auctions are absent. It is also normal in a rule
        about past sales, since a year begins with none.
        """
        reads_the_past = bool(read & _ARRAYS_OF_THE_PAST)
        return bool(self.options.bucket) or reads_the_past or super()._may_be_empty(read)

"""The type of `m` in a year's rules, so that editors complete it and mypy checks it."""

import numpy as np
from xarray import DataArray

from debtplan.dsl.expressions import Expression
from debtplan.dsl.namespace import Namespace
from debtplan.inputs.case.options import Options
from debtplan.problem.arrays import ScenarioArrays


class Issuance(Namespace, ScenarioArrays):
    """What a rule sees: these members, and each array that the scenario set has.

    Your own columns, parameters, variables and expressions are here too.
    """

    # Decisions, and what follows from them
    selected: Expression
    """On (auction, scenario, bond): 1 where the auction sells the bond."""
    lots: Expression
    """On (auction, scenario, bond): the whole number of increments sold."""
    size: Expression
    """On (auction, scenario, bond): cash, or nominal where the remit's sizes are nominal."""
    cash: Expression
    """On (auction, scenario, bond): cash raised, in millions."""
    market_value: Expression
    """On (auction, scenario, bond): cash, plus any concession for price impact."""
    nominal: Expression
    """On (auction, scenario, bond): nominal sold, in millions."""
    sale_cost: Expression
    """On (auction, scenario, bond): the cost of each sale."""
    cost: Expression
    """On (scenario): the cost of the year's sales."""
    shortfall: Expression
    """On (scenario): the remit's amount less the cash raised."""
    bill_change: Expression
    """On (scenario): the change in the stock of bills."""
    bucket_cash: Expression
    """On (scenario, bucket): cash raised."""
    bucket_cost: Expression
    """On (scenario, bucket): cost."""
    cost_cvar: Expression
    """CVaR of cost. Limit it from above, or minimise it."""
    bucket_cvar: Expression
    """On (bucket): the same for each bucket."""
    average_maturity: Expression
    """On (scenario): cash-weighted years to maturity of the year's sales."""
    average_duration: Expression
    """On (scenario): their cash-weighted modified duration."""
    average_yield: Expression
    """On (scenario): their cash-weighted yield at issue."""
    annual_interest: Expression
    """On (scenario): a year's coupons on the year's sales."""
    stock: Expression
    """On (scenario, bond): nominal in issue at the year's end."""
    redemptions: Expression
    """On (scenario, year): the closing stock's nominal that falls due."""

    # Data worked out for rules
    in_bucket: DataArray
    """On (auction, bucket): whether the auction belongs to the bucket."""
    target: DataArray
    """On (bucket): the amount, with what is still to raise rounded up to an increment."""
    redemption_yield: DataArray
    """On (auction, scenario, bond): gross redemption yield."""
    duration: DataArray
    """On (auction, scenario, bond): modified duration to the level of rates, in years."""
    years_left: DataArray
    """On (bond): years to maturity at the year's end, or zero."""
    buckets: DataArray
    """On (bucket): the buckets' names."""
    year_end: np.datetime64
    """The year's last day."""
    options: Options
    """The options in force."""

    def _may_be_empty(self, read: set[str]) -> bool:
        """One bucket lacks much that the year has, and a year begins with no past."""
        reads_the_past = bool(read & {"past", "sold_cash", "sold_count"})
        return bool(self.options.bucket) or reads_the_past or super()._may_be_empty(read)

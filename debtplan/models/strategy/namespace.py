"""The type of `m` in a strategy's rules."""

import numpy as np

from debtplan.dsl.expressions import Expression
from debtplan.dsl.namespace import Namespace
from debtplan.dsl.ratios import Ratio
from debtplan.inputs.case.options import Options
from debtplan.models.strategy.accounts import Accounts
from debtplan.problem.strategy_arrays import StrategyArrays


class LongRun(Namespace, StrategyArrays):
    """What a strategy's rule sees, beside every array of its archive and your own parameters."""

    cash: Expression
    """On (year, bucket): cash raised by bonds, in millions."""
    share: Ratio
    """On (year, bucket): of the year's bonds."""
    interest: Expression
    """On (year, scenario): with indexation as it accrues."""
    redemptions: Expression
    """On (year, scenario): bonds repaid."""
    need: Expression
    """On (year, scenario): borrowing, redemptions, and interest paid beyond the usual."""
    bills: Expression
    """On (year, scenario): their stock at the year's end."""
    debt: Expression
    """On (year, scenario): bonds and bills at the year's end."""
    cost: Expression
    """On (scenario): the mean of interest over GDP."""
    cost_cvar: Expression
    """CVaR of cost. Limit it from above, or minimise it."""
    average_maturity: Ratio
    """On (year): of the debt."""
    due_share: Ratio
    """On (year): of the debt, what falls due within a year."""
    refixing_share: Ratio
    """On (year): the same, and whatever is linked."""
    linked_share: Ratio
    """On (year): of the debt."""
    bills_share: Ratio
    """On (year): of the debt."""
    years_shown: np.ndarray
    """The years that are reported. `m.year` runs on for as many again."""
    options: Options
    """The options in force."""
    accounts: Accounts
    """The numbers behind the expressions."""

"""The type of `m` in a strategy's rules, so that editors complete it and mypy checks it.

This class only declares the members. `decisions.py` defines the variable and the expressions, and
the arrays are those of the strategy's dataset.
"""

import numpy as np

from debtplan.dsl.expressions import Expression
from debtplan.dsl.namespace import Namespace
from debtplan.dsl.ratios import Ratio
from debtplan.inputs.case.options import Options
from debtplan.models.strategy.accounts import Accounts
from debtplan.problem.strategy_arrays import StrategyArrays


class LongRun(Namespace, StrategyArrays):
    """The argument `m` of a rule in a strategy: its decisions and its data, by name.

    `m` has the members listed here, every array of the strategy's archive, and your own parameters,
    variables and expressions. Amounts are in millions. A share or an average is a ratio of
    decisions, so it can only be compared with numbers. The indicators of the debt describe its
    expected level at each year's end.

    You never create one. Annotate a rule's argument with this class, and an editor will complete
    the names.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def long_end(m: dp.LongRun) -> dp.Comparison:
    ...     return m.share.sel(bucket="long") >= 0.15
    >>> "long_end" in dp.STRATEGY.add(long_end)
    True
    """

    cash: Expression
    """On (year, bucket): the cash that bonds raise, in millions."""
    share: Ratio
    """On (year, bucket): each bucket's share of the cash that the year's bonds raise."""
    interest: Expression
    """On (year, scenario): coupons, interest on bills, accrued indexation and price impact."""
    redemptions: Expression
    """On (year, scenario): the bonds that are repaid, with any indexation."""
    need: Expression
    """On (year, scenario): borrowing, redemptions, and interest paid beyond the forecast's."""
    bills: Expression
    """On (year, scenario): the stock of bills at the year's end."""
    debt: Expression
    """On (year, scenario): the bonds and bills at the year's end."""
    cost: Expression
    """On (scenario): the mean over the years of interest over GDP."""
    cost_cvar: Expression
    """The CVaR of cost, of the kind that `cvar_of` names. Limit it from above, or minimise it."""
    average_maturity: Ratio
    """On (year): the debt's average years to maturity."""
    due_share: Ratio
    """On (year): the share of the debt that falls due within a year, bills included."""
    refixing_share: Ratio
    """On (year): the share of the debt that falls due within a year, or is index-linked."""
    linked_share: Ratio
    """On (year): the share of the debt that is index-linked."""
    bills_share: Ratio
    """On (year): the share of the debt that is in bills."""
    years_shown: np.ndarray
    """The years that a report shows. `m.year` continues for as many years again."""
    options: Options
    """The options in force."""
    accounts: Accounts
    """The arrays of coefficients from which the expressions are built."""

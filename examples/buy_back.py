"""A buy-back programme: a decision of one's own, its rules, and what it does to the cost.

The remit's amounts are gross, so they already fund the programme. Try it with

    debtplan backtest example --rules examples/buy_back.py --steps 2
"""

import debtplan as dp

PROGRAMME_CASH = 2000  # cash to spend in the year, in millions
MAX_DAILY_CASH = 500
MAX_BOND_SHARE = 0.1  # of its nominal in issue at the start
MAX_YEARS = 10  # years to maturity
FEE_RATE = 0.0005  # of the cash spent


@dp.variable
def bought(m: dp.Issuance) -> dp.Expression:
    """Cash spent on each bond, on the day of each auction."""
    may_buy = (m.outstanding > 0) & (m.years_left > 0) & (m.years <= MAX_YEARS)
    return m.continuous("auction", "scenario", "bond", lower=0, where=may_buy)


@dp.constraint
def buy_back_programme(m: dp.Issuance) -> dp.Comparison:
    """The year's buy-backs add up to the programme."""
    return m.bought.sum(["auction", "bond"]) == PROGRAMME_CASH


@dp.constraint
def buy_back_size(m: dp.Issuance) -> dp.Comparison:
    """No day's buy-back is large."""
    return m.bought.sum("bond") <= MAX_DAILY_CASH


@dp.constraint
def buy_back_share(m: dp.Issuance) -> dp.Comparison:
    """Most of each bond stays in the market. Cash stands in for the nominal."""
    return m.bought.sum("auction") <= MAX_BOND_SHARE * m.outstanding


@dp.constraint
def not_bought_and_sold(m: dp.Issuance) -> dp.Comparison:
    """A bond is not bought on the day that it is sold."""
    return m.bought <= MAX_DAILY_CASH * (1 - m.selected)


@dp.expression
def sale_cost(m: dp.Issuance) -> dp.Expression:
    """A buy-back cancels what the bond would have cost. The built-in `cost` sums this."""
    return (m.market_value - m.bought) * m.unit_cost + FEE_RATE * m.bought

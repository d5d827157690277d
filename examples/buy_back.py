"""A buy-back programme: a user-defined decision, its rules, and its effect on the cost.

The remit's amounts are gross, so they already fund the programme. Try it with

    debtplan backtest example --rules examples/buy_back.py --steps 2
"""

import debtplan as dp

PROGRAMME_CASH = 2000  # cash to spend in the year, in millions
MAX_DAILY_CASH = 500  # cash that may be spent on one day
MAX_BOND_SHARE = 0.1  # the share of a bond's opening nominal that may be bought in the year
MAX_YEARS = 10  # only bonds with at most this many years to maturity are bought
FEE_RATE = 0.0005  # the cost of dealing, as a share of the cash spent


@dp.variable
def bought(m: dp.Issuance) -> dp.Expression:
    """Cash spent on each bond, on the day of each auction."""
    # A bond must be in issue at the start of the year, and must not mature within it.
    may_buy = (m.outstanding > 0) & (m.years_left > 0) & (m.years <= MAX_YEARS)
    return m.continuous("auction", "scenario", "bond", lower=0, where=may_buy)


@dp.constraint
def buy_back_programme(m: dp.Issuance) -> dp.Comparison:
    """The year's buy-backs add up to the programme."""
    return m.bought.sum(["auction", "bond"]) == PROGRAMME_CASH


@dp.constraint
def buy_back_size(m: dp.Issuance) -> dp.Comparison:
    """The cash spent on one day stays within the daily limit."""
    return m.bought.sum("bond") <= MAX_DAILY_CASH


@dp.constraint
def buy_back_share(m: dp.Issuance) -> dp.Comparison:
    """Only a small share of each bond is bought back in the year."""
    # The cash spent approximates the nominal bought, as if every price were par.
    return m.bought.sum("auction") <= MAX_BOND_SHARE * m.outstanding


@dp.constraint
def not_bought_and_sold(m: dp.Issuance) -> dp.Comparison:
    """A bond is not bought on the day that it is sold."""
    # The daily limit serves as a big-M: it adds no restriction where the bond is not selected.
    return m.bought <= MAX_DAILY_CASH * (1 - m.selected)


@dp.expression
def sale_cost(m: dp.Issuance) -> dp.Expression:
    """The cost of each sale, less the cost that a buy-back saves, plus the buy-back's fee."""
    # This replaces the built-in expression of the same name, which the built-in `cost` sums.
    return (m.market_value - m.bought) * m.unit_cost + FEE_RATE * m.bought

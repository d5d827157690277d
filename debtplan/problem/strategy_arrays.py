"""Declare the arrays of a strategy, which chooses the mix of bonds to issue over several years.

The declarations are read as those of `arrays` are, but the dimensions differ. There are no
auctions: `year` is the financial year, `bucket` is a kind of bond that is issued at one maturity,
and `bond` is the stock that is in issue at the start. In an array's name, "usual" means under
today's mix, which is the baseline that a strategy is compared with.
"""

from debtplan.problem.arrays import COSTING_INPUTS, FIT_INPUTS
from debtplan.problem.schema import MONEY, Array

# The settings and arrays that decide the simulated markets, and the accounts under today's mix.
_MARKET_INPUTS = (*FIT_INPUTS, *COSTING_INPUTS, "term")
_USUAL_MIX_INPUTS = (
    *FIT_INPUTS, *COSTING_INPUTS, "usual_share", "borrowing", "gdp", "term", "outstanding", "years",
)  # fmt: skip


class StrategyArrays:
    """The inputs of a strategy: the forecast, the markets, the stock and the limits."""

    # The forecast and the markets

    year = Array("year", "1", "the calendar year in which the year starts")
    start = Array("year", "", "the year's first day", required=True)
    probability = Array(
        "scenario", "1", "probability of the scenario", required=True, derived_from=FIT_INPUTS
    )
    gdp = Array("year", MONEY, "nominal GDP", required=True)
    borrowing = Array(
        "year scenario", MONEY, "net cash requirement, with the forecast's interest", required=True
    )
    short_rate = Array(
        "year scenario", "1/year", "what bills pay", required=True, derived_from=_MARKET_INPUTS
    )
    issue_yield = Array(
        "year scenario bucket", "1/year", "par yield of a new bond; real if linked",
        required=True, derived_from=_MARKET_INPUTS,
    )  # fmt: skip
    inflation = Array(
        "year scenario", "1/year", "growth of the price index", derived_from=_MARKET_INPUTS
    )
    yields = Array("yield_date tenor", "1/year", "continuous zero rates at the start")

    # The buckets, and today's mix

    term = Array("bucket", "year", "maturity at which the bucket issues", required=True)
    linked = Array("bucket", "1", "whether the bucket issues index-linked bonds", required=True)
    usual_share = Array("bucket", "1", "today's mix", required=True)
    usual_cash = Array(
        "year bucket", MONEY, "cash raised under today's mix",
        required=True, derived_from=_USUAL_MIX_INPUTS,
    )  # fmt: skip
    usual_interest = Array(
        "year", MONEY, "expected interest paid under today's mix",
        required=True, derived_from=_USUAL_MIX_INPUTS,
    )  # fmt: skip

    # The opening stock

    name = Array("bond", "1", "bond name")
    coupon = Array("bond", "1/year", "coupon rate", required=True)
    maturity = Array("bond", "", "redemption date", required=True)
    outstanding = Array(
        "bond", MONEY, "nominal in issue at the start, with any indexation", required=True
    )
    bond_linked = Array("bond", "1", "whether the bond is index-linked", required=True)
    bills_outstanding = Array("", MONEY, "stock of bills at the start", required=True)

    # The settings and limits of the `[strategy]` table

    price_impact = Array(
        "", "1/year", "rise in a bucket's marginal yield, if its size doubles", required=True
    )
    share_min = Array("bucket", "1", "least share of a year's bonds", required=True)
    share_max = Array("bucket", "1", "most share of a year's bonds", required=True)
    max_change = Array("", "1", "most change in a share from year to year", required=True)
    maturity_min = Array("", "year", "least average maturity of the debt", required=True)
    maturity_max = Array("", "year", "most average maturity of the debt", required=True)
    max_due = Array("", "1", "most share of the debt that falls due within a year", required=True)
    max_refixing = Array(
        "", "1", "most share of the debt that refixes within a year", required=True
    )
    bills_min = Array("", "1", "least share of the debt in bills", required=True)
    bills_max = Array("", "1", "most share of the debt in bills", required=True)

    # The first year's calendar, within which that year's mix is turned into amounts for a remit

    calendar_min = Array("bucket", MONEY, "least that the first year's auctions raise")
    calendar_max = Array("bucket", MONEY, "most that the first year's auctions raise")
    increment = Array("bucket", MONEY, "the first year's auctions raise multiples of this")
    total_amount = Array("", MONEY, "what the first year's auctions must raise")


class MixArrays:
    """The arrays of a solved strategy: the mix chosen, and the accounts that follow from it."""

    cash = Array("year bucket", MONEY, "cash raised by bonds", role="result")
    redemptions = Array("year scenario", MONEY, "bonds repaid, with any indexation", role="result")
    need = Array(
        "year scenario", MONEY, "borrowing, redemptions, and interest paid beyond the usual",
        role="result",
    )  # fmt: skip
    bills = Array("year scenario", MONEY, "stock of bills at the year's end", role="result")
    interest = Array(
        "year scenario", MONEY, "interest, with indexation as it accrues", role="result"
    )
    debt = Array("year scenario", MONEY, "bonds and bills at the year's end", role="result")
    cost = Array("scenario", "1", "mean of interest over GDP", role="result")


class ComparisonArrays:
    """The arrays with which a strategy is compared.

    A `variant` is another mix, or the best mix under other assumptions. A `point` is a strategy on
    the efficient frontier of expected cost against CVaR.
    """

    variant_cost = Array("variant", "1", "expected cost", role="result")
    variant_cvar = Array("variant", "1", "CVaR, of the kind that cvar_of names", role="result")
    variant_impact = Array(
        "variant", "1", "the part of the cost that is price impact", role="result"
    )
    variant_cash = Array("variant year bucket", MONEY, "cash raised by bonds", role="result")
    variant_maturity = Array(
        "variant", "year", "average maturity in the last year shown", role="result"
    )
    point_cost = Array("point", "1", "expected cost, on the frontier", role="result")
    point_cvar = Array("point", "1", "CVaR, on the frontier", role="result")
    point_maturity = Array(
        "point", "year", "average maturity in the last year shown", role="result"
    )

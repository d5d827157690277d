"""Declare the arrays that a solve, a frontier or a back-test adds to a year's scenario set.

The declarations are read as those of `arrays` are.
"""

from debtplan.problem.schema import GRID_DIMS, MONEY, Array

_GRID = " ".join(GRID_DIMS)


class RuleArrays:
    """The record of the rules under which a result was solved, and of which ones were binding."""

    rule = Array("rule", "1", "rule name")
    rule_kind = Array("rule", "1", "constraint, variable, expression or objective", role="result")
    rule_source = Array("rule", "1", "the rule's source text, for reading only", role="remit")
    rule_reads = Array(
        "rule", "1", "the constants and helpers that the rule reads, as JSON", reserved=False
    )
    rule_built_in = Array("rule", "1", "whether the rule comes with debtplan", role="result")
    rule_state = Array("rule", "1", "slack, binds, broken, or does not apply", role="result")


class PlanArrays:
    """The arrays of a plan: its decisions, their cost, and any estimate of each rule's cost."""

    selected = Array(_GRID, "1", "1 where the bond is sold", role="result")
    cash = Array(_GRID, MONEY, "cash raised", role="result")
    nominal = Array(_GRID, MONEY, "nominal sold", role="result")
    cost = Array("scenario", MONEY, "cost of the year's sales", role="result")
    # With sizes in nominal, the cash that is raised depends on prices, and so can miss the amount.
    shortfall = Array(
        "scenario", MONEY, "the amount less the cash raised, at the short rate",
        optional=True, role="result",
    )  # fmt: skip
    bill_change = Array(
        "scenario", MONEY, "change in the stock of bills", optional=True, role="result"
    )

    # What `worth --of rules` finds: proven lower and upper bounds on what each rule costs

    worth_of = Array("worth_row", "1", "the rule that was dropped", optional=True, role="result")
    worth_least = Array(
        "worth_row", MONEY, "least that the rule costs", optional=True, role="result"
    )
    worth_most = Array("worth_row", MONEY, "most that the rule costs", optional=True, role="result")
    basis_point = Array(
        "", MONEY, "cost of a basis point on every yield at issue", optional=True, role="result"
    )


class FrontierArrays:
    """The arrays of an efficient frontier, each `point` of which is a plan under a CVaR limit."""

    point = Array("point", "1", "point on the frontier, least risky first")
    expected_cost = Array("point", MONEY, "expected cost", role="result")
    cvar = Array("point", MONEY, "CVaR, of the kind that cvar_of names", role="result")
    sd = Array("point", MONEY, "standard deviation of cost", role="result")
    average_maturity = Array("point", "year", "cash-weighted maturity of the sales", role="result")
    proven_gap = Array("point", "1", "gap that the solver proved", role="result")
    point_cash = Array(f"point {_GRID}", MONEY, "cash raised", role="result")
    point_nominal = Array(f"point {_GRID}", MONEY, "nominal sold", optional=True, role="result")
    dominated = Array(
        "point", "1", "whether another point is cheaper, and no dearer in the tail",
        optional=True, role="result", compared=False,
    )  # fmt: skip


class BacktestArrays:
    """The arrays of a back-test: a year planned with a receding horizon, beside the actual one.

    A "side" is one set of sales that is compared, such as the plan's or the office's actual ones.
    """

    # The sales of every side, in one long table

    sale_side = Array("sale", "1", "plan, actual, actual on curve, equal maturity or hindsight")
    sale_date = Array("sale", "", "auction date")
    sale_bucket = Array("sale", "1", "bucket")
    sale_bond = Array("sale", "1", "bond id")
    sale_cash = Array("sale", MONEY, "cash raised")
    sale_nominal = Array("sale", MONEY, "nominal sold")
    sale_price = Array("sale", "per 100", "clean price")
    sale_index_ratio = Array("sale", "1", "index ratio")
    sale_coupon = Array("sale", "1/year", "coupon rate")
    sale_years = Array("sale", "year", "time to maturity")
    sale_cost = Array("sale", MONEY, "cost on the chosen measure")
    sale_payments = Array("sale", MONEY, "lifetime cost")

    # What the plan expected at each review

    review = Array("review", "", "review date")
    review_cost = Array("review", MONEY, "expected cost of the year, as seen at the review")
    review_cvar = Array("review", MONEY, "CVaR of cost above its mean, as seen at the review")
    review_gap = Array("review", "1", "gap that the solver proved")
    parameters = Array("review parameter", "1", "fitted parameters of the rate model")

    # The debt that results from each side's sales

    side = Array("side", "1", "whose sales")
    portfolio = Array("portfolio", "1", "the year's sales, or the stock")
    indicator = Array("indicator", "1", "indicator name")
    indicators = Array("side portfolio indicator", "1", "debt indicators, each in its own units")
    year = Array("year", "1", "calendar year")
    redemptions = Array("side portfolio year", MONEY, "nominal that falls due")
    month = Array("month", "", "date of the economy's figures")
    debt_to_gdp = Array("side month", "1", "net debt over GDP")

    # The unit cost of bills, which is the same for every side

    bill_cost = Array(
        "", "1", "cost for each unit of cash raised by bills", optional=True, role="result"
    )

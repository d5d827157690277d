"""The arrays of a strategy: their dimensions, units and meanings."""

from debtplan.scenarios.optional import MONEY, Array

_PATHS, _BY_BUCKET = "year scenario", "year bucket"
GIVEN = {
    "start": Array("year", "", "the year's first day"),
    "probability": Array("scenario", "1", "probability of the scenario"),
    "gdp": Array("year", MONEY, "nominal GDP"),
    "borrowing": Array(_PATHS, MONEY, "net cash requirement, with the forecast's interest"),
    "short_rate": Array(_PATHS, "1/year", "what bills pay"),
    "issue_yield": Array(f"{_PATHS} bucket", "1/year", "par yield of a new bond; real if linked"),
    "term": Array("bucket", "year", "maturity at which the bucket issues"),
    "linked": Array("bucket", "1", "whether the bucket issues index-linked bonds"),
    "usual_share": Array("bucket", "1", "today's mix"),
    "usual_cash": Array(_BY_BUCKET, MONEY, "cash raised under today's mix"),
    "usual_interest": Array("year", MONEY, "expected interest paid under today's mix"),
    "coupon": Array("bond", "1/year", "coupon rate"),
    "maturity": Array("bond", "", "redemption date"),
    "outstanding": Array("bond", MONEY, "nominal in issue at the start, with any indexation"),
    "bond_linked": Array("bond", "1", "whether the bond is index-linked"),
    "bills_outstanding": Array("", MONEY, "stock of bills at the start"),
    "price_impact": Array("", "1/year", "rise in a bucket's marginal yield, if its size doubles"),
    "share_min": Array("bucket", "1", "least share of a year's bonds"),
    "share_max": Array("bucket", "1", "most share of a year's bonds"),
    "max_change": Array("", "1", "most change in a share from year to year"),
    "maturity_min": Array("", "year", "least average maturity of the debt"),
    "maturity_max": Array("", "year", "most average maturity of the debt"),
    "max_due": Array("", "1", "most share of the debt that falls due within a year"),
    "max_refixing": Array("", "1", "most share of the debt that refixes within a year"),
    "bills_min": Array("", "1", "least share of the debt in bills"),
    "bills_max": Array("", "1", "most share of the debt in bills"),
}
WORKED_OUT = {
    "cash": Array(_BY_BUCKET, MONEY, "cash raised by bonds"),
    "redemptions": Array(_PATHS, MONEY, "bonds repaid, with any indexation"),
    "need": Array(_PATHS, MONEY, "borrowing, redemptions, and interest paid beyond the usual"),
    "bills": Array(_PATHS, MONEY, "stock of bills at the year's end"),
    "interest": Array(_PATHS, MONEY, "interest, with indexation as it accrues"),
    "debt": Array(_PATHS, MONEY, "bonds and bills at the year's end"),
    "cost": Array("scenario", "1", "mean of interest over GDP"),
}
COMPARED = {
    "variant_cost": Array("variant", "1", "expected cost"),
    "variant_cvar": Array("variant", "1", "CVaR, of the kind that cvar_of names"),
    "variant_impact": Array("variant", "1", "the part of the cost that is price impact"),
    "variant_cash": Array(f"variant {_BY_BUCKET}", MONEY, "cash raised by bonds"),
    "variant_maturity": Array("variant", "year", "average maturity in the last year shown"),
    "point_cost": Array("point", "1", "expected cost, on the frontier"),
    "point_cvar": Array("point", "1", "CVaR, on the frontier"),
    "point_maturity": Array("point", "year", "average maturity in the last year shown"),
}
STRATEGY_ARRAYS = GIVEN | WORKED_OUT | COMPARED | {
    "inflation": Array(_PATHS, "1/year", "growth of the price index"),
    "calendar_min": Array("bucket", MONEY, "least that the first year's auctions raise"),
    "calendar_max": Array("bucket", MONEY, "most that the first year's auctions raise"),
    "increment": Array("bucket", MONEY, "the first year's auctions raise multiples of this"),
    "total_amount": Array("", MONEY, "what the first year's auctions must raise"),
}  # fmt: skip

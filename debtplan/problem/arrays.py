"""Declare the arrays of a year's scenario set.

Each declaration gives the array's dimensions, its units and its meaning, and then the keywords that
`schema.Array` explains. The units and the meaning are stored in archives, and are printed in the
manual's table of arrays.

The main dimensions are:

- `auction`: the year's auctions, in date order.
- `bond`: the case's bonds of every kind, whether or not they can be sold.
- `scenario`: the paths that markets may take.
- `remit`: the buckets. It cannot be called `bucket`, since that is the array of each auction's
  bucket. Rules do see it under that name.
"""

import numpy as np

from debtplan.problem.schema import AMOUNT, LIMIT, MONEY, POSITIVE, Array

# The settings and arrays from which whole families of arrays are derived, for `derived_from`.

# What decides the shape of the scenario tree.
TREE_INPUTS = (
    "review_date", "steps", "paths", "weights", "seed", "review", "start", "end", "scenarios",
)  # fmt: skip
# What decides the fitted rate model, and its rates on that tree.
FIT_INPUTS = ("yields", "parameters", "rates", *TREE_INPUTS)
# The options that decide what a sale costs, given its price.
COSTING_INPUTS = ("cost", "horizon", "term_premium_bp", "inflation_premium_bp")
# What decides the paths of nominal rates. `decisions` does, since "mean-price" averages them.
_PATH_INPUTS = (*FIT_INPUTS, "decisions")
# What decides the paths of real rates and inflation.
_REAL_PATH_INPUTS = (*_PATH_INPUTS, "real_curve", "horizon", "cost")
# What decides the projected price index.
_INDEX_INPUTS = (*FIT_INPUTS, "real_curve", "inflation_premium_bp")
# What decides when a bond pays, and then also how much.
_SCHEDULE_INPUTS = ("maturity", "first_issue", "settlement", "start", "coupon_frequency")
_PAYMENT_INPUTS = ("coupon", *_SCHEDULE_INPUTS)


class ScenarioArrays:
    """The arrays that a model needs: the calendar, the remit, the bonds and the scenarios."""

    # The calendar

    auction = Array("auction", "1", "auction number")
    date = Array("auction", "", "auction date", required=True, holds="dates", on_edit="terms")
    bucket = Array("auction", "1", "the auction's bucket", required=True, holds="text")
    settlement = Array("auction", "", "settlement date", holds="dates", on_edit="terms")
    auction_bond = Array(
        "auction", "1", "the only bond that the auction may sell, or blank",
        optional=True, holds="text", role="remit",
    )  # fmt: skip
    # An actual sale that matches no auction of the calendar is added to it as an unscheduled
    # auction.
    scheduled = Array(
        "auction", "1", "false for a sale outside the calendar", neutral=True, holds="flags"
    )
    eligible = Array(
        "auction bond", "1", "whether the bond may be sold",
        required=True, holds="flags", role="input",
    )  # fmt: skip
    past = Array(
        "auction", "1", "whether the auction is over",
        neutral=False, holds="flags", derived_from=("review_date",),
    )  # fmt: skip
    sold_cash = Array(
        "auction bond", MONEY, "cash already raised",
        neutral=0.0, domain=AMOUNT, derived_from=("review_date",),
    )  # fmt: skip
    sold_count = Array(
        "auction bond", "1", "sales already made", neutral=0.0, derived_from=("review_date",)
    )

    # The remit

    remit = Array("remit", "1", "bucket name", holds="text")
    amount = Array(
        "remit", MONEY, "cash that the bucket must raise; in a free split, the least",
        required=True, domain=AMOUNT, role="remit",
    )  # fmt: skip
    overshoot = Array(
        "remit", MONEY, "cash that the bucket may raise beyond its amount",
        neutral=0.0, domain=AMOUNT, role="remit",
    )  # fmt: skip
    total_amount = Array(
        "", MONEY, "cash that all the buckets together must raise",
        optional=True, neutral=lambda problem: problem.amount.sum(), role="remit",
        addable=True, whole_remit=True,
    )  # fmt: skip
    amount_max = Array(
        "remit", MONEY, "most cash that the bucket may raise, in a free split",
        optional=True, neutral=lambda problem: problem.amount, role="remit",
        addable=True, whole_remit=True,
    )  # fmt: skip
    shortest = Array("remit", "year", "the bucket's bonds have more than this to run", role="remit")
    longest = Array("remit", "year", "the bucket's bonds have at most this to run", role="remit")
    increment = Array(
        "auction", MONEY, "sales are whole multiples of this",
        required=True, domain=POSITIVE, role="remit",
    )  # fmt: skip
    auction_min = Array(
        "auction", MONEY, "least size of the auction", required=True, domain=AMOUNT, role="remit"
    )
    auction_max = Array(
        "auction", MONEY, "most size of the auction", required=True, domain=AMOUNT, role="remit"
    )
    # Price impact is a step function of an auction's size. Each tier adds its `impact_step` to the
    # yield that is conceded on the part of a sale above its `impact_size`.
    impact_size = Array(
        "auction impact_tier", MONEY, "size above which the concession steps up", role="remit"
    )
    impact_step = Array("auction impact_tier", "1/year", "step in the yield conceded", role="remit")
    max_uses = Array(
        "bond", "1", "most auctions at which the bond may be sold",
        neutral=np.inf, domain=LIMIT, role="remit", addable=True,
    )  # fmt: skip
    stock_cap = Array(
        "bond", MONEY, "most nominal that may be in issue",
        neutral=np.inf, domain=LIMIT, role="remit", addable=True,
    )  # fmt: skip
    bucket_cvar_limit = Array(
        "remit", MONEY, "limit on the bucket's CVaR", neutral=np.inf, role="remit", addable=True
    )
    bucket_maturity_min = Array(
        "remit", "year", "least average maturity of the bucket's sales",
        neutral=0.0, role="remit", addable=True,
    )  # fmt: skip
    bucket_maturity_max = Array(
        "remit", "year", "most average maturity of the bucket's sales",
        neutral=np.inf, role="remit", addable=True,
    )  # fmt: skip
    maturity_min = Array(
        "", "year", "least average maturity of all sales", neutral=0.0, role="remit", addable=True
    )
    maturity_max = Array(
        "", "year", "most average maturity of all sales", neutral=np.inf, role="remit", addable=True
    )

    # Market practice: current bonds, rest between sales, steady sizes, and supply by maturity

    max_age = Array(
        "auction", "year", "most time from a bond's first issue to the auction",
        optional=True, neutral=np.inf, role="remit", addable=True,
    )  # fmt: skip
    rest_days = Array(
        "bond", "day", "least time between two sales of the bond",
        optional=True, neutral=0.0, role="remit", addable=True,
    )  # fmt: skip
    max_change = Array(
        "auction", MONEY, "most change in size from the bucket's last auction",
        optional=True, neutral=np.inf, role="remit", addable=True,
    )  # fmt: skip
    last_size = Array(
        "remit", MONEY, "size of the bucket's last auction before the year, or NaN",
        optional=True, neutral=np.nan, role="remit", addable=True,
    )  # fmt: skip
    supply_shortest = Array(
        "supply_band", "year", "the band's bonds have more than this to run",
        optional=True, neutral=0.0, role="remit", addable=True,
    )  # fmt: skip
    supply_longest = Array(
        "supply_band", "year", "the band's bonds have at most this to run",
        optional=True, neutral=np.inf, role="remit", addable=True,
    )  # fmt: skip
    supply_least = Array(
        "supply_band", MONEY, "least cash to raise in the band",
        optional=True, neutral=0.0, role="remit", addable=True,
    )  # fmt: skip
    supply_most = Array(
        "supply_band", MONEY, "most cash to raise in the band",
        optional=True, neutral=np.inf, role="remit", addable=True,
    )  # fmt: skip

    # The bonds, and what they pay

    bond = Array("bond", "1", "bond id", holds="labels")
    name = Array(
        "bond", "1", "bond name", neutral=lambda problem: problem.bond, holds="labels", role="input"
    )
    coupon = Array("bond", "1/year", "coupon rate", role="input", on_edit="terms")
    maturity = Array("bond", "", "redemption date", holds="dates", role="input", on_edit="terms")
    first_issue = Array("bond", "", "first issue date", holds="dates", role="input")
    outstanding = Array(
        "bond", MONEY, "nominal in issue at the year's start",
        neutral=0.0, domain=AMOUNT, role="input",
    )  # fmt: skip
    spread = Array(
        "bond", "1/year", "the shift of the zero curve that gives the bond's own price",
        optional=True, neutral=0.0, derived_from=("yields", "review_date"), on_edit="rates",
    )  # fmt: skip
    # `flow` numbers each bond's remaining payments, and `next_flow` is a position along it.
    flow_date = Array(
        "bond flow", "", "payment date",
        holds="dates", derived_from=("bond", *_SCHEDULE_INPUTS), on_edit="terms",
    )  # fmt: skip
    flow_amount = Array(
        "bond flow", "per 100", "payment", derived_from=("bond", *_PAYMENT_INPUTS), on_edit="terms"
    )
    next_flow = Array(
        "auction bond", "1", "position of the first payment that a buyer gets",
        derived_from=_SCHEDULE_INPUTS, on_edit="terms",
    )  # fmt: skip
    years = Array(
        "auction bond", "year", "time to maturity from the auction date",
        derived_from=_SCHEDULE_INPUTS, on_edit="terms",
    )  # fmt: skip
    periods = Array(
        "auction bond", "1", "coupon periods from settlement to maturity",
        derived_from=_SCHEDULE_INPUTS, on_edit="terms",
    )  # fmt: skip
    accrued = Array(
        "auction bond", "per 100", "accrued interest at settlement",
        derived_from=_PAYMENT_INPUTS, on_edit="rates",
    )  # fmt: skip
    payments = Array(
        "auction bond", "per 100", "principal and every coupon that a buyer gets",
        derived_from=_PAYMENT_INPUTS, on_edit="terms",
    )  # fmt: skip

    # The scenario tree, with prices and costs

    scenario = Array("scenario", "1", "scenario number")
    probability = Array(
        "scenario", "1", "probability of the scenario",
        required=True, derived_from=_PATH_INPUTS, on_edit="paths",
    )  # fmt: skip
    # This is the scenario tree. It expresses non-anticipativity: at each auction, the scenarios
    # that cannot yet be told apart have the same node, and so must make the same sale.
    node = Array(
        "auction scenario", "1", "scenarios with equal values share the decision",
        required=True, holds="labels", derived_from=(*TREE_INPUTS, "decisions"),
    )  # fmt: skip
    price = Array(
        "auction scenario bond", "per 100", "clean price", required=True, on_edit="prices"
    )
    unit_cost = Array(
        "auction scenario bond", "1", "cost for each unit of cash raised",
        derived_from=(
            "price", "payments", "real_curve", "index_surprise", *FIT_INPUTS, *COSTING_INPUTS,
        ),
    )  # fmt: skip
    # A copy of `price` that is taken when costs are worked out. It shows whether prices have been
    # edited since.
    costed_price = Array(
        "auction scenario bond", "per 100", "the price from which unit_cost was worked out",
        compared=False,
    )  # fmt: skip
    # The cost of a unit of cash is proportional to 1 / price, which is convex, so uncertainty alone
    # raises its mean. Where kinds of debt compete, that rise is taken off the horizon cost.
    convexity = Array(
        "auction bond", "1", "what uncertain prices alone add to the horizon cost",
        optional=True, neutral=0.0, derived_from=_REAL_PATH_INPUTS,
    )  # fmt: skip

    # The rate model, and its paths

    yield_date = Array("yield_date", "", "date of a row of the yield window", holds="dates")
    tenor = Array("tenor", "year", "tenor")
    yields = Array(
        "yield_date tenor", "1/year", "continuous zero rates to which the model was fitted",
        role="input", on_edit="rates",
    )  # fmt: skip
    fitted_yield = Array(
        "tenor", "1/year", "the model's zero rate at the review",
        derived_from=FIT_INPUTS, on_edit="rates",
    )  # fmt: skip
    parameter = Array("parameter", "1", "parameter name", holds="text")
    parameters = Array("parameter", "1", "fitted parameters of the rate model", on_edit="rates")
    short_rate = Array(
        "auction scenario", "1/year", "short rate on the auction date",
        derived_from=(*_PATH_INPUTS, *COSTING_INPUTS), on_edit="rates",
    )  # fmt: skip
    # The next two arrays carry each path beyond the last auction, for costs that need later rates.
    final_deviation = Array(
        "scenario", "1/year", "short rate less its mean at the year's end",
        derived_from=_PATH_INPUTS, on_edit="paths",
    )  # fmt: skip
    rate_surprise = Array(
        "scenario later_quarter", "1/year", "short rate less its mean, after the year's end",
        derived_from=(*FIT_INPUTS, *COSTING_INPUTS), on_edit="paths",
    )  # fmt: skip
    # The lattice itself, which a set has only if its rate model has one.
    step_time = Array(
        "lattice_step", "year", "time of a lattice step from the review",
        derived_from=FIT_INPUTS, on_edit="rates",
    )  # fmt: skip
    lattice_rate = Array(
        "lattice_step lattice_level", "1/year", "short rate at a lattice node",
        derived_from=FIT_INPUTS, on_edit="rates",
    )  # fmt: skip
    lattice_probability = Array(
        "lattice_step lattice_level", "1", "probability of reaching a lattice node",
        derived_from=FIT_INPUTS, on_edit="rates",
    )  # fmt: skip
    # The state of the three-factor model, which the short rate alone does not determine.
    curve_factor = Array(
        "curve_factor", "1", "level, slope and curvature", reserved=False, holds="text"
    )
    curve_moves = Array(
        "auction scenario curve_factor", "1/year", "level, slope and curvature, less their means",
        optional=True, derived_from=_PATH_INPUTS, on_edit="rates",
    )  # fmt: skip
    final_curve_move = Array(
        "scenario curve_factor", "1/year", "curve_moves at the year's end",
        optional=True, derived_from=_PATH_INPUTS, on_edit="paths",
    )  # fmt: skip

    # Index-linked bonds, whose prices and payments are real

    linked = Array(
        "bond", "1", "whether the bond is index-linked",
        optional=True, neutral=False, group="linked", holds="flags",
    )  # fmt: skip
    bucket_linked = Array(
        "remit", "1", "whether the bucket sells index-linked bonds",
        optional=True, neutral=False, holds="flags",
    )  # fmt: skip
    index_lag = Array("bond", "month", "by how much its index lags, or 0", optional=True, neutral=0)
    index_ratio = Array(
        "auction scenario bond", "1", "reference index over base index at settlement, or 1",
        optional=True, neutral=1.0, group="linked", domain=POSITIVE, derived_from=_INDEX_INPUTS,
    )  # fmt: skip
    opening_ratio = Array(
        "bond", "1", "index ratio at the year's start", optional=True, neutral=1.0, role="input"
    )
    real_tenor = Array("real_tenor", "year", "tenor of the real curve", reserved=False)
    real_curve = Array(
        "real_tenor", "1/year", "continuous real zero rates at the review",
        optional=True, group="linked", role="input", on_edit="rates",
    )  # fmt: skip
    real_factor = Array(
        "real_factor", "1", "real short rate and log index", reserved=False, holds="text"
    )
    real_moves = Array(
        "auction scenario real_factor", "1", "real short rate and log index, less their means",
        optional=True, neutral=0.0, group="linked", derived_from=_REAL_PATH_INPUTS, on_edit="rates",
    )  # fmt: skip
    final_real_move = Array(
        "scenario real_factor", "1", "real_moves at the year's end",
        optional=True, neutral=0.0, derived_from=_REAL_PATH_INPUTS, on_edit="paths",
    )  # fmt: skip
    index_surprise = Array(
        "scenario later_year", "1", "later index over its mean, less one",
        optional=True, group="linked", derived_from=_REAL_PATH_INPUTS, on_edit="paths",
    )  # fmt: skip
    closing_ratio = Array(
        "bond", "1", "expected index ratio at the year's end",
        optional=True, neutral=1.0, group="linked", derived_from=_INDEX_INPUTS,
    )  # fmt: skip
    # This is 1 if the market has a par floor, under which deflation cannot reduce the principal.
    least_ratio = Array(
        "", "1", "least index ratio at which principal is repaid",
        optional=True, neutral=0.0, group="linked",
    )  # fmt: skip
    index_unknown = Array(
        "auction", "year", "span of the reference index not yet published",
        optional=True, neutral=0.0, derived_from=("review_date", "settlement"),
    )  # fmt: skip

    # Floating-rate notes, whose coupons are projected on the review's forward rates

    floating = Array(
        "bond", "1", "whether the bond is a floating-rate note",
        optional=True, neutral=False, group="floating", holds="flags", on_edit="terms",
        since_format=2,
    )  # fmt: skip
    bucket_floating = Array(
        "remit", "1", "whether the bucket sells floating-rate notes",
        optional=True, neutral=False, group="floating", holds="flags", since_format=2,
    )  # fmt: skip
    margin = Array(
        "bond", "1/year", "what a floating-rate note pays over the short rate",
        optional=True, neutral=0.0, role="input", on_edit="terms", since_format=2,
    )  # fmt: skip
    forward_shift = Array(
        "auction bond", "1/year", "with hindsight, the rise in a note's forward rates by its sale",
        optional=True, neutral=0.0, since_format=2,
    )  # fmt: skip

    # Bills, which raise whatever part of the total the bonds leave

    bills_outstanding = Array(
        "", MONEY, "stock of bills at the year's start", optional=True, neutral=0.0, role="remit"
    )
    bills_min = Array(
        "", MONEY, "least change in the stock of bills",
        optional=True, neutral=0.0, group="bills", role="remit", whole_remit=True,
    )  # fmt: skip
    bills_max = Array(
        "", MONEY, "most change in the stock of bills",
        optional=True, neutral=0.0, group="bills", role="remit", whole_remit=True,
    )  # fmt: skip

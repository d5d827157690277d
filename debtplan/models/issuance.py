"""The type of `m` in a year's rules, so that editors complete it and mypy checks it."""

import numpy as np
from xarray import DataArray

from debtplan.dsl.expressions import Expression
from debtplan.dsl.namespace import Namespace
from debtplan.inputs.case.options import Options


class Issuance(Namespace):
    """What a rule sees. Your own columns, parameters, variables and expressions are here too."""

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
    """On (auction, scenario, bond): modified duration, in years."""
    years_left: DataArray
    """On (bond): years to maturity at the year's end, or zero."""
    buckets: DataArray
    """On (bucket): the buckets' names."""
    year_end: np.datetime64
    """The year's last day."""
    options: Options
    """The options in force."""

    # The scenario set
    auction: DataArray
    """On (auction): auction number."""
    scenario: DataArray
    """On (scenario): scenario number."""
    bond: DataArray
    """On (bond): bond id."""
    date: DataArray
    """On (auction): auction date."""
    bucket: DataArray
    """On (auction): the auction's bucket."""
    settlement: DataArray
    """On (auction): settlement date."""
    probability: DataArray
    """On (scenario): probability of the scenario."""
    node: DataArray
    """On (auction, scenario): scenarios with equal values share the decision."""
    short_rate: DataArray
    """On (auction, scenario): short rate on the auction date."""
    eligible: DataArray
    """On (auction, bond): whether the bond may be sold."""
    price: DataArray
    """On (auction, scenario, bond): clean price."""
    unit_cost: DataArray
    """On (auction, scenario, bond): cost for each unit of cash raised."""
    costed_price: DataArray
    """On (auction, scenario, bond): the price from which unit_cost was worked out."""
    years: DataArray
    """On (auction, bond): time to maturity from the auction date."""
    periods: DataArray
    """On (auction, bond): coupon periods from settlement to maturity."""
    accrued: DataArray
    """On (auction, bond): accrued interest at settlement."""
    payments: DataArray
    """On (auction, bond): principal and every coupon that a buyer gets."""
    next_flow: DataArray
    """On (auction, bond): position of the first payment that a buyer gets."""
    flow_date: DataArray
    """On (bond, flow): payment date."""
    flow_amount: DataArray
    """On (bond, flow): payment."""
    name: DataArray
    """On (bond): bond name."""
    coupon: DataArray
    """On (bond): coupon rate."""
    maturity: DataArray
    """On (bond): redemption date."""
    first_issue: DataArray
    """On (bond): first issue date."""
    outstanding: DataArray
    """On (bond): nominal in issue at the year's start."""
    max_uses: DataArray
    """On (bond): most auctions at which the bond may be sold."""
    stock_cap: DataArray
    """On (bond): most nominal that may be in issue."""
    increment: DataArray
    """On (auction): cash is raised in whole multiples of this."""
    auction_min: DataArray
    """On (auction): least cash that the auction may raise."""
    auction_max: DataArray
    """On (auction): most cash that the auction may raise."""
    impact_size: DataArray
    """On (auction, impact_tier): size above which the concession steps up."""
    impact_step: DataArray
    """On (auction, impact_tier): step in the yield conceded."""
    amount: DataArray
    """On (bucket): cash that the bucket must raise."""
    overshoot: DataArray
    """On (bucket): cash that the bucket may raise beyond its amount."""
    shortest: DataArray
    """On (bucket): the bucket's bonds have more than this to run."""
    longest: DataArray
    """On (bucket): the bucket's bonds have at most this to run."""
    bucket_cvar_limit: DataArray
    """On (bucket): limit on the bucket's CVaR."""
    bucket_maturity_min: DataArray
    """On (bucket): least average maturity of the bucket's sales."""
    bucket_maturity_max: DataArray
    """On (bucket): most average maturity of the bucket's sales."""
    maturity_min: DataArray
    """Least average maturity of all sales."""
    maturity_max: DataArray
    """Most average maturity of all sales."""
    past: DataArray
    """On (auction): whether the auction is over."""
    scheduled: DataArray
    """On (auction): false for a sale outside the calendar."""
    sold_cash: DataArray
    """On (auction, bond): cash already raised."""
    sold_count: DataArray
    """On (auction, bond): sales already made."""
    yield_date: DataArray
    """On (yield_date): date of a row of the yield window."""
    tenor: DataArray
    """On (tenor): tenor."""
    yields: DataArray
    """On (yield_date, tenor): continuous zero rates to which the model was fitted."""
    fitted_yield: DataArray
    """On (tenor): the model's zero rate at the review."""
    parameter: DataArray
    """On (parameter): parameter name."""
    parameters: DataArray
    """On (parameter): fitted parameters of the rate model."""
    step_time: DataArray
    """On (lattice_step): time of a lattice step from the review."""
    lattice_rate: DataArray
    """On (lattice_step, lattice_level): short rate at a lattice node."""
    lattice_probability: DataArray
    """On (lattice_step, lattice_level): probability of reaching a lattice node."""
    final_deviation: DataArray
    """On (scenario): short rate less its mean at the year's end."""
    rate_surprise: DataArray
    """On (scenario, later_quarter): later short rate less its mean."""

    # Only where the case sets them
    auction_bond: DataArray
    """On (auction): the only bond that the auction may sell, or blank."""
    total_amount: DataArray
    """Cash that all the buckets together must raise."""
    amount_max: DataArray
    """On (bucket): most cash that the bucket may raise. `amount` is then the least."""
    max_age: DataArray
    """On (auction): most years from a bond's first issue."""
    rest_days: DataArray
    """On (bond): least days between two sales."""
    max_change: DataArray
    """On (auction): most change in size from the bucket's last auction."""
    last_size: DataArray
    """On (bucket): size of the last auction before the year, or NaN."""
    supply_shortest: DataArray
    """On (supply_band): the band's bonds have more than this to run."""
    supply_longest: DataArray
    """On (supply_band): the band's bonds have at most this to run."""
    supply_least: DataArray
    """On (supply_band): least cash to raise in the band."""
    supply_most: DataArray
    """On (supply_band): most cash to raise in the band."""

    spread: DataArray
    """On (bond): the shift of the zero curve that gives the bond's own price."""
    curve_factor: DataArray
    """On (curve_factor): level, slope and curvature."""
    curve_moves: DataArray
    """On (auction, scenario, curve_factor): each less its mean."""
    final_curve_move: DataArray
    """On (scenario, curve_factor): the same at the year's end."""

    linked: DataArray
    """On (bond): whether the bond is index-linked."""
    index_lag: DataArray
    """On (bond): months by which its index lags, or 0."""
    bucket_linked: DataArray
    """On (bucket): whether the bucket sells index-linked bonds."""
    index_ratio: DataArray
    """On (auction, scenario, bond): cash is nominal × price / 100 × this."""
    opening_ratio: DataArray
    """On (bond): index ratio at the year's start."""
    closing_ratio: DataArray
    """On (bond): expected index ratio at the year's end."""
    least_ratio: DataArray
    """Least index ratio at which principal is repaid."""
    index_unknown: DataArray
    """On (auction): years of the reference index that are not yet published."""
    real_tenor: DataArray
    """On (real_tenor): tenor."""
    real_curve: DataArray
    """On (real_tenor): continuous real zero rates at the review."""
    real_factor: DataArray
    """On (real_factor): the real short rate, and the log of the index."""
    real_moves: DataArray
    """On (auction, scenario, real_factor): each less its mean."""
    final_real_move: DataArray
    """On (scenario, real_factor): the same at the year's end."""
    index_surprise: DataArray
    """On (scenario, later_year): the later index over its mean, less one."""
    convexity: DataArray
    """On (auction, bond): what uncertain prices alone add to the horizon cost."""
    bills_outstanding: DataArray
    """Stock of bills at the year's start."""
    bills_min: DataArray
    """Least change in the stock of bills."""
    bills_max: DataArray
    """Most change in the stock of bills."""

    def _may_be_empty(self, read: set[str]) -> bool:
        """One bucket lacks much that the year has, and a year begins with no past."""
        return bool(self.options.bucket or read & {"past", "sold_cash", "sold_count"})

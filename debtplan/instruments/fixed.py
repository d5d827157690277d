"""Fixed-coupon bonds: a bullet in money. They are the default, so no array marks them."""

from debtplan.instruments.instrument import Instrument

FIXED = Instrument("fixed", "fixed-coupon", is_benchmark=True, in_strategy=True)

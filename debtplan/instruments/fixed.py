"""Fixed-coupon bonds: a fixed rate of interest on a principal in money, repaid at maturity.

This is the default instrument. It uses the base class of each of the three choices, and no array
flags its bonds: they are those that no other instrument claims.
"""

from debtplan.instruments.instrument import Instrument

FIXED = Instrument(name="fixed", label="fixed-coupon", is_benchmark=True, in_strategy=True)

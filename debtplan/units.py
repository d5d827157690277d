"""The factors between rates as decimals, which the code uses, and rates as people quote them."""

PERCENT_PER_UNIT = 100
BASIS_POINTS_PER_UNIT = 1e4

"""Names that several layers share. Nothing heavy is imported here, so `--help` may read them."""

from typing import Literal

# The prefix of a built-in rule or array whose own name a user has taken.
SHADOWED_PREFIX = "built_in_"

# The choices of the options that have a fixed list of them.
RateModelName = Literal["hull-white", "vasicek", "three-factor"]
Decisions = Literal["multi-stage", "fixed-calendar", "perfect-foresight", "mean-price"]
Weights = Literal["lattice", "equal"]
Review = Literal["quarterly", "monthly", "auction"]
Method = Literal["search", "direct"]
CvarOf = Literal["excess", "total"]

"""Names and option values that several layers share.

Nothing heavy is imported here, so the command line can read these without slowing `--help`.
"""

from typing import Literal

# When a user's rule or array takes the name of a built-in one, the built-in one gets this prefix.
SHADOWED_PREFIX = "built_in_"

# The option `rates`: the model of interest rates.
RateModelName = Literal["hull-white", "vasicek", "three-factor"]
# The option `decisions`: what each decision may know about the scenario. "mean-price" is the
# deterministic model.
Decisions = Literal["multi-stage", "fixed-calendar", "perfect-foresight", "mean-price"]
# The option `weights`: whether paths have the lattice's probabilities or are equally likely.
Weights = Literal["lattice", "equal"]
# The option `review`: how often the plan is made again.
Review = Literal["quarterly", "monthly", "auction"]
# The option `method`: debtplan's own search, or one solve of the whole model through linopy.
Method = Literal["search", "direct"]
# The option `cvar_of`: whether CVaR is taken of the cost above its mean, or of the whole cost.
CvarOf = Literal["excess", "total"]

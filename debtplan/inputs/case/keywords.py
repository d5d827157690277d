"""The keyword options of the public functions, typed so that an editor completes and checks them.

Each keyword has the meaning that `Options` gives it. Passing None is the same as leaving the
keyword out: the option keeps the value that the case or the scenario set has.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypedDict

from debtplan.files import PathLike
from debtplan.names import CvarOf, Decisions, Method, RateModelName, Review, Weights


class CostMeasure(Protocol):
    """A function that has been declared with `dp.cost_measure`.

    It is a `Rule`. This protocol stands in for that class, since this layer may not import `dsl`.
    """

    @property
    def name(self) -> str: ...


class CommonOptions(TypedDict, total=False):
    """The options that a year's plan and a strategy both take."""

    solver: str | None
    gap: float | None
    time_limit: float | None
    solver_options: Mapping[str, object] | None
    method: Method | None
    solver_log: PathLike | None
    drop: str | Sequence[str] | None
    rates: RateModelName | None
    paths: int | None
    seed: int | None
    term_premium_bp: float | None
    inflation_premium_bp: float | None
    cvar_limit: float | None
    cvar_of: CvarOf | None
    confidence: float | None


class PlanOptions(CommonOptions, total=False):
    """The options of a year's plan, which are all the fields of `Options`."""

    decisions: Decisions | None
    bucket: str | None
    steps: int | None
    weights: Weights | None
    review: Review | None
    cost: str | CostMeasure | None
    horizon: float | None


class StrategyOptions(CommonOptions, total=False):
    """The options of a strategy. `years` overrides the key of that name under `[strategy]`."""

    years: int | None

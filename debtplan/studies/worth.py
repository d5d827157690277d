"""What foresight, a rule or a limit is worth.

Rules are costed in `rule_costs`, and limits are priced in `shadow_prices`. Foresight is valued
here, by solving one remit under four assumptions about what each decision may know:

    perfect-foresight  Each decision knows its scenario's whole future. This is the wait-and-see
                       problem, with no non-anticipativity.
    multi-stage        Each decision knows only the past. This is the recourse problem.
    fixed-calendar     One calendar serves for all scenarios, so nothing adapts.
    mean-price         One scenario has the mean prices. This is the expected value problem.

Each of the first three restricts the one before, so their optimal values are in order:

    perfect-foresight ≤ multi-stage ≤ fixed-calendar.

The first difference is the expected value of perfect information (EVPI). The second is the value of
adapting to rates. It is not the value of the stochastic solution (VSS), which would need the
mean-price plan to be costed on the scenario tree. The mean-price optimum is that of a different
problem, and may fall anywhere.
"""

from typing import Literal, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import interrupts
from debtplan.errors import InfeasibleError, InputError, NoPlanError
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.names import Decisions
from debtplan.planning.issuance_pattern import tabulate_rule_costs
from debtplan.planning.model import STOCHASTIC, Model, require_model
from debtplan.planning.strategy import Source, StrategyModel
from debtplan.problem.codec import decode
from debtplan.progress import Progress, ignore_progress
from debtplan.studies.rule_costs import solve_rule_costs
from debtplan.studies.shadow_prices import solve_shadow_prices

# Each of these restricts the one before it.
_NESTED_MODELS: tuple[Decisions, ...] = ("perfect-foresight", "multi-stage", "fixed-calendar")
_DECISION_MODELS: tuple[Decisions, ...] = (*_NESTED_MODELS, "mean-price")


def worth(
    scenarios: Source,
    model: Model | StrategyModel = STOCHASTIC,
    progress: Progress = ignore_progress,
    *,
    of: Literal["decisions", "rules", "limits"] = "decisions",
    **options: Unpack[PlanOptions],
) -> pd.DataFrame:
    """Find what foresight is worth, what each rule costs, or the shadow price of each limit.

    With `of="decisions"` the remit is solved under each value of the option `decisions`. The
    multi-stage optimum less the perfect-foresight one is the expected value of perfect information.
    The fixed-calendar optimum less the multi-stage one is the value of adapting to rates.

    With `of="rules"` the remit is solved without each rule in turn, and the saving is its cost.

    With `of="limits"` each binding limit gets a shadow price. For a plan these come from the linear
    programme in which its choice of bonds is fixed and its increments are relaxed.

    Parameters
    ----------
    scenarios
        A scenario set, or a plan. For `of="limits"` it may also be a strategy, or a case if the
        model is a strategy's.
    model
        The rules. For a strategy's archive the default is `STRATEGY`.
    progress
        A function that is called with a description of each step.
    of
        What to value: `"decisions"`, `"rules"` or `"limits"`.
    **options
        Changes to the options that the source holds. A strategy takes its own, `years` included.

    Returns
    -------
    pandas.DataFrame
        With `of="decisions"` there is a row for each way of deciding, and its optimal objective is
        proven to lie between `least` and `most`. Both are infinite if it is infeasible, and `most`
        is infinite if no plan was found in time.

        With `of="rules"` there is a row for each rule, whose cost is proven to lie between `least`
        and `most`. `bp_least` and `bp_most` give those as the rise in every yield at issue that
        would cost the same, in basis points, and `bp` is midway between them.

        With `of="limits"` there is a row for each binding limit: its `rule`, `where` it applies,
        its `key`, `side`, `limit` and `unit`, and in `per_unit` the change in the objective for
        each unit by which it rises. That is infinite if the limit cannot rise, and `note` then
        says so.

    Raises
    ------
    InfeasibleError
        If no plan keeps the rules. With `of="decisions"`, only the multi-stage model raises this.
    NoPlanError
        If time runs out with no plan. With `of="decisions"`, only if that leaves no model with one.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
    >>> dp.worth(scenarios, bucket="medium").index.tolist()
    ['perfect-foresight', 'multi-stage', 'fixed-calendar', 'mean-price']
    >>> prices = dp.worth(scenarios, of="limits")
    >>> prices.query("rule == 'funding'")["where"].tolist()
    ['the short bucket', 'the medium bucket', 'the long bucket']
    """
    if of == "limits":
        return solve_shadow_prices(scenarios, model, progress, options).limits

    require_model(model)
    model = cast(Model, model)
    scenarios = cast(xr.Dataset, scenarios)  # which the model checks as it is built
    if of == "rules":
        plan = solve_rule_costs(scenarios, model, progress, options)
        return tabulate_rule_costs(decode(plan))
    if of == "decisions":
        return _bound_decision_models(scenarios, model, progress, options)
    raise InputError(f"There is no worth of {of!r}. Choose 'decisions', 'rules' or 'limits'.")


def _bound_decision_models(
    scenarios: xr.Dataset, model: Model, progress: Progress, options: PlanOptions
) -> pd.DataFrame:
    """Solve each decision model, and return its dual bound (`least`) and its incumbent (`most`).

    If the run is interrupted once any model has a plan, the `KeyboardInterrupt` carries the table
    so far.
    """
    bounds = pd.DataFrame({"least": -np.inf, "most": np.inf}, index=list(_DECISION_MODELS))
    for name in _DECISION_MODELS:
        try:
            progress(f"Solving the {name} model")
            plan = model.solve(scenarios, **(options | {"decisions": name}))
            bounds.loc[name] = plan.attrs["bound"], plan.attrs["objective"]
        except InfeasibleError:
            if name == "multi-stage":  # the remit itself cannot be met, so nothing can be valued
                raise
            bounds.loc[name] = np.inf
        except NoPlanError as error:
            last_failure = error
        except KeyboardInterrupt as interrupt:
            incumbent = interrupts.get_partial_result(interrupt, xr.Dataset)
            if incumbent is not None:
                bounds.loc[name] = incumbent.attrs["bound"], incumbent.attrs["objective"]
            so_far = _tighten_nested_bounds(bounds) if _has_any_plan(bounds) else None
            raise interrupts.make_interrupt_with_result(so_far) from None
    if not _has_any_plan(bounds):
        raise last_failure  # which is set, since the multi-stage model gave no plan
    return _tighten_nested_bounds(bounds)


def _has_any_plan(bounds: pd.DataFrame) -> bool:
    return bool(np.isfinite(bounds.most).any())


def _tighten_nested_bounds(bounds: pd.DataFrame) -> pd.DataFrame:
    """Improve the bounds of the nested models from each other's, in place, and return the table.

    A dual bound of one model also holds for every more restricted model, and a plan for one is also
    feasible in every less restricted model.
    """
    loosest_first = list(_NESTED_MODELS)
    tightest_first = loosest_first[::-1]
    bounds.loc[loosest_first, "least"] = bounds.least[loosest_first].cummax()
    bounds.loc[tightest_first, "most"] = bounds.most[tightest_first].cummin()
    return bounds

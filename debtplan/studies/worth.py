"""What foresight, a rule or a limit is worth. For the first, a remit is solved in four ways."""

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

# The first three each restrict the one before. The last is another problem, and may fall anywhere.
_DECISION_MODELS: tuple[Decisions, ...] = (
    "perfect-foresight",
    "multi-stage",
    "fixed-calendar",
    "mean-price",
)


def worth(
    scenarios: Source,
    model: Model | StrategyModel = STOCHASTIC,
    progress: Progress = ignore_progress,
    *,
    of: Literal["decisions", "rules", "limits"] = "decisions",
    **options: Unpack[PlanOptions],
) -> pd.DataFrame:
    """Find what foresight is worth, what each rule costs, or the shadow price of each limit.

    Parameters
    ----------
    scenarios
        A scenario set, or a plan. For `of="limits"` it may also be a strategy, or a case if the
        model is a strategy's.
    model
        The rules. For a strategy's archive the default is `STRATEGY`.
    progress
        A function that is told of each step.
    of
        What to value: `"decisions"`, `"rules"` or `"limits"`.
    **options
        Changes to the options that the source holds. A strategy takes its own, `years` included.

    Returns
    -------
    pandas.DataFrame
        With `of="decisions"` there is a row for each way of deciding: the `least` and the `most`
        that its best objective can be. Both are infinite where there is no plan, and `most` alone
        where none was found in time. If time runs out with no plan for any of them, that is a
        NoPlanError.

        With `of="rules"` there is a row for each rule: the `least` and the `most` that it costs,
        and in basis points `bp_least`, `bp_most` and their middle, `bp`.

        With `of="limits"` there is a row for each binding limit: its `rule`, `where` it applies,
        its `key`, `side`, `limit` and `unit`, and in `per_unit` the change in the objective for
        each unit by which it rises. That is infinite if the limit cannot rise, and `note` then
        says so. A plan's choice of bonds is fixed, and its increments are relaxed.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1)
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
        return tabulate_rule_costs(decode(solve_rule_costs(scenarios, model, progress, options)))
    if of != "decisions":
        raise InputError(f"There is no worth of {of!r}. Choose 'decisions', 'rules' or 'limits'.")
    table = pd.DataFrame({"least": -np.inf, "most": np.inf}, index=list(_DECISION_MODELS))
    for name in _DECISION_MODELS:
        try:
            progress(f"Solving the {name} model")
            options["decisions"] = name
            plan = model.solve(scenarios, **options)
            table.loc[name] = plan.attrs["bound"], plan.attrs["objective"]
        except InfeasibleError:
            if name == "multi-stage":
                raise
            table.loc[name] = np.inf
        except NoPlanError as error:
            failure = error
        except KeyboardInterrupt as interrupt:
            if (best := interrupts.get_partial_result(interrupt, xr.Dataset)) is not None:
                table.loc[name] = best.attrs["bound"], best.attrs["objective"]
            found = np.isfinite(table.most).any()
            raise interrupts.make_interrupt_with_result(
                _tighten_nested_bounds(table) if found else None
            ) from None
    if not np.isfinite(table.most).any():
        raise failure
    return _tighten_nested_bounds(table)


def _tighten_nested_bounds(table: pd.DataFrame) -> pd.DataFrame:
    nested = table.index[:3]
    table.loc[nested, "least"] = table.least[nested].cummax()
    table.loc[nested, "most"] = table.most[nested][::-1].cummin()
    return table

"""What uncertainty is worth: one remit solved with more and with less knowledge."""

from typing import Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from debtplan import interrupts
from debtplan.errors import InfeasibleError, InputError, NoPlanError
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.names import Decisions
from debtplan.planning.model import STOCHASTIC, Model, require_model
from debtplan.planning.shape import rule_costs
from debtplan.problem.codec import decode
from debtplan.progress import Progress, quietly
from debtplan.studies.rule_costs import solve_rule_costs

# The first three each restrict the one before. The last is another problem, and may fall anywhere.
_WAYS: tuple[Decisions, ...] = ("perfect-foresight", "multi-stage", "fixed-calendar", "mean-price")


def worth(
    scenarios: xr.Dataset,
    model: Model = STOCHASTIC,
    progress: Progress = quietly,
    *,
    of: Literal["decisions", "rules"] = "decisions",
    **options: Unpack[PlanOptions],
) -> pd.DataFrame:
    """For each way of deciding, the `least` and the `most` that its best objective can be.

    Both are infinite where there is no plan, and `most` alone where none was found in time.
    If time runs out with no plan for any of them, that is a NoPlanError.

    With `of="rules"` there is a row for each rule: the `least` and the `most` that it costs, and
    in basis points `bp_least`, `bp_most` and their middle, `bp`.
    """
    require_model(model)
    if of == "rules":
        return rule_costs(decode(solve_rule_costs(scenarios, model, progress, options)))
    if of != "decisions":
        raise InputError(f"There is no worth of {of!r}. Choose 'decisions' or 'rules'.")
    table = pd.DataFrame({"least": -np.inf, "most": np.inf}, index=list(_WAYS))
    for name in _WAYS:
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
            if (best := interrupts.kept_by(interrupt, xr.Dataset)) is not None:
                table.loc[name] = best.attrs["bound"], best.attrs["objective"]
            found = np.isfinite(table.most).any()
            raise interrupts.keeping(_nested(table) if found else None) from None
    if not np.isfinite(table.most).any():
        raise failure
    return _nested(table)


def _nested(table: pd.DataFrame) -> pd.DataFrame:
    nested = table.index[:3]
    table.loc[nested, "least"] = table.least[nested].cummax()
    table.loc[nested, "most"] = table.most[nested][::-1].cummin()
    return table

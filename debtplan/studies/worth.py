"""What uncertainty is worth: one remit solved with more and with less knowledge."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from debtplan.errors import InfeasibleError, NoPlanError
from debtplan.planning.model import STOCHASTIC, Model
from debtplan.studies.receding_horizon import Progress, quietly

# The first three each restrict the one before. The last is another problem, and may fall anywhere.
_WAYS = ("perfect-foresight", "multi-stage", "fixed-calendar", "mean-price")


def worth(
    scenarios: xr.Dataset, model: Model = STOCHASTIC, progress: Progress = quietly, **options: Any
) -> pd.DataFrame:
    """For each way of deciding, the `least` and the `most` that its best objective can be.

    Both are infinite where there is no plan, and `most` alone where none was found in time.
    """
    table = pd.DataFrame({"least": -np.inf, "most": np.inf}, index=list(_WAYS))
    for name in _WAYS:
        progress(f"Solving the {name} model")
        try:
            plan = model.solve(scenarios, **options | {"decisions": name})
            table.loc[name] = plan.attrs["bound"], plan.attrs["objective"]
        except InfeasibleError:
            if name == "multi-stage":
                raise
            table.loc[name] = np.inf
        except NoPlanError:
            continue
    nested = table.index[:3]
    table.loc[nested, "least"] = table.least[nested].cummax()
    table.loc[nested, "most"] = table.most[nested][::-1].cummin()
    return table

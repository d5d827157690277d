"""A comparison as it was written, so that a breach can quote the user's own numbers."""

from dataclasses import dataclass
from typing import TypeAlias

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.alignment import broadcast_to_coords

from debtplan.dsl.linopy_internals import terms_of
from debtplan.dsl.variables import Data

Operand: TypeAlias = Data | linopy.LinearExpression


@dataclass(frozen=True, eq=False)
class Sides:
    left: linopy.LinearExpression
    right: Operand
    per: Operand = 1.0  # what divides the left

    def at(
        self, x: np.ndarray, decision: np.ndarray, indexes: dict[str, pd.Index]
    ) -> tuple[np.ndarray, np.ndarray]:
        """What is limited and its limit, on the flattened grid. Decisions are what is limited."""
        grid = xr.DataArray(np.zeros([len(i) for i in indexes.values()]), indexes, list(indexes))

        def numbers(side: Operand) -> np.ndarray:
            if isinstance(side, linopy.LinearExpression):
                side = terms_of(side).at(x)
            elif not isinstance(side, xr.DataArray):
                side = broadcast_to_coords(side, coords=self.left.coords, strict=False)
            wanted = {
                d: i
                for d, i in indexes.items()
                if d in side.indexes and not i.equals(side.indexes[d])
            }
            return side.reindex(wanted).variable.set_dims(grid.sizes).values.ravel()

        def decides(side: Operand) -> bool:
            return isinstance(side, linopy.LinearExpression) and bool(
                decision[terms_of(side).labels.clip(0)].any()
            )

        with np.errstate(divide="ignore", invalid="ignore"):
            left, right = numbers(self.left) / numbers(self.per), numbers(self.right)
        return (right, left) if decides(self.right) and not decides(self.left) else (left, right)

"""A back-test's folder: it resumes one run, and never holds the files of two."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from debtplan.archive.netcdf import load, save
from debtplan.errors import InputError
from debtplan.files import PathLike

BACKTEST_FILE = "backtest.nc"


class BacktestFolder:
    def __init__(self, path: PathLike, fingerprint: str, overwrite: bool) -> None:
        """`fingerprint` stands for the run's inputs. `overwrite` removes any earlier run first."""
        self.path, self.fingerprint = Path(path), fingerprint
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path}: is a file, and a back-test writes a folder. Name a folder.")
        for file in [
            *self.path.glob(BACKTEST_FILE),
            *sorted(self.path.glob("horizon-????-??-??.nc")),
        ]:
            if overwrite:
                file.unlink()
            elif self._read_fingerprint(file) not in (fingerprint, None):
                raise InputError(
                    f"{path}: holds a back-test with other inputs, options or rules. Name another "
                    "folder with -o, or replace that run with --overwrite."
                )

    @staticmethod
    def _read_fingerprint(file: Path) -> str | None:
        """The run that wrote a file, or None if it is damaged and can only be written again."""
        try:
            with xr.open_dataset(file, engine="netcdf4", decode_cf=False) as dataset:
                return str(dataset.attrs.get("fingerprint"))
        except (OSError, RuntimeError):
            return None

    def load_or_solve(self, review: np.datetime64, solve: Callable[[], xr.Dataset]) -> xr.Dataset:
        """The review's plan: read back if it is there and whole, otherwise solved and kept."""
        file = self.path / f"horizon-{review}.nc"
        try:
            plan = load(file)
            if plan.attrs.get("fingerprint") == self.fingerprint:
                return plan
        except InputError:
            pass
        # Later files followed from the plan that is being replaced.
        for later in [*self.path.glob(BACKTEST_FILE), *self.path.glob("horizon-????-??-??.nc")]:
            if later.name == BACKTEST_FILE or later.name > file.name:
                later.unlink()
        return self.store(solve(), file.name)

    def store(self, dataset: xr.Dataset, name: str = BACKTEST_FILE) -> xr.Dataset:
        dataset = dataset.assign_attrs(fingerprint=self.fingerprint)
        save(dataset, self.path / name)
        return dataset

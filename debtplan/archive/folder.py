"""The folder in which a back-test keeps its files, so that an interrupted run can resume.

The folder holds `horizon-YYYY-MM-DD.nc` for each review's plan, and `backtest.nc` for the result.
Every file carries a fingerprint of the run's inputs. A file is reused only by a run with the same
fingerprint, and the files of two runs are never mixed.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from debtplan.archive.netcdf import load, save
from debtplan.errors import InputError
from debtplan.files import PathLike

BACKTEST_FILE = "backtest.nc"
_REVIEW_FILE_PATTERN = "horizon-????-??-??.nc"


class BacktestFolder:
    """The files of one back-test.

    Parameters
    ----------
    path
        The folder, which need not exist yet.
    fingerprint
        A digest of the run's inputs, options and rules.
    overwrite
        Whether to delete the files of any earlier run at once. If not, a folder that holds a run
        with another fingerprint is refused with an `InputError`.
    """

    def __init__(self, path: PathLike, fingerprint: str, overwrite: bool) -> None:
        self.path = Path(path)
        self.fingerprint = fingerprint
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path}: is a file, and a back-test writes a folder. Name a folder.")

        files = self._list_files()
        if overwrite:
            for file in files:
                file.unlink()
        elif any(self._is_from_another_run(file) for file in files):
            raise InputError(
                f"{path}: holds a back-test with other inputs, options or rules. Name another "
                "folder with -o, or replace that run with --overwrite."
            )

    def load_or_solve(self, review: np.datetime64, solve: Callable[[], xr.Dataset]) -> xr.Dataset:
        """Return a review's plan from its file if possible, and otherwise solve and save it.

        Solving deletes the files of later reviews and the back-test's result, because they followed
        from the plan that is being replaced.
        """
        review_file = self.path / f"horizon-{review}.nc"
        with suppress(InputError):  # the file is missing or damaged
            plan = load(review_file)
            if plan.attrs.get("fingerprint") == self.fingerprint:
                return plan

        for file in self._list_files():
            # The names hold ISO dates, and so sort in order of time.
            if file.name == BACKTEST_FILE or file.name > review_file.name:
                file.unlink()
        return self.store(solve(), review_file.name)

    def store(self, dataset: xr.Dataset, name: str = BACKTEST_FILE) -> xr.Dataset:
        """Stamp a dataset with the run's fingerprint, save it in the folder, and return it."""
        dataset = dataset.assign_attrs(fingerprint=self.fingerprint)
        save(dataset, self.path / name)
        return dataset

    def _list_files(self) -> list[Path]:
        """Return the back-test files that exist: any result, and then the reviews in order."""
        return [*self.path.glob(BACKTEST_FILE), *sorted(self.path.glob(_REVIEW_FILE_PATTERN))]

    def _is_from_another_run(self, file: Path) -> bool:
        """Return whether a file can be read, and lacks this run's fingerprint.

        A damaged file belongs to no run, since all that can be done with it is to write it again.
        """
        try:
            with xr.open_dataset(file, engine="netcdf4", decode_cf=False) as dataset:
                return str(dataset.attrs.get("fingerprint")) != self.fingerprint
        except (OSError, RuntimeError):
            return False

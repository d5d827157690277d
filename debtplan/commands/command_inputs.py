"""Open the case or archive, the rules and the options that a command's shared flags name."""

from pathlib import Path

import xarray as xr

from debtplan.archive.netcdf import load
from debtplan.commands.arguments import parse_options, parse_read_flags
from debtplan.commands.flags import SharedFlags
from debtplan.errors import InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.loading import load_case
from debtplan.models.reconciliation import read_plan_result
from debtplan.planning.model import STOCHASTIC
from debtplan.planning.user_decisions import carry_from_plan
from debtplan.problem.codec import decode, encode
from debtplan.problem.kinds import infer_kind
from debtplan.studies import sources


class CommandInputs:
    """The inputs of a command that works on one year's auctions, opened and validated.

    Parameters
    ----------
    shared
        The command's shared flags.
    case_only
        Whether the source must be a case. Otherwise it may also be an archive with a scenario set.

    Attributes
    ----------
    source
        The case or the archive.
    model
        The built-in rules, together with those from `--rules`.
    options
        Only the options that were set on the command line.
    read
        The settings from `--read`.
    date, sold, earlier
        The flags for a review in mid-year, as they were typed.
    """

    def __init__(self, shared: SharedFlags, case_only: bool = False) -> None:
        self.date = shared.date
        self.sold = shared.sold
        self.earlier = shared.earlier
        self.read = parse_read_flags(shared.read)
        self.options = parse_options(shared)
        self.model = sources.add_user_rules(sources.read_rules(shared.rules), STOCHASTIC)
        self.source: Case | xr.Dataset
        if case_only:
            self.source = load_case(shared.source, **self.read)
        else:
            self.source = sources.open_source(shared.source, self.read)

    @property
    def case(self) -> Case:
        """The source, for a command that has opened it with `case_only`."""
        assert isinstance(self.source, Case)
        return self.source

    def prepare_scenarios(self) -> tuple[xr.Dataset, PlanOptions]:
        """Return the scenario set to plan on, and the options that have still to be applied to it.

        The set is built from a case or taken from an archive. It records the sales from `--sold`,
        and the past values of user-defined decisions from `--earlier`.
        """
        scenarios, options = sources.scenarios_from_source(
            self.source, self.model, self.date, self.sold, self.read, self.options
        )
        if self.earlier:
            earlier_plan = read_plan_result(open_plan("--earlier", self.earlier))
            scenarios = encode(carry_from_plan(earlier_plan, decode(scenarios)))
        return scenarios, options

    def collect_options(self) -> PlanOptions:
        """Return the command line's options, with `drop` extended by what the source leaves out."""
        return sources.inherit_dropped_rules(self.source, self.model, self.options)


def open_plan(flag: str, path: str) -> xr.Dataset:
    """Load the single plan that a flag such as `--keep` names. `flag` is quoted in any error."""
    archive = None if Path(path).is_dir() else load(path)
    if archive is None or infer_kind(archive) == "backtest":
        raise InputError(f"{flag} {path}: is a whole run. Name one of its horizon-DATE.nc files.")
    try:
        return encode(read_plan_result(archive))
    except InputError as error:
        raise InputError(f"{flag} {path}: {error}") from None

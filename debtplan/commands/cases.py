"""init, import and calibrate."""

from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from debtplan.commands.arguments import pairs, reading
from debtplan.commands.destinations import require_folder
from debtplan.commands.flags import Many
from debtplan.commands.output import announce, emit
from debtplan.errors import InputError
from debtplan.files import write_folder
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.loading import EXAMPLE, FULL_EXAMPLE, case_file_of, load_case
from debtplan.inputs.importers import uk as uk_import
from debtplan.inputs.importers.draft import Draft, add_market_data, financial_year
from debtplan.inputs.market.curves import zero_rates
from debtplan.inputs.market.price_index import read_price_index
from debtplan.inputs.market.yields import read_yields
from debtplan.inputs.tables.numbers import to_number
from debtplan.inputs.tables.reading import Reading
from debtplan.rates import calibration
from debtplan.rates.coverage import coverage as band_coverage
from debtplan.report import terminal
from debtplan.report.study_documents import calibration_document


def init(folder: str, full: bool, as_json: bool) -> None:
    require_folder(folder)
    source = FULL_EXAMPLE if full else EXAMPLE
    files = [file for file in source.iterdir() if file.suffix in (".toml", ".csv", ".txt")]
    write_folder(folder, {file.name: file.read_text(encoding="utf-8") for file in files})
    announce(as_json, folder, ["The data is simulated. Edit case.toml and the tables beside it."])


@dataclass(frozen=True)
class UkFiles:
    yields: Many
    history: str | None
    gilts: str | None
    in_issue: str | None
    calendar: str | None
    economy: str | None
    real_yields: Many
    price_index: str | None


def uk(
    year: str, files: UkFiles, amount: Many, practice: bool, out: str, read: Many, as_json: bool
) -> None:
    require_folder(out)
    draft = Draft(financial_year(year), Reading.parse(reading(read), "--read"), practice)
    history, gilts, in_issue, calendar, economy, index = (
        Path(name) if name else None
        for name in (
            files.history,
            files.gilts,
            files.in_issue,
            files.calendar,
            files.economy,
            files.price_index,
        )
    )
    if (index or files.real_yields) and not (index and files.real_yields and in_issue):
        raise InputError(
            "Index-linked gilts need --real-yields, --price-index and, for their terms, "
            "--in-issue. Give all three."
        )
    draft.index = read_price_index(index, draft.reading, draft.notes) if index else None
    if history and gilts and not ((in_issue and not index) or calendar or amount):
        uk_import.add_past_year(draft, history, gilts, in_issue)
    elif in_issue and calendar and not (history or gilts):
        amounts = {
            name.lower(): to_number(value) or 0.0 for name, value in pairs(amount, "--amount")
        }
        uk_import.add_coming_year(draft, in_issue, calendar, amounts)
    else:
        raise InputError(
            "Give --history and --gilts for a past year, or else --in-issue, --calendar and "
            "--amount for a coming one."
        )
    add_market_data(draft, [*map(Path, files.yields)], [*map(Path, files.real_yields)], economy)
    case = load_case(write_folder(out, draft.files()))
    found = f"{case.name}: {len(case.auctions)} auctions and {len(case.bonds)} gilts."
    announce(as_json, out, [found, draft.remark, *draft.notes])


def calibrate(
    sources: Many, date: str | None, coverage: bool, rates: str | None, read: Many, as_json: bool
) -> None:
    source: Case | xr.DataArray
    if len(sources) == 1 and (case_file_of(sources[0]) or Path(sources[0]).is_dir()):
        source = load_case(sources[0], **reading(read))
    else:
        source = zero_rates(read_yields(sources, **reading(read)))
    if isinstance(source, Case):
        zeros, notes, simulated = source.yields, list(source.notes), source.simulated
    else:
        zeros, notes, simulated = source, source.notes.splitlines(), False
    fitted, inside = calibration.calibrate(source, date, rates), None
    if coverage:
        with terminal.progress() as progress:
            inside = band_coverage(zeros, fitted.rates, progress)

    def summary() -> dict[str, object]:
        found = {
            "rates": fitted.rates,
            "date": fitted.date,
            "parameters": fitted.parameters,
            "log_likelihood": fitted.log_likelihood,
            "days": fitted.days,
            "simulated": simulated,
            "notes": [*notes, *fitted.notes],
        }
        by_tenor = {} if inside is None else inside.data_vars
        return found | {str(key): each.to_series() for key, each in by_tenor.items()}

    emit(as_json, summary, lambda: calibration_document(fitted, inside, notes, simulated))

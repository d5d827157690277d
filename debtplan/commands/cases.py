"""init, import and calibrate."""

from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from debtplan.commands.arguments import parse_pairs, parse_read_flags
from debtplan.commands.destinations import require_output_folder
from debtplan.commands.flags import Strings
from debtplan.commands.output import announce_file, emit_result
from debtplan.errors import InputError
from debtplan.files import write_folder
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.loading import EXAMPLE, FULL_EXAMPLE, find_case_file, load_case
from debtplan.inputs.importers import uk as uk_import
from debtplan.inputs.importers.draft import Draft, add_market_data, parse_financial_year
from debtplan.inputs.market.curves import to_zero_rates
from debtplan.inputs.market.price_index import read_price_index
from debtplan.inputs.market.yields import read_yields
from debtplan.inputs.tables.numbers import parse_number
from debtplan.inputs.tables.reading import Reading
from debtplan.rates import calibration
from debtplan.rates.coverage import measure_band_coverage as band_coverage
from debtplan.report import terminal
from debtplan.report.study_documents import build_calibration_document


def run_init(folder: str, full: bool, as_json: bool) -> None:
    require_output_folder(folder)
    source = FULL_EXAMPLE if full else EXAMPLE
    files = [file for file in source.iterdir() if file.suffix in (".toml", ".csv", ".txt")]
    write_folder(folder, {file.name: file.read_text(encoding="utf-8") for file in files})
    announce_file(
        as_json, folder, ["The data is simulated. Edit case.toml and the tables beside it."]
    )


@dataclass(frozen=True)
class UkFiles:
    yields: Strings
    history: str | None
    gilts: str | None
    in_issue: str | None
    calendar: str | None
    economy: str | None
    real_yields: Strings
    price_index: str | None


def run_import_uk(
    year: str,
    files: UkFiles,
    amount: Strings,
    practice: bool,
    out: str,
    read: Strings,
    as_json: bool,
) -> None:
    require_output_folder(out)
    draft = Draft(
        parse_financial_year(year), Reading.parse(parse_read_flags(read), "--read"), practice
    )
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
            name.lower(): parse_number(value) or 0.0
            for name, value in parse_pairs(amount, "--amount")
        }
        uk_import.add_coming_year(draft, in_issue, calendar, amounts)
    else:
        raise InputError(
            "Give --history and --gilts for a past year, or else --in-issue, --calendar and "
            "--amount for a coming one."
        )
    add_market_data(draft, [*map(Path, files.yields)], [*map(Path, files.real_yields)], economy)
    case = load_case(write_folder(out, draft.render_files()))
    found = f"{case.name}: {len(case.auctions)} auctions and {len(case.bonds)} gilts."
    announce_file(as_json, out, [found, draft.remark, *draft.notes])


def run_calibrate(
    sources: Strings,
    date: str | None,
    coverage: bool,
    rates: str | None,
    read: Strings,
    as_json: bool,
) -> None:
    source: Case | xr.DataArray
    if len(sources) == 1 and (find_case_file(sources[0]) or Path(sources[0]).is_dir()):
        source = load_case(sources[0], **parse_read_flags(read))
    else:
        source = to_zero_rates(read_yields(sources, **parse_read_flags(read)))
    if isinstance(source, Case):
        zeros, notes, simulated = source.yields, list(source.notes), source.simulated
    else:
        zeros, notes, simulated = source, source.notes.splitlines(), False
    fitted, inside = calibration.calibrate(source, date, rates), None
    if coverage:
        with terminal.show_progress() as progress:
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

    emit_result(
        as_json, summary, lambda: build_calibration_document(fitted, inside, notes, simulated)
    )

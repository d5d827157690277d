"""init, import and calibrate."""

from pathlib import Path
from typing import Any

from debtplan.commands.arguments import announce, emit, pairs, reading
from debtplan.errors import InputError
from debtplan.files import write_folder
from debtplan.inputs.case.loading import EXAMPLE, Case, case_file_of, load_case
from debtplan.inputs.importers import uk as uk_import
from debtplan.inputs.market.curves import zero_rates
from debtplan.inputs.market.tenors import tenor_label
from debtplan.inputs.market.yields import read_yields
from debtplan.inputs.settings import Reading
from debtplan.inputs.tables.numbers import to_number
from debtplan.report import terminal
from debtplan.report.study_documents import calibration_document
from debtplan.scenarios import calibration
from debtplan.scenarios.coverage import coverage as band_coverage

Many = tuple[str, ...]


def init(folder: str, as_json: bool) -> None:
    files = [file for file in EXAMPLE.iterdir() if file.suffix in (".toml", ".csv", ".txt")]
    write_folder(folder, {file.name: file.read_text(encoding="utf-8") for file in files})
    announce(as_json, folder, ["The data is simulated. Edit case.toml and the tables beside it."])


def uk(
    year: str,
    yields: Many,
    history: str | None,
    gilts: str | None,
    in_issue: str | None,
    calendar: str | None,
    amount: Many,
    economy: str | None,
    out: str,
    read: Many,
    as_json: bool,
) -> None:
    draft = uk_import.Draft(uk_import.financial_year(year), Reading.parse(reading(read), "--read"))
    if history and gilts and not (in_issue or calendar or amount):
        uk_import.add_past_year(draft, Path(history), Path(gilts))
    elif in_issue and calendar and not (history or gilts):
        amounts = {
            name.lower(): to_number(value) or 0.0 for name, value in pairs(amount, "--amount")
        }
        uk_import.add_coming_year(draft, Path(in_issue), Path(calendar), amounts)
    else:
        raise InputError(
            "Give --history and --gilts for a past year, or else --in-issue, --calendar and "
            "--amount for a coming one."
        )
    uk_import.add_market_data(
        draft, [Path(file) for file in yields], Path(economy) if economy else None
    )
    case = load_case(write_folder(out, draft.files()))
    found = f"{case.name}: {len(case.auctions)} auctions and {len(case.bonds)} gilts."
    announce(as_json, out, [found, draft.remark, *draft.notes])


def calibrate(
    sources: Many, date: str | None, coverage: bool, rates: str | None, read: Many, as_json: bool
) -> None:
    source: Any
    if len(sources) == 1 and (case_file_of(sources[0]) or Path(sources[0]).is_dir()):
        source = load_case(sources[0], **reading(read))
    else:
        source = zero_rates(read_yields(sources, **reading(read)))
    is_case = isinstance(source, Case)
    notes, simulated = (
        list(source.notes if is_case else source.notes.splitlines()),
        is_case and source.simulated,
    )
    fitted, inside = calibration.calibrate(source, date, rates), None
    if coverage:
        with terminal.progress() as progress:
            inside = band_coverage(source.yields if is_case else source, fitted.rates, progress)

    def summary() -> dict[str, Any]:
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
        return found | {
            str(key): each.to_series().rename(tenor_label) for key, each in by_tenor.items()
        }

    emit(as_json, summary, lambda: calibration_document(fitted, inside, notes, simulated))

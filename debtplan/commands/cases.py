"""The commands that set up a case: `init`, `import uk` and `calibrate`."""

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
from debtplan.inputs.importers import uk
from debtplan.inputs.importers.draft import Draft, add_market_data, parse_financial_year
from debtplan.inputs.market.curves import to_zero_rates
from debtplan.inputs.market.price_index import read_price_index
from debtplan.inputs.market.yields import read_yields
from debtplan.inputs.tables.numbers import parse_number
from debtplan.inputs.tables.reading import Reading
from debtplan.phrases import format_count
from debtplan.rates.calibration import calibrate
from debtplan.rates.coverage import measure_band_coverage
from debtplan.report import terminal
from debtplan.report.study_documents import build_calibration_document

# `init` copies the example's files that have these suffixes.
_CASE_SUFFIXES = (".toml", ".csv", ".txt")


def run_init(folder: str, full: bool, as_json: bool) -> None:
    """Copy the simulated example case, or with `full` the whole programme, into `folder`."""
    require_output_folder(folder)
    example = FULL_EXAMPLE if full else EXAMPLE
    files = [file for file in example.iterdir() if file.suffix in _CASE_SUFFIXES]
    write_folder(folder, {file.name: file.read_text(encoding="utf-8") for file in files})
    note = "The data is simulated. Edit case.toml and the tables beside it."
    announce_file(as_json, folder, [note])


@dataclass(frozen=True)
class UkFiles:
    """The files that were given to `import uk`, each under the name of its flag.

    Attributes
    ----------
    yields
        The Bank of England's nominal yields.
    history, gilts
        For a past year: the DMO's issuance history, and a table of the gilts' terms.
    in_issue, calendar
        For a coming year: the DMO's list of gilts in issue, and the auctions. The list also gives
        the terms of index-linked gilts, in either kind of year.
    economy
        Net debt and GDP.
    real_yields, price_index
        For index-linked gilts: the real yields, and the RPI.
    """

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
    amounts: Strings,
    practice: bool,
    out: str,
    read: Strings,
    as_json: bool,
) -> None:
    """Build a case for one UK financial year from published files, and write it to a folder.

    Parameters
    ----------
    year
        The financial year, such as "2007-08".
    files
        The published files. Which of them are given decides whether the year is past or coming.
    amounts
        The BUCKET=MILLIONS texts of `--amount`, which are the remit of a coming year.
    practice
        Whether the case also gets the keys for market practice.
    out
        The folder for the case.
    read, as_json
        The values of `--read` and `--json`.
    """
    require_output_folder(out)
    draft = Draft(
        parse_financial_year(year),
        Reading.parse(parse_read_flags(read), "--read"),
        practice=practice,
    )
    if files.price_index or files.real_yields:
        if not (files.price_index and files.real_yields and files.in_issue):
            raise InputError(
                "Index-linked gilts need --real-yields, --price-index and, for their terms, "
                "--in-issue. Give all three."
            )
        draft.index = read_price_index(Path(files.price_index), draft.reading, draft.notes)
    _add_gilts_and_auctions(draft, files, amounts)
    add_market_data(
        draft,
        [Path(file) for file in files.yields],
        [Path(file) for file in files.real_yields],
        Path(files.economy) if files.economy else None,
    )

    # The case is loaded back from the folder, which shows that what was written can be read.
    case = load_case(write_folder(out, draft.render_files()))
    auctions = format_count(len(case.auctions), "auction")
    gilts = format_count(len(case.bonds), "gilt")
    headline = f"{case.name}: {auctions} and {gilts}."
    announce_file(as_json, out, [headline, draft.remark, *draft.notes])


def _add_gilts_and_auctions(draft: Draft, files: UkFiles, amounts: Strings) -> None:
    """Add a past year or a coming year to `draft`, and refuse a mixture of their flags."""
    in_issue = Path(files.in_issue) if files.in_issue else None
    has_past_year_flags = files.history or files.gilts
    # A past year takes --in-issue too, but only for the terms of index-linked gilts.
    has_coming_year_flags = files.calendar or amounts or (in_issue and not files.price_index)

    if files.history and files.gilts and not has_coming_year_flags:
        uk.add_past_year(draft, Path(files.history), Path(files.gilts), in_issue)
    elif in_issue and files.calendar and not has_past_year_flags:
        # An amount that is not a number becomes zero, which the importer refuses.
        cash_by_bucket = {
            bucket.lower(): parse_number(text) or 0.0
            for bucket, text in parse_pairs(amounts, "--amount")
        }
        uk.add_coming_year(draft, in_issue, Path(files.calendar), cash_by_bucket)
    else:
        raise InputError(
            "Give --history and --gilts for a past year, or else --in-issue, --calendar and "
            "--amount for a coming one."
        )


def run_calibrate(
    sources: Strings,
    date: str | None,
    coverage: bool,
    rates: str | None,
    read: Strings,
    as_json: bool,
) -> None:
    """Fit the rate model `rates` to the yields before `date`, and print its parameters.

    `sources` is either one case or any number of yield files. With `coverage`, the model is also
    fitted before each quarter of the history, to count how often its 90% band held.
    """
    source: Case | xr.DataArray
    if len(sources) == 1 and (find_case_file(sources[0]) or Path(sources[0]).is_dir()):
        source = load_case(sources[0], **parse_read_flags(read))
        zero_rates = source.yields
        notes = list(source.notes)
        is_simulated = source.simulated
    else:
        source = to_zero_rates(read_yields(sources, **parse_read_flags(read)))
        zero_rates = source
        notes = source.notes.splitlines()
        is_simulated = False

    calibration = calibrate(source, date, rates)
    band_coverage = None
    if coverage:
        with terminal.show_progress() as progress:
            band_coverage = measure_band_coverage(zero_rates, calibration.rates, progress)

    def summarise() -> dict[str, object]:
        summary: dict[str, object] = {
            "rates": calibration.rates,
            "date": calibration.date,
            "parameters": calibration.parameters,
            "log_likelihood": calibration.log_likelihood,
            "days": calibration.days,
            "simulated": is_simulated,
            "notes": [*notes, *calibration.notes],
        }
        if band_coverage is not None:
            for name, by_tenor in band_coverage.data_vars.items():
                summary[str(name)] = by_tenor.to_series()
        return summary

    emit_result(
        as_json,
        summary=summarise,
        document=lambda: build_calibration_document(
            calibration, band_coverage, notes, is_simulated
        ),
    )

"""The commands `diff`, `report` and `export`, which only read archives and so load no solver."""

from pathlib import Path

import xarray as xr

from debtplan.archive.diff import diff
from debtplan.archive.differences import describe_diff
from debtplan.archive.folder import BACKTEST_FILE
from debtplan.archive.netcdf import load
from debtplan.commands.destinations import find_source_files, require_output_file
from debtplan.commands.output import announce_file, set_json_document
from debtplan.errors import InputError
from debtplan.files import write_text
from debtplan.models.reconciliation import reconcile_dataset
from debtplan.planning.calendar import calendar
from debtplan.problem.kinds import infer_kind
from debtplan.report import summaries, terminal
from debtplan.report.document import TEXT, Table
from debtplan.scenarios.sales import compute_realised_price
from debtplan.studies.comparison import tabulate_side_sales

# The columns of an exported calendar. They include those of a sales file, so that `check` and
# `--sold` can read the calendar back.
_CALENDAR_COLUMNS = [
    "date",
    "bucket",
    "bond",
    "name",
    "cash",
    "nominal",
    "price",
    "index_ratio",
    "state",
]


def run_diff(old: str, new: str, rtol: float, atol: float, as_json: bool) -> int:
    """Compare two archives, or two folders of them. Return 1 if they differ, or else 0.

    Numbers count as equal within the relative and absolute tolerances `rtol` and `atol`.
    """
    if Path(old).is_dir() != Path(new).is_dir():
        raise InputError(f"{old} and {new}: give two archives, or two folders of them.")
    if Path(old).is_dir():
        return _diff_folders(Path(old), Path(new), rtol, atol, as_json)
    differences = diff(load(old), load(new), rtol, atol)
    if as_json:
        set_json_document(summaries.summarise_diff(differences))
    else:
        for line in describe_diff(differences):
            terminal.say(line)
    return 1 if differences else 0


def _diff_folders(old: Path, new: Path, rtol: float, atol: float, as_json: bool) -> int:
    """Compare two folders' archives by name. Return 1 if any differs or is unpaired, else 0."""
    old_names = {file.name for file in old.glob("*.nc")}
    new_names = {file.name for file in new.glob("*.nc")}
    if not old_names and not new_names:
        raise InputError(f"{old} and {new}: hold no .nc file. Check the paths.")
    gone = sorted(old_names - new_names)
    added = sorted(new_names - old_names)
    diffs = {
        name: diff(load(old / name), load(new / name), rtol, atol)
        for name in sorted(old_names & new_names)
    }
    is_different = old_names != new_names or any(diffs.values())

    if as_json:
        files = {name: summaries.summarise_diff(found) for name, found in diffs.items()}
        set_json_document({"different": is_different, "files": files, "gone": gone, "added": added})
    else:
        for name in gone:
            terminal.say(f"{name}: only in {old}")
        for name in added:
            terminal.say(f"{name}: only in {new}")
        for name, differences in diffs.items():
            terminal.say(f"{name}:")
            for line in describe_diff(differences):
                terminal.say(f"  {line}")
    return 1 if is_different else 0


def run_report(source: str, other: str | None, out: str, as_json: bool) -> None:
    """Write an HTML page at `out` about the archive `source`, or about its change to `other`."""
    # These are imported here so that `diff` does not have to load them.
    from debtplan.report.page import render_html
    from debtplan.report.run_documents import build_archive_document, build_diff_document

    input_files = list(find_source_files(source, read={}))
    if other:
        input_files += find_source_files(other, read={})
    require_output_file(out, "page", input_files)

    archive = _load_archive(source)
    if other is None:
        document = build_archive_document(archive)
    else:
        other_archive = _load_archive(other)
        title = f"From {Path(source).name} to {Path(other).name}"
        document = build_diff_document(diff(archive, other_archive), archive, other_archive, title)
    write_text(out, render_html(document))
    announce_file(as_json, str(Path(out).resolve()))


def run_export(source: str, table: str | None, out: str, as_json: bool) -> None:
    """Write the tables of an archive's report to the CSV or xlsx file `out`.

    For a plan or a back-test, the calendar of sales is added as the first table. A workbook takes
    every table and a CSV file the first, unless `table` names one.
    """
    # These are imported here so that `diff` does not have to load them.
    from debtplan.report.export import export
    from debtplan.report.run_documents import build_archive_document

    require_output_file(out, "table", find_source_files(source, read={}))
    archive = _load_archive(source)
    document = build_archive_document(archive)
    tables = document.tables
    kind = infer_kind(archive)
    if kind in ("plan", "backtest"):
        sales = calendar(archive) if kind == "plan" else tabulate_side_sales(archive, "plan")
        sales = sales.assign(price=compute_realised_price(sales)).filter(_CALENDAR_COLUMNS)
        column_formats = [TEXT] * len(sales.columns)
        tables = [Table("calendar", sales, column_formats), *tables]
    export(document, tables, Path(out), table)
    announce_file(as_json, out)


def _load_archive(source: str | Path) -> xr.Dataset:
    """Load an archive, or the result in a back-test's folder, ready to be reported.

    The archive may have been edited, so its stored figures are first reconciled with its inputs.
    """
    file = Path(source)
    if file.is_dir():
        file = file / BACKTEST_FILE
        if not file.exists():
            raise InputError(
                f"{source}: holds no {BACKTEST_FILE}. Run the back-test again to finish it."
            )
    archive = load(file)
    try:
        return reconcile_dataset(archive)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error

"""The commands that only read archives, and so load no solver."""

from pathlib import Path

import xarray as xr

from debtplan.archive.diff import diff as compare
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


def run_diff(old: str, new: str, rtol: float, atol: float, as_json: bool) -> int:
    if Path(old).is_dir() != Path(new).is_dir():
        raise InputError(f"{old} and {new}: give two archives, or two folders of them.")
    if Path(old).is_dir():
        return _diff_folders(Path(old), Path(new), rtol, atol, as_json)
    found = compare(load(old), load(new), rtol, atol)
    if as_json:
        set_json_document(summaries.summarise_diff(found))
    else:
        for line in describe_diff(found):
            terminal.say(line)
    return int(bool(found))


def _diff_folders(old: Path, new: Path, rtol: float, atol: float, as_json: bool) -> int:
    before, after = ({file.name for file in folder.glob("*.nc")} for folder in (old, new))
    if not before and not after:
        raise InputError(f"{old} and {new}: hold no .nc file. Check the paths.")
    found = {
        name: compare(load(old / name), load(new / name), rtol, atol)
        for name in sorted(before & after)
    }
    different = before != after or any(found.values())
    if as_json:
        files = {name: summaries.summarise_diff(each) for name, each in found.items()}
        changes = {"gone": sorted(before - after), "added": sorted(after - before)}
        set_json_document({"different": different, "files": files} | changes)
        return int(different)
    for folder, names in ((old, before - after), (new, after - before)):
        for name in sorted(names):
            terminal.say(f"{name}: only in {folder}")
    for name, each in found.items():
        terminal.say(f"{name}:")
        for line in describe_diff(each):
            terminal.say(f"  {line}")
    return int(different)


def _load_archive(source: str | Path) -> xr.Dataset:
    """An archive, or a back-test's folder, with the file's name before any refusal."""
    file = Path(source) / BACKTEST_FILE if Path(source).is_dir() else Path(source)
    if file != Path(source) and not file.exists():
        raise InputError(
            f"{source}: holds no {BACKTEST_FILE}. Run the back-test again to finish it."
        )
    archive = load(file)
    try:
        return reconcile_dataset(archive)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error


def run_report(source: str, other: str | None, out: str, as_json: bool) -> None:
    from debtplan.report.page import render_html
    from debtplan.report.run_documents import build_archive_document, build_diff_document

    require_output_file(
        out, "page", [*find_source_files(source, {}), *find_source_files(other or source, {})]
    )
    archive = _load_archive(source)
    if other is None:
        document = build_archive_document(archive)
    else:
        title, later = f"From {Path(source).name} to {Path(other).name}", _load_archive(other)
        document = build_diff_document(compare(archive, later), archive, later, title)
    write_text(out, render_html(document))
    announce_file(as_json, str(Path(out).resolve()))


def run_export(source: str, table: str | None, out: str, as_json: bool) -> None:
    from debtplan.report.export import export as write_tables
    from debtplan.report.run_documents import build_archive_document

    require_output_file(out, "table", find_source_files(source, {}))
    archive = _load_archive(source)
    document = build_archive_document(archive)
    tables = document.tables
    # The calendar has the columns of a sales file, so that `check` and --sold can read it back.
    if (kind := infer_kind(archive)) in ("plan", "backtest"):
        sales = calendar(archive) if kind == "plan" else tabulate_side_sales(archive, "plan")
        columns = [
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
        sales = sales.assign(price=compute_realised_price(sales)).filter(columns)
        tables = [Table("calendar", sales, [TEXT] * sales.shape[1]), *tables]
    write_tables(document, tables, Path(out), table)
    announce_file(as_json, out)

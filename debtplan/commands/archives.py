"""The commands that only read archives, and so load no solver."""

from pathlib import Path

import xarray as xr

from debtplan.archive.diff import diff as compare
from debtplan.archive.differences import sentences
from debtplan.archive.folder import SUMMARY
from debtplan.archive.netcdf import load
from debtplan.commands.destinations import files_of, require_file
from debtplan.commands.output import announce, answer
from debtplan.errors import InputError
from debtplan.files import write_text
from debtplan.models.stored_figures import reconciled
from debtplan.planning.calendar import calendar
from debtplan.problem.kinds import kind_of
from debtplan.report import summaries, terminal
from debtplan.report.document import TEXT, Table
from debtplan.scenarios.sales import fetched_price
from debtplan.studies.comparison import sales_of


def diff(old: str, new: str, rtol: float, atol: float, as_json: bool) -> int:
    if Path(old).is_dir() != Path(new).is_dir():
        raise InputError(f"{old} and {new}: give two archives, or two folders of them.")
    if Path(old).is_dir():
        return _diff_folders(Path(old), Path(new), rtol, atol, as_json)
    found = compare(load(old), load(new), rtol, atol)
    if as_json:
        answer(summaries.diff_summary(found))
    else:
        for line in sentences(found):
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
        files = {name: summaries.diff_summary(each) for name, each in found.items()}
        changes = {"gone": sorted(before - after), "added": sorted(after - before)}
        answer({"different": different, "files": files} | changes)
        return int(different)
    for folder, names in ((old, before - after), (new, after - before)):
        for name in sorted(names):
            terminal.say(f"{name}: only in {folder}")
    for name, each in found.items():
        terminal.say(f"{name}:")
        for line in sentences(each):
            terminal.say(f"  {line}")
    return int(different)


def _archive(source: str | Path) -> xr.Dataset:
    """An archive, or a back-test's folder, with the file's name before any refusal."""
    file = Path(source) / SUMMARY if Path(source).is_dir() else Path(source)
    if file != Path(source) and not file.exists():
        raise InputError(f"{source}: holds no {SUMMARY}. Run the back-test again to finish it.")
    archive = load(file)
    try:
        return reconciled(archive)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error


def report(source: str, other: str | None, out: str, as_json: bool) -> None:
    from debtplan.report.page import as_html
    from debtplan.report.run_documents import diff_document, document_of

    require_file(out, "page", [*files_of(source, {}), *files_of(other or source, {})])
    archive = _archive(source)
    if other is None:
        document = document_of(archive)
    else:
        title, later = f"From {Path(source).name} to {Path(other).name}", _archive(other)
        document = diff_document(compare(archive, later), archive, later, title)
    write_text(out, as_html(document))
    announce(as_json, str(Path(out).resolve()))


def export(source: str, table: str | None, out: str, as_json: bool) -> None:
    from debtplan.report.export import export as write_tables
    from debtplan.report.run_documents import document_of

    require_file(out, "table", files_of(source, {}))
    archive = _archive(source)
    document = document_of(archive)
    tables = document.tables
    # The calendar has the columns of a sales file, so that `check` and --sold can read it back.
    if (kind := kind_of(archive)) in ("plan", "backtest"):
        sales = calendar(archive) if kind == "plan" else sales_of(archive, "plan")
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
        sales = sales.assign(price=fetched_price(sales)).filter(columns)
        tables = [Table("calendar", sales, [TEXT] * sales.shape[1]), *tables]
    write_tables(document, tables, Path(out), table)
    announce(as_json, out)

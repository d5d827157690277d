"""The command line. It only declares: `commands` does the work, and is imported when needed."""

import click

from debtplan.commands import flags
from debtplan.commands.failures import MainGroup
from debtplan.commands.flags import SharedFlags, Strings


@click.group(
    cls=MainGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="debtplan")
def main() -> None:
    """Decide which bond to sell, and how much, at each auction of the year.

    CASE is a folder with case.toml, that file, or `example`.

    \b
    Exit status: 0 done; 1 a difference, a breach or a failed run of a sweep;
    2 bad input; 3 infeasible; 4 no plan in the time limit; 130 interrupted.
    """


@main.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--full", is_flag=True, help="A whole programme: market practice, linked bonds, bills."
)
@flags.JSON
def init(folder: str, full: bool, as_json: bool) -> None:
    """Write a simulated case, commented, to edit."""
    from debtplan.commands import cases

    cases.run_init(folder, full, as_json)


@main.group("import")
def import_() -> None:
    """Build a case from published files."""


@import_.command()
@click.option("--year", required=True, metavar="2007-08", help="The financial year.")
@click.option(
    "--yields", required=True, multiple=True, metavar="FILE", help="Bank of England yields."
)
@click.option("--history", metavar="FILE", help="Past year: the DMO's issuance history.")
@click.option("--gilts", metavar="FILE", help="Past year: the gilts' terms, as a bonds table.")
@click.option("--in-issue", metavar="FILE", help="Coming year: the DMO's Gilts in Issue.")
@click.option("--calendar", metavar="FILE", help="Coming year: auctions, by date and bucket.")
@click.option(
    "--amount", multiple=True, metavar="BUCKET=MILLIONS", help="Coming year: cash to raise."
)
@click.option("--economy", metavar="FILE", help="Net debt and GDP.")
@click.option("--real-yields", multiple=True, metavar="FILE", help="Linked gilts: real yields.")
@click.option("--price-index", metavar="FILE", help="Linked gilts: the ONS's RPI, series CHAW.")
@click.option("--practice", is_flag=True, help="Also set the keys of market practice.")
@flags.combine(
    flags.declare_output("The new case's folder.", required=True), flags.READ, flags.JSON
)
def uk(
    year: str,
    yields: Strings,
    history: str | None,
    gilts: str | None,
    in_issue: str | None,
    calendar: str | None,
    amount: Strings,
    economy: str | None,
    real_yields: Strings,
    price_index: str | None,
    practice: bool,
    out: str,
    read: Strings,
    as_json: bool,
) -> None:
    """From the DMO's and the Bank of England's files."""
    from debtplan.commands import cases

    files = cases.UkFiles(
        yields, history, gilts, in_issue, calendar, economy, real_yields, price_index
    )
    cases.run_import_uk(year, files, amount, practice, out, read, as_json)


@main.command()
@click.argument("sources", metavar="CASE|YIELDS...", nargs=-1, required=True)
@click.option(
    "--date", metavar="DATE", help="Fit to yields before this.  [a case's start; a file's end]"
)
@click.option("--coverage", is_flag=True, help="Also test the 90% band over the whole history.")
@flags.combine(flags.RATES, flags.READ, flags.JSON)
def calibrate(
    sources: Strings,
    date: str | None,
    coverage: bool,
    rates: str | None,
    read: Strings,
    as_json: bool,
) -> None:
    """Fit the rate model to market yields."""
    from debtplan.commands import cases

    cases.run_calibrate(sources, date, coverage, rates, read, as_json)


@main.command()
@click.argument("source", metavar="CASE")
@flags.combine(
    flags.declare_output("The archive to write.", required=True),
    flags.REVIEW,
    flags.SCENARIOS,
    flags.LIMITS,
    flags.SOLVER,
)
@flags.pass_shared_flags
def scenarios(given: SharedFlags, out: str) -> None:
    """Write a scenario set."""
    from debtplan.commands import solving

    solving.run_scenarios(given, out)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option("--write-model", metavar="F.lp|F.mps", help="Also write the model for another tool.")
@click.option("--keep", metavar="OLD.nc", help="Change as few of its auctions as the gap allows.")
@flags.combine(
    flags.declare_output("The archive to write."), flags.REVIEW, flags.DECISIONS, flags.MODEL
)
@flags.pass_shared_flags
def plan(given: SharedFlags, out: str | None, write_model: str | None, keep: str | None) -> None:
    """Choose the bond and size for each auction of the year."""
    from debtplan.commands import solving

    solving.run_plan(given, out, write_model, keep)


@main.command()
@click.argument("source", metavar="CASE")
@click.option("--keep", is_flag=True, help="Change as few auctions at a review as the gap allows.")
@flags.combine(
    flags.declare_output("The folder for the archives."),
    flags.OVERWRITE,
    flags.DECISIONS,
    flags.MODEL,
)
@flags.pass_shared_flags
def backtest(given: SharedFlags, out: str | None, overwrite: bool, keep: bool) -> None:
    """Run a year review by review, against the real sales."""
    from debtplan.commands import solving

    solving.run_backtest_command(given, out, overwrite, keep)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option("--points", type=int, default=10, help="Limits on CVaR to try.  [10]")
@click.option("--thorough", is_flag=True, help="Solve each point to the gap or the time limit.")
@flags.combine(
    flags.declare_output("The archive to write."), flags.REVIEW, flags.DECISIONS, flags.MODEL
)
@flags.pass_shared_flags
def frontier(given: SharedFlags, out: str | None, points: int, thorough: bool) -> None:
    """Trace expected cost against CVaR."""
    from debtplan.commands import solving

    solving.run_frontier(given, out, points, thorough)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.argument("sales", required=False)
@flags.MODEL
@flags.pass_shared_flags
def check(given: SharedFlags, sales: str | None) -> int:
    """Test a plan, or anyone's sales, against the rules."""
    from debtplan.commands import solving

    return solving.run_check(given, sales)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option(
    "--history", multiple=True, metavar="YIELDS", help="Replay each year of these yields."
)
@flags.combine(flags.REVIEW, flags.MODEL)
@flags.pass_shared_flags
def stress(given: SharedFlags, history: Strings) -> None:
    """Reprice a plan under shocks and past years' moves."""
    from debtplan.commands import solving

    solving.run_stress(given, history)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option(
    "--of",
    type=click.Choice(["decisions", "rules", "limits"]),
    default="decisions",
    help="limits gives shadow prices, of a strategy's archive too.  [decisions]",
)
@flags.combine(
    flags.declare_output("With --of rules: the plan and their costs."), flags.REVIEW, flags.MODEL
)
@flags.pass_shared_flags
def worth(given: SharedFlags, of: str, out: str | None) -> None:
    """Show what each rule or limit costs, or what foresight is worth."""
    from debtplan.commands import shadow_prices, solving

    if of == "limits":
        shadow_prices.run_worth_of_limits(given, out)
    else:
        solving.run_worth(given, of, out)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.argument("more", metavar="", nargs=-1)
@click.option("--years", type=int, help="Years to plan.  [10]")
@click.option("--mix", multiple=True, metavar="BUCKET=SHARE ...", help="Cost this mix of bonds.")
@flags.combine(
    flags.declare_output("The archive to write."),
    flags.RATES,
    click.option("--paths", type=int, help="Paths to sample.  [729]"),
    flags.SEED,
    flags.PREMIA,
    flags.RULES,
    flags.LIMITS,
    flags.SOLVER,
    flags.READ,
    flags.JSON,
)
@flags.pass_shared_flags
def strategy(
    given: SharedFlags, years: int | None, mix: Strings, more: Strings, out: str | None
) -> None:
    """Find the best mix of debt over ten years, or cost one."""
    from debtplan.commands import strategy as command

    if more and not mix:
        raise click.UsageError(f"Got an extra argument, {more[0]}. Shares follow --mix.")
    command.run_strategy(given, years, (*mix, *more), out)


@main.command()
@click.argument("source", metavar="CASE")
@flags.combine(flags.SOLVER, flags.READ, flags.JSON)
@flags.pass_shared_flags
def paper(given: SharedFlags) -> None:
    """Work the 2011 paper's Tables 3 to 6 again."""
    from debtplan.commands import solving

    solving.run_paper(given)


@main.command()
@click.argument("cases", metavar="CASE...", nargs=-1, required=True)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=A,B",
    help="Values to try: of an option, or of a number in case.toml, such as buckets.short.amount.",
)
@click.option(
    "--job", type=click.Choice(["backtest", "plan"]), default="backtest", help="[backtest]"
)
@click.option("--workers", type=click.IntRange(1), help="Local processes.  [one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask cluster.  [$DASK_SCHEDULER_ADDRESS]")
@flags.combine(
    flags.declare_output("The archive to write.", required=True),
    flags.OVERWRITE,
    flags.DECISIONS,
    flags.MODEL,
)
@flags.pass_shared_flags
def sweep(
    given: SharedFlags,
    cases: Strings,
    settings: Strings,
    job: str,
    workers: int | None,
    scheduler: str | None,
    out: str,
    overwrite: bool,
) -> int:
    """Run many cases and settings in parallel."""
    from debtplan.commands import solving

    return solving.run_sweep_command(
        given, cases, settings, job, workers, scheduler, out, overwrite
    )


@main.command()
@click.argument("old", metavar="A")
@click.argument("new", metavar="B")
@click.option("--rtol", type=float, default=1e-9, help="Relative tolerance.  [1e-9]")
@click.option("--atol", type=float, default=1e-9, help="Absolute tolerance.  [1e-9]")
@flags.JSON
def diff(old: str, new: str, rtol: float, atol: float, as_json: bool) -> int:
    """Compare two archives, or two folders of them."""
    from debtplan.commands import archives

    return archives.run_diff(old, new, rtol, atol, as_json)


@main.command()
@click.argument("source", metavar="F.nc|DIR")
@click.argument("other", metavar="[B.nc]", required=False)
@flags.combine(flags.declare_output("The page to write.", required=True), flags.JSON)
def report(source: str, other: str | None, out: str, as_json: bool) -> None:
    """Write one HTML page: of an archive, or of two compared."""
    from debtplan.commands import archives

    archives.run_report(source, other, out, as_json)


@main.command()
@click.argument("source", metavar="F.nc|DIR")
@click.option("--table", metavar="NAME", help="Only this table.  [xlsx: all; CSV: the first]")
@flags.combine(flags.declare_output("The .csv or .xlsx file to write.", required=True), flags.JSON)
def export(source: str, table: str | None, out: str, as_json: bool) -> None:
    """Write the calendar and tables as CSV or xlsx."""
    from debtplan.commands import archives

    archives.run_export(source, table, out, as_json)

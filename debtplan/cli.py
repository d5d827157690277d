"""Declare the commands of the `debtplan` program, with their arguments, flags and help.

Each function's docstring is its page of `--help`, and its first sentence is its line in the list of
commands. The work is done in `debtplan.commands`. Each function imports its part of that only when
it runs, so that `--help` does not have to wait for numpy or a solver to load.
"""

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

    Most commands take a CASE, which is a folder with a case.toml in it, or that file, or the word
    `example` for a built-in simulated case. Results are saved as NetCDF archives (F.nc), which
    other commands can read. Flags override a case's options, except that --drop adds to its list.

    \b
    Exit status:
      0    success
      1    a difference, a breach of a rule, or a failed run in a sweep
      2    bad input
      3    no plan satisfies the rules
      4    no plan was found within the time limit
      130  interrupted
    """


@main.command()
@click.argument("folder", metavar="DIR")
@click.option(
    "--full",
    is_flag=True,
    help="Write a whole programme, with market practice, index-linked bonds and bills.",
)
@flags.JSON
def init(folder: str, full: bool, as_json: bool) -> None:
    """Write a simulated case for you to edit.

    DIR receives a commented case.toml and the tables that it names. No existing file is replaced.
    """
    from debtplan.commands import cases

    cases.run_init(folder, full=full, as_json=as_json)


@main.group("import")
def import_() -> None:
    """Build a case from a country's published files."""


@import_.command()
@click.option("--year", required=True, metavar="2007-08", help="The financial year.")
@click.option(
    "--yields",
    required=True,
    multiple=True,
    metavar="FILE",
    help="The Bank of England's nominal yields. Can be repeated.",
)
@click.option("--history", metavar="FILE", help="For a past year: the DMO's issuance history.")
@click.option(
    "--gilts", metavar="FILE", help="For a past year: the gilts' terms, as a table of bonds."
)
@click.option(
    "--in-issue",
    metavar="FILE",
    help="For a coming year, or for index-linked gilts: the DMO's report Gilts in Issue.",
)
@click.option(
    "--calendar", metavar="FILE", help="For a coming year: each auction's date and bucket."
)
@click.option(
    "--amount",
    multiple=True,
    metavar="BUCKET=MILLIONS",
    help="For a coming year: the cash to raise in a bucket. Repeat it for each bucket.",
)
@click.option("--economy", metavar="FILE", help="A table of net debt and GDP by date.")
@click.option(
    "--real-yields",
    multiple=True,
    metavar="FILE",
    help="For index-linked gilts: the real yields. Can be repeated.",
)
@click.option(
    "--price-index", metavar="FILE", help="For index-linked gilts: the ONS's RPI, series CHAW."
)
@click.option(
    "--practice",
    is_flag=True,
    help="Also set the limits of market practice, such as the rest between sales of a gilt.",
)
@flags.declare_output("The folder to write the case in.", required=True)
@flags.READ
@flags.JSON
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
    """Build a case from the DMO's and the Bank of England's files.

    For a past year, give --history and --gilts. For a coming year, give --in-issue, --calendar and
    --amount. Index-linked gilts need --in-issue, --real-yields and --price-index, in either kind of
    year.
    """
    from debtplan.commands import cases

    files = cases.UkFiles(
        yields=yields,
        history=history,
        gilts=gilts,
        in_issue=in_issue,
        calendar=calendar,
        economy=economy,
        real_yields=real_yields,
        price_index=price_index,
    )
    cases.run_import_uk(
        year, files, amounts=amount, practice=practice, out=out, read=read, as_json=as_json
    )


@main.command()
@click.argument("sources", metavar="CASE|YIELDS...", nargs=-1, required=True)
@click.option(
    "--date",
    metavar="DATE",
    help="Fit to the yields before this day.  "
    "[default: the start of a case's year, or the day after a file's last yield]",
)
@click.option(
    "--coverage",
    is_flag=True,
    help="Also count how often each quarter of the history ended inside the model's 90% band.",
)
@flags.RATES
@flags.READ
@flags.JSON
def calibrate(
    sources: Strings,
    date: str | None,
    coverage: bool,
    rates: str | None,
    read: Strings,
    as_json: bool,
) -> None:
    """Fit the rate model to market yields.

    The yields come from one case, or from any number of files that hold parts of one history.
    """
    from debtplan.commands import cases

    cases.run_calibrate(
        sources, date=date, coverage=coverage, rates=rates, read=read, as_json=as_json
    )


@main.command()
@click.argument("source", metavar="CASE")
@flags.declare_output("The archive to save the scenario set in.", required=True)
@flags.REVIEW
@flags.SCENARIOS
@flags.LIMITS
@flags.SOLVER
@flags.pass_shared_flags
def scenarios(shared: SharedFlags, out: str) -> None:
    """Build a scenario set and save it, without solving.

    The archive holds everything that the model needs, including the remit and the options. You can
    inspect or edit it, and then give it to `plan` in place of the case.
    """
    from debtplan.commands import solving

    solving.run_scenarios(shared, out)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option(
    "--write-model",
    metavar="F.lp|F.mps",
    help="Also write the model as an LP or MPS file, for another tool.",
)
@click.option(
    "--keep",
    metavar="OLD.nc",
    help="Change as few of this earlier plan's auctions as the gap allows.",
)
@flags.declare_output("The archive to save the plan in.")
@flags.REVIEW
@flags.DECISIONS
@flags.MODEL
@flags.pass_shared_flags
def plan(shared: SharedFlags, out: str | None, write_model: str | None, keep: str | None) -> None:
    """Choose the bond and size for each auction of the year.

    By default the plan minimises expected cost, subject to the remit and any other rules. It starts
    from a case, or from an archive that holds a scenario set. To plan the rest of a year that has
    begun, give --date and --sold.
    """
    from debtplan.commands import solving

    solving.run_plan(shared, out=out, write_model=write_model, keep=keep)


@main.command()
@click.argument("source", metavar="CASE")
@click.option(
    "--keep",
    is_flag=True,
    help="At each review, change as few of the last plan's auctions as the gap allows.",
)
@flags.declare_output("The folder to save each review's plan and the result in.")
@flags.OVERWRITE
@flags.DECISIONS
@flags.MODEL
@flags.pass_shared_flags
def backtest(shared: SharedFlags, out: str | None, overwrite: bool, keep: bool) -> None:
    """Replay a past year, and compare with the actual sales.

    At each review the rest of the year is planned from the yields known by then. The sales up to
    the next review are then carried out at prices from each auction day's curve. With -o, an
    interrupted run can be resumed.
    """
    from debtplan.commands import solving

    solving.run_backtest_command(shared, out=out, overwrite=overwrite, keep=keep)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option(
    "--points", type=int, default=10, help="The number of limits on CVaR to try.  [default: 10]"
)
@click.option(
    "--thorough",
    is_flag=True,
    help="Solve each point to the gap or the time limit, instead of with a fixed effort.",
)
@flags.declare_output("The archive to save the frontier in.")
@flags.REVIEW
@flags.DECISIONS
@flags.MODEL
@flags.pass_shared_flags
def frontier(shared: SharedFlags, out: str | None, points: int, thorough: bool) -> None:
    """Find the efficient frontier of expected cost against CVaR.

    The year is planned under evenly spaced limits on CVaR. A plan is left out if another is better
    on both cost and risk.
    """
    from debtplan.commands import solving

    solving.run_frontier(shared, out=out, points=points, thorough=thorough)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.argument("sales", required=False)
@flags.MODEL
@flags.pass_shared_flags
def check(shared: SharedFlags, sales: str | None) -> int:
    """Test a plan, or a table of sales, against the rules.

    SALES is a table with the columns date, bond, nominal and price. Without it, an archive's own
    plan is tested, or a case's actual sales. The exit status is 1 if any rule is breached.
    """
    from debtplan.commands import solving

    return solving.run_check(shared, sales)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option(
    "--history",
    multiple=True,
    metavar="YIELDS",
    help="Replay the moves of each whole year in this file of yields. Can be repeated.  "
    "[default: the yields of the case or archive]",
)
@flags.REVIEW
@flags.MODEL
@flags.pass_shared_flags
def stress(shared: SharedFlags, history: Strings) -> None:
    """Reprice a plan under shocks and past years' moves in yields.

    A saved plan is used as it is. If you give a case or a scenario set, or change an option, the
    year is planned first.
    """
    from debtplan.commands import solving

    solving.run_stress(shared, history)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option(
    "--of",
    type=click.Choice(["decisions", "rules", "limits"]),
    default="decisions",
    help="What to value.  [default: decisions]",
)
@flags.declare_output("With --of rules: the archive to save the plan and the rules' costs in.")
@flags.REVIEW
@flags.MODEL
@flags.pass_shared_flags
def worth(shared: SharedFlags, of: str, out: str | None) -> None:
    """Show what each rule or limit costs, or what foresight is worth.

    `--of decisions` compares the multi-stage plan with perfect foresight, a fixed calendar and the
    deterministic model. `--of rules` finds what each rule adds to the cost. `--of limits` gives the
    shadow price of each binding limit, and also accepts a strategy's archive.
    """
    from debtplan.commands import shadow_prices, solving

    if of == "limits":
        shadow_prices.run_worth_of_limits(shared, out)
    else:
        solving.run_worth(shared, of, out)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
# A flag takes one value, so in `--mix short=0.4 long=0.6` the later shares arrive as arguments.
@click.argument("more", metavar="", nargs=-1)
@click.option("--years", type=int, help="The number of years to plan.  [default: 10]")
@click.option(
    "--mix",
    multiple=True,
    metavar="BUCKET=SHARE ...",
    help="Cost this mix instead of optimising. Give each bucket's share of every year's bonds.",
)
@flags.declare_output("The archive to save the strategy in.")
@flags.RATES
@click.option("--paths", type=int, help="The number of rate paths to sample.  [default: 729]")
@flags.SEED
@flags.PREMIA
@flags.RULES
@flags.LIMITS
@flags.SOLVER
@flags.READ
@flags.JSON
@flags.pass_shared_flags
def strategy(
    shared: SharedFlags, years: int | None, mix: Strings, more: Strings, out: str | None
) -> None:
    """Find the best mix of debt over ten years, or cost a given mix.

    It starts from a case that has a forecast, or from an earlier strategy's archive.
    """
    from debtplan.commands.strategy import run_strategy

    if more and not mix:
        raise click.UsageError(f"Got an extra argument, {more[0]}. Shares follow --mix.")
    run_strategy(shared, years=years, mix=(*mix, *more), out=out)


@main.command()
@click.argument("source", metavar="CASE")
@flags.SOLVER
@flags.READ
@flags.JSON
@flags.pass_shared_flags
def paper(shared: SharedFlags) -> None:
    """Recompute the 2011 paper's Tables 3 to 6.

    The tables are computed on the case's data, with the paper's rate model and its equally likely
    paths.
    """
    from debtplan.commands import solving

    solving.run_paper(shared)


@main.command()
@click.argument("cases", metavar="CASE...", nargs=-1, required=True)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=A,B",
    help="The values to try for an option, or for a number in case.toml such as "
    "buckets.short.amount. Can be repeated.",
)
@click.option(
    "--job",
    type=click.Choice(["backtest", "plan"]),
    default="backtest",
    help="What each run does.  [default: backtest]",
)
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    help="The number of local processes.  [default: one for each core]",
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on the Dask cluster at this address.  [default: $DASK_SCHEDULER_ADDRESS, if set]",
)
@flags.declare_output("The archive to save the results in.", required=True)
@flags.OVERWRITE
@flags.DECISIONS
@flags.MODEL
@flags.pass_shared_flags
def sweep(
    shared: SharedFlags,
    cases: Strings,
    settings: Strings,
    job: str,
    workers: int | None,
    scheduler: str | None,
    out: str,
    overwrite: bool,
) -> int:
    """Run many cases and settings in parallel.

    Every case is run with every combination of the values in --set. The archive is saved after each
    run, so an interrupted sweep can be resumed. The exit status is 1 if any run fails.
    """
    from debtplan.commands import solving

    return solving.run_sweep_command(
        shared,
        cases=cases,
        settings=settings,
        job=job,
        workers=workers,
        scheduler=scheduler,
        out=out,
        overwrite=overwrite,
    )


@main.command()
@click.argument("old", metavar="A")
@click.argument("new", metavar="B")
@click.option("--rtol", type=float, default=1e-9, help="The relative tolerance.  [default: 1e-9]")
@click.option("--atol", type=float, default=1e-9, help="The absolute tolerance.  [default: 1e-9]")
@flags.JSON
def diff(old: str, new: str, rtol: float, atol: float, as_json: bool) -> int:
    """Compare two archives, or two folders of them.

    A number a in A equals its counterpart b in B if |a - b| <= atol + rtol * |a|. The exit status
    is 1 if anything differs.
    """
    from debtplan.commands import archives

    return archives.run_diff(old, new, rtol=rtol, atol=atol, as_json=as_json)


@main.command()
@click.argument("source", metavar="F.nc|DIR")
@click.argument("other", metavar="[B.nc]", required=False)
@flags.declare_output("The HTML file to write.", required=True)
@flags.JSON
def report(source: str, other: str | None, out: str, as_json: bool) -> None:
    """Write an HTML report on one archive, or a comparison of two.

    DIR is the folder of a back-test. With a second archive, B.nc, the page shows what changed from
    the first to the second.
    """
    from debtplan.commands import archives

    archives.run_report(source, other, out=out, as_json=as_json)


@main.command()
@click.argument("source", metavar="F.nc|DIR")
@click.option(
    "--table",
    metavar="NAME",
    help="Write only this table.  [default: every table to xlsx, or the first to CSV]",
)
@flags.declare_output("The .csv or .xlsx file to write.", required=True)
@flags.JSON
def export(source: str, table: str | None, out: str, as_json: bool) -> None:
    """Write an archive's calendar and tables as CSV or xlsx.

    DIR is the folder of a back-test. For a plan or a back-test, the first table is the calendar of
    sales, which `check` and --sold can read back.
    """
    from debtplan.commands import archives

    archives.run_export(source, table=table, out=out, as_json=as_json)

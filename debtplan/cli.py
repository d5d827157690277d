"""The command line. It only declares: `commands` does the work, and is imported when needed."""

import os
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

import click

from debtplan.errors import DebtplanError, DebtplanWarning

Decorator = Callable[[Any], Any]


def _options(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _output(what: str, required: bool = False) -> Decorator:
    return click.option("-o", "--out", required=required, metavar="PATH", help=what)


def _choice(name: str, choices: str, meaning: str) -> Decorator:
    return click.option(
        name, type=click.Choice(choices.split(), case_sensitive=False), help=meaning
    )


_JSON = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)
_READ = click.option(
    "--read", multiple=True, metavar="KEY=VALUE", help="How to read files, as under [read]."
)
_RULES = click.option(
    "--rules", multiple=True, metavar="FILE.py", help="Add every rule in this file."
)
_RATES = _choice("--rates", "hull-white vasicek", "Rate model.  [hull-white]")
_DATE = click.option("--date", metavar="DATE", help="Day of the review.  [the year's start]")
_OVERWRITE = click.option(
    "--overwrite", is_flag=True, help="Replace an earlier run instead of resuming it."
)
_REVIEW = _options(
    _DATE, click.option("--sold", metavar="SALES", help="What was sold before --date.")
)
_SCENARIOS = _options(
    _RATES,
    click.option("--steps", type=int, help="Lattice steps a year.  [4]"),
    click.option("--paths", type=int, help="Most paths; a finer lattice is sampled.  [729]"),
    click.option("--seed", type=int, help="Seed for all sampling.  [0]"),
    _choice("--weights", "lattice equal", "Probabilities of paths.  [lattice]"),
    _choice("--review", "quarterly monthly auction", "How often to plan again.  [quarterly]"),
    click.option(
        "--cost", metavar="NAME", help="lifetime, horizon, yield, or your own.  [lifetime]"
    ),
    click.option("--horizon", type=float, help="Years that the horizon cost covers.  [30]"),
    click.option(
        "--term-premium-bp", type=float, help="Assumed term premium, for the horizon cost.  [0]"
    ),
    click.option("--bucket", metavar="NAME", help="Only this bucket."),
    _RULES,
    _READ,
    _JSON,
)
_LIMITS = _options(
    click.option("--drop", multiple=True, metavar="RULE", help="Go without this rule."),
    click.option("--cvar-limit", type=float, help="Most CVaR, in millions."),
    _choice("--cvar-of", "excess total", "CVaR of cost above its mean, or of all of it.  [excess]"),
    click.option("--confidence", type=float, help="For VaR and CVaR.  [0.95]"),
)
_SOLVER = _options(
    click.option(
        "--solver", metavar="NAME", help="highs, scip, cbc, glpk, gurobi and others.  [highs]"
    ),
    click.option("--gap", type=float, help="Relative gap to prove.  [0.001]"),
    click.option("--time-limit", type=float, help="Seconds for each solve.  [60]"),
    click.option(
        "--solver-option", multiple=True, metavar="KEY=VALUE", help="Passed to the solver."
    ),
)
_DECISIONS = _choice(
    "--decisions",
    "multi-stage fixed-calendar perfect-foresight mean-price",
    "What a decision knows. mean-price is the deterministic model.  [multi-stage]",
)
_MODEL = _options(_SCENARIOS, _LIMITS, _SOLVER)


def _run(module: str, arguments: dict[str, Any]) -> None:
    """Call the function of the command's name, and exit with the status that it gives."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    name = str(click.get_current_context().command.name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", DebtplanWarning)
            warnings.showwarning = lambda message, *_, **__: _complain(f"Warning: {message}")
            status = getattr(import_module(f"debtplan.commands.{module}"), name)(**arguments)
    except DebtplanError as error:
        _fail(str(error), error.exit_status, arguments)
    except BrokenPipeError:
        raise
    except OSError as error:
        _fail(f"{error.filename or 'A file'}: {error.strerror}. Check the path.", 2, arguments)
    except KeyboardInterrupt:
        _fail("Interrupted. Every file written so far is whole.", 130, arguments)
    except Exception as error:  # an uncaught one would exit 1, which means "they differ"
        if os.environ.get("DEBTPLAN_TRACEBACK"):
            raise
        message = (
            f"debtplan could not finish ({type(error).__name__}: {error}). If the input is sound, "
            "please report this: DEBTPLAN_TRACEBACK=1 shows where it happened."
        )
        _fail(message, 2, arguments)
    sys.exit(status or 0)


def _complain(message: str) -> None:
    click.echo("".join(c if c.isprintable() or c == "\n" else " " for c in message), err=True)


def _fail(message: str, status: int, arguments: dict[str, Any]) -> None:
    _complain(f"Error: {message}")
    if arguments.get("as_json"):
        import json

        word = {3: "infeasible", 4: "no-plan"}.get(status, "error")
        click.echo(json.dumps({"status": word, "error": message}))
    sys.exit(status)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="debtplan")
def main() -> None:
    """Decide which bond to sell, and how much, at each auction of the year.

    CASE is a folder with case.toml, that file, or `example`.

    \b
    Exit status: 0 done; 1 a difference, a breach or a failed run of a sweep;
    2 bad input; 3 infeasible; 4 no plan in the time limit.
    """


@main.command()
@click.argument("folder", metavar="DIR")
@_JSON
def init(**arguments: Any) -> None:
    """Write the example case, commented, to edit."""
    _run("cases", arguments)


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
@_options(_output("The new case's folder.", required=True), _READ, _JSON)
def uk(**arguments: Any) -> None:
    """From the DMO's and the Bank of England's files."""
    _run("cases", arguments)


@main.command()
@click.argument("sources", metavar="CASE|YIELDS...", nargs=-1, required=True)
@click.option(
    "--date", metavar="DATE", help="Fit the year before this.  [a case's start; a file's end]"
)
@click.option("--coverage", is_flag=True, help="Also test the 90% band over the whole history.")
@_options(_RATES, _READ, _JSON)
def calibrate(**arguments: Any) -> None:
    """Fit the rate model to a year of yields."""
    _run("cases", arguments)


@main.command()
@click.argument("source", metavar="CASE")
@_options(_output("The archive to write.", required=True), _REVIEW, _SCENARIOS, _LIMITS, _SOLVER)
def scenarios(**arguments: Any) -> None:
    """Write a scenario set."""
    _run("solving", arguments)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option("--write-model", metavar="F.lp|F.mps", help="Also write the model for another tool.")
@_options(_output("The archive to write."), _REVIEW, _DECISIONS, _MODEL)
def plan(**arguments: Any) -> None:
    """Solve one horizon, and print the calendar."""
    _run("solving", arguments)


@main.command()
@click.argument("source", metavar="CASE")
@_options(_output("The folder for the archives."), _OVERWRITE, _DECISIONS, _MODEL)
def backtest(**arguments: Any) -> None:
    """Run a year review by review, against the real sales."""
    _run("solving", arguments)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option("--points", type=int, default=10, help="Limits on CVaR to try.  [10]")
@click.option("--thorough", is_flag=True, help="Solve each point to the gap or the time limit.")
@_options(_output("The archive to write."), _REVIEW, _DECISIONS, _MODEL)
def frontier(**arguments: Any) -> None:
    """Trace expected cost against CVaR."""
    _run("solving", arguments)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.argument("sales", required=False)
@_MODEL
def check(**arguments: Any) -> None:
    """Test a plan, or anyone's sales, against the rules."""
    _run("solving", arguments)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@click.option(
    "--history", multiple=True, metavar="YIELDS", help="Replay each year of these yields."
)
@_options(_REVIEW, _MODEL)
def stress(**arguments: Any) -> None:
    """Reprice a plan under shocks and past years' moves."""
    _run("solving", arguments)


@main.command()
@click.argument("source", metavar="CASE|F.nc")
@_options(_REVIEW, _MODEL)
def worth(**arguments: Any) -> None:
    """Show what foresight and adapting are worth."""
    _run("solving", arguments)


@main.command()
@click.argument("source", metavar="CASE")
@_options(_SOLVER, _READ, _JSON)
def paper(**arguments: Any) -> None:
    """Work the 2011 paper's Tables 3 to 6 again."""
    _run("solving", arguments)


@main.command()
@click.argument("cases", metavar="CASE...", nargs=-1, required=True)
@click.option(
    "--set", "settings", multiple=True, metavar="OPTION=A,B", help="Values of an option to try."
)
@click.option(
    "--job", type=click.Choice(["backtest", "plan"]), default="backtest", help="[backtest]"
)
@click.option("--workers", type=click.IntRange(1), help="Local processes.  [one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Use this dask.distributed cluster.")
@_options(_output("The archive to write.", required=True), _OVERWRITE, _DECISIONS, _MODEL)
def sweep(**arguments: Any) -> None:
    """Run many cases and settings in parallel."""
    _run("solving", arguments)


@main.command()
@click.argument("old", metavar="A")
@click.argument("new", metavar="B")
@click.option("--rtol", type=float, default=1e-9, help="Relative tolerance.  [1e-9]")
@click.option("--atol", type=float, default=1e-9, help="Absolute tolerance.  [1e-9]")
@_JSON
def diff(**arguments: Any) -> None:
    """Compare two archives, or two folders of them."""
    _run("archives", arguments)


@main.command()
@click.argument("source", metavar="F.nc|DIR")
@click.argument("other", metavar="[B.nc]", required=False)
@_options(_output("The page to write.", required=True), _JSON)
def report(**arguments: Any) -> None:
    """Write one HTML page: of an archive, or of two compared."""
    _run("archives", arguments)


@main.command()
@click.argument("source", metavar="F.nc|DIR")
@click.option("--table", metavar="NAME", help="Only this table.  [xlsx: all; CSV: the first]")
@_options(_output("The .csv or .xlsx file to write.", required=True), _JSON)
def export(**arguments: Any) -> None:
    """Write the calendar and tables as CSV or xlsx."""
    _run("archives", arguments)

"""Declare the flags that several commands share, and deliver their values as one object.

Each constant here is a click decorator that adds a flag, or a group of them, to a command. A flag
for an option has no default in click, so that leaving it out lets the case's own value apply. Its
help text therefore states the default by hand.

Nothing heavy is imported here, so that `--help` is quick.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Concatenate, get_args

import click

from debtplan.names import CvarOf, Decisions, Method, RateModelName, Review, Weights

# The values of a flag that can be repeated, or of an argument that takes several.
Strings = tuple[str, ...]
# A command's function. It returns the exit status, or None for success.
Callback = Callable[..., int | None]
Decorator = Callable[[Callback], Callback]


@dataclass(frozen=True)
class SharedFlags:
    """The values of a command's shared flags and its source, as click has parsed them.

    A field keeps its default if the command has no such flag.

    Attributes
    ----------
    source
        The case or archive that the command works on.
    date, sold, earlier
        For a review in mid-year: its day, the file of sales before it, and the earlier plan.
    rules
        The files of user-defined rules.
    read, solver_option
        The KEY=VALUE texts of `--read` and of `--solver-option`.
    as_json
        Whether the result is to be printed as JSON.
    options
        The flags that correspond to `Options`, such as `steps` and `gap`, by name.
    """

    source: str = ""
    date: str | None = None
    sold: str | None = None
    earlier: str | None = None
    rules: Strings = ()
    read: Strings = ()
    solver_option: Strings = ()
    as_json: bool = False
    options: dict[str, object] = field(default_factory=dict)


def pass_shared_flags(command: Callable[Concatenate[SharedFlags, ...], int | None]) -> Callback:
    """Decorate a command so that its first parameter receives the shared flags as one object.

    click passes every flag as a keyword, and most commands have about thirty. The command names
    only its own flags as further parameters, and all the others are gathered into a `SharedFlags`.
    """
    _, *own_names = inspect.signature(command).parameters
    field_names = [shared_field.name for shared_field in fields(SharedFlags)]

    @wraps(command)
    def run_command(**flags: object) -> int | None:
        own_flags = {name: flags.pop(name) for name in own_names}
        field_values = {name: flags.pop(name) for name in field_names if name in flags}
        # Whatever has not been taken out of `flags` by now is an option.
        shared = SharedFlags(**field_values, options=flags)  # type: ignore[arg-type]
        return command(shared, **own_flags)

    return run_command


def combine(*decorators: Decorator) -> Decorator:
    """Return one decorator that acts as `decorators` would if they were stacked in this order."""

    def apply_all(command: Callback) -> Callback:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply_all


def declare_output(help_text: str, required: bool = False) -> Decorator:
    """Declare the flag `-o`, with help that says what this command writes there."""
    return click.option("-o", "--out", required=required, metavar="PATH", help=help_text)


def declare_choice(name: str, choices: object, help_text: str) -> Decorator:
    """Declare a flag that takes one of the values of the `Literal` type `choices`."""
    return click.option(
        name, type=click.Choice(get_args(choices), case_sensitive=False), help=help_text
    )


JSON = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)
READ = click.option(
    "--read",
    multiple=True,
    metavar="KEY=VALUE",
    help="Say how to read ambiguous files, with a setting of [read] such as units=percent. "
    "Can be repeated.",
)
RULES = click.option(
    "--rules",
    multiple=True,
    metavar="FILE.py",
    help="Add every rule that this Python file defines. Can be repeated.",
)
RATES = declare_choice(
    "--rates", RateModelName, "The model of interest rates.  [default: hull-white]"
)
DATE = click.option(
    "--date",
    metavar="DATE",
    help="The day of the review, from which the rest of the year is planned.  "
    "[default: the start of the year]",
)
OVERWRITE = click.option(
    "--overwrite", is_flag=True, help="Replace an earlier run instead of resuming it."
)
SEED = click.option("--seed", type=int, help="The seed for all random sampling.  [default: 0]")
DECISIONS = declare_choice(
    "--decisions",
    Decisions,
    "What each decision may know of the scenario. mean-price is the deterministic model.  "
    "[default: multi-stage]",
)

# Planning from a review in mid-year.
REVIEW = combine(
    DATE,
    click.option("--sold", metavar="SALES", help="A table of the sales made before --date."),
    click.option(
        "--earlier",
        metavar="PLAN.nc",
        help="An earlier plan, which gives the past values of any user-defined decisions.",
    ),
)
# The risk premia that the user assumes.
PREMIA = combine(
    click.option(
        "--term-premium-bp",
        type=float,
        help="The term premium to assume, in basis points.  [default: 0]",
    ),
    click.option(
        "--inflation-premium-bp",
        type=float,
        help="The basis points by which break-even rates are assumed to exceed expected "
        "inflation.  [default: 0]",
    ),
)
# Building and costing a scenario set, with the flags for input and output that go with that.
SCENARIOS = combine(
    RATES,
    click.option("--steps", type=int, help="The number of lattice steps a year.  [default: 4]"),
    click.option(
        "--paths",
        type=int,
        help="The maximum number of rate paths. A lattice that has more is sampled.  "
        "[default: 729]",
    ),
    SEED,
    declare_choice(
        "--weights",
        Weights,
        "Whether paths have the lattice's probabilities or equal ones.  [default: lattice]",
    ),
    declare_choice("--review", Review, "How often the plan is reviewed.  [default: quarterly]"),
    click.option(
        "--cost",
        metavar="NAME",
        help="The measure of cost: lifetime, horizon, yield, or one that --rules defines.  "
        "[default: lifetime]",
    ),
    click.option(
        "--horizon", type=float, help="The years that the horizon cost covers.  [default: 30]"
    ),
    PREMIA,
    click.option("--bucket", metavar="NAME", help="Work on this bucket only."),
    RULES,
    READ,
    JSON,
)
# Leaving rules out, and limiting risk.
LIMITS = combine(
    click.option(
        "--drop", multiple=True, metavar="RULE", help="Leave out this rule. Can be repeated."
    ),
    click.option(
        "--cvar-limit",
        type=float,
        help="The maximum CVaR, in millions for a year's plan or as a share of GDP for a strategy.",
    ),
    declare_choice(
        "--cvar-of",
        CvarOf,
        "Whether CVaR is taken of the cost in excess of its mean, or of the total cost.  "
        "[default: excess]",
    ),
    click.option(
        "--confidence", type=float, help="The confidence level of VaR and CVaR.  [default: 0.95]"
    ),
)
# Choosing and controlling the solver.
SOLVER = combine(
    click.option(
        "--solver",
        metavar="NAME",
        help="The solver to use, such as highs, scip, cbc, glpk or gurobi.  [default: highs]",
    ),
    click.option(
        "--gap", type=float, help="The relative optimality gap to prove.  [default: 0.001]"
    ),
    click.option(
        "--time-limit", type=float, help="The seconds allowed for each solve.  [default: 60]"
    ),
    click.option(
        "--solver-option",
        multiple=True,
        metavar="KEY=VALUE",
        help="Pass one of the solver's own options to it. Can be repeated.",
    ),
    declare_choice(
        "--method",
        Method,
        "Whether to use debtplan's own search, or to give the whole model directly to the solver "
        "through linopy.  [default: search]",
    ),
    click.option("--solver-log", metavar="FILE", help="Append the solver's own log to this file."),
)
# Everything that a command needs to build and solve a year's model.
MODEL = combine(SCENARIOS, LIMITS, SOLVER)

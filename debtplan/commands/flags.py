"""The flags that commands share. Nothing heavy is imported here, so that `--help` is quick."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Concatenate, get_args

import click

from debtplan.names import CvarOf, Decisions, Method, RateModelName, Review, Weights

Strings = tuple[str, ...]
Callback = Callable[..., int | None]
Decorator = Callable[[Callback], Callback]


@dataclass(frozen=True)
class SharedFlags:
    """The shared flags, as typed. `options` holds those that a case may also set."""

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
    """Hand a command the flags that it names, after all the others as one `Given`."""

    @wraps(command)
    def run(**flags: object) -> int | None:
        own = {name: flags.pop(name) for name in [*inspect.signature(command).parameters][1:]}
        shared = {
            each.name: flags.pop(each.name) for each in fields(SharedFlags) if each.name in flags
        }
        return command(SharedFlags(**shared, options=flags), **own)  # type: ignore[arg-type]

    return run


def combine(*decorators: Decorator) -> Decorator:
    def apply(command: Callback) -> Callback:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def declare_output(what: str, required: bool = False) -> Decorator:
    return click.option("-o", "--out", required=required, metavar="PATH", help=what)


def declare_choice(name: str, choices: object, meaning: str) -> Decorator:
    """Declare a flag that takes one of the values of the Literal type `choices`."""
    return click.option(
        name, type=click.Choice(get_args(choices), case_sensitive=False), help=meaning
    )


JSON = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)
READ = click.option(
    "--read", multiple=True, metavar="KEY=VALUE", help="How to read files, as under [read]."
)
RULES = click.option(
    "--rules", multiple=True, metavar="FILE.py", help="Add every rule in this file."
)
RATES = declare_choice("--rates", RateModelName, "Rate model.  [hull-white]")
DATE = click.option("--date", metavar="DATE", help="Day of the review.  [the year's start]")
OVERWRITE = click.option(
    "--overwrite", is_flag=True, help="Replace an earlier run instead of resuming it."
)
REVIEW = combine(
    DATE,
    click.option("--sold", metavar="SALES", help="What was sold before --date."),
    click.option(
        "--earlier", metavar="PLAN.nc", help="Carry decisions of your own from this plan."
    ),
)
SEED = click.option("--seed", type=int, help="Seed for all sampling.  [0]")
PREMIA = combine(
    click.option("--term-premium-bp", type=float, help="Assumed term premium.  [0]"),
    click.option("--inflation-premium-bp", type=float, help="Assumed inflation premium.  [0]"),
)
SCENARIOS = combine(
    RATES,
    click.option("--steps", type=int, help="Lattice steps a year.  [4]"),
    click.option("--paths", type=int, help="Most paths; a finer lattice is sampled.  [729]"),
    SEED,
    declare_choice("--weights", Weights, "Probabilities of paths.  [lattice]"),
    declare_choice("--review", Review, "How often to plan again.  [quarterly]"),
    click.option(
        "--cost", metavar="NAME", help="lifetime, horizon, yield, or your own.  [lifetime]"
    ),
    click.option("--horizon", type=float, help="Years that the horizon cost covers.  [30]"),
    PREMIA,
    click.option("--bucket", metavar="NAME", help="Only this bucket."),
    RULES,
    READ,
    JSON,
)
LIMITS = combine(
    click.option("--drop", multiple=True, metavar="RULE", help="Go without this rule."),
    click.option(
        "--cvar-limit", type=float, help="Most CVaR: millions, or in a strategy a share of GDP."
    ),
    declare_choice("--cvar-of", CvarOf, "CVaR of cost above its mean, or of all of it.  [excess]"),
    click.option("--confidence", type=float, help="For VaR and CVaR.  [0.95]"),
)
SOLVER = combine(
    click.option(
        "--solver", metavar="NAME", help="highs, scip, cbc, glpk, gurobi and others.  [highs]"
    ),
    click.option("--gap", type=float, help="Relative gap to prove.  [0.001]"),
    click.option("--time-limit", type=float, help="Seconds for each solve.  [60]"),
    click.option(
        "--solver-option", multiple=True, metavar="KEY=VALUE", help="Passed to the solver."
    ),
    declare_choice(
        "--method", Method, "direct hands linopy the whole model, with no search.  [search]"
    ),
    click.option("--solver-log", metavar="FILE", help="Append the solver's own log to this file."),
)
DECISIONS = declare_choice(
    "--decisions",
    Decisions,
    "What a decision knows. mean-price is the deterministic model.  [multi-stage]",
)
MODEL = combine(SCENARIOS, LIMITS, SOLVER)

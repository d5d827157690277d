"""What a version offers, each promise as one line of text. Run it in a scratch folder."""

import hashlib
import inspect
import json
import sys
from pathlib import Path

import click
from click.testing import CliRunner

import debtplan as dp
from debtplan.cli import main

SMALL = "--steps 1 --bucket medium"
COMMANDS = f"""
init mine
calibrate mine --coverage
scenarios mine --steps 1 -o scenarios.nc
plan scenarios.nc -o plan.nc
plan mine --steps 1 --date 2030-10-01 --sold mine/actual.csv -o later.nc
plan mine --time-limit 0 --steps 1
check mine --steps 1
stress plan.nc
backtest mine {SMALL} -o run
frontier mine {SMALL} --points 2
worth mine {SMALL}
sweep mine --job plan {SMALL} --set seed=1 --workers 1 -o sweep.nc
paper mine --gap 0.05
diff plan.nc later.nc
diff run run
report plan.nc -o plan.html
export plan.nc -o plan.csv
"""
IMPORT = (
    "import uk --year 2007-08 -o uk --history {0}/dmo_issuance_history_2022-10-12.csv "
    "--gilts {0}/gilts.csv --yields {0}/boe_spot_daily_2000-2026.csv"
)
# Under these the keys are data, such as the names of the arrays that differ.
KEYED_BY_DATA = ("arrays", "settings", "files")


def signatures():
    built = dp.STOCHASTIC.build(dp.build_scenarios(dp.load_case("example"), steps=1))
    callables = {name: getattr(dp, name) for name in dp.__all__}
    callables |= {f"figures.{name}": getattr(dp.figures, name) for name in dp.figures.__all__}
    for name in ("add", "replace", "drop", "build", "solve"):
        callables[f"model.{name}"] = getattr(dp.STOCHASTIC, name)
    for name in ("solve", "write", "to_linopy"):
        callables[f"built.{name}"] = getattr(built, name)
    for name, value in callables.items():
        yield name
        if inspect.isclass(value):
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__)
        elif inspect.isroutine(value):
            yield from parameters(name, value)


def parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.VAR_KEYWORD:
            yield f"{name} takes keywords"
        elif each.kind is each.VAR_POSITIONAL:
            yield f"{name} takes many"
        else:
            plain = isinstance(each.default, str | int | float | None)
            default = "required" if each.default is each.empty else each.default if plain else "set"
            place = "keyword" if each.kind is each.KEYWORD_ONLY else place
            yield f"{name} {place}: {each.name} ({default})"


def names():
    case, seen = dp.load_case("example"), []

    @dp.constraint
    def look(m):
        seen.extend(f"m.{name}" for name in dir(m))
        for name in ("binary", "integer", "continuous", "define", "positive_part"):
            seen.extend(parameters(f"m.{name}", getattr(m, name)))
        return m.cash >= 0

    plan = dp.STOCHASTIC.add(look).solve(dp.build_scenarios(case, steps=1))
    yield from seen
    yield from (f"rule {rule.name}" for rule in dp.STOCHASTIC)
    yield from (f"array {name} on {array.dims}" for name, array in plan.variables.items())
    yield from (f"attribute {name}" for name in plan.attrs)
    yield from (f"option {key} = {value}" for key, value in type(case.options)())
    yield from (f"reading {key} = {value}" for key, value in type(case.reading)())


def flags(command=main, path="debtplan"):
    yield path
    for each in command.params:
        if isinstance(each, click.Argument):
            place = [p for p in command.params if isinstance(p, click.Argument)].index(each)
            yield f"{path} argument {place}: nargs {each.nargs}, required {each.required}"
            continue
        default = each.default if isinstance(each.default, str | int | float) else None
        for flag in each.opts:
            kind = "flag" if each.is_flag else "many" if each.multiple else "one"
            yield f"{path} {flag}: {kind}, required {each.required}, default {default or None}"
            yield from (f"{path} {flag} {choice}" for choice in getattr(each.type, "choices", ()))
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{path} {name}")


def json_keys(lines):
    for line in lines.strip().splitlines():
        result = CliRunner().invoke(main, [*line.split(), "--json"], catch_exceptions=False)
        name = f"{line.split()[0]} exits {result.exit_code}"
        yield from (f"{name}: {key}" for key in keys(json.loads(result.stdout)))
    for file in sorted(Path("mine").glob("*")):
        text = file.read_text(encoding="utf-8")
        yield f"init writes {file.name} {hashlib.sha256(text.encode()).hexdigest()[:16]}"


def keys(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            here = f"{path}.{'*' if path.rpartition('.')[2] in KEYED_BY_DATA else key}"
            yield here
            yield from keys(inner, here)
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, f"{path}[]")


PARTS = {
    "signatures": signatures,
    "names": names,
    "flags": flags,
    "json": lambda: json_keys(COMMANDS),
}

if __name__ == "__main__":
    found = {name: list(part()) for name, part in PARTS.items()}
    found["import"] = [k for k in json_keys(IMPORT.format(sys.argv[1])) if k.startswith("import")]
    print(json.dumps({name: sorted(set(lines)) for name, lines in found.items()}, indent=0))

"""What a version offers, each promise as one line of text. Run it in a scratch folder."""

import builtins
import json
import runpy
import shutil
from pathlib import Path

import debtplan as dp

HERE = Path(__file__).parent
FIRST = runpy.run_path(str(HERE.parent / "release-1/surface.py"))
parameters, json_keys = FIRST["parameters"], FIRST["json_keys"]

# The first release's pin runs every command on the plain example. These have since gained keys.
PLAIN_COMMANDS = """
init mine
calibrate mine --coverage
plan mine --steps 1 -o plan.nc
plan mine --steps 1 --date 2030-10-01 --sold mine/actual.csv -o later.nc
frontier mine --steps 1 --bucket medium --points 2
diff plan.nc later.nc
diff . .
"""
SMALL = "--paths 27 --steps 1 --horizon 5 --gap 0.01"
SHORT = "--paths 27 --years 2"
# `full` is a copy of the frozen case. Of the bundled one, only the keys that `init` prints count.
FULL_COMMANDS = f"""
init bundled --full
calibrate full --coverage
scenarios full {SMALL} -o full-scenarios.nc
plan full-scenarios.nc -o full-plan.nc
plan full {SMALL} --date 2030-10-01 --sold full/actual.csv --keep full-plan.nc -o full-later.nc
check full {SMALL}
check full-plan.nc
stress full-plan.nc
backtest full {SMALL} --decisions mean-price --keep -o full-run
frontier full {SMALL} --date 2031-01-01 --sold full/actual.csv --points 2
worth full {SMALL} --date 2031-01-01 --sold full/actual.csv
worth full {SMALL} --date 2031-01-01 --sold full/actual.csv --of rules
sweep full --job plan {SMALL} --set seed=1 --workers 1 -o full-sweep.nc
strategy full {SHORT} -o best.nc
strategy best.nc --mix short=0.4 medium=0.3 long=0.2 linked=0.1 -o stated.nc
diff full-plan.nc full-later.nc
diff best.nc stated.nc
report best.nc -o best.html
export full-plan.nc -o full-plan.xlsx
"""


def signatures():
    public_classes = {*dp.__all__, *vars(builtins), "LinearExpression"}
    for line in FIRST["signatures"]():
        base = line.partition(" is a ")[2]
        if not base or base in public_classes:
            yield line

    built = dp.STRATEGY.build(dp.load_case(HERE / "case"), years=1, paths=27)
    for title, owner, methods in [
        ("STRATEGY", dp.STRATEGY, ("add", "replace", "drop", "build", "solve")),
        ("built_strategy", built, ("solve", "write", "to_linopy")),
    ]:
        for method in methods:
            yield f"{title}.{method}"
            yield from parameters(f"{title}.{method}", getattr(owner, method))


def names():
    yield from (f"example: {line}" for line in FIRST["names"]())
    for model in ("STOCHASTIC", "DETERMINISTIC", "STRATEGY"):
        yield from (f"{model}: rule {rule.name}" for rule in getattr(dp, model))

    case = dp.load_case(HERE / "case")
    scenarios = dp.build_scenarios(case, paths=27, steps=1)
    yield from (f"programme: m.{name}" for name in names_in_m(dp.STOCHASTIC, scenarios))
    yield from (f"strategy: m.{name}" for name in names_in_m(dp.STRATEGY, case, years=2, paths=27))
    yield from contents("programme", dp.STOCHASTIC.solve(scenarios, gap=0.01))
    yield from contents("strategy", dp.strategy(case, years=2, paths=27))


def names_in_m(model, source, **options):
    seen = []

    @dp.constraint
    def look(m):
        seen.extend(dir(m))
        return m.cash >= 0

    model.add(look).build(source, **options)
    return seen


def contents(title, result):
    yield from (f"{title}: array {name} on {each.dims}" for name, each in result.variables.items())
    yield from (f"{title}: attribute {name}" for name in result.attrs)
    yield from (f"{title}: rule {name}" for name in result.rule.values)


def command_keys(lines):
    """Without the digests of what `init` wrote."""
    return (line for line in json_keys(lines) if not line.startswith("init writes"))


def full_json_keys():
    shutil.copytree(HERE / "case", "full")
    return command_keys(FULL_COMMANDS)


PARTS = {
    "signatures": signatures,
    "names": names,
    "flags": FIRST["flags"],
    "json": lambda: command_keys(PLAIN_COMMANDS),
    "full json": full_json_keys,
}

if __name__ == "__main__":
    print(json.dumps({name: sorted(set(part())) for name, part in PARTS.items()}, indent=0))

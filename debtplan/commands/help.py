"""How `--help` is laid out: commands by task, and options by subject."""

import click

TASKS = {
    "Set up a case": "init import calibrate",
    "Decide": "strategy plan frontier",
    "Question a plan": "check stress worth backtest",
    "Share and compare": "report export diff",
    "Research": "scenarios sweep paper",
}
# Whatever is not here is the command's own, and comes first.
SUBJECTS = {
    "In mid-year": "date sold",
    "Scenarios": "rates steps paths seed weights review",
    "Cost": "cost horizon term-premium-bp inflation-premium-bp",
    "Rules and risk": "rules drop bucket decisions cvar-limit cvar-of confidence",
    "Solver": "solver method gap time-limit solver-option solver-log",
    "Files and output": "out overwrite write-model read json help",
}
EXAMPLES = {
    "init": "init mine --full",
    "uk": "import uk --year 2021-22 --history h.csv --gilts g.csv --yields y.zip -o uk",
    "calibrate": "calibrate mine --rates three-factor --coverage",
    "strategy": "strategy mine --cvar-limit 0.008 -o strategy.nc",
    "plan": "plan mine -o plan.nc",
    "frontier": "frontier mine --points 5 -o frontier.nc",
    "check": "check plan.nc --rules policy.py",
    "stress": "stress plan.nc",
    "worth": "worth mine --of rules -o worth.nc",
    "backtest": "backtest mine -o year",
    "report": "report plan.nc -o plan.html",
    "export": "export plan.nc -o plan.xlsx",
    "diff": "diff april.nc july.nc",
    "scenarios": "scenarios mine -o april.nc",
    "sweep": "sweep mine --job plan --set term_premium_bp=0,50,100 -o sweep.nc",
    "paper": "paper example",
}
_MAX_OPTIONS_WITHOUT_HEADINGS = 8  # options, which need no headings


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        records = {
            max(each.opts, key=len).lstrip("-"): row
            for each in options
            if (row := each.get_help_record(ctx))
        }
        sections = {
            subject: [records.pop(name) for name in names.split() if name in records]
            for subject, names in (
                SUBJECTS.items() if len(records) > _MAX_OPTIONS_WITHOUT_HEADINGS else ()
            )
        }
        for subject, rows in {"Options": [*records.values()], **sections}.items():
            if rows:
                with formatter.section(subject):
                    formatter.write_dl(rows)
        _write_example(formatter, self.name)


class SectionedGroup(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if ctx.parent:
            super().format_commands(ctx, formatter)
            _write_example(formatter, next(iter(self.commands)))
            return
        width = max(map(len, self.commands))
        for task, names in TASKS.items():
            with formatter.section(task):
                formatter.write_dl(
                    [
                        (n.ljust(width), self.commands[n].get_short_help_str(80))
                        for n in names.split()
                    ]
                )
        _write_example(formatter, "init", "plan", "report")


def _write_example(formatter: click.HelpFormatter, *names: str | None) -> None:
    with formatter.section("Example"):
        for name in names:
            formatter.write(f"  debtplan {EXAMPLES[str(name)]}\n")

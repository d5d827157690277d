"""Lay out `--help`, with commands grouped by task, options by subject, and an example at the end.

A new command needs an entry in both `TASKS` and `EXAMPLES`.
"""

import click

# The headings of the list of commands, each with the names of the commands under it.
TASKS = {
    "Set up a case": "init import calibrate",
    "Decide": "strategy plan frontier",
    "Question a plan": "check stress worth backtest",
    "Share and compare": "report export diff",
    "Research": "scenarios sweep paper",
}
# The headings of a command's options. An option that is not here is listed first, under "Options".
SUBJECTS = {
    "In mid-year": "date sold earlier",
    "Scenarios": "rates steps paths seed weights review",
    "Cost": "cost horizon term-premium-bp inflation-premium-bp",
    "Rules and risk": "rules drop bucket decisions cvar-limit cvar-of confidence",
    "Solver": "solver method gap time-limit solver-option solver-log",
    "Files and output": "out overwrite write-model read json help",
}
# For each command, the arguments of an example that is printed after the word `debtplan`.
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
_MAX_OPTIONS_WITHOUT_HEADINGS = 8
# A command's summary in the list of commands is cut short at this many characters.
_MAX_SUMMARY_LENGTH = 80

# One option's entry in the help: its flags, and its description.
HelpRow = tuple[str, str]


class SectionedCommand(click.Command):
    """A command whose help groups its options by subject, and ends with an example."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the options under their headings, in place of click's single list."""
        for heading, rows in _group_by_subject(self._collect_help_rows(ctx)).items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
        _write_example(formatter, self.name)

    def _collect_help_rows(self, ctx: click.Context) -> dict[str, HelpRow]:
        """Return each option's entry in the help, by its long name without the leading dashes."""
        rows = {}
        for parameter in self.get_params(ctx):
            if not isinstance(parameter, click.Option):
                continue
            row = parameter.get_help_record(ctx)
            if row:
                long_name = max(parameter.opts, key=len).lstrip("-")
                rows[long_name] = row
        return rows


class SectionedGroup(click.Group):
    """A group whose help lists its commands by task, and ends with an example."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the commands under their tasks. A subgroup, such as `import`, gets a plain list."""
        if ctx.parent:
            super().format_commands(ctx, formatter)
            first_command = next(iter(self.commands))
            _write_example(formatter, first_command)
            return
        name_width = max(map(len, self.commands))  # so that all the sections line up
        for task, names in TASKS.items():
            rows = []
            for name in names.split():
                summary = self.commands[name].get_short_help_str(limit=_MAX_SUMMARY_LENGTH)
                rows.append((name.ljust(name_width), summary))
            with formatter.section(task):
                formatter.write_dl(rows)
        _write_example(formatter, "init", "plan", "report")


def _group_by_subject(rows: dict[str, HelpRow]) -> dict[str, list[HelpRow]]:
    """Return the options' entries under their headings. A short list is left in one piece."""
    if len(rows) <= _MAX_OPTIONS_WITHOUT_HEADINGS:
        return {"Options": list(rows.values())}
    ungrouped = dict(rows)
    sections = {}
    for subject, names in SUBJECTS.items():
        sections[subject] = [ungrouped.pop(name) for name in names.split() if name in ungrouped]
    return {"Options": list(ungrouped.values()), **sections}


def _write_example(formatter: click.HelpFormatter, *command_names: str | None) -> None:
    """Write the section "Example", with one line for each of the named commands."""
    with formatter.section("Example"):
        for name in command_names:
            formatter.write(f"  debtplan {EXAMPLES[str(name)]}\n")

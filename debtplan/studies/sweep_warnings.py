"""Warnings about swept keys that have less effect than they seem to.

A key of case.toml can be overridden by something more specific: a bucket's own limit, a column of a
table, or a revision of the remit. Its rule may also be dropped, or nothing may read it. A sweep
over such a key shows little or no effect, which is easily mistaken for a finding.

Most of these causes are found before the runs start. `warn_of_equal_results` catches the rest
afterwards.
"""

import re
import warnings
from collections.abc import Hashable, Iterator
from functools import partial

import pandas as pd
import xarray as xr

from debtplan.errors import DebtplanWarning, InputError
from debtplan.inputs.case.case import Case
from debtplan.inputs.case.case_file import read_case_file
from debtplan.inputs.case.dotted_keys import DottedKey, KeyStep
from debtplan.inputs.case.keywords import PlanOptions
from debtplan.inputs.case.loading import find_case_file
from debtplan.inputs.case.options import Options
from debtplan.inputs.case.overrides import Overrides, apply_overrides
from debtplan.inputs.case.remit import Limits
from debtplan.inputs.tables.dates import as_day
from debtplan.inputs.tables.reading import ReadOptions
from debtplan.inputs.tables.text import fold_text, match_spelling
from debtplan.studies.comparison import TOTAL
from debtplan.studies.sources import RuleSources
from debtplan.studies.sweep_settings import Settings, setting_array_name

# A swept key, and the reason why it has less effect than it seems to, with a remedy.
Limitation = tuple[DottedKey, str]

# The built-in rule that enforces each table or key of case.toml.
_RULE_OF: dict[KeyStep, str] = {
    "supply": "supply",
    "bills": "bills",
    "auction_min": "auction_size",
    "auction_max": "auction_size",
    "max_uses": "max_uses",
    "stock_cap": "stock_cap",
    "cvar_limit": "cvar",
    "average_maturity": "maturity_bounds",
    "max_age": "current_bonds",
    "rest_days": "rest",
    "max_change": "steady_sizes",
    "last_size": "steady_sizes",
}
# Two runs have the same figures if those agree to this many decimal places.
_EQUAL_DECIMALS = 6


# Before the runs


def find_limitations(
    overrides: Overrides, case: Case, options: Options, job: str, rules: RuleSources
) -> Iterator[Limitation]:
    """Yield each swept key that has no effect on one run, or on a part of it, with the reason.

    Parameters
    ----------
    overrides
        The run's changes to case.toml.
    case, options
        The case with those changes made, and the options in force.
    job
        "plan" or "backtest".
    rules
        The text of the user's files of rules.
    """
    for key in overrides:
        for reason in _find_reasons(key, case, options, job, rules):
            yield key, reason


def _find_reasons(
    key: DottedKey, case: Case, options: Options, job: str, rules: RuleSources
) -> Iterator[str]:
    """Yield a sentence on each thing that overrides `key` in a run, or keeps it from being read."""
    table = key.steps[0]
    if table == "remit":  # remit.FIELD
        field = str(key.steps[1])
        yield from _find_column_overrides(field, case, list(case.buckets))
        if field == "amount":
            yield from _find_revision_overrides(case, job, bucket=None)
    elif table == "buckets":  # buckets.BUCKET.FIELD
        bucket = match_spelling(str(key.steps[1]), case.buckets)
        field = str(key.steps[2])
        yield from _find_column_overrides(field, case, [bucket])
        if field == "amount":
            yield from _find_revision_overrides(case, job, bucket)
        if options.bucket not in (None, bucket):
            yield f"only the bucket {options.bucket} is planned. Leave out the option `bucket`."
    elif table == "revisions" and job == "plan":
        if any(as_day(revision.date) > case.start for revision in case.revisions):
            yield "an opening plan knows of no revision after the start. Use --job backtest."
    elif table == "parameters":  # parameters.NAME
        name = str(key.steps[1])
        if not _is_mentioned(name, rules):
            yield f"no file of rules mentions {name}. Pass the one that reads it with --rules."
    yield from _find_dropped_rule(key, options)


def _find_column_overrides(field: str, case: Case, buckets: list[str]) -> Iterator[str]:
    """Yield a reason if a column of the auctions or bonds file overrides the limit `field`.

    Only the auctions of `buckets` are counted. Bonds belong to no one bucket, so all are counted.
    """
    if field in ("auction_min", "auction_max"):
        noun = "auctions"
        rows = case.auctions[case.auctions.bucket.isin(buckets)]
    elif field in ("max_uses", "stock_cap"):
        noun = "bonds"
        rows = case.bonds
    else:
        return
    overridden_count = rows[field].notna().sum() if field in rows else 0
    if overridden_count:
        yield (
            f"the {noun} file's column {field} overrides it for {overridden_count} of {len(rows)} "
            f"{noun}. Blank those cells to vary them too."
        )


def _find_revision_overrides(case: Case, job: str, bucket: str | None) -> Iterator[str]:
    """Yield a reason for each revision that replaces a bucket's amount, or with None the total.

    A back-test meets every revision, but an opening plan knows only those dated by the start.
    """
    for revision in case.revisions:
        replaces_amount = bucket in revision.amounts if bucket else revision.amount is not None
        if replaces_amount and (job == "backtest" or as_day(revision.date) <= case.start):
            yield f"a revision replaces it from {revision.date}. Vary that under `revisions`."


def _find_dropped_rule(key: DottedKey, options: Options) -> Iterator[str]:
    """Yield a reason if the built-in rule that enforces `key` is dropped."""
    table = key.steps[0]
    if table == "remit":  # remit.FIELD
        rule = _RULE_OF.get(key.steps[1])
    elif table == "buckets":  # buckets.BUCKET.FIELD
        rule = _RULE_OF.get(key.steps[2])
    else:
        rule = _RULE_OF.get(table)
    if rule in options.drop:
        yield f"the rule {rule}, which enforces it, is dropped. Keep that rule."


def _is_mentioned(name: str, rules: RuleSources) -> bool:
    """Return whether `name` appears as a whole word in any file of rules, ignoring case."""
    whole_word = re.compile(rf"(?<!\w){re.escape(fold_text(name))}(?!\w)")
    return any(whole_word.search(fold_text(source)) for source in rules.values())


def find_bucket_overrides(
    overrides: Overrides, path: str, read: ReadOptions
) -> Iterator[Limitation]:
    """Yield each swept limit of [remit] that some buckets override with a limit of their own.

    A loaded case no longer tells a bucket's own limits from those that it inherited, so the
    case.toml at `path` is read again.
    """
    inherited_keys = [
        key for key in overrides if key.steps[0] == "remit" and key.steps[1] in Limits.model_fields
    ]
    case_file = find_case_file(path)
    if not inherited_keys or case_file is None:
        return
    unused_notes: list[str] = []
    contents = read_case_file(case_file, read, unused_notes, partial(apply_overrides, overrides))

    for key in inherited_keys:
        field = key.steps[1]
        overriding = [
            bucket
            for bucket, table in contents.top.buckets.items()
            if isinstance(table, dict) and field in table
        ]
        if overriding:
            reason = (
                f"it does not reach buckets that set their own {field}: {', '.join(overriding)}. "
                f"Vary buckets.{overriding[0]}.{field}, or set that to none."
            )
            yield key, reason


def warn_of_replaced_flags(settings: Settings, flags: PlanOptions) -> None:
    """Warn of each flag that a swept option overrides, and refuse a key that a flag overrides.

    `flags` are the options given on the command line for all runs.
    """
    for key, values in settings.items():
        # A swept value of `none` leaves the option to the flag, which then still has a use.
        if key in flags and None not in values:
            message = f"--set {key} overrides the flag for that option. Leave the flag out."
            warnings.warn(message, DebtplanWarning, stacklevel=2)
        if key.startswith("options.solver_options.") and "solver_options" in flags:
            raise InputError(
                f"--set {key}: --solver-option replaces all of a case's solver_options. Give each "
                "of them with --set."
            )


# After the runs


def warn_of_equal_results(sweep: xr.Dataset, settings: Settings) -> None:
    """Warn of each swept key of case.toml whose values all gave some case the same total figures.

    Runs are compared only with those that agree on every other setting. A case is passed over
    unless all its runs are done.
    """
    runs = sweep.sel(bucket=TOTAL, drop=True).to_dataframe()
    figures = [
        name
        for name, array in sweep.data_vars.items()
        if "bucket" in array.dims and name != "proven_gap"
    ]
    case_keys = [key for key in settings if key not in Options.model_fields]
    for case_name, case_runs in runs.groupby("run_case", sort=False):
        if len(case_runs) == 1 or not (case_runs.run_status == "done").all():
            continue
        for key in case_keys:
            was_varied = case_runs[setting_array_name(key)].nunique() > 1
            other_settings = [setting_array_name(other) for other in settings if other != key]
            # `run_case` is constant here. It gives one group if there are no other settings.
            if was_varied and _are_equal_within(case_runs, ["run_case", *other_settings], figures):
                message = (
                    f"--set {key} made no difference to {case_name}: nothing reads it, or it does "
                    "not bind at these values."
                )
                warnings.warn(message, DebtplanWarning, stacklevel=2)


def _are_equal_within(runs: pd.DataFrame, group_by: list[str], figures: list[Hashable]) -> bool:
    """Return whether runs that agree in the columns `group_by` always agree in their `figures`."""
    groups = runs.round(_EQUAL_DECIMALS).groupby(group_by)
    distinct_counts = groups[figures].nunique(dropna=False)
    return bool((distinct_counts == 1).all(axis=None))

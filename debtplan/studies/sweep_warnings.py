"""Warnings of swept keys that do less than they seem to."""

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

Limitation = tuple[DottedKey, str]  # a key, and why it does not reach all that it names

# The built-in rule that enforces each table or key.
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


def find_limitations(
    overrides: Overrides, case: Case, options: Options, job: str, rules: RuleSources
) -> Iterator[Limitation]:
    """Yield each changed key that has no effect on a run of `case`, or on a part of it."""
    for key in overrides:
        for reason in _find_reasons(key, case, options, job, rules):
            yield key, reason


def _find_reasons(
    key: DottedKey, case: Case, options: Options, job: str, rules: RuleSources
) -> Iterator[str]:
    """Yield what overrides `key` in this run, or keeps it from being read."""
    table, name = key.steps[0], str(key.steps[1])
    if table == "remit":
        yield from _find_column_overrides(name, case, list(case.buckets))
        if name == "amount":
            yield from _find_revision_overrides(None, case, job)
    elif table == "buckets":
        bucket, field = match_spelling(name, case.buckets), str(key.steps[2])
        yield from _find_column_overrides(field, case, [bucket])
        if field == "amount":
            yield from _find_revision_overrides(bucket, case, job)
        if options.bucket not in (None, bucket):
            yield f"only the bucket {options.bucket} is planned. Leave out the option `bucket`."
    elif table == "revisions" and job == "plan":
        if any(as_day(revision.date) > case.start for revision in case.revisions):
            yield "an opening plan knows of no revision after the start. Use --job backtest."
    elif table == "parameters" and not _is_mentioned(name, rules):
        yield f"no file of rules mentions {name}. Pass the one that reads it with --rules."
    yield from _find_dropped_rule(key, options)


def find_bucket_overrides(
    overrides: Overrides, path: str, read: ReadOptions
) -> Iterator[Limitation]:
    """Yield each changed limit of [remit] that some buckets set for themselves, and which do."""
    shared = [
        key for key in overrides if key.steps[0] == "remit" and key.steps[1] in Limits.model_fields
    ]
    toml = find_case_file(path)
    if not shared or toml is None:
        return
    # A loaded case no longer tells a bucket's own limits from those that it inherited.
    buckets = read_case_file(toml, read, [], partial(apply_overrides, overrides)).top.buckets
    for key in shared:
        field = key.steps[1]
        own = [name for name, keys in buckets.items() if isinstance(keys, dict) and field in keys]
        if own:
            reason = (
                f"it does not reach buckets that set their own {field}: {', '.join(own)}. "
                f"Vary buckets.{own[0]}.{field}, or set that to none."
            )
            yield key, reason


def _find_column_overrides(field: str, case: Case, buckets: list[str]) -> Iterator[str]:
    """Yield how many auctions or bonds have a limit of their own in place of their bucket's."""
    if field in ("auction_min", "auction_max"):
        what, rows = "auctions", case.auctions[case.auctions.bucket.isin(buckets)]
    elif field in ("max_uses", "stock_cap"):
        what, rows = "bonds", case.bonds
    else:
        return
    if field in rows and (count := rows[field].notna().sum()):
        yield (
            f"the {what} file's column {field} overrides it for {count} of {len(rows)} {what}. "
            "Blank those cells to vary them too."
        )


def _find_revision_overrides(bucket: str | None, case: Case, job: str) -> Iterator[str]:
    """Yield each revision that the job sees of a bucket's amount or, with none, of the total."""
    for revision in case.revisions:
        replaces = bucket in revision.amounts if bucket else revision.amount is not None
        if replaces and (job == "backtest" or as_day(revision.date) <= case.start):
            yield f"a revision replaces it from {revision.date}. Vary that under `revisions`."


def _find_dropped_rule(key: DottedKey, options: Options) -> Iterator[str]:
    limit = key.steps[0]
    if limit == "remit":
        limit = key.steps[1]
    elif limit == "buckets":
        limit = key.steps[2]
    if (rule := _RULE_OF.get(limit)) in options.drop:
        yield f"the rule {rule}, which enforces it, is dropped. Keep that rule."


def _is_mentioned(name: str, rules: RuleSources) -> bool:
    word = re.compile(rf"(?<!\w){re.escape(fold_text(name))}(?!\w)")
    return any(word.search(fold_text(source)) for source in rules.values())


def warn_of_replaced_flags(settings: Settings, flags: PlanOptions) -> None:
    """Warn of each flag that no run uses, and refuse a swept key that a flag would replace."""
    for key, values in settings.items():
        if key in flags and None not in values:
            message = f"--set {key} overrides the flag for that option. Leave the flag out."
            warnings.warn(message, DebtplanWarning, stacklevel=2)
        if key.startswith("options.solver_options.") and "solver_options" in flags:
            raise InputError(
                f"--set {key}: --solver-option replaces all of a case's solver_options. Give each "
                "of them with --set."
            )


def warn_of_equal_results(sweep: xr.Dataset, settings: Settings) -> None:
    """Warn of each key of case.toml whose values all gave a case the same figures."""
    arrays = {key: setting_array_name(key) for key in settings}
    runs = sweep.sel(bucket=TOTAL, drop=True).to_dataframe()
    figures = [name for name, array in sweep.data_vars.items() if "bucket" in array.dims]
    case_keys = [key for key in arrays if key not in Options.model_fields]
    for case, table in runs.groupby("run_case", sort=False):
        if len(table) == 1 or not (table.run_status == "done").all():
            continue
        for key in case_keys:
            others = ["run_case", *(array for other, array in arrays.items() if other != key)]
            if table[arrays[key]].nunique() > 1 and _are_equal_within(table, others, figures):
                message = (
                    f"--set {key} made no difference to {case}: nothing reads it, or it does not "
                    "bind at these values."
                )
                warnings.warn(message, DebtplanWarning, stacklevel=2)


def _are_equal_within(table: pd.DataFrame, groups: list[str], figures: list[Hashable]) -> bool:
    compared = [name for name in figures if name != "proven_gap"]
    counts = table.round(6).groupby(groups)[compared].nunique(dropna=False)
    return bool((counts == 1).all(axis=None))

"""The options in force: those that a case or an archive holds, with a caller's changes."""

from collections.abc import Collection, Mapping

from debtplan.dsl.rules import Rule
from debtplan.errors import InputError
from debtplan.inputs.case.options import Options


def apply_option_changes(
    base: Options, changes: Mapping[str, object]
) -> tuple[Options, list[Rule]]:
    """Return the changed options, and the user's own cost measure if that is one of the changes."""
    measure = changes.get("cost")
    if isinstance(measure, Rule):
        return base.but(**{**changes, "cost": measure.name}), [measure]
    return base.but(**changes), []


def revise_stored_options(
    stored: Options, changes: Mapping[str, object], fixed: Collection[str], subject: str
) -> tuple[Options, list[Rule]]:
    """Apply changes to an archive's options, but for those that are `fixed` by its scenarios.

    `subject` begins the refusal, as in `These scenarios were`.
    """
    options, own_measures = apply_option_changes(stored, changes)
    for key in fixed:
        require_unchanged(key, getattr(stored, key), getattr(options, key), subject)
    if options.solver != stored.solver and changes.get("solver_options") is None:
        options = options.but(solver_options={})  # one solver's mean nothing to another
    return options, own_measures


def require_unchanged(key: str, stored: object, wanted: object, subject: str) -> None:
    if wanted != stored:
        raise InputError(
            f"{subject} made with {key} = {stored}, which cannot change now. "
            f"Start from the case to have {key} = {wanted}."
        )

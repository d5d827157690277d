"""Resolve the options in force: those that a case or an archive holds, with a caller's changes."""

from collections.abc import Collection, Mapping

from debtplan.dsl.rules import Rule
from debtplan.errors import InputError
from debtplan.inputs.case.options import Options


def apply_option_changes(
    base: Options, changes: Mapping[str, object]
) -> tuple[Options, list[Rule]]:
    """Return the changed options, and a list that holds any user-defined cost measure among them.

    A caller may pass a cost measure itself as `cost`. Options are stored in archives, so they hold
    only its name, and the measure is returned beside them.
    """
    measure = changes.get("cost")
    if isinstance(measure, Rule):
        return base.but(**{**changes, "cost": measure.name}), [measure]
    return base.but(**changes), []


def revise_stored_options(
    stored: Options, changes: Mapping[str, object], fixed: Collection[str], subject: str
) -> tuple[Options, list[Rule]]:
    """Apply changes to an archive's options, and refuse any that its scenarios cannot follow.

    Parameters
    ----------
    stored
        The archive's options.
    changes
        The caller's changes, by name.
    fixed
        The names of the options that went into making the scenarios, and so cannot change.
    subject
        The words that begin a refusal, as in `These scenarios were`.

    Returns
    -------
    tuple
        The changed options, and a list that holds any user-defined cost measure among the changes.
    """
    options, user_measures = apply_option_changes(stored, changes)
    for key in fixed:
        require_unchanged(key, getattr(stored, key), getattr(options, key), subject)
    if options.solver != stored.solver and changes.get("solver_options") is None:
        options = options.but(solver_options={})  # one solver's settings mean nothing to another
    return options, user_measures


def require_unchanged(key: str, stored: object, wanted: object, subject: str) -> None:
    """Refuse a new value for the option `key`. `subject` begins the message, as in `This was`."""
    if wanted != stored:
        raise InputError(
            f"{subject} made with {key} = {stored}, which cannot change now. "
            f"Start from the case to have {key} = {wanted}."
        )

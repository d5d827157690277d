"""The exceptions and the warning that debtplan raises, and two aids for wording their messages.

Each exception carries the exit status with which the command line reports it: 2 for bad input,
3 for an infeasible problem, and 4 when the solver stops without a plan.
"""

from collections.abc import Iterable
from difflib import get_close_matches

# A message lists all the valid names if there are no more than this, and otherwise a few examples.
_MAX_NAMES_LISTED = 12
_EXAMPLE_NAMES = 5


class DebtplanError(Exception):
    """The base of every failure whose message is written for the user.

    Catch this to handle `InputError`, `InfeasibleError` and `NoPlanError` together.

    Parameters
    ----------
    *args
        The message, as for any exception.
    reason
        The message without its headline, such as a file's name. By default it is the whole message.

    Attributes
    ----------
    exit_status
        The status with which a command exits on this error. It is 2 unless a subclass changes it.
    reason
        The cause alone, for quoting in a note that has a headline of its own.

    Examples
    --------
    >>> import debtplan as dp
    >>> try:
    ...     dp.read_yields([])
    ... except dp.DebtplanError as error:
    ...     print(type(error).__name__, error.exit_status)
    InputError 2
    """

    exit_status = 2

    def __init__(self, *args: object, reason: str | None = None) -> None:
        super().__init__(*args)
        self.reason = str(self) if reason is None else reason


class InputError(DebtplanError, ValueError):
    """A file, an option, a rule or a dataset cannot be used as it stands.

    The message says where the fault is and how to correct it. This is also a `ValueError`.

    Attributes
    ----------
    exit_status
        The status with which a command exits on this error, which is 2.

    Examples
    --------
    >>> import debtplan as dp
    >>> try:
    ...     dp.read_yields([])
    ... except dp.InputError as error:
    ...     print(error)
    No yield file was named. Give at least one.
    """


class RuleError(InputError):
    """A rule, or the file that holds it, has a mistake in it."""


class InfeasibleError(DebtplanError):
    """No plan satisfies every rule.

    Where the conflict can be isolated, the message names the rules that take part in it.

    Attributes
    ----------
    exit_status
        The status with which a command exits on this error, which is 3.

    Examples
    --------
    >>> import debtplan as dp
    >>> @dp.constraint
    ... def sell_nothing(m):
    ...     return m.cash <= 0
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> try:
    ...     dp.STOCHASTIC.add(sell_nothing).solve(scenarios)
    ... except dp.InfeasibleError as error:
    ...     print(error.exit_status, "sell_nothing" in str(error))
    3 True
    """

    exit_status = 3


class NoPlanError(DebtplanError):
    """The solver stopped with neither a plan nor a proof that there is none.

    The usual cause is the time limit, so a larger `time_limit` may give a plan.

    Attributes
    ----------
    exit_status
        The status with which a command exits on this error, which is 4.

    Examples
    --------
    >>> import debtplan as dp
    >>> scenarios = dp.build_scenarios(dp.load_case("example"), steps=1, bucket="medium")
    >>> try:
    ...     dp.STOCHASTIC.solve(scenarios, time_limit=0)
    ... except dp.NoPlanError as error:
    ...     print(error.exit_status)
    4
    """

    exit_status = 4


class DebtplanWarning(UserWarning):
    r"""A warning that the work went ahead, but perhaps not as the user meant.

    Python's `warnings` filters can silence this category, or turn it into an error.

    Examples
    --------
    >>> import debtplan as dp
    >>> import warnings
    >>> from pathlib import Path
    >>> _ = Path("tips.csv").write_text("date,10Y\n2030-01-11,1.5\n", encoding="utf-8")
    >>> with warnings.catch_warnings(action="error", category=dp.DebtplanWarning):
    ...     try:
    ...         dp.read_yields("tips.csv")
    ...     except dp.DebtplanWarning as warning:
    ...         print(warning)
    tips.csv: looks like a real curve, but was read as nominal. Check that it is.
    """


def require_type(given: object, wanted: type, what: str) -> None:
    """Raise an `InputError` unless the argument `given` is an instance of `wanted`.

    `what` tells the user what was expected and how to get one, as in "yields, from read_yields".
    """
    if not isinstance(given, wanted):
        raise InputError(f"Expected {what}, but got {type(given).__name__}.")


def suggest_alternatives(word: str, known: Iterable[object]) -> str:
    """Return a sentence that suggests the known name nearest to `word`, or else lists the names.

    >>> suggest_alternatives("medum", ["short", "medium", "long"])
    "Did you mean 'medium'?"
    >>> suggest_alternatives("bills", ["short", "medium", "long"])
    'Choose from: short, medium, long.'
    """
    names = [str(name) for name in known]
    nearest = get_close_matches(word, names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    if len(names) > _MAX_NAMES_LISTED:
        return f"Choose from {len(names)}, such as {', '.join(names[:_EXAMPLE_NAMES])}."
    return f"Choose from: {', '.join(names)}."

"""The base class of every table of settings, whether it comes from a file, flags or keywords.

pydantic does the validation. This module turns its errors into an `InputError` that says where the
setting was given and how to correct it.
"""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from debtplan.errors import InputError, suggest_alternatives


def _wrap_single_string(given: object) -> object:
    return (given,) if isinstance(given, str) else given


# A setting that may be written as one string or as a list of strings. It is stored as a tuple.
OneOrMany = Annotated[tuple[str, ...], BeforeValidator(_wrap_single_string)]


class StrictSettings(BaseModel):
    """Validated, immutable settings that refuse unknown keys, infinities and NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, values: object, where: str) -> Self:
        """Validate a table of keys and values, and return it as settings.

        Parameters
        ----------
        values
            The table as the user gave it. Anything but a mapping is refused.
        where
            The place at which it was given, such as `case.toml, [remit]`. Each error begins with
            this.

        Raises
        ------
        InputError
            For the first key that is unknown, missing or invalid.
        """
        if not isinstance(values, Mapping):
            raise InputError(f"{where}: must be a table of keys and values, not {values!r}.")
        for key, value in values.items():
            if key not in cls.model_fields:
                suggestion = suggest_alternatives(key, cls.model_fields)
                raise InputError(f"{where}: unknown key {key!r}. {suggestion}")
            # pydantic would silently read `true` as the number 1.
            if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                raise InputError(f"{where}: {key} cannot be true or false. Give it a value.")
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(f"{where}: {_describe_first_error(error)}") from None

    def but(self, **changes: object) -> Self:
        """Return a validated copy with some settings changed.

        Parameters
        ----------
        **changes
            New values, by key. None leaves a setting as it is, so that optional flags and keywords
            can be passed straight through.

        Returns
        -------
        Self
            The copy. A setting that was never set, and is not changed, still counts as unset.

        Examples
        --------
        >>> import debtplan as dp
        >>> options = dp.load_case("example").options.but(steps=2, gap=None)
        >>> options.steps, options.gap
        (2, 0.001)
        """
        given = {key: value for key, value in changes.items() if value is not None}
        return self.parse(self.model_dump(exclude_unset=True) | given, "options")


def _describe_first_error(error: ValidationError) -> str:
    """Return pydantic's first complaint as sentences for someone who is editing a TOML file."""
    first = error.errors()[0]
    key = ".".join(str(part) for part in first["loc"])
    if first["type"] == "missing":
        return f"{key} is missing. Add a line `{key} = ...`."

    reason = first["msg"].removeprefix("Value error, ")
    reason = reason.replace("Input should", "It should")
    reason = reason.replace("a valid tuple", "a list in brackets, such as [least, most]")
    if not key:  # the error concerns the table as a whole
        return f"{reason}."
    return f"{key} = {first['input']!r} will not do. {reason}."


def normalise_keyword(value: object) -> object:
    """Return a keyword in its standard spelling: in lower case, with hyphens between its words.

    Stray spaces and a closing full stop are dropped. Anything but a string is returned unchanged,
    for pydantic to judge.

    Examples
    --------
    >>> normalise_keyword(" Fixed Calendar.")
    'fixed-calendar'
    """
    if not isinstance(value, str):
        return value
    words = value.strip().rstrip(".").lower()
    return words.replace("_", "-").replace(" ", "-")

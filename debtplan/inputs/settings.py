"""Validated settings, with errors that say where they were given."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from debtplan.errors import InputError, suggest_alternatives

OneOrMany = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: (given,) if isinstance(given, str) else given)
]


class StrictSettings(BaseModel):
    """Validated, immutable settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, values: object, where: str) -> Self:
        """Validate `values`, with errors that say `where` they were given."""
        if not isinstance(values, Mapping):
            raise InputError(f"{where}: must be a table of keys and values, not {values!r}.")
        for key, value in values.items():
            if key not in cls.model_fields:
                raise InputError(
                    f"{where}: unknown key {key!r}. {suggest_alternatives(key, cls.model_fields)}"
                )
            if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                raise InputError(f"{where}: {key} cannot be true or false. Give it a value.")
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(str(part) for part in first["loc"])
            if first["type"] == "missing":
                raise InputError(f"{where}: {key} is missing. Add a line `{key} = ...`.") from None
            reason = first["msg"].removeprefix("Value error, ").replace("Input should", "It should")
            reason = reason.replace("a valid tuple", "a list in brackets, such as [least, most]")
            given = f"{key} = {first['input']!r} will not do. " if key else ""
            raise InputError(f"{where}: {given}{reason}.") from None

    def but(self, **changes: object) -> Self:
        """A copy with these changes. None leaves a setting as it is."""
        given = {key: value for key, value in changes.items() if value is not None}
        return self.parse(self.model_dump(exclude_unset=True) | given, "options")


def normalise_keyword(value: object) -> object:
    """A keyword as people type it: any letter case, stray spaces, a closing full stop."""
    if isinstance(value, str):
        return value.strip().rstrip(".").lower().replace("_", "-").replace(" ", "-")
    return value

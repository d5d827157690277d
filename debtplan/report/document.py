"""One description of a result, which the terminal, the page and the spreadsheet each render."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

WHOLE, TENTHS, PRICE, PERCENT, RATE, TEXT = ",.0f", ",.1f", ".2f", ".1%", ".2%", ""


@dataclass(frozen=True)
class Table:
    """Values with a format for each column, or for each row if `by_row`. Text has no format."""

    name: str
    frame: pd.DataFrame
    formats: list[str]
    by_row: bool = False

    @classmethod
    def from_columns(cls, name: str, columns: dict[str, tuple[Iterable[object], str]]) -> "Table":
        frame = pd.DataFrame({heading: list(values) for heading, (values, _) in columns.items()})
        return cls(name, frame, [spec for _, spec in columns.values()])

    @classmethod
    def from_rows(
        cls, name: str, headings: list[str], rows: Mapping[str, tuple[Iterable[float], str]]
    ) -> "Table":
        """Rows that hold no number at all are left out."""
        kept = {label: row for label, row in rows.items() if pd.notna(np.array(row[0])).any()}
        frame = pd.DataFrame(
            [[label, *values] for label, (values, _) in kept.items()], columns=headings
        )
        return cls(name, frame, [spec for _, spec in kept.values()], by_row=True)

    @property
    def numeric(self) -> list[bool]:
        count = self.frame.shape[1]
        return [False] + [True] * (count - 1) if self.by_row else [bool(f) for f in self.formats]

    def cells(self) -> Iterator[list[tuple[str | float | pd.Timestamp, str]]]:
        """Each row as (value, format) pairs."""
        for number, row in enumerate(self.frame.itertuples(index=False)):
            formats = [self.formats[number]] * len(row) if self.by_row else self.formats
            yield list(zip(row, formats, strict=True))

    def text(self) -> list[list[str]]:
        return [[format_value(value, spec) for value, spec in row] for row in self.cells()]


def format_value(value: object, spec: str) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value) or value in (np.inf, -np.inf):
        return "–"
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value).date())
    text = format(value, spec)
    return text.lstrip("-") if not text.strip("-0.%,") else text


@dataclass(frozen=True)
class Picture:
    """A function of `report.figures` by name, and its argument. Only a page draws it."""

    figure: str
    subject: object
    caption: str


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[str | Table | Picture]
    page_only: bool = False


@dataclass(frozen=True)
class Document:
    title: str
    sections: list[Section]
    headlines: dict[str, tuple[str, float, str]] = field(
        default_factory=dict
    )  # label, value, format
    simulated: bool = False

    @property
    def tables(self) -> list[Table]:
        return [b for section in self.sections for b in section.blocks if isinstance(b, Table)]


SIMULATED_BANNER = "SIMULATED DATA: these figures describe no real government."

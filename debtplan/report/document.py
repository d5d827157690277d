"""Describe a result once, in a form that the terminal, the page and the spreadsheet all render.

A `Document` is a list of sections. A section is a list of blocks, and a block is a paragraph (a
plain string), a `Table` or a `Picture`. Tables hold numbers and their formats apart, so that a
spreadsheet gets the numbers at full precision.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

# Format specifications, for Python's `format`. `export.py` reads the number of decimals from the
# last character but one, in order to choose the matching Excel format.
WHOLE = ",.0f"
TENTHS = ",.1f"
PRICE = ".2f"
PERCENT = ".1%"
RATE = ".2%"
FINE_PERCENT = ".3%"
TEXT = ""  # for text and dates, which are aligned to the left

SIMULATED_BANNER = "SIMULATED DATA: these figures describe no real government."

# One column or one row of a table: its values, and the format that they share.
Column: TypeAlias = tuple[Iterable[object], str]
Row: TypeAlias = tuple[Sequence[float], str]


@dataclass(frozen=True)
class Table:
    """A table of values, and the formats in which to show them.

    Attributes
    ----------
    name
        The name of its sheet in a workbook, and of the table for `export --table`.
    frame
        The values, under their column headings. The index is not shown.
    formats
        A format for each column, or for each row if `by_row`.
    by_row
        Whether each row is one figure, with its label in the first column.
    """

    name: str
    frame: pd.DataFrame
    formats: list[str]
    by_row: bool = False

    @classmethod
    def from_columns(cls, name: str, columns: Mapping[str, Column]) -> "Table":
        """Build a table from its columns, which map each heading to values and a format."""
        frame = pd.DataFrame({heading: list(values) for heading, (values, _) in columns.items()})
        return cls(name, frame, [spec for _, spec in columns.values()])

    @classmethod
    def from_rows(cls, name: str, headings: list[str], rows: Mapping[str, Row]) -> "Table":
        """Build a table from its rows, which map each label to values and a format.

        The first of the `headings` stands over the labels. A row whose values are all missing is
        left out, so a caller may list figures that a result does not always have.
        """
        records = []
        formats = []
        for label, (values, spec) in rows.items():
            if pd.notna(np.array(values)).any():
                records.append([label, *values])
                formats.append(spec)
        return cls(name, pd.DataFrame(records, columns=headings), formats, by_row=True)

    @property
    def numeric(self) -> list[bool]:
        """Whether each column holds numbers, and so is aligned to the right."""
        if self.by_row:
            value_columns = self.frame.shape[1] - 1
            return [False] + [True] * value_columns
        return [spec != TEXT for spec in self.formats]

    def cells(self) -> Iterator[list[tuple[str | float | pd.Timestamp, str]]]:
        """Yield each row as a list of (value, format) pairs."""
        for number, row in enumerate(self.frame.itertuples(index=False)):
            formats = [self.formats[number]] * len(row) if self.by_row else self.formats
            yield list(zip(row, formats, strict=True))

    def text(self) -> list[list[str]]:
        """Return each row as a list of formatted strings."""
        rows = []
        for cells in self.cells():
            rows.append([format_value(value, spec) for value, spec in cells])
        return rows


def format_value(value: object, spec: str) -> str:
    """Return the text of one cell. A missing or infinite number is shown as a dash.

    Text and dates ignore `spec`, so a column of numbers may hold a word in place of one.

    Examples
    --------
    >>> [format_value(value, TENTHS) for value in (1234.56, -0.01, float("nan"), "no plan")]
    ['1,234.6', '0.0', '–', 'no plan']
    """
    if isinstance(value, str):
        return value
    if pd.isna(value) or value in (np.inf, -np.inf):
        return "–"
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(value).date())
    text = format(value, spec)
    rounds_to_zero = not text.strip("-0.%,")
    return text.lstrip("-") if rounds_to_zero else text


@dataclass(frozen=True)
class Picture:
    """A figure that is yet to be drawn. Only a page draws it.

    The function is named, and not held, so that building a document never imports matplotlib.

    Attributes
    ----------
    figure
        The name of a function of `report.figures`.
    subject
        The one argument of that function.
    caption
        The text under the figure.
    """

    figure: str
    subject: object
    caption: str


Block: TypeAlias = str | Table | Picture


@dataclass(frozen=True)
class Section:
    """A titled run of paragraphs, tables and pictures. A section with no blocks is not shown.

    The terminal leaves out a section that is `page_only`. A workbook still gets its tables.
    """

    title: str
    blocks: Sequence[Block]
    page_only: bool = False


class Headline(NamedTuple):
    """A key figure, which a page shows in a box under its title."""

    label: str
    value: float
    spec: str


@dataclass(frozen=True)
class Document:
    """All that is shown of one result.

    Attributes
    ----------
    title
        The first line.
    sections
        The body, in order.
    headlines
        The key figures of a page. Each key is the `id` of that figure's HTML element.
    simulated
        Whether the data is simulated. Every rendering but CSV then shows `SIMULATED_BANNER`.
    """

    title: str
    sections: list[Section]
    headlines: dict[str, Headline] = field(default_factory=dict)
    simulated: bool = False

    @property
    def blocks(self) -> list[Block]:
        """The blocks of every section, in order."""
        return [block for section in self.sections for block in section.blocks]

    @property
    def tables(self) -> list[Table]:
        """The tables of every section, in order."""
        return [block for block in self.blocks if isinstance(block, Table)]

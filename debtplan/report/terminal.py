"""Print documents and progress in the terminal.

Names and notes come from users' files, so text is never read as rich's markup, and `tidy_text`
keeps any control codes in it from reaching the terminal.
"""

import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

import rich.box
import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from debtplan.inputs.tables.text import tidy_text
from debtplan.progress import Progress
from debtplan.report.document import SIMULATED_BANNER, Document, Table

_GUTTER = 2  # characters between two columns of a table


def show(document: Document) -> None:
    """Print a document's paragraphs and tables. Pictures and headlines are for a page alone."""
    console = Console(highlight=False)
    console.print(Text(tidy_text(document.title), style="bold"))
    if document.simulated:
        console.print(Text(SIMULATED_BANNER, style="bold yellow"))
    for section in document.sections:
        blocks = [block for block in section.blocks if isinstance(block, str | Table)]
        if section.page_only or not blocks:
            continue
        console.print()
        console.print(Text(tidy_text(section.title), style="bold"))
        for block in blocks:
            if isinstance(block, Table):
                _show_table(block, console)
            else:
                say(block)


def say(paragraph: str) -> None:
    """Print a paragraph, wrapped to the terminal's width.

    It keeps any indent that it has, and its later lines are indented by two spaces more.
    """
    indent = " " * (len(paragraph) - len(paragraph.lstrip(" ")))
    wrapped = textwrap.fill(
        tidy_text(paragraph),
        Console().width,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    print(wrapped)


@contextmanager
def show_progress() -> Iterator[Progress]:
    """Yield a function that reports each step of a long job on standard error.

    A terminal shows the latest step beside a spinner. A file or a pipe gets a line for each.
    """
    if not sys.stderr.isatty():
        yield lambda step: print(tidy_text(step), file=sys.stderr, flush=True)
        return
    with Console(stderr=True).status("Working") as status:
        yield lambda step: status.update(Text(tidy_text(step)))


def _show_table(table: Table, console: Console) -> None:
    """Print a table so that no word or number in it is ever cut.

    A table that is too wide first has its cells wrapped between words. If that is not enough, a
    terminal gets it in several parts, and a file or a pipe gets it whole, at its full width.
    """
    headings = [tidy_text(heading) for heading in table.frame.columns]
    rows = [list(map(tidy_text, row)) for row in table.text()]
    columns = list(zip(headings, *rows, strict=True))
    full_widths = [max(1, *map(cell_len, column)) for column in columns]
    min_widths = [_measure_longest_word(column) for column in columns]

    if console.is_terminal:
        parts = _split_columns(min_widths, console.width)
    else:
        parts = [list(range(len(columns)))]

    for part in parts:
        widths = full_widths
        if console.is_terminal or _measure_part(part, min_widths) <= console.width:
            widths = _narrow_columns(part, full_widths, min_widths, console.width)
        drawn = rich.table.Table(
            box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
        )
        for column in part:
            drawn.add_column(
                Text(headings[column]),
                justify="right" if table.numeric[column] else "left",
                overflow="fold",
                width=widths[column],
            )
        for row in rows:
            drawn.add_row(*(Text(row[column]) for column in part))
        # On a console with room to spare, rich has no cause to narrow a column any further.
        ample_width = 2 * _measure_part(part, widths) + _GUTTER
        Console(width=ample_width, height=console.height).print(drawn)


def _measure_longest_word(cells: tuple[str, ...]) -> int:
    """Return the width below which a column with these cells would have to cut a word."""
    words = " ".join(cells).split()
    return max([1, *map(cell_len, words)])


def _measure_part(part: list[int], widths: list[int]) -> int:
    """Return the width of the columns whose positions are in `part`, with gutters between them."""
    return sum(widths[column] + _GUTTER for column in part) - _GUTTER


def _split_columns(min_widths: list[int], room: int) -> list[list[int]]:
    """Group the positions of a table's columns into parts that each fit in `room` characters.

    Every part repeats column 0, which names the rows, and has at least one more if there is one.

    Examples
    --------
    >>> _split_columns([10, 8, 8, 8], room=30)
    [[0, 1, 2], [0, 3]]
    """
    parts = [[0]]
    for column in range(1, len(min_widths)):
        last_part = parts[-1]
        if len(last_part) > 1 and _measure_part([*last_part, column], min_widths) > room:
            parts.append([0, column])
        else:
            last_part.append(column)
    return parts


def _narrow_columns(
    part: list[int], full_widths: list[int], min_widths: list[int], room: int
) -> list[int]:
    """Return every column's width, with those in `part` narrowed until they fit in `room`.

    The column that has most to spare gives up one character at a time. No column goes below its
    minimum width, even if the part then does not fit.
    """
    widths = list(full_widths)
    target = max(room, _measure_part(part, min_widths))
    while _measure_part(part, widths) > target:
        loosest = max(part, key=lambda column: widths[column] - min_widths[column])
        widths[loosest] -= 1
    return widths

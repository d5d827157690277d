"""Documents in the terminal. Users' text is never read as markup or as control codes."""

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

_GUTTER = 2


def show(document: Document) -> None:
    console = Console(highlight=False)
    console.print(Text(tidy_text(document.title), style="bold"))
    if document.simulated:
        console.print(Text(SIMULATED_BANNER, style="bold yellow"))
    for section in document.sections:
        blocks = [block for block in section.blocks if isinstance(block, str | Table)]
        if blocks and not section.page_only:
            console.print()
            console.print(Text(tidy_text(section.title), style="bold"))
            for block in blocks:
                if isinstance(block, Table):
                    _show_table(block, console)
                else:
                    say(block)


def say(paragraph: str) -> None:
    """Wrapped to the terminal, keeping any indent."""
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


def _show_table(table: Table, console: Console) -> None:
    """Names and headings may wrap between words, and nothing is ever cut.

    If that is not enough, a file gets the table at full width, and a terminal gets it in parts.
    """
    headings = [tidy_text(heading) for heading in table.frame.columns]
    rows = [[tidy_text(cell) for cell in row] for row in table.text()]
    columns = list(zip(headings, *rows, strict=True))
    most = [max(1, *map(cell_len, column)) for column in columns]
    least = [max([1, *map(cell_len, " ".join(column).split())]) for column in columns]

    def span(widths: list[int], part: list[int]) -> int:
        return sum(widths[index] + _GUTTER for index in part) - _GUTTER

    parts = [[0]]
    for index in range(1, len(columns)):
        if (
            console.is_terminal
            and parts[-1][1:]
            and span(least, [*parts[-1], index]) > console.width
        ):
            parts.append([0])
        parts[-1].append(index)
    for part in parts:
        widths = list(most)
        if console.is_terminal or span(least, part) <= console.width:
            while span(widths, part) > max(console.width, span(least, part)):
                widths[max(part, key=lambda index: widths[index] - least[index])] -= 1
        drawn = rich.table.Table(
            box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
        )
        for index in part:
            drawn.add_column(
                Text(headings[index]),
                justify="right" if table.numeric[index] else "left",
                overflow="fold",
                width=widths[index],
            )
        for row in rows:
            drawn.add_row(*(Text(row[index]) for index in part))
        # With room to spare, rich has no cause to narrow a column.
        Console(width=2 * span(widths, part) + _GUTTER, height=console.height).print(drawn)


@contextmanager
def show_progress() -> Iterator[Progress]:
    """Says what is under way on standard error: a spinner in a terminal, plain lines elsewhere."""
    if not sys.stderr.isatty():
        yield lambda step: print(tidy_text(step), file=sys.stderr, flush=True)
        return
    with Console(stderr=True).status("Working") as status:
        yield lambda step: status.update(Text(tidy_text(step)))

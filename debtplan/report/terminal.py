"""Documents in the terminal. Users' text is never read as markup or as control codes."""

import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from debtplan.inputs.tables.text import tidy
from debtplan.report.document import SIMULATED, Document, Table


def show(document: Document) -> None:
    console = Console(highlight=False)
    console.print(Text(tidy(document.title), style="bold"))
    if document.simulated:
        console.print(Text(SIMULATED, style="bold yellow"))
    for section in document.sections:
        blocks = [block for block in section.blocks if isinstance(block, str | Table)]
        if blocks and not section.page_only:
            console.print()
            console.print(Text(tidy(section.title), style="bold"))
            for block in blocks:
                if isinstance(block, Table):
                    console.print(_table(block))
                else:
                    say(block)


def say(paragraph: str) -> None:
    """Wrapped to the terminal, keeping any indent."""
    indent = " " * (len(paragraph) - len(paragraph.lstrip(" ")))
    wrapped = textwrap.fill(
        tidy(paragraph),
        Console().width,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    print(wrapped)


def _table(table: Table) -> rich.table.Table:
    drawn = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    rows = [[tidy(cell) for cell in row] for row in table.text()]
    for index, (heading, numeric) in enumerate(
        zip(table.frame.columns, table.numeric, strict=True)
    ):
        # Long names may wrap. Numbers and dates never do, and nothing is cut off.
        longest = max(
            len(word)
            for text in (heading, *(row[index] for row in rows))
            for word in text.split() or [""]
        )
        drawn.add_column(
            Text(tidy(heading)),
            justify="right" if numeric else "left",
            overflow="fold",
            min_width=min(longest, 12),
        )
    for row in rows:
        drawn.add_row(*map(Text, row))
    return drawn


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Says what is under way on standard error: a spinner in a terminal, plain lines elsewhere."""
    if not sys.stderr.isatty():
        yield lambda step: print(tidy(step), file=sys.stderr, flush=True)
        return
    with Console(stderr=True).status("Working") as status:
        yield lambda step: status.update(Text(tidy(step)))

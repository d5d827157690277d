"""Format amounts, counts and lists for messages, and text as HTML for notebooks."""

import html
from collections.abc import Hashable, Iterable, Mapping


def format_figure(value: float) -> str:
    """Format a number for a sentence, with thousands separators and no trailing zeros.

    It is rounded to three decimals, or to one if its magnitude is 100 or more.

    >>> format_figure(12345.678), format_figure(0.12345), format_figure(2.0)
    ('12,345.7', '0.123', '2')
    """
    decimals = 1 if abs(value) >= 100 else 3
    rounded = round(float(value), decimals) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:,.3f}".rstrip("0").rstrip(".")


def format_count(count: int, noun: str) -> str:
    """Return the count followed by its noun, which takes an "s" unless the count is one.

    >>> format_count(1, "auction"), format_count(3, "auction")
    ('1 auction', '3 auctions')
    """
    plural_ending = "" if count == 1 else "s"
    return f"{count} {noun}{plural_ending}"


def format_money_unit(attrs: Mapping[Hashable, object]) -> str:
    """Return the unit of a dataset's amounts, such as "GBP million", given its attributes."""
    return f"{attrs.get('currency', '')} million".strip()


def format_list(labels: list[str], max_shown: int = 6) -> str:
    """Join the first `max_shown` labels with commas, and say how many more there are.

    >>> format_list(["2Y", "5Y", "10Y", "30Y"], max_shown=2)
    '2Y, 5Y and 2 more'
    """
    shown = ", ".join(labels[:max_shown])
    if len(labels) > max_shown:
        return f"{shown} and {len(labels) - max_shown} more"
    return shown


def format_html_table(headings: Iterable[str], *rows: Iterable[str]) -> str:
    """Return a left-aligned HTML table for a notebook. Any markup in a cell is escaped."""
    heading_row = _format_html_row("th", headings)
    body = "".join(_format_html_row("td", row) for row in rows)
    return f"<table>{heading_row}{body}</table>"


def _format_html_row(tag: str, cells: Iterable[str]) -> str:
    elements = (f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{''.join(elements)}</tr>"


def format_html_paragraphs(lines: Iterable[str]) -> str:
    """Return each line as an HTML paragraph, with its markup escaped and its indentation kept."""
    style = "margin:0.2em 0;white-space:pre-wrap"
    return "".join(f'<p style="{style}">{html.escape(line)}</p>' for line in lines)

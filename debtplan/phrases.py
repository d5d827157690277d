"""Amounts, counts and lists as they stand in a sentence."""

import html
from collections.abc import Hashable, Iterable, Mapping


def format_figure(value: float) -> str:
    rounded = round(float(value), 1 if abs(value) >= 100 else 3) + 0.0
    return f"{rounded:,.3f}".rstrip("0").rstrip(".")


def format_count(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def format_money_unit(attrs: Mapping[Hashable, object]) -> str:
    """The unit of a dataset's amounts, such as `GBP million`."""
    return f"{attrs.get('currency', '')} million".strip()


def format_list(labels: list[str], max_shown: int = 6) -> str:
    return ", ".join(labels[:max_shown]) + (
        f" and {len(labels) - max_shown} more" if labels[max_shown:] else ""
    )


def format_html_table(headings: Iterable[str], *rows: Iterable[str]) -> str:
    """For a notebook. Text stays text."""
    lines = (
        "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row)
        for tag, row in [("th", headings), *(("td", row) for row in rows)]
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def format_html_paragraphs(lines: Iterable[str]) -> str:
    style = "margin:0.2em 0;white-space:pre-wrap"
    return "".join(f'<p style="{style}">{html.escape(line)}</p>' for line in lines)

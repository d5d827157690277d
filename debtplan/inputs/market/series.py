"""What one series of a yield file is: its tenor and its kind, from the evidence of its labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from debtplan.inputs.market.publishers import Publisher, SeriesKind, find_series_code
from debtplan.inputs.market.tenors import find_tenors, format_tenor, snap_to_months
from debtplan.inputs.tables.numbers import normalise_numerals
from debtplan.inputs.tables.workbooks import Cell

KIND_DESCRIPTIONS: dict[SeriesKind, str] = {
    "nominal": "nominal yields",
    "real": "real yields",
    "forward": "forward rates",
    "spread": "spreads or inflation rates",
    "swap": "swap or money-market rates",
    "parameter": "a fitted curve's parameters",
    "price": "prices or discount factors",
    "other": "series that are not one tenor's yield",
}
# The first that matches holds: a real forward rate is a forward rate.
_KIND_PATTERNS_IN_TITLE: dict[SeriesKind, str] = {
    "parameter": r"\b(beta|tau|lambda) ?\d|^parameters?$",
    "forward": r"\bforwards?\b|\bfwds?\b|terminzins|\b\d+[ym] ?x?\d+y\b",
    "spread": r"\b(spreads?|cds)\b|break-? ?even|\binflation\b(?!.(index|link|protect))|term premi",
    "swap": r"\bswaps?\b|\bois\b|\b(\w*ibor|sonia|sofr)\b",
    "price": r"discount factor",
    "real": r"\breal\b|index(ed|.linked)|inflation.(link|protect)|\btips\b|\blinkers?\b",
    "nominal": r"\bnominal\b",
}
# Words that tell in a series' own label, but may mean anything in a table's title.
_KIND_PATTERNS_IN_LABEL: dict[SeriesKind, str] = {
    "other": r"\b(changes?|chg|volatility|volume|flags?|minus|status)\b",
    **_KIND_PATTERNS_IN_TITLE,
    "price": r"discount factor|\bprices?\b",
}
_MIXED_TITLE = re.compile(
    r"(yields?|nominal|spot)( rates?| curves?)? and |and (nominal|yields|spot)"
)
_INCIDENTAL_REAL = re.compile(r"\breal\b(?!$| (par|spot|zero|yield|rate|curve|interest|gov|bond))")
_PAR_WORDS = re.compile(r"\bpar\b(?! an)|constant.mat|\bytm\b|yields? to mat|redemption yield")
_ZERO_WORDS = re.compile(r"\b(zeros?|spot)\b")


@dataclass(frozen=True)
class Series:
    """`kind` and `quote` are None where nothing says. `conflict` is how two labels disagree."""

    name: str
    labels: tuple[str, ...]
    tenor: float | None = None
    kind: SeriesKind | None = None
    quote: str | None = None
    publisher: Publisher | None = None
    conflict: str = ""


@lru_cache(4096)
def _interpret_label(label: str, trusted: bool) -> Series:
    publisher, coded, words = find_series_code(normalise_numerals(label))
    plain = find_tenors(words.strip(), trusted)
    kind = "other" if len(plain) > 1 else _find_kind(words, _KIND_PATTERNS_IN_LABEL)
    said = Series(label, (label,), min(plain, default=None), kind, _find_quote(words))
    if publisher is None:
        return said
    tenor = snap_to_months(coded) if coded else None
    return _merge_evidence(
        [Series(label, (), tenor, publisher.kind, publisher.quote, publisher), said]
    )


def identify_series(name: Cell, labels: Sequence[Cell], trusted: bool = False) -> Series:
    """The series that has these codes, titles and headings."""
    texts = [label for label in labels if isinstance(label, str) and label]
    return _merge_evidence(
        [Series(str(name), ()), *(_interpret_label(text, trusted) for text in texts)]
    )


def is_tenor_label(cell: Cell) -> bool:
    """Whether it is a known code, or spells out a tenor."""
    if not isinstance(cell, str):
        return False
    found = identify_series(cell, [cell])
    return bool(found.tenor or found.publisher)


def _merge_evidence(evidence: list[Series]) -> Series:
    ordered = sorted(evidence, key=lambda each: each.publisher is None)
    conflicts = [each.conflict for each in ordered if each.conflict]

    def one(claims: list[tuple[str, str]]) -> None:
        for said, label in claims:
            if said != claims[0][0]:
                conflicts.append(f"{claims[0][1]!r} says {claims[0][0]}, but {label!r} says {said}")

    tenors = [(each.tenor, each.name) for each in ordered if each.tenor]
    quotes = [(each.quote, each.name) for each in ordered if each.quote]
    kinds = [(each.kind, each.name) for each in ordered if each.kind]
    one([(format_tenor(tenor), label) for tenor, label in tenors])
    one([(f"{quote} rates", label) for quote, label in quotes])
    if ordered[0].publisher:
        one([(KIND_DESCRIPTIONS[kind], label) for kind, label in kinds])
    else:  # "nominal" and "forward" do not disagree
        kinds.sort(key=lambda claim: (claim[0] == "nominal", claim[0] == "real"))
    return Series(
        evidence[0].name,
        tuple(label for each in evidence for label in each.labels),
        tenors[0][0] if tenors else None,
        kinds[0][0] if kinds else None,
        quotes[0][0] if quotes else None,
        ordered[0].publisher,
        conflicts[0] if conflicts else "",
    )


def classify_title(title: str) -> tuple[SeriesKind | None, str | None]:
    """The kind and the quote that a whole table's folded title gives."""
    title = _INCIDENTAL_REAL.sub("", title.replace("_", " "))
    return None if _MIXED_TITLE.search(title) else _find_kind(
        title, _KIND_PATTERNS_IN_TITLE
    ), _find_quote(title)


def _find_kind(text: str, words: dict[SeriesKind, str]) -> SeriesKind | None:
    spaced = text.replace("_", " ")
    return next((kind for kind, pattern in words.items() if re.search(pattern, spaced)), None)


def _find_quote(text: str) -> str | None:
    spaced = text.replace("_", " ")
    return "par" if _PAR_WORDS.search(spaced) else "zero" if _ZERO_WORDS.search(spaced) else None

"""Identify one series of a yield file from its labels: its tenor, its kind and how it is quoted.

A series may have several labels, such as a code, a title and a column heading. Each is interpreted
separately as a piece of evidence, and the pieces are then merged. If they disagree, the conflict is
recorded and not raised, because it matters only if the series is one that will be read.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from debtplan.inputs.market.publishers import Publisher, SeriesKind, find_series_code
from debtplan.inputs.market.tenors import find_tenors, format_tenor, snap_to_months
from debtplan.inputs.tables.numbers import normalise_numerals
from debtplan.inputs.tables.workbooks import Cell

# How messages name the series of each kind.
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

# The words of folded text that show each kind. The first kind that matches is taken, so a "real
# forward rate" is a forward rate.
_KIND_PATTERNS_IN_TITLE: dict[SeriesKind, str] = {
    # "beta0", "tau 1"
    "parameter": r"\b(beta|tau|lambda) ?\d|^parameters?$",
    # "fwd", "5y5y", "3m x10y"
    "forward": r"\bforwards?\b|\bfwds?\b|terminzins|\b\d+[ym] ?x?\d+y\b",
    # "cds", "break-even", "term premium", and "inflation" but not "inflation-linked"
    "spread": r"\b(spreads?|cds)\b|break-? ?even|\binflation\b(?!.(index|link|protect))|term premi",
    # "ois", "euribor"
    "swap": r"\bswaps?\b|\bois\b|\b(\w*ibor|sonia|sofr)\b",
    "price": r"discount factor",
    # "index-linked", "inflation-protected", "tips"
    "real": r"\breal\b|index(ed|.linked)|inflation.(link|protect)|\btips\b|\blinkers?\b",
    "nominal": r"\bnominal\b",
}
# Words such as "change" and "price" may mean anything in a table's title, but are decisive in the
# label of one series.
_KIND_PATTERNS_IN_LABEL: dict[SeriesKind, str] = {
    "other": r"\b(changes?|chg|volatility|volume|flags?|minus|status)\b",
    **_KIND_PATTERNS_IN_TITLE,
    "price": r"discount factor|\bprices?\b",
}
# The title of a table with several kinds, such as "nominal and real yields" or "swaps and yields".
_MIXED_TITLE = re.compile(
    r"(yields?|nominal|spot)( rates?| curves?)? and |and (nominal|yields|spot)"
)
# A "real" that is not about yields, as in "real time". It is about yields if it ends the title, or
# if it comes before a word such as "spot" or "yield".
_INCIDENTAL_REAL = re.compile(r"\breal\b(?!$| (par|spot|zero|yield|rate|curve|interest|gov|bond))")
# "par", "constant maturity" or "yield to maturity", but not the French "par an" for "a year".
_PAR_WORDS = re.compile(r"\bpar\b(?! an)|constant.mat|\bytm\b|yields? to mat|redemption yield")
_ZERO_WORDS = re.compile(r"\b(zeros?|spot)\b")


@dataclass(frozen=True)
class Series:
    """What some labels say about a series. A field is None where they say nothing.

    Attributes
    ----------
    name
        The label by which messages name the series.
    labels
        All the labels that were considered.
    tenor
        The tenor in years.
    kind
        What the series measures.
    quote
        Whether it holds "zero" rates or "par" yields.
    publisher
        The family of known series that its code belongs to.
    conflict
        A phrase that says how two labels disagree, or "" if they all agree.
    """

    name: str
    labels: tuple[str, ...]
    tenor: float | None = None
    kind: SeriesKind | None = None
    quote: str | None = None
    publisher: Publisher | None = None
    conflict: str = ""


def identify_series(name: Cell, labels: Sequence[Cell], trusted: bool = False) -> Series:
    """Return what `labels`, which are its codes, titles and headings, say about a series.

    `name` serves only for messages, so it should be among `labels` too if it is evidence. Labels
    that are not text are skipped. `trusted` is passed to `find_tenors`.

    >>> series = identify_series("DGS10", ["DGS10", "10-year constant maturity"])
    >>> series.tenor, series.kind, series.quote, series.publisher.name
    (10.0, 'nominal', 'par', 'FRED')
    >>> identify_series("DGS10", ["DGS10", "5Y"]).conflict
    "'DGS10' says 10Y, but '5Y' says 5Y"
    """
    texts = [label for label in labels if isinstance(label, str) and label]
    return _merge_evidence(str(name), [_interpret_label(text, trusted) for text in texts])


def is_tenor_label(cell: Cell) -> bool:
    """Return whether the cell spells out a tenor, or holds a known series code of any kind."""
    if not isinstance(cell, str):
        return False
    series = identify_series(cell, [cell])
    return bool(series.tenor or series.publisher)


def classify_title(title: str) -> tuple[SeriesKind | None, str | None]:
    """Return the kind and the quote that a table's folded title gives to all of its series.

    Either is None if the title does not say. The kind is None too if the title names several.

    >>> classify_title("uk real spot curve"), classify_title("nominal and real par yields")
    (('real', 'zero'), (None, 'par'))
    """
    title = _INCIDENTAL_REAL.sub("", title.replace("_", " "))
    kind = None if _MIXED_TITLE.search(title) else _find_kind(title, _KIND_PATTERNS_IN_TITLE)
    return kind, _find_quote(title)


@lru_cache(maxsize=4096)  # finding a table's layout asks about the same cells many times
def _interpret_label(label: str, trusted: bool) -> Series:
    """Return what one label says, through any known code in it and through its other words."""
    folded = normalise_numerals(label)
    code = find_series_code(folded)
    words = code.rest_of_label if code else folded

    tenors = find_tenors(words.strip(), trusted=trusted)
    # A label with several tenors is a range of maturities, or a spread between them.
    kind = "other" if len(tenors) > 1 else _find_kind(words, _KIND_PATTERNS_IN_LABEL)
    from_words = Series(
        name=label,
        labels=(label,),
        tenor=min(tenors, default=None),
        kind=kind,
        quote=_find_quote(words),
    )
    if code is None:
        return from_words

    from_code = Series(
        name=label,
        labels=(),
        tenor=snap_to_months(code.tenor) if code.tenor else None,
        kind=code.publisher.kind,
        quote=code.publisher.quote,
        publisher=code.publisher,
    )
    return _merge_evidence(label, [from_code, from_words])


def _merge_evidence(name: str, evidence: list[Series]) -> Series:
    """Combine what several labels say into one `Series`, and record their first disagreement.

    For each field, a label with a known code takes precedence, and then the earlier label.
    """
    ranked = sorted(evidence, key=lambda piece: piece.publisher is None)
    publisher = ranked[0].publisher if ranked else None
    # Each of these lists pairs a claim with the label that makes it.
    tenors = [(piece.tenor, piece.name) for piece in ranked if piece.tenor]
    quotes = [(piece.quote, piece.name) for piece in ranked if piece.quote]
    kinds = [(piece.kind, piece.name) for piece in ranked if piece.kind]

    conflicts = [piece.conflict for piece in ranked if piece.conflict]
    conflicts += _describe_conflicts([(format_tenor(tenor), label) for tenor, label in tenors])
    conflicts += _describe_conflicts([(f"{quote} rates", label) for quote, label in quotes])
    if publisher:
        conflicts += _describe_conflicts(
            [(KIND_DESCRIPTIONS[kind], label) for kind, label in kinds]
        )
    else:
        # Plain words can add to each other: "nominal" and "forward" together mean a forward rate.
        # So the most specific kind is put first, with "real" next to last and "nominal" last.
        kinds.sort(key=lambda claim: {"real": 1, "nominal": 2}.get(claim[0], 0))

    return Series(
        name=name,
        labels=tuple(label for piece in evidence for label in piece.labels),
        tenor=tenors[0][0] if tenors else None,
        kind=kinds[0][0] if kinds else None,
        quote=quotes[0][0] if quotes else None,
        publisher=publisher,
        conflict=conflicts[0] if conflicts else "",
    )


def _describe_conflicts(claims: list[tuple[str, str]]) -> list[str]:
    """Return a phrase for each pair of a claim and its label that contradicts the first pair."""
    if not claims:
        return []
    first_claim, first_label = claims[0]
    return [
        f"{first_label!r} says {first_claim}, but {label!r} says {claim}"
        for claim, label in claims
        if claim != first_claim
    ]


def _find_kind(text: str, patterns: dict[SeriesKind, str]) -> SeriesKind | None:
    """Return the first kind whose pattern occurs in the folded `text`, or None."""
    words = text.replace("_", " ")
    for kind, pattern in patterns.items():
        if re.search(pattern, words):
            return kind
    return None


def _find_quote(text: str) -> str | None:
    """Return "par" or "zero" if the folded `text` says how yields are quoted, or else None."""
    words = text.replace("_", " ")
    if _PAR_WORDS.search(words):
        return "par"
    if _ZERO_WORDS.search(words):
        return "zero"
    return None

"""Decode a file's bytes, whichever program saved them, and normalise text for matching.

Two terms are used throughout the readers. Text is *tidy* when it is one line of printable
characters with single spaces (`tidy_text`). It is *folded* when it is also in lower case with its
compatibility characters made plain (`fold_text`). Most patterns in the readers expect folded text.
"""

import codecs
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from debtplan import limits
from debtplan.errors import InputError
from debtplan.inputs.tables.reading import advise_read_setting

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN_CODE_PAGE = "cp1252"
# Japanese, simplified Chinese, Korean, traditional Chinese, Cyrillic and Greek.
_NON_WESTERN_CODE_PAGES = ["cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1253"]

# How many bytes are examined by each guess at the encoding.
_UTF16_SAMPLE_BYTES = 400
_DOUBLE_BYTE_SAMPLE_BYTES = 4000
_CODE_PAGE_SAMPLE_BYTES = 100_000
# A file is UTF-8 with a few stray bytes if it has more non-ASCII characters than this for each one.
_NON_ASCII_PER_STRAY_BYTE = 20
# This many double-byte units after digits show that a file is in an East Asian code page.
_MIN_DOUBLE_BYTE_UNITS = 3
# charset_normalizer rejects a code page if the text that it gives is more garbled than this.
_MAX_GARBLED_RATIO = 0.5

# Python's "surrogateescape" decodes an invalid byte as this code point plus the byte's value.
_SURROGATE_OFFSET = 0xDC00
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_NON_ASCII = re.compile("[^\x00-\x7f]")
_NON_ASCII_RUN = re.compile("[^\x00-\x7f]{3}")
# A digit, one character of a double-byte code page, and the end of the cell: the bytes of "1年,".
_DOUBLE_BYTE_UNIT = re.compile(rb"\d[\x81-\x9f\xb0-\xbb\xc4][\x40-\xfe][,;\t\r\n]")
# A terminal's escape sequence, such as ESC[31m.
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# Control characters, the zero-width space, the byte-order mark, and marks of writing direction.
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff\u202a-\u202e\u2066-\u2069]")
# The point between two words in camel case, as in "First|Issue".
_CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
# Text in round or square brackets, such as "(£bn)".
_BRACKETED = re.compile(r"\(.*?\)|\[.*?\]")
_NON_WORD_RUN = re.compile(r"\W+")


def read_bytes(path: Path) -> bytes:
    """Return a file's contents, or raise an `InputError` if it is unreadable or too large."""
    try:
        size = path.stat().st_size
        limits.refuse_above(
            limits.MAX_FILE_BYTES, size, f"{path}: bytes", "Split or trim the file."
        )
        with path.open("rb") as file:
            return file.read(limits.MAX_FILE_BYTES)  # a pipe or a device reports no size
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def decode_text(data: bytes, source: str, encoding: str | None, notes: list[str]) -> str:
    """Decode a text file, trusting the evidence of its bytes over the stated `encoding`.

    The first of these that applies is used: a byte-order mark, the zero bytes of UTF-16, valid
    UTF-8, the stated `encoding`, and lastly the likeliest code page, with a note. `source` names
    the file in messages.
    """
    chosen = _detect_unicode_encoding(data)
    if chosen is None:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            if encoding is None:
                return _decode_legacy(data, source, notes)
            chosen = encoding
    try:
        return data.decode(chosen)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{source}: is not {chosen} text ({error}). Save it as UTF-8.") from None


def _detect_unicode_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or a pattern of zero bytes shows, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    return _detect_unmarked_utf16(data)


def _detect_unmarked_utf16(data: bytes) -> str | None:
    """Return the variant of UTF-16 that a file with no byte-order mark is in, or None.

    In UTF-16 the high byte of each ASCII character is zero. So the file is taken for UTF-16 if
    more than half of its odd bytes, or of its even bytes, are zero.
    """
    head = data[:_UTF16_SAMPLE_BYTES]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    return None


def _decode_legacy(data: bytes, source: str, notes: list[str]) -> str:
    """Decode bytes that are not valid UTF-8 by the likeliest code page, and note the guess.

    In Western text, and in UTF-8 with a few stray bytes, whatever is valid UTF-8 is kept and only
    the other bytes are read as cp1252.
    """
    escaped = data.decode("utf-8", "surrogateescape")
    stray_count = len(_STRAY_BYTE.findall(escaped))
    is_mostly_utf8 = len(_NON_ASCII.findall(escaped)) > _NON_ASCII_PER_STRAY_BYTE * stray_count
    # Western text has its accented letters one or two at a time, but other scripts come in runs.
    is_other_script = bool(_NON_ASCII_RUN.search(escaped)) or _has_double_byte_units(data)
    if is_mostly_utf8 or not is_other_script:
        code_page = _WESTERN_CODE_PAGE
        text = _STRAY_BYTE.sub(_decode_western_byte, escaped)
    else:
        code_page = _guess_code_page(data)
        text = data.decode(code_page, "replace")
    notes.append(
        f"{source}: is not UTF-8, so was read as {code_page}. If its text looks wrong: "
        + advise_read_setting("encoding", "cp1251")
    )
    return text


def _has_double_byte_units(data: bytes) -> bool:
    """Return whether several cells end in a digit and one double-byte character, as "1年" does.

    Such a row of tenors may be a file's only East Asian text, and has no long run of high bytes.
    """
    units = _DOUBLE_BYTE_UNIT.findall(data[:_DOUBLE_BYTE_SAMPLE_BYTES])
    return len(units) >= _MIN_DOUBLE_BYTE_UNITS


def _decode_western_byte(escaped: re.Match[str]) -> str:
    """Return the cp1252 character for one byte that "surrogateescape" left undecoded."""
    byte = ord(escaped[0]) - _SURROGATE_OFFSET
    return bytes([byte]).decode(_WESTERN_CODE_PAGE, "replace")


def _guess_code_page(data: bytes) -> str:
    """Return the non-Western code page that best fits the non-ASCII lines, or else cp1252."""
    from charset_normalizer import from_bytes

    non_ascii_lines = b"\n".join(line for line in data.splitlines() if not line.isascii())
    best = from_bytes(
        non_ascii_lines[:_CODE_PAGE_SAMPLE_BYTES],
        cp_isolation=_NON_WESTERN_CODE_PAGES,
        threshold=_MAX_GARBLED_RATIO,
    ).best()
    return best.encoding if best else _WESTERN_CODE_PAGE


def tidy_text(text: str) -> str:
    """Return `text` as one printable line, with single spaces and composed accents."""
    if not (text.isascii() and text.isprintable()):
        visible = _INVISIBLE.sub("", _COLOUR_CODE.sub("", text))
        text = unicodedata.normalize("NFC", visible)
    return " ".join(text.split())


def fold_text(text: str) -> str:
    """Return `text` in a form for matching: tidy, in lower case, and with plain letters and digits.

    >>> fold_text("  １０  Years ")
    '10 years'
    """
    return unicodedata.normalize("NFKC", tidy_text(text)).casefold()


def to_identifier(heading: str) -> str:
    """Convert a column's heading to a snake-case name, leaving out any text in brackets.

    >>> to_identifier("First issue (date)"), to_identifier("RedemptionDate")
    ('first_issue', 'redemption_date')
    """
    words = _CAMEL_CASE_BOUNDARY.sub(" ", tidy_text(heading))
    folded = fold_text(_BRACKETED.sub("", words))
    return _NON_WORD_RUN.sub("_", folded).strip("_")


def match_spelling(name: str, known: Collection[str]) -> str:
    """Return the known spelling of `name`, or `name` itself if it matches none.

    The match ignores letter case, and the leading `'` with which spreadsheets keep text as text.

    >>> match_spelling("'SHORT", ["short", "long"]), match_spelling("Bills", ["short", "long"])
    ('short', 'Bills')
    """
    if name in known:
        return name
    spellings = {fold_text(spelling): spelling for spelling in known}
    for candidate in (name, name.removeprefix("'")):
        if fold_text(candidate) in spellings:
            return spellings[fold_text(candidate)]
    return name

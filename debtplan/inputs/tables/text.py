"""From bytes to clean text, whichever program saved them."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from debtplan import limits
from debtplan.errors import InputError
from debtplan.inputs.tables.reading import advise_read_setting

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NON_WESTERN_CODE_PAGES = ["cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1253"]
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff\u202a-\u202e\u2066-\u2069]")


def read_bytes(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        limits.refuse_above(
            limits.MAX_FILE_BYTES, size, f"{path}: bytes", "Split or trim the file."
        )
        with path.open("rb") as file:
            return file.read(limits.MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def decode_text(data: bytes, source: str, encoding: str | None, notes: list[str]) -> str:
    """Decode by the file's own mark, else as UTF-8, else by the stated or likeliest code page."""
    marked = next(
        (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)),
        _detect_unmarked_utf16(data),
    )
    if marked is None:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            if encoding is None:
                return _decode_legacy(data, source, notes)
    name = marked or str(encoding)
    try:
        return data.decode(name)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{source}: is not {name} text ({error}). Save it as UTF-8.") from None


def _detect_unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    for half, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > len(head) / 4:
            return name
    return None


def _decode_legacy(data: bytes, source: str, notes: list[str]) -> str:
    escaped = data.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", escaped))
    mostly_utf8 = len(re.findall("[^\x00-\x7f]", escaped)) > 20 * stray
    # Western text has its accents one or two at a time; other scripts come in runs.
    in_runs = re.search("[^\x00-\x7f]{3}", escaped) or _has_double_byte_units(data)
    if mostly_utf8 or not in_runs:
        name = "cp1252"
        text = re.sub("[\udc80-\udcff]", _decode_western_byte, escaped)
    else:
        name = _guess_code_page(data)
        text = data.decode(name, "replace")
    notes.append(
        f"{source}: is not UTF-8, so was read as {name}. If its text looks wrong: "
        + advise_read_setting("encoding", "cp1251")
    )
    return text


def _has_double_byte_units(data: bytes) -> bool:
    """Whether accented bytes mostly follow digits in pairs, as in a row of 1年, 2年, 3年."""
    return len(re.findall(rb"\d[\x81-\x9f\xb0-\xbb\xc4][\x40-\xfe][,;\t\r\n]", data[:4000])) > 2


def _decode_western_byte(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")


def _guess_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    foreign_lines = b"\n".join(line for line in data.splitlines() if not line.isascii())
    best = from_bytes(
        foreign_lines[:100_000], cp_isolation=_NON_WESTERN_CODE_PAGES, threshold=0.5
    ).best()
    return best.encoding if best else "cp1252"


def tidy_text(text: str) -> str:
    """One line of printable text, with single spaces and composed accents."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", _COLOUR_CODE.sub("", text)))
    return " ".join(text.split())


def fold_text(text: str) -> str:
    """Text for matching: tidy, in lower case, with full-width letters and digits made plain."""
    return unicodedata.normalize("NFKC", tidy_text(text)).casefold()


def to_identifier(heading: str) -> str:
    """`First issue (date)` → `first_issue`: a heading as a Python name."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", tidy_text(heading))
    return re.sub(r"\W+", "_", fold_text(re.sub(r"\(.*?\)|\[.*?\]", "", words))).strip("_")


def match_spelling(name: str, known: Collection[str]) -> str:
    """The known name that it is, in any letter case or behind the `'` that keeps text as text."""
    spelling = {fold_text(each): each for each in known}
    return (
        name
        if name in known
        else spelling.get(fold_text(name), spelling.get(fold_text(name.removeprefix("'")), name))
    )

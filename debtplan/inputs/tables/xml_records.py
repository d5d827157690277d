"""Find the records of an XML file, which may be a flat list, a feed, or series of observations."""

import re
from collections import Counter
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from debtplan.errors import InputError

Record = dict[str, str]

# The start of a date, such as "2030-01", "11/01/30" or "11-Jan-30".
_DATE_START = re.compile(r"\d{4}-\d\d|\d\d?[-/]\w{1,3}[-/]\d\d")
# The sign of a web page, which is looked for among a file's first characters.
_WEB_PAGE = re.compile(r"<!DOCTYPE|<html", re.IGNORECASE)
_WEB_PAGE_SAMPLE_LENGTH = 2000
# The opening line <?xml version="1.0" encoding="..."?>.
_XML_DECLARATION = re.compile(r"^\s*<\?xml.*?\?>")


def read_xml_records(text: str, source: str) -> list[Record]:
    """Return the rows of the table in an XML document, each as a mapping from names to text.

    No schema is assumed. The candidates for records are the root's children, and any element that
    has a sibling with the same tag. They are grouped by tag, and the group with the most records
    that hold a date is taken, or the larger group in a tie. `source` names the file in messages.

    >>> read_xml_records('<a><s id="10Y"><o day="2030-01-11"/><o day="2030-01-14"/></s></a>', "f")
    [{'id': '10Y', 'day': '2030-01-11'}, {'id': '10Y', 'day': '2030-01-14'}]
    """
    root = _parse_document(text, source)
    records_by_tag: dict[str, list[Record]] = {}
    for parent in root.iter():
        tag_counts = Counter(child.tag for child in parent)
        # An observation inherits the attributes of its series, which say what it measures.
        inherited = {} if parent is root else parent.attrib
        for child in parent:
            if parent is root or tag_counts[child.tag] > 1:
                records_by_tag.setdefault(child.tag, []).append(inherited | _read_fields(child))

    def rank(records: list[Record]) -> tuple[int, int]:
        return sum(map(_has_date, records)), len(records)

    return max(records_by_tag.values(), key=rank, default=[])


def _parse_document(text: str, source: str) -> Element:
    """Return the root element, or raise an `InputError` for a web page or for damaged XML."""
    # Entities are refused too, because they can expand to any size.
    if _WEB_PAGE.search(text[:_WEB_PAGE_SAMPLE_LENGTH]) or "<!ENTITY" in text:
        raise InputError(f"{source}: is a web page, not a table. Download the data file itself.")
    try:
        # The text is decoded already, so the encoding that it declares no longer applies.
        return ElementTree.fromstring(_XML_DECLARATION.sub("", text).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: is damaged XML ({error}). Download it again.") from None


def _has_date(record: Record) -> bool:
    return any(map(_DATE_START.match, record.values()))


def _read_fields(record: Element) -> Record:
    """Return an element's attributes and the text of its childless descendants, by local name."""
    texts = {
        element.tag: element.text or ""
        for element in record.iter()
        if element is not record and len(element) == 0
    }
    # ElementTree writes a qualified name as "{namespace}name".
    return {name.rpartition("}")[2]: value for name, value in (record.attrib | texts).items()}

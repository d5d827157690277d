"""The records of an XML file: a flat list, a feed, or observations within series."""

import re
from collections import Counter
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from debtplan.errors import InputError

_DATE_START = re.compile(r"\d{4}-\d\d|\d\d?[-/]\w{1,3}[-/]\d\d")


def read_xml_records(text: str, source: str) -> list[dict[str, str]]:
    """Each record's attributes, those of the group that holds it, and the text of its leaves."""
    if re.search(r"<!DOCTYPE|<html", text[:2000], re.IGNORECASE) or "<!ENTITY" in text:
        raise InputError(f"{source}: is a web page, not a table. Download the data file itself.")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: is damaged XML ({error}). Download it again.") from None
    repeated: dict[str, list[dict[str, str]]] = {}
    for parent in root.iter():
        tags = Counter(child.tag for child in parent)
        for child in parent:
            if parent is root or tags[child.tag] > 1:
                shared = {} if parent is root else parent.attrib
                repeated.setdefault(child.tag, []).append(shared | _read_fields(child))

    def dated(found: list[dict[str, str]]) -> tuple[int, int]:
        return sum(any(map(_DATE_START.match, each.values())) for each in found), len(found)

    return max(repeated.values(), key=dated, default=[])


def _read_fields(record: Element) -> dict[str, str]:
    leaves = {
        each.tag: each.text or "" for each in record.iter() if each is not record and not len(each)
    }
    return {name.rpartition("}")[2]: value for name, value in (record.attrib | leaves).items()}

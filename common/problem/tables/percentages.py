"""Finds the cells that a workbook shows as percentages. It stores a cell that shows 25% as 0.25.

The library that reads the values does not tell their formats, so those are looked up here.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from xml.etree import ElementTree

Place = tuple[int, int]  # a row and a column, counted from 0
BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"


class Percentage(float):
    """The number that such a cell stores."""

    @property
    def shown(self) -> float:
        """The number that stands before its percent sign."""
        return float(100 * Decimal(repr(float(self))))


class MaybePercentage(float):
    """A number in a binary workbook, whose formats are not known."""


def percentage_places(archive: zipfile.ZipFile) -> dict[str, set[Place]] | None:
    """Each sheet's cells with a percent format. None for a workbook whose sheets are not XML."""
    if "xl/workbook.xml" in archive.namelist():
        return dict(_in_excel(archive))
    if "content.xml" in archive.namelist():
        return dict(_in_open_document(archive))
    return None


def _in_excel(archive: zipfile.ZipFile) -> Iterator[tuple[str, set[Place]]]:
    def tree(name: str) -> ElementTree.Element:
        return ElementTree.fromstring(archive.read(name))

    has_styles = "xl/styles.xml" in archive.namelist()
    if not (styles := _percent_styles(tree("xl/styles.xml")) if has_styles else set()):
        return
    targets = {
        each.get("Id"): each.get("Target", "") for each in tree("xl/_rels/workbook.xml.rels")
    }
    for sheet in tree("xl/workbook.xml").iterfind(".//{*}sheet"):
        path = posixpath.join("/xl", targets[sheet.get(_RELATION)])
        yield sheet.get("name", ""), set(_styled(archive, posixpath.normpath(path)[1:], styles))


def _percent_styles(styles: ElementTree.Element) -> set[str]:
    own = {
        each.get("numFmtId"): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    codes = BUILT_IN_FORMATS | own
    # A percent sign in quotes or after a backslash is only a text, and scales nothing.
    return {
        str(number)
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", codes.get(style.get("numFmtId"), ""))
    }


def _styled(archive: zipfile.ZipFile, path: str, styles: set[str]) -> Iterator[Place]:
    """A row or a cell that does not say where it stands follows the one before it."""
    row = -1
    with archive.open(path) as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element:
                letters = cell.get("r", "").rstrip("0123456789")
                column = _column_of(letters) if letters else column + 1
                if cell.get("s", "0") in styles:
                    yield row, column
            element.clear()


def _column_of(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _in_open_document(archive: zipfile.ZipFile) -> Iterator[tuple[str, set[Place]]]:
    content = archive.read("content.xml")
    if b"percentage" not in content:
        return
    for sheet in ElementTree.fromstring(content).iter(f"{_ODS_TABLE}table"):
        places = set[Place]()
        row = 0
        for line in sheet.iter(f"{_ODS_TABLE}table-row"):
            rows = range(row, row + int(line.get(f"{_ODS_TABLE}number-rows-repeated", 1)))
            column = 0
            for cell in line:
                repeats = int(cell.get(f"{_ODS_TABLE}number-columns-repeated", 1))
                if cell.get(_ODS_TYPE) == "percentage":
                    places.update((r, column + step) for r in rows for step in range(repeats))
                column += repeats
            row = rows.stop
        yield sheet.get(f"{_ODS_TABLE}name", ""), places

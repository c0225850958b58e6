"""Reads the sheets of an Excel or OpenDocument workbook."""

import contextlib
import io
import zipfile
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.problem.tables.percentages import (
    MaybePercentage,
    Percentage,
    percentage_places,
)

ZIP_START, OLD_EXCEL_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MOST_UNPACKED_BYTES = 512 * caps.MEGABYTE


def is_workbook(content: bytes) -> bool:
    """Whether a file begins as a workbook does, whatever its name."""
    return content.startswith((ZIP_START, OLD_EXCEL_START))


class Sheet(NamedTuple):
    """A sheet's rows that are not blank, with their numbers. A formula gives its value."""

    name: str
    is_hidden: bool
    rows: list[tuple[int, list[Any]]]


def sheets_of(content: bytes, file: str) -> list[Sheet]:
    """The sheets, in which a number that is or may be shown as a percentage says so by its type."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        places = None
        if content.startswith(ZIP_START):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                _require_modest_size(archive, file)
                places = percentage_places(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = []
        for each in book.sheets_metadata:
            rows = book.get_sheet_by_name(each.name).to_python(skip_empty_area=False)
            if places is None:
                rows = [[_typed(cell, MaybePercentage) for cell in row] for row in rows]
            for row, column in (places or {}).get(each.name, ()):
                with contextlib.suppress(IndexError):  # an empty cell may have a format too
                    rows[row][column] = _typed(rows[row][column], Percentage)
            is_hidden = each.visible != SheetVisibleEnum.Visible
            sheets.append(Sheet(each.name, is_hidden, _filled_rows(rows)))
        return sheets
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, OSError, ParseError, KeyError, ValueError) as error:
        raise InputError(
            f"{file} is a workbook that cannot be read ({error}). If it has a password or is "
            "damaged, save its sheet as 'CSV UTF-8'."
        ) from None


def _require_modest_size(archive: zipfile.ZipFile, file: str) -> None:
    if sum(each.file_size for each in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{file} unpacks to more than {MOST_UNPACKED_BYTES // caps.MEGABYTE} MB. Save the "
            "sheet with the designs as 'CSV UTF-8'."
        )


def _typed(cell: Any, kind: type[float]) -> Any:
    return kind(cell) if type(cell) in (int, float) else cell


def _filled_rows(rows: list[list[Any]]) -> list[tuple[int, list[Any]]]:
    numbered = enumerate(rows, 1)
    return [(number, row) for number, row in numbered if any(str(cell).strip() for cell in row)]

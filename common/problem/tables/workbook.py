"""Reads the sheets of an Excel or OpenDocument workbook."""

import io
import zipfile
from typing import Any

from paretolab.common import caps
from paretolab.common.errors import InputError

ZIP_START, OLD_EXCEL_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MOST_UNPACKED_BYTES = 512 * caps.MEGABYTE


def is_workbook(content: bytes) -> bool:
    """Whether a file begins as a workbook does, whatever its name."""
    return content.startswith((ZIP_START, OLD_EXCEL_START))


def sheets_of(content: bytes, file: str) -> dict[str, list[tuple[int, list[Any]]]]:
    """Each sheet's rows that are not blank, with their numbers. A formula gives its value."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(ZIP_START):
            _require_modest_size(content, file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        return {
            name: _filled_rows(sheet.to_python(skip_empty_area=False))
            for name, sheet in sheets.items()
        }
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(
            f"{file} is a workbook that cannot be read ({error}). If it has a password or is "
            "damaged, save its sheet as 'CSV UTF-8'."
        ) from None


def _require_modest_size(content: bytes, file: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(
                f"{file} unpacks to more than {MOST_UNPACKED_BYTES // caps.MEGABYTE} MB. Save the "
                "sheet with the designs as 'CSV UTF-8'."
            )


def _filled_rows(rows: list[list[Any]]) -> list[tuple[int, list[Any]]]:
    numbered = enumerate(rows, 1)
    return [(number, row) for number, row in numbered if any(str(cell).strip() for cell in row)]

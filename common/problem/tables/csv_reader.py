"""Cuts a text file into rows of cells, in each of the ways in which it may have been saved."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from paretolab.common.problem.tables.headings import plain

# Where several fit, the first is taken: so in a file with one column, "1,5" stays one cell.
DELIMITERS = ";\t,|"
BLANKS = " "  # any run of spaces and tabs, as solvers write
ENCODING_ADVICE = "The file is not UTF-8 text: save it as 'CSV UTF-8'."
_END = "\uffff"
# A unit in brackets belongs to the heading before it, unless the line holds only units.
_BETWEEN_BLANKS = re.compile(r"[(\[]\S*|\S+(?: [(\[][^\s()\[\]]*[)\]](?!\S))?")


def rows_of(content: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it starts. Raises `csv.Error`."""
    if delimiter == BLANKS:
        for line, text in enumerate(io.StringIO(content, newline=None), 1):
            if text.strip():
                yield line, _BETWEEN_BLANKS.findall(re.sub(r"^\s*[#%]+\s", "", text))
        return
    # An unclosed quote swallows the rest of the file, and with it this added last line.
    lines = itertools.chain(io.StringIO(content, newline=""), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        if cells == [_END]:
            return
        if cells and cells[-1].endswith(_END):
            raise csv.Error(f"the quote in line {line} is never closed")
        if any(map(plain, cells)):
            yield line, cells
        line = reader.line_num + 1

"""A file as grids of cells: one for each worksheet, or for each way of splitting a text."""

from __future__ import annotations

import csv
import io
import numbers
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from alcsym.errors import InputError, option
from alcsym.model.files import decode, read_bytes

MAX_ROWS, _MAX_COLUMNS, _MAX_UNPACKED = 100_000, 1100, 200_000_000
# The built-in formats of dates and times in Chinese, Japanese, Korean and Thai, which openpyxl takes for numbers.
_ASIAN_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}


class Percent(float):
    """A number that a worksheet shows with a percent sign. It is the number shown, so 18.5 for 18.5%."""


Value = str | float | datetime
Row = tuple[int, list[Value]]  # with its number in the file


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows that are not blank. A worksheet has a `name`, and a text has a `delimiter`.

    A `fault` says why rows are lost when the text is split in this way. It matters only if the table is here.
    """

    rows: list[Row]
    name: str = ""
    delimiter: str = ""
    fault: str = ""


class Column(NamedTuple):
    """The `values` under a `heading`, and the numbers of their `rows` in the file."""

    heading: str
    rows: list[int]
    values: Sequence[Value]

    def error(self, cause: str, i: int = 0) -> InputError:
        """The refusal of the cell at position i."""
        return InputError(f"row {self.rows[i]}, column '{self.heading}': '{str(self.values[i])[:60]}' {cause}")


def read_option(name: str, value: Any) -> str:
    """What the user types to give `read_data` this option."""
    return option(name, value, "{name}={value!r} in read_data")


def cell_value(item: Any) -> Value:
    if isinstance(item, np.datetime64 | np.timedelta64):  # NumPy counts the second among the integers
        return cell_value(item.astype("M8[us]").item() if isinstance(item, np.datetime64) else str(item))
    if isinstance(item, Percent | datetime):
        return item if item == item else ""
    if isinstance(item, date):
        return datetime(item.year, item.month, item.day)
    if isinstance(item, numbers.Real | Decimal) and not isinstance(item, bool):
        return float(item) if item == item else ""
    visible = re.sub("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff\x1a]", "", "" if item is None else str(item))
    wide = re.sub("[\uff01-\uff5e]", lambda found: unicodedata.normalize("NFKC", found[0]), visible)
    text = " ".join(wide.split())
    return re.sub(r"^(?:=?\"(.*)\"|“(.*)”|'(.*?)'?)$", r"\1\2\3", text).strip()  # marks that keep a cell as text


def grid(lines: Iterable[Iterable[Any]]) -> list[Row]:
    """The rows that are not blank, each without the blank cells at its end."""
    rows = []
    for number, line in enumerate(lines, 1):
        cells = list(map(cell_value, islice(line, _MAX_COLUMNS)))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append((number, cells))
        if len(rows) > MAX_ROWS:
            raise InputError(f"the table has more than the limit of {MAX_ROWS:,} rows")
    return rows


def sheets(path: Path) -> list[Sheet]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls file, or has a password. Save it as .xlsx or CSV")
    text = decode(data, errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file. Save it as CSV or .xlsx")
    return list(_split(text))


def _swallows_rows(cell: str, delimiter: str) -> bool:
    """Whether a quoted cell runs over lines that look like rows of data, as a remark of several lines does not."""
    for line in cell.split("\n") if "\n" in cell else ():
        numeric = [part for part in line.split(delimiter) if re.search(r"\d", part)]
        if len(numeric) > 1 and any(re.fullmatch(r"[-+\d.,eE% ]+", part) for part in numeric):
            return True
    return False


def _split(text: str) -> Iterator[Sheet]:
    for delimiter in "\t;,|":
        records, fault = [], ""
        try:
            for record in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
                if any(_swallows_rows(cell, delimiter) for cell in record):
                    raise csv.Error  # as the reader itself does, at a cell of over a hundred thousand characters
                records.append(record)
        except csv.Error:
            fault = f"row {len(records) + 1} has a quotation mark that is not closed, and it hides the rows below"
        yield Sheet(grid(records), delimiter=delimiter, fault=fault)
    yield Sheet(grid(re.sub("^# ", "#", line).split() for line in text.split("\n")), delimiter=" ")


def _workbook(data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(item.file_size for item in archive.infolist()) > _MAX_UNPACKED:
                raise InputError(f"the workbook unpacks to more than the limit of {_MAX_UNPACKED // 10**6} MB")
            books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=k) for k in (True, False)]
            for book in books:  # openpyxl has no public way to say which styles are dates
                book._date_formats |= {k for k, style in enumerate(book._cell_styles) if style.numFmtId in _ASIAN_DATES}
            return list(map(_worksheet, *(book.worksheets for book in books)))
    except InputError:
        raise
    except Exception:  # a damaged workbook fails in many ways
        raise InputError("this is not an .xlsx workbook, or it is damaged. Save it again as .xlsx or CSV") from None


def _worksheet(values: Any, formulas: Any) -> Sheet:
    """From the same worksheet read twice: with the stored values of its formulas, and with the formulas."""
    values.reset_dimensions()  # some programs record the wrong size
    formulas.reset_dimensions()
    return Sheet(grid(map(_shown, *pair) for pair in zip(values.rows, formulas.rows, strict=True)), values.title)


def _shown(cell: Any, written: Any) -> Any:
    if cell.value is None and written.data_type == "f" and cell.data_type == "n":
        return str(written.value)  # a formula that was never calculated is no blank
    if isinstance(cell.value, int | float) and "%" in (style := cell.number_format or ""):
        # In a format, _x leaves the width of x, *x fills with it, and quotes or a backslash show it as it is.
        sections: list[list[str]] = [[]]
        for token in re.findall(r'"[^"]*"|\[[^\]]*\]|[\\_*].|.', style):
            if token == ";":
                sections.append([])
            elif token[0] not in "_*[":
                sections[-1].append(token)
        shown = sections[1] if cell.value < 0 and len(sections) > 1 else sections[0]
        if "%" in "".join(shown):
            return Percent(100 * Decimal(str(cell.value)) if "%" in shown else cell.value)
    return cell.value

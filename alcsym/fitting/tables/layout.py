"""Find the header, the time and the rows of data among the cells of a sheet."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, zip_longest
from typing import Any

from alcsym.errors import InputError, unknown
from alcsym.fitting.tables.dates import in_order, is_date
from alcsym.fitting.tables.headings import Headings
from alcsym.fitting.tables.numerals import is_number, whole_numbers
from alcsym.fitting.tables.sheets import Column, Row, Sheet, cell_value, read_option
from alcsym.fitting.tables.units import heading_unit, names_time
from alcsym.model.arguments import several
from alcsym.model.expressions import canonical

_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average)\b|\D*:")
_INDEX = re.compile(r"(?i)|unnamed: \d+|\.\.\.1|x|v1|#|index|row|rownames|id|obs|no\.?")  # headings of row numbers
_COMMENT = re.compile(r"#(?!#*$|[A-Z/0]+[!?]?$)")  # and not a spreadsheet's error, such as #REF!


def _header(sheet: Sheet, headings: Headings) -> tuple[int, int]:
    """How many columns the header names, and its position: the best of the rows above the first numbers."""
    best = (0, 0)
    for i, (_, cells) in enumerate(sheet.rows[:200]):
        if len(cells) > 1:
            count = sum(headings.meaning(as_text(cell)) is not None for cell in cells)
            if best[0] and not count and any(map(is_number, cells[1:])):
                break
            best = max(best, (count, i))
    return best


def as_text(value: Any) -> str:
    return value[:200] if isinstance(value, str) else f"{value:g}" if isinstance(value, float) else str(value)


def find_table(candidates: list[Sheet], headings: Headings, wanted: str | None) -> Sheet:
    """The sheet that holds the table, from its header down."""
    if wanted is not None:
        chosen = [sheet for sheet in candidates if sheet.name.casefold() == wanted.casefold()]
        if not chosen:
            raise unknown("sheet", wanted, (sheet.name for sheet in candidates if sheet.name))
        candidates = chosen
    if not any(sheet.rows for sheet in candidates):
        raise InputError("the table is empty")
    found = {}  # each sheet that has a header, with its rank. Spaces split any text, so they come last
    for sheet in candidates:
        count, top = _header(sheet, headings)
        if count:
            found[replace(sheet, rows=sheet.rows[top:])] = (sheet.delimiter != " ", count)
    faults = [sheet.fault for sheet in candidates if sheet.fault]
    if faults and all(sheet.delimiter == " " for sheet in found):  # spaces pay no heed to quotation marks
        raise InputError(faults[0])
    if not found:
        rows = ((sheet.delimiter != " ", len(row[1]), -row[0], row) for sheet in candidates for row in sheet.rows[:20])
        number, cells = max(rows, key=lambda ranked: ranked[:3])[3]
        example = read_option("observe", {x.name: as_text(cells[-1]) for x in headings.model.states[:1]})
        raise InputError(
            f"no row is a header with a time and one of: {', '.join(headings.names)}. Row {number} has: "
            f"{', '.join(map(as_text, cells))[:200]}. Name the columns for states, or match them, as in {example}"
        )
    filled = [sheet for sheet in found if any(is_number(cells[-1]) for _, cells in sheet.rows[1:])]
    if len(names := [sheet.name for sheet in filled if sheet.name]) > 1:
        raise InputError(
            f"the sheets {', '.join(names)} each hold a table. Choose one: {read_option('sheet', names[0])}"
        )
    sheet = max(filled or found, key=found.__getitem__)
    if sheet.fault:
        raise InputError(sheet.fault)
    return sheet


def _entries(body: list[Row], j: int) -> list[Any]:
    return [cells[j] for _, cells in body if len(cells) > max(j, 1) and cells[j] != ""]


def time_column(header: list[str], headings: Headings, body: list[Row]) -> int:
    """The first column that is not blank, unless it numbers the rows, or a later one is headed as the time."""
    pairs = zip_longest(header, *(cells for _, cells in body[:1]), fillvalue="")
    first = next(j for j, pair in enumerate(pairs) if set(pair) != {""})
    counts = whole_numbers(_entries(body, first))
    if body and counts == list(range(1, len(body) + 1)) and all(len(cells) == len(header) + 1 for _, cells in body):
        second = _entries(body, first + 1)
        if all(map(is_date, second)) or (all(map(is_number, second)) and in_order(whole_numbers(second))):
            raise InputError("each row has one cell more than the header. If the first numbers the rows, head it 'row'")
    for j, text in enumerate(header):
        # `t` is the time even where the model has a state T, and `T` is not, unless it comes twice.
        named = headings.meaning(text) and (text != "t" or text in headings.names)
        if names_time(text) and (not named or text.casefold() in map(str.casefold, header[j + 1 :])):
            return j
    if headings.meaning(header[first]):
        raise InputError(f"the first column must be the time, and '{header[first]}' names a state")
    numbering = len(set(counts)) * 2 > len(body) and not 1900 <= min(counts) <= max(counts) <= 2100
    if numbering and _INDEX.fullmatch(header[first]):
        others = [j for j in range(first + 1, len(header)) if not headings.meaning(header[j])]
        for j in others:
            if heading_unit(header[j]) or sum(map(is_date, _entries(body[:20], j))) * 2 > len(body[:20]):
                return j
        for j in others:
            entries = _entries(body, j)
            if sum(map(is_number, entries)) * 2 > len(body) and (j == first + 1 or in_order(whole_numbers(entries))):
                raise InputError(
                    f"column {first + 1} may number the rows, and '{header[j]}' may be the time. "
                    "Head the column of times 'time', or with its unit"
                )
    return first


def splits(column: Sequence[Any], times: Sequence[Any]) -> bool:
    """Whether rows with the same time differ in this column."""
    return len(set(zip(times, column, strict=True))) > len(set(times))


def data_rows(header: list[str], body: list[Row], at: int, observed: Collection[int], notes: list[str]) -> list[Row]:
    """The rows of data, without comments, footnotes, totals and repeats of the header."""
    records = []
    for number, cells in body:
        padded, texts = [*cells, *[""] * (len(header) - len(cells))], list(map(as_text, cells))
        time = padded[at]
        if texts == header or _COMMENT.match(texts[0]):
            continue
        if not (is_number(time) or is_date(time)):
            if any(padded[j] in header and padded[j] != header[j] for j in observed if padded[j]):
                raise InputError(f"row {number} starts another table, with other columns. Keep one table in a file")
            numbers = any(is_number(padded[j]) for j in observed) or re.fullmatch(r"\d[^a-zA-Z]*", texts[0])
            if numbers and not _SUMMARY.match(as_text(time)):
                cause = "is not a number or a date" if time else "gives this row no time"
                raise Column(header[at], [number], [time]).error(cause)
            notes.append(f"Row {number}, '{' '.join(texts).strip()[:40]}', is left out.")
            continue
        if any(map(is_number, cells[len(header) :])):
            raise InputError(
                f"row {number} has {len(cells)} cells, and the header has {len(header)}: column '{header[-1]}' is "
                "the last. If commas are decimal marks here, separate the columns with semicolons"
            )
        records.append((number, padded))
    return records


def _label(value: Any) -> str:
    """A cell as the name of a group. The number 1 and the text "1" are the same name, and a long code stays whole."""
    value = cell_value(value)
    return f"{value:.15g}" if isinstance(value, float) else canonical(str(value)).removesuffix(" 00:00:00")


def rows_where(header: list[str], records: list[Row], where: Mapping[Any, Any]) -> tuple[list[Row], set[int]]:
    """The rows that have the given value, or one of a list, in each of these columns; and the columns' positions."""

    def positions(kind: str, wanted: Any, among: list[str]) -> list[int]:
        """Letter case counts only where it tells two apart."""
        name = _label(wanted)
        found = [k for k, text in enumerate(among) if text == name]
        if not (found := found or [k for k, text in enumerate(among) if text.casefold() == name.casefold()]):
            raise unknown(kind, name, list(dict.fromkeys(among))[:50])
        return found

    used = set()
    for column, values in where.items():
        used.add(j := positions("column", column, list(map(_label, header)))[0])
        labels = [_label(cells[j]) for _, cells in records]
        kept = {k for value in (values if several(values) else [values]) for k in positions(header[j], value, labels)}
        records = [records[k] for k in sorted(kept)]
    return records, used


def groups(column: Column, times: list[float]) -> list[str]:
    """The groups that a column names, if its values recur, and either share a time or each begin the time anew."""
    labels = list(map(_label, column.values))
    names = list(dict.fromkeys(labels))
    stacked = 1 < len(names) == len(list(groupby(labels))) and not in_order(times)
    return names if (splits(labels, times) or stacked) and 2 * len(names) <= len(labels) else []

"""Read a table as observations of a model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from alcsym.errors import InputError, place, unknown
from alcsym.fitting.tables.clock import Clock, read_times
from alcsym.fitting.tables.counts import counting
from alcsym.fitting.tables.headings import Headings, Meaning, remark, says_percent
from alcsym.fitting.tables.layout import (
    as_text,
    data_rows,
    find_table,
    groups,
    rows_where,
    splits,
    time_column,
)
from alcsym.fitting.tables.numerals import is_number, is_percent, marks, missing, read_numbers
from alcsym.fitting.tables.sheets import Column, Sheet, grid, read_option, sheets
from alcsym.fitting.tables.units import Unit, heading_unit, names_time, unit_of
from alcsym.model.arguments import mapping
from alcsym.model.core import Model
from alcsym.model.lookup import check_model
from alcsym.model.values import valued
from alcsym.simulation.evaluation import Array
from alcsym.text.markup import Page, Shown, decimal


@dataclass(frozen=True, repr=False, eq=False)
class Data(Shown):
    """`values[i, j]` observes `formulas[j]` at `times[i]`, and is NaN where it is missing.

    `times` are in the model's unit, from 0 at the earliest row, and `clock` leads back to the table's own. `errors` has
    the standard errors in the shape of `values`, or is None.
    """

    formulas: tuple[sp.Expr, ...]
    times: Array
    values: Array
    errors: Array | None
    clock: Clock
    notes: tuple[str, ...]
    shares_of: tuple[sp.Expr, ...]  # the totals whose values turned percentages into states
    headings: tuple[str, ...]  # of the columns of `values`

    def _describe(self, page: Page) -> None:
        def shown(i: int, j: int) -> str:
            error = "" if self.errors is None else f" ± {decimal(self.errors[i, j], 2)}"
            return "" if np.isnan(self.values[i, j]) else decimal(self.values[i, j]) + error

        rows = (
            [decimal(self.clock.origin + self.clock.scale * time), *(shown(i, j) for j in range(len(self.formulas)))]
            for i, time in enumerate(self.times)
        )
        page.table([page.words(self.clock.label), *map(page.math, self.formulas)], rows)
        for note in self.notes:
            page.say(page.words(note))


def read_data(
    model: Model,
    source: str | os.PathLike[str] | Mapping[Any, Any],
    *,
    observe: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Data:
    """Observations of a model, from a table.

    The first column is time. The others are named for states or formulas, and ``D_se`` holds the standard errors of
    ``D``. The name of a flow stands for the amount that has passed along it since the row before.

    Parameters
    ----------
    model : Model
        It gives the names that the columns may have.
    source : path or mapping
        A CSV, TSV or xlsx file, or a mapping of columns such as a DataFrame.
    observe : mapping, optional
        For columns with other names: the column of each state or formula. The rest are then left out.
    time_unit : str, optional
        How long the model's unit of time is, as "weeks" or "0.12 years".
    decimal : str, optional
        The decimal mark, "." or ",", where the file leaves it open.
    sheet : str, optional
        The worksheet, where several hold a table.
    where : mapping, optional
        Keeps only the rows that have a given value, or one of a list, in each of its columns, as
        ``{"country": "North"}`` does. Pooling such groups gets a warning.

    Returns
    -------
    Data
        The times, formulas, values and any standard errors, as `fit` takes them.

    Examples
    --------
    >>> decay = Model.from_flows([("D", None, "k*D")], initial={"D": 1})
    >>> read_data(decay, {"Year": [2009, 2011], "d": ["80%", "12,5 %"]}).values.tolist()
    [[0.8], [0.125]]
    """
    check_model(model)
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is . or , and not '{decimal}'")
    if time_unit is not None and unit_of(time_unit) is None:
        raise InputError(f"'{time_unit}' is not a unit of time, such as days, weeks or 0.12 years")
    headings, unit = Headings(counting(model), mapping(observe, "observe")), unit_of(time_unit or model.time_unit)
    path, only = Path(source) if isinstance(source, str | os.PathLike) else None, mapping(where, "where")
    with place(str(source)) if path else nullcontext():
        table = find_table(sheets(path) if path else [_from_columns(source)], headings, sheet)
        return _read(table, headings, unit, decimal, only)


def _from_columns(source: Any) -> Sheet:
    try:
        columns = [[str(name), *values] for name, values in source.items()]
    except (AttributeError, TypeError):
        raise InputError("expected the path of a table, or a mapping from headings to columns") from None
    if len(set(map(len, columns))) > 1:
        raise InputError("the columns differ in length: " + ", ".join(f"{c[0]} has {len(c) - 1}" for c in columns))
    return Sheet(grid(zip(*columns, strict=True)))


def _whole(model: Model, formula: sp.Expr) -> sp.Expr | None:
    """What a percentage is a share of, if that is known."""
    if not formula.is_polynomial(*model.states) or any(formula.has(1 / p) for p in model.parameters):
        return sp.S.One  # a ratio, such as D/N
    if model.total is not None:
        return model.total
    size = sp.Add(*(model.initial or {}).values())
    value = valued(model, size)
    return size if value == 100 else None if value > 1.5 else sp.S.One


def _in_percent(column: Column) -> bool:
    return says_percent(column.heading) or any(map(is_percent, column.values))


def _values(model: Model, column: Column, numbers: list[float], formula: sp.Expr, totals: set[sp.Expr]) -> Array:
    """The numbers of a column that is not empty, in the model's unit. `totals` collects what percentages are of."""
    if _in_percent(column):
        given = np.flatnonzero(np.isfinite(numbers)).tolist()
        for i in given:
            if numbers[i] and not (is_percent(column.values[i]) or says_percent(column.heading)):
                cause = "has no percent sign, and others in its column do. Give it to all, or to the heading"
                raise column.error(cause, i)
        if (whole := _whole(model, formula)) is None:
            cause = f"is a percentage, and the model has no total. Head the column {formula}/(what it is part of)"
            raise column.error(cause, given[0])
        totals.add(whole)
        size = float(valued(model, whole))
        numbers = [float(f"{number * size / 100:.15g}") for number in numbers]
    elif formula in model.population and (total := model.total) is not None and total.is_number:
        for i, number in enumerate(numbers):
            if number > 1.5 * float(total):
                cause = f"is above the model's total of {total}. If it is a percentage, add % to its heading"
                raise column.error(cause, i)
    return np.array(numbers)


def _read(sheet: Sheet, headings: Headings, unit: Unit | None, mark: str | None, only: Mapping[str, Any]) -> Data:
    (line, written), *body = sheet.rows
    model, header, notes = headings.model, list(map(as_text, written)), list[str]()
    at = time_column(header, headings, body)
    meanings = {j: meant for j, text in enumerate(header) if j != at and (meant := headings.meaning(text))}
    records = data_rows(header, body, at, meanings, notes)
    elsewhere = marks(cells[j] for j in meanings for _, cells in records)
    numbers = partial(read_numbers, delimiter=sheet.delimiter, elsewhere=elsewhere, given=mark)
    records, selecting = rows_where(header, records, only) if records else ([], set())
    if not records:
        raise InputError(f"there are no rows of data under the header in row {line}")
    rows = [number for number, _ in records]
    columns = [Column(text, rows, [cells[j] for _, cells in records]) for j, text in enumerate(header)]
    time, others = columns[at], {j: c for j, c in enumerate(columns) if j not in (at, *meanings, *selecting)}
    for text, _, entries in columns:  # a time may be spread over two columns, such as year and week
        if names_time(text) and not headings.meaning(text) and splits(entries, time.values):
            raise InputError(f"rows with the same '{time.heading}' differ in '{text}'. Give the time in one column")
    for number, cells in records:  # where spaces separate the columns, a blank cell moves those after it
        if sheet.delimiter == " " and cells[1] != "" and cells[max(meanings, default=0)] == "":
            raise InputError(f"row {number} lacks a cell, and spaces do not show which. Write NA for a missing value")
    for j, (text, _, entries) in () if headings.chosen else others.items():
        if j > at and sum(map(is_number, entries)) * 2 > len(rows):
            error = unknown("state", text, model.states)
            example = read_option("observe", {x.name: text for x in model.states[:1]})
            raise InputError(f"row {line}, column {j + 1}: {error}. Rename or remove it, or choose, as in {example}")
        if text:
            notes.append(f"Column '{text}' is left out.")
    observed: dict[Meaning, Column] = {}
    for j, meaning in meanings.items():
        text = header[j]
        if meaning in observed:
            raise InputError(f"row {line}: columns '{observed[meaning].heading}' and '{text}' hold the same thing")
        observed[meaning] = columns[j]
        if text not in headings.names and (said := remark(text)) and not meaning.is_error:
            notes.append(f"Column '{text}' is read as {meaning.formula}, with no regard to '{said}'.")
    for name, formula in headings.names.items():
        if headings.chosen and Meaning(formula) not in observed:
            raise unknown("column", name, header)
    totals, read = set[sp.Expr](), {}
    for meaning, column in observed.items():
        if all(map(missing, column.values)):
            notes.append(f"Column '{column.heading}' is empty.")
        else:
            read[meaning] = _values(model, column, numbers(column), meaning.formula, totals)
    if not (formulas := [meaning.formula for meaning in read if not meaning.is_error]):
        raise InputError(f"the columns under row {line} hold no observations")
    formulas.sort(key=lambda formula: (*model.states, formula).index(formula))  # the states first
    values, errors, named = [], [], []
    for formula in formulas:
        key, error_key = Meaning(formula), Meaning(formula, is_error=True)
        heading, found = observed[key].heading, read[key]
        values.append(found)
        named.append(heading)
        if len(read) > len(formulas):  # there are standard errors
            if error_key not in read:
                raise InputError(f"{formula} has no standard errors, and other columns do. Add {formula}_se")
            if _in_percent(column := observed[error_key]) != _in_percent(observed[key]):
                raise InputError(
                    f"only one of '{heading}' and '{column.heading}' is in percent. "
                    "Give a value and its standard error in the same unit"
                )
            for i in np.flatnonzero(~np.isnan(found) & ~(read[error_key] > 0)).tolist():
                raise column.error("is not a positive standard error, and its value needs one", i)
            errors.append(read[error_key])
        if (negative := found[found < 0]).size and set(negative) <= {-9, -99, -999, -9999}:
            notes.append(f"Column '{heading}' has the value {negative[0]:g}. If that means missing, write NA.")
    converted: list[str] = []
    times, clock = read_times(time, unit, numbers, converted)
    if model.time_unit and not unit and heading_unit(time.heading):
        notes.append(f"The model's unit of time, '{model.time_unit}', is taken to be that of '{time.heading}'.")
    if not max(times) > 0:
        raise InputError("the table needs at least two different times")
    for column in others.values():
        if names := groups(column, times):
            pooled = f"The rows of {len(names)} groups in the column '{column.heading}' are pooled"
            notes.append(f"{pooled}.")
            example = read_option("where", {column.heading: max(names, key=bool)})
            warnings.warn(f"{pooled}. For one of them, use {example}", stacklevel=3)
    order = np.argsort(times, kind="stable")
    return Data(
        tuple(formulas),
        np.array(times)[order],
        np.column_stack(values)[order],
        np.column_stack(errors)[order] if errors else None,
        clock,
        (*notes, *converted),
        tuple(sorted(totals, key=str)),
        tuple(named),
    )

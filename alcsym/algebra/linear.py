"""Linear algebra and Routh's test over any exact field: rational functions or algebraic numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

import flint

from alcsym.algebra.effort import foresee, stoppable
from alcsym.algebra.numbers import Number
from alcsym.algebra.ring import Ratio

T = TypeVar("T", bound=Any)  # the elements of a field, or for `characteristic` of a ring
Stability = Literal["stable", "unstable", "critical"]


def dot(left: Sequence[T], right: Sequence[T]) -> T:
    """The sum of products, as far as the shorter of the two goes."""
    if isinstance(left[0], flint.fmpq_mpoly):  # other elements count their own work
        foresee(sum(len(a) * len(b) for a, b in zip(left, right, strict=False)))
    return sum((a * b for a, b in zip(left, right, strict=False) if a and b), left[0] - left[0])


@stoppable
def characteristic(matrix: Sequence[Sequence[T]], one: T) -> list[T]:
    """The coefficients of det(x I - matrix), highest power first, by Berkowitz's division-free method."""
    result = [one]
    for k, row in enumerate(matrix):
        column = [matrix[i][k] for i in range(k)]
        toeplitz = [one, -row[k]]
        for power in range(k):
            column = [dot(matrix[i], column) for i in range(k)] if power else column
            toeplitz.append(-dot(row, column))
        result = [dot(result, toeplitz[i::-1]) for i in range(k + 2)]
    return result


def _less(row: Sequence[T], scale: T, pivot: Sequence[T]) -> Sequence[T]:
    """One step of Gauss's elimination: `row` - `scale` · `pivot`."""
    return [a - scale * b if b else a for a, b in zip(row, pivot, strict=True)] if scale else row


@stoppable
def determinant(matrix: Sequence[Sequence[Ratio]], one: Ratio) -> Ratio:
    rows, result = list(matrix), one
    while rows:
        sizes = {i: row[0].size() for i, row in enumerate(rows) if row[0]}
        if not sizes:
            return one - one
        i = min(sizes, key=sizes.__getitem__)
        lead, *pivot = rows.pop(i)
        result *= -lead if i % 2 else lead
        rows = [_less(row[1:], row[0] / lead, pivot) for row in rows]
    return result


@stoppable
def echelon(
    rows: Sequence[Sequence[T]], columns: Sequence[int], usable: Callable[[T], bool] = bool
) -> dict[int, list[T]]:
    """The reduced row echelon form, as its rows by pivot column. `usable` pivots are sought in `columns`, in order."""
    waiting, done = [list(row) for row in rows], dict[int, list[T]]()
    for j in columns:
        sizes = {i: row[j].size() for i, row in enumerate(waiting) if row[j] and usable(row[j])}
        if sizes:
            row = waiting.pop(min(sizes, key=sizes.__getitem__))
            pivot = [entry / row[j] for entry in row]
            for other in (*waiting, *done.values()):
                other[:] = _less(other, other[j], pivot)
            done[j] = pivot
    return done


def kernel(matrix: Sequence[Sequence[T]], one: T) -> list[list[T]]:
    """A basis of the null space, with one vector for each column that has no pivot."""
    columns = range(len(matrix[0]))
    rows, zero = echelon(matrix, columns), one - one
    return [[-rows[i][j] if i in rows else one if i == j else zero for i in columns] for j in columns if j not in rows]


def solution(matrix: Sequence[Sequence[T]], target: Sequence[T]) -> list[T]:
    """A solution of a consistent system, which is zero in the columns that have no pivot."""
    columns = range(len(matrix[0]))
    rows = echelon([[*row, entry] for row, entry in zip(matrix, target, strict=True)], columns)
    return [rows[j][-1] if j in rows else target[0] - target[0] for j in columns]


@stoppable
def hurwitz_minors(polynomial: Sequence[Ratio], one: Ratio) -> list[Ratio]:
    """The leading minors of the Hurwitz matrix, of orders 0 to n - 1. The last vanishes when two roots add to zero."""
    order = len(polynomial) - 1
    matrix = [
        [polynomial[k] if 0 <= (k := 2 * j - i + 1) <= order else one - one for j in range(order)] for i in range(order)
    ]
    return [determinant([row[:k] for row in matrix[:k]], one) for k in range(order)]


def locate_roots(polynomial: Sequence[Number]) -> Stability:
    """Where the roots of a monic polynomial lie, by Routh's array with exact signs.

    A row of zeros means that the row above divides the polynomial and has roots in pairs z, -z. It is replaced by
    that row's derivative, and the array stays positive only if all those roots are on the imaginary axis.
    """
    upper, lower = list(polynomial[0::2]), list(polynomial[1::2])
    number = polynomial[0].root.number
    verdict: Stability = "stable"
    for order in range(len(polynomial) - 1, 0, -1):
        if not any(lower):
            verdict = "critical"
            lower = [c * number(order - 2 * i) for i, c in enumerate(upper) if order > 2 * i]
        if lower[0].sign() <= 0:
            return "unstable"
        shifted = [*lower[1:], number(0)]
        upper, lower = lower, [a * lower[0] - b * upper[0] for a, b in zip(upper[1:], shifted, strict=False)]
    return verdict

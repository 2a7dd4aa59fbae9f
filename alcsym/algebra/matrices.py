"""sympy's matrices, worked on FLINT."""

from __future__ import annotations

import random
from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

import flint
import sympy as sp

from alcsym.algebra.effort import stoppable
from alcsym.algebra.linear import dot, echelon
from alcsym.algebra.numbers import real_roots
from alcsym.algebra.ring import Ring, evaluate, to_flint, to_sympy

_PRIME = 2**31 - 1  # large enough to make an unlucky point rare, and small enough for a machine word
_field = cache(flint.fq_default_ctx)  # of a prime and a degree


def _rational(matrix: sp.MatrixBase) -> flint.fmpq_mat | None:
    entries = matrix.flat()
    return flint.fmpq_mat(*matrix.shape, list(map(to_flint, entries))) if all(e.is_Rational for e in entries) else None


@stoppable
def inverse(matrix: sp.MatrixBase) -> sp.ImmutableMatrix | None:
    """The inverse with factored entries, or None if there is none."""
    size = matrix.rows
    if (numbers := _rational(matrix)) is not None:
        return sp.ImmutableMatrix(size, size, list(map(to_sympy, numbers.inv().entries()))) if numbers.det() else None
    ring = Ring((), matrix)
    rows = echelon(ring.rows(matrix.row_join(sp.eye(size))), range(size))
    if len(rows) < size:
        return None
    return sp.ImmutableMatrix([list(map(ring.factored, rows[i][size:])) for i in range(size)])


@stoppable
def product(first: sp.MatrixBase, second: sp.MatrixBase) -> sp.ImmutableMatrix:
    """The product, with factored entries."""
    if (left := _rational(first)) is not None and (right := _rational(second)) is not None:
        return sp.ImmutableMatrix(first.rows, second.cols, list(map(to_sympy, (left * right).entries())))
    ring = Ring((), [*first.flat(), *second.flat()])
    columns = ring.rows(second.T)
    return sp.ImmutableMatrix([[ring.factored(dot(row, column)) for column in columns] for row in ring.rows(first)])


def largest_eigenvalue(matrix: sp.MatrixBase) -> sp.Expr | None:
    """The largest real eigenvalue of a matrix that has no negative entry, or None unless its entries are rational."""
    if (numbers := _rational(matrix)) is None:
        return None
    found = [root for f, _ in numbers.charpoly().factor()[1] for root in real_roots(f)[-1:]]
    root = max(found, key=lambda root: root.number(flint.fmpq_poly([0, 1])).approximation(400))
    constant, *middle, lead = map(to_sympy, root.polynomial.coeffs())
    return root.exact() if any(middle) else (-constant / lead) ** sp.Rational(1, len(middle) + 1)


def most_relations(formulas: Sequence[sp.Expr], variables: Collection[sp.Symbol]) -> int:
    """An upper bound on the number of independent relations c·f = 0 in which c holds none of the variables.

    The formulas are worked out at one point of a finite field. The other symbols, and so c, lie in the integers modulo
    a prime, and the variables in an extension of it. Each coordinate of c·f is then an equation for c. An unlucky
    point can only lower their rank, and so raise the bound.
    """
    size, draw = len(formulas), random.Random(0).randrange
    field = _field(_PRIME, size + 1)

    def leaf(node: sp.Expr) -> Any:
        if node.is_Rational:
            return field(node.p % _PRIME) / field(node.q % _PRIME)
        return field([draw(_PRIME) for _ in range(1 if node.free_symbols.isdisjoint(variables) else size + 1)])

    try:
        values = evaluate(sp.Tuple(*formulas), leaf)
    except ZeroDivisionError:
        return size
    return size - int(flint.nmod_mat([list(map(int, value.to_list())) for value in values], _PRIME).rank())

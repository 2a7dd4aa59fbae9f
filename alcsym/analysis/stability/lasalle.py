"""LaSalle's step: on a whole orbit along which a Lyapunov function is constant, which states must be at equilibrium?"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import sympy as sp

from alcsym.algebra.linear import echelon
from alcsym.analysis.stability.laurent import Frame, Polynomial, Powers, plus, shifted


def pinned(
    frame: Frame,
    odes: Mapping[sp.Symbol, Polynomial],
    equations: Iterable[Polynomial],
    positive: Collection[sp.Symbol],
    definite: Callable[[Any], bool],
) -> list[list[sp.Symbol]]:
    """The states that the `equations` hold at equilibrium, then those that follow as these are constant, and so on.

    The `positive` states and the denominators are known not to vanish. All the equations hold at the equilibrium, so
    one of two terms says that two monomials are and one of a single term that its monomial is zero. Monomials
    that are known to be equal are merged, which leaves shorter equations. Only what is `definite` is divided by.
    """
    variables, states = frame.variables, frame.region.states
    nonzero = {k for k, v in enumerate(variables) if v in positive or v not in states}
    known, zero, ones = list(equations), set[int](), sp.zeros(0, len(variables))
    rounds: list[list[sp.Symbol]] = [[]]

    def doubtful(powers: Powers) -> list[int]:
        return [k for k, power in enumerate(powers) if power and k not in nonzero]

    def merged(powers: Powers) -> Powers:
        """The same monomial, without the leading variable of each monomial that is known to be 1."""
        for row in ones.tolist():
            powers = shifted(powers, tuple(row), -powers[next(k for k, entry in enumerate(row) if entry)])
        return powers

    while True:
        before = len(zero), ones.rows
        short = [plus(*({merged(m): c} for m, c in e.items() if not any(m[k] for k in zero))) for e in known]
        for equation in (*short, *_combined(short, definite)):
            terms = sorted(equation, key=lambda m: len(doubtful(m)))
            if len(terms) not in (1, 2) or not definite(equation[terms[0]]):
                continue
            if len(terms) == 1 and len(doubtful(terms[0])) == 1:
                zero |= set(doubtful(terms[0]))
            elif len(terms) == 2 and not doubtful(terms[0]) and not frame.vanishes(terms[1]):
                nonzero |= set(doubtful(terms[1]))
                rows, pivots = ones.col_join(sp.Matrix([shifted(terms[1], terms[0], -1)])).rref()
                ones = rows[: len(pivots), :]
        if (len(zero), ones.rows) != before:
            continue
        held = [x for k, x in enumerate(states) if k in zero or not any(merged(frame.unit(x)))]
        if not (new := [x for x in held if not any(x in earlier for earlier in rounds)]):
            return rounds[1:]
        rounds.append(new)
        known += [odes[x] for x in new]


def _combined(equations: list[Polynomial], definite: Callable[[Any], bool]) -> list[Polynomial]:
    """The equations after elimination, with each monomial as an unknown and the constant last."""
    equations = [e for e in equations if e]
    monomials = sorted({m for e in equations for m in e}, key=lambda m: (not any(m), m))
    if not equations:
        return []
    some = next(iter(equations[0].values()))
    rows = [[e.get(m, some - some) for m in monomials] for e in equations]
    found = echelon(rows, range(len(monomials)), usable=definite).values()
    return [plus(dict(zip(monomials, row, strict=True))) for row in found]

"""A shortcut for systems with numerical coefficients, where resultants in three or more unknowns swell."""

from __future__ import annotations

from collections.abc import Sequence
from math import lcm, prod

import flint

from alcsym.algebra.effort import affordable, spend, stoppable
from alcsym.algebra.ring import Poly

_LIMITS = (400, 3000, 200_000)  # polynomials in the basis, terms in one, and bits in a coefficient
_SHORT = (30, 300, 5000)  # the same, for a system that cannot afford the whole work


@stoppable
def shape(equations: Sequence[Poly], unknowns: Sequence[int]) -> list[Poly] | None:
    """Equations P(z) = 0 and x = p(z) that generate the same ideal, with z one of the unknowns, if they exist.

    They come from a Gröbner basis by linear algebra in the quotient ring. No other variable may occur.
    """
    context, size = equations[0].context(), len(unknowns)
    integers = flint.fmpz_mpoly_ctx.get(("y", size), "degrevlex")
    rationals = flint.fmpq_mpoly_ctx.get(("y", size), "degrevlex")
    cleared = []
    for p in equations:
        scale = lcm(*(int(c.q) for c in p.coeffs()))
        cleared.append(integers.from_dict({tuple(m[x] for x in unknowns): (c * scale).p for m, c in p.terms()}))
    # The work goes as the cube of Bézout's bound on the number of solutions. That is often far too high, so a system
    # that cannot afford it still gets a short try.
    work = 50 * prod(int(p.total_degree()) for p in equations) ** 3
    limits = _LIMITS if affordable(work) else _SHORT
    spend(work if limits is _LIMITS else 10**7)
    found, complete = flint.fmpz_mpoly_vec(cleared, integers).buchberger_naive(limits=limits)
    if not complete:
        if limits is _SHORT:
            spend(work)
        return None
    basis = [rationals.from_dict(g.to_dict()) for g in found.autoreduction()]
    leading = [g.monoms()[0] for g in basis]
    if any(g.is_constant() for g in basis):
        return [context.constant(1)]
    if not all(any(m[i] == sum(m) for m in leading) for i in range(size)):
        return None  # infinitely many complex solutions
    monomials = [(0,) * size]
    for m in monomials:
        for larger in ((*m[:i], m[i] + 1, *m[i + 1 :]) for i in range(size)):
            if larger not in monomials and not any(all(map(int.__ge__, larger, map(int, top))) for top in leading):
                monomials.append(larger)

    def normal(p: Poly) -> Poly:
        while not set(p.monoms()) <= set(monomials):
            for g in basis:
                p %= g
        return p

    def columns(polynomials: list[Poly]) -> flint.fmpq_mat:
        return flint.fmpq_mat([[p[m] for p in polynomials] for m in monomials])

    for i, z in enumerate(unknowns):
        powers = [rationals.constant(1)]
        for _ in monomials:
            powers.append(normal(powers[-1] * rationals.gen(i)))
        if columns(powers[:-1]).rank() == len(monomials):
            targets = [powers[-1] if j == i else normal(rationals.gen(j)) for j in range(size)]
            solved = columns(powers[:-1]).solve(columns(targets)).transpose().tolist()
            root = context.gen(z)
            return [
                (root ** len(monomials) if x == z else context.gen(x)) - sum(c * root**k for k, c in enumerate(row))
                for x, row in zip(unknowns, solved, strict=True)
            ]
    return None

"""Put the states back into the definitions of the forces, and eliminate all forces but one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement

import sympy as sp

from alcsym.algebra.elimination import triangulate
from alcsym.algebra.lifting import Solution, lift
from alcsym.algebra.ring import Poly, Ratio, Ring, coefficients, factor, generators
from alcsym.algebra.signs import Formulas
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.reduction import Reduction
from alcsym.analysis.derivation.routes import Routes
from alcsym.model.expressions import undefined

_CHECKS = 3  # sets of parameters that are tried, in case one is special


@dataclass(frozen=True)
class Family:
    """Equilibria for the roots in `variable` of a polynomial, whose `coefficients` come highest power first.

    `forces` gives the other forces at a root. `plain` are the coefficients before R0 was written into them.
    """

    variable: sp.Symbol
    coefficients: tuple[sp.Expr, ...]
    forces: Formulas
    plain: tuple[sp.Expr, ...]
    point: Formulas = field(default_factory=dict)  # only where the states were eliminated, and not the forces


@dataclass(frozen=True)
class Gap:
    """det(I - G), where G linearises the maps of the forces at 0: in `rates`, and `named` in R0 or its matrix.

    Where 1 - det(I - G) is proportional to the symbol `lever`, that symbol equals `lever_in_r0`.
    """

    rates: sp.Expr
    named: sp.Expr
    lever: sp.Symbol | None
    lever_in_r0: sp.Expr | None


@dataclass(frozen=True)
class Expansion:
    """The derivatives of the maps g of the forces at 0: the matrix `G`, and `curvature`[i, j, k] for j ≤ k."""

    G: sp.Matrix
    curvature: dict[tuple[int, int, int], sp.Expr]


def _solve(reduction: Reduction, values: Formulas, last: int) -> tuple[Ring, list[Solution]] | None:
    """The solutions for the forces, with some values put in. None if there are infinitely many."""
    forces = list(reduction.maps)
    equations = [(q - formula).xreplace(values) for q, formula in reduction.maps.items()]
    nonzero = [formula.xreplace(values) for formula in reduction.nonzero]
    ring = Ring((*forces, sp.Dummy()), [*equations, *nonzero])
    ratios = list(map(ring.ratio, equations))
    excluded = [*(r.bottom for r in ratios), *(ring.ratio(formula).top for formula in nonzero)]
    chains = list(triangulate([r.top for r in ratios], excluded, range(len(forces)), last=last))
    if any(chain.free for chain in chains):
        return None
    return ring, [solution for chain in chains for solution in lift(chain, len(forces))]


def _degrees(found: tuple[Ring, list[Solution]] | None) -> list[int] | None:
    return found and sorted(1 if s.polynomial is None else int(s.polynomial.degrees()[s.t]) for s in found[1])


def families(reduction: Reduction, infected: Sequence[sp.Symbol], last: int) -> list[Family] | None:
    """The equilibria with infected, in the force number `last` if possible. None if some might be missed or added.

    The elimination takes the names to be independent, and they are not: once they are written out, a polynomial may
    factor or lose degree. So it is repeated at exact random values of the parameters, and must give the same degrees.
    """
    names, forces = reduction.names, list(reduction.maps)
    if any(not g.is_Symbol and g.has(*forces) for formula in reduction.maps.values() for g in generators(formula)):
        return None
    parts = [*reduction.maps.values(), *reduction.nonzero, *reduction.point.values()]
    symbols = {s for part in parts for s in part.free_symbols} - set(forces)
    samples = [names.sample(k, symbols) for k in range(_CHECKS)]
    if not _regular(reduction, samples) or (found := _solve(reduction, {}, last)) is None:
        return None
    if not any(_degrees(_solve(reduction, values, last)) == _degrees(found) for values in samples):
        return None
    ring, result = found[0], []
    for solution in found[1]:
        if solution.polynomial is None:
            values = {q: ring.factored(solution.values[k]) for k, q in enumerate(forces)}
            if infected and all(factor(reduction.point[x].xreplace(values)) == 0 for x in infected):
                continue
            variable = next((q for q in forces if values[q] != 0), forces[0])
            top, bottom = sp.fraction(values[variable])
            terms = (bottom, -top)
        elif len(solution.weights) == 1:
            variable = forces[next(iter(solution.weights))]
            values = {q: ring.renamed(solution.t, variable).factored(solution.values[k]) for k, q in enumerate(forces)}
            terms = tuple(map(ring.factored, coefficients(solution.polynomial, solution.t)[::-1]))
        else:
            return None
        signs = {names.sign(c) for c in terms if c != 0}
        if signs not in ({1}, {-1}) or terms[-1] == 0 or not reduction.signed:  # or else no root is positive
            result.append(Family(variable, terms, {q: v for q, v in values.items() if q != variable}, terms))
    return result


def _regular(reduction: Reduction, samples: list[Formulas]) -> bool:
    """Whether no admissible equilibrium makes the linear system singular.

    That is so if the determinant has one sign, for forces that are never negative. With one force it is also enough
    that no root of the determinant cancels in every state: by Cramer's rule the system has no solution at such a root.
    """
    names, forces = reduction.names, list(reduction.maps)
    at_zero = reduction.determinant.xreplace(dict.fromkeys(forces, sp.S.Zero))

    def cancels(values: Formulas) -> bool:
        formulas = [e.xreplace(values) for e in (reduction.determinant, *reduction.point.values())]
        ring = Ring(forces, formulas)
        determinant, *states = map(ring.ratio, formulas)
        factors = [f for f, _ in determinant.top.factor()[1] if f.degrees()[0] > 0]
        simple = all(k == 1 for f, k in determinant.top.factor()[1] if f in factors)
        return not (determinant and simple and all(any((x.bottom % f).is_zero() for x in states) for f in factors))

    if len(forces) == 1 and not all(map(cancels, samples)):
        return True
    return bool(reduction.signed and names.sign(at_zero) and _one_sign(names, reduction.determinant, forces))


def _one_sign(names: Abbreviations, polynomial: sp.Expr, forces: list[sp.Symbol]) -> bool:
    """Whether each factor has one sign for positive forces, and so, with a constant term, also where some are zero."""
    bases = (part.as_base_exp()[0] for part in sp.Mul.make_args(polynomial) if part.has(*forces))
    for base in bases:
        signs = {names.sign(c, strict=False) for c in sp.Poly(base, *forces).coeffs()}
        if signs not in ({1}, {-1}):
            return False
    return True


def expansion(reduction: Reduction, rest: Formulas) -> Expansion | None:
    """The maps to second order in the forces' distances from their values at `rest`, if that is an equilibrium.

    For g = t/b with t(0) = 0, differentiating g b = t gives g_j = t_j/b and g_jk = (t_jk - g_j b_k - g_k b_j)/b there.
    """
    forces = list(reduction.maps)
    zero, numbers = dict.fromkeys(forces, sp.S.Zero), range(len(forces))

    def series(term: sp.Expr) -> sp.Expr:
        second = (term.diff(q, r).xreplace(zero) * q * r / 2 for q in forces for r in forces)
        return sp.Add(term.xreplace(zero), *(term.diff(q).xreplace(zero) * q for q in forces), *second)

    def at_zero(polynomial: Poly, *by: int) -> Ratio:
        for j in by:
            polynomial = polynomial.derivative(j)
        return Ratio(polynomial.subs(dict.fromkeys(numbers, 0)), ring.one)

    shifted = [g.xreplace({q: q + rest[q] for q in forces}) - rest[q] for q, g in reduction.maps.items()]
    others = {g for e in shifted for g in generators(e) if not g.is_Symbol and g.has(*forces)}
    if any(g.has(sp.Max, sp.Min, sp.Abs, sp.floor, sp.Piecewise) for g in others):
        return None
    maps = [formula.xreplace({g: series(g) for g in others}) for formula in shifted]
    if undefined(*maps):
        return None
    ring, G, curvature = Ring(forces, maps), sp.zeros(len(forces)), {}
    for i, g in enumerate(map(ring.ratio, maps)):
        if at_zero(g.top) or not (b := at_zero(g.bottom)):
            return None
        first = [at_zero(g.top, j) / b for j in numbers]
        G[i, :] = sp.Matrix([list(map(ring.factored, first))])
        for j, k in combinations_with_replacement(numbers, 2):
            second = at_zero(g.top, j, k) - first[j] * at_zero(g.bottom, k) - first[k] * at_zero(g.bottom, j)
            curvature[i, j, k] = ring.factored(second / b)
    return Expansion(G, curvature)


def gap(names: Abbreviations, rates: sp.Expr, threshold: Routes) -> Gap | None:
    """Recognise a formula as 1 - R0, as 1 - R0² when infection takes two steps, or as det(I - K) for groups."""
    R0, K = threshold.symbol, threshold.matrix
    power = names.formulas[R0].as_base_exp()[1].q if K.rows > 1 and len(K.values()) == K.rows else 1
    if K.rows == 1 or power > 1:
        named, value = 1 - R0**power, 1 - sp.Mul(*K.values())
    elif K.rows == 2:
        named = value = (1 - K[0, 0]) * (1 - K[1, 1]) - K[0, 1] * K[1, 0]
    else:
        return None
    if not names.equal(rates, value):
        return None
    size = factor(1 - rates)
    levers = [s for s in sp.Mul.make_args(sp.numer(size)) if s.is_Symbol and s not in names.brackets]
    if not named.has(R0) or not levers:
        return Gap(rates, named, None, None)
    # The best is a rate of transmission, or a sum of them: one that V and the infection-free state do not hold.
    elsewhere = names.written_out(sp.Matrix([*threshold.V, *threshold.state.values()])).free_symbols
    lever = max(levers, key=lambda s: (len(names.written_out(s).free_symbols - elsewhere), s in names.formulas, s.name))
    return Gap(rates, named, lever, factor(lever / size) * R0**power)


def in_r0(names: Abbreviations, family: Family, known: Gap | None) -> Family:
    """The polynomial in short form, with its leading coefficient positive, and R0 in it where that can be had."""
    plain = family.plain
    scale = factor(plain[-1] / known.rates) if known else None
    if scale is not None and names.sign(scale) is None and names.cost([scale]) >= names.cost(plain[-1:]):
        scale = None
    flip = names.sign(plain[0]) or (scale is not None and names.sign(scale)) or 1
    plain = tuple(flip * c for c in plain)
    options = [list(map(names.shortest, plain))]
    if known and known.lever is not None and not any(sp.denom(c).has(known.lever) for c in plain):
        # the terms without transmission, and those with it: as they are, or in R0
        without = [c.xreplace({known.lever: sp.S.Zero}) for c in plain]
        for change in ({}, {known.lever: known.lever_in_r0}):
            within = ((c - rest).xreplace(change) for c, rest in zip(plain, without, strict=True))
            options.insert(0, list(map(sp.Add, map(names.shortest, without), map(names.shortest, within))))
    if known and scale is not None:
        options = [[*option[:-1], sp.Mul(names.shortest(flip * scale), known.named)] for option in options]
    best = min(options, key=names.cost)
    shared = set.intersection(*(set(sp.Mul.make_args(c)) for c in best if c != 0))
    common = sp.Mul(*(part for part in shared if names.sign(part) == 1))
    return replace(family, coefficients=tuple(c / common for c in best), plain=plain)

"""Put the states back into the definitions of the forces, and eliminate all forces but one."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import sympy as sp

from alcsym.algebra.elimination import triangulate
from alcsym.algebra.lifting import Solution, lift
from alcsym.algebra.ring import Ring, coefficients, degree, factor, generators, whole_powers
from alcsym.algebra.signs import Formulas
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.reduction import Reduction
from alcsym.analysis.derivation.routes import Routes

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
    return found and sorted(1 if s.polynomial is None else degree(s.polynomial, s.t) for s in found[1])


def families(reduction: Reduction, last: int) -> list[Family] | None:
    """The equilibria with infected, in the force number `last` if possible. None if some might be missed or added.

    The elimination takes the names to be independent, and they are not: once they are written out, a polynomial may
    factor or lose degree. So it is repeated at exact random values of the parameters, and must give the same degrees.
    """
    names, forces = reduction.names, list(reduction.maps)
    if any(not g.is_Symbol and g.has(*forces) for formula in reduction.maps.values() for g in generators(formula)):
        return None
    parts = [*reduction.maps.values(), *reduction.nonzero, *reduction.point.values()]
    symbols = sp.Tuple(*parts).free_symbols - set(forces)
    samples = [names.sample(k, symbols) for k in range(_CHECKS)]
    if not _regular(reduction, samples) or (found := _solve(reduction, {}, last)) is None:
        return None
    if not any(_degrees(_solve(reduction, values, last)) == _degrees(found) for values in samples):
        return None
    (ring, solutions), result = found, []
    for solution in solutions:
        if solution.polynomial is None:
            values = {q: ring.factored(solution.values[k]) for k, q in enumerate(forces)}
            if names.infected and all(factor(reduction.point[x].xreplace(values)) == 0 for x in names.infected):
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
        factors = ((f, k) for f, k in determinant.top.factor()[1] if degree(f, 0) > 0)
        return not (determinant and all(k == 1 and any((x.bottom % f).is_zero() for x in states) for f, k in factors))

    if len(forces) == 1 and not all(map(cancels, samples)):
        return True
    return bool(reduction.signed and names.sign(at_zero) and _one_sign(names, reduction.determinant, forces))


def _one_sign(names: Abbreviations, polynomial: sp.Expr, forces: list[sp.Symbol]) -> bool:
    """Whether each factor has one sign for positive forces, and so, with a constant term, also where some are zero."""
    bases = (base for base, _ in whole_powers(polynomial) if base.has(*forces))
    signs = ({names.sign(c, strict=False) for c in sp.Poly(base, *forces).coeffs()} for base in bases)
    return all(found in ({1}, {-1}) for found in signs)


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
    own = {s: names.written_out(s).free_symbols - elsewhere - set(names.model.fractions) for s in levers}
    lever = max(levers, key=lambda s: (own[s] == {s}, len(own[s]), s in names.formulas, s.name))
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
        options.append([*map(names.refactored, plain[:-1]), sp.Mul(names.refactored(flip * scale), known.named)])

    def cancelled(option: list[sp.Expr]) -> tuple[sp.Expr, ...]:
        shared = set.intersection(*(set(sp.Mul.make_args(c)) for c in option if c != 0))
        common = sp.Mul(*(part for part in shared if names.sign(part) == 1))
        return tuple(c / common for c in option)

    return replace(family, coefficients=min(map(cancelled, options), key=names.cost), plain=plain)

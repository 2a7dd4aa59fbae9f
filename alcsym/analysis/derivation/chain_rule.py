"""Elasticities of R0, by the chain rule through the named rates."""

from __future__ import annotations

from functools import cache

import sympy as sp

from alcsym.algebra.compact import compact
from alcsym.algebra.signs import Formulas
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.routes import Routes
from alcsym.text.markup import length

_LONGEST = 14  # symbols in the elasticity of an abbreviation, beyond which that gets a name of its own
MOST_GROUPS = 4  # beyond this, the weights are cofactors of pages
MOST_SYMBOLS = 900  # in all the formulas together, beyond which only their values are shown


def elasticities(names: Abbreviations, threshold: Routes) -> Formulas:
    """(p / R0) ∂R0/∂p for each parameter p on which R0 depends.

    The elasticity of a product is the sum of those of its factors, and that of a sum is the mean of those of its terms,
    weighted by their sizes. An eigenvalue of K is like a sum: see `_weights`.
    """
    if threshold.matrix.rows > MOST_GROUPS:
        return {}
    weights = _weights(names, threshold)
    found, unnamed = {}, {threshold.symbol, *threshold.parts.values(), *names.brackets}
    for p in names.model.parameters:

        @cache
        def of(formula: sp.Expr, name: sp.Symbol | None = None, p: sp.Symbol = p) -> sp.Expr:
            if formula == p:
                return sp.S.One
            if formula == threshold.symbol and weights:
                return _mean([(weight, of(entry)) for entry, weight in weights.items()], sp.S.One)
            if formula in names.formulas:
                inner = of(names.formulas[formula], formula)
                if formula in unnamed or length(names.shown(inner)) <= _LONGEST:
                    return inner
                return names.define("e#", min(inner, compact(inner), key=length))
            if formula.is_Atom:
                return sp.S.Zero
            if formula.is_Add:
                return _mean([(term, of(term)) for term in formula.args], name or formula)
            if formula.is_Mul:
                return sp.Add(*map(of, formula.args))
            if formula.is_Pow and of(formula.exp) == 0:
                return formula.exp * of(formula.base)
            inputs = [s for s in formula.free_symbols if of(s) != 0]
            return sp.Add(*(formula.diff(s) * s * of(s) / formula for s in inputs))

        total = of(threshold.symbol)
        found[p] = min(total, compact(total), key=lambda e: length(names.shown(e))) if length(total) < 60 else total
    return {p: e for p, e in found.items() if e != 0}


def _mean(terms: list[tuple[sp.Expr, sp.Expr]], total: sp.Expr) -> sp.Expr:
    """Σ weight × value / total, where the weights add up to the total, as a common part and the differences from it."""
    weights = {value: sp.Add(*(weight for weight, other in terms if other == value)) for _, value in terms}
    bases = dict.fromkeys([sp.S.Zero, *weights])
    options = (base + sp.Add(*(weight * (value - base) for value, weight in weights.items())) / total for base in bases)
    return min(options, key=length)


def _weights(names: Abbreviations, threshold: Routes) -> Formulas:
    """The elasticities of R0 to the entries of K, which add up to 1, or nothing if R0 is a sum or a product.

    R0 is a root of χ = det(R0 I - K), so they are -K_ij ∂χ/∂K_ij / (R0 ∂χ/∂R0), which is K_ij A_ji / (R0 tr A) for the
    adjugate A of R0 I - K. With several strains, that is 0 for the entries of those that do not lead.
    """
    R0, K = threshold.symbol, threshold.matrix
    if K.rows == 1 or (len(K.values()) == K.rows and not isinstance(names.formulas[R0], sp.Max)):
        return {}
    adjugate = (R0 * sp.eye(K.rows) - K).adjugate(method="laplace")
    scale = names.define("w0", R0 * adjugate.trace())
    return {
        entry: names.define("w" + entry.name[1:], entry * adjugate[j, i] / scale) for (i, j), entry in K.todok().items()
    }

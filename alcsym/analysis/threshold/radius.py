"""The spectral radius of F V⁻¹, as a formula and as an exact number."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import sympy as sp

from alcsym.algebra.matrices import largest_eigenvalue, product
from alcsym.algebra.ring import factor
from alcsym.algebra.signs import sign
from alcsym.analysis.descartes import descartes
from alcsym.analysis.discriminant import discriminant
from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.jacobian import characteristic_factors
from alcsym.model.core import Model

largest_root = sp.Function("largest_root")


def generation(F: sp.MatrixBase, stays: sp.MatrixBase) -> sp.ImmutableMatrix:
    """F V⁻¹ among the states that new infections enter. Its other rows are zero, and add only zero eigenvalues."""
    entered = [i for i, row in enumerate(F.tolist()) if any(entry != 0 for entry in row)] or [0]
    return product(F[entered, :], stays[:, entered])


def radius(matrix: sp.MatrixBase, x: sp.Symbol, negative: Collection[sp.Symbol]) -> sp.Expr:
    """The largest real eigenvalue, which for a non-negative matrix is the spectral radius.

    A candidate is dropped when another is larger for all positive symbols, unless that rests on a `negative` one.
    """
    candidates = []
    for block in matrix.strongly_connected_components():
        if len(block) == 1:
            candidates += [entry for entry in [matrix[block[0], block[0]]] if entry != 0]
            continue
        rules = {f: descartes(f, x) for f in characteristic_factors(matrix.extract(block, block), x) if f != x}
        factors = [f for f, rule in rules.items() if f.has(*negative) or not set(rule.signs) <= {0, 1}] or list(rules)
        if len(factors) > 1 and any(len(rules[f].coefficients) > 2 for f in factors):
            candidates.append(largest_root(sp.Mul(*factors), x))
            continue
        for f in factors:
            _, *terms = rules[f].coefficients
            if not any(terms[:-1]):
                candidates.append(sp.Pow(factor(-terms[-1]), sp.Rational(1, len(terms))))
            elif len(terms) == 2:
                candidates.append((factor(-terms[0]) + sp.sqrt(discriminant(f, x))) / 2)
            else:
                candidates.append(largest_root(f, x))
    candidates = list(dict.fromkeys(candidates))
    comparable = [c for c in candidates if not c.has(largest_root, *negative)]
    largest = [c for c in candidates if c not in comparable or not any(sign(d - c) == 1 for d in comparable)]
    return sp.Max(*largest, evaluate=False) if len(largest) > 1 else sp.Add(*largest)


def radius_of_numbers(matrix: sp.MatrixBase) -> sp.Expr:
    """The same for a matrix of numbers: in radicals where that is short, and otherwise a `CRootOf`."""
    if (value := largest_eigenvalue(matrix)) is not None:
        return value
    roots = list(_largest_roots(matrix))
    return roots[0] if len(roots) == 1 else max(roots, key=lambda root: root.evalf(60))


def _largest_roots(matrix: sp.MatrixBase) -> Iterator[sp.Expr]:
    x = sp.Symbol("z")  # a `CRootOf` among the entries is written in x
    # Irrational entries count as symbols in the algebra, and are put back into the formula for the root.
    for block in matrix.strongly_connected_components():
        for f in dict.fromkeys(characteristic_factors(matrix.extract(block, block), x)):
            powers = [term.as_coeff_exponent(x) for term in sp.Add.make_args(f)]
            terms = [sp.Add(*(c for c, k in powers if k == n)) for n in range(max(k for _, k in powers))][::-1]
            if not any(terms[:-1]):
                roots = [(-terms[-1]) ** sp.Rational(1, len(terms))]
            elif len(terms) == 2:
                roots = [(-terms[0] + sp.sqrt(terms[0] ** 2 - 4 * terms[1])) / 2]
            else:
                roots = [e[x] for e in equilibria(Model.from_equations({"z": f}))[-1:]]
            yield from (root for root in roots if root.evalf(60).is_real)

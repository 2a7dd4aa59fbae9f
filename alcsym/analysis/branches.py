"""Equilibria with symbolic parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from alcsym.algebra.effort import stoppable
from alcsym.algebra.elimination import triangulate
from alcsym.algebra.lifting import Solution, lift
from alcsym.algebra.ring import Ring, coefficients, factor, generators
from alcsym.algebra.signs import Formulas
from alcsym.analysis.descartes import Descartes, rule_of_signs
from alcsym.analysis.discriminant import discriminant
from alcsym.analysis.setting import Setting
from alcsym.errors import AnalysisError
from alcsym.model.conservation import helpful_equations, restrict, with_levels
from alcsym.model.core import Model
from alcsym.model.definitions import notation
from alcsym.model.lookup import state_named
from alcsym.model.naming import PLAIN, Notation
from alcsym.model.rates import poles, rational
from alcsym.text.markup import Page, Shown, length
from alcsym.text.symbols import Label, Symbols


@dataclass(frozen=True, repr=False)
class Branch(Shown):
    """Equilibria in one algebraic family: one for each root of `polynomial`, with the states given by `point`.

    The polynomial is irreducible, and `variable` is the state that it is written in. When no single state tells the
    equilibria apart, `variable` is a new symbol that stands for the combination `meaning`. An equilibrium that is
    rational in the parameters has degree 1, and its `point` holds no states. `free` states may take any value.

    `coefficients` are the polynomial's, highest power first, and `degree`, `discriminant` and `descartes` describe it.
    `solutions` gives the points in closed form.
    """

    point: Formulas
    variable: sp.Symbol
    meaning: sp.Expr
    coefficients: tuple[sp.Expr, ...]
    free: tuple[sp.Symbol, ...] = ()
    _notation: Notation = PLAIN

    __iter__ = None  # or Python would iterate by indexing with 0, 1, ...

    def __getitem__(self, state: Any) -> sp.Expr:
        """A state or a definition, on this branch."""
        name, definitions = sp.Symbol(str(state)), self._notation.definitions
        return factor(definitions[name].xreplace(self.point)) if name in definitions else self.point[name]

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @cached_property
    def polynomial(self) -> sp.Expr:
        return sp.Add(*(c * self.variable**k for k, c in enumerate(reversed(self.coefficients))))

    @cached_property
    def discriminant(self) -> sp.Expr:
        return discriminant(self.polynomial, self.variable)

    @cached_property
    def descartes(self) -> Descartes:
        return rule_of_signs(self.polynomial, self.variable, self._notation)

    @cached_property
    def solutions(self) -> tuple[Formulas, ...]:
        """The points in closed form, up to degree 2: first with the minus sign of the square root, then the plus."""
        if self.degree == 1:
            return (self.point,)
        if self.degree > 2:
            raise AnalysisError(f"a branch of degree {self.degree} is not written in radicals; use its polynomial")
        a, b, _ = self.coefficients
        roots = ((-b + s * sp.sqrt(self.discriminant)) / (2 * a) for s in (-1, 1))
        return tuple({x: v.xreplace({self.variable: root}) for x, v in self.point.items()} for root in roots)

    def _describe(self, page: Page) -> None:
        self._notation.begin(page, self.variable, *self.point.values(), *self.coefficients)
        self._show(page)

    def _show(self, page: Page) -> None:
        short = self._notation.short
        if self.free:
            page.say(f"For any {page.listing(self.free)}:")
        if self.degree == 1:
            if all(value.is_Atom for value in self.point.values()):
                page.say(page.assignments(self.point))
            else:
                page.equations((state, short(value)) for state, value in self.point.items())
            return
        x = self.variable
        named = "" if self.meaning == x else f" = {page.math(self.meaning)}"
        page.say(f"{page.math(x)}{named} is a root of the polynomial with these coefficients, highest power first:")
        self.descartes._describe(page)
        page.say("At each root,")
        page.equations((state, short(value)) for state, value in self.point.items() if state != x)
        if self.degree <= 3 and sum(map(length, self.coefficients)) < 100 and length(self.discriminant) < 200:
            page.say("Two roots meet where the discriminant vanishes:")
            page.equations([(Label("Delta"), short(self.discriminant))])


class Branches(Shown, tuple[Branch, ...]):
    """All the branches of a model as a tuple, simplest first."""

    _notation = PLAIN

    def _describe(self, page: Page) -> None:
        self._notation.begin(page, *(e for b in self for e in (b.variable, *b.point.values(), *b.coefficients)))
        if not self:
            page.say("No equilibrium exists for generic parameter values.")
        for i, branch in enumerate(self):
            page.say(page.strong(f"Branch {i}") + (f", of degree {branch.degree}" if branch.degree > 1 else ""))
            branch._show(page)
        parts = {
            g for b in self for e in (*b.point.values(), *b.coefficients) for g in generators(e) if not g.is_Symbol
        }
        if parts:
            page.say(f"Treated as independent parameters: {page.listing(sorted(parts, key=sp.default_sort_key))}.")


def branches(model: Model, *, variable: Any = None) -> Branches:
    """Every solution of f(x) = 0 on the level set of the conservation laws, for generic parameter values.

    Signs are not imposed, so a branch may be negative or complex for some parameters, or for all. At special values,
    where a denominator or a leading coefficient vanishes, use `equilibria` or `Model.fix`. Polynomials are written
    in `variable` where that state tells the roots apart; the default is the last infected state.

    Parameters
    ----------
    model : Model
        With or without values.
    variable : str or Symbol, optional
        The state in which to write the polynomials.

    Returns
    -------
    Branches
        A tuple of families of equilibria, simplest first.

    Examples
    --------
    >>> sis = Model.from_flows([("S", "D", "beta*S*D"), ("D", "S", "gamma*D")], total=1)
    >>> [branch.point for branch in branches(sis)]
    [{S: 1, D: 0}, {S: gamma/beta, D: (beta - gamma)/beta}]
    """
    setting = Setting.of(model).with_exponents()
    model, laws = with_levels(rational(setting.model))
    last = (model.infected or (None,))[-1] if variable is None else state_named(model, variable)
    smaller, solved = restrict(model, laws, [x for x in model.states if x != last])
    equations = [*smaller.odes.values(), *helpful_equations(model, solved)]
    return in_notation(solve(model, smaller.states, equations, poles(smaller), solved, last), setting.notation)


def in_notation(found: Branches, notation: Notation) -> Branches:
    """The same branches, which then say what was assumed in finding them."""
    found = type(found)(replace(branch, _notation=notation) for branch in found)
    found._notation = notation
    return found


@stoppable
def solve(
    model: Model,
    unknowns: Sequence[sp.Symbol],
    equations: Sequence[sp.Expr],
    nonzero: Sequence[sp.Expr],
    solved: Formulas,
    last: sp.Symbol | None = None,
) -> Branches:
    """The branches of some equations in `unknowns`. The model's other states are the formulas `solved`."""
    size, spare = len(unknowns), sp.Dummy()
    ring = Ring((*unknowns, spare), [*equations, *nonzero, *solved.values()])
    chains = triangulate(
        [ring.ratio(e).top for e in equations],
        [ring.ratio(e).top for e in nonzero],
        range(size),
        last=unknowns.index(last) if last in unknowns else None,
    )
    found = [_branch(model, ring, s, chain.free, solved) for chain in chains for s in lift(chain, size)]

    def simplicity(branch: Branch) -> tuple[Any, ...]:
        present = [value != 0 for value in branch.point.values()]
        return sum(present), present[::-1], branch.degree, sp.default_sort_key(branch.coefficients[-1])

    return Branches(sorted(found, key=simplicity))


def _branch(model: Model, ring: Ring, found: Solution, free: Sequence[int], solved: Formulas) -> Branch:
    values = {ring.symbols[x]: value for x, value in found.values.items()}
    for state, formula in solved.items():
        value = found.value(ring.ratio(formula))
        values[state] = value - value if found.annuls(value.top) else value
    meaning = sp.Add(*(weight * ring.symbols[x] for x, weight in found.weights.items()))
    variable = meaning if meaning.is_Symbol else Symbols(notation(model).names).new("z", "zz")
    shown = ring.renamed(found.t, variable)
    point = {x: shown.factored(values[x]) if x in values else x for x in model.states}
    loose = tuple(ring.symbols[x] for x in free)
    if found.polynomial is None:
        variable = next((x for x in reversed(point) if point[x] != 0 and x not in loose), model.states[-1])
        top, bottom = sp.fraction(point[variable])
        return Branch(point, variable, variable, (bottom, factor(-top)), loose, notation(model))
    terms = coefficients(found.polynomial, found.t)[::-1]
    flip = -1 if terms[0].leading_coefficient() < 0 else 1
    return Branch(point, variable, meaning, tuple(ring.factored(flip * c) for c in terms), loose, notation(model))

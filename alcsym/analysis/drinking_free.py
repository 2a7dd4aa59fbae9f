"""The equilibrium without infected individuals, at which R0 is taken."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import sympy as sp

from alcsym.algebra.signs import is_zero, sign, sign_at
from alcsym.analysis import branches, equilibria
from alcsym.analysis.conditions import routh_hurwitz
from alcsym.analysis.contagion import all_flows, names
from alcsym.analysis.linearisation import characteristic_factors
from alcsym.errors import AnalysisError
from alcsym.model.conservation import Law, restrict, with_levels
from alcsym.model.core import Model, formulas, poles, slopes

State = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Rest:
    """The drinking-free `state`, the same at the model's values, and what is known of its stability."""

    state: State
    valued: State | None
    stability: str


def drinking_free(model: Model, infected: tuple[sp.Symbol, ...]) -> Rest:
    """The one admissible equilibrium without infected that is not unstable among the uninfected states."""
    model, laws = with_levels(model)
    face = _face(model, laws, infected)
    _check_closed(model, infected, laws, face)
    for empty in _empty_sets(model, infected):
        smaller, solved = face if not empty else _face(model, laws, (*infected, *empty))
        also = [sp.sympify(model.odes[x].xreplace(solved)) for x in empty]
        also += [sp.sympify((law.quantity - law.level).xreplace(solved)) for law in laws]
        if any(e.has(sp.nan, sp.zoo) for e in (*also, *formulas(smaller))):
            continue
        found = branches.solve(model, smaller.states, [*smaller.odes.values(), *also], poles(smaller), solved)
        if found and not any(branch.free for branch in found):
            return _choose(model, face[0], found, (smaller, solved, also))
        if not found and not empty:
            raise AnalysisError(f"there is no equilibrium with {names(infected)} at zero, so there is no R0")
    raise AnalysisError(f"the equilibria with {names(infected)} at zero form a continuum, with no single R0")


def _check_closed(
    model: Model, infected: tuple[sp.Symbol, ...], laws: tuple[Law, ...], face: tuple[Model, State]
) -> None:
    """Nobody may become infected while the infected states are empty."""
    rates = {x: sp.sympify(model.odes[x].xreplace(dict.fromkeys(infected, sp.S.Zero))) for x in infected}
    if any(rate.has(sp.nan, sp.zoo) for rate in rates.values()):
        raise AnalysisError(f"a rate is undefined with {names(infected)} at zero, so there is no R0")
    gains = {x: rate for x, rate in rates.items() if not is_zero(rate)}
    if not gains:
        return
    (smaller, solved), (x, rate) = face, next(iter(gains.items()))
    equations = [
        sp.sympify(f.xreplace(solved)) for f in (*model.odes.values(), *(law.quantity - law.level for law in laws))
    ]
    defined = not any(e.has(sp.nan, sp.zoo) for e in equations)
    resting = branches.solve(model, smaller.states, equations, poles(smaller), solved) if defined else ()
    exposed = [f.target for f in all_flows(model) if f.target and f.rate.has(*infected)]
    later = [y for y in _downstream(model, infected, exposed)[::-1] if rate.has(y)]
    for feeders in (c for size in range(len(later)) for c in combinations(later, size + 1)):
        empty = dict.fromkeys(feeders, sp.S.Zero)
        if is_zero(rate.xreplace(empty)) and any(all(branch[y] == 0 for y in feeders) for branch in resting):
            raise AnalysisError(
                f"{names(feeders)} must be infected too: {x} gains {rate} with {names(infected)} at zero. "
                f"List {names((*infected, *feeders))} in 'infected'"
            )
    raise AnalysisError(
        f"there is no drinking-free state{' that the method can use' if resting else ''}: "
        f"{x} has the permanent source {rate}, which remains with {names(infected)} at zero"
    )


def _downstream(model: Model, infected: tuple[sp.Symbol, ...], exposed: Iterable[sp.Symbol] = ()) -> list[sp.Symbol]:
    """The uninfected states that people reach by way of the infected ones, or of the `exposed` ones."""
    reached, flows = {*infected, *exposed}, all_flows(model)
    while (
        more := {
            f.target for f in flows if f.target and (f.source in reached or (not f.source and f.rate.has(*reached)))
        }
        - reached
    ):
        reached |= more
    return [x for x in model.states if x in reached and x not in infected]


def _empty_sets(model: Model, infected: tuple[sp.Symbol, ...]) -> Iterator[list[sp.Symbol]]:
    """States to set to zero too, until one equilibrium is left: that of a population in which nobody ever drank."""
    yield []
    later = _downstream(model, infected)
    sources = {f.source for f in model.flows if f.target in infected}
    sources |= {y for x in infected if x in model.equations for y in model.equations[x].free_symbols}
    unused = [x for x in later if model.initial is not None and model.initial[x] == 0]
    yield from filter(None, ([x for x in later if x not in sources], later, unused))


def _face(model: Model, laws: tuple[Law, ...], empty: tuple[sp.Symbol, ...]) -> tuple[Model, State]:
    """The system on the level set with some states held at zero."""
    return restrict(model, [*(Law(x, sp.S.Zero) for x in empty), *laws], empty)


def _choose(model: Model, face: Model, found: branches.Branches, system: tuple[Model, State, list[sp.Expr]]) -> Rest:
    if any(branch.degree > 2 for branch in found):
        candidates = []
    else:
        candidates = [point for branch in found for point in branch.solutions]
    jacobian = slopes(face)
    needed = {s for e in (*formulas(face), *face.bounds, *system[1].values(), *system[2]) for s in e.free_symbols}
    if needed - set(model.states) <= set(model.values):
        return _choose_at_values(model, jacobian, candidates, equilibria.solve(model, *system))
    left = []
    for point in candidates:
        signs = [sign(c) for c in _conditions(jacobian.xreplace(point))]
        if -1 not in signs and all(sign(g.xreplace(point)) != -1 for g in model.bounds):
            left.append((point, signs))
    if len(left) != 1:
        raise AnalysisError("which drinking-free state is the stable one depends on the parameters: give their values")
    point, signs = left[0]
    return Rest(
        point, None, "for all positive parameters" if set(signs) <= {1} else "neutral" if 0 in signs else "undecided"
    )


def _conditions(matrix: sp.Matrix) -> list[sp.Expr]:
    x = sp.Dummy()
    return [c for f in characteristic_factors(matrix, x) for c in routh_hurwitz(f, x).conditions]


def _choose_at_values(model: Model, jacobian: sp.Matrix, candidates: list[State], found: equilibria.Equilibria) -> Rest:
    if not found.isolated:
        raise AnalysisError("at these values the drinking-free equilibria form a continuum, with no single R0")
    within = [replace(e, _jacobian=jacobian.xreplace(model.values)) for e in found]
    kept = [e for e in within if e.stability == "stable"] or [e for e in within if e.stability == "critical"]
    if len(kept) != 1:
        problem = f"{len(kept)} drinking-free states are" if kept else "no admissible drinking-free state is"
        raise AnalysisError(f"{problem} stable in the absence of drinkers, so there is no single R0")
    rest = kept[0]
    stability = "at the given values" if rest.stability == "stable" else "neutral"

    def distance(point: State) -> sp.Expr:
        gaps = [sp.sympify(point[x].xreplace(model.values)) - rest[x] for x in model.states]
        return (
            sp.oo
            if any(sign_at(g, {}) is None and not g.is_real for g in gaps)
            else sum(abs(g.evalf(60)) for g in gaps)
        )

    scale = 1 + sum(rest.values.values())
    matching = [point for point in candidates if distance(point) < scale * 1e-25]
    if len(matching) != 1:  # no formula: R0 is then written in the uninfected states
        return Rest({x: sp.S.Zero if rest.sign(x) == 0 else x for x in model.states}, rest.point, stability)
    state = matching[0]
    if all(sign(c) == 1 for c in _conditions(jacobian.xreplace(state))):
        stability = "for all positive parameters"
    return Rest(state, {x: sp.sympify(v.xreplace(model.values)) for x, v in state.items()}, stability)

"""The equilibrium without infected individuals, at which R0 is taken."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import is_zero, sign, sign_at
from alcsym.analysis import branches, equilibria
from alcsym.analysis.jacobian import characteristic_factors
from alcsym.analysis.routh_hurwitz import routh_hurwitz
from alcsym.analysis.threshold.infected import names
from alcsym.analysis.threshold.moves import Move, reached, units
from alcsym.errors import AnalysisError
from alcsym.model.conservation import Law, conservation_laws, restrict, with_levels
from alcsym.model.core import Model, formulas
from alcsym.model.expressions import undefined
from alcsym.model.rates import poles, slopes

State = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Rest:
    """The infection-free `state`, the same at the model's values, and what is known of its stability.

    If it is one of a continuum, `emptied` lists the uninfected states that were set to zero to single it out.
    """

    state: State
    valued: State | None
    stability: str
    emptied: tuple[sp.Symbol, ...] | None = None


def infection_free(model: Model, infected: tuple[sp.Symbol, ...], moves: Sequence[Move]) -> Rest:
    """The one admissible equilibrium without infected that is not unstable among the uninfected states.

    Where such equilibria form a continuum, as they do without births, it is the one before any outbreak.
    """
    levelled, laws = with_levels(model)
    face = _face(levelled, laws, infected)
    _check_closed(levelled, infected, laws, face, moves)
    found, system = _resting(levelled, laws, infected, ())
    if found and not any(branch.free for branch in found):
        return _choose(levelled, face[0], found, system)
    if not found and not laws:
        raise AnalysisError(f"there is no equilibrium with {names(infected)} at zero, so there is no R0")
    continuum = bool(found)
    for empty in _empty_sets(model, infected, moves):
        if (before := _before_outbreak(model, infected, empty, moves)) is not None:
            found, system = _resting(*before, infected, empty)
            if found and not any(branch.free for branch in found):
                return replace(_choose(before[0], face[0], found, system), emptied=empty)
    if not continuum:
        raise AnalysisError(f"there is no equilibrium with {names(infected)} at zero, so there is no R0")
    advice = ". Give an initial state, to say how the people are divided" * (model.initial is None)
    raise AnalysisError(f"the equilibria with {names(infected)} at zero form a continuum, with no single R0{advice}")


def _resting(
    model: Model, laws: Sequence[Law], infected: tuple[sp.Symbol, ...], empty: tuple[sp.Symbol, ...]
) -> tuple[Sequence[branches.Branch], tuple[Model, State, list[sp.Expr]]]:
    """The equilibria with the infected and some other states `empty`, and the system that they solve."""
    smaller, solved = _face(model, laws, (*infected, *empty))
    also = [sp.sympify(model.odes[x].xreplace(solved)) for x in empty]
    also += [sp.sympify((law.quantity - law.level).xreplace(solved)) for law in laws]
    if undefined(*also, *formulas(smaller)):
        return (), (smaller, solved, also)
    found = branches.solve(model, smaller.states, [*smaller.odes.values(), *also], poles(smaller), solved)
    return found, (smaller, solved, also)


def _check_closed(
    model: Model, infected: tuple[sp.Symbol, ...], laws: Sequence[Law], face: tuple[Model, State], moves: Sequence[Move]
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
    exposed = [move.target for move in moves if move.target and move.factors & set(infected)]
    later = [y for y in _downstream(model, infected, moves, exposed)[::-1] if rate.has(y)]
    for feeders in (c for size in range(len(later)) for c in combinations(later, size + 1)):
        empty = dict.fromkeys(feeders, sp.S.Zero)
        if is_zero(rate.xreplace(empty)) and any(all(branch[y] == 0 for y in feeders) for branch in resting):
            raise AnalysisError(
                f"{names(feeders)} must be infected too: {x} gains {rate} with {names(infected)} at zero. "
                f"List {names((*infected, *feeders))} in 'infected'"
            )
    raise AnalysisError(
        f"there is no {model.contagion}-free state{' that the method can use' if resting else ''}: "
        f"{x} has the permanent source {rate}, which remains with {names(infected)} at zero"
    )


def _downstream(
    model: Model, infected: tuple[sp.Symbol, ...], moves: Sequence[Move], exposed: Iterable[sp.Symbol] = ()
) -> list[sp.Symbol]:
    """The uninfected states that fill by way of the infected ones, or of the `exposed` ones."""
    links = [(x, move.target) for move in moves for x in ([move.source] if move.source else move.factors)]
    later = reached(links, [*infected, *exposed])
    return [x for x in model.states if x in later and x not in infected]


def _empty_sets(
    model: Model, infected: tuple[sp.Symbol, ...], moves: Sequence[Move]
) -> Iterator[tuple[sp.Symbol, ...]]:
    """Choices of the states that are empty before an outbreak. People may be infected again from some of them."""
    later = _downstream(model, infected, moves)
    contacts = [move for move in moves if move.kind == "contact"]
    susceptible = {x for move in contacts for x in ([move.source] if move.source else move.factors)}
    unused = [x for x in later if model.initial is not None and model.initial[x] == 0]
    # A state that the uninfected enter too, as by vaccination, is left to its own equation at first.
    healthy = [(move.source, move.target) for move in moves if move.target not in infected and len(move.factors) == 1]
    entered = reached(healthy, susceptible - set(later) or susceptible)
    choices = ([x for x in later if x not in entered], [x for x in later if x not in susceptible], later, unused)
    return iter(dict.fromkeys(map(tuple, choices)))


def _before_outbreak(
    model: Model, infected: tuple[sp.Symbol, ...], empty: tuple[sp.Symbol, ...], moves: Sequence[Move]
) -> tuple[Model, Sequence[Law]] | None:
    """What the other states conserve while these are empty, at the levels that they had before anyone left them."""
    gone = (*infected, *empty)
    face, _ = _face(model, (), gone)
    if not face.states or undefined(*formulas(face)):
        return (model, ()) if not face.states else None
    members = [x for x in model.population if x not in gone]
    if model.initial is not None:
        start = _returned(model, infected, gone, moves)
    elif members:
        start = {x: sp.S.Zero if x in members else sp.Symbol(f"{x}0") for x in face.states} | {members[0]: model.total}
        laws = conservation_laws(replace(face, initial=None))
        if any(law.quantity.diff(x) != law.quantity.diff(members[0]) for law in laws for x in members):
            return None  # it matters how the total is divided
    else:
        start = None
    face, laws = with_levels(replace(face, initial=start))
    return replace(model, parameters=face.parameters), laws


def _returned(
    model: Model, infected: tuple[sp.Symbol, ...], gone: tuple[sp.Symbol, ...], moves: Sequence[Move]
) -> State:
    """The initial state, with those who are `gone` put back where they came from, in proportion to the sizes there."""
    assert model.initial is not None
    unit = {x: sp.sympify(size.xreplace(model.initial)) for x, size in units(model, infected)[0].items()}
    people = {x: model.initial[x] * unit[x] for x in model.states}
    start = {x: people[x] for x in model.states if x not in gone}
    onward = [(move.source, move.target) for move in moves if move.target in gone]
    for y in gone:
        homes = [x for x in start if y in reached(onward, [x])]
        size = sp.Add(*(people[x] for x in homes))
        for x in homes:
            start[x] += people[y] * (people[x] / size if size != 0 else sp.Rational(1, len(homes)))
    start = {x: size / unit[x] for x, size in start.items()}
    if (size := sp.Add(*(start.get(x, 0) for x in model.population))) != 0:
        start |= {x: start[x] * model.total / size for x in model.population if x in start}
    return {x: factor(size) for x, size in start.items()}


def _face(model: Model, laws: Sequence[Law], empty: tuple[sp.Symbol, ...]) -> tuple[Model, State]:
    """The system on the level set with some states held at zero."""
    return restrict(model, [*(Law(x, sp.S.Zero) for x in empty), *laws], empty)


def _choose(
    model: Model, face: Model, found: Sequence[branches.Branch], system: tuple[Model, State, list[sp.Expr]]
) -> Rest:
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
        raise AnalysisError(
            f"which {model.contagion}-free state is the stable one depends on the parameters: give their values"
        )
    point, signs = left[0]
    return Rest(
        point, None, "for all positive parameters" if set(signs) <= {1} else "neutral" if 0 in signs else "undecided"
    )


def _conditions(matrix: sp.Matrix) -> list[sp.Expr]:
    x = sp.Dummy()
    return [c for f in characteristic_factors(matrix, x) for c in routh_hurwitz(f, x).conditions]


def _choose_at_values(model: Model, jacobian: sp.Matrix, candidates: list[State], found: equilibria.Equilibria) -> Rest:
    if not found.isolated:
        raise AnalysisError(f"at these values the {model.contagion}-free states form a continuum, with no single R0")
    within = [replace(e, _jacobian=jacobian.xreplace(model.values)) for e in found]
    kept = [e for e in within if e.stability == "stable"] or [e for e in within if e.stability == "critical"]
    if len(kept) != 1:
        free = f"{model.contagion}-free"
        problem = f"{len(kept)} {free} states are" if kept else f"no admissible {free} state is"
        raise AnalysisError(f"{problem} stable in the absence of {model.contagion}, so there is no single R0")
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

"""The equilibrium without infected individuals, at which R0 is taken."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import sympy as sp

from alcsym.algebra.effort import TooLarge, effort
from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero, sign, sign_at
from alcsym.analysis import branches, equilibria
from alcsym.analysis.jacobian import stable_when
from alcsym.analysis.threshold.infected import names
from alcsym.analysis.threshold.moves import Move, reached, units
from alcsym.analysis.threshold.smooth import put
from alcsym.errors import AnalysisError, InputError
from alcsym.model.conservation import Law, conservation_laws, restrict, with_levels
from alcsym.model.core import Model, formulas, listing_infected
from alcsym.model.definitions import notation
from alcsym.model.expressions import derivative, undefined
from alcsym.model.rates import irrational, poles, slopes

System = tuple[Model, Formulas, list[sp.Expr]]  # a smaller model, the states that it lacks, and what else must vanish
ALWAYS, HERE = "for all positive parameters", "at the given values"
PROOF = 3e6  # the work that a proof for all parameters may take, before the given values have to do


@dataclass(frozen=True)
class Rest:
    """The infection-free state. The point at the model's values is `valued`, and its formula is found on demand.

    It solves the `system`, and is stable, or `neutral`, within the `face` that has no infected. If it is one of a
    continuum, `emptied` lists the uninfected states that were set to zero to single it out.
    """

    model: Model
    face: Model
    system: System
    valued: Formulas | None
    neutral: bool = False
    emptied: tuple[sp.Symbol, ...] | None = None
    known: Formulas | None = None
    searched: bool = False  # it was chosen among equilibria that were found numerically

    @property
    def exact(self) -> bool:
        return self.known is not None or not self.searched

    @cached_property
    def state(self) -> Formulas:
        """The formula, or if none fits the values, the uninfected states themselves."""
        if self.known is not None:
            return self.known
        assert self.valued is not None
        valued, values = self.valued, self.model.values

        def fits(point: Formulas) -> bool:
            gaps = [point[x].xreplace(values) - valued[x] for x in point]
            if any(sign_at(g, {}) is None and not g.is_real for g in gaps):
                return False
            return bool(sum(abs(g.evalf(60)) for g in gaps) < (1 + sum(map(float, valued.values()))) * 1e-25)

        if self.exact:
            in_turn = _in_turn(self.model, self.system)
            if in_turn is not None and fits(in_turn):
                return in_turn
            if len(matching := list(filter(fits, _candidates(_branches(self.model, self.system))))) == 1:
                return matching[0]
        return {x: sp.S.Zero if value == 0 else x for x, value in valued.items()}

    @property
    def point(self) -> Formulas:
        """The state, as far as there are values."""
        return self.valued or {x: v.xreplace(self.model.values) for x, v in self.state.items()}

    @cached_property
    def stability(self) -> str:
        """How far it is known to be stable."""
        if self.valued is None:
            signs = _signs(self.model, self.face, self.state)
            return ALWAYS if signs <= {1} else "only neutrally" if 0 in signs else "undecided"
        if self.searched:
            return f"numerically, {HERE}"
        try:
            with effort(PROOF):
                state = self.state
                if not sp.Tuple(*state.values()).has(*state) and _signs(self.model, self.face, state) <= {1}:
                    return ALWAYS
        except TooLarge:
            pass
        return "only neutrally" if self.neutral else HERE


def infection_free(model: Model, infected: tuple[sp.Symbol, ...], moves: Sequence[Move]) -> Rest:
    """The one admissible equilibrium without infected that is not unstable among the uninfected states.

    Where such equilibria form a continuum, as they do without births, it is the one before any outbreak.
    """
    levelled, laws = with_levels(model)
    _check_closed(levelled, infected, laws, moves)
    face, _, _ = system = _resting(levelled, laws, infected, ())
    if (rest := _isolated(levelled, face, system)) is not None:
        return rest
    if laws or _unread(system) or _branches(levelled, system):
        for empty in _empty_sets(model, infected, moves):
            before = _before_outbreak(model, infected, empty, moves)
            if before and (rest := _isolated(before[0], face, _resting(*before, infected, empty))):
                return replace(rest, emptied=empty)
    if not _branches(levelled, system):
        raise AnalysisError(f"there is no equilibrium with {names(infected)} at zero, so there is no R0")
    advice = ". Give an initial state, to say how the people are divided" if model.initial is None else ""
    raise AnalysisError(f"the equilibria with {names(infected)} at zero form a continuum, with no single R0{advice}")


def _resting(
    model: Model, laws: Sequence[Law], infected: tuple[sp.Symbol, ...], empty: tuple[sp.Symbol, ...]
) -> System:
    """The system for the equilibria with the infected and some other states `empty`."""
    smaller, solved = _face(model, laws, (*infected, *empty))
    also = [put(model, model.odes[x], solved) for x in empty]
    also += [(law.quantity - law.level).xreplace(solved) for law in laws]
    return smaller, solved, [e for e in also if undefined(e) or not is_zero(e)]


def _branches(model: Model, system: System) -> Sequence[branches.Branch]:
    smaller, solved, also = system
    if undefined(*also, *formulas(smaller)):
        return ()
    if terms := irrational(replace(smaller, equations=dict(enumerate([*smaller.odes.values(), *also])))):
        raise AnalysisError(
            f"the {model.contagion}-free state depends on {terms[0]}, which is not rational in the states, and no "
            "single stable one was found at given values"
        )
    return branches.solve(model, smaller.states, [*smaller.odes.values(), *also], poles(smaller), solved)


def _candidates(found: Sequence[branches.Branch]) -> list[Formulas]:
    if any(branch.degree > 2 for branch in found):
        return []
    return [point for branch in found if not branch.free for point in branch.solutions]


def _in_turn(model: Model, system: System, near: Formulas | None = None) -> Formulas | None:
    """Solve for one state after another, so that a chain of ages stays a product.

    Each equation must be linear in its own state, or have a root in closed form at the point `near`, as the
    b S exp(-S/K) - m S of Ricker's births has.
    """
    smaller, solved, _ = system
    waiting, done = dict(smaller.odes), Formulas()
    while waiting:
        x = next((x for x, rate in waiting.items() if rate.free_symbols & waiting.keys() == {x}), None)
        if x is None:
            return None
        rate = waiting.pop(x)
        if not (slope := derivative(rate, x)).has(x) and not is_zero(slope):
            done[x] = factor((-rate.xreplace({x: sp.S.Zero}) / factor(slope)).xreplace(done))
        elif near is not None and (root := _root_near(model, rate.xreplace(done), x, near[x])) is not None:
            done[x] = root
        else:
            return None
    return {x: done[x] if x in done else factor(solved[x].xreplace(done)) for x in model.states}


def _root_near(model: Model, rate: sp.Expr, x: sp.Symbol, near: sp.Expr) -> sp.Expr | None:
    try:
        roots = [near] if near == 0 else sp.solve(rate, x, simplify=False, cubics=False, quartics=False)
    except NotImplementedError:
        return None
    sizes = {root: root.xreplace(model.values).evalf(30) for root in roots}
    return next((root for root, size in sizes.items() if size.is_real and abs(size - near) <= near * 1e-25), None)


def _unread(system: System) -> bool:
    """Whether some state is in no equation, as cumulative deaths are. Then no equilibrium is isolated."""
    smaller, _, also = system
    return bool(set(smaller.states) - sp.Tuple(*smaller.odes.values(), *also).free_symbols)


def _isolated(model: Model, face: Model, system: System) -> Rest | None:
    """The stable solution of a system, or None if, for generic parameters, it has no solution or a continuum."""
    smaller, solved, also = system
    if _unread(system) or undefined(*also, *formulas(smaller)):
        return None
    needed = sp.Tuple(*formulas(face), *face.bounds, *solved.values(), *also).free_symbols - set(model.states)
    if not needed <= set(model.values):
        found = _branches(model, system)
        return _stable_in_symbols(model, face, system, found) if found and not any(b.free for b in found) else None
    failure: AnalysisError | InputError | None = None
    try:
        rest = _stable_at_values(model, face, system)
        # A regular solution of as many equations as unknowns moves with the parameters, so no formula is needed.
        if rest.searched or (not also and (not rest.neutral or _in_turn(model, system))):
            return rest
    except (AnalysisError, InputError) as error:
        failure = error
    if not (found := _branches(model, system)) or any(branch.free for branch in found):
        return None
    if failure:
        raise failure
    return rest


def _check_closed(model: Model, infected: tuple[sp.Symbol, ...], laws: Sequence[Law], moves: Sequence[Move]) -> None:
    """Nobody may become infected while the infected states are empty."""
    rates = {x: put(model, model.odes[x], dict.fromkeys(infected, sp.S.Zero)) for x in infected}
    if any(rate.has(sp.nan, sp.zoo) for rate in rates.values()):
        raise AnalysisError(f"a rate is undefined with {names(infected)} at zero, so there is no R0")
    gains = {x: rate for x, rate in rates.items() if not is_zero(rate)}
    if not gains:
        return
    (smaller, solved), (x, rate) = _face(model, laws, infected), next(iter(gains.items()))
    equations = [f.xreplace(solved) for f in (*model.odes.values(), *(law.quantity - law.level for law in laws))]
    defined = not any(e.has(sp.nan, sp.zoo) for e in equations) and not irrational(smaller)
    resting = branches.solve(model, smaller.states, equations, poles(smaller), solved) if defined else ()
    exposed = [move.target for move in moves if move.target and move.factors & set(infected)]
    later = [y for y in _downstream(model, infected, moves, exposed)[::-1] if rate.has(y)]
    for feeders in (c for size in range(len(later)) for c in combinations(later, size + 1)):
        empty = dict.fromkeys(feeders, sp.S.Zero)
        if is_zero(rate.xreplace(empty)) and any(all(branch[y] == 0 for y in feeders) for branch in resting):
            raise AnalysisError(
                f"{names(feeders)} must be infected too: {x} gains {rate} with {names(infected)} at zero. "
                f"Use {listing_infected((*infected, *feeders))}"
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
) -> Iterable[tuple[sp.Symbol, ...]]:
    """Choices of the states that are empty before an outbreak. People may be infected again from some of them."""
    later = _downstream(model, infected, moves)
    susceptible = {
        x for move in moves if move.kind == "contact" for x in ([move.source] if move.source else move.factors)
    }
    unused = [x for x in later if model.initial is not None and model.initial[x] == 0]
    # A state that the uninfected enter too, as by vaccination, is left to its own equation at first.
    healthy = [(move.source, move.target) for move in moves if move.target not in infected and len(move.factors) == 1]
    entered = reached(healthy, susceptible - set(later) or susceptible)
    choices = ([x for x in later if x not in entered], [x for x in later if x not in susceptible], later, unused)
    return dict.fromkeys(map(tuple, choices))


def _before_outbreak(
    model: Model, infected: tuple[sp.Symbol, ...], empty: tuple[sp.Symbol, ...], moves: Sequence[Move]
) -> tuple[Model, Sequence[Law]] | None:
    """What the other states conserve while these are empty, at the levels that they had before anyone left them."""
    gone = (*infected, *empty)
    face, _ = _face(model, (), gone)
    if not face.states:
        return model, ()
    if undefined(*formulas(face)):
        return None
    members = [x for x in model.population if x not in gone]
    if model.initial is not None:
        start = _returned(model, infected, gone, moves)
    elif members:
        start = {x: sp.S.Zero if x in members else sp.Symbol(f"{x}0") for x in face.states} | {members[0]: model.total}
        kept = conservation_laws(replace(face, initial=None))
        if any(law.quantity.diff(x) != law.quantity.diff(members[0]) for law in kept for x in members):
            return None  # it matters how the total is divided
    else:
        start = None
    face, laws = with_levels(replace(face, initial=start))
    added = len(face.parameters) > len(model.parameters)
    return replace(model, parameters=face.parameters) if added else model, laws


def _returned(
    model: Model, infected: tuple[sp.Symbol, ...], gone: tuple[sp.Symbol, ...], moves: Sequence[Move]
) -> Formulas:
    """The initial state, with those who are `gone` put back where they came from, in proportion to the sizes there."""
    assert model.initial is not None
    unit = {x: size.xreplace(model.initial) for x, size in units(model, infected)[0].items()}
    people = {x: model.initial[x] * unit[x] for x in model.states}
    start = {x: people[x] for x in model.states if x not in gone}
    onward = [(move.source, move.target) for move in moves if move.target in gone]
    later = {x: reached(onward, [x]) for x in start}
    for y in gone:
        homes = [x for x in start if y in later[x]]
        size = sp.Add(*(people[x] for x in homes))
        for x in homes:
            start[x] += people[y] * (people[x] / size if size != 0 else sp.Rational(1, len(homes)))
    start = {x: size / unit[x] for x, size in start.items()}
    if (size := sp.Add(*(start.get(x, 0) for x in model.population))) != 0:
        start |= {x: start[x] * model.total / size for x in model.population if x in start}
    return {x: factor(size) for x, size in start.items()}


def _face(model: Model, laws: Sequence[Law], empty: tuple[sp.Symbol, ...]) -> tuple[Model, Formulas]:
    """The system on the level set with some states held at zero."""
    zero = dict.fromkeys(empty, sp.S.Zero)
    states = tuple(x for x in model.states if x not in zero)
    face = Model(
        model.name,
        states,
        model.parameters,
        equations={x: put(model, model.odes[x], zero) for x in states},
        bounds=tuple(g.xreplace(zero) for g in model.bounds),
        _nonzero=tuple(g.xreplace(zero) for g in model._nonzero),
    )
    left = [Law(law.quantity.xreplace(zero), law.level) for law in laws]
    face, solved = restrict(face, [law for law in left if law.quantity != 0])
    return face, zero | solved


def _signs(model: Model, face: Model, point: Formulas) -> set[int | None]:
    """The signs, for all parameters, of the conditions for stability within the face."""
    return set(map(notation(model).sign, stable_when(slopes(face).xreplace(point))))


def _stable_in_symbols(model: Model, face: Model, system: System, found: Sequence[branches.Branch]) -> Rest:
    left = [
        point
        for point in _candidates(found)
        if -1 not in _signs(model, face, point) and all(sign(g.xreplace(point)) != -1 for g in model.bounds)
    ]
    if len(left) != 1:
        raise AnalysisError(
            f"which {model.contagion}-free state is the stable one depends on the parameters: give their values"
        )
    return Rest(model, face, system, None, known=left[0])


def _stable_at_values(model: Model, face: Model, system: System) -> Rest:
    found = equilibria.solve(model, *system)
    if not found.isolated:
        raise AnalysisError(f"at these values the {model.contagion}-free states form a continuum, with no single R0")
    odes = {x: rate.xreplace(model.values) for x, rate in face.odes.items()}
    within = [replace(e, _odes=odes) for e in found]
    kept = [e for e in within if e.stability == "stable"] or [e for e in within if e.stability == "critical"]
    if len(kept) != 1:
        free = f"{model.contagion}-free"
        problem = f"{len(kept)} {free} states are" if kept else f"no admissible {free} state is"
        raise AnalysisError(f"{problem} stable in the absence of {model.contagion}, so there is no single R0")
    rest = Rest(model, face, system, kept[0].point, kept[0].stability == "critical", searched=not found.exact)
    if rest.searched:
        state = _in_turn(model, system, kept[0].point)
        if state is None or system[2]:
            return replace(rest, valued={x: sp.Rational(v) for x, v in kept[0].point.items()})
        return replace(rest, known=state, valued={x: v.xreplace(model.values) for x, v in state.items()})
    if found.rounded:  # the formula holds the constants themselves
        point = {x: v.xreplace(model.values).xreplace(kept[0].point) for x, v in rest.state.items()}
        return replace(rest, valued=point)
    return rest

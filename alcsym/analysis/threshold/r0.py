"""The basic reproduction number, by the next-generation matrix of van den Driessche and Watmough (2002)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import sympy as sp

from alcsym.algebra.effort import TooLarge, effort
from alcsym.algebra.matrices import inverse
from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero, sign, sign_at
from alcsym.analysis.setting import Setting
from alcsym.analysis.threshold.infected import infer_infected
from alcsym.analysis.threshold.infection_free import ALWAYS, HERE, PROOF, Rest, infection_free
from alcsym.analysis.threshold.moves import Move, moves, reached, units
from alcsym.analysis.threshold.radius import generation, largest_root, radius, radius_of_numbers
from alcsym.analysis.threshold.smooth import check_smooth, linearised, put, rational_likeness
from alcsym.errors import AnalysisError, InputError
from alcsym.model.core import Model
from alcsym.model.definitions import named
from alcsym.model.expressions import undefined
from alcsym.model.lookup import check_model
from alcsym.model.rates import exponents
from alcsym.text import symbols
from alcsym.text.markup import Advice, Page, Sentence, Shown, decimal, length

__all__ = ["Reproduction", "largest_root", "most_infectious", "r0", "threshold_of"]

T = TypeVar("T")
_APART = "If infection and recovery were added up in an equation, write them apart, as in b*I*(1 - I) - g*I"
_FORMULA = 2e7  # the work that a formula may take when it is wanted only beside the value


def if_quick(formula: Callable[[], T], work: float = _FORMULA) -> T | None:
    """A formula of R0's, or None if it would keep the value waiting."""
    try:
        with effort(work):
            return formula()
    except TooLarge:
        return None


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(Shown):
    """R0 = ρ(F V⁻¹) at the infection-free `state`, as an `expression` and as its exact `value`, if there are values.

    The matrices `F` and `V` are in the order of the `infected` states, and `infections` has the rate that was counted
    as new infections of each. `assumptions` says how far each hypothesis of the method was established, and `notes`
    what was inferred or is a matter of convention. An R0 without a closed form is ``largest_root(polynomial, x)``.

    The value is found from numbers alone. Each formula is worked out when it is first asked for.
    """

    infected: tuple[sp.Symbol, ...]
    _setting: Setting
    _rest: Rest
    _moves: list[Move]
    _counted: list[Move]  # as new infections
    _remarks: tuple[Sentence, ...] = ()

    @property
    def _model(self) -> Model:
        return self._setting.model

    @property
    def _symbol(self) -> sp.Symbol:
        return self._setting.notation.R0

    def __eq__(self, other: object) -> bool:
        keys = ("infected", "value", "state", "F", "V", "assumptions", "infections", "notes")
        return isinstance(other, Reproduction) and all(getattr(self, key) == getattr(other, key) for key in keys)

    @cached_property
    def _gains(self) -> Formulas:
        return _rates(self._model, self.infected, self._counted)

    @cached_property
    def _slopes(self) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
        """F and V in the parameters and the uninfected states."""
        return self._split({})

    def _split(self, values: Formulas) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
        """The Jacobian of the infected states is F - V."""
        gains, odes = self._gains, self._model.odes
        F, jacobian = (linearised(self._model, [f[x] for x in gains], self.infected, values) for f in (gains, odes))
        return F, F - jacobian

    def _at(self, matrix: sp.MatrixBase, point: Formulas) -> sp.ImmutableMatrix:
        """A matrix at a point, with those entries factored that are defined."""
        entries = (e if e.is_Rational else put(self._model, e, point) for e in matrix.flat())
        return sp.ImmutableMatrix(*matrix.shape, [e if e.is_Rational or undefined(e) else factor(e) for e in entries])

    def _at_rest(self, matrix: sp.MatrixBase) -> sp.ImmutableMatrix:
        found = self._at(matrix, self.state)
        if undefined(*found.values()):
            raise AnalysisError(
                f"the rates have no derivative at the {self._model.contagion}-free state, so there is no R0"
            )
        return found

    @property
    def state(self) -> Formulas:
        return self._rest.state

    @cached_property
    def F(self) -> sp.ImmutableMatrix:
        return self._at_rest(self._slopes[0])

    @cached_property
    def V(self) -> sp.ImmutableMatrix:
        return self._at_rest(self._slopes[1])

    @cached_property
    def infections(self) -> Formulas:
        return {x: min(rate, sp.factor_terms(rate), key=length) for x, rate in self._gains.items()}

    @cached_property
    def _stays(self) -> sp.ImmutableMatrix:
        """V⁻¹: how long someone who enters one infected state will spend in each."""
        if (found := inverse(self.V)) is None:
            raise AnalysisError(f"V is singular: some of the infected never leave, so R0 is not finite. {_APART}")
        return found

    @cached_property
    def expression(self) -> sp.Expr:
        x, negative = sp.Dummy("x"), [p for p, v in self._model.values.items() if v.is_negative]
        found = radius(generation(self.F, self._stays), x, negative)
        return found.xreplace({x: self._setting.symbols().new("x", "x_root")})

    @cached_property
    def _valued(self) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix, sp.ImmutableMatrix]:
        """F, V and V⁻¹ with all the values that there are. Raises if they fail an assumption of the method."""
        values = self._model.values | self._rest.point
        F, V = (self._at(matrix, {}) for matrix in self._split(values))
        if undefined(*F.values(), *V.values()):  # unless what is at fault cancels in the formulas
            F, V = self._at(self.F, values), self._at(self.V, values)
        _require(F.flat(), lambda: self.F.flat(), "F has the negative entry")
        _require(_leaks(V), lambda: _leaks(self.V), "-V has the negative off-diagonal entry")
        if undefined(*V.values()) or (stays := inverse(V)) is None:
            _require(self._at(self._stays, values).flat(), self._stays.flat, "V⁻¹ has the negative entry")
            raise AnalysisError("V is singular at these values: some of the infected never leave")
        _require(stays.flat(), lambda: self._stays.flat(), "V⁻¹ has the negative entry")
        return F, V, stays

    @cached_property
    def value(self) -> sp.Expr | None:
        F, _, stays = self._valued
        matrix = generation(F, stays)
        # A symbol outside the blocks on the diagonal is in no eigenvalue.
        if any(matrix.extract(block, block).free_symbols for block in matrix.strongly_connected_components()):
            return None
        value = radius_of_numbers(matrix)
        return value if self._rest.exact else value.evalf(30)

    @cached_property
    def _hypotheses(self) -> dict[str, str]:
        """Those on the infected alone: F ≥ 0 and V is an M-matrix, so that F - V is stable exactly when R0 < 1."""
        F, V, stays = self._valued

        def status(entries: Iterable[sp.Expr], formulas: Callable[[], Iterable[sp.Expr]]) -> str:
            def proved() -> list[bool]:
                return [self._setting.notation.sign(e, strict=False) in (0, 1) for e in formulas()]

            if (always := if_quick(proved, PROOF)) is not None and all(always):
                return ALWAYS
            left = (entry for k, entry in enumerate(entries) if always is None or not always[k])
            return "undecided" if None in map(_sign, left) else HERE

        moving = status(_leaks(V), lambda: _leaks(self.V))
        draining = moving == ALWAYS and if_quick(lambda: _drains(self._setting, self.V), PROOF)
        dying = ALWAYS if draining else status(stays.flat(), lambda: self._stays.flat())
        return {
            "no infection without infected individuals": ALWAYS,
            "new infections are not negative": status(F.flat(), lambda: self.F.flat()),
            "other flows only move or remove the infected": moving,
            "without new infections, the infected die out": dying,
        }

    @cached_property
    def assumptions(self) -> dict[str, str]:
        return self._checked | {Page(rich=False).relation(*pair): HERE for pair in self._setting.fixed.items()}

    @cached_property
    def _checked(self) -> dict[str, str]:
        """The assumptions of the method itself."""
        F, V, _ = self._valued
        return {
            **self._hypotheses,
            "the state is stable in the absence of infection": self._rest.stability,
            "R0 = 1 is where the Jacobian changes stability": _threshold(F - V, self.value),
        }

    @cached_property
    def _notes(self) -> tuple[Sentence, ...]:
        return (*self._remarks, *self._other_readings())

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(Page(rich=False).sentence(note) for note in self._notes)

    def _other_readings(self) -> Iterator[Sentence]:
        """Where a term can be read as a new infection or not, say how it was read, and give R0 the other way."""
        infected, new = set(self.infected), self._counted
        produced = [move for move in new if move.kind == "production"]
        transfers = [(move.source, move.target) for move in self._moves]
        guessed = [
            move
            for move in self._moves
            if move.basis == "covered" and {move.source, move.target} <= infected and len(move.factors) == 1
            if reached(transfers, [move.target]) <= infected  # a state that others recover from holds people
        ]
        convention = (
            " was counted as new infections, though it takes nobody from another state: it may be shedding, the "
            "release of virions, or infected births. By the other convention, which counts only infections of the "
            "susceptible, "
        )
        guess = (
            " was read as a move between infected states, since the losses of its source cover it at the given values. "
            "If it is shedding, and is counted as new infections, "
        )
        for doubtful, counted, words in (
            (produced, [move for move in new if move.kind != "production"], convention),
            (guessed, new + guessed, guess),
        ):
            if doubtful and counted:
                other = replace(self, _counted=counted)
                try:
                    size = other.expression if other.value is None else decimal(other.value)
                except AnalysisError:
                    continue
                rate = sp.Add(*_rates(self._model, self.infected, doubtful).values())
                yield "The rate ", rate, words, self._symbol, " = ", size, ". Both pass through 1 together."

    def _describe(self, page: Page) -> None:
        model, R0, notation = self._model, self._symbol, self._setting.notation
        notation.begin(page)
        page.symbols.defined.add(R0)
        free = f"{model.contagion[0].upper()}{model.contagion[1:]}-free"
        state = if_quick(lambda: self.state) or self._rest.point
        unsolved = [x for x in state if state[x] == x]
        point = state | {x: self._rest.point[x] for x in unsolved}
        page.say(f"Infected: {page.listing(self.infected)}. {free} state: {page.assignments(point)}.")
        if unsolved:
            page.say(f"No formula was found for {page.listing(unsolved)} there. Below, each stands for its value.")
        rates = (
            f"{page.math(named(model, rate))} into {page.math(x)}" for x, rate in self.infections.items() if rate != 0
        )
        page.say(f"Counted as new infections: {'; '.join(rates) or 'nothing'}.")
        rows = [(symbols.F, if_quick(lambda: self.F)), (symbols.V, if_quick(lambda: self.V))]
        rows.append((R0, self.expression if self.value is None else if_quick(lambda: self.expression)))
        page.equations((name, formula) for name, formula in rows if formula is not None)
        if left_out := [name for name, formula in rows if formula is None]:
            page.say(f"Multiplied out, the formula would be very long, so it is left out for {page.listing(left_out)}.")
        if self.value is not None:
            page.say(f"At the given values, {page.math(R0)} = {decimal(self.value)}.")
        for note in self._notes:
            page.say(page.sentence(note))
        always = {ALWAYS: page.sentence(notation.for_all())}
        page.table(
            ["assumption", "holds"],
            ([what.replace("R0", R0.name), always.get(how, how)] for what, how in self._checked.items()),
        )


def r0(model: Model, *, infected: Any = None) -> Reproduction:
    """R0 = ρ(F V⁻¹), where F linearises the new infections and V all other changes of the infected states.

    `infected` overrides the model's list. Raises `AnalysisError`, with the reason, when the model has no single
    infection-free state or an assumption of the method fails. If R0 exists only at the given values, as when a source
    of infection is zero, those values are put in, and `assumptions` says so.

    Parameters
    ----------
    model : Model
        With or without values.
    infected : list or str, optional
        The infected states. By default they are the model's, or are inferred.

    Returns
    -------
    Reproduction
        The formula and the value of R0, with F, V and the assumptions that were checked.

    Examples
    --------
    >>> sis = Model.from_flows([("S", "D", "beta*S*D/N"), ("D", "S", "gamma*D")], total="N")
    >>> r0(sis).expression, r0(sis.at(beta=0.3, gamma=0.2, N=100)).value
    (beta/gamma, 3/2)
    """
    check_model(model)
    return threshold_of(Setting.of(model if infected is None else model.infecting(infected)))


def threshold_of(setting: Setting, at_values: bool = True) -> Reproduction:
    """R0 with as few parameters fixed as will do. Its own `_setting` says which they are.

    After the exponents, those of value zero are tried, then relations such as births = deaths, and last, if
    `at_values`, all the values.
    """
    general = setting.with_exponents()
    values = general.model.values
    cases: list[Callable[[], Setting]] = [
        lambda: general.fixing({p: v for p, v in values.items() if v == 0}),
        general.conserving,
        lambda: general.fixing(values) if at_values else general,
    ]
    try:
        return _with_free_exponents(setting, _derive(general))
    except (AnalysisError, InputError) as error:
        reason = error
    for k, case in enumerate(cases):
        try:
            if (special := case()) is not general:
                return _derive(special)
        except (AnalysisError, InputError) as error:
            if k == 0 and isinstance(error, AnalysisError):  # the model without its absent terms says more
                reason = error
    raise reason


def _with_free_exponents(setting: Setting, found: Reproduction) -> Reproduction:
    """The exponent of a factor that is not zero at the infection-free state, as q in β S^q I, can stay a symbol."""
    if not (free := set(exponents(setting.model))):
        return found
    empty = {x: size for x, size in found._rest.point.items() if size == 0}
    for rate in setting.model.odes.values():
        vanishing = [p.exp for p in rate.atoms(sp.Pow) if p.base.xreplace(empty) == 0]
        free -= sp.Tuple(*vanishing).free_symbols
    wider = setting.with_exponents(free)
    free -= sp.Tuple(*(rate.xreplace(empty) for rate in wider.model.odes.values())).free_symbols  # the state needs them
    with suppress(AnalysisError, InputError):
        if free and (wide := _derive(setting.with_exponents(free))).infected == found.infected and wide._rest.exact:
            return wide
    return found


def _derive(setting: Setting) -> Reproduction:
    model = setting.model
    notes: list[Sentence] = []
    if setting.notation.R0.name != "R0":
        notes.append(("The reproduction number is written ", setting.notation.R0, ", as the model has the usual name."))
    infected = model.infected or infer_infected(rational_likeness(model))
    if model.infected is None:
        notes.append((Advice("The infected states were inferred. If they are not right, list them in 'infected'."),))
    if counters := _counters(model, infected):
        model = model.without(counters)
        notes.append(("Set aside as states that only count: ", counters, "."))
    everything = moves(model, infected)
    if not any(move.kind == "contact" for move in everything):  # a linear model: its symbols say more than its values
        everything = moves(model, infected, by_values=False)
    rest = infection_free(model, infected, everything)
    check_smooth(model, rest.point)
    new = [move for move in everything if move.kind != "transition"]
    curvatures = [move.rate.diff(move.source, 2) for move in everything if move.source in infected and not new]
    if any(c != 0 and not c.has(*model.states) for c in curvatures):  # as in -0.1 I - 0.5 I², where R0 is not 0
        raise AnalysisError(f"no term reads as a new infection. {_APART}")
    if rest.emptied is not None:
        empty = (", with ", rest.emptied, " empty") if rest.emptied else ()
        notes.append(("Of a continuum of equilibria, this is the one before any outbreak", *empty, "."))
    if rest.searched:
        doubt = "This state" if rest.exact else "Not exact: this state has no formula, so the value is numerical. It"
        notes.append((doubt, " is the only stable one that a numerical search found, which may have missed others."))
    result = Reproduction(infected, replace(setting, model=model), rest, everything, new, tuple(notes))
    result.value  # noqa: B018 (a model that fails an assumption is refused here, and not later)
    return result


def most_infectious(found: Reproduction) -> sp.Symbol:
    """The infected state in which one case causes new ones at the highest rate. Without values, the last."""
    F = found._valued[0]
    return found.infected[-1 if F.free_symbols else max(range(F.cols), key=lambda j: (float(sum(F.col(j))), j))]


def _counters(model: Model, infected: tuple[sp.Symbol, ...]) -> tuple[sp.Symbol, ...]:
    """The states that only count, if one of them grows without infection, as natural deaths do, and so never rests."""
    read, empty = sp.Tuple(*model.odes.values()).free_symbols, dict.fromkeys(infected, sp.S.Zero)
    unread = [x for x in model.states if x not in read and x not in infected and x not in model.population]
    gains = {x: put(model, model.odes[x], empty) for x in unread}
    growing = [x for x, gain in gains.items() if not undefined(gain) and not is_zero(gain)]
    kept = model.without().states if growing else ()
    return tuple(x for x in growing if x not in kept)


def _rates(model: Model, infected: tuple[sp.Symbol, ...], counted: list[Move]) -> Formulas:
    unit, speed = units(model, infected)
    return {x: sp.Add(*(move.rate for move in counted if move.target == x)) / (unit[x] * speed) for x in infected}


def _leaks(V: sp.MatrixBase) -> list[sp.Expr]:
    return [-entry for i, row in enumerate(V.tolist()) for j, entry in enumerate(row) if i != j]


def _drains(setting: Setting, V: sp.MatrixBase) -> bool:
    """Whether, in each cycle of infected states, some leave from every state. Then V⁻¹ ≥ 0, if no leak is negative."""
    sums = (sp.Add(*(V[i, j] for i in block)) for block in V.strongly_connected_components() for j in block)
    return all(setting.notation.sign(total) == 1 for total in sums)


def _sign(entry: sp.Expr) -> int | None:
    return sign_at(entry, {}) if entry.is_number else sign(entry, strict=False)


def _require(entries: list[sp.Expr], formulas: Callable[[], list[sp.Expr]], failure: str) -> None:
    """Raise if one of the entries is undefined or negative, and show its formula."""
    for k, entry in enumerate(entries):
        if (missing := not entry.is_Rational and undefined(entry)) or _sign(entry) == -1:
            shown = (if_quick(formulas) or entries)[k]
            if missing:
                raise AnalysisError(f"{shown} is undefined at these values: some of the infected never leave")
            raise AnalysisError(f"the next-generation method does not apply: {failure} {shown}")


def _threshold(jacobian: sp.MatrixBase, value: sp.Expr | None) -> str:
    """det(-J) = det(V) det(I - F V⁻¹) vanishes at R0 = 1. At given values, check that J is stable just when R0 < 1."""
    side = None if value is None or jacobian.free_symbols else sign(value - 1)
    if side is not None:
        # With non-negative off-diagonal entries, J is stable exactly when -J has an inverse with no negative entry.
        found = inverse(-jacobian)
        signs = {-1} if found is None else set(map(_sign, found.values()))
        if None not in signs and (side or found is None):  # at R0 = 1, irrational entries may hide that J is singular
            if (side < 0) == (-1 in signs):
                raise AnalysisError(f"R0 = {decimal(value)} disagrees with the stability of the Jacobian")
            return "its determinant vanishes there, and both agree at the given values"
    return "its determinant vanishes there"

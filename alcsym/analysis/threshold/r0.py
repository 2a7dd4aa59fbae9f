"""The basic reproduction number, by the next-generation matrix of van den Driessche and Watmough (2002)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from alcsym.algebra.linear import determinant, echelon
from alcsym.algebra.ring import Ring, factor
from alcsym.algebra.signs import is_zero, sign, sign_at
from alcsym.analysis.descartes import descartes
from alcsym.analysis.discriminant import discriminant
from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.jacobian import characteristic_factors
from alcsym.analysis.threshold.infected import infer_infected, names
from alcsym.analysis.threshold.infection_free import Rest, infection_free
from alcsym.analysis.threshold.moves import Move, moves, reached, units
from alcsym.errors import AnalysisError, InputError
from alcsym.model.core import Model
from alcsym.model.expressions import derivative
from alcsym.model.lookup import check_model
from alcsym.model.rates import rational
from alcsym.text.markup import Page, Sentence, Shown, decimal, length

_ALWAYS, _HERE = "for all positive parameters", "at the given values"
_APART = "If infection and recovery were added up in an equation, write them apart, as in b*I*(1 - I) - g*I"
R0 = sp.Symbol("R0")
largest_root = sp.Function("largest_root")


@dataclass(frozen=True, repr=False)
class Reproduction(Shown):
    """R0 = ρ(F V⁻¹) at the infection-free `state`, as an `expression` and as its exact `value`, if there are values.

    The matrices `F` and `V` are in the order of the `infected` states, and `infections` has the rate that was counted
    as new infections of each. `assumptions` says how far each hypothesis of the method was established, and `notes`
    what was inferred or is a matter of convention. An R0 without a closed form is ``largest_root(polynomial, x)``.
    """

    expression: sp.Expr
    value: sp.Expr | None
    infected: tuple[sp.Symbol, ...]
    state: dict[sp.Symbol, sp.Expr]
    F: sp.ImmutableMatrix
    V: sp.ImmutableMatrix
    assumptions: dict[str, str]
    infections: dict[sp.Symbol, sp.Expr]
    _notes: tuple[Sentence, ...]
    _contagion: str

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(Page(rich=False).sentence(note) for note in self._notes)

    def _describe(self, page: Page) -> None:
        free = f"{self._contagion[0].upper()}{self._contagion[1:]}-free"
        page.say(f"Infected: {page.listing(self.infected)}. {free} state: {page.assignments(self.state)}.")
        counted = [f"{page.math(rate)} into {page.math(x)}" for x, rate in self.infections.items() if rate != 0]
        page.say(f"Counted as new infections: {'; '.join(counted) or 'nothing'}.")
        page.equations([(sp.Symbol("F"), self.F), (sp.Symbol("V"), self.V), (R0, self.expression)])
        if self.value is not None:
            page.say(f"At the given values, {page.math(R0)} = {decimal(self.value)}.")
        for note in self._notes:
            page.say(page.sentence(note))
        page.table(["assumption", "holds"], self.assumptions.items())


def r0(model: Model, *, infected: Any = None) -> Reproduction:
    """R0 = ρ(F V⁻¹), where F linearises the new infections and V all other changes of the infected states.

    `infected` overrides the model's list. Raises `AnalysisError`, with the reason, when the model has no single
    infection-free state or an assumption of the method fails. If R0 exists only at the given values, as when a source
    of infection is zero, those values are put in, and `assumptions` says so.

    >>> sis = Model.from_flows([("S", "D", "beta*S*D/N"), ("D", "S", "gamma*D")], total="N")
    >>> r0(sis).expression, r0(sis.at(beta=0.3, gamma=0.2, N=100)).value
    (beta/gamma, 3/2)
    """
    check_model(model)
    return threshold_of(model if infected is None else model.infecting(infected))[1]


def threshold_of(model: Model, special: bool = True) -> tuple[Model, Reproduction]:
    """R0, after the model that it holds for: the one given, or else that without its parameters of value zero.

    Failing both, and if `special`, all the values are put in: births and deaths may be equal only in value.
    """
    model = rational(model)
    absent = {p: v for p, v in model.values.items() if v == 0}
    cases = [({}, ""), (absent, f"{names(absent)} = 0"), (model.values, "the parameters have exactly these values")]
    for fixed, assumption in cases[: 2 + special]:
        if fixed or not assumption:
            try:
                result = _derive(case := model.fix(fixed) if fixed else model)
                return case, replace(result, assumptions=result.assumptions | ({assumption: _HERE} if fixed else {}))
            except (AnalysisError, InputError) as error:
                if not fixed or (fixed is absent and isinstance(error, AnalysisError)):
                    reason = error
    raise reason


def _derive(model: Model) -> Reproduction:
    infected = model.infected or infer_infected(model)
    everything = moves(model, infected)
    if not any(move.kind == "contact" for move in everything):  # a linear model: its symbols say more than its values
        everything = moves(model, infected, by_values=False)
    rest = infection_free(model, infected, everything)
    new = [move for move in everything if move.kind != "transition"]
    curvatures = [move.rate.diff(move.source, 2) for move in everything if move.source in infected and not new]
    if any(c != 0 and not c.has(*model.states) for c in curvatures):  # as in -0.1 I - 0.5 I², where R0 is not 0
        raise AnalysisError(f"no term reads as a new infection. {_APART}")
    result = _next_generation(model, infected, rest, new)
    notes: list[Sentence] = []
    if model.infected is None:
        notes.append(("The infected states were inferred. If they are not right, list them in 'infected'.",))
    if rest.emptied is not None:
        empty = (", with ", rest.emptied, " empty") if rest.emptied else ()
        notes.append(("Of a continuum of equilibria, this is the one before any outbreak", *empty, "."))
    notes += _other_readings(model, infected, rest, everything)
    return replace(result, _notes=tuple(notes))


def _other_readings(
    model: Model, infected: tuple[sp.Symbol, ...], rest: Rest, everything: list[Move]
) -> Iterator[Sentence]:
    """Where a term can be read as a new infection or not, say how it was read, and give R0 for the other reading."""
    new = [move for move in everything if move.kind != "transition"]
    produced = [move for move in new if move.kind == "production"]
    transfers = [(move.source, move.target) for move in everything]
    guessed = [
        move
        for move in everything
        if move.basis == "covered" and {move.source, move.target} <= set(infected) and len(move.factors) == 1
        if reached(transfers, [move.target]) <= set(infected)  # a state that others recover from holds people
    ]
    convention = (
        " was counted as new infections, though it takes nobody from another state: it may be shedding, the release of "
        "virions, or infected births. By the other convention, which counts only infections of the susceptible, "
    )
    guess = (
        " was read as a move between infected states, since the losses of its source cover it at the given values. "
        "If it is shedding, and is counted as new infections, "
    )
    for doubtful, counted, words in (
        (produced, [move for move in new if move not in produced], convention),
        (guessed, new + guessed, guess),
    ):
        if doubtful and counted:
            try:
                other = _next_generation(model, infected, rest, counted)
            except AnalysisError:
                continue
            size = other.expression if other.value is None else decimal(other.value)
            rate = sp.Add(*_rates(model, infected, doubtful).values())
            yield "The rate ", rate, words, R0, " = ", size, ". Both pass through 1 together."


def _rates(model: Model, infected: tuple[sp.Symbol, ...], counted: list[Move]) -> dict[sp.Symbol, sp.Expr]:
    unit, speed = units(model, infected)
    return {x: sp.Add(*(move.rate for move in counted if move.target == x)) / (unit[x] * speed) for x in infected}


def _next_generation(model: Model, infected: tuple[sp.Symbol, ...], rest: Rest, counted: list[Move]) -> Reproduction:
    """With the `counted` moves as the new infections, the Jacobian of the infected states is J = F - V."""
    gains = _rates(model, infected, counted)

    def linearised(rates: list[sp.Expr]) -> sp.ImmutableMatrix:
        matrix = sp.ImmutableMatrix([[derivative(rate, x) for x in infected] for rate in rates]).xreplace(rest.state)
        if matrix.has(sp.nan, sp.zoo):
            raise AnalysisError(f"the rates have no derivative at the {model.contagion}-free state, so there is no R0")
        return matrix.applyfunc(factor)

    F, jacobian = linearised([gains[x] for x in infected]), linearised([model.odes[x] for x in infected])
    V = (F - jacobian).applyfunc(factor)
    inverse = _inverse(V)
    values = model.values | (rest.valued or {})
    leaks = [-V[i, j] for i in range(V.rows) for j in range(V.cols) if i != j]
    assumptions = {
        "no infection without infected individuals": _ALWAYS,
        "new infections are not negative": _require(F, values, "F has the negative entry"),
        "other flows only move or remove the infected": _require(
            leaks, values, "-V has the negative off-diagonal entry"
        ),
        "without new infections, the infected die out": _require(inverse, values, "V⁻¹ has the negative entry"),
        "the state is stable in the absence of infection": rest.stability.replace("neutral", "only neutrally"),
    }
    generation, x = (F * inverse).applyfunc(factor), sp.Dummy("x")
    expression = _spectral_radius(generation, x, [p for p, v in values.items() if v.is_negative])
    at_values = generation.xreplace(values)
    value = None if at_values.free_symbols else _value(expression, values, at_values, x)
    assumptions["R0 = 1 is where the Jacobian changes stability"] = _threshold(jacobian, V, generation, values, value)
    plain = sp.Symbol("x" if sp.Symbol("x") not in expression.free_symbols else "x_root")
    infections = {y: min(rate, sp.factor_terms(rate), key=length) for y, rate in gains.items()}
    return Reproduction(
        expression.xreplace({x: plain}), value, infected, rest.state, F, V, assumptions, infections, (), model.contagion
    )


def _inverse(matrix: sp.MatrixBase) -> sp.ImmutableMatrix:
    ring, size = Ring((), matrix), matrix.rows
    rows = echelon(ring.rows(matrix.row_join(sp.eye(size))), range(size))
    if len(rows) < size:
        raise AnalysisError(f"V is singular: some of the infected never leave, so R0 is not finite. {_APART}")
    return sp.ImmutableMatrix([list(map(ring.factored, rows[i][size:])) for i in range(size)])


def _require(entries: Iterable[sp.Expr], values: dict[sp.Symbol, sp.Expr], failure: str) -> str:
    """How far the entries are known not to be negative. Raises when one is."""
    status = _ALWAYS
    for entry in entries:
        here = sp.sympify(entry.xreplace(values))
        if here.has(sp.nan, sp.zoo):
            raise AnalysisError(f"{entry} is undefined at these values: some of the infected never leave")
        found = sign_at(here, {}) if here.is_number else sign(here, strict=False)
        if found == -1:
            raise AnalysisError(f"the next-generation method does not apply: {failure} {entry}")
        if sign(entry, strict=False) not in (0, 1) and status != "undecided":
            status = "undecided" if found is None else _HERE
    return status


def _spectral_radius(matrix: sp.MatrixBase, x: sp.Symbol, negative: list[sp.Symbol]) -> sp.Expr:
    """The largest real eigenvalue, which for a non-negative matrix is the spectral radius.

    A candidate is dropped when another is larger for all positive symbols, unless that rests on a `negative` one.
    """
    candidates = []
    for block in matrix.strongly_connected_components():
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


def _value(expression: sp.Expr, values: dict[sp.Symbol, sp.Expr], generation: sp.MatrixBase, x: sp.Symbol) -> sp.Expr:
    if not expression.has(largest_root):
        value = sp.sympify(expression.xreplace(values))
        if value.is_real:
            return value
    polynomial = sp.Mul(*characteristic_factors(generation, x)).xreplace({x: sp.Symbol("x")})
    return equilibria(Model.from_equations({"x": polynomial}))[-1]["x"]


def _threshold(
    jacobian: sp.MatrixBase, V: sp.MatrixBase, generation: sp.MatrixBase, values: dict[sp.Symbol, Any], value: Any
) -> str:
    """Check det(-J) = det(V) det(I - F V⁻¹), and at the given values that J is stable exactly when R0 < 1."""
    if not is_zero(_determinant(-jacobian) - _determinant(V) * _determinant(sp.eye(V.rows) - generation)):
        raise AnalysisError("R0 = 1 is not where the Jacobian is singular")
    block = jacobian.xreplace(values)
    if value is None or block.free_symbols:
        return "its determinant vanishes there"
    # A matrix with non-negative off-diagonal entries is stable exactly when the leading minors of -J are positive.
    signs = [sign(_determinant(-block[:k, :k])) for k in range(1, V.rows + 1)]
    side = sign(value - 1)
    if side is None or None in signs:
        return "its determinant vanishes there"
    if (side < 0) != (set(signs) == {1}):
        raise AnalysisError(f"R0 = {decimal(value)} disagrees with the stability of the Jacobian")
    return "its determinant vanishes there, and both agree at the given values"


def _determinant(matrix: sp.MatrixBase) -> sp.Expr:
    ring = Ring((), matrix)
    return ring.factored(determinant(ring.rows(matrix), ring.unit))

"""Who moves where, and which gains of the infected are new infections.

A flow between two states says so itself. Equations, and flows with one end, do not: there a gain is traced to the
state that loses the same shape. The answer then depends on the rates, and not on how they are written.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations, product
from typing import Literal

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero, sign
from alcsym.model.core import Model, as_written
from alcsym.model.parts import Flow, Origin
from alcsym.model.terms import Term, joined, netted, regrouped, terms_of, without_common_denominator
from alcsym.model.values import written_out

Kind = Literal["contact", "production", "transition"]
Basis = Literal["declared", "balanced", "covered", "untraced"]
_shared_terms = lru_cache(maxsize=1024)(terms_of)  # inferring the infected reads each flow many times
_ROUNDING = sp.Rational(1, 10**9)  # the share by which coefficients that were typed as floats may fail to add up


@dataclass(frozen=True)
class Move:
    """People move from `source` to `target` at `rate`, which is proportional to the states in `factors`.

    Its `kind` is "contact" for an infection of someone who was not infected, "production" for a gain of the infected
    at nobody's expense, such as shedding or infected births, and otherwise "transition". The `basis` for the source is
    that it was "declared" in a flow, that a loss "balanced" the gain exactly, or that a larger loss "covered" it.
    `pools` are the states in a bracket such as 1 - E - I.
    """

    source: sp.Symbol | None
    target: sp.Symbol | None
    rate: sp.Expr
    factors: frozenset[sp.Symbol]
    pools: frozenset[sp.Symbol]
    kind: Kind
    basis: Basis


def moves(model: Model, infected: Collection[sp.Symbol], by_values: bool = True) -> list[Move]:
    """Every term of the model, with its source where that can be traced. Without `by_values`, only symbols count."""
    return list(_moves(model, frozenset(infected), by_values))


@lru_cache(maxsize=8)
def _moves(model: Model, infected: frozenset[sp.Symbol], by_values: bool) -> list[Move]:
    return _Ledger(model, infected, by_values).moves()


def reached(links: Iterable[tuple[object, sp.Symbol | None]], start: Iterable[sp.Symbol]) -> set[sp.Symbol]:
    """The states at the `start`, and all that some chain of links leads to from there."""
    links, found = set(links), set(start)
    while more := {end for beginning, end in links if end is not None and beginning in found} - found:
        found |= more
    return found


def _origin(model: Model, infected: Collection[sp.Symbol]) -> Origin:
    origin = model._origin
    return origin if origin and set(infected) <= set(origin.names.values()) else as_written(model)


def units(model: Model, infected: Collection[sp.Symbol]) -> tuple[Formulas, sp.Expr]:
    """Moves keep the units of the model as first written. These are the size of each state's unit, and of time's."""
    origin = _origin(model, infected)
    sizes = {y: factor(origin.meaning[x] / y) for x, y in origin.names.items() if y in model.states}
    return dict.fromkeys(model.states, sp.S.One) | sizes, origin.speed


class _Ledger:
    """The gains and losses of each state. It works in the states as first written, and reports in today's."""

    def __init__(self, model: Model, infected: Collection[sp.Symbol], by_values: bool) -> None:
        self.model, self.origin = model, _origin(model, infected)
        self.states = self.origin.states
        self.meaning = {s: e for s, e in self.origin.meaning.items() if s != e}
        self.infected = {x for x, y in self.origin.names.items() if y in infected}
        self.names = {x: self.origin.names.get(x, sp.Dummy(x.name)) for x in self.states}
        plain = [flow for flow in self.origin.flows if flow.source and flow.target and not flow.changes]
        # Whoever writes some transfers as flows between two states means an inflow to come from the outside.
        self.as_flows, self.by_values = bool(plain), by_values and not plain
        self.found: list[Move] = []
        self.gains: dict[Term, sp.Symbol] = {}
        self.losses: dict[Term, sp.Symbol] = {}  # with their coefficients made positive
        self._read()

    def _symbolic(self, coefficient: sp.Expr) -> sp.Expr:
        """With named rates written out. A parameter that was fixed at a number keeps its name, which says more."""
        formulas = {p: e for p, e in self.meaning.items() if not e.is_number}
        return written_out(self.model, coefficient.xreplace(formulas))

    def _valued(self, coefficient: sp.Expr) -> sp.Expr:
        return coefficient.xreplace(self.meaning).xreplace(self.model.values)

    def _record(self, source: sp.Symbol | None, target: sp.Symbol | None, term: Term, kind: Kind, basis: Basis) -> None:
        def today(states: Iterable[sp.Symbol]) -> frozenset[sp.Symbol]:
            return frozenset(self.names[x] for x in states if x in self.names)

        if (rate := term.rate.xreplace(self.meaning) if self.meaning else term.rate) is not sp.S.Zero:
            ends = (self.names.get(source), self.names.get(target))
            pools = today(x for pool in term.pools for x in pool.free_symbols)
            kind = kind if target in self.infected else "transition"
            self.found.append(Move(*ends, rate, today(term.factors), pools, kind, basis))

    def _transfer(self, source: sp.Symbol, target: sp.Symbol, term: Term, basis: Basis) -> None:
        self._record(source, target, term, "transition" if source in self.infected else "contact", basis)

    def _read(self) -> None:
        loose: dict[tuple[sp.Symbol, int], list[Term]] = {}
        for number, flow in enumerate(self.origin.flows):
            if flow.source and flow.target and not flow.changes:
                self._read_transfer(flow)
                continue
            for x in (x for x in self.states if (flow.changes or x in (flow.source, flow.target)) and flow.change(x)):
                rate = flow.change(x) * flow.rate
                if flow.infection is not None and not flow.change(x).could_extract_minus_sign():
                    self._read_marked(replace(flow, source=None, target=x, rate=rate))
                    continue
                parts = without_common_denominator(rate, self.infected, self.states) if x in self.infected else [rate]
                terms = [term for part in parts for term in terms_of(part, self.states, x)]
                loose.setdefault((x, number if self.as_flows else 0), []).extend(terms)
        own_rates = [t for (x, _), terms in loose.items() for t in terms if t.shape == x and x not in self.infected]
        vital = {p for term in own_rates for p in term.coefficient.free_symbols}
        for (x, _), terms in loose.items():
            terms = joined(terms, self.infected) if x in self.infected else terms
            for term in regrouped(terms, x, vital):
                value = self._valued(term.coefficient)
                if term.coefficient.xreplace(self.meaning) == 0:
                    continue
                if value > 0 if value.is_number and value.is_real and value != 0 else term.gain:
                    self.gains[term] = x
                else:
                    self.losses[replace(term, coefficient=-term.coefficient)] = x

    def _read_marked(self, flow: Flow) -> None:
        for term in terms_of(flow.rate, self.states):
            self._record(flow.source, flow.target, term, "contact" if flow.infection else "transition", "declared")

    def _read_transfer(self, flow: Flow) -> None:
        """A negative term that only the target can supply is a flow back, as g I is in the net rate b S I - g I."""
        if flow.infection is not None:
            return self._read_marked(flow)
        for term in _shared_terms(flow.rate, self.states):
            if not term.gain and flow.target in term.factors and flow.source not in term.factors:
                self._transfer(flow.target, flow.source, replace(term, coefficient=-term.coefficient), "declared")
            else:
                self._transfer(flow.source, flow.target, term, "declared")

    def moves(self) -> list[Move]:
        self._trace(self._equal)
        for x in sorted(self.infected, key=self.states.index):
            self._find_pool(x)
        self._trace(self._covered_in_symbols)
        if self.by_values:
            self._trace(self._covered_at_values)
        for term, x in self.gains.items():
            alone = len(term.factors) == 1 and term.factors <= self.infected and not term.pools
            self._record(None, x, term, "production" if alone else "contact", "untraced")
        for term, x in self.losses.items():
            self._record(x, None, term, "transition", "untraced")
        return self.found

    def _trace(self, choose: Callable[[list[Term], list[Term]], tuple[Collection[Term], Collection[Term]]]) -> None:
        """For each state and each shape that it loses, `choose` some of the losses and the gains that they pay for."""
        breeding = {x for term, x in self.gains.items() if term.shape == x and x not in self.infected}
        donors = dict.fromkeys((x, term.shape) for term, x in self.losses.items())
        for source, shape in sorted(donors, key=lambda donor: donor[0] in self.infected):
            losses = _of(self.losses, source, shape)
            # What a state that breeds gains from another is births, and the parents stay where they are.
            others = {source, *(breeding if shape.is_Symbol else ())}
            gains = [term for term, x in self.gains.items() if term.shape == shape and x not in others]
            gains.sort(key=lambda term: self.gains[term] not in self.infected)
            spent, paid = choose(losses, gains) if gains else ((), ())
            if not paid:
                continue
            left = _total(spent) - _total(paid)
            balanced = is_zero(self._symbolic(left)) or _negligible(self._valued(left), self._valued(_total(spent)))
            sure = balanced or (shape.is_Symbol and choose != self._covered_at_values)
            for term in paid:
                self._transfer(source, self.gains.pop(term), term, "balanced" if sure else "covered")
            for term in spent:
                del self.losses[term]
            if not balanced:
                self.losses[Term(left, shape, False)] = source

    def _equal(self, losses: list[Term], gains: list[Term]) -> tuple[list[Term], list[Term]]:
        spent, paid = [], []
        for gain, loss in product(gains, losses):
            if gain not in paid and loss not in spent and is_zero(self._symbolic(gain.coefficient - loss.coefficient)):
                spent.append(loss)
                paid.append(gain)
        return spent, paid

    def _covered_in_symbols(self, losses: list[Term], gains: list[Term]) -> tuple[list[Term], Collection[Term]]:
        """The most gains that never exceed the losses, whatever the parameters: p s and (1 - p) s within s + m."""
        for chosen in _subsets([term for term in gains if not term.coefficient.is_number]):
            if sign(self._symbolic(_total(losses) - _total(chosen)), strict=False) in (0, 1):
                return losses, chosen
        return losses, ()

    def _covered_at_values(self, losses: list[Term], gains: list[Term]) -> tuple[list[Term], Collection[Term]]:
        """The gains that come closest to the losses without exceeding them."""
        sizes = {term: self._valued(term.coefficient) for term in (*losses, *gains)}
        if not all(size.is_number and size.is_real for size in sizes.values()):
            return losses, ()
        most = sum(sizes[term] for term in losses) * (1 + _ROUNDING)
        sums = {chosen: sum(sizes[term] for term in chosen) for chosen in _subsets(gains)}
        return losses, max((chosen for chosen in sums if sums[chosen] <= most), key=sums.__getitem__, default=())

    def _find_pool(self, x: sp.Symbol) -> None:
        """Recognise an infection (b x + c y)(n - x - ...) that has been multiplied out.

        Its mark is a gain in y together with a loss in x y that no other state receives. Crowding gives such a loss
        too, but then x also loses by the uninfected, and never in y² alone.
        """

        def lost(shape: sp.Expr) -> sp.Expr:
            """What x loses in a shape, less what others gain in it."""
            losses = _of(self.losses, x, shape)
            left = _total(losses) - _total(term for term in self.gains if term.shape == shape)
            return left if losses and sign(self._valued(left)) not in (0, -1) else sp.S.Zero

        gains = [term for term, state in self.gains.items() if state == x]
        if not gains or any(len(term.factors) + len(term.pools) > 1 for term in gains):
            return
        crowded = any(lost(x * u) != 0 for u in self.states if u not in self.infected)
        agents = [y for y in self.states if y in self.infected and _of(self.gains, x, y) and lost(x * y) != 0]
        agents = [y for y in agents if not crowded or lost(y**2) != 0]
        if agents and x not in agents and lost(x**2) != 0:  # b n x has merged with the exit rate; n is c n / c
            size = _total(_of(self.gains, x, agents[0])) / (lost(agents[0] ** 2) or lost(x * agents[0]))
            self.gains[Term(size * lost(x**2), x, True)] = self.losses[Term(size * lost(x**2), x, False)] = x
            agents.append(x)
        for y in agents:
            limits = [term for z in self.states for term in _of(self.losses, x, y * z) if lost(y * z) != 0]
            gained = netted(spent := _of(self.gains, x, y))
            pool = 1 - sp.Add(*(term.rate for term in limits)) / gained.rate
            self._record(None, x, Term(gained.coefficient, y * sp.expand(pool), True), "contact", "untraced")
            self.gains = {term: state for term, state in self.gains.items() if term not in spent}
            self.losses = {term: state for term, state in self.losses.items() if term not in limits}


def _of(terms: dict[Term, sp.Symbol], state: sp.Symbol, shape: sp.Expr) -> list[Term]:
    """The gains or losses of one state that have one shape."""
    return [term for term, x in terms.items() if x == state and term.shape == shape]


def _total(terms: Iterable[Term]) -> sp.Expr:
    return sp.Add(*(term.coefficient for term in terms))


def _negligible(part: sp.Expr, whole: sp.Expr) -> bool:
    return bool(part.is_number and whole.is_number and whole.is_positive and abs(part) <= whole * _ROUNDING)


def _subsets(terms: list[Term]) -> Iterator[tuple[Term, ...]]:
    """Largest first. Of a long list, only those that leave out at most two terms, or hold at most two."""
    sizes = (k for k in range(len(terms), 0, -1) if len(terms) <= 8 or min(k, len(terms) - k) <= 2)
    return (chosen for k in sizes for chosen in combinations(terms, k))

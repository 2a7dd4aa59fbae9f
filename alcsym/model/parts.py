"""The parts of a model: its flows, events and phases, and its terms as they were first written."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

TIME = sp.Symbol("t", real=True)  # unlike any state or parameter, even one that is called t


@dataclass(frozen=True)
class Flow:
    """People move from `source` to `target` at `rate`. None stands for the outside.

    `infection` overrides the rule that decides whether R0 counts this flow as a new infection. A reaction that
    does more than move one individual lists all that it does in `changes`, and `change` reads either kind. The
    rate of a `reversible` reaction may be the difference of its two directions. A table can count
    those who pass along the flows that have a `name`.
    """

    source: sp.Symbol | None
    target: sp.Symbol | None
    rate: sp.Expr
    infection: bool | None = None
    changes: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    reversible: bool = False
    name: str | None = None

    @property
    def states(self) -> list[sp.Symbol]:
        """Those that one event changes."""
        return [x for x in (dict(self.changes) or (self.source, self.target)) if x is not None and self.change(x) != 0]

    def change(self, state: sp.Symbol) -> sp.Expr:
        """By how much one event changes a state."""
        return sp.S(
            dict(self.changes).get(state, 0) if self.changes else (self.target == state) - (self.source == state)
        )

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> Flow:
        return replace(self, rate=change(self.rate), changes=tuple((x, change(n)) for x, n in self.changes))


def reaction(changes: Mapping[sp.Symbol, sp.Expr], rate: sp.Expr, infection: bool | None = None) -> Flow | None:
    """The flow whose events make these changes, or None if there are none."""
    source = next((x for x, n in changes.items() if n.could_extract_minus_sign()), None)
    target = next((x for x, n in changes.items() if not n.could_extract_minus_sign()), None)
    plain = all((x, n) in ((source, -1), (target, 1)) for x, n in changes.items())
    return Flow(source, target, rate, infection, () if plain else tuple(changes.items())) if changes else None


@dataclass(frozen=True)
class Phase:
    """One part of a repeating schedule, with its `name` and `duration`.

    Its `flows` and `equations` are added to the model's own. Its `jump` resets states, all at once, when it ends.
    """

    name: str
    duration: sp.Expr
    flows: tuple[Flow, ...]
    equations: Mapping[sp.Symbol, sp.Expr]
    jump: Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Event:
    """At this `time`, the states and parameters in `changes` take new values, all at once, from those just before.

    A run that is sampled at that very time shows the new values, unless the event is `late`.
    """

    time: sp.Expr
    changes: Mapping[sp.Symbol, sp.Expr]
    late: bool = False


@dataclass(frozen=True)
class Origin:
    """A model's terms as they were first written, so that no later change of form alters what counts as infection.

    Each term of an equation is among the `flows`, as one from the outside. They are written in the first `states` and
    parameters, and `meaning` gives each of those in today's symbols. `names` has the state of today that stands for a
    first one, where there is one, and today's time runs at `speed`.
    """

    flows: tuple[Flow, ...]
    states: tuple[sp.Symbol, ...]
    meaning: Mapping[sp.Symbol, sp.Expr]
    names: Mapping[sp.Symbol, sp.Symbol]
    speed: sp.Expr = sp.S.One

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> Origin:
        return replace(self, meaning={s: change(e) for s, e in self.meaning.items()}, speed=change(self.speed))

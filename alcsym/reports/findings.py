"""What a report on a model opens with. Each sentence is read off a result, and one that is missing is left out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.signs import sign
from alcsym.analysis.derivation.direction import Direction
from alcsym.analysis.derivation.elasticities import Elasticities
from alcsym.analysis.equilibria import Equilibria
from alcsym.analysis.parametric.bifurcations import Bifurcations
from alcsym.analysis.parametric.curves import Curves
from alcsym.analysis.stability.result import Stability
from alcsym.analysis.threshold.r0 import Reproduction, most_infectious
from alcsym.model.core import Model
from alcsym.model.definitions import notation
from alcsym.model.naming import PLAIN
from alcsym.text.markup import Page, Sentence, Shown, decimal, in_words

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_LISTED = 6  # equilibria that one sentence can name. Of more, it names the stable ones
_KINDS = {"fold": "a fold", "hopf": "a Hopf point", "branch": "a branch point", "degenerate": "a degenerate point"}


def _count(number: int, kind: str = "") -> str:
    noun = "equilibrium" if number == 1 else "equilibria"
    return " ".join(filter(None, [_NUMBERS[number] if number < 10 else str(number), kind, noun]))


def _about(page: Page, symbol: sp.Expr, value: Any) -> str:
    short = sp.Rational(decimal(value, 4))
    return page.relation(symbol, short, "=" if short == value else "≈")


@dataclass(frozen=True, repr=False)
class Findings(Shown):
    """`notes` say what was analysed, and `unfinished` lists the steps that ran late or failed."""

    notes: Sequence[Sentence]
    unfinished: Sequence[str]
    model: Model | None = None
    threshold: Reproduction | None = None
    points: Equilibria | None = None
    leaning: Direction | None = None
    sensitivity: Elasticities | None = None
    found: Bifurcations | None = None
    curves: Curves | None = None
    attracting: Stability | None = None

    @property
    def R0(self) -> sp.Symbol:
        return (PLAIN if self.model is None else notation(self.model)).R0

    def _describe(self, page: Page) -> None:
        parts = (
            self._threshold,
            self._equilibria,
            self._global,
            self._direction,
            self._bifurcations,
            self._sensitivity,
        )
        items = [page.sentence(note) for note in self.notes] + [" ".join(part(page)) for part in parts]
        if self.unfinished:
            items.append(f"These steps did not finish, as is said below: {page.words(', '.join(self.unfinished))}.")
        page.items(list(filter(None, items)))

    def _threshold(self, page: Page) -> Iterator[str]:
        if self.model is None:
            return
        if (found := self.threshold) is None:
            yield f"No {page.math(self.R0)} was found, for the reason given below."
            return
        if found.value is None:
            yield f"{page.math(self.R0)} has no value, since some parameters have none."
            return
        side = sign(found.value - 1)
        yield f"{page.strong('The reproduction number')} is {_about(page, self.R0, found.value)} at the given values."
        if not found._rest.exact:
            yield f"It is numerical, since the {self.model.contagion}-free state is."
        if side:
            fate = "grows" if side == 1 else "dies out"
            yield f"It is {'above' if side == 1 else 'below'} 1, so a small outbreak {fate}."
        if self.model.infected is None:
            yield f"The infected were inferred to be {in_words(list(map(page.math, found.infected)))}."

    def _equilibria(self, page: Page) -> Iterator[str]:
        if self.model is None or (points := self.points) is None:
            return
        size = len(points)
        if not points.exact:
            yield f"{page.strong('A numerical search')} found {_count(size)}, and may have missed others."
        elif points.isolated:
            yield f"There {'is' if size == 1 else 'are'} {page.strong(_count(size))} at the given values."
        else:
            besides = f", besides {_count(size, 'isolated')}" if size else ""
            yield f"{page.strong('The equilibria are not isolated')}: they form a continuum{besides}."
        infected = self.threshold.infected if self.threshold else self.model.infected or ()
        shown = most_infectious(self.threshold) if self.threshold else (infected or self.model.states or [None])[-1]
        clauses = []
        for point in points if size <= _LISTED else points.stable:
            verdict = point.stability.replace("critical", "not decided by its linearisation")
            if infected and not any(point.values[x] for x in infected):
                alone = sum(not any(other.values[x] for x in infected) for other in points) == 1
                where = (
                    in_words([_about(page, x, size) for x, size in point.values.items() if size]) or "every state empty"
                )
                name = f"the {self.model.contagion}-free one{'' if alone else f' with {where}'}"
            else:
                name = f"the {'endemic ' if infected else ''}one with {_about(page, shown, point.values[shown])}"
            clauses.append(f"{name} is {verdict}")
        if clauses:
            lead = "Locally, " if points.exact else "Judged numerically and locally, "
            yield f"{lead}{'; '.join(clauses)}{'; no other is stable' if size > _LISTED else ''}."
        if len(points.stable) > 1:
            yield "Which of the stable ones is reached depends on the start."
        elif size and not points.stable:
            yield "None of them is stable."
        if points.rounded:
            yield f"This is with {page.listing(points.rounded)} rounded."

    def _global(self, page: Page) -> Iterator[str]:
        if (found := self.attracting) is not None and found.verdict == "refuted":
            yield f"{page.strong('No equilibrium is globally stable')}."
        elif found is not None and (found or page.working):
            yield page.strong(f"Global stability is {'proved' if found else 'undecided'}.")
            yield page.sentence(found._reason)

    def _direction(self, page: Page) -> Iterator[str]:
        if (found := self.leaning) is None or found.backward is None or not found.threshold.is_number:
            return
        kind = "backward" if found.backward else "forward"
        yield (
            f"The bifurcation at {page.relation(self.R0, 1)} is {page.strong(kind)}, "
            f"as {page.math(found.parameter)} passes {decimal(found.threshold, 4)} with the other parameters fixed."
        )
        below = page.relation(self.R0, 1, "<")
        if found.backward:
            yield f"So endemic equilibria exist for some {below}."
        elif self._persists_below():
            yield (
                "That describes only the equilibria close to the threshold. It does not rule out others "
                f"where {below}, and at the given values there are some."
            )

    def _persists_below(self) -> bool:
        if self.threshold is None or self.threshold.value is None or sign(self.threshold.value - 1) != -1:
            return False
        return any(point.values[x] for point in self.points or () for x in self.threshold.infected)

    def _bifurcations(self, page: Page) -> Iterator[str]:
        if (found := self.found) is None:
            return
        known = self.leaning.threshold if self.leaning and self.leaning.backward is not None else None
        places, r0 = [], None if self.curves is None else self.curves.r0
        for point in (point for point in found if point.kind != "branch" or point.value != known):
            there = np.nan if r0 is None else np.interp(float(point.value), r0[0], r0[1], np.nan, np.nan)
            where = "" if np.isnan(there) else f" ({_about(page, self.R0, there)})"
            places.append(f"{_KINDS[point.kind]} at {_about(page, found.parameter, point.value)}{where}")
        if places:
            low, high = map(page.number, found.range)
            caveat = "" if found.exact else " This was found numerically, and there may be other bifurcations."
            yield f"For {page.math(found.parameter)} between {low} and {high}, there is {in_words(places)}.{caveat}"

    def _sensitivity(self, page: Page) -> Iterator[str]:
        numbers = self.sensitivity.numbers if self.sensitivity is not None else {}
        if sizes := sorted({round(abs(size), 9) for size in numbers.values() if size}, reverse=True):
            least = next((s for s in sizes if sum(abs(size) > s - 1e-9 for size in numbers.values()) > 2), sizes[-1])
            leading = sorted((p for p in numbers if abs(numbers[p]) > least - 1e-9), key=lambda p: -abs(numbers[p]))
            listed = in_words([f"{page.math(p)} ({numbers[p]:+.2f})".replace("(-", "(−") for p in leading])
            noun, verb = ("elasticities", "are those") if leading[1:] else ("elasticity", "is that")
            yield f"The largest {noun} of {page.math(self.R0)} {verb} to {listed}."

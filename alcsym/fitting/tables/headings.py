"""Decide which state, formula or standard error a column holds."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from alcsym.errors import InputError
from alcsym.model.core import Model
from alcsym.model.expressions import canonical
from alcsym.model.lookup import quantity
from alcsym.text.order import spelled

_ERROR = r"(?:s\.?e\.?|sem|sd|sigma|err|error|std|std\.?[ _]?err(?:or)?|standard[ _]error)"
_OF_ERRORS = [
    rf"(.+?)[ _.-]+{_ERROR}",
    rf"(.+?) ?\({_ERROR}\)",
    rf"{_ERROR}[ _.-]+(?:of )?(.+)",
    rf"{_ERROR} ?\((.+)\)",
]


@dataclass(frozen=True)
class Meaning:
    formula: sp.Expr
    is_error: bool = False


def _key(text: str) -> str:
    return re.sub(r"[\s_-]+", " ", spelled(canonical(text))).strip().casefold()


def _plain(heading: str) -> Iterator[str]:
    """The heading, and then the heading without a percent sign or a unit in brackets."""
    yield heading
    yield re.sub(r"(?i)[ _,]*(?:\(?(?:in )?%\)?|\[%\]|[ _]pct|[ _]percent)$|^% ?", "", heading)
    if not re.search(rf"(?i)[(\[]{_ERROR}[)\]]$|[(\[].*(\d|hundred|thousand|[mb]illion|per |‰|log|\bln\b).*$", heading):
        yield re.sub(r" ?(\([^()]*\)|\[[^\[\]]*\])$", "", heading)


def remark(heading: str) -> str | None:
    """What a heading adds in brackets to a name, other than a percent sign or the mark of an error."""
    found = re.search(r"(?:\w ?\[|\w \()([^()\[\]]*)[)\]]$", heading)
    return found[1] if found and not says_percent(heading) and not re.fullmatch(_ERROR, found[1], re.I) else None


def says_percent(heading: str) -> bool:
    return bool(re.search(r"(?i)%|[ _(](pct|percent)\b", heading))


class Headings:
    """Reads headings as the model's names, or as `observe` says: it maps each formula to its column."""

    def __init__(self, model: Model, observe: Mapping[str, str]) -> None:
        self.model, self.chosen = model, bool(observe)
        self.names = {str(column): quantity(model, formula) for formula, column in observe.items()}
        if not observe:
            self.names = {label: x for x, label in model.labels.items()} | dict(model.outputs)
            self.names |= {x.name: x for x in model.states}

    def _named(self, text: str) -> sp.Expr | None:
        if text in self.names:
            return self.names[text]
        alike = {formula: name for name, formula in self.names.items() if _key(name) == _key(text)}
        if len(alike) > 1:
            raise InputError(f"column '{text}' may be {' or '.join(alike.values())}. Use the model's letter case")
        return next(iter(alike), None)

    def _formula(self, text: str) -> sp.Expr | None:
        try:
            formula = quantity(self.model, text)
        except InputError:
            return None
        return formula if formula.has(*self.model.states) and not self.chosen else None

    def meaning(self, heading: str) -> Meaning | None:
        for text in _plain(heading.lstrip("# ")):
            if (formula := self._named(text)) is not None or (formula := self._formula(text)) is not None:
                return Meaning(formula)
            for found in filter(None, (re.fullmatch(pattern, text, re.IGNORECASE) for pattern in _OF_ERRORS)):
                if (inner := self.meaning(found[1])) and not inner.is_error:
                    return Meaning(inner.formula, is_error=True)
        return None

"""Decide which state, formula or standard error a column holds."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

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


class Meaning(NamedTuple):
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

    def _formula(self, text: str) -> sp.Expr | None:
        """What a name stands for, in any letter case. Unless the columns are chosen, a formula of states will do."""
        if text in self.names:
            return self.names[text]
        alike = {formula: name for name, formula in self.names.items() if _key(name) == _key(text)}
        if len(alike) > 1:
            raise InputError(f"column '{text}' may be {' or '.join(alike.values())}. Use the model's letter case")
        with suppress(InputError):
            if not (alike or self.chosen) and (formula := quantity(self.model, text)).has(*self.model.states):
                return formula
        return next(iter(alike), None)

    def meaning(self, heading: str) -> Meaning | None:
        for text in _plain(heading.lstrip("# ")):
            if (formula := self._formula(text)) is not None:
                return Meaning(formula)
            for pattern in _OF_ERRORS:
                if (
                    (found := re.fullmatch(pattern, text, re.I))
                    and (inner := self.meaning(found[1]))
                    and not inner.is_error
                ):
                    return Meaning(inner.formula, is_error=True)
        return None

"""The table that gives out the symbols of a document, so that no two things typeset alike."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cache
from itertools import chain, count
from typing import Any

import sympy as sp

from alcsym.text.typeset import latex


class Label(sp.Dummy):
    """A symbol that is only displayed, such as J for a Jacobian. A page gives it this name if that is free."""


# The matrices of new infections and of other changes are the same in every section.
F, V = (Label(name, dummy_index=k, commutative=False) for k, name in enumerate("FV"))
_SECOND_CHOICE = {"F": "F_new", "V": "W", "H": "Ham", "K": "G", "L": "W", "x": "y", "u": "z", "a": "a_CS", "b": "b_CS"}


@cache
def look(name: str) -> str:
    """How a name is typeset. R0 and R_0 have the same look, and so have beta and β."""
    return latex(sp.Symbol(name))


class Symbols:
    """The symbols in use, beginning with the user's `own`.

    >>> table = Symbols(sp.symbols("k_1 R0"))
    >>> table.new("k#"), table.new("k#"), table.new("R_0", "R_th")
    (k2, k3, R_th)
    """

    def __init__(self, own: Iterable[sp.Symbol] = ()) -> None:
        self._looks: set[str] = set()
        self._given: dict[Hashable, sp.Symbol] = {}
        self.defined: set[sp.Symbol] = set()  # those that an earlier section has explained
        self.know(own)

    def copy(self) -> Symbols:
        """The table for a later section, whose labels are all new but for F and V."""
        other = Symbols()
        other._looks, other.defined = set(self._looks), set(self.defined)
        other._given = {key: s for key, s in self._given.items() if not isinstance(key, Label) or key in (F, V)}
        return other

    def know(self, own: Iterable[sp.Symbol]) -> None:
        self._looks |= {look(symbol.name) for symbol in own}

    def is_free(self, name: str) -> bool:
        return look(name) not in self._looks

    def new(self, *wishes: str) -> sp.Symbol:
        """The first of these names that is free, or else the first with an index. A # is the first free number."""
        numbered = wishes[-1] if "#" in wishes[-1] else f"{wishes[0]}_#"
        numbers = count(1 if numbered in wishes else 2)
        options = chain((wish for wish in wishes if "#" not in wish), (numbered.replace("#", str(k)) for k in numbers))
        self.know([symbol := sp.Symbol(next(filter(self.is_free, options)))])
        return symbol

    def series(self, letters: str, indices: Sequence[int]) -> list[sp.Symbol]:
        """Labels such as c2, c1, c0, with the first of the letters that is free for all of them."""
        stems = chain(letters, (f"{letters[0]}_{k}_" for k in count(2)))
        stem = next(stem for stem in stems if all(self.is_free(f"{stem}{k}") for k in indices))
        labels = [Label(f"{stem}{k}") for k in indices]
        self._given |= {label: self.new(label.name) for label in labels}
        return labels

    def shown(self, value: Any, meanings: Mapping[sp.Symbol, sp.Expr]) -> Any:
        """A formula in this table's symbols, where `meanings` has the formulas of the abbreviations that it may use."""
        found = {s: self._symbol(s, meanings) for s in sorted(value.free_symbols, key=lambda s: s.name)}
        return _renamed(value, {old: new for old, new in found.items() if old != new})

    def _symbol(self, symbol: sp.Symbol, meanings: Mapping[sp.Symbol, sp.Expr]) -> sp.Symbol:
        name = symbol.name
        if name.endswith("_star") and (plain := sp.Symbol(name.removesuffix("_star"))) in meanings:
            return sp.Symbol(f"{self._symbol(plain, meanings)}_star")
        key: Hashable = symbol
        if isinstance(symbol, Label):
            wishes = [name, _SECOND_CHOICE.get(name, name)]
        elif symbol in meanings:
            # An abbreviation's number is arbitrary. An exit rate keeps the one that it had in an earlier section.
            family = re.sub(r"(?<=^[a-z])\d+$", "#", name)
            key, wishes = (
                ("k#" if family == "k#" else name, str(self.shown(meanings[symbol], meanings))),
                [name, family],
            )
        else:
            return symbol
        if key not in self._given:
            self._given[key] = self.new(*wishes)
        return sp.Symbol(self._given[key].name, **({} if symbol.is_commutative else {"commutative": False}))


def _renamed(value: Any, names: Mapping[sp.Symbol, sp.Symbol]) -> Any:
    """As `xreplace`, but a formula that was arranged for reading is not evaluated again."""
    if not value.free_symbols & names.keys():
        return value
    if value.is_Matrix:
        return value.applyfunc(lambda entry: _renamed(entry, names))
    if value.is_Symbol:
        return names[value]
    if isinstance(value, sp.Add | sp.Mul | sp.Pow | sp.Max | sp.Min | sp.Rel):
        return value.func(*(_renamed(part, names) for part in value.args), evaluate=False)
    return value.xreplace(names)

"""A ledger of a paper's claims. Each verdict is the outcome of a comparison, and cannot be passed in."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import is_zero, sign_at, witness
from alcsym.analysis.proofs import Proof, prove
from alcsym.errors import InputError
from alcsym.markup import Page, Shown, decimal, length

VERDICTS = ("proved", "reproduced", "corrected", "refuted", "unchecked")
MIME = "application/vnd.alcsym.claims+json"
_RICH = Page(rich=True)
_INLINE = 70  # symbols in a formula that still fits in a table cell


@dataclass(frozen=True, repr=False)
class Claim(Shown):
    """One printed claim and what became of it. The texts are Markdown, with LaTeX between dollar signs."""

    paper: str
    where: str
    statement: str
    verdict: str
    evidence: str

    def _describe(self, page: Page) -> None:
        text = f"{_badge(page, self.verdict)} {page.strong(self.where)}: {self.statement}."
        page.say(f"> {text}<br>{self.evidence}" if page.rich else f"{text} {self.evidence}")


def _badge(page: Page, verdict: str) -> str:
    return f'<strong class="verdict {verdict}">{verdict}</strong>' if page.rich else f"[{verdict}]"


def tally(verdicts: Iterable[str]) -> dict[str, int]:
    counts = Counter(verdicts)
    return {verdict: counts[verdict] for verdict in VERDICTS}


class _Table(Shown, tuple[Claim, ...]):
    def _describe(self, page: Page) -> None:
        rows = ([c.where, c.statement, _badge(page, c.verdict), c.evidence] for c in self)
        page.table(["where", "claim", "verdict", "evidence"], rows)


def _entries(value: Any) -> list[sp.Expr]:
    """The formulas in a matrix, list or mapping. Floats are refused, because they cannot prove anything."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple | sp.MatrixBase):
        return [entry for item in value for entry in _entries(item)]
    entry = None if isinstance(value, str) else sp.sympify(value, strict=True)
    if not isinstance(entry, sp.Expr) or entry.has(sp.Float):
        raise InputError(f"an exact claim needs exact formulas, not {value}")
    return [entry]


def _brief(formula: sp.Expr) -> str:
    if length(formula) > _INLINE:
        return "a long formula"
    text = _RICH.math(formula)
    return re.sub(r"\$([^$]+)\$", r"$\\displaystyle \1$", text) if r"\frac" in text else text


def _truth(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | sp.logic.boolalg.BooleanAtom):
        raise InputError(f"expected the outcome of a comparison, not {value!r}")
    return bool(value)


class Claims(Shown, Sequence[Claim]):
    """The claims of one paper. Every method records a `Claim` and returns it.

    `where` locates the claim in the paper, and `statement` says it. Judging the same claim again replaces it, so
    a notebook cell can be run twice. All symbols are taken to be positive.

    >>> a, b = sp.symbols("a b")
    >>> claims = Claims("example")
    >>> claims.identity("Eq. 1", "a square", printed=a**2 + b**2, derived=(a + b) ** 2).verdict
    'corrected'
    """

    def __init__(self, paper: str) -> None:
        self.paper = paper
        self._claims: dict[tuple[str, str], Claim] = {}
        self._recent: list[Claim] = []

    def __getitem__(self, index: Any) -> Any:
        return list(self._claims.values())[index]

    def __len__(self) -> int:
        return len(self._claims)

    def _record(self, where: str, statement: str, verdict: str, *evidence: str) -> Claim:
        claim = Claim(self.paper, where, statement, verdict, " ".join(" ".join(evidence).split()))
        self._claims[where, statement] = claim
        self._recent.append(claim)
        return claim

    def identity(
        self, where: str, statement: str, *, printed: Any, derived: Any, corrected: Any = None, note: str = ""
    ) -> Claim:
        """`printed` equals `derived`, entry by entry for lists, mappings and matrices.

        Proved if it does. Otherwise a point where they differ is found, and the verdict is corrected: the right
        form is `derived`, or `corrected` if that is given and is proved equal to it. If it is not, it is refuted.
        """
        if isinstance(printed, Mapping) and isinstance(derived, Mapping):
            derived = [derived[key] for key in printed]
        left, right = _entries(printed), _entries(derived)
        repaired = right if corrected is None else _entries(corrected)
        if not left or not len(left) == len(right) == len(repaired):
            raise InputError(f"{where}: {len(left)} printed formulas cannot be compared with {len(right)} derived")
        wrong = [i for i, (p, d) in enumerate(zip(left, right, strict=True)) if not is_zero(p - d)]
        if not wrong:
            shown = f"Both equal {_brief(left[0])}." if len(left) == 1 and 0 < length(left[0]) <= 16 and left[0] else ""
            return self._record(where, statement, "proved", note or shown or "The difference is identically zero.")
        if all(witness(left[i] - right[i], bool) is None for i in wrong):
            return self._record(where, statement, "unchecked", "Neither an identity nor a difference was found.", note)
        if not all(is_zero(r - d) for r, d in zip(repaired, right, strict=True)):
            i = wrong[0]
            return self._record(
                where, statement, "refuted", f"Printed {_brief(left[i])}, derived {_brief(right[i])}.", note
            )
        return self._record(where, statement, "corrected", *(_contrast(left[i], repaired[i]) for i in wrong), note)

    def inequality(self, where: str, statement: str, *, positive: Any, given: Any = (), note: str = "") -> Claim:
        """Each formula in `positive` is so wherever `given` holds: proved, refuted by a witness, or unchecked."""
        proofs = [(formula, prove(formula > 0, given)) for formula in _entries(positive)]
        if not proofs:
            raise InputError(f"{where}: an inequality needs at least one formula")
        for formula, proof in proofs:
            if proof.witness is not None:
                value = decimal(formula.xreplace(proof.witness))
                place = f" at {_RICH.assignments(proof.witness)}" if proof.witness else ""
                return self._record(where, statement, "refuted", f"{_brief(formula)} is {value}{place}.", note)
        if open_ones := [proof for _, proof in proofs if not proof]:
            return self._record(where, statement, "unchecked", f"The prover gave up: {open_ones[0].reason}.")
        reason = max((proof.reason for _, proof in proofs), key=lambda text: "z3" in text)
        return self._record(where, statement, "proved", note or f"{reason[0].upper()}{reason[1:]}.".replace("Z3", "z3"))

    def theorem(
        self,
        where: str,
        statement: str,
        *,
        argument: str,
        zero: Any = (),
        positive: Any = (),
        facts: Iterable[Any] = (),
    ) -> Claim:
        """The statement follows, by `argument`, from identities, inequalities and other exact `facts`.

        Proved when every step is. A step that fails does not refute the statement, so it is then unchecked.
        """
        steps = [(is_zero(f), f"{_brief(f)} = 0") for f in _entries(zero)]
        steps += [(bool(prove(f > 0)), f"{_brief(f)} > 0") for f in _entries(positive)]
        steps += [
            (bool(fact) if isinstance(fact, Proof | None) else _truth(fact), f"fact {k}")
            for k, fact in enumerate(facts, 1)
        ]
        if not steps:
            raise InputError(f"{where}: a theorem needs at least one step to check")
        if failed := [step for holds, step in steps if not holds]:
            return self._record(where, statement, "unchecked", f"This step was not established: {failed[0]}.")
        return self._record(where, statement, "proved", argument)

    def number(self, where: str, statement: str, *, printed: str, derived: Any, note: str = "") -> Claim:
        """`derived` rounds or truncates to the digits of `printed`: reproduced.

        Otherwise corrected when the derived number is exact, and refuted when it is a float.
        """
        if not isinstance(printed, str) or not re.fullmatch(r"-?\d+(\.\d+)?([eE][-+]?\d+)?", printed):
            raise InputError(f'{where}: give the printed number as text, such as "0.10", so that it keeps its digits')
        value, digits = sp.sympify(derived, strict=True), Decimal(printed).as_tuple()
        if not (value.is_number and value.is_real):
            raise InputError(f"{where}: the derived value must be a real number, not {derived}")
        unit, shown = sp.Integer(10) ** digits.exponent, sp.Rational(printed)
        gap = (sp.Rational(value) if value.is_Float else value) - shown
        outward = -gap if printed.startswith("-") else gap
        found = f"Printed {printed}, derived {decimal(value, max(6, len(digits.digits) + 2))}"
        if sign_at(unit**2 / 4 - gap**2, {}) in (0, 1):
            return self._record(where, statement, "reproduced", found + ".", note)
        if sign_at(outward * (unit - outward), {}) == 1:
            return self._record(where, statement, "reproduced", found + ", truncated in print.", note)
        return self._record(where, statement, "refuted" if value.has(sp.Float) else "corrected", found + ".", note)

    def observation(self, where: str, statement: str, *, holds: Any, evidence: str) -> Claim:
        """Behaviour at particular values: reproduced if the comparison `holds`, and refuted if not."""
        return self._record(where, statement, "reproduced" if _truth(holds) else "refuted", evidence)

    def counterexample(self, where: str, statement: str, *, found: Any, evidence: str) -> Claim:
        """A general statement is refuted if the example in `evidence` was `found` to break it, else unchecked."""
        if _truth(found):
            return self._record(where, statement, "refuted", evidence)
        return self._record(where, statement, "unchecked", "The example that was tried does not contradict it.")

    def unchecked(self, where: str, statement: str, *, reason: str) -> Claim:
        """A claim that cannot be judged, with the reason."""
        return self._record(where, statement, "unchecked", reason)

    @contextmanager
    def table(self) -> Iterator[None]:
        """Show the claims that are judged inside the ``with`` block as one table."""
        from IPython.display import display

        self._recent = []
        yield
        display(_Table(self._recent))

    def _describe(self, page: Page) -> None:
        counts = tally(claim.verdict for claim in self)
        page.say(f"{len(self)} claims: " + ", ".join(f"{n} {verdict}" for verdict, n in counts.items() if n) + ".")
        if rest := [c for c in self if c.verdict not in ("proved", "reproduced")]:
            page.say("Those that do not stand as printed, or could not be judged:")
            page.table(["where", "claim", "verdict"], ([c.where, c.statement, _badge(page, c.verdict)] for c in rest))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return {MIME: {"claims": [asdict(claim) for claim in self]}}


def _contrast(printed: sp.Expr, right: sp.Expr) -> str:
    if max(length(printed), length(right)) <= _INLINE:
        return f"Printed {_brief(printed)}; it should be {_brief(right)}."
    if printed != 0 and length(ratio := factor(right / printed)) <= 12:
        return f"The printed formula must be multiplied by {_brief(ratio)}."
    return f"The right formula exceeds the printed one by {_RICH.math(factor(right - printed))}."

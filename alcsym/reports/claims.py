"""Judge a paper's claims. Each verdict is the outcome of a comparison, and cannot be passed in."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.domain import requirements
from alcsym.algebra.ring import factor, plain
from alcsym.algebra.signs import always, is_zero
from alcsym.algebra.statements import Comparison, compare
from alcsym.analysis.limits.budget import within
from alcsym.analysis.proofs import Proof, prove
from alcsym.analysis.stability.result import Stability
from alcsym.errors import AnalysisError, InputError, place, unknown
from alcsym.model.core import Model
from alcsym.model.expressions import defined, expression
from alcsym.model.lookup import check_model
from alcsym.referee.judge import judge, worded
from alcsym.referee.numbers import digits
from alcsym.reports import ledger
from alcsym.reports.ledger import Claim
from alcsym.text.markup import Page, Shown, decimal, length

SECONDS = 30.0  # for one claim of a model's file
_RICH = Page(rich=True)
_INLINE = 70  # symbols in a formula that still fits in a table cell
_SHORT = 16  # in one that is worth repeating when it is right
_FACTOR = 12  # in a factor that says more plainly than the difference what is wrong


def _entries(value: Any) -> list[sp.Expr]:
    """The formulas in a text, matrix, list or mapping. Floats are refused, because they cannot prove anything."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple | sp.MatrixBase):
        return [entry for item in value for entry in _entries(item)]
    entry = expression(value) if isinstance(value, str) else sp.sympify(value, strict=True)
    if not isinstance(entry, sp.Expr) or entry.has(sp.Float):
        raise InputError(f"an exact claim needs exact formulas, not {value}")
    return [plain(entry)]


def _ordered_like(value: Any, pattern: Any, where: str) -> Any:
    """`value`, with each mapping in it reduced to the keys of the one in `pattern`, by name and in that order."""
    if isinstance(value, Mapping) and isinstance(pattern, Mapping):
        named = {str(key): item for key, item in value.items()}
        if missing := [str(key) for key in pattern if str(key) not in named]:
            raise InputError(f"{where}: there is nothing to compare with the entry for {missing[0]}")
        return {key: _ordered_like(named[str(key)], item, where) for key, item in pattern.items()}
    if isinstance(value, list | tuple) and isinstance(pattern, list | tuple) and len(value) == len(pattern):
        return [_ordered_like(*pair, where) for pair in zip(value, pattern, strict=True)]
    matrices = isinstance(value, sp.MatrixBase) and isinstance(pattern, sp.MatrixBase)
    if matrices and value.shape != pattern.shape and min(value.shape) * min(pattern.shape) > 1:
        raise InputError(f"{where}: matrices of the shapes {pattern.shape} and {value.shape} cannot be compared")
    return value


def _equal(left: sp.Expr, right: sp.Expr) -> Proof:
    """Whether two formulas are the same. One that has poles, or is complex for some values, still equals itself."""
    if not is_zero(left - right):
        return prove(compare(left, "==", right))
    needed = requirements(left, right)
    domain = tuple(r for r in needed if r.relation != "real" or r.formula.is_number)
    if all(always(r.formula, r.relation) for r in needed) or not domain:
        return Proof("proved", "the difference is identically zero")
    if prove(sp.true, given=Comparison(sp.S.Zero, "==", domain)):
        return Proof("proved", "the difference is zero wherever both are defined")
    return Proof("undecided", "no positive values were found at which both sides are real and defined")


def _positive(formulas: Any, given: Any) -> list[tuple[sp.Expr, Proof]]:
    return [(f, prove(compare(defined(f, str(f)), ">"), given)) for f in _entries(formulas)]


def _fact(fact: Any, given: Any) -> Proof:
    """A fact is a proof, the outcome of a test, or a comparison that is still to be proved."""
    if isinstance(fact, str | sp.core.relational.Relational | sp.And | sp.Or):
        return prove(fact, given)
    if isinstance(fact, Proof):
        return fact
    if fact is None:
        return Proof("undecided", "its test did not decide")
    return Proof("proved", "it is true") if _truth(fact) else Proof("refuted", "it is false")


def _sentence(reason: str) -> str:
    return f"{reason if reason.startswith('z3') else reason[0].upper() + reason[1:]}."


def _at_witness(proof: Proof) -> str:
    return f" at {_RICH.assignments(proof.witness)}" if proof.witness else ""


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
    a notebook cell can be run twice. A formula is text or sympy. Symbols are known by their names, and all are taken
    to be positive.

    A claim that may fail takes a `weight`, which is a judgement and not computed: "conclusion", "detail" or
    "misprint". One that fails only through an earlier error `follows` that `Claim`, and is not counted again.

    >>> a, b = sp.symbols("a b")
    >>> claims = Claims("example")
    >>> claims.identity("Eq. 1", "a square", printed=a**2 + b**2, derived=(a + b) ** 2).verdict
    'corrected'
    """

    def __init__(self, paper: str) -> None:
        self.paper = paper
        self._claims: dict[tuple[str, str], Claim] = {}
        self._recent: list[Claim] = []
        self._kind = "paper"
        self._conventions: list[Any] = []  # the formulas that were proved to be thresholds, and so may be called R0
        self._plain: list[tuple[str, str]] = []  # the statement and evidence of each `check`, for a terminal

    def __getitem__(self, index: Any) -> Any:
        return list(self._claims.values())[index]

    def __len__(self) -> int:
        return len(self._claims)

    def _key(self, where: str, statement: str) -> tuple[str, str]:
        return where, statement

    def _record(
        self,
        where: str,
        statement: str,
        weight: str | None,
        follows: Claim | None,
        verdict: str,
        *evidence: str,
        witness: dict[str, float] | None = None,
    ) -> Claim:
        if weight is not None and weight not in ledger.WEIGHTS:
            raise unknown("weight", str(weight), ledger.WEIGHTS)
        if follows is not None and not isinstance(follows, Claim):
            raise InputError(f"{where}: `follows` takes the claim that an earlier call returned, not {follows!r}")
        claim = Claim(self.paper, where, statement, verdict, " ".join(" ".join(evidence).split()), self._kind)
        if verdict in ledger.ADVERSE:
            error = (follows.follows or follows) if follows and follows.verdict in ledger.ADVERSE else None
            if error and (error.where, error.statement) == (where, statement):
                raise InputError(f"{where}: a claim cannot follow from itself")
            claim = replace(claim, weight=error.weight if error else weight, follows=error, witness=witness)
        self._claims[self._key(where, statement)] = claim
        self._recent.append(claim)
        return claim

    def identity(
        self,
        where: str,
        statement: str,
        *,
        printed: Any,
        derived: Any,
        corrected: Any = None,
        note: str = "",
        weight: str | None = None,
        follows: Claim | None = None,
    ) -> Claim:
        """`printed` equals `derived`, entry by entry for lists, mappings and matrices.

        Proved if it does. Otherwise a point where they differ is found, and the verdict is corrected: the right
        form is `derived`, or `corrected` if that is given and is proved equal to it. If that differs too, it is
        refuted. Mappings are matched by their keys.
        """
        record = partial(self._record, where, statement, weight, follows)
        derived = _ordered_like(derived, printed, where)
        corrected = _ordered_like(_ordered_like(corrected, printed, where), derived, where)
        left, right = _entries(printed), _entries(derived)
        repaired = right if corrected is None else _entries(corrected)
        if not left or not len(left) == len(right) == len(repaired):
            raise InputError(f"{where}: {len(left)} printed formulas cannot be compared with {len(right)} derived")
        proofs = list(map(_equal, left, right))
        if all(proofs):
            shown = f"Both equal {_brief(left[0])}." if len(left) == 1 and length(left[0]) <= _SHORT and left[0] else ""
            reason = max((proof.reason for proof in proofs), key=len)
            return record("proved", note or shown or _sentence(reason))
        wrong = [i for i, proof in enumerate(proofs) if proof.verdict == "refuted"]
        if not wrong:
            reason = next(proof.reason for proof in proofs if not proof)
            return record("unchecked", f"Not proved: {reason}.", note)
        one_mapping = isinstance(printed, Mapping) != isinstance(derived, Mapping)
        if one_mapping and all(
            any(is_zero(p - d) for d in others) for ours, others in ((left, right), (right, left)) for p in ours
        ):
            reason = "The same formulas stand in another order. Give both sides as mappings, or both as lists."
            return record("unchecked", reason, note)
        repairs = [] if corrected is None else list(map(_equal, repaired, right))
        if any(proof.verdict == "refuted" for proof in repairs):
            i = wrong[0]
            return record("refuted", f"Printed {_brief(left[i])}, derived {_brief(right[i])}.", note)
        true = repaired if all(repairs) else right
        return record("corrected", *(_contrast(left[i], true[i]) for i in wrong), note)

    def inequality(
        self,
        where: str,
        statement: str,
        *,
        positive: Any,
        given: Any = (),
        note: str = "",
        weight: str | None = None,
        follows: Claim | None = None,
    ) -> Claim:
        """Each formula in `positive` is real, defined and positive wherever `given` holds.

        It is proved, refuted by a witness, or unchecked with the reason.
        """
        record = partial(self._record, where, statement, weight, follows)
        proofs = _positive(positive, given)
        if not proofs:
            raise InputError(f"{where}: an inequality needs at least one formula")
        for formula, proof in proofs:
            if proof.witness is not None:
                value = decimal(formula.xreplace(proof.witness))
                return record("refuted", f"{_brief(formula)} is {value}{_at_witness(proof)}.", note)
        if open_ones := [proof for _, proof in proofs if not proof]:
            return record("unchecked", f"Not proved: {open_ones[0].reason}.")
        reason = max((proof.reason for _, proof in proofs), key=lambda text: "z3" in text)
        return record("proved", note or _sentence(reason))

    def theorem(
        self,
        where: str,
        statement: str,
        *,
        argument: str,
        zero: Any = (),
        positive: Any = (),
        facts: Iterable[Any] = (),
        given: Any = (),
    ) -> Claim:
        """The statement follows, by `argument`, from identities, inequalities and other exact `facts`.

        The inequalities need to hold only where `given` does. Proved when every step is. A step that fails does not
        refute the statement, so it is then unchecked.
        """
        steps = [(_equal(f, sp.S.Zero), f"{_brief(f)} = 0") for f in _entries(zero)]
        steps += [(proof, f"{_brief(f)} > 0") for f, proof in _positive(positive, given)]
        steps += [(_fact(fact, given), f"fact {k}") for k, fact in enumerate(facts, 1)]
        if not steps:
            raise InputError(f"{where}: a theorem needs at least one step to check")
        for proof, step in (*steps, (prove(sp.true, given), "the side conditions")):
            if not proof:
                why = _sentence(proof.reason + _at_witness(proof))
                return self.unchecked(where, statement, reason=f"This step was not established: {step}. {why}")
        return self._record(where, statement, None, None, "proved", argument)

    def number(
        self,
        where: str,
        statement: str,
        *,
        printed: str,
        derived: Any,
        note: str = "",
        weight: str | None = None,
        follows: Claim | None = None,
    ) -> Claim:
        """`derived` rounds or truncates to the digits of `printed`: reproduced.

        Otherwise corrected when the derived number is exact, and refuted when it is a float. A float is the decimal
        that it prints as, to 15 digits: 0.29 is not the binary number just below it, which truncates to 0.28.
        """
        with place(where):
            return self._record(where, statement, weight, follows, *digits(printed, derived), note)

    def check(
        self,
        where: str,
        statement: str | None = None,
        *,
        model: Model,
        weight: str | None = None,
        follows: Claim | None = None,
        **claim: Any,
    ) -> Claim:
        """A claim about the `model`, with the keys that a model file's `claims` have, as `alcsym.check` judges it.

        It is one of `r0`, `equilibrium`, `polynomial`, `backward`, `stable` and `number`, in any equivalent form.
        """
        check_model(model)
        with place(where):
            return self._judged(where, statement, model, claim, None, weight, follows)

    def _judged(
        self,
        where: str,
        statement: str | None,
        model: Model,
        claim: Any,
        seconds: float | None,
        weight: str | None = None,
        follows: Claim | None = None,
        lenient: bool = False,
    ) -> Claim:
        """If `lenient`, no error in this claim gets out."""
        pages, witness = (Page(rich=True), Page(rich=False)), None
        said = ["a claim that could not be read"] * 2
        try:
            said = [worded(claim, model.contagion, page) for page in pages]
            found = within(seconds, "Allow more seconds", judge, model, claim, self._conventions)
            verdict, witness = found.verdict, found.witness
            evidence = [page.sentence(found.evidence) for page in pages]
            if "r0" in claim and verdict == "proved" and claim["r0"] not in self._conventions:
                self._conventions.append(claim["r0"])
        except Exception as error:
            if not (lenient or isinstance(error, AnalysisError)):
                raise
            cause = str(error) if isinstance(error, AnalysisError | InputError) else f"the check failed: {error!r}"
            reason = f"Not judged: {cause.rstrip('.')}."
            verdict, evidence = "unchecked", [page.words(reason) for page in pages]
        self._plain.append((said[1], evidence[1]))
        numbers = None if witness is None else {name.name: float(value) for name, value in witness.items()}
        return self._record(where, statement or said[0], weight, follows, verdict, evidence[0], witness=numbers)

    def observation(
        self,
        where: str,
        statement: str,
        *,
        holds: Any,
        evidence: str,
        weight: str | None = None,
        follows: Claim | None = None,
    ) -> Claim:
        """Behaviour at particular values: reproduced if the comparison `holds`, and refuted if not."""
        return self._record(where, statement, weight, follows, "reproduced" if _truth(holds) else "refuted", evidence)

    def counterexample(
        self,
        where: str,
        statement: str,
        *,
        found: Any,
        evidence: str,
        corrected: Any = False,
        weight: str | None = None,
        follows: Claim | None = None,
    ) -> Claim:
        """A general statement is refuted if the example in `evidence` was `found` to break it, else unchecked.

        For a slip of the pen, `corrected` is the outcome of an exact test of the statement that must be meant, which
        the evidence names. If that holds, the verdict is corrected.
        """
        record = partial(self._record, where, statement, weight, follows)
        if _truth(found):
            return record("corrected" if _truth(corrected) else "refuted", evidence)
        return record("unchecked", "The example that was tried does not contradict it.")

    def proof(
        self, where: str, statement: str, *, result: Stability, weight: str | None = None, follows: Claim | None = None
    ) -> Claim:
        """The outcome of `alcsym.stability`.

        What it proves only at the given values, or under further conditions that they meet, counts as reproduced.
        """
        if not isinstance(result, Stability):
            raise InputError(f"{where}: expected what alcsym.stability returns, not {type(result).__name__}")
        verdicts = {
            "proved": "proved" if result.general and not result._narrow else "reproduced",
            "undecided": "unchecked",
        }
        verdict = verdicts.get(result.verdict, result.verdict)
        return self._record(where, statement, weight, follows, verdict, _RICH.sentence(result._reason))

    def unchecked(self, where: str, statement: str, *, reason: str) -> Claim:
        """A claim that cannot be judged, with the reason."""
        return self._record(where, statement, None, None, "unchecked", reason)

    @contextmanager
    def table(self, kind: str = "paper") -> Iterator[None]:
        """Show the claims that are judged inside the ``with`` block as one table.

        They are the paper's, unless `kind` is "model", for checks that its model was typed rightly, or "ours", for
        results that it does not state. The three kinds are counted apart.
        """
        from IPython.display import display

        if kind not in ledger.KINDS:
            raise unknown("kind", str(kind), ledger.KINDS)
        self._recent, self._kind = [], kind
        try:
            yield
        finally:
            self._kind = "paper"
        display(ledger.Table(self._recent))

    def _describe(self, page: Page) -> None:
        ledger.summarise(page, list(self))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return {ledger.MIME: {"claims": ledger.exported(list(self))}}


def _contrast(printed: sp.Expr, right: sp.Expr) -> str:
    if max(length(printed), length(right)) <= _INLINE:
        return f"Printed {_brief(printed)}; it should be {_brief(right)}."
    if printed != 0 and length(ratio := factor(right / printed)) <= _FACTOR:
        return f"The printed formula must be multiplied by {_brief(ratio)}."
    return f"The right formula exceeds the printed one by {_RICH.math(factor(right - printed))}."

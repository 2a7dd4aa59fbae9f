"""What became of each claim, and how the verdicts are counted and shown."""

from __future__ import annotations

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from alcsym.text.markup import Manuscript, Page, Shown

VERDICTS = ("proved", "reproduced", "corrected", "refuted", "unchecked")
ADVERSE = ("corrected", "refuted")
WEIGHTS = {"conclusion": "changes a conclusion", "detail": "detail", "misprint": "misprint"}  # the heaviest first
KINDS = {"paper": "The paper's claims", "model": "Checks of our typing of the model", "ours": "Our own results"}
MIME = "application/vnd.alcsym.claims+json"


@dataclass(frozen=True, repr=False)
class Claim(Shown):
    """One claim and what became of it. The texts are Markdown, with LaTeX between dollar signs.

    Only a corrected or refuted claim has a `weight`, or `follows` from another, which is then the error that counts.
    If it was judged by `check`, it has a `witness`: values at which it fails.
    """

    paper: str
    where: str
    statement: str
    verdict: str
    evidence: str
    kind: str = "paper"
    weight: str | None = None
    follows: Claim | None = None
    witness: dict[str, float] | None = field(default=None, hash=False)

    def _describe(self, page: Page) -> None:
        text = f"{badge(page, self)} {page.strong(self.where)}: {self.statement}."
        page.say(f"> {text}<br>{self.evidence}" if page.rich else f"{text} {self.evidence}")


def anchor(claim: Claim) -> str:
    """The claim's address in its page, such as claim-eq-6-641faf.

    It is made of the claim's place and a checksum of its wording, so other claims may come and go without moving it.
    """
    place = "-".join(re.findall("[a-z0-9]+", claim.where.lower())[:4])
    checksum = f"{zlib.crc32(f'{claim.where}: {claim.statement}'.encode()):08x}"
    return f"claim-{place}-{checksum[:6]}"


def _link(page: Page, text: str, claim: Claim) -> str:
    return f'<a href="#{anchor(claim)}">{text}</a>' if page.rich and not isinstance(page, Manuscript) else text


def badge(page: Page, claim: Claim, home: bool = True) -> str:
    """The verdict and its weight, as a link to the claim. The badge at the claim's `home` is what such links reach."""
    remark = WEIGHTS.get(claim.weight or "")
    if error := claim.follows:
        cause = f"another error in {error.where}" if error.where == claim.where else error.where
        remark = f"follows from {_link(page, cause, error)}"
    if not page.rich or isinstance(page, Manuscript):
        return f"[{claim.verdict}{f', {remark}' if remark else ''}]"
    target = f' id="{anchor(claim)}"' if home else ""
    linked = _link(page, f'<strong class="verdict {claim.verdict}"{target}>{claim.verdict}</strong>', claim)
    return f'{linked} <small class="weight">{remark}</small>' if remark else linked


class Table(Shown, tuple[Claim, ...]):
    def _describe(self, page: Page) -> None:
        rows = ([c.where, c.statement, badge(page, c), c.evidence] for c in self)
        page.table(["where", "claim", "verdict", "evidence"], rows)


def _consequences(error: Claim, claims: Iterable[Claim]) -> list[Claim]:
    """An error is known by its place and statement, since judging it again makes a new `Claim`."""
    if error.verdict not in ADVERSE:
        return []
    return [c for c in claims if c.follows and (c.follows.where, c.follows.statement) == (error.where, error.statement)]


def _distinct(claims: Sequence[Claim]) -> list[Claim]:
    """The claims without those that only repeat an error which is in the ledger."""
    repeats = [c for error in claims for c in _consequences(error, claims)]
    return [claim for claim in claims if claim not in repeats]


def counted(claims: Sequence[Claim], kind: str = "paper") -> list[Claim]:
    return [claim for claim in _distinct(claims) if claim.kind == kind]


def tally(claims: Sequence[Claim], kind: str = "paper") -> dict[str, int]:
    counts = Counter(claim.verdict for claim in counted(claims, kind))
    return {verdict: counts[verdict] for verdict in VERDICTS}


def doubted(claims: Sequence[Claim]) -> list[Claim]:
    """What does not stand, heaviest first and each error before its consequences; then what was not judged."""
    order = [*WEIGHTS, None]
    rest = [c for kind in KINDS for c in counted(claims, kind) if c.verdict in (*ADVERSE, "unchecked")]
    rest.sort(key=lambda c: (c.kind != "paper", c.verdict == "unchecked", order.index(c.weight)))
    return [c for error in rest for c in (error, *_consequences(error, claims))]


def summarise(page: Page, claims: Sequence[Claim]) -> None:
    parts = []
    for kind, name in KINDS.items():
        if counts := ", ".join(f"{n} {verdict}" for verdict, n in tally(claims, kind).items() if n):
            parts.append(f"{name}: {counts}.")
    page.say(" ".join(parts) or "No claim has been judged.")
    if rest := doubted(claims):
        page.say("These do not stand as printed, or could not be judged. An error is counted once.")
        rows = (
            [("↳ " if c.follows else "") + _link(page, c.where, c), c.statement, badge(page, c, home=False)]
            for c in rest
        )
        page.table(["where", "claim", "verdict"], rows)


def exported(claims: Sequence[Claim]) -> list[dict[str, Any]]:
    """The entries of claims.json. The consequences of an error are listed inside its entry."""

    def entry(claim: Claim) -> dict[str, Any]:
        below = list(map(entry, _consequences(claim, claims)))
        fields = vars(claim) | {"follows": None, "consequences": below or None}
        return {key: value for key, value in fields.items() if value is not None}

    return list(map(entry, _distinct(claims)))


def imported(entries: Iterable[Mapping[str, Any]], follows: Claim | None = None) -> list[Claim]:
    """The reverse of `exported`. A ledger of format 1 has only the five texts."""
    claims = []
    for entry in map(dict, entries):
        below = entry.pop("consequences", ())
        claim = Claim(**entry, follows=follows)
        claims += [claim, *imported(below, claim)]
    return claims

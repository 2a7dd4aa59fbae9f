"""Check the claims that a model's file lists."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from alcsym.errors import AnalysisError, InputError
from alcsym.files import load
from alcsym.model.arguments import check_seconds
from alcsym.model.core import Model
from alcsym.reports import ledger
from alcsym.reports.claims import SECONDS, Claims
from alcsym.reports.staging import recorded, staging
from alcsym.text.markup import Page


class Review(Claims):
    """The claims of a manuscript, each with its verdict and evidence, in the order of its file."""

    def _key(self, where: str, statement: str) -> tuple[str, str]:
        return where, str(len(self))  # a claim that is listed twice is judged twice

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return {}  # a review that a notebook shows is not that notebook's ledger

    def _describe(self, page: Page) -> None:
        if page.rich:
            rows = ([page.words(c.where), c.statement, ledger.badge(page, c), c.evidence] for c in self)
            page.table(["where", "claim", "verdict", "evidence"], rows)
        for claim, (statement, evidence) in () if page.rich else zip(self, self._plain, strict=True):
            page.say(f"[{claim.verdict}] {claim.where}: {statement}.\n  {evidence}")
        page.say(", ".join(f"{count} {verdict}" for verdict, count in ledger.tally(self).items() if count) + ".")


def check(
    model: Model | str | os.PathLike[str], claims: Sequence[Any] | None = None, *, seconds: float | None = SECONDS
) -> Review:
    """A verdict on each claim about a model. It needs no parameter values, and accepts any equivalent form.

    A claim that is malformed or takes too long is unchecked, with the reason, and the others are judged all the same.

    Parameters
    ----------
    model : Model, str or path
        The model, or its file.
    claims : list of mappings, optional
        Each has `where`, and one of the keys that `Claims.check` takes. By default they are those of the model's file.
    seconds : float or None
        The time limit for each claim.

    Returns
    -------
    Claims
        A sequence of claims. Each has its `verdict` and `evidence`, and a wrong one a `witness`.

    Examples
    --------
    >>> sis = Model.from_equations("S' = g*I - b*S*I; I' = b*S*I - g*I; S + I = 1")
    >>> [claim.verdict for claim in check(sis, [{"where": "Eq. 2", "r0": "b/g"}, {"where": "Eq. 3", "r0": "b"}])]
    ['proved', 'corrected']
    """
    model = model if isinstance(model, Model) else load(model)
    listed = model._claims if claims is None else claims
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError('there is no list of claims, such as claims = [{ where = "Eq. 4", r0 = "beta/gamma" }]')
    if seconds is not None:
        check_seconds(seconds)
    review, thresholds = Review(model.name), Claims(model.name)
    places = [
        str(c.get("where", f"Claim {k}")) if isinstance(c, Mapping) else f"Claim {k}" for k, c in enumerate(listed, 1)
    ]
    for claim in listed:  # the manuscript's own R0 may be used before it is listed
        with suppress(AnalysisError, InputError):
            if isinstance(claim, Mapping) and "r0" in claim:
                thresholds._judged("", None, model, claim, seconds)
    review._conventions = thresholds._conventions
    for where, claim in zip(places, listed, strict=True):
        review._judged(where, None, model, claim, seconds, lenient=True)
    return review


def as_json(review: Review) -> str:
    return json.dumps(ledger.exported(review), indent=1)


def write_page(model: Model, review: Review, out: Path, progress: Callable[[str], None]) -> Path:
    """A page with the equations and the verdicts, and claims.json beside it."""
    from alcsym.reports import pages

    names = ["index.html", "claims.json", *pages.ASSETS]
    with staging(out, names, progress) as stage:
        if recorded(out).keys() - set(names):
            raise InputError(f"{out} holds another kind of report. Choose another --out")
        pages.write(stage, {"index.html": pages.review_page(model, review), "claims.json": as_json(review)}, [])
    return out / "index.html"

"""Build the site aside, and put it in place only when every notebook has run."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from alcsym.errors import AnalysisError, InputError, place, unknown
from alcsym.model.expressions import expression
from alcsym.reports.papers import Paper, papers
from alcsym.reports.staging import recorded, staging


def _plan(
    known: Mapping[str, Paper], names: Sequence[str], values: Mapping[str, str]
) -> list[tuple[Paper, dict[str, str]]]:
    """The papers to run, each with the values that it has a parameter for."""
    for name in names:
        if name not in known:
            raise unknown("paper", name, known)
    chosen = [paper for name, paper in known.items() if name in names or not names]
    valid = dict.fromkeys(p.removesuffix("_") for paper in chosen for p in paper.parameters)
    given = {name.removesuffix("_"): value for name, value in values.items()}
    for name, value in given.items():
        if name not in valid:
            raise unknown("parameter", name, valid)
        with place(f"--set {name}"):
            expression(value, ())
    return [(c, {p: given[key] for p in c.parameters if (key := p.removesuffix("_")) in given}) for c in chosen]


def build(names: Sequence[str], out: Path, values: Mapping[str, str], progress: Callable[[str], None]) -> Path:
    """Run these papers, or all, and return the index. Papers that an earlier run left in `out` stay in the site."""
    known = papers()
    plan = _plan(known, names, values)
    from alcsym.reports import pages
    from alcsym.reports.execute import Job, execute

    own = (f"{paper.name}.{kind}" for paper, _ in plan for kind in ("html", "ipynb"))
    with staging(out, ["index.html", "README.md", "claims.json", *pages.ASSETS, *own], progress) as stage:
        if "analysis.ipynb" in recorded(out):
            raise InputError(f"{out} holds the report on a model. Choose another --out")
        execute([Job(paper.name, paper.path, overrides) for paper, overrides in plan], stage, progress)
        site = []
        for name in known:
            if done := Paper.read(stage / f"{name}.ipynb") or Paper.read(out / f"{name}.ipynb"):
                if done.citation and not done.claims:
                    raise AnalysisError(f"{done.path.name} shows no claims. End it with a cell that shows its ledger")
                site.append(done)
        links = {known[paper.name].path.name: f"{paper.name}.html" for paper in site if paper.name in known}
        texts = {f"{paper.name}.html": pages.paper_page(paper, links) for paper in site}
        texts["index.html"], texts["README.md"] = pages.index_page(site), pages.summary(site)
        texts["claims.json"] = json.dumps([claim for paper in site for claim in paper.claims], indent=1) + "\n"
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8")
        pages.write_assets(stage)
    return out / "index.html"

"""Build the site aside, and put it in place only when every notebook has run."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import resources
from pathlib import Path

from alcsym.errors import AnalysisError, InputError
from alcsym.model.build import place
from alcsym.model.expressions import expression, unknown
from alcsym.reports.papers import Paper, papers


def _plan(names: Sequence[str], values: Mapping[str, str]) -> list[tuple[Paper, dict[str, str]]]:
    """The papers to run, each with the values that it has a parameter for."""
    known = papers()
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
    plan = _plan(names, values)
    from alcsym.reports import pages
    from alcsym.reports.execute import execute

    with staging(out, ["index.html", "README.md", *(f"{paper.name}.html" for paper, _ in plan)]) as stage:
        site = []
        for paper, overrides in plan:
            progress(f"running {paper.name}")
            started = time.monotonic()
            execute(paper.path, stage / f"{paper.name}.ipynb", stage / "figures" / paper.name, overrides)
            progress(f"finished {paper.name} in {time.monotonic() - started:.0f} s")
        for name in papers():
            if done := Paper.read(stage / f"{name}.ipynb") or Paper.read(out / f"{name}.ipynb"):
                if not done.claims:
                    raise AnalysisError(f"{done.path.name} shows no claims. End it with a cell that shows its ledger")
                site.append(done)
        texts = {f"{paper.name}.html": pages.paper_page(paper) for paper in site}
        texts["index.html"], texts["README.md"] = pages.index_page(site), pages.summary(site)
        texts["claims.json"] = json.dumps([claim for paper in site for claim in paper.claims], indent=1) + "\n"
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8")
        write_assets(stage)
    return out / "index.html"


def write_assets(stage: Path) -> None:
    from alcsym.reports import pages

    (stage / "assets").mkdir()
    (stage / "assets/style.css").write_text(pages.stylesheet(), encoding="utf-8")
    shutil.copyfile(str(resources.files("mathjax") / "static/mathjax/es5/tex-svg-full.js"), stage / "assets/mathjax.js")


@contextmanager
def staging(out: Path, marked: Sequence[str]) -> Iterator[Path]:
    """A folder whose files move into `out` if the block succeeds. The `marked` ones may only replace reports."""
    from alcsym.reports.pages import MARK

    try:
        for name in marked:
            if (out / name).exists() and MARK.encode() not in (out / name).read_bytes()[:400]:
                raise InputError(f"{out / name} is not a report and would be overwritten. Choose another --out")
        out.mkdir(parents=True, exist_ok=True)
        temporary = tempfile.TemporaryDirectory(prefix=".building-", dir=out.resolve())
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    with temporary as folder:
        yield (stage := Path(folder))
        files = sorted(
            (path for path in stage.rglob("*") if path.is_file()), key=lambda path: path.name == "index.html"
        )
        targets = [out / path.relative_to(stage) for path in files]
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
        for path, target in zip(files, targets, strict=True):
            os.replace(path, target)

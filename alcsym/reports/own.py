"""The report on a user's own model."""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from alcsym.errors import InputError
from alcsym.reports import papers
from alcsym.reports.site import staging, write_assets


def build(source: Path, title: str, out: Path, settings: Mapping[str, Any], progress: Callable[[str], None]) -> Path:
    """Run the template on a copy of the model file, so that the notebook in `out` can be run again as it is."""
    from alcsym.reports import pages
    from alcsym.reports.execute import execute

    name = re.sub(r"[^\w-]", "_", source.stem) + (".xml" if source.suffix.lower() in (".xml", ".sbml") else ".toml")
    copy, earlier = out / name, papers.read_notebook(out / "analysis.ipynb")
    ours = earlier.get("metadata", {}).get("papermill", {}).get("parameters", {}).get("source")
    if copy.exists() and ours != name and copy.read_bytes() != source.read_bytes():
        raise InputError(f"{copy} is another file and would be overwritten. Choose another --out")
    if (out / "claims.json").exists():
        raise InputError(f"{out} holds the papers' reports. Choose another --out")
    with staging(out, ["index.html"]) as stage:
        shutil.copyfile(source, stage / name)
        progress(f"analysing {source.name}")
        execute(
            papers.NOTEBOOKS / "template.ipynb",
            stage / "analysis.ipynb",
            stage / "figures/analysis",
            {"source": name, **settings},
        )
        (stage / "index.html").write_text(pages.model_page(stage / "analysis.ipynb", title), encoding="utf-8")
        write_assets(stage)
        for path in (out / "analysis.ipynb", copy):  # the user may have worked on in these
            if path.exists() and _edited(path, stage / path.name, earlier):
                kept = next(p for k in range(1, 10**6) if not (p := path.with_stem(f"{path.stem}-earlier{k}")).exists())
                shutil.copy2(path, kept)
                progress(f"kept the earlier {path.name} as {kept.name}")
    return out / "index.html"


def _edited(old: Path, new: Path, notebook: dict[str, Any]) -> bool:
    if old.suffix != ".ipynb":
        return old.read_bytes() != new.read_bytes()

    def written(cells: list[dict[str, Any]]) -> list[str]:
        return ["".join(c["source"]) for c in cells if "injected-parameters" not in c["metadata"].get("tags", ())]

    return written(notebook.get("cells", [])) != written(papers.read_notebook(new)["cells"])

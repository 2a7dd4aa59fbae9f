"""The look of figures, and how a notebook shows and saves them."""

from __future__ import annotations

import io
import os
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import sympy as sp
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alcsym.errors import InputError
from alcsym.model.core import Model

FIGURES = "ALCSYM_FIGURES"  # the environment variable that names the folder in which figures are saved

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#555555")


def colour(model: Model, state: sp.Symbol) -> str:
    return model.colours.get(state, PALETTE[model.states.index(state) % len(PALETTE)])


def style() -> None:
    """Give all later matplotlib figures the compendium's look."""
    plt.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=PALETTE),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlelocation": "left",
            "axes.titlesize": 10,
            "font.size": 10,
            "legend.frameon": False,
            "lines.linewidth": 1.8,
        }
    )


def panels(count: int = 1, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, and a flat list of its `count` axes."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(6.8, 4.2) if count == 1 else (9.2, 3.1 * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def add_legend(figure: Figure) -> None:
    """One legend for all the panels that have none of their own, with each label once."""
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        if ax.get_legend() is None:
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
    if entries and not figure.legends:
        widest = max(map(len, entries)) + 4
        columns = max(1, min(len(entries), int(figure.get_figwidth() * 13.5 / widest)))
        rows = -(-len(entries) // columns)
        where: Any = "outside lower center"
        figure.legend(list(entries.values()), list(entries), loc=where, ncols=-(-len(entries) // rows))


def show(figure: Figure, name: str, caption: str) -> None:
    """Show a figure in a notebook, with one legend for all its panels and a caption in Markdown, and close it.

    While a report is built, it is also saved as `name`.png and `name`.pdf.
    """
    from IPython.display import Markdown, display

    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"'{name}' cannot name a figure file: use letters, digits, _ and -")
    add_legend(figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=140)
    if folder := os.environ.get(FIGURES):
        Path(folder, f"{name}.png").write_bytes(image.getvalue())
        figure.savefig(Path(folder, f"{name}.pdf"), metadata={"CreationDate": None})
    plt.close(figure)
    about = {"image/png": {"width": round(figure.get_figwidth() * 90)}, "figure": name}
    display({"image/png": image.getvalue(), "text/plain": f"<figure {name}>"}, metadata=about, raw=True)
    display(Markdown(" ".join(caption.split())), metadata={"caption": name})

"""The steps of an automatic analysis. One that does not apply or does not finish says so, and the rest go on."""

from __future__ import annotations

import html
import pickle
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle
import sympy as sp

from alcsym.algebra.signs import sign
from alcsym.analysis.limits.budget import OutOfMemory, Unfinished, within
from alcsym.analysis.threshold.r0 import Reproduction
from alcsym.errors import AnalysisError, InputError
from alcsym.model.core import Model, formulas
from alcsym.text.markup import Page, Shown, escape

MIME = "application/vnd.alcsym.steps+json"


class _Formula(Shown):
    def __init__(self, name: str, value: sp.Basic) -> None:
        self.name, self.value = name, value

    def _describe(self, page: Page) -> None:
        page.equations([(sp.Symbol(self.name), self.value)])


def _work(function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> tuple[str, str, Any]:
    result = function(*arguments, **options)
    shown = _Formula("J" if result.is_Matrix else "f", result) if isinstance(result, sp.Basic) else result
    texts = (shown._repr_markdown_(), shown.latex()) if isinstance(shown, Shown) else ("", "")
    try:
        return *texts, cloudpickle.dumps(result)
    except (pickle.PicklingError, AttributeError, TypeError):
        return *texts, None


class Steps(Shown):
    """Runs each step for at most `seconds`, and keeps a record of how each ended. The model template uses it.

    >>> steps = Steps(seconds=60)
    >>> steps.run("A root", sp.sqrt, 4)  # doctest: +ELLIPSIS
    <IPython...
    2
    >>> steps.record
    {'A root': 'done'}
    """

    def __init__(self, seconds: float = 15) -> None:
        self.seconds = seconds
        self.record: dict[str, str] = {}

    def run(self, title: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Show ``function(*arguments)`` with its LaTeX, and return it. Otherwise show the reason, and return None."""
        from IPython.display import HTML, Markdown, display

        limit = {"seconds": None} if "seconds" in (getattr(function, "__kwdefaults__", None) or ()) else {}
        advice = "Allow more seconds, or simplify the model."
        try:
            text, source, stored = within(self.seconds, advice, _work, function, arguments, options | limit)
        except Exception as error:
            self._stopped(title, error)
            return None
        self.record[title] = "done"
        if text:
            display(Markdown(text))
            display(HTML(f'<details class="code"><summary>LaTeX</summary><pre>{html.escape(source)}</pre></details>'))
        if stored is not None:
            return pickle.loads(stored)
        # Exact algebraic numbers cannot leave the helper process, but now they are known to be quick to find.
        with warnings.catch_warnings(action="ignore"):  # they have been shown
            return function(*arguments, **options)

    def draw(self, title: str, name: str, caption: str, function: Callable[[], Any]) -> None:
        """Show the axes that `function` returns, or the reason why there are none."""
        from alcsym.figures.page import show

        try:
            show(function().figure, name, caption)
            self.record[title] = "done"
        except Exception as error:
            self._stopped(title, error)

    def _stopped(self, title: str, error: Exception) -> None:
        """Only a refusal says something about the model. Any other end of a step is named for what it is."""
        if isinstance(error, Unfinished):
            self.skip(title, str(error), error.status)
        elif isinstance(error, AnalysisError | InputError):
            self.skip(title, str(error))
        elif isinstance(error, MemoryError):
            self.skip(title, "the computation ran out of memory", OutOfMemory.status)
        else:
            self.skip(title, f"{type(error).__name__}: {error}", Unfinished.status)

    def skip(self, title: str, reason: str, status: str = "does not apply") -> None:
        from IPython.display import Markdown, display

        self.record[title] = status
        display(Markdown(f"> **{escape(title)}: {status}.** {escape(reason[:1].upper() + reason[1:].rstrip('.'))}."))

    def _describe(self, page: Page) -> None:
        page.table(["step", "outcome"], ([page.words(title), status] for title, status in self.record.items()))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return {MIME: self.record}


def default_range(model: Model, threshold: Reproduction | None) -> dict[str, tuple[sp.Expr, sp.Expr]]:
    """A parameter worth varying, and a range round its value: a rate of transmission, past R0 = 1, if there is one.

    >>> default_range(Model.from_equations({"x": "-k*x"}, parameters={"k": 3}), None)
    {'k': (0, 6)}
    """
    used = {
        s
        for formula in (*formulas(model), *(model.odes.values() if not model.phases else ()))
        for s in formula.free_symbols
    }
    given = [
        p
        for p, value in model.parameters.items()
        if p in used and value is not None and value.is_Rational and value > 0
    ]
    value: sp.Expr = sp.S.One
    if threshold is not None and threshold.value is not None and sign(threshold.value) == 1:
        others = {s for e in (threshold.V, *threshold.state.values()) for s in e.free_symbols}
        rising = [p for p in given if threshold.F.has(p) and p not in others]
        slopes = {p: sp.Add(*threshold.F).diff(p).xreplace(model.values) * model.values[p] for p in rising}
        if rising := sorted((p for p in rising if sign(slopes[p]) == 1), key=lambda p: -slopes[p]):
            given, value = rising, sp.Min(threshold.value, 1)
    # A factor of most rates, such as the size of an SBML compartment, may only set the speed.
    given.sort(key=lambda p: sum(formula.has(p) for formula in formulas(model)) > len(formulas(model)) / 2)
    return {p.name: (sp.S.Zero, sp.Rational(f"{float(2 * model.values[p] / value):.2g}")) for p in given[:1]}

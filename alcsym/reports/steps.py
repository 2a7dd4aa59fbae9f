"""The steps of an automatic analysis. One that does not apply or does not finish says so, and the rest go on."""

from __future__ import annotations

import contextlib
import html
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sympy as sp

from alcsym.algebra.signs import sign
from alcsym.analysis.derivation.elasticities import elasticities
from alcsym.analysis.limits.budget import OutOfMemory, OutOfTime, Unfinished, within
from alcsym.analysis.threshold.r0 import Reproduction
from alcsym.errors import AnalysisError, InputError
from alcsym.model.core import Model, formulas
from alcsym.model.expressions import expression
from alcsym.model.parts import TIME
from alcsym.reports.findings import Findings
from alcsym.text.markup import Advice, Page, Section, Sentence, Shown, decimal, escape
from alcsym.text.symbols import Label, Symbols

MIME = "application/vnd.alcsym.steps+json"
Tables = tuple[Symbols, Symbols]  # of the screen and of the LaTeX, whose shorter lines need more abbreviations


class _Formula(Shown):
    def __init__(self, value: sp.Basic) -> None:
        self.value = value

    def _describe(self, page: Page) -> None:
        page.symbols.know(self.value.free_symbols)
        page.equations([(Label("J" if self.value.is_Matrix else "f"), self.value)])


class _Words(Shown):
    def __init__(self, text: str | Sentence) -> None:
        self.text = text

    def _describe(self, page: Page) -> None:
        page.say(page.words(self.text) if isinstance(self.text, str) else page.sentence(self.text))

    def show(self) -> None:
        from IPython.display import Markdown, display

        display(Markdown(self._repr_markdown_()), metadata={"latex": Section(True).write(self)})


def _written(result: Shown, tables: Tables) -> tuple[str, str, Tables]:
    """A result for the screen and as LaTeX, in the symbols of the report so far; and the tables with those it adds."""
    screen, paper = map(Symbols.copy, tables)
    return Page(True, screen).write(result), Section(True, paper).write(result), (screen, paper)


def _work(function: Callable[..., Any], arguments: Any, options: dict[str, Any], tables: Tables | None) -> Any:
    """The result, and what `_written` gives if there are tables to show it in. Writing can be slow too."""
    result = function(*arguments, **options)
    shown = _Formula(result) if isinstance(result, sp.Basic) else result
    return result, _written(shown, tables) if tables and isinstance(shown, Shown) else None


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
        self._notes: list[Sentence] = []
        self._opening: Any = None
        self._tables: Tables = (Symbols(), Symbols())

    def run(self, title: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Show ``function(*arguments)`` with its LaTeX, and return it. Otherwise show the reason, and return None."""
        return self._step(title, function, arguments, options, self._tables)

    def find(self, title: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """As `run`, but the result is not shown."""
        return self._step(title, function, arguments, options, tables=None)

    def _step(
        self, title: str, function: Callable[..., Any], arguments: Any, options: Any, tables: Tables | None
    ) -> Any:
        from IPython.display import HTML, Markdown, display

        limit = {"seconds": None} if "seconds" in (getattr(function, "__kwdefaults__", None) or ()) else {}
        advice = "Allow more seconds, or simplify the model."
        try:
            with warnings.catch_warnings(record=True) as raised:
                result, written = within(self.seconds, advice, _work, function, arguments, limit | options, tables)
        except Exception as error:
            self._stopped(title, error)
            return None
        finally:
            self.say(*dict.fromkeys(f"Warning: {str(warning.message).rstrip('.')}." for warning in raised))
        self.record[title] = "done"
        text, source, self._tables = written or ("", "", self._tables)
        if text:
            display(Markdown(text), metadata={"latex": source})
            folded = f'<details class="code"><summary>LaTeX</summary><pre>{html.escape(source)}</pre></details>'
            display(HTML(folded), metadata={"folded": True})
        return result

    def draw(self, title: str, name: str, caption: str, function: Callable[[], Any]) -> None:
        """Show the axes that `function` returns, or the reason why there are none."""
        from alcsym.figures.page import show

        try:
            show(function().figure, name, caption)
            self.record[title] = "done"
        except Exception as error:
            self._stopped(title, error)

    def begin(self, title: str) -> None:
        """Show a title, and under it keep a place for `conclude` to fill."""
        from IPython.display import Markdown, display

        display(Markdown(f"# {escape(title)}"))
        self._opening = display(Markdown("The findings will appear here when the last step has run."), display_id=True)

    def conclude(self, *results: Any) -> None:
        """Put the findings where `begin` kept their place. The `results` come in the template's order."""
        from IPython.display import Markdown, display

        late = (Unfinished.status, OutOfTime.status, OutOfMemory.status)
        found = Findings(self._notes, [title for title, end in self.record.items() if end in late], *results)
        try:
            text, source, _ = _written(found, self._tables)
        except Exception as error:
            self._stopped("Findings", error)
            text, source = "The findings could not be summed up, as the end of this page explains.", ""
        show = display if self._opening is None else self._opening.update
        show(Markdown(f"## Findings\n\n{text}"), metadata={"latex": source, "findings": True})

    def steady(self, model: Model, time: Any = None) -> Model | None:
        """The model whose equilibria are sought: frozen at `time`, and without states that only count. Both are noted.

        It is None if the model depends on the time, and none is given.
        """
        timed = model.phases or any(formula.has(TIME) for formula in formulas(model))
        if timed and time is None:
            self.record["Equilibria and R0"] = "not asked for"
            self._note(
                "The model depends on the time, so its equilibria and threshold were not sought.",
                Advice(" To analyse it with its rates held as they are at a time T, "
                       "add --time T to the command, or set time in the notebook."),
            )  # fmt: skip
            return None
        if model.events and time is None:
            model = replace(model, events=())
            self._note(
                "The model is analysed as it is before its events, in all but the time series.",
                Advice(" For a later time T, add --time T to the command, or set time in the notebook."),
            )
        elif timed or model.events:
            model, moment = model.frozen(time), expression(time)
            self._note(
                "The rates are frozen as they are at the time ", decimal(moment) if moment.is_number else moment,
                ", in all but the time series. What holds for the frozen model need not hold for the real one."
            )  # fmt: skip
        with contextlib.suppress(InputError):  # nothing would be left
            kept = model.without()
            if aside := tuple(x for x in model.states if x not in kept.states):
                ending = " only count, and are" if aside[1:] else " only counts, and is"
                self._note("The states " if aside[1:] else "The state ", aside, f"{ending} set aside in the analysis.")
            return kept
        return model

    def say(self, *paragraphs: str) -> None:
        """Show plain text, which is also part of the report's LaTeX."""
        for text in paragraphs:
            _Words(text).show()

    def _note(self, *sentence: Any) -> None:
        self._notes.append(sentence)
        _Words(sentence).show()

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
        """Record that a step was not done, and show the reason."""
        from IPython.display import Markdown, display

        self.record[title] = status
        display(Markdown(f"> **{escape(title)}: {status}.** {escape(reason[:1].upper() + reason[1:].rstrip('.'))}."))

    def _describe(self, page: Page) -> None:
        titles = {end: [title for title in self.record if self.record[title] == end] for end in self.record.values()}
        page.table(["outcome", "steps"], ([end, page.words("; ".join(names))] for end, names in titles.items()))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return {MIME: self.record}


def default_range(model: Model, threshold: Reproduction | None) -> dict[str, tuple[sp.Expr, sp.Expr]]:
    """A parameter worth varying, and a range round its value: a rate of transmission, past R0 = 1, if there is one.

    Parameters
    ----------
    model : Model
    threshold : Reproduction or None
        What `r0` gave for the model, or None if it has no R0.

    Returns
    -------
    dict
        One parameter's name with the two ends of its range. It is empty if no parameter is a positive rational number.

    Examples
    --------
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
        slopes: dict[sp.Symbol, float] = {}
        with contextlib.suppress(AnalysisError):  # where strains tie, R0 has no elasticities
            slopes = elasticities(model).numbers
        rising = [p for p in given if threshold.F.has(p) and p not in others and slopes.get(p, not slopes) > 0]
        if rising := sorted(rising, key=lambda p: -slopes.get(p, 0)):
            given, value = rising, sp.Min(threshold.value, 1)
    # A factor of most rates, such as the size of an SBML compartment, may only set the speed.
    given.sort(key=lambda p: sum(formula.has(p) for formula in formulas(model)) > len(formulas(model)) / 2)
    return {p.name: (sp.S.Zero, sp.Rational(f"{float(2 * model.values[p] / value):.2g}")) for p in given[:1]}

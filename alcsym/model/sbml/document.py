"""From the text of a file to a libSBML model that has one meaning, and none that alcsym would miss."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

import libsbml

from alcsym.errors import InputError
from alcsym.model.sbml.annotation import NAMESPACE

_MAX_NESTING = 200  # of XML elements. Formulas are read by recursion, here and in libSBML
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(?!l3v2extendedmath)(\w+)/version\d+")
_REMARKS = {"notes", "annotation", "listOfUnitDefinitions", "metaid", "sboTerm"}  # elements and attributes
_DRAWINGS = {"layout", "render", "groups"}
_OLD_DRAWINGS = "http://projects.eml.org/bcb/sbml/"  # where Level 2 has layout and render
_MATHEMATICS = {"comp", "fbc", "qual", "multi", "arrays", "spatial"}  # these matter even if a file says they do not
_INTEGER, _REAL = r"[-+]?[0-9]+", r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_NUMERALS = {
    "integer": _INTEGER,
    "real": _REAL,
    "rational": rf"{_INTEGER}\s*;\s*{_INTEGER}",  # the semicolon stands for <sep/>
    "e-notation": rf"{_REAL}\s*;\s*{_INTEGER}",
}


class _Core:
    """Copies the XML without notes, annotations, units and packages, so that errors in those cannot refuse a model.

    Each element keeps its line. `packages` are those that were used and may change the model's meaning, and `own` has
    the attributes of alcsym's annotation.
    """

    def __init__(self, text: str) -> None:
        self.parts: list[str] = []
        self.packages: list[str] = []
        self.own: dict[str, str] = {}
        self._line, self._optional = 1, set(_DRAWINGS)
        # For each open element: its name, its namespaces, and whether it is copied.
        self._open: list[tuple[str, dict[str, str], bool]] = [("", {}, True)]
        self._numeral: tuple[str, int] | None = None  # in a <cn>: its type, and where its content starts in `parts`
        self._parser = parser = expat.ParserCreate("utf-8")  # the text is already decoded, whatever it declares
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._text, self._doctype
        try:
            parser.Parse(re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text), True)
        except expat.ExpatError as error:
            raise InputError(f"line {error.lineno}: not valid SBML: {expat.ErrorString(error.code)}") from None

    def _doctype(self, *_: Any) -> None:
        raise InputError("SBML has no document type declaration. Remove it")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._open) > _MAX_NESTING:
            raise InputError(f"the XML is nested more than {_MAX_NESTING} deep")
        _, spaces, copied = self._open[-1]
        spaces = spaces | {key[6:]: uri for key, uri in attributes.items() if key.partition(":")[0] == "xmlns"}
        prefix, _, name = tag.rpartition(":")
        if spaces.get(prefix) == NAMESPACE and name == "model":
            self.own = attributes
        copied = copied and name not in _REMARKS and not self._in_package(spaces.get(prefix, ""))
        self._open.append((name, spaces, copied))
        if not copied:
            return
        kept = (f" {key}={quoteattr(value)}" for key, value in attributes.items() if self._matters(key, value, spaces))
        line = self._parser.CurrentLineNumber
        self._write("\n" * (line - self._line) + f"<{tag}{''.join(kept)}>")
        if name == "cn":
            self._numeral = attributes.get("type", "real"), len(self.parts)
            if attributes.get("base", "10") != "10":
                raise InputError(f"line {line}: numbers in base {attributes['base']} are not supported")

    def _matters(self, key: str, value: str, spaces: dict[str, str]) -> bool:
        prefix, _, name = key.rpartition(":")
        if prefix == "xmlns":
            return not _PACKAGE.fullmatch(value)
        if name == "required" and prefix:
            package, optional = _PACKAGE.fullmatch(spaces.get(prefix, "")), value in ("false", "0")
            if package and optional and package[1] not in _MATHEMATICS:
                self._optional.add(package[1])
            if package or optional:
                return False
        return key not in _REMARKS and not (prefix and self._in_package(spaces.get(prefix, "")))

    def _in_package(self, namespace: str) -> bool:
        if (package := _PACKAGE.fullmatch(namespace)) and package[1] not in self._optional:
            self.packages.append(package[1])
        return bool(package) or namespace.startswith(_OLD_DRAWINGS)

    def _text(self, text: str) -> None:
        name, _, copied = self._open[-1]
        if copied and text.strip() and name in ("math", "apply", "piecewise", "piece", "otherwise"):
            raise InputError(f"line {self._line}: '{text.strip()[:40]}' stands in a formula without <cn> or <ci>")
        if copied:
            self._write(escape(text))

    def _end(self, tag: str) -> None:
        name, _, copied = self._open.pop()
        if not copied:
            return
        if name == "cn" and self._numeral:  # libSBML stops at a stray character, and reads 1,5 as 1
            kind, first = self._numeral
            numeral = re.sub(r"<[\w:]*sep>\s*</[\w:]*sep>", ";", "".join(self.parts[first:])).strip()
            if not re.fullmatch(_NUMERALS.get(kind, _REAL), numeral):
                raise InputError(f"line {self._line}: '{numeral[:40]}' is not a finite number of the type {kind}")
            if kind == "integer" and abs(float(numeral)) >= 2**31:  # libSBML's integers end there
                self.parts[first - 1] = self.parts[first - 1].replace('type="integer"', 'type="real"')
        self._write(f"</{tag}>")

    def _write(self, part: str) -> None:
        self.parts.append(part)
        self._line += part.count("\n")


def parse(text: str) -> tuple[Any, dict[str, str]]:
    """The libSBML document, and the attributes of alcsym's own annotation."""
    core = _Core(text)
    _refuse(f"the constructs of the package '{package}'" for package in core.packages)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + "".join(core.parts))
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            raise InputError(f"line {error.getLine()}: not valid SBML: {' '.join(error.getMessage().split())[:400]}")
    if (model := document.getModel()) is None:
        raise InputError("the file holds no SBML model")
    _refuse(_unsupported(model))
    for fault in _ambiguities(model):
        raise InputError(f"not valid SBML: {fault}")
    return document, core.own


def _refuse(constructs: Iterable[str]) -> None:
    if refused := list(dict.fromkeys(constructs)):
        raise InputError(f"{' and '.join(refused)} are not supported, and the model would be wrong without them")


def _unsupported(model: Any) -> Iterator[str]:
    if model.getLevel() == 1:
        yield "Level 1 files"
    yield from ("algebraic rules" for rule in model.getListOfRules() if rule.isAlgebraic())
    yield from ("constraints" for _ in model.getListOfConstraints())
    yield from ("fast reactions" for r in model.getListOfReactions() if r.getFast())


def participants(model: Any) -> list[Any]:
    """The reactants and products of all the reactions."""
    return [end for r in model.getListOfReactions() for end in (*r.getListOfReactants(), *r.getListOfProducts())]


def arguments(function: Any) -> list[str]:
    return [function.getArgument(i).getName() for i in range(function.getNumArguments())]


def local_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return list(map(law.getParameter, range(law.getNumParameters()))) if law else []


def has_math(element: Any) -> bool:
    return element is not None and bool(element.isSetMath())


def _repeated(keys: Iterable[str], fault: str) -> list[str]:
    """The `fault` for each key that occurs twice, with the key in its {}."""
    return [fault.format(key) for key, count in Counter(keys).items() if key and count > 1]


def _ambiguities(model: Any) -> Iterator[str]:
    """What SBML forbids because it leaves two readings.

    libSBML's validator cannot stand in: it stops at a harmless fault, such as an undefined unit, before it gets here.
    """
    functions, reactions = model.getListOfFunctionDefinitions(), model.getListOfReactions()
    named = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters(), *reactions]
    named += participants(model) if model.getLevel() == 3 else []  # only there can a formula name one
    for elements in (named, functions):
        yield from _repeated((element.getId() for element in elements), "the id '{}' is given to two things")
    for function in functions:
        yield from _repeated(arguments(function), f"the function {function.getId()} has two arguments called '{{}}'")
    for element in reactions:
        keys = (parameter.getId() for parameter in local_parameters(element))
        yield from _repeated(keys, f"the reaction {element.getId()} has two local parameters called '{{}}'")
    rules, starts = model.getListOfRules(), model.getListOfInitialAssignments()
    if strict := (model.getLevel(), model.getVersion()) < (3, 2):  # from then on, an empty rule has no effect
        yield from (f"the rule for {r.getVariable()} has no formula" for r in rules if not has_math(r))
        yield from (f"the initial assignment to {a.getSymbol()} has no formula" for a in starts if not has_math(a))
    rules, started = list(filter(has_math, rules)), [a.getSymbol() for a in starts if has_math(a)]
    assigned = [rule.getVariable() for rule in rules if rule.isAssignment()]
    yield from _repeated((rule.getVariable() for rule in rules), "{} has two rules")
    yield from _repeated(started, "{} has two initial assignments")
    yield from _repeated(started + assigned, "{} has both an initial assignment and an assignment rule")
    for event in model.getListOfEvents():
        assignments = event.getListOfEventAssignments()
        targets = [a.getVariable() for a in assignments if has_math(a)]
        yield from _repeated(targets, "an event assigns to {} twice")
        yield from _repeated(targets + assigned, "{} has both an event and an assignment rule")
        parts = [event.getTrigger(), *filter(None, (event.getDelay(), event.getPriority())), *assignments]
        if strict and not all(map(has_math, parts)):
            yield "a trigger, delay, priority or assignment of an event has no formula"
    for end in participants(model):
        if end.isSetStoichiometryMath() and not end.getStoichiometryMath().isSetMath():
            yield f"the stoichiometry of {end.getSpecies()} has no formula"
    for species in model.getListOfSpecies():
        if model.getCompartment(species.getCompartment()) is None:
            yield f"{species.getId()} is in '{species.getCompartment()}', which is not a compartment"
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            yield f"{species.getId()} has both an initial amount and an initial concentration"

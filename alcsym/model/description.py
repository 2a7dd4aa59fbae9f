"""Read and check the description of a model: the keys of a model file, or the same in Python."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from alcsym.algebra.signs import Formulas
from alcsym.errors import InputError, place, unknown
from alcsym.model.arguments import several, symbol_named
from alcsym.model.expressions import NAME, Parser, canonical, expression
from alcsym.model.naming import resolved, write_out
from alcsym.model.parts import TIME, Event, Flow, Phase
from alcsym.model.system import M, as_written
from alcsym.model.typed import split_equations, without_time

T = TypeVar("T")
# A larger description is more likely a mistake than a model, and checking it would take minutes.
_MAX_STATES = 500
_MAX_ITEMS = 5000  # flows, parameters, definitions or events
_MAX_ROWS = 400  # in a table of values, which becomes one formula
_MOVING = {"flows", "equations", "definitions", "phases", "events"}  # the keys whose formulas may hold a state
_KEYS = (
    "name states infected fractions total time_unit contagion parameters definitions initial flows equations phases "
    "events labels colours claims"
)


def check_size(states: int, *others: int) -> None:
    if states > _MAX_STATES or max(others) > _MAX_ITEMS:
        raise InputError(
            f"the model is too large: the limits are {_MAX_STATES} states, and {_MAX_ITEMS:,} flows or parameters"
        )


def _typed(value: Any, kind: Any, description: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"expected {description}, not {value!r}")
    return value


def _text(value: Any, pattern: str, description: str) -> str:
    if not isinstance(value, str) or not re.fullmatch(pattern, value):
        raise InputError(f"expected {description}, not {value!r}")
    return value


def _list(value: Any, of: str) -> Sequence[Any]:
    return _typed(value, list | tuple, f"a list of {of}")


def _each(spec: Mapping[str, Any], kind: str, read: Callable[[Any], T]) -> tuple[T, ...]:
    """Read each flow, event or phase. An error gives its number."""
    found = []
    for number, item in enumerate(_list(spec.get(f"{kind}s", []), f"{kind}s"), 1):
        with place(f"{kind} {number}"):
            found.append(read(item))
    return tuple(found)


def _table(value: Any, keys: Collection[str] | None = None, kind: str = "key") -> dict[str, Any]:
    table = {canonical(str(key)): item for key, item in _typed(value, Mapping, "a table").items()}
    if len(table) < len(value):
        raise InputError("a name is given twice, in two spellings that look alike, such as µ and μ. Remove one")
    for key in table:
        if keys is not None and key not in keys:
            raise unknown(kind, key, keys)
    return table


def _required(table: Mapping[str, Any], key: str) -> Any:
    if key not in table:
        raise InputError(f"'{key}' is missing. Add it")
    return table[key]


def _names(value: Any) -> list[str]:
    names = [canonical(str(_typed(name, str | sp.Symbol, "a name"))) for name in _list(value, "names")]
    for i, name in enumerate(names):
        if not NAME.fullmatch(name):
            raise InputError(f"'{name}' is not a valid name: use letters, digits and _, and start with a letter")
        if names.index(name) < i:
            raise InputError(f"'{name}' is listed twice. Remove or rename one")
    return names


class _Reader:
    """Reads the parts of a description that refer to its states, parameters and definitions."""

    def __init__(self, states: list[str], spec: Mapping[str, Any]) -> None:
        self.states, tables = states, {}
        kinds = dict.fromkeys(states, "state")
        for kind in ("parameter", "definition"):
            with place(f"{kind}s"):
                tables[kind] = _table(spec.get(f"{kind}s", {}))
                for name in _names(list(tables[kind])):
                    if kinds.setdefault(name, kind) != kind:
                        raise InputError(f"'{name}' is a {kinds[name]} too")
        self.time = {} if "t" in kinds else {sp.Symbol("t"): TIME}
        self.names = [*kinds, *map(str, self.time)]
        self.moving = {*map(sp.Symbol, states), TIME}
        self.phase_names: set[str] = set()

        given: dict[sp.Symbol, Any] = {}
        for kind, table in tables.items():
            for name, value in table.items():
                with place(f"{kind}s.{name}"):
                    given[sp.Symbol(name)] = None if value is None and kind == "parameter" else self.parsed(value)
        # A parameter that follows the states or the time, directly or through others, is a definition.
        while more := {s for s, e in given.items() if e is not None and e.free_symbols & self.moving} - self.moving:
            self.moving |= more
        written = {s: e for s, e in given.items() if s in self.moving or kinds[s.name] == "definition"}
        self.definitions = resolved(written)
        self.spellings: dict[sp.Expr, sp.Expr] = dict(written)
        self.parameters: dict[sp.Symbol, sp.Expr | None] = {}
        for p, value in given.items():
            if p not in written:
                with place(f"parameters.{p}"):
                    self.parameters[p] = None if value is None else write_out(value, self.definitions)

    def parsed(self, value: Any) -> sp.Expr:
        formula = self.tabulated(value) if isinstance(value, Mapping) else expression(value, self.names)
        for term in formula.atoms(AppliedUndef, sp.Derivative, sp.Integral):
            raise InputError(f"{term} cannot be evaluated. Write it out")
        return formula.xreplace(self.time)

    def tabulated(self, value: Any) -> sp.Expr:
        """Each value holds from its time on, or is joined to the next by a line. The first also holds before."""
        table = _table(value, ("times", "values", "between"))
        times = [expression(item, ()) for item in _list(_required(table, "times"), "times")]
        values = [expression(item, self.names) for item in _list(_required(table, "values"), "values")]
        if not 0 < len(times) == len(values) <= _MAX_ROWS or any(a >= b for a, b in pairwise(times)):
            raise InputError(f"a table needs from 1 to {_MAX_ROWS} increasing times, and as many values")
        if (between := table.get("between", "step")) not in ("step", "linear"):
            raise unknown("choice for 'between'", str(between), ("step", "linear"))
        ends = {times[0]: values[0]}  # of the rows, each with the formula that holds up to there
        for (a, first), (b, second) in pairwise(zip(times, values, strict=True)):
            ends[b] = first + (second - first) * (TIME - a) / (b - a) if between == "linear" else first
        rows = [*((formula, end > TIME) for end, formula in ends.items()), (values[-1], True)]
        return sp.Piecewise(*(row for row, following in pairwise(rows) if row[0] != following[0]), rows[-1])

    def formula(self, value: Any, moving: bool) -> sp.Expr:
        """A formula written out in the parameters, or if it is `moving`, also in the states and the time t."""
        written = self.parsed(value)
        for name in sorted(map(str, () if moving else written.free_symbols & self.moving)):
            raise InputError(f"{name} changes as the model runs, and only numbers and parameters can stand here")
        formula = write_out(written, self.definitions)
        if moving and self.definitions:
            self.spellings[formula] = written
        return formula

    def fractions(self, spec: Mapping[str, Any]) -> tuple[sp.Symbol, ...]:
        with place("fractions"):
            listed = tuple(map(sp.Symbol, _names(spec.get("fractions", []))))
            for p in listed:
                if p in self.definitions:
                    raise InputError(f"{p} is a definition, and only a parameter can be a fraction")
                if p not in self.parameters:
                    raise unknown("parameter", p.name, self.parameters)
        return listed

    def terms(self, spec: Mapping[str, Any]) -> dict[sp.Symbol, list[sp.Expr]]:
        """The terms of each equation, once it has been checked."""
        found = {}
        for name, value in _table(spec.get("equations", {})).items():
            terms = (
                Parser(value, self.names).terms() if isinstance(value, str) else sp.Add.make_args(self.parsed(value))
            )
            found[sp.Symbol(name)] = [write_out(term.xreplace(self.time), self.definitions) for term in terms]
        return found

    def state(self, name: Any) -> sp.Symbol:
        if (name := canonical(str(name))) not in self.states:
            raise unknown("state", name, self.states)
        return sp.Symbol(name)

    def formulas(self, spec: Mapping[str, Any], key: str, moving: bool) -> Formulas:
        with place(key):
            table = _table(spec.get(key, {}), self.states, "state")
        read = {}
        for name, value in table.items():
            with place(f"{key}.{name}"):
                read[sp.Symbol(name)] = self.formula(value, moving)
        return read

    def texts(self, spec: Mapping[str, Any], key: str, pattern: str, description: str) -> dict[sp.Symbol, str]:
        with place(key):
            table = _table(spec.get(key, {}), self.states, "state")
            return {sp.Symbol(name): _text(text, pattern, description) for name, text in table.items()}

    def flow(self, item: Any) -> Flow:
        flow = _table(item, ("name", "from", "to", "rate", "infection"))
        source, target = (None if flow.get(end) is None else self.state(flow[end]) for end in ("from", "to"))
        if source == target:
            raise InputError("give 'from', 'to' or both, and two different states for both")
        infection = _typed(flow.get("infection"), bool | None, "true or false for 'infection'")
        name = None if flow.get("name") is None else _names([flow["name"]])[0]
        if name in self.names:
            raise InputError(f"the name '{name}' is taken by a state, a parameter, a definition or the time")
        return Flow(source, target, self.formula(_required(flow, "rate"), True), infection, name=name)

    def event(self, item: Any) -> Event:
        event, changes = _table(item, ("at", "set")), {}
        for name, value in _table(_required(event, "set")).items():
            if sp.Symbol(name) in self.definitions:
                raise InputError(f"{name} is a definition. An event can set a state or a parameter")
            target = symbol_named(name, [*map(sp.Symbol, self.states), *self.parameters], "state or parameter")
            with place(f"set.{name}"):
                changes[target] = self.formula(value, True)
        if not changes:
            raise InputError("it sets nothing")
        with place("at"):
            return Event(self.formula(_required(event, "at"), False), changes)

    def phase(self, item: Any) -> Phase:
        phase = _table(item, ("name", "duration", "flows", "equations", "jump"))
        name = _typed(_required(phase, "name"), str, "text for 'name'")
        if name in self.phase_names:
            raise InputError(f"the name '{name}' is used twice")
        self.phase_names.add(name)
        duration = self.formula(_required(phase, "duration"), False)
        equations, jump = (self.formulas(phase, key, True) for key in ("equations", "jump"))
        if any(value.has(TIME) for value in jump.values()):
            raise InputError("a jump cannot depend on the time")
        return Phase(name, duration, _each(phase, "flow", self.flow), equations, jump)


def read_description(description: Mapping[str, Any], kind: type[M]) -> M:
    """The model, as an instance of `kind`."""
    spec = _completed(description)
    with place("states"):
        states = _names(spec["states"])
        if not states:
            raise InputError("a model needs at least one state")
    read = _Reader(states, spec)
    with place("total"):
        total = read.formula(spec["total"], False) if "total" in spec else None
    with place("infected"):
        infected = tuple(map(read.state, _names(spec.get("infected", [])))) or None
    with place("contagion"):
        contagion = _text(spec.get("contagion", "infection"), r"[^\W_]+([ -][^\W_]+)*", 'a word such as "drinking"')
    symbols, initial = tuple(map(sp.Symbol, states)), read.formulas(spec, "initial", False)
    flows, equations = _each(spec, "flow", read.flow), read.formulas(spec, "equations", True)
    phases = _each(spec, "phase", read.phase)
    _check_each_state(symbols, flows, equations, phases)
    model = kind(
        name=_typed(spec.get("name", "Model"), str, "text for 'name'"),
        states=symbols,
        parameters=read.parameters,
        definitions=read.definitions,
        fractions=read.fractions(spec),
        flows=flows,
        equations=equations,
        initial={x: initial.get(x, sp.S.Zero) for x in symbols} if initial else None,
        total=total,
        infected=infected,
        bounds=symbols,
        phases=phases,
        events=_each(spec, "event", read.event),
        labels=read.texts(spec, "labels", r".+", "one line of text"),
        colours=read.texts(spec, "colours", r"#[0-9a-fA-F]{6}", 'a colour such as "#0072b2"'),
        time_unit=_typed(spec.get("time_unit"), str | None, "text for 'time_unit'"),
        contagion=contagion,
        _spellings=read.spellings,
        _claims=spec.get("claims", ()),
    )
    return replace(model, _origin=as_written(model, read.terms(spec)))


def _check_each_state(
    states: Sequence[sp.Symbol], flows: Sequence[Flow], equations: Collection[sp.Symbol], phases: Sequence[Phase]
) -> None:
    """A state has flows or one equation, and never both."""
    flows = [*flows, *(flow for phase in phases for flow in phase.flows)]
    moved = {end for flow in flows for end in (flow.source, flow.target)}
    written = [*equations, *(x for phase in phases for x in phase.equations)]
    if not moved and not written:
        raise InputError("the model has neither flows nor equations")
    for x in states:
        if x in moved and x in written:
            raise InputError(f"{x} has both flows and an equation; keep one of the two")
        if x in equations and written.count(x) > 1:
            raise InputError(f"{x} has an equation for all phases and another in one phase")
        if not moved and x not in written:
            raise InputError(f'{x} has no equation; give it the equation "0" if it is constant')


def from_python(flows: Iterable[Sequence[Any]], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The description of a model from Python, whose states may be left to be inferred."""
    spec: dict[str, Any] = {key: value for key, value in keys.items() if value is not None} | {"flows": []}
    for flow in flows if several(flows) else [flows]:
        if not isinstance(flow, list | tuple) or len(flow) not in (3, 4):
            raise InputError(f"a flow is (source, target, rate), not {flow!r}")
        fourth = "name" if isinstance(flow[-1], str) else "infection"
        spec["flows"].append(dict(zip(("from", "to", "rate", fourth), flow, strict=False)))
    if not isinstance(equations := spec.get("equations", {}), str):
        ends = [str(flow[end]) for flow in spec["flows"] for end in ("from", "to") if flow[end] is not None]
        spec.setdefault("states", list(dict.fromkeys([*ends, *_table(equations)])))
    return spec


def _completed(keys: Mapping[str, Any]) -> dict[str, Any]:
    """With the equations as a table, and S for S(t). If no parameters are listed, they are the other names."""
    spec = _table({key: value for key, value in keys.items() if value is not None}, _KEYS.split())
    with place("definitions"):
        definitions = _table(spec.get("definitions", {}))
    if isinstance(text := spec.get("equations"), str):
        with place("equations"):
            spec["equations"], named, total = split_equations(text)
            for name in named.keys() & definitions.keys():
                raise InputError(f"{name} is under [definitions] too. Remove one")
        spec = {"states": list(spec["equations"])} | ({} if total is None else {"total": total}) | spec
        spec["definitions"] = definitions = named | definitions
    listed = _required(spec, "states")
    parts = (listed, *map(spec.get, ("flows", "parameters", "definitions", "events")))
    check_size(*(len(part) if isinstance(part, Sized) else 0 for part in parts))
    with place("states"):
        declared = {*_names(listed), *definitions}
    spec |= {key: without_time(spec[key], declared) for key in spec.keys() & _MOVING}
    if "parameters" not in spec:
        used = [*_each(spec, "flow", lambda flow: _formulas([_table(flow).get("rate", 0)]))]
        used += _each(spec, "event", lambda e: _formulas([_table(e).get("at", 0), *_table(e.get("set", {})).values()]))
        for key in ("equations", "initial", "total", "definitions"):
            with place(key):
                used.append(_formulas([spec.get(key, 0)] if key == "total" else _table(spec.get(key, {})).values()))
        spec["parameters"] = _inferred(list(chain(*used[:-1])), used[-1], {*declared, "t"})
    return spec


def _formulas(items: Iterable[Any]) -> list[sp.Expr]:
    """Those in items of which each is a formula, or a table of values."""
    lists = (_list(item.get("values", ()), "values") if isinstance(item, Mapping) else [item] for item in items)
    return [expression(value) for values in lists for value in values]


def _inferred(used: list[sp.Expr], definitions: list[sp.Expr], declared: set[str]) -> dict[str, Any]:
    """Every other name is a parameter, and so is pi, which is many a model's rate of recruitment.

    If it occurs only in angles, as in cos(2*pi*t), it has the number as its value, and in definitions it is the number.
    Likewise e has Euler's number as its value, if it occurs only as in e^(-m*tau).
    """
    formulas = sp.Tuple(*used, *definitions)
    found: dict[str, Any] = dict.fromkeys(sorted({s.name for s in formulas.free_symbols} - declared))
    outside = formulas.xreplace({angle: sp.Dummy() for angle in formulas.atoms(sp.sin, sp.cos, sp.tan)})
    for pi in sp.symbols("pi π"):
        if pi.name in found and not outside.has(pi):
            found[pi.name] = sp.pi
            if not sp.Tuple(*used).has(pi):
                del found[pi.name]
    e = sp.Symbol("e")
    powers = {power: power.exp for power in formulas.atoms(sp.Pow) if power.base == e and not power.exp.is_number}
    if "e" in found and not formulas.xreplace(powers).has(e):
        found["e"] = sp.E
    return found

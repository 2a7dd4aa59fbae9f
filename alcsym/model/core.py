"""The model, and the ways to make one or to make another from it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from alcsym.algebra.signs import Formulas
from alcsym.errors import InputError, option, place
from alcsym.model.arguments import mapping, split_names, symbol_named
from alcsym.model.counters import counting, dependants, sizes_population, spoilers, without_states
from alcsym.model.description import from_python, read_description
from alcsym.model.expressions import defined, expression, substituted
from alcsym.model.freezing import after_events, check_schedule, freezing, phase_at
from alcsym.model.parts import TIME
from alcsym.model.plausibility import implausible
from alcsym.model.showing import describe
from alcsym.model.showing import spelling as spelling
from alcsym.model.system import (
    System,
    as_written,
    changes_of,
    constants,
    followers,
    formulas,
    jump,
    parts_of,
    sources,
    states_named,
    targets,
    untied,
)
from alcsym.model.system import systems as systems
from alcsym.model.totals import first_integrals, population
from alcsym.text.markup import Page


@dataclass(frozen=True, eq=False, repr=False)
class Model(System):
    """A system of ordinary differential equations for non-negative states. It never changes once it is made.

    Make one with `alcsym.load`, `Model.from_flows` or `Model.from_equations`. Parameters stay symbols in every
    symbolic result; their values are used by `equilibria`, `simulate` and the value of R0.

    The attributes `name`, `states`, `parameters`, `flows`, `equations`, `initial`, `total`, `infected`, `phases`,
    `events`, `labels`, `colours`, `time_unit`, `contagion`, `definitions` and `fractions` hold the keys of a model
    file, in sympy, and `odes` and `values` follow from them. Every formula is written out in the states, the parameters
    and the time. `population` lists the states that sum to the total. A point is admissible when none of the `bounds`
    is negative. `outputs` names what an SBML file derives: concentrations, rates, and what its rules assign.

    >>> sis = Model.from_flows([("S", "D", "beta*S*D"), ("D", "S", "gamma*D")], total=1)
    >>> sis.states, sis.at(beta=0.5).parameters
    ((S, D), {beta: 1/2, gamma: None})
    """

    @staticmethod
    def from_flows(flows: Iterable[Sequence[Any]], **keys: Any) -> Model:
        """A model from triples (source, target, rate), with None for the outside.

        Parameters
        ----------
        flows : list of tuples
            Each is (source, target, rate). A fourth item is the flow's `name`, or if it is true or false, `infection`.
        **keys
            The other keys of a model file. Without `states`, the states come in order of appearance. Without
            `parameters`, every other name is a parameter that has no value yet.

        Returns
        -------
        Model

        Examples
        --------
        >>> Model.from_flows([("S", "D", "beta*S*D"), ("D", "S", "gamma*D")], total=1).odes
        {S: -D*S*beta + D*gamma, D: D*S*beta - D*gamma}
        """
        return with_warnings(build(from_python(flows, keys)))

    @staticmethod
    def from_equations(equations: Mapping[Any, Any] | str, **keys: Any) -> Model:
        """A model from the right-hand side of each state.

        Parameters
        ----------
        equations : mapping or str
            The time derivative of each state, as text or sympy. Or one text, with a line ``dS/dt = ...`` or
            ``S' = ...`` for each state, and ``N = ...`` for each definition.
        **keys
            The other keys of a model file, as for `from_flows`.

        Returns
        -------
        Model

        Examples
        --------
        >>> Model.from_equations({"x": "r*x*(1 - x)"}, parameters={"r": 0.1}).values
        {r: 1/10}
        >>> Model.from_equations("dx/dt = r*x(t)*ln(K/x(t))").odes
        {x: r*x*log(K/x)}
        """
        return with_warnings(build(from_python((), {"equations": equations, **keys})))

    def symbols(self, names: str) -> Any:
        """The states or parameters with these names.

        Parameters
        ----------
        names : str
            Names between spaces or commas.

        Returns
        -------
        Symbol or tuple
            One symbol for one name, and otherwise a tuple, as in sympy.

        Examples
        --------
        >>> Model.from_equations({"x": "r*x"}).symbols("x r")
        (x, r)
        """
        valid = (*self.states, *self.parameters)
        found = tuple(symbol_named(name, valid, "state or parameter") for name in split_names(names) or [""])
        return found[0] if len(found) == 1 else found

    def at(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Model:
        """The same model with other parameter values.

        A value that makes a rate negative, or puts a fraction outside 0 to 1, gets a warning.

        Parameters
        ----------
        values : mapping, optional
            For some parameters a number, or a formula in the others.
        **named
            The same by keyword. A Python keyword takes an underscore, as in ``lambda_``.

        Returns
        -------
        Model

        Examples
        --------
        >>> Model.from_equations({"x": "r*x"}).at(r="1/3").values
        {r: 1/3}
        """
        return with_warnings(with_values(self, {**mapping(values, "the values"), **named}), self)

    def fix(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Model:
        """The special case in which these parameters are replaced by numbers or by formulas in the others.

        Parameters
        ----------
        values : mapping, optional
            What takes the place of each parameter.
        **named
            The same by keyword.

        Returns
        -------
        Model
            The model without these parameters.

        Examples
        --------
        >>> Model.from_equations({"x": "r*x + c"}).fix(c=0).odes
        {x: r*x}
        """
        given = {**mapping(values, "the values"), **named}
        special = with_fixed(self, given)
        numbers = {p: v for p, v in _read(self, given).items() if v.is_number}
        with_warnings(with_values(self, numbers), self)
        return special

    def starting(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Model:
        """The same model from another initial state. A state that is left out starts at 0.

        Parameters
        ----------
        values : mapping, optional
            For some states a number, or a formula in the parameters.
        **named
            The same by keyword.

        Returns
        -------
        Model

        Examples
        --------
        >>> Model.from_flows([("D", "R", "D/N")]).starting(D="N/2").initial
        {D: N/2, R: 0}
        """
        given = _read(self, {**mapping(values, "the values"), **named}, "state")
        return restarted(self, {x: given.get(x, sp.S.Zero) for x in self.states})

    def infecting(self, states: Any) -> Model:
        """The same model with these as its `infected` states.

        Parameters
        ----------
        states : str or list
            Names in a list, or between spaces or commas.

        Returns
        -------
        Model

        Examples
        --------
        >>> Model.from_flows([("S", "E", "b*S*I"), ("E", "I", "k*E")]).infecting("E, I").infected
        (E, I)
        """
        if not (chosen := states_named(self, states)):
            raise InputError(f"the infected must be some of the states {', '.join(map(str, self.states))}")
        return replace(self, infected=chosen)

    def frozen(self, time: Any) -> Model:
        """The model with its rates held as they are at this time. Of a schedule, that is the phase that holds then.

        The parameters are as the events up to this time, and at it, have left them.

        Parameters
        ----------
        time : number or formula
            A number, or a formula in the parameters.

        Returns
        -------
        Model
            A model without events, a schedule or the time.

        Examples
        --------
        >>> Model.from_equations({"x": "r*(1 + t)*x"}).frozen(2).odes
        {x: 3*r*x}
        """
        with place("the time"):
            moment = expression(time, constants(self))
        check_schedule(self)
        model = after_events(self, moment) if self.events else self
        model = model.phase(phase_at(self, moment)) if self.phases else model
        if not sp.Tuple(*formulas(model), *model.definitions.values()).has(TIME):
            return model

        def held(formula: sp.Expr) -> sp.Expr:
            return defined(substituted(formula, {TIME: moment}), f"{formula} at t = {moment}")

        model = model._mapped(held)
        origin = model._origin
        origin = origin and replace(origin, flows=tuple(replace(f, rate=held(f.rate)) for f in origin.flows))
        return replace(model, name=f"{model.name}, frozen at t = {time}", _origin=origin)

    def without(self, states: Any = None) -> Model:
        """The model without states that only count, such as cumulative deaths. Flows into them become outflows.

        No other state may depend on them. By default they are those that do not depend on themselves either, and so
        never come to rest at one value. The members of a closed population stay, unless they are named: then the
        others no longer have a `total`, and their sum is only bounded by it.

        Parameters
        ----------
        states : str or list, optional
            The states to set aside.

        Returns
        -------
        Model

        Examples
        --------
        >>> Model.from_flows([(None, "I", "a"), ("I", "D", "d*I")]).without().odes
        {I: -I*d + a}
        """
        changes = changes_of(self)
        aside = spoilers(changes, self.population, self.flows) if states is None else states_named(self, states)
        for x in aside:
            if others := [y.name for y in dependants(x, changes) if y not in aside]:
                raise InputError(f"{x} cannot be set aside, since the rate of {', '.join(others)} depends on it")
        if read := [
            x for x in aside for e in self.events for key, f in e.changes.items() if f.has(x) and key not in aside
        ]:
            raise InputError(f"{read[0]} cannot be set aside, since an event depends on it")
        if set(aside) == set(self.states):
            raise InputError("a model needs at least one state, so they cannot all be set aside")
        if states is not None and (lost := [x.name for x in aside if sizes_population(self, x)]):
            message = f"without {', '.join(lost)} the population is no longer of the same size, and R0 may change"
            warnings.warn(message, stacklevel=2)
        return without_states(self, aside) if aside else self

    def _describe(self, page: Page) -> None:
        describe(self, page)


def build(description: Mapping[str, Any]) -> Model:
    """The model with the keys of a model file."""
    model = with_values(read_description(description, Model), {})
    # Through a parameter such as Lambda = "mu*N" a model may conserve more than its symbols show.
    written_out = unfolded(model)
    if written_out is not model and _conserved(written_out) > _conserved(model):
        model = written_out
    if model.total is None:
        return model
    members = _population(model)
    for event in model.events:
        if changed := [p for p in event.changes if p in sources(model.total, model.parameters)]:
            raise InputError(f"total: an event sets {changed[0]}, on which it depends. Remove 'total'")
        population(model.total, [jump(event.changes, members)], [members])
    return replace(model, population=members)


def _read(model: Model, values: Mapping[Any, Any], kind: str = "parameter") -> Formulas:
    """Values as a user gives them, for some of the model's parameters, or its states if `kind` is "state"."""
    valid, read = model.states if kind == "state" else model.parameters, {}
    names = constants(model)
    for name, value in values.items():
        if str(name).removesuffix("_") in map(str, model.definitions) and str(name) not in map(str, valid):
            raise InputError(f"{name} is a definition, and follows from its formula. Only a {kind} can be set here")
        symbol = symbol_named(str(name), valid, kind)
        with place(f"the value of {symbol}"):
            read[symbol] = expression(value, names)
    return read


def with_values(model: Model, values: Mapping[Any, Any]) -> Model:
    """`Model.at` without its warnings, for a search that tries values which nobody chose. It checks all values."""
    given = _read(model, values)
    changed = replace(untied(model, given), parameters={**model.parameters, **given})
    numbers, parts = changed.values, [e for part in parts_of(model) for e in formulas(part)]
    for term in {term for e in parts for term in e.atoms(sp.Pow) if not term.exp.is_number}:
        substituted(term, numbers)  # refuses a power that these values make too large
    return changed


def with_fixed(model: Model, values: Mapping[Any, Any]) -> Model:
    """`Model.fix` without its warnings."""
    fixed = _read(model, values)
    if any(v.has(*fixed) for v in fixed.values()):
        raise InputError("a fixed parameter cannot be a formula in itself or in another fixed parameter")
    if changed := [p for p in fixed if p in targets(model)]:
        raise InputError(f"an event sets {changed[0]}, so it cannot be fixed. Use {freezing(0)} first")
    shown = ", ".join(f"{p} = {v}" for p, v in fixed.items())
    return _eliminated(model, fixed, lambda e: defined(substituted(e, fixed), f"{e} at {shown}"))


def with_warnings(model: Model, before: Model | None = None) -> Model:
    """The model, after a warning of each thing `implausible` that it did not have `before`."""
    messages = implausible(model)
    known = implausible(before) if messages and before else []
    for message in messages:
        if message not in known:
            warnings.warn(message, stacklevel=3)
    return model


def listing_infected(states: Iterable[sp.Symbol]) -> str:
    """What the user types to make these the infected states."""
    return option("infected", ",".join(map(str, states)), "model.infecting({value!r})")


def _population(model: Model) -> tuple[sp.Symbol, ...]:
    """The states that sum to the total: those without an equation of their own, or all, or all but some counters."""
    written, changes = {x for part in parts_of(model) for x in part.equations}, changes_of(model)

    def left_out() -> Iterator[Collection[sp.Symbol]]:
        yield from (written, ())
        yield from (spoilers(changes, (), model.flows), counting(changes))

    return population(model.total, changes, (tuple(x for x in model.states if x not in out) for out in left_out()))


def _conserved(model: Model) -> int:
    """The number of conservation laws, with one more if the model keeps its total."""
    try:
        kept = model.total is not None and bool(_population(model))
    except InputError:
        kept = False
    return kept + (0 if model.phases else len(first_integrals(model.odes)))


def unfolded(model: Model, varying: Sequence[sp.Symbol] = ()) -> Model:
    """Write out the parameters that are formulas: those that follow the `varying` ones, or without any, all."""
    found = followers(model, set(varying or model.parameters), {*varying, *targets(model)})
    return _eliminated(model, found, lambda e: e.xreplace(found)) if found else model


def _eliminated(model: Model, gone: Collection[sp.Symbol], change: Callable[[sp.Expr], sp.Expr]) -> Model:
    """The model without these parameters, which `change` takes out of a formula."""
    parameters = {p: v for p, v in model.parameters.items() if p not in gone}
    rest = replace(model, parameters=parameters, fractions=tuple(p for p in model.fractions if p not in gone))
    return replace(untied(rest, gone), _origin=model._origin or as_written(model))._mapped(change)


def restarted(model: Model, starts: Mapping[sp.Symbol, sp.Expr]) -> Model:
    """The model with these initial values. What is assigned from them follows, as in N := S + I + R or S := N - I."""
    model = untied(model, starts)
    initial, parameters = {**(model.initial or {}), **starts}, dict(model.parameters)
    for key, formula in model._tied.items():
        value = sp.sympify(formula.xreplace(initial))
        if key in sources(value, parameters):  # the start is given through it, as in S = N - 1, so it stays
            model = untied(model, [key])
        else:
            (initial if key in model.states else parameters)[key] = value
    return replace(model, initial=initial, parameters=parameters)

"""A model's formulas in floating point."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.codegen.cfunctions import expm1, log1p
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.precedence import PRECEDENCE

from alcsym.errors import AnalysisError
from alcsym.model.core import Model
from alcsym.model.parts import TIME
from alcsym.model.values import valued, written_out

Array = NDArray[np.float64]
_MOST_TERMS = 30  # of a geometric sum that is written out. A higher power is cheaper through its logarithm


def _select(conditions: Sequence[Any], values: Sequence[Any]) -> Any:
    """The value at the first condition that holds. For plain numbers NumPy's `select` is a hundred times slower."""
    for k, holds in enumerate(conditions):
        if isinstance(holds, np.ndarray):
            return np.select([np.asarray(rest, bool) for rest in conditions[k:]], values[k:], np.nan)
        if holds:
            return np.float64(values[k]) if isinstance(values[k], int | float) else values[k]
    return np.float64(np.nan)


class _Printer(SciPyPrinter):
    """Writes conditions that are quick for numbers, and joins them two at a time, so that they may differ in shape."""

    def _print_Piecewise(self, choice: sp.Piecewise) -> str:
        values, conditions = (", ".join(map(self._print, column)) for column in zip(*choice.args, strict=True))
        return f"select([{conditions}], [{values}])"

    def _print_ITE(self, condition: sp.ITE) -> str:
        return "(select([{}, True], [{}, {}]) > 0)".format(*map(self._print, condition.args))

    def _print_Relational(self, condition: sp.Rel) -> str:
        return f"({self._print(condition.lhs)} {condition.rel_op} {self._print(condition.rhs)})"

    def _print_And(self, condition: sp.And | sp.Or) -> str:
        joint = f"numpy.logical_{condition.func.__name__.lower()}"
        return f"functools.reduce({joint}, [{', '.join(map(self._print, condition.args))}])"

    _print_Or = _print_And


class _Share(sp.Function):
    """A quotient that is worked out before it is multiplied by anything."""

    precedence = PRECEDENCE["Add"]  # so that it keeps its brackets in a product

    def _pythoncode(self, printer: Any) -> str:
        return "/".join(printer.parenthesize(part, PRECEDENCE["Mul"]) for part in self.args)

    _numpycode = _pythoncode


def precise(formula: Any, states: Sequence[sp.Symbol]) -> Any:
    """The formula with 1 - exp(-x), 1 - (1 - p)^x and log(1 + x) written so that a tiny x is not rounded away.

    And x y/(x + y) becomes x (y/(x + y)), since the product of two states of 1e-200 is no float, though the rate is.
    """

    def in_shares(*factors: sp.Expr) -> sp.Expr:
        powers = {base: sp.S(k) for base, k in sp.Mul(*factors).as_powers_dict().items()}
        totals = [b for b, k in powers.items() if b.is_Add and k.is_Integer and all(t.has(*states) for t in b.args)]
        shares = []
        for total, x in product(totals, states):
            if total.has(x) and sp.S(powers.get(x, 0)).is_Integer and (k := min(powers.get(x, 0), -powers[total])) > 0:
                shares.append(_Share(x, total) ** k)
                powers[x], powers[total] = powers[x] - k, powers[total] + k
        return sp.Mul(*shares, *(base**k for base, k in powers.items())) if shares else sp.Mul(*factors)

    def logarithm(x: sp.Expr) -> sp.Expr:
        return log1p(x - 1) if x.is_Add and x.as_coeff_Add()[0] == 1 else sp.log(x)

    def less_one(factor: sp.Expr) -> sp.Expr | None:
        """The factor minus 1, if it is a power that small states can bring near 1."""
        base, power = factor.as_base_exp()
        if not factor.has(*states) or base.has(*states) and (base.as_coeff_Add()[0] != 1 or power == 1):
            return None
        if not power.is_Integer or abs(power) > _MOST_TERMS:
            return expm1(power * logarithm(base))
        return sp.sign(power) * (base - 1) * sp.Add(*(base**k for k in range(min(power, 0), max(power, 0))))

    def paired(*terms: sp.Expr) -> sp.Expr:
        for term in terms:
            for factor in sp.Mul.make_args(term):
                if (gap := less_one(factor)) is not None and -(rest := term / factor) in terms:
                    return rest * gap + paired(*(other for other in terms if other not in (term, -rest)))
        return sp.Add(*terms)

    if not formula.has(sp.exp, sp.log, sp.Pow):
        return formula
    return formula.replace(sp.Add, paired).replace(sp.log, logarithm).replace(sp.Mul, in_shares)


def gross(formula: sp.Expr, states: Sequence[sp.Symbol]) -> sp.Expr:
    """The size that a formula would have if nothing in it cancelled. Its rounding error is about 1e-16 times that."""

    def size(e: sp.Expr) -> sp.Expr:
        if not e.has(*states) and not (e.has(TIME) and (e.is_Add or e.is_Mul)):
            return abs(e) if e.is_Number else sp.Abs(e, evaluate=False)
        if e.is_Add or e.is_Mul:
            return e.func(*map(size, e.args))
        if e.is_Pow and e.exp.is_positive:
            return size(e.base) ** e.exp
        if isinstance(e, sp.Piecewise):
            return sp.Piecewise(*((size(value), condition) for value, condition in e.args))
        if isinstance(e, sp.Min | sp.Max):
            return size(sp.Piecewise(*((a, sp.Eq(a, e, evaluate=False)) for a in e.args[:-1]), (e.args[-1], True)))
        if isinstance(e, sp.Abs):
            return size(e.args[0])
        return sp.Abs(e, evaluate=False) + int(isinstance(e, sp.log))

    return size(precise(formula, states))


def evaluator(
    model: Model, parts: Sequence[sp.Expr], inputs: Sequence[sp.Symbol] | None = None, shared: bool = False
) -> Callable[..., Any]:
    """A NumPy function of `inputs`, by default the states. Its code holds only numbers and stand-in names.

    With `shared`, a term that occurs twice is computed once.
    """
    import scipy

    stand_ins = {x: sp.Symbol(f"#{i}") for i, x in enumerate(model.states if inputs is None else inputs)}
    parts = written_out(model, parts, stand_ins)
    final = {x: sp.Symbol(f"y{x.name[1:]}") for x in stand_ins.values()}
    states = [final[stand_ins[x]] for x in model.states if x in stand_ins]
    body = [precise(valued(model, part.xreplace(stand_ins), part).xreplace(final), states) for part in parts]
    # NumPy has no algebraic numbers, and its functions refuse an integer of more than 64 bits.
    awkward = {n for b in body for n in b.atoms(sp.CRootOf, sp.Rational) if not n.is_Rational or abs(n.p) >= n.q << 63}
    body = [b.xreplace({n: n.evalf(20) for n in awkward}) for b in body]
    # Naming the modules would import all their submodules.
    modules = [{"numpy": np, "scipy": scipy, "functools": functools, "select": _select}]
    return sp.lambdify(list(final.values()), body, modules, printer=_Printer, docstring_limit=0, cse=shared)


@dataclass(frozen=True)
class _Term:
    """A term of the formula at this `place`. It is a multiple of a `rate`, by which people leave the `sources`."""

    place: int
    formula: sp.Expr
    rate: sp.Expr
    sources: list[int]


class Functions:
    """Functions g in the states y, the time and some `inputs` θ, quick to work out at one point.

    ``functions(values, z, time)`` gives g at z = y. If `traced`, z goes on with the slopes S of y in each input, and
    the result with those of g, which are g_y S + g_θ.

    A term that is not finite is an error. But if the formulas are `lenient`, then while some state is empty, a term
    that reads 0/0 counts as 0, and so does a slope such as that of D^p.
    """

    def __init__(
        self,
        model: Model,
        parts: Sequence[sp.Expr],
        inputs: Sequence[sp.Symbol] = (),
        traced: bool = False,
        lenient: bool = False,
    ) -> None:
        self.model, self.inputs, self.lenient = model, inputs, lenient
        self.parts = written_out(model, parts, inputs)
        terms = [sp.Add.make_args(part) for part in self.parts]
        self._sums, carried = list(terms), list[sp.Symbol]()
        for p in inputs if traced else ():
            slopes = {x: sp.Dummy() for x in model.states}
            carried += slopes.values()
            slopes[p] = sp.S.One
            self._sums += [[t.diff(x) * s for t in part for x, s in slopes.items() if t.has(x)] for part in terms]
        self._arguments = [*model.states, *carried, TIME, *inputs]
        self._whole = evaluator(model, [sp.Add(*part) for part in self._sums], self._arguments, shared=True)

    def __call__(self, values: Sequence[float], z: Array, time: float) -> Any:
        try:
            found = self._whole(*z.tolist(), time, *values)
            if math.isfinite(sum(found)):
                return found
        except (ArithmeticError, TypeError):  # Python's floats raise, or turn complex, where NumPy's give NaN
            pass
        terms, function = self._by_term
        found = np.array(function(*z, *np.array([time, *values])), dtype=float)
        excused = self.lenient and z[: len(self.model.states)].min(initial=1) <= 0 and np.isfinite(z).all()
        for k in np.flatnonzero(~np.isfinite(found)):
            term = terms[k]
            indefinite = np.isnan(found[k]) or term.place >= len(self.parts)
            if not (excused and indefinite or (z[term.sources] <= 0).any()):
                raise AnalysisError(f"the rate {term.rate} is not finite at t = {time:g}")
            found[k] = 0
        return np.bincount([term.place for term in terms], found, len(self._sums))

    def _terms(self) -> list[_Term]:
        return [_Term(i, term, term, []) for i, part in enumerate(self._sums) for term in part]

    @functools.cached_property
    def _by_term(self) -> tuple[list[_Term], Callable[..., Any]]:
        terms = self._terms()
        return terms, evaluator(self.model, [term.formula for term in terms], self._arguments)

    @functools.cached_property
    def _sizes(self) -> Callable[..., Any]:
        sizes = [gross(part, self.model.states) for part in self.parts]
        return evaluator(self.model, sizes, [*self.model.states, TIME, *self.inputs])

    def rounding(self, values: Sequence[float], y: Array, time: float) -> Array:
        """The rounding error of each formula."""
        return np.finfo(float).eps * np.array(self._sizes(*y, *np.array([time, *values])), dtype=float)


class Rates(Functions):
    """The derivative of each state.

    Nobody leaves an empty state, even where the rate of leaving reads 0/0 or is the root of a negative number.
    In an equation, a state is left by a term that is subtracted from it, or that is a multiple of it.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model, list(model.odes.values()))

    def _terms(self) -> list[_Term]:
        model, found, sources = self.model, [], dict[sp.Expr, list[int]]()
        for i, x in enumerate(model.states):
            for flow in (flow for flow in model.flows if flow.change(x) != 0):
                left = [] if flow.source is None else [model.states.index(flow.source)]
                found.append(_Term(i, flow.change(x) * flow.rate, flow.rate, left))
            for term in sp.Add.make_args(model.equations.get(x, sp.S.Zero)):
                rate = term.as_independent(*self._arguments, as_Add=False)[1]
                found.append(_Term(i, term, rate, sources.setdefault(rate, [])))
                if term.could_extract_minus_sign() or x in sp.Mul.make_args(term):
                    sources[rate].append(i)
        return found

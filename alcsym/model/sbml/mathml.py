"""Between libSBML's syntax trees and sympy."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from functools import partial, reduce
from itertools import pairwise, product
from typing import Any

import libsbml
import sympy as sp
from sympy.logic.boolalg import Boolean

from alcsym.errors import InputError
from alcsym.model.expressions import expression, power
from alcsym.model.parts import TIME


def _truncated(x: sp.Expr) -> sp.Expr:
    return sp.Piecewise((sp.floor(x), x >= 0), (sp.ceiling(x), True))


_DIRECT = {name: getattr(sp, name) for name in ["exp", "floor", "ceiling", "sin", "cos", "tan", "sinh", "cosh", "tanh"]}
_DIRECT |= {f"arc{name}": getattr(sp, f"a{name}") for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]}
_DIRECT |= {"abs": sp.Abs, "ln": sp.log, "min": sp.Min, "max": sp.Max}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_NUMERIC: dict[str, Callable[..., sp.Expr]] = {
    **_DIRECT,
    "ln": lambda x: sp.log(x),  # sympy would take a second argument as the base
    **{name: lambda x, f=_DIRECT[other]: 1 / f(x) for name, other in _RECIPROCALS.items()},
    **{f"arc{name}": lambda x, f=_DIRECT[f"arc{other}"]: f(1 / x) for name, other in _RECIPROCALS.items()},
    "plus": sp.Add,
    "times": sp.Mul,
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": lambda a, b: a / b,
    "power": power,
    "root": lambda degree, x: power(x, 1 / degree),
    "log": lambda base, x: sp.log(x) / sp.log(base),
    "factorial": lambda x: sp.gamma(x + 1, evaluate=not x.is_number or bool(abs(x) < 200)),
    "quotient": lambda a, b: _truncated(a / b),
    "rem": lambda a, b: a - b * _truncated(a / b),
}
_COMPARISONS = {"eq": sp.Eq, "neq": sp.Ne, "lt": sp.Lt, "leq": sp.Le, "gt": sp.Gt, "geq": sp.Ge}
_LOGIC = {"and": sp.And, "or": sp.Or, "not": sp.Not, "xor": sp.Xor, "implies": sp.Implies}
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: sp.E,
    libsbml.AST_CONSTANT_PI: sp.pi,
    libsbml.AST_CONSTANT_TRUE: sp.true,
    libsbml.AST_CONSTANT_FALSE: sp.false,
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: sp.Integer(602214179 * 10**15),  # the value that SBML Level 3 fixes
}
_KINDS = ("AST_", "AST_FUNCTION_", "AST_RELATIONAL_", "AST_LOGICAL_")
_NAMES = {  # of libSBML's types of node. It has two for a power, of which we write the first
    code: name
    for name, kind in product([*_NUMERIC, *_COMPARISONS, *_LOGIC, "piecewise"], _KINDS)
    if (code := getattr(libsbml, kind + name.upper(), None))
}
_TYPES = {name: code for code, name in reversed(_NAMES.items())}


def _is_truth(value: sp.Basic) -> bool:
    return isinstance(value, Boolean) and not isinstance(value, sp.Expr)


def number(value: sp.Basic) -> sp.Expr:
    return sp.Piecewise((1, value), (0, True)) if _is_truth(value) else value


def truth(value: sp.Basic) -> Boolean:
    return value if _is_truth(value) else sp.Ne(value, 0)


def children(node: Any) -> list[Any]:
    return list(map(node.getChild, range(node.getNumChildren())))


def read(node: Any, name: Callable[[str], sp.Basic], call: Callable[[str, list[sp.Basic]], sp.Basic]) -> sp.Basic:
    """A tree as sympy. `name` gives what an identifier stands for, and `call` applies a function definition."""
    kind = node.getType()
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if kind == libsbml.AST_NAME:
        return name(node.getName())
    if node.isInteger() or node.isRational():  # an integer has the denominator 1
        return sp.Rational(node.getNumerator(), node.getDenominator())
    if node.isReal():
        if kind == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
            return expression(node.getMantissa()) * power(sp.Integer(10), sp.Integer(node.getExponent()))
        return expression(node.getReal())
    if kind not in _NAMES and kind != libsbml.AST_FUNCTION:
        what = {libsbml.AST_FUNCTION_DELAY: "delays", libsbml.AST_FUNCTION_RATE_OF: "uses of rateOf"}
        raise InputError(f"{what.get(kind, f'formulas such as {libsbml.formulaToL3String(node)}')} are not supported")
    parts = [read(child, name, call) for child in children(node)]
    if kind == libsbml.AST_FUNCTION:
        return call(node.getName(), parts)
    operator = _NAMES[kind]
    try:
        if operator == "piecewise":
            pieces = [*zip(map(number, parts[0::2]), map(truth, parts[1::2]), strict=False)]
            return sp.Piecewise(*pieces, *([(number(parts[-1]), True)] if len(parts) % 2 else []))
        if operator in _COMPARISONS:
            return sp.And(*(_COMPARISONS[operator](a, b) for a, b in pairwise(map(number, parts))))
        if operator in _LOGIC:
            return sp.to_nnf(_LOGIC[operator](*map(truth, parts)), simplify=False)
        return _NUMERIC[operator](*map(number, parts))
    except (TypeError, ValueError) as error:
        raise InputError(str(error) if isinstance(error, InputError) else f"'{operator}' cannot take {parts}") from None


def filled(element: Any, **attributes: Any) -> Any:
    """An element of libSBML with these attributes set: ``Id="x"`` calls its ``setId("x")``."""
    for name, value in attributes.items():
        getattr(element, f"set{name}")(value)
    return element


def _node(kind: int, *parts: Any, **attributes: Any) -> Any:
    node = libsbml.ASTNode(kind)
    for part in parts:
        node.addChild(part)
    return filled(node, **attributes)


_WRITTEN = {function: name for name, function in (_DIRECT | _COMPARISONS | _LOGIC).items()}
_WRITTEN |= {sp.Add: "plus", sp.Mul: "times", sp.Pow: "power"}


def double(value: sp.Expr) -> float:
    if value != 0 and not 1e-307 < abs(float(value)) < 1e308:
        raise InputError(f"{value.evalf(3)} is beyond the range of SBML's numbers")
    return float(value)


def is_decimal(value: sp.Expr) -> bool:
    """Whether the 15 digits that libSBML writes are the exact value."""
    return bool(value.is_Rational and sp.Rational(f"{double(value):.15g}") == value)


def write(formula: sp.Basic, ids: dict[sp.Symbol, str]) -> Any:
    def applied(operator: str, *parts: Any) -> Any:
        return _node(_TYPES[operator], *(write(part, ids) for part in parts))

    if formula == TIME:
        return _node(libsbml.AST_NAME_TIME, Name="time")
    if formula.is_Symbol:
        return _node(libsbml.AST_NAME, Name=ids[formula])
    if formula.is_Rational and formula.q > 1 and max(abs(formula.p), formula.q) < 10**15:
        return applied("divide", *formula.as_numer_denom())
    if isinstance(formula, sp.Rational | sp.CRootOf):
        return _node(libsbml.AST_REAL, Value=double(formula))
    for kind, constant in _CONSTANTS.items():
        if formula == constant:
            return _node(kind)
    if isinstance(formula, sp.Piecewise):
        parts = [part for piece in formula.args for part in piece]
        return applied("piecewise", *(parts[:-1] if parts[-1] == sp.true else parts))
    if isinstance(formula, sp.ITE):  # sympy's form of a condition that compares a piecewise formula
        return write(formula.to_nnf(simplify=False), ids)
    if isinstance(formula, sp.gamma):
        return applied("factorial", formula.args[0] - 1)
    if formula.func not in _WRITTEN:
        raise InputError(f"{formula} cannot be written in SBML")
    operator, others = _WRITTEN[formula.func], (write(part, ids) for part in formula.args[2:])
    return reduce(partial(_node, _TYPES[operator]), others, applied(operator, *formula.args[:2]))  # two at a time


def free_id(name: str, taken: Collection[str]) -> str:
    """The name, with as many underscores after it as keep it apart. Ids differ as they are spelt, not as typeset."""
    while name in taken:
        name += "_"
    return name

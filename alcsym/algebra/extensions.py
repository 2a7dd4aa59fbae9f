"""Extensions of a field: by an imaginary number, by a small one, and by small changes of several variables."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any

from alcsym.algebra.numbers import Number


class _Arithmetic:
    def __sub__(self: Any, other: Any) -> Any:
        return self + -other

    def __truediv__(self: Any, other: Any) -> Any:
        return self * other.inverse()

    def __pow__(self: Any, power: int) -> Any:
        return reduce(operator.mul, [self if power > 0 else self.inverse()] * abs(power))


@dataclass(frozen=True)
class Complex(_Arithmetic):
    """`real` + `imaginary` · iω, where ω² = `square`."""

    real: Number
    imaginary: Number
    square: Number

    def __bool__(self) -> bool:
        return bool(self.real or self.imaginary)

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imaginary, self.square)

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imaginary + other.imaginary, self.square)

    def __mul__(self, other: Complex) -> Complex:
        real = self.real * other.real - self.square * self.imaginary * other.imaginary
        return Complex(real, self.real * other.imaginary + self.imaginary * other.real, self.square)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imaginary, self.square)

    def inverse(self) -> Complex:
        norm = (self * self.conjugate()).real
        return Complex(self.real / norm, -self.imaginary / norm, self.square)

    def size(self) -> int:
        return self.real.size() + self.imaginary.size()


@dataclass(frozen=True)
class Dual:
    """A `value` with its partial derivatives. Those that are missing from `slopes` are zero."""

    value: Any
    slopes: dict[Any, Any]

    def __add__(self, other: Dual) -> Dual:
        return Dual(self.value + other.value, _added(self.slopes, other.slopes))

    def __mul__(self, other: Dual) -> Dual:
        return Dual(self.value * other.value, _added(self._times(other.value), other._times(self.value)))

    def __pow__(self, power: int) -> Dual:
        if not self.slopes:
            return Dual(self.value**power, {})
        if power > 0:
            return reduce(operator.mul, [self] * power)
        inverse = self.value**-1
        return Dual(inverse, self._times(-inverse * inverse)) ** -power

    def _times(self, scale: Any) -> dict[Any, Any]:
        return {x: slope * scale for x, slope in self.slopes.items()}


def _added(first: dict, second: dict) -> dict:
    return first | second | {x: first[x] + slope for x, slope in second.items() if x in first}


@dataclass(frozen=True)
class Series(_Arithmetic):
    """The first `terms` of a power series."""

    terms: tuple[Any, ...]

    def __bool__(self) -> bool:
        return any(self.terms)

    def __neg__(self) -> Series:
        return Series(tuple(-a for a in self.terms))

    def __add__(self, other: Series) -> Series:
        return Series(tuple(map(operator.add, self.terms, other.terms)))

    def __mul__(self, other: Series) -> Series:
        zero = self.terms[0] - self.terms[0]
        pairs = (zip(self.terms, other.terms[k::-1], strict=False) for k in range(len(self.terms)))
        return Series(tuple(sum((a * b for a, b in products if a and b), zero) for products in pairs))

    def inverse(self) -> Series:
        first, *rest = self.terms
        found = [first**-1]
        for _ in rest:
            found.append(-found[0] * reduce(operator.add, map(operator.mul, rest, found[::-1])))
        return Series(tuple(found))

    def sign(self, side: int) -> int:
        """The sign just to one side of zero, or 0 if all the terms that are known vanish."""
        return next((a.sign() * side**k for k, a in enumerate(self.terms) if a), 0)

"""A limit on polynomial arithmetic. It counts work and not time, so it gives the same outcome on every machine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from alcsym.errors import AnalysisError

_left: ContextVar[list[float] | None] = ContextVar("left", default=None)


class TooLarge(AnalysisError):
    """The polynomials have outgrown the work that was allowed."""


@contextmanager
def effort(work: float | None) -> Iterator[None]:
    """Allow this much work, or any if it is None. The unit is one product of two short terms."""
    token = _left.set(None if work is None else [work])
    try:
        yield
    finally:
        _left.reset(token)


def limited() -> bool:
    return _left.get() is not None


def affordable(work: float) -> bool:
    return (left := _left.get()) is None or work <= left[0]


def spend(work: float) -> None:
    """Charge for a step before it is taken, since native code cannot be stopped."""
    if left := _left.get():
        left[0] -= work
        if left[0] < 0:
            raise TooLarge("the formulas grow too long")

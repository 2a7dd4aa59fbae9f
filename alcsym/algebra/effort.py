"""The work of polynomial arithmetic is counted before it is done, since FLINT cannot be stopped once it has begun.

The count serves twice. `effort` limits it, with the same outcome on every machine. And a `stoppable` function that
proves long moves to the helper process, where Ctrl-C and the memory limit can end it.

The factors in the calls of `spend` and `foresee` are rough costs of one step, in products of two short terms.
"""

from __future__ import annotations

import math
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

from alcsym.algebra.apart import apart
from alcsym.errors import AnalysisError

P = ParamSpec("P")
T = TypeVar("T")

_QUICK = 1e7  # the work that is done in the caller's process: about a second, which is what a helper takes to start
ENDLESS = 1e300  # work without a known bound. Unlike infinity, it can be taken from an infinite allowance
_ADVICE = "Put numbers in place of some parameters, or simplify the model or formula."

_left = ContextVar("left", default=[math.inf])  # noqa: B039  # of the `effort`. Charges leave the default infinite
_left_here: ContextVar[list[float] | None] = ContextVar("left_here", default=None)  # before a move to the helper


class TooLarge(AnalysisError):
    """The polynomials have outgrown the work that was allowed."""


class _Long(BaseException):
    """Leaves a `stoppable` function, past any handler of errors, so that it can start again in the helper."""


@contextmanager
def effort(work: float | None) -> Iterator[None]:
    """Allow this much work, or any if it is None. The unit is one product of two short terms."""
    token = _left.set([math.inf if work is None else work])
    try:
        yield
    finally:
        _left.reset(token)


def affordable(work: float) -> bool:
    return work <= _left.get()[0]


def spend(work: float) -> None:
    """Charge for a step before it is taken."""
    left = _left.get()
    left[0] -= min(work, ENDLESS)
    if left[0] < 0:
        raise TooLarge("the formulas grow too long")
    foresee(work)


def foresee(work: float) -> None:
    """Announce a step to `stoppable` alone. The estimate may be far too high, since no result depends on it."""
    if left := _left_here.get():
        left[0] -= min(work, ENDLESS)
        if left[0] < 0:
            raise _Long


def stoppable(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function here while its work is small, and otherwise afresh in the helper process, without a time limit.

    Of nested calls the outermost moves, so that its large polynomials stay in the helper. The function must be found
    by its name, must change nothing, and must take and give what can be pickled.
    """
    name = f"{function.__module__}:{function.__qualname__}"

    @wraps(function)
    def guarded(*arguments: P.args, **options: P.kwargs) -> T:
        if _left_here.get():
            return function(*arguments, **options)
        left = _left.get()
        before, token = left[0], _left_here.set([_QUICK])
        try:
            return function(*arguments, **options)
        except _Long:
            pass  # the helper is called after this block, so that the unfinished work is freed
        finally:
            _left_here.reset(token)
        result, left[0] = apart(math.inf, _ADVICE, in_one_go, _afresh, name, before, arguments, options)
        return cast(T, result)

    return guarded


def _afresh(name: str, work: float, arguments: Any, options: Any) -> tuple[Any, float]:
    """A function's result under its caller's limit on effort, and what is left of that."""
    with effort(work):
        return pkgutil.resolve_name(name)(*arguments, **options), _left.get()[0]


def in_one_go(function: Callable[..., T], *arguments: Any) -> T:
    """``function(*arguments)`` with no move to a helper, for a step that is in one already."""
    token = _left_here.set([math.inf])
    try:
        return function(*arguments)
    finally:
        _left_here.reset(token)

"""Run a heavy step in a helper process, so that a time limit stops it even inside native code."""

from __future__ import annotations

import atexit
import contextlib
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from alcsym.errors import AnalysisError, InputError

T = TypeVar("T")
SECONDS = 120.0
_idle: list[subprocess.Popen[bytes]] = []


class OutOfTime(AnalysisError):
    pass


def _helper() -> subprocess.Popen[bytes]:
    with contextlib.suppress(IndexError):
        while (process := _idle.pop()).poll() is not None:
            _close(process)
        return process
    code = "import sys; sys.path[:] = sys.argv[1:]; from alcsym.budget import _serve; _serve()"
    process = subprocess.Popen([sys.executable, "-c", code, *sys.path], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.stdout is not None
    process.stdout.read(1)  # it is ready, and its start is not charged to the budget
    return process


def _close(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with contextlib.suppress(OSError), process:
        pass


@atexit.register
def _close_idle() -> None:
    while _idle:
        _close(_idle.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def check_seconds(seconds: float) -> None:
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 < seconds <= 10**6:
        raise InputError(f"the time limit must be a positive number of seconds, up to a million, not {seconds!r}")


def within(seconds: float | None, advice: str, function: Callable[..., T], *arguments: Any) -> T:
    """``function(*arguments)``, or `OutOfTime` with `advice`. Without a limit it runs in this process."""
    if seconds is None:
        return function(*arguments)
    check_seconds(seconds)
    request, process, late = pickle.dumps((seconds, function, arguments)), _helper(), threading.Event()
    assert process.stdin is not None and process.stdout is not None

    def expire() -> None:
        late.set()
        process.kill()

    timer = threading.Timer(seconds, expire)
    timer.start()
    try:
        process.stdin.write(request)
        process.stdin.flush()
        succeeded, result = pickle.load(process.stdout)
    except BaseException as error:
        _close(process)
        if late.is_set():
            raise OutOfTime(f"stopped after {seconds:g} s. {advice}") from None
        if isinstance(error, EOFError | BrokenPipeError | pickle.UnpicklingError):
            raise AnalysisError(f"the computation was killed, perhaps for lack of memory. {advice}") from None
        raise
    finally:
        timer.cancel()
        timer.join()
    if late.is_set():
        _close(process)
    else:
        _idle.append(process)
    if not succeeded:
        raise result
    return result


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C goes to the parent, which ends this process
    alarm = getattr(signal, "alarm", int)  # and if the parent is killed, the alarm does
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    answers.write(b"!")
    answers.flush()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        seconds, function, arguments = pickle.load(sys.stdin.buffer)
        alarm(math.ceil(seconds) + 5)
        try:
            answer = pickle.dumps((True, function(*arguments)))
        except Exception as error:
            answer = pickle.dumps((False, error))
        alarm(0)
        answers.write(answer)
        answers.flush()

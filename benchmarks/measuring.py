"""Clocks, and the rows of the table. As a script, it takes one measurement for `alone`."""

import importlib
import json
import os
import resource
import signal
import subprocess
import sys
import time
from dataclasses import dataclass

LIMIT = 15  # seconds, after which an exact computation is stopped unless it is given another limit
MEMORY = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 3  # bytes for each of two processes


@dataclass(frozen=True)
class Timing:
    """CPU `seconds` and peak `memory` in MB. `end` is "done", "time", "memory" or "error", named in `result`."""

    seconds: float
    end: str = "done"
    result: object = None
    memory: float = 0

    def __str__(self):
        seconds = f"{self.seconds:.3g} s"
        full = f"out of {MEMORY / 2**30:.0f} GB after {seconds}"
        return {"done": seconds, "time": f"over {seconds}", "memory": full, "error": f"`{self.result}`"}[self.end]


def row(task, ours, peer="", theirs="", check=""):
    """A time is a `Timing` or a number of seconds."""
    ours, theirs = (Timing(given) if isinstance(given, float) else given for given in (ours, theirs))
    ratio = ""
    if peer and ours.end == "done" and theirs.end != "error":
        times = theirs.seconds / ours.seconds
        ratio = f"{float(f'{times:.2g}'):g}x" if theirs.end == "done" else f"over {times:.{(times < 10) * 1}f}x"
    print("| " + " | ".join([task, str(ours), peer, str(theirs), ratio, check]) + " |", flush=True)


def heading(text):
    row(f"**{text}**", "")


def best(work, repeats=5):
    """The shortest time of a few, after one call that compiles, and the result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_memory():
    if sys.platform == "linux":  # there, getrusage starts from the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def alone(prepare, *arguments, limit=LIMIT, package=None):
    """The `Timing` of the function that `prepare` returns, in a new process, where no cache is warm.

    If that function returns another, this gives the result, off the clock. `package` is a folder with another alcsym.
    """
    limit = min(limit, float(os.environ.get("BENCH_LIMIT", "inf")))
    command = [sys.executable, __file__, json.dumps([prepare.__module__, prepare.__name__, arguments, limit])]
    environment = os.environ | ({"PYTHONPATH": package} if package else {})
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, text=True) as process:
        said = [json.loads(line[1:]) for line in process.stdout if line.startswith("@")]
        _, status, used = os.wait4(process.pid, 0)
    if len(said) == 2:
        return Timing(*said[1])
    cause = -os.waitstatus_to_exitcode(status)
    if not said or cause not in (signal.SIGPROF, signal.SIGABRT):  # FLINT and GMP abort when they get no memory
        raise RuntimeError(f"{prepare.__name__}{arguments} ended with the status {-cause}")
    if cause == signal.SIGPROF:
        return Timing(limit, "time")
    return Timing(used.ru_utime + used.ru_stime - said[0], "memory")


def _measure(module, function, arguments, limit):
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    work = getattr(importlib.import_module(module), function)(*arguments)
    print(f"@{(start := time.process_time())}", flush=True)
    signal.setitimer(signal.ITIMER_PROF, limit)  # its signal ends the process, even inside FLINT
    try:
        end, result = "done", work()
    except Exception as error:
        end, result = "memory" if isinstance(error, MemoryError) else "error", type(error).__name__
    seconds = time.process_time() - start
    signal.setitimer(signal.ITIMER_PROF, 0)
    print("@" + json.dumps([seconds, end, result() if callable(result) else result, peak_memory()]), flush=True)


if __name__ == "__main__":
    _measure(*json.loads(sys.argv[1]))

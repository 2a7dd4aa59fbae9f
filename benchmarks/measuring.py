"""Clocks, and the rows of the table."""

import multiprocessing
import time

LIMIT = 15  # seconds, after which an exact computation is stopped


def row(task, ours, peer="", theirs="", check=""):
    """A time is a number of seconds, or None if it passed the limit."""

    def shown(seconds):
        return f"over {LIMIT} s" if seconds is None else seconds if isinstance(seconds, str) else f"{seconds:.3g} s"

    ratio = ""
    if isinstance(ours, float) and peer:
        ratio = f"over {LIMIT / ours:.0f}x" if theirs is None else f"{float(f'{theirs / ours:.2g}'):g}x"
    print("| " + " | ".join([task, shown(ours), peer, shown(theirs), ratio, check]) + " |", flush=True)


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


def _measure(prepare, arguments, pipe):
    work = prepare(*arguments)
    pipe.send("ready")
    start = time.perf_counter()
    result = work()
    pipe.send((time.perf_counter() - start, result))


def alone(prepare, *arguments):
    """The time and the result of the function that `prepare` returns, in a new process, where no cache is warm."""
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe()
    process = context.Process(target=_measure, args=(prepare, arguments, there), daemon=True)
    process.start()
    there.close()
    here.recv()
    result = here.recv() if here.poll(LIMIT) else (None, None)
    process.kill()
    process.join()
    return result

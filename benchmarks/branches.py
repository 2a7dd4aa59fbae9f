"""Time the symbolic equilibria of every model of the papers, beside sympy.solve, and print a Markdown table."""

import argparse
import multiprocessing
import platform
import time

import flint
import sympy as sp

import alcsym
from alcsym import Model
from alcsym.model.files import built_in


def models():
    found = {name: model for name in built_in() if not (model := alcsym.load(name)).phases}
    minorities = found["inflexible_minorities"]
    found["inflexible_minorities, r_I only"] = minorities.fix(s_I=0)
    found["inflexible_minorities, s_I only"] = minorities.fix(r_I=0)
    planar = {"c": "c*((S0 + S1*n)*(1 - c) - 1)", "n": "omega*((1 - rho)*c + rho*c^2 - n)"}
    found["alcohol_information, moderate"] = Model.from_equations(planar).fix(rho=0)
    found["alcohol_information, heavy"] = Model.from_equations(planar).fix(rho=1)
    found["alcohol_information, rescaled"] = Model.from_equations(
        {
            "a": "a*((R0 + R1*n)*(1 - a - b) - 1)",
            "b": "zeta*b*((T0 + T1*n)*(1 - a - b) - 1) + sigma*a",
            "n": "omega*(vartheta*a + b^2 - n)",
        }
    )
    return dict(sorted(found.items()))


def measure(name, options, pipe):
    """Runs in a new process, so that no cache is warm. sympy is handed the reduced system for free."""
    model = models()[name]
    smaller = None if options is None else alcsym.reduced(model)
    pipe.send("ready")
    start = time.perf_counter()
    if smaller is None:
        count = sum(branch.degree for branch in alcsym.branches(model) if branch.polynomial is not None)
    else:
        try:
            count = len(sp.solve(list(smaller.odes.values()), smaller.states, dict=True, **options))
        except NotImplementedError:
            count = 0
    pipe.send((time.perf_counter() - start, count))


def timed(name, options, limit):
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe()
    process = context.Process(target=measure, args=(name, options, there), daemon=True)
    process.start()
    there.close()
    here.recv()
    result = here.recv() if here.poll(limit) else None
    process.kill()
    process.join()
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=20, help="seconds after which a solver is stopped")
    limit = parser.parse_args().limit
    print(f"Python {platform.python_version()}, sympy {sp.__version__}, python-flint {flint.__version__}\n")
    print("| model | solutions | alcsym | `sympy.solve` | with `simplify=False, check=False` |\n|:--|--:|--:|--:|--:|")
    for name in models():
        ours, count = timed(name, None, None)
        cells = []
        for options in ({}, {"simplify": False, "check": False}):
            if (result := timed(name, options, limit)) is None:
                cells.append(f"over {limit:g} s (over {limit / ours:.0f}x)")
            else:
                seconds, theirs = result
                cells.append(f"{seconds:.2f} s ({seconds / ours:.1f}x)" + f", finds {theirs}" * (theirs != count))
        print(f"| {name} | {count} | {ours:.3f} s | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""How exact analysis scales with the number of states, beside sympy.solve."""

import sympy as sp
from branches import solver
from measuring import LIMIT, alone, heading, row

import alcsym

SIZES = range(2, 13)


def chain(size):
    """Non-drinkers and stages of drinking. Every stage recruits, and people escalate, quit and die."""
    stages = [f"D{k}" for k in range(1, size)]
    flows = [(None, "S", "mu"), *((x, None, f"mu*{x}") for x in ["S", *stages])]
    flows += [("S", "D1", f"b{x[1:]}*S*{x}") for x in stages] + [(x, "S", f"q{x[1:]}*{x}") for x in stages]
    flows += [(x, y, f"e{x[1:]}*{x}") for x, y in zip(stages, stages[1:], strict=False)]
    values = {f"{p}{k}": sp.Rational(n, k + 4) for k in range(1, size) for p, n in (("b", 3), ("q", 1))}
    values |= {f"e{k}": sp.Rational(1, k + 6) for k in range(1, size - 1)}
    return alcsym.Model.from_flows(flows, total=1, infected=stages).at(values, mu="1/50")


def groups(size):
    """Groups of non-drinkers and drinkers, each recruited by the drinkers of all groups at its own rates."""
    count = range(1, size // 2 + 1)
    flows = [(f"S{i}", f"D{i}", f"b{i}_{j}*S{i}*D{j}") for i in count for j in count]
    flows += [(f"D{i}", f"S{i}", f"q{i}*D{i}") for i in count]
    values = {f"b{i}_{j}": sp.Rational(1, 1 + abs(i - j) + j) for i in count for j in count}
    values |= {f"q{i}": sp.Rational(1, 3 + i) for i in count}
    start = {f"S{i}": 1 for i in count}
    return alcsym.Model.from_flows(flows, initial=start, infected=[f"D{i}" for i in count]).at(values)


def prepared(family, size, step):
    model = family(size)
    rate = next(p for p in model.parameters if p.name.startswith("b"))
    return {
        "equilibria": lambda: len(alcsym.equilibria(model)),
        "sympy": solver(model, model.values),
        "R0": lambda: float(alcsym.r0(model).value),
        "branches": lambda: len(alcsym.branches(model)),
        "bifurcations": lambda: len(alcsym.bifurcations(model, {rate: (0, 1)}, seconds=None)),
    }[step]


def main():
    for family, sizes, title in ((chain, SIZES, "a chain of stages"), (groups, SIZES[::2], "groups that all mix")):
        heading(f"Equilibria at given values, for {title}")
        times = dict.fromkeys(("equilibria", "sympy", "R0", "branches", "bifurcations"), 0.0)
        for size in sizes:  # a step that has passed the limit is not tried on larger models
            tried = [step for step, seconds in times.items() if seconds is not None]
            times |= {step: alone(prepared, family, size, step)[0] for step in tried}
            others = (
                f"{step} {f'over {LIMIT}' if times[step] is None else f'{times[step]:.2g}'} s"
                for step in tried
                if step not in ("equilibria", "sympy")
            )
            row(f"{size} states", times["equilibria"], "`sympy.solve`", times["sympy"], ", ".join(others))

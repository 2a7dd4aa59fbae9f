"""Partial rank correlations and optimal control, each beside a peer."""

from pathlib import Path

import numpy as np
import sympy as sp
from measuring import alone, heading, row

import alcsym

MODEL = Path(__file__).parents[1] / "tests/policy/treatment.toml"
RANGES = {"beta": (0.4, 1.2), "tau": (0.05, 0.5), "xi": (0.2, 0.6), "delta": (0.1, 0.5)}
BOUNDS, UNTIL = {"u1": (0, 0.9), "u2": (0, 1)}, 20
COSTS = ("A + u1^2/4 + u2^2/4", "A + u1/5 + u2^2/4")
SAMPLES = 10_000


def loaded():
    """The model, with every import off the clock, as it is for the peers."""
    import scipy.integrate
    import scipy.interpolate
    import scipy.optimize
    import scipy.stats  # noqa: F401

    assert alcsym.control
    return alcsym.load(MODEL)


def ranked(of, until=None):
    model = loaded()

    def work():
        return alcsym.sensitivity(model, of, until=until, vary=RANGES, samples=SAMPLES).prcc["beta"].value

    if until:
        work()  # which compiles
    return work


def peer_threshold():
    from pyr0compute import R0Model

    model = loaded()
    others = {p: v for p, v in model.values.items() if p.name not in RANGES}
    # The peer needs the total, which is 1, to be put in.
    odes = {x: rate.xreplace({sp.Add(*model.states): 1}).xreplace(others) for x, rate in model.odes.items()}

    def work():
        found = R0Model(odes, infected=list(model.infected)).prcc(RANGES, n=SAMPLES, seed=0)
        return lambda: float(found.as_dict()["beta"][found.main_index])

    return work


def peer_state():
    from scipy.integrate import solve_ivp
    from scipy.stats import qmc, rankdata

    loaded()

    def rates(_, y, beta, tau, xi, delta):
        S, A, T, Q = y.tolist()
        new = beta * S * A / (S + A + T + Q)
        return [
            0.1 * (A + T + Q) - new,
            new - (tau + 0.1) * A + xi * T,
            tau * A - (xi + delta + 0.1) * T,
            delta * T - 0.1 * Q,
        ]

    def work():
        points = qmc.scale(qmc.LatinHypercube(4, seed=0).random(SAMPLES), *np.transpose(list(RANGES.values())))
        options = {"method": "DOP853", "rtol": 1e-8, "atol": 1e-10}
        ends = [solve_ivp(rates, (0, UNTIL), [0.8, 0.2, 0, 0], args=p, **options).y[1, -1] for p in points.tolist()]
        inverse = np.linalg.inv(np.corrcoef(rankdata(np.column_stack([points, ends]), axis=0).T))
        return -inverse[0, -1] / np.sqrt(inverse[0, 0] * inverse[-1, -1])

    return work


def controlled(cost):
    model = loaded()
    return lambda: alcsym.control(model, BOUNDS, cost, UNTIL).cost


def peer_controlled(cost, steps):
    """Multiple shooting with IPOPT, and controls that are constant on each Runge-Kutta step."""
    import casadi

    casadi.has_nlpsol("ipopt")

    def work():
        y, u, h = casadi.SX.sym("y", 5), casadi.SX.sym("u", 2), UNTIL / steps
        S, A, T, Q, _ = casadi.vertsplit(y)
        new, treated = (1 - u[0]) * 0.8 * S * A / (S + A + T + Q), (0.1 + u[1]) * A
        running = A + (u[0] ** 2 / 4 if cost == COSTS[0] else u[0] / 5) + u[1] ** 2 / 4
        rates = [0.1 * (A + T + Q) - new, new - treated + 0.4 * T - 0.1 * A, treated - 0.8 * T, 0.3 * T - 0.1 * Q]
        f = casadi.Function("f", [y, u], [casadi.vertcat(*rates, running)])
        a = f(y, u)
        b = f(y + h / 2 * a, u)
        c = f(y + h / 2 * b, u)
        step = casadi.Function("step", [y, u], [y + h / 6 * (a + 2 * b + 2 * c + f(y + h * c, u))])
        problem, start = casadi.Opti(), np.array([0.8, 0.2, 0, 0, 0])
        states, controls = problem.variable(5, steps + 1), problem.variable(2, steps)
        problem.subject_to([states[:, 0] == start, states[:, 1:] == step.map(steps)(states[:, :-1], controls)])
        for k, (low, high) in enumerate(BOUNDS.values()):
            problem.subject_to(problem.bounded(low, controls[k, :], high))
        problem.set_initial(controls, 0.45)
        problem.set_initial(states, casadi.horzcat(start, step.mapaccum(steps)(start, np.full((2, steps), 0.45))))
        problem.minimize(states[4, -1])
        problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
        return float(problem.solve().value(states[4, -1]))

    return work


def compare(task, ours, peer, theirs):
    both = ours.end == theirs.end == "done"
    row(task, ours, peer, theirs, f"{ours.result:.6g}, and the peer's {theirs.result:.6g}" if both else "")


def main():
    heading("Policy, on a model of four states")
    compare(f"PRCC of R0, {SAMPLES:,} samples", alone(ranked, "R0"), "pyR0compute", alone(peer_threshold, limit=60))
    ours, theirs = alone(ranked, "A", UNTIL), alone(peer_state, limit=120)
    compare(f"PRCC of a state, {SAMPLES:,} samples, once compiled", ours, "a loop over `solve_ivp`", theirs)
    for cost in COSTS:
        ours = alone(controlled, cost)
        for steps in (800, 200):
            compare(f"least `{cost}`", ours, f"CasADi, {steps} steps", alone(peer_controlled, cost, steps))

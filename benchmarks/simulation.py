"""The compiled engines on the university model, beside other tools."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from measuring import best, heading, peak_memory, row

import alcsym

MODEL = alcsym.load("university_drinking").starting(S=42200, D=5300)
VALUES = {p.name: float(value) for p, value in MODEL.values.items()}
START, BETAS = [42200.0, 5300.0, 0.0], np.linspace(0.01, 1, 2000)
QUIET = {"progress": False}


def agreement(found, finals):
    error = finals.std() / len(finals) ** 0.5
    return f"mean final D {found.mean['D'][-1]:.0f} and {finals.mean():.0f}, each ± {error:.2g}"


def rates(S, D, R, beta):
    mu, phi, rho, gamma, N = (VALUES[name] for name in ("mu", "phi", "rho", "gamma", "N"))
    return [mu * N + 0 * S, beta * S * D / (N + gamma * R), phi * D, rho / N * R * D, mu * S, mu * D, mu * R]


def balance(n):
    return [n[0] - n[1] - n[4], n[1] - n[2] + n[3] - n[5], n[2] - n[3] - n[6]]


def roadrunner_model():
    import roadrunner

    runner = roadrunner.RoadRunner()
    runner.addCompartment("campus", 1, False)
    for name, value in VALUES.items():
        runner.addParameter(name, value, False)
    for x, value in zip("SDR", START, strict=True):
        runner.addSpecies(x, "campus", initAmount=value, hasOnlySubstanceUnits=True, forceRegenerate=False)
    for k, flow in enumerate(MODEL.flows):
        ends = [[str(end)] if end else [] for end in (flow.source, flow.target)]
        runner.addReaction(f"flow{k}", *ends, str(flow.rate), False)
    runner.regenerateModel()
    return runner


def gillespie(runs=512, until=100):
    import rebop

    chain, draws = rebop.Gillespie(), np.random.default_rng(0)
    chain.add_reaction(VALUES["mu"] * VALUES["N"], [], ["S"])
    chain.add_reaction(f"{VALUES['beta']} * S * D / ({VALUES['N']} + {VALUES['gamma']} * R)", ["S"], ["D"])
    chain.add_reaction(VALUES["phi"], ["D"], ["R"])
    chain.add_reaction(VALUES["rho"] / VALUES["N"], ["R", "D"], ["D", "D"])
    for x in "SDR":
        chain.add_reaction(VALUES["mu"], [x], [])
    start = {x: int(value) for x, value in zip("SDR", START, strict=True)}

    def with_rebop():  # its inner object, which spares it the cost of building an xarray for each run
        chain.gillespie.set_init(start)
        seeds = draws.integers(2**63, size=runs)
        return np.array([chain.gillespie.run(until, 10, params={}, seed=int(s))[1]["D"][-1] for s in seeds])

    runner = roadrunner_model()
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size, runner.integrator.seed = False, 1

    def with_roadrunner():
        finals = []
        for _ in range(runs):
            runner.reset()
            finals.append(runner.simulate(0, until, 11, ["D"])[-1, 0])
        return np.array(finals)

    ours, found = best(lambda: alcsym.ensemble(MODEL, until, 11, runs=runs, workers=1, **QUIET))
    for name, work in (("rebop", with_rebop), ("libRoadRunner", with_roadrunner)):
        seconds, finals = best(work, 2)
        row(f"{runs} Gillespie runs of {until} weeks", ours, name, seconds, agreement(found, finals))


def sweeps(points, until=1000):
    import heyoka as hy

    times, lanes = np.linspace(0, until, points), hy.recommended_simd_size()
    variables = hy.make_vars("S", "D", "R")
    system = list(zip(variables, balance(rates(*variables, hy.par[0])), strict=True))

    def taylor(tolerance):
        starts, grid = np.repeat(np.array(START)[:, None], lanes, axis=1), np.repeat(times[:, None], lanes, axis=1)
        solver = hy.taylor_adaptive_batch(system, starts, pars=np.zeros((1, lanes)), tol=tolerance)

        def work():
            found = []
            for betas in BETAS.reshape(-1, lanes):
                solver.set_time(0.0)
                solver.state[:], solver.pars[0] = starts, betas
                if points == 2:
                    solver.propagate_until(float(until))
                    found.append(np.array([starts, solver.state]))
                else:
                    found.append(solver.propagate_grid(grid)[-1])
            return np.concatenate(found, axis=2).transpose(2, 0, 1)

        return work

    runner = roadrunner_model()
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-8, 1e-8

    def with_roadrunner():
        found = []
        for beta in BETAS:
            runner.reset()
            runner["beta"] = beta
            found.append(np.array(runner.simulate(0, until, points, ["S", "D", "R"])))
        return np.array(found)

    def with_alcsym():
        return alcsym.sweep(MODEL, until, points, vary={"beta": BETAS}, workers=1, **QUIET).values

    exact, (ours, mine) = taylor(1e-16)(), best(with_alcsym, 15)
    for name, work, repeats in (("libRoadRunner", with_roadrunner, 2), ("heyoka", taylor(1e-8), 15)):
        seconds, found = best(work, repeats)
        errors = " and ".join(f"{np.abs(values - exact).max() / VALUES['N']:.0e}" for values in (mine, found))
        row(f"2,000 ODE runs at 1e-8, {points} samples", ours, name, seconds, f"largest error / N {errors}")


def poisson_steps(step, runs=10_000, steps=500):
    def with_numpy():
        draws, state = np.random.default_rng(0), [np.full(runs, value) for value in START]
        for _ in range(steps):
            counts = [draws.poisson(step * rate) for rate in rates(*state, VALUES["beta"])]
            state = [np.maximum(x + change, 0) for x, change in zip(state, balance(counts), strict=True)]
        return state[1]

    options = {"runs": runs, "method": "floored", "step": step, "workers": 1}
    ours, found = best(lambda: alcsym.ensemble(MODEL, step * steps, 2, **options, **QUIET))
    seconds, finals = best(with_numpy, 2)
    row(f"{runs:,} runs of {steps} Poisson steps of {step}", ours, "NumPy", seconds, agreement(found, finals))


def weekly_grid(side, **options):
    axis = np.linspace(0, 1, side)
    grid = {"beta": [0.5, 0.6, 0.7, 0.8, 0.9], "theta": axis, "lambda": axis}
    return alcsym.sweep(alcsym.load("weekend_binge_weekly"), 350, vary=grid, window=(347, 350), **options, **QUIET)


ENGINES = {
    "Gillespie": lambda size, **options: alcsym.ensemble(MODEL, 100, runs=size, **options, **QUIET),
    "Poisson steps": lambda size, **options: alcsym.ensemble(
        MODEL, 1000, runs=size, method="floored", step=0.1, **options, **QUIET
    ),
    "weekly sweep": weekly_grid,
}


def in_new_process(engine, size, cache):
    """The time of one call, and the peak memory in MB."""
    environment = os.environ | {"ALCSYM_CACHE": cache}
    return map(float, subprocess.check_output([sys.executable, __file__, engine, str(size)], env=environment).split())


def cores_and_sizes():
    with tempfile.TemporaryDirectory() as cache:
        heading("Simulation on two cores")
        for (name, work), size in zip(ENGINES.items(), (2048, 2048, 67), strict=True):
            (cold, _), (warm, _) = (in_new_process(name, 1, cache) for _ in range(2))
            one, two = (best(lambda: work(size, workers=n), 3)[0] for n in (1, 2))  # noqa: B023
            row(name, two, "one core", one, f"first call {cold:.1f} s, and {warm:.1f} s in a later process")
        heading("Large simulations")
        for label, name, size in (
            ("25,000 runs of 10,000 Poisson steps, as in the paper", "Poisson steps", 25_000),
            ("250,000 such runs", "Poisson steps", 250_000),
            ("25,000 Gillespie runs of 100 weeks", "Gillespie", 25_000),
            ("250,000 such runs", "Gillespie", 250_000),
            ("5 × 21 × 21 weekly runs of 350 days, as in the paper", "weekly sweep", 21),
            ("5 × 67 × 67 such runs", "weekly sweep", 67),
        ):
            seconds, memory = in_new_process(name, size, cache)
            row(label, seconds, check=f"peak memory {memory:.0f} MB")


def main():
    heading("Simulation on one core")
    gillespie()
    sweeps(2)
    sweeps(101)
    poisson_steps(0.1)
    poisson_steps(1)
    cores_and_sizes()


if __name__ == "__main__":  # one call, for `in_new_process`
    began = time.perf_counter()
    ENGINES[sys.argv[1]](int(sys.argv[2]))
    print(time.perf_counter() - began, peak_memory())

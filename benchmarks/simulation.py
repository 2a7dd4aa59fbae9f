"""Time the compiled engines on the university model beside other tools, and print Markdown tables."""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

import alcsym

MODEL = alcsym.load("university_drinking").starting(S=42200, D=5300)
VALUES = {p.name: float(value) for p, value in MODEL.values.items()}
START, BETAS = [42200.0, 5300.0, 0.0], np.linspace(0.01, 1, 2000)
QUIET = {"progress": False}


def best(work, repeats=5):
    """The shortest time of a few, after one call that compiles, and the result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times), result


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(":--", *["--:"] * (len(cells) - 1))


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
    heading(f"Gillespie, {runs} runs of {until} weeks", "time", "relative", "final D, mean ± standard error")
    row("alcsym", f"{ours:.3f} s", "1x", f"{found.mean['D'][-1]:.0f} ± {found.sd['D'][-1] / runs**0.5:.0f}")
    for name, work in (("rebop", with_rebop), ("libRoadRunner", with_roadrunner)):
        seconds, finals = best(work, 2)
        row(name, f"{seconds:.3f} s", f"{seconds / ours:.1f}x", f"{finals.mean():.0f} ± {finals.std() / runs**0.5:.0f}")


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

    exact, ours = taylor(1e-16)(), None
    heading(f"2,000 ODE runs at 1e-8, {points} samples", "time", "relative", "error / N, median", "largest")
    for name, work in (
        ("alcsym", with_alcsym),
        ("libRoadRunner", with_roadrunner),
        ("heyoka, batch mode", taylor(1e-8)),
    ):
        seconds, found = best(work, 2 if work is with_roadrunner else 15)
        errors, ours = np.abs(found - exact).max(axis=(1, 2)) / VALUES["N"], ours or seconds
        row(name, f"{seconds:.4f} s", f"{seconds / ours:.2f}x", f"{np.median(errors):.0e}", f"{errors.max():.0e}")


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
    heading(f"{runs:,} runs of {steps} Poisson steps of {step}", "time", "relative", "final D, mean ± standard error")
    row("alcsym", f"{ours:.3f} s", "1x", f"{found.mean['D'][-1]:.0f} ± {found.sd['D'][-1] / runs**0.5:.0f}")
    row(
        "NumPy, vectorised",
        f"{seconds:.3f} s",
        f"{seconds / ours:.1f}x",
        f"{finals.mean():.0f} ± {finals.std() / runs**0.5:.0f}",
    )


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
        heading("engine", "first call, compiling", "first call of a later process", "two cores over one")
        for (name, work), size in zip(ENGINES.items(), (2048, 2048, 67), strict=True):
            (cold, _), (warm, _) = (in_new_process(name, 1, cache) for _ in range(2))
            one, two = (best(lambda: work(size, workers=n), 3)[0] for n in (1, 2))  # noqa: B023
            row(name, f"{cold:.1f} s", f"{warm:.1f} s", f"{one / two:.2f}x")
        heading("on all cores, in a new process", "time", "peak memory")
        for label, name, size in (
            ("25,000 runs of 10,000 Poisson steps, as in the paper", "Poisson steps", 25_000),
            ("250,000 such runs", "Poisson steps", 250_000),
            ("25,000 Gillespie runs of 100 weeks", "Gillespie", 25_000),
            ("250,000 such runs", "Gillespie", 250_000),
            ("5 × 21 × 21 weekly runs of 350 days, as in the paper", "weekly sweep", 21),
            ("5 × 67 × 67 such runs", "weekly sweep", 67),
        ):
            seconds, memory = in_new_process(name, size, cache)
            row(label, f"{seconds:.1f} s", f"{memory:.0f} MB")


def main():
    if len(sys.argv) == 3:
        start = time.perf_counter()
        ENGINES[sys.argv[1]](int(sys.argv[2]))
        print(time.perf_counter() - start, peak_memory())
        return
    gillespie()
    sweeps(2)
    sweeps(101)
    poisson_steps(0.1)
    poisson_steps(1)
    cores_and_sizes()


def peak_memory():
    if sys.platform == "linux":  # there, getrusage starts from the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    main()

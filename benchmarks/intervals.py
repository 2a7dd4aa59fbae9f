"""How often the 95% intervals of a fit hold the true values, over seeded synthetic surveys and counts."""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from measuring import heading, row
from scipy.integrate import solve_ivp

import alcsym

REPEATS = 300
OUTBREAK, WEEKS = {"beta": 0.08, "I(0)": 50}, 7.0 * np.arange(1, 13)
COUNTS = {  # how the weekly counts scatter, the errors of the fit, and the number of fits
    "Poisson counts, under poisson": ("poisson", "poisson", 200),
    "Overdispersed counts (k = 10), under negbin": ("negbin", "negbin", 200),
    "The same counts, under poisson": ("negbin", "poisson", 50),
    "Errors of 30%, under lognormal": ("lognormal", "lognormal", 100),
}


def epidemic(draws):
    """One state of three, with gaps, a free initial value and unknown scatter."""
    flows = [("S", "D", "beta*S*D/1000"), ("D", "R", "gamma*D")]
    model = alcsym.Model.from_flows(flows, total=1000).at(beta=0.5, gamma=0.1).starting(S=995, D=5)
    run, kept = alcsym.simulate(model, 45, 16), np.delete(np.arange(16), [4, 9, 10])
    return model, {"time": run.times[kept], "D": draws.normal(run["D"], 25)[kept]}, "beta gamma D"


def campus(draws):
    """Two states, with known errors of 5%."""
    model = alcsym.load("university_drinking").starting(S=41200, D=5300, R=1000)
    run = alcsym.simulate(model, 40, 9)
    table = {"time": run.times}
    for x in "DR":
        table |= {x: draws.normal(run[x], 0.05 * run[x]), f"{x}_se": 0.05 * run[x]}
    return model, table, "beta phi rho"


def survey(draws):
    """Three shares of 2,000 interviews, which add up to one, with binomial errors."""
    model = alcsym.load("drinking_phases").starting(s=0.85, m=0.1, r=0.05)
    run = alcsym.simulate(model, 110, 12)
    shares = draws.multinomial(2000, run.values / run.values.sum(axis=1, keepdims=True)) / 2000
    table = {"time": run.times}
    for x, share in zip("smr", shares.T, strict=True):
        table |= {x: share, f"{x}_se": np.sqrt(share * (1 - share) / 2000)}
    return model, table, "beta alpha gamma"


def trial(case, seed):
    """For each unknown, and for the last point of one curve, whether the truth is covered."""
    draws = np.random.default_rng([seed, 2009])
    model, table, free = case(draws)
    truth = {s.name: float(value) for s, value in (model.values | model.initial).items() if value.is_number}
    wrong = {
        name: truth[name] * 3 ** draws.uniform(-1, 1) for name in free.split() if name in map(str, model.parameters)
    }
    found, end = alcsym.fit(model.at(wrong), table, free, starts=3), table["time"][-1]
    covered = {
        name + "(0)" * (name not in wrong): (e.low is None or e.low <= truth[name])
        and (e.high is None or truth[name] <= e.high)
        for name, e in found.estimates.items()
    }
    x, (low, high) = found.data.formulas[0], found.band([end])
    return covered | {"band": low[x][0] <= alcsym.simulate(model, end, 2).final[x] <= high[x][0]}


def weekly_cases(scatter, draws):
    """The new cases of each week, as an infection without recovery spreads among 3,000. The means come from SciPy."""
    beta, first = OUTBREAK.values()
    run = solve_ivp(lambda _, y: beta * y * (1 - y / 3000), (0, WEEKS[-1]), [first], t_eval=[0, *WEEKS], rtol=1e-10)
    means = np.diff(run.y[0])
    if scatter == "negbin":
        return draws.negative_binomial(10, 10 / (10 + means))
    return draws.poisson(means) if scatter == "poisson" else draws.lognormal(np.log(means), 0.3)


def count_trial(case, seed):
    """For each unknown whether the truth is covered, and whether a note advises other errors."""
    draws, (scatter, errors, _) = np.random.default_rng([seed, 2020]), COUNTS[case]
    table = {"time": WEEKS, "cases": weekly_cases(scatter, draws)}
    beta, first = (value * 2 ** draws.uniform(-1, 1) for value in OUTBREAK.values())
    model = alcsym.Model.from_flows([(None, "I", "beta*I*(1 - I/3000)", "cases")]).at(beta=beta).starting(I=first)
    found = alcsym.fit(model, table, list(OUTBREAK), errors=errors, start=0, starts=1)
    covered = {name: (e.low or 0) <= OUTBREAK[name] <= (e.high or np.inf) for name, e in found.estimates.items()}
    return covered | {"other errors advised": any(" Try " in note for note in found.notes)}


def study(title, run, trial, case, repeats):
    start = time.perf_counter()
    trials = list(run(trial, [case] * repeats, range(repeats)))
    shares = ", ".join(f"{name} {np.mean([found[name] for found in trials]):.1%}" for name in trials[0])
    row(title, time.perf_counter() - start, check=shares)


def counts(run=map):
    heading(f"Coverage of 95% intervals from {len(WEEKS)} weekly counts")
    for case, (*_, repeats) in COUNTS.items():
        study(f"{case}, {repeats} seeded fits", run, count_trial, case, repeats)


def main():
    heading(f"Coverage of 95% intervals, in {REPEATS} seeded fits each")
    with ProcessPoolExecutor() as pool:
        for case in (epidemic, campus, survey):
            study(case.__doc__.rstrip("."), pool.map, trial, case, REPEATS)
        counts(pool.map)

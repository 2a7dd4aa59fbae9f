"""A statement about the data is made only when the search has earned it."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import alcsym
from alcsym import Model

N, DAYS = 1.4e9, np.arange(12.0)
OUTBREAK = {"day": DAYS, "I": np.array([45, 62, 121, 198, 291, 440, 571, 830, 1287, 1975, 2744, 4515])}


def sir(rate, beta):
    flows = [("S", "I", rate), ("I", "R", "gamma*I")]
    return Model.from_flows(flows, parameters={"beta": beta, "gamma": 0.4, "N": N}, initial={"S": "N - 45", "I": 45})


@pytest.mark.parametrize("beta", [1e-3, 1e-22, None])
def test_a_guess_of_the_wrong_size_does_not_defeat_the_search(beta):
    found = alcsym.fit(sir("beta*S*I", beta), OUTBREAK, "beta gamma", starts=2)
    assert found.misfit == pytest.approx(52_029, abs=2) and "not determine beta" not in repr(found)
    assert found["beta"].value * N - found["gamma"].value == pytest.approx(0.4173, abs=1e-4)
    assert found["beta"].high * N == pytest.approx(78.50, abs=0.02)


@pytest.mark.parametrize("guess", [1e-3, 0.8])
def test_a_profile_follows_a_narrow_ridge_to_its_end(guess):
    def squares(growth, beta):
        """In the share who have been infected, and the logarithm of I."""
        field = lambda t, y: [beta * (1 - y[0]) * np.exp(y[1]) / N, growth - beta * y[0]]  # noqa: E731
        run = integrate.solve_ivp(field, (0, 11), [45 / N, np.log(45)], "DOP853", DAYS, rtol=1e-10, atol=1e-14)
        return np.sum((np.exp(run.y[1]) - OUTBREAK["I"]) ** 2)

    found = alcsym.fit(sir("beta*S*I/N", guess), OUTBREAK, "beta gamma", starts=2)
    least = optimize.minimize_scalar(squares, (0.41, 0.43), args=(found["beta"].high,)).fun
    assert least == pytest.approx(found.misfit * (1 + stats.f.ppf(0.95, 1, 9) / 9), 1e-3)
    assert found["beta"].high == pytest.approx(78.50, abs=0.02)


def test_a_fit_that_misses_the_data_makes_no_claim_about_them():
    found = alcsym.fit(sir("beta*S*I", 1e-3), OUTBREAK, "beta", bounds={"beta": (1e-4, 1)}, starts=1, seconds=20)
    assert "The search found no curve that follows the data" in repr(found) and "not found" in repr(found)
    assert "not determine" not in repr(found) and not found["beta"].determined


def test_a_plateau_is_not_taken_for_a_parameter_without_effect():
    model = Model.from_flows([("D", None, "k*D")], parameters={"k": 1e3}, initial={"D": 100})
    found = alcsym.fit(model, {"t": [0, 5, 6, 7], "D": [100, -0.5, -1, 0.2], "D_se": [1] * 4}, "k")
    assert found.notes == ("The data do not determine k, which may be arbitrarily high.",)


def test_an_end_that_the_solver_sets_is_not_blamed_on_the_data():
    """y does not touch x, and has a pole at t = 1/k."""
    model = Model.from_equations({"x": "k", "y": "k*y^2"}, parameters={"k": 0.1}, initial={"x": 1, "y": 1})
    found = alcsym.fit(model, {"t": range(5), "x": [1, 1.3, 1.3, 1.7, 1.8], "x_se": [0.3] * 5}, "k", starts=1)
    assert found["k"].high is None and "could not follow k to values higher than 0.25" in repr(found)
    assert "do not determine" not in repr(found)
    with pytest.warns(UserWarning, match="the band is too narrow"):
        found.band([4.5])


COUNTED = Model.from_flows(
    [("S", "I", "beta*S*I/1000"), ("I", "R", "I/5")], parameters={"beta": 0.5}, initial={"S": 995, "I": 5}
)


@pytest.mark.parametrize(("column", "until"), [("R", 40), ("I + R", 12), ("1000 - S", 40), ("S", 60)])
@pytest.mark.parametrize("seed", range(2))
def test_cumulative_counts_get_a_warning(column, until, seed):
    run = alcsym.simulate(COUNTED, until, until + 1)
    steps = np.diff(run[column])
    counts = np.sign(steps) * np.random.default_rng(seed).poisson(np.abs(steps))
    table = {"t": run.times, column: run[column][0] + np.cumsum([0, *counts])}
    assert "running total" in repr(alcsym.fit(COUNTED, table, "beta", starts=1))


def test_other_columns_get_it_only_from_their_heading():
    run, draws = alcsym.simulate(COUNTED, 40, 41), np.random.default_rng(0)
    rising = {"t": run.times[:13:2], "I": draws.normal(run["I"][:13:2], 0.5)}
    assert (np.diff(rising["I"]) > 0).all()
    for table in (rising, {"t": run.times, "R": draws.normal(run["R"], 10)}):
        assert "running total" not in repr(alcsym.fit(COUNTED, table, "beta", starts=1))
    data = alcsym.read_data(COUNTED, {"t": rising["t"], "cum_cases": rising["I"]}, observe={"I": "cum_cases"})
    assert "headed as cumulative" in repr(alcsym.fit(COUNTED, data, "beta", starts=1))


@pytest.mark.parametrize("name", ["c", "R"])
def test_a_guess_that_is_nearly_zero_does_not_hide_the_upper_end(name):
    """Such a guess is what an earlier fit leaves, if its estimate lay on the bound."""
    table = {"t": range(1, 7), "D": 100 * np.exp(-np.arange(6) / 2) - [0, 1, -1, 2, 0, 1]}
    flows = [("D", None, "D/2"), (None, "D", "c"), ("R", "D", "R")]
    ends = []
    for guess in (1e-25, 1):
        values = {"c": 0, "R": 0, name: guess}
        model = Model.from_flows(flows, parameters={"c": values["c"]}, initial={"D": 100, "R": values["R"]})
        ends.append(alcsym.fit(model, table, name)[name].high)
    assert ends[0] == pytest.approx(ends[1], 1e-3) and ends[1] < 10


def test_a_valley_that_runs_off_is_not_the_answer_while_a_deeper_one_exists():
    flows = [("T", "I", "b*T*V"), ("I", None, "d*I"), (None, "V", "p*I"), ("V", None, "3*V")]
    virus = Model.from_flows(flows, parameters={"b": 3e-5, "d": 3, "p": 0.012}, initial={"T": 4e8, "V": 0.1})
    run = alcsym.simulate(virus, 8, 21)
    table = {"t": run.times, "V": np.random.default_rng(0).normal(run["V"], 0.03 * run["V"].max())}
    found = alcsym.fit(virus.at(b=7.5e-6, d=300, p=1.1), table, "b d p", starts=1)
    assert found.misfit < np.sum((table["V"] - run["V"]) ** 2) and found["d"].low < 3 < found["d"].high


def test_a_fit_says_when_a_trough_is_too_deep_for_floating_point():
    model = alcsym.Model.from_equations({"x": "k*(t - 40)*x"}, parameters={"k": 1}, initial={"x": 1})
    times = np.array([0, 0.01, 0.02, 0.03, 80])
    found = alcsym.fit(
        model, {"t": times, "x": np.exp(times**2 / 2 - 40 * times) + [0, 0.01, -0.01, 0, 0]}, "k", starts=1
    )
    assert any("falls below" in note for note in found.notes)

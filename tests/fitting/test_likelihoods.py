"""Each kind of errors, against the likelihoods of scipy.stats about a curve in closed form."""

import numpy as np
import pytest
from scipy import optimize, stats

import alcsym
from alcsym import Model
from alcsym.errors import InputError

DECAY = Model.from_flows([("x", None, "k*x")], parameters={"k": 1}, initial={"x": 100})
TIMES = np.arange(30.0)
MEANS = 2000 * np.exp(-0.2 * TIMES)


def fitted(values, errors, **more):
    return alcsym.fit(DECAY, {"time": TIMES[: len(values)], "x": values, **more}, "k x", errors=errors, starts=1)


def least(loss, start):
    return optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})


def test_poisson_errors_give_the_profile_likelihood():
    y = np.random.default_rng(0).poisson(MEANS / 50)

    def loss(k):
        shape = np.exp(-k * TIMES)
        return -2 * stats.poisson.logpmf(y, shape * y.sum() / shape.sum()).sum()

    best, found = optimize.minimize_scalar(loss, bounds=(0.1, 0.4), options={"xatol": 1e-9}), fitted(y, "poisson")
    ends = [optimize.brentq(lambda k: loss(k) - best.fun - stats.chi2.ppf(0.95, 1), best.x, far) for far in (0.01, 1)]
    assert [found["k"].value, found["k"].low, found["k"].high] == pytest.approx([best.x, *ends], rel=1e-4)
    assert found.misfit == pytest.approx(best.fun + 2 * stats.poisson.logpmf(y, y).sum())
    assert 0 in y and found.dispersion is None and not found.notes


def test_lognormal_errors_give_the_regression_of_the_logarithms():
    y = np.random.default_rng(0).lognormal(np.log(1e6) - TIMES, 0.3)  # over 12 decades
    line, found = stats.linregress(TIMES, np.log(y)), fitted(y, "lognormal")
    expected = -line.slope + line.stderr * stats.t.ppf([0.5, 0.025, 0.975], 28)
    assert [found["k"].value, found["k"].low, found["k"].high] == pytest.approx(expected, rel=1e-5)
    assert found.misfit == pytest.approx(np.sum((line.intercept + line.slope * TIMES - np.log(y)) ** 2))
    assert not found.notes


def test_negbin_errors_give_the_joint_maximum_of_the_likelihood():
    y = np.random.default_rng(0).negative_binomial(4, 4 / (4 + MEANS))

    def loss(logs):
        k, first, size = np.exp(logs)
        return -stats.nbinom.logpmf(y, size, size / (size + first * np.exp(-k * TIMES))).sum()

    found, best = fitted(y, "negbin"), np.exp(least(loss, np.log([0.2, 2000, 4])).x)
    assert [found["k"].value, found["x"].value, found.dispersion] == pytest.approx(best, rel=1e-4)
    assert f"Dispersion k = {best[2]:.3g}" in repr(found) and not found.notes


def test_negbin_intervals_of_a_few_large_counts_are_those_of_students_t():
    """With little relative scatter, far above Poisson's, the logarithms are close to normal."""
    y = np.random.default_rng(0).negative_binomial(2500, 2500 / (2500 + 1e4 * MEANS[:6]))
    line, found = stats.linregress(TIMES[:6], np.log(y)), fitted(y, "negbin")
    assert found["k"].high - found["k"].low == pytest.approx(2 * stats.t.ppf(0.975, 4) * line.stderr, rel=0.01)


def test_negbin_errors_need_rows_to_spare_and_may_find_no_excess():
    assert fitted([20, 9], "negbin")["k"].low is None and fitted([200, 90], "poisson")["k"].determined
    assert fitted(MEANS.round(), "negbin").dispersion == np.inf


@pytest.mark.parametrize(
    ("values", "errors", "more", "cause"),
    [
        ([9, -2, 1], "poisson", {}, "column 'x' has -2 at 1, and poisson errors give no negative count"),
        ([9, 4, 1.5], "negbin", {}, "has 1.5 at 2, and negbin errors give only whole numbers"),
        ([9, 4, 0], "lognormal", {}, "has 0 at 2, and lognormal errors give only positive values"),
        ([9, 4, 1], "poisson", {"x_se": [1, 1, 1]}, "standard errors apply only to normal errors"),
        ([9, 4, 1], "Poison", {}, "poisson"),
    ],
)
def test_data_that_the_errors_cannot_have_are_refused(values, errors, more, cause):
    with pytest.raises(InputError, match=cause):
        fitted(values, errors, **more)


@pytest.mark.parametrize(
    ("draw", "errors", "advice"),
    [
        (lambda draws: draws.negative_binomial(10, 10 / (10 + MEANS)), "poisson", "Try negbin errors"),
        (lambda draws: draws.negative_binomial(10, 10 / (10 + MEANS)), "normal", "Try negbin or poisson errors"),
        (lambda draws: draws.lognormal(np.log(MEANS), 0.2), "normal", "Try lognormal errors"),
        (lambda draws: draws.normal(MEANS, 2), "lognormal", "Try normal errors"),
        (lambda draws: MEANS.round(), "poisson", "Try normal errors"),
    ],
)
def test_residuals_that_contradict_the_errors_get_advice(draw, errors, advice):
    assert advice in repr(fitted(draw(np.random.default_rng(0)), errors))


def test_normal_errors_get_no_advice_when_they_are_right():
    assert "Try" not in repr(fitted(np.random.default_rng(0).normal(MEANS, 20), "normal"))


def test_a_count_where_the_curve_is_nil_gets_a_note():
    model = Model.from_flows([(None, "x", "a")], parameters={"a": 1}, initial={"x": 0})
    found = alcsym.fit(model, {"time": range(5), "x": [3, 9, 22, 28, 41]}, "a", errors="poisson")
    assert "x is not above 0 at 0, where poisson errors cannot give the observed 3" in repr(found)

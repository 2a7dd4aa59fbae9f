import random

import pytest
import sympy as sp

import alcsym
from alcsym import AnalysisError, InputError, Model
from alcsym.model.expressions import expression

PLANAR = Model.from_equations({"c": "c*((S0 + S1*n)*(1 - c) - 1)", "n": "(1 - rho)*c + rho*c^2 - n"})
BRUSSELATOR = Model.from_equations({"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"})
PREDATOR = Model.from_equations({"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "x*y/(1 + x) - m*y"})


def labels(found):
    return [(region.equilibria, region.stable) for region in found]


def has_boundaries(found, *expected):
    def normal(polynomials):
        return {sp.Poly(p, *found.ranges, domain="QQ").monic() for p in polynomials}

    return normal(found.boundaries) == normal(map(expression, expected))


def test_the_three_phases_of_drinking():
    found = alcsym.regions(alcsym.load("drinking_phases"), gamma=(0, 0.3), beta=(0, 0.3))
    assert labels(found) == [(2, 1), (2, 1), (3, 1)]
    assert has_boundaries(found, "beta - gamma", "beta*(0.03 + gamma) - 0.03*gamma")


@pytest.mark.parametrize(
    ("rho", "fold", "expected"),
    [
        (0, "(S0 + S1)^2 - 4*S1", [(1, 1), (2, 1), (3, 2)]),
        ("1/4", None, [(1, 1), (2, 1), (3, 2)]),
        ("1/2", None, [(1, 1), (2, 1), (3, 2)]),
        ("500001/1000000", None, [(1, 1), (2, 1), (3, 2), (4, 2)]),  # the last region is 2e-18 wide
        (1, "4*S0^3 + 8*S1*S0^2 + 4*(S1 - 9)*S1*S0 + (27 - 4*S1)*S1", [(1, 1), (2, 1), (3, 2), (4, 2)]),
    ],
)
def test_the_regions_of_drinking_with_information(rho, fold, expected):
    found = alcsym.regions(PLANAR.at(rho=rho), S0=(0, 2), S1=(0, 8))
    assert labels(found) == expected and (fold is None or has_boundaries(found, "S0 - 1", fold))


def test_textbook_boundaries():
    found = alcsym.regions(BRUSSELATOR, a=(0, 3), b=(0, 5))
    assert labels(found) == [(1, 0), (1, 1)] and has_boundaries(found, "1 + a^2 - b")
    found = alcsym.regions(PREDATOR, K=(0, 9), m=(0, 1))
    assert labels(found) == [(2, 1), (3, 0), (3, 1)] and has_boundaries(found, "K*(1 - m) - m", "K*(1 - m) - 1 - m")


def test_regions_are_connected_sets():
    ring = Model.from_equations({"x": "(a^2 + b^2 - 1)*(4 - a^2 - b^2) - x"})
    assert labels(alcsym.regions(ring, a=(-3, 3), b=(-3, 3))) == [(0, 0), (0, 0), (1, 1)]
    quadrants = Model.from_equations({"x": "a*b - x"})
    assert labels(alcsym.regions(quadrants, a=(-1, 1), b=(-1, 1))) == [(0, 0), (0, 0), (1, 1), (1, 1)]
    touching = Model.from_equations({"x": "(a - b)^2 - x"})
    assert alcsym.regions(touching, a=(0, 1), b=(0, 1)).boundaries == ()


@pytest.mark.parametrize("place", ["a", "(2*a^2 - 1)"], ids=["rational", "irrational"])
@pytest.mark.parametrize(("neck", "pieces"), [("1e-120", 1), ("0", 2)])
def test_a_slanting_passage_joins_a_region_however_narrow_it_is(place, neck, pieces):
    """The equilibrium is admissible in a band that narrows to 2 sqrt(neck), just where a pole's line ends a strip."""
    rate = f"({place}^4/64 + {neck} - (b - {place}/4 - 1/4)^2 - x)/(b - {place} - 1)^2"
    found = alcsym.regions(Model.from_equations({"x": rate}), a=(-0.5, 0.9), b=(-1, 1))
    assert labels(found) == [(0, 0), (0, 0), *[(1, 1)] * pieces]


def random_case(seed):
    rng = random.Random(seed)
    x, y, a, b = sp.symbols("x y a b")

    def linear():
        return sum(rng.randint(-3, 3) * term for term in (1, x, y, x * y))

    return Model.from_equations(
        {x: rng.choice([1, x]) * (a - x + linear()), y: rng.choice([1, y]) * (b * x - y * y + linear())}
    )


@pytest.mark.parametrize(
    ("model", "ranges"),
    [
        (alcsym.load("university_drinking"), {"beta": (0, 0.4), "rho": (0, 0.6)}),
        (alcsym.load("weekend_binge"), {"beta": (0, 1), "eta": (0, 1)}),
        *((random_case(seed), {"a": (-2, 3), "b": (-2, 3)}) for seed in range(8)),
    ],
    ids=range(10),
)
def test_a_label_is_the_direct_count_at_random_points_of_its_region(model, ranges):
    found, rng, checked = alcsym.regions(model, ranges), random.Random(1), 0
    for region in found:
        direct = alcsym.equilibria(model.at(region.sample))
        assert (len(direct), len(direct.stable)) == (region.equilibria, region.stable)
        for places, lower, upper in rng.sample(region._pieces, min(6, len(region._pieces))):
            k = rng.randrange(len(places))
            if upper[k] - lower[k] > 1e-3 and places[-1] - places[0] > 1e-6:  # the outline is only as fine as a drawing
                height = lower[k] + rng.uniform(0.1, 0.9) * (upper[k] - lower[k])
                direct = alcsym.equilibria(model.at(dict(zip(ranges, (places[k], height), strict=True))))
                assert (len(direct), len(direct.stable)) == (region.equilibria, region.stable)
                checked += 1
    assert checked
    for _ in range(10):
        direct = alcsym.equilibria(model.at({name: round(rng.uniform(*ends), 5) for name, ends in ranges.items()}))
        assert (len(direct), len(direct.stable)) in labels(found)


def test_a_problem_that_is_too_large_ends_with_advice_and_the_next_one_runs():
    groups = range(7)
    contacts = {i: " + ".join(f"{(3 * i + 7 * j) % 11 + 1}/13*x{j}" for j in groups) for i in groups}
    model = Model.from_equations({f"x{i}": f"a*(1 - x{i})*({contacts[i]}) - (b + {i})*x{i}" for i in groups})
    with pytest.raises(AnalysisError, match="stopped after 0.5 s. Narrow the ranges"):
        alcsym.regions(model, a=(0, 1), b=(0, 1), seconds=0.5)
    assert len(alcsym.regions(BRUSSELATOR, a=(0, 3), b=(0, 5))) == 2


@pytest.mark.parametrize(
    ("equation", "ranges", "cause"),
    [
        ("a - b*x", {"a": (0, 1)}, "exactly two"),
        ("a - b*x", {"a": (1, 0), "b": (0, 1)}, "increasing"),
        ("a - b*x", {"a": (0, 1), "x": (0, 1)}, "is a state"),
        ("exp(-a) - b*x", {"a": (0, 1), "b": (0, 1)}, "exp"),
        ("a - b*exp(x)", {"a": (0, 1), "b": (0, 1)}, "rational in the states"),
        ("a - b*x - c", {"a": (0, 1), "b": (0, 1)}, "no value for c"),
    ],
)
def test_refusals(equation, ranges, cause):
    with pytest.raises(InputError, match=cause):
        alcsym.regions(Model.from_equations({"x": equation}), ranges)


def test_a_continuum_is_not_counted():
    with pytest.raises(AnalysisError, match="not isolated"):
        alcsym.regions(Model.from_flows([("S", "D", "a*S*D"), ("D", "R", "b*D")], total=1), a=(0, 1), b=(0, 1))


def test_an_equilibrium_that_its_eigenvalues_do_not_decide_is_mentioned():
    found = alcsym.regions(Model.from_equations({"x": "x*(a - y)", "y": "y*(x - b)"}), a=(0, 1), b=(0, 1))
    assert labels(found) == [(2, 0)] and "not counted as stable" in str(found)
    assert not alcsym.regions(BRUSSELATOR, a=(0, 3), b=(0, 5)).notes


def test_no_sample_lies_on_a_pole():
    found = alcsym.regions(Model.from_equations({"x": "1/(a - b)"}), a=(0, 1), b=(0, 1))
    assert labels(found) == [(0, 0)]

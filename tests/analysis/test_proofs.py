import pytest
import sympy as sp

import alcsym
from alcsym import Model, prove
from alcsym.algebra import prover

a, b = sp.symbols("a b")


@pytest.mark.parametrize(
    ("claim", "given", "verdict"),
    [
        ("a/(a + b) < 1", (), "proved"),
        ("sqrt(a*b) <= (a + b)/2", (), "proved"),
        ("sqrt(a*b) < (a + b)/2", (), "refuted"),
        ("a^3 + b^3 + c^3 >= 3*a*b*c", (), "proved"),
        ("1/(a - b) > 0", "a > b", "proved"),
        ("1/(a - b) > 0", (), "refuted"),
        ("a > 1 or b > 1", ["a*b > 1"], "proved"),
        ("a*exp(-b) + 1/(a*exp(-b)) >= 2", (), "proved"),
        ("exp(a) > a", (), "undecided"),
        ("a < 0", ["a > 2", "a < 1"], "undecided"),
    ],
)
def test_verdicts(claim, given, verdict):
    found = prove(claim, given)
    assert found.verdict == verdict and bool(found) == (verdict == "proved")


def test_a_witness_in_a_thin_or_irrational_place():
    thin = (a - sp.Rational(355, 113)) ** 2 + (b - 7) ** 2 > sp.Rational(1, 10**30)
    assert thin.subs(prove(thin).witness) == sp.false
    assert prove("(a^2 - 2)^2 > 0").witness == {a: sp.sqrt(2)}


def test_the_limit_is_on_effort_and_not_on_time(monkeypatch):
    monkeypatch.setattr(prover, "_EFFORT", 50)
    assert "limit of effort" in prove("a^3 + b^3 + c^3 >= 3*a*b*c", seconds=None).reason


def test_a_dulac_weight_is_found_where_one_exists():
    for name in ("drinking_phases", "inflexible_minorities", "university_drinking"):
        assert alcsym.dulac(alcsym.load(name)).excludes_cycles
    competition = alcsym.dulac(Model.from_equations({"x": "x*(r - x - a*y)", "y": "y*(s - y - b*x)"}))
    assert competition.excludes_cycles and competition.weight == 1 / sp.prod(competition.states)
    assert not alcsym.dulac(Model.from_equations({"x": "1 - 4*x + x^2*y", "y": "3*x - x^2*y"})).excludes_cycles


def test_a_witness_misses_clearly_where_it_can():
    a, b = alcsym.prove("a > b").witness.values()
    assert a < b and alcsym.prove("(a - b)^2 > 0").verdict == "refuted"
